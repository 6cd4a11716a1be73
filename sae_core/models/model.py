"""What a model supplies, so that the commands, pages and study can use it."""

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from sae_core.models.coordinates import Coordinate
from sae_core.models.problem import Problem
from sae_core.models.setting import Setting
from sae_core.paths import STAN_DIR

Draws = Mapping[str, np.ndarray]
"""Variables of a Stan program, with the draws of all chains along the first axis."""

_INCLUDE = re.compile(r"#include (\S+)")
_COMMENT_OR_SPACE = re.compile(r"//.*|\s+")


@dataclass(frozen=True, eq=False)
class Parameter:
    """Draws of a parameter that users are shown, with the labels along each further axis."""

    name: str
    draws: np.ndarray
    axes: Mapping[str, list[str]]


class Model(ABC):
    """A Stan program, the data it takes, and the meaning of its draws.

    Every program gives `lambda`, the log rate of each domain cell.
    """

    name: ClassVar[str]
    label: ClassVar[str]
    summary: ClassVar[str]
    """When it suits, in a sentence."""
    outputs: ClassVar[tuple[str, ...]]
    """What is needed of the program, besides `lambda` and its declared parameters."""
    joint: ClassVar[bool] = False
    """Whether all periods go into one fit."""
    needs_n: ClassVar[bool] = True
    always_intercept: ClassVar[bool] = False
    default_benchmark: ClassVar[str] = "fit"
    aggregates_like_domains: ClassVar[bool] = True
    """Whether benchmarked aggregates take the domains' likelihood, or one with their variance known."""
    warmup: ClassVar[int] = 50
    draws: ClassVar[int] = 600
    target_accept: ClassVar[float] = 0.75
    revision: ClassVar[int] = 1
    """Raise it when Python code changes the model's results, so that stored fits are not reused."""

    @property
    def program(self) -> Path:
        return STAN_DIR / f"{self.name.replace('-', '_')}.stan"

    def fingerprint(self) -> str:
        """A hash of the program with its includes, less comments and layout, and of `revision`."""
        source = self.program.read_text(encoding="utf-8")
        source = _INCLUDE.sub(lambda match: (STAN_DIR / match[1]).read_text(encoding="utf-8"), source)
        return hashlib.sha256(f"{self.revision}:{_COMMENT_OR_SPACE.sub('', source)}".encode()).hexdigest()

    def cost(self, problem: Problem) -> float:
        """The work of a fit, in arbitrary units, for ordering fits and guessing the time left."""
        return len(problem.table) * (4.0 if self.joint else 1.0)

    @abstractmethod
    def stan_input(self, setting: Setting) -> tuple[dict[str, Any], list[Coordinate]]:
        """The program's data and parameters. Raises FitError where the model cannot be fitted."""

    @abstractmethod
    def excess(
        self, setting: Setting, draws: Draws, theta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(draw, row): s in σ² = θ + s θ², NaN where the model has none. Imputed for a sample of one."""

    @abstractmethod
    def regression_moments(self, setting: Setting, draws: Draws) -> tuple[np.ndarray, np.ndarray]:
        """The regression mean μ and the variance t² of λ about it; each broadcasts to (draw, domain)."""

    @abstractmethod
    def direct_pit(
        self, setting: Setting, draws: Draws, theta: np.ndarray, excess: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """For `setting.observed`: the chance that a new sample gives a smaller y, with ties halved."""

    def cv2_moments(
        self, setting: Setting, draws: Draws, true_cv2: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The shape and mean of the reported cv², as (draw, observed); None where it is not modelled."""
        return None

    def shrinkage(self, log_theta: np.ndarray, noise: np.ndarray, prior_variance: np.ndarray) -> np.ndarray:
        """The weight on the regression, s² / (s² + t²), where `noise` is s² = log(1 + σ²/θ²)."""
        return np.mean(noise / (noise + prior_variance), axis=0)

    @abstractmethod
    def parameters(self, setting: Setting, draws: Draws) -> list[Parameter]:
        """What the parameter table shows."""
