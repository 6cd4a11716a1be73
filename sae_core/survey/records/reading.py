"""Respondent records and a frame, as users have them, turned into an input table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from sae_core.survey.areas import NATION, given_regions, read_cell_labels
from sae_core.survey.fields import Fields, findings_on
from sae_core.survey.figures import LARGEST
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import TableError
from sae_core.survey.geography import find_regions
from sae_core.survey.labels import loosely, tidy, unify
from sae_core.survey.options import ReadOptions
from sae_core.survey.records.table import direct_estimates
from sae_core.survey.roles import UNCERTAINTY, Roles, assign_roles, find_column, report_roles
from sae_core.survey.vocabulary import FRAME_NAMES, MISSING, UNIT_NAMES, key
from sae_core.survey.wording import listed, quoted

Columns = Mapping[str, Sequence[str]]
_UNITS_OF_A_STRATUM = re.compile(r"units[_ ](.+)", re.IGNORECASE)
_COMPUTED = {key(name) for name in ("level", "estimate", "n", "step", *UNCERTAINTY, *FRAME_NAMES)}


@dataclass(frozen=True, eq=False)
class DirectTable:
    table: pd.DataFrame
    """In the input layout."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_records(
    units: RawTable, frame: RawTable, options: ReadOptions, frame_columns: Columns | None = None
) -> DirectTable:
    """Direct estimates from a table of respondents and a table of domains.

    `options.columns` holds for the respondents, and for the frame where it has such a role and column.
    """
    on_units, on_frame = findings_on(units), findings_on(frame)
    try:
        unit_roles, frame_roles = record_roles(units, frame, options.columns, frame_columns or {})
        report_roles(units, unit_roles, ("domain", "weight", "size", "count"), on_units)
        report_roles(frame, frame_roles, ("domain", "offset"), on_frame, "--frame-column")
        for role in ("industry", "period"):
            if frame_roles.columns.get(role) and not unit_roles.columns.get(role):
                on_units.refuse(
                    f"no column was found for {role}, which the frame has (--column {role}=NAME)."
                )
        on_units.stop_if_refused()
        on_frame.stop_if_refused()
        unit_fields = Fields(units, unit_roles, options, on_units)
        frame_fields = Fields(frame, frame_roles, options, on_frame)
        domains, strata = _read_frame(frame_fields, frame_roles.columns.get("region") != ())
        respondents = _read_units(unit_fields, domains, strata)
        on_units.stop_if_refused()
        on_frame.stop_if_refused()
    except TableError as error:
        problems = dict.fromkeys([*on_units.error().problems, *on_frame.error().problems, *error.problems])
        raise TableError(list(problems)) from None
    table = direct_estimates(respondents, domains, strata, nation=NATION)
    if "simulated" in table:
        table["simulated"] = table["simulated"].ffill()
    notes = [f"{one.source}: {note}" for one in (on_units, on_frame) for note in one.notes]
    return DirectTable(table, tuple(notes), (*on_units.warnings, *on_frame.warnings))


def record_roles(
    units: RawTable, frame: RawTable, columns: Columns, frame_columns: Columns
) -> tuple[Roles, Roles]:
    for_units = {
        role: names for role, names in columns.items() if role in UNIT_NAMES or role not in FRAME_NAMES
    }
    for_frame = {
        role: names
        for role, names in columns.items()
        if role not in for_units or (role in FRAME_NAMES and all(find_column(name, frame) for name in names))
    }
    return (
        assign_roles(units, for_units, findings_on(units), UNIT_NAMES),
        assign_roles(frame, {**for_frame, **frame_columns}, findings_on(frame), FRAME_NAMES),
    )


def _cells(fields: Fields) -> pd.DataFrame:
    cells = read_cell_labels(fields)
    fields.require("domain", cells["domain"] == "", "the area's name or code")
    return cells[[role for role in ("industry", "period", "domain") if role in fields]]


def _amount(fields: Fields, field: str, *, positive: bool, needed: bool = True) -> pd.Series:
    values = fields.numbers(field)
    usable = (values > 0 if positive else values >= 0) & (values <= LARGEST)
    fields.require(field, ~usable & (values.notna() | needed), "above zero" if positive else "zero or more")
    return values


def _read_frame(fields: Fields, find_missing_regions: bool) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """A row for each domain, and the units in each of its strata where the frame counts them."""
    findings, cells = fields.findings, _cells(fields)
    keys = list(cells)
    by_stratum = {name: match[1] for name in fields.unused if (match := _UNITS_OF_A_STRATUM.fullmatch(name))}
    others = [name for name in fields.unused if name not in by_stratum and key(name) not in _COMPUTED]
    if clashing := [name for name in fields.unused if name not in by_stratum and name not in others]:
        findings.note(f"Left out, since the output has its own: {listed(map(quoted, clashing))}.")
    numeric = [name for name in others if _is_numeric(fields.table.cells[name])]
    for name in (*by_stratum, *numeric):
        fields.add(name, name)
    fields.expect_numbers(["offset", "units", *by_stratum, *numeric])

    region = unify(given_regions(fields), "region", findings)
    if (
        find_missing_regions
        and (region == "").all()
        and (found := find_regions(cells["domain"], fields)) is not None
    ):
        region = found
    domains = cells.assign(region=region, offset=_amount(fields, "offset", positive=True))
    for name in others:
        domains[name] = fields.numbers(name, percent=True) if name in numeric else fields.table.cells[name]

    strata = None
    if "stratum" in fields:
        strata = cells.assign(stratum=fields.labels("stratum"))
        domains = _once_a_domain(domains, keys, fields)
    elif "units" in fields:
        findings.warn("units is not used, since the frame has no stratum column.")
    listing = cells if strata is None else strata
    findings.refuse_rows(listing.duplicated(), lambda _: "the frame has listed this already.")
    if strata is not None and "units" in fields:
        return domains, strata.assign(units=_amount(fields, "units", positive=False, needed=False))
    wide = [
        cells.assign(stratum=tidy(stratum), units=_amount(fields, name, positive=False, needed=False))
        for name, stratum in by_stratum.items()
    ]
    return domains, pd.concat(wide) if wide else None


def _is_numeric(cells: pd.Series) -> bool:
    """Numbers, but not codes with leading zeros."""
    given = cells[~cells.str.strip().str.casefold().isin(MISSING)]
    return bool(
        given.str.fullmatch("[-+$ ]*[.,]?[0-9][0-9.,\u00a0 ]*([eE][-+]?[0-9]+)?%?").all()
        and not given.str.match("0[0-9]").any()
    )


def _once_a_domain(domains: pd.DataFrame, keys: list[str], fields: Fields) -> pd.DataFrame:
    """A frame with a row for each stratum repeats the facts of the domain, or gives them once."""
    stated = domains.mask(domains.isin([""]))
    first = stated.drop(columns=keys).groupby([domains[name] for name in keys]).transform("first")
    differs = stated[list(first)].notna() & (stated[list(first)] != first)
    for role in ("offset", "region"):
        fields.require(role, differs[role], f"the whole domain's {role}, the same in each of its strata")
    if varying := [name for name in first if differs[name].any() and name not in ("offset", "region")]:
        fields.findings.note(f"Left out, since they differ between strata: {listed(map(quoted, varying))}.")
    return domains[keys].join(first.drop(columns=varying)).drop_duplicates(keys)


def _read_units(fields: Fields, domains: pd.DataFrame, strata: pd.DataFrame | None) -> pd.DataFrame:
    findings, units = fields.findings, _cells(fields)
    keys = [name for name in units if name in domains]
    for name in keys:
        units[name] = _spelt_as(units[name], domains[name])
    placed = pd.MultiIndex.from_frame(units[keys]).isin(
        pd.MultiIndex.from_frame(domains[keys].drop_duplicates())
    )
    findings.refuse_rows(
        ~units.duplicated(keys) & (units["domain"] != "") & ~placed,
        lambda _: f"the frame has no row for this {listed(reversed(keys))}.",
    )
    units["stratum"] = fields.labels("stratum")
    if "stratum" in fields:
        fields.require("stratum", units["stratum"] == "", "given")
    else:
        findings.warn("no column was found for stratum, so the sample is taken to have only one.")
    if strata is not None:
        units["stratum"] = _spelt_as(units["stratum"], strata["stratum"])
        if unknown := sorted(set(units["stratum"].unique()) - set(strata["stratum"].unique())):
            findings.warn(
                f"the frame does not count the units of stratum {listed(map(quoted, unknown))}, "
                "so the sum of the weights stands in."
            )
    fields.expect_numbers(["weight", "size", "count"])
    return units.assign(
        **{role: _amount(fields, role, positive=role == "weight") for role in ("weight", "size", "count")}
    )


def _spelt_as(labels: pd.Series, others: pd.Series) -> pd.Series:
    spelling = {loosely(name): name for name in others.unique()}
    return labels.map({name: spelling.get(loosely(name), name) for name in labels.unique()}).astype("str")
