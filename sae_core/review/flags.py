"""Every flag on a cell, worst first."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN
from sae_core.estimates import CELL, SERIES, cell_index, with_cvs
from sae_core.measures import Measure
from sae_core.review import surprises
from sae_core.review.cells import CROSS_SECTION, NEIGHBOURS, PLAIN_COUNT, columns, weights
from sae_core.review.surprises import above
from sae_core.review.suspects import suspect_estimates, suspect_offsets, suspect_totals
from sae_core.review.thresholds import Thresholds


class Kind(NamedTuple):
    label: str
    tier: int
    """0: the input looks wrong. 1: the estimate is surprising. 2: it is weak. 3: for information."""
    quotes: tuple[str, ...] = ()
    """Whose figures its finding may give besides the cell's own: its neighbours in "time", its "period"'s."""


KINDS = {
    "changed_input": Kind("Input changed", 0),
    "suspect_offset": Kind("Suspect offset", 0),
    "suspect_estimate": Kind("Suspect estimate", 0, ("time",)),
    "suspect_total": Kind("Suspect total", 0, ("period",)),
    "outside": Kind("Outside the sample", 1, ("period",)),
    "extrapolated": Kind("Extrapolated", 1),
    "collapsed": Kind("Collapsed", 1, ("time",)),
    "tiny_variance": Kind("Tiny variance", 1),
    "overruled": Kind("Overruled", 1),
    "far": Kind("Far from direct", 1),
    "jump": Kind("Unusual jump", 1, ("time",)),
    "unreliable": Kind("Unreliable", 2),
    "caution": Kind("Use with caution", 2),
    "imputed": Kind("Imputed", 2),
    "direct_suffices": Kind("Direct would do", 3),
}
INPUT_FLAGS = [name for name, kind in KINDS.items() if kind.tier == 0]
"""These are about the table, whichever model is fitted to it."""

_OF_A_FIT = ("outside", "collapsed", "tiny_variance", "overruled", "direct_suffices")
"""The total over industries is not fitted, so these are raised on its parts alone."""
_WORST = 5
"""Trusting tiny variances is one fault of a model, so only an industry's worst few need a look."""
_SHOWN = ["model", *CELL, "n", "direct", "estimate", "se"]


def flag_cells(cells: pd.DataFrame, thresholds: Thresholds, measure: Measure = PLAIN_COUNT) -> pd.DataFrame:
    """A row per flag on one model's cells, with its `rank`, `figure`, `threshold` and a `detail` in words.

    Flags are ranked by tier. Suspect inputs then go by the strength of the evidence; the others by the figure
    over its threshold, times the square root of the cell's share of its industry's total. `needs_look` marks
    the first two tiers: the rest describe quality, and there are thousands of them in any thin survey.
    """
    cells = cells.sort_values("step", kind="stable").reset_index(drop=True)
    found = _suspects(cells, measure, thresholds)
    found |= _surprises(cells, measure, thresholds, found) | _qualities(cells, measure, thresholds)
    changed = cells.get("changed_input", pd.Series("", cells.index))
    found["changed_input"] = pd.DataFrame({"excess": np.inf, "detail": changed[changed != ""]})
    if "is_total" in cells:
        found |= {name: found[name][~cells["is_total"][found[name].index]] for name in _OF_A_FIT}
    flags = pd.concat([table.assign(flag=name) for name, table in found.items()]).join(cells[_SHOWN])

    size = weights(cells) if measure.may_be_negative else measure.amount(cells["estimate"], weights(cells))
    size = np.fmax(size, measure.amount(cells["regression"], weights(cells))).where(
        cells.index.isin(found["collapsed"].index), size
    )
    total = size.where(cells["level"] == DOMAIN).groupby(columns(cells, CROSS_SECTION)).transform("sum")
    share = (size / total).reindex(flags.index)
    tier = flags["flag"].map({name: kind.tier for name, kind in KINDS.items()})
    flags = flags.assign(tier=tier, priority=flags["excess"] * np.where(tier == 0, 1.0, np.sqrt(share)))
    flags = flags.sort_values(["tier", "priority"], ascending=[True, False], kind="stable", ignore_index=True)
    repeated = (flags["flag"] == "tiny_variance") & (flags.groupby(["flag", "industry"]).cumcount() >= _WORST)
    flags = flags.assign(needs_look=(flags["tier"] <= 1) & ~repeated)
    flags = flags.sort_values("needs_look", ascending=False, kind="stable", ignore_index=True)
    flags = flags.assign(rank=flags.index + 1)
    return flags[["rank", "flag", *_SHOWN, "figure", "threshold", "detail", "needs_look"]]


def may_quote(flags: pd.DataFrame, cells: pd.DataFrame, hidden: np.ndarray) -> np.ndarray:
    """Whether each flag's finding may give away a figure of another cell that is `hidden`."""
    cells = cells.assign(hidden=hidden).sort_values("step", kind="stable")
    near = {"period": cells.groupby(CROSS_SECTION)["hidden"].transform("any"), "time": cells["hidden"].copy()}
    for figure in ("direct", "estimate"):  # Neighbours are the nearest periods that have the figure.
        series = cells.dropna(subset=figure).groupby(SERIES)["hidden"]
        for shift in range(-NEIGHBOURS, NEIGHBOURS + 1):
            near["time"] |= series.shift(shift, fill_value=False).reindex(cells.index, fill_value=False)
    quoting = np.zeros(len(flags), bool)
    for scope, is_near in near.items():
        kinds = [name for name, kind in KINDS.items() if scope in kind.quotes]
        quoting |= flags["flag"].isin(kinds).to_numpy() & cell_index(flags).isin(cell_index(cells[is_near]))
    return quoting


def error_ratios(cells: pd.DataFrame, measure: Measure) -> pd.Series:
    """The CVs by which cells are flagged and marked. An uncertain estimate of zero is above every limit."""
    uncertain_zero = (cells["estimate"] == 0) & (cells["se"] > 0) & (not measure.may_be_negative)
    return with_cvs(cells, measure)["cv"].mask(uncertain_zero, np.inf)


def _suspects(cells: pd.DataFrame, measure: Measure, thresholds: Thresholds) -> dict[str, pd.DataFrame]:
    offsets = suspect_offsets(cells, thresholds.offset_factor)
    estimates = suspect_estimates(cells, measure, thresholds.suspect_factor, thresholds.suspect_distance)
    estimates = estimates.drop(offsets.index, errors="ignore")
    totals = suspect_totals(cells, measure, thresholds.suspect_distance, estimates.index)
    return {
        "suspect_offset": offsets,
        "suspect_estimate": estimates.drop(totals.index, errors="ignore"),
        "suspect_total": totals,
    }


def _surprises(
    cells: pd.DataFrame, measure: Measure, thresholds: Thresholds, suspects: dict[str, pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """A cell is listed for the first thing that explains it. An extrapolation is always named."""
    explained = pd.Series(cells.index.isin(pd.concat(suspects.values()).index))
    found = {}
    for name, table in {
        "outside": surprises.outside_sample(cells, measure, thresholds.outside_factor),
        "collapsed": surprises.collapsed(cells, measure, thresholds.collapse_factor),
        "tiny_variance": surprises.tiny_variances(cells, measure, thresholds.tiny_error_factor),
    }.items():
        found[name] = table[~explained[table.index]]
        explained[table.index] = True
    for name, table in {
        "far": surprises.far_from_direct(cells, measure, thresholds.far),
        "jump": surprises.jumps(cells, measure, thresholds.jump, explained),
    }.items():
        found[name] = table[~explained[table.index]]
    overruled = surprises.overruled(cells, measure, thresholds.overruled)
    found["overruled"] = overruled[~explained[overruled.index] & ~overruled.index.isin(found["far"].index)]
    return found | {"extrapolated": surprises.extrapolated(cells)}


def _qualities(cells: pd.DataFrame, measure: Measure, thresholds: Thresholds) -> dict[str, pd.DataFrame]:
    cv = error_ratios(cells, measure)
    unreliable = above(cv, thresholds.suppress_cv)
    caution = above(cv.where(cv <= thresholds.suppress_cv), thresholds.caution_cv)
    for table, advice in ((unreliable, "Consider suppressing it."), (caution, "Publish it with a warning.")):
        table["detail"] = [
            f"The CV is {figure:,.1%}. {advice}"
            if np.isfinite(figure)
            else f"The estimate is zero, with a standard error of {measure.scale.error_text(se)}. {advice}"
            for figure, se in zip(table["figure"], cells["se"][table.index], strict=True)
        ]
    unreliable["figure"] = unreliable["figure"].replace(np.inf, np.nan)
    caution["excess"] = caution["figure"] / thresholds.suppress_cv
    imputed = pd.DataFrame(
        {
            "excess": cv / thresholds.suppress_cv,
            "detail": "Nobody was sampled, so the estimate comes from the model alone.",
        }
    )
    enough = above(
        cells["n"].where((cells["status"] == "sampled") & (cells["level"] == DOMAIN)), thresholds.respondents
    )
    enough["detail"] = [
        f"With {n:,.0f} respondents, the direct estimate may be precise enough." for n in enough["figure"]
    ]
    return {
        "unreliable": unreliable,
        "caution": caution,
        "imputed": imputed[cells["status"] == "imputed"],
        "direct_suffices": enough,
    }
