"""The dashboard's figures, from Python."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from sae_core.areas import DOMAIN
from sae_core.charts import dots, maps, precision, series
from sae_core.charts.diagnostics import adequacy_chart
from sae_core.charts.edit_marks import mark_edits
from sae_core.charts.parts import listed
from sae_core.charts.theme import model_label
from sae_core.errors import InputError
from sae_core.estimates import on_scale, periods_in, where
from sae_core.labels import capital
from sae_core.posterior.industries import imputed_parts
from sae_core.release import answers
from sae_core.release.core import Release
from sae_core.release.files import tables
from sae_core.release.groups import Areas
from sae_core.release.maps import shapes_of
from sae_core.review import adequacy
from sae_core.runs.run import Run
from sae_core.survey import wording


@dataclass(frozen=True)
class Plots:
    """The dashboard's Plotly figures, as `Run.plot` gives them. Suppressed cells are left out.

    Every method takes ``model`` (by default the best), ``industry`` (by default the total, or the only one),
    ``item`` (needed if the run has several), ``periods`` and ``adjusted``, as in `change`.
    """

    run: Run

    def series(self, area: str, *, scale: str | None = None, **choices: Any) -> go.Figure:
        """One area's direct and modelled estimates. For counts, ``scale`` may be ``"rate"``."""
        release = self._release(**choices)
        scales = release.measure.scales
        chosen = scales[_one_of("scale", scale, list(scales))] if scale else release.measure.scale
        level, name = Areas(release.history).find(str(area))
        cells = on_scale(_cells(release, level=level, domain=name), chosen)
        title = _title(release, release.words.name(level, name), cells)
        if len(cells) == 1:
            return _noted(release, dots.estimators_chart(cells, release.model, chosen, title))
        figure = series.series_chart(cells, release.model, chosen, title)
        return _noted(release, figure if release.method else mark_edits(figure, cells, release.edits, chosen))

    def map(
        self, quantity: str | None = None, *, period: str | None = None, level: str = DOMAIN, **choices: Any
    ) -> go.Figure:
        """One period's areas, by default the latest's rates. Areas that have no shapes are ranked instead.

        ``quantity`` may also be ``"cv"`` (``"se"`` for a mean), ``"shrinkage"``, ``"change"`` or
        ``"yearly-change"``.
        """
        release = self._release(**choices | ({"periods": period} if period else {}))
        offered = maps.quantities(release.measure, periods_in(release.history))
        shown = offered[_one_of("quantity", quantity or next(iter(offered)), list(offered))]
        level = _one_of("level", level, list(release.history["level"].unique()))
        cells = maps.with_quantity(where(release.history, level=level), release.measure, shown)
        cells = where(cells, period=periods_in(_cells(release))[-1])
        if cells[shown.column].isna().all():
            raise InputError(f"No {level} of {self.run.name} has that figure there. {shown.caution}".strip())
        title = _title(release, shown.label, cells)
        if shapes := shapes_of(release.run, level):
            breaks = maps.class_breaks(cells[shown.column], diverging=shown.lag > 0)
            return _noted(release, maps.map_chart(cells, shown, shapes, breaks, title))
        figure = dots.ranked_chart(cells, shown.scale, title, shown.definition, column=shown.column)
        return _noted(release, figure)

    def shrinkage(self, against: str | None = None, **choices: Any) -> go.Figure:
        """How far the model moved each area, ``against`` its ``"offset"``, ``"n"`` or ``"direct_se"``."""
        release = self._fitted(**choices)
        cells = _cells(release, level=DOMAIN)
        sizes = [name for name in ("offset", "n", "direct_se") if (cells[name] > 0).any()] or ["estimate"]
        figure = precision.shrinkage_chart(
            precision.with_precisions(cells, release.measure),
            release.measure,
            _one_of("against", against or sizes[0], sizes),
            _title(release, "Shrinkage", cells),
            "",
            capital(release.words.size),
        )
        return _noted(release, figure)

    def imputed(self, **choices: Any) -> go.Figure:
        """The cells that had no sample, with their precision."""
        release = self._release(**choices)
        measure, cells = release.measure, _cells(release, level=DOMAIN)
        if release.industries == [self.run.total_industry]:
            parts = where(release.run.estimates, industry=self.run.parts)
            cells = cells.assign(status=cells["status"].mask(imputed_parts(cells, parts) > 0, "imputed"))
        if (imputed := where(cells, status="imputed")).empty:
            raise InputError(f"Every area of {self.run.name} was sampled there, so nothing was imputed.")
        title, scale = _title(release, "Imputed cells", cells), measure.rate_scale
        if cells["period"].nunique() == 1:
            return _noted(
                release, dots.ranked_chart(on_scale(imputed, scale), scale, title, scale.definition)
            )
        areas = list(precision.imputed_by_domain(cells, measure)["domain"].head(precision.MOST_IMPUTED_ROWS))
        return _noted(
            release, precision.imputed_heat_map(cells, measure, areas, title, "Shaded by precision")
        )

    def residuals(self, **choices: Any) -> go.Figure:
        """Direct against modelled, a normal plot, and residuals by size, predictor and period."""
        release = self._fitted(**choices)
        cells = _cells(release)
        if not (panels := adequacy.panels(cells, release.run.survey, release.words)):
            raise InputError(f"{self.run.name} has too few residuals there to draw.")
        return _noted(release, adequacy_chart(panels, release.model, _title(release, "Residuals", cells)))

    def _release(
        self,
        model: str | None = None,
        industry: str | None = None,
        item: str | None = None,
        periods: str | None = None,
        adjusted: str | bool = False,
    ) -> Release:
        run = self.run
        industry = industry or run.total_industry or _one_of("industry", None, run.industries)
        item = item or (_one_of("item", None, run.items) if run.items else None)
        (release,) = answers.releases(run, model, industry or None, periods, adjusted, item)
        return release.require_estimates()

    def _fitted(self, **choices: Any) -> Release:
        """A total over industries is no fit, so its parts stand for it."""
        release = self._release(**choices)
        run = release.run
        if run.item and run.item not in run.layout.fitted:
            raise InputError(f"{run.item} is made from other items, and is no fit. Name one of those.")
        return (
            replace(release, industries=run.parts) if release.industries == [run.total_industry] else release
        )


def _one_of(keyword: str, given: str | None, known: list[str]) -> str:
    if given in known or (given is None and len(known) == 1):
        return given or known[0]
    raise InputError(f"{keyword} is {given!r}, but must be {wording.listed(map(repr, known), last='or')}.")


def _cells(release: Release, **wanted: str) -> pd.DataFrame:
    return where(release.history, period=release.periods, **wanted)


def _title(release: Release, subject: str, cells: pd.DataFrame) -> str:
    periods, industries = periods_in(cells), release.industries or [""]
    industry = industries[0] if len(industries) == 1 else ""
    span = " to ".join(dict.fromkeys(periods[:1] + periods[-1:]))
    return listed(capital(release.words.indicator), subject, industry, span, model_label(release.model))


def _noted(release: Release, figure: go.Figure) -> go.Figure:
    """In the figure itself, so that a saved picture says so too."""
    simulated = "Simulated data" if release.run.simulated else ""
    unconverged = "" if _cells(release)["converged"].all() else "Not converged"
    subtitle = figure.layout.title.subtitle
    subtitle.text = listed(simulated, subtitle.text or "", tables.seasons(release), unconverged)
    return figure
