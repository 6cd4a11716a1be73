"""Whether `sae evaluate` picks the better of two candidates, on populations whose truth is known.

    python benchmarks/evaluation.py graduates colleges:4 --samples 40 [--model auto] [--keep FOLDER]

Each sample is evaluated as a user's table would be, and every candidate is also fitted to the whole of it and
set against the truth. The sets of predictors are none, the population's own, and a made-up one that is the
truth's ranks with as much noise again. A model takes the first two. The design `example` is a month of
Construction in `jolts`. With --keep, trials and fits are stored, so a change of scoring needs no refit; empty
the folder after a change to a model or to the splitting.
"""

import argparse
import itertools
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import sae_core as sae
from sae_core.measures import INTERVAL_Z
from sae_core.study import monte_carlo as mc
from sae_core.study.baselines import BASELINES, FAY_HERRIOT, Trial
from sae_core.study.designs import get_design
from sae_core.study.evaluation import scores
from sae_core.study.evaluation.candidates import Candidate, estimates, line_up
from sae_core.study.evaluation.choices import model_names
from sae_core.study.evaluation.trials import PARTS, Table
from sae_core.survey.types import Predictor, Survey, select

EXAMPLE = "example"
_MONTHS_APART = 7
MADE_UP = Predictor("made_up", logged=False)
DIFFERENT = 1.1
"""The ratio of two true root mean squared errors above which the better must be found."""
DIFFERENT_COVERAGE = 0.1
SMOOTHING = ("cs-plus", "mv-plus")
"""These smooth the variances as the score does, so it might favour them."""
NARROWED, NARROWING = "narrowed", 0.6
"""Fay-Herriot with its intervals cut to this share, for the score of coverage to find out."""


@cache
def _construction() -> Survey:
    return select(sae.read_survey("jolts"), industries="Construction")


def draw(name: str, without_n: bool, number: int, rng: np.random.Generator) -> Table:
    if name != EXAMPLE:
        return Table.of(get_design(name).adjusted(without_n=without_n).draw(rng), "")
    survey = _construction()
    month = survey.periods[_MONTHS_APART * number % len(survey.periods)]
    survey = select(survey, periods=(month, month))
    if without_n:
        survey = replace(survey, table=survey.table.assign(n=np.nan))
    return Table.of(survey, "Construction")


def kept(folder: Path | None, name: str, make: Callable[..., np.ndarray], *arguments: object) -> np.ndarray:
    if folder is None:
        return make(*arguments)
    file = folder / f"{name}.npy"
    if not file.exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.save(file, make(*arguments))
    return np.load(file)


def one_sample(
    table: Table, models: list[str], rng: np.random.Generator, number: int, folder: Path | None
) -> pd.DataFrame:
    survey, truth = table.survey, table.column("truth") * table.to_rate
    sets = [(), *[(one.name,) for one in survey.predictors], (MADE_UP.name,)]
    made_up = special.ndtri(stats.rankdata(truth) / (len(truth) + 1))
    made_up += rng.standard_normal(table.domain.max() + 1)[table.domain]
    rows = survey.table.drop(columns="truth").assign(**{MADE_UP.column: made_up})
    table = Table(replace(survey, table=rows, predictors=(*survey.predictors, MADE_UP)))
    made = kept(folder, "trials", lambda: np.array([table.whole, *table.thinned(rng), *table.held_out(rng)]))
    trials = [Trial(*one) for one in made]
    thinned, held_out = trials[1:-PARTS], trials[-PARTS:]

    def fit(one: Candidate) -> np.ndarray:
        return estimates(one.model, Table(select(table.survey, predictors=one.predictors)), trials, number)[0]

    chosen = model_names(survey, models) if models else []
    candidates = [Candidate(model, names) for model in chosen for names in sets[:2]]
    candidates += line_up([], sets, len(survey.periods) > 1)
    fitted = {one: kept(folder, f"{one.model}-{one.predictor_text}", fit, one) for one in candidates}
    fitted[Candidate(NARROWED)] = fitted[Candidate(FAY_HERRIOT)] * np.array([[1], [NARROWING]])
    shrunk, held, truths = {}, {}, []
    for one, found in fitted.items():
        shrunk[one] = scores.shrinking(table, thinned, found[1:-PARTS])
        held[one] = scores.imputing(table, held_out, found[-PARTS:])
        row = {"model": one.model, "predictors": one.predictor_text}
        for prefix, losses, (rate, se) in (
            ("", shrunk[one], found[0]),
            (scores.IMPUTING, held[one], scores.imputed(held_out, found[-PARTS:])),
        ):
            hit = np.where(np.isnan(se), np.nan, np.abs(rate - truth) <= INTERVAL_Z * se)[table.scored]
            sampled = np.isfinite(table.whole.rate) & ~table.exact
            row[f"{prefix}true"] = np.mean(losses.weight * (rate - truth)[table.scored] ** 2)
            row[f"{prefix}true_plain"] = np.mean(((rate - truth) / table.to_rate)[sampled] ** 2)
            row[f"{prefix}true_coverage"] = np.sum(hit * losses.claimed) / losses.claimed.sum()
            row[f"{prefix}plain_coverage"] = hit.mean()
        truths.append(row)
    return scores.score_table(shrunk, held, {}).merge(pd.DataFrame(truths)).assign(sample=number)


def tallies(samples: pd.DataFrame, prefix: str) -> dict[str, np.ndarray]:
    """For each question, [2, sample]: the comparisons that came out right, and those made."""
    wide = samples.pivot(index="sample", columns=["model", "predictors"])
    real = np.array([name != NARROWED for name, _ in wide["score"].columns])

    def column(name: str) -> np.ndarray:
        return wide[prefix + name].to_numpy(float)

    score, true, coverage = np.where(real, column("score"), np.nan), column("true"), column("coverage")
    usual, plain, covered = (
        pd.DataFrame(column(name)).mean().to_numpy() for name in ("true", "true_plain", "true_coverage")
    )
    first, second = np.array(list(itertools.permutations(range(len(usual)), 2))).T
    is_model = np.array([name not in BASELINES for name, _ in wide["score"].columns])
    smooths = np.array([name in SMOOTHING for name, _ in wide["score"].columns])

    def picked(better: np.ndarray, by: np.ndarray = score) -> np.ndarray:
        made = better & np.isfinite(by[:, first] + by[:, second])
        return np.array([np.sum(made & (by[:, first] < by[:, second]), axis=1), made.sum(axis=1)])

    ratio = np.sqrt(usual[second] / usual[first])
    called = wide[prefix + "verdict"].to_numpy() == scores.WORSE
    called &= real
    winner = usual[np.argmin(np.nan_to_num(score, nan=np.inf), axis=1)]
    return {
        "over 10%": picked(ratio > DIFFERENT),
        "10-20%": picked((ratio > DIFFERENT) & (ratio < 1.2)),
        "with a model": picked((ratio > DIFFERENT) & (is_model[first] | is_model[second])),
        "two models": picked((ratio > DIFFERENT) & is_model[first] & is_model[second]),
        "ours better": picked((ratio > DIFFERENT) & smooths[first] & ~smooths[second]),
        "ours worse": picked((ratio > DIFFERENT) & ~smooths[first] & smooths[second]),
        "in the sample": picked(true[:, second] > DIFFERENT**2 * true[:, first]),
        "plain RMSE": picked(plain[second] > DIFFERENT**2 * plain[first]),
        "clear calls": np.array([np.sum(called & (usual > winner[:, None]), axis=1), called.sum(axis=1)]),
        "coverage": picked(covered[second] > covered[first] + DIFFERENT_COVERAGE, coverage),
    }


def report(studies: dict[str, pd.DataFrame], prefix: str) -> pd.DataFrame:
    """Per cent right ± its Monte Carlo error, with whole samples as the independent units."""
    rates = {
        name: {question: mc.ratio(*counts.astype(float)) for question, counts in tallies(one, prefix).items()}
        for name, one in studies.items()
    }
    for name, one in studies.items():
        for title, truth in (("its bias", "true_coverage"), ("unweighted", "plain_coverage")):
            gap = (one[f"{prefix}coverage"] - one[prefix + truth]).where(one["model"] != NARROWED)
            rates[name][title] = mc.mean(gap.groupby(one["sample"]).mean().to_numpy())
    table = pd.DataFrame(rates)
    table["Mean"] = [
        mc.average([one for one in row if np.isfinite(one.value)] or [mc.Estimate(np.nan, np.nan)])
        for _, row in table.iterrows()
    ]
    text = table.T.map(lambda one: f"{100 * one[0]:.0f} ± {100 * one[1]:.1f}" if np.isfinite(one[0]) else "–")
    counts = [one["sample"].nunique() for one in studies.values()]
    return text.assign(samples=[*counts, sum(counts)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("designs", nargs="+", metavar="DESIGN[:SAMPLES]")
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--model", action="append", default=[])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--without-n", action="store_true")
    parser.add_argument("--keep", type=Path)
    args = parser.parse_args()

    def sample(name: str, number: int) -> pd.DataFrame:
        folder = (
            args.keep and args.keep / f"{name}{'-without-n' if args.without_n else ''}-{args.seed}-{number}"
        )
        rng = np.random.default_rng([args.seed, number])
        return one_sample(draw(name, args.without_n, number, rng), args.model, rng, number, folder)

    studies = {}
    for name, _, count in (design.partition(":") for design in args.designs):
        studies[name] = pd.concat(sample(name, 1 + number) for number in range(int(count or args.samples)))
    for title, prefix in (("Shrinking", ""), ("Imputing", scores.IMPUTING)):
        print(f"{title}\n{report(studies, prefix).to_string()}\n")
    print(f"{time.process_time():.0f} processor seconds")


if __name__ == "__main__":
    main()
