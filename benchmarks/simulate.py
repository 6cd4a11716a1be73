"""Surveys drawn from the models themselves, for calibration and for the recovery tests.

Parameters are drawn from their priors unless they are given. Names are those of a fit's draws.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from sae_core.models.lognormal import LOG_KAPPA_SCALE
from sae_core.models.overdispersed import SAMPLING_FRACTION
from sae_core.models.panel import seasons, waves
from sae_core.models.regression import Centres
from sae_core.survey.types import Predictor, Survey

RATE = Predictor("synthetic_rate")
REGIONS = 3
CENTRES = Centres(
    pooled_log_rate=np.log(0.05), typical_log_n=2.7, log_unit_cv2=0.0, log_offset_per_respondent=np.log(1000)
)
"""What the priors are centred on, in place of figures from the data."""


@dataclass
class World:
    """Domains with 4 to 60 respondents, the last of them unsampled. Arrays are (month, area)."""

    domains: int
    months: int
    rng: np.random.Generator
    truth: dict[str, np.ndarray] = field(default_factory=dict)
    """Given parameters, joined by the others as they are drawn."""

    def __post_init__(self) -> None:
        self.n = np.tile(np.geomspace(4, 60, self.domains).round(), (self.months, 1))
        self.offset = 1000 * self.n
        self.n[:, -1] = 1  # simulated as a sample of one, and then withheld
        self.log_x = self.rng.normal(0, 0.5, self.n.shape)
        self.log_x -= self.log_x.mean()
        self.region = np.arange(self.domains) % REGIONS
        self.tier = np.repeat([0, 1, 2], [self.domains, REGIONS, 1])
        self.all_n = self.with_totals(self.n) - self.with_totals(self.n * (self.n == 1))
        self.all_n[:, : self.domains] = self.n

    def draw(self, name: str, prior: np.ndarray | float) -> np.ndarray:
        self.truth[name] = np.asarray(self.truth.get(name, prior), dtype=float)
        return self.truth[name]

    def half_t(self, name: str, size: int | None = None) -> np.ndarray:
        return self.draw(name, np.abs(self.rng.standard_t(3, size)))

    def positive_normal(self, centre: np.ndarray | float, scale: np.ndarray | float) -> np.ndarray:
        return stats.truncnorm.rvs(-centre / scale, np.inf, centre, scale, random_state=self.rng)

    def walk(self, start: np.ndarray, step: np.ndarray) -> np.ndarray:
        return np.cumsum([start, *self.rng.normal(0, step, (self.months - 1, len(step)))], axis=0)

    def with_totals(self, values: np.ndarray) -> np.ndarray:
        regions = values @ (self.region[:, None] == np.arange(REGIONS))
        return np.hstack([values, regions, values.sum(axis=1, keepdims=True)])

    def counts(self, log_rate: np.ndarray) -> np.ndarray:
        """θ of every area, from the domains' log rates above the pooled one."""
        return self.draw("theta", self.with_totals(self.offset * np.exp(CENTRES.pooled_log_rate + log_rate)))

    def survey(self, y: np.ndarray, cv2: np.ndarray) -> Survey:
        """Its rows are ordered as `truth["theta"]` is. Totals have rows only if `y` has them."""
        areas = y.shape[1]
        regions = [f"R{number}" for number in range(REGIONS)]
        names = [*(f"D{number:03}" for number in range(self.domains)), *regions, "Nation"]
        month, area = np.divmod(np.arange(y.size), areas)
        is_domain, withheld = area < self.domains, area == self.domains - 1

        def of_domains(values: np.ndarray) -> np.ndarray:
            return np.where(is_domain, values[month, np.minimum(area, self.domains - 1)], np.nan)

        table = pd.DataFrame(
            {
                "period": [f"{2020 + step // 12}-{step % 12 + 1:02}" for step in month],
                "step": 2020 * 12 + month,
                "level": np.array(["domain", "region", "nation"])[self.tier[area]],
                "domain": np.array(names)[area],
                "region": np.array([*np.array(regions)[self.region], *regions, ""])[area],
                "estimate": np.where(withheld, np.nan, y.ravel()),
                "variance": np.where(withheld, np.nan, (cv2 * np.square(y, dtype=float)).ravel()),
                "n": np.where(withheld, 0, of_domains(self.n)),
                "offset": of_domains(self.offset),
                RATE.column: of_domains(np.exp(self.log_x)),
            }
        )
        return Survey(table.assign(industry="", controlled=False, row=0), (RATE,))


def cs(world: World) -> Survey:
    theta = _paper_counts(world, drifting=False)
    gamma = world.draw("gamma", np.abs(world.rng.normal(size=3)))
    return _paper_survey(world, theta, world.positive_normal(gamma[world.tier] / np.sqrt(world.all_n), 0.1))


def cs_fv(world: World) -> Survey:
    """The variances are given, as the model takes them: those of a cv² of 0.5 / n at the pooled rate."""
    theta = _paper_counts(world, drifting=False)
    pooled = world.with_totals(world.offset) * np.exp(CENTRES.pooled_log_rate)
    variance = 0.5 / world.all_n * pooled**2
    m = _mean_if_some(world, theta)
    y = _direct(world, theta, m, np.log1p(np.maximum(variance - m, 0) / m**2))
    return world.survey(y, variance / np.maximum(y, 1) ** 2)


def mv(world: World) -> Survey:
    theta = _paper_counts(world, drifting=True)
    gamma = world.draw("gamma", world.walk(world.rng.normal(size=6), world.half_t("gamma_step", 6)))
    centre = gamma[:, world.tier] + gamma[:, 3 + world.tier] / np.sqrt(world.all_n)
    return _paper_survey(
        world, theta, world.positive_normal(centre, world.half_t("sigma_phi", 3)[world.tier])
    )


def cs_plus(world: World) -> Survey:
    rng = world.rng
    beta = world.draw("beta", rng.normal([CENTRES.pooled_log_rate, 0], 1))
    mu = beta[0] - CENTRES.pooled_log_rate + beta[1] * world.log_x
    small_count = np.log1p(_c(world, 1.5) / (world.offset * np.exp(CENTRES.pooled_log_rate + mu)))
    tau = world.draw("tau", rng.lognormal(np.log(0.3), 0.5))
    theta = world.counts(rng.normal(mu, np.sqrt(tau**2 + small_count)))[:, : world.domains]
    usual = _usual_log_s(world) + world.draw("by_rate", rng.normal(0, 0.5)) * mu
    s = np.exp(rng.normal(usual, world.draw("omega", abs(rng.normal(0, 0.5)))))
    return _plus_survey(world, theta, np.log1p(s), s + 1 / theta)


def mv_plus(world: World) -> Survey:
    rng, months, draw = world.rng, world.months, world.draw
    harmonics = seasons("2020-01", months)
    steps = draw("level_step", rng.lognormal(np.log(0.05), 0.7)) * rng.standard_t(3, months - 1)
    season = rng.normal(0, draw("common_season", abs(rng.normal(0, 0.2))), harmonics.shape[1])
    level = np.cumsum([rng.normal(), *steps]) + harmonics @ season
    level = draw("common_level", CENTRES.pooled_log_rate + level) - CENTRES.pooled_log_rate

    def lasting(name: str, centre: float, scale: float) -> np.ndarray:
        return linalg.toeplitz(draw(name, special.expit(rng.normal(centre, scale))) ** np.arange(months))

    def waves_of(covariance: np.ndarray) -> np.ndarray:
        basis = waves(months)
        return basis * np.sqrt(np.diag(basis.T @ covariance @ basis)) @ rng.normal(size=world.n.shape)

    pooled_count = world.offset * np.exp(CENTRES.pooled_log_rate)
    effect = waves_of(
        draw("tau", rng.lognormal(np.log(0.3), 0.5)) ** 2 * lasting("rho", 3, 1)
        + draw("tau_fresh", abs(0.1 * rng.standard_t(3))) ** 2 * np.eye(months)
        + draw("own_season", abs(0.05 * rng.standard_t(3))) ** 2 * harmonics @ harmonics.T
    ) + rng.normal(0, np.sqrt(np.log1p(_c(world, 1) / pooled_count)))
    slope = draw("beta", rng.normal(size=1))
    theta = world.counts(level[:, None] + slope * world.log_x + effect)[:, : world.domains]

    usual, omega = _usual_log_s(world)[0], draw("omega", abs(rng.normal(0, 0.5)))
    log_s = rng.normal(usual, omega)
    reported = rng.lognormal(log_s, draw("omega_reported", abs(rng.normal())))
    g, carry = np.log1p(np.exp(log_s)), draw("carry", special.expit(rng.normal(0, 0.5)))
    variance = carry * (g + np.log1p(np.exp(usual + omega**2 / 2))) / 2
    carried = np.sqrt(variance) * waves_of(lasting("rho_error", 3, 0.5)) - variance / 2
    return _plus_survey(world, theta * np.exp(carried), (1 - carry) * g, reported + 1 / pooled_count)


def _paper_counts(world: World, drifting: bool) -> np.ndarray:
    start = world.rng.normal([CENTRES.pooled_log_rate, 0], world.half_t("sigma_beta", 2))
    beta = world.draw("beta", world.walk(start, world.half_t("beta_step", 2)) if drifting else start)
    mu = beta[..., :1] - CENTRES.pooled_log_rate + beta[..., 1:] * world.log_x
    return world.counts(world.rng.normal(mu, world.half_t("tau")))


def _mean_if_some(world: World, theta: np.ndarray) -> np.ndarray:
    odds = np.exp(world.draw("log_kappa", world.rng.normal(0, LOG_KAPPA_SCALE)))
    pooled = world.with_totals(world.offset) * np.exp(CENTRES.pooled_log_rate)
    return theta / -np.expm1(-world.all_n * np.log1p(odds * theta / pooled))


def _direct(world: World, theta: np.ndarray, m: np.ndarray, phi2: np.ndarray) -> np.ndarray:
    finds_some = world.rng.random(theta.shape) < theta / m
    return finds_some * world.rng.poisson(m * world.rng.lognormal(-phi2 / 2, np.sqrt(phi2)))


def _paper_survey(world: World, theta: np.ndarray, phi: np.ndarray) -> Survey:
    m = _mean_if_some(world, theta)
    cv2 = 1 / m + np.expm1(phi**2)
    world.draw("sampling_variance", theta * m * (1 + cv2) - theta**2)
    b = world.draw("b", stats.truncnorm.rvs(0.1, np.inf, 0, 10, random_state=world.rng))
    shape = world.draw("a", world.rng.normal(size=3) ** 2)[world.tier] * world.all_n / 2
    reported = world.rng.gamma(shape, cv2 / np.where(world.tier > 0, b, 1) / shape)
    return world.survey(_direct(world, theta, m, phi**2), reported)


def _c(world: World, scale: float) -> np.ndarray:
    count = np.exp(CENTRES.log_unit_cv2 + CENTRES.pooled_log_rate + CENTRES.log_offset_per_respondent)
    return world.draw("c", world.rng.lognormal(np.log1p(SAMPLING_FRACTION * count), scale))


def _usual_log_s(world: World) -> np.ndarray:
    alpha, by_n = (
        world.draw("alpha", world.rng.normal(0, 1.5)),
        world.draw("by_n", world.rng.normal(0.1, 0.15)),
    )
    return CENTRES.log_unit_cv2 + alpha - np.log(world.n) + by_n * (np.log(world.n) - CENTRES.typical_log_n)


def _plus_survey(world: World, mean: np.ndarray, g: np.ndarray, true_cv2: np.ndarray) -> Survey:
    rng = world.rng
    shape = world.draw("a", rng.lognormal(-1, 1.5)) * world.n / 2
    expected = true_cv2 / (1 + world.draw("k", rng.lognormal(2.3, 0.7)) / world.n)
    cv2 = rng.gamma(shape, expected / shape)
    mean_root2 = shape / (shape + 0.25 + 1 / (14.6 + 32 * shape))
    surprise = (np.sqrt(cv2 / expected) - np.sqrt(mean_root2)) / np.sqrt(1 - mean_root2)
    link = world.draw("kappa", np.tanh(rng.normal(0.2, 0.3))) * np.sqrt(g)
    excess = np.expm1(g - link**2)
    y = rng.poisson(mean * np.exp(link * (surprise - link / 2)) * rng.gamma(1 / excess, excess, mean.shape))
    return world.survey(y, cv2)


SIMULATORS: dict[str, Callable[[World], Survey]] = {
    "cs": cs,
    "cs-fv": cs_fv,
    "mv": mv,
    "cs-plus": cs_plus,
    "mv-plus": mv_plus,
}
