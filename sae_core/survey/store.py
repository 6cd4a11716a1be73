"""A survey on disk, exactly as it was read and edited."""

import dataclasses
import json
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from sae_core.errors import InputError
from sae_core.measures import Measure
from sae_core.survey.edit import Edit
from sae_core.survey.options import ReadOptions
from sae_core.survey.types import Predictor, Survey

FORMAT = 1
_TABLE = "input.parquet"
_RECORD = "input.json"
_MAPPINGS = ("columns", "labels", "codes", "records")


def save_survey(survey: Survey, folder: str | PathLike[str]) -> None:
    """Write input.parquet and input.json into a folder."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    survey.table.to_parquet(folder / _TABLE, index=False, compression="zstd")
    record = {
        "format": FORMAT,
        "name": survey.name,
        "sha256": survey.sha256,
        "simulated": survey.simulated,
        "predictors": [dataclasses.asdict(predictor) for predictor in survey.predictors],
        "measure": dataclasses.asdict(survey.measure),
        "omitted": survey.omitted,
        "mapping": survey.mapping and json.loads(survey.mapping.to_json()),
        "narrowed": survey.narrowed,
        "edits": [dataclasses.asdict(edit) for edit in survey.edits],
        **{name: dict(getattr(survey, name)) for name in _MAPPINGS},
        "notes": survey.notes,
        "warnings": survey.warnings,
    }
    (folder / _RECORD).write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def load_survey(folder: str | PathLike[str]) -> Survey:
    """The survey that `save_survey` wrote there."""
    folder = Path(folder)
    try:
        record = json.loads((folder / _RECORD).read_text(encoding="utf-8"))
        if record["format"] > FORMAT:
            raise ValueError(f"it has format {record['format']}, from a later version of SAE Counts")
        mapping = record.get("mapping")
        return Survey(
            table=pd.read_parquet(folder / _TABLE),
            predictors=tuple(_predictor(predictor, record) for predictor in record["predictors"]),
            name=record["name"],
            sha256=record["sha256"],
            simulated=record["simulated"],
            notes=tuple(record["notes"]),
            warnings=tuple(record["warnings"]),
            measure=Measure(**record.get("measure", {})),
            omitted=tuple(map(tuple, record.get("omitted", ()))),
            mapping=mapping and ReadOptions.from_json(json.dumps(mapping), str(folder / _RECORD)),
            narrowed=tuple(record.get("narrowed", ())),
            edits=tuple(map(Edit.from_record, record.get("edits", ()))),
            **{name: record.get(name, {}) for name in _MAPPINGS},
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{folder}: the stored input cannot be read ({error}).") from error


def _predictor(stored: dict[str, Any], record: dict[str, Any]) -> Predictor:
    """The first release said only in words that a predictor was divided by the offset."""
    said = " ".join([*record["notes"], *record["warnings"]])
    divided = any(f"predictor {stored['name']} {how}" in said for how in ("is a count", "grows in step"))
    return Predictor(**{"per_offset": divided, **stored})
