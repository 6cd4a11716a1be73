"""Published totals: reading their file, and making sure before any fit that they can all be met."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, NATION, UNNAMED_NATION, with_totals
from sae_core.errors import InputError
from sae_core.paths import DATA_DIR
from sae_core.periods import Period
from sae_core.posterior import industries
from sae_core.posterior.changes import whole_years
from sae_core.posterior.constraints import Constraints
from sae_core.posterior.layout import Layout
from sae_core.runs.settings import NONE, Control, Controls, RunSettings
from sae_core.survey.files.raw import find_column, findings_on
from sae_core.survey.files.sources import Source, load_table
from sae_core.survey.notation.geography import state_name
from sae_core.survey.options import ReadOptions
from sae_core.survey.roles.assigning import Roles
from sae_core.survey.types import Survey
from sae_core.survey.values.fields import Fields
from sae_core.survey.vocabulary import loosely
from sae_core.survey.wording import counted, did_you_mean, figure, listed, quoted

EXAMPLE = "jolts-controls"
EXAMPLE_FILE = DATA_DIR / "examples" / f"{EXAMPLE}.csv"
"""The simulated truth of the `jolts` example for the nation, by industry and month."""
_ROLES = ("domain", "estimate", "period", "industry", "level", "item")
_NATION_NAMES = (UNNAMED_NATION, "National", "US", "U.S.", "USA", "United States")
_MOST_CONFLICTS = 5
FAR_CONTROL = 5.0
"""A control this many standard errors from the model's own estimate is likely to be of something else."""


def with_totals_chosen(
    settings: RunSettings,
    survey: Survey,
    all_industries: str | None,
    controls: Source | None,
    span: str | None = None,
) -> RunSettings:
    """The settings with whichever of these is given, in the survey's own spellings."""
    before, settings = settings.all_industries, settings.overridden(all_industries=all_industries)
    label, read = industries.label_in(survey, settings.all_industries), settings.controls
    span = span or (read.span if read else "")
    if controls is not None:
        is_none = isinstance(controls, str) and controls == NONE
        read = (
            None
            if is_none
            else read_controls(controls, survey, label, Layout.of(survey, settings.identities, ()).items)
        )
    elif read and label:
        # Controls that are kept follow the total to its new label.
        rows = (row._replace(industry=label) if row.industry == before else row for row in read.rows)
        read = replace(read, rows=tuple(rows))
    read = read and replace(read, span="" if span == NONE else span)
    return replace(settings, all_industries=label, controls=read)


def layout_of(survey: Survey, settings: RunSettings, parts: Sequence[str] | None = None) -> Layout:
    layout, label = Layout.of(survey, settings.identities, settings.ratios), settings.all_industries
    if label and parts is None:
        parts = industries.parts_of(fitted_items(survey, layout)[layout.fitted[0]], label)
    return replace(layout, total=label, parts=parts or ())


def fitted_items(survey: Survey, layout: Layout) -> dict[str, Survey]:
    """Each as a plain survey. A table without items is one, whose name is empty."""
    return {item: survey.of_item(item) if item else survey for item in layout.fitted}


def read_controls(source: Source, survey: Survey, label: str | None, items: Sequence[str] = ()) -> Controls:
    """The controls in a table, named as the survey names its cells. Raises InputError with every problem."""
    name = "controls" if isinstance(source, pd.DataFrame | bytes) else None
    is_example = isinstance(source, str) and source == EXAMPLE
    raw = load_table(EXAMPLE_FILE if is_example else source, ReadOptions(), name)
    findings = findings_on(raw)
    columns = {role: (column,) for role in _ROLES if (column := find_column(role, raw))}
    known = list(dict.fromkeys([*survey.industries, *filter(None, [label])]))
    needed = ["domain", "estimate", "period"] if len(survey.periods) > 1 else ["domain", "estimate"]
    if len(known) > 1 and label is None:
        needed.append("industry")
    if len(items) > 1:
        needed.append("item")
    if lacking := [role for role in needed if role not in columns]:
        hint = " To control the sum over industries, give it a label (--all-industries LABEL)."
        raise findings.error(
            f"there is no column {listed(lacking, last='or')}. Controls of {survey.name} need "
            f"{listed(needed)}, and this table has {listed(map(quoted, raw.cells.columns))}."
            + (hint if "industry" in lacking else "")
        )
    fields = Fields(raw, Roles({**columns}), ReadOptions(), findings)
    table = pd.DataFrame({role: fields.labels(role) for role in ("domain", "industry", "level")})
    findings.places = table[["domain", "industry"]]
    has_periods = (fields.text("period").str.strip() != "").any() or len(survey.periods) > 1
    table["period"] = fields.periods()["period"] if has_periods else survey.periods[0]
    findings.places = table[["domain", "industry", "period"]].copy()
    fields.expect_numbers(["estimate"])
    table["estimate"] = fields.numbers("estimate", percent=survey.measure.per == 100)
    fields.require("estimate", ~(table["estimate"].abs() < float("inf")), "a number")
    if not survey.measure.may_be_negative:
        fields.require("estimate", table["estimate"] < 0, "zero or more")
    table["industry"] = _industries(table["industry"], known, label, fields)
    by_name = {loosely(name): name for name in items} | ({} if len(items) > 1 else {"": "".join(items)})
    table["item"] = fields.labels("item").map(loosely).map(by_name) if items else ""
    fields.require("item", table["item"].isna(), f"one of {listed(map(quoted, items), last='or')}")
    table["level"], table["domain"] = _areas(table, survey, fields)
    if (
        not findings.refused
        and not table["period"].isin([*survey.periods, *whole_years(pd.Series(survey.periods))]).any()
    ):
        span = f"runs from {survey.periods[0]} to {survey.periods[-1]}" if survey.frequency else "has none"
        findings.refuse(
            f"none of its periods, such as {table['period'].iloc[0]}, is in {survey.name}, which {span}."
        )
    findings.stop_if_refused()
    rows = table.assign(row=table.index)[list(Control._fields)]
    return Controls(raw.name, raw.sha256, tuple(Control(*row) for row in rows.to_numpy(object).tolist()))


def control_table(controls: Controls | None, survey: Survey, layout: Layout) -> pd.DataFrame:
    """Controls as rows, each with its `source`. The input's controlled rows of sums are among them.

    `span` is "sum" or "mean" for the control of a year that has all its months or quarters, and else "".
    """
    table = pd.DataFrame(list(controls.rows if controls else ()), columns=list(Control._fields))
    own = survey.table[survey.table["controlled"]].dropna(subset="estimate")
    own = own.assign(item=own.get("item", ""))
    own = own[(own["industry"] == layout.total) | own["item"].isin(list(layout.sums))]
    own = own[list(Control._fields)].assign(source=survey.name)
    parts = [part for part in (table.assign(source=controls.name if controls else ""), own) if len(part)]
    table = pd.concat(parts, ignore_index=True) if parts else own
    annual = table["period"].isin(whole_years(pd.Series(survey.periods)))
    if controls and annual.any() and not controls.span:
        raise InputError(
            f"{controls.name}, row {table['row'][annual].iloc[0]}: {table['period'][annual].iloc[0]} is a "
            f"year, and {survey.name} has {survey.frequency}s. Say whether a year's figure is the sum or the "
            f"mean of its {survey.frequency}s (--controls-span sum, or --controls-span mean)."
        )
    return table.assign(span=np.where(annual, controls.span if controls else "", ""))


def span_weights(controls: pd.DataFrame, periods: pd.Series) -> np.ndarray:
    """(control, period): what makes each control's figure from its series. Zeros if any period is lacking."""
    per_year = Period.of(periods.iloc[0]).per_year
    weights = np.zeros((len(controls), len(periods)))
    for row, (period, span) in enumerate(zip(controls["period"], controls["span"], strict=True)):
        inside = periods.str.startswith(period) if span else periods == period
        if not span or inside.sum() == per_year:
            weights[row] = inside / (per_year if span == "mean" else 1)
    return weights


def controls_of(cells: pd.DataFrame, controls: pd.DataFrame) -> pd.Series:
    """Each cell's control, or NaN."""
    given = pd.Series(controls["estimate"].to_numpy(float), industries.cell_keys(controls))
    return given[~given.index.duplicated()].reindex(industries.cell_keys(cells)).set_axis(cells.index)


def check_controls(controls: Controls | None, survey: Survey, layout: Layout) -> list[str]:
    """Raises InputError where controls contradict each other, or the input. Returns warnings."""
    table, label = control_table(controls, survey, layout), layout.total
    if table.empty:
        return []
    inside = table["period"].isin(survey.periods) | (table["span"] != "")
    inside &= table["industry"].isin([*survey.industries, label]) & table["item"].isin(
        [*layout.fitted, *layout.sums]
    )
    if not inside.any():
        raise InputError(f"{table['source'].iloc[0]} has no control for the industries and periods chosen.")
    cells = survey.table.assign(item=survey.table.get("item", ""))
    cells = _with_totals(cells[(cells["industry"] != label) & cells["item"].isin(layout.fitted)])
    by_period = cells.groupby("period", sort=False).indices
    problems = []
    for period, own in table[inside].groupby("period", sort=False):
        # A year's controls are held against one another on the areas of its first period.
        first = next(one for one in survey.periods if period in (one, one[:4]))
        rows = cells.iloc[by_period.get(first, [])].reset_index(drop=True).assign(period=period)
        if own["span"].iloc[0]:
            rows["status"] = ""
        if own["span"].iloc[0] == "sum":
            own = own.assign(estimate=own["estimate"] / Period.of(first).per_year)
        problems += Constraints.of(rows, own, survey, layout).conflicts()
    if len(problems) > _MOST_CONFLICTS:
        problems[_MOST_CONFLICTS:] = [f"There are {len(problems) - _MOST_CONFLICTS:,} more."]
    if problems:
        raise InputError("\n".join(problems))
    if inside.all():
        return []
    unused = table[~inside]
    return [
        f"{unused['source'].iloc[0]}: not used, being outside this run's industries or periods: "
        f"{counted(len(unused), 'row')} ({listed(unused['row'], 4)})."
    ]


def far_controls(cells: pd.DataFrame, controls: pd.DataFrame) -> list[str]:
    if controls.empty:
        return []
    gap = (controls_of(cells, controls) - cells["uncontrolled"]).abs()
    distance = gap / cells["uncontrolled_se"].clip(lower=0.01 * cells["uncontrolled"].abs())
    if not (far := distance > FAR_CONTROL).any():
        return []
    worst = cells.loc[distance.idxmax()]
    place = ", ".join(filter(None, worst.filter(["domain", "item", "industry", "period"])))
    return [
        f"{counted(far.sum(), 'control lies', 'controls lie')} over {FAR_CONTROL:g} standard errors from "
        f"the model's own estimate. The furthest is {place}: {figure(worst['estimate'])}, where "
        f"{worst['model']} gave {figure(worst['uncontrolled'])}. Check that the controls have the input's "
        "units and coverage."
    ]


def _with_totals(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that the fits will report, with the `status` of those that the input fixes."""
    table = with_totals(table) if table["offset"].notna().any() else table[table["level"] == DOMAIN]
    fixed = table["controlled"].eq(True) & table["estimate"].notna() & (table["n"] != 0)
    return table.assign(status=fixed.map({True: "controlled", False: ""}))


def _industries(written: pd.Series, known: list[str], label: str | None, fields: Fields) -> pd.Series:
    """With no column of industries, a control is of the total over them, or of the only one."""
    if "industry" not in fields:
        return written.replace("", label or known[0])
    by_name = {loosely(name): name for name in known} | ({"": known[0]} if len(known) == 1 else {})
    found = written.map(lambda name: by_name.get(loosely(name)))
    hint = (
        "" if label else " If it is the sum over industries, give it as the label (--all-industries LABEL)."
    )
    fields.require("industry", found.isna() & (written == ""), f"one of {listed(map(quoted, known))}")
    fields.findings.refuse_rows(
        found.isna() & (written != ""),
        lambda row: (
            f"there is no industry {quoted(written[row])}. "
            f"{did_you_mean(written[row], filter(None, known))}{hint}"
        ),
        written,
    )
    return found


def _areas(table: pd.DataFrame, survey: Survey, fields: Fields) -> tuple[pd.Series, pd.Series]:
    """The level and name of each row's area. A name that two levels share needs a column `level`."""
    rows = survey.table.assign(item="", industry="", period="", step=0).drop_duplicates(["level", "domain"])
    rows = _with_totals(rows)
    by_name: dict[str, list[tuple[str, str]]] = {}
    for level, name in zip(rows["level"], rows["domain"], strict=True):
        by_name.setdefault(loosely(name), []).append((level, name))
    for name in rows.loc[rows["level"] == NATION, "domain"]:
        for alias in _NATION_NAMES:
            by_name.setdefault(loosely(alias), [(NATION, name)])

    def matches(name: str, level: str) -> list[tuple[str, str]]:
        found = by_name.get(loosely(name)) or by_name.get(loosely(state_name(name) or "\n"), [])
        return [area for area in found if loosely(level) in ("", loosely(area[0]))]

    found = pd.Series(list(map(matches, table["domain"], table["level"])), table.index)
    count = found.map(len)
    fields.require("domain", table["domain"] == "", "an area's name, or Nation")

    def unknown(row: int) -> str:
        name, level = table["domain"][row], table["level"][row]
        if others := matches(name, ""):
            return f"level is {quoted(level)}, but {quoted(name)} is a {others[0][0]}."
        why = (
            did_you_mean(name, rows["domain"]) if survey.has_offsets else "With no offsets it has no totals."
        )
        return f"{survey.name} has no area {quoted(name)}. {why}"

    fields.findings.refuse_rows((count == 0) & (table["domain"] != ""), unknown, table["domain"])
    fields.findings.refuse_rows(
        count > 1,
        lambda row: (
            f"{quoted(table['domain'][row])} is the name of a {found[row][0][0]} and of a "
            f"{found[row][1][0]}. Add a column level to say which is meant."
        ),
    )
    first = found.map(lambda areas: areas[0] if areas else ("", ""))
    return first.str[0], first.str[1]
