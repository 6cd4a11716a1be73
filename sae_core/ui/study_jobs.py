"""Starting a study of one's own, and following it."""

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from sae_core.runs import background
from sae_core.runs.progress import Progress, read_progress
from sae_core.study.designs import DESIGNS
from sae_core.study.designs.supplied import PopulationDesign
from sae_core.study.names import DIALS
from sae_core.study.running import task_noun
from sae_core.study.settings import StudySettings, method_label, suitable_models
from sae_core.study.summarise import summarise
from sae_core.study.summary import Summary, read_summary
from sae_core.study.workspace import Study, start_study
from sae_core.ui import context, selection
from sae_core.ui.page import attempt, controls
from sae_core.ui.text import escape

MOST_REPLICATES = 2_000


def study_form() -> None:
    designs = [name for name, design in DESIGNS.items() if not isinstance(design, PopulationDesign)]
    name = st.selectbox("Design", designs, format_func=lambda name: DESIGNS[name].label, width=320)
    design = DESIGNS[name]
    st.caption(design.summary)
    with st.form("study", border=False):
        with controls():
            dials = {
                name: st.number_input(
                    name.replace("_", " ").capitalize(), dial.least, dial.most, design.dials[name], 0.25,
                    help=f"{dial.meaning.capitalize()}. The paper's is 1.", width=170,
                )
                for name, dial in DIALS.items()
            }  # fmt: skip
            replicates = st.number_input(
                "Replicates", 1, MOST_REPLICATES, 20 if len(design.periods) == 1 else 2, width=170
            )
            seed = st.number_input("Seed", 0, None, 1, width=170)
        options = suitable_models(design)
        models = st.pills(
            "Models", options, default=options, selection_mode="multi", format_func=method_label
        )
        st.caption(
            "A study runs on its own, and can be stopped and resumed. "
            "A monthly replicate is 24 months of fits. For your own population, use `sae study --population`."
        )
        started = st.form_submit_button("Start the study", type="primary")
    if started and not models:
        st.error("Choose at least one model.")
    elif started:
        settings = StudySettings(design.adjusted(**dials), seed, replicates=replicates, models=tuple(models))
        study = start_study(context.workspace().path, settings, context.scheduler())
        selection.update(study=study.path.name, show=None)
        st.rerun()


def follow(study: Study, row: DeltaGenerator) -> Summary | None:
    """Show how the study stands, with what can be done about it, and return its scores so far."""
    running = study.running
    finished = not running and study.finished
    if running:
        _progress(study)
    elif not finished:
        last_words = background.log_text(study.path).strip().rpartition("\n")[2]
        reason = "" if "%" in last_words[:5] else f" {escape(last_words)}"  # not a line of progress
        st.warning(f"This study has not finished. Any scores are of the replicates it has so far.{reason}")
    if not context.read_only():
        with row:
            if running:
                st.button("Stop", on_click=attempt, args=(study.cancel,))
            elif not finished:
                st.button("Resume", on_click=attempt, args=(lambda: study.resume(context.scheduler()),))
            with st.popover("Delete", key=f"deleting:{study.path.name}"):
                st.markdown("Delete this study and all its results? This cannot be undone.")
                st.button("Delete for good", on_click=attempt, args=(study.delete,))
    if running:
        return None
    return read_summary(study.path) if finished else _so_far(study, str(study.path), study.results)


@st.fragment(run_every=2)
def _progress(study: Study) -> None:
    if not study.running:
        st.rerun()
    progress = read_progress(study.path) or Progress()
    told = progress.describe(task_noun(DESIGNS[study.record["design"]])) if progress.total else "starting"
    st.progress(min(max(progress.share, 0.0), 1.0), f"{progress.share:.0%} · {told}")


@st.cache_resource(max_entries=4, show_spinner="Scoring the replicates so far")
def _so_far(_study: Study, path: str, results: int) -> Summary | None:
    return summarise(_study.path)
