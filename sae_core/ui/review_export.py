"""The choices of an export, and its two downloads."""

import dataclasses

import streamlit as st

from sae_core.export.release import Release
from sae_core.export.report import report_html
from sae_core.export.workbook import workbook_bytes
from sae_core.ui import selection
from sae_core.ui.page import controls
from sae_core.ui.review_controls import pick_earlier_run, pick_rate

_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def show_export(release: Release) -> None:
    with controls():
        units = {"1": "1", "10": "10", "100": "100", "1000": "1,000"}
        round_to = int(selection.switch("Round to", "round-to", units))
        rate = pick_rate()
        rules = {"marked": "Marked", "suppressed": "Suppressed"}
        suppress = selection.switch("Unreliable cells", "unreliable", rules) == "suppressed"
        earlier = pick_earlier_run("Revisions since", optional=True)

    def fresh() -> Release:
        """Made when a button is pressed, so that it has the decisions of that moment."""
        return dataclasses.replace(
            release, round_to=round_to, rate=rate, suppress_unreliable=suppress, earlier=earlier
        )

    name = "estimates-simulated" if release.run.simulated else "estimates"
    left, right = st.columns(2)
    with left.container(border=True, height="stretch"):
        st.markdown(
            "**Report.** One page that opens offline and prints: the checks, the worst flags, the decisions, "
            "and the newest period's estimates with their changes."
        )
        st.download_button(
            "Download the report", lambda: report_html(fresh()), f"{name}.html", "text/html",
            on_click="ignore", icon=":material/description:",
        )  # fmt: skip
    with right.container(border=True, height="stretch"):
        st.markdown(
            "**Workbook.** Every period: rounded figures that add up, estimates, rates, changes, flags, "
            "checks, notes and method. A long run takes a while to write."
        )
        st.download_button(
            "Download the workbook", lambda: workbook_bytes(fresh()), f"{name}.xlsx", _XLSX,
            on_click="ignore", icon=":material/table:",
        )  # fmt: skip
    st.caption("Both cover the model, industries and periods chosen above, and mask the suppressed cells.")
