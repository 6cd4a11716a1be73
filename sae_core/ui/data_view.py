"""What the Data page shows of a table: its problems, what was read, and its respondents and gaps."""

import re
from collections.abc import Callable, Sequence

import streamlit as st

from sae_core.charts.data_coverage import MOST_DOMAINS, coverage_chart
from sae_core.errors import InputError
from sae_core.survey import Survey
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import TableError
from sae_core.survey.summary import coverage, describe, headline, input_layout
from sae_core.survey.wording import counted
from sae_core.ui import selection
from sae_core.ui.context import read_only
from sae_core.ui.data_choice import choice
from sae_core.ui.display import download, show_chart
from sae_core.ui.links import go_to
from sae_core.ui.text import escape

# Here the form stands in for the flags that a message offers, and lists the columns.
_FOR_THE_COMMAND_LINE = re.compile(r' \(--(?:"[^"]*"|[^()"])*\)| Columns not in use: .*')
_LINES_IN_VIEW = 4
_PREVIEW_ROWS = 2000
_PREVIEW_COLUMNS = 400


def show_outcome(
    outcome: Survey | InputError, *, form: Callable[[], None] | None = None, about: str = ""
) -> None:
    """The verdict on a table, the form for reading it if it has one, and the table if it could be read."""
    # The same containers in either case, so that the form stays as it is while the verdict changes.
    verdict, settings = st.container(), st.container()
    if isinstance(outcome, Survey):
        choice().survey = outcome
    with verdict:
        _verdict(outcome, about)
    if form:
        if isinstance(outcome, InputError):
            st.session_state["data:form"] = True
        with settings.expander("Columns and options", key="data:form", on_change="rerun"):
            form()
    if isinstance(outcome, Survey):
        _show_survey(outcome)
    elif isinstance(outcome, TableError):
        _show_notes(outcome.notes)


def show_file(raw: RawTable, rows: int = 5) -> None:
    st.caption(f"The first of {counted(len(raw.cells), 'row')}, as they stand in the file")
    st.dataframe(raw.cells.iloc[:rows, :_PREVIEW_COLUMNS].rename_axis("row"))


def _verdict(outcome: Survey | InputError, about: str) -> None:
    if isinstance(outcome, InputError):
        _show_lines(st.error, "This table cannot be fitted yet", str(outcome).splitlines())
    else:
        with st.container(horizontal=True, vertical_alignment="center", wrap=False):
            st.success(f"**{escape(outcome.name)}**: {headline(outcome)}. {about}")
            if not read_only() and st.button("Fit this table", type="primary", icon=":material/play_circle:"):
                go_to("fit")
    if warnings := getattr(outcome, "warnings", ()):
        _show_lines(st.warning, counted(len(warnings), "warning"), warnings)


def _show_lines(box: Callable[[str], object], heading: str, lines: Sequence[str]) -> None:
    with st.container(height=190 if len(lines) > _LINES_IN_VIEW else "content", border=False):
        box(f"**{heading}**\n\n{_bullets(lines)}")


def _bullets(lines: Sequence[str]) -> str:
    return "\n".join(f"- {escape(_FOR_THE_COMMAND_LINE.sub('', line))}" for line in lines)


def _show_notes(notes: Sequence[str]) -> None:
    if notes:
        st.subheader("How it was read", anchor=False)
        st.markdown(_bullets(notes))


def _show_survey(survey: Survey) -> None:
    left, right = st.columns([1, 2], gap="medium")
    with left:
        st.subheader("What was read", anchor=False)
        st.table({name: escape(text) for name, text in describe(survey).items()}, border="horizontal")
        _show_notes(survey.notes)
    with right:
        with st.container(horizontal=True, vertical_alignment="bottom"):
            views = {"gaps": "Respondents and gaps", "rows": "The table as read"}
            view = selection.switch("View", "view", views, label_visibility="collapsed")
            industry = survey.industries[0]
            if view == "gaps" and len(survey.industries) > 1:
                industry = selection.choose(
                    "Industry", "industry", survey.industries, label_visibility="collapsed"
                )
        if view == "gaps":
            _show_coverage(survey, industry)
        else:
            _show_rows(survey)


def _show_coverage(survey: Survey, industry: str) -> None:
    grid = coverage(survey, industry)
    if not survey.has_respondents and (grid["state"] == "sampled").all():
        st.info("Every cell has a direct estimate, and the table gives no numbers of respondents to map.")
        return
    domains = grid["domain"].nunique()
    note = f"The {MOST_DOMAINS} most thinly sampled of {domains:,} domains." if domains > MOST_DOMAINS else ""
    show_chart(coverage_chart(grid, industry), grid, "respondents", note=note, simulated=survey.simulated)


def _show_rows(survey: Survey) -> None:
    table = input_layout(survey)
    shown = table.head(_PREVIEW_ROWS)
    shown = shown.astype(dict.fromkeys(shown.select_dtypes(object, exclude="str"), "str"))
    formats = {
        name: st.column_config.NumberColumn(format="%,.0f" if values.abs().median() >= 100 else "%,.4g")
        for name, values in shown.select_dtypes("number").dropna(axis=1, how="all").items()
    }
    st.dataframe(shown, column_config=formats, hide_index=True, placeholder="–")
    if len(table) > _PREVIEW_ROWS:
        st.caption(f"The first {_PREVIEW_ROWS:,} of {len(table):,} rows.")
    download(table, "table-as-read", "Download the table as read")
