"""A finished run made small enough to ship: its tables to six digits, and a sample of its draws of θ.

Only domains' draws are stored. Totals are their sums, so they add up as in any other run.
"""

import lzma
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_core.errors import InputError
from sae_core.runs import atomic, draws_file, folder, quantise
from sae_core.runs.run import Run
from sae_core.survey import save_survey

CHAINS, DRAWS = 4, 50
_DRAWS = "draws"
# Binary digits kept. Twenty are six decimal ones; Monte Carlo error is far above any of these roundings.
_BITS = {
    **dict.fromkeys(("se", "lower", "upper", "regression"), 13),
    **dict.fromkeys(("sampling_variance", "shrinkage", "rhat", "pit_direct", "pit_cv2"), 11),
    **dict.fromkeys(("ess_bulk", "ess_tail", "mcse"), 8),
}
_ESTIMATE_BITS = 20


class PackedRun(Run):
    """It has `CHAINS` × `DRAWS` draws of θ for each cell, and of nothing else."""

    def draws(
        self, model: str, industry: str | None = None, period: str | None = None
    ) -> dict[str, np.ndarray]:
        return {"theta": self._theta(self._key_of(model, industry, period), None)}

    def arviz(self, model: str, industry: str | None = None, period: str | None = None) -> Any:
        import xarray as xr

        key, cells = self._key_of(model, industry, period), self._table(folder.CELLS)
        posterior = xr.Dataset(
            {"theta": (("chain", "draw", "cell"), self._theta(key, None))},
            {
                "chain": np.arange(CHAINS),
                "draw": np.arange(DRAWS),
                "cell": draws_file.cell_labels(cells[cells["fit"] == key]),
            },
            {"simulated": int(self.simulated)},
        )
        return draws_file.as_arviz({"posterior": posterior})

    def _theta(self, key: str, cells: list[int] | None) -> np.ndarray:
        entry = next(entry for entry in self.record["fits"] if entry["key"] == key)
        unpack: Callable[[str, str], Any] = self._cached("unpack", lambda: lru_cache(8)(self._unpack))
        theta, columns_of = unpack(entry["model"], entry["industry"])
        columns = columns_of[key] if cells is None else columns_of[key][cells]
        return theta[:, columns].reshape(CHAINS, DRAWS, -1)

    def _unpack(self, model: str, industry: str) -> tuple[np.ndarray, dict[Any, np.ndarray]]:
        cells = self._cells_of(model, industry).reset_index(drop=True)
        grid = _domain_grid(cells)
        content = lzma.decompress(_draws_file(self, model, industry).read_bytes())
        slope, step = np.frombuffer(content, "<f2", 2 * grid.size).reshape(2, *grid.shape)
        codes = np.frombuffer(content, np.int8, offset=4 * grid.size).reshape(*grid.shape, -1)
        theta = np.zeros((len(cells), CHAINS * DRAWS))
        theta[grid] = quantise.decode(quantise.Coded(codes, slope, step), cells["estimate"].to_numpy()[grid])
        return _with_totals(cells, theta).T, cells.groupby("fit", sort=False).indices


def pack(run: Run, path: Path, **entries: Any) -> Run:
    """Write the packed run into the new folder `path`, with `entries` added to its record."""
    if run.state != "done":
        raise InputError(f"{run.path} is {run.state}, but only a run with every fit done can be packed.")
    (path / _DRAWS).mkdir(parents=True)
    save_survey(run.survey, path / folder.INPUT)
    record = {**run.record, "pack": {"format": 1, "chains": CHAINS, "draws": DRAWS}, **entries}
    atomic.write_json(path / folder.RECORD, record)
    cells = folder.read_parquet(run.path / folder.CELLS).to_pandas()
    for (model, industry), rows in cells.groupby(["model", "industry"], sort=False):
        part, theta = rows.reset_index(drop=True), _sample_of_draws(run, rows)
        if not np.allclose(_with_totals(part, theta), theta, rtol=1e-9):
            raise InputError(f"{model}, {industry}: totals are not sums of domains, so cannot be packed.")
        codes, slope, step = quantise.encode(theta[_domain_grid(part)])
        content = slope.astype("<f2").tobytes() + step.astype("<f2").tobytes() + codes.tobytes()
        _draws_file(run, model, industry, path).write_bytes(_compress(content))
        means = _rounded(part["estimate"].to_numpy(), _ESTIMATE_BITS)
        cells.loc[rows.index, "estimate"] = _with_totals(part, means[:, None])[:, 0]
    _write_table(cells, _BITS, path / folder.CELLS)
    parameters = folder.read_parquet(run.path / folder.PARAMETERS).to_pandas()
    _write_table(parameters, dict.fromkeys(parameters.select_dtypes(float), 13), path / folder.PARAMETERS)
    return PackedRun(path)


def _sample_of_draws(run: Run, cells: pd.DataFrame) -> np.ndarray:
    """(cell, draw): evenly spaced draws of each chain."""
    parts = []
    for key, rows in cells.groupby("fit", sort=False):
        theta = run._theta(key, list(range(len(rows))))
        if theta.shape[0] != CHAINS or theta.shape[1] < DRAWS:
            raise InputError(f"A run needs {CHAINS} chains of {DRAWS} draws or more to be packed.")
        parts.append(theta[:, np.arange(DRAWS) * theta.shape[1] // DRAWS].reshape(CHAINS * DRAWS, -1).T)
    return np.vstack(parts)


def _domain_grid(cells: pd.DataFrame) -> np.ndarray:
    """The positions of the domains' rows, as (period, domain)."""
    domains = cells[cells["level"] == "domain"].reset_index(names="position")
    grid = domains.pivot(index="period", columns="domain", values="position")
    if grid.isna().any(axis=None):
        raise InputError("Only a run with every domain in every period can be packed.")
    return grid.to_numpy(int)


def _with_totals(cells: pd.DataFrame, values: np.ndarray) -> np.ndarray:
    """(cell, draw) values, with each aggregate's row made the sum of its domains'."""
    values = values.copy()
    level, period, region = (cells[name].to_numpy(str) for name in ("level", "period", "region"))
    for name in np.unique(period):
        rows = np.flatnonzero(period == name)
        domains = rows[level[rows] == "domain"]
        for total in rows[level[rows] != "domain"]:
            members = domains if level[total] == "nation" else domains[region[domains] == region[total]]
            values[total] = values[members].sum(axis=0)
    return values


def _draws_file(run: Run, model: str, industry: str, path: Path | None = None) -> Path:
    """Named by position, since a name could be anything."""
    pairs = list(dict.fromkeys((entry["model"], entry["industry"]) for entry in run.record["fits"]))
    return (path or run.path) / _DRAWS / f"{pairs.index((model, industry)):02}.xz"


def _compress(content: bytes) -> bytes:
    # The codes are independent noise: looking for context or repeats in them only wastes bits.
    settings = {"id": lzma.FILTER_LZMA2, "preset": 6, "lc": 0, "lp": 0, "pb": 0, "dict_size": 4096}
    return lzma.compress(content, filters=[settings])


def _rounded(values: np.ndarray, bits: int) -> np.ndarray:
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2.0**bits), exponent - bits)


def _write_table(table: pd.DataFrame, bits: dict[str, int], file: Path) -> None:
    table = table.assign(**{name: _rounded(table[name].to_numpy(float), kept) for name, kept in bits.items()})
    split = [name for name in (*bits, "estimate") if name in table]
    table.to_parquet(
        file,
        index=False,
        compression="zstd",
        compression_level=19,
        use_dictionary=[name for name in table if name not in split],
        use_byte_stream_split=split,
    )
