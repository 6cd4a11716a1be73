"""Posterior predictive checks, and patterns in the residuals.

Both read each cell's PIT: the posterior predictive probability of a value below the one observed, with the
sampling error drawn afresh. See Gelman, Meng and Stern (1996), "Posterior predictive assessment of model
fitness via realized discrepancies", and for the residuals Dunn and Smyth (1996), "Randomized quantile
residuals".
"""

import numpy as np
import pandas as pd
from scipy import stats

from sae_core.review.cells import domains_of
from sae_core.review.grading import Check, Limits, graded, skipped

TAIL = 0.05
DIRECT_TAIL_SHARE = Limits(0.15, 0.30)
CV2_TAIL_SHARE = Limits(0.25, 0.50)
MEAN_RESIDUAL = Limits(0.8, 1.5)
FEWEST_CELLS = 5
BANDS = 4

_PATTERN_ADVICE = {
    "predictor": "The rate does not follow the predictor as the model assumes. Transform it, or add another.",
    "size": "Small and large domains differ in a way that the model lacks. Add the offset as a predictor.",
    "region": "Check that region's total in the input; then add a predictor that tells the regions apart.",
    "time": "Check that period's input. After a real shock, publish a model that fits each period apart.",
}


def check_predictive(
    cells: pd.DataFrame, *, direct: Limits = DIRECT_TAIL_SHARE, cv2: Limits = CV2_TAIL_SHARE
) -> list[Check]:
    """The share of domains in the fuller of the two 5% tails of their predictive distribution."""
    domains = domains_of(cells)
    return [
        _tails(
            "Predictive check of y", domains["pit_direct"], direct, "direct estimates",
            "The model could hardly have made these data. Check the flagged inputs, then try another model.",
        ),
        _tails(
            "Predictive check of cv²", domains["pit_cv2"], cv2, "reported variances",
            "The variances do not fall with n as modelled. Check their unit and n, or try another model.",
        ),
    ]  # fmt: skip


def residuals(pit: pd.Series) -> pd.Series:
    """Φ⁻¹(PIT), held within ±3.09 so that one wild cell is not taken for a pattern."""
    return pd.Series(stats.norm.ppf(pit.astype(float).clip(0.001, 0.999)), index=pit.index)


def check_residuals(cells: pd.DataFrame, limits: Limits = MEAN_RESIDUAL) -> list[Check]:
    """The mean residual of domains by quarter of each predictor and of size, by region, and by period."""
    domains = domains_of(cells).dropna(subset="pit_direct")
    predictors = [column for column in cells if column.startswith("predictor:")]
    groupings = {
        "predictor": [_quarters(domains[name], name.removeprefix("predictor:")) for name in predictors],
        "size": [_quarters(domains["offset"], "size")],
        "region": [domains["region"].where(domains["region"] != "")],
        "time": [domains["period"]],
    }
    residual = residuals(domains["pit_direct"])
    return [
        _pattern(against, [group_means(residual, by, domains["domain"]) for by in groups], limits)
        for against, groups in groupings.items()
    ]


def group_means(residual: pd.Series, group: pd.Series, domain: pd.Series) -> pd.DataFrame:
    """Each group's `mean` residual with its `se`; empty unless there are two groups of three domains.

    A domain's residuals are averaged first: its respondents stay for months, so its months are not
    independent.
    """
    by_domain = residual.groupby([group.rename("group"), domain]).mean()
    by_group = by_domain.groupby(level=0)
    means = pd.DataFrame({"mean": by_group.mean(), "domains": by_group.size()})
    within = by_domain - by_group.transform("mean")
    freedom = max(len(by_domain) - len(means), 1)
    means = means.assign(se=np.sqrt((within**2).sum() / freedom / means["domains"]), freedom=freedom)
    means = means[means["domains"] >= 3]
    return means if len(means) > 1 else means.iloc[:0]


def _tails(name: str, pit: pd.Series, limits: Limits, what: str, advice: str) -> Check:
    pit = pit.dropna()
    if len(pit) < FEWEST_CELLS:
        return skipped(name, f"The model predicts fewer than {FEWEST_CELLS} of the {what}.")
    low, high = (pit < TAIL).mean(), (pit > 1 - TAIL).mean()
    limits = limits.allowing_chance(lambda chance: stats.binom.isf(chance / 2, len(pit), TAIL) / len(pit))
    finding = f"{low:.1%} of {what} are in the lowest 5% of their prediction, and {high:.1%} in the highest."
    return graded(name, max(low, high), limits, ".0%", finding, advice)


def _quarters(values: pd.Series, name: str) -> pd.Series:
    band = np.ceil(values.rank(pct=True) * BANDS)
    words = ("lowest", "second", "third", "highest")
    return band.map({index: f"{word} quarter of {name}" for index, word in enumerate(words, 1)})


def _pattern(against: str, tables: list[pd.DataFrame], limits: Limits) -> Check:
    name = f"Residuals by {against}"
    if not sum(len(table) for table in tables):
        return skipped(name, f"The sampled domains do not differ by {against}, or are too few.")
    means = pd.concat(tables)

    def limits_of(se: float, freedom: float) -> Limits:
        return limits.allowing_chance(lambda chance: se * stats.t.isf(chance / 2 / len(means), freedom))

    widened = [limits_of(*pair) for pair in zip(means["se"], means["freedom"], strict=True)]
    worst = int(np.argmax(means["mean"].abs().to_numpy() / [limit.warn for limit in widened]))
    mean = means["mean"].iloc[worst]
    finding = (
        f"Direct estimates average {abs(mean):.2f} standard deviations {'above' if mean > 0 else 'below'} "
        f"their prediction ({means.index[worst]})."
    )
    return graded(name, abs(mean), widened[worst], ".2f", finding, _PATTERN_ADVICE[against])
