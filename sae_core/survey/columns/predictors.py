"""Predictors of the rate: which columns, whether counts or rates, and what stands in for a blank."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.survey.columns.fields import Fields
from sae_core.survey.columns.figures import LARGEST
from sae_core.survey.columns.roles import find_column
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.types import Predictor
from sae_core.survey.vocabulary import key
from sae_core.survey.wording import did_you_mean, figure, quoted

DEFAULT = "synthetic_rate"
_FLAGS = ("count", "rate", "unlogged")
_MOST_BLANK = 0.1


@dataclass(frozen=True)
class Covariate:
    """A column to be used as a predictor. `kind` is "count", "rate", or None to tell from its values."""

    column: str
    kind: str | None = None
    logged: bool = True

    @property
    def predictor(self) -> Predictor:
        return Predictor(DEFAULT if key(self.column) == key(DEFAULT) else self.column, self.logged)

    def __str__(self) -> str:
        return ":".join(filter(None, [self.column, self.kind, "" if self.logged else "unlogged"]))


def parse_covariate(text: str, table: RawTable, findings: Findings) -> Covariate | None:
    """NAME, optionally followed by :count or :rate, and by :unlogged."""
    name, flags = text, set[str]()
    while name not in table.cells and (parts := name.rpartition(":"))[0] and parts[2].lower() in _FLAGS:
        name, flags = parts[0], flags | {parts[2].lower()}
    if (column := find_column(name, table)) is None:
        findings.refuse(
            f"there is no column {quoted(name)} for a predictor. {did_you_mean(name, table.cells.columns)}"
        )
        return None
    if {"count", "rate"} <= flags:
        findings.refuse(f"the predictor {quoted(text)} cannot be both a count and a rate.")
    return Covariate(column, min(flags - {"unlogged"}, default=None), "unlogged" not in flags)


def read_predictor(covariate: Covariate, table: pd.DataFrame, fields: Fields) -> pd.Series:
    """The predictor as a rate, NaN where blank. Aggregates need none."""
    field, findings = covariate.predictor.column, fields.findings
    is_domain = table["level"] == "domain"
    values = fields.numbers(field, percent=True).reindex(table.index)
    fields.require(field, values.abs() > LARGEST, f"below {LARGEST:g}")
    if covariate.logged:
        unlogged = quoted(f"{covariate.column}:unlogged")
        rule = f"above zero to be logged. It can enter unlogged (--covariate {unlogged})"
        fields.require(field, is_domain & (values <= 0), rule)
    if fields.columns[field] == fields.columns["estimate"]:
        findings.refuse(f"column {quoted(covariate.column)} is the estimate, and cannot predict itself.")

    blank = is_domain & fields.number_text(field).missing.reindex(table.index) & table["offset"].notna()
    if blank.sum() > _MOST_BLANK * is_domain.sum():
        findings.refuse(
            f"the predictor {fields.title(field)} is blank for {blank.sum():,} of {is_domain.sum():,} domain "
            f"rows, starting at row {blank.idxmax()}, but at most a tenth may be. Fill it in, choose another "
            "(--covariate NAME) or use none (--covariate '')."
        )
    if covariate.kind == "count":
        findings.note(f"The predictor {fields.title(field)} is a count, and was divided by the offset.")
    elif covariate.kind is None and _grows_with_offset(values[is_domain], table["offset"][is_domain]):
        findings.warn(
            f"the predictor {fields.title(field)} grows in step with the offset, so it was taken for a count "
            f"and divided by it. To settle this, declare it a count or a rate (--covariate "
            f"{quoted(f'{covariate.column}:count')} or {quoted(f'{covariate.column}:rate')})."
        )
    else:
        return values
    return values / table["offset"].where(table["offset"] > 0)


def fill_blanks(table: pd.DataFrame, predictor: Predictor, findings: Findings) -> pd.Series:
    """A blank takes the mean of its region, or else of all domains, in that industry and period."""
    values, is_domain = table[predictor.column], table["level"] == "domain"
    blank = is_domain & values.isna()
    if not blank.any():
        return values
    known, fit = values.where(is_domain), [table["industry"], table["step"]]
    regional = known.groupby([*fit, table["region"]]).transform("mean").where(table["region"] != "")
    means = regional.fillna(known.groupby(fit).transform("mean"))
    in_file = blank & (table["row"] > 0)
    findings.refuse_rows(
        in_file & means.isna(),
        lambda row: f"{predictor.name} is blank, and no domain has one in this period to stand in for it.",
    )
    findings.warn_rows(
        in_file,
        lambda row: (
            f"{predictor.name} is blank, and takes the mean of "
            f"{'its region' if pd.notna(regional[row]) else 'all domains'}, {figure(means[row])}."
        ),
    )
    return values.mask(blank, means)


def _grows_with_offset(values: pd.Series, offset: pd.Series) -> bool:
    """A count is roughly proportional to the offset; a rate is not, even if it is higher in large areas."""
    usable = (values > 0) & (offset > 0)
    if usable.sum() < 4 or (values < 0).any() or values.median() <= 1:
        return False
    x, y = np.log(offset[usable].to_numpy()), np.log(values[usable].to_numpy())
    (spread_x, joint), (_, spread_y) = np.cov(x, y)
    return bool(spread_x > 0.01 and joint > 0.6 * spread_x and joint**2 > 0.5 * spread_x * spread_y)
