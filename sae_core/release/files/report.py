"""A release as one HTML page, with no script and nothing to fetch. Jinja escapes every value."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from sae_core.areas import NATION, area_label, depth_of
from sae_core.estimates import CELL, periods_in, where
from sae_core.measures import Measure
from sae_core.models.registry import get_model
from sae_core.posterior.changes import spans
from sae_core.release import palette
from sae_core.release.core import MASK, Release
from sae_core.release.files import method
from sae_core.release.rounding import decimals_of
from sae_core.review.cells import SERIES, place
from sae_core.review.decisions import ACTIONS
from sae_core.review.flags import KINDS
from sae_core.review.grading import GRADES

MOST_LISTED = 25
_INDUSTRIES_ACROSS = 6
_MARGIN = 5


def report_html(release: Release) -> str:
    """The review of all the periods chosen, and the publication table of the newest."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["number"] = _number
    flags, cells = release.require_estimates().flags, release.cells
    listed = flags[flags["needs_look"]]
    periods = periods_in(cells)
    revisions = release.revisions
    changes = replace(release, periods=list(cells.groupby("industry")["period"].last().unique())).changes()
    return environment.get_template("report.html").render(
        release=release,
        palette=palette,
        place=place,
        area_label=area_label,
        mask=MASK,
        kinds=KINDS,
        actions=ACTIONS,
        model=get_model(release.model).label,
        heading=method.heading(release),
        periods=" to ".join(dict.fromkeys([periods[0], periods[-1]])),
        grades=release.checks["grade"].value_counts().reindex(GRADES, fill_value=0),
        concerns=_records(pd.concat([where(release.checks, grade=grade) for grade in GRADES[:2]])),
        check_grids=_check_grids(release.checks),
        listed=len(listed),
        still_open=(listed["decision"] == "open").sum(),
        flags=[flag | {"sketch": _flag_sketch(release, flag)} for flag in _records(listed.head(MOST_LISTED))],
        tally=flags["flag"].value_counts(),
        suppressed=cells["suppressed"].sum(),
        decisions=_decisions(release.decisions),
        edits=_records(release.edits),
        edits_note=method.EDITS,
        industries=[_industry(release, name, changes) for name in cells["industry"].unique()],
        revisions=None if revisions is None else _records(revisions.head(MOST_LISTED)),
        form=f",.{decimals_of(release.unit)}f",
        units=method.units(release),
        legend=method.legend(release),
        change_note=method.change_note(release),
        method=method.method(release),
        record=method.record(release),
        warnings=release.warnings,
    )


def _industry(release: Release, industry: str, changes: pd.DataFrame) -> dict[str, Any]:
    cells = where(release.cells, industry=industry)
    period = periods_in(cells)[-1]
    table = where(cells, period=period)
    rates = release.rates[[*CELL, "estimate", "difference", "significant"]].rename(
        columns={"estimate": "rate"}
    )
    rows = _records(table.merge(rates, on=CELL))
    changes = where(changes, industry=industry, period=period)
    found = {(row["span"], row["level"], row["domain"]): row for row in _records(changes)}
    shown = [span for span in spans(cells["period"]) if span in set(changes["span"])]
    for row in rows:
        row["depth"] = depth_of(row["level"], table)
        row["changes"] = [found.get((span, row["level"], row["domain"])) for span in shown]
    nation = where(release.history, industry=industry, level=NATION)
    chart = sketch(nation[nation["step"] <= table["step"].iloc[0]], release.measure, 720, 80)
    typical = where(release.rates, industry=industry)["estimate"].median()
    digits = min(max(1 - math.floor(math.log10(100 * typical)), 2), 6) if typical > 0 else 2
    return {
        "rate_form": f",.{digits}%",
        "name": industry,
        "period": period,
        "rows": rows,
        "spans": shown,
        "sketch": chart,
    }


def _flag_sketch(release: Release, flag: dict[str, Any]) -> Any:
    series = where(release.history, **{key: flag[key] for key in SERIES})
    return sketch(series, release.measure, 190, 52, flag["period"])


def _check_grids(checks: pd.DataFrame) -> list[dict[str, Any]]:
    """Checks down and industries across, a few industries at a time so that each grid fits a page."""
    industries = list(checks["industry"].unique())
    grids = []
    for start in range(0, len(industries), _INDUSTRIES_ACROSS):
        some = industries[start : start + _INDUSTRIES_ACROSS]
        by_check = where(checks, industry=some).groupby("check", sort=False)
        grids.append({"industries": some, "rows": [(name, _records(rows)) for name, rows in by_check]})
    return grids


def _decisions(decisions: pd.DataFrame) -> list[dict[str, Any]]:
    """One entry a decision, however many cells it covers."""
    made = decisions.groupby(["time", "action", "reviewer", "note"], sort=False)
    return [_records(rows.head(1))[0] | {"others": len(rows) - 1} for _, rows in made]


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.to_dict("records")


def _number(value: float, form: str = ",.0f") -> str:
    if math.isnan(value):
        return "–"
    text = format(value, form)
    return text.lstrip("+-") if not text.strip("+-0.%") else text.replace("-", "−").replace("inf", "∞")


@dataclass(frozen=True)
class Sketch:
    """The geometry of a small chart of one series, to draw as SVG, which needs no script and prints."""

    width: int
    height: int
    line: str
    band: str
    dots: list[tuple[float, float]]
    """The direct estimates."""
    marked: float | None
    """Where a flagged period lies along the width."""
    levels: list[tuple[float, float]]
    """Round values, each with its height."""
    periods: list[tuple[str, float]]
    """The first period of some years, each with its place along the width."""


def sketch(
    series: pd.DataFrame, measure: Measure, width: int, height: int, marked: str | None = None
) -> Sketch | None:
    """One area's cells, broken at gaps, from zero unless they are means. None where there is no series."""
    top = series[["upper", "direct"]].max().max()
    bottom = series[["lower", "direct"]].min().min() if measure.may_be_negative else 0.0
    extent = top - bottom
    if len(series) < 2 or not extent > 0:
        return None
    steps = series["step"]
    series = series.set_index("step").reindex(range(steps.min(), steps.max() + 1))
    x = np.linspace(_MARGIN, width - _MARGIN, len(series)).round(1)

    def up(values: pd.Series | np.ndarray) -> np.ndarray:
        return (
            height - _MARGIN - (np.asarray(values, float) - bottom) / extent * (height - 2 * _MARGIN)
        ).round(1)

    estimate, lower, upper, direct = (up(series[name]) for name in ("estimate", "lower", "upper", "direct"))
    known = np.flatnonzero(np.isfinite(estimate))
    stretches = [at for at in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(at)]
    unit = 10 ** np.floor(np.log10(extent / 2))
    unit *= next(factor for factor in (1, 2, 5, 10) if extent / (unit * factor) < 5)
    levels = np.arange(np.ceil(bottom / unit), top / unit) * unit
    names = series["period"].fillna("").tolist()
    every = next(length for length in (1, 2, 4, 12, 24, 60, len(names)) if len(names) / length <= 7)
    return Sketch(
        width,
        height,
        line=" ".join(_path(x[at], estimate[at]) + "h0" for at in stretches),
        band=" ".join(
            _path(np.r_[x[at], x[at][::-1]], np.r_[upper[at], lower[at][::-1]]) + "Z" for at in stretches
        ),
        dots=[(across, high) for across, high in zip(x, direct, strict=True) if np.isfinite(high)],
        marked=x[names.index(marked)] if marked in names else None,
        levels=list(zip(levels, up(levels), strict=True)),
        periods=list(zip(names[::every], x[::every], strict=True)),
    )


def _path(x: np.ndarray, y: np.ndarray) -> str:
    return "M" + "L".join(f"{across},{high}" for across, high in zip(x, y, strict=True))
