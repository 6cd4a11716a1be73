"""Several data items from one set of records: an outcome for each, or a column that names them."""

import dataclasses
from collections.abc import Iterator, Sequence

import pandas as pd

from sae_core.measures import Measure
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.notation.headers import item_within
from sae_core.survey.records.choices import Choices
from sae_core.survey.records.roles import record_roles
from sae_core.survey.types import find_names
from sae_core.survey.values.fields import Fields
from sae_core.survey.vocabulary import comparable, mapped


def each_item(
    units: RawTable,
    frame: RawTable | None,
    choices: Choices,
    wanted: str | Sequence[str] | None,
    findings: Findings,
) -> Iterator[tuple[str, RawTable, RawTable | None, Choices]]:
    """Each item with its records, frame and choices. Records without items have one, with no name."""
    roles, frame_roles = record_roles(units, frame, choices.units, choices.frame.columns)
    fields, outcomes = Fields(units, roles, choices.units, findings), roles.columns.get("count", ())
    if "item" in fields and outcomes[1:]:
        raise findings.error("items are named by a column or by several outcomes, but not by both.")
    of_record = fields.labels("item")
    fields.require("item", (of_record == "") & ("item" in fields), "given")
    items = list(outcomes) if outcomes[1:] else [name for name in of_record.unique() if name]
    chosen = items if wanted is None else find_names(wanted, items, "item", units.name)
    if not chosen:
        yield "", units, frame, choices
    for item in chosen:
        findings.item, own = item, frame
        if frame is not None:
            rows = [
                mapped(frame.text(name), comparable) == comparable(item)
                for name in frame_roles.columns.get("item", ())
            ]
            own = _own_columns(frame.rows(rows[0]) if rows else frame, item, items)
            own = dataclasses.replace(
                own, cells=own.cells.drop(columns=list(frame_roles.columns.get("item", ())))
            )
        options = choices.units.changed(columns={"item": ()} | ({"count": [item]} if outcomes[1:] else {}))
        in_frame = choices.frame.changed(columns={"item": ()})
        yield (
            item,
            units if outcomes[1:] else units.rows(of_record == item),
            own,
            Choices(options, in_frame, choices.estimator),
        )


def _own_columns(frame: RawTable, item: str, items: Sequence[str]) -> RawTable:
    """The frame's hires_claims is the column claims of the item hires, and of no other."""
    parts = {name: item_within(name, items) for name in frame.cells}
    names = {rest or name: name for name, (owner, rest) in parts.items() if owner in ("", item)}
    return frame.taken(names, pd.RangeIndex(len(frame.cells)).to_numpy(), frame.cells.index)


def on_shared_offsets(tables: dict[str, pd.DataFrame], measure: Measure, findings: Findings) -> pd.DataFrame:
    """With no frame, an item that fewer answered has a smaller sum of weights, which is made up."""
    table = pd.concat(tables, names=["item"]).reset_index("item").reset_index(drop=True)
    if "offset" not in table:
        return table
    cell = [name for name in ("industry", "period", "level", "domain") if name in table]
    offset = table.groupby(cell)["offset"].transform("max")
    if measure.adds_up and ((ratio := offset / table["offset"]) > 1 + 1e-9).any():
        findings.note(
            "Items share an offset, so those with fewer answers were raised to that of the fullest."
        )
        table = table.assign(estimate=table["estimate"] * ratio, variance=table["variance"] * ratio**2)
    return table.assign(offset=offset)
