"""A survey cut into the slices that are fitted apart."""

import hashlib
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import pandas as pd

from sae_core.areas import DOMAIN, area_columns, holder_columns
from sae_core.errors import InputError
from sae_core.measures import Measure
from sae_core.survey.types import ERROR, Predictor, Survey

_LABELS = ["period", "level", "domain"]
_FIGURES = ["step", "estimate", "variance", "n", "offset", "controlled"]


class Absence(NamedTuple):
    """A domain that the industry has in some periods, but that has no row in this one."""

    period: str
    domain: str
    areas: tuple[tuple[str, str], ...]
    """The level and name of each area that it would lie in, below the nation."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows of one fit: an industry in one period, or in all of them for a joint model."""

    industry: str
    period: str
    table: pd.DataFrame
    predictors: tuple[Predictor, ...] = ()
    absences: tuple[Absence, ...] = ()
    measure: Measure = field(default_factory=Measure)
    neighbours: tuple[tuple[str, str], ...] = ()
    """Pairs of domains, each given once. Some may name a domain that this fit lacks."""

    def fingerprint(self) -> str:
        """A hash of all that a fit reads from the survey, and of nothing else, such as row numbers."""
        errors = [one.column + ERROR for one in self.predictors if one.column + ERROR in self.table]
        figures = self.table[_FIGURES + [predictor.column for predictor in self.predictors] + errors]
        names = self.table[_LABELS + area_columns(self.table)].to_numpy().tolist()
        labels = (names, self.predictors, self.absences, self.measure)
        digest = hashlib.sha256(repr(labels).encode())
        digest.update(figures.astype("float64").fillna(float("inf")).to_numpy().astype("<f8").tobytes())
        return digest.hexdigest()


class Splitter(Protocol):
    """What a model says of how a survey is cut up for it."""

    @property
    def joint(self) -> bool: ...

    def refusal(self, survey: Survey) -> str: ...


def split(survey: Survey, model: Splitter) -> list[Problem]:
    """The fits that `model` makes of `survey`. The order of the survey's rows does not affect them."""
    if refusal := model.refusal(survey):
        raise InputError(f"{survey.name}: {refusal}")
    problems = []
    for industry, rows in survey.table.groupby("industry", sort=False):
        rows = rows.sort_values(["step", "level", "domain"], kind="stable")
        absences = _absences(rows, {cell[1:] for cell in survey.omitted if cell[0] == industry})
        slices = [rows] if model.joint else [part for _, part in rows.groupby("step")]
        for part in slices:
            periods = list(part["period"].unique())
            span = periods[0] if len(periods) == 1 else f"{periods[0]}:{periods[-1]}"
            absent = tuple(absence for period in periods for absence in absences.get(period, ()))
            problems.append(
                Problem(
                    str(industry),
                    span,
                    part.reset_index(drop=True),
                    survey.predictors,
                    absent,
                    survey.measure,
                )
            )
    return problems


def _absences(rows: pd.DataFrame, omitted: set[tuple[str, ...]]) -> dict[str, list[Absence]]:
    """`omitted` holds the period and domain of areas that did not exist, which no total lacks."""
    domains = rows[rows["level"] == DOMAIN]
    columns = holder_columns(rows)
    homes = domains.drop_duplicates("domain", keep="last")[["domain", *columns.values()]].to_numpy().tolist()
    areas_of = {name: tuple(zip(columns, holders, strict=True)) for name, *holders in homes}
    periods = rows["period"].unique()
    if len(domains) == len(areas_of) * len(periods):
        return {}
    present = domains.groupby("period")["domain"].agg(set)
    return {
        period: [
            Absence(period, name, areas_of[name])
            for name in sorted(areas_of.keys() - present.get(period, set()))
            if (period, name) not in omitted
        ]
        for period in periods
    }
