"""The designs' names and dials, for code that must not import NumPy. A test holds them to the designs."""

from typing import NamedTuple

DESIGN_NAMES = (
    "graduates", "bad-loans", "minority", "counties", "mathematics", "wages", "lots", "colleges", "murders",
    "riders", "cancellations", "searches", "earnings", "debts", "rodents", "home-runs", "stops",
    "sales", "voters", "bird-strikes", "chemistry", "patents", "pass-rates", "pay", "births",
    "paper", "rare", "monthly", "monthly-shock", "monthly-fresh-effects", "monthly-seasonal", "population",
)  # fmt: skip


class Dial(NamedTuple):
    """Something about a design that a user may change. It is 1 as published."""

    least: float
    most: float
    meaning: str


DIALS = {
    "sampling_rate": Dial(0.1, 20.0, "multiplies the sample's size"),
    "predictor_strength": Dial(0.25, 10.0, "divides the spread of the log rates about the predictor"),
    "overdispersion": Dial(0.0, 2.0, "the standard deviation of a unit's log rate within its domain"),
}
SWITCHES = {
    "as_count": "fit a share as a count, as if nobody had declared it",
    "without_n": "withhold the numbers of respondents, as most published tables do",
}

TUNED_ON, SET_ASIDE = "tuned-on", "set-aside"
GROUPS = {SET_ASIDE: "Set aside", TUNED_ON: "Tuned on"}
"""The real populations: those first fitted once CS+ and MV+ were final, and those they were developed on."""
EVERY_REAL = "real"
