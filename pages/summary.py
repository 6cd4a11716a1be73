"""A run's answer: the newest period's figures, what modelling bought, and what needs a look."""

import pandas as pd
import streamlit as st

from sae_core.areas import DOMAIN, NATION
from sae_core.charts.parts import Precision
from sae_core.charts.summary import headline_chart
from sae_core.estimates import on_scale, periods_in, where
from sae_core.labels import capital
from sae_core.posterior import changes
from sae_core.release.core import Release
from sae_core.review.gain import modelling_gain
from sae_core.review.thresholds import Thresholds
from sae_core.runs import Run
from sae_core.survey import EXAMPLES
from sae_core.survey.wording import counted
from sae_core.ui import selection
from sae_core.ui.context import current_run, fitted_cells, showing_example
from sae_core.ui.display import MEANINGS, season_label, show_chart, warn_of_unconverged
from sae_core.ui.page import escape, page_header, update_menu
from sae_core.ui.pickers import about_models, chosen_thresholds, pick_industry, pick_model
from sae_core.ui.selection import page_link
from sae_core.ui.view import pick_adjustment, release_of, shown

WELCOME = (
    "These are **simulated** job openings, made to resemble the US JOLTS survey. A state may have a few "
    "respondents in a month, or none, so the survey's own (direct) estimates are noisy and have gaps. A "
    "model steadies them by borrowing from a predictor, other states and other months. For your own table, "
    "start at **Data**."
)
LEAD = "The newest estimates, what the model added to the survey's own (direct) ones, and what needs a look."


def figure_link(label: str, value: str, detail: str, page: str, **view: str | None) -> None:
    """A headline figure, which opens the page that has more of it. All three texts are Markdown."""
    with st.container(gap=None):
        st.caption(label)
        page_link(page, f"**{value}**", **view)
        st.caption(detail)


def show_nation(run: Run, nation: pd.Series, view: dict[str, str], label: str = "") -> None:
    scale = run.survey.measure.scale
    digits = scale.decimals([nation["estimate"]], [nation["se"]])
    value, lower, upper = (scale.text(nation[name], digits) for name in ("estimate", "lower", "upper"))
    detail = f"90% interval {lower} to {upper}" if nation["se"] > 0 else "Fixed at the published total"
    if nation["suppressed"]:
        detail = "Suppressed"
    label = escape(label or nation["domain"])
    figure_link(label, value, detail, "series", area=nation["domain"], level=NATION, **view)


def show_items(run: Run, method: str, view: dict[str, str]) -> None:
    """The nation's figure of each data item."""
    with st.container(horizontal=True, border=True):
        for one in map(run.of_item, run.whole.items):
            if len(nation := where(one.estimates, level=NATION, **view)):
                show_nation(
                    one, shown(one, nation, method).iloc[0], view | {"item": one.item}, capital(one.item)
                )


def show_change(run: Run, cells: pd.DataFrame, method: str, view: dict[str, str]) -> bool:
    """The nation's change over a year, which has no season in it, or else over one period, if any."""
    lags, period = changes.spans(cells["period"]), view["period"]
    earlier = changes.earlier_periods(cells["period"], lags)
    span = next((span for span in reversed(earlier) if period in earlier[span]), None)
    if span is None:
        return False
    found = where(release_of(run, cells, method, [period]).changes(level=NATION), span=span).iloc[0]
    if found["suppressed"]:
        return False
    scale = run.survey.measure.scale
    value = scale.change_text(found["difference"], scale.decimals([found["value"]], [found["se"]]))
    detail = f"{'Significant' if found['significant'] else 'Not significant'} at the 90% level"
    where_to = {"view": "one", "over": span, "area": found["domain"], "level": NATION} | view
    figure_link(f"Change since {escape(found['base_period'])}", value, detail, "change", **where_to)
    return True


def show_extreme(run: Run, areas: pd.DataFrame, which: str, view: dict[str, str]) -> None:
    scale = run.survey.measure.rate_scale
    rates = on_scale(areas, scale).dropna(subset="estimate").sort_values("estimate")
    if rates.empty:
        return
    area = rates.iloc[-1 if which == "Highest" else 0]
    detail = f"90% interval {scale.text(area['lower'])} to {scale.text(area['upper'])}"
    label = escape(f"{which} {scale.label.lower()}: {area['domain']}")
    figure_link(label, scale.text(area["estimate"]), detail, "map", **view)


def show_gain(run: Run, areas: pd.DataFrame, thresholds: Thresholds, view: dict[str, str]) -> None:
    measure = run.survey.measure
    gain = modelling_gain(areas, measure, thresholds)
    if gain.cells["before"].isna().all() or not gain.limit > 0:
        st.caption("No area has a direct estimate with a sampling error, so there is nothing to compare.")
        return
    precision, known = Precision.of(measure), gain.cells.dropna(subset=["before", "after"])
    before, after = gain.within(gain.limit)
    standard = (
        "as precise as the median direct estimate" if measure.may_be_negative else "precise enough to publish"
    )
    text = f"**{after:,} of {len(areas):,}** estimates are {standard}, against {before:,} without the model"
    page_link("shrinkage", text, icon=":material/check_circle:", view="gain", **view)
    if len(known):
        direct, modelled = (precision.scale.text(known[name].median()) for name in ("before", "after"))
        which = f"the {len(known):,} with a sample" if len(known) < len(areas) else "all"
        text = f"Over {which}, the median {precision.label} goes from {direct} to **{modelled}**"
        page_link("shrinkage", text, icon=":material/straighten:", view="gain", **view)
    page_link("shrinkage", "See the **shrinkage** by size of area", icon=":material/compress:", **view)
    if len(imputed := where(areas, status="imputed")):
        text = f"The model fills **{counted(len(imputed), 'gap')}** where nobody was sampled"
        most = {"industry": imputed["industry"].mode().iloc[0]}
        page_link("imputed", text, icon=":material/grid_on:", **view | most)
    limit = "" if measure.may_be_negative else f" The limit for publishing is {100 * gain.limit:.3g}%."
    each = " for each area and industry" if areas["industry"].nunique() > 1 else " for each area"
    trust = "These figures rest on the model's own errors."
    st.caption(f"There is an estimate{each}. {MEANINGS[precision.column]}{limit} {trust}")


def show_concerns(run: Run, model: str, thresholds: Thresholds) -> None:
    def line(page: str, count: int, found: str, none: str, **view: str) -> None:
        text, icon = (f":orange[{found}]", "warning") if count else (none, "check")
        page_link(page, text, icon=f":material/{icon}:", model=model, **view)

    flags, failed, warned = Release(run, model, thresholds).tally
    line("review", flags, f"**{counted(flags, 'flag')}** on figures that look odd", "No flag is waiting")
    checks = f"**{counted(failed, 'failed check')}** and **{counted(warned, 'warning')}**"
    line("review", failed + warned, checks, "No check of the model fails or warns", view="checks")
    fits = where(run.fits, model=model)
    bad = int((~fits["converged"]).sum())
    line(
        "diagnostics",
        bad,
        f"**{bad:,} of {counted(len(fits), 'fit')}** did not converge",
        "Every fit converged",
    )


page_header("Summary", WELCOME if showing_example() else LEAD)
selection.arrive_home()
run = current_run()
thresholds = chosen_thresholds()
about = EXAMPLES.get(run.survey.name, "") if run.simulated and not showing_example() else ""
with st.container(horizontal=True, vertical_alignment="bottom", wrap=False):
    industry = pick_industry(run.estimates, run.total_industry)
    cells = where(run.estimates, industry=industry)
    model = pick_model(cells)
    method = pick_adjustment(run)
    st.caption(about_models([model]), width="stretch")
plain = where(cells, model=model)
cells = shown(run, plain, method)
period = periods_in(cells)[-1]
view = {"industry": industry, "model": model, "period": period}
areas, nation = where(cells, period=period, level=DOMAIN), where(cells, level=NATION)
if len(nation):
    selection.shown_area(NATION, nation["domain"].iloc[0])
update_menu()
warn_of_unconverged(where(cells, period=period))
if run.item and len(nation):
    show_items(run, method, view)

left, right = st.columns([2, 1], gap="medium")
with left.container(gap="xsmall"):
    headlines = st.container(key="summary-figures", gap="xxsmall")
    heading = [
        f"Estimates for {escape(period)}" if period else "Estimates",
        season_label(nation if len(nation) else cells),
    ]
    headlines.subheader(" · ".join(filter(None, heading)), anchor=False)
    slots = headlines.columns(3)
    figure, table = headline_chart(cells, run.survey.measure)
    show_chart(figure, table, "summary", note=about, link=True, simulated=run.simulated)
with right.container(border=True, key="summary-gain", gap="xxsmall"):
    st.subheader(f"What modelling bought{f' in {escape(period)}' if period else ''}", anchor=False)
    show_gain(run, fitted_cells(run, where(plain, period=period, level=DOMAIN)), thresholds, view)
concerns = right.container(border=True, key="summary-concerns", gap="xxsmall")
concerns.subheader("What needs a look, in the whole run", anchor=False)

# The chart is on its way to the browser while the slower figures are worked out.
has_nation = period in set(nation["period"])
if has_nation:
    with slots[0]:
        show_nation(run, where(nation, period=period).iloc[0], view)
with slots[2 if has_nation else 0]:
    show_extreme(run, areas, "Highest", view)
with slots[1]:
    if not (has_nation and len(nation) > 1 and show_change(run, nation, method, view)):
        show_extreme(run, areas, "Lowest", view)
with concerns, st.spinner("Checking the estimates"):
    show_concerns(run, model, thresholds)
