"""What a simulation design is."""

import dataclasses
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from sae_core.errors import InputError
from sae_core.study.names import DIALS
from sae_core.survey.types import Survey


@dataclass(frozen=True, kw_only=True)
class Design(ABC):
    """A way to draw a population and a sample from it."""

    name: str
    label: str
    summary: str
    intercept: bool = True
    """Whether the models are fitted with one."""
    months: int = 1
    shock_month: int | None = None
    """The month, counted from 0, in which a shock strikes."""
    sampling_rate: float = 1.0
    """Multiplies every stratum's sampling rate."""

    @abstractmethod
    def draw(self, rng: np.random.Generator) -> Survey:
        """One replicate: direct estimates of domains, regions and the nation, with their `truth`."""

    @abstractmethod
    def domain_types(self) -> pd.Series:
        """Each domain's type by its name: from 1, the largest fifth, to 5, the smallest."""

    @property
    def periods(self) -> list[str]:
        if self.months == 1:
            return [""]
        return list(pd.period_range("2017-01", periods=self.months, freq="M").astype(str))

    @property
    def dials(self) -> dict[str, float]:
        """The DIALS that this design has, as they are set."""
        return {dial: getattr(self, dial) for dial in DIALS if hasattr(self, dial)}

    def adjusted(self, **dials: Any) -> Self:
        """The design with some of its dials turned."""
        for dial, value in dials.items():
            words = dial.replace("_", " ")
            if dial not in self.dials:
                raise InputError(f"The {self.name} design has no {words} to set.")
            least, most, _ = DIALS[dial]
            if not least <= value <= most:
                raise InputError(f"The {words} is {value:g}, but must be from {least:g} to {most:g}.")
        return dataclasses.replace(self, **dials)
