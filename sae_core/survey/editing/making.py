"""Edits from a file, or from what a reviewer typed. Both are held to the rules of the input."""

import getpass
import math
import uuid
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from sae_core.areas import DOMAIN
from sae_core.errors import InputError
from sae_core.estimates import CELL
from sae_core.periods import Frequency, parse_period
from sae_core.survey.edit import ACTIONS, CORRECT, EXCLUDE, FIGURES, Edit, figures_of, in_full
from sae_core.survey.editing.applying import as_read, rows_of
from sae_core.survey.files.raw import findings_on
from sae_core.survey.files.sources import Source, load_table
from sae_core.survey.files.writing import unguard
from sae_core.survey.options import ReadOptions
from sae_core.survey.roles.assigning import Roles
from sae_core.survey.types import Survey
from sae_core.survey.values.fields import Fields
from sae_core.survey.values.figures import LARGEST
from sae_core.survey.vocabulary import key, loosely, tidy
from sae_core.survey.wording import did_you_mean, listed, quoted

_TEXTS = ("item", *CELL, "action", "note", "reviewer")


def make_edit(
    survey: Survey, cell: Mapping[Any, Any], action: str, note: str, reviewer: str = "", **new: float
) -> Edit:
    """An edit to the cell with this industry, period, level and domain. `new` has a correction's figures."""
    survey = as_read(survey)
    row = rows_of(survey).get(tuple(cell[name] for name in CELL))
    if row is None:
        raise InputError(f"{survey.name} has no row for {cell['domain']}, so there is nothing to edit.")
    return _checked(survey, survey.table.iloc[row].to_dict(), action, note, reviewer, new)


def read_edits(
    source: Source, survey: Survey, name: str | None = None, reviewer: str | None = None
) -> list[Edit]:
    """The edits in a table of any format. Raises InputError, with every problem found.

    A row that names no reviewer is by `reviewer`, or else by whoever is logged in.
    """
    survey = as_read(survey)
    raw = load_table(source, ReadOptions(), name or ("edits" if isinstance(source, pd.DataFrame) else None))
    findings, known = findings_on(raw), (*_TEXTS, *FIGURES)
    columns: dict[str, tuple[str, ...]] = {}
    for column in raw.cells:
        if key(column) in columns:
            findings.refuse(f"there are two columns for {key(column)}.")
        elif key(column) in known:
            columns[key(column)] = (column,)
        elif (raw.cells[column] != "").any():
            findings.refuse(f"column {quoted(column)} is none of {listed(known, len(known), 'or')}.")
    choices = {name: list(survey.table[name].unique()) for name in CELL} | {"item": survey.items or [""]}
    several = [name for name in ("item", *CELL[:2]) if len(choices[name]) > 1]
    for needed in ("domain", *several, "action", "note"):
        if needed not in columns:
            why = f", since {survey.name} has several" if needed in several else ""
            findings.refuse(f"there is no column {quoted(needed)}, but an edits file needs one{why}.")
    findings.stop_if_refused()

    fields = Fields(raw, Roles(columns), ReadOptions(), findings)
    texts = pd.DataFrame({name: unguard(fields.text(name)).str.strip() for name in _TEXTS})
    findings.places = texts[["domain", "period", "industry"]]
    fields.expect_numbers(list(FIGURES))
    numbers = pd.DataFrame({name: fields.numbers(name) for name in FIGURES})
    findings.stop_if_refused()

    finder, edits, user = _Finder(survey, choices), [], logged_in() if reviewer is None else reviewer
    first_row: dict[tuple[str, ...], int] = {}
    for number in texts.index:
        text = texts.loc[number].to_dict()
        try:
            row, new = finder.row(text), numbers.loc[number].dropna().to_dict()
            edit = _checked(survey, row, text["action"].lower(), text["note"], text["reviewer"] or user, new)
            if first_row.setdefault(edit.key, number) != number:
                raise InputError(f"row {first_row[edit.key]} edits this cell too. Give it one row.")
            edits.append(edit)
        except InputError as error:
            findings.refuse(str(error), number)
    findings.stop_if_refused()
    return edits


def logged_in() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError, ImportError):  # A container may have no name for its user.
        return ""


class _Finder:
    """Finds a cell by names that may differ from the survey's in case, spacing or the form of a date."""

    def __init__(self, survey: Survey, choices: Mapping[str, list[str]]) -> None:
        self._survey, self._choices = survey, choices
        keys = survey.table.assign(item=survey.table.get("item", ""))[["item", *CELL]]
        self._rows = {key: row for row, key in enumerate(keys.itertuples(index=False, name=None))}
        self._loosely = {name: {loosely(one): one for one in each} for name, each in choices.items()}

    def row(self, text: Mapping[Any, str]) -> dict[Any, Any]:
        *section, domain = (self._name(name, text[name]) for name in ("item", "industry", "period", "domain"))
        levels = [self._name("level", text["level"])] if text["level"] else self._choices["level"]
        found = [level for level in levels if (*section, level, domain) in self._rows]
        if not found:
            raise InputError(f"{self._survey.name} has no row for this cell.")
        if len(found) > 1 and DOMAIN not in found:
            raise InputError(f"this area is a {listed(found)}. Say which, in a column named level.")
        level = DOMAIN if DOMAIN in found else found[0]
        return self._survey.table.iloc[self._rows[*section, level, domain]].to_dict()

    def _name(self, column: str, written: str) -> str:
        choices, survey = self._choices[column], self._survey
        if written in choices or (not written and len(choices) == 1):
            return written or choices[0]
        if not written:
            raise InputError(f"{column} is blank, but must say which cell is meant.")
        period = (
            parse_period(written, spans=survey.frequency == Frequency.SPAN) if column == "period" else None
        )
        if name := self._loosely[column].get(loosely(period.label if period else tidy(written))):
            return name
        if column == "period" and choices != [""]:
            hint = f"It runs from {survey.periods[0]} to {survey.periods[-1]}."
        else:
            hint = did_you_mean(written, filter(None, choices))
        raise InputError(f"{survey.name} has no {column} {quoted(written)}. {hint}")


def _checked(
    survey: Survey, row: Mapping[Any, Any], action: str, note: str, reviewer: str, new: Mapping[Any, float]
) -> Edit:
    was = figures_of(row)
    if action not in ACTIONS:
        shown = quoted(action) if action else "blank"
        raise InputError(f"action is {shown}, but must be {listed(ACTIONS, last='or')}.")
    if not note.strip():
        raise InputError("the note is blank, but an edit needs one that says why.")
    if action == CORRECT:
        _check_correction(survey, row["level"], was, new)
    elif new:
        raise InputError(f"it gives {listed(new)}, but only a correction takes figures.")
    elif action == EXCLUDE and was["estimate"] is None:
        raise InputError("the cell has no direct estimate to exclude.")
    return Edit(
        **{name: row[name] for name in CELL},
        item=row.get("item", ""),
        action=action,
        note=note.strip(),
        reviewer=reviewer.strip(),
        time=datetime.now(UTC).isoformat(timespec="seconds"),
        id=uuid.uuid4().hex,
        was=was,
        new={name: float(value) for name, value in new.items()},
    )


def _check_correction(
    survey: Survey, level: str, was: Mapping[str, float | None], new: Mapping[str, float]
) -> None:
    if not new:
        raise InputError(f"a correction needs a new {listed(FIGURES, last='or')}.")
    for name, value in new.items():
        signed = name == "estimate" and survey.measure.may_be_negative
        if not abs(value) < LARGEST:
            raise InputError(f"{name} is {value:g}, but must be below {LARGEST:g}.")
        if name in ("n", "offset") and value <= 0:
            advice = " To have the cell imputed, exclude it." if name == "n" else ""
            raise InputError(f"{name} is {in_full(value)}, but must be above zero.{advice}")
        if value < 0 and not signed:
            raise InputError(f"{name} is {in_full(value)}, but must be zero or more.")
    for name, given in (("n", survey.has_respondents), ("offset", survey.has_offsets)):
        if name in new and not given:
            raise InputError(f"it gives {name}, but {survey.name} has none for any cell.")
    now = {**was, **new}
    if now["estimate"] is None:
        if new.keys() - {"offset"}:
            raise InputError("the cell has no direct estimate, so the correction must give one.")
        return
    if not now["n"] and survey.has_respondents and level == DOMAIN:
        raise InputError("the cell had no respondents, so the correction must give n too.")
    most = survey.measure.bounds(now["offset"] or math.inf)[1]
    if now["estimate"] > most:
        raise InputError(
            f"the estimate would be {in_full(now['estimate'])}, but a share cannot exceed its whole, "
            f"{in_full(most)}."
        )
