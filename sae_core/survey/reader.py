"""A file or DataFrame in, a checked Survey out."""

import dataclasses
from collections.abc import Mapping, Sequence
from os import PathLike

import numpy as np
import pandas as pd

from sae_core.areas import LEVELS
from sae_core.survey.checks import plausibility, structure
from sae_core.survey.checks.gaps import add_absent_cells, drop_placeholders
from sae_core.survey.checks.totals import settle_totals, without_column_sums
from sae_core.survey.columns.fields import Fields, findings_on
from sae_core.survey.columns.figures import NUMERIC_ROLES, read_figures, unit_of
from sae_core.survey.columns.places import read_areas
from sae_core.survey.columns.predictors import (
    DEFAULT,
    Covariate,
    fill_blanks,
    parse_covariate,
    read_predictor,
)
from sae_core.survey.columns.roles import Roles, assign_roles, find_column, report_roles
from sae_core.survey.files.raw import RawTable
from sae_core.survey.files.sources import Source, load_table
from sae_core.survey.findings import Findings
from sae_core.survey.options import ReadOptions, load_mapping
from sae_core.survey.types import Survey
from sae_core.survey.wording import listed, quoted

_NEEDED = ("domain", "estimate", "se", "offset")


def read_survey(
    source: Source,
    *,
    columns: Mapping[str, str | Sequence[str] | None] | None = None,
    covariates: Sequence[str] | None = None,
    moe_level: float | None = None,
    thousands: Sequence[str] | None = None,
    totals: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    mapping: str | PathLike[str] | None = None,
    name: str | None = None,
) -> Survey:
    """Read and check a table of direct estimates. Raises InputError, with every problem found.

    source      A path, a DataFrame, a file's bytes or an open file, or an example's name.
    columns     The column for a role, such as {"estimate": "openings"}; None leaves a role unused.
                Domain, industry and period may take a list. Roles not named here are found by name.
    covariates  The predictors, in place of synthetic_rate; [] for none. A name may end in ":count"
                (divide it by the offset) or ":rate" (do not), and in ":unlogged".
    moe_level   The confidence level of the margins of error; 0.9 unless given.
    thousands   Which of "estimate" and "offset" are given in thousands.
    totals      For totals among the domains: "use" them, "drop" them, or keep them as "domains".
    sheet       A workbook's sheet, by name or number.
    encoding, decimal ("point" or "comma"), date_order ("mdy" or "dmy")
                Needed only where the file leaves them in doubt.
    mapping     A saved mapping's file. The other arguments override it.
    name        What messages call the table.
    """
    options = (ReadOptions() if mapping is None else load_mapping(mapping)).overridden(
        columns=columns, covariates=covariates, moe_level=moe_level, thousands=thousands, totals=totals,
        sheet=sheet, encoding=encoding, decimal=decimal, date_order=date_order,
    )  # fmt: skip
    return build_survey(load_table(source, options, name), options)


def build_survey(raw: RawTable, options: ReadOptions) -> Survey:
    """The survey in a table that is already loaded."""
    findings = findings_on(raw)
    roles, covariates = choose_columns(raw, options, findings)
    report_roles(raw, roles, _NEEDED, findings)
    for role in set(options.thousands) - {"estimate", "offset"}:
        findings.refuse(f"thousands is {quoted(role)}, but must be estimate or offset.")
    findings.stop_if_refused()

    fields = Fields(without_column_sums(raw, roles, findings), roles, options, findings)
    simulated = raw.example or _marked_simulated(raw)
    with np.errstate(all="ignore"):
        table = _checked_rows(fields, covariates, simulated, find_regions=roles.columns.get("region") != ())
        table = _completed(table, covariates, findings)
    return Survey(
        table=table,
        predictors=tuple(covariate.predictor for covariate in covariates),
        name=raw.name,
        sha256=raw.sha256,
        simulated=simulated,
        notes=tuple(findings.notes),
        warnings=tuple(findings.warnings),
        columns={role: " + ".join(names) for role, names in roles.columns.items() if names},
    )


def choose_columns(raw: RawTable, options: ReadOptions, findings: Findings) -> tuple[Roles, list[Covariate]]:
    """The column of each role and the predictors, as far as they can be told."""
    named = [parse_covariate(text, raw, findings) for text in options.covariates or ()]
    covariates = list({covariate.column: covariate for covariate in named if covariate}.values())
    roles = assign_roles(raw, options.columns, findings, reserved=[one.column for one in covariates])
    default = roles.columns.pop(DEFAULT, ())
    roles.guessed = [role for role in roles.guessed if role != DEFAULT]
    if options.covariates is None:
        covariates = [Covariate(column) for column in default]
    else:
        roles.rivals.pop(DEFAULT, None)
    if default and default[0] not in [covariate.column for covariate in covariates]:
        findings.note(f"Column {quoted(default[0])} is not among the predictors chosen, and is not used.")
    elif default and covariates[0].predictor.name != DEFAULT and options.covariates is None:
        findings.note(f"Column {quoted(default[0])} was taken as the predictor.")
    return roles, covariates


def settled_options(raw: RawTable, options: ReadOptions) -> ReadOptions:
    """The options with every guessed column written down, which is what a saved mapping holds."""
    roles, covariates = choose_columns(raw, options, Findings(raw.name))
    return dataclasses.replace(options, columns=roles.columns, covariates=list(map(str, covariates)))


def _marked_simulated(raw: RawTable) -> bool:
    column = find_column("simulated", raw)
    marks = [] if column is None else raw.cells[column].unique()
    return any(mark.strip().lower() in ("yes", "true", "1") for mark in marks)


def _checked_rows(
    fields: Fields, covariates: list[Covariate], simulated: bool, *, find_regions: bool
) -> pd.DataFrame:
    """The rows of the file. Every check that can refuse a row runs before any stops the reading."""
    findings = fields.findings
    for covariate in covariates:
        fields.add(covariate.predictor.column, covariate.column)
    if simulated and (truth := find_column("truth", fields.table)):
        fields.add("truth", truth)
    areas = read_areas(fields, find_missing_regions=find_regions)
    fields.expect_numbers([*NUMERIC_ROLES, *(one.predictor.column for one in covariates), "truth"])
    table = areas.join(read_figures(fields)).assign(row=areas.index)

    table = settle_totals(table, fields.options.totals, findings)
    table = drop_placeholders(table, fields)
    table["region"] = structure.settle_regions(table, findings)
    structure.check_duplicates(table, fields)
    structure.check_aggregates_have_domains(table, findings)
    plausibility.check_estimates(table, fields)
    for covariate in covariates:
        table[covariate.predictor.column] = read_predictor(covariate, table, fields)
    if "truth" in fields:
        table["truth"] = fields.numbers("truth") * unit_of(fields, "estimate")
    findings.stop_if_refused()

    used = {name for names in fields.columns.values() for name in names} | {
        find_column("simulated", fields.table)
    }
    if ignored := [name for name in fields.unused if name not in used]:
        findings.note(f"Columns not used: {listed(map(quoted, ignored))}.")
    return table


def _completed(table: pd.DataFrame, covariates: list[Covariate], findings: Findings) -> pd.DataFrame:
    """The table with its gaps filled, in order of industry, period and level."""
    predictors = [covariate.predictor for covariate in covariates]
    structure.check_stray_industries(table, findings)
    plausibility.check_respondents(table, findings)
    table = add_absent_cells(table, findings)
    for predictor in predictors:
        table[predictor.column] = fill_blanks(table, predictor, findings)
    findings.stop_if_refused()
    plausibility.check_totals(table, findings)
    plausibility.check_predictors(table, predictors, findings)
    levels = pd.Categorical(table["level"], LEVELS).codes
    order = np.lexsort([levels, table["step"], pd.factorize(table["industry"])[0]])
    return table.iloc[order].reset_index(drop=True)
