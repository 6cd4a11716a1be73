"""The columns that say which cell a row is, and the conditions that choose rows."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from sae_core.periods import parse_period
from sae_core.survey.files.raw import RawTable, find_column
from sae_core.survey.findings import Findings
from sae_core.survey.notation import headers
from sae_core.survey.notation.numbers import NumberText, holds_numbers
from sae_core.survey.vocabulary import ANNOTATION, SURVEY_NAMES, bare_key, comparable, key, mapped, terms
from sae_core.survey.wording import counted, did_you_mean, listed, quoted

Columns = Mapping[str, Sequence[str]]
KEYS = ("domain", "period", "industry", "item", "region", "level")
PERIOD_PARTS = ("year", "month", "quarter")
_COARSE_PERIODS = ("year", "yr", "fiscalyear", "financialyear", "fy", "schoolyear", "years", "wave", "round")
_UNNAMED_AREAS = re.compile(r"row.?names?|\[column 1\]|series.?id|(local authority|region:).*", re.IGNORECASE)
_AREAS = {"area", "state", "province", "county", "district", "municipality", "authority", "tract", "ward"}


def key_columns(
    table: RawTable, given: Columns, roles: Collection[str] = KEYS, taken: Collection[str] = ()
) -> dict[str, tuple[str, ...]]:
    """As given, or else by their names. A choice is passed over if its column is yet to be made."""
    found: dict[str, tuple[str, ...]] = {}
    for asked, names in given.items():
        role = "period" if asked in PERIOD_PARTS else asked
        columns = [find_column(name, table) for name in names]
        if role in KEYS and all(columns):
            found[role] = (*found.get(role, ()), *filter(None, columns))
    unsettled, sample = [role for role in KEYS if role in roles and role not in found], table.sample
    usable = [name for name in table.cells if name in table.filled or key(name) == "domain"]

    def free(role: str) -> list[str]:
        used = {*taken, *chain(*found.values()), *(table.joined if role != "region" else ())}
        return [name for name in usable if name not in used]

    def take(role: str, names: list[str]) -> None:
        if names and role in unsettled:
            found[role] = (names[0],)

    for role in ("domain", "period", "industry", "level"):
        take(role, _named(role, free(role), sample))
    # Vaguer names count only where rows would repeat without them. Those of respondents always do.
    for role in ("domain", "period", "item") if "level" in roles else ():
        names = _finer(role, table, free(role), found.get(role, ())) if role in unsettled else []
        if names and (not found.get("domain") or table.cells.duplicated(list(chain(*found.values()))).any()):
            take(role, names)
    take("region", _named("region", free("region"), sample) or _states(free("region"), sample, found))
    # A month or quarter that names no year takes it from the column beside it.
    years = [name for name in free("period") if bare_key(name) in ("year", "yr")]
    if "period" not in given and years and (period := found.get("period")):
        is_wave = bare_key(period[0]) in ("wave", "round")
        if not is_wave and not any(map(parse_period, table.text(period[0]).head(20_000).unique()[:50])):
            found["period"] = (years[0], *period)
    return found


def _named(role: str, free: list[str], sample: pd.DataFrame) -> list[str]:
    """The columns with a role's names, the likeliest first. A county is finer than its state."""
    synonyms = [role, *SURVEY_NAMES[role].split()]
    found = [name for name in free if bare_key(name) in synonyms]
    found.sort(key=lambda name: synonyms.index(bare_key(name)))
    if role == "level":
        return [name for name in found if not holds_numbers(sample[name])]
    if role == "region" or any(key(name) == role for name in found):
        return found
    if role == "domain" and not found:
        found = [name for name in free if _UNNAMED_AREAS.fullmatch(name) and not holds_numbers(sample[name])]
    found = [name for name in found if bare_key(name) not in ("years", "round") or len(found) == 1]
    return sorted(found, key=lambda name: (bare_key(name) in _COARSE_PERIODS, -sample[name].nunique()))


def _finer(role: str, table: RawTable, free: list[str], known: Sequence[str]) -> list[str]:
    """Such as "State / County Name" beside State, RoundYear, and item."""
    sample, last = table.sample, {name: "".join(terms(name)[-1:]) for name in free}
    if role == "item":
        return [name for name in _named(role, free, sample) if 1 < sample[name].nunique() <= len(sample) / 2]
    if role == "period":
        names = [name for name in free if last[name] in ("period", "date", *PERIOD_PARTS) and not known]
        return [name for name in names if sample[name].nunique() > 1 and holds_periods(table, name)]
    names = [name for name in free if _AREAS & set(terms(name)) and "parent" not in key(name)]
    worded = [name for name in names if last[name] in (*_AREAS, "name") and not holds_numbers(sample[name])]
    names = sorted([*known, *worded, *filter(headers.is_code, names)], key=lambda one: -sample[one].nunique())
    return [name for name in names[:1] if name not in known]


def _states(free: list[str], sample: pd.DataFrame, found: Columns) -> list[str]:
    columns = [sample[name] for name in found.get("domain", ())]
    domains = max((cells.nunique() for cells in columns), default=0)
    states = [one for one in free if key(one) in ("state", "statename") and sample[one].nunique() < domains]
    # The Census API has "Alder County, Ohio" beside the code 39, and the name makes the better region.
    named = any(cells.str.contains(", ", regex=False).all() for cells in columns)
    return [name for name in states[:1] if not (named and holds_numbers(sample[name]))]


def holds_periods(table: RawTable, name: str) -> bool:
    return all(map(parse_period, table.text(name).unique()[:50]))


def groups(table: RawTable, columns: Sequence[str]) -> pd.Series:
    """Each row's group, numbered in order of appearance. Spellings that are read as one name are one."""
    group = np.zeros(len(table.cells), np.int64)
    for name in columns:
        codes, distinct = pd.factorize(mapped(table.cells[name], comparable))
        group = pd.factorize(group * len(distinct) + codes)[0]
    return pd.Series(group, table.cells.index)


def follows(cells: pd.Series, group: pd.Series) -> bool:
    """Whether a column is the same throughout each group."""
    return bool((cells == cells.groupby(group).transform("first")).all())


def telling_apart(table: RawTable, cell: pd.Series, columns: Sequence[str]) -> list[str]:
    """The columns of labels that differ between the rows of a cell, those with the fewest values first."""
    cell = cell[cell.duplicated(keep=False)].sort_values(kind="stable").head(100_000)
    cells, sizes = table.cells.loc[cell.index], {}
    for name in columns[:60]:
        if ANNOTATION.fullmatch(key(name)) or headers.is_figure(name) or follows(cells[name], cell):
            continue
        # Codes recur from one cell to the next, and figures do not.
        size, text = cells[name].nunique(), NumberText(cells[name])
        if not text.is_numeric or size <= (~text.missing).sum() / 2:
            sizes[name] = size
    return sorted(sizes, key=lambda name: (headers.holds_units(name), sizes[name]))


def split_condition(condition: str, table: RawTable) -> tuple[str, bool, str]:
    """The name in COLUMN=VALUE or COLUMN!=VALUE, whether it keeps, and the value. Either may hold a sign."""
    readings = [
        (condition[: sign.start()].strip(), sign[0] == "=", condition[sign.end() :])
        for sign in re.finditer("!?=", condition)
    ]
    return next((one for one in readings if find_column(one[0], table)), readings[0])


def rows_kept(table: RawTable, where: Sequence[str], findings: Findings) -> pd.Series:
    """Which rows meet the conditions. Several values to keep in one column are alternatives."""
    kept = pd.Series(True, table.cells.index)
    wanted: dict[str, pd.Series] = {}
    for name, keeps, value in (split_condition(condition, table) for condition in where):
        if not (column := table.column(name, "to choose rows by", findings)):
            continue
        cells, labels = table.cells[column], table.labels.get(column, {})
        codes = [code for code in labels if comparable(labels[code]) == comparable(value)]
        if not (rows := cells.isin(codes) | (mapped(cells, comparable) == comparable(value))).any():
            say, known = findings.refuse if keeps else findings.warn, table.text(column).unique()[:1000]
            say(f"column {quoted(column)} is never {quoted(value)}. {did_you_mean(value, known)}")
        if keeps:
            wanted[column] = rows | wanted.get(column, False)
        else:
            kept &= ~rows
    findings.stop_if_refused()
    for rows in wanted.values():
        kept &= rows
    conditions = listed(map(quoted, where))
    if not kept.any():
        raise findings.error(f"no row has {conditions}.")
    if where:
        findings.note(f"Kept {kept.sum():,} of {counted(len(kept), 'row')}, those with {conditions}.")
    return kept
