"""A study's folder and its format.

study.json                               the settings
population.parquet                       the records, where they come from a file
results/METHOD-VERSION/N.parquet         a method's estimates on replicate N; N-less-L, less L last periods
summary.json, *.csv                      the scores so far (see summary.py)
"""

import re
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from sae_core.errors import InputError
from sae_core.jobs import atomic
from sae_core.jobs import folder as job_folder
from sae_core.runs.versions import digest
from sae_core.sampling.settings import SamplerSettings
from sae_core.study.designs import get_design
from sae_core.study.designs.design import FileDesign
from sae_core.study.replicate import Entry, StudySettings, behaviour, suitable_models

FORMAT = 1
NOUN = "a study"
RECORD = "study.json"
POPULATION = "population.parquet"
RESULTS = "results"
_RESULT_NAME = re.compile(r"(\d+)(?:-less-(\d+))?\.parquet")
_FIXED = {
    "design": "design",
    "dials": "design's settings",
    "seed": "seed",
    "sampler": "sampler settings",
    "quick": "use of quick fits",
    "engine": "engine",
    "samples": "population or samples",
}


def read_record(path: Path) -> dict[str, Any]:
    required = {*_FIXED, "replicates", "models", "revisions", "created"} - {"quick"}
    return {"quick": False} | job_folder.read_record(path / RECORD, NOUN, FORMAT, required)


def read_settings(path: Path) -> StudySettings:
    record = read_record(path)
    design = get_design(record["design"]).adjusted(**record["dials"])
    if isinstance(design, FileDesign):
        design = design.with_records(_read_table(path / POPULATION))
    return StudySettings(
        design,
        record["seed"],
        SamplerSettings(**record["sampler"]),
        record["engine"],
        record["replicates"],
        tuple(record["models"]),
        record["revisions"],
        record["quick"],
    )


def write_settings(path: Path, settings: StudySettings) -> None:
    """Start a study, or carry on with one whose results can be pooled with these settings'."""
    # The first replicate stands for all that makes a sample: records, generator and random numbers.
    first = settings.draw(1).table[["n", "truth", "estimate"]].round()
    record = {
        "format": FORMAT,
        "created": datetime.now(UTC).isoformat(),
        "design": settings.design.name,
        "dials": settings.design.dials,
        "seed": settings.seed,
        "sampler": asdict(settings.sampler),
        "quick": settings.quick,
        "engine": settings.engine,
        "samples": digest(first.to_numpy().tolist())[:16],
        "replicates": settings.replicates,
        "models": list(settings.models or suitable_models(settings.design)),
        "revisions": settings.revisions,
    }
    if (path / RECORD).exists():
        earlier = read_record(path)
        for key, words in _FIXED.items():
            if earlier[key] != record[key]:
                values = "" if key == "samples" else f" ({earlier[key]} there, {record[key]} here)"
                raise InputError(
                    f"{path} holds a study that differs in its {words}{values}. Name a new folder."
                )
        record["created"] = earlier["created"]
    path.mkdir(parents=True, exist_ok=True)
    atomic.write_json(path / RECORD, record)
    if isinstance(settings.design, FileDesign) and settings.design.records is not None:
        atomic.write_bytes(path / POPULATION, settings.design.records.to_parquet(index=False))


def stored_versions(path: Path, method: str) -> list[str]:
    """Those that the method has results of, the newest first."""
    folders = sorted((path / RESULTS).glob(f"{method}-*"), key=lambda one: -one.stat().st_mtime)
    return [one.name.rpartition("-")[2] for one in folders if one.name.rpartition("-")[0] == method]


def stored_entries(path: Path, method: str, version: str | None = None) -> list[Entry]:
    """By default, the results of the method as it now behaves. Those of other versions stay, unused."""
    version = version or behaviour(method)
    names = (_RESULT_NAME.fullmatch(file.name) for file in (path / RESULTS / f"{method}-{version}").glob("*"))
    return sorted(Entry(method, version, int(name[1]), int(name[2] or 0)) for name in names if name)


def outdated(path: Path, methods: list[str]) -> list[str]:
    """The methods whose only results are of other versions."""
    return [one for one in methods if stored_versions(path, one) and not stored_entries(path, one)]


def store_result(path: Path, entry: Entry, table: pd.DataFrame) -> None:
    file = _result_file(path, entry)
    file.parent.mkdir(parents=True, exist_ok=True)
    atomic.write_bytes(file, table.to_parquet(index=False, compression="zstd"))


def read_result(path: Path, entry: Entry) -> pd.DataFrame:
    return _read_table(_result_file(path, entry))


def _read_table(file: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(file, use_threads=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{file} is missing or damaged: {error}") from None


def _result_file(path: Path, entry: Entry) -> Path:
    name = f"{entry.replicate:04}-less-{entry.lag}" if entry.lag else f"{entry.replicate:04}"
    return path / RESULTS / f"{entry.method}-{entry.version}" / f"{name}.parquet"
