"""Whether a model suits its data, and what its parameters mean: for Diagnostics and the methods annex."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sae_core.estimates import on_scale
from sae_core.labels import Labels
from sae_core.measures import COUNT, MEAN, SHARE
from sae_core.models.priors import PRIORS
from sae_core.models.registry import get_model
from sae_core.review.cells import CROSS_SECTION, domains_of
from sae_core.review.misfit import residuals
from sae_core.survey.types import Survey

_GROUPS = 8
_SKEWED = 5
_LINKS = {COUNT: "log", SHARE: "logit", MEAN: "plain"}
_MEANINGS = {name: prior.meaning for name, prior in PRIORS.items()} | {
    "curvature": "Coefficient of the predictor's square, in standard units",
    "common_level": "The level that all areas share in this period",
    "region_effect": "How far this region lies above what its predictors imply",
    "tau": "SD of an area's own effect: how far areas lie from the regression",
    "tau_region": "SD of a region's effect",
    "tau_spatial": "SD of the effect that neighbours share",
    "tau_drift": "SD of an area's drift, which fades over time",
    "tau_fresh": "SD of the part of an area's effect that is new in each period",
    "own_season": "SD of an area's own seasonal pattern",
    "moves_by_size": "Power by which smaller areas' movements are greater",
    "level_step": "SD of the common level's step over a year",
    "level_fresh": "SD of the part of the common level that is new in each period",
    "common_season": "SD of the seasonal pattern that all areas share",
    "scale": "True sampling variances over the smoothed ones",
    "sigma_beta": "SD of the coefficient's prior",
    "beta_step": "SD of the coefficient's step from one period to the next",
    "gamma": "How the spread of the log sampling error rises with 1/√n",
    "gamma_step": "SD of gamma's step from one period to the next",
    "sigma_phi": "SD of a cell's spread of sampling error, about what gamma implies",
    "a": "Degrees of freedom of a reported variance, per respondent",
    "b": "The factor by which totals' reported variances fall short of the model's",
    "log_kappa": "Log odds that one respondent has an event, which governs zeros",
}


class Panel(NamedTuple):
    title: str
    note: str
    x_title: str
    y_title: str
    points: pd.DataFrame
    """Cells, with their `x` and `y`."""
    diagonal: bool = False
    """Whether the points of a sound model lie about y = x. Otherwise they lie about zero."""
    logged: bool = False
    periods: dict[int, str] | None = None

    @property
    def trend(self) -> pd.DataFrame:
        """The mean residual of each period, or of groups of equal number."""
        points = self.points[["x", "y"]]
        if self.diagonal:
            return points[:0]
        groups = np.clip(len(points) // 10, 1, _GROUPS)
        return points.groupby(
            np.ceil(points["x"].rank(pct=True) * groups) if not self.periods else points["x"].to_numpy()
        ).mean()

    def some(self, most: int) -> pd.DataFrame:
        """Evenly through the order of y, so that the highest and the lowest stay."""
        at = np.linspace(0, len(self.points) - 1, min(most, len(self.points))).round().astype(int)
        return self.points.sort_values("y").iloc[at]


def panels(cells: pd.DataFrame, survey: Survey, words: Labels) -> list[Panel]:
    """Of one model's sampled domains."""
    scale = survey.measure.rate_scale
    cells = on_scale(domains_of(cells).dropna(subset=["direct", "estimate", "pit_direct"]), scale)
    if len(cells) < 3:
        return []
    factor, unit = 100 if scale.is_rate else 1, f", {scale.unit.strip()}" if scale.unit else ""
    cells["y"] = cells["residual"] = residuals(cells["pit_direct"])
    expected = special.ndtri((cells["pit_direct"].rank(method="first") - 0.5) / len(cells)).clip(-3.09, 3.09)
    direct, modelled, name = factor * cells["direct"], factor * cells["estimate"], scale.label.lower() + unit
    if not survey.measure.may_be_negative and direct.max() > _SKEWED * modelled.median():
        direct, modelled, name = direct**0.5, modelled**0.5, f"{name} (square root)"
    found = [
        Panel(
            "Direct against modelled",
            "Direct estimates should scatter evenly about the 45° line.",
            f"Modelled {name}", f"Direct {name}", cells.assign(x=modelled, y=direct), diagonal=True,
        ),
        Panel(
            "Normal plot of residuals",
            "Look for bends. Each cell helped to fit its own estimate, so a flatter line is no fault.",
            "Normal quantile", "Residual", cells.assign(x=expected), diagonal=True,
        ),
    ]  # fmt: skip
    note = "The line joins mean residuals, and should stay near zero."
    against = [
        (words.size, "offset", True),
        *((one.name, one.column, one.logged) for one in survey.predictors),
    ]
    for name, column, logged in [*against, ("period", "step", False)]:
        if cells[column].nunique() > 1:
            periods = dict(zip(cells["step"], cells["period"], strict=True)) if column == "step" else None
            points = cells.assign(x=cells[column]).dropna(subset="x")
            found.append(
                Panel(f"Residuals by {name}", note, name, "Residual", points, False, logged, periods)
            )
    return found


def explained(cells: pd.DataFrame, survey: Survey) -> float:
    """The share of the variance between domains' true rates, within periods, that the predictors explain.

    The true rates vary by as much as their estimates do, and by their errors too.
    """
    cells = on_scale(domains_of(cells).dropna(subset="estimate"), survey.measure.rate_scale)
    rate, error = cells["estimate"], cells["se"]
    if not survey.measure.may_be_negative:
        variance = np.log1p((error / rate.where(rate > 0)) ** 2)
        rate, error = np.log(rate.where(rate > 0)) - variance / 2, variance**0.5
    columns = [np.log(cells[one.column]) if one.logged else cells[one.column] for one in survey.predictors]
    table = pd.concat([rate, *columns], axis=1).dropna()
    table -= table.groupby([cells[key] for key in CROSS_SECTION]).transform("mean")
    y, x = table.to_numpy(float)[:, 0], table.to_numpy(float)[:, 1:]
    if not columns or len(y) <= len(columns) + 1:
        return np.nan
    return float(np.var(x @ np.linalg.lstsq(x, y)[0]) / (y.var() + (error**2).mean()))


def interpreted(parameters: pd.DataFrame, cells: pd.DataFrame, survey: Survey, words: Labels) -> pd.DataFrame:
    """One fit's parameters with their `meaning`, and each coefficient's `link` and `unit`."""
    rows, model = [], get_model(cells["model"].iloc[0])
    usual = "log" if model.uses_sampler else "plain"
    if model.name.endswith("-plus"):
        usual = _LINKS[survey.measure.kind]
    for row in parameters.to_dict("records"):
        other = re.search(r" \((\w+) scale\)$", row["label"])
        name, link = (row["label"][: other.start()], other[1]) if other else (row["label"], usual)
        unit, meaning = "", _MEANINGS.get(row["parameter"], "")
        if row["parameter"] == "beta":
            unit, meaning = _coefficient(name, link, row, domains_of(cells), survey, words)
        rows.append((name, link if row["parameter"] == "beta" else "", unit, meaning))
    return parameters.assign(**pd.DataFrame(rows, parameters.index, ["label", "link", "unit", "meaning"]))


def _coefficient(
    name: str, link: str, row: dict, cells: pd.DataFrame, survey: Survey, words: Labels
) -> tuple[str, str]:
    scale, predictor = survey.measure.rate_scale, next((p for p in survey.predictors if p.name == name), None)
    noun = scale.label.lower()
    if name == "intercept" and not predictor:
        return "", f"The {noun} of a typical {words.area}, on the scale of the link."
    name = name if predictor else words.size
    unit, step, cause = f"log of {name}", np.log(1.1), f"10% more {name}"
    if predictor and not predictor.logged:
        values = cells[predictor.column]
        spread = values.std(ddof=0)
        unit, step, cause = f"SD of {name}", 1.0, f"One standard deviation ({spread:.3g}) more {name}"
        if set(values) == {0, 1}:
            step, cause = 1 / spread, f"Having {name}"
    effect = step * row["mean"]
    size = scale.error_text(abs(effect)) if link == "plain" else f"{abs(np.expm1(effect)):.1%}"
    outcome = "odds" if link == "logit" else f"a {noun}"
    doubt = " The data do not settle its sign." if row["lower"] < 0 < row["upper"] else ""
    return unit, f"{cause} goes with {outcome} {size} {'higher' if effect > 0 else 'lower'}.{doubt}"
