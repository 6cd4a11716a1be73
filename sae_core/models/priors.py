"""Every constant of CS+ and MV+, in one table."""

from collections.abc import Iterable
from typing import NamedTuple

NORMAL, LOGNORMAL, LOGIT_NORMAL = "normal", "lognormal", "logit-normal"


class Prior(NamedTuple):
    """The centre is a median. The spread is a standard deviation on the scale on which it is normal."""

    centre: float
    spread: float
    form: str
    meaning: str

    def objection(self, centre: float, spread: float) -> str:
        """Why these cannot replace its own; empty where they can."""
        if spread < 0:
            return "the spread must be zero or more"
        if self.form == LOGNORMAL and centre <= 0:
            return "the centre must be above zero"
        if self.form == LOGIT_NORMAL and not 0 < centre < 1:
            return "the centre must be between 0 and 1"
        return ""


PRIORS = {
    "tau": Prior(0.3, 0.6, LOGNORMAL, "Standard deviation of the areas' lasting effects"),
}


def priors_with(replaced: Iterable[tuple[str, float, float]]) -> dict[str, Prior]:
    return PRIORS | {
        name: PRIORS[name]._replace(centre=centre, spread=spread) for name, centre, spread in replaced
    }
