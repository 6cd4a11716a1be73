"""The scores of a study, as stored and shown. The studies in data/studies are these files alone."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.jobs.folder import read_record
from sae_core.paths import DATA_DIR
from sae_core.study.designs import DESIGNS
from sae_core.study.folder import FORMAT, NOUN
from sae_core.survey.files.writing import csv_bytes, unguard

STORED = DATA_DIR / "studies"
SUMMARY = "summary.json"
TABLES = ("scores", "errors", "domains", "revisions")

DOMAINS, ZEROS, UNSAMPLED = "All domains", "Zero estimates", "Unsampled"
REGIONS, NATION, TOTALS = "All regions", "Nation", "All totals"
TYPES = tuple(f"Type {kind}" for kind in range(1, 6))
VIEWS = {
    "level": "Levels",
    "change": "Changes between periods",
    "newest": "The newest period",
    "forecast": "The newest period, before its sample",
    "shock": "Three months from the shock",
}
SCORES = {
    "ratio": "RMSE over direct",
    "ratio_best": "RMSE over the best baseline",
    "ratio_cs": "RMSE over CS",
    "rmse": "RMSE",
    "bias": "Bias",
    "relative_bias": "Bias, % of truth",
    "coverage": "Coverage, %",
    "width": "Width, % of truth",
    "interval_score": "Interval score, % of truth",
    "tenfold": "Ten times off, %",
}
_COLUMNS = ("best", "cells", *(name + end for name in (*SCORES, "tenfold_regression") for end in ("", "_se")))
PERCENTILES = {f"p{percent:02}": percent for percent in range(1, 100, 2)}
_TEXT = ("view", "group", "method", "quantity", "domain", "best")


@dataclass(frozen=True, eq=False)
class Summary:
    record: dict[str, Any]
    """design, dials, seed, sampler, engine, and under `methods` each one's version, fits and worst cell."""
    table: Callable[[str], pd.DataFrame]
    """Gives one of TABLES. Most readers want only the scores, so the others are not read until asked for."""

    @cached_property
    def scores(self) -> pd.DataFrame:
        scores = self.table("scores")
        # Earlier releases had fewer scores.
        return scores.reindex(columns=list(dict.fromkeys([*scores, *_COLUMNS])))

    @cached_property
    def errors(self) -> pd.DataFrame:
        return self.table("errors")

    @cached_property
    def domains(self) -> pd.DataFrame:
        return self.table("domains")

    @cached_property
    def revisions(self) -> pd.DataFrame:
        return self.table("revisions")

    @property
    def design(self) -> str:
        return self.record["design"]

    @property
    def methods(self) -> list[str]:
        return list(self.record["methods"])

    @property
    def replicates(self) -> int:
        """The most that any method has."""
        return max(method["replicates"] for method in self.record["methods"].values())

    @property
    def as_published(self) -> bool:
        """Whether the paper's own figures are for this very design."""
        return self.design == "paper" and self.record["dials"] == DESIGNS["paper"].dials

    @cached_property
    def _rows(self) -> dict[tuple[str, ...], int]:
        keys = self.scores[["view", "group", "method"]].to_numpy()
        return {tuple(key): row for row, key in enumerate(keys)}

    def score(self, method: str, group: str = DOMAINS, view: str = "level") -> pd.Series | None:
        row = self._rows.get((view, group, method))
        return None if row is None else self.scores.iloc[row]

    def write(self, path: Path) -> None:
        path.mkdir(parents=True, exist_ok=True)
        for name in TABLES:
            table = getattr(self, name)
            short = {column: table[column].map(_five_digits) for column in table.select_dtypes(float)}
            atomic.write_bytes(path / f"{name}.csv", csv_bytes(table.assign(**short, simulated="yes")))
        atomic.write_json(path / SUMMARY, self.record)


def read_summary(path: Path) -> Summary:
    record = read_record(path / SUMMARY, NOUN, FORMAT, {"design", "dials", "seed", "methods"})
    return Summary(record, lambda name: _read_table(path / f"{name}.csv"))


@cache
def stored_summaries(root: Path = STORED) -> dict[str, Summary]:
    """The studies that ship with the product, by design."""
    return {name: read_summary(root / name) for name in DESIGNS if (root / name / SUMMARY).is_file()}


def _read_table(file: Path) -> pd.DataFrame:
    try:
        table = pd.read_csv(file, dtype=dict.fromkeys(_TEXT, str), keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        raise InputError(f"{file} is missing or damaged: {error}") from None
    names = {column: unguard(table[column]) for column in _TEXT if column in table}
    return table.assign(**names).drop(columns="simulated", errors="ignore")


def _five_digits(value: float) -> float:
    return float(f"{value:.5g}")
