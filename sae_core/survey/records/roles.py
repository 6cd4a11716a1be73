"""Which columns of the respondents and of the frame play which role."""

import re

from sae_core.measures import MEAN
from sae_core.survey.files.raw import RawTable, find_column, findings_on
from sae_core.survey.options import ReadOptions
from sae_core.survey.reshaping.keys import Columns
from sae_core.survey.roles.assigning import MEANINGS as TABLE_MEANINGS
from sae_core.survey.roles.assigning import Roles, assign_roles
from sae_core.survey.vocabulary import FRAME_NAMES, UNIT_NAMES, key, words

UNIT_ROLES = UNIT_NAMES | {"region": FRAME_NAMES["region"], "cluster": "", "fpc": "", "item": ""}
MEANINGS = TABLE_MEANINGS | {
    "weight": "the sampling weight (give --column weight= for a sample with equal weights)",
    "outcome": "each respondent's count, amount, or yes or no",
}

# Tried in turn on a name without its case and punctuation: the common words, then the names in the public
# files of the ACS, CPS, IPUMS, NHANES, NHIS, BRFSS, MEPS and DHS.
_FURTHER_NAMES = {
    "cluster": (
        "(psu|cluster)(id|no|num|number|code)?|primarysamplingunit",
        "sdmvpsu|varpsu|ppsu|psup|verep|secu|upm|h?v021",
        "h?v001|ea|eaid|enumerationarea",
    ),
    "stratum": (
        "(strat|strata|stratum)(id|no|num|number|code)?",
        "sdmvstra|ststr|varstr|vestr|pstrat|stratp|h?v022",
        "h?v023",
    ),
    "weight": (
        "(person|survey|design|samp|final|hh|household)?(weights?|wt|wgt)|pw",
        "pwgtp|perwt|asecwt|marsupwt|wtfinl|pwsspwgt|llcpwt|wtfaa?|wt(mec|int)(2yr|prp)|h?v005",
        "wgtp",
    ),
    "fpc": ("finitepopulationcorrection|samplingfraction",),
}
_DESIGN_WORDS = {"cluster": ("psu", "cluster", "clust"), "stratum": ("stratum", "strata"), "fpc": ("fpc",)}
_MOST_CODES = 15
_HOUSEHOLD = re.compile("(hh|household)(id|no|num|number)|household|serial(no)?|hid")


def record_roles(
    units: RawTable, frame: RawTable | None, options: ReadOptions, frame_columns: Columns
) -> tuple[Roles, Roles]:
    """`options.columns` holds for the respondents, and for the frame where it has such a role and column."""
    columns = options.columns
    if frame is None:
        return _unit_roles(units, columns, options), Roles()
    in_frame = {role for role, names in columns.items() if all(find_column(name, frame) for name in names)}
    for_units = {
        role: names for role, names in columns.items() if role in UNIT_ROLES or role not in FRAME_NAMES
    }
    for_frame = {
        role: names
        for role, names in columns.items()
        if role not in for_units or (role in FRAME_NAMES and role in in_frame)
    }
    # Regions are the frame's to give, unless the user names a column that only the respondents have.
    if "region" not in columns or "region" in in_frame:
        for_units["region"] = ()
    return _unit_roles(units, for_units, options), _frame_roles(frame, for_frame, frame_columns)


def _frame_roles(frame: RawTable, shared: Columns, own: Columns) -> Roles:
    """Respondents' strata may be areas or regions. Only a frame with rows for strata has its own."""
    findings = findings_on(frame)
    roles = assign_roles(frame, {**_without(shared, "stratum"), **own}, findings, FRAME_NAMES)
    cell = [name for role in ("domain", "period", "industry") for name in roles.columns.get(role, ())]
    if roles.columns.get("units") or (cell and frame.cells.duplicated(cell).any()):
        return assign_roles(frame, {**shared, **own}, findings, FRAME_NAMES)
    return roles


def _without(columns: Columns, *roles: str) -> Columns:
    return {role: names for role, names in columns.items() if role not in roles}


def _unit_roles(units: RawTable, given: Columns, options: ReadOptions) -> Roles:
    findings = findings_on(units)
    if framed := [role for role in given if role in FRAME_NAMES and role not in UNIT_ROLES]:
        raise findings.error(f"{framed[0]} is a column of the frame, but no frame was given (--frame FILE).")
    names = {key(name): name for name in units.cells}
    if "outcome" in names and "count" not in names:
        given = {"count": [names["outcome"]], **given}
    roles = assign_roles(units, given, findings, UNIT_ROLES)
    # One column may be both the area and the stratum, whichever of the two the user named.
    if "domain" not in roles.columns and "stratum" in given:
        others = assign_roles(units, _without(given, "stratum"), findings, UNIT_ROLES)
        if "domain" in others.columns:
            roles.settle("domain", others.columns["domain"], guess="domain" in others.guessed)
    places = [name for role in ("domain", "region") for name in roles.columns.get(role, ())]
    for role, patterns in _FURTHER_NAMES.items():
        for pattern in patterns:
            free = dict.fromkeys([*roles.free(units.filled), *(places if role == "stratum" else ())])
            if roles.is_open(role):
                roles.settle(role, [name for name in free if re.fullmatch(pattern, key(name))], guess=True)
    # In a survey of people, "employment" is a question and no size.
    if "size" in roles.guessed and (options.measure == MEAN or _is_an_answer(units, *roles.columns["size"])):
        del roles.columns["size"]
        roles.guessed.remove("size")
    return roles


def _is_an_answer(units: RawTable, name: str) -> bool:
    """Sizes take many values, and the codes of a question few."""
    values = set(units.cells[name].unique()) - {""}
    is_few = (
        len(values) <= min(_MOST_CODES, len(units.cells) / 8)
        or values <= {"0", "1"}
        or values <= {"1", "2", "3"}
    )
    return name in units.labels or (len(values) > 1 and is_few)


def other_weights(units: RawTable, roles: Roles) -> list[str]:
    """Unused columns named like a sampling weight. In a health survey, "weight" may well be the body's."""
    if not roles.columns.get("weight"):
        return []
    names = "|".join([*_FURTHER_NAMES["weight"][:2], *UNIT_NAMES["weight"].split()])
    return [name for name in roles.free(list(units.cells)) if re.fullmatch(names, key(name))]


def overlooked_design(units: RawTable, roles: Roles) -> list[str]:
    """Warnings of unused columns whose names say that they describe the design."""
    free, warnings = roles.free(list(units.cells)), []
    for role, hints in _DESIGN_WORDS.items():
        found = [name for name in free if any(word.rstrip("0123456789") in hints for word in words(name))]
        if role == "cluster" and not found:
            found = [
                name
                for name in free
                if _HOUSEHOLD.fullmatch(key(name)) and units.cells[name].duplicated().any()
            ]
        if found and role not in roles.columns:
            warnings.append(
                f'column "{found[0]}" is not used, and the standard errors may be wrong without it. Name it '
                f"(--column {role}={found[0]}), or say that there is none (--column {role}=)."
            )
    return warnings
