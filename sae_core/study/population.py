"""Repeated samples from a real population, given as unit records."""

import dataclasses
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from sae_core.errors import InputError
from sae_core.study import sampling
from sae_core.study.design import Design
from sae_core.survey.types import Survey

SIZE_CLASSES = 4
SAMPLED_SHARE = 0.1
MOST_RESPONDENTS_A_DOMAIN = 16


@dataclass(frozen=True, kw_only=True)
class PopulationDesign(Design):
    """The population is fixed, and only the sample is drawn anew.

    It is stratified by region and size class, with rates that grow as the root of a class's mean size. It
    holds a tenth of the units, or 16 a domain as in the paper if that is fewer, times `sampling_rate`.
    """

    records: pd.DataFrame | None = field(default=None, repr=False, compare=False)

    def with_records(self, records: pd.DataFrame) -> Self:
        """The design over these units: domain, region, size, count, and optionally synthetic_rate."""
        return dataclasses.replace(self, records=records)

    def draw(self, rng: np.random.Generator) -> Survey:
        records = self._records()
        domain, names = pd.factorize(records["domain"].to_numpy(object), sort=True)
        regions = records.groupby(domain)["region"].first().to_numpy(object)
        size = records["size"].to_numpy(float)
        units = sampling.Units(domain, _size_classes(size), size, pd.factorize(regions)[0])

        sample = sampling.draw_panel(rng, units, self._class_rates(units))[0]
        strata = units.strata()
        respondents = records.iloc[sample][["domain", "size", "count"]].assign(
            period="",
            stratum=units.size_class[sample],
            weight=np.bincount(strata)[strata[sample]] / np.bincount(strata[sample])[strata[sample]],
        )
        frame = pd.DataFrame({"period": "", "domain": names, "region": regions, "offset": units.total(size)})
        if "synthetic_rate" in records:
            frame["synthetic_rate"] = units.total(size * records["synthetic_rate"]) / frame["offset"]
        frame["truth"] = units.total(records["count"].to_numpy(float))
        table = sampling.estimates_with_truth(respondents, frame, units.census(names))
        return sampling.as_survey(table, self.name)

    def domain_types(self) -> pd.Series:
        rank = self._records().groupby("domain").size().rank(method="first", ascending=False)
        return (1 + 5 * (rank - 1) // len(rank)).astype(int)

    def _records(self) -> pd.DataFrame:
        if self.records is None:
            raise InputError("The population design needs unit records: name their file with --population.")
        return self.records

    def _class_rates(self, units: sampling.Units) -> np.ndarray:
        wanted = min(SAMPLED_SHARE * len(units.size), MOST_RESPONDENTS_A_DOMAIN * units.domains)
        members = np.bincount(units.size_class)
        effort = np.sqrt(np.bincount(units.size_class, units.size) / members)
        return self.sampling_rate * wanted * effort / (effort @ members)


def _size_classes(size: np.ndarray) -> np.ndarray:
    """Classes that hold equal shares of the total of √size, so that each gets a like share of the sample."""
    order = np.argsort(size, kind="stable")
    below = np.cumsum(np.sqrt(size[order]))
    classes = np.empty(len(size), int)
    classes[order] = np.minimum(SIZE_CLASSES * below / below[-1], SIZE_CLASSES - 1)
    return np.unique(classes, return_inverse=True)[1]
