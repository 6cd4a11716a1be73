"""The paper's population of a million establishments, and the variations on it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sae_core.study.designs import establishments
from sae_core.study.designs.design import Design, months_from
from sae_core.survey.types import Survey

UNITS_OF_TYPE = np.array([39_000, 30_000, 20_000, 10_000, 1_000])
TYPE_OF_DOMAIN = np.tile(np.repeat(np.arange(5), 2), 5)
REGION_OF_DOMAIN = np.repeat(np.arange(4), [10, 10, 10, 20])
DOMAINS = np.array([f"Domain {number:02}" for number in range(1, 51)])
REGIONS = np.array([f"Region {number}" for number in range(1, 5)])

MEAN_EMPLOYMENT = np.array([2, 10, 20, 40, 100, 1_000])
SHARE_OF_UNITS = np.array([0.70, 0.11, 0.09, 0.07, 0.02, 0.01])
SAMPLING_RATES = np.array([0.00025, 0.00075, 0.00125, 0.0025, 0.0075, 0.0125])

SLOPE = 0.7
EFFECT_VARIANCE = 0.1

PREDICTOR_SEASON = 0.15
PREDICTOR_DRIFT = 0.1
SHOCK_FALL, SHOCK_SPREAD, SHOCK_LEFT_AFTER_A_MONTH = 0.5, 0.2, 0.9


@dataclass(frozen=True, kw_only=True)
class EstablishmentDesign(Design):
    """Fifty domains of five sizes in four regions. The defaults are the paper's design."""

    months: int = 1
    predictor_strength: float = 1.0
    """Divides the standard deviation of the domain effects, which the predictor does not explain."""
    overdispersion: float = 1.0
    """The standard deviation of a unit's log rate about its domain's."""
    overdispersion_range: float = 0.0
    """Each domain's overdispersion is uniform within this share either side of the common one."""
    rate_scale: float = 1.0
    stay: int = 24
    """Months a unit stays in the sample."""
    persistence: float = 0.97
    """The month-to-month autocorrelation of the domain effects."""
    lasting_share: float = 0.5
    """The share of the variance of a unit's log rate that stays with it from month to month."""
    common_season: float = 0.0
    """The amplitude, in log rate, of a yearly wave that the predictor does not carry."""
    own_season: float = 0.0
    """The root mean square amplitude of each domain's own such wave, whose phase is random."""

    @property
    def periods(self) -> list[str]:
        return [""] if self.months == 1 else months_from("2017-01", self.months)

    def _sample(self, rng: np.random.Generator) -> Survey:
        counts = np.rint(np.outer(UNITS_OF_TYPE[TYPE_OF_DOMAIN], SHARE_OF_UNITS)).astype(int)
        units = establishments.units_in_classes(rng, counts, MEAN_EMPLOYMENT, REGION_OF_DOMAIN)
        predictor = self._predictor(rng)
        rate = self.rate_scale * predictor**SLOPE * np.exp(self._unexplained(rng))
        noise = self.overdispersion * (1 + self.overdispersion_range * rng.uniform(-1, 1, len(DOMAINS)))

        class_rates = self.sampling_rate * SAMPLING_RATES
        panel = establishments.draw_panel(rng, units, class_rates, self.months, self.stay)
        lasting = self.lasting_share if self.months > 1 else 0.0
        reported, truth = establishments.draw_counts(rng, units, panel, rate, noise, lasting)
        respondents = establishments.monthly_table(
            self.periods,
            domain=DOMAINS[units.domain[panel]],
            stratum=units.size_class[panel],
            weight=1 / class_rates[units.size_class[panel]],
            size=units.size[panel],
            count=reported,
        )
        frame = establishments.monthly_table(
            self.periods,
            domain=DOMAINS,
            region=REGIONS[REGION_OF_DOMAIN],
            offset=units.total(units.size),
            synthetic_rate=predictor,
            truth=truth,
        )
        table = establishments.estimates_with_truth(respondents, frame, units.census(DOMAINS))
        return self._survey(table, establishments.SYNTHETIC)

    def domain_types(self) -> pd.Series:
        return pd.Series(TYPE_OF_DOMAIN + 1, index=DOMAINS)

    def _predictor(self, rng: np.random.Generator) -> np.ndarray:
        """[month, domain]. Over months it drifts and has a season, and the true rate follows both."""
        level = rng.uniform(0.02, 0.3, (1, len(DOMAINS)))
        if self.months == 1:
            return level
        drift = establishments.autoregression(rng, (self.months, len(DOMAINS)), PREDICTOR_DRIFT, 0.97)
        return level * np.exp(drift + PREDICTOR_SEASON * np.sin(self._angle()))

    def _unexplained(self, rng: np.random.Generator) -> np.ndarray:
        """The part of the log rate, [month, domain], that the predictor does not see."""
        domains = len(DOMAINS)
        sd = np.sqrt(EFFECT_VARIANCE) / self.predictor_strength
        effect = establishments.autoregression(rng, (self.months, domains), sd, self.persistence)

        # Drawn even when switched off, so that the monthly designs differ in nothing else under one seed.
        sine, cosine = rng.normal(0, self.own_season / np.sqrt(2), (2, domains))
        severity = rng.normal(SHOCK_FALL, SHOCK_SPREAD, domains)
        effect += sine * np.sin(self._angle()) + (cosine - self.common_season) * np.cos(self._angle())
        if self.shock_month is not None:
            since = np.arange(self.months - self.shock_month)[:, None]
            effect[self.shock_month :] -= severity * SHOCK_LEFT_AFTER_A_MONTH**since
        return effect

    def _angle(self) -> np.ndarray:
        return 2 * np.pi * np.arange(self.months)[:, None] / 12


SIMULATED = (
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
