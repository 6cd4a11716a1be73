"""Repeated samples from a complete, real data set, whose own totals are the truth."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.errors import InputError
from sae_core.study.designs.design import Design, FileDesign, fifths
from sae_core.survey.files.sources import load_table
from sae_core.survey.options import ReadOptions
from sae_core.survey.reader import build_survey
from sae_core.survey.types import Predictor, Survey

RELATED = "related"
"""The column of the records whose mean in each domain, weighted by size, is the predictor."""
_OPTIONAL = {"period": "", "region": "", "size": 1.0, "stratum": 0}


@dataclass(frozen=True, eq=False)
class _Population:
    records: pd.DataFrame
    cells: pd.DataFrame
    """The table of every replicate, but for the direct estimates. `truth` is an amount."""
    cell_of_record: list[np.ndarray]
    """For each level, a record's row in `cells`."""
    listing: pd.DataFrame
    """A row for each sampling unit in each period: unit, wave, stratum (numbered across periods), rate."""
    listing_of_record: np.ndarray


@dataclass(frozen=True, kw_only=True)
class RealDesign(Design):
    """A stratified random sample without replacement in each period, and the ratio estimator."""

    records: Callable[[], pd.DataFrame]
    """Gives domain, value and rate (of sampling, the same throughout a stratum). It may add period, region,
    size, stratum, RELATED, and unit, which names what is sampled where that has several records."""
    predictor: Predictor | None = None
    waves: Sequence[str] = ("",)
    stay: int = 1
    """The waves for which a unit stays in the sample. With 1, every sample is fresh."""

    @property
    def periods(self) -> list[str]:
        return list(self.waves)

    def domain_types(self) -> pd.Series:
        return fifths(self._population().records.groupby("domain")["size"].sum())

    def _population(self) -> _Population:
        return _prepare(self.records, tuple(self.waves))

    def _sample(self, rng: np.random.Generator) -> Survey:
        population = self._population()
        table = population.cells.assign(
            **_direct_estimates(population, self._select(rng, population.listing))
        )
        offset = table["offset"]
        table = table.assign(
            estimate=self.measure.value(table["estimate"], offset),
            variance=table["variance"] * self.measure.value(1.0, offset) ** 2,
            truth=self.measure.value(table["truth"], offset),
        )
        return self._survey(
            table.rename(columns={RELATED: getattr(self.predictor, "name", "")}), self.predictor
        )

    def _select(self, rng: np.random.Generator, listing: pd.DataFrame) -> np.ndarray:
        """Each stratum takes the units with the lowest random numbers, which last for `stay` waves."""
        unit, stratum = listing["unit"].to_numpy(), listing["stratum"].to_numpy()
        turn = (listing["wave"].to_numpy() + rng.integers(self.stay, size=unit.max() + 1)[unit]) // self.stay
        order = np.argsort(stratum + rng.random((turn.max() + 1, unit.max() + 1))[turn, unit])
        members = np.bincount(stratum)
        rank = np.argsort(order) - (np.cumsum(members) - members)[stratum]
        return rank < np.maximum(
            2, np.rint(self.sampling_rate * listing["rate"].to_numpy() * members[stratum])
        )


@cache
def _prepare(load: Callable[[], pd.DataFrame], waves: tuple[str, ...]) -> _Population:
    records = load()
    records = records.assign(
        **{column: value for column, value in _OPTIONAL.items() if column not in records}
    )
    records = records.astype({"period": str, "domain": str, "region": str, "value": float, "size": float})
    records = records[records["period"].isin(waves) & (records["size"] > 0)]
    # Scores are kept by period and area, so a domain must be there throughout.
    records = records[records.groupby("domain")["period"].transform("nunique") == len(waves)]
    records = records.reset_index(drop=True)
    records["wave"] = pd.Index(waves).get_indexer(records["period"])
    records["unit"] = pd.factorize(records.get("unit", records.index))[0]

    parts: list[pd.DataFrame] = []
    cell_of_record = []
    for areas in _levels(records):
        groups = areas.groupby(["wave", "period", "level", "domain", "region"])
        cell_of_record.append(groups.ngroup().to_numpy() + sum(len(part) for part in parts))
        parts.append(groups.agg(offset=("size", "sum"), truth=("value", "sum")).reset_index())
    if RELATED in records:
        known = records["size"].where(records[RELATED].notna())
        sums = (
            pd.DataFrame({"top": known * records[RELATED], "bottom": known}).groupby(cell_of_record[0]).sum()
        )
        parts[0][RELATED] = sums["top"] / sums["bottom"]
    cells = pd.concat(parts, ignore_index=True).sort_values("wave", kind="stable")
    row = np.argsort(cells.index)
    steps = np.array([pd.Period(wave).ordinal if wave else 0 for wave in waves])
    cells["step"] = (steps - steps[0])[cells.pop("wave")]

    by_unit = records.groupby(["wave", "unit"])
    listing = by_unit[["stratum", "rate"]].first().reset_index()
    listing["stratum"] = listing.groupby(["wave", "stratum"]).ngroup()
    return _Population(
        records,
        cells.reset_index(drop=True),
        [row[cell] for cell in cell_of_record],
        listing,
        by_unit.ngroup().to_numpy(),
    )


def _levels(domains: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The rows under the names of their domains, their regions if they have them, and the nation."""
    yield domains.assign(level="domain")
    if (domains["region"] != "").all():
        yield domains.assign(level="region", domain=domains["region"])
    yield domains.assign(level="nation", domain="Nation", region="")


def _direct_estimates(population: _Population, chosen: np.ndarray) -> dict[str, np.ndarray]:
    """Each area's ratio estimate, as an amount, and its linearised variance.

    With z = (X / Σ w s) · w · (y − R s) for a unit in the area, and 0 for any other, the variance is
    Σ_h (1 − n_h / N_h) · m / (m − 1) · Σ (z − z̄_h)². Here m is the lesser of n_h and the area's respondents,
    since the residuals are about the area's own ratio. A lone respondent shows no variance.
    """
    stratum_of = population.listing["stratum"].to_numpy()
    taken = np.bincount(stratum_of, chosen)
    fraction = taken / np.bincount(stratum_of)
    offset = population.cells["offset"].to_numpy()
    cells, listed, strata = len(offset), len(chosen), len(taken)

    seen = chosen[population.listing_of_record]
    keys = [cell[seen] * listed + population.listing_of_record[seen] for cell in population.cell_of_record]
    respondents, respondent_of = np.unique(np.concatenate(keys), return_inverse=True)
    cell, stratum = respondents // listed, stratum_of[respondents % listed]
    value, size = (
        np.bincount(respondent_of, np.tile(population.records[column].to_numpy()[seen], len(keys)))
        for column in ("value", "size")
    )
    n, weight = np.bincount(cell, minlength=cells), 1 / fraction[stratum]
    weighted_size = np.where(n > 0, np.bincount(cell, weight * size, cells), np.nan)
    rate = np.bincount(cell, weight * value, cells) / weighted_size
    residual = np.where(
        np.isclose(value, rate[cell] * size, rtol=1e-12, atol=0), 0, value - rate[cell] * size
    )
    z = (offset / weighted_size)[cell] * weight * residual

    parts, part_of = np.unique(cell * strata + stratum, return_inverse=True)
    area, layer = parts // strata, parts % strata
    squares = np.bincount(part_of, z**2) - np.bincount(part_of, z) ** 2 / taken[layer]
    m = np.maximum(2, np.minimum(taken[layer], n[area]))
    variance = np.bincount(area, (1 - fraction[layer]) * m / (m - 1) * squares.clip(0), cells)
    complete = np.isclose(np.bincount(cell, size, cells), offset, rtol=1e-12)
    return {
        "estimate": np.where(complete, np.bincount(cell, value, cells), offset * rate),
        "variance": np.select([complete, n > 0], [0.0, variance], np.nan),
        "n": n,
        "controlled": complete,
    }


@dataclass(frozen=True, kw_only=True)
class PublishedDesign(FileDesign):
    """A published table of people with a trait is the truth, and each domain's people are sampled."""

    share_of_n: float
    """The people drawn for each of the published table's respondents."""

    def read(
        self, path: Path, columns: Mapping[str, Sequence[str]]
    ) -> tuple[pd.DataFrame, list[str], list[str]]:
        options = ReadOptions(columns=columns)
        survey = build_survey(load_table(path, options), options)
        rows = survey.table[survey.table["level"] == "domain"]
        usable = rows["estimate"].between(0, rows["offset"]) & (rows["n"] > 0) & (rows["offset"] >= 2)
        if rows["domain"].duplicated().any() or not survey.predictors or usable.sum() < 3:
            raise InputError(
                f"{survey.name}: the {self.name} design needs one period of one industry, with a predictor, "
                "and with n and an estimate no more than the offset in three domains or more."
            )
        left_out = [
            f"{name} lacks n, or an estimate within its offset, and is left out."
            for name in rows["domain"][~usable]
        ]
        records = rows.loc[usable, ["domain", "region", "n"]].assign(
            offset=rows["offset"].round(),
            truth=rows["estimate"].round(),
            synthetic_rate=rows[survey.predictors[0].column],
        )
        return records.reset_index(drop=True), list(survey.notes), [*survey.warnings, *left_out]

    def domain_types(self) -> pd.Series:
        return fifths(self._records().set_index("domain")["offset"])

    def _sample(self, rng: np.random.Generator) -> Survey:
        domains = self._records()
        people, with_trait = (domains[column].to_numpy(int) for column in ("offset", "truth"))
        n = (
            np.rint(self.sampling_rate * self.share_of_n * domains["n"].to_numpy())
            .clip(1, people)
            .astype(int)
        )
        share = rng.hypergeometric(with_trait, people - with_trait, n) / n
        variance = people * (people - n) * share * (1 - share) / np.maximum(1, n - 1)
        domains = domains.assign(n=n, estimate=people * share, variance=variance)
        # The domains are the strata, so a total's estimate and variance are the sums of theirs.
        totals = (
            areas.groupby(["level", "domain", "region"], as_index=False)[
                ["estimate", "variance", "n", "offset", "truth"]
            ].sum()
            for areas in list(_levels(domains))[1:]
        )
        table = pd.concat([domains.assign(level="domain"), *totals], ignore_index=True)
        table = table.assign(period="", step=0, controlled=table["n"] == table["offset"])
        return self._survey(table, Predictor("synthetic_rate"))
