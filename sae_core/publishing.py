"""`publish` and `sensitivity`, which their commands and the Publish page share."""

import hashlib
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sae_core.errors import InputError, SaeError
from sae_core.jobs.atomic import write_bytes
from sae_core.jobs.pool import check_workers
from sae_core.models.registry import get_model
from sae_core.paths import workspace_folder
from sae_core.release import answers, refits
from sae_core.release.answers import RunOrPath
from sae_core.release.core import Names, Release
from sae_core.release.files import annex, news, open_data, tables
from sae_core.runs.destination import refuse_to_overwrite
from sae_core.runs.run import open_run
from sae_core.study.advice import coverage_note
from sae_core.study.evaluation import scores
from sae_core.study.evaluation.running import INPUT, Evaluation
from sae_core.survey.editing.making import logged_in
from sae_core.survey.store import load_survey
from sae_core.survey.wording import counted

PathName = str | os.PathLike[str]
FILES = ("index.html", "tables.xlsx", "data.csv", "datapackage.json", "methods.html")


class NotReviewed(SaeError):
    """Something stands in the way of publishing, which a person may overrule."""


def publish(
    run: RunOrPath,
    out: PathName,
    *,
    model: str | None = None,
    industries: Names = None,
    periods: str | None = None,
    force: bool = False,
    sensitivity: bool | None = None,
    evaluation: PathName | None = None,
    against: RunOrPath | None = None,
    jobs: int | None = None,
    **choices: Any,
) -> Path:
    """Write a release for readers: a page, its tables, its data with their description, and its methods.

    Parameters
    ----------
    run : Run or path
    out : path
        The folder for ``index.html``, ``tables.xlsx``, ``data.csv``, ``datapackage.json`` and
        ``methods.html``.
    model, industries, periods, against : optional
        As in `report`.
    force : bool, default False
        Publish even if flags are open, a check fails, edits are waiting, or the run is superseded.
    sensitivity : bool, optional
        Whether the methods annex has `sensitivity`. By default it does, unless the model needs a sampler.
    evaluation : path, optional
        A folder that `evaluate` wrote, for the annex. The default is the workspace's newest of this input.
    jobs : int, optional
        The number of cores for the annex's refits. The default is all of them.
    **choices
        ``labels``, ``round_to``, ``suppress_unreliable`` and the others of `report`.

    Returns
    -------
    Path
        The folder. The run's ledger records what was published, and when.

    Raises
    ------
    SaeError
        If the review is not finished, and ``force`` is not given.

    Examples
    --------
    >>> run = sae.fit(sae.read_survey("one-month"), "auto", out="runs/june", quiet=True)
    >>> folder = sae.publish(run, "june", labels={"source": "A simulated survey"}, force=True, jobs=1)
    >>> sorted(file.name for file in folder.iterdir())
    ['data.csv', 'datapackage.json', 'index.html', 'methods.html', 'tables.xlsx']
    """
    run, folder = open_run(run), Path(out).expanduser()
    if folder.is_file():
        raise InputError(f"--out is {out}, which is a file, but must be a folder.")
    check_workers(jobs, None)
    for name in FILES:
        refuse_to_overwrite(folder / name, run)
    earlier = run.before if against is None else open_run(against)
    releases = answers.releases(run, model, industries, periods, earlier=earlier, **choices)
    releases = tables.titled(releases)
    if (found := concerns(releases)) and not force:
        raise NotReviewed(f"Nothing was published. {' '.join(found)} Settle that, or give --force.")
    if not releases[0].words.indicator:
        warnings.warn("nothing says what was measured. Give --label indicator=TEXT.", stacklevel=2)
    files = release_files(releases, sensitivity, evaluation, jobs)
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        write_bytes(folder / name, content)
    record(releases, files, logged_in())
    return folder


def sensitivity(
    run: RunOrPath,
    *,
    model: str | None = None,
    industries: Names = None,
    periods: str | None = None,
    jobs: int | None = None,
    **choices: Any,
) -> pd.DataFrame:
    """Refit a run under wider and narrower priors, and without each predictor.

    Parameters
    ----------
    run : Run or path
    model, industries, periods : optional
        As in `report`.
    jobs : int, optional
        The number of cores to use. The default is all of them.
    **choices
        ``suppress_unreliable``, ``preset`` and ``thresholds``, as in `report`.

    Returns
    -------
    DataFrame
        A row for each cell and ``variant``, with the ``estimate`` under that variant, the run's own
        (``fitted``), and their difference in the run's standard errors (``moved_in_se``).

    Examples
    --------
    >>> run = sae.fit(sae.read_survey("one-month"), "auto", out="runs/june", quiet=True)
    >>> table = sae.sensitivity(run, jobs=1)
    >>> len(table.query("variant == 'without synthetic_rate' and level == 'domain'"))
    51
    """
    releases = answers.releases(run, model, industries, periods, **choices)
    return refits.sensitivity(tables.titled(releases), jobs)


def concerns(releases: Sequence[Release]) -> list[str]:
    """What must be confirmed before publishing, in sentences."""
    flags, failed, _ = map(sum, zip(*(one.tally for one in releases), strict=True))
    said = [f"{counted(flags, 'flag is', 'flags are')} open."] if flags else []
    said += [f"{counted(failed, 'check fails', 'checks fail')}."] if failed else []
    return [*said, *dict.fromkeys(notice for one in releases for notice in one.notices)]


def preview(releases: Sequence[Release]) -> str:
    releases = tables.titled(releases)
    return news.index_html(releases, _latest(releases), coverage_note(releases[0].model))


def release_files(
    releases: Sequence[Release],
    sensitivity: bool | None = None,
    evaluation: PathName | None = None,
    jobs: int | None = None,
) -> dict[str, bytes]:
    releases, scored = tables.titled(releases), _evaluation(releases[0], evaluation)
    latest, coverage = _latest(releases), coverage_note(releases[0].model)
    others = _refits(releases, sensitivity, jobs)
    return {
        "index.html": news.index_html(releases, latest, coverage).encode(),
        "tables.xlsx": open_data.tables_bytes(releases, latest, coverage),
        **open_data.data_files(releases),
        "methods.html": annex.methods_html(releases, others, coverage, scored).encode(),
    }


def record(releases: Sequence[Release], files: dict[str, bytes], publisher: str) -> None:
    """Enter in the ledger what was published, and in its note what was overruled."""
    release = tables.titled(releases)[0]
    periods = release.periods or release.run.survey.periods
    what = {
        "run": release.run.name,
        "run_id": release.run.id,
        "title": release.words.title,
        "model": release.model,
        "items": [one.item for one in releases if one.item],
        "industries": list(release.industries or release.run.industries),
        "periods": [periods[0], periods[-1]],
        "round_to": release.unit,
        "files": {name: hashlib.sha256(content).hexdigest() for name, content in files.items()},
    }
    release.ledger.publish(what, " ".join(concerns(releases)), publisher)


def _latest(releases: Sequence[Release]) -> list[tables.Table]:
    return [table for release in tables.both_ways(releases) for table in tables.latest(release)]


def _refits(releases: Sequence[Release], sensitivity: bool | None, jobs: int | None) -> annex.Refits:
    def attempt(refit: Callable[..., pd.DataFrame]) -> pd.DataFrame | str:
        try:
            return refit(releases, jobs)
        except InputError as error:
            return f"It could not be made. {error}"

    model = get_model(releases[0].model)
    wanted = not model.uses_sampler if sensitivity is None else sensitivity
    return annex.Refits(
        "The model is itself Fay-Herriot's."
        if model.name == refits.FAY_HERRIOT
        else attempt(refits.fay_herriot),
        attempt(refits.sensitivity) if wanted else "It was left out. The command sae sensitivity makes it.",
    )


def _evaluation(release: Release, folder: PathName | None) -> tuple[str, pd.DataFrame] | None:
    named = [Evaluation(Path(folder).expanduser())] if folder else None
    for one in (
        named or sorted(Evaluation.listed(workspace_folder()).values(), key=lambda one: one.created)[::-1]
    ):
        if (table := one.scores) is not None and load_survey(
            one.path / INPUT
        ).sha256 == release.run.whole.survey.sha256:
            return scores.conclusion(table), scores.readable(table)
    if named:
        raise InputError(f"{folder} is not a finished evaluation of the input of {release.run.name}.")
    return None
