"""The same Stan programs through CmdStan, for those who have it or must use it."""

import re
import tempfile
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from sae_core.errors import FitError
from sae_core.sampling import cmdstan_build
from sae_core.sampling.contract import STAT_COLUMNS, Progress, SampleRequest, Samples, StanData

SIGNIFICANT_FIGURES = 17
"""Every digit of a double. With CmdStan's default, large counts would no longer add up."""
_ITERATION = re.compile(r"Iteration:\s*(\d+) / (\d+)")


class CmdStanEngine:
    name = "cmdstan"

    def version(self) -> str:
        return cmdstan_build.installed_version()

    def sample(
        self, program: Path, data: StanData, request: SampleRequest, progress: Progress | None = None
    ) -> Samples:
        return sample_executable(cmdstan_build.executable(program), data, request, progress)


def sample_executable(
    executable: Path, data: StanData, request: SampleRequest, progress: Progress | None = None
) -> Samples:
    """Run a program that CmdStan built. Ctrl-C, or an error raised by `progress`, ends its chains."""
    shares = np.zeros(request.chains)
    stopped = threading.Event()

    def note_line(line: str, chain: int) -> None:
        if found := _ITERATION.search(line):
            shares[chain] = int(found[1]) / int(found[2])

    with tempfile.TemporaryDirectory(prefix="sae-") as output, ThreadPoolExecutor(1) as thread:
        model = _watched_model(executable, note_line, stopped)
        sampling = thread.submit(model.sample, dict(data), output_dir=output, **_arguments(request))
        try:
            while not wait([sampling], timeout=0.1).done:
                if progress:
                    progress(float(shares.mean()))
        except BaseException:
            stopped.set()
            _end_chains(output, sampling)
            raise
        try:
            samples = _samples(sampling.result(), request)
        except (RuntimeError, ValueError) as error:
            reason = _last_words(Path(output)) or error
            raise FitError(f"CmdStan could not sample {executable.stem}: {reason}") from error
    if progress:
        progress(1.0)
    return samples


def _watched_model(executable: Path, on_line: Callable[[str, int], None], stopped: threading.Event) -> Any:
    model = cmdstan_build.library().CmdStanModel(exe_file=str(executable))
    run_chain = model._run_cmdstan

    def run_watched(**arguments: Any) -> None:
        if not stopped.is_set():
            run_chain(**{**arguments, "progress_hook": on_line})

    # cmdstanpy has no public hook for progress, and none to hold back chains that have not started.
    model._run_cmdstan = run_watched
    return model


def _arguments(request: SampleRequest) -> dict[str, Any]:
    transitions = request.draws * request.thin
    arguments = {
        "chains": request.chains,
        "parallel_chains": min(request.threads, request.chains),
        "force_one_process_per_chain": True,
        "seed": int(request.seed),
        "iter_warmup": request.warmup,
        "iter_sampling": transitions,
        "thin": request.thin,
        "step_size": float(request.step_size),
        "adapt_delta": request.target_accept,
        "max_treedepth": request.max_depth,
        "metric": "diag_e",
        "sig_figs": SIGNIFICANT_FIGURES,
        "refresh": max(1, (request.warmup + transitions) // 50),
        "show_progress": False,
    }
    if request.inits:
        points = [dict(point) for point in request.inits]
        arguments["inits"] = points if len(points) > 1 else points[0]
    if request.inv_metric is not None:
        arguments["inv_metric"] = np.asarray(request.inv_metric, dtype=float)
    return arguments


def _samples(fit: Any, request: SampleRequest) -> Samples:
    draws = fit.draws().transpose(1, 0, 2)
    variables = fit.metadata.stan_vars
    stats = {
        name: draws[:, :, fit.column_names.index(column)].copy() for name, column in STAT_COLUMNS.items()
    }
    stats["diverging"] = stats["diverging"].astype(bool)
    # A variable of size zero has no column.
    posterior = {
        name: np.ascontiguousarray(variables[name].extract_reshape(draws))
        if name in variables
        else np.empty((*draws.shape[:2], 0))
        for name in request.keep
    }
    return Samples(posterior, stats)


def _end_chains(output: str, sampling: Future[Any]) -> None:
    """Kill the children that write to this output folder, and no others."""
    while True:
        for child in psutil.Process().children():
            with suppress(psutil.Error):
                if any(Path(output).name in argument for argument in child.cmdline()):
                    child.kill()
        if wait([sampling], timeout=0.1).done:
            return


def _last_words(output: Path) -> str:
    for console in sorted(output.glob("*stdout*.txt")):
        lines = console.read_text(errors="replace").splitlines()
        if errors := [line.strip() for line in lines if re.search("Exception|[Ee]rror|failed", line)]:
            return " ".join(list(dict.fromkeys(errors))[-3:])
    return ""
