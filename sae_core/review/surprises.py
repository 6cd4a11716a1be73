"""Estimates that look wrong, though their inputs may be right. None of this needs the truth.

Each function takes cells in order of time, and returns those it finds, as `above` lays them out, with a
`detail` in words.
"""

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, NATION
from sae_core.measures import Measure
from sae_core.periods import parse_period
from sae_core.review.cells import (
    CROSS_SECTION,
    LONG_SERIES,
    SERIES,
    SMALL_SAMPLE,
    TRIVIAL,
    columns,
    distance_from_direct,
    log,
    neighbour_medians,
    one_event,
    place,
    robust_spread,
    sizes,
    times,
    weights,
)
from sae_core.review.grading import Check, Limits, graded, skipped
from sae_core.review.thresholds import Thresholds

IMPLAUSIBLE_SHARE = Limits(0.002, 0.02)
PRECISE_CV = 0.05
FEWEST_FOR_PRECISION = 15
"""Fewer respondents than this often agree by chance, so their small error is no sign of precision."""


def check_plausibility(cells: pd.DataFrame, measure: Measure, limits: Limits = IMPLAUSIBLE_SHARE) -> Check:
    """The share of domains that have collapsed, or lie outside the sample, by the default thresholds."""
    name = "Implausible estimates"
    cells = cells.sort_values("step", kind="stable")
    count = (cells["estimate"].notna() & (cells["level"] == DOMAIN)).sum()
    if not count:
        return skipped(name, "No fit finished.")
    low = collapsed(cells, measure, Thresholds.collapse_factor)
    found = pd.concat([outside_sample(cells, measure, Thresholds.outside_factor), low])["excess"]
    share, finding = (
        found.index.nunique() / count,
        "No estimate has collapsed, or lies far outside the sample.",
    )
    if len(found):
        worst = cells.loc[found.idxmax()]
        finding = (
            f"Collapsed or far outside the sample: {found.index.nunique():,} of {count:,} domain estimates, "
            f"worst {place(worst['domain'], worst['period'])}."
        )
    advice = "Their flags say why. Mend the predictors, or try another model."
    return graded(name, share, limits, ".1%", finding, advice)


def above(figure: pd.Series, threshold: float) -> pd.DataFrame:
    """The cells whose `figure` passes its `threshold`, with the one's `excess` over the other."""
    figure = figure[figure > threshold]
    return pd.DataFrame({"figure": figure, "threshold": threshold, "excess": figure / threshold})


def extrapolated(cells: pd.DataFrame) -> pd.DataFrame:
    """Cells with a predictor far outside its range in the sample, as their fit found."""
    names = cells.loc[cells["extrapolated"] != "", "extrapolated"]
    detail = [
        f"It lies far outside the sampled areas in {name}, so the regression is a guess here. "
        "Check that predictor against the source, or fit without it."
        for name in names
    ]
    return pd.DataFrame({"excess": 1.0, "detail": detail}, names.index)


def outside_sample(cells: pd.DataFrame, measure: Measure, factor: float) -> pd.DataFrame:
    """Domains whose rate is `factor` times their period's highest direct one, or far below the lowest.

    Means are measured from the other end of the sampled range, in place of zero.
    """
    is_domain, section = cells["level"] == DOMAIN, columns(cells, CROSS_SECTION)
    rate, seen = (
        measure.rate(cells[name], cells["offset"]).where(is_domain) for name in ("estimate", "direct")
    )
    lowest, highest = (seen.groupby(section).transform(end) for end in ("min", "max"))
    if measure.may_be_negative:
        figure = np.fmax(rate - lowest, highest - rate) / (highest - lowest).where(highest > lowest)
    else:
        # An area too small to expect a few events may fairly be given none, or one.
        event = measure.rate(one_event(cells, measure), cells["offset"])
        figure = np.fmax(rate / (highest.where(highest > 0) + event), lowest / (rate + event) / factor)
    found, text = above(figure, factor), measure.rate_scale.text
    found["detail"] = [
        f"Its {measure.rate_scale.label.lower()} is {text(rate[row])}, where the direct estimates run from "
        f"{text(lowest[row])} to {text(highest[row])}. Check its predictors, and compare another model."
        for row in found.index
    ]
    return found


def collapsed(cells: pd.DataFrame, measure: Measure, factor: float) -> pd.DataFrame:
    """Domains whose estimate is `factor` times below both their regression and their neighbours in time.

    With no neighbours, what one respondent adds to a direct estimate takes their place: a sample cannot tell
    a figure far below that from one near it. A large sample that itself says so little is believed.
    """
    estimate = cells["estimate"].where((cells["level"] == DOMAIN) & (cells["status"] != "controlled"))
    estimate = estimate.where(~(cells["n"] >= SMALL_SAMPLE) & (not measure.may_be_negative))
    neighbours = neighbour_medians(cells, cells["estimate"])[1]
    yardstick = np.minimum(cells["regression"], neighbours.fillna(_one_respondent(cells, measure)))
    found, text = above(yardstick / (estimate + one_event(cells, measure) / 2), factor), measure.scale.text
    found["detail"] = [
        f"The estimate is {text(estimate[row])}, where its regression gives {text(cells['regression'][row])}"
        + (f" and its neighbours in time {text(neighbours[row])}" if neighbours[row] > 0 else "")
        + ". The model may have taken a thin sample at its word: compare another."
        for row in found.index
    ]
    return found


def overruled(cells: pd.DataFrame, measure: Measure, errors: float) -> pd.DataFrame:
    """Domains whose direct estimate is precise, and yet was moved by many of its own standard errors."""
    size, error = sizes(cells, cells["direct"], measure), cells["direct_se"]
    moved = (cells["estimate"] - cells["direct"]).abs()
    precise = (cells["status"] == "sampled") & (error <= PRECISE_CV * size) & (error > 0)
    precise &= (cells["level"] == DOMAIN) & ~(cells["n"] < FEWEST_FOR_PRECISION)
    found, scale = above((moved / error).where(precise & (moved > TRIVIAL * size)), errors), measure.scale
    found["detail"] = [
        f"The direct estimate, {scale.text(cells['direct'][row])}, has a standard error of only "
        f"{scale.error_text(error[row])}, but was moved by {figure:,.1f} of them, to "
        f"{scale.text(cells['estimate'][row])}. If that error is right, publish the direct estimate."
        for row, figure in found["figure"].items()
    ]
    return found


def tiny_variances(cells: pd.DataFrame, measure: Measure, factor: float) -> pd.DataFrame:
    """Small samples whose error is `factor` times below the usual for their size, and was taken as known.

    Only a model with no likelihood for the variances does that. It is harmless where the regression agrees.
    """
    reported, size = cells["direct_se"], sizes(cells, cells["direct"], measure)
    used = (cells["level"] == DOMAIN) & (cells["status"] == "sampled") & (size > 0)
    sample = _sample_sizes(cells)
    cv2 = (reported / size).where(used) ** 2
    usual = ((cv2 * sample).groupby(cells["industry"]).transform("median") / sample) ** 0.5
    # A sample that misses the large units is low as well as steady, so the regression has a say in its size.
    usual *= np.fmax(size, (size * sizes(cells, cells["regression"], measure)) ** 0.5)
    trusted = cells["pit_cv2"].isna().all() & (cells["se"] < usual / 2) & ~(cells["n"] >= SMALL_SAMPLE)
    matters = (cells["estimate"] - cells["regression"]).abs() > 2 * cells["se"]
    found, scale = above((usual / reported).where(used & trusted & matters), factor), measure.scale
    found["detail"] = [
        f"The model took a standard error of {scale.error_text(reported[row])} as known, where such a sample "
        f"usually has {scale.error_text(usual[row])}. Its interval is too narrow unless the sample is nearly "
        "a census: prefer a model that smooths the variances."
        for row in found.index
    ]
    return found


def far_from_direct(cells: pd.DataFrame, measure: Measure, errors: float) -> pd.DataFrame:
    distance = distance_from_direct(cells, measure)
    found = above(distance.abs(), errors)
    found["detail"] = [
        f"The direct estimate is {abs(z):.1f} standard errors {'above' if z > 0 else 'below'} the model's. "
        "Look for an unusual respondent, or a local event that the model has smoothed away."
        for z in distance[found.index]
    ]
    return found


def jumps(cells: pd.DataFrame, measure: Measure, threshold: float, explained: pd.Series) -> pd.DataFrame:
    """Unusual changes. The way back from a spike, or from a cell that is `explained`, is not listed."""
    change, deviations = _jump_sizes(cells, measure)
    series = columns(cells, SERIES)
    before = deviations.groupby(series).shift()
    way_back = (before.abs() > np.fmax(threshold, 0.75 * deviations.abs())) & (before * deviations < 0)
    way_back &= ~way_back.groupby(series).shift(fill_value=False)
    found = above(
        deviations.abs().mask(explained.groupby(series).shift(fill_value=False) | way_back), threshold
    )
    found["detail"] = [
        "The estimate is "
        + (
            f"{measure.scale.change_text(change[row])} on"
            if measure.may_be_negative
            else times(np.exp(change[row]))
        )
        + f" the period before's, {figure:.1f} standard deviations from the usual change. "
        "Look for a cause before publishing it."
        for row, figure in found["figure"].items()
    ]
    return found


def _jump_sizes(cells: pd.DataFrame, measure: Measure) -> tuple[pd.Series, pd.Series]:
    """Each estimate's change since the period before (in logs, but for a mean), and how unusual it is.

    The usual change is the median over domains, which takes out the season and whatever moves them all. For
    the nation it is the median for that month or quarter, given three years. The standard deviation is the
    larger of the two estimates' combined error and the robust spread of the series, or of the period where
    series are short.
    """
    series, section = columns(cells, SERIES), columns(cells, CROSS_SECTION)
    level, variance = cells["estimate"], cells["se"] ** 2
    if not measure.may_be_negative:
        level, variance = log(level), variance / level**2
    change = level.groupby(series).diff().where(cells["step"].groupby(series).diff() == 1)
    common = change.where(cells["level"] == DOMAIN).groupby(section).transform("median")
    first = parse_period(next(iter(cells["period"]), ""))
    by_season = change.groupby([*series, cells["step"] % (first.per_year if first else 1)])
    seasonal = by_season.transform("median").where(by_season.transform("count") >= 3)
    surprise = change - common.where(cells["level"] != NATION, seasonal)
    spread = robust_spread(surprise, series, LONG_SERIES).fillna(robust_spread(surprise, section, 5))
    scale = np.fmax(spread, np.sqrt(variance + variance.groupby(series).shift()))
    return change, surprise / scale.where(scale > 0)


def _sample_sizes(cells: pd.DataFrame) -> pd.Series:
    """The respondents; a table with none is taken to have been sampled in proportion to its offsets."""
    return cells["n"].where(cells["n"] > 0) if cells["n"].notna().any() else weights(cells)


def _one_respondent(cells: pd.DataFrame, measure: Measure) -> pd.Series:
    """v / y is the weight of one event in a count of independent ones, and falls as the sample grows."""
    rate, error = (measure.rate(cells[name], cells["offset"]) for name in ("direct", "direct_se"))
    sample = _sample_sizes(cells)
    each = (error**2 / rate * sample).where((rate > 0) & (error > 0) & (cells["level"] == DOMAIN))
    typical = each.groupby(cells["industry"]).transform("median") / sample
    return typical / measure.rate(1.0, cells["offset"])
