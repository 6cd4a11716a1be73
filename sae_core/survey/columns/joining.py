"""Sizes, respondents and predictors from a second table, matched on the area and any period and industry."""

import dataclasses
import hashlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.periods import Frequency, Period, parse_period
from sae_core.survey.columns import headers
from sae_core.survey.columns.dates import read_periods
from sae_core.survey.columns.fields import Fields
from sae_core.survey.columns.geography import state_name
from sae_core.survey.columns.numbers import NumberText, decimal_mark
from sae_core.survey.columns.reshape import is_figure, label_roles, unit_of_rows
from sae_core.survey.columns.roles import Roles
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.options import ReadOptions
from sae_core.survey.vocabulary import SURVEY_NAMES, bare_key, key, loosely, tidy
from sae_core.survey.wording import counted, listed, quoted, shortened

_AREA_KEYS = {"domain", "code", "id", *SURVEY_NAMES["domain"].split()}
_MOST_NAMED = 500


@dataclass(frozen=True, eq=False)
class Match:
    name: str
    """That of the joined table."""
    missed: pd.Series
    """The rows of the main table that it lacks."""
    by_period: bool


def join_table(
    table: RawTable, other: RawTable, whole: RawTable, options: ReadOptions, findings: Findings
) -> tuple[RawTable, Match]:
    """The table with the other's columns. One whose name is taken is called "NAME (FILE)".

    `other` is what conditions have kept of `whole`. An area that they left out is left out here too.
    """
    ours = label_roles(table, options)
    same = {role: names for role, names in ours.columns.items() if role != "region"}
    theirs = label_roles(other, ReadOptions(same))
    findings.notes += [f"{other.name}: {note}" for note in other.notes]
    findings.warnings += other.warnings
    if not ours.columns.get("domain"):
        raise findings.error(
            "no column was found for domain, the area's name or code. Choose it (--column domain=NAME)."
        )
    (_, left), (their_area, right) = _best_areas(table, ours, whole, theirs, findings)
    unwanted = set(right.unique()) - set((right := right[other.cells.index]).unique())
    table = table.rows(~left.isin(unwanted))
    left = left[table.cells.index]
    keys, used = [(left, right)], list(their_area)
    for role in ("industry", "period"):
        if ours.columns.get(role) and theirs.columns.get(role):
            used += theirs.columns[role]
            if role == "period":
                keys.append(_periods(table, ours, other, theirs, options, findings))
            else:
                keys.append((_labels(table, ours.columns[role]), _labels(other, theirs.columns[role])))
    here, there = (pd.MultiIndex.from_arrays(side) for side in zip(*keys, strict=True))
    relevant = there.isin(here) & (right != "").to_numpy()
    if (repeated := there.duplicated() & relevant).any():
        row = other.cells.index[repeated.argmax()]
        rows = other.cells[there.isin([there[repeated.argmax()]])]
        differing = [name for name in rows if rows[name].nunique() > 1]
        advice = f" Its rows differ in {listed(map(quoted, differing), 4)}: keep one (--where COLUMN=VALUE)."
        raise findings.error(
            f"row {row} of {other.name} repeats {quoted(other.text(their_area[0])[row])}, but a joined table "
            f"may have one row for each cell.{advice if differing else ''}"
        )
    position = there[relevant].get_indexer(here)
    if len(extra := other.text(their_area[0])[~right.isin(left) & (right != "")].unique()):
        findings.warn(
            f"{other.name} has {counted(len(extra), 'area')} that this table lacks, left out: "
            f"{_all(extra)}. To have one imputed, give it a row here with a blank estimate."
        )
    findings.note(f"Joined {other.name} on its {listed(map(quoted, used))}.")

    # Its units are those of its own figures, and must not pass for the estimate's.
    units = [
        name
        for name in other.cells
        if (headers.holds_units(name) and not NumberText(other.cells[name].head(99)).is_numeric)
        or key(name) == "unitmult"
    ]
    used += units
    taken = {key(name) for name in table.cells}
    names = {
        name: f"{name} ({other.name})" if key(name) in taken else name
        for name in other.cells
        if name not in used
    }
    cells, typed = _with_plain_numbers(other, list(names))

    unit = unit_of_rows(other, units, relevant, other.name, findings)
    figures = [name for name in names if is_figure(name)] or [name for name in names if key(name) != "n"]

    def beside(frame: pd.DataFrame, more: pd.DataFrame, blank: str | bool) -> pd.DataFrame:
        new = {
            new: more[old][relevant].array.take(position, allow_fill=True, fill_value=blank)
            for old, new in names.items()
        }
        return pd.concat(
            [frame.drop(columns=list(new), errors="ignore"), pd.DataFrame(new, frame.index)], axis=1
        )

    untyped = pd.DataFrame(False, table.cells.index, table.cells.columns)
    joined = dataclasses.replace(
        table,
        cells=beside(table.cells, cells, ""),
        typed=beside(untyped if table.typed is None else table.typed, typed, False),
        descriptions={
            **table.descriptions,
            **{new: other.descriptions[old] for old, new in names.items() if old in other.descriptions},
        },
        labels={
            **table.labels,
            **{new: other.labels[old] for old, new in names.items() if old in other.labels},
        },
        units={**table.units, **{names[name]: unit for name in figures if unit}},
        joined={**table.joined, **dict.fromkeys(names.values(), other.name)},
        sha256=hashlib.sha256((table.sha256 + other.sha256).encode()).hexdigest(),
    )
    return joined, Match(other.name, pd.Series(position < 0, table.cells.index), len(keys) > 1)


def report_unmatched(matches: Sequence[Match], table: pd.DataFrame, fields: Fields) -> None:
    """Name every domain that a joined table lacks. Without its offset, it cannot be fitted."""
    for match in matches:
        rows = table[(table["level"] == "domain") & match.missed.reindex(table.index)]
        if rows.empty:
            continue
        cells = rows[["domain", "industry", "period"] if match.by_period else ["domain"]].drop_duplicates()
        whole = set(rows["domain"]) - set(table["domain"].drop(index=rows.index))
        places = dict.fromkeys(
            name if name in whole else " ".join(filter(None, (name, *rest)))
            for name, *rest in cells.itertuples(index=False)
        )
        problem = f"{match.name} has no row for {_all(list(places))}"
        if "offset" in fields and fields.table.joined.get(fields.columns["offset"][0]) == match.name:
            raise fields.findings.error(
                f"{problem}, and so no offset. Add or respell these, or leave them out (--where "
                "COLUMN!=VALUE)."
            )
        fields.findings.warn(f"{problem}, so its columns are blank there.")


def _all(names: Sequence[str]) -> str:
    return listed((quoted(shortened(name)) for name in names), _MOST_NAMED)


def _by_distinct(cells: pd.Series, convert: Callable[[str], str]) -> pd.Series:
    codes, distinct = pd.factorize(cells)
    return pd.Series(pd.array([convert(one) for one in distinct], dtype="str").take(codes), cells.index)


def _comparable(label: str) -> str:
    """A code loses its leading zeros and any Census prefix, as it does in a spreadsheet."""
    return re.sub(r"^(?:\d{5,7}us(?=\d))?0*(\d+?)(?:\.0+)?$", r"\1", loosely(tidy(label)))


def _labels(table: RawTable, columns: Sequence[str]) -> pd.Series:
    first, *others = (_by_distinct(table.text(name), _comparable) for name in columns)
    return first.str.cat(others, sep=", ") if others else first


def _area_keys(table: RawTable, roles: Roles, shared: Sequence[str]) -> list[tuple[Sequence[str], pd.Series]]:
    """The ways in which a table may name its areas, each with its columns."""
    by_key = {key(name): name for name in table.cells}
    named = [name for name in table.cells if bare_key(name) in _AREA_KEYS or name in shared]
    ways = [
        roles.columns.get("domain") or tuple(table.cells.columns[:1]),
        *((name,) for name in named),
        roles.columns.get("region", ()),
    ]
    found: list[tuple[Sequence[str], pd.Series]] = [
        (way, _labels(table, way)) for way in dict.fromkeys(ways) if way
    ]
    for way, labels in list(found):
        if labels.nunique() <= 60 and (
            not labels.str.isdigit().all() or re.search("state|fips|geoid", key(way[0]))
        ):
            found.append((way, _by_distinct(labels, lambda label: _comparable(state_name(label) or label))))
    if "state" in by_key and "county" in by_key:
        way = by_key["county"], by_key["state"]
        county, state = (table.cells[name].str.strip() for name in way)
        found += [(way, _labels(table, way)), (way, _by_distinct(state + county.str.zfill(3), _comparable))]
    return found


def _best_areas(
    table: RawTable, ours: Roles, other: RawTable, theirs: Roles, findings: Findings
) -> tuple[tuple[Sequence[str], pd.Series], tuple[Sequence[str], pd.Series]]:
    """The columns, one in each table, that have the most areas in common."""
    labelling = {
        name
        for roles in (ours, theirs)
        for role in ("period", "industry")
        for name in roles.columns.get(role, ())
    }
    shared = [
        name
        for name in table.cells
        if name in other.cells
        and name not in labelling
        and not NumberText(table.cells[name].head(200)).is_numeric
    ]
    sides = [_area_keys(table, ours, shared), _area_keys(other, theirs, shared)]
    left, right = ([set(labels.unique()) - {""} for _, labels in side] for side in sides)
    common = np.array([[len(one & another) for another in right] for one in left])
    if not common.any():
        way, their_way = (side[0][0] for side in sides)
        raise findings.error(
            f"no area of {other.name} matches this table's. It has "
            f"{quoted(other.text(their_way[0]).iloc[0])} in {quoted(their_way[0])}, where this has "
            f"{quoted(table.text(way[0]).iloc[0])} in {quoted(way[0])}. Give both tables a column of the "
            "same names or codes."
        )
    here, there = np.unravel_index(common.argmax(), common.shape)
    return sides[0][here], sides[1][there]


def _periods(
    table: RawTable, ours: Roles, other: RawTable, theirs: Roles, options: ReadOptions, findings: Findings
) -> tuple[pd.Series, pd.Series]:
    """Each side's periods, at the joined table's frequency: a yearly size serves the months of its year."""

    def read(raw: RawTable, roles: Roles) -> pd.DataFrame:
        cells = pd.DataFrame({name: raw.text(name) for name in roles.columns["period"]})
        return read_periods(cells, "period", options.date_order, Findings(raw.name))

    left, right = read(table, ours), read(other, theirs)
    if (unread := right["step"] < 0).any():
        raise findings.error(
            f"row {unread.idxmax()} of {other.name} has {quoted(right['period'][unread].iloc[0])}, which is "
            "not a period."
        )
    frequency = Period.of(right["period"].iloc[0]).frequency

    def coarsened(label: str) -> str:
        period = parse_period(label)
        if (
            period is None
            or period.per_year <= frequency.per_year
            or frequency not in (Frequency.QUARTER, Frequency.YEAR)
        ):
            return label
        return Period(
            period.year, (period.part - 1) * frequency.per_year // period.per_year + 1, frequency
        ).label

    return _by_distinct(left["period"], coarsened), right["period"]


def _with_plain_numbers(table: RawTable, columns: Sequence[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Its cells, and which are typed, once its own decimal mark is settled: the main table's may differ."""
    cells = table.cells[list(columns)].copy()
    typed = (
        pd.DataFrame(False, cells.index, cells.columns)
        if table.typed is None
        else table.typed[list(columns)].copy()
    )
    texts = {name: NumberText(cells[name], typed[name]) for name in columns}
    texts = {name: text for name, text in texts.items() if text.is_numeric}
    doubts = Findings(table.name)
    mark = decimal_mark(texts, table.delimiter, doubts)
    for name, text in {} if doubts.refused else texts.items():
        values = text.values(mark)
        written = values.notna() & ~typed[name] & ~text.percent & text.text.str.contains("[., ]")
        cells[name], typed[name] = cells[name].mask(written, values.astype("str")), typed[name] | written
    return cells, typed
