"""A survey shown back to its user: in a few figures, as a clean table, and as a grid of respondents."""

from collections.abc import Mapping, Sequence
from html import escape

import pandas as pd

from sae_core.areas import NATION, REGION, holder_columns
from sae_core.measures import SHARE, Measure
from sae_core.survey.types import ERROR, Survey
from sae_core.survey.wording import counted, figure, listed, shortened

_NAMED = 4
_ADJECTIVES = {REGION: "regional", NATION: "national"}


def describe(survey: Survey) -> dict[str, str]:
    """What was read, as headings and phrases."""
    table, periods = survey.table, survey.periods
    domains = table[table["level"] == "domain"]
    sampled = domains[domains["estimate"].notna()]
    columns = holder_columns(table)
    areas = {
        "Regions" if column == REGION else f"Level {level}": _some(
            [one for one in domains[column].unique() if one]
        )
        for level, column in columns.items()
    }
    totals = table["level"][table["estimate"].notna()].value_counts()
    no_variance = (~(sampled["variance"] > 0) & ~sampled["controlled"]).sum()
    n = sampled["n"].dropna()
    predictors = [one.name + ("" if one.logged else " (unlogged)") for one in survey.predictors]
    span = " to ".join(dict.fromkeys([periods[0], periods[-1]]))
    return {
        "Measure": _measure(survey.measure),
        "Domains": _some(domains["domain"].unique()),
        **areas,
        **({"Items": _some(survey.items)} if survey.items else {}),
        "Industries": _some([industry for industry in survey.industries if industry]),
        "Periods": f"{len(periods):,} ({span})" if span else "none",
        "Cells": f"{len(sampled):,} sampled, {len(domains) - len(sampled):,} to impute",
        "Variances": f"{len(sampled) - no_variance:,} usable, {no_variance:,} zero or blank",
        "Direct totals": ", ".join(
            f"{totals.get(level, 0):,} {_ADJECTIVES.get(level, f'by {level}')}" for level in survey.levels[1:]
        ),
        "Respondents": f"{figure(n.min())} to {figure(n.max())} per sampled cell, median {figure(n.median())}"
        if len(n)
        else "not given",
        **_overall(survey, sampled),
        "Predictors": listed(map(shortened, predictors)) or "none",
    }


def _measure(measure: Measure) -> str:
    if measure.per is None:
        return "share, as a count within its offset" if measure.kind == SHARE else measure.kind
    return f"{measure.kind} per {measure.per:,.10g}" + (
        "" if measure.noun == "rate" else f" (a {measure.noun})"
    )


def _overall(survey: Survey, sampled: pd.DataFrame) -> dict[str, str]:
    measure, estimate, offset = survey.measure, sampled["estimate"], sampled["offset"]
    if len(survey.items) > 1:
        overall = {
            item: _overall(survey.of_item(item), rows) for item, rows in sampled.groupby("item", sort=False)
        }
        return {
            "Overall": "; ".join(f"{item} {text}" for item, one in overall.items() for text in one.values())
        }
    if sampled.empty:
        return {"Overall rate": "unknown"}
    if not survey.has_offsets:
        return {
            "Estimates": f"{figure(estimate.min())} to {figure(estimate.max())}, with no offsets or totals"
        }
    if not measure.adds_up:
        return {"Overall": figure(measure.value(measure.amount(estimate, offset).sum(), offset.sum()))}
    return {"Overall rate": f"{figure(100 * estimate.sum() / offset.sum())}% of the offset"}


def survey_html(survey: Survey) -> str:
    said = {"Notes": " ".join(survey.notes), "Warnings": " ".join(survey.warnings)}
    return facts_html(f"{survey.name}: {headline(survey)}", describe(survey) | said)


def facts_html(title: str, facts: Mapping[str, str]) -> str:
    """Headings and phrases as a table, for a notebook."""
    rows = (
        f'<tr><th>{escape(name)}</th><td style="text-align: left">{escape(text)}</td></tr>'
        for name, text in facts.items()
        if text
    )
    # Without the class, Jupyter would set whatever lies between two dollar signs as mathematics.
    return f'<div class="tex2jax_ignore"><p><b>{escape(title)}</b></p><table>{"".join(rows)}</table></div>'


def headline(survey: Survey) -> str:
    rows = counted(int((survey.table["row"] > 0).sum()), "row")
    return f"{rows}{' of simulated data' if survey.simulated else ''}, ready to fit"


def input_layout(survey: Survey) -> pd.DataFrame:
    """The survey as a clean input table: counts in units, errors as variances and predictors as rates."""
    table = survey.table.drop(columns=["step", "row"])
    if (controlled := table.pop("controlled")).any():
        table["variance"] = table["variance"].astype(object).mask(controlled, "*****")
    for name in ("estimate", "variance", "n", "offset"):
        if table[name].dtype == float and (table[name].dropna() % 1 == 0).all() and table[name].max() < 2**53:
            table[name] = table[name].astype("Int64")
    if REGION not in (columns := holder_columns(table)).values():
        table = table.drop(columns=REGION)
        table = table.rename(
            columns={column: level for level, column in columns.items() if level not in table}
        )
    unused = [name for name in ("industry", "period") if (table[name] == "").all()]
    names = {one.column: one.name for one in survey.predictors if one.name not in table}
    names |= {column + ERROR: f"{name}_se" for column, name in names.items()}
    unused += [name for name in ("n", "offset") if table[name].isna().all()]
    table = table.drop(columns=unused).rename(columns=names)
    if survey.measure != Measure():
        table["measure"] = survey.measure.kind
    if survey.measure.per:
        table["per"] = survey.measure.per
    return table.assign(simulated="yes") if survey.simulated else table


def coverage(survey: Survey, industry: str, item: str = "") -> pd.DataFrame:
    """A row for each domain and period of an industry: its n, and whether it is sampled, a gap or absent."""
    table = (survey.of_item(item or survey.items[0]) if survey.items else survey).table
    cells = table[(table["level"] == "domain") & (table["industry"] == industry)]
    periods = cells.drop_duplicates("period").sort_values("step")[["period"]]
    grid = cells[["domain", "region"]].drop_duplicates("domain").merge(periods, how="cross")
    state = cells["estimate"].notna().map({True: "sampled", False: "gap"})
    grid = grid.merge(cells[["domain", "period", "n"]].assign(state=state), how="left")
    return grid.fillna({"state": "absent"})


def _some(names: Sequence[str]) -> str:
    """How many, and the first few. Semicolons part them, since names hold commas and "and"."""
    more = "; …" if len(names) > _NAMED else ""
    return f"{len(names):,} ({'; '.join(map(shortened, names[:_NAMED]))}{more})" if len(names) else "none"
