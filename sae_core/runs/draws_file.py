"""A fit's draws as NetCDF in ArviZ's layout, which ArviZ 0.23 and 1.x both open; and packed draws."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN
from sae_core.models.results import FitResult
from sae_core.version import __version__

GROUPS = ("posterior", "sample_stats")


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


def read_draws(path: Path) -> dict[str, np.ndarray]:
    with _opened(path) as file:
        return {name: values[()] for name, values in file["posterior"].items() if values.ndim > 1}


def read_theta(path: Path, cells: Sequence[int]) -> np.ndarray:
    """The draws of θ as (chain, draw, cell), for those cells, without reading the rest into memory."""
    first, last = min(cells), max(cells)
    with _opened(path) as file:
        span = file["posterior/theta"][:, :, first : last + 1]
    return span if list(cells) == list(range(first, last + 1)) else span[:, :, np.asarray(cells) - first]


def read_arviz(path: Path) -> Any:
    import xarray as xr

    with path.open("rb") as stream:
        return as_arviz({name: xr.load_dataset(stream, group=name, engine="h5netcdf") for name in GROUPS})


def read_packed(path: Path, rows: np.ndarray) -> np.ndarray:
    """(row, chain, draw): whole numbers in proportion to the draws of θ, for those rows of a packed run."""
    span = slice(rows.min(), rows.max() + 1)
    with _opened(path) as file:
        return (file["least"][span][:, None, None] + file["above_least"][span])[rows - rows.min()]


def read_controlled(path: Path, name: str, rows: np.ndarray) -> np.ndarray | None:
    """(row, draw) for those rows of one model and industry; None if no control touches it."""
    with _opened(path) as file:
        return file[name][rows.min() : rows.max() + 1][rows - rows.min()] if name in file else None


def theta_for_arviz(theta: np.ndarray, cells: pd.DataFrame, attributes: Mapping[str, Any]) -> Any:
    import xarray as xr

    coords = {"chain": range(theta.shape[0]), "draw": range(theta.shape[1]), "cell": cell_labels(cells)}
    return as_arviz({"posterior": xr.Dataset({"theta": (tuple(coords), theta)}, coords, dict(attributes))})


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
    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        yield file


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
