"""Estimates for the user's own groups of areas, which may overlap and cross levels."""

import warnings
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.areas import NATION, AreaTree, area_columns
from sae_core.errors import InputError
from sae_core.paths import DATA_DIR
from sae_core.posterior.core import FIGURES, Posterior, summed
from sae_core.runs import EXAMPLE_ID, Run
from sae_core.survey.files.sources import Source, load_table
from sae_core.survey.files.writing import unguard
from sae_core.survey.findings import Findings
from sae_core.survey.notation.geography import state_name
from sae_core.survey.options import ReadOptions
from sae_core.survey.vocabulary import key, loosely, tidy
from sae_core.survey.wording import did_you_mean, listed, quoted

GROUP = "group"
EXAMPLE_GROUPS = DATA_DIR / "examples" / "groups.csv"
_HEADERS = {GROUP: (GROUP,), "domain": ("domain", "area"), "level": ("level",)}


def read_groups(
    members: Source | Mapping[str, Sequence[str]], run: Run, name: str | None = None
) -> pd.DataFrame:
    """`group`, `level` and `domain`, with each area as the run names it."""
    if not run.survey.has_offsets:
        raise InputError(f"{run.name} has no sizes (offsets) to weight its areas by, so it has no groups.")
    if isinstance(members, Mapping):
        pairs = [(group, area) for group, areas in members.items() for area in _as_list(areas)]
        members, name = pd.DataFrame(pairs, columns=[GROUP, "domain"]), name or "groups"
    elif isinstance(members, str) and members == EXAMPLE_ID and not Path(members).is_file():
        members = EXAMPLE_GROUPS
    raw = load_table(members, ReadOptions(), name)
    findings, headers = Findings(raw.name), {key(header): header for header in raw.cells}
    columns = {}
    for role, spellings in _HEADERS.items():
        header = next((headers[word] for word in spellings if word in headers), None)
        if header is None and role != "level":
            raise findings.error(f"it needs a column {quoted(role)}. {did_you_mean(role, raw.cells.columns)}")
        columns[role] = unguard(raw.text(header)).map(tidy) if header else ""
    areas, found = Areas(run.estimates), []
    for row, group, area, level in pd.DataFrame(columns).itertuples():
        try:
            if not group or not area:
                raise InputError(f"{'domain' if group else GROUP} is blank.")
            found.append((group, *areas.find(area, level)))
        except InputError as error:
            findings.refuse(str(error), row)
    findings.stop_if_refused()
    for warning in raw.warnings:
        warnings.warn(warning, stacklevel=3)
    return pd.DataFrame(found, columns=[GROUP, "level", "domain"]).drop_duplicates(ignore_index=True)


class Areas:
    """The areas of a table of cells, found by name as people write them."""

    def __init__(self, cells: pd.DataFrame) -> None:
        self._cells = cells.drop_duplicates(["level", "domain"])[["level", "domain", *area_columns(cells)]]
        self._areas = list(self._cells[["level", "domain"]].itertuples(index=False, name=None))
        self._rows = defaultdict(list)
        for row, (level, name) in enumerate(self._areas):
            for spelling in enumerate(_spellings(name)):
                self._rows[spelling].append(row)
            if level == NATION and loosely(name) != NATION:
                self._rows[1, NATION].append(row)

    def find(self, name: str, level: str = "") -> tuple[str, str]:
        """Its level and name. `Washington (state)` gives a level too."""
        for spelling in enumerate(_spellings(name)):
            rows = [
                row for row in self._rows.get(spelling, []) if key(level) in ("", key(self._areas[row][0]))
            ]
            if len(rows) > 1 and len({tuple(AreaTree.of(self._cells).domains_in(row)) for row in rows}) > 1:
                choices = listed(
                    (quoted(f"{self._areas[row][1]} ({self._areas[row][0]})") for row in rows), last="or"
                )
                raise InputError(f"{quoted(name)} is more than one area. Write {choices}.")
            if rows:
                return self._areas[rows[0]]
        bare, bracket, rest = name.rpartition(" (")
        if bracket and not level and key(rest) in map(key, self._cells["level"].unique()):
            return self.find(bare, rest.removesuffix(")"))
        hint = did_you_mean(name, self._cells["domain"])
        raise InputError(f"the run has no {level or 'area'} called {quoted(name)}. {hint}")


def of_groups(posterior: Posterior, named: pd.DataFrame) -> pd.DataFrame:
    """A row per period and group, from one model and industry.

    `areas_missing` counts the areas named that have no estimate in that period. `twin` is the row of the
    posterior's area that has just the group's domains, or −1. Such a group has that area's figures.
    """
    cells, tree = posterior.cells, AreaTree.of(posterior.cells)
    pairs = cells[["period", "level", "domain"]].assign(row=cells.index)[tree.sizes > 0].merge(named)
    pairs["order"] = pd.Index(named[GROUP].unique()).get_indexer(pairs[GROUP])
    pairs = pairs.assign(step=cells["step"].to_numpy()[pairs["row"]]).sort_values(["step", "order"])
    number, labels = pd.MultiIndex.from_frame(pairs[["period", GROUP]]).factorize()
    chosen = sparse.csr_array((np.ones(len(pairs)), (number, pairs["row"])), shape=(len(labels), len(cells)))
    members = (chosen @ tree.members > 0).astype(float)
    rows = pd.DataFrame(list(labels), columns=["period", "domain"], dtype="str").assign(
        **cells[["model", "industry"]].iloc[0], level=GROUP, **dict.fromkeys(area_columns(cells), "")
    )
    table = summed([posterior], rows, lambda _: members).cells
    table["areas_missing"] = table["domain"].map(named[GROUP].value_counts()) - np.bincount(number)
    table["twin"] = tree.row_with(members)
    same = table["twin"][table["twin"] >= 0]
    table.loc[same.index, FIGURES] = cells[FIGURES].iloc[same].to_numpy()
    return table


def incomplete(table: pd.DataFrame, named: pd.DataFrame) -> str:
    """What to say of groups that lack some of their areas in some periods, or "" if none does."""
    slices = len(table.drop_duplicates(["model", "industry", "period"]))
    whole = table.loc[table["areas_missing"] == 0, "domain"].value_counts()
    lacking = [quoted(group) for group in named[GROUP].unique() if whole.get(group, 0) < max(slices, 1)]
    if not lacking:
        return ""
    return (
        f"Some areas of {listed(lacking)} have no estimate in some periods or industries. Those figures "
        "cover the other areas only, and `areas_missing` counts the areas left out."
    )


def _spellings(name: str) -> list[str]:
    """From the strictest: as written, in any case, a code without its zeros, a state by any of its codes."""
    loose = loosely(tidy(name))
    return [name, loose, loose.lstrip("0") if loose.isdigit() else loose, state_name(name) or loose]


def _as_list(areas: str | Sequence[str]) -> list[str]:
    return [areas] if isinstance(areas, str) else list(areas) or [""]
