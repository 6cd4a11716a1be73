"""Repeated samples from unit records that the user supplies, and the reading of those records."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.study.designs import establishments
from sae_core.study.designs.design import FileDesign, fifths
from sae_core.survey.files.raw import RawTable, find_column, findings_on
from sae_core.survey.files.sources import load_table
from sae_core.survey.findings import Findings
from sae_core.survey.notation.geography import STATES, state_name
from sae_core.survey.options import ReadOptions
from sae_core.survey.reader import build_survey
from sae_core.survey.roles.assigning import assign_roles, report_roles
from sae_core.survey.types import Survey
from sae_core.survey.values.fields import Fields
from sae_core.survey.vocabulary import FRAME_NAMES, UNIT_NAMES

SIZE_CLASSES = 4
SAMPLED_SHARE = 0.1
MOST_RESPONDENTS_A_DOMAIN = 16
_NAMES = {role: UNIT_NAMES[role] for role in ("domain", "size", "count")} | {
    "region": FRAME_NAMES["region"],
    "synthetic_rate": "",
}
LEAST_DOMAINS = 3


@dataclass(frozen=True, kw_only=True)
class PopulationDesign(FileDesign):
    """The population is fixed, and only the sample is drawn anew.

    It is stratified by region and size class, with rates that grow as the root of a class's mean size. It
    holds a tenth of the units, or 16 a domain as in the paper if that is fewer, times `sampling_rate`.
    """

    def read(
        self, path: Path, columns: Mapping[str, Sequence[str]]
    ) -> tuple[pd.DataFrame, list[str], list[str]]:
        records, findings = read_population(path, columns)
        return records, findings.notes, findings.warnings

    def _sample(self, rng: np.random.Generator) -> Survey:
        records = self._records()
        domain, names = pd.factorize(records["domain"].to_numpy(object), sort=True)
        regions = records.groupby(domain)["region"].first().to_numpy(object)
        size = records["size"].to_numpy(float)
        units = establishments.Units(domain, _size_classes(size), size, pd.factorize(regions)[0])

        sample = establishments.draw_panel(rng, units, self._class_rates(units))[0]
        strata = units.strata()
        respondents = records.iloc[sample][["domain", "size", "count"]].assign(
            period="",
            stratum=units.size_class[sample],
            weight=np.bincount(strata)[strata[sample]] / np.bincount(strata[sample])[strata[sample]],
        )
        frame = pd.DataFrame({"period": "", "domain": names, "region": regions, "offset": units.total(size)})
        if "synthetic_rate" in records:
            frame["synthetic_rate"] = units.total(size * records["synthetic_rate"]) / frame["offset"]
        frame["truth"] = units.total(records["count"].to_numpy(float))
        table = establishments.estimates_with_truth(respondents, frame, units.census(names))
        return self._survey(table, establishments.SYNTHETIC)

    def domain_types(self) -> pd.Series:
        return fifths(self._records().groupby("domain").size())

    def _class_rates(self, units: establishments.Units) -> np.ndarray:
        wanted = min(SAMPLED_SHARE * len(units.size), MOST_RESPONDENTS_A_DOMAIN * units.domains)
        members = np.bincount(units.size_class)
        effort = np.sqrt(np.bincount(units.size_class, units.size) / members)
        return self.sampling_rate * wanted * effort / (effort @ members)


def _size_classes(size: np.ndarray) -> np.ndarray:
    """Classes that hold equal shares of the total of √size, so that each gets a like share of the sample."""
    order = np.argsort(size, kind="stable")
    below = np.cumsum(np.sqrt(size[order]))
    classes = np.empty(len(size), int)
    classes[order] = np.minimum(SIZE_CLASSES * below / below[-1], SIZE_CLASSES - 1)
    return np.unique(classes, return_inverse=True)[1]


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
