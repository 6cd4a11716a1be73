"""Sizes, respondents and predictors from a second table, matched on the area and any period and industry."""

import dataclasses
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.periods import parse_period
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.notation import headers
from sae_core.survey.notation.dates import read_periods
from sae_core.survey.notation.geography import state_name
from sae_core.survey.notation.numbers import decimal_mark, holds_numbers
from sae_core.survey.options import ReadOptions
from sae_core.survey.reshaping.keys import Columns, key_columns
from sae_core.survey.reshaping.turning import NO_DOMAIN, unit_of_rows
from sae_core.survey.vocabulary import SURVEY_NAMES, bare_key, comparable, key, mapped, unmarked
from sae_core.survey.wording import counted, listed, quoted

MOST_NAMED = 500
_SERIES = ("item", "industry", "period")
_AREA_KEYS = {"domain", "code", "id", *SURVEY_NAMES["domain"].split()}
_Way = tuple[Sequence[str], pd.Series]
"""The columns by which a table names its areas, and those names in a form that can be compared."""


@dataclass(frozen=True, eq=False)
class Match:
    name: str
    """That of the joined table."""
    missed: pd.Series
    """The rows of the main table that it lacks."""


def join_table(
    table: RawTable, other: RawTable, whole: RawTable, options: ReadOptions, findings: Findings
) -> tuple[RawTable, Match]:
    """The table with the other's columns. One whose name is taken is called "NAME (FILE)".

    `other` is what conditions have kept of `whole`. An area that they left out is left out here too.
    """
    ours = key_columns(table, options.columns)
    theirs = key_columns(other, {role: names for role, names in ours.items() if role != "region"})
    findings.notes += [f"{other.name}: {note}" for note in other.notes]
    findings.warnings += other.warnings
    if not ours.get("domain"):
        raise findings.error(NO_DOMAIN)
    (_, left), (their_area, right) = _best_areas(table, ours, whole, theirs, findings)
    unwanted = set(right.unique()) - set((right := right[other.cells.index]).unique())
    table = table.rows(~left.isin(unwanted))
    keys, used, areas = [(left[table.cells.index], right)], list(their_area), other.text(their_area[0])
    for role in (role for role in _SERIES if ours.get(role) and theirs.get(role)):
        used += theirs[role]
        sides = _labels(table, ours[role]), _labels(other, theirs[role])
        if role == "period":
            sides = _periods(table.texts(ours[role]), other.texts(theirs[role]), options.date_order)
            if (unread := sides[1] == "").any():
                raise findings.error(f"row {unread.idxmax()} of {other.name} has no period that can be read.")
        keys.append(sides)
    here, there = (pd.MultiIndex.from_arrays(side) for side in zip(*keys, strict=True))
    relevant = np.flatnonzero(there.isin(here) & (right != "").to_numpy())
    if len(repeats := relevant[there[relevant].duplicated()]):
        rows = other.cells[there.isin([there[repeats[0]]])]
        differing = listed((quoted(name) for name in rows if rows[name].nunique() > 1), 4)
        advice = f" Its rows differ in {differing}: keep one (--where COLUMN=VALUE)." if differing else ""
        raise findings.error(
            f"row {rows.index[1]} of {other.name} repeats {quoted(areas[rows.index[1]])}, but a joined table "
            f"may have one row for each cell.{advice}"
        )
    position = np.append(relevant, -1)[there[relevant].get_indexer(here)]
    if len(extra := areas[~right.isin(left) & (right != "")].unique()):
        findings.warn(
            f"{other.name} has {counted(len(extra), 'area')} that this table lacks, left out: "
            f"{listed(map(quoted, extra), MOST_NAMED)}. To have one imputed, give it a row here with a "
            "blank estimate."
        )
    findings.note(f"Joined {other.name} on its {listed(map(quoted, used))}.")

    # Its units are those of its own figures, and must not pass for the estimate's.
    units = [name for name in other.cells if headers.holds_units(name)]
    units = [name for name in units if key(name) == "unitmult" or not holds_numbers(other.sample[name])]
    unit = unit_of_rows(other, units, relevant, other.name, findings)
    taken, own = {key(name) for name in table.cells}, [one for one in other.cells if one not in used + units]
    names = {f"{name} ({other.name})" if key(name) in taken else name: name for name in own}
    figures = list(filter(headers.is_figure, own)) or [name for name in own if key(name) != "n"]
    added = dataclasses.replace(
        _with_plain_numbers(other, own).taken(names, position, table.cells.index),
        units={new: unit for new, old in names.items() if unit and old in figures},
        joined=dict.fromkeys(names, other.name),
    )
    both = hashlib.sha256((table.sha256 + other.sha256).encode()).hexdigest()
    table = dataclasses.replace(table.without(names), sha256=both)
    return table.beside(added), Match(other.name, pd.Series(position < 0, table.cells.index))


def _labels(table: RawTable, columns: Sequence[str]) -> pd.Series:
    first, *others = (mapped(table.text(name), comparable) for name in columns)
    return first.str.cat(others, sep=", ") if others else first


def _ways(table: RawTable, roles: Columns, shared: Sequence[str]) -> list[_Way]:
    by_key = {key(name): name for name in table.cells}
    named = [(name,) for name in table.cells if bare_key(name) in _AREA_KEYS or name in shared]
    ways = dict.fromkeys([roles.get("domain") or (table.cells.columns[0],), *named, roles.get("region", ())])
    found: list[_Way] = [(way, _labels(table, way)) for way in ways if way]
    for way, labels in list(found):
        found.append((way, labels := mapped(labels, unmarked)))
        is_named = not labels.str.isdigit().all() or re.search("state|fips|geoid", key(way[0]))
        if is_named and labels.nunique() <= 60:
            found.append((way, mapped(labels, lambda label: comparable(state_name(label) or label))))
    if "state" in by_key and "county" in by_key:
        way = by_key["county"], by_key["state"]
        county, state = (table.cells[name].str.strip() for name in way)
        found += [(way, _labels(table, way)), (way, mapped(state + county.str.zfill(3), comparable))]
    return found


def _best_areas(
    table: RawTable, ours: Columns, other: RawTable, theirs: Columns, findings: Findings
) -> tuple[_Way, _Way]:
    """The columns, one in each table, that have the most areas in common."""
    series = {name for roles in (ours, theirs) for role in _SERIES for name in roles.get(role, ())}
    shared = [name for name in table.cells if name in other.cells and name not in series]
    shared = [name for name in shared if not holds_numbers(table.sample[name])]
    sides = [_ways(table, ours, shared), _ways(other, theirs, shared)]
    left, right = ([set(labels.unique()) - {""} for _, labels in side] for side in sides)
    common = np.array([[len(one & another) for another in right] for one in left])
    if not common.any():
        name, their_name = (side[0][0][0] for side in sides)
        raise findings.error(
            f"no area of {other.name} matches this table's. It has {other.glimpse(their_name)} in "
            f"{quoted(their_name)}, where this has {table.glimpse(name)} in {quoted(name)}. Give both tables "
            "a column of the same names or codes."
        )
    here, there = np.unravel_index(common.argmax(), common.shape)
    return sides[0][here], sides[1][there]


def _periods(ours: pd.DataFrame, theirs: pd.DataFrame, order: str | None) -> tuple[pd.Series, pd.Series]:
    """Each side's periods, at the joined table's frequency: a yearly size serves the months of its year."""
    left, right = (read_periods(cells, "", order, Findings("")) for cells in (ours, theirs))
    joined = parse_period(right["period"].iloc[0])

    def coarsened(label: str) -> str:
        period = parse_period(label)
        if period and joined and joined.years == 1 and period.per_year > joined.per_year:
            return period.within(joined.frequency).label
        return label

    return mapped(left["period"], coarsened), right["period"].mask(right["step"] < 0, "")


def _with_plain_numbers(table: RawTable, columns: Sequence[str]) -> RawTable:
    """Its numbers as typed cells, once its own decimal mark is settled: the main table's may differ."""
    cells, typed, doubts = table.cells.copy(), dict(table.typed), Findings(table.name)
    texts = {name: text for name in columns if (text := table.numbers(name)).is_numeric}
    mark = decimal_mark(texts, table.delimiter, doubts)
    for name, text in {} if doubts.refused else texts.items():
        values = text.values(mark)
        written = values.notna() & ~text.typed & ~text.percent & text.text.str.contains("[., ]")
        cells[name], typed[name] = cells[name].mask(written, values.astype("str")), text.typed | written
    return dataclasses.replace(table, cells=cells, typed=typed)
