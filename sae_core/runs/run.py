"""A run, read from its folder."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, replace
from datetime import datetime
from functools import cache, lru_cache, wraps
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sae_core.areas import NATION
from sae_core.errors import InputError
from sae_core.estimates import CELL, cell_index, where, with_steps
from sae_core.jobs.job import Job
from sae_core.jobs.progress import Progress
from sae_core.labels import GivenLabels, Labels, with_labels
from sae_core.models.results import ESTIMATE_COLUMNS
from sae_core.paths import DATA_DIR
from sae_core.posterior.core import Posterior
from sae_core.posterior.layout import Layout
from sae_core.runs import folder, notices
from sae_core.runs.controls import layout_of
from sae_core.runs.draws import StoredDraws, is_whole
from sae_core.runs.ledger import line
from sae_core.runs.ledger.core import Ledger
from sae_core.runs.ledger.line import EXAMPLE_ID
from sae_core.runs.record import FINISHED, RECORD, Entry, Final, Record, read_record
from sae_core.runs.settings import RunSettings
from sae_core.sampling.convergence import Diagnostics
from sae_core.survey import load_survey
from sae_core.survey.editing.listing import edits_table
from sae_core.survey.summary import facts_html
from sae_core.survey.types import Survey, find_names

T = TypeVar("T")

EXAMPLE_FOLDER = DATA_DIR / "example_run"
CELL_KEYS = ("model", "industry", "period", "level", "domain", "region")
FIT_COLUMNS = (
    "model", "industry", "period", "state", "error", "seconds",
    *(field.name for field in fields(Diagnostics)), "warnings", "reused", "seed", "key",
)  # fmt: skip
_NOTEBOOK = "sae_core.notebook"
"""It lies above this layer, and is loaded only when a person asks for a summary or a plot."""
_FEW_CELLS = 1_000
"""The results of a run, or an item, with no more are so small that many can be kept."""
_LATER_COLUMNS = {"p_zero": np.nan, "extrapolated": ""}
"""Those that runs of the first release lack."""


def open_run(path: "Run | str | os.PathLike[str]") -> "Run":
    """Open a run folder, whether or not the run has finished.

    Parameters
    ----------
    path : path
        A folder written by `fit`, by ``sae fit`` or by the dashboard, or ``"example"`` for the simulated
        run that is installed.

    Returns
    -------
    Run

    Raises
    ------
    InputError
        If the folder does not hold a run.

    Examples
    --------
    >>> _ = sae.fit(sae.read_survey("one-month"), "auto", out="runs/june", quiet=True)
    >>> sae.open_run("runs/june").name
    'june'
    """
    if isinstance(path, Run):
        return path
    return example_run() if path == EXAMPLE_ID and not Path(path).exists() else Run(Path(path).expanduser())


@cache
def example_run() -> "Run":
    """The simulated `jolts` example, fitted by every model. It is installed, so nothing is written there."""
    return Run(EXAMPLE_FOLDER)


def kept(most: int) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Keeps the last results of a function of a finished run, until its record changes. They are shared by
    the dashboard's viewers, so none may be changed, or depend on the ledger."""

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        few, many = (
            lru_cache(size)(lambda run, stamp, *arguments: function(run, *arguments))
            for size in (most, 16 * most)
        )

        @wraps(function)
        def call(run: "Run", *arguments: object) -> T:
            if not run.finished:
                return function(run, *arguments)
            cached = many if len(run._table(folder.CELLS)) <= _FEW_CELLS else few
            return cached(run, run._stamp, *arguments)

        return call

    return decorate


class Run:
    """The estimates, draws and settings of a run, which `fit` and `open_run` return.

    Each part is read from the run folder when it is first used, and again if the folder changes. The industry
    and period are ``""`` if the input has none. A method's ``industry`` or ``period`` may be left out if the
    run has only one.

    Attributes
    ----------
    path : Path
        The run folder.
    id : str
        An identifier that stays the same when the run is renamed or moved.
    item : str
        The data item that `of_item` chose, or ``""``. ``whole`` is the run of all its items.
    job : Job
        The work on the folder, from any process. It has ``running``, ``progress``, ``wait()`` and
        ``cancel()``.

    Examples
    --------
    The examples of the members below use the simulated run that is installed with SAE Counts.

    >>> run = sae.open_run("example")
    >>> run.state
    'done'
    """

    item = ""

    def __init__(self, path: Path) -> None:
        self.whole = self
        self.path = path.absolute()
        self.job = Job(self.path)
        self._cache: tuple[object, dict[str, Any]] = (None, {})
        self.id: str = self.record["id"]

    def __repr__(self) -> str:
        return f"<Run {self.name!r}, {self.state}: {notices.tally(self._entries)}, in {self.path}>"

    def _repr_html_(self) -> str:
        facts = {
            "State": f"{self.state}, with {notices.tally(self._entries)}",
            "Models": ", ".join(self.settings.models),
            "Input": self.survey.name + (" (simulated)" if self.simulated else ""),
            "Items": self.item or ", ".join(self.items),
            "Warnings": f"{len(self.warnings):,}, in run.warnings" if self.warnings else "",
            "Folder": str(self.path),
        }
        return facts_html(f"Run {self.name}", facts)

    def summary(
        self,
        model: str | None = None,
        *,
        industries: str | Sequence[str] | None = None,
        periods: str | None = None,
        items: str | Sequence[str] | None = None,
    ) -> Any:
        """Return the model, its coefficients with their units, its checks and its gain, to print or display.

        The arguments are those of `change`. The result has the tables ``coefficients``, ``parameters`` (the
        others) and ``checks``. Whatever changes over time is given for the latest period chosen.

        Examples
        --------
        >>> table = run.summary("cs", industries="Construction").coefficients
        >>> table[["period", "term", "link", "unit"]].iloc[-1].tolist()
        ['2018-12', 'synthetic_rate', 'log', 'log of synthetic_rate']
        """
        return import_module(_NOTEBOOK).Summary.of(self, model, industries, periods, items)

    @property
    def plot(self) -> Any:
        """The dashboard's Plotly figures: ``series``, ``map``, ``shrinkage``, ``imputed`` and ``residuals``.

        Examples
        --------
        >>> run.plot.series("Ohio", industry="Construction").layout.title.text
        'Job openings · Ohio · Construction · 2014-01 to 2018-12 · MV+'
        """
        return import_module(_NOTEBOOK).Plots(self)

    @property
    def record(self) -> Record:
        """The contents of ``run.json``.

        Examples
        --------
        >>> run.record["format"]
        1
        """
        return self._cached("record", lambda: read_record(self.path))

    @property
    def name(self) -> str:
        """The run's name in the dashboard.

        Examples
        --------
        >>> run.name
        'jolts example'
        """
        return self.record["name"]

    @property
    def created(self) -> datetime:
        """When the run was started.

        Examples
        --------
        >>> run.created.tzname()
        'UTC'
        """
        return datetime.fromisoformat(self.record["created"])

    @property
    def state(self) -> str:
        """One of running, done, partial, failed, cancelled and interrupted.

        A run is partial if some of its fits failed, and failed if all of them did.

        Examples
        --------
        >>> run.state
        'done'
        """
        if self.record["state"] == "running" and self.job.running:
            return "running"
        # Read again, since the job may have finished just now.
        state = self.record["state"]
        return "interrupted" if state == "running" else state

    @property
    def finished(self) -> bool:
        """Whether every fit has been tried.

        Examples
        --------
        >>> run.finished
        True
        """
        return self.record["state"] in FINISHED

    @property
    def error(self) -> str:
        """Why an interrupted run stopped, if that is known.

        Examples
        --------
        >>> run.error
        ''
        """
        return self.record["error"] or ("" if self.finished else self.job.error)

    @property
    def settings(self) -> RunSettings:
        """The models, seed and other options that the run was made with.

        Examples
        --------
        >>> run.settings.models
        ('cs', 'cs-fv', 'mv', 'cs-plus', 'mv-plus')
        """
        return self._cached("settings", lambda: RunSettings.from_record(self.record))

    @property
    def labels(self) -> Labels:
        """The words that readers see: those given to `fit`, or else those of the input's headers.

        Examples
        --------
        >>> run.labels.top
        'Nation'
        """
        return self._cached("labels", lambda: self.relabelled(None))

    def relabelled(self, given: GivenLabels | None) -> Labels:
        """Return `labels` with some of them replaced. The run keeps its own.

        Examples
        --------
        >>> run.relabelled({"indicator": "Vacancies", "area": "state"}).title
        'Vacancies by state'
        """
        table = self.survey.table
        tops = table.loc[(table["level"] == NATION) & (table["row"] > 0), "domain"]
        named = {"top": tops.iloc[0]} if len(tops) else {}
        return Labels.of(with_labels({**named, **self.survey.labels, **self.settings.labels}, given))

    @property
    def total_industry(self) -> str | None:
        """The label of the total over industries in `estimates`, or None if the run has no such total.

        Examples
        --------
        >>> run.total_industry
        'All four industries'
        """
        return self.record["settings"].get("all_industries") if self._final else None

    @property
    def parts(self) -> list[str]:
        """The industries that add up to the total. An industry that is a subtotal of others is left out.

        Examples
        --------
        >>> run.parts[:2]
        ['Mining and logging', 'Construction']
        """
        return list(self._final.get("parts", ()))

    @property
    def industries(self) -> list[str]:
        """The industries of the input, followed by their total if the run has one.

        Examples
        --------
        >>> run.industries[-1]
        'All four industries'
        """
        total = self.total_industry
        return [name for name in self.survey.industries if name != total] + ([total] if total else [])

    @property
    def items(self) -> list[str]:
        """The data items that were fitted, then their sums and ratios. A table without items has none.

        Examples
        --------
        >>> run.items
        []
        """
        return (
            []
            if self.item
            else self.layout.items
            if self.finished
            else list(filter(None, self.layout.fitted))
        )

    def of_item(self, name: str) -> "Run":
        """Return one data item as a run of its own, whose tables have no column ``item``.

        Examples
        --------
        >>> run.of_item("hires")
        Traceback (most recent call last):
        sae_core.errors.InputError: jolts example has no item "hires". It has none.
        """
        (name,) = find_names(name, self.whole.items, "item", self.name)
        return self.whole._cached(f"item {name}", lambda: _Item(self.whole, name))

    @property
    def layout(self) -> Layout:
        """Which series are made from others: the ``total`` of its ``parts``, and ``sums`` and ``ratios``.

        Examples
        --------
        >>> run.layout.total
        'All four industries'
        """
        whole = self.whole
        return whole._cached("layout", lambda: layout_of(whole.survey, whole.settings, whole.parts))

    @property
    def final_warnings(self) -> list[str]:
        """The `warnings` that concern the total over industries and the controls.

        Examples
        --------
        >>> run.final_warnings
        []
        """
        return list(self._final.get("warnings", ()))

    @property
    def _final(self) -> Final:
        return self.record["final"] if self.finished else {}

    @property
    def simulated(self) -> bool:
        """Whether the input was simulated.

        Examples
        --------
        >>> run.simulated
        True
        """
        return self.record["input"]["simulated"]

    @property
    def packed(self) -> bool:
        """Whether the run keeps only a sample of the draws of the true values θ, as the example does.

        Examples
        --------
        >>> run.packed
        True
        """
        return "pack" in self.record

    @property
    def warnings(self) -> list[str]:
        """Warnings about the input and the fits, including any fit that failed or did not converge.

        Examples
        --------
        >>> run.warnings
        []
        """
        return list(self.record["warnings"])

    @property
    def progress(self) -> Progress:
        """How many fits have ended, out of how many, and the time taken so far.

        Examples
        --------
        >>> run.progress.done == run.progress.total
        True
        """
        if self.state == "running" and (reported := self.job.progress):
            return reported
        entries = self._entries
        ended = sum(entry["state"] != "pending" for entry in entries)
        return Progress(ended, len(entries), ended / len(entries), self.record["seconds"])

    @property
    def survey(self) -> Survey:
        """The input as it was fitted, with any edits applied.

        Examples
        --------
        >>> run.survey.periods[-1]
        '2018-12'
        """
        return self._cached("survey", lambda: load_survey(self.path / folder.INPUT))

    @property
    def edits(self) -> pd.DataFrame:
        """A row for each edited cell, and for each direct total that contains one.

        It gives the original and the fitted figures, the note, the reviewer and the time.

        Examples
        --------
        >>> run.edits[["domain", "original_estimate", "estimate", "note"]].empty
        True
        """
        return self._cached("edits", lambda: edits_table(self.survey))

    @property
    def before(self) -> "Run | None":
        """A copy of the earlier run that this one follows, or None.

        The copy was taken when this run was made. If version 1.1 took it, it has no draws.

        Examples
        --------
        >>> run.before is None
        True
        """
        kept = self.path / folder.BEFORE
        return self._cached("before", lambda: Run(kept) if (kept / RECORD).exists() else None)

    @property
    def parent(self) -> "Run | None":
        """The earlier run that this one follows, as it is now, or None.

        It is looked for beside this run and in its original place.

        Examples
        --------
        >>> run.parent is None
        True
        """
        found = self.record["after"] and line.located(self.record["after"], self.path)
        return Run(found.path) if found else None

    @property
    def ledger(self) -> Ledger:
        """What reviewers decided, edited and published, on this run or on any other of its line.

        It has ``decisions``, the edits that are ``waiting``, what was ``published``, and ``notices`` that say
        so if the run is superseded or has edits waiting.

        Examples
        --------
        >>> run.ledger.notices
        []
        """
        items = [self.item, *self.layout.ratios.get(self.item, ())] if self.item else []
        return Ledger(self.path, self.whole.survey, items)

    @property
    def damaged(self) -> list[str]:
        """The files of a finished run that are missing or were cut short. Resuming the run mends them.

        Examples
        --------
        >>> run.damaged
        []
        """
        if not self.finished:
            return []
        names = folder.damaged_tables(self.path, folder.TABLES[1:] if self.packed else folder.TABLES)
        moved = self._final and self._final.get("moved", "controls" in self.record)
        if moved and not is_whole(self.path / folder.CONTROLLED):
            names.append(folder.CONTROLLED)
        keys = [entry["key"] for entry in self._entries if entry["state"] == "done" and not self.packed]
        return names + [f"{folder.FITS}/{key}" for key in keys if not folder.finished_fit(self.path, key)]

    def journal(self, kind: str) -> Path:
        """The folder of the run's ``"decisions"`` or ``"edits"``.

        The example is read-only, so its decisions and edits are kept in the workspace.

        Examples
        --------
        >>> run.journal("decisions").name
        '.example-decisions'
        """
        member = line.member_at(self.path)
        return member.home(kind) if member else self.path / kind

    @property
    def estimates(self) -> pd.DataFrame:
        """A row for each model and cell of the finished fits, as in ``estimates.csv``.

        ``estimate`` and ``se`` are the posterior mean and standard deviation, and ``lower`` and ``upper`` are
        the limits of the 90% interval. ``direct`` and ``direct_se`` are the input's figures.

        Examples
        --------
        >>> ohio = run.estimates.query("model == 'mv-plus' and domain == 'Ohio'")
        >>> ohio["period"].nunique()
        60
        """
        return folder.as_estimates(self._table(folder.CELLS))

    @property
    def cells(self) -> pd.DataFrame:
        """The diagnostics of each cell, such as R-hat, and whether it is ``suppressed``, as `estimates`.

        Examples
        --------
        >>> int(run.cells["suppressed"].sum())
        0
        """
        table = self._table(folder.CELLS).assign(suppressed=False)
        for view in map(self.of_item, self.items) if self.items else [self]:
            if len(hidden := view.ledger.suppressed):
                table["suppressed"] |= cell_index(table).isin(hidden) & (
                    table.get("item", view.item) == view.item
                )
        return table.drop(columns=[*(set(ESTIMATE_COLUMNS) - set(CELL_KEYS)), "converged", "fit"])

    @property
    def fits(self) -> pd.DataFrame:
        """A row for each fit, with its diagnostics and its state: pending, done or failed.

        Examples
        --------
        >>> run.fits["state"].unique().tolist()
        ['done']
        """
        table = pd.DataFrame(self._entries).reindex(columns=list(FIT_COLUMNS))
        measures = [name for name in FIT_COLUMNS[5:-4] if name != "converged"]
        if self.items:
            table.insert(1, "item", [entry["item"] for entry in self._entries])
        return table.astype(dict.fromkeys(measures, float)).assign(converged=table["converged"].eq(True))

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each scalar parameter of each fit. ``fit_period`` is the fit's period in `fits`.

        Examples
        --------
        >>> run.parameters.query("model == 'cs' and parameter == 'tau'")["fit_period"].nunique()
        60
        """
        table = self._table(folder.PARAMETERS)
        fits = pd.DataFrame(self._entries).set_index("key").loc[table["fit"]].reset_index()
        identity = fits.filter(["model", "item" if self.items else "", "industry", "period"]).rename(
            columns={"period": "fit_period"}
        )
        table = pd.concat([identity, table.drop(columns="fit")], axis=1)
        return table.assign(period=table["period"].where(table["period"].fillna("") != "", fits["period"]))

    def theta_draws(
        self,
        model: str,
        industry: str | None = None,
        periods: Iterable[str] | str | None = None,
        *,
        item: str | None = None,
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """Return rows of `estimates`, and the posterior draws of their true values θ.

        The draws meet the run's controls, and have the table's means and standard errors. Separate fits are
        independent, so their draws may be paired. Fits of different lengths are thinned to the shortest.

        Parameters
        ----------
        model : str
            One of the run's models.
        industry : str, optional
            An industry, or the label of the total over industries.
        periods : str or list of str, optional
            The labels of the periods. The default is all of them.
        item : str, optional
            Needed if the run has several data items.

        Returns
        -------
        cells : DataFrame
            The rows of `estimates`.
        draws : ndarray
            A row for each draw and a column for each cell.

        Examples
        --------
        The probability that Texas has more openings than Florida:

        >>> cells, draws = run.theta_draws("mv-plus", "Construction", "2018-12")
        >>> of = dict(zip(cells["domain"], draws.T))
        >>> bool((of["Texas"] > of["Florida"]).mean() > 0.5)
        True
        """
        posterior = self._posterior(model, industry, periods, item)
        return folder.as_estimates(posterior.cells), posterior.draws

    def posterior(
        self, model: str, industry: str | None = None, periods: Iterable[str] | str | None = None
    ) -> Posterior:
        """Return the same as one object, with ``cells`` and ``draws``, less any cell with no estimate.

        Examples
        --------
        >>> run.posterior("cs", "Construction", "2018-12").where(level="region").draws.shape
        (200, 4)
        """
        posterior = self._posterior(model, industry, periods)
        known = posterior.cells["estimate"].notna().to_numpy()
        posterior = replace(posterior, cells=with_steps(folder.as_estimates(posterior.cells)))
        return posterior if known.all() else posterior.take(np.flatnonzero(known))

    def _posterior(
        self, model: str, industry: str | None, periods: Iterable[str] | str | None, item: str | None = None
    ) -> Posterior:
        cells = self._cells_of(model, industry, item)
        if periods is not None:
            cells = cells[cells["period"].isin([periods] if isinstance(periods, str) else list(periods))]
            if cells.empty:
                raise InputError(f"{self.name} has no {model} estimates for the periods {periods!r}.")
        if cells["fit"].iloc[0]:
            return self._stored.final(cells)
        item, periods = cells["item"].iloc[0] if "item" in cells else "", list(cells["period"].unique())
        made = self.layout.composed(cells, item, lambda one, part: self._posterior(model, part, periods, one))
        return replace(self._stored.posterior(cells, made.draws), measure=made.measure)

    def draws(
        self, model: str, industry: str | None = None, period: str | None = None, *, item: str | None = None
    ) -> dict[str, np.ndarray]:
        """Return the draws of one fit, by the name of the quantity, before any controls are applied.

        Each array has the shape (chain, draw, ...), with cells in the order of `estimates`.

        Examples
        --------
        >>> run.draws("cs", "Construction", "2018-12")["theta"].ndim
        3
        """
        return self.whole._stored.of_fit(self.whole._cells_of_fit(model, industry, period, item or self.item))

    def arviz(
        self,
        model: str | None = None,
        industry: str | None = None,
        period: str | None = None,
        *,
        item: str | None = None,
    ) -> Any:
        """Return the draws of one fit for ArviZ: an ``InferenceData`` under 0.23, a ``DataTree`` under 1.

        The sampled domains' estimates are ``direct`` in ``observed_data``, ``posterior_predictive`` and
        ``log_likelihood``. The last two come from a working likelihood with the fit's own θ and sampling
        variance: normal for means and in Fay-Herriot, and otherwise Tweedie's of power 1.5. Every area has an
        effect of its own, so ``az.loo`` is unreliable for the precise ones, and warns of them. To choose
        between models, use `evaluate`.

        Examples
        --------
        >>> run.arviz("cs", "Construction", "2018-06").log_likelihood["direct"].shape
        (4, 50, 46)
        """
        return self.whole._stored.for_arviz(
            self.whole._cells_of_fit(model, industry, period, item or self.item)
        )

    @property
    def _stored(self) -> StoredDraws:
        def opened() -> StoredDraws:
            return StoredDraws(self.path, self._table(folder.CELLS), self.record, self.survey)

        return self._cached("stored", opened) if self.finished else opened()

    def _cells_of(self, model: str | None, industry: str | None, item: str | None) -> pd.DataFrame:
        cells = self._narrow(self._table(folder.CELLS), "model", model)
        if item or "item" in cells:
            cells = self._narrow(cells, "item", self.of_item(item).item if item else None)
        return self._narrow(cells, "industry", industry)

    def _cells_of_fit(
        self, model: str | None, industry: str | None, period: str | None, item: str
    ) -> pd.DataFrame:
        cells = self._cells_of(model, industry, item)
        if not cells["fit"].iloc[0]:
            name = industry if industry == self.total_industry else item
            raise InputError(
                f"{name} is a sum of fits, or a ratio, and no fit itself. Its draws are in theta_draws."
            )
        keys = cells["fit"].unique()
        spans = [entry["period"] for entry in self.record["fits"] if entry["key"] == keys[0]]
        if len(keys) == 1 and period in (None, *spans):
            return cells
        return cells[cells["fit"] == self._narrow(cells, "period", period)["fit"].iloc[0]]

    def _narrow(self, cells: pd.DataFrame, column: str, value: str | None) -> pd.DataFrame:
        known = list(cells[column].unique())
        if value is None and len(known) == 1:
            return cells
        if value not in known:
            choices = notices.some_of([repr(name) for name in known]) or "none"
            raise InputError(f"{column} is {value!r}, but the finished fits of {self.name} have {choices}.")
        return cells[cells[column] == value]

    @property
    def _entries(self) -> list[Entry]:
        return folder.current_fits(self.path, self.record["fits"])

    def _table(self, name: str) -> pd.DataFrame:
        if self.finished:
            return self._cached(name, lambda: _upgraded(folder.read_parquet(self.path / name).to_pandas()))
        entries = self._entries
        done = sum(entry["state"] == "done" for entry in entries)
        gathered: dict[str, tuple[int, pd.DataFrame]] = self._cached("so far", dict)
        if name not in gathered or gathered[name][0] != done:
            gathered[name] = done, _upgraded(folder.gather(self.path, entries, name))
        return gathered[name][1]

    @property
    def _stamp(self) -> tuple[int, ...]:
        try:
            status = (self.path / RECORD).stat()
        except OSError:
            return ()
        return status.st_mtime_ns, status.st_size, status.st_ino

    def _cached(self, name: str, read: Callable[[], T]) -> T:
        stamp = self._stamp
        if stamp and stamp != self._cache[0]:
            self._cache = (stamp, {})
        values = self._cache[1]
        if name not in values:
            values[name] = read()
        return values[name]


class _Item(Run):
    """One data item of a run. All that reads a plain run can read this."""

    def __init__(self, whole: Run, item: str) -> None:
        super().__init__(whole.path)
        self.whole, self.item, self.id = whole, item, whole.id

    @property
    def settings(self) -> RunSettings:
        settings = self.whole.settings
        if settings.controls is None:
            return settings
        rows = tuple(row._replace(item="") for row in settings.controls.rows if row.item == self.item)
        return replace(settings, controls=replace(settings.controls, rows=rows))

    @property
    def survey(self) -> Survey:
        return self._cached("survey", self._survey)

    @property
    def before(self) -> Run | None:
        before = self.whole.before
        return before.of_item(self.item) if before and self.item in before.items else None

    def _survey(self) -> Survey:
        whole, layout = self.whole.survey, self.layout
        survey = whole.of_item(layout.leaves(self.item)[0])
        if (
            self.item not in layout.fitted
        ):  # Its cells are those of its parts, with any direct estimates of it.
            table = survey.table.assign(estimate=np.nan, variance=np.nan, controlled=False, row=0)
            table = table.drop(columns=[*(one.column for one in survey.predictors), "truth"], errors="ignore")
            own = (
                whole.of_item(self.item)
                if self.item in whole.items
                else replace(survey, table=table, edits=())
            )
            table = pd.concat([own.table.filter(table.columns), table]).drop_duplicates(
                CELL, ignore_index=True
            )
            labels = {**own.labels, "indicator": self.item[:1].upper() + self.item[1:]}
            survey = replace(own, table=table, predictors=(), labels=labels)
        measure, openings = layout.measure_of(self.item, whole.measure), self.settings.openings_items
        if openings:
            measure = replace(measure, count_in_base=self.item.casefold() in map(str.casefold, openings))
        return replace(survey, measure=measure)

    @property
    def _entries(self) -> list[Entry]:
        leaves = self.layout.leaves(self.item)
        return [entry for entry in self.whole._entries if entry["item"] in leaves]

    def _table(self, name: str) -> pd.DataFrame:
        def own() -> pd.DataFrame:
            table = self.whole._table(name)
            if "item" in table:
                return where(table, item=self.item).drop(columns="item")
            return where(table, fit=[entry["key"] for entry in self._entries])

        return self._cached(name, own) if self.finished else own()

    def _posterior(
        self, model: str, industry: str | None, periods: Iterable[str] | str | None, item: str | None = None
    ) -> Posterior:
        posterior = self.whole._posterior(model, industry, periods, self.item)
        return replace(posterior, cells=posterior.cells.drop(columns="item"))


def _upgraded(table: pd.DataFrame) -> pd.DataFrame:
    lacking = {name: blank for name, blank in _LATER_COLUMNS.items() if name not in table}
    return table.assign(**lacking) if "domain" in table else table
