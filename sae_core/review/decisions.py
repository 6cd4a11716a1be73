"""What reviewers decided about flags and cells, kept in a journal of the run."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from sae_core.errors import InputError
from sae_core.estimates import CELL
from sae_core.review.flags import INPUT_FLAGS
from sae_core.runs import journal

ACTIONS = {"accept": "Accepted", "reopen": "Reopened", "suppress": "Suppressed", "release": "Released"}
"""A flag is accepted or reopened. A cell is suppressed or released, under every model."""

FLAG = ["model", *CELL, "flag"]


def record(
    folder: Path | Sequence[Path], action: str, subjects: pd.DataFrame, note: str, reviewer: str = ""
) -> None:
    """Store one decision on some flags, or on their cells, in a folder or in a run's journals."""
    if action not in ACTIONS:
        raise InputError(f"action is {action!r}, but must be one of {', '.join(ACTIONS)}.")
    if not note.strip():
        raise InputError("A decision needs a note that says why.")
    chosen = _flag_keys(subjects) if action in ("accept", "reopen") else subjects[CELL]
    folders = [folder] if isinstance(folder, Path) else folder
    journal.append(
        folders, action, chosen.drop_duplicates().to_dict("records"), note.strip(), reviewer.strip()
    )


def read_decisions(*folders: Path) -> pd.DataFrame:
    """Every decision ever made, oldest first, with a row for each flag or cell that it concerns."""
    return pd.DataFrame(journal.read(*folders), columns=[*journal.HEADER, *FLAG], dtype="str").fillna("")


def suppressed_cells(decisions: pd.DataFrame) -> pd.DataFrame:
    """The decisions by which cells now stand suppressed."""
    return _standing(decisions, "suppress", "release", CELL)


def with_decisions(flags: pd.DataFrame, decisions: pd.DataFrame) -> pd.DataFrame:
    """Flags with their `decision` (open, accepted or suppressed), and its note, reviewer and time."""
    keys = _flag_keys(flags)
    accepted = keys.merge(_standing(decisions, "accept", "reopen", FLAG), on=FLAG, how="left")[journal.HEADER]
    suppressed = keys[CELL].merge(suppressed_cells(decisions), on=CELL, how="left")[journal.HEADER]
    made = suppressed.fillna(accepted).set_axis(flags.index)
    decision = made.pop("action").map({"accept": "accepted", "suppress": "suppressed"}).astype("str")
    return flags.assign(decision=decision.fillna("open")).join(made.fillna(""))


def _standing(decisions: pd.DataFrame, action: str, undo: str, keys: list[str]) -> pd.DataFrame:
    latest = decisions[decisions["action"].isin([action, undo])].drop_duplicates(keys, keep="last")
    return latest[latest["action"] == action]


def _flag_keys(flags: pd.DataFrame) -> pd.DataFrame:
    return flags[FLAG].assign(model=flags["model"].mask(flags["flag"].isin(INPUT_FLAGS), "")).astype("str")
