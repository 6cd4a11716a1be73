"""Inputs that look mis-keyed. Each is held against other inputs, since a fit bends towards a wrong one.

Each function takes cells in order of time, and returns the suspect ones: their `figure`, its `threshold`, the
`excess` of the evidence over what is needed to raise a flag, and a `detail` in words.
"""

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN
from sae_core.review.cells import CROSS_SECTION, SERIES, columns, log, robust_spread, sum_of_domains, times

NEIGHBOURS = 3
"""On each side in time."""
LONG_SERIES = 12
SMALLEST_MISMATCH = 1.1
"""A total within this factor of the sum of its domains is never suspect."""


def neighbour_medians(cells: pd.DataFrame, values: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The lower and upper median of the nearest values in each cell's series, its own left out.

    Holding a high value against the upper one, and a low value against the lower, keeps a single wrong figure
    from casting suspicion on its neighbours.
    """
    known = values.dropna()
    series = known.groupby(columns(cells.loc[known.index], SERIES))
    shifts = [shift for shift in range(-NEIGHBOURS, NEIGHBOURS + 1) if shift]
    window = np.sort(np.column_stack([series.shift(shift) for shift in shifts]), axis=1)
    count, rows = np.isfinite(window).sum(axis=1), np.arange(len(known))
    lower, upper = (
        pd.Series(window[rows, position], index=known.index).reindex(values.index)
        for position in ((count - 1) // 2, count // 2)
    )
    return lower, upper


def suspect_offsets(cells: pd.DataFrame, factor: float) -> pd.DataFrame:
    """Domains whose offset is out by `factor` from its neighbours in time, or steps by as much."""
    offset = cells["offset"].where(cells["level"] == DOMAIN)
    usual = offset.clip(*neighbour_medians(cells, offset))
    series = columns(cells, SERIES)
    alone = log(offset / usual).abs() >= np.log(factor)
    usual = usual.where(alone | alone.groupby(series).shift(fill_value=False), offset.groupby(series).shift())
    excess = log(offset / usual).abs() / np.log(factor)
    found = _ratios(offset, usual, excess, factor, "The offset", "its neighbours in time", "Check its unit.")
    return _once_a_period(cells, found)


def suspect_estimates(cells: pd.DataFrame, factor: float, distance: float) -> pd.DataFrame:
    """Direct estimates out by `factor`, and by `distance` standard deviations, from the usual.

    The usual is the median of the neighbours in time. In a series of one or two it is the regression, or
    failing that the offset times the median rate. The standard deviation is √log(1 + cv²) on the log scale.
    However small its sample, an estimate too high by five times `factor` is suspect.
    """
    direct = cells["direct"]
    in_time = direct.groupby(columns(cells, SERIES)).transform("count") >= 3
    typical_rate = log(direct / cells["offset"]).groupby(columns(cells, CROSS_SECTION)).transform("median")
    across = (
        cells["regression"].fillna(cells["offset"] * np.exp(typical_rate)).where(cells["level"] == DOMAIN)
    )
    lower, upper = neighbour_medians(cells, direct)
    # A run of zeros from a tiny sample is no yardstick, so what the model expects must be exceeded as well.
    upper = np.fmax(upper, neighbour_medians(cells, np.fmax(cells["estimate"], across / 2))[0])
    usual = direct.clip(lower, upper).where(in_time, across)
    cv2 = _expected_cv2(cells, in_time) + 1 / usual

    log_ratio = log((direct + 0.5) / (usual + 0.5))
    above = np.fmax(log_ratio / np.sqrt(np.log1p(cv2)) / distance, log_ratio / np.log(5 * factor))
    # A small sample often finds next to nothing, so a shortfall is judged on the plain scale.
    below = (1 - direct / usual) / np.sqrt(cv2) / distance
    excess = above.where(log_ratio > 0, below).where(log_ratio.abs() >= np.log(factor))
    yardstick = in_time.map({True: "its neighbours in time", False: "what its offset suggests"})
    advice = "Check it, and its offset, against the source."
    return _once_a_period(
        cells, _ratios(direct, usual, excess, factor, "The direct estimate", yardstick, advice)
    )


def suspect_totals(cells: pd.DataFrame, distance: float, wrong_domains: pd.Index) -> pd.DataFrame:
    """Direct totals that part from the sum of their domains by `distance` standard deviations.

    The two come from the same respondents, so they agree far better than their standard errors suggest. The
    standard deviation of the log ratio is its robust spread over a long series, but at least half the total's
    CV; in a short series, two thirds of that CV. Unsampled domains enter at the rate of the sampled ones.
    Totals that hold one of `wrong_domains` are passed over.
    """
    sampled = cells["direct"].notna()
    counts = cells["direct"].fillna(0.0).mask(cells.index.isin(wrong_domains))
    covered = sum_of_domains(cells, cells["offset"].where(sampled, 0.0)) / sum_of_domains(
        cells, cells["offset"]
    )
    summed = sum_of_domains(cells, counts) / covered.where(covered > 0.5)
    log_ratio = log((cells["direct"] + 0.5) / (summed + 0.5))
    series = columns(cells, SERIES)
    spread = robust_spread(log_ratio, series, LONG_SERIES)
    usual = log_ratio.groupby(series).transform("median").where(spread.notna(), 0.0)
    cv = (cells["direct_se"] / np.fmax(cells["direct"], summed)).fillna(0.0)
    spread = np.fmax(spread, cv / 2).where(spread.notna(), cv * 2 / 3)
    deviations = (log_ratio - usual).abs() / spread.clip(lower=np.log(SMALLEST_MISMATCH) / distance)
    advice = "Check it against the source."
    found = _ratios(
        cells["direct"],
        summed,
        deviations / distance,
        distance,
        "The direct total",
        "the sum of its domains",
        advice,
    )
    return found.assign(figure=deviations[found.index])


def _expected_cv2(cells: pd.DataFrame, in_time: pd.Series) -> pd.Series:
    """A cell's cv² as other cells give it: the larger of its neighbours' and c / n.

    c is the median n · cv² of the industry's better sampled cells, whose variances can be trusted.
    """
    reported = (cells["direct_se"] / cells["direct"].where(cells["direct"] > 0)) ** 2
    cv2 = (
        (cells["sampling_variance"] / cells["estimate"] ** 2).where(cells["direct"].notna()).fillna(reported)
    )
    peers, n = columns(cells, ["industry", "level"]), cells["n"].where(cells["n"] > 0)
    better_sampled = n >= n.groupby(peers).transform("quantile", 0.75)
    by_sample = (cv2 * n).where(better_sampled).groupby(peers).transform("median") / n
    return np.fmax(neighbour_medians(cells, cv2)[0].where(in_time), by_sample).fillna(reported).fillna(1.0)


def _ratios(
    value: pd.Series,
    usual: pd.Series,
    excess: pd.Series,
    threshold: float,
    what: str,
    yardstick: str | pd.Series,
    advice: str,
) -> pd.DataFrame:
    found = pd.DataFrame({"value": value, "usual": usual, "excess": excess, "yardstick": yardstick})
    found = found[found["excess"] >= 1]
    ratio = found["value"] / found["usual"].where(found["usual"] > 0)
    detail = [
        f"{what}, {row.value:,.0f}, is {times(factor)} {row.yardstick} ({row.usual:,.0f}). {advice}"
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
