"""A survey with its edits, and what they do to the direct totals above them.

A total that was made from an edited figure follows it. Any other is taken to come from another source, and
stays as it was given.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, AreaTree
from sae_core.estimates import CELL
from sae_core.measures import Measure
from sae_core.survey.edit import (
    ABSENT,
    APPLIED,
    EXCLUDE,
    FOLLOW,
    STALE,
    UNDO,
    Edit,
    Figures,
    differences,
    figures_of,
)
from sae_core.survey.types import Survey, stacked
from sae_core.survey.wording import listed

_ROUNDING = 1e-3
"""A total this close to the sum of its domains is that sum."""
_SHARE_OF_THE_CHANGE = 0.1
"""So is one whose gap from the sum is this small beside what the edit changes."""
_FOLLOWED = "It included the edited figure of {places}, and so {outcome}."
_BEFORE_EDITS = " (This refers to the file before it was edited.)"
_SHARED = "It shares its offset with another item, in which that was corrected."
_KEPT = "It is not the sum of its domains' figures, so the edit of {places} leaves it as given."


def with_edits(survey: Survey, edits: Iterable[Edit]) -> Survey:
    """The survey as it was read, under the latest of these edits on each cell. Each is given its `state`."""
    survey, edits = as_read(survey), [edit for edit in edits if edit.action != FOLLOW]
    if not edits:
        return survey
    if not survey.items:
        return _with_own_edits(survey, {edit.cell: edit for edit in edits if not edit.item})
    parts = {
        item: _with_own_edits(survey.of_item(item), {edit.cell: edit for edit in edits if edit.item == item})
        for item in survey.items
    }
    offsets = [
        edit
        for part in parts.values()
        for edit in part.edits
        if edit.state == APPLIED and "offset" in edit.new
    ]
    return _restacked(survey, {item: _with_offsets(part, item, offsets) for item, part in parts.items()})


def _with_offsets(survey: Survey, item: str, corrections: list[Edit]) -> Survey:
    """Items share their offset, so a correction of it in one is followed in the others."""
    table, rows, followed = survey.table.reset_index(drop=True), rows_of(survey) if corrections else {}, []
    for edit in {one.cell: one for one in sorted(corrections, key=lambda one: one.time)}.values():
        row = table.iloc[rows[edit.cell]].to_dict() if edit.cell in rows else None
        if row and row["offset"] != edit.new["offset"]:
            edit = replace(edit, item=item, was=figures_of(row), new={"offset": edit.new["offset"]})
            replaced = _write(table, rows[edit.cell], changes(edit, row, survey))
            followed.append(replace(edit, action=FOLLOW, note=_SHARED, new={}, replaced=replaced))
    return replace(survey, table=table, edits=(*survey.edits, *followed))


def _restacked(survey: Survey, parts: Mapping[str, Survey]) -> Survey:
    whole = stacked(parts)
    return replace(survey, table=whole.table[survey.table.columns], edits=whole.edits)


def _with_own_edits(survey: Survey, latest: Mapping[tuple[str, str, str, str], Edit]) -> Survey:
    table, rows = survey.table.reset_index(drop=True), rows_of(survey)
    table = table.astype(dict.fromkeys(("estimate", "variance", "n", "offset"), float))
    edited, outcomes = table.copy(), []
    for cell, edit in latest.items():
        state, replaced = "", {}
        if edit.action != UNDO and cell not in rows:
            state = ABSENT
        elif edit.action != UNDO:
            row = table.iloc[rows[cell]].to_dict()
            state = STALE if differences(edit.was, figures_of(row)) else APPLIED
            replaced = _write(edited, rows[cell], changes(edit, row, survey)) if state == APPLIED else {}
        outcomes.append(replace(edit, state=state, replaced=replaced))
    applied = {rows[edit.cell]: edit for edit in outcomes if edit.state == APPLIED}
    outcomes += _follow(table, edited, applied, survey.measure)
    touched = table["row"].iloc[[rows[edit.cell] for edit in outcomes if edit.state == APPLIED]]
    about = tuple(f"{survey.name}, row {row} " for row in touched)
    warnings = tuple(text + _BEFORE_EDITS if text.startswith(about) else text for text in survey.warnings)
    return replace(survey, table=edited, edits=tuple(outcomes), warnings=warnings)


def as_read(survey: Survey) -> Survey:
    """The survey with every edit taken back, to the last digit."""
    if not survey.edits:
        return survey
    if survey.items:
        return _restacked(survey, {item: as_read(survey.of_item(item)) for item in survey.items})
    table, rows = survey.table.reset_index(drop=True), rows_of(survey)
    for edit in (edit for edit in survey.edits[::-1] if edit.cell in rows):
        values = {name: np.nan if value is None else value for name, value in edit.replaced.items()}
        _write(table, rows[edit.cell], {name: value for name, value in values.items() if name in table})
    warnings = tuple(text.removesuffix(_BEFORE_EDITS) for text in survey.warnings)
    return replace(survey, table=table, edits=(), warnings=warnings)


def rows_of(survey: Survey) -> dict[tuple[str, ...], int]:
    """Each cell's position in the survey's table."""
    return {
        cell: row for row, cell in enumerate(zip(*(survey.table[key].tolist() for key in CELL), strict=True))
    }


def figures_at(
    survey: Survey, keys: Iterable[tuple[str, ...]], *, read: bool = False
) -> dict[tuple[str, ...], Figures]:
    """By `Edit.key`, of those of the cells that the survey has: as fitted, or as they were `read`."""
    wanted, table = set(keys), survey.table
    if not wanted:
        return {}
    for column, at in (("domain", -1), ("period", 2)):
        table = table[table[column].isin({key[at] for key in wanted})]
    rows = {(row.get("item", ""), *(row[name] for name in CELL)): row for row in table.to_dict("records")}
    found: dict[tuple[str, ...], Figures] = {key: figures_of(rows[key]) for key in wanted & rows.keys()}
    edited = [edit for edit in survey.edits[::-1] if read and edit.state == APPLIED and edit.key in found]
    return found | {edit.key: edit.was for edit in edited}


def changes(edit: Edit, row: Mapping[Any, Any], survey: Survey) -> dict[str, Any]:
    """What an edit puts in the columns of its row."""
    if edit.action == EXCLUDE:
        n = {"n": 0.0} if row["level"] == DOMAIN and not np.isnan(row["n"]) else {}
        return {"estimate": np.nan, "variance": np.nan, "controlled": False, **n}
    new: dict[str, Any] = dict(edit.new)
    if "se" in new:
        se = new.pop("se")
        new |= {"variance": se**2, "controlled": bool(row["controlled"] and se == 0)}
    elif "estimate" in new and row["estimate"] and error_is_relative(survey):
        new["variance"] = row["variance"] * (new["estimate"] / row["estimate"]) ** 2
    for predictor in survey.predictors if "offset" in new else ():
        if predictor.per_offset:
            new[predictor.column] = row[predictor.column] * row["offset"] / new["offset"]
    return new


def error_is_relative(survey: Survey) -> bool:
    """Whether the input gave CVs, so that a wrong estimate made a wrong standard error."""
    roles = survey.columns.keys()
    return bool(roles & {"cv", "cv_percent"}) and not roles & {"variance", "se", "moe"}


def _write(table: pd.DataFrame, row: int, values: Mapping[str, Any]) -> dict[str, Any]:
    """Returns what was there, as JSON can hold it."""
    before = {name: np.asarray(table.at[row, name]).item() for name in values}
    for name, value in values.items():
        table.at[row, name] = value
    return {name: None if pd.isna(value) else value for name, value in before.items()}


def _follow(
    table: pd.DataFrame, edited: pd.DataFrame, applied: Mapping[int, Edit], measure: Measure
) -> list[Edit]:
    """Move the totals in `edited`, and say what became of each. One with an edit of its own has only that."""
    if not applied or (table["level"] == DOMAIN).all():
        return []
    tree, outcomes = AreaTree.of(table), []
    for total in np.flatnonzero(tree.sums(table.index.isin(list(applied))) * ~tree.is_domain).tolist():
        row, domains = table.iloc[total].to_dict(), tree.domains_in(total)
        if total in applied:
            continue
        beneath = sorted((applied[one] for one in domains if one in applied), key=lambda edit: edit.time)
        before, after = (_sums(each.iloc[domains], measure) for each in (table, edited))
        moved = {
            name: row[name] + after[name] - before[name]
            for name in ("estimate", "n", "offset")
            if _held(row[name], before[name], after[name]) and not (name == "estimate" and row["controlled"])
        }
        outcome = "moved with it"
        if "estimate" in moved and any(edit.action == EXCLUDE for edit in beneath):
            moved |= {"estimate": np.nan, "variance": np.nan}
            outcome = "is not used: the total now comes from the model alone"
        elif "estimate" in moved:
            least, most = measure.bounds(after["offset"])
            ratio = after["variance"] / before["variance"] if before["variance"] > 0 else 1.0
            moved |= {
                "estimate": min(max(moved["estimate"], least), most),
                "variance": row["variance"] * ratio,
            }
        if not moved and np.isnan(row["estimate"]):
            continue
        places = listed((edit.domain for edit in beneath), 3)
        stays = "estimate" not in moved and not np.isnan(row["estimate"])
        note = (_KEPT if stays else _FOLLOWED).format(places=places, outcome=outcome)
        own = {"level": row["level"], "domain": row["domain"], "was": figures_of(row), "new": {}}
        replaced = _write(edited, total, moved)
        outcomes.append(replace(beneath[-1], **own, action=FOLLOW, note=note, replaced=replaced))
    return outcomes


def _sums(domains: pd.DataFrame, measure: Measure) -> dict[str, float]:
    """What a total would be, if it were made from these domains."""
    sampled = domains[domains["estimate"].notna()]
    whole = sampled["offset"].sum() or np.nan
    amount = measure.amount(sampled["estimate"], sampled["offset"]).sum()
    variance = (measure.amount(sampled["variance"] ** 0.5, sampled["offset"]) ** 2).sum()
    return {
        "estimate": measure.value(amount, whole),
        "variance": measure.value(variance**0.5, whole) ** 2,
        "n": domains["n"].sum(),
        "offset": domains["offset"].sum(),
    }


def _held(total: float, before: float, after: float) -> bool:
    """Whether a total was the sum of its domains before the edit, and no longer is."""
    gap = abs(total - before)
    near = gap <= max(_ROUNDING * abs(before), _SHARE_OF_THE_CHANGE * abs(after - before))
    return bool(near and not gap >= abs(total - after))
