"""Areas of several levels in one column, found by their parents, nested codes, or sizes that add up."""

import bisect
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sae_core.survey.notation import headers
from sae_core.survey.values.fields import Fields
from sae_core.survey.values.places import aliases
from sae_core.survey.vocabulary import comparable, key, mapped, unmarked
from sae_core.survey.wording import quoted

_Parents = dict[int, int]
"""For each row that lies in another, that row. A total whose parts are unknown has a negative row in it."""
_MOST_AREAS = 200_000
_COVERED = 0.8
"""Sums can agree by chance, but not for most of a table."""
_NEARLY = 0.003
"""How far a total may be from its parts where each was weighted or rounded by itself."""
_NUTS = re.compile(r"[A-Z]{2}[0-9A-Z]{0,3}")
_CENSUS_PREFIX = re.compile(r"^\d{5,7}US|^\d{4}A\d{4}")  # GEO_ID, and Statistics Canada's DGUID


@dataclass(frozen=True)
class Tiers:
    """The names of the totals among a table's areas."""

    nation: str | None = None
    homes: dict[str, str] = field(default_factory=dict)
    """The total that each domain lies in, where that total holds only domains."""
    others: Sequence[str] = ()


def find_tiers(areas: pd.DataFrame, fields: Fields) -> Tiers:
    """It is judged on the period and industry with the most rows."""
    fit = areas.groupby(["industry", "step"], sort=False).ngroup().to_numpy()
    rows = areas[fit == np.bincount(fit, minlength=1).argmax()]
    if not 4 <= len(rows) <= _MOST_AREAS or rows["domain"].duplicated().any():
        return Tiers()
    parents = next(filter(None, _attempts(rows, fields)), {})
    if not parents:
        return Tiers()
    names, totals = rows["domain"].tolist(), set(parents.values())
    roots = [row for row in range(len(rows)) if row not in parents]
    nation = roots[0] if len(roots) == 1 else None
    upper = {parent for row, parent in parents.items() if row in totals or row < 0} | {nation}
    regions = totals - upper
    return Tiers(
        None if nation is None else names[nation],
        {names[row]: names[parent] for row, parent in parents.items() if parent in regions},
        [names[row] for row in sorted(totals - regions) if row != nation],
    )


def _attempts(rows: pd.DataFrame, fields: Fields) -> Iterator[_Parents]:
    """The surest evidence first."""
    measure, offset = fields.options.declared_measure, rows["offset"].to_numpy()
    others = aliases(rows["domain"], fields).reindex(rows["domain"], fill_value="")
    names = {fields.columns["domain"][0]: rows["domain"].tolist(), **others.to_dict("list")}
    for name in fields.unused_labels[:60]:
        yield _by_parents(fields.table.text(name)[rows.index], list(names.values()), offset)
    for position, (name, codes) in enumerate(names.items()):
        yield _by_codes(codes, offset, name) if not position or headers.is_code(name) else {}

    # Where offsets are lacking, the respondents add up too, and so do counts.
    sizes = [rows["offset"]]
    sizes += [rows["n"]] if (rows["n"] >= 30).mean() > 0.5 else []
    sizes += [rows["estimate"]] if measure.adds_up else []
    if (size := next((one for one in sizes if (one > 0).all()), None)) is None:
        return
    amount = measure.amount(rows["estimate"], size).to_numpy()
    exact, near = _Sums(size.to_numpy(), amount, 0), _Sums(size.to_numpy(), amount, _NEARLY)
    order = list(range(len(rows)))
    for sums in (exact, near):
        for parents in (sums.nested(order[::-1]), sums.nested(order)):
            if len(set(parents.values())) > 1 and not sums.counts_twice(parents):
                yield parents
        yield sums.level_by_level()
    if (levels := near.levels()) and len(rows) >= 7:
        fields.findings.refuse(
            f"the other areas add up to {levels - 1} times {quoted(rows['domain'].iloc[size.argmax()])}, so "
            "several levels of areas are mixed in one column. Say which rows are totals (--column "
            "level=NAME), keep one level (--where COLUMN=VALUE), or say that all are domains (--totals "
            "domains)."
        )


def _by_parents(cells: pd.Series, names: list[list[str]], size: np.ndarray) -> _Parents:
    """A column that names other rows. Köln is a city as well as its region, so no row holds itself."""
    said = "parent" in key(str(cells.name))
    if cells.nunique() > len(cells) / 2 or not (said or cells.str.contains("[A-Za-z]|...").any()):
        return {}
    holders = mapped(cells, lambda name: comparable(unmarked(name))).tolist()
    for own in names:
        row_of = {comparable(name): row for row, name in enumerate(own) if name}
        parents = {row: row_of[name] for row, name in enumerate(holders) if name in row_of}
        if said:
            parents = {row: parent for row, parent in parents.items() if row != parent}
        parts = pd.Series(size[list(parents)]).groupby(list(parents.values())).sum()
        is_tree = all(parents.get(parent) != row for row, parent in parents.items())
        is_sized = not (size[parts.index.astype(int)] < _COVERED * parts).any()
        if parents and is_tree and is_sized and (said or _covers(parents, len(own))):
            return parents
    return {}


def _by_codes(codes: Sequence[str], size: np.ndarray, header: str) -> _Parents:
    """DE holds DE1, which holds DE11; 39 or 39000 holds 39001."""
    if not all(re.fullmatch(r"[0-9A-Z_.-]{1,24}", code) for code in codes):
        return {}
    is_census = bool(re.search("fips|geoid", key(header))) or any(map(_CENSUS_PREFIX.match, codes))
    codes = [_CENSUS_PREFIX.sub("", code) for code in codes]
    longest = max(map(len, codes))
    is_census |= longest == 5 and np.isnan(size).all() and all(code.isdigit() for code in codes)
    if is_census and longest == 5:
        codes = [code.zfill(5) if len(code) == 4 else code for code in codes]

    def among(holders: dict[str, int]) -> _Parents:
        found = {}
        for row, code in enumerate(codes):
            # A county's code starts with the two digits of its state's. 10000 does not hold 12000.
            lengths = (2, 0) if is_census and longest >= 5 else (0,) if is_census else range(len(code))[::-1]
            forms = (form for end in lengths for form in (code[:end], code[:end].ljust(len(code), "0")))
            found[row] = next((holders[form] for form in forms if form in holders and form != code), -1)
        return {row: parent for row, parent in found.items() if parent >= 0}

    parents = among({code: row for row, code in enumerate(codes)})
    # Area 1 does not hold area 10: without sizes to confirm it, only a known scheme will do.
    is_nuts = all(map(_NUTS.fullmatch, codes)) and any(len(code) == 2 and code.isalpha() for code in codes)
    if parents and not (is_census or is_nuts):
        sums = pd.Series(size[list(parents)]).groupby(list(parents.values())).sum()
        parents = among({codes[row]: row for row in sums.index[(sums / size[sums.index] - 1).abs() < 0.02]})
    return parents if _covers(parents, len(codes)) else {}


def _covers(parents: _Parents, areas: int) -> bool:
    totals = set(parents.values())
    return sum(row not in totals for row in parents) >= max(3, _COVERED * (areas - len(totals)))


class _Sums:
    """Rows whose sizes add up, within their rounding or else within `tolerance`."""

    def __init__(self, size: np.ndarray, amount: np.ndarray, tolerance: float) -> None:
        self.size, self.amount, self.tolerance = size, amount, tolerance
        units = (10.0**power for power in range(3, -4, -1))
        self.rounding = next((one for one in units if np.allclose(size / one, np.rint(size / one), 0)), 0)

    def agree(self, total: list[int], parts: list[int]) -> bool:
        """The fewer the parts, or the looser their sizes agree, the closer their estimates must."""
        size, whole = self.size[total].sum(), self.amount[total].sum()
        rounded = min(max(0.6 * self.rounding * (len(parts) + 1) ** 0.5, 1e-6 * size), 1e-3 * size)
        apart, gap = abs(size - self.size[parts].sum()), abs(whole - self.amount[parts].sum())
        if apart > rounded:
            return len(parts) > 1 and apart <= self.tolerance * size and gap <= 0.01 * abs(whole)
        return not gap > {1: 0, 2: 0.02}.get(len(parts), 0.25) * abs(whole)

    def nested(self, order: list[int]) -> _Parents:
        """Totals that each come straight after their parts, in this order."""
        parents: _Parents = {}
        loose: list[int] = []
        running, sizes = [0.0], self.size.tolist()
        for row in order:
            first = bisect.bisect_left(running, running[-1] - sizes[row] * (1 + _NEARLY))
            last = bisect.bisect_right(running, running[-1] - sizes[row] * (1 - _NEARLY))
            starts = list(range(first, min(last, len(loose))))
            starts.sort(key=lambda start: abs(running[-1] - running[start] - sizes[row]))
            if starts and self.agree([row], loose[starts[0] :]):
                parents |= dict.fromkeys(loose[starts[0] :], row)
                del loose[starts[0] :], running[starts[0] + 1 :]
            loose.append(row)
            running.append(running[-1] + sizes[row])
        has_sum = len(set(parents.values())) < len(parents)
        return parents if has_sum and _covers(parents, len(order)) else {}

    def counts_twice(self, parents: _Parents) -> bool:
        """Whether the smallest areas add up to twice the largest, so that some must be totals still."""
        leaves = np.setdiff1d(np.arange(len(self.size)), list(parents.values()))
        return bool(abs(self.size[leaves].sum() / self.size.max() - 2) < _NEARLY)

    def levels(self) -> int:
        """3 or 4, if the rows add up to that many times the largest, in size and estimate alike. Else 0."""
        top = self.size.argmax()
        times = self.size.sum() / self.size[top]
        apart, gap = abs(times - round(times)), abs(self.amount.sum() / self.amount[top] - times)
        agree = apart < 1e-4 or (apart < self.tolerance and gap < 0.005)
        is_whole = (self.size == self.size[top]).sum() == 1 and not gap > 0.1
        return round(times) if round(times) in (3, 4) and agree and is_whole else 0

    def level_by_level(self) -> _Parents:
        """Any nation, then all its regions, then all their areas, or the other way round."""
        nation = [int(self.size.argmax())] if self.levels() == 3 else []
        rows = [row for row in range(len(self.size)) if row not in nation]
        largest_first = [sorted(rows, key=lambda row: -self.size[row])] if nation else []
        for order in (rows, rows[::-1], *largest_first):
            count = int(np.abs(np.cumsum(self.size[order]) - self.size[rows].sum() / 2).argmin()) + 1
            regions, areas = sorted(order[:count]), sorted(order[count:])
            if not (2 <= count <= len(areas) / 2 and self.agree(regions, areas)):
                continue
            homes = self._runs(regions, areas)
            # With neither a nation nor runs to confirm it, the estimates must agree closely.
            ratio = self.amount[regions].sum() / self.amount[areas].sum()
            is_close = not self.tolerance and 3 <= count <= len(areas) / 4 and abs(ratio - 1) < 0.005
            if nation or homes or is_close:
                unplaced = {} if homes else {-1 - region: region for region in regions}
                return {row: top for top in nation for row in rows} | homes | unplaced
        return {}

    def _runs(self, regions: list[int], areas: list[int]) -> _Parents:
        """Each area's region, if the areas are listed region by region."""
        running = np.cumsum(self.size[areas])
        ends = [int(np.abs(running - end).argmin()) + 1 for end in np.cumsum(self.size[regions])]
        runs = {one: areas[start:end] for one, start, end in zip(regions, [0, *ends], ends, strict=False)}
        if all(run and self.agree([region], run) for region, run in runs.items()):
            return {area: region for region, run in runs.items() for area in run}
        return {}
