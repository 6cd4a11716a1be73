"""One run after another: what a corrected run, or next month's, takes over from the one before."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sae_core.errors import InputError
from sae_core.estimates import CELL
from sae_core.jobs import atomic
from sae_core.runs import folder, journal, notices
from sae_core.runs.run import Run
from sae_core.survey.columns.predictors import DEFAULT
from sae_core.survey.edit import (
    ABSENT,
    APPLIED,
    CORRECT,
    EXCLUDE,
    FOLLOW,
    STALE,
    UNDO,
    Edit,
    differences,
    figures_of,
)
from sae_core.survey.editing.applying import as_read, rows_of, with_edits
from sae_core.survey.options import ReadOptions
from sae_core.survey.types import Survey, select
from sae_core.survey.vocabulary import key
from sae_core.survey.wording import counted, listed

CHANGED = "changed"
"""In a decision that reopens a flag because its input has changed: how."""
_HOW = re.compile(r"(:(count|rate|category|unlogged))+$")


def mapping_of(run: Run) -> ReadOptions:
    """How a run's input was read, with the predictors that it used."""
    survey = run.survey
    mapping = survey.mapping or _recalled(survey)
    if mapping.covariates is None:
        return mapping
    used = {key(name) for predictor in survey.predictors for name in (predictor.name, predictor.source)}
    return replace(mapping, covariates=[one for one in mapping.covariates if key(_HOW.sub("", one)) in used])


def same_part(
    survey: Survey,
    earlier: Run | None,
    industries: str | Sequence[str] | None = None,
    periods: str | tuple[str, str] | None = None,
) -> Survey:
    """These industries and periods; by default the earlier run's, and a new file's later periods."""
    if earlier:
        before = earlier.survey
        # The first release did not record whether it fitted all of its file.
        narrowed = before.narrowed if before.mapping else ("industries", "periods")
        if industries is None and "industries" in narrowed:
            industries = [name for name in before.industries if name in survey.industries] or None
        if periods is None and "periods" in narrowed and before.periods[0] in survey.periods:
            periods = before.periods[0], before.periods[-1] if before.sha256 == survey.sha256 else ""
    return select(survey, industries=industries, periods=periods)


def journals(run: Run, kind: str) -> list[Path]:
    """A run's own journal, and those of the runs of the same table that it came from.

    A colleague may still be at work on one of those, and what they do there must not be lost.
    """
    folders, seen = [run.journal(kind)], {run.record["id"]}
    while (parent := run.parent) and parent.record["id"] not in seen:
        if parent.record["input"].get("sha256") != run.record["input"].get("sha256"):
            break
        run = parent
        seen.add(run.record["id"])
        folders.append(run.journal(kind))
    return folders


def edits_of(run: Run) -> list[Edit]:
    """Every edit ever made to a run's table, oldest first. The last of them may not yet have been fitted."""
    return journal.read_edits(*journals(run, journal.EDITS))


def waiting_edits(run: Run) -> list[Edit]:
    """The standing edits that a run's estimates do not yet reflect."""
    fitted = {edit.id for edit in run.survey.edits}
    return [edit for edit in {edit.cell: edit for edit in edits_of(run)}.values() if edit.id not in fitted]


def waiting_warning(run: Run) -> str:
    """For whatever reports a run's estimates; empty if they reflect every edit."""
    waiting = waiting_edits(run)
    said = f"These estimates do not reflect {counted(len(waiting), 'edit')} made since: {_places(waiting)}."
    return f"{said} A later run has them, or a refit will." if waiting else ""


def edited(survey: Survey, earlier: Run | None, edits: Sequence[Edit] = ()) -> Survey:
    """The survey under the earlier run's edits, then any others of its own, then these.

    One of these that repeats a standing edit is that edit, and is held to the input that its maker saw.
    """
    if earlier and earlier.state == "running":
        raise InputError(f"{earlier.name} is still being fitted. Try again when it is done.")
    if earlier and earlier.survey.measure != survey.measure:
        raise InputError(
            f"{survey.name} is in another measure or unit than {earlier.name}, so cannot follow it."
        )
    made = edits_of(earlier) if earlier else []
    made += _not_among(made, survey)
    latest = {edit.cell: _gist(edit) for edit in made}
    for edit in edits:
        if edit.action == UNDO and edit.cell not in latest:
            raise InputError(f"{edit.place} has no edit to undo. Name the run that has it (--after RUN).")
    return with_edits(survey, [*made, *(edit for edit in edits if latest.get(edit.cell) != _gist(edit))])


def standing(survey: Survey) -> list[dict[str, Any]]:
    """A survey's edits as run.json has them: all that makes two runs the same, and so not who or when."""
    return [_gist(edit) | {"state": edit.state} for edit in survey.edits if edit.action in (CORRECT, EXCLUDE)]


def _gist(edit: Edit) -> dict[str, Any]:
    return {**dict(zip(CELL, edit.cell, strict=True)), "action": edit.action, **edit.new, "note": edit.note}


def hand_over(path: Path, survey: Survey, earlier: Run | None) -> None:
    """Give a new run folder its journals, and the estimates that its revisions are measured against."""
    for name in (journal.DECISIONS, journal.EDITS, folder.BEFORE):
        atomic.remove(path / name)  # What is left of an attempt that was killed.
    if earlier:
        for kind in (journal.DECISIONS, journal.EDITS):
            journal.merge(journals(earlier, kind), path / kind)
        folder.keep_estimates(earlier.path, path / folder.BEFORE)
        if (shapes := earlier.path / folder.SHAPES).exists():
            atomic.write_bytes(path / folder.SHAPES, shapes.read_bytes())
        _reopen_changed(path / journal.DECISIONS, earlier.survey, survey)
    journal.record_edits([path / journal.EDITS], _not_among(journal.read_edits(path / journal.EDITS), survey))


def _not_among(edits: Sequence[Edit], survey: Survey) -> list[Edit]:
    known = {edit.id for edit in edits}
    return [edit for edit in survey.edits if edit.id not in known and edit.action != FOLLOW]


def notes(path: Path, survey: Survey) -> list[str]:
    """What a run took over, and what its edits did."""
    said = []
    if after := folder.read_record(path)["after"]:
        said.append(f"This run follows {after['name']}, and has its edits and decisions.")
        span = " to ".join(dict.fromkeys([survey.periods[0], survey.periods[-1]]))
        if parts := [listed(survey.industries) if kind == "industries" else span for kind in survey.narrowed]:
            said.append(f"It covers only part of {survey.name}: {'; '.join(parts)}.")
    if applied := [edit for edit in survey.edits if edit.state == APPLIED and edit.action != FOLLOW]:
        said.append(f"{counted(len(applied), 'edit')} applied: {_places(applied)}.")
    totals = [edit for edit in survey.edits if edit.action == FOLLOW]
    said += [f"The direct total of {edit.place}: {edit.note}" for edit in totals[:4]]
    return said + [f"The report says what became of {len(totals) - 4:,} more totals."] * (len(totals) > 4)


def warnings(path: Path, survey: Survey) -> list[str]:
    """What a run could not take over."""
    run = Run(path)
    said = doubts(survey, run.before)
    if run.before and (controls := run.settings.controls) and controls == run.before.settings.controls:
        known = {*run.before.survey.periods, *(row.period for row in controls.rows)}
        if new := [period for period in survey.periods if period not in known]:
            said.append(
                f"The controls are the earlier run's, {controls.name}, and have nothing for {_some(new)}."
            )
    began = run.record["created"][:19]
    reopened = [
        row for row in journal.read(path / journal.DECISIONS) if row.get(CHANGED) and row["time"] >= began
    ]
    if reopened:
        places = _some(
            [", ".join(filter(None, [row[name] for name in ("domain", "period")])) for row in reopened]
        )
        said.append(
            f"{counted(len(reopened), 'accepted flag')} reopened, since the input has changed: {places}."
        )
    return said


def doubts(survey: Survey, earlier: Run | None) -> list[str]:
    """The warnings that are known before a run is made."""
    said = []
    if stale := [edit for edit in survey.edits if edit.state == STALE]:
        said.append(
            f"{counted(len(stale), 'edit')} not applied, because the input has changed since: "
            f"{_places(stale)}. Each comes back as a flag."
        )
    fitted = set(zip(survey.table["industry"].tolist(), survey.table["period"].tolist(), strict=True))
    if gone := [edit for edit in survey.edits if edit.state == ABSENT and edit.cell[:2] in fitted]:
        said.append(
            f"{counted(len(gone), 'edit')} not applied, since the input lacks the cell: {_places(gone)}."
        )
    return said + (_wholesale_change(earlier, survey) if earlier else [])


def _places(edits: Sequence[Edit]) -> str:
    return _some([edit.place for edit in edits])


def _some(places: Sequence[str]) -> str:
    return notices.some_of(list(dict.fromkeys(places)), "; ", most=3)


def _reopen_changed(decisions: Path, before: Survey, survey: Survey) -> None:
    """An acceptance was of the figures that its maker saw. Where the file itself has others, it says how."""
    subject = ["model", *CELL, "flag"]
    latest = {tuple(row[name] for name in subject): row for row in journal.read(decisions) if "flag" in row}
    accepted = [row for row in latest.values() if row["action"] == "accept"]
    if not accepted:
        return
    cells = [tuple(row[name] for name in CELL) for row in accepted]
    in_fit, in_file = _changes(before, survey, cells), _changes(as_read(before), as_read(survey), cells)
    reopened = []
    for row, fitted, read in zip(accepted, in_fit, in_file, strict=True):
        if read or fitted:
            who = f" by {row['reviewer']}" * bool(row["reviewer"])
            note = f"Accepted{who} on {row['time'][:10]} (“{row['note']}”), but the input has changed: "
            note += f"{read or fitted}."
            reopened.append({name: row[name] for name in subject} | {"note": note, CHANGED: bool(read)})
    if reopened:
        journal.append([decisions], "reopen", reopened, "", "")


def _changes(before: Survey, after: Survey, cells: Sequence[tuple[str, ...]]) -> list[str]:
    """How each cell's input differs, in words. A cell that either lacks does not differ."""
    old, new = rows_of(before), rows_of(after)
    return [
        differences(
            *(figures_of(one.table.iloc[rows[cell]].to_dict()) for one, rows in ((before, old), (after, new)))
        )
        if cell in old and cell in new
        else ""
        for cell in cells
    ]


def _wholesale_change(earlier: Run, survey: Survey) -> list[str]:
    """A file in another unit, or with its areas named anew, looks like a revision of everything."""
    old, new = (as_read(one).table[[*CELL, "estimate"]] for one in (earlier.survey, survey))
    if not set(old["domain"]) & set(new["domain"]):
        return [f"No area of {survey.name} is in {earlier.name}, so no edit or decision applies to it."]
    both = old.merge(new, on=CELL)
    ratio = (both["estimate_y"] / both["estimate_x"]).replace([0, np.inf, -np.inf], np.nan).dropna()
    if len(ratio) and not 0.5 < ratio.median() < 2:
        return [
            f"The estimates are typically {ratio.median():.3g} times those of the same cells in "
            f"{earlier.name}. Check their unit."
        ]
    return []


def _recalled(survey: Survey) -> ReadOptions:
    """The first release kept no mapping, but it kept the columns, and noted each option that took effect."""
    said = "\n".join(survey.notes)
    level = re.search(r"^Margins of error were read as ([\d.]+)% margins", said, re.MULTILINE)
    sheet = re.search(r'^Read sheet "(.*?)", of ', said, re.MULTILINE)
    totals = {"Left out as totals:": "drop", "Read as totals, not domains:": "use"}
    covariates = [
        predictor.name + ":count" * predictor.per_offset + ":unlogged" * (not predictor.logged)
        for predictor in survey.predictors
    ]
    return ReadOptions(
        columns={role: names.split(" + ") for role, names in survey.columns.items()},
        covariates=None if covariates == [DEFAULT] else covariates,
        moe_level=float(level[1]) / 100 if level else None,
        thousands=re.findall(r"^The (estimate|offset).* being given in thousands", said, re.MULTILINE),
        sheet=sheet[1] if sheet else None,
        totals=next((choice for note, choice in totals.items() if note in said), None),
        measure=survey.measure.kind,
        per=survey.measure.per,
    )
