"""A study's stored results as arrays over [replicate, month, area]."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.models.registry import MODELS
from sae_core.study import baselines, folder
from sae_core.study.designs.design import Design
from sae_core.study.replicate import FIGURES

Figures = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Results:
    areas: pd.DataFrame
    """level, domain, and `type`, which is 0 for an aggregate."""
    truth: np.ndarray
    n: np.ndarray
    methods: dict[str, Figures]
    """Each method's FIGURES. They are NaN on a replicate that it has not reached, or failed on."""
    early: dict[tuple[str, int], Figures]
    """By method and lag: the newest month, [replicate, area], of the fit made that many months before."""
    fits: pd.DataFrame
    """A row per fit: method, replicate, converged, error."""

    @property
    def sampled(self) -> np.ndarray:
        return np.isfinite(self.methods[baselines.DIRECT]["estimate"])


def load_results(path: Path, design: Design) -> Results | None:
    """Every method's results, on the replicates that the direct estimator has."""
    stored = {method: folder.stored_entries(path, method) for method in (*baselines.BASELINES, *MODELS)}
    position = {entry.replicate: index for index, entry in enumerate(stored[baselines.DIRECT])}
    if not position:
        return None
    first = folder.read_result(path, stored[baselines.DIRECT][0])
    areas = first.loc[first["step"] == 0, ["level", "domain"]]
    types = areas["domain"].map(design.domain_types()).where(areas["level"] == "domain", 0)
    shape = (len(position), len(design.periods), len(areas))

    arrays: dict[tuple[str, int], Figures] = {}
    fits = []
    for entry in (entry for entries in stored.values() for entry in entries if entry.replicate in position):
        table = folder.read_result(path, entry)
        if (entry.method, entry.lag) not in arrays:
            arrays[entry.method, entry.lag] = {
                name: np.full(shape, np.nan) for name in (*FIGURES, "truth", "n")
            }
        for name, array in arrays[entry.method, entry.lag].items():
            values = table[name].to_numpy(float).reshape(-1, len(areas))
            array[position[entry.replicate], : len(values)] = values
        if not entry.lag:
            fates = table.drop_duplicates("fit")[["converged", "error"]].to_numpy()
            fits += [(entry.method, entry.replicate, *fate) for fate in fates]
    direct = arrays[baselines.DIRECT, 0]
    return Results(
        areas.assign(type=types.astype(int)),
        direct["truth"],
        direct["n"],
        {method: figures for (method, lag), figures in arrays.items() if not lag},
        {
            (method, lag): {name: array[:, -1 - lag] for name, array in figures.items()}
            for (method, lag), figures in arrays.items()
            if lag and (method, 0) in arrays
        },
        pd.DataFrame(fits, columns=["method", "replicate", "converged", "error"]),
    )
