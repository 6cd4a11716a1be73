"""A run, read from its folder."""

import os
from collections.abc import Callable, Iterable
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sae_core.errors import InputError
from sae_core.models.types import ESTIMATE_COLUMNS, Diagnostics
from sae_core.runs import background, draws_file, folder, notices
from sae_core.runs.progress import Progress, read_progress
from sae_core.runs.settings import RunSettings
from sae_core.survey import load_survey
from sae_core.survey.types import Survey

T = TypeVar("T")

CELL_KEYS = ("model", "industry", "period", "level", "domain", "region")
FIT_COLUMNS = (
    "model", "industry", "period", "state", "error", "seconds",
    *(field.name for field in fields(Diagnostics)), "warnings", "reused", "seed", "key",
)  # fmt: skip


def open_run(path: str | os.PathLike[str]) -> "Run":
    """Open a run folder, finished or not. Raises InputError if it is not one."""
    path = Path(path).expanduser()
    if "pack" in folder.read_record(path):
        from sae_core.runs.pack import PackedRun

        return PackedRun(path)
    return Run(path)


class Run:
    """The record, estimates and draws of a run. Each is read when first asked for, and again if it changes.

    An `industry` or `period` is "" where the input has none, and may be left out where there is only one.
    """

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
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
        if self.record["state"] == "running" and background.is_running(self.path):
            return "running"
        # Read again, since the job may have finished just now.
        state = self.record["state"]
        return "interrupted" if state == "running" else state

    @property
    def finished(self) -> bool:
        """Whether every fit has been tried."""
        return self.record["state"] in ("done", "partial", "failed")

    @property
    def error(self) -> str:
        """Why an interrupted run stopped, where that is known."""
        return self.record.get("error", "")

    @property
    def settings(self) -> RunSettings:
        return RunSettings.from_record(self.record)

    @property
    def simulated(self) -> bool:
        return self.record["input"]["simulated"]

    @property
    def warnings(self) -> list[str]:
        """About the input and about the fits, those that failed or did not converge among them."""
        return list(self.record["warnings"])

    @property
    def progress(self) -> Progress:
        if self.state == "running" and (reported := read_progress(self.path)):
            return reported
        entries = self._entries
        ended = sum(entry["state"] != "pending" for entry in entries)
        return Progress(ended, len(entries), ended / len(entries), self.record.get("seconds", 0.0))

    @property
    def survey(self) -> Survey:
        return self._cached("survey", lambda: load_survey(self.path / folder.INPUT))

    @property
    def estimates(self) -> pd.DataFrame:
        """A row per model and cell of the finished fits, as in estimates.csv."""
        return self._table(folder.CELLS)[[*ESTIMATE_COLUMNS, "converged"]]

    @property
    def cells(self) -> pd.DataFrame:
        """Each cell's diagnostics, in the order of `estimates`."""
        table = self._table(folder.CELLS)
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

        Separate fits are independent, so their draws may be paired. Where they differ in length, each is
        thinned evenly to the shortest.
        """
        cells = self._cells_of(model, industry)
        position = cells.groupby("fit", sort=False).cumcount()
        if periods is not None:
            cells = cells[cells["period"].isin([periods] if isinstance(periods, str) else list(periods))]
            if cells.empty:
                raise InputError(f"{self.name} has no {model} estimates for the periods {periods!r}.")
        parts = []
        for key, rows in cells.groupby("fit", sort=False):
            theta = self._theta(key, position[rows.index].tolist())
            parts.append(theta.reshape(-1, theta.shape[-1]))
        count = min(len(part) for part in parts)
        draws = np.hstack([part[np.arange(count) * len(part) // count] for part in parts])
        return cells[[*ESTIMATE_COLUMNS, "converged"]].reset_index(drop=True), draws

    def draws(
        self, model: str, industry: str | None = None, period: str | None = None
    ) -> dict[str, np.ndarray]:
        """The (chain, draw, ...) arrays of the fit that covers the period. Cells run as in `estimates`."""
        return self._read_draws(self._key_of(model, industry, period), draws_file.read_draws)

    def arviz(self, model: str, industry: str | None = None, period: str | None = None) -> Any:
        """The same draws for ArviZ, with the sampler's statistics."""
        return self._read_draws(self._key_of(model, industry, period), draws_file.read_arviz)

    def _theta(self, key: str, cells: list[int]) -> np.ndarray:
        return self._read_draws(key, lambda file: draws_file.read_theta(file, cells))

    def _read_draws(self, key: str, read: Callable[[Path], T]) -> T:
        file = folder.fit_folder(self.path, key) / folder.DRAWS
        try:
            return read(file)
        except (OSError, KeyError):
            raise InputError(f"{file} is missing or damaged. Resuming the run makes it again.") from None

    def _cells_of(self, model: str, industry: str | None) -> pd.DataFrame:
        cells = self._table(folder.CELLS)
        for column, value in (("model", model), ("industry", industry)):
            cells = self._narrow(cells, column, value)
        return cells

    def _key_of(self, model: str, industry: str | None, period: str | None) -> str:
        cells = self._cells_of(model, industry)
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
