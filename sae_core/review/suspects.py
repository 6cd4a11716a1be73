"""Inputs that look mis-keyed. Each is held against other inputs, since a fit bends towards a wrong one.

Each function takes cells in order of time, and returns the suspect ones: their `figure`, its `threshold`, the
`excess` of the evidence over what is needed to raise a flag, and a `detail` in words.
"""

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN
from sae_core.measures import Measure
from sae_core.review.cells import (
    CROSS_SECTION,
    LONG_SERIES,
    PLAIN_COUNT,
    SERIES,
    columns,
    log,
    neighbour_medians,
    one_event,
    robust_spread,
    sizes,
    sum_of_domains,
    times,
    total_noun,
)

SMALLEST_MISMATCH = 1.1
"""A total within this factor of the sum of its domains is never suspect."""
INFLATED = 2.0
"""A regression that is so many times most of its period's direct estimates is no yardstick as it stands."""


def suspect_offsets(cells: pd.DataFrame, factor: float) -> pd.DataFrame:
    """Domains whose offset is out by `factor` from its neighbours in time, or steps by as much."""
    offset = cells["offset"].where(cells["level"] == DOMAIN)
    usual = offset.clip(*neighbour_medians(cells, offset))
    series = columns(cells, SERIES)
    alone = log(offset / usual).abs() >= np.log(factor)
    usual = usual.where(alone | alone.groupby(series).shift(fill_value=False), offset.groupby(series).shift())
    excess = log(offset / usual).abs() / np.log(factor)
    found = _described(
        offset, usual, excess, factor, PLAIN_COUNT, "The offset", "its neighbours in time", "Check its unit."
    )
    return _once_a_period(cells, found)


def suspect_estimates(cells: pd.DataFrame, measure: Measure, factor: float, distance: float) -> pd.DataFrame:
    """Direct estimates far from the usual: the median of their neighbours in time.

    In a series of one or two the usual is the regression, or failing that what the median rate gives.
    """
    direct, section = cells["direct"], columns(cells, CROSS_SECTION)
    in_time = direct.groupby(columns(cells, SERIES)).transform("count") >= 3
    per_rate = 1 / measure.rate(pd.Series(1.0, cells.index), cells["offset"])
    rates = (direct / per_rate).where((direct > 0) | measure.may_be_negative)
    across = _steadied_regression(cells, measure).fillna(
        per_rate * rates.groupby(section).transform("median")
    )
    across = across.where(cells["level"] == DOMAIN)
    lower, upper = neighbour_medians(cells, direct)
    if measure.may_be_negative:
        usual = direct.clip(lower, upper).where(in_time, across)
        excess = (direct - usual).abs() / _spread_of_means(cells) / factor
    else:
        # A run of zeros from a tiny sample is no yardstick, so what the model expects must be exceeded too.
        upper = np.fmax(upper, neighbour_medians(cells, np.fmax(cells["estimate"], across / 2))[0])
        usual = direct.clip(lower, upper).where(in_time, across)
        excess = _out_by_a_factor(cells, usual, in_time, one_event(cells, measure), factor, distance)
    elsewhere = "what its offset suggests" if measure.adds_up else "what other areas suggest"
    yardstick = in_time.map({True: "its neighbours in time", False: elsewhere})
    advice = (
        "Check it, and its offset, against the source." if measure.adds_up else "Check it against the source."
    )
    found = _described(direct, usual, excess, factor, measure, "The direct estimate", yardstick, advice)
    return _once_a_period(cells, found)


def suspect_totals(
    cells: pd.DataFrame, measure: Measure, distance: float, wrong_domains: pd.Index
) -> pd.DataFrame:
    """Direct totals that part from the total of their domains by `distance` standard deviations.

    The two come from the same respondents, so they agree far better than their standard errors suggest. The
    standard deviation of their relative gap is its robust spread over a long series, but at least half the
    total's CV; in a short series, two thirds of that CV. Unsampled domains enter at the rate of the sampled
    ones. Totals that hold one of `wrong_domains` are passed over.
    """
    direct, offset = cells["direct"], cells["offset"]
    amounts = measure.amount(direct, offset).fillna(0.0).mask(cells.index.isin(wrong_domains))
    whole = sum_of_domains(cells, offset)
    covered = sum_of_domains(cells, offset.where(direct.notna(), 0.0)) / whole
    summed = measure.value(sum_of_domains(cells, amounts) / covered.where(covered > 0.5), whole)
    if measure.may_be_negative:
        size = sizes(cells, direct, measure)
        gap = (direct - summed) / size
    else:
        size, half = np.fmax(direct, summed), one_event(cells, measure) / 2
        gap = log((direct + half) / (summed + half))
    series = columns(cells, SERIES)
    spread = robust_spread(gap, series, LONG_SERIES)
    usual = gap.groupby(series).transform("median").where(spread.notna(), 0.0)
    cv = (cells["direct_se"] / size).fillna(0.0)
    spread = np.fmax(spread, cv / 2).where(spread.notna(), cv * 2 / 3)
    deviations = (gap - usual).abs() / spread.clip(lower=np.log(SMALLEST_MISMATCH) / distance)
    yardstick, advice = f"the {total_noun(measure)} of its domains", "Check it against the source."
    excess = deviations / distance
    found = _described(direct, summed, excess, distance, measure, "The direct total", yardstick, advice)
    return found.assign(figure=deviations[found.index])


def _steadied_regression(cells: pd.DataFrame, measure: Measure) -> pd.Series:
    """The regression, brought down to the median domain in a period where it is INFLATED.

    It is a mean over the domains' effects. One wrong figure among a few widens them, and on the log scale
    that can raise the mean above the wrong figure itself.
    """
    regression = cells["regression"]
    if measure.may_be_negative:
        return regression
    ratio = (cells["direct"] / regression).where((cells["level"] == DOMAIN) & (cells["direct"] > 0))
    section = ratio.groupby(columns(cells, CROSS_SECTION))
    median = section.transform("median")
    return regression * median.where((median < 1 / INFLATED) & (section.transform("count") >= 3), 1.0)


def _out_by_a_factor(
    cells: pd.DataFrame, usual: pd.Series, in_time: pd.Series, one: pd.Series, factor: float, distance: float
) -> pd.Series:
    """Above 1 where a count or share is out by `factor`, and by `distance` standard deviations.

    The standard deviation is √log(1 + cv²) on the log scale. However small its sample, an estimate too high
    by five times `factor` is suspect.
    """
    direct, cv2 = cells["direct"], _expected_cv2(cells, in_time) + one / usual
    log_ratio = log((direct + one / 2) / (usual + one / 2))
    above = np.fmax(log_ratio / np.sqrt(np.log1p(cv2)) / distance, log_ratio / np.log(5 * factor))
    # A small sample often finds next to nothing, so a shortfall is judged on the plain scale.
    below = (1 - direct / usual) / np.sqrt(cv2) / distance
    return above.where(log_ratio > 0, below).where(log_ratio.abs() >= np.log(factor))


def _spread_of_means(cells: pd.DataFrame) -> pd.Series:
    """How far apart a period's domains are, with the sampling error that is typical of each one's n."""
    peers = columns(cells, ["industry", "level"])
    between = robust_spread(cells["direct"].where(cells["level"] == DOMAIN), columns(cells, CROSS_SECTION), 5)
    n = cells["n"].where(cells["n"] > 0).fillna(1.0)
    typical = (cells["direct_se"].where(cells["direct_se"] > 0) ** 2 * n).groupby(peers).transform("median")
    spread = np.hypot(between, (typical / n).fillna(0.0) ** 0.5)
    return spread.where(spread > 0)


def _expected_cv2(cells: pd.DataFrame, in_time: pd.Series) -> pd.Series:
    """A cell's cv² as other cells give it: the larger of its neighbours' and c / n.

    c is the median n · cv² of the industry's better sampled cells, whose variances can be trusted.
    """
    reported = (cells["direct_se"] / cells["direct"].where(cells["direct"] > 0)) ** 2
    cv2 = (
        (cells["sampling_variance"] / cells["estimate"].where(cells["estimate"] > 0) ** 2)
        .where(cells["direct"].notna())
        .fillna(reported)
    )
    peers, n = columns(cells, ["industry", "level"]), cells["n"].where(cells["n"] > 0)
    better_sampled = n >= n.groupby(peers).transform("quantile", 0.75)
    by_sample = (cv2 * n).where(better_sampled).groupby(peers).transform("median") / n
    return np.fmax(neighbour_medians(cells, cv2)[0].where(in_time), by_sample).fillna(reported).fillna(1.0)


def _described(
    value: pd.Series,
    usual: pd.Series,
    excess: pd.Series,
    threshold: float,
    measure: Measure,
    what: str,
    yardstick: str | pd.Series,
    advice: str,
) -> pd.DataFrame:
    found = pd.DataFrame({"value": value, "usual": usual, "excess": excess, "yardstick": yardstick})
    found = found[found["excess"] >= 1]
    ratio = found["value"] / found["usual"].where((found["usual"] > 0) & (not measure.may_be_negative))
    text = measure.scale.text
    detail = [
        f"{what}, {text(row.value)}, is {times(factor)} {row.yardstick} ({text(row.usual)}). {advice}"
        for row, factor in zip(found.itertuples(), ratio, strict=True)
    ]
    return found[["excess"]].assign(figure=ratio, threshold=threshold, detail=pd.array(detail, dtype="str"))


def _once_a_period(cells: pd.DataFrame, found: pd.DataFrame, many: int = 5) -> pd.DataFrame:
    """A whole period in the wrong unit is one mistake, and must not crowd the others off the list."""
    section = found["excess"].groupby(columns(cells.loc[found.index], CROSS_SECTION))
    count = section.transform("size")
    everyone = cells.groupby(CROSS_SECTION)["level"].transform("size")[found.index]
    together = (count >= many) & (count > everyone / 3)
    others = " So are those of " + (count - 1).astype(str) + " other areas in this period."
    found = found.assign(detail=found["detail"] + others.where(together, ""))
    return found[~together | (section.rank(method="first", ascending=False) == 1)]
