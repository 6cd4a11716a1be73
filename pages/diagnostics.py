"""Whether each fit converged and suits its data, with its parameters and chains a click away."""

import pandas as pd
import streamlit as st

from sae_core.charts.diagnostics import (
    adequacy_chart,
    chains_chart,
    explain,
    in_fit,
    traceable,
    with_verdicts,
)
from sae_core.charts.parts import listed
from sae_core.charts.theme import model_label
from sae_core.estimates import CELL, where
from sae_core.models.registry import get_model
from sae_core.review import adequacy, of_run
from sae_core.review.convergence import is_solved
from sae_core.runs import Run
from sae_core.ui import selection
from sae_core.ui.context import current_run, showing_example
from sae_core.ui.display import number, show_chart, show_table
from sae_core.ui.page import controls, escape, nothing_to_show, page_header
from sae_core.ui.pickers import pick_industry, pick_model, pick_period
from sae_core.ui.selection import go_to

VIEWS = {"fits": "All fits", "residuals": "Residuals", "parameters": "Parameters", "chains": "Chains"}


def open_chains(fit: dict[str, str]) -> None:
    period = fit["period"].rpartition(":")[2]
    go_to("diagnostics", view="chains", industry=fit["industry"], model=fit["model"], period=period)


def show_fits(run: Run, fits: pd.DataFrame) -> None:
    columns = {"verdict": "Verdict", "label": "Model", "industry": "Industry", "period": "Period"}
    columns = {name: heading for name, heading in columns.items() if (fits[name] != "").any()}
    if (solved := is_solved(fits)).any():
        meaning = "For a fit with no sampler: how far its worst cell is from exact, in standard errors."
        columns["approximation_error"] = number("Approximation", 2, help=meaning)
        fits = fits.assign(max_rhat=fits["max_rhat"].mask(solved))
    columns |= {
        "max_rhat": number("R-hat", 3, help="Agreement between chains, at its worst: 1 is perfect."),
        "min_ess": number("Effective draws", help="The smallest bulk effective sample size of an estimate."),
        "divergences": number(
            "Divergences", help="Draws at which the sampler lost accuracy. A few do no harm."
        ),
        "attempts": number("Attempts"),
        "seconds": number("Seconds", 1),
    }
    show_table(
        fits.drop(columns="warnings"), "fits", columns,
        note="Worst first. Click a fit for its chains.", simulated=run.simulated,
        link=True, follow=open_chains,
    )  # fmt: skip
    if warnings := run.warnings:
        with st.expander(f"Warnings about this run ({len(warnings):,})"):
            st.markdown("\n".join(f"- {escape(warning)}" for warning in warnings))


def show_chains(run: Run, fit: pd.Series) -> None:
    traces = traceable(
        run.draws(fit["model"], fit["industry"], fit["period"].partition(":")[0]), in_fit(run.cells, fit)
    )
    name = selection.choose(
        "Quantity (the estimates that mixed worst come first)", "trace", list(traces), width=420
    )
    table = pd.DataFrame(traces[name].T).rename(columns=lambda chain: f"chain_{chain + 1}")
    note = "The example ships with a thinned set of its draws." if showing_example() else ""
    figure = chains_chart(traces[name], listed(name, fit["label"]))
    show_chart(figure, table, "chains", note=note, simulated=run.simulated)


def show_residuals(run: Run, fit: pd.Series) -> None:
    """Of all the model's periods, so that a pattern over time can be seen."""
    cells = where(of_run.cells_of(run, fit["model"]), industry=fit["industry"])
    if not (panels := adequacy.panels(cells, run.survey, run.labels)):
        nothing_to_show("Too few cells have a direct estimate to compare with.")
    if pd.notna(share := adequacy.explained(cells, run.survey)):
        areas = escape(run.labels.areas)
        st.markdown(f"The predictors explain about **{share:.0%}** of the variance between {areas}.")
    figure = adequacy_chart(panels, fit["model"], listed("Fit to the data", fit["label"], fit["industry"]))
    note = " ".join(dict.fromkeys(panel.note for panel in panels))
    table = cells.filter([*CELL, "direct", "estimate", "se"]).assign(residual=panels[0].points["residual"])
    show_chart(figure, table, "residuals", note=note, link=True, simulated=run.simulated, edits=False)


def show_parameters(run: Run, fit: pd.Series) -> None:
    table = where(run.parameters, model=fit["model"], industry=fit["industry"], fit_period=fit["period"])
    cells = where(of_run.cells_of(run, fit["model"]), industry=fit["industry"])
    cells = cells if ":" in fit["period"] else where(cells, period=fit["period"])
    table = adequacy.interpreted(table, cells, run.survey, run.labels)
    # What every period has of its own comes last, lest it bury the rest.
    table = table.sort_values("period", key=lambda period: period != fit["period"], kind="stable")
    columns = {"parameter": "Parameter", "label": "Of"}
    if ":" in fit["period"]:
        columns["period"] = "Period"
    columns |= {"mean": number("Mean", 3), "lower": number("90% from", 3), "upper": number("90% to", 3)}
    columns |= {"meaning": "Meaning", "link": "Link", "unit": "Per unit of", "sd": number("SD", 3)}
    if get_model(fit["model"]).uses_sampler:
        columns |= {"rhat": number("R-hat", 3), "ess_bulk": number("Effective draws")}
    show_table(table.reset_index(drop=True), "parameters", columns, simulated=run.simulated)


page_header(
    "Diagnostics",
    "Whether each fit converged, whether the model suits the data, and what its parameters say.",
)
run = current_run(need_estimates=False, fitted=True)
fits = with_verdicts(run.fits).assign(label=lambda table: table["model"].map(model_label))
tally = fits["verdict"].value_counts(sort=False)
summary = "; ".join(f"{verdict.lower()}: {count:,}" for verdict, count in tally.items())
if not fits["converged"].all():
    st.warning(f"**Not every fit converged.** Of {len(fits):,}, {summary}.", icon=":material/warning:")

with controls():
    own = where(fits, industry=pick_industry(run.fits))
    own = where(own, model=pick_model(own))
    fit = where(own, period=pick_period(own)).iloc[0] if len(own) > 1 else own.iloc[0]
    view = selection.switch("Show", "view", VIEWS)
    if fits["converged"].all():
        st.space("stretch")
        st.metric("Fits that converged", f"{len(fits):,} of {len(fits):,}", width="content")

place = listed(fit["label"], fit["industry"], fit["period"].replace(":", " to "))
box = st.success if fit["verdict"] == "Converged" else st.error if fit["state"] == "failed" else st.warning
notes = fit["warnings"] if isinstance(fit["warnings"], list) else []
box(f"**{escape(place)}: {fit['verdict'].lower()}.** {escape(' '.join([explain(fit), *notes]))}")

if view == "fits":
    show_fits(run, fits)
elif fit["state"] != "done":
    nothing_to_show("This fit has no draws.")
elif view == "residuals":
    show_residuals(run, fit)
elif view == "chains":
    show_chains(run, fit)
else:
    show_parameters(run, fit)
