"""The designs that a study can run, by name."""

from sae_core.errors import InputError
from sae_core.study.design import Design
from sae_core.study.establishments import EstablishmentDesign
from sae_core.study.population import PopulationDesign

_ALL = (
    EstablishmentDesign(
        name="paper",
        label="The paper's",
        summary="One month, a million units in 50 domains, 817 respondents; fitted without an intercept.",
        intercept=False,
    ),
    EstablishmentDesign(
        name="rare",
        label="Rare events",
        summary="The paper's population with a twentieth of the events, and domains that differ in how "
        "noisy their units are.",
        rate_scale=0.05,
        overdispersion_range=0.5,
    ),
    PopulationDesign(
        name="population",
        label="A real population",
        summary="Repeated stratified samples from real unit records, whose totals are the truth.",
    ),
    EstablishmentDesign(
        name="monthly",
        label="Monthly",
        summary="The paper's population over 24 months. Domain effects drift, with autocorrelation 0.97, "
        "and units stay in the sample for 24 months.",
        months=24,
    ),
    EstablishmentDesign(
        name="monthly-shock",
        label="Monthly, with a shock",
        summary="As the monthly design, but in month 13 rates fall by about 40%, unevenly and unseen by the "
        "predictor, and then recover slowly.",
        months=24,
        shock_month=12,
    ),
    EstablishmentDesign(
        name="monthly-fresh-effects",
        label="Monthly, nothing persists",
        summary="As the monthly design, but every domain's effect is drawn anew each month.",
        months=24,
        persistence=0.0,
    ),
    EstablishmentDesign(
        name="monthly-seasonal",
        label="Monthly, seasonal",
        summary="As the monthly design, with seasons that the predictor does not carry: one common to all "
        "domains and one of each domain's own, both of about ±20%.",
        months=24,
        common_season=0.2,
        own_season=0.2,
    ),
)

DESIGNS: dict[str, Design] = {design.name: design for design in _ALL}


def get_design(name: str) -> Design:
    if name not in DESIGNS:
        raise InputError(f"The design is {name!r}, but must be one of {', '.join(DESIGNS)}.")
    return DESIGNS[name]
