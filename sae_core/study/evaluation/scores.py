"""From the candidates' estimates in the trials to their scores, ranks and a verdict."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sae_core.errors import FitError
from sae_core.measures import INTERVAL_Z, MISSING
from sae_core.study.baselines import BASELINES, DIRECT, Trial
from sae_core.study.evaluation.candidates import Candidate, label
from sae_core.study.evaluation.trials import PARTS, Table
from sae_core.survey.wording import listed

BEST, CLOSE, WORSE, FAILED = "best", "too close to call", "worse", "not scored"
CLEAR_GAP = 2.0
"""In standard errors of the paired difference, where the domains' differences are not skewed."""
MOST_MISSING = 0.1
"""A candidate with no estimate for more of the cells is not ranked. Fewer are left out for all alike."""
IMPUTING = "impute_"
"""What the columns of the held-out domains begin with."""
QUESTIONS = {"": "Sampled areas", IMPUTING: "Unsampled areas"}
_MEANING = (
    "A score is a candidate's mean squared error divided by that of the direct estimates, so lower is "
    "better. Chance can take it below 0. Coverage is how often its 90% intervals hold the truth. "
    "Well-sampled areas count for more in both, and ± is one standard error."
)
CHOSEN_AGAIN = "chosen_again"
"""A column that only a search has."""
_OF_A_SEARCH = (
    " The sets are those that a search of the whole table found. Each is scored by searching again in every "
    "trial for a set of its size, so the score includes the risk of choosing badly. Chosen again is the "
    "share of the trials that found the same set."
)


def meaning(scores: pd.DataFrame) -> str:
    return _MEANING + _OF_A_SEARCH if CHOSEN_AGAIN in scores else _MEANING


class Losses(NamedTuple):
    """One candidate's, by cell. `error`, `claimed` and `actual` are squared errors times `weight`."""

    domain: np.ndarray
    weight: np.ndarray
    direct: np.ndarray
    """The direct estimate's error, which is the unit of the scores."""
    error: np.ndarray
    claimed: np.ndarray
    """What the candidate said that its errors in the trials were."""
    actual: np.ndarray
    """What they were."""


def shrinking(table: Table, trials: Sequence[Trial], found: np.ndarray) -> Losses:
    """The squared errors against the parts left out, less the noise of those parts and of the splitting.

    That comes to (mean estimate − y)² + (2 slope − 1) v, where the slope is that of a cell's estimate on
    what it was given. Taking out the splitting's noise makes it the error with the whole sample, so that the
    smaller samples of the trials do not count against those who shrink little.
    """
    rate, se = found[:, 0], found[:, 1]
    given = np.array([trial.rate for trial in trials])
    given -= given.mean(axis=0)
    mean = rate.mean(axis=0)
    slope = np.sum((rate - mean) * given, axis=0) / np.sum(given**2, axis=0).clip(1e-300)
    error = (mean - table.whole.rate) ** 2 + (2 * slope - 1) * table.variance
    return _losses(table, 1 / table.usual_variance, error, np.mean(se**2, axis=0), error + rate.var(axis=0))


def imputing(table: Table, trials: Sequence[Trial], found: np.ndarray) -> Losses:
    """The squared errors against the direct estimates held out, less their sampling variances."""
    rate, se = imputed(trials, found)
    error = (rate - table.whole.rate) ** 2 - table.variance
    return _losses(table, 1 / (table.usual_variance + table.spread), error, se**2, error)


def imputed(trials: Sequence[Trial], found: np.ndarray) -> np.ndarray:
    """[2, cell]: from the trial in which each cell was held out."""
    trial = np.argmax([np.isnan(one.rate) for one in trials], axis=0)
    return found[trial, :, np.arange(len(trial))].T


def _losses(table: Table, weight: np.ndarray, *squares: np.ndarray) -> Losses:
    weighted = (weight * values for values in (1, table.variance, *squares))
    return Losses(*(one[table.scored] for one in (table.survey.table["domain"].to_numpy(), *weighted)))


def joined(parts: Sequence[Losses]) -> Losses:
    """Of several industries."""
    return Losses(*map(np.concatenate, zip(*parts, strict=True)))


def score_table(
    shrunk: Mapping[Candidate, Losses], held: Mapping[Candidate, Losses], errors: Mapping[Candidate, str]
) -> pd.DataFrame:
    """A row for each candidate, best first."""
    names = [(one.model, one.predictor_text, errors.get(one, "")) for one in shrunk]
    about = pd.DataFrame(names, columns=["model", "predictors", "note"])
    own, others = (_ranked([losses[one] for one in shrunk]) for losses in (shrunk, held))
    table = pd.concat([about, own, others.add_prefix(IMPUTING)], axis=1)
    first = ["rank", "model", "predictors"]
    table = table[[*first, *table.columns.drop([*first, "note"]), "note"]]
    return table.sort_values("rank", kind="stable").reset_index(drop=True)


def _ranked(candidates: Sequence[Losses]) -> pd.DataFrame:
    error = np.array([one.error for one in candidates])
    ranked = np.mean(~np.isfinite(error), axis=1) <= MOST_MISSING
    cells = np.isfinite(error[ranked]).all(axis=0)
    domain = pd.factorize(candidates[0].domain[cells])[0]
    if not ranked.any() or len(set(domain)) < PARTS:
        raise FitError("The candidates have too few estimates in common to be compared.")

    def by_domain(values: np.ndarray) -> np.ndarray:
        """A domain's periods and industries may share their errors, so only domains count as independent."""
        return np.bincount(domain, values[cells])

    def se(sums: np.ndarray) -> np.ndarray:
        return sums.std(axis=-1, ddof=1) * np.sqrt(sums.shape[-1])

    sums = np.array([by_domain(one) for one in error]) / candidates[0].direct[cells].sum()
    sums[~ranked] = np.nan
    score = pd.Series(sums.sum(axis=1))
    rank = score.rank(method="first").astype("Int64")
    gaps = sums - sums[np.argmin(score.fillna(np.inf))]
    gap, gap_se = gaps.sum(axis=1), se(gaps)
    lower = gap - _clear_gap(gaps) * gap_se
    verdict = np.select([~ranked, rank.fillna(0) == 1, lower > 0], [FAILED, BEST, WORSE], CLOSE)

    claimed, actual = (
        np.array([by_domain(getattr(one, name)) for one in candidates]) for name in ("claimed", "actual")
    )
    ratio = np.where(ranked, actual.sum(axis=1) / claimed.sum(axis=1), np.nan)
    reach = se(actual - ratio[:, None] * claimed) / claimed.sum(axis=1)
    # A ratio near zero is held up, or the coverage would be 100% with no error.
    least, most = _coverage(np.maximum(ratio, 0) + reach), _coverage(ratio - reach)
    return pd.DataFrame(
        {"rank": rank, "score": score, "score_se": se(sums), "gap": gap, "gap_se": gap_se, "gap_lower": lower}
    ).assign(
        verdict=verdict,
        coverage=_coverage(ratio),
        coverage_se=(most - least) / 2,
        cells=np.where(ranked, cells.sum(), 0),
    )


def _clear_gap(gaps: np.ndarray) -> np.ndarray:
    """CLEAR_GAP by Hall's (1992) correction. A few gross errors raise a gap's standard error with the gap."""
    centred = gaps - gaps.mean(axis=1, keepdims=True)
    skew = np.sum(centred**3, axis=1) / (np.sum(centred**2, axis=1) ** 1.5).clip(1e-300)
    skew = skew.clip(0)
    shifted = CLEAR_GAP - skew / 6
    root = np.cbrt(1 + skew * shifted)
    return 3 * shifted / (root**2 + root + 1)


def _coverage(ratio: np.ndarray) -> np.ndarray:
    """Of a normal interval, where the squared errors are so many times those claimed."""
    return 2 * special.ndtr(INTERVAL_Z / np.sqrt(ratio.clip(1e-9))) - 1


def conclusion(scores: pd.DataFrame, prefix: str = "") -> str:
    """Who is best, in a few sentences, and whether that is clear."""
    rows = in_order(scores, prefix)
    names = rows["label"]
    close, models = names[rows["verdict"] == CLOSE], names[~rows["model"].isin(list(BASELINES))]
    text = f"{names.iloc[0]} is clearly the best."
    if len(close):
        text = f"{names.iloc[0]} scores best, but it is too close to call against {listed(close, 4)}."
    if len(close) and list(rows.loc[rows["model"] == DIRECT, "verdict"]) == [WORSE]:
        text += " The direct estimates are clearly worse."
    if len(models) and models.index[0] != names.index[0]:
        text += f" Of the models, {models.iloc[0]} scores best."
    return text


def in_order(scores: pd.DataFrame, prefix: str = "") -> pd.DataFrame:
    """The candidates ranked on one of QUESTIONS, with its columns under their plain names, and `label`."""
    rows = scores.dropna(subset=f"{prefix}rank").sort_values(f"{prefix}rank")
    own = {name.removeprefix(prefix): rows[name] for name in rows.columns if name.startswith(prefix)}
    return rows.assign(**own, label=list(map(label, rows["model"], rows["predictors"])))


def readable(scores: pd.DataFrame, prefix: str = "") -> pd.DataFrame:
    rows = in_order(scores, prefix)

    def with_error(name: str, form: str) -> list[str]:
        pairs = zip(rows[name], rows[f"{name}_se"], strict=True)
        return [f"{value:{form}} ± {se:{form}}" if np.isfinite(value) else MISSING for value, se in pairs]

    shown = pd.DataFrame(
        {
            "Rank": rows["rank"].astype(int),
            "Candidate": rows["label"],
            "Score": with_error("score", "z.2f"),
            "Behind the best": [MISSING, *with_error("gap", "z.2f")[1:]],
            "Verdict": rows["verdict"],
            "Coverage": with_error("coverage", ".0%"),
        }
    )
    if CHOSEN_AGAIN in rows:
        shown["Chosen again"] = rows[CHOSEN_AGAIN].map("{:.0%}".format, na_action="ignore").fillna(MISSING)
    return shown
