"""Which column plays which role: as the user says, by the role's own name, or by a guess that is reported."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import pandas as pd

from sae_core.periods import parse_period
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.vocabulary import SURVEY_NAMES, bare_key, key, words
from sae_core.survey.wording import did_you_mean, listed, quoted

UNCERTAINTY = ("variance", "se", "moe", "cv", "cv_percent")
MOST_COLUMNS = {"domain": 4, "industry": 4, "stratum": 4, "period": 2}
"""The roles that several columns can fill together."""
MEANINGS = {
    "domain": "the area's name or code",
    "estimate": "the direct count",
    "offset": "the known size, such as employment or population",
    "stratum": "the sampling stratum",
    "weight": "the sampling weight",
    "size": "the unit's size, such as its employment",
    "count": "the unit's count",
}
_PERIOD_PARTS = ("year", "month", "quarter")
_STATE_KEYS = ("state", "statename")
_SAMPLE = 20_000


@dataclass
class Roles:
    columns: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The columns of each role that is settled; none where the user left it unused."""
    guessed: list[str] = field(default_factory=list)
    rivals: dict[str, list[str]] = field(default_factory=dict)
    """The columns that suit a role equally well, none of which was taken."""

    def free(self, names: Sequence[str]) -> list[str]:
        taken = {name for names in self.columns.values() for name in names}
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
) -> Roles:
    """`reserved` columns, the predictors, are never guessed for a role."""
    roles = _as_given(table, given, vocabulary, findings)
    if any(roles.columns.get(role) for role in UNCERTAINTY):
        roles.columns = dict.fromkeys(UNCERTAINTY, ()) | roles.columns
    sample = table.cells.iloc[:: max(1, len(table.cells) // _SAMPLE)]
    names = [name for name in table.cells if (table.cells[name] != "").any() or key(name) in vocabulary]

    for role in (role for role in vocabulary if role not in roles.columns):
        # A repeated header is known by its position, which bare_key drops: it is then a rival.
        own = [name for name in roles.free(names) if key(name.partition(" [column ")[0]) == key(role)]
        if role == "level":
            own = [name for name in own if not _holds_numbers(sample[name])]
        if role == "cv":
            own = [name for name in own if "%" not in name] or own
        _settle(roles, role, own)
    for role in (role for role in vocabulary if role not in roles.columns and role not in roles.rivals):
        if role in UNCERTAINTY and any(roles.columns.get(other) for other in UNCERTAINTY):
            continue
        free = [name for name in roles.free(names) if name not in reserved]
        _settle(roles, role, _guess(role, free, sample, roles, vocabulary), guess=True)
    if "period" not in given:
        _add_year(roles, names, sample)
    return roles


def report_roles(
    table: RawTable, roles: Roles, needed: Sequence[str], findings: Findings, flag: str = "--column"
) -> None:
    """Say what was guessed, and refuse a table whose roles are lacking or in doubt."""
    if roles.guessed:
        guesses = [f"{role} is {' with '.join(map(quoted, roles.columns[role]))}" for role in roles.guessed]
        findings.note(f"Guessed from the column names: {'; '.join(guesses)}.")
    for role, names in roles.rivals.items():
        findings.refuse(
            f"{role} could be {listed(map(quoted, names), last='or')}. Choose one ({flag} {role}=NAME)."
        )
    settled = {role for role, names in roles.columns.items() if names} | set(roles.rivals)
    lacking = [role for role in needed if not settled & set(_alternatives(role))]
    unused = f" Columns not in use: {listed(map(quoted, roles.free(list(table.cells))), 12) or 'none'}."
    if lacking and len(periods := [name for name in table.cells if parse_period(name)]) > 2:
        findings.refuse(
            f"it has a column for each period ({listed(periods, 3)}), but needs a row for each, with the "
            "period in a column of its own."
        )
    for role in lacking:
        wanted = "variance, se, moe or cv" if role == "se" else f"{role}, {MEANINGS[role]}"
        choices = unused if role == lacking[-1] else ""
        findings.refuse(f"no column was found for {wanted}. Choose it ({flag} {role}=NAME).{choices}")


def _alternatives(role: str) -> Sequence[str]:
    return UNCERTAINTY if role in UNCERTAINTY else (role,)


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
    figures = [role for role in ("estimate", *UNCERTAINTY, "offset", "n") if roles.columns.get(role)]
    for position, role in enumerate(figures):
        for other in (other for other in figures[:position] if roles.columns[other] == roles.columns[role]):
            findings.refuse(f"column {quoted(roles.columns[role][0])} was given as both {other} and {role}.")
    findings.stop_if_refused()
    return roles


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
    if role in ("domain", "industry"):
        # A name and its code are one choice, and a county is finer than its state.
        return [max(found, key=lambda name: sample[name].nunique())] if found else []
    if role == "period":
        return (
            [max(found, key=lambda name: (bare_key(name) not in ("year", "yr"), sample[name].nunique()))]
            if found
            else []
        )
    if role == "region":
        return found[:1] or _states_of_finer_domains(free, sample, roles)
    if role == "level":
        return [name for name in found if not _holds_numbers(sample[name])]
    if role in UNCERTAINTY:
        return _beside_estimate(role, free, synonyms, roles) or found
    endings = {"estimate": ("count", "estimate", "est"), "n": ("sampled", "respondents")}.get(role, ())
    found = found or [name for name in free if (words(name) or [""])[-1] in endings]
    return [name for name in found if _holds_numbers(sample[name])]


def _states_of_finer_domains(free: list[str], sample: pd.DataFrame, roles: Roles) -> list[str]:
    domains = max((sample[name].nunique() for name in roles.columns.get("domain", ())), default=0)
    return [name for name in free if key(name) in _STATE_KEYS and sample[name].nunique() < domains][:1]


def _beside_estimate(role: str, free: list[str], synonyms: list[str], roles: Roles) -> list[str]:
    """The error that is named after the estimate: pov_se for pov_count, or the Census's 001M for 001E."""
    estimate = "".join(roles.columns.get("estimate", ()))
    if role == "moe" and re.fullmatch(r"\w+_\d+E", estimate):
        return [name for name in free if name == f"{estimate[:-1]}M"]
    stems = {bare_key(estimate), re.sub("(count|estimate|est)$", "", bare_key(estimate))} - {""}
    names = {name for stem in stems for word in synonyms for name in (stem + word, word + stem)}
    return [name for name in free if bare_key(name) in names]


def _add_year(roles: Roles, names: list[str], sample: pd.DataFrame) -> None:
    """A month or quarter that names no year takes it from the column beside it."""
    years = [name for name in roles.free(names) if bare_key(name) in ("year", "yr")]
    if (period := roles.columns.get("period")) and years:
        texts = sample[period[0]].unique()[:50]
        if not any(map(parse_period, texts)):
            roles.columns["period"] = (years[0], *period)
            roles.guessed += ["period"] * ("period" not in roles.guessed)


def _holds_numbers(cells: pd.Series) -> bool:
    return bool(cells.str.match(r"\s*[-+$]?[.,]?[0-9]").sum() > cells.str.match(r"\s*[A-Za-z]{4}").sum())
