"""Next month's run: a new file, read and fitted as an earlier run's was."""

from typing import Any

import streamlit as st

from sae_core.charts.theme import model_label
from sae_core.errors import InputError
from sae_core.runs import Run, succession
from sae_core.runs.plan import chosen_settings
from sae_core.runs.settings import NONE
from sae_core.survey import Survey
from sae_core.survey.edit import APPLIED, FOLLOW
from sae_core.survey.records.choices import Choices
from sae_core.survey.summary import headline
from sae_core.survey.wording import counted, listed
from sae_core.ui import context
from sae_core.ui.data import uploads
from sae_core.ui.data.choice import Choice, bound, keep_for_reload, viewer
from sae_core.ui.data.labels import in_words
from sae_core.ui.data.records import use_choices
from sae_core.ui.fit.form import name_input, side_file, start, start_button, table_key
from sae_core.ui.page import controls, escape
from sae_core.ui.selection import page_link

_MOST_WARNINGS = 5
_SOURCES = {"upload": "A table", "records": "Respondent records"}


def next_form(earlier: Run) -> None:
    models = listed(map(model_label, earlier.settings.models))
    st.markdown(
        f"Follow **{escape(earlier.name)}** with a new file, which has the earlier periods too. It is read "
        f"the same way, and fitted by {models} with the same settings. Edits and decisions carry over, "
        "unchanged fits are reused, and revisions are measured against that run."
    )
    if (survey := _new_table(earlier)) is None:
        return
    new = [period for period in survey.periods if period not in earlier.survey.periods]
    applied = sum(edit.state == APPLIED and edit.action != FOLLOW for edit in survey.edits)
    st.success(
        f"**{escape(survey.name)}**: {headline(survey)}. New: {escape(listed(new, 4)) or 'no period'}. "
        f"{counted(applied, 'edit')} will be applied."
    )
    warnings = [*succession.doubts(survey, earlier, earlier.settings), *survey.warnings]
    for warning in warnings[:_MOST_WARNINGS]:
        st.warning(escape(in_words(warning)))
    if len(warnings) > _MOST_WARNINGS:
        st.caption(f"{len(warnings) - _MOST_WARNINGS:,} more warnings are on the Data page.")
    key, settings, options = f"next:{earlier.id}", earlier.settings, dict[str, Any]()
    if (total := settings.all_industries) and not st.checkbox(f"Keep the total, {escape(total)}", True):
        options["all_industries"] = NONE
    if published := settings.controls:
        options["controls"] = NONE
        if st.checkbox("Keep to controls", True):
            label = f"Newer controls, in place of {escape(published.name)}, which otherwise stand"
            options["controls"] = side_file(f"{key}:controls", label)
    with controls():
        revise = st.number_input(
            "Periods that may be revised", 0, placeholder="All", width=200, key=f"{key}:revise",
            value=settings.revise if isinstance(settings.revise, int) else None,
            help="Only the newest so many, and any whose input changed, may differ from that run's figures.",
        )  # fmt: skip
        options["revise"] = "all" if revise is None else int(revise)
        name = name_input(key, width=320)
        pressed = start_button(table_key(survey))

    def launch() -> None:
        chosen = chosen_settings(settings, survey, **options)
        context.workspace().start(survey, chosen, name=name, after=earlier, scheduler=context.scheduler())

    if pressed:
        start(launch, key)


def _following(earlier: Run) -> Choice:
    """The file that is to follow a run. It is kept apart from the Data page's own."""
    following = viewer().following
    if earlier.id not in following:
        chosen = following[earlier.id] = Choice("upload", follows=True)
        chosen.upload.start_from(mapping := succession.mapping_of(earlier))
        chosen.direct.change(covariates=mapping.covariates)
        if records := earlier.survey.records:
            use_choices(chosen, Choices.from_json(records["choices"], earlier.name))
        # Earlier versions kept no choices, but named the table so.
        if records or earlier.survey.name.startswith("estimates from "):
            chosen.source = "records"
    return following[earlier.id]


def _new_table(earlier: Run) -> Survey | None:
    chosen, records = _following(earlier), earlier.survey.records
    bound(
        st.segmented_control, "next:source", chosen.source, lambda source: setattr(chosen, "source", source),
        "The new file is", list(_SOURCES), format_func=_SOURCES.get, required=True,
    )  # fmt: skip
    uploads.file_places(chosen)
    keep_for_reload()
    if chosen.slot.options.join:
        uploads.join_places(chosen.slot)
        if len(chosen.slot.joins) < len(chosen.slot.options.join):
            return None
    if chosen.source == "records" and records.get("frame") and chosen.frame.data is None:
        st.info(f"That run had a frame, {escape(records['frame'])}. Upload it too, or a newer one.")
        return None
    with st.spinner("Reading the table…"):
        outcome = chosen.read()[0]
    if outcome is None:
        return None
    if chosen.source == "records" and not records:
        st.warning(
            "That run did not keep how its records were read. Check that these are read in the same way."
        )
    survey = None
    try:
        if isinstance(outcome, InputError):
            raise InputError(str(outcome))
        survey = succession.edited(succession.same_part(outcome, earlier), earlier)
    except InputError as error:
        problem = in_words(str(error), records=chosen.source == "records")
        st.error(escape(f"It cannot be read as the last one was. {problem}"))
    page_link("data", "See or change how it is read", icon=":material/table:", after=earlier.id)
    return survey
