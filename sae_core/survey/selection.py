"""A part of a survey: some industries, periods or predictors."""

import dataclasses
from collections.abc import Sequence

import pandas as pd

from sae_core.errors import InputError
from sae_core.periods import parse_period
from sae_core.survey.types import Survey
from sae_core.survey.wording import did_you_mean, quoted


def select(
    survey: Survey,
    *,
    industries: str | Sequence[str] | None = None,
    periods: str | Sequence[str | None] | None = None,
    predictors: str | Sequence[str] | None = None,
) -> Survey:
    """The survey with only the named industries, periods and predictors. None keeps them all.

    `periods` is "FROM:TO" or a pair, both ends included and either optional, or one period. A year or a
    quarter stands for all its months.
    """
    table, kept = survey.table, survey.predictors
    if industries is not None:
        known = [industry for industry in survey.industries if industry]
        wanted = [] if list(industries) == [""] else _find(industries, known, "industry", survey.name)
        table = table[table["industry"].isin(wanted)] if wanted else table
    if periods is not None:
        table = table[_within(survey, table, periods)]
    if predictors is not None:
        names = _find(predictors, [predictor.name for predictor in kept], "predictor", survey.name)
        table = table.drop(columns=[predictor.column for predictor in kept if predictor.name not in names])
        kept = tuple(predictor for predictor in kept if predictor.name in names)
    return dataclasses.replace(survey, table=table.reset_index(drop=True), predictors=kept)


def _find(wanted: str | Sequence[str], known: list[str], kind: str, source: str) -> list[str]:
    loosely = {name.casefold(): name for name in known}
    found = []
    for name in [wanted] if isinstance(wanted, str) else map(str, wanted):
        match = name if name in known else loosely.get(name.strip().casefold())
        if match is None:
            raise InputError(f"{source} has no {kind} {quoted(name)}. {did_you_mean(name, known)}")
        found.append(match)
    return found


def _within(survey: Survey, table: pd.DataFrame, periods: str | Sequence[str | None]) -> pd.Series:
    ends = periods.split(":") if isinstance(periods, str) else [str(end or "") for end in periods]
    if len(ends) not in (1, 2):
        raise InputError(f"periods is {quoted(periods)}, but must be FROM:TO, such as 2017-01:2017-12.")
    start, end = ends[0].strip(), ends[-1].strip()
    if not start and not end:
        return pd.Series(True, index=table.index)
    labels = survey.periods
    if labels == [""]:
        raise InputError(f"{survey.name} has no periods to choose from.")
    first, last = _months(start or labels[0])[0], _months(end or labels[-1])[-1]
    if start and end and first > last:
        raise InputError(f"periods runs from {start} back to {end}, but the earlier must come first.")
    inside = table["period"].isin(
        [label for label in labels if first <= _months(label)[0] and _months(label)[-1] <= last]
    )
    if not inside.any():
        raise InputError(
            f"{survey.name} has no rows in the periods {':'.join(ends)}. "
            f"It runs from {labels[0]} to {labels[-1]}."
        )
    return inside


def _months(text: str) -> range:
    if (period := parse_period(text)) is None:
        raise InputError(f"periods has {quoted(text)}, but needs a period such as 2017-01, 2017Q1 or 2017.")
    return period.months
