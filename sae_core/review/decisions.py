"""Reviewers' decisions on flags and cells: making one, and setting them beside the flags."""

import pandas as pd

from sae_core.errors import InputError
from sae_core.estimates import CELL
from sae_core.review.flags import INPUT_FLAGS
from sae_core.runs.ledger.core import FLAG, HEADER, Ledger
from sae_core.runs.run import Run

ACTIONS = {"accept": "Accepted", "reopen": "Reopened", "suppress": "Suppressed", "release": "Released"}
"""A flag is accepted or reopened. A cell is suppressed or released, under every model."""
OF_FLAGS = ("accept", "reopen")


def record(run: Run, action: str, subjects: pd.DataFrame, note: str, reviewer: str = "") -> None:
    """Store one decision on some flags, or on their cells."""
    if action not in ACTIONS:
        raise InputError(f"action is {action!r}, but must be one of {', '.join(ACTIONS)}.")
    if not note.strip():
        raise InputError("A decision needs a note that says why.")
    chosen = _flag_keys(subjects) if action in OF_FLAGS else subjects[CELL]
    run.ledger.decide(action, chosen.drop_duplicates().to_dict("records"), note.strip(), reviewer.strip())


def with_decisions(flags: pd.DataFrame, ledger: Ledger) -> pd.DataFrame:
    """Flags with their `decision` (open, accepted or suppressed), and its note, reviewer and time."""
    keys = _flag_keys(flags)
    accepted = keys.merge(ledger.standing("accept"), on=FLAG, how="left")[HEADER]
    suppressed = keys[CELL].merge(ledger.standing("suppress"), on=CELL, how="left")[HEADER]
    made = suppressed.fillna(accepted).set_axis(flags.index)
    decision = made.pop("action").map({"accept": "accepted", "suppress": "suppressed"}).astype("str")
    return flags.assign(decision=decision.fillna("open")).join(made.fillna(""))


def _flag_keys(flags: pd.DataFrame) -> pd.DataFrame:
    return flags[FLAG].assign(model=flags["model"].mask(flags["flag"].isin(INPUT_FLAGS), "")).astype("str")
