# FORWARDER: use sae_core.areas
"""How domains nest in regions and the nation."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.survey.types import LEVELS

DOMAIN, REGION, NATION = range(3)
UNNAMED_NATION = "Nation"


def with_totals(table: pd.DataFrame) -> pd.DataFrame:
    """The table with a row for every region and the nation in each period, ordered by period and level."""
    domains = table[table["level"] == "domain"]
    given = set(zip(table["step"].tolist(), table["level"].tolist(), table["region"].tolist(), strict=True))
    nations = table.loc[table["level"] == "nation", "domain"]
    nation = nations.iloc[0] if len(nations) else UNNAMED_NATION
    period_of = dict(zip(table["step"].tolist(), table["period"].tolist(), strict=True))
    regions = set(zip(domains["step"].tolist(), domains["region"].tolist(), strict=True))
    wanted = [(step, "region", region) for step, region in sorted(regions) if region]
    wanted += [(step, "nation", "") for step in period_of]
    added = [
        {"industry": table["industry"].iloc[0], "period": period_of[step], "step": step, "level": level}
        | {"domain": region or nation, "region": region, "controlled": False}
        for step, level, region in wanted
        if (step, level, region) not in given
    ]
    if added:
        table = pd.concat([table, pd.DataFrame(added)], ignore_index=True)
    order = np.lexsort((table["domain"].to_numpy(dtype=str), _ranks(table), table["step"].to_numpy()))
    return table.iloc[order].reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """The tree over the rows of a table that has all its totals."""

    rank: np.ndarray
    """DOMAIN, REGION or NATION."""
    parent: np.ndarray
    """The row of a cell's region, or of the nation; -1 for the nation itself."""
    members: sparse.csr_array
    """members[i, j] is 1 where row j is a domain in row i, or is domain i itself."""

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Hierarchy":
        rank = _ranks(table)
        keys = list(zip(table["step"].tolist(), table["region"].tolist(), strict=True))
        row_of = {keys[row]: row for row in np.flatnonzero(rank != DOMAIN)}
        nation = np.array([row_of[step, ""] for step, _ in keys])
        parent = np.where(rank == DOMAIN, [row_of[key] for key in keys], np.where(rank == REGION, nation, -1))
        domains = np.flatnonzero(rank == DOMAIN)
        in_region = domains[rank[parent[domains]] == REGION]
        rows = np.concatenate([domains, parent[in_region], nation[domains]])
        columns = np.concatenate([domains, in_region, domains])
        return cls(
            rank, parent, sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(rank),) * 2)
        )

    @property
    def sizes(self) -> np.ndarray:
        """The number of domains in each row."""
        return np.diff(self.members.indptr)

    def children_sum(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum of `values` over the rows directly beneath it."""
        return np.bincount(self.parent + 1, values, minlength=len(values) + 1)[1:]

    def add_up(self, values: np.ndarray) -> np.ndarray:
        """Overwrite the aggregates, along the last axis of `values`, with the sums of their domains."""
        aggregates = np.flatnonzero(self.rank != DOMAIN)
        members = self.members[aggregates]
        for block in values.reshape(1, 1, -1) if values.ndim == 1 else values.reshape(-1, *values.shape[-2:]):
            block[:, aggregates] = (members @ block.T).T
        return values


def _ranks(table: pd.DataFrame) -> np.ndarray:
    return np.array([LEVELS.index(level) for level in table["level"].tolist()])
