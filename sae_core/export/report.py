"""A release as one HTML page, with no script and nothing to fetch. Jinja escapes every value."""

import math
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from sae_core.charts import theme
from sae_core.explore.cells import CELL, where
from sae_core.export import method
from sae_core.export.release import MASK, Release
from sae_core.export.sketch import sketch
from sae_core.review.cells import SERIES, place
from sae_core.review.change import spans
from sae_core.review.decisions import ACTIONS
from sae_core.review.flags import KINDS
from sae_core.review.grading import GRADES

MOST_LISTED = 25
_INDUSTRIES_ACROSS = 6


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
    flags, cells = release.flags, release.cells
    listed = flags[flags["needs_look"]]
    periods = sorted(cells["period"].unique())
    revisions = release.revisions
    return environment.get_template("report.html").render(
        release=release,
        theme=theme,
        place=place,
        mask=MASK,
        kinds=KINDS,
        actions=ACTIONS,
        model=theme.model_label(release.model),
        simulated=method.SIMULATED * release.run.simulated,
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
        industries=[_industry(release, name) for name in cells["industry"].unique()],
        revisions=None if revisions is None else _records(revisions.head(MOST_LISTED)),
        legend=method.legend(release),
        change_note=method.change_note(release),
        method=method.method(release),
        record=method.record(release),
        warnings=method.warnings(release),
    )


def _industry(release: Release, industry: str) -> dict[str, Any]:
    cells = where(release.cells, industry=industry)
    period = cells["period"].max()
    table = where(cells, period=period)
    rates = release.rates[[*CELL, "estimate", "difference", "significant"]].rename(
        columns={"estimate": "rate"}
    )
    rows = _records(table.merge(rates, on=CELL))
    changes = where(release.changes, industry=industry, period=period)
    found = {(row["span"], row["level"], row["domain"]): row for row in _records(changes)}
    shown = [span for span in spans(cells["period"]) if span in set(changes["span"])]
    for row in rows:
        row["changes"] = [found.get((span, row["level"], row["domain"])) for span in shown]
    nation = where(release.history, industry=industry, level="nation")
    chart = sketch(nation[nation["period"] <= period], 720, 80)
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
    return sketch(series, 190, 52, flag["period"])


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
    return "0" if text in ("+0", "-0") else text.replace("-", "−").replace("inf", "∞")
