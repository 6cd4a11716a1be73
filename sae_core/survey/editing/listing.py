"""A survey's edits as a table, in figures and in words: what charts, pages and exports all show."""

from typing import Any

import pandas as pd

from sae_core.areas import DOMAIN
from sae_core.estimates import CELL
from sae_core.survey.edit import (
    ABSENT,
    APPLIED,
    CORRECT,
    EXCLUDE,
    FIGURES,
    FOLLOW,
    STALE,
    UNDO,
    Edit,
    Figures,
    differences,
    figures_of,
    in_full,
    same,
)
from sae_core.survey.editing.applying import rows_of
from sae_core.survey.types import Survey

NUMBERS = [f"{prefix}{name}" for name in FIGURES for prefix in ("original_", "")]
_WORDS = ["action", "state", "outcome", "summary", "note", "reviewer", "time", "signature"]
_DONE = {CORRECT: "Corrected", EXCLUDE: "Excluded", UNDO: "Undone"}
_KEPT = "Total kept"


def edits_table(survey: Survey) -> pd.DataFrame:
    """Each figure as it was fitted, beside its `original_`. Periods and industries not fitted are left out.

    `outcome` is a word or two, `summary` says it with the figures, and `signature` gives why, who and when.
    """
    if survey.items:
        edited = [item for item in survey.items if any(edit.item == item for edit in survey.edits)]
        tables = {item: edits_table(survey.of_item(item)) for item in edited or survey.items[:1]}
        return pd.concat(tables, names=["item"]).reset_index("item").reset_index(drop=True)
    rows = rows_of(survey) if survey.edits else {}
    fitted = {cell[:2] for cell in rows}
    listed = [
        _listed(edit, figures_of(survey.table.iloc[rows[edit.cell]].to_dict()) if edit.cell in rows else {})
        for edit in survey.edits
        if edit.cell[:2] in fitted
    ]
    table = pd.DataFrame(listed, columns=[*CELL, *_WORDS, *NUMBERS])
    return table.astype(dict.fromkeys([*CELL, *_WORDS], "str") | dict.fromkeys(NUMBERS, float))


def in_force(edits: pd.DataFrame) -> pd.DataFrame:
    """The rows of the cells that were not fitted as the input has them."""
    return edits[(edits["state"] == APPLIED) & (edits["outcome"] != _KEPT)]


def asked(edit: Edit) -> str:
    """What a reviewer asked for, in a sentence."""
    if edit.action == UNDO:
        return "Undone: the input's own figures stand."
    if edit.action == EXCLUDE:
        return f"Excluded: the direct estimate was {in_full(edit.was['estimate'])}."
    return f"Corrected: {differences(edit.was, edit.new) or 'to the figures that the input has'}."


def signature(edit: Edit) -> str:
    when = f"{edit.time[:16].replace('T', ' ')} UTC"
    return f"“{edit.note}” ({', '.join(filter(None, [edit.reviewer, when]))})"


def _listed(edit: Edit, now: Figures) -> dict[str, Any]:
    note, signed = edit.note, signature(edit)
    if edit.action == FOLLOW:
        moved = differences(edit.was, now)
        outcome = "Total not used" if now["estimate"] is None else "Total moved"
        if same(edit.was["estimate"], now["estimate"]):
            outcome = "Offset shared" if edit.level == DOMAIN else _KEPT
        summary, signed = f"{outcome}: {moved}." if moved else f"{outcome}.", note
    elif edit.state == ABSENT:
        outcome, summary = "Not applied", f"Not applied, since the input lacks the cell. {asked(edit)}"
    elif edit.state == STALE:
        mended = edit.action == CORRECT and not differences(edit.new, {name: now[name] for name in edit.new})
        outcome = "Not applied"
        summary = f"An edit was not applied, since the input has changed: {differences(edit.was, now)}."
        summary += " It now has the corrected figures." if mended else f" The edit: {asked(edit).lower()}"
    else:
        outcome = _DONE[edit.action]
        changed = differences(edit.was, now) if edit.action == CORRECT else ""
        summary = f"{outcome}: {changed}." if changed else asked(edit)
    words = (edit.action, edit.state, outcome, summary, note, edit.reviewer, edit.time, signed)
    originals = {f"original_{name}": value for name, value in edit.was.items()}
    return dict(zip([*CELL, *_WORDS], (*edit.cell, *words), strict=True)) | originals | dict(now)
