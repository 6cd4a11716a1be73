"""What reviewers decided, kept with the run.

Every decision is a JSON file of its own, with a name that no other can have, and none is ever changed or
removed. So two people can review at once, on a shared disk too, and need no lock. The latest decision on a
matter holds.
"""

import json
import uuid
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from sae_core.errors import InputError
from sae_core.estimates import CELL
from sae_core.jobs.atomic import write_json
from sae_core.review.flags import INPUT_FLAGS

FORMAT = 1
ACTIONS = {"accept": "Accepted", "reopen": "Reopened", "suppress": "Suppressed", "release": "Released"}
"""A flag is accepted or reopened. A cell is suppressed or released, under every model."""

FLAG = ["model", *CELL, "flag"]
_HEADER = ["time", "action", "reviewer", "note"]


def record(folder: Path, action: str, subjects: pd.DataFrame, note: str, reviewer: str = "") -> None:
    """Store one decision on some flags, or on their cells."""
    if action not in ACTIONS:
        raise InputError(f"action is {action!r}, but must be one of {', '.join(ACTIONS)}.")
    if not note.strip():
        raise InputError("A decision needs a note that says why.")
    chosen = _flag_keys(subjects) if action in ("accept", "reopen") else subjects[CELL]
    folder.mkdir(parents=True, exist_ok=True)
    # The count puts a decision after all that its maker could see, whatever the clocks say.
    name = f"{len(_files(folder)):06}-{datetime.now(UTC):%Y%m%dT%H%M%S%f}-{uuid.uuid4().hex}.json"
    decision = {
        "format": FORMAT,
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "action": action,
        "reviewer": reviewer.strip(),
        "note": note.strip(),
        "subjects": chosen.drop_duplicates().to_dict("records"),
    }
    write_json(folder / name, decision)


def read_decisions(folder: Path) -> pd.DataFrame:
    """Every decision ever made, oldest first, with a row for each flag or cell that it concerns."""
    rows = [row for path in _files(folder) for row in _read(path)]
    return pd.DataFrame(rows, columns=[*_HEADER, *FLAG], dtype="str").fillna("")


def suppressed_cells(decisions: pd.DataFrame) -> pd.DataFrame:
    """The decisions by which cells now stand suppressed."""
    return _standing(decisions, "suppress", "release", CELL)


def with_decisions(flags: pd.DataFrame, decisions: pd.DataFrame) -> pd.DataFrame:
    """Flags with their `decision` (open, accepted or suppressed), and its note, reviewer and time."""
    keys = _flag_keys(flags)
    accepted = keys.merge(_standing(decisions, "accept", "reopen", FLAG), on=FLAG, how="left")[_HEADER]
    suppressed = keys[CELL].merge(suppressed_cells(decisions), on=CELL, how="left")[_HEADER]
    made = suppressed.fillna(accepted).set_axis(flags.index)
    decision = made.pop("action").map({"accept": "accepted", "suppress": "suppressed"}).astype("str")
    return flags.assign(decision=decision.fillna("open")).join(made.fillna(""))


def _standing(decisions: pd.DataFrame, action: str, undo: str, keys: list[str]) -> pd.DataFrame:
    latest = decisions[decisions["action"].isin([action, undo])].drop_duplicates(keys, keep="last")
    return latest[latest["action"] == action]


def _flag_keys(flags: pd.DataFrame) -> pd.DataFrame:
    return flags[FLAG].assign(model=flags["model"].mask(flags["flag"].isin(INPUT_FLAGS), "")).astype("str")


def _files(folder: Path) -> list[Path]:
    return sorted(folder.glob("[0-9]*.json"))


def _read(path: Path) -> list[dict[str, str]]:
    """A decision that cannot be read is an error: passing over it could publish a suppressed cell."""
    try:
        decision = json.loads(path.read_text(encoding="utf-8"))
        if decision["format"] <= FORMAT:
            header = {key: decision[key] for key in _HEADER}
            return [header | subject for subject in decision["subjects"]]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path}: this decision is damaged. Restore the file, or remove it.") from None
    raise InputError(
        f"{path}: this decision was made with a later version of SAE Counts. Upgrade to read it."
    )
