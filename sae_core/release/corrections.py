"""What a run's new edits did: its estimates beside those of the run that it follows."""

import numpy as np
import pandas as pd

from sae_core.areas import AreaTree
from sae_core.estimates import CELL, cell_index, where
from sae_core.posterior.changes import revisions
from sae_core.review.cells import place
from sae_core.review.of_run import comparable_model, default_model
from sae_core.runs.run import Run
from sae_core.survey.edit import FOLLOW

EDITED, ABOVE, OTHER = PARTS = ("Edited", "Total above", "Other")
_MOST_SAID = 8


def before_and_after(run: Run, model: str) -> pd.DataFrame | None:
    """The revisions, with each cell's `part` in them; None where there is no run to compare with.

    First come the cells with a new edit, then the totals above them, and then the others. Any of
    these last that is the same as it was has not `moved`.
    """
    before = run.before
    if before is None or before.estimates.empty or where(run.estimates, model=model).empty:
        return None
    cells = where(run.estimates, model=model)
    known = {edit.id for edit in before.survey.edits}
    new = {edit.cell for edit in run.survey.edits if edit.id not in known and edit.action != FOLLOW}
    edited = np.array([cell in new for cell in cell_index(cells)])
    above = AreaTree.of(cells).sums(edited) > 0
    if run.total_industry:
        areas = cell_index(cells).droplevel("industry")
        above |= areas.isin(areas[above]) & (cells["industry"] == run.total_industry).to_numpy()
    part = np.select([edited, above], [EDITED, ABOVE], OTHER)
    table = revisions(cells, where(before.estimates, model=comparable_model(before, model)))
    table = table.merge(cells[[*CELL, "se"]].assign(part=part), on=CELL)
    table["moved"] = (table["part"] != OTHER) | (table["revision"] != 0)
    return table.sort_values(
        "part", key=lambda parts: parts.map(PARTS.index), kind="stable", ignore_index=True
    )


def in_words(run: Run) -> list[str]:
    """A line for each edited cell and each total above one, under the run's best model."""
    if run.items:
        return [line for item in run.items for line in in_words(run.of_item(item))]
    model, scale = default_model(run), run.survey.measure.scale
    if (table := before_and_after(run, model)) is None:
        return []
    rows = table[(table["part"] != OTHER) & ~cell_index(table).isin(run.ledger.suppressed)].to_dict("records")
    lines = [
        f"{place(model, run.item, row['domain'], row['period'], row['industry'])}: "
        f"{scale.text(row['earlier'])} before, {scale.text(row['estimate'])} after."
        for row in rows[:_MOST_SAID]
    ]
    return [*lines, f"The workbook has {len(rows) - _MOST_SAID:,} more."] if len(rows) > _MOST_SAID else lines
