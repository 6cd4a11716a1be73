"""Whether `sae evaluate` picks the better of two candidates, on populations whose truth is known.

    python benchmarks/evaluation.py graduates paper --samples 40 [--model cs-plus] [--keep FOLDER]

Each sample is evaluated as a user's table would be, and every candidate is also fitted to the whole of it and
set against the truth. The sets of predictors are none, the population's own, and a made-up one that is the
truth's ranks with as much noise again. With --keep, samples are stored, and only new ones are made.
"""

import argparse
import itertools
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

from sae_core.measures import INTERVAL_Z
from sae_core.study import monte_carlo as mc
from sae_core.study.baselines import BASELINES, FAY_HERRIOT
from sae_core.study.designs import get_design
from sae_core.study.designs.design import Design
from sae_core.study.evaluation import scores
from sae_core.study.evaluation.candidates import Candidate, estimates, line_up
from sae_core.study.evaluation.trials import Table
from sae_core.survey.types import Predictor

MADE_UP = Predictor("made_up", logged=False)
DIFFERENT = 1.1
"""The ratio of two true root mean squared errors above which the better must be found."""
DIFFERENT_COVERAGE = 0.1
NARROWED, NARROWING = "narrowed", 0.6
"""Fay-Herriot with its intervals cut to this share, for the score of coverage to find out."""


def one_sample(design: Design, models: list[str], seed: int, number: int) -> pd.DataFrame:
    rng = np.random.default_rng([seed, number])
    table = Table.of(design.draw(rng), "")
    survey, truth = table.survey, table.column("truth") * table.to_rate
    sets = [(), *[(one.name,) for one in survey.predictors], (MADE_UP.name,)]
    made_up = special.ndtri(stats.rankdata(truth) / (len(truth) + 1))
    made_up += rng.standard_normal(table.domain.max() + 1)[table.domain]
    rows = survey.table.drop(columns="truth").assign(**{MADE_UP.column: made_up})
    table = Table(replace(survey, table=rows, predictors=(*survey.predictors, MADE_UP)))
    thinned, held_out = table.thinned(rng), table.held_out(rng)
    shrunk, held, truths = {}, {}, []
    trials, candidates = [table.whole, *thinned, *held_out], line_up(models, sets, design.is_panel)
    fitted = {one: estimates(one, table, trials, number)[0] for one in candidates}
    fitted[Candidate(NARROWED)] = fitted[Candidate(FAY_HERRIOT)] * np.array([[1], [NARROWING]])
    for one, found in fitted.items():
        shrunk[one] = scores.shrinking(table, thinned, found[1 : -len(held_out)])
        held[one] = scores.imputing(table, held_out, found[-len(held_out) :])
        row = {"model": one.model, "predictors": one.predictor_text}
        for prefix, losses, (rate, se) in (
            ("", shrunk[one], found[0]),
            (scores.IMPUTING, held[one], scores.imputed(held_out, found[-len(held_out) :])),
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
    parser.add_argument("designs", nargs="+")
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--model", action="append", default=[])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--without-n", action="store_true")
    parser.add_argument("--keep", type=Path)
    args = parser.parse_args()

    def sample(name: str, number: int) -> pd.DataFrame:
        stem = "-".join(map(str, [name, *args.model, args.without_n, args.seed, number]))
        file = args.keep and args.keep / f"{stem}.csv"
        if file and file.exists():
            return pd.read_csv(file)
        table = one_sample(get_design(name).adjusted(without_n=args.without_n), args.model, args.seed, number)
        if file:
            args.keep.mkdir(parents=True, exist_ok=True)
            table.to_csv(file, index=False)
        return table

    # A sample of each design in turn, so that a run that is stopped has kept as many of each.
    made = [[sample(name, number) for name in args.designs] for number in range(1, args.samples + 1)]
    studies = dict(zip(args.designs, map(pd.concat, zip(*made, strict=True)), strict=True))
    for title, prefix in (("Shrinking", ""), ("Imputing", scores.IMPUTING)):
        print(f"{title}\n{report(studies, prefix).to_string()}\n")
    print(f"{time.process_time():.0f} processor seconds")


if __name__ == "__main__":
    main()
