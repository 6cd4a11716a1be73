"""A method with a set of predictors, and its estimates from one trial."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sae_core.models.options import ModelOptions
from sae_core.sampling.engines import DEFAULT_ENGINE
from sae_core.sampling.settings import SamplerSettings
from sae_core.study.baselines import BASELINES, COMMON_FACTOR, DIRECT, FAY_HERRIOT, SYNTHETIC, Domains, Trial
from sae_core.study.replicate import fitted, method_label, part_of

NO_PREDICTOR = "none"
SAMPLER = SamplerSettings(chains=1, draws=250)
"""A score averages over cells and trials, so each estimate need not be exact."""


class Candidate(NamedTuple):
    model: str
    predictors: tuple[str, ...] = ()

    @property
    def predictor_text(self) -> str:
        return "+".join(self.predictors) or NO_PREDICTOR


def label(model: str, predictors: str) -> str:
    if model in (DIRECT, COMMON_FACTOR):
        return method_label(model)
    return f"{method_label(model)} with {'no predictor' if predictors == NO_PREDICTOR else predictors}"


def line_up(models: Sequence[str], sets: Sequence[tuple[str, ...]], is_panel: bool) -> list[Candidate]:
    """Each model, and each baseline that takes predictors, with each set; then the other baselines."""
    crossed = [Candidate(model, names) for model in (*models, FAY_HERRIOT, SYNTHETIC) for names in sets]
    return [*crossed, *map(Candidate, (COMMON_FACTOR, DIRECT) if is_panel else (DIRECT,))]


def estimates(
    method: str,
    table: Domains,
    trials: Sequence[Trial],
    seed: int,
    progress: Callable[[float], None] = lambda share: None,
    engine: str = DEFAULT_ENGINE,
) -> tuple[np.ndarray, str]:
    """[trial, 2, cell]: each rate and its standard error, NaN where there is none; and why a fit failed."""
    survey, scale, found = table.survey, table.to_rate, []
    errors: list[str] = []
    for number, trial in enumerate(trials):
        if method in BASELINES:
            rates = table.estimated(method, trial)
            for wave, shared in rates.shared.items():
                rates.own[table.wave == wave] += np.sum(shared**2, axis=1)
            found.append([rates.rate, np.sqrt(rates.own)])
            errors += rates.errors.values()
            continue
        cells = survey.table.assign(
            estimate=trial.rate / scale, variance=trial.variance / scale**2, n=trial.n
        )
        # All trials share a seed, and so some of their noise.
        figures = fitted(
            method, replace(survey, table=cells), ModelOptions(), SAMPLER, engine,
            seed=(seed, survey.industries[0]), quick=True, progress=part_of(progress, number, len(trials)),
        )  # fmt: skip
        found.append([figures[name].to_numpy(float) * scale for name in ("estimate", "se")])
        errors += filter(None, figures["error"])
    return np.array(found), next(iter(errors), "")
