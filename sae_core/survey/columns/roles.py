"""Which column plays which role: as the user says, by the role's own name, or by a guess that is reported."""

import itertools
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from sae_core.areas import DOMAIN, NATION
from sae_core.measures import MEAN, Measure
from sae_core.periods import parse_period
from sae_core.survey.columns import headers
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.vocabulary import SURVEY_NAMES, bare_key, key, words
from sae_core.survey.wording import did_you_mean, listed, quoted

UNCERTAINTY = ("variance", "se", "moe", "cv", "cv_percent")
LIMITS = ("lower", "upper")
ERRORS = (*UNCERTAINTY, *LIMITS)
MOST_COLUMNS = {"domain": 4, "industry": 4, "stratum": 4, "period": 2, "cluster": 3, "fpc": 3}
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
_JOINED_ROLES = ("offset", "n", "region", "synthetic_rate")
_PERIOD_PARTS = ("year", "month", "quarter")
_YEAR_KEYS = ("year", "yr", "fiscalyear", "financialyear", "fy", "schoolyear", "years")
_STATE_KEYS = ("state", "statename")
_SUM_KEYS = ("sum", "wgtfreq", "weightedfrequency")
# Names that count only where the table has none of the usual ones.
_LAST_RESORT = {
    "domain": ("rownames", "rowname", "column1", "seriesid"),
    "estimate": (
        "obsvalue",
        "datavalue",
        "observation",
        "number",
        "numberofpersons",
        "numerator",
        "b",
        *_SUM_KEYS,
    ),
    "offset": ("denominator", "summaryest", "summary", "totalpop", "popsize", "populationsize", "whole"),
    "n": ("frequency",),
}
_CENSUS_LINE = re.compile(r"([BC]\d{5}[A-I]?)_(\d{3})(?:E| estimate)?")
_MOST_RIVALS = 12
_SAMPLE = 20_000


@dataclass
class Roles:
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The columns of each role that is settled; none where the user left it unused."""
    guessed: list[str] = field(default_factory=list)
    rivals: dict[str, list[str]] = field(default_factory=dict)
    """The columns that suit a role equally well, none of which was taken. The likeliest is first."""
    weighted: str = ""
    """A column named n that is itself an estimate."""
    has_named_errors: bool = False
    """Whether some column is the error of another, by its name."""
    levels: tuple[str, ...] = ()
    """The columns of the levels that the user named, from the smallest up."""

    def free(self, names: Sequence[str]) -> list[str]:
        taken = {name for names in (*self.columns.values(), self.levels) for name in names}
        return [name for name in names if name not in taken]


def find_column(name: str, table: RawTable) -> str | None:
    """The column that a user means: by its exact name, else in any case and spacing, else by description."""
    if name in table.cells:
        return name
    for names in ({column: column for column in table.cells}, table.descriptions):
        found = [column for column, text in names.items() if key(name) and key(text) == key(name)]
        if len(found) == 1:
            return found[0]
    return None


def assign_roles(
    table: RawTable,
    given: Mapping[str, Sequence[str]],
    findings: Findings,
    vocabulary: Mapping[str, str] = SURVEY_NAMES,
    reserved: Sequence[str] = (),
    measure: Measure | None = None,
    levels: Sequence[str] = (),
) -> Roles:
    """`reserved` columns, the predictors, are never guessed for a role. `levels` take the place of region."""
    roles = _as_given(table, given, vocabulary, findings)
    if levels:
        roles.levels = _level_columns(table, levels, roles, findings)
        if aside := [name for name in roles.columns.pop("region", ()) if name not in roles.levels]:
            findings.note(f"Column {quoted(aside[0])} is not among the levels named, and is not the region.")
        vocabulary = {role: names for role, names in vocabulary.items() if role != "region"}
    if any(roles.columns.get(role) for role in ERRORS):
        pair = LIMITS if any(roles.columns.get(role) for role in LIMITS) else ()
        roles.columns = {role: () for role in ERRORS if role not in pair} | roles.columns
    sample = table.cells.iloc[:: max(1, len(table.cells) // _SAMPLE)]
    names = [
        name
        for name in table.cells
        if key(name) in vocabulary or (sample[name] != "").any() or (table.cells[name] != "").any()
    ]

    def free(role: str) -> list[str]:
        return [name for name in roles.free(names) if name not in table.joined or role in _JOINED_ROLES]

    def unsettled(role: str) -> bool:
        return role not in roles.columns and role not in roles.rivals and role not in LIMITS

    for role in filter(unsettled, vocabulary):
        # A repeated header is known by its position, which bare_key drops: it is then a rival.
        own = [name for name in free(role) if key(re.sub(r" \[column .*|\.+\d$", "", name)) == key(role)]
        if role == "level":
            own = [name for name in own if not _holds_numbers(table.text(name)[sample.index])]
        if role == "cv":
            own = [name for name in own if "%" not in name] or own
        if role == "n" and "estimate" in vocabulary:
            own = _unweighted(own, free(role), roles)
        _settle(roles, role, own)
    # The offset goes first, since "population estimate" would pass for the estimate.
    for role in filter(unsettled, sorted(vocabulary, key=lambda role: role not in ("domain", "offset"))):
        if role not in ERRORS:
            choices = [name for name in free(role) if name not in reserved]
            if role == "estimate":
                found = _guess_estimate(choices, sample, vocabulary, measure or Measure(), roles)
            else:
                found = _guess(role, choices, sample, roles, vocabulary)
            _settle(roles, role, found, guess=True)
    if "se" in vocabulary:
        _guess_errors(roles, [name for name in free("se") if name not in reserved], sample, given)
    if "period" not in given:
        _add_year(roles, free("period"), table)
    return roles


def report_roles(
    table: RawTable,
    roles: Roles,
    needed: Sequence[str],
    findings: Findings,
    flag: str = "--column",
    meanings: Mapping[str, str] = MEANINGS,
) -> None:
    """Say what was guessed, and refuse a table whose roles are lacking or in doubt."""
    if roles.guessed:
        guesses = [f"{role} is {' with '.join(map(quoted, roles.columns[role]))}" for role in roles.guessed]
        findings.note(f"Guessed from the column names: {'; '.join(guesses)}.")
    if roles.weighted and "estimate" in roles.columns and roles.free([roles.weighted]):
        findings.warn(
            f"column {quoted(roles.weighted)} is a weighted total, and not a number of respondents, so it is "
            f"not used as n. Choose the respondents if the table has them ({flag} n=NAME)."
        )
    for role, names in roles.rivals.items():
        findings.refuse(
            f"{role} could be {listed(map(quoted, names), last='or')}. Choose one ({flag} {role}=NAME)."
        )
        findings.ask(f"Which column is the {role}?", {name: {"columns": {role: name}} for name in names})
    if lacking := lacking_roles(roles, needed):
        if len(periods := [name for name in table.cells if parse_period(name)]) > 2:
            findings.refuse(
                f"it has a column for each period ({listed(periods, 3)}), but needs a row for each, with the "
                "period in a column of its own."
            )
            return
        words_only = [
            name
            for name in roles.free(list(table.cells))[:20]
            if not _holds_numbers(table.cells[name].head(100))
        ]
        if "domain" in lacking and words_only:
            words_only.sort(key=lambda name: -table.cells[name].nunique())
            findings.ask(
                "Which column names the areas?", {name: {"columns": {"domain": name}} for name in words_only}
            )
        unused = f" Columns not in use: {listed(map(quoted, roles.free(list(table.cells))), 12) or 'none'}."
        for role in lacking:
            wanted = "variance, se, moe or cv, or for limits" if role == "se" else f"{role}, {meanings[role]}"
            choices = unused if role == lacking[-1] else ""
            findings.refuse(f"no column was found for {wanted}. Choose it ({flag} {role}=NAME).{choices}")


def lacking_roles(roles: Roles, needed: Sequence[str]) -> list[str]:
    settled = {role for role, names in roles.columns.items() if names} | set(roles.rivals)
    lacking = [role for role in needed if not settled & set(ERRORS if role == "se" else [role])]
    if "estimate" not in roles.columns and "estimate" in (*lacking, *roles.rivals) and roles.has_named_errors:
        lacking = [role for role in lacking if role != "se"]  # it follows from the choice of the estimate
    return lacking + [role for role in LIMITS if role not in settled and settled & set(LIMITS)]


def _as_given(
    table: RawTable, given: Mapping[str, Sequence[str]], vocabulary: Mapping[str, str], findings: Findings
) -> Roles:
    roles = Roles()
    for asked, names in given.items():
        role = "period" if asked in _PERIOD_PARTS else asked
        if role not in vocabulary:
            findings.refuse(f"{quoted(asked)} is not a role. The roles are {listed(vocabulary, 20)}.")
            continue
        found = {name: find_column(name, table) for name in names}
        for name in (name for name, column in found.items() if column is None):
            findings.refuse(
                f"there is no column {quoted(name)} for {role}. {did_you_mean(name, table.cells.columns)}"
            )
        roles.columns[role] = tuple(
            dict.fromkeys([*roles.columns.get(role, ()), *filter(None, found.values())])
        )
        if len(roles.columns[role]) > (most := MOST_COLUMNS.get(role, 1)):
            findings.refuse(f"{role} was given {listed(map(quoted, names))}, but takes at most {most}.")
    figures = [role for role in ("estimate", *ERRORS, "offset", "n") if roles.columns.get(role)]
    for position, role in enumerate(figures):
        for other in (other for other in figures[:position] if roles.columns[other] == roles.columns[role]):
            findings.refuse(f"column {quoted(roles.columns[role][0])} was given as both {other} and {role}.")
    findings.stop_if_refused()
    return roles


def _level_columns(
    table: RawTable, levels: Sequence[str], roles: Roles, findings: Findings
) -> tuple[str, ...]:
    found = {name: find_column(name, table) for name in levels}
    for name, column in found.items():
        taken = [role for role, names in roles.columns.items() if names == (column,) and role != "region"]
        if column is None:
            findings.refuse(
                f"there is no column {quoted(name)} for a level. {did_you_mean(name, table.cells.columns)}"
            )
        elif key(column) == "level":
            findings.refuse(
                f"column {quoted(column)} cannot be a level. A level is a column of larger areas, such as "
                "states. The column that says which rows are totals is a role (--column level=NAME)."
            )
        elif key(column) in (DOMAIN, NATION):
            findings.refuse(
                f"a level cannot be called {quoted(column)}: the smallest areas are always called domain, "
                "and their sum nation. Leave it out, or rename the column if it lies between them."
            )
        elif taken:
            findings.refuse(
                f"column {quoted(column)} was given as both {taken[0]} and a level above the domains."
            )
    findings.stop_if_refused()
    return tuple(dict.fromkeys(filter(None, found.values())))


def _settle(roles: Roles, role: str, names: list[str], *, guess: bool = False) -> None:
    if len(names) > 1:
        roles.rivals[role] = names
    elif names:
        roles.columns[role] = (names[0],)
        roles.guessed += [role] * guess


def _guess(
    role: str, free: list[str], sample: pd.DataFrame, roles: Roles, vocabulary: Mapping[str, str]
) -> list[str]:
    synonyms = [key(role), *vocabulary[role].split()]
    found = sorted(
        (name for name in free if bare_key(name) in synonyms), key=lambda name: synonyms.index(bare_key(name))
    )
    last_resort = [name for name in free if {key(name), bare_key(name)} & set(_LAST_RESORT.get(role, ()))]
    if role in ("domain", "industry"):
        # A name and its code are one choice, and a county is finer than its state.
        if role == "domain":  # Nomis names the kind of area and its edition
            last_resort += [name for name in free if re.match("local authority|region:", name.lower())]
        found = found or [name for name in last_resort if not _holds_numbers(sample[name])]
        return [max(found, key=lambda name: sample[name].nunique())] if found else []
    if role == "period":

        def fineness(name: str) -> tuple[bool, int]:
            return bare_key(name) not in (*_YEAR_KEYS, "wave", "round"), sample[name].nunique()

        found = [name for name in found if bare_key(name) not in ("years", "round") or len(found) == 1]
        return [max(found, key=fineness)] if found else []
    if role == "region":
        return found[:1] or _states_of_finer_domains(free, sample, roles)
    if role == "level":
        return [name for name in found if not _holds_numbers(sample[name])]
    estimate = "".join(roles.columns.get("estimate", ()))
    if role == "offset":
        found = found or last_resort or _sizes(free, synonyms, estimate)
    elif role == "n":
        found = found or [name for name in free if (words(name) or [""])[-1] in ("sampled", "respondents")]
        own = key(headers.stem(estimate)) + "n"
        found = found or [name for name in free if estimate and key(name) == own != "n"] or last_resort
        found = [name for name in found if name != roles.weighted]
    return [name for name in found if _holds_numbers(sample[name])]


def _sizes(free: list[str], synonyms: list[str], estimate: str) -> list[str]:
    """Such as "population estimate" and POPESTIMATE2023, or else line 001 of a detailed Census table."""
    undated = {name: re.sub(r"[ _]*(19|20)\d\d$", "", name) for name in free}
    if named := [name for name in free if bare_key(headers.stem(undated[name])) in synonyms]:
        return named
    lines = {name: line.groups() for name in (*free, estimate) if (line := _CENSUS_LINE.fullmatch(name))}
    tables = {table for name, (table, line) in lines.items() if line != "001" and estimate in ("", name)}
    return [name for name, (table, line) in lines.items() if line == "001" and table in tables]


def _guess_estimate(
    free: list[str], sample: pd.DataFrame, vocabulary: Mapping[str, str], measure: Measure, roles: Roles
) -> list[str]:
    """The first kind of name that any column of numbers has. A declared mean or rate looks for its own."""
    free = [name for name in free if _holds_numbers(sample[name]) and not headers.error_role(name)]
    keys = {name: key(name) for name in free}
    stems = {name: key(headers.stem(name)) for name in free[:400]}
    pairs = [
        (name, other)
        for name, stem in stems.items()
        for other in keys
        if other != name and stem in keys[other]
    ]
    errors = {other: name for name, other in pairs if headers.error_role(other, name)}
    roles.has_named_errors = bool(errors)
    free = [name for name in free if name not in errors]
    synonyms = ("estimate", *vocabulary["estimate"].split())
    statistics = [name for name in free if headers.is_statistic(name)]
    if not measure.adds_up:
        wanted = measure.kind == MEAN
        alike = [name for name in statistics if (headers.stated_measure(name, 50) == Measure(MEAN)) == wanted]
        statistics = alike or statistics
        free = [name for name in free if bare_key(name) not in ("count", "total", "numerator", *_SUM_KEYS)]
    kinds = [
        [name for name in free if bare_key(name) in synonyms],
        [name for name in free if (words(name) or [""])[-1] in ("count", "estimate", "est")],
        [name for name in free if bare_key(name) in _LAST_RESORT["estimate"]],
        [name for name in free if name in errors.values()],
        statistics,
        [
            name
            for name, following in itertools.pairwise(sample)
            if name in free and headers.error_role(following)
        ],
    ]
    if not measure.adds_up:
        kinds.insert(1, statistics)
    return next((names for names in kinds if 0 < len(names) <= _MOST_RIVALS), [])


def _guess_errors(roles: Roles, free: list[str], sample: pd.DataFrame, given: Collection[str]) -> None:
    """One kind of error: that named after the estimate, or else one that names nothing."""
    estimate, order = "".join(roles.columns.get("estimate", ())), list(sample)
    for role in (role for role in UNCERTAINTY if roles.columns.get(role) and role not in given and estimate):
        # A plain "se" beside "total_se" is the error of something else.
        if own := [
            name
            for name in free
            if headers.error_role(name, estimate) == role and not headers.error_role(name)
        ]:
            _settle(roles, role, own[:1], guess=True)
    if not any(roles.columns.get(role) or role in roles.rivals for role in UNCERTAINTY):
        free = [
            name
            for name in free
            if _holds_numbers(sample[name]) or not sample[name].str.contains("[0-9]").any()
        ]
        named = {name: headers.error_role(name, estimate) for name in free if estimate}
        if bare_key(estimate) in _SUM_KEYS:  # SAS calls the error of a sum StdDev, and that of a mean StdErr
            named |= {name: "se" for name in free if key(name) in ("stddev", "std")}
        signed = {name: "moe" for name in free if sample[name].str.match(r" *(±|\+/-)").mean() > 0.5}
        for kinds in (named, {name: headers.error_role(name) for name in free}, signed):
            found = {role: [name for name in kinds if kinds[name] == role] for role in ERRORS}
            found = {role: names for role, names in found.items() if names and role not in roles.columns}
            for role in [role for role in UNCERTAINTY if role in found][:1] or found:
                usual = [
                    name for name in found[role] if headers.stated_level(name) == 0.95 and role in LIMITS
                ]
                _settle(roles, role, usual or found[role], guess=found[role] != [role])
            if found and sum(role in roles.columns or role in roles.rivals for role in LIMITS) != 1:
                break
    for role in set(roles.rivals) & set(ERRORS) if estimate else ():
        # An error usually stands just after its estimate.
        roles.rivals[role].sort(key=lambda name: (order.index(name) - order.index(estimate)) % len(order))


def _unweighted(own: list[str], free: list[str], roles: Roles) -> list[str]:
    """A column n that has an error of its own, or stands beside an unweighted one, is a weighted total."""
    unweighted = [
        name
        for name in free
        if re.fullmatch("n?(unweighted|unwtd?|unw)(n|count|base|samplesize)?", key(name))
    ]
    if len(own) == 1 and not unweighted and any(headers.error_role(name, own[0]) for name in free):
        roles.weighted = own.pop()
    return unweighted or own


def _states_of_finer_domains(free: list[str], sample: pd.DataFrame, roles: Roles) -> list[str]:
    columns = [sample[name] for name in roles.columns.get("domain", ())]
    domains = max((cells.nunique() for cells in columns), default=0)
    states = [name for name in free if key(name) in _STATE_KEYS and sample[name].nunique() < domains][:1]
    # The Census API has "Alder County, Ohio" beside the code 39, and the name makes the better region.
    named = any(cells.str.contains(", ", regex=False).all() for cells in columns)
    return [name for name in states if not (named and _holds_numbers(sample[name]))]


def _add_year(roles: Roles, free: list[str], table: RawTable) -> None:
    """A month or quarter that names no year takes it from the column beside it."""
    years = [name for name in free if bare_key(name) in ("year", "yr")]
    if (period := roles.columns.get("period")) and years and bare_key(period[0]) not in ("wave", "round"):
        texts = table.text(period[0]).head(_SAMPLE).unique()[:50]
        if not any(map(parse_period, texts)):
            roles.columns["period"] = (years[0], *period)
            roles.guessed += ["period"] * ("period" not in roles.guessed)


def _holds_numbers(cells: pd.Series) -> bool:
    numbers = cells.str.match(r"\s*(±|\+/-|[-+$*])?\s?[.,]?[0-9]")
    return bool(numbers.sum() > cells.str.match(r"\s*[A-Za-z]{4}").sum())
