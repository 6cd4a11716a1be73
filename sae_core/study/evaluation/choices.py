"""From the names that a user gives to the models and sets of predictors to be tried."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from sae_core.areas import DOMAIN
from sae_core.errors import InputError
from sae_core.models.registry import choose_model, get_model
from sae_core.runs.settings import AUTO
from sae_core.study.baselines import BASELINES
from sae_core.study.evaluation.candidates import NO_PREDICTOR
from sae_core.study.evaluation.search import MOST_SEARCHED
from sae_core.survey.files.raw import RawTable, find_column, findings_on
from sae_core.survey.files.sources import Source, load_table
from sae_core.survey.notation.numbers import NumberText
from sae_core.survey.options import ReadOptions
from sae_core.survey.reader import arranged, build_survey, choose_columns, load_joined
from sae_core.survey.roles.choosing import Covariate, parse_covariate
from sae_core.survey.types import Survey, select
from sae_core.survey.wording import listed, quoted

Names = tuple[str, ...]
Choice = str | Sequence[str]
"""A set of predictors: a name, names joined by +, a list of names, or "none"."""


def model_names(survey: Survey, wanted: str | Iterable[str] | None) -> list[str]:
    """Baselines may be named too, but are always tried."""
    wanted = [wanted] if isinstance(wanted, str) else list(wanted or [AUTO])
    names = [choose_model(survey)[0] if name == AUTO else name for name in wanted if name not in BASELINES]
    for name in names:
        if refusal := get_model(name).refusal(survey):
            raise InputError(f"{survey.name}: {refusal}")
    return list(dict.fromkeys(names))


def predictor_sets(survey: Survey, wanted: Iterable[Choice] | None) -> list[Names]:
    """No predictor comes first, wanted or not. By default each of the survey's follows, and then all."""
    own = tuple(dict.fromkeys(one.source for one in survey.predictors))
    sets: list[Names] = [()]
    for choice in [*own, own] if wanted is None else wanted:
        chosen = select(survey, predictors=_names(choice, choice in own)).predictors
        sets.append(tuple(dict.fromkeys(one.source for one in chosen)))
    return list(dict.fromkeys(sets))


def searched(survey: Survey, wanted: Iterable[Choice] | None) -> Names:
    """The predictors for a search to choose among: those named, or else all the survey's."""
    names = tuple(dict.fromkeys(name for some in predictor_sets(survey, wanted or None) for name in some))
    if not 0 < len(names) <= MOST_SEARCHED:
        raise InputError(
            f"{survey.name}: a search takes from 1 to {MOST_SEARCHED} predictors, but there are "
            f"{len(names)}. Name those to search as candidates."
        )
    return names


def read_with_candidates(
    source: Source, options: ReadOptions, wanted: Sequence[Choice] | None, *, search: bool = False
) -> tuple[Survey, list[Choice] | None]:
    """The table with every column that a set names, and the sets. Its own predictors are one more set.

    A search for which no predictor is named takes every complete column of numbers that has no other use.
    """
    raw, joined = load_table(source, options), load_joined(options.join)
    if not wanted and (options.covariates or not search):
        return build_survey(raw, options, joined), None
    findings = findings_on(raw)
    warnings = []
    if not wanted:
        plain_survey = build_survey(raw, options, joined)
        wanted = spare = _spare_columns(arranged(raw, options, joined, findings_on(raw))[0], plain_survey)
        if spare:
            warnings.append(
                f"The search takes every other column of numbers: {listed(map(quoted, spare))}. One that "
                "comes from this survey's own sample would win falsely. Name predictors to leave it out."
            )
    table = arranged(raw, options, joined, findings)[0]
    sets: list[Sequence[Covariate | None]] = [choose_columns(table, options, findings)[1]]
    for choice in wanted:
        names = _names(choice, isinstance(choice, str) and choice in table.cells)
        sets.append([parse_covariate(name, table, findings) for name in names])
    if findings.refused:
        raise findings.error()
    covariates: dict[str, Covariate] = {}
    for one in (one for some in sets for one in some if one):
        plain = Covariate(one.column)
        if one != plain and covariates.get(one.column, plain) not in (plain, one):
            raise InputError(
                f"{quoted(one.column)} is given both as {quoted(covariates[one.column])} and as "
                f"{quoted(one)}, but a column can enter in one way only. Copy it under another name."
            )
        covariates[one.column] = covariates.get(one.column, one) if one == plain else one

    unlogged = []
    for column, one in covariates.items():
        values = NumberText(table.cells[column])
        numbers = one.logged and one.kind != "category" and values.is_numeric
        if numbers and (values.values(options.decimal or "point") <= 0).any():
            covariates[column] = replace(one, logged=False)
            unlogged.append(quoted(column))
    survey = build_survey(raw, options.changed(covariates=list(map(str, covariates.values()))), joined)
    names_of_sets: list[Choice] = [[one.predictor.name for one in some if one] for some in sets]
    notes = list(survey.notes)
    if unlogged:
        notes.append(f"Not always above zero, and so entered without a logarithm: {listed(unlogged)}.")
    return replace(survey, notes=tuple(notes), warnings=(*survey.warnings, *warnings)), names_of_sets


def _spare_columns(table: RawTable, survey: Survey) -> list[str]:
    used = {name for names in survey.columns.values() for name in (names, *names.split(" + "))}
    used |= {find_column(name, table) or "" for name in ("truth", "per")}
    cells = table.cells[table.cells.index.isin(survey.table.loc[survey.table["level"] == DOMAIN, "row"])]
    columns = {name: NumberText(cells[name]) for name in cells if name not in used}
    return [
        name
        for name, values in columns.items()
        if values.is_numeric and not values.missing.any() and cells[name].nunique() > 1
    ]


def _names(choice: Choice, is_a_name: bool) -> list[str]:
    if not isinstance(choice, str):
        return list(choice)
    if is_a_name:
        return [choice]
    return (
        [] if choice.lower() == NO_PREDICTOR else [name.strip() for name in choice.split("+") if name.strip()]
    )
