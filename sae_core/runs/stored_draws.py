"""The draws of θ for any rows of a run's table of cells: as they were fitted, and with the controls met."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TypeVar

import h5py
import numpy as np
import pandas as pd

from sae_core.areas import AreaTree
from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.runs import draws_file, folder

T = TypeVar("T")


def read(file: Path, reader: Callable[[Path], T]) -> T:
    try:
        return reader(file)
    except (OSError, KeyError):
        raise InputError(f"{file} is missing or damaged. Resuming the run makes it again.") from None


def common_lengths(record: folder.Record) -> dict[str, int]:
    """For each model, the draws of its shortest fit. Industries that are summed are all thinned to it."""
    lengths: dict[str, int] = {}
    for entry in record["fits"]:
        if entry["state"] == "done":
            sizes = record.get("pack", entry)
            length = sizes["chains"] * sizes["draws"]
            lengths[entry["model"]] = min(length, lengths.get(entry["model"], length))
    return lengths


class StoredDraws:
    """Rows are always those of one model and one fitted industry, with their index in the whole table."""

    def __init__(self, path: Path, cells: pd.DataFrame, record: folder.Record) -> None:
        self._path, self._packed = path, "pack" in record
        self._lengths = record.get("final", {}).get("draws", {})
        self._controlled = "uncontrolled" in cells
        rows = pd.Series(cells.index, cells.index)
        self._in_fit = rows.groupby(cells["fit"], sort=False).cumcount()
        self._places = _places(cells) if self._controlled else None

    def length(self, rows: pd.DataFrame) -> int:
        return self._lengths[rows["model"].iloc[0]]

    def final(self, rows: pd.DataFrame) -> np.ndarray:
        """(draw, row)."""
        if self._places is not None:
            places = self._places.loc[rows.index]
            reader = partial(
                draws_file.read_controlled, name=str(places["first"].iloc[0]), rows=places["row"].to_numpy()
            )
            if (draws := read(self._path / folder.CONTROLLED, reader)) is not None:
                return draws.T
        return self.fitted(rows)

    def fitted(self, rows: pd.DataFrame) -> np.ndarray:
        """(draw, row), with each fit thinned evenly to the shortest."""
        if self._packed:
            return self.unpacked(rows).reshape(-1, len(rows))
        parts = []
        for key, own in self._in_fit[rows.index].groupby(rows["fit"], sort=False):
            file = folder.fit_folder(self._path, str(key)) / folder.DRAWS
            theta = read(file, partial(draws_file.read_theta, cells=own.tolist()))
            parts.append(theta.reshape(-1, theta.shape[-1]))
        count = self._lengths.get(rows["model"].iloc[0]) or min(map(len, parts))
        parts = [
            part if len(part) == count else part[np.arange(count) * len(part) // count] for part in parts
        ]
        return parts[0] if len(parts) == 1 else np.hstack(parts)

    def unpacked(self, rows: pd.DataFrame) -> np.ndarray:
        """(chain, draw, row). Domains' draws average to their fitted estimates, and totals are their sums."""
        codes = draws_file.read_packed(self._path / folder.DRAWS, rows.index.to_numpy()).transpose(1, 2, 0)
        estimate = rows["uncontrolled" if self._controlled else "estimate"].to_numpy()
        return AreaTree.of(rows).sums(codes * (estimate / codes.mean(axis=(0, 1))))


class ControlledWriter:
    """The file has an array (row, draw) for each model and industry that a control touches, named by the
    position of its first row in the table of cells."""

    def __init__(self, file: h5py.File) -> None:
        self._file, self._places = file, pd.DataFrame({"first": [], "row": []})

    def expect(self, cells: pd.DataFrame, length: int) -> None:
        """Make room for these rows of one model."""
        self._places = _places(cells)
        for first, count in self._places["first"].value_counts().items():
            self._file.create_dataset(str(first), (count, length), float)

    def write(self, rows: pd.DataFrame, draws: np.ndarray) -> None:
        """One period's draws (row, draw). Rows that were not expected are passed over."""
        places = self._places.reindex(rows.index)
        for first, own in places.groupby("first").indices.items():
            start = int(places["row"].iloc[own[0]])
            self._file[f"{first:.0f}"][start : start + len(own)] = draws[own]


@contextmanager
def writing_controlled(path: Path) -> Iterator[ControlledWriter]:
    # Through a stream, so that a full disk is an ordinary OSError.
    with (
        atomic.replacing(path / folder.CONTROLLED) as draft,
        draft.open("w+b") as stream,
        h5py.File(stream, "w") as file,
    ):
        yield ControlledWriter(file)


def _places(cells: pd.DataFrame) -> pd.DataFrame:
    rows = pd.Series(cells.index, cells.index).groupby([cells["model"], cells["industry"]], sort=False)
    return pd.DataFrame({"first": rows.transform("first"), "row": rows.cumcount()})
