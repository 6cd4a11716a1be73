"""Areas of several levels stacked in one column, found by their nested codes or by sizes that add up."""

import bisect
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.survey.columns.fields import Fields
from sae_core.survey.vocabulary import key
from sae_core.survey.wording import quoted

Parents = dict[str, str]
_MOST_AREAS = 200_000
_COVERED = 0.8
"""Sums can agree by chance, but not for most of a table."""
_NUTS = re.compile(r"[A-Z]{2}[0-9A-Z]{0,3}")
_CENSUS_PREFIX = re.compile(r"^\d{5,7}US|^\d{4}A\d{4}")  # GEO_ID, and Statistics Canada's DGUID


def find_parents(domains: pd.DataFrame, fields: Fields) -> Parents:
    """For each area that lies in another row's, that row's name. `estimate` must be an amount that adds up.

    It is judged on the period and industry with the most rows.
    """
    if len(domains) < 4:
        return {}
    fit = domains.groupby(["industry", "step"], sort=False).ngroup().to_numpy()
    rows = domains[fit == np.bincount(fit).argmax()]
    if not 4 <= len(rows) <= _MOST_AREAS or rows["domain"].duplicated().any():
        return {}
    names, size, amount = rows["domain"].tolist(), rows["offset"].to_numpy(), rows["estimate"].to_numpy()
    coded = [name for name in fields.unused if re.search("code$|fips|geoid|dguid|nuts|^geo$|^id$", key(name))]
    for header, codes in {
        fields.columns["domain"][0]: names,
        **{name: fields.table.cells[name][rows.index].str.strip().tolist() for name in coded[:5]},
    }.items():
        if found := _by_codes(codes, size, header):
            return {names[child]: names[parent] for child, parent in found.items()}
    if not (size > 0).all():
        return {}
    sums = _Sums(size, amount)
    order = list(range(len(rows)))
    found = sums.nested(order[::-1]) or sums.nested(order)
    if len(set(found.values())) > 1 and not sums.has_repeated_whole(found):
        return {names[child]: names[parent] for child, parent in found.items()}
    return sums.by_levels(names, fields) or {names[child]: names[parent] for child, parent in found.items()}


def _by_codes(codes: Sequence[str], size: np.ndarray, header: str) -> dict[int, int]:
    """DE holds DE1, which holds DE11; 39 or 39000 holds 39001."""
    if not all(re.fullmatch(r"[0-9A-Z_.-]{1,24}", code) for code in codes):
        return {}
    is_census = bool(re.search("fips|geoid", key(header))) or any(map(_CENSUS_PREFIX.match, codes))
    plain = [_CENSUS_PREFIX.sub("", code) for code in codes]
    if is_census and max(map(len, plain)) == 5:
        plain = [code.zfill(5) if len(code) == 4 else code for code in plain]
    position = {code: row for row, code in enumerate(plain)}
    parents = {}
    for row, code in enumerate(plain):
        starts = (code[:length] for length in range(len(code) - 1, -1, -1))
        forms = (form for start in starts for form in (start, start.ljust(len(code), "0")) if form != code)
        if (parent := next((position[form] for form in forms if form in position), None)) is not None:
            parents[row] = parent
    children = defaultdict(list)
    for child, parent in parents.items():
        children[parent].append(child)
    if np.isnan(size).all():
        # With no sizes to confirm it, only a known scheme will do: area 1 does not hold area 10.
        is_nuts = all(map(_NUTS.fullmatch, plain)) and any(
            len(plain[row]) == 2 and plain[row].isalpha() for row in children
        )
        whole = [
            row
            for row in children
            if is_nuts
            or (
                is_census
                and re.fullmatch(r"(\d\d(000)?)?", plain[row])
                and max(map(len, plain)) > len(plain[row].rstrip("0"))
                and (max(map(len, plain)) >= 5 or not plain[row])
            )
        ]
    else:
        whole = [
            row
            for row, rows in children.items()
            if np.isnan(size[row]) or abs(np.nansum(size[rows]) / size[row] - 1) < 0.02
        ]
        if len(whole) < len(children) and (is_census or len(whole) > len(children) / 2):
            return _regrouped(parents, set(whole), size)
    parents = (
        {child: parent for child, parent in parents.items() if parent in set(whole)}
        if len(whole) < len(children)
        else parents
    )
    return parents if _covers(parents, len(codes)) else {}


def _regrouped(parents: dict[int, int], whole: set[int], size: np.ndarray) -> dict[int, int]:
    """County 39011 is not in county 39010, but in whatever holds that. The sizes are then tried again."""
    for _ in range(2):
        sums = pd.Series(size[list(parents)]).groupby(list(parents.values())).sum()
        small = {row for row, total in sums.items() if row not in whole and total > 1.02 * size[row]}
        parents = {
            child: parents.get(parent, -1) if parent in small else parent for child, parent in parents.items()
        }
        parents = {child: parent for child, parent in parents.items() if parent >= 0}
    return parents if _covers(parents, len(size)) else {}


def _covers(parents: dict[int, int], areas: int) -> bool:
    totals = set(parents.values())
    leaves = sum(child not in totals for child in parents)
    return leaves >= max(3, _COVERED * (areas - len(totals)), len(totals) / 2)


class _Sums:
    def __init__(self, size: np.ndarray, amount: np.ndarray) -> None:
        self.size, self.amount = size, amount
        self.rounding = next(
            (
                10.0**power
                for power in range(3, -4, -1)
                if np.allclose(size / 10.0**power, np.round(size / 10.0**power), rtol=0, atol=1e-6)
            ),
            0.0,
        )

    def slack(self, total: float, parts: int) -> float:
        return min(max(0.6 * self.rounding * (parts + 1) ** 0.5, 1e-6 * total), 1e-3 * total)

    def agrees(self, total: Sequence[int], parts: Sequence[int]) -> bool:
        """Whether two sets of rows have one size, and nearly one estimate. Two parts must agree closely."""
        size, (whole, amount) = self.size[total].sum(), (self.amount[rows].sum() for rows in (total, parts))
        if abs(size - self.size[parts].sum()) > self.slack(size, len(parts)):
            return False
        return not abs(whole - amount) > (0.25 if len(parts) > 2 else 0.02 * (len(parts) - 1)) * abs(whole)

    def nested(self, order: list[int]) -> dict[int, int]:
        """Totals that each come straight after their parts, in this order."""
        parents: dict[int, int] = {}
        rows: list[int] = []
        running, sizes = [0.0], self.size.tolist()
        for row in order:
            start = bisect.bisect_left(running, running[-1] - sizes[row] * (1 + 1e-3))
            if start < len(rows) and running[-1] - running[start] >= sizes[row] * (1 - 1e-3):
                ends = range(start, min(start + 3, len(rows)))
                if (begin := next((one for one in ends if self.agrees([row], rows[one:])), None)) is not None:
                    parents |= dict.fromkeys(rows[begin:], row)
                    del rows[begin:], running[begin + 1 :]
            rows.append(row)
            running.append(running[-1] + sizes[row])
        has_sum = len(set(parents.values())) < len(parents)
        return parents if has_sum and _covers(parents, len(order)) else {}

    def has_repeated_whole(self, parents: dict[int, int]) -> bool:
        """Whether the smallest areas add up to twice the largest, so that some must be totals still."""
        leaves = np.setdiff1d(np.arange(len(self.size)), list(parents.values()))
        return bool(abs(self.size[leaves].sum() / self.size.max() - 2) < 1e-4)

    def by_levels(self, names: list[str], fields: Fields) -> Parents:
        """A nation, then all its regions, then all their areas, or the other way round."""
        top, rows = int(self.size.argmax()), list(range(len(names)))
        times = self.size.sum() / self.size[top]
        has_nation = (
            round(times) in (3, 4)
            and abs(times - round(times)) < 1e-4
            and (self.size == self.size[top]).sum() == 1
        )
        if has_nation:
            rows.remove(top)
        half = self.size[rows].sum() / (round(times) - 1 if has_nation else 2)
        by_size = sorted(rows, key=lambda row: -self.size[row])
        for order in (
            (rows, rows[::-1], *[by_size] * int(has_nation)) if not has_nation or round(times) == 3 else ()
        ):
            count = int(np.abs(np.cumsum(self.size[order]) - half).argmin()) + 1
            regions, areas = sorted(order[:count]), sorted(order[count:])
            close = has_nation or abs(self.amount[regions].sum() - self.amount[areas].sum()) < 0.005 * abs(
                self.amount[areas].sum()
            )
            if 2 <= count <= len(areas) / 2 and close and self.agrees(regions, areas):
                homes = self._runs(regions, areas)
                if (
                    has_nation
                    or homes
                    or (
                        count >= 3
                        and len(set(self.size[regions])) == count
                        and self.size[regions].mean() > 4 * self.size[areas].mean()
                    )
                ):
                    return self._named(names, top if has_nation else None, regions, areas, homes)
        if has_nation and len(names) >= 7 and abs(self.amount.sum() / self.amount[top] - times) < 0.02:
            fields.findings.refuse(
                f"the other areas add up to {round(times) - 1} times {quoted(names[top])}, in size and "
                "estimate, so several levels stand in one column. Say which rows are totals (--column "
                "level=NAME), keep one level (--where COLUMN=VALUE), or say that all are domains (--totals "
                "domains)."
            )
        return {}

    def _runs(self, regions: list[int], areas: list[int]) -> dict[int, int]:
        """Each area's region, if the areas are listed region by region."""
        running = np.cumsum(self.size[areas])
        ends = [int(np.abs(running - end).argmin()) + 1 for end in np.cumsum(self.size[regions])]
        runs = {
            region: areas[start:end] for region, start, end in zip(regions, [0, *ends], ends, strict=False)
        }
        if all(run and self.agrees([region], run) for region, run in runs.items()):
            return {area: region for region, run in runs.items() for area in run}
        return {}

    @staticmethod
    def _named(
        names: list[str], top: int | None, regions: list[int], areas: list[int], homes: dict[int, int]
    ) -> Parents:
        parents = {names[area]: names[region] for area, region in homes.items()}
        if not homes:
            parents = {f"{names[region]}/": names[region] for region in regions}
        if top is not None:
            parents |= {names[row]: names[top] for row in (*regions, *areas) if row not in homes}
        return parents
