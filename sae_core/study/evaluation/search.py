"""Forward selection among many predictors, on whatever direct estimates it is given."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from sae_core.measures import COUNT
from sae_core.models.fay_herriot import independent_columns, log_linear, smoothed_variances
from sae_core.study.baselines import Domains, Trial

MOST_SEARCHED = 100
MOST_CHOSEN = 10
DOMAINS_PER_PREDICTOR = 5
_FALSE_ALARM = 0.1
"""The chance that any of a step's useless predictors passes for a useful one."""


def winners(samples: Sequence[tuple[Domains, Trial]]) -> list[tuple[str, ...]]:
    """The best predictor alone, and three sets about the size at which the next predictor could be chance."""
    fewest = min(len(set(table.domain[np.isfinite(trial.rate)])) for table, trial in samples)
    names, clear = forward(samples, min(MOST_CHOSEN, fewest // DOMAINS_PER_PREDICTOR))
    least = max(1, min(clear - 1, len(names) - 2))
    return [names[:size] for size in sorted({1, least, least + 1, least + 2}) if size <= len(names)]


def forward(samples: Sequence[tuple[Domains, Trial]], steps: int) -> tuple[tuple[str, ...], int]:
    """The predictors in the order that they enter, and how many did so clearly. Industries are pooled."""
    sources = np.array([one.source for one in samples[0][0].survey.predictors])
    chosen: list[str] = []
    clear = 0
    while len(chosen) < steps and (left := [name for name in dict.fromkeys(sources) if name not in chosen]):
        groups = [sources == name for name in left]
        gain, terms = np.sum([_gains(*one, np.isin(sources, chosen), groups) for one in samples], axis=0)
        # Wilson and Hilferty's normal score of a chi-square, so that a category pays for its terms.
        terms = terms.clip(1)
        z = (np.cbrt(gain / terms) - 1) * np.sqrt(4.5 * terms) + 1 / np.sqrt(4.5 * terms)
        if clear == len(chosen) and len(left) * special.ndtr(-z.max()) < _FALSE_ALARM:
            clear += 1
        chosen.append(str(left[z.argmax()]))
    return tuple(chosen), clear


def _gains(table: Domains, trial: Trial, taken: np.ndarray, groups: list[np.ndarray]) -> np.ndarray:
    """[2, group]: the score statistic for adding each group of columns, and its degrees of freedom."""
    seen = np.isfinite(trial.rate) & ~table.exact
    wave, level = table.wave[seen], table.national_rates(trial)[table.wave[seen]]
    values = table.x[seen, 1:]
    means = (
        np.array([np.bincount(wave, column) for column in values.T]).T / np.bincount(wave).clip(1)[:, None]
    )
    values = values - means[wave]
    x = np.column_stack([np.ones(len(wave)), values[:, taken]])
    x = x[:, independent_columns(x)]

    scale, effort = np.ones(len(wave)), table.effort[seen]
    if table.survey.measure.kind == COUNT:
        level = np.where(level > 0, level, level.mean())
        level = scale = level * np.exp(x @ log_linear(x, trial.rate[seen] / level, effort))
    y = (trial.rate[seen] - level) / scale
    noise = smoothed_variances(trial.variance[seen] / scale**2, trial.n[seen], table.size[seen])

    def unexplained(columns: np.ndarray, weight: np.ndarray) -> np.ndarray:
        root = np.sqrt(weight)[:, None]
        return root * (columns - x @ np.linalg.lstsq(root * x, root * columns)[0])

    between = max(0.0, (np.sum(unexplained(y[:, None], 1 / noise) ** 2) - len(y)) / np.sum(1 / noise))
    residual, others = np.hsplit(unexplained(np.column_stack([y, values]), 1 / (between + noise)), [1])
    # A domain's periods may share their errors, and are then worth less than their number.
    dispersion = max(np.sum(np.bincount(table.domain[seen], residual[:, 0]) ** 2), np.sum(residual**2))
    others[:, np.sum(others**2, axis=0) < 1e-12 * np.sum(values**2 / (between + noise)[:, None], axis=0)] = 0
    found = []
    for group in groups:
        beta, _, rank, _ = np.linalg.lstsq(others[:, group], residual)
        found.append((np.sum((others[:, group] @ beta) ** 2) * (len(y) - x.shape[1]) / dispersion, rank))
    return np.array(found).T
