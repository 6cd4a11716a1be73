"""The diagnostics of Brown, Chambers, Heady and Heasman (2001), "Evaluation of small area estimation methods:
an application to unemployment estimates from the UK LFS", Proceedings of Statistics Canada Symposium.

y and v are a domain's direct estimate and its variance; t and m the modelled estimate and its variance. The
reference distributions take y and t as independent and normal. They are neither, so the limits come from
simulation, and the classical p-values are given for the record.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from sae_core.review.cells import SMALL_SAMPLE, compared, domains_of, trusted_variance
from sae_core.review.grading import Check, Limits, graded, skipped

WALD_RATIO = Limits(1.5, 3.0)
OVERLAP_SHARE = Limits(0.90, 0.80, low_is_bad=True)
LINE_GAP = Limits(0.15, 0.35)
FEWEST_CELLS = 5

_NAMES = ("Goodness of fit", "Interval overlap", "Bias regression")


class Line(NamedTuple):
    """The regression of √y on √t."""

    intercept: float
    slope: float
    gap: float
    """The root mean square distance of the line from y = t, over the mean of √t."""
    wald: float
    """The statistic for intercept 0 and slope 1, to be read against χ² on 2 degrees of freedom."""


def wald_statistic(y: np.ndarray, v: np.ndarray, t: np.ndarray, m: np.ndarray) -> float:
    """W = Σ (y − t)² / (v + m), to be read against χ² on as many degrees of freedom as there are cells."""
    return float(np.sum((y - t) ** 2 / (v + m)))


def intervals_overlap(y: np.ndarray, v: np.ndarray, t: np.ndarray, m: np.ndarray) -> np.ndarray:
    """Whether y ± z √v meets t ± z √m, where z = 1.96 √(v + m) / (√v + √m), so that 95% should."""
    multiplier = 1.96 * np.sqrt(v + m) / (np.sqrt(v) + np.sqrt(m))
    return np.abs(y - t) <= multiplier * (np.sqrt(v) + np.sqrt(m))


def bias_line(y: np.ndarray, t: np.ndarray) -> Line:
    """Least squares of √y on √t, the scale on which a count's variance is steady, with HC3 errors."""
    design = np.column_stack([np.ones(len(t)), np.sqrt(t)])
    projector = np.linalg.pinv(design)
    departure = projector @ (np.sqrt(y) - np.sqrt(t))
    residual = np.sqrt(y) - np.sqrt(t) - design @ departure
    leverage = np.einsum("ij,ji->i", design, projector)
    influence = projector * (residual / np.maximum(1 - leverage, 1e-6))
    # The ridge keeps an exact but wrong line, which has no residuals, from passing as a perfect one.
    covariance = influence @ influence.T + 1e-12 * projector @ projector.T * np.mean(t)
    gap = np.sqrt(np.mean((design @ departure) ** 2)) / np.mean(np.sqrt(t))
    wald = departure @ np.linalg.pinv(covariance, rcond=1e-30) @ departure
    return Line(float(departure[0]), float(1 + departure[1]), float(gap), float(wald))


def check_brown(
    cells: pd.DataFrame,
    *,
    small_sample: float = SMALL_SAMPLE,
    wald_ratio: Limits = WALD_RATIO,
    overlap_share: Limits = OVERLAP_SHARE,
    line_gap: Limits = LINE_GAP,
) -> list[Check]:
    """The three diagnostics of domains, with smoothed variances below `small_sample` respondents."""
    domains = domains_of(cells)
    variance = trusted_variance(domains, small_sample)
    used = compared(domains) & (variance > 0)
    if used.sum() < FEWEST_CELLS:
        return [skipped(name, f"Needs {FEWEST_CELLS} sampled cells or more.") for name in _NAMES]
    y, v, t, m = (
        column[used].to_numpy(float)
        for column in (domains["direct"], variance, domains["estimate"], domains["se"] ** 2)
    )
    return [
        _goodness_of_fit(wald_statistic(y, v, t, m), len(y), wald_ratio),
        _overlap(intervals_overlap(y, v, t, m), overlap_share),
        _bias(bias_line(y, t), len(y), line_gap),
    ]


def _goodness_of_fit(wald: float, cells: int, limits: Limits) -> Check:
    return graded(
        _NAMES[0],
        wald / cells,
        limits.allowing_chance(lambda chance: stats.chi2.isf(chance, cells) / cells),
        ".2f",
        f"χ² is {wald / cells:,.2f} a cell ({wald:,.0f} on {cells:,}; {_p(stats.chi2.sf(wald, cells))}).",
        "The estimates are further from the survey than its errors allow. Check the flagged inputs and the "
        "unit of the variances, then the predictors.",
    )


def _overlap(overlaps: np.ndarray, limits: Limits) -> Check:
    cells = len(overlaps)
    return graded(
        _NAMES[1],
        overlaps.mean(),
        limits.allowing_chance(lambda chance: stats.binom.ppf(chance, cells, 0.95) / cells),
        ".0%",
        f"{overlaps.mean():.1%} of direct and modelled intervals overlap, against 95%.",
        "The intervals are too narrow or the estimates biased. Compare another model, or add a predictor.",
    )


def _bias(line: Line, cells: int, limits: Limits) -> Check:
    def critical_gap(chance: float) -> float:
        critical = 2 * stats.f.isf(chance, 2, cells - 2)
        return line.gap * np.sqrt(critical / line.wald) if line.wald > 0 else 0.0

    return graded(
        _NAMES[2],
        line.gap,
        limits.allowing_chance(critical_gap),
        ".0%",
        f"The line of √direct on √modelled is {line.gap:.1%} from equality (intercept {line.intercept:,.2f}, "
        f"slope {line.slope:.3f}; {_p(stats.f.sf(line.wald / 2, 2, cells - 2))}).",
        "The model runs high or low for large or small domains. Check the totals, and keep the intercept.",
    )


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else "p > 0.999" if value > 0.999 else f"p = {value:.3f}"
