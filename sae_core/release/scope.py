"""What `adjust`, `groups` and `rank` share: the part of a run asked for, and its suppressed cells."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from sae_core.errors import InputError
from sae_core.estimates import where
from sae_core.review import of_run
from sae_core.review.cells import cell_index
from sae_core.review.decisions import suppressed_cells
from sae_core.runs import Run
from sae_core.survey import select
from sae_core.survey.wording import did_you_mean, quoted

Names = str | Sequence[str] | None


def asked_for(
    run: Run, model: Names, industries: Names, periods: str | None
) -> list[tuple[str, str, list[str]]]:
    """Each model and industry that has estimates, with its periods. By default the best model, and all."""
    cells = run.estimates.dropna(subset="estimate")
    for column, names in (("model", model or of_run.default_model(run)), ("industry", industries)):
        known = list(cells[column].unique())
        for name in [names] if isinstance(names, str) else names or []:
            if name not in known:
                raise InputError(
                    f"{run.name} has no estimates for the {column} {quoted(name)}. "
                    + did_you_mean(name, known)
                )
        cells = where(cells, **{column: names})
    cells = where(cells, period=select(run.survey, periods=periods).periods if periods else None)
    if cells.empty:
        raise InputError(f"{run.name} has no estimates for those periods. `sae check` says why.")
    found = cells.groupby(["model", "industry"], sort=False)["period"].unique()
    return [(name, industry, list(labels)) for (name, industry), labels in found.items()]


def is_suppressed(run: Run, cells: pd.DataFrame) -> np.ndarray:
    """By a reviewer's standing decision."""
    return cell_index(cells).isin(cell_index(suppressed_cells(of_run.decisions_of(run))))


def masked(table: pd.DataFrame, hidden: np.ndarray, figures: Iterable[str]) -> pd.DataFrame:
    """The table with a column `suppressed`, and without those figures where it is true."""
    gone = {name: table[name].mask(hidden) for name in figures if name in table}
    return table.assign(**gone, suppressed=hidden)
