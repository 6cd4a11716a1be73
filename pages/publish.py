"""The release for readers, with its preview, and the record of the review."""

import io
import zipfile
from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from sae_core import publishing
from sae_core.errors import InputError, SaeError
from sae_core.labels import KEYS, capital
from sae_core.measures import OPENINGS_RATE
from sae_core.release import answers
from sae_core.release.core import Release
from sae_core.release.files.report import report_html
from sae_core.release.files.tables import titled
from sae_core.release.files.workbook import workbook_bytes
from sae_core.release.rounding import decimals_of
from sae_core.review.thresholds import LABELS
from sae_core.ui import downloads, selection, view
from sae_core.ui.context import current_run, read_only, run_key
from sae_core.ui.display import MEANINGS
from sae_core.ui.page import controls, escape, nothing_to_show, page_header
from sae_core.ui.review.scope import pick_scope, show_tally

_UNRELIABLE = (
    f"A cell is unreliable if its CV is above the limit under Thresholds. {MEANINGS['cv']} "
    "Its figure is either published with a mark, or withheld."
)
_XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_MOST_PREVIEWED_UNASKED = 4_000
_ASKED = {"top": "All areas together", "area": "One area", "size": "Its size", "industry": "One industry"}


def pick_words(release: Release) -> dict[str, str]:
    with st.popover("Words", icon=":material/edit:", help="The title, and what readers see things called."):
        columns = st.columns(2)
        typed = {
            key: columns[number % 2].text_input(
                _ASKED.get(key, capital(key)),
                key=f"words:{release.run.id}:{key}",
                placeholder=getattr(release.words, key),
            )
            for number, key in enumerate(KEYS)
        }
    return {key: text for key, text in typed.items() if text.strip()}


def pick_choices(release: Release) -> dict[str, Any]:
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
        return {
            "round_to": round_to,
            "openings_rate": rate == OPENINGS_RATE and not release.run.settings.openings_items,
            "suppress_unreliable": suppress,
            "earlier": view.pick_earlier_run("Revisions since", optional=True),
            "seasonal": view.pick_adjustment(release.run, "Also seasonally adjusted", usually=True) or None,
            "labels": pick_words(release),
        }


def published(releases: list[Release], publisher: str) -> bytes:
    files, archive = publishing.release_files(releases), io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as folder:
        for name, content in files.items():
            folder.writestr(name, content)
    publishing.record(releases, files, publisher)
    return archive.getvalue()


def offer_release(releases: list[Release], version: str, ending: str) -> None:
    release = releases[0]
    st.markdown(
        "**For readers:** a page with the findings and a map, its tables and data, and a methods annex."
    )
    confirmed = True
    if concerns := publishing.concerns(releases):
        with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
            st.markdown(f":orange-badge[Not fully reviewed] {escape(' '.join(concerns))}")
            selection.page_link("review", "Go to Review", icon=":material/fact_check:", model=release.model)
    if read_only():
        st.caption("This server is read-only, so nothing can be published from it.")
        return
    with controls():
        name = st.text_input("Your name", st.session_state.get("review:name", ""), width=160)
        if concerns:
            confirmed = st.checkbox("Publish all the same", key=f"publish:{concerns}")
        downloads.prepared(
            "release", lambda: published(releases, name), f"release{ending}.zip", "application/zip",
            ":material/publish:", version=version, button="Publish", disabled=not confirmed,
        )  # fmt: skip
    for last in release.run.ledger.published[-1:]:
        when, who = last["time"][:16].replace("T", " "), f" by {last['reviewer']}" if last["reviewer"] else ""
        st.caption(escape(f"Last published on {when} UTC{who}, from {last['run']}."))


def offer_record(releases: list[Release], version: str, ending: str) -> None:
    def fresh() -> list[Release]:
        """Made when a button is pressed, so that they have the decisions of that moment."""
        return [replace(one) for one in releases]

    st.markdown("**For your files:** the record of the review, with its flags, notes and reviewers.")
    offer = partial(downloads.download, cells=sum(one.size for one in releases), version=version)
    name = f"estimates{ending}"
    with controls():
        offer("report", lambda: report_html(*fresh()), f"{name}.html", "text/html", ":material/description:")
        offer("workbook", lambda: workbook_bytes(*fresh()), f"{name}.xlsx", _XLSX, ":material/table:")


@st.cache_data(max_entries=4, show_spinner="Drawing the preview")
def preview(_releases: list[Release], version: str) -> str:
    return publishing.preview(_releases)


page_header("Publish", "Make the release for readers, and keep the record of its review.")
run = current_run(need_estimates=False)
scope = pick_scope(run, row := controls())
with row:
    items = run.whole.items if run.item and st.toggle("Every data item", True) else run.item
    show_tally(scope)
try:
    choices = pick_choices(replace(scope, run=run.of_item(items[0])) if isinstance(items, list) else scope)
    period = scope.periods[0] if scope.periods else None
    given = {
        "items": items or None,
        "thresholds": {name: scope.thresholds.text(name) for name in LABELS},
        **choices,
    }
    chosen = titled(answers.releases(run.whole, scope.model, scope.industries, period, **given))
    _ = chosen[0].revisions  # It can be refused, which is better said before a download is offered.
except InputError as error:
    nothing_to_show(escape(str(error)))
asked = [run_key(run), scope.model, items, sorted(st.query_params.to_dict().items()), choices["labels"]]
version = str([asked, run.whole.ledger.decisions.to_csv(), [one.notices for one in chosen]])
for column, offer in zip(st.columns([4, 3]), (offer_release, offer_record), strict=True):
    with column.container(border=True, height="stretch"):
        offer(chosen, version, "-simulated" if run.simulated else "")
if not st.toggle(
    "Preview", sum(one.size for one in chosen) <= _MOST_PREVIEWED_UNASKED, key=f"preview:{run.id}"
):
    st.stop()
try:
    with st.container(border=True):
        st.iframe(preview(chosen, version), height=640)
except (SaeError, OSError) as error:
    st.warning(escape(f"The preview could not be made. {error}"))
