"""The scores of a study, as stored and shown. The studies in data/studies are these files alone."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from sae_core.errors import InputError
from sae_core.paths import DATA_DIR
from sae_core.runs import atomic
from sae_core.study.designs import DESIGNS
from sae_core.study.folder import read_versioned
from sae_core.survey.files.writing import csv_bytes, unguard

STORED = DATA_DIR / "studies"
RECORD = "summary.json"
TABLES = ("scores", "errors", "domains", "revisions")

DOMAINS, UNSAMPLED, REGIONS, NATION = "All domains", "Unsampled", "All regions", "Nation"
VIEWS = {
    "level": "Levels",
    "change": "Month-to-month changes",
    "newest": "The newest month",
    "shock": "Three months from the shock",
}
PERCENTILES = {f"p{percent:02}": percent for percent in range(1, 100, 2)}
_TEXT = ("view", "group", "method", "quantity", "domain")


@dataclass(frozen=True, eq=False)
class Summary:
    record: dict[str, Any]
    """design, dials, seed, sampler, engine, and under `methods` each one's fingerprint and counts of fits."""
    scores: pd.DataFrame
    errors: pd.DataFrame
    domains: pd.DataFrame
    revisions: pd.DataFrame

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

    def score(self, method: str, group: str = DOMAINS, view: str = "level") -> pd.Series | None:
        rows = self.scores[(self.scores[["view", "group", "method"]] == [view, group, method]).all(axis=1)]
        return rows.iloc[0] if len(rows) else None

    def write(self, path: Path) -> None:
        path.mkdir(parents=True, exist_ok=True)
        for name in TABLES:
            table = getattr(self, name)
            short = {column: table[column].map(_five_digits) for column in table.select_dtypes(float)}
            atomic.write_bytes(path / f"{name}.csv", csv_bytes(table.assign(**short, simulated="yes")))
        atomic.write_json(path / RECORD, self.record)


def read_summary(path: Path) -> Summary:
    record = read_versioned(path / RECORD, {"design", "dials", "seed", "methods"})
    return Summary(record, *(_read_table(path / f"{name}.csv") for name in TABLES))


@cache
def stored_summaries(root: Path = STORED) -> dict[str, Summary]:
    """The studies that ship with the product, by design."""
    return {name: read_summary(root / name) for name in DESIGNS if (root / name / RECORD).is_file()}


def _read_table(file: Path) -> pd.DataFrame:
    try:
        table = pd.read_csv(file, dtype=dict.fromkeys(_TEXT, str), keep_default_na=False, na_values=[""])
    except (OSError, ValueError) as error:
        raise InputError(f"{file} is missing or damaged: {error}") from None
    names = {column: unguard(table[column]) for column in _TEXT if column in table}
    return table.assign(**names).drop(columns="simulated", errors="ignore")


def _five_digits(value: float) -> float:
    return float(f"{value:.5g}")
