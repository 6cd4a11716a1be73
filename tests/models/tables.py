"""Small made-up tables, built without the reader."""

import numpy as np
import pandas as pd

from sae_core.models.options import ModelOptions
from sae_core.models.problem import split
from sae_core.models.registry import MODELS
from sae_core.models.solve import solve
from sae_core.sampling.engines import get_engine
from sae_core.sampling.settings import SamplerSettings
from sae_core.survey.types import Predictor, Survey

NAN = float("nan")
RATE = Predictor("synthetic_rate")
COLUMNS = ["level", "domain", "region", "estimate", "variance", "n", "offset", RATE.column]

ORDINARY = [
    ("domain", "A1", "A", 520.0, 9_000.0, 30, 10_000, 0.050),
    ("domain", "A2", "A", 310.0, 7_000.0, 12, 5_000, 0.045),
    ("domain", "A3", "A", 150.0, 2_500.0, 8, 4_000, 0.030),
    ("domain", "A4", "A", 900.0, 20_000.0, 40, 12_000, 0.080),
    ("domain", "B1", "B", 220.0, 6_000.0, 9, 6_000, 0.040),
    ("domain", "B2", "B", 700.0, 30_000.0, 22, 9_000, 0.060),
    ("domain", "B3", "B", 95.0, 1_600.0, 5, 2_000, 0.055),
    ("region", "A", "A", 1_950.0, 41_000.0, NAN, NAN, NAN),
    ("region", "B", "B", 990.0, 36_000.0, NAN, NAN, NAN),
    ("nation", "All", "", 3_050.0, 80_000.0, NAN, NAN, NAN),
]
AWKWARD = [
    *ORDINARY[:7],
    ("domain", "A5 unsampled", "A", NAN, NAN, 0, 1_500, 0.050),
    ("domain", "A6 zero variance", "A", 80.0, 0.0, 1, 1_000, 0.070),
    ("domain", "A7 blank variance", "A", 61.5, NAN, 2, 1_200, 0.050),
    ("domain", "B4 dust", "B", 44.0, 1e-9, 1, 900, 0.040),
    ("domain", "B5 zero", "B", 0.0, 0.0, 2, 300, 0.050),
    ("domain", "B6 below Poisson", "B", 50.0, 20.0, 6, 1_000, 0.050),
    ("domain", "B7 controlled", "B", 130.0, 0.0, 3, 2_500, 0.050),
    ("domain", "C1 alone", "C", 260.0, 5_000.0, 10, 5_000, 0.050),
    ("domain", "No region", "", 120.0, 1_800.0, 7, 3_000, 0.035),
    ("region", "A", "A", 2_150.0, 45_000.0, NAN, NAN, NAN),
    ("region", "B", "B", 1_260.0, 38_000.0, NAN, NAN, NAN),
    ("region", "C", "C", 260.0, 5_000.0, NAN, NAN, NAN),
    ("nation", "All", "", 3_900.0, 95_000.0, NAN, NAN, NAN),
]


def table_of(rows, steps=(0,)):
    """The rows in each of these months of 2020, a little different each time."""
    months = []
    for step in steps:
        month = pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[3:], float))
        wobble = np.exp(0.1 * np.sin(step * (1 + np.arange(len(month)))))
        month["estimate"] *= np.where(month["level"] == "domain", wobble, 1)
        months.append(month.assign(step=2020 * 12 + step, period=f"{2020 + step // 12}-{step % 12 + 1:02}"))
    table = pd.concat(months, ignore_index=True)
    return table.assign(industry="", controlled=table["domain"].str.contains("controlled"), row=0)


def survey_of(table, predictors=(RATE,)):
    return Survey(table, predictors)


def problem_of(table, model, predictors=(RATE,)):
    return split(survey_of(table, predictors), MODELS[model])[0]


def solved(table, model, *, seed=1, draws=None, chains=4, threads=1, predictors=(RATE,), **options):
    return solve(
        problem_of(table, model, predictors),
        MODELS[model],
        options=ModelOptions(**options),
        sampler=SamplerSettings(chains=chains, draws=draws),
        engine=get_engine(),
        seed=seed,
        threads=threads,
    )


def briefly(survey, model, *, draws=150, **options):
    """One short attempt at the survey's first fit, for what does not turn on convergence."""
    return solve(
        split(survey, MODELS[model])[0],
        MODELS[model],
        options=ModelOptions(**options),
        sampler=SamplerSettings(chains=2, draws=draws),
        engine=get_engine(),
        seed=1,
        retry=False,
    )
