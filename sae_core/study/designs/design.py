"""What a design is: a way to draw surveys whose truth is known."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from sae_core.errors import InputError
from sae_core.measures import COUNT, SHARE, Measure
from sae_core.study.names import DIALS, SWITCHES
from sae_core.survey.types import Predictor, Survey


@dataclass(frozen=True, kw_only=True)
class Design(ABC):
    """A way to draw a population and a sample from it."""

    name: str
    label: str
    summary: str
    source: str = ""
    """Whose data a real population is."""
    group: str = ""
    """Of a real population: one of names.GROUPS."""
    measure: Measure = field(default_factory=Measure)
    intercept: bool = True
    """Whether the models are fitted with one."""
    shock_month: int | None = None
    """The month, counted from 0, in which a shock strikes."""
    sampling_rate: float = 1.0
    """Multiplies every stratum's sampling rate."""
    as_count: bool = False
    without_n: bool = False

    def draw(self, rng: np.random.Generator) -> Survey:
        """One replicate: direct estimates of domains, regions and the nation, with their `truth`."""
        survey = self._sample(rng)
        return dataclasses.replace(
            survey,
            table=survey.table.assign(n=np.nan) if self.without_n else survey.table,
            measure=Measure(COUNT, self.measure.per) if self.as_count else self.measure,
        )

    @abstractmethod
    def _sample(self, rng: np.random.Generator) -> Survey:
        """A replicate before any of the SWITCHES. Every period has the same areas, in the same order."""

    @abstractmethod
    def domain_types(self) -> pd.Series:
        """Each domain's type by its name: from 1, the largest fifth, to 5, the smallest."""

    @property
    def periods(self) -> list[str]:
        return [""]

    @property
    def is_panel(self) -> bool:
        return len(self.periods) > 1

    @property
    def is_real(self) -> bool:
        """Whether only the sample is simulated."""
        return bool(self.source)

    @property
    def dials(self) -> dict[str, float]:
        """The DIALS that this design has, as they are set, and those of the SWITCHES that are on."""
        dials = {dial: getattr(self, dial) for dial in DIALS if hasattr(self, dial)}
        return dials | {switch: True for switch in SWITCHES if getattr(self, switch)}

    def adjusted(self, **dials: Any) -> Self:
        """The design with some of its dials turned, or switches set."""
        if dials.get("as_count") and self.measure.kind != SHARE:
            raise InputError(f"The {self.name} design has no share to be taken as a count.")
        for dial in dials.keys() - SWITCHES.keys():
            words = dial.replace("_", " ")
            if dial not in self.dials:
                raise InputError(f"The {self.name} design has no {words} to set.")
            least, most, _ = DIALS[dial]
            if not least <= dials[dial] <= most:
                raise InputError(f"The {words} is {dials[dial]:g}, but must be from {least:g} to {most:g}.")
        return dataclasses.replace(self, **dials)

    def _survey(self, table: pd.DataFrame, predictor: Predictor | None) -> Survey:
        """A table in the input's layout, with `step` and `controlled`, as a Survey."""
        predictors = (predictor,) if predictor and predictor.name in table else ()
        cells = table.rename(columns={one.name: one.column for one in predictors}).assign(
            industry="",
            n=table["n"].astype(float),
            region=table["region"].astype(str),
            row=np.arange(len(table)) + 2,
        )
        return Survey(cells, predictors, name=self.name, simulated=True)


@dataclass(frozen=True, kw_only=True)
class FileDesign(Design):
    """A design whose real population comes from a file that the user names."""

    needs: str
    """What the file holds."""
    records: pd.DataFrame | None = field(default=None, repr=False, compare=False)

    @abstractmethod
    def read(
        self, path: Path, columns: Mapping[str, Sequence[str]]
    ) -> tuple[pd.DataFrame, list[str], list[str]]:
        """The file's records, with notes and warnings on how it was read."""

    def with_records(self, records: pd.DataFrame) -> Self:
        return dataclasses.replace(self, records=records)

    def with_file(self, path: Path | str) -> Self:
        return self.with_records(self.read(Path(path), {})[0])

    @property
    def is_real(self) -> bool:
        return True

    def _records(self) -> pd.DataFrame:
        if self.records is None:
            raise InputError(f"The {self.name} design needs {self.needs}: name the file with --population.")
        return self.records


def fifths(sizes: pd.Series) -> pd.Series:
    """From 1, for the largest fifth, to 5."""
    rank = sizes.rank(method="first", ascending=False)
    return (1 + 5 * (rank - 1) // len(rank)).astype(int)


def months_from(first: str, count: int) -> list[str]:
    return list(pd.period_range(first, periods=count, freq="M").astype(str))
