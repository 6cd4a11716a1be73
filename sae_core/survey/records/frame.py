"""The frame: every area with its size and predictors, and perhaps a count of each stratum's units."""

import re

import pandas as pd

from sae_core.survey.files.raw import RawTable
from sae_core.survey.roles.assigning import UNCERTAINTY
from sae_core.survey.values.fields import Fields, unify
from sae_core.survey.values.figures import LARGEST
from sae_core.survey.values.places import find_regions, given_regions, read_cell_labels
from sae_core.survey.vocabulary import FRAME_NAMES, key, loosely, mapped, tidy
from sae_core.survey.wording import listed, quoted

_UNITS_OF_A_STRATUM = re.compile(r"units[_ ](.+)", re.IGNORECASE)
_COMPUTED = {
    key(name) for name in ("level", "estimate", "n", "step", "measure", "per", *UNCERTAINTY, *FRAME_NAMES)
}


def read_cells(fields: Fields) -> pd.DataFrame:
    return read_cell_labels(fields)[[role for role in ("industry", "period", "domain") if role in fields]]


def read_amount(fields: Fields, field: str, *, positive: bool, needed: bool = True) -> pd.Series:
    values = fields.numbers(field)
    usable = (values > 0 if positive else values >= 0) & (values <= LARGEST)
    fields.require(field, ~usable & (values.notna() | needed), "above zero" if positive else "zero or more")
    return values


def read_frame(fields: Fields, *, find_missing_regions: bool) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """A row for each domain, and the units in each of its strata where the frame counts them."""
    findings, cells = fields.findings, read_cells(fields)
    fields.require("domain", cells["domain"] == "", "the area's name or code")
    keys = list(cells)
    by_stratum = {name: match[1] for name in fields.unused if (match := _UNITS_OF_A_STRATUM.fullmatch(name))}
    others = [name for name in fields.unused if name not in by_stratum and key(name) not in _COMPUTED]
    if clashing := [name for name in fields.unused if name not in by_stratum and name not in others]:
        findings.note(f"Left out, since the output has its own: {listed(map(quoted, clashing))}.")
    numeric = [name for name in others if _is_numeric(fields.table, name)]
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
    offset = read_amount(fields, "offset", positive=True, needed="offset" in fields)
    domains = cells.assign(region=region, offset=offset)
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
        return domains, strata.assign(units=read_amount(fields, "units", positive=False, needed=False))
    wide = [
        cells.assign(stratum=tidy(stratum), units=read_amount(fields, name, positive=False, needed=False))
        for name, stratum in by_stratum.items()
    ]
    return domains, pd.concat(wide) if wide else None


def _is_numeric(table: RawTable, name: str) -> bool:
    """Numbers, but not codes with leading zeros."""
    text = table.numbers(name)
    is_number = (text.fits["point"] | text.fits["comma"] | text.missing).all() and not text.flags
    return bool(is_number and not text.text.str.match("0[0-9]").any())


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


def spelt_as(labels: pd.Series, others: pd.Series, codes: dict[str, str]) -> pd.Series:
    """The labels as the frame spells them: in its case, with its leading zeros, or by their `codes`."""
    names = list(others.unique())
    spelling = {loosely(name): name for name in names}
    unpadded = {_unpadded(name): name for name in names}
    if len(unpadded) == len(names):
        spelling = unpadded | spelling

    def spelt(label: str) -> str:
        forms = (loosely(label), _unpadded(label), _unpadded(codes.get(label, label)))
        return next((spelling[form] for form in forms if form in spelling), label)

    return mapped(labels, spelt)


def _unpadded(label: str) -> str:
    return re.sub(r"(?<![0-9.])0+(?=[0-9])", "", loosely(label))
