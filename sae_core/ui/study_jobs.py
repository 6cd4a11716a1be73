"""Starting a study of one's own, and following it."""

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from sae_core.jobs.folder import JobFolder
from sae_core.jobs.job import Job
from sae_core.jobs.progress import Progress
from sae_core.measures import SHARE
from sae_core.sampling.settings import SamplerSettings
from sae_core.study.designs import DESIGNS
from sae_core.study.designs.design import Design, FileDesign
from sae_core.study.names import DIALS, GROUPS, SWITCHES
from sae_core.study.replicate import QUICK_SAMPLER, StudySettings, auto_model, method_label, suitable_models
from sae_core.study.running import Study, task_noun
from sae_core.study.scoring import summarise
from sae_core.study.summary import Summary, read_summary
from sae_core.ui import context, selection
from sae_core.ui.page import attempt, controls, escape

MOST_REPLICATES = 2_000


def design_label(name: str) -> str:
    design = DESIGNS[name]
    kind = (
        f"Real, {GROUPS[design.group].lower()}" if design.group else "Real" if design.is_real else "Simulated"
    )
    return f"{kind}: {design.label}"


def study_form() -> None:
    designs = [name for name, design in DESIGNS.items() if not isinstance(design, FileDesign)]
    name = st.selectbox("Design", designs, designs.index("paper"), format_func=design_label, width=380)
    design = DESIGNS[name]
    st.caption(design.summary)
    design = design.adjusted(**_switches(design))
    with st.form("study", border=False):
        with controls():
            dials = {
                name: st.number_input(
                    name.replace("_", " ").capitalize(), dial.least, dial.most, design.dials[name], 0.25,
                    help=f"{dial.meaning.capitalize()}. The stored study's is 1.", width=170,
                )
                for name, dial in DIALS.items()
                if name in design.dials
            }  # fmt: skip
            replicates = st.number_input(
                "Replicates", 1, MOST_REPLICATES, 2 if design.is_panel else 20, width=170
            )
            seed = st.number_input("Seed", 0, None, 1, width=170)
        options = suitable_models(design)
        default = [model for model in options if not design.is_panel or model == auto_model(design)]
        models = st.pills(
            "Models", options, default=default, selection_mode="multi", format_func=method_label
        )
        quick = st.checkbox(
            "Quick fits",
            True,
            help="Each fit has two short chains and no second attempt, which is enough for scoring.",
        )
        st.caption(
            "A study runs on its own, and can be stopped and resumed. "
            "For a population of your own, use `sae study --population`."
        )
        started = st.form_submit_button("Start the study", type="primary")
    if started and not models:
        st.error("Choose at least one model.")
    elif started:
        sampler = QUICK_SAMPLER if quick else SamplerSettings()
        settings = StudySettings(
            design.adjusted(**dials), seed, sampler, replicates=replicates, models=tuple(models), quick=quick
        )
        study = Study.start(context.workspace().path, settings, context.scheduler())
        selection.update(study=study.id, show=None)
        st.rerun()


def _switches(design: Design) -> dict[str, bool]:
    with controls():
        return {
            name: st.checkbox(meaning.capitalize())
            for name, meaning in SWITCHES.items()
            if name != "as_count" or design.measure.kind == SHARE
        }


def follow(study: Study, row: DeltaGenerator) -> Summary | None:
    """Show how the study stands, with what can be done about it, and return its scores so far."""
    running = study.job.running
    finished = not running and study.finished
    if running:
        job_progress(study.job, task_noun(study.design))
    elif not finished:
        reason = f" {escape(study.job.error)}".rstrip()
        st.warning(f"This study has not finished. Any scores are of the replicates it has so far.{reason}")
    with row:
        job_buttons(study, "study", running=running, finished=finished)
    if running:
        return None
    return read_summary(study.path) if finished else _so_far(study, str(study.path), study.results)


def job_buttons(work: JobFolder, noun: str, *, running: bool, finished: bool) -> None:
    if context.read_only():
        return
    if running:
        st.button("Stop", on_click=attempt, args=(work.job.cancel,))
    elif not finished:
        st.button("Resume", on_click=attempt, args=(lambda: work.resume(scheduler=context.scheduler()),))
    with st.popover("Delete", key=f"deleting:{work.id}"):
        st.markdown(f"Delete this {noun} and all its results? This cannot be undone.")
        st.button("Delete for good", on_click=attempt, args=(work.delete,))


@st.fragment(run_every=2)
def job_progress(job: Job, noun: str) -> None:
    if not job.running:
        st.rerun()
    progress = job.progress or Progress()
    told = progress.describe(noun) if progress.total else "starting"
    st.progress(min(max(progress.share, 0.0), 1.0), f"{progress.share:.0%} · {told}")


@st.cache_resource(max_entries=4, show_spinner="Scoring the replicates so far")
def _so_far(_study: Study, path: str, results: int) -> Summary | None:
    return summarise(_study.path)
