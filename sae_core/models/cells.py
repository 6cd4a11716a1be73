"""Which cells of a fit have a latent count, a likelihood and a usable variance."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.errors import FitError
from sae_core.models.hierarchy import DOMAIN, NATION, REGION, Hierarchy, with_totals
from sae_core.models.problem import Problem

LEAST_SAMPLED_DOMAINS = 3
ROUNDING_DUST = 1e-10
"""A cv² up to this is a variance of zero, as a computer leaves it."""


@dataclass(frozen=True, eq=False)
class Cells:
    """Every row that a fit reports. Arrays run over those rows unless they are lists of rows."""

    table: pd.DataFrame
    hierarchy: Hierarchy
    y: np.ndarray
    variance: np.ndarray
    n: np.ndarray
    offset: np.ndarray
    controlled: np.ndarray
    whole: np.ndarray
    """False for an aggregate that lacks one of its domains."""
    warnings: tuple[str, ...]

    @classmethod
    def of(cls, problem: Problem) -> "Cells":
        table = with_totals(problem.table)
        hierarchy = Hierarchy.of(table)
        y, variance, n, offset = (
            table[name].to_numpy(dtype=float, copy=True) for name in ("estimate", "variance", "n", "offset")
        )
        y[n == 0] = np.nan
        is_domain = hierarchy.rank == DOMAIN
        if not np.isnan(n[is_domain]).all():
            n = np.where(np.isnan(n) & ~is_domain, hierarchy.add_up(np.nan_to_num(n)), n)
        offset = np.where(np.isnan(offset), hierarchy.add_up(np.nan_to_num(offset)), offset)
        controlled = table["controlled"].to_numpy(dtype=bool) & ~np.isnan(y)
        whole, warnings = _whole_aggregates(problem, table, hierarchy)
        cells = cls(table, hierarchy, y, variance, n, offset, controlled, whole, warnings)
        if len(cells.sampled_domains) < LEAST_SAMPLED_DOMAINS:
            raise FitError(
                f"a fit needs at least {LEAST_SAMPLED_DOMAINS} sampled domains, "
                f"but this one has {len(cells.sampled_domains)}."
            )
        return cells

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def time(self) -> np.ndarray:
        """Calendar periods since the first, so that a period absent from the table is still a step."""
        step = self.table["step"].to_numpy(dtype=int)
        return step - step.min()

    @property
    def periods(self) -> int:
        return int(self.time.max()) + 1

    @property
    def named_periods(self) -> tuple[np.ndarray, list[str]]:
        """The values of `time` that have rows, and their names."""
        time, first = np.unique(self.time, return_index=True)
        return time, self.table["period"].iloc[first].tolist()

    @cached_property
    def sampled(self) -> np.ndarray:
        """True where there is a direct estimate with sampling error."""
        return ~np.isnan(self.y) & ~self.controlled

    @cached_property
    def cv2(self) -> np.ndarray:
        """v / y², NaN where the variance is not usable."""
        with np.errstate(divide="ignore", invalid="ignore"):
            cv2 = self.variance / self.y**2
        return np.where(self.sampled & np.isfinite(cv2) & (cv2 > ROUNDING_DUST), cv2, np.nan)

    @cached_property
    def domains(self) -> np.ndarray:
        """The rows of the domains whose true count is unknown."""
        return np.flatnonzero((self.hierarchy.rank == DOMAIN) & ~self.controlled)

    @cached_property
    def sampled_domains(self) -> np.ndarray:
        return self.domains[self.sampled[self.domains]]

    @cached_property
    def informative_aggregates(self) -> np.ndarray:
        """The rows of the aggregates whose direct estimate can enter a likelihood.

        An aggregate with the same domains as a sampled row beneath it is that observation again.
        """
        tree = self.hierarchy
        unknown = tree.add_up((~self.controlled).astype(float)) > 0
        only_child = (tree.parent >= 0) & (tree.sizes == tree.sizes[tree.parent])
        repeats = np.zeros(len(self), dtype=bool)
        for rank in (DOMAIN, REGION):
            repeats[tree.parent[only_child & (tree.rank == rank) & (repeats | ~np.isnan(self.y))]] = True
        return np.flatnonzero((tree.rank != DOMAIN) & self.sampled & self.whole & unknown & ~repeats)

    @cached_property
    def status(self) -> np.ndarray:
        return np.select(
            [self.controlled, ~np.isnan(self.cv2), self.sampled, self.hierarchy.rank == DOMAIN],
            ["controlled", "sampled", "no_variance", "imputed"],
            "total",
        )

    def named(self, rows: np.ndarray) -> str:
        """Some of these rows, for a message."""
        part = self.table.iloc[rows]
        return _listed(_place(*cell) for cell in zip(part["domain"], part["period"], strict=True))


def _whole_aggregates(
    problem: Problem, table: pd.DataFrame, hierarchy: Hierarchy
) -> tuple[np.ndarray, tuple[str, ...]]:
    whole = hierarchy.sizes > 0
    if not problem.absences:
        return whole, ()
    short = {(absence.period, region) for absence in problem.absences for region in (absence.region, "")}
    keys = zip(table["period"].tolist(), table["region"].tolist(), strict=True)
    whole &= ~(np.isin(hierarchy.rank, (REGION, NATION)) & np.array([key in short for key in keys]))
    places = _listed(_place(absence.domain, absence.period) for absence in problem.absences)
    return whole, (
        f"No row, and so no offset to impute from, for {places}. Totals leave these domains out, "
        "and the direct estimates of their regions and of the nation are not used in those periods.",
    )


def _place(domain: str, period: str) -> str:
    return f"{domain} ({period})" if period else domain


def _listed(names: Iterable[str], most: int = 5) -> str:
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")
