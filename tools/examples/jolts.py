"""A survey of job openings like JOLTS, simulated from the respondents up."""

from typing import Any

import numpy as np
import pandas as pd

from sae_core.study.designs import establishments
from sae_core.survey.notation.geography import STATES
from tools.examples.calibration import ITEM_INDUSTRIES, YEARS

SEED = 2014
PERIODS = list(pd.period_range("2014-01", "2018-12", freq="M").astype(str))
LAG = 12
"""Months by which the synthetic predictor lags; the true rates start that much earlier."""

RESPONDENTS = {
    "Mining and logging": 155,
    "Construction": 600,
    "Manufacturing": 1_000,
    "Professional and business services": 1_200,
}
MEAN_SIZE = np.array([5, 22, 100, 400, 1_500])
SHARE_OF_JOBS = np.array([0.14, 0.25, 0.30, 0.19, 0.12])
SHARE_OF_SAMPLE = np.array([0.20, 0.27, 0.28, 0.17, 0.08])
STAY = 24
RESPONSE_RATE = 0.75
# A state's few sampled establishments often report through one office, and so fall silent together.
FEW, LAPSE_RATE = 8, 0.06
OVERDISPERSION, LASTING_SHARE = 0.9, 0.5

ONE_MONTH = ("Construction", "2018-06")
_COLUMNS = (
    "industry", "period", "level", "domain", "region", "estimate", "variance", "n", "offset",
    "synthetic_rate", "truth",
)  # fmt: skip


def simulate(calibration: dict[str, Any]) -> pd.DataFrame:
    """Every industry's input table, with its truth."""
    return pd.concat(
        [simulate_industry(calibration, industry) for industry in RESPONDENTS], ignore_index=True
    )


def simulate_items(calibrations: dict[str, Any]) -> pd.DataFrame:
    """The last three years of every item, from the same respondents, and of the total of separations."""
    tables = [
        _simulate(list(calibrations.values()), industry, [SEED + 1, number], summed=slice(2, None))
        for number, industry in enumerate(ITEM_INDUSTRIES)
    ]
    names = [*calibrations, "separations"]
    table = pd.concat(
        [one.assign(item=item) for each in tables for item, one in zip(names, each, strict=True)]
    )
    return table.loc[table["period"] >= PERIODS[-36], ["item", *_COLUMNS]].reset_index(drop=True)


def one_month(jolts: pd.DataFrame) -> pd.DataFrame:
    industry, period = ONE_MONTH
    return jolts[(jolts["industry"] == industry) & (jolts["period"] == period)]


def simulate_industry(calibration: dict[str, Any], industry: str) -> pd.DataFrame:
    return _simulate([calibration], industry, [SEED, list(RESPONDENTS).index(industry)])[0]


def _simulate(
    calibrations: list[dict[str, Any]], industry: str, seed: list[int], summed: slice | None = None
) -> list[pd.DataFrame]:
    """A table for each item, and then one for the sum of those that are `summed`."""
    rng, names, rates = np.random.default_rng(seed), STATES["name"].to_numpy(object), []
    for calibration in calibrations:
        figures = {name: np.array(values) for name, values in calibration["industries"][industry].items()}
        employment = _employment(figures)
        rates.append(_rates(rng, figures, np.array(calibration["state_rate_over_nation"]), employment))
    employment = employment[LAG:]

    units = _establishments(rng, employment.mean(axis=0))
    # Establishments grow and shrink with their state, so that their jobs add up to its employment.
    growth = employment / units.total(units.size)
    wanted = RESPONDENTS[industry] / RESPONSE_RATE * SHARE_OF_SAMPLE
    panel = establishments.draw_panel(rng, units, wanted / np.bincount(units.size_class), len(PERIODS), STAY)
    noise = np.full(len(names), OVERDISPERSION)
    items = [
        (*establishments.draw_counts(rng, units, panel, rate[LAG:] * growth, noise, LASTING_SHARE), synthetic)
        for rate, synthetic in rates
    ]
    if summed:
        items.append(tuple(np.sum(parts, axis=0) for parts in zip(*items[summed], strict=True)))

    strata, responds, tables = units.strata(), _responds(rng, units.domain[panel], units.domains), []
    for reported, truth, synthetic in items:
        respondents = establishments.monthly_table(
            PERIODS,
            domain=names[units.domain[panel]],
            stratum=units.size_class[panel],
            cell=strata[panel],
            size=units.size[panel] * np.take_along_axis(growth, units.domain[panel], axis=1),
            count=reported,
        )[responds.ravel()]
        answered = respondents.groupby(["period", "cell"])["count"].transform("size")
        respondents["weight"] = np.bincount(strata)[respondents["cell"]] / answered
        frame = establishments.monthly_table(
            PERIODS,
            domain=names,
            region=STATES["region"],
            offset=employment,
            synthetic_rate=synthetic,
            truth=truth,
        )
        table = establishments.estimates_with_truth(respondents, frame, units.census(names))
        whole = {
            name: table[name].round().astype("Int64") for name in ("estimate", "variance", "offset", "truth")
        }
        table = table.assign(**whole, industry=industry, synthetic_rate=table["synthetic_rate"].round(5))
        tables.append(table[list(_COLUMNS)])
    return tables


def _years() -> np.ndarray:
    """The middle of each month from the start of the lag, in years."""
    return YEARS[0] + (np.arange(LAG + len(PERIODS)) + 0.5) / 12


def _monthly(by_year: np.ndarray) -> np.ndarray:
    """A line bent at each midyear, whose mean over each year is that year's figure."""
    knots = np.column_stack([np.interp(_years(), np.array(YEARS) + 0.5, unit) for unit in np.eye(len(YEARS))])
    return knots @ np.linalg.solve(knots.reshape(len(YEARS), 12, -1).mean(axis=1), by_year)


def _employment(figures: dict[str, np.ndarray]) -> np.ndarray:
    """[month, state]."""
    trend = np.outer(_years() - _years().mean(), figures["yearly_log_growth_of_share_by_state"])
    share = figures["employment_share_by_state"] * np.exp(trend)
    share /= share.sum(axis=1, keepdims=True)
    return np.round(1_000 * _monthly(figures["employment_thousands_by_year"])[:, None] * share)


def _rates(
    rng: np.random.Generator, figures: dict[str, np.ndarray], state_level: np.ndarray, employment: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """True openings per job, [month, state], and the predictor: last year's rate, measured with error."""
    months, states = employment.shape
    season = np.tile(figures["log_season_by_month"], months // 12)[:, None]
    own = state_level * np.exp(
        rng.normal(0, 0.2, states)
        + season * rng.normal(0, 0.35, states)
        + establishments.autoregression(rng, (months, states), 0.2, 0.96)
    )
    own /= np.average(own, weights=employment, axis=1, keepdims=True)
    national = _monthly(figures["openings_per_job_by_year"])[:, None] * np.exp(
        season + establishments.autoregression(rng, (months, 1), 0.04, 0.6)
    )
    rate = national * own
    error = establishments.autoregression(rng, (months - LAG, states), 0.1, 0.95)
    return rate, rate[:-LAG] * np.exp(error)


def _establishments(rng: np.random.Generator, employment: np.ndarray) -> establishments.Units:
    counts = np.rint(np.outer(employment, SHARE_OF_JOBS / MEAN_SIZE)).astype(int)
    units = establishments.units_in_classes(rng, counts, MEAN_SIZE, pd.factorize(STATES["region"])[0])
    np.maximum(units.size, 1, out=units.size)
    return units


def _responds(rng: np.random.Generator, state: np.ndarray, states: int) -> np.ndarray:
    """Whether each sampled establishment, [month, place], answers."""
    sampled = np.array([np.bincount(month, minlength=states) for month in state])
    lapsed = (sampled <= FEW) & (rng.random(sampled.shape) < LAPSE_RATE)
    return (rng.random(state.shape) < RESPONSE_RATE) & ~np.take_along_axis(lapsed, state, axis=1)
