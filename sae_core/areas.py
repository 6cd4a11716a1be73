"""How domains nest in larger areas, to any depth. This is the one place that sums domains to totals.

It works on any table with a row per cell, such as a survey's or a run's. `level` and `domain` say which area
a row is. A column for each level between the domains and the nation names the area of that level which the
row is or lies in, or is "". They are called in:state, in:division and so on, smallest first; a table with
none has the one level `region`. Rows that differ in model, industry or period are never summed together.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from sae_core.measures import Measure

DOMAIN, REGION, NATION = LEVELS = ("domain", "region", "nation")
UNNAMED_NATION = "Nation"
_APART = ("model", "item", "industry", "step", "period")
_IN = "in:"


def level_column(level: str) -> str:
    """The column of a level that the user named, prefixed so that no name can collide with another column."""
    return _IN + level


def holder_columns(table: pd.DataFrame) -> dict[str, str]:
    """The column of each level between the domains and the nation, smallest first."""
    named = {name.removeprefix(_IN): name for name in map(str, table.columns) if name.startswith(_IN)}
    return named or {REGION: REGION}


def levels_of(table: pd.DataFrame) -> tuple[str, ...]:
    """From the domains up to the nation."""
    return (DOMAIN, *holder_columns(table), NATION)


def area_columns(table: pd.DataFrame) -> list[str]:
    """All the columns that say where a row lies. A selection of columns must keep them together.

    Where levels were named, `region` repeats the level of that name, or else the smallest.
    """
    return list(dict.fromkeys([REGION, *holder_columns(table).values()]))


@dataclass(frozen=True, eq=False)
class AreaTree:
    """The tree over the rows of a table. Rows are positions, and a table may lack any of its totals."""

    levels: tuple[str, ...]
    """From the domains up to the nation."""
    rank: np.ndarray
    """Each row's place in `levels`."""
    parent: np.ndarray
    """The row of the smallest area that holds each row; -1 where the table has none."""
    members: sparse.csr_array
    """members[i, j] is 1 where row j is a domain in row i, or is domain i itself."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> AreaTree:
        levels = levels_of(table)
        rank = _ranks(table, levels)
        section = _sections(table)
        domains = np.flatnonzero(rank == 0)
        parent = np.full(len(table), -1)
        totals, parts = [domains], [domains]
        for height in range(len(levels) - 1, 0, -1):
            is_total = rank == height
            area = _areas(section, _names(table, levels[height]))
            row_of = np.full(len(table), -1)
            row_of[area[is_total]] = np.flatnonzero(is_total)
            holder = np.where(rank < height, row_of[area], -1)
            parent = np.where(holder >= 0, holder, parent)
            parts.append(domains[holder[domains] >= 0])
            totals.append(holder[parts[-1]])
        rows, columns = np.concatenate(totals), np.concatenate(parts)
        members = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(table),) * 2)
        return cls(levels, rank, parent, members)

    @property
    def is_domain(self) -> np.ndarray:
        return self.rank == 0

    @property
    def sizes(self) -> np.ndarray:
        """The number of domains in each row."""
        return np.diff(self.members.indptr)

    @property
    def totals(self) -> np.ndarray:
        """The rows that are not domains, each before any that holds it."""
        return np.argsort(self.rank, kind="stable")[self.is_domain.sum() :]

    def children(self, row: int) -> np.ndarray:
        """The rows directly beneath a total. An area that a level leaves out lies beneath the next."""
        return np.flatnonzero(self.parent == row)

    def domains_in(self, row: int) -> np.ndarray:
        return self.members.indices[self.members.indptr[row] : self.members.indptr[row + 1]]

    def row_with(self, members: sparse.csr_array) -> np.ndarray:
        """For each set of domains, the first row that holds just those; −1 where none does."""
        shared = (members @ self.members.T).tocoo()
        same = (shared.data == np.diff(members.indptr)[shared.row]) & (shared.data == self.sizes[shared.col])
        rows = np.full(members.shape[0], len(self.rank))
        np.minimum.at(rows, shared.row[same], shared.col[same])
        return np.where(rows < len(self.rank), rows, -1)

    def sums(self, values: ArrayLike) -> np.ndarray:
        """`values` (..., row) with each total replaced by the plain sum over its domains.

        A NaN among the domains makes the sum NaN, and a total with no domains is zero.
        """
        return self._summed(np.array(values, dtype=float, order="C"))

    def add_up(self, values: ArrayLike, measure: Measure, offset: ArrayLike) -> np.ndarray:
        """As `sums`, for values on the input's scale: rates and means are weighted by offset."""
        if measure.adds_up:
            return self.sums(values)
        offset = self.sums(offset)
        amounts = self._summed(np.ascontiguousarray(measure.amount(np.asarray(values, dtype=float), offset)))
        totals = measure.value(amounts, np.where(offset > 0, offset, np.nan))
        return np.where(self.is_domain, values, totals)

    def _summed(self, values: np.ndarray) -> np.ndarray:
        totals = np.flatnonzero(~self.is_domain)
        if len(totals):
            members, flat = self.members[totals], values.reshape(-1, values.shape[-1])
            # A few draws at a time, since the product copies them.
            for block in np.array_split(flat, 1 + len(flat) // 256):
                block[:, totals] = (members @ block.T).T
        return values


def area_label(level: str, name: str) -> str:
    """An area's name, with its level if the user named that: Washington (state) is not the county."""
    return name if level in (*LEVELS, "") else f"{name} ({level})"


def depth_of(level: str, table: pd.DataFrame) -> int:
    """How far a list indents a level: not the nation or the largest level, and then a step for each."""
    return max(levels_of(table)[::-1].index(level) - 1, 0)


def labelled(table: pd.DataFrame) -> pd.DataFrame:
    """The table to be shown, with `area_label` for `domain`."""
    if "level" not in table or "domain" not in table or table["level"].isin(LEVELS).all():
        return table
    return table.assign(domain=list(map(area_label, table["level"].tolist(), table["domain"].tolist())))


def smallest_areas(table: pd.DataFrame) -> pd.Series:
    """Each row's area at the level just above the domains."""
    return table[next(iter(holder_columns(table).values()))]


def with_region(table: pd.DataFrame) -> pd.DataFrame:
    """The table with `region` as `area_columns` describes it."""
    columns = holder_columns(table)
    level = next((level for level in columns if level.casefold() == REGION), next(iter(columns)))
    return table.assign(region=table[columns[level]])


def with_totals(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a row for every area above its domains, ordered by period, level and name.

    The added rows have their labels, and NaN in every other column.
    """
    levels, between = levels_of(table), list(holder_columns(table).values())
    rank, section = _ranks(table, levels), _sections(table)
    labels = [column for column in (*_APART, *between) if column in table]
    nation = next(iter(table["domain"].to_numpy()[rank == len(levels) - 1]), UNNAMED_NATION)
    added = []
    for height, level in enumerate(levels[1:], start=1):
        names = _names(table, level)
        area = _areas(section, names)
        lacks_total = (rank < height) & (names != "") & ~np.isin(area, area[rank == height])
        rows = np.flatnonzero(lacks_total)[np.unique(area[lacks_total], return_index=True)[1]]
        if len(rows):
            own = {"level": level, "domain": nation if level == NATION else names[rows]}
            added.append(table[labels].iloc[rows].assign(**own, **dict.fromkeys(between[: height - 1], "")))
    if added:
        table = with_region(pd.concat([table, *added], ignore_index=True))
        rank, section = _ranks(table, levels), _sections(table)
    return table.iloc[np.lexsort((table["domain"].to_numpy(dtype=str), rank, section))].reset_index(drop=True)


def _ranks(table: pd.DataFrame, levels: tuple[str, ...]) -> np.ndarray:
    rank = pd.Index(levels).get_indexer(table["level"])
    if (rank < 0).any():
        raise ValueError(f"level is {table['level'].iloc[rank.argmin()]!r}, but must be one of {levels}.")
    return rank


def _sections(table: pd.DataFrame) -> np.ndarray:
    """A number for each model, industry and period, in their order."""
    section = np.zeros(len(table), dtype=int)
    for column in _APART:
        if column in table:
            codes, values = pd.factorize(table[column], sort=True, use_na_sentinel=False)
            section = np.unique(section * len(values) + codes, return_inverse=True)[1]
    return section


def _names(table: pd.DataFrame, level: str) -> np.ndarray:
    """For each row, the name of the area of this level that it is, or lies in."""
    if level == NATION:
        return np.full(len(table), NATION, dtype=object)
    columns = "domain", holder_columns(table)[level]
    own, holder = (table[column].to_numpy(dtype=object, na_value="") for column in columns)
    return np.where(table["level"] == level, own, holder)


def _areas(section: np.ndarray, names: np.ndarray) -> np.ndarray:
    """A number from 0 for each name in each section."""
    codes, distinct = pd.factorize(names)
    return pd.factorize(section * len(distinct) + codes)[0]
