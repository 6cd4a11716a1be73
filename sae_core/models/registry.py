"""Every model. The commands, the pages, the study and the tests take up what is listed here.

A model is imported when it is first used, so that `sae --help` can name them all without NumPy.
"""

from __future__ import annotations

import pkgutil
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import TYPE_CHECKING

from sae_core.errors import InputError
from sae_core.periods import Period

if TYPE_CHECKING:
    from sae_core.models.model import Model
    from sae_core.survey.types import Survey

_CLASSES = {
    "cs": "cs:CrossSectional",
    "cs-fv": "cs_fv:FixedVariance",
    "mv": "mv:Multivariate",
    "cs-plus": "plus.model:CrossSectionalPlus",
    "mv-plus": "plus.model:MultivariatePlus",
    "fay-herriot": "fay_herriot:FayHerriot",
}
MODEL_NAMES = tuple(_CLASSES)
LEAST_JOINT_PERIODS = 3
_BEST_FIRST = ("mv-plus", "cs-plus", "mv", "cs", "cs-fv", "fay-herriot")


@cache
def get_model(name: str) -> Model:
    if name not in _CLASSES:
        raise InputError(f"model is {name!r}, but must be one of {', '.join(_CLASSES)}.")
    return pkgutil.resolve_name(f"{__package__}.{_CLASSES[name]}")()


class _Models(Mapping[str, "Model"]):
    def __getitem__(self, name: str) -> Model:
        if name not in _CLASSES:
            raise KeyError(name)
        return get_model(name)

    def __iter__(self) -> Iterator[str]:
        return iter(_CLASSES)

    def __len__(self) -> int:
        return len(_CLASSES)


MODELS: Mapping[str, Model] = _Models()


def choose_model(survey: Survey) -> tuple[str, str]:
    """The model that `auto` stands for, and the reason in a sentence."""
    figures = f"{survey.measure.kind}s"
    periods = int(survey.table.groupby("industry")["step"].nunique().max())
    if periods == 1:
        return "cs-plus", f"The table has {figures} for one period, and CS+ is our model for one period."
    length = f"The table has {figures} for {periods:,} {Period.of(survey.periods[0]).frequency}s"
    if periods < LEAST_JOINT_PERIODS:
        return "cs-plus", f"{length}, too few to learn how areas change, so CS+ fits each by itself."
    return "mv-plus", f"{length}, and MV+ lets each area draw on its own past and future."


def best_model(names: Iterable[str]) -> str:
    """A model of the user's own is taken to be the one they came for."""
    return min(names, key=lambda name: _BEST_FIRST.index(name) if name in _BEST_FIRST else -1)
