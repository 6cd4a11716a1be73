"""The report and the workbook of a run."""

import dataclasses
from functools import partial

import streamlit as st

from sae_core.errors import InputError
from sae_core.measures import OPENINGS_RATE
from sae_core.release.core import Release
from sae_core.release.files.report import report_html
from sae_core.release.files.workbook import workbook_bytes
from sae_core.release.rounding import decimals_of
from sae_core.ui import downloads, selection, view
from sae_core.ui.context import current_run, run_key
from sae_core.ui.display import MEANINGS
from sae_core.ui.page import controls, escape, nothing_to_show, page_header
from sae_core.ui.review.scope import pick_scope, show_tally

_UNRELIABLE = (
    f"A cell is unreliable if its CV is above the limit under Thresholds. {MEANINGS['cv']} "
    "Its figure is either published with a mark, or withheld."
)
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"


def show_export(release: Release) -> None:
    measure = release.measure
    with controls():
        # The usual unit, and coarser ones. A share or mean may want finer ones too.
        powers = (0, 1, 2, 3) if measure.adds_up else (-1, 0, 1, 2)
        units = [round(release.unit * 10.0**power, 12) for power in powers]
        labels = {f"{unit:.12g}": f"{unit:,.{decimals_of(unit)}f}" for unit in units}
        round_to = float(selection.switch("Round to", "round-to", labels, f"{release.unit:.12g}"))
        rate = view.pick_rate(measure)
        rules = {"marked": "Marked", "suppressed": "Suppressed"}
        suppress = (
            not measure.may_be_negative
            and selection.switch("Unreliable cells", "unreliable", rules, help=_UNRELIABLE) == "suppressed"
        )
        earlier = view.pick_earlier_run("Revisions since", optional=True)
        seasonal = view.pick_adjustment(release.run, "Seasonally adjusted sheet", usually=True)

    def fresh() -> Release:
        """Made when a button is pressed, so that it has the decisions of that moment."""
        return dataclasses.replace(
            release,
            round_to=round_to,
            openings_rate=rate == OPENINGS_RATE,
            suppress_unreliable=suppress,
            earlier=earlier,
            seasonal=seasonal or None,
        )

    try:
        chosen = fresh().require_estimates()
        _ = chosen.revisions  # It can be refused, which is better said before a download is offered.
    except InputError as error:
        nothing_to_show(escape(str(error)))
    version = (
        run_key(chosen.run),
        chosen.model,
        st.query_params.to_dict(),
        chosen.decisions.to_csv(),
        chosen.notices,
    )
    offer = partial(downloads.download, cells=chosen.size, version=version)
    name = "estimates-simulated" if release.run.simulated else "estimates"
    left, right = st.columns(2)
    with left.container(border=True, height="stretch"):
        st.markdown(
            "**Report.** One page that opens offline and prints: the checks, the worst flags, the decisions, "
            "and the newest period's estimates with their changes."
        )
        offer("report", lambda: report_html(fresh()), f"{name}.html", "text/html", ":material/description:")
    with right.container(border=True, height="stretch"):
        st.markdown(
            "**Workbook.** Every period: rounded figures, estimates with their errors, changes, flags, "
            "checks, notes and method. A long run takes a while to write."
        )
        offer("workbook", lambda: workbook_bytes(fresh()), f"{name}.xlsx", _XLSX, ":material/table:")
    st.caption(
        "Both cover the model, industries and periods chosen above, and withhold the suppressed cells."
    )


page_header("Publish", "Download the estimates as a report to read, or as a workbook to release.")
run = current_run(need_estimates=False)
scope = pick_scope(run, row := controls())
with row:
    show_tally(scope)
if any(scope.tally[:2]):
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
        st.markdown(":orange-badge[Not fully reviewed] Some flags are undecided, or a check fails.")
        selection.page_link("review", "Go to Review", icon=":material/fact_check:", model=scope.model)
show_export(scope)
