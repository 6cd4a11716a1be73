"""Predictors of the rate: which columns, whether counts or rates, and what stands in for a blank."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.areas import levels_of, smallest_areas
from sae_core.survey.findings import LAYER, Findings
from sae_core.survey.roles.choosing import Covariate, parse_covariate
from sae_core.survey.types import ERROR, Predictor
from sae_core.survey.values.fields import Fields, unify
from sae_core.survey.values.figures import LARGEST
from sae_core.survey.vocabulary import NO_LABEL, key, totals_by_name
from sae_core.survey.wording import counted, figure, flag, listed, quoted

_MOST_BLANK = 0.1
_MOST_CATEGORIES = 60
_COLLINEAR = 0.999


def add_predictors(covariates: Sequence[Covariate], fields: Fields) -> list[str]:
    """Tie each predictor, and any standard error of it, to its column. Gives the fields that are numbers."""
    numeric = {key(one.column): one.predictor.column for one in covariates if one.kind != "category"}
    for covariate in covariates:
        fields.add(covariate.predictor.column, covariate.column)
    for name, _, column in (pair.partition("=") for pair in fields.options.covariate_se):
        if key(name) not in numeric:
            fields.findings.warn(f"the error of {quoted(name)} is not used: that is not a numeric predictor.")
        elif column := fields.table.column(column, f"for the error of {quoted(name)}", fields.findings):
            fields.add(numeric[key(name)] + ERROR, column)
    return [field + end for field in numeric.values() for end in ("", ERROR)]


def read_predictors(
    covariates: Sequence[Covariate], table: pd.DataFrame, fields: Fields
) -> tuple[pd.DataFrame, list[Predictor]]:
    """The table with each predictor as a rate or an indicator, NaN where blank. Aggregates need none."""
    read: dict[Predictor, pd.Series] = {}
    errors = {}
    for covariate in covariates:
        if covariate.kind == "category":
            read |= _indicators(covariate, table, fields)
            continue
        values, divided = _numbers(covariate, table, fields)
        divisor = table["offset"].where(table["offset"] > 0) if divided else 1.0
        read[replace(covariate.predictor, per_offset=divided)] = values / divisor
        if (field := covariate.predictor.column + ERROR) in fields:
            errors[field] = fields.numbers(field, percent=True, controlled=True) / divisor
            fields.require(field, errors[field] < 0, "zero or more")
    columns = pd.DataFrame({one.column: values for one, values in read.items()} | errors, table.index)
    return pd.concat([table, columns], axis=1), list(read)


def _indicators(covariate: Covariate, table: pd.DataFrame, fields: Fields) -> dict[Predictor, pd.Series]:
    """One for each category but the commonest, against which the others are measured."""
    field, findings, is_domain = covariate.predictor.column, fields.findings, table["level"] == "domain"
    labels = unify(fields.text(field), "category", findings).reindex(table.index)
    blank = labels.str.lower().isin([*NO_LABEL, "na", *map(str.lower, fields.options.missing)])
    _check_blanks(field, blank, table, fields)
    counts = (
        labels[is_domain & ~blank].value_counts().sort_index().sort_values(ascending=False, kind="stable")
    )
    domains = table["domain"][is_domain].nunique()
    if not 1 < len(counts) <= min(_MOST_CATEGORIES, max(domains / 2, 3)):
        findings.refuse(
            f"the predictor {fields.title(field)} is not numbers, and has {counted(len(counts), 'value')} "
            f"for {counted(domains, 'domain')}. Categories must be at least two, at most "
            f"{_MOST_CATEGORIES}, and shared by several domains."
        )
        return {}
    usual, *others = counts.index
    findings.note(
        f"The predictor {fields.title(field)} is categorical: {listed(map(quoted, sorted(others)))} enter as "
        f"indicators, against {quoted(usual)}."
    )
    return {
        Predictor(f"{covariate.column}={name}", logged=False): (labels == name).astype(float).mask(blank)
        for name in sorted(others)
    }


def _needing(blank: pd.Series, table: pd.DataFrame) -> pd.Series:
    """The rows that need a predictor: domains, but for those of a total over industries that has none."""
    needing = table["level"] == "domain"
    for name in totals_by_name(table["industry"].unique()):
        own = needing & (table["industry"] == name)
        needing &= ~(own & blank[own].all())
    return needing


def _check_blanks(field: str, blank: pd.Series, table: pd.DataFrame, fields: Fields) -> None:
    is_domain = _needing(blank, table)
    blank = is_domain & blank & (table["offset"].notna() | ("offset" not in fields))
    if blank.sum() > _MOST_BLANK * is_domain.sum():
        fields.findings.refuse(
            f"the predictor {fields.title(field)} is blank for {blank.sum():,} of {is_domain.sum():,} domain "
            f"rows, starting at row {blank.idxmax() % LAYER}, but at most a tenth may be. Fill it in, choose "
            "another (--covariate NAME) or use none (--covariate '')."
        )


def _numbers(covariate: Covariate, table: pd.DataFrame, fields: Fields) -> tuple[pd.Series, bool]:
    """The predictor, and whether it is to be divided by the offset."""
    field, findings, name = covariate.predictor.column, fields.findings, covariate.column
    is_domain, title = table["level"] == "domain", f"the predictor {fields.title(field)}"
    if fields.columns[field] == fields.columns.get("offset"):
        return table["offset"], False
    values = fields.numbers(field, percent=True).reindex(table.index)
    fields.require(field, values.abs() > LARGEST, f"below {LARGEST:g}")
    if covariate.logged and (low := is_domain & (values <= 0)).any():
        others = [
            one
            for one in fields.options.covariates or ()
            if parse_covariate(one, fields.table, findings) != covariate
        ]
        findings.ask(
            f"How should the model use {quoted(name)}?",
            {"Without its logarithm": {"covariates": [*others, str(replace(covariate, logged=False))]}},
            cause=f"{fields.title(field)} is {values[low].iloc[0]:g}, but must be above zero to be logged.",
            row=low.idxmax(),
        )
    if values.nunique() > 2 and not fields.table.text(name).equals(fields.table.cells[name]):
        findings.warn(
            f"{title} has a label for each of its codes, and enters as numbers. If they are categories, say "
            f"so ({flag('covariate', f'{name}:category')})."
        )
    if fields.columns[field] == fields.columns["estimate"]:
        findings.refuse(f"column {quoted(name)} is the estimate, and cannot predict itself.")

    _check_blanks(field, fields.number_text(field).missing.reindex(table.index), table, fields)
    is_count = covariate.kind is None and _grows_with_offset(values[is_domain], table["offset"][is_domain])
    if covariate.kind == "count" and "offset" not in fields:
        findings.refuse(f"{title} is a count, but there is no offset to divide it by.")
    elif covariate.kind == "count":
        findings.note(f"The predictor {fields.title(field)} is a count, and was divided by the offset.")
    elif is_count:
        findings.warn(
            f"{title} grows in proportion to the offset, so it was taken for a count and divided by it. To "
            f"settle this, declare it a count or a rate ({flag('covariate', f'{name}:count')} or "
            f"{flag('covariate', f'{name}:rate')})."
        )
    return values, is_count or covariate.kind == "count"


def with_blanks_filled(
    table: pd.DataFrame, predictors: Sequence[Predictor], findings: Findings
) -> pd.DataFrame:
    # The indicators of one column are blank together, and are reported once.
    first = {one.source: one for one in reversed(predictors)}
    filled = {
        one.column: _filled(table, one, findings, report=first[one.source] is one) for one in predictors
    }
    table = pd.concat([table.drop(columns=list(filled)), pd.DataFrame(filled)], axis=1)[table.columns]
    return table.fillna({one.column + ERROR: 0.0 for one in predictors})


def _filled(table: pd.DataFrame, predictor: Predictor, findings: Findings, *, report: bool) -> pd.Series:
    """A blank takes the mean of its region, or else of all domains, in that industry and period."""
    values, is_domain = table[predictor.column], table["level"] == "domain"
    blank = _needing(values.isna(), table) & values.isna()
    if not blank.any():
        return values
    known, fit = values.where(is_domain), [table["industry"], table["step"]]
    region, level = smallest_areas(table), levels_of(table)[1]
    regional = known.groupby([*fit, region]).transform("mean").where(region != "")
    means = regional.fillna(known.groupby(fit).transform("mean"))
    in_file = blank & (table["row"] > 0)
    findings.refuse_rows(
        in_file & means.isna(),
        lambda row: f"{predictor.name} is blank, and no domain has one in this period to stand in for it.",
    )
    findings.warn_rows(
        in_file & report,
        lambda row: (
            f"{predictor.source} is blank, and takes the mean of "
            f"{f'its {level}' if pd.notna(regional[row]) else 'all domains'}, {figure(means[row])}."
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


def check_predictors(table: pd.DataFrame, predictors: Sequence[Predictor], findings: Findings) -> None:
    """Constant and collinear predictors, judged as the models see them: logged, and within each fit."""
    if not predictors:
        return
    domains = table.loc[table["level"] == "domain", ["industry", "step", *(one.column for one in predictors)]]
    domains = domains.dropna()
    fit = domains.groupby(["industry", "step"]).ngroup()
    varying: dict[str, np.ndarray] = {}
    if fit.value_counts().max() <= len(predictors) + 1:
        return
    for predictor in predictors:
        values = np.log(domains[predictor.column]) if predictor.logged else domains[predictor.column]
        centred = (values - values.groupby(fit).transform("mean")).to_numpy()
        if not np.isfinite(centred).all() or np.abs(centred).max() <= 1e-9 * max(values.abs().max(), 1e-100):
            findings.warn(
                f"the predictor {quoted(predictor.name)} is constant across domains, so it adds nothing to "
                "the intercept. Leave it out."
            )
            continue
        centred = centred / np.abs(centred).max()
        centred /= np.linalg.norm(centred)
        if varying:
            others = np.column_stack(list(varying.values()))
            weights = np.linalg.lstsq(others, centred)[0]
            if np.linalg.norm(others @ weights) > _COLLINEAR:
                alike = [name for name, weight in zip(varying, weights, strict=True) if abs(weight) > 0.01]
                findings.warn(
                    f"the predictor {quoted(predictor.name)} is collinear with {listed(map(quoted, alike))}, "
                    "so their effects cannot be told apart and the fit will be slow. Leave one out."
                )
                continue
        varying[predictor.name] = centred
