"""Choose or upload a table, answer any questions about it, and see what was read."""

from collections.abc import Callable, Sequence
from functools import partial

import streamlit as st

from sae_core.charts.data_coverage import MOST_DOMAINS, coverage_chart
from sae_core.charts.parts import listed
from sae_core.errors import InputError
from sae_core.survey import EXAMPLES, Survey
from sae_core.survey.files.raw import RawTable
from sae_core.survey.files.sources import example_table
from sae_core.survey.files.writing import csv_bytes
from sae_core.survey.findings import Question
from sae_core.survey.summary import coverage, describe, headline, input_layout
from sae_core.survey.wording import counted
from sae_core.ui import selection
from sae_core.ui.context import read_only, run_names
from sae_core.ui.data import form, uploads
from sae_core.ui.data.choice import Choice, Slot, bound, keep_for_reload, viewer
from sae_core.ui.data.labels import in_words
from sae_core.ui.data.records import records_form
from sae_core.ui.display import download, show_chart
from sae_core.ui.page import controls, escape, nothing_to_show, page_header

SOURCES = {"example": "An example", "upload": "Upload a table", "records": "Respondent records"}
LAYOUT = """
A table needs one row for each area, and for each period and industry if it has several. The columns may have
any names, and an agency's download can be used as it is: you can match up its columns after uploading.

| Column | Needed | Meaning |
| --- | --- | --- |
| `domain` | yes | The area's name or code |
| `estimate` | yes | The direct count, percentage, rate or mean; blank where nobody was sampled |
| `variance`, `se`, `moe`, `cv`, or `lower` and `upper` | one | Its sampling error |
| `offset` | for a count, and for totals | The area's known size, such as employment or population |
| `n` | no | The number of respondents |
| `synthetic_rate` | no | A predictor; any column can be one |
| `region`, `level` | no | The area's region; `region` or `nation` on the row of a total |
| Any levels, such as `state`, `division` | no | Larger areas that nest, in place of the region |
| `period`, `industry` | no | A month, quarter, year or wave; any label, each fitted apart |
"""
RECORDS = """
Direct estimates and their design-based variances are computed for you, for each area, region and the nation.

- **Respondents** has a row for each person, household or business: its area, its weight and the outcome,
  which may be a number or yes or no. It may also have strata, clusters, a finite population correction or
  replicate weights.
- A **frame** is optional. It has a row for each area, sampled or not, with its known size and any region and
  predictors. Counts are more precise with one.
"""
LINES_IN_VIEW = 4
PREVIEW_ROWS = 2000


def pick_source(chosen: Choice) -> None:
    with controls():
        chosen.source = (
            "example" if read_only() else selection.switch("Source", "source", SOURCES, chosen.source)
        )
        if chosen.source == "example":
            store = partial(setattr, chosen, "example")
            bound(st.selectbox, "example", chosen.example, store, "Example", list(EXAMPLES), width=180)
        st.space("stretch")
        st.download_button(
            "Download the template", lambda: csv_bytes(example_table("one-month").drop(columns="truth")),
            "template.csv", "text/csv", on_click="ignore", type="tertiary", icon=":material/download:",
            help="One simulated month. Put in your own rows, and delete the column named simulated.",
        )  # fmt: skip


def bullets(lines: Sequence[str]) -> str:
    return "\n".join(f"- {escape(in_words(line, records=chosen.source == 'records'))}" for line in lines)


def show_carried_over(slot: Slot) -> None:
    """What became of the choices that were made for the file that this one replaced."""
    if slot.dropped:
        dropped = "; ".join(slot.dropped)
        st.warning(escape(f"These choices do not apply to {slot.name}, and were dropped. {dropped}."))
    if slot.kept:
        st.caption(escape(f"Kept from the file that {slot.name} replaced. {'; '.join(slot.kept)}."))


def show_lines(box: Callable[[str], object], heading: str, lines: Sequence[str]) -> None:
    is_long = len(lines) > LINES_IN_VIEW or sum(map(len, lines)) > 1000
    with st.container(height=190 if is_long else "content", border=False):
        box(f"**{heading}**\n\n{bullets(lines)}")


def show_questions(slot: Slot, asked: Sequence[tuple[Question, str]]) -> None:
    with st.container(border=True):
        st.markdown("**Please check.** The table leaves this open. Any likely answer has been chosen.")
        with controls():
            for question, answer in asked:
                store = partial(slot.answers.__setitem__, question.text)
                labels = {one: listed(one, question.shown.get(one, "")) for one in question.answers}
                bound(
                    st.selectbox, f"question:{question.text}", answer, store, escape(question.text),
                    list(labels), format_func=labels.get, width=440 if question.shown else 330,
                    help=escape(in_words(question.cause)) or None,
                )  # fmt: skip


def show_notes(notes: Sequence[str]) -> None:
    if notes:
        st.subheader("How it was read", anchor=False)
        st.markdown(bullets(notes))


def show_coverage(survey: Survey, industry: str, item: str) -> None:
    grid = coverage(survey, industry, item)
    if not survey.has_respondents and (grid["state"] == "sampled").all():
        st.info("Every cell has a direct estimate, and the table gives no numbers of respondents to map.")
        return
    domains = grid["domain"].nunique()
    note = f"The {MOST_DOMAINS} most thinly sampled of {domains:,} domains." if domains > MOST_DOMAINS else ""
    show_chart(
        coverage_chart(grid, listed(item, industry)),
        grid,
        "respondents",
        note=note,
        simulated=survey.simulated,
    )


def show_rows(survey: Survey) -> None:
    table = input_layout(survey)
    shown = table.head(PREVIEW_ROWS)
    shown = shown.astype(dict.fromkeys(shown.select_dtypes(object, exclude="str"), "str"))
    formats = {
        name: st.column_config.NumberColumn(format="%,.0f" if values.abs().median() >= 100 else "%,.4g")
        for name, values in shown.select_dtypes("number").dropna(axis=1, how="all").items()
    }
    st.dataframe(shown, column_config=formats, hide_index=True, placeholder="–")
    if len(table) > PREVIEW_ROWS:
        st.caption(f"The first {PREVIEW_ROWS:,} of {len(table):,} rows.")
    download(table, "table-as-read", "Download the table as read")


page_header("Data", "Choose the direct estimates to fit, and check that they were read as you meant.")
after = st.query_params.get("after", "")
chosen = viewer().following.get(after) or viewer().own
if chosen.follows:
    st.info(f"This file is to follow **{escape(run_names().get(after, after))}**.")
else:
    pick_source(chosen)
if not read_only():
    keep_for_reload()
uploads.file_places(chosen)
with st.spinner("Reading the table…"):
    outcome, asked = chosen.read()
if outcome is None:
    st.markdown(RECORDS if chosen.source == "records" else LAYOUT)
    nothing_to_show()

# One container, so that the form below stays as it is while the verdict changes.
with st.container():
    if isinstance(outcome, InputError):
        problems = str(outcome)
        for question in (one for one, _ in asked if one.cause):  # Its answers are offered below.
            problems = problems.replace(question.problem, f"{question.cause} {question.otherwise}")
        show_lines(st.error, "This table cannot be fitted yet", problems.splitlines())
        st.session_state["data:form"] = True
    else:
        about = EXAMPLES[chosen.example] if chosen.source == "example" else ""
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.success(f"**{escape(outcome.name)}**: {headline(outcome)}. {about}")
            if chosen.source == "records" and isinstance(direct := chosen.table(), RawTable):
                download(direct.cells, "direct-estimates", "Download the direct estimates")
            if not read_only() and st.button("Fit this table", type="primary", icon=":material/play_circle:"):
                selection.go_to("fit", after=after if chosen.follows else None)
    for slot in {"upload": [chosen.upload], "records": [chosen.units, chosen.frame]}.get(chosen.source, []):
        show_carried_over(slot)
    if asked:
        show_questions(chosen.slot, asked)
    if warnings := getattr(outcome, "warnings", ()):
        show_lines(st.warning, counted(len(warnings), "warning"), warnings)

if chosen.source != "example":
    with st.expander("Columns and options", key="data:form", on_change="rerun"):
        if chosen.source == "records":
            records_form(chosen)
        elif isinstance(file := chosen.table(), RawTable):
            form.survey_form(chosen.upload, file)
        else:
            form.grid(*form.file_pickers(chosen.upload))

if isinstance(outcome, InputError):
    show_notes(getattr(outcome, "notes", ()))
    nothing_to_show()

left, right = st.columns([1, 2], gap="medium")
with left:
    st.subheader("What was read", anchor=False)
    st.table({name: escape(text) for name, text in describe(outcome).items()}, border="horizontal")
    show_notes(outcome.notes)
with right:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        views = {"gaps": "Respondents and gaps", "rows": "The table as read"}
        first = "gaps" if outcome.has_respondents else "rows"
        view = selection.switch("View", "view", views, first, label_visibility="collapsed")
        item, industry = (
            selection.choose(name.capitalize(), name, offered, label_visibility="collapsed")
            if view == "gaps" and len(offered) > 1
            else offered[0]
            for name, offered in (("item", outcome.items or [""]), ("industry", outcome.industries))
        )
    if view == "gaps":
        show_coverage(outcome, industry, item)
    else:
        show_rows(outcome)
