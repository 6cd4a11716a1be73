"""A run's table of estimates: its slices, its figures on another scale, and their CVs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, AreaTree
from sae_core.measures import INTERVAL_Z, Measure, Scale
from sae_core.periods import Period

CELL = ["industry", "period", "level", "domain"]
"""The columns that name a cell, whichever model estimated it."""
SERIES = ["industry", "level", "domain"]

_VALUES = (
    "estimate", "lower", "upper", "direct", "direct_lower", "direct_upper",
    "regression", "synthetic", "truth",
)  # fmt: skip
_ERRORS = {"se": "estimate", "direct_se": "direct"}


def where(table: pd.DataFrame, **wanted: str | Sequence[str] | None) -> pd.DataFrame:
    """The rows with these values, or with any of a list of them. None asks nothing of its column."""
    keep = np.ones(len(table), bool)
    for column, value in wanted.items():
        if value is not None:
            found = table[column].array == value if isinstance(value, str) else table[column].isin(value)
            keep &= np.asarray(found, bool)
    return (table if keep.all() else table.take(np.flatnonzero(keep))).reset_index(drop=True)


def cell_index(table: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(table[CELL].astype("str"))


def with_steps(table: pd.DataFrame) -> pd.DataFrame:
    """With each period as an integer, `step`. Labels do not sort as text: Wave 10 follows Wave 9."""
    codes, labels = pd.factorize(table["period"])
    steps = np.array([Period.of(label).step if label else 0 for label in labels], int)
    return table.assign(step=steps[codes])


def by_period(table: pd.DataFrame) -> pd.DataFrame:
    """The rows, oldest first."""
    return table.iloc[np.argsort(with_steps(table[["period"]])["step"].to_numpy(), kind="stable")]


def periods_in(table: pd.DataFrame) -> list[str]:
    """The periods of a table, oldest first."""
    return list(by_period(table[["period"]].drop_duplicates())["period"])


def members(cells: pd.DataFrame, level: str, name: str) -> pd.DataFrame:
    """The cells directly beneath a total."""
    totals = np.flatnonzero((cells["level"] == level) & (cells["domain"] == name))
    return cells[np.isin(AreaTree.of(cells).parent, totals)].reset_index(drop=True)


def parent(cells: pd.DataFrame, level: str, name: str) -> tuple[str, str] | None:
    """The level and name of the smallest total that holds a domain, if any. A total stands for itself."""
    if level != DOMAIN:
        return level, name
    own = np.flatnonzero((cells["level"] == level) & (cells["domain"] == name))
    row = AreaTree.of(cells).parent[own].max(initial=-1)
    return (cells["level"].iloc[row], cells["domain"].iloc[row]) if row >= 0 else None


def on_scale(cells: pd.DataFrame, scale: Scale) -> pd.DataFrame:
    """Cells with their figures on a scale, and limits for the direct estimate that stop at its bounds."""
    margin, offset = INTERVAL_Z * cells["direct_se"], cells["offset"]
    least, most = scale.measure.bounds(offset)
    cells = cells.assign(
        direct_lower=(cells["direct"] - margin).clip(least, most),
        direct_upper=(cells["direct"] + margin).clip(least, most),
        measure=scale.definition,
    )
    if not scale.is_rate:
        return cells
    rates = {name: scale.convert(cells[name], offset) for name in _VALUES if name in cells}
    errors = {name: scale.convert_error(cells[name], cells[of], offset) for name, of in _ERRORS.items()}
    return cells.drop(columns="sampling_variance", errors="ignore").assign(**rates, **errors)


def with_cvs(cells: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """Cells with their coefficients of variation. A mean has none, nor has a zero estimate or variance."""

    def base(column: str) -> pd.Series:
        return cells[column].where((cells[column] > 0) & (not measure.may_be_negative))

    reported = cells["direct_se"].mask(cells["status"] == "no_variance")
    return cells.assign(cv=cells["se"] / base("estimate"), direct_cv=reported / base("direct"))
