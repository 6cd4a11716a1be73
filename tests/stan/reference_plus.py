"""The posteriors of CS+ and MV+ in SciPy, from the equations in docs/plus-models.md.

Each function gives the log density of the natural parameters, up to a constant.
"""

import numpy as np
from scipy import linalg, special, stats


class Plus:
    """A `reference.Table`'s sampled domains, its benchmarks, and the figures that centre the priors."""

    def __init__(self, table):
        self.table, own = table, table.tier == 0
        self.cell = np.array([parts[0] for parts in table.seen["parts"][own]])
        self.y, self.n, self.cv2, self.usable = (x[own] for x in (table.y, table.n, table.cv2, table.usable))
        self.offset = table.domains["offset"].to_numpy()
        self.unit_cv2 = np.mean((self.n * self.cv2)[self.usable])
        self.typical = np.log(self.n[self.usable]).mean()
        self.c_centre = np.log1p(0.025 * self.unit_cv2 * self.y.sum() / self.n.sum())

    def usual_log_s(self, p, n):
        return np.log(self.unit_cv2 / n) + p["alpha"] + p["by_n"] * (np.log(n) - self.typical)

    def benchmarks(self, log_rate):
        table, totals = self.table, self.table.tier > 0
        return stats.norm.logpdf(
            table.y[totals], table.theta(log_rate)[totals], np.sqrt(table.v[totals])
        ).sum()

    def estimates_and_variances(self, p, mean, g, true_cv2):
        shape = np.exp(p["log_a"]) * self.n / 2
        expected = true_cv2 / (1 + np.exp(p["log_k"]) / self.n)
        m2 = shape / (shape + 0.25 + 1 / (14.6 + 32 * shape))
        surprise = np.where(self.usable, (np.sqrt(self.cv2 / expected) - np.sqrt(m2)) / np.sqrt(1 - m2), 0)
        link = np.tanh(p["atanh_kappa"]) * np.sqrt(g) * self.usable
        return (
            negative_binomial(self.y, mean * np.exp(link * surprise - link**2 / 2), np.expm1(g - link**2))
            + stats.gamma.logpdf(self.cv2, shape, scale=expected / shape)[self.usable].sum()
        )


def negative_binomial(y, mean, excess):
    """Where y is whole it is SciPy's own."""
    size, chance = 1 / excess, 1 / (1 + mean * excess)
    extended = -special.betaln(size, y + 1) - np.log(y + size) + size * np.log(chance) + y * np.log1p(-chance)
    return np.where(y % 1 == 0, stats.nbinom.logpmf(y, size, chance), extended).sum()


def normal_priors(p, **priors):
    return sum(stats.norm.logpdf(p[name], *prior).sum() for name, prior in priors.items())


def shared_priors(p):
    return stats.lognorm.logpdf(p["tau"], 0.5, scale=0.3) + normal_priors(
        p,
        alpha=(0, 1.5),
        by_n=(0.1, 0.15),
        omega=(0, 0.5),
        log_k=(2.3, 0.7),
        log_a=(-1, 1.5),
        atanh_kappa=(0.2, 0.3),
    )


def cs_plus(table, p):
    plus = Plus(table)
    link = p if np.exp(plus.typical) <= 100 else p | {"atanh_kappa": 0.0}
    mu = table.z @ p["beta"]
    t2 = p["tau"] ** 2 + np.log1p(np.exp(p["log_c"]) / (plus.offset * np.exp(mu)))
    theta, s = (plus.offset * np.exp(p["lambda"]))[plus.cell], np.exp(p["log_s"])
    usual = plus.usual_log_s(p, plus.n) + p["by_rate"] * (mu[plus.cell] - table.pooled)
    return (
        shared_priors(p)
        + normal_priors(p, beta=(table.beta_centre, 1), log_c=(plus.c_centre, 1.5), by_rate=(0, 0.5))
        + normal_priors(p, log_s=(usual, p["omega"]), **{"lambda": (mu, np.sqrt(t2))})
        + plus.estimates_and_variances(link, theta, np.log1p(s), s + 1 / theta)
        + plus.benchmarks(p["lambda"])
    )


def mv_plus(table, p):
    """Without benchmarks the program integrates out how each amplitude splits into effect and error."""
    plus, periods = Plus(table), table.periods
    time, domain = (
        table.domains["t"].to_numpy(),
        table.domains["domain"].astype("category").cat.codes.to_numpy(),
    )
    own, count = domain[plus.cell], domain.max() + 1
    usual_n = np.array([stats.hmean(plus.n[own == d]) if (own == d).any() else 1 for d in range(count)])
    usual_count = np.array([plus.offset[domain == d].mean() for d in range(count)]) * np.exp(table.pooled)
    carry = special.expit(p["logit_carry"])
    mean_s = stats.lognorm.mean(p["omega"], scale=np.exp(plus.usual_log_s(p, usual_n)))
    carried = carry * (np.log1p(np.exp(p["log_s"])) + np.log1p(mean_s)) / 2

    def spectrum(covariance):
        return np.diag(waves.T @ covariance @ waves)[:, None]

    def autoregression(logit):
        return linalg.toeplitz(special.expit(logit) ** np.arange(periods))

    def series(amplitudes):
        return (waves @ amplitudes)[time, domain]

    waves = linalg.svd(autoregression(special.logit(0.97)))[0]
    waves *= np.sign(waves[0])
    angle = 2 * np.pi * np.arange(periods) / 12
    harmonics = np.column_stack([wave(j * angle) / j for j in range(1, 7) for wave in (np.cos, np.sin)][:11])
    if periods <= 12:
        harmonics = np.zeros((periods, 1))
    effect_variance = np.log1p(np.exp(p["log_c"]) / usual_count) + spectrum(
        p["tau"] ** 2 * autoregression(p["logit_rho"])
        + p["tau_fresh"] ** 2 * np.eye(periods)
        + p["own_season"] ** 2 * harmonics @ harmonics.T
    )
    error_variance = carried * spectrum(autoregression(p["logit_rho_error"]))
    regression = table.pooled + (p["trend"] + harmonics @ p["season"])[time] + table.z[:, 1:] @ p["beta"]

    if (table.tier > 0).any():
        share = effect_variance / (effect_variance + error_variance)
        spread = np.sqrt(share * error_variance)
        effect = share * p["amplitude"] + spread * p["z_split"].reshape(spread.shape, order="F")
        amplitudes = (
            stats.norm.logpdf(effect, 0, np.sqrt(effect_variance)).sum()
            + stats.norm.logpdf(p["amplitude"] - effect, 0, np.sqrt(error_variance)).sum()
            + np.log(spread).sum()
            + plus.benchmarks(regression + series(effect))
        )
    else:
        amplitudes = stats.norm.logpdf(p["amplitude"], 0, np.sqrt(effect_variance + error_variance)).sum()

    mean = (plus.offset * np.exp(regression + series(p["amplitude"]) - carried[domain] / 2))[plus.cell]
    with_n = (plus.n / usual_n[own]) ** (p["by_n"] - 1)
    fresh = (1 - carry) * np.log1p(np.exp(p["log_s"])[own] * with_n)
    true_cv2 = np.exp(p["log_reported"])[own] * with_n + np.exp(-table.pooled) / plus.offset[plus.cell]
    return (
        shared_priors(p)
        + normal_priors(
            p, beta=(0, 1), log_c=(plus.c_centre, 1), common_season=(0, 0.2), omega_reported=(0, 1)
        )
        + normal_priors(p, logit_rho=(3, 1), logit_rho_error=(3, 0.5), logit_carry=(0, 0.5))
        + normal_priors(p, season=(0, p["common_season"]), log_reported=(p["log_s"], p["omega_reported"]))
        + normal_priors(p, log_s=(plus.usual_log_s(p, usual_n), p["omega"]))
        + stats.lognorm.logpdf(p["level_step"], 0.7, scale=0.05)
        + stats.norm.logpdf(p["trend"][0])
        + stats.t.logpdf(np.diff(p["trend"]), 3, scale=p["level_step"]).sum()
        + stats.t.logpdf([p["tau_fresh"] / 0.1, p["own_season"] / 0.05], 3).sum()
        + amplitudes
        + plus.estimates_and_variances(p, mean, fresh, true_cv2)
    )
