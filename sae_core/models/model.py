"""What a model is given, and what it supplies so that the commands, pages and study can use it."""

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from sae_core.measures import COUNT, SHARE
from sae_core.models.cells import Cells
from sae_core.models.options import ModelOptions
from sae_core.models.problem import Problem
from sae_core.models.regression import Centres, Regression
from sae_core.paths import STAN_DIR
from sae_core.sampling.contract import whole_source
from sae_core.sampling.coordinates import Coordinate
from sae_core.survey.types import Survey

Draws = Mapping[str, np.ndarray]
"""A model's variables, with the draws of all chains along the first axis."""

MOST_APPROXIMATION_ERROR = 0.5
"""In standard errors. A solved fit that may be further than this from its exact posterior has failed."""
WILDEST_DRAW = 20
"""How many times its upper limit a draw of a count or a share may be."""
_COMMENT_OR_SPACE = re.compile(r"//.*|\s+")


@dataclass(frozen=True, eq=False)
class FitInput:
    """One fit's cells, regression and options. Stan's true values are `cells.domains`, then `aggregates`."""

    cells: Cells
    regression: Regression
    centres: Centres
    options: ModelOptions
    aggregates: np.ndarray
    """The rows of the aggregates that have a likelihood."""
    observed: np.ndarray
    """The rows that have the model's own likelihood, domains first."""

    @cached_property
    def position(self) -> np.ndarray:
        """Each row's place among Stan's true values, from 0."""
        rows = np.concatenate([self.cells.domains, self.aggregates])
        position = np.full(len(self.cells), -1)
        position[rows] = np.arange(len(rows))
        return position

    @cached_property
    def sampled(self) -> np.ndarray:
        """Which of `cells.domains` have a direct estimate."""
        return self.cells.sampled[self.cells.domains]

    @property
    def baseline(self) -> float:
        """For a log link: the pooled log rate, from which an intercept is measured. Without one, zero."""
        return self.centres.pooled_log_rate if self.regression.has_intercept else 0.0

    @cached_property
    def log_offset(self) -> np.ndarray:
        """For a log link: log X plus the baseline, for `cells.domains`."""
        return np.log(self.cells.size[self.cells.domains]) + self.baseline

    @cached_property
    def count(self) -> np.ndarray:
        """For a log link: the domains' direct amounts, moved off zero so that they have a logarithm."""
        return np.nan_to_num(self.cells.amount[self.cells.domains]) + 0.5

    @cached_property
    def rough_log_rate(self) -> np.ndarray:
        return np.where(self.sampled, np.log(self.count) - self.log_offset, 0.0)

    def aggregate_data(self) -> dict[str, Any]:
        """For data/aggregates.stan, whose totals are sums of amounts."""
        cells = self.cells
        members = cells.tree.members[self.aggregates]
        unknown = members[:, cells.domains]
        return {
            "A": len(self.aggregates),
            "first_member": unknown.indptr + 1,
            "member": unknown.indices + 1,
            "controlled": members @ np.where(cells.controlled, cells.amount, 0.0),
        }

    def count_data(self) -> dict[str, Any]:
        """For data/regression.stan, aggregates.stan and counts.stan."""
        return self.aggregate_data() | {
            "N": len(self.cells.domains),
            "P": len(self.regression.labels),
            "design": self.regression.design,
            "log_offset": self.log_offset,
            "M": len(self.observed),
            "cell": self.position[self.observed] + 1,
            "y": self.cells.amount[self.observed],
        }

    def variance_data(self) -> dict[str, Any]:
        """For data/variances.stan."""
        cv2 = self.cells.cv2[self.observed]
        usable = np.flatnonzero(~np.isnan(cv2))
        return {
            "n": self.cells.n[self.observed],
            "V": len(usable),
            "with_cv2": usable + 1,
            "cv2": cv2[usable],
        }


@dataclass(frozen=True, eq=False)
class Parameter:
    """Draws of a parameter that users are shown, with the labels along each further axis."""

    name: str
    draws: np.ndarray
    axes: Mapping[str, list[str]]


@dataclass(frozen=True, eq=False)
class Description:
    """Posterior means that describe a fit. The first two are for `cells.domains`, the rest for `observed`."""

    regression: np.ndarray
    """What the model expects of a cell before its own data, on the input's scale."""
    shrinkage: np.ndarray
    """The weight on all but the cell's own direct estimate. It is ignored where there is none."""
    pit_direct: np.ndarray
    """The chance that a new sample gives a smaller direct estimate, with ties halved."""
    pit_cv2: np.ndarray | float = np.nan
    """The same for its reported variance."""
    p_zero: np.ndarray | float = np.nan
    """The chance that a new sample gives a direct estimate of zero."""


class Model(ABC):
    """A Stan program, the data it takes, and the meaning of its draws.

    Values that a model gives or is given are on the input's scale. `theta` is the true values as
    (draw, row), for every row of `fit.cells`.
    """

    name: ClassVar[str]
    label: ClassVar[str]
    title: ClassVar[str] = ""
    """The label, spelt out."""
    summary: ClassVar[str]
    """When it suits, in a sentence."""
    outputs: ClassVar[tuple[str, ...]]
    """What is needed of the program, besides its reported coordinates."""
    measures: ClassVar[tuple[str, ...]] = (COUNT, SHARE)
    joint: ClassVar[bool] = False
    """Whether all periods go into one fit."""
    needs_n: ClassVar[bool] = True
    always_intercept: ClassVar[bool] = False
    uses_phi_scale: ClassVar[bool] = False
    uses_neighbours: ClassVar[bool] = False
    uses_priors: ClassVar[bool] = False
    """Whether it takes the options `priors` and `size`."""
    uses_variances: ClassVar[bool] = False
    uses_sampler: ClassVar[bool] = True
    default_benchmark: ClassVar[str] = "fit"
    aggregates_like_domains: ClassVar[bool] = True
    """Whether benchmarked aggregates take the domains' likelihood, or one with their variance known."""
    warmup: ClassVar[int] = 50
    draws: ClassVar[int] = 600
    target_accept: ClassVar[float] = 0.75
    short_paths_from: ClassVar[int] = 5_000
    """With this many parameters, the first attempt gains more from many short paths than from long ones."""

    @property
    def program(self) -> Path:
        return STAN_DIR / f"{self.name.replace('-', '_')}.stan"

    def fingerprint(self) -> str:
        """A hash of the program with its includes, less comments and layout."""
        return hashlib.sha256(_COMMENT_OR_SPACE.sub("", whole_source(self.program)).encode()).hexdigest()

    def cost(self, problem: Problem) -> float:
        """The work of a fit, in arbitrary units, for ordering fits and guessing the time left."""
        return len(problem.table) * (4.0 if self.joint else 1.0)

    def refusal(self, survey: Survey) -> str:
        """Why it cannot fit this survey, and what can; empty where it can."""
        if survey.measure.kind not in self.measures:
            return (
                f"{self.label} models {' and '.join(f'{kind}s' for kind in self.measures)}, but the measure "
                f"is {survey.measure.kind}. Fit CS+ or MV+, which --model auto chooses between."
            )
        if self.needs_n and not survey.has_respondents:
            return (
                f"{self.label} needs the number of respondents, but there is no n column. "
                "Name one with --column n=NAME, or fit CS+, MV+ or CS-FV, which do without."
            )
        return ""

    def constants(self, options: ModelOptions) -> list[dict[str, Any]]:
        """A row for each constant that a user can set: name, centre, spread, form, meaning and replaced."""
        return []

    @abstractmethod
    def stan_input(self, fit: FitInput) -> tuple[dict[str, Any], list[Coordinate]]:
        """The program's data and parameters. Raises FitError where the model cannot be fitted."""

    @abstractmethod
    def latent(self, fit: FitInput, draws: Draws) -> np.ndarray:
        """(draw, domain): a continuous value for each of `cells.domains`. Convergence is judged on it."""

    def realised(
        self, fit: FitInput, draws: Draws, latent: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(draw, domain): the true values, where they scatter about `latent` as a finite count does."""
        return latent

    @abstractmethod
    def sampling_variance(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(draw, row): σ², NaN where the model has none. An unsampled domain's is that of a sample of one."""

    @abstractmethod
    def describe(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, variance: np.ndarray, rng: np.random.Generator
    ) -> Description:
        """It is given a few hundred of the draws, and their `sampling_variance`."""

    @abstractmethod
    def parameters(self, fit: FitInput, draws: Draws) -> list[Parameter]:
        """What the parameter table shows."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Independent draws, and how far they can be trusted."""

    draws: Draws
    """A value that is the same in every draw can be a view made by `np.broadcast_to`."""
    converged: bool = True
    """Whether the optimum was reached."""
    approximation_error: float = 0.0
    """How far the estimates may be from the exact posterior's, in standard errors. Zero if it is exact."""
    warnings: tuple[str, ...] = ()


class SolvedModel(Model):
    """A model that is solved by algebra. It has no Stan program, and its draws are independent."""

    outputs = ()
    uses_sampler = False
    draws = 250

    def fingerprint(self) -> str:
        return hashlib.sha256(self.name.encode()).hexdigest()

    def stan_input(self, fit: FitInput) -> tuple[dict[str, Any], list[Coordinate]]:
        return {}, []

    @abstractmethod
    def solution(self, fit: FitInput, count: int, rng: np.random.Generator) -> Solution:
        """With `count` draws. Raises FitError where the model cannot be fitted."""
