"""Compare stanli's log densities and gradients with upstream Stan's, on every model's program.

    pip install pystan
    python benchmarks/upstream_stan.py [--model NAME]

PyStan needs Linux or macOS and a C++ compiler. It takes minutes to compile a program, and keeps the result.
Run it on an idle machine: PyStan gives Stan's translator only a second. If it times out on a long
compilation, run it again, which finds the compiled program.
"""

import argparse
import contextlib
import io
import sys
from collections.abc import Iterator
from importlib import import_module
from importlib.metadata import version

import numpy as np

from sae_core.models.model import Model
from sae_core.models.options import ModelOptions
from sae_core.models.problem import split
from sae_core.models.registry import MODELS
from sae_core.models.solve import Prepared, prepare
from sae_core.sampling.contract import whole_source
from sae_core.sampling.coordinates import starting_points
from sae_core.sampling.stanli_engine import StanliEngine
from sae_core.survey import read_survey, select

TOLERANCE = 1e-8
POINTS = 10


def cases(model: Model) -> Iterator[Prepared]:
    """The thinnest industry, with its gaps and zero variances, and the largest, under differing options."""
    jolts = read_survey("jolts")
    for industry, options in (
        ("Mining and logging", ModelOptions(benchmark="fit")),
        ("Professional and business services", ModelOptions(benchmark="none", intercept=False)),
    ):
        survey = select(jolts, industries=industry, periods="2014-01:2014-03")
        yield prepare(split(survey, model)[0], model, options)


def differences(model: Model, prepared: Prepared, rng: np.random.Generator) -> Iterator[tuple[float, float]]:
    """At random points: the relative difference in log density, and the largest in a gradient element."""
    stan = import_module("stan")  # To a type checker, `import stan` is the folder of programs.
    ours = StanliEngine().load(model.program, prepared.target.data)
    with contextlib.redirect_stdout(io.StringIO()):
        theirs = stan.build(whole_source(model.program), data=prepared.target.data)
    for start in starting_points(prepared.target.coordinates, POINTS, rng):
        point = ours.unconstrain(start)
        density, gradient = ours.log_prob_grad(point)
        yield (
            _relative(density, theirs.log_prob(point.tolist())),
            _relative(gradient, theirs.grad_log_prob(point.tolist())),
        )


def _relative(ours: float | np.ndarray, theirs: float | list[float]) -> float:
    return float(np.max(np.abs(np.subtract(ours, theirs)) / np.maximum(1, np.abs(theirs))))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", action="append", choices=list(MODELS), help="default: all")
    names = parser.parse_args().model or list(MODELS)
    print(", ".join(f"{package} {version(package)}" for package in ("stanli", "pystan", "httpstan")))
    print("| Model | Points | Log density | Gradient |\n| --- | --- | --- | --- |")
    agree = True
    for name in names:
        model, rng = MODELS[name], np.random.default_rng(1)
        found = np.array([pair for case in cases(model) for pair in differences(model, case, rng)])
        density, gradient = found.max(axis=0)
        print(f"| {model.label} | {len(found)} | {density:.0e} | {gradient:.0e} |", flush=True)
        agree &= bool((found < TOLERANCE).all())
    print(f"They {'agree' if agree else 'DO NOT agree'} to {TOLERANCE:.0e}.")
    return 0 if agree else 1


if __name__ == "__main__":
    sys.exit(main())
