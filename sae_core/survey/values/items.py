"""A table of several data items, taken apart so that each is read as a table of its own would be."""

from collections.abc import Iterator, Sequence

import pandas as pd

from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import LAYER
from sae_core.survey.reshaping.keys import KEYS, groups
from sae_core.survey.roles.choosing import Covariate
from sae_core.survey.values.fields import Fields
from sae_core.survey.values.figures import NUMERIC_ROLES
from sae_core.survey.vocabulary import key
from sae_core.survey.wording import figure, quoted


def split_items(fields: Fields, covariates: Sequence[Covariate]) -> Iterator[tuple[str, Fields, list]]:
    """Each item, with its rows and the predictors that are not blank for it."""
    findings, options, item = fields.findings, fields.options, fields.labels("item")
    fields.require("item", item == "", "given, as it is in other rows")
    fields.expect_numbers(NUMERIC_ROLES)
    table = _with_offsets_in_every_item(fields, item) if "offset" in fields else fields.table
    findings.stop_if_refused()
    for name in item.unique():
        findings.item, rows = name, table.rows(item == name)
        blank = [one for one in covariates if rows.numbers(one.column, options.missing).missing.all()]
        for covariate in blank:
            findings.note(f"{quoted(name)} has no values of the predictor {quoted(covariate.column)}.")
        gone = {key(one.column) for one in blank}
        errors = [one for one in options.covariate_se if key(one.partition("=")[0]) not in gone]
        # The whole table shows its decimal mark better than any part does.
        own = Fields(rows, fields.roles, options.changed(decimal=fields.mark, covariate_se=errors), findings)
        yield name, own, [one for one in covariates if one not in blank]


def _with_offsets_in_every_item(fields: Fields, item: pd.Series) -> RawTable:
    table, (column,) = fields.table, fields.columns["offset"]
    keys = [name for role in KEYS if role != "item" for name in fields.columns.get(role, ())]
    cell, text = groups(table, [*keys, *fields.levels]), fields.number_text("offset")
    source = table.cells.index.to_series().mask(text.missing).groupby(cell).transform("first")
    source = source.fillna(table.cells.index.to_series()).astype(int)
    offset = text.values(fields.mark)
    shared = offset[source].set_axis(offset.index)
    fields.findings.refuse_rows(
        ((offset - shared).abs() > 1e-9 * shared) & (item != item[source].array),
        lambda row: (
            f"{fields.title('offset')} is {figure(offset[row])} for {quoted(item[row])}, but "
            f"{figure(shared[row])} for {quoted(item[source[row]])} in row {source[row] % LAYER}. The items "
            "of a cell share one offset."
        ),
    )
    positions = table.cells.index.get_indexer(source.where(text.missing, source.index.to_series()))
    return table.without([column]).beside(table.taken({column: column}, positions, table.cells.index))


def with_shared_offsets(table: pd.DataFrame) -> pd.DataFrame:
    """A cell that one item lacked takes the offset that another gives it."""
    cell = [table[name] for name in ("industry", "step", "level", "domain")]
    given = table["offset"].where(table["row"] > 0).groupby(cell).transform("first")
    return table.assign(offset=given.fillna(table["offset"].groupby(cell).transform("first")))
