"""Published totals: reading their file, and making sure before any fit that they can all be met."""

from dataclasses import replace

import pandas as pd

from sae_core.areas import DOMAIN, NATION, UNNAMED_NATION, with_totals
from sae_core.errors import InputError
from sae_core.paths import DATA_DIR
from sae_core.runs import industries
from sae_core.runs.constraints import Constraints
from sae_core.runs.settings import Control, Controls, RunSettings
from sae_core.survey.columns.fields import Fields, findings_on
from sae_core.survey.columns.geography import state_name
from sae_core.survey.columns.roles import Roles, find_column
from sae_core.survey.files.sources import Source, load_table
from sae_core.survey.options import ReadOptions
from sae_core.survey.types import Survey
from sae_core.survey.vocabulary import loosely
from sae_core.survey.wording import counted, did_you_mean, listed, quoted

EXAMPLE = "jolts-controls"
EXAMPLE_FILE = DATA_DIR / "examples" / f"{EXAMPLE}.csv"
"""The simulated truth of the `jolts` example for the nation, by industry and month."""
_ROLES = ("domain", "estimate", "period", "industry", "level")
_NATION_NAMES = (UNNAMED_NATION, "National", "US", "U.S.", "USA", "United States")
_MOST_CONFLICTS = 5


def with_totals_chosen(
    settings: RunSettings, survey: Survey, all_industries: str | None, controls: Source | None
) -> RunSettings:
    """The settings with whichever of the two is given, in the survey's own spellings."""
    before, settings = settings.all_industries, settings.overridden(all_industries=all_industries)
    label = industries.label_in(survey, settings.all_industries)
    read = settings.controls if controls is None else read_controls(controls, survey, label)
    if read and controls is None and label:
        # Controls that are kept follow the total to its new label.
        rows = (row._replace(industry=label) if row.industry == before else row for row in read.rows)
        read = replace(read, rows=tuple(rows))
    return settings.overridden(all_industries=label, controls=read)


def read_controls(source: Source, survey: Survey, label: str | None) -> Controls:
    """The controls in a table, named as the survey names its cells. Raises InputError with every problem."""
    name = "controls" if isinstance(source, pd.DataFrame | bytes) else None
    is_example = isinstance(source, str) and source == EXAMPLE
    raw = load_table(EXAMPLE_FILE if is_example else source, ReadOptions(), name)
    findings = findings_on(raw)
    columns = {role: (column,) for role in _ROLES if (column := find_column(role, raw))}
    known = [*industries.without_total(survey, label).industries, *filter(None, [label])]
    needed = ["domain", "estimate"] + ["period"] * (len(survey.periods) > 1)
    needed += ["industry"] * (len(known) > 1 and label is None)
    if lacking := [role for role in needed if role not in columns]:
        raise findings.error(
            f"there is no column {listed(lacking, last='or')}. Controls of {survey.name} need "
            f"{listed(needed)}, and this table has {listed(map(quoted, raw.cells.columns))}."
            + " To control the sum over industries, give it a label (--all-industries LABEL)."
            * ("industry" in lacking)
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
    table["level"], table["domain"] = _areas(table, survey, fields)
    if not findings.refused and not table["period"].isin(survey.periods).any():
        span = f"runs from {survey.periods[0]} to {survey.periods[-1]}" if survey.frequency else "has none"
        findings.refuse(
            f"none of its periods, such as {table['period'].iloc[0]}, is in {survey.name}, which {span}."
        )
    findings.stop_if_refused()
    rows = table.assign(row=table.index)[list(Control._fields)]
    return Controls(raw.name, raw.sha256, tuple(Control(*row) for row in rows.to_numpy(object).tolist()))


def control_table(controls: Controls | None, survey: Survey, label: str | None) -> pd.DataFrame:
    """Controls as rows, each with its `source`. The input's controlled rows of the total are among them."""
    table = pd.DataFrame(list(controls.rows if controls else ()), columns=list(Control._fields))
    own = survey.table[(survey.table["industry"] == label) & survey.table["controlled"]]
    own = own.dropna(subset="estimate")[list(Control._fields)].assign(source=survey.name)
    parts = [part for part in (table.assign(source=controls.name if controls else ""), own) if len(part)]
    return pd.concat(parts, ignore_index=True) if parts else own


def controls_of(cells: pd.DataFrame, controls: pd.DataFrame) -> pd.Series:
    """Each cell's control, or NaN."""
    given = pd.Series(controls["estimate"].to_numpy(float), industries.cell_keys(controls))
    return given[~given.index.duplicated()].reindex(industries.cell_keys(cells)).set_axis(cells.index)


def check_controls(controls: Controls | None, survey: Survey, label: str | None) -> list[str]:
    """Raises InputError where controls contradict each other, or the input. Returns warnings."""
    table = control_table(controls, survey, label)
    if table.empty:
        return []
    inside = table["period"].isin(survey.periods) & table["industry"].isin([*survey.industries, label])
    if not inside.any():
        raise InputError(f"{table['source'].iloc[0]} has no control for the industries and periods chosen.")
    cells, parts = cells_to_fit(survey, label), industries.parts_of(survey, label) if label else []
    by_period = cells.groupby("period", sort=False).indices
    problems = []
    for period, own in table[inside].groupby("period", sort=False):
        rows = cells.iloc[by_period.get(period, [])].reset_index(drop=True)
        problems += Constraints.of(rows, own, survey, label, parts).conflicts()
    if problems:
        more = [f"There are {len(problems) - _MOST_CONFLICTS:,} more."] * (len(problems) > _MOST_CONFLICTS)
        raise InputError("\n".join([*problems[:_MOST_CONFLICTS], *more]))
    if inside.all():
        return []
    unused = table[~inside]
    return [
        f"{unused['source'].iloc[0]}: not used, being outside this run's industries or periods: "
        f"{counted(len(unused), 'row')} ({listed(unused['row'], 4)})."
    ]


def cells_to_fit(survey: Survey, label: str | None) -> pd.DataFrame:
    """The rows that the fits will report, with the `status` of those that the input fixes."""
    table = industries.without_total(survey, label).table
    table = with_totals(table) if survey.has_offsets else table[table["level"] == DOMAIN]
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
    rows = survey.table.assign(industry="", period="", step=0).drop_duplicates(["level", "domain"])
    rows = cells_to_fit(replace(survey, table=rows), None)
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
