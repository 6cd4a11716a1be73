"""Surveys drawn from the models themselves, for calibration and for the recovery tests.

Parameters are drawn from their priors unless they are given. Names are those of a fit's draws.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special, stats

from sae_core.models.lognormal import LOG_KAPPA_SCALE
from sae_core.models.priors import LOGIT_NORMAL, LOGNORMAL, PRIORS
from sae_core.models.regression import Centres
from sae_core.survey.types import Predictor, Survey

RATE = Predictor("synthetic_rate")
REGIONS = 3
CENTRES = Centres(pooled_log_rate=np.log(0.05), log_unit_cv2=0.0)
"""What the priors are centred on, in place of figures from the data."""
DEGREES = 8.0
"""For CS+ and MV+: the shape of the gamma from which a cell's precision is drawn."""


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


def plus(world: World) -> Survey:
    """Skewed amounts. CS+ and MV+ are given nothing: they centre their priors and smooth the variances."""
    rng, months = world.rng, world.months

    def parameter(name: str, row: str = "") -> np.ndarray:
        prior = PRIORS[row or name]
        value = rng.normal(prior.middle, prior.spread)
        return world.draw(
            name, {LOGNORMAL: np.exp, LOGIT_NORMAL: special.expit}.get(prior.form, float)(value)
        )

    def series(covariance: np.ndarray, count: int = world.domains) -> np.ndarray:
        return rng.multivariate_normal(np.zeros(months), covariance, count, method="eigh").T

    smallness = np.log(world.offset).mean() - np.log(world.offset)
    square = stats.zscore(np.minimum(stats.zscore(world.log_x, axis=None) ** 2, 9), axis=None)
    slopes = rng.normal(0, [parameter("slope"), parameter("size_slope") / smallness.std()])
    level = rng.normal(CENTRES.pooled_log_rate, PRIORS["wide"].centre)
    beta = world.draw("beta", slopes if months > 1 else np.append(level, slopes))
    linked = beta[-2] * world.log_x - beta[-1] * smallness
    linked += world.draw("curvature", rng.normal(0, PRIORS["curvature"].centre, 1)) * square
    linked += rng.normal(0, parameter("tau_region"), REGIONS)[world.region]
    linked += parameter("tau") * np.exp(parameter("by_size") * smallness) * rng.normal(size=world.domains)
    years, new = np.arange(months) / 12, np.eye(months)
    lag, carry, lasting = abs(years[:, None] - years), np.zeros(()), new
    if months > 1:
        orders = np.arange(1, 7)
        yearly = np.cos(2 * np.pi * lag[..., None] * orders) @ orders**-2.0 / np.sum(orders**-2.0)
        common = parameter("level_step", "drift") ** 2 * np.minimum.outer(years, years)
        common += parameter("level_fresh", "fresh") ** 2 * new
        own = parameter("tau_drift", "drift") ** 2 * parameter("rho") ** lag
        own += parameter("tau_fresh", "fresh") ** 2 * new
        if months > 12:
            common += parameter("common_season", "drift") ** 2 * yearly
            own += parameter("own_season", "fresh") ** 2 * yearly
        linked += world.draw("common_level", level + series(common, 1)[:, 0])[:, None]
        linked += np.exp(parameter("moves_by_size", "by_size") * smallness) * series(own)
        carry, lasting = 0.95 * parameter("carry"), parameter("rho_error") ** lag
    else:
        linked += beta[0]
    # It goes by a domain's size, which has 1,000 for each respondent, sampled or not.
    small = np.log1p(parameter("chance") ** 2 * 1000 / world.offset)
    linked += np.sqrt(small) * series(carry * lasting + (1 - carry) * new) - small / 2
    theta = world.counts(linked - CENTRES.pooled_log_rate)[:, : world.domains]
    noise = carry * np.log1p(1 / world.n)
    return _plus_survey(world, theta * np.exp(np.sqrt(noise) * series(lasting) - noise / 2), 1 - carry)


def _plus_survey(world: World, mean: np.ndarray, inside: np.ndarray | float) -> Survey:
    """A gamma error of relative variance about 1 / n, and a reported variance with n degrees of freedom."""
    rng, shape = world.rng, world.n / 2
    dispersion = DEGREES / rng.gamma(DEGREES, size=mean.shape) / world.n
    cv2 = rng.gamma(shape, dispersion / shape)
    root = stats.nakagami(shape)
    surprise = (np.sqrt(cv2 / dispersion) - root.mean()) / root.std()
    kappa = world.draw("kappa", np.tanh(rng.normal(0.2, 0.2)))
    linked = kappa * np.sqrt(inside * np.log1p(dispersion))
    rest = inside * (1 - kappa**2) * dispersion
    return world.survey(mean * np.exp(linked * (surprise - linked / 2)) * rng.gamma(1 / rest, rest), cv2)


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


SIMULATORS: dict[str, Callable[[World], Survey]] = {
    "cs": cs,
    "cs-fv": cs_fv,
    "mv": mv,
    "cs-plus": plus,
    "mv-plus": plus,
}
