"""What decides a study's results, and the methods it compares."""

from dataclasses import dataclass, field

import numpy as np

from sae_core.engines import DEFAULT_ENGINE
from sae_core.models.registry import MODELS, get_model
from sae_core.models.types import SamplerSettings
from sae_core.study import baselines
from sae_core.study.designs.design import Design
from sae_core.survey.types import Survey

REVISION_LAGS = (1, 6)
"""A joint model is refitted without this many last months, to see how its newest month is revised."""


@dataclass(frozen=True)
class StudySettings:
    """The first four fix a study's folder. The others can grow, and nothing is fitted twice."""

    design: Design
    seed: int = 1
    sampler: SamplerSettings = field(default_factory=SamplerSettings)
    engine: str = DEFAULT_ENGINE
    replicates: int = 200
    models: tuple[str, ...] = ()
    """Empty for every model that suits the design."""
    revisions: int = 0
    """How many of the replicates get the refits of REVISION_LAGS."""

    @property
    def methods(self) -> list[str]:
        """The baselines, then the models."""
        return [
            *baselines.suitable(self.design.is_panel),
            *dict.fromkeys(self.models or suitable_models(self.design)),
        ]

    def draw(self, replicate: int) -> Survey:
        """A replicate, counted from 1. It owes nothing to the others, or to the models."""
        return self.design.draw(np.random.default_rng([self.seed, replicate]))


def suitable_models(design: Design) -> list[str]:
    return [name for name, model in MODELS.items() if len(design.periods) > 1 or not model.joint]


def is_joint(method: str) -> bool:
    return method in MODELS and MODELS[method].joint


def fingerprint(method: str) -> str:
    return baselines.VERSION if method in baselines.BASELINES else get_model(method).fingerprint()[:12]


def method_label(method: str) -> str:
    return MODELS[method].label if method in MODELS else baselines.LABELS.get(method, method)
