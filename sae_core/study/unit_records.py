"""Reads the unit records of a real population."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from sae_core.survey.fields import Fields, findings_on
from sae_core.survey.files.raw import RawTable
from sae_core.survey.files.sources import load_table
from sae_core.survey.findings import Findings
from sae_core.survey.geography import state_name
from sae_core.survey.options import ReadOptions
from sae_core.survey.reader import build_survey
from sae_core.survey.roles import assign_roles, find_column, report_roles
from sae_core.survey.us import STATES
from sae_core.survey.vocabulary import FRAME_NAMES, UNIT_NAMES

_NAMES = {role: UNIT_NAMES[role] for role in ("domain", "size", "count")} | {
    "region": FRAME_NAMES["region"],
    "synthetic_rate": "",
}
LEAST_DOMAINS = 3


def read_population(
    path: Path, columns: Mapping[str, Sequence[str]] | None = None
) -> tuple[pd.DataFrame, Findings]:
    """A row per unit: domain, region, size, count, and synthetic_rate if given; and how it was read.

    An input table serves too, one level up: its domains are the units, and its regions the domains.
    """
    options = ReadOptions()
    raw = load_table(path, options)
    findings = findings_on(raw)
    if not columns and find_column("estimate", raw) and not find_column("count", raw):
        units = _one_level_up(raw, options, findings)
    else:
        units = _as_given(raw, columns or {}, options, findings)
    findings.stop_if_refused()
    if (units["region"] == "").all():
        regions = STATES.set_index("name")["region"]
        # Domains numbered 1, 2, 4 are not thereby Alabama, Alaska and Arizona.
        found = {
            name: "" if name.isdigit() else regions.get(state_name(name), "")
            for name in units["domain"].unique()
        }
        if all(found.values()):
            units["region"] = units["domain"].map(found)
            findings.note("The domains are US states, and were given their census regions.")
    _check_domains(units, findings)
    return units.reset_index(drop=True), findings


def _as_given(
    raw: RawTable, columns: Mapping[str, Sequence[str]], options: ReadOptions, findings: Findings
) -> pd.DataFrame:
    roles = assign_roles(raw, columns, findings, _NAMES)
    report_roles(raw, roles, ("domain", "size", "count"), findings)
    findings.stop_if_refused()
    fields = Fields(raw, roles, options, findings)
    units = pd.DataFrame({role: fields.labels(role) for role in ("domain", "region")})
    fields.require("domain", units["domain"] == "", "the area's name or code")
    numeric = [role for role in ("size", "count", "synthetic_rate") if role in fields]
    fields.expect_numbers(numeric)
    for role in numeric:
        units[role] = fields.numbers(role, percent=role == "synthetic_rate")
        fields.require(role, ~units[role].between(0, float("inf"), inclusive="left"), "zero or more")
    return units


def _one_level_up(raw: RawTable, options: ReadOptions, findings: Findings) -> pd.DataFrame:
    survey = build_survey(raw, options)
    findings.warnings = list(survey.warnings)
    findings.note(
        "This is an input table: its domains are taken as the units, and its regions as the domains."
    )
    if len(survey.periods) > 1 or len(survey.industries) > 1:
        raise findings.error("it has several periods or industries, but a population has one of each.")
    rows = survey.table[survey.table["level"] == "domain"].set_index("row")
    findings.refuse_rows(
        rows["estimate"].isna() | (rows["region"] == ""), lambda _: "a unit needs an estimate and a region."
    )
    roles = {"region": "domain", "offset": "size", "estimate": "count"}
    roles |= {predictor.column: "synthetic_rate" for predictor in survey.predictors[:1]}
    return rows[list(roles)].rename(columns=roles).assign(region="")


def _check_domains(units: pd.DataFrame, findings: Findings) -> None:
    domain = units["domain"]
    if domain.nunique() < LEAST_DOMAINS:
        findings.refuse(f"a study needs at least {LEAST_DOMAINS} domains, but there are {domain.nunique()}.")
    first = ~domain.duplicated()
    findings.refuse_rows(
        units["region"] != units["region"].groupby(domain).transform("first"),
        lambda row: f"{domain[row]} was in another region in an earlier row.",
    )
    exposure = units["size"] * units.get("synthetic_rate", 1.0)
    findings.refuse_rows(
        first & (exposure.groupby(domain).transform("sum") == 0),
        lambda row: f"every unit of {domain[row]} has a size or a synthetic_rate of 0.",
    )
    findings.stop_if_refused()
