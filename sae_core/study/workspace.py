"""The studies that the dashboard runs in the background, kept beside its runs."""

import secrets
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sae_core.errors import InputError
from sae_core.runs import atomic, background
from sae_core.study import folder, summary
from sae_core.study.baselines import DIRECT
from sae_core.study.designs import DESIGNS
from sae_core.study.running import check_settings
from sae_core.study.settings import StudySettings

STUDIES = "studies"


@dataclass(frozen=True, eq=False)
class Study:
    """Its id is its folder's name."""

    path: Path
    record: dict[str, Any]

    @property
    def name(self) -> str:
        record = self.record
        changed = [
            f"{dial.replace('_', ' ')} {value:g}" for dial, value in record["dials"].items() if value != 1
        ]
        label = DESIGNS[record["design"]].label
        return ", ".join([label, *changed, f"{record['replicates']:,} replicates"]) + f" [{self.path.name}]"

    @property
    def running(self) -> bool:
        return background.is_running(self.path)

    @property
    def finished(self) -> bool:
        """Whether its scores cover all that was asked for. They stand even if a model has since changed."""
        try:
            methods = folder.read_versioned(self.path / summary.RECORD, {"methods"})["methods"]
        except InputError:
            return False
        scored = {name: counts["replicates"] for name, counts in methods.items()}
        return all(
            scored.get(name, 0) >= self.record["replicates"] for name in (DIRECT, *self.record["models"])
        )

    @property
    def results(self) -> int:
        """How many are stored; it changes whenever the scores may have."""
        return sum(1 for _ in (self.path / folder.RESULTS).glob("*/*"))

    def resume(self, scheduler: str | None = None) -> None:
        background.start(self.path, "sae_core.study.job", str(self.path), *filter(None, [scheduler]))

    def cancel(self) -> None:
        background.cancel(self.path)

    def delete(self) -> None:
        self.cancel()
        atomic.remove(self.path)


def list_studies(workspace: Path) -> dict[str, Study]:
    """By id, newest first."""
    studies = []
    for file in (workspace / STUDIES).glob(f"[!.]*/{folder.RECORD}"):
        with suppress(InputError, OSError):
            if (record := folder.read_record(file.parent))["design"] in DESIGNS:
                studies.append(Study(file.parent, record))
    studies.sort(key=lambda study: study.record["created"], reverse=True)
    return {study.path.name: study for study in studies}


def start_study(workspace: Path, settings: StudySettings, scheduler: str | None = None) -> Study:
    """Begin a study in a process of its own, and return at once."""
    check_settings(settings)
    path = workspace / STUDIES / secrets.token_hex(4)
    folder.write_settings(path, settings)
    study = Study(path, folder.read_record(path))
    study.resume(scheduler)
    return study
