"""Every flag on a cell, worst first."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, NATION
from sae_core.estimates import CELL
from sae_core.review.cells import (
    CROSS_SECTION,
    SERIES,
    columns,
    distance_from_direct,
    log,
    robust_spread,
    times,
)
from sae_core.review.suspects import LONG_SERIES, suspect_estimates, suspect_offsets, suspect_totals
from sae_core.review.thresholds import Thresholds


class Kind(NamedTuple):
    label: str
    tier: int
    """0: the input looks wrong. 1: the estimate is surprising. 2: it is weak. 3: for information."""


KINDS = {
    "suspect_offset": Kind("Suspect offset", 0),
    "suspect_estimate": Kind("Suspect estimate", 0),
    "suspect_total": Kind("Suspect total", 0),
    "far": Kind("Far from direct", 1),
    "jump": Kind("Unusual jump", 1),
    "unreliable": Kind("Unreliable", 2),
    "caution": Kind("Use with caution", 2),
    "imputed": Kind("Imputed", 2),
    "direct_suffices": Kind("Direct would do", 3),
}
INPUT_FLAGS = [name for name, kind in KINDS.items() if kind.tier == 0]
"""These are about the table, whichever model is fitted to it."""

_SHOWN = ["model", *CELL, "n", "direct", "estimate", "se"]


def flag_cells(cells: pd.DataFrame, thresholds: Thresholds) -> pd.DataFrame:
    """A row per flag on one model's cells, with its `rank`, `figure`, `threshold` and a `detail` in words.

    Flags are ranked by tier. Suspect inputs then go by the strength of the evidence; the others by the figure
    over its threshold, times the square root of the cell's share of its industry's total. `needs_look` marks
    the first two tiers: the rest describe quality, and there are thousands of them in any thin survey.
    """
    cells = cells.sort_values("step", kind="stable").reset_index(drop=True)
    found = _suspects(cells, thresholds)
    suspect = cells.index.isin(np.concatenate([table.index for table in found.values()]))
    found |= _surprises(cells, thresholds, suspect) | _qualities(cells, thresholds)
    flags = pd.concat([table.assign(flag=name) for name, table in found.items()]).join(cells[_SHOWN])

    total = cells["estimate"].where(cells["level"] == DOMAIN).groupby(columns(cells, CROSS_SECTION))
    share = (cells["estimate"] / total.transform("sum")).reindex(flags.index)
    tier = flags["flag"].map({name: kind.tier for name, kind in KINDS.items()})
    flags = flags.assign(tier=tier, priority=flags["excess"] * np.where(tier == 0, 1.0, np.sqrt(share)))
    flags = flags.sort_values(["tier", "priority"], ascending=[True, False], kind="stable", ignore_index=True)
    flags = flags.assign(rank=flags.index + 1, needs_look=flags["tier"] <= 1)
    return flags[["rank", "flag", *_SHOWN, "figure", "threshold", "detail", "needs_look"]]


def jump_sizes(cells: pd.DataFrame) -> pd.DataFrame:
    """Each estimate's log `change` from the period before, and its standard `deviations` from usual.

    The usual change is the median over domains, which takes out the season and whatever moves them all. For
    the nation it is the median for that month or quarter, given three years. The standard deviation is the
    larger of the two estimates' combined CV and the robust spread of the series, or of the period where
    series are short.
    """
    series, section = columns(cells, SERIES), columns(cells, CROSS_SECTION)
    level, cv2 = log(cells["estimate"]), (cells["se"] / cells["estimate"]) ** 2
    change = level.groupby(series).diff().where(cells["step"].groupby(series).diff() == 1)
    common = change.where(cells["level"] == DOMAIN).groupby(section).transform("median")
    by_season = change.groupby([*series, cells["period"].str[4:]])
    seasonal = by_season.transform("median").where(by_season.transform("count") >= 3)
    surprise = change - common.where(cells["level"] != NATION, seasonal)
    spread = robust_spread(surprise, series, LONG_SERIES).fillna(robust_spread(surprise, section, 5))
    scale = np.fmax(spread, np.sqrt(cv2 + cv2.groupby(series).shift()))
    return pd.DataFrame({"change": change, "deviations": surprise / scale.where(scale > 0)})


def _suspects(cells: pd.DataFrame, thresholds: Thresholds) -> dict[str, pd.DataFrame]:
    offsets = suspect_offsets(cells, thresholds.offset_factor)
    estimates = suspect_estimates(cells, thresholds.suspect_factor, thresholds.suspect_distance)
    estimates = estimates.drop(offsets.index, errors="ignore")
    totals = suspect_totals(cells, thresholds.suspect_distance, estimates.index)
    return {
        "suspect_offset": offsets,
        "suspect_estimate": estimates.drop(totals.index, errors="ignore"),
        "suspect_total": totals,
    }


def _surprises(cells: pd.DataFrame, thresholds: Thresholds, suspect: np.ndarray) -> dict[str, pd.DataFrame]:
    """A cell whose input is suspect is listed for that alone, and the way back from a spike is not listed."""
    distance = distance_from_direct(cells).mask(suspect)
    far = _above(distance.abs(), thresholds.far)
    far["detail"] = [
        f"The direct estimate is {abs(z):.1f} standard errors {'above' if z > 0 else 'below'} the model's. "
        "Look for an unusual respondent, or a local event that the model has smoothed away."
        for z in distance[far.index]
    ]
    sizes = jump_sizes(cells)
    series, deviations = columns(cells, SERIES), sizes["deviations"]
    before = deviations.groupby(series).shift()
    after_suspect = pd.Series(suspect).groupby(series).shift(fill_value=False)
    way_back = (before.abs() > np.fmax(thresholds.jump, 0.75 * deviations.abs())) & (before * deviations < 0)
    way_back &= ~way_back.groupby(series).shift(fill_value=False)
    jump = _above(deviations.abs().mask(suspect | after_suspect | way_back), thresholds.jump)
    jump["detail"] = [
        f"The estimate is {times(np.exp(change))} the period before's, {abs(z):.1f} standard deviations "
        "from the usual change. Look for a cause before publishing it."
        for change, z in sizes.loc[jump.index].itertuples(index=False)
    ]
    return {"far": far, "jump": jump}


def _qualities(cells: pd.DataFrame, thresholds: Thresholds) -> dict[str, pd.DataFrame]:
    cv = cells["se"] / cells["estimate"]
    unreliable = _above(cv, thresholds.suppress_cv)
    caution = _above(cv.where(cv <= thresholds.suppress_cv), thresholds.caution_cv)
    for table, advice in ((unreliable, "Consider suppressing it."), (caution, "Publish it with a warning.")):
        table["detail"] = [f"The CV is {figure:.1%}. {advice}" for figure in table["figure"]]
    caution["excess"] = caution["figure"] / thresholds.suppress_cv
    imputed = pd.DataFrame(
        {"excess": cv / thresholds.suppress_cv, "detail": "Nobody was sampled: the estimate is the model's."}
    )
    enough = _above(
        cells["n"].where((cells["status"] == "sampled") & (cells["level"] == DOMAIN)),
        thresholds.respondents,
    )
    enough["detail"] = [f"With {n:,.0f} respondents, the direct estimate would do." for n in enough["figure"]]
    return {
        "unreliable": unreliable,
        "caution": caution,
        "imputed": imputed[cells["status"] == "imputed"],
        "direct_suffices": enough,
    }


def _above(figure: pd.Series, threshold: float) -> pd.DataFrame:
    figure = figure[figure > threshold]
    return pd.DataFrame({"figure": figure, "threshold": threshold, "excess": figure / threshold})
