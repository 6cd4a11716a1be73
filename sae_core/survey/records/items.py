"""Several data items from one set of records: an outcome for each, or a column that names them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.errors import InputError
from sae_core.measures import Measure
from sae_core.survey.files.raw import RawTable, find_column
from sae_core.survey.findings import Findings
from sae_core.survey.notation.headers import item_within
from sae_core.survey.records.choices import Choices
from sae_core.survey.records.roles import record_roles
from sae_core.survey.types import find_names
from sae_core.survey.values.fields import Fields
from sae_core.survey.vocabulary import comparable, mapped
from sae_core.survey.wording import quoted


def each_item(
    units: RawTable, frame: RawTable | None, choices: Choices, wanted: Sequence | None, findings: Findings
) -> Iterator[tuple[str, RawTable, RawTable | None, Choices]]:
    """Each item with its records, frame and choices. Records without items have one, with no name."""
    roles = record_roles(units, frame, choices.units, choices.frame.columns)[0]
    fields, outcomes = Fields(units, roles, choices.units, findings), roles.columns.get("count", ())
    if "item" in fields and outcomes[1:]:
        raise findings.error("items are named by a column or by several outcomes, but not by both.")
    of_record = fields.labels("item")
    fields.require("item", (of_record == "") & ("item" in fields), "given")
    items = list(outcomes) if outcomes[1:] else [name for name in of_record.unique() if name]
    if not (chosen := find_names(wanted, items, "item", units.name) if wanted else items):
        yield "", units, frame, choices
    for item in chosen:
        findings.item = item
        own = frame and _frame_of(item, items, frame, (*roles.columns.get("item", ()), "item"))
        if outcomes[1:]:
            yield item, units, own, replace(choices, units=choices.units.changed(columns={"count": item}))
        else:
            yield item, units.rows(of_record == item), own, choices


def _frame_of(item: str, items: Sequence[str], frame: RawTable, headers: Sequence[str]) -> RawTable:
    """Its rows, if the frame has an item column, and its columns: hires_claims is the claims of hires."""
    for column in {column for name in headers if (column := find_column(name, frame))}:
        frame = frame.rows(mapped(frame.text(column), comparable) == comparable(item)).without([column])
    if frame.cells.empty:
        raise InputError(f"{frame.name}: it has no rows for the item {quoted(item)}.")
    parts = {name: item_within(name, items) for name in frame.cells}
    names = {rest or name: name for name, (owner, rest) in parts.items() if owner in ("", item)}
    return frame.taken(names, np.arange(len(frame.cells)), frame.cells.index)


def on_shared_offsets(tables: dict[str, pd.DataFrame], measure: Measure, findings: Findings) -> pd.DataFrame:
    """With no frame, an item that fewer answered has a smaller sum of weights, which is made up."""
    table = pd.concat(tables, names=["item"]).reset_index("item").reset_index(drop=True)
    if "offset" not in table:
        return table
    cell = [name for name in ("industry", "period", "level", "domain") if name in table]
    offset = table.groupby(cell)["offset"].transform("max")
    if measure.adds_up and ((ratio := offset / table["offset"]) > 1 + 1e-9).any():
        findings.note("Items share an offset, so those with fewer answers were raised to the fullest.")
        table = table.assign(estimate=table["estimate"] * ratio, variance=table["variance"] * ratio**2)
    return table.assign(offset=offset)
