"""A run's table of estimates: its slices, its figures on another scale, and their CVs."""

from collections.abc import Sequence

import pandas as pd

from sae_core.measures import INTERVAL_Z, Measure, Scale

CELL = ["industry", "period", "level", "domain"]
"""The columns that name a cell, whichever model estimated it."""

_VALUES = (
    "estimate", "lower", "upper", "direct", "direct_lower", "direct_upper",
    "regression", "synthetic", "truth",
)  # fmt: skip
_ERRORS = {"se": "estimate", "direct_se": "direct"}


def where(table: pd.DataFrame, **wanted: str | Sequence[str] | None) -> pd.DataFrame:
    """The rows with these values, or with any of a list of them. None asks nothing of its column."""
    keep = pd.Series(True, index=table.index)
    for column, value in wanted.items():
        if value is not None:
            keep &= table[column] == value if isinstance(value, str) else table[column].isin(value)
    return table[keep].reset_index(drop=True)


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
