"""A run, read from its folder."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import fields
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sae_core.errors import InputError
from sae_core.jobs.job import Job
from sae_core.jobs.progress import Progress
from sae_core.models.results import ESTIMATE_COLUMNS, estimate_columns
from sae_core.paths import DATA_DIR, workspace_folder
from sae_core.runs import draws_file, folder, notices, stored_draws
from sae_core.runs.industries import summed_draws
from sae_core.runs.settings import RunSettings
from sae_core.sampling.convergence import Diagnostics
from sae_core.survey import load_survey
from sae_core.survey.editing.listing import edits_table
from sae_core.survey.types import Survey

T = TypeVar("T")

EXAMPLE_ID = "example"
EXAMPLE_FOLDER = DATA_DIR / "example_run"
CELL_KEYS = ("model", "industry", "period", "level", "domain", "region")
FIT_COLUMNS = (
    "model", "industry", "period", "state", "error", "seconds",
    *(field.name for field in fields(Diagnostics)), "warnings", "reused", "seed", "key",
)  # fmt: skip
_LATER_COLUMNS = {"p_zero": np.nan, "extrapolated": ""}
"""Those that runs of the first release lack."""


def open_run(path: str | os.PathLike[str]) -> "Run":
    """Open a run folder, finished or not. Raises InputError if it is not one."""
    return Run(Path(path).expanduser())


@cache
def example_run() -> "Run":
    """The simulated `jolts` example, fitted by every model. It is installed, so nothing is written there."""
    return Run(EXAMPLE_FOLDER)


class Run:
    """The record, estimates and draws of a run. Each is read when first asked for, and again if it changes.

    An `industry` or `period` is "" where the input has none, and may be left out where there is only one.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.job = Job(self.path)
        self._cache: tuple[object, dict[str, Any]] = (None, {})
        self.id: str = self.record["id"]

    def __repr__(self) -> str:
        return f"<Run {self.name!r}, {self.state}: {notices.tally(self._entries)}, in {self.path}>"

    @property
    def record(self) -> dict[str, Any]:
        """The contents of run.json."""
        return self._cached("record", lambda: folder.read_record(self.path))

    @property
    def name(self) -> str:
        return self.record["name"]

    @property
    def created(self) -> datetime:
        return datetime.fromisoformat(self.record["created"])

    @property
    def state(self) -> str:
        """running, done, partial (some fits failed), failed (all did), cancelled or interrupted."""
        if self.record["state"] == "running" and self.job.running:
            return "running"
        # Read again, since the job may have finished just now.
        state = self.record["state"]
        return "interrupted" if state == "running" else state

    @property
    def finished(self) -> bool:
        """Whether every fit has been tried."""
        return self.record["state"] in folder.FINISHED

    @property
    def error(self) -> str:
        """Why an interrupted run stopped, where that is known."""
        return self.record.get("error", "") or ("" if self.finished else self.job.error)

    @property
    def settings(self) -> RunSettings:
        return self._cached("settings", lambda: RunSettings.from_record(self.record))

    @property
    def total_industry(self) -> str | None:
        """The label under which `estimates` has the total over industries, if it has."""
        return self.record["settings"].get("all_industries") if self._final else None

    @property
    def parts(self) -> list[str]:
        """The industries that add up to the total. One that is itself a total of others is not among them."""
        return list(self._final.get("parts", ()))

    @property
    def industries(self) -> list[str]:
        """Those of the input, and last any total."""
        total = self.total_industry
        return [name for name in self.survey.industries if name != total] + ([total] if total else [])

    @property
    def final_warnings(self) -> list[str]:
        """Those of `warnings` that are about the total and the controls."""
        return list(self._final.get("warnings", ()))

    @property
    def _final(self) -> folder.Record:
        return self.record.get("final", {}) if self.finished else {}

    @property
    def simulated(self) -> bool:
        return self.record["input"]["simulated"]

    @property
    def packed(self) -> bool:
        """A packed run, such as the example, has a sample of the draws of θ and of nothing else."""
        return "pack" in self.record

    @property
    def warnings(self) -> list[str]:
        """About the input and about the fits, those that failed or did not converge among them."""
        return list(self.record["warnings"])

    @property
    def progress(self) -> Progress:
        if self.state == "running" and (reported := self.job.progress):
            return reported
        entries = self._entries
        ended = sum(entry["state"] != "pending" for entry in entries)
        return Progress(ended, len(entries), ended / len(entries), self.record.get("seconds", 0.0))

    @property
    def survey(self) -> Survey:
        return self._cached("survey", lambda: load_survey(self.path / folder.INPUT))

    @property
    def edits(self) -> pd.DataFrame:
        """A row per edited cell, and per direct total above one: what it was and is, why, who and when."""
        return self._cached("edits", lambda: edits_table(self.survey))

    @property
    def before(self) -> "Run | None":
        """The run that this one follows, as it then stood, with its estimates but no draws."""
        kept = self.path / folder.BEFORE
        return self._cached("before", lambda: Run(kept) if (kept / folder.RECORD).exists() else None)

    @property
    def parent(self) -> "Run | None":
        """The run that this one follows, as it is now, if it is still where it was or beside this one."""
        if after := self.record["after"]:
            for path in (self.path.parent / Path(after["path"]).name, Path(after["path"])):
                with suppress(InputError, OSError):
                    if (found := Run(path)).id == after["id"]:
                        return found
        return None

    def journal(self, kind: str) -> Path:
        """The folder of its "decisions" or "edits". The example is read-only, so its are in the workspace."""
        return (
            workspace_folder() / f".example-{kind}" if self.record["id"] == EXAMPLE_ID else self.path / kind
        )

    @property
    def estimates(self) -> pd.DataFrame:
        """A row per model and cell of the finished fits, as in estimates.csv."""
        return _as_estimates(self._table(folder.CELLS))

    @property
    def cells(self) -> pd.DataFrame:
        """Each cell's diagnostics, in the order of `estimates`."""
        table = self._table(folder.CELLS)
        table = table.assign(**{name: blank for name, blank in _LATER_COLUMNS.items() if name not in table})
        return table.drop(columns=[*(set(ESTIMATE_COLUMNS) - set(CELL_KEYS)), "converged", "fit"])

    @property
    def fits(self) -> pd.DataFrame:
        """A row per fit, with its diagnostics and its state: pending, done or failed."""
        table = pd.DataFrame(self._entries).reindex(columns=list(FIT_COLUMNS))
        measures = [name for name in FIT_COLUMNS[5:-4] if name != "converged"]
        return table.astype(dict.fromkeys(measures, float)).assign(converged=table["converged"].eq(True))

    @property
    def parameters(self) -> pd.DataFrame:
        """A row per scalar parameter of each fit. `fit_period` is the fit's period, as in `fits`."""
        table = self._table(folder.PARAMETERS)
        fits = pd.DataFrame(self._entries).set_index("key").loc[table["fit"]].reset_index()
        identity = fits[["model", "industry", "period"]].rename(columns={"period": "fit_period"})
        table = pd.concat([identity, table.drop(columns="fit")], axis=1)
        return table.assign(period=table["period"].where(table["period"].fillna("") != "", fits["period"]))

    def theta_draws(
        self, model: str, industry: str | None = None, periods: Iterable[str] | str | None = None
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """Rows of `estimates`, and their draws of θ as (draw, cell).

        They meet the run's controls, and `industry` may be its total. Separate fits are independent, so
        their draws may be paired. Where they differ in length, each is thinned evenly to the shortest: that
        of the whole model, in a run with a total or controls, so that industries add up in every draw.
        """
        cells = self._cells_of(model, industry)
        if periods is not None:
            cells = cells[cells["period"].isin([periods] if isinstance(periods, str) else list(periods))]
            if cells.empty:
                raise InputError(f"{self.name} has no {model} estimates for the periods {periods!r}.")
        if cells["industry"].iloc[0] == self.total_industry:
            parts = (self.theta_draws(model, part, cells["period"].unique()) for part in self.parts)
            draws = summed_draws(cells, parts, self.survey.measure)
        else:
            draws = self._stored.final(cells)
        if "uncontrolled" in cells:
            # To the last digit, so that two equal controls differ by nothing.
            fixed = (cells["status"] == "controlled").to_numpy()
            draws[:, fixed] = cells["estimate"].to_numpy()[fixed]
        return _as_estimates(cells).reset_index(drop=True), draws

    def draws(
        self, model: str, industry: str | None = None, period: str | None = None
    ) -> dict[str, np.ndarray]:
        """The (chain, draw, ...) arrays of the period's fit, before controls. Cells run as in `estimates`."""
        key = self._key_of(model, industry, period)
        if self.packed:
            return {"theta": self._stored.unpacked(self._cells_of_fit(key))}
        return self._read_draws(key, draws_file.read_draws)

    def arviz(self, model: str, industry: str | None = None, period: str | None = None) -> Any:
        """The same draws for ArviZ, with the sampler's statistics."""
        key = self._key_of(model, industry, period)
        if not self.packed:
            return self._read_draws(key, draws_file.read_arviz)
        cells = self._cells_of_fit(key)
        return draws_file.theta_for_arviz(
            self._stored.unpacked(cells), cells, {"simulated": int(self.simulated)}
        )

    @property
    def _stored(self) -> stored_draws.StoredDraws:
        def opened() -> stored_draws.StoredDraws:
            return stored_draws.StoredDraws(self.path, self._table(folder.CELLS), self.record)

        return self._cached("stored", opened) if self.finished else opened()

    def _cells_of_fit(self, key: str) -> pd.DataFrame:
        cells = self._table(folder.CELLS)
        return cells[cells["fit"] == key]

    def _read_draws(self, key: str, read: Callable[[Path], T]) -> T:
        return stored_draws.read(folder.fit_folder(self.path, key) / folder.DRAWS, read)

    def _cells_of(self, model: str, industry: str | None) -> pd.DataFrame:
        cells = self._table(folder.CELLS)
        for column, value in (("model", model), ("industry", industry)):
            cells = self._narrow(cells, column, value)
        return cells

    def _key_of(self, model: str, industry: str | None, period: str | None) -> str:
        cells = self._cells_of(model, industry)
        if industry is not None and industry == self.total_industry:
            raise InputError(f"{industry} is a sum of fits, and no fit itself. Its draws are in theta_draws.")
        keys = cells["fit"].unique()
        spans = [entry["period"] for entry in self.record["fits"] if entry["key"] == keys[0]]
        if len(keys) == 1 and period in (None, *spans):
            return keys[0]
        return self._narrow(cells, "period", period)["fit"].iloc[0]

    def _narrow(self, cells: pd.DataFrame, column: str, value: str | None) -> pd.DataFrame:
        known = list(cells[column].unique())
        if value is None and len(known) == 1:
            return cells
        if value not in known:
            choices = notices.some_of([repr(name) for name in known]) or "none"
            raise InputError(f"{column} is {value!r}, but the finished fits of {self.name} have {choices}.")
        return cells[cells[column] == value]

    @property
    def _entries(self) -> list[folder.Record]:
        return folder.current_fits(self.path, self.record)

    def _table(self, name: str) -> pd.DataFrame:
        if self.finished:
            return self._cached(name, lambda: folder.read_parquet(self.path / name).to_pandas())
        entries = self._entries
        done = sum(entry["state"] == "done" for entry in entries)
        gathered: dict[str, tuple[int, pd.DataFrame]] = self._cached("so far", dict)
        if name not in gathered or gathered[name][0] != done:
            gathered[name] = done, folder.gather(self.path, entries, name)
        return gathered[name][1]

    def _cached(self, name: str, read: Callable[[], T]) -> T:
        try:
            status = (self.path / folder.RECORD).stat()
        except OSError:
            status = None
        stamp = status and (status.st_mtime_ns, status.st_size, status.st_ino)
        if stamp and stamp != self._cache[0]:
            self._cache = (stamp, {})
        values = self._cache[1]
        if name not in values:
            values[name] = read()
        return values[name]


def _as_estimates(cells: pd.DataFrame) -> pd.DataFrame:
    return cells[[*estimate_columns(cells), "converged"]]
