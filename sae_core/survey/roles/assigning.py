"""Which column plays which role: as the user says, by the role's own name, or by a guess that is reported."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from sae_core.areas import DOMAIN, NATION
from sae_core.measures import MEAN, Measure
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings, Question
from sae_core.survey.notation import headers
from sae_core.survey.notation.numbers import holds_numbers
from sae_core.survey.reshaping.keys import KEYS, PERIOD_PARTS, Columns, key_columns
from sae_core.survey.vocabulary import SURVEY_NAMES, bare_key, key, words
from sae_core.survey.wording import flag, listed, quoted

UNCERTAINTY = ("variance", "se", "moe", "cv", "cv_percent")
LIMITS = ("lower", "upper")
ERRORS = (*UNCERTAINTY, *LIMITS)
MOST_COLUMNS = {"domain": 4, "industry": 4, "stratum": 4, "period": 2, "cluster": 3, "fpc": 3, "count": 50}
"""The roles that several columns can fill together."""
MEANINGS = {
    "domain": "the area's name or code",
    "estimate": "the direct estimate",
    "offset": "the known size, such as employment or population",
    "lower": "the lower confidence limit",
    "upper": "the upper confidence limit",
    "stratum": "the sampling stratum",
    "weight": "the sampling weight",
    "size": "the unit's size, such as its employment",
    "count": "the unit's count",
}
MOST_RIVALS = 12
_JOINED_ROLES = ("offset", "n", "synthetic_rate")
_SUM_KEYS = ("sum", "wgtfreq", "weightedfrequency")
# Names that count only where the table has none of the usual ones.
_OTHER_ESTIMATES = ("obsvalue", "datavalue", "observation", "number", "numberofpersons", "numerator", "b")
_OTHER_OFFSETS = {"denominator", "summaryest", "summary", "totalpop", "popsize", "populationsize", "whole"}
_YEAR = re.compile(r"[ _]*(19|20)\d\d$")
_UNWEIGHTED = re.compile("n?(unweighted|unwtd?|unw)(n|count|base|samplesize)?")
_CENSUS_LINE = re.compile(r"([BC]\d{5}[A-I]?)_(\d{3})(?:E| estimate)?")


@dataclass
class Roles:
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The columns of each role that is settled; none where the user left it unused."""
    guessed: list[str] = field(default_factory=list)
    rivals: dict[str, list[str]] = field(default_factory=dict)
    """The columns that suit a role equally well, none of which was taken. The likeliest is first."""
    weighted: str = ""
    """A column named n that is itself an estimate."""
    levels: tuple[str, ...] = ()
    """The columns of the levels that the user named, from the smallest up."""

    def free(self, names: Collection[str]) -> list[str]:
        taken = {name for names in (*self.columns.values(), self.levels) for name in names}
        return [name for name in names if name not in taken]

    def settle(self, role: str, names: Sequence[str], *, guess: bool = False) -> None:
        if len(names) > 1:
            self.rivals[role] = list(names)
        elif names:
            self.columns[role] = (names[0],)
            self.guessed += [role] if guess and role not in self.guessed else []

    def is_open(self, role: str) -> bool:
        return role not in self.columns and role not in self.rivals

    def lacking(self, needed: Sequence[str]) -> list[str]:
        """Any kind of error will do for se, but one limit needs the other."""
        settled = {role for role, names in self.columns.items() if names} | set(self.rivals)
        lacking = [role for role in needed if not settled & set(ERRORS if role == "se" else [role])]
        return lacking + [role for role in LIMITS if role not in settled and settled & set(LIMITS)]


def assign_roles(
    table: RawTable,
    given: Columns,
    findings: Findings,
    vocabulary: Mapping[str, str] = SURVEY_NAMES,
    reserved: Sequence[str] = (),
    measure: Measure | None = None,
    levels: Sequence[str] = (),
) -> Roles:
    """`reserved` columns, the predictors, are never guessed for a role. `levels` take the place of region."""
    roles, sample, measure = _as_given(table, given, vocabulary, findings), table.sample, measure or Measure()
    if levels:
        roles.levels = _level_columns(table, levels, roles, findings)
        if aside := [name for name in roles.columns.pop("region", ()) if name not in roles.levels]:
            findings.note(f"Column {quoted(aside[0])} is not among the levels named, and is not the region.")
        vocabulary = {role: names for role, names in vocabulary.items() if role != "region"}
    if any(roles.columns.get(role) for role in ERRORS):
        pair = LIMITS if any(roles.columns.get(role) for role in LIMITS) else ()
        roles.columns = {role: () for role in ERRORS if role not in pair} | roles.columns
    predictors = [name for name in reserved if key(name) not in KEYS]
    spoken_for = [*itertools.chain(*roles.columns.values()), *roles.levels, *predictors]
    for role, names in key_columns(table, given, vocabulary, spoken_for).items():
        roles.guessed += [role] if roles.is_open(role) and list(map(key, names)) != [role] else []
        roles.columns.setdefault(role, names)
    usable = [name for name in table.cells if key(name) in vocabulary or name in table.filled]

    def free(role: str, but: Sequence[str] = ()) -> list[str]:
        aside = {*but, *(() if role in _JOINED_ROLES else table.joined)}
        return [name for name in roles.free(usable) if name not in aside]

    figures = [role for role in vocabulary if role not in (*KEYS, *LIMITS)]
    for role in filter(roles.is_open, figures):
        # A repeated header is known by its position, and is then a rival.
        own = [name for name in free(role) if key(re.sub(r" \[column .*|\.+\d$", "", name)) == key(role)]
        if role == "cv":
            own = [name for name in own if "%" not in name] or own
        if role == "n" and "estimate" in vocabulary:
            own = _unweighted(own, free(role), roles)
        roles.settle(role, own)
    # The offset goes first, since "population estimate" would pass for the estimate.
    for role in filter(roles.is_open, sorted(figures, key=lambda role: role != "offset")):
        if role == "estimate":
            roles.settle(role, _estimates(free(role, reserved), sample, measure), guess=True)
        elif role not in ERRORS:
            synonyms = [key(role), *vocabulary[role].split()]
            found = _guess(role, synonyms, free(role, reserved), sample, roles)
            if role == "offset" and measure.needs_offset:  # it may be a predictor too
                found = found or _guess(role, synonyms, free(role), sample, roles)
            roles.settle(role, found, guess=True)
    if "se" in vocabulary:
        _guess_errors(roles, free("se", reserved), sample, given)
    return roles


def report_roles(
    table: RawTable,
    roles: Roles,
    needed: Sequence[str],
    findings: Findings,
    option: str = "columns",
    meanings: Mapping[str, str] = MEANINGS,
) -> None:
    """Say what was guessed, and refuse a table whose roles are lacking or in doubt."""
    if roles.guessed:
        guesses = [f"{role} is {' with '.join(map(quoted, roles.columns[role]))}" for role in roles.guessed]
        findings.note(f"Guessed from the column names: {'; '.join(guesses)}.")
    if roles.weighted and "estimate" in roles.columns and roles.free([roles.weighted]):
        findings.warn(
            f"column {quoted(roles.weighted)} is a weighted total, and not a number of respondents, so it is "
            "not used as n. Choose the respondents if the table has them (--column n=NAME)."
        )
    for role, names in roles.rivals.items():
        cause = f"{role} could be {listed(map(quoted, names), last='or')}."
        findings.questions.append(which_column(role, names, table, cause, option))
    unused = f" Columns not in use: {listed(map(quoted, roles.free(table.cells.columns)), 12) or 'none'}."
    for role in (lacking := roles.lacking(needed)):
        advice = f"Choose it ({flag(option, f'{role}=NAME')}).{unused if role == lacking[-1] else ''}"
        wanted = "variance, se, moe or cv, or for limits" if role == "se" else f"{role}, {meanings[role]}"
        findings.refuse(f"no column was found for {wanted}. {advice}")


def which_column(
    role: str, names: list[str], table: RawTable, cause: str, option: str = "columns"
) -> Question:
    """The first column is the likely answer for the areas, and for an error. Figures are not guessed at."""
    answers: dict[str, dict] = {} if role in (DOMAIN, *ERRORS) and names else {"None of these": {}}
    answers |= {name: {option: {role: name}} for name in names}
    return Question(
        f"Which column is the {role}?", answers, {one: table.glimpse(one) for one in names}, cause
    )


def _as_given(table: RawTable, given: Columns, vocabulary: Mapping[str, str], findings: Findings) -> Roles:
    roles = Roles()
    for asked, names in given.items():
        role = "period" if asked in PERIOD_PARTS else asked
        if role not in vocabulary:
            findings.refuse(f"{quoted(asked)} is not a role. The roles are {listed(vocabulary, 20)}.")
            continue
        found = filter(None, [table.column(name, f"for {role}", findings) for name in names])
        roles.columns[role] = tuple(dict.fromkeys([*roles.columns.get(role, ()), *found]))
        if len(roles.columns[role]) > (most := MOST_COLUMNS.get(role, 1)):
            findings.refuse(f"{role} was given {listed(map(quoted, names))}, but takes at most {most}.")
    figures = [role for role in ("estimate", *ERRORS, "offset", "n") if roles.columns.get(role)]
    for one, other in itertools.combinations(figures, 2):
        if roles.columns[one] == roles.columns[other]:
            findings.refuse(f"column {quoted(roles.columns[one][0])} was given as both {one} and {other}.")
    findings.stop_if_refused()
    return roles


def _level_columns(table: RawTable, levels: Sequence[str], roles: Roles, findings: Findings) -> tuple:
    found = tuple(dict.fromkeys(table.column(name, "for a level", findings) for name in levels))
    for column in found:
        taken = [role for role, names in roles.columns.items() if names == (column,) and role != "region"]
        if key(column) in (DOMAIN, NATION, "level"):
            findings.refuse(
                f"a level cannot be called {quoted(column)}: it is a column of areas between the domains and "
                "the nation. The column that says which rows are totals is a role (--column level=NAME)."
            )
        elif taken:
            findings.refuse(f"column {quoted(column)} was given as both {taken[0]} and a level.")
    findings.stop_if_refused()
    return found


def _guess(role: str, synonyms: list[str], free: list[str], sample: pd.DataFrame, roles: Roles) -> list[str]:
    estimate = "".join(roles.columns.get("estimate", ()))
    kinds = [[name for synonym in synonyms for name in free if bare_key(name) == synonym]]
    if role == "offset":
        # Such as "population estimate" and POPESTIMATE2023, or else line 001 of a detailed Census table.
        lines = {name: line.groups() for name in (*free, estimate) if (line := _CENSUS_LINE.fullmatch(name))}
        tables = {table for name, (table, line) in lines.items() if line != "001" and estimate in ("", name)}
        kinds += [
            [name for name in free if {key(name), bare_key(name)} & _OTHER_OFFSETS],
            [name for name in free if bare_key(headers.stem(_YEAR.sub("", name))) in synonyms],
            [name for name, (table, line) in lines.items() if line == "001" and table in tables],
        ]
    elif role == "n":
        kinds += [
            [name for name in free if words(name)[-1:] in (["sampled"], ["respondents"])],
            [name for name in free if key(name) == key(headers.stem(estimate)) + "n" != "n"],
            [name for name in free if bare_key(name) == "frequency"],
        ]
    found = next(filter(None, kinds), [])
    return [name for name in found if name != roles.weighted and holds_numbers(sample[name])]


def _estimates(free: list[str], sample: pd.DataFrame, measure: Measure) -> list[str]:
    """The first kind of name that any column of numbers has. A declared mean or rate looks for its own."""
    free = [name for name in free if holds_numbers(sample[name]) and not headers.error_role(name)]
    errors = headers.named_errors(free)
    free = [name for name in free if name not in errors]
    statistics = [name for name in free if headers.is_statistic(name)]
    if not measure.adds_up:
        wanted = measure.kind == MEAN
        alike = [name for name in statistics if (headers.stated_measure(name, 50) == Measure(MEAN)) == wanted]
        statistics = alike or statistics
        free = [name for name in free if bare_key(name) not in ("count", "total", "numerator", *_SUM_KEYS)]
    kinds = [
        [name for name in free if bare_key(name) in ("estimate", *SURVEY_NAMES["estimate"].split())],
        [] if measure.adds_up else statistics,
        [name for name in free if words(name)[-1:] in (["count"], ["estimate"], ["est"])],
        [name for name in free if bare_key(name) in (*_OTHER_ESTIMATES, *_SUM_KEYS)],
        [name for name in free if name in errors.values()],
        statistics,
        [one for one, after in itertools.pairwise(sample) if one in free and headers.error_role(after)],
    ]
    return next((names for names in kinds if 0 < len(names) <= MOST_RIVALS), [])


def _guess_errors(roles: Roles, free: list[str], sample: pd.DataFrame, given: Collection[str]) -> None:
    """One kind of error: that named after the estimate, or else one that names nothing."""
    estimate, order = "".join(roles.columns.get("estimate", ())), list(sample)
    named = {name: headers.error_role(name, estimate) for name in free if estimate}
    for role in (role for role in UNCERTAINTY if roles.columns.get(role) and role not in given):
        # A plain "se" beside "total_se" is the error of something else.
        own = [name for name in named if named[name] == role and not headers.error_role(name)]
        roles.settle(role, own[:1], guess=True)
    if not any(roles.columns.get(role) or role in roles.rivals for role in UNCERTAINTY):
        tops = {name: " ".join(sample[name].head(500).tolist()) for name in free}
        free = [name for name in free if not re.search("[0-9]", tops[name]) or holds_numbers(sample[name])]
        if bare_key(estimate) in _SUM_KEYS:  # SAS calls the error of a sum StdDev, and that of a mean StdErr
            named |= {name: "se" for name in free if key(name) in ("stddev", "std")}
        signed = {name: "moe" for name in free if re.search(r"(±|\+/-) ?[$0-9]", tops[name])}
        for kinds in (named, {name: headers.error_role(name) for name in free}, signed):
            found = {role: [name for name in free if kinds.get(name) == role] for role in ERRORS}
            found = {role: names for role, names in found.items() if names and role not in roles.columns}
            for role in [role for role in UNCERTAINTY if role in found][:1] or found:
                usual = [one for one in found[role] if headers.stated_level(one) == 0.95 and role in LIMITS]
                roles.settle(role, usual or found[role], guess=found[role] != [role])
            if found and sum(map(roles.is_open, LIMITS)) != 1:
                break
    for role in set(roles.rivals) & set(ERRORS) if estimate else ():
        # An error usually stands just after its estimate.
        roles.rivals[role].sort(key=lambda name: (order.index(name) - order.index(estimate)) % len(order))


def _unweighted(own: list[str], free: list[str], roles: Roles) -> list[str]:
    """A column n that has an error of its own, or stands beside an unweighted one, is a weighted total."""
    unweighted = [name for name in free if _UNWEIGHTED.fullmatch(key(name))]
    if len(own) == 1 and not unweighted and any(headers.error_role(name, own[0]) for name in free):
        roles.weighted = own.pop()
    return unweighted or own
