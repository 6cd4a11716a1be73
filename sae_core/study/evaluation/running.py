"""An evaluation's folder, and the work that fills it, here or in the background."""

import hashlib
import io
import itertools
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.jobs.folder import JobFolder, read_record
from sae_core.jobs.job import Job
from sae_core.jobs.pool import check_workers
from sae_core.jobs.worker import Outcome
from sae_core.models.problem import Problem
from sae_core.models.registry import get_model
from sae_core.runs.plan import fit_seed
from sae_core.runs.versions import code_version, digest
from sae_core.sampling.engines import DEFAULT_ENGINE, get_engine
from sae_core.study.baselines import BASELINES, Trial
from sae_core.study.evaluation import choices, scores, search
from sae_core.study.evaluation.candidates import SAMPLER, Candidate, estimates, label, line_up
from sae_core.study.evaluation.trials import PARTS, Table
from sae_core.study.replicate import preparing
from sae_core.survey.files.sources import Source
from sae_core.survey.files.writing import csv_bytes, unguard
from sae_core.survey.options import ReadOptions
from sae_core.survey.store import load_survey, save_survey
from sae_core.survey.types import Survey
from sae_core.survey.types import select as narrowed
from sae_core.survey.vocabulary import totals_by_name
from sae_core.survey.wording import counted, quoted

FORMAT = 1
METHOD = 2
"""Of scoring. The first, which a record does not name, took the reported variances at their word."""
RECORD, SCORES, INPUT, FITS = "evaluation.json", "scores.csv", "input", "fits"
LEAST_DOMAINS = 2 * PARTS
NOUN = "trials"
_FEW_DOMAINS = 25
_BASELINE_COST = 0.05


def evaluate(
    survey: Survey | Source,
    model: str | Iterable[str] | None = None,
    candidates: str | Sequence[choices.Choice] | None = None,
    *,
    select: bool = False,
    out: str | os.PathLike[str] | None = None,
    industries: str | Sequence[str] | None = None,
    periods: str | tuple[str, str] | None = None,
    seed: int = 1,
    engine: str = DEFAULT_ENGINE,
    jobs: int | None = None,
    scheduler: str | None = None,
    quiet: bool = False,
) -> pd.DataFrame:
    """Rank models and sets of predictors on a table whose truth is unknown.

    Each candidate is fitted with part of the data withheld, and is scored on what it did not see. The direct,
    synthetic and Fay-Herriot estimates are always ranked beside the models.

    Parameters
    ----------
    survey : Survey, path or DataFrame
        The result of `read_survey`, with every candidate predictor among its ``covariates``, or a table that
        needs no options to be read.
    model : str or list of str, default "auto"
        The models to try, named as in `fit`. Name only a baseline, such as ``"fay-herriot"``, to compare
        predictors quickly without fitting a model.
    candidates : str or list, optional
        The sets of predictors to try. Each is a name, names joined by ``+``, or a list of names. The default
        is each of the survey's predictors, and all of them together. Having none is always tried.
    select : bool, default False
        Search up to 100 predictors, and rank the best few sets in place of the candidates. It searches those
        that `candidates` names; or else the survey's; or, of a table, all its spare columns of numbers.
        It is repeated within every trial, so that a set is scored on data that did not choose it.
    out : path, optional
        The folder for ``scores.csv``. It must be new, empty, or hold an earlier evaluation, whose fits are
        reused where they can be. Without it nothing is kept.
    industries : str or list of str, optional
        The industries to score, which are pooled. The default is all of them.
    periods : str or pair of str, optional
        The periods to score, such as ``"2018-01:2018-06"``. The default is all of them.
    seed : int, default 1
        The same survey, candidates and seed give the same scores.
    engine : {"stanli", "cmdstan"}, default "stanli"
        The program that runs Stan.
    jobs : int, optional
        The number of cores to use. The default is all of them, or fewer if memory is short.
    scheduler : str, optional
        The address of a Dask scheduler to send the fits to.
    quiet : bool, default False
        Print neither progress nor warnings.

    Returns
    -------
    DataFrame
        A row for each candidate, best first. ``score`` is its mean squared error over that of the direct
        estimates, and ``verdict`` says whether it is the best, worse, or too close to call. The columns that
        begin with ``impute_`` are the same for unsampled domains. ``attrs`` holds the ``"conclusion"`` in
        words, and any ``"warnings"``.

    Raises
    ------
    InputError
        If a model, a predictor or the folder cannot be used, or no industry has ten domains to score.

    Examples
    --------
    >>> scores = sae.evaluate("one-month", model="fay-herriot", jobs=1, quiet=True)
    >>> sorted(set(scores["model"])), sorted(set(scores["predictors"]))
    (['direct', 'fay-herriot', 'synthetic'], ['none', 'synthetic_rate'])
    >>> scores["model"].iloc[-1]
    'direct'
    """
    wanted = [candidates] if isinstance(candidates, str) else candidates
    read: Sequence[str] = ()
    if not isinstance(survey, Survey):
        survey, wanted = choices.read_with_candidates(survey, ReadOptions(), wanted, search=select)
        read = survey.warnings
    survey = narrowed(survey, industries=industries, periods=periods)
    check_workers(jobs, scheduler)
    record = _record(survey, model, wanted, select, seed, engine)
    record["warnings"] = [*read, *record["warnings"]]
    with tempfile.TemporaryDirectory(prefix="sae-") as scratch:
        path = Path(out or scratch).expanduser()
        Evaluation.check_usable(path)
        with Job(path).claim():
            _set_up(path, survey, record)
            if not quiet:
                for warning in record["warnings"]:
                    print(f"warning: {warning}", file=sys.stderr)
            table = _complete(path, survey, record, jobs, scheduler, quiet)
    table.attrs = {"conclusion": scores.conclusion(table), "warnings": record["warnings"]}
    return table


def _record(
    survey: Survey,
    model: str | Iterable[str] | None,
    wanted: Sequence[choices.Choice] | None,
    select: bool,
    seed: int,
    engine: str,
) -> dict[str, Any]:
    """The settings. Raises InputError for whatever would stop the work, before anything is written."""
    get_engine(engine).version()
    return {
        "format": FORMAT,
        "method": METHOD,
        "created": datetime.now(UTC).isoformat(),
        "input": survey.name,
        "simulated": survey.simulated,
        "models": choices.model_names(survey, model),
        "predictors": [()] if select else choices.predictor_sets(survey, wanted),
        "searched": choices.searched(survey, wanted) if select else (),
        "seed": seed,
        "engine": engine,
        "warnings": _tables(survey)[1],
    }


def _tables(survey: Survey) -> tuple[dict[str, Table], list[str]]:
    """Those of the industries that can be evaluated, and what the user should know of them and the rest."""
    totals = totals_by_name(survey.industries) if len(survey.industries) > 1 else []
    tables, warnings = {}, [f"{quoted(name)} is a total over industries, and is left out." for name in totals]
    for industry in (name for name in survey.industries if name not in totals):
        table, where = Table.of(survey, industry), f"in {quoted(industry)} " if industry else ""
        domains = len(set(table.domain[table.reported > 0])) if len(table.survey.table) else 0
        if domains < LEAST_DOMAINS:
            warnings.append(
                f"{counted(domains, 'domain')} {where}can be split, but an evaluation needs {LEAST_DOMAINS} "
                "with a variance above zero and two respondents or more."
            )
            continue
        tables[industry] = table
        if domains < _FEW_DOMAINS:
            warnings.append(f"Only {domains} domains {where}can be split, so the standard errors are rough.")
    if not tables:
        raise InputError("\n".join(f"{survey.name}: {warning}" for warning in warnings))
    return tables, warnings


def _set_up(path: Path, survey: Survey, record: dict[str, Any]) -> None:
    (path / SCORES).unlink(missing_ok=True)
    path.mkdir(parents=True, exist_ok=True)
    atomic.write_json(path / RECORD, record)
    save_survey(survey, path / INPUT)


class _Task(NamedTuple):
    candidate: Candidate
    industry: str
    survey: Survey
    trials: list[Trial]
    seed: int
    engine: str

    @property
    def is_model(self) -> bool:
        return self.candidate.model not in BASELINES

    def key(self, code: str) -> str:
        """Two tasks with one key give the same result."""
        survey = self.survey
        rows = Problem(self.industry, "", survey.table, survey.predictors, (), survey.measure).fingerprint()
        given = hashlib.sha256(np.array(self.trials).tobytes()).hexdigest()
        return digest(code, rows, given, self.industry, self.seed, SAMPLER)[:24]


def _try(task: _Task, progress: Callable[[float], None]) -> tuple[np.ndarray, str]:
    return estimates(task.candidate.model, Table(task.survey), task.trials, task.seed, progress, task.engine)


def _complete(
    path: Path, survey: Survey, record: dict[str, Any], jobs: int | None, scheduler: str | None, quiet: bool
) -> pd.DataFrame:
    """Make the fits that the folder lacks, and write the scores. The caller has claimed the folder."""
    seed, engine, searched = record["seed"], record["engine"], record.get("searched")
    tables = _tables(narrowed(survey, predictors=searched) if searched else survey)[0]
    # The scores' weights follow the predictors, and many of those would follow the noise instead.
    judges = _tables(narrowed(survey, predictors=()))[0] if searched else tables
    trials = {}
    for industry, judge in judges.items():
        rng = np.random.default_rng(fit_seed(seed, "trials", industry, ""))
        thinned = judge.thinned(rng)
        trials[industry] = [*judge.held_out(rng), *thinned]

    most = max(map(len, trials.values()))
    in_trials = {tuple(names): [tuple(names)] * most for names in record["predictors"]}
    if searched:
        in_trials |= _searched_again(tables, trials)
    candidates = line_up(record["models"], list(in_trials), len(survey.periods) > 1)
    tasks = []
    for (industry, table), one in itertools.product(tables.items(), candidates):
        pairs = zip(in_trials[one.predictors], trials[industry], strict=False)
        for names, group in itertools.groupby(pairs, lambda pair: pair[0]):
            part, some = narrowed(table.survey, predictors=names), [trial for _, trial in group]
            batches = [some] if one.model in BASELINES else [[trial] for trial in some]
            tasks += [_Task(one, industry, part, batch, seed, engine) for batch in batches]

    codes = {name: code_version(name, engine) for name in record["models"]}
    (path / FITS).mkdir(exist_ok=True)
    files = {
        number: path / FITS / f"{task.key(codes[task.candidate.model])}.npy"
        for number, task in enumerate(tasks)
        if task.is_model
    }
    found = {number: np.load(file) for number, file in files.items() if file.exists()}
    waiting = [number for number in range(len(tasks)) if number not in found]
    errors: dict[Candidate, str] = {}

    def keep(index: int, outcome: Outcome) -> None:
        number = waiting[index]
        task = tasks[number]
        nothing = np.full((len(task.trials), 2, len(task.survey.table)), np.nan)
        found[number], error = (nothing, outcome.error) if outcome.error else outcome.value
        if outcome.traceback:
            print(outcome.traceback, file=sys.stderr)
        if error:
            errors[task.candidate] = f"A fit failed: {error}"
        elif number in files:
            np.save(content := io.BytesIO(), found[number])
            atomic.write_bytes(files[number], content.getvalue())

    work = [tasks[number] for number in waiting]
    Job(path).map(
        _try, work, keep, costs=list(map(_cost, work)), done=len(found), noun=NOUN,
        first=preparing(engine, (task.candidate.model for task in work)),
        jobs=jobs, scheduler=scheduler, quiet=quiet,
    )  # fmt: skip

    gathered: dict[tuple[Candidate, str], list[np.ndarray]] = {}
    for number, task in enumerate(tasks):
        gathered.setdefault((task.candidate, task.industry), []).extend(found[number])
    shrunk, held = {}, {}
    for one in candidates:
        parts = [(judges[name], trials[name], np.array(gathered[one, name])) for name in tables]
        held[one] = scores.joined([scores.imputing(t, given[:PARTS], f[:PARTS]) for t, given, f in parts])
        shrunk[one] = scores.joined([scores.shrinking(t, given[PARTS:], f[PARTS:]) for t, given, f in parts])
    result = scores.score_table(shrunk, held, errors)
    if searched:
        again = {
            Candidate("", names).predictor_text: np.mean([set(one) == set(names) for one in chosen])
            for names, chosen in in_trials.items()
            if names
        }
        result[scores.CHOSEN_AGAIN] = result["predictors"].map(again)
    atomic.write_bytes(path / SCORES, csv_bytes(result))
    return result


def _searched_again(
    tables: dict[str, Table], trials: dict[str, list[Trial]]
) -> dict[choices.Names, list[choices.Names]]:
    """Each set that a search of the whole table finds, with the set of its size that each trial's finds."""
    sets = search.winners([(table, table.whole) for table in tables.values()])
    found = []
    for number in range(max(map(len, trials.values()))):
        # An industry that was split once has fewer trials, and gives its last five again.
        samples = [
            (tables[name], own[number if number < len(own) else number - PARTS])
            for name, own in trials.items()
        ]
        found.append(search.forward(samples, len(sets[-1]))[0])
    return {names: [own[: len(names)] for own in found] for names in sets}


def _cost(task: _Task) -> float:
    if not task.is_model:
        return _BASELINE_COST * len(task.survey.table)
    return get_model(task.candidate.model).cost(Problem(task.industry, "", task.survey.table))


def failures(table: pd.DataFrame) -> list[str]:
    """What went wrong with each candidate that had a fit fail."""
    rows = table[table["note"] != ""]
    return [f"{label(row['model'], row['predictors'])}. {row['note']}" for row in rows.to_dict("records")]


class Evaluation(JobFolder):
    noun, record_name, shelf = "an evaluation", RECORD, "evaluations"

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.record = read_record(path / RECORD, self.noun, FORMAT, {"created", "input", "warnings"})

    @classmethod
    def start(
        cls,
        workspace: Path,
        survey: Survey,
        models: Sequence[str],
        candidates: Sequence[choices.Choice] | None,
        seed: int = 1,
        scheduler: str | None = None,
        *,
        select: bool = False,
    ) -> Self:
        """Begin one in a process of its own, and return at once."""
        record = _record(survey, models, candidates, select, seed, DEFAULT_ENGINE)
        evaluation = cls.create(workspace, lambda path: _set_up(path, survey, record))
        evaluation.resume(scheduler=scheduler)
        return evaluation

    def work(self, scheduler: str | None = None) -> None:
        with self.job.claim():
            self.record["method"] = METHOD
            atomic.write_json(self.path / RECORD, self.record)
            _complete(self.path, load_survey(self.path / INPUT), self.record, None, scheduler, True)

    @property
    def created(self) -> str:
        return self.record["created"]

    @property
    def name(self) -> str:
        created = datetime.fromisoformat(self.created).astimezone()
        return f"{self.record['input']}, {created:%d %b %Y, %H:%M:%S}"

    @property
    def warnings(self) -> list[str]:
        if self.record.get("method", 1) >= METHOD:
            return self.record["warnings"]
        outdated = (
            "An earlier version made these scores. It took the reported variances at their word, which "
            "favours the direct estimates where samples are thin. Start a new evaluation to replace them."
        )
        return [outdated, *self.record["warnings"]]

    @property
    def scores(self) -> pd.DataFrame | None:
        """None until it has finished."""
        if not (self.path / SCORES).exists():
            return None
        texts = dict.fromkeys(("predictors", "note"), str)
        table = pd.read_csv(self.path / SCORES, dtype=texts, keep_default_na=False, na_values=[""])
        return table.assign(predictors=unguard(table["predictors"]), note=table["note"].fillna(""))
