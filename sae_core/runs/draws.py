"""The files of draws, which nothing else reads. A fit's are NetCDF in the layout of ArviZ 0.23 and 1.x."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, AreaTree
from sae_core.errors import InputError
from sae_core.estimates import with_steps
from sae_core.jobs import atomic
from sae_core.models.results import FitResult
from sae_core.posterior.core import Posterior
from sae_core.posterior.matching import agree, matched
from sae_core.posterior.predictive import compound_poisson, normal
from sae_core.runs import folder
from sae_core.runs.record import Record
from sae_core.survey.types import Survey
from sae_core.version import __version__

GROUPS = ("posterior", "sample_stats")


class StoredDraws:
    """Rows are always those of one model and one fitted series, with their index in the whole table."""

    def __init__(self, path: Path, cells: pd.DataFrame, record: Record, survey: Survey) -> None:
        self._path, self._packed, self._survey = path, "pack" in record, survey
        self._lengths = record["final"].get("draws", {})
        self._exact = record["settings"].get("benchmark") == "exact"
        self._in_fit = pd.Series(cells.index, cells.index).groupby(cells["fit"], sort=False).cumcount()
        self._places = _places(cells) if "uncontrolled" in cells else None

    def final(self, rows: pd.DataFrame) -> Posterior:
        """With any controls met."""
        if self._places is not None:
            with _opened(self._path / folder.CONTROLLED) as file:
                draws = MovedDraws(file, self._places).read(rows.index)
            if draws is not None:
                return self.posterior(rows, draws)
        return self.fitted(rows)

    def fitted(self, rows: pd.DataFrame) -> Posterior:
        """Fits of different lengths are thinned to the shortest, and then matched to their own figures."""
        if self._packed:
            draws = self._unpacked(rows).reshape(-1, len(rows))
        else:
            parts = [
                read_theta(folder.fit_folder(self._path, str(key)) / folder.DRAWS, own.tolist())
                for key, own in self._in_fit[rows.index].groupby(rows["fit"], sort=False)
            ]
            parts = [part.reshape(-1, part.shape[-1]) for part in parts]
            count = self._lengths.get(rows["model"].iloc[0]) or min(map(len, parts))
            parts = [one if len(one) == count else one[np.arange(count) * len(one) // count] for one in parts]
            draws = parts[0] if len(parts) == 1 else np.hstack(parts)
        if not agree(rows, draws):
            # Up to version 1.1, the draws lacked the variance that an exact benchmark adds.
            lacking = np.fmax(rows["se"].to_numpy() ** 2 - draws.var(axis=0, ddof=1), 0)
            shift, rounds = (lacking**0.5, 8) if self._exact else (None, 3)
            draws = matched(rows, draws, self._survey.measure, shift, rounds)
        return self.posterior(rows, draws)

    def posterior(self, rows: pd.DataFrame, draws: np.ndarray) -> Posterior:
        # To the last digit, so that two equal controls differ by nothing.
        fixed = (rows["status"] == "controlled").to_numpy()
        draws[:, fixed] = rows["estimate"].to_numpy()[fixed]
        return Posterior(with_steps(rows.reset_index(drop=True)), draws, self._survey.measure)

    def of_fit(self, rows: pd.DataFrame) -> dict[str, np.ndarray]:
        if self._packed:
            return {"theta": self._unpacked(rows)}
        with _opened(self._file_of(rows)) as file:
            return {name: values[()] for name, values in file["posterior"].items() if values.ndim > 1}

    def for_arviz(self, rows: pd.DataFrame) -> Any:
        import xarray as xr

        if self._packed:
            draws, about = self._unpacked(rows), {"simulated": int(self._survey.simulated)}
            coords = {"chain": range(len(draws)), "draw": range(draws.shape[1]), "cell": cell_labels(rows)}
            groups = {"posterior": xr.Dataset({"theta": (tuple(coords), draws)}, coords, about)}
        else:
            with _opened(path := self._file_of(rows)), path.open("rb") as stream:
                groups = {name: xr.load_dataset(stream, group=name, engine="h5netcdf") for name in GROUPS}
        sampled = np.flatnonzero(
            (rows["level"] == DOMAIN) & rows["direct"].notna() & (rows["sampling_variance"] > 0)
        )
        rows, posterior = rows.iloc[sampled], groups["posterior"].isel(cell=sampled)
        theta, y, measure = posterior["theta"], rows["direct"].to_numpy(), self._survey.measure
        variance = np.asarray(posterior.get("sampling_variance", rows["sampling_variance"]), float)
        is_normal = measure.may_be_negative or rows["model"].iloc[0] == "fay-herriot"
        log_density, new = (normal if is_normal else compound_poisson)(
            y, theta.to_numpy(), variance, np.random.default_rng(0)
        )
        new = new.clip(*measure.bounds(rows["offset"].to_numpy()))
        for name, values in {"log_likelihood": log_density, "posterior_predictive": new}.items():
            groups[name] = theta.copy(data=values).to_dataset(name="direct")
        return as_arviz(groups | {"observed_data": xr.Dataset({"direct": ("cell", y)}, theta["cell"].coords)})

    def _file_of(self, rows: pd.DataFrame) -> Path:
        return folder.fit_folder(self._path, rows["fit"].iloc[0]) / folder.DRAWS

    def _unpacked(self, rows: pd.DataFrame) -> np.ndarray:
        """(chain, draw, row). Domains' draws average to their fitted estimates, and totals are their sums."""
        codes = read_packed(self._path / folder.DRAWS, rows.index.to_numpy()).transpose(1, 2, 0)
        estimate = rows["uncontrolled" if "uncontrolled" in rows else "estimate"].to_numpy()
        return AreaTree.of(rows).sums(codes * (estimate / codes.mean(axis=(0, 1))))


class MovedDraws:
    """Those that controls, identities or held periods moved. The file has an array (row, draw) for each
    series that they touch, named by the position of its first row in the table of cells."""

    def __init__(self, file: h5py.File, places: pd.DataFrame) -> None:
        self._file, self._places = file, places

    @cached_property
    def _sizes(self) -> pd.Series:
        return self._places["first"].value_counts()

    def write(self, rows: pd.Index, draws: np.ndarray) -> None:
        for first, stored, own in self._stretches(rows):
            shape = self._sizes[first], len(draws)
            self._file.require_dataset(str(first), shape, float)[stored] = draws[:, own].T

    def read(self, rows: pd.Index) -> np.ndarray | None:
        """(draw, row); None for a series that was not moved."""
        stretches = list(self._stretches(rows))
        if str(stretches[0][0]) not in self._file:
            return None
        return np.concatenate([self._file[str(first)][stored] for first, stored, _ in stretches]).T

    def _stretches(self, rows: pd.Index) -> Iterator[tuple[int, slice, slice]]:
        """Rows that lie together in an array: its name, their place there, and their place among these."""
        first, row = self._places.loc[rows].to_numpy().T
        starts = np.flatnonzero((np.diff(first, prepend=-1) != 0) | (np.diff(row, prepend=-2) != 1))
        for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
            yield first[start], slice(row[start], row[end - 1] + 1), slice(start, end)


@contextmanager
def moving_draws(path: Path, cells: pd.DataFrame) -> Iterator[MovedDraws]:
    # Through a stream, so that a full disk is an ordinary OSError.
    with (
        atomic.replacing(path / folder.CONTROLLED) as draft,
        draft.open("w+b") as stream,
        h5py.File(stream, "w") as file,
    ):
        yield MovedDraws(file, _places(cells))


def is_whole(file: Path) -> bool:
    with suppress(InputError), _opened(file):
        return True
    return False


def draws_bytes(result: FitResult, attributes: Mapping[str, Any]) -> bytes:
    # NetCDF-4 is HDF5 with dimension scales. Going through xarray would add a quarter to a small fit's time.
    coords = {**result.coords, "cell": cell_labels(result.estimates)}
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", track_order=True) as file:
        posterior, stats = (file.create_group(name, track_order=True) for name in GROUPS)
        for group in (posterior, stats):
            group.attrs.update({**attributes, "created_by": f"SAE Counts {__version__}"})
        for name, values in result.draws.items():
            axes = result.dims.get(name) or [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
            # θ keeps every digit, so that domains add up to their totals in each draw.
            _add(posterior, name, values if name == "theta" else _single_precision(values), axes, coords)
        for name, values in result.sample_stats.items():
            _add(stats, name, values, (), {})
    return buffer.getvalue()


def cell_labels(cells: pd.DataFrame) -> list[str]:
    """The area's name; a total's level where a name is shared; the period where there are several."""
    plain = (cells["level"] == DOMAIN) | ~cells.duplicated(["period", "domain"], keep=False)
    labels = cells["domain"].where(plain, cells["domain"] + " (" + cells["level"] + ")")
    return list(labels + ", " + cells["period"] if cells["period"].nunique() > 1 else labels)


def read_theta(path: Path, cells: Sequence[int]) -> np.ndarray:
    """The draws of θ as (chain, draw, cell), for those cells, without reading the rest into memory."""
    first, last = min(cells), max(cells)
    with _opened(path) as file:
        span = file["posterior/theta"][:, :, first : last + 1]
    return span if list(cells) == list(range(first, last + 1)) else span[:, :, np.asarray(cells) - first]


def read_packed(path: Path, rows: np.ndarray) -> np.ndarray:
    """(row, chain, draw): whole numbers in proportion to the draws of θ, for those rows of a packed run."""
    span = slice(rows.min(), rows.max() + 1)
    with _opened(path) as file:
        return (file["least"][span][:, None, None] + file["above_least"][span])[rows - rows.min()]


def as_arviz(groups: Mapping[str, Any]) -> Any:
    """The container of the ArviZ that is installed: InferenceData before 1.0, DataTree since."""
    import arviz
    import xarray as xr

    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    # Given a name, HDF5 locks the file, or refuses it if ArviZ has it open with other locking.
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            yield file
    except (OSError, KeyError):
        raise InputError(f"{path} is missing or damaged. {folder.RESUME}") from None


def _places(cells: pd.DataFrame) -> pd.DataFrame:
    rows = pd.Series(cells.index, cells.index).groupby(
        [cells[key] for key in ("model", "item", "industry") if key in cells], sort=False
    )
    return pd.DataFrame({"first": rows.transform("first"), "row": rows.cumcount()})


def _single_precision(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    return single if np.array_equal(np.isinf(single), np.isinf(values)) else values


def _add(
    group: h5py.Group, name: str, values: np.ndarray, axes: Sequence[str], coords: Mapping[str, list[str]]
) -> None:
    variable = group.create_dataset(name, data=values.astype(np.int8) if values.dtype == bool else values)
    if values.dtype == bool:
        variable.attrs["dtype"] = "bool"  # NetCDF has no booleans. This is how xarray marks them.
    for dimension, axis, size in zip(variable.dims, ("chain", "draw", *axes), values.shape, strict=True):
        if axis not in group:
            labels = np.array(coords[axis], h5py.string_dtype()) if axis in coords else np.arange(size)
            group.create_dataset(axis, data=labels).make_scale(axis)
        dimension.attach_scale(group[axis])
