"""One run after another: what a corrected run, or next month's, takes over from the one before."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sae_core.errors import InputError
from sae_core.estimates import CELL
from sae_core.runs import notices
from sae_core.runs.ledger.core import FLAG
from sae_core.runs.record import first_release_mapping
from sae_core.runs.run import Run
from sae_core.runs.settings import RunSettings
from sae_core.survey.edit import ABSENT, APPLIED, FOLLOW, STALE, UNDO, Edit
from sae_core.survey.editing.applying import as_read, with_edits
from sae_core.survey.options import ReadOptions
from sae_core.survey.types import Survey, select
from sae_core.survey.vocabulary import key
from sae_core.survey.wording import counted, listed

_HOW = re.compile(r"(:(count|rate|category|unlogged))+$")


def mapping_of(run: Run) -> ReadOptions:
    """How a run's input was read, with the predictors that it used."""
    survey = run.survey
    mapping = survey.mapping or first_release_mapping(survey)
    if mapping.covariates is None:
        return mapping
    used = {key(name) for predictor in survey.predictors for name in (predictor.name, predictor.source)}
    return replace(mapping, covariates=[one for one in mapping.covariates if key(_HOW.sub("", one)) in used])


def same_part(
    survey: Survey,
    earlier: Run | None,
    industries: str | Sequence[str] | None = None,
    periods: str | tuple[str, str] | None = None,
    items: str | Sequence[str] | None = None,
) -> Survey:
    """These industries and periods; by default the earlier run's, and a new file's later periods."""
    if earlier:
        before = earlier.survey
        # The first release did not record whether it fitted all of its file.
        narrowed = before.narrowed if before.mapping else ("industries", "periods")
        if industries is None and "industries" in narrowed:
            industries = [name for name in before.industries if name in survey.industries] or None
        if items is None and "items" in narrowed:
            items = [name for name in before.items if name in survey.items] or None
        if periods is None and "periods" in narrowed and before.periods[0] in survey.periods:
            periods = before.periods[0], before.periods[-1] if before.sha256 == survey.sha256 else ""
    return select(survey, items=items, industries=industries, periods=periods)


def edited(
    survey: Survey, earlier: Run | None, edits: Sequence[Edit] = (), resumed: Survey | None = None
) -> Survey:
    """The survey under the edits of the earlier run's line, then any others of its own, then these.

    One of these that repeats a standing edit is that edit, and is held to the input that its maker saw.
    A run that is `resumed` keeps the edits that it began with, whatever has been added to its line since.
    """
    if earlier and earlier.state == "running":
        raise InputError(f"{earlier.name} is still being fitted. Try again when it is done.")
    if earlier and earlier.survey.measure != survey.measure:
        raise InputError(
            f"{survey.name} is in another measure or unit than {earlier.name}, so cannot follow it."
        )
    made = []
    if earlier:
        made = (
            [one for one in resumed.edits if one.action != FOLLOW]
            if resumed
            else earlier.ledger.edits(survey)
        )
    known = {edit.id for edit in [*made, *(earlier.survey.edits if earlier else ())]}
    made += [edit for edit in survey.edits if edit.id not in known and edit.action != FOLLOW]
    latest = {edit.key: edit.gist for edit in made}
    for edit in edits:
        if edit.action == UNDO and edit.key not in latest:
            raise InputError(f"{edit.place} has no edit to undo. Name the run that has it (--after RUN).")
    return with_edits(survey, [*made, *(edit for edit in edits if latest.get(edit.key) != edit.gist)])


def notes(run: Run) -> list[str]:
    """What a run took over, and what its edits did."""
    said, survey = [], run.survey
    if after := run.record["after"]:
        said.append(f"This run follows {after['name']}, and has its edits and decisions.")
        span = " to ".join(dict.fromkeys([survey.periods[0], survey.periods[-1]]))
        chosen = {"items": listed(survey.items), "industries": listed(survey.industries), "periods": span}
        if parts := [chosen[kind] for kind in survey.narrowed]:
            said.append(f"It covers only part of {survey.name}: {'; '.join(parts)}.")
    if applied := [edit for edit in survey.edits if edit.state == APPLIED and edit.action != FOLLOW]:
        said.append(f"{counted(len(applied), 'edit')} applied: {_places(applied)}.")
    totals = [edit for edit in survey.edits if edit.action == FOLLOW]
    said += [f"The direct total of {edit.place}: {edit.note}" for edit in totals[:4]]
    if len(totals) > 4:
        said.append(f"The report says what became of {len(totals) - 4:,} more totals.")
    return said


def reopened(run: Run) -> list[str]:
    """A warning of the accepted flags that this run's file reopens, and that of the run before did not."""
    rows = run.ledger.latest(FLAG).query("in_file == 'yes'")
    if rows.empty or (run.before and run.before.survey.sha256 == run.survey.sha256):
        return []
    places = _some(
        [", ".join(filter(None, cell)) for cell in zip(rows["domain"], rows["period"], strict=True)]
    )
    return [f"{counted(len(rows), 'accepted flag')} reopened, since the input has changed: {places}."]


def doubts(survey: Survey, earlier: Run | None, settings: RunSettings | None = None) -> list[str]:
    """What a new run cannot take over, or takes over in another form."""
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
    if earlier is None:
        return said
    before, now = earlier.survey.periods, survey.periods
    if lost := [period for period in before if period not in now and "periods" not in survey.narrowed]:
        said.append(
            f"{survey.name} lacks {counted(len(lost), 'period')} that {earlier.name} has ({_some(lost)}). "
            "Only what is in the file is fitted, so give a file with the earlier periods too."
        )
    if settings and (controls := settings.controls) and controls == earlier.settings.controls:
        known = {*before, *(row.period for row in controls.rows)}
        if new := [period for period in now if not known & {period, period[:4]}]:
            said.append(
                f"The controls are the earlier run's, {controls.name}, and have nothing for {_some(new)}."
            )
    if settings and settings.auto and earlier.settings.auto and settings.models != earlier.settings.models:
        said.append(
            f"The model changes from {listed(earlier.settings.models)} to {listed(settings.models)}, since "
            "auto chose again for this table, so earlier periods are revised too."
        )
    return said + _wholesale_change(earlier, survey)


def _places(edits: Sequence[Edit]) -> str:
    return _some([edit.place for edit in edits])


def _some(places: Sequence[str]) -> str:
    return notices.some_of(list(dict.fromkeys(places)), "; ", most=3)


def _wholesale_change(earlier: Run, survey: Survey) -> list[str]:
    """A file in another unit, or with its areas named anew, looks like a revision of everything."""
    old, new = (as_read(one).table.filter(["item", *CELL, "estimate"]) for one in (earlier.survey, survey))
    if ("item" in old) != ("item" in new):
        return [
            f"Only one of {survey.name} and {earlier.name} has data items, so no edit or decision applies."
        ]
    if not set(old["domain"]) & set(new["domain"]):
        return [f"No area of {survey.name} is in {earlier.name}, so no edit or decision applies to it."]
    both = old.merge(new, on=list(old.columns[:-1]))
    ratio = (both["estimate_y"] / both["estimate_x"]).replace([0, np.inf, -np.inf], np.nan).dropna()
    if len(ratio) and not 0.5 < ratio.median() < 2:
        return [
            f"The estimates are typically {ratio.median():.3g} times those of the same cells in "
            f"{earlier.name}. Check their unit."
        ]
    return []
