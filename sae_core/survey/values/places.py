"""Which cell each row is: its industry, period, level, domain and region."""

import re

import pandas as pd

from sae_core.areas import DOMAIN, NATION, REGION, UNNAMED_NATION, with_region
from sae_core.survey.notation.geography import state_name, us_regions
from sae_core.survey.values.fields import Fields, unify
from sae_core.survey.vocabulary import NO_LABEL, key, mapped, tidy, unmarked
from sae_core.survey.wording import listed, quoted

AREA_NAME = "the area's name or code"
_LEVEL_WORDS = {
    "domain": " na domain domains area county state province district localauthority",
    "region": "region regions regional",
    "nation": "nation national country total us",
}


def read_areas(fields: Fields) -> pd.DataFrame:
    """industry, period, step, level, domain, region and any named levels, indexed by row."""
    findings = fields.findings
    cells = read_cell_labels(fields)
    domain, level = _without_footnote_marks(cells, fields), _levels(fields)
    is_domain, is_above = level == DOMAIN, level == NATION
    # Among named levels a row with no domain may be a total, which its size will show.
    unnamed = is_domain & (domain == "") & (not fields.levels)
    holders: dict[str, pd.Series] = {}
    for name, field in reversed((fields.levels or {REGION: REGION}).items()):
        is_own, area = level == name, given_regions(fields, field).mask(is_above, "")
        unnamed |= is_own & (domain == "") & (area == "")
        given = (area[is_domain] != "").any()
        if not given and fields.levels and is_domain.any():
            findings.refuse(f"column {quoted(name)} is blank for every domain, so it cannot be a level.")
        elif not given and fields.roles.columns.get(REGION) != ():
            found = find_regions(domain[is_domain], fields)
            area = area if found is None else found.reindex(area.index, fill_value="")
        if is_own.any():
            area = area.mask(is_own, _region_names(domain[is_own], area, ~is_own & (level != "")))
        area = unify(area, name, findings)
        if (is_domain & (area == "NA")).any() and not (is_own & (area == "NA")).any():
            findings.note(
                f'"NA" was read as the name of a {name}. Leave it blank for a domain with no {name}.'
            )
        domain, holders, is_above = domain.mask(is_own, area), {field: area} | holders, is_above | is_own
    fields.require("domain", unnamed, AREA_NAME)
    domain = domain.mask((level == NATION) & (domain == ""), UNNAMED_NATION)
    return with_region(
        cells.drop(columns="domain").assign(level=level, domain=domain, **{REGION: ""} | holders)
    )


def read_cell_labels(fields: Fields) -> pd.DataFrame:
    """industry, period, step and domain. From here on, messages name each row by them."""
    findings = fields.findings
    domain, industry = fields.labels("domain"), fields.labels("industry")
    findings.places = pd.DataFrame(
        {"domain": domain} | ({"industry": industry} if industry.nunique() > 1 else {})
    )
    periods = fields.periods()
    findings.places["period"] = periods["period"]
    if (industry != "").any():
        fields.require("industry", industry == "", "given, as it is in other rows")
    return pd.DataFrame({"industry": industry, **periods, "domain": domain})


def _without_footnote_marks(cells: pd.DataFrame, fields: Fields) -> pd.Series:
    """Marks stay where they tell areas apart, or where each area has its own, as it would a code."""
    bare = mapped(cells["domain"], unmarked)
    marks = {name.removeprefix(unmarked(name)) for name in cells["domain"].unique()}
    # Any digits after the name of a state are marks.
    letters = mapped(bare, lambda name: re.sub(r"(?<=[a-z]{2}) ?[0-9,]+$", "", name))
    states = [name for name in letters.unique() if not name.isdigit() and state_name(name)]
    if len(states) >= 0.8 * letters.nunique():
        bare, marks = letters, set()
    names = cells["domain"][bare != cells["domain"]].unique()
    if not len(names) or len(marks) > max(3, 0.75 * bare.nunique()):
        return cells["domain"]
    if cells.assign(domain=bare).duplicated().sum() > cells.duplicated().sum():
        return cells["domain"]
    fields.findings.note(f"Footnote marks were taken off names such as {quoted(names[0])}.")
    return bare


def aliases(domain: pd.Series, fields: Fields) -> pd.DataFrame:
    """The unused columns that give each area another name or a code, indexed by its name."""
    first = domain.drop_duplicates()[lambda name: name != ""]
    columns = (fields.table.text(name)[first.index] for name in fields.unused_labels)
    found = {one.name: mapped(one, tidy).array for one in columns if one.nunique() > 0.9 * len(first)}
    return pd.DataFrame(found, first.to_numpy())


def find_regions(domains: pd.Series, fields: Fields) -> pd.Series | None:
    """The region of each domain, "" if it has none; None unless the domains are US states or counties."""
    others = aliases(domains, fields)
    codes = {
        name: domains.map(others[name]).fillna("") for name in others if re.search("fips|geoid", key(name))
    }
    for header, labels in ({" ".join(fields.columns["domain"]): domains} | codes).items():
        if found := us_regions(labels.unique(), key(header)):
            fields.findings.note(f"No regions were given. The domains are {found[1]}.")
            return labels.map(found[0]).fillna("").astype("str")
    return None


def given_regions(fields: Fields, field: str = REGION) -> pd.Series:
    return mapped(fields.text(field), lambda name: "" if name.strip().lower() in NO_LABEL else name)


def _levels(fields: Fields) -> pd.Series:
    keys = {cell: key(tidy(cell)) for cell in fields.text("level").unique()}
    meaning = {word: level for level, words in _LEVEL_WORDS.items() for word in words.split(" ")}
    if fields.levels:
        meaning = _among_named_levels(meaning, set(keys.values()), fields)
    elif "county" in keys.values():
        meaning["state"] = "region"
    levels = {cell: meaning.get(word, "") for cell, word in keys.items()}
    if respelt := [cell for cell, word in keys.items() if word and key(levels[cell]) not in ("", word)]:
        fields.findings.note(f"Level {', '.join(f'{quoted(c)} was read as {levels[c]}' for c in respelt)}.")
    level = mapped(fields.text("level"), levels.__getitem__)
    fields.require(
        "level", level == "", listed([DOMAIN, *(fields.levels or [REGION]), NATION], 20, last="or")
    )
    return level


def _among_named_levels(usual: dict[str, str], used: set[str], fields: Fields) -> dict[str, str]:
    """What each word in the level column means. Region is the smallest level, unless one is so called."""
    named = {key(level) + end: level for end in ("s", "") for level in fields.levels}
    own = {key(name).removesuffix(end) for name in fields.columns["domain"] for end in ("", "name", "fips")}
    own = (own | {DOMAIN, "county"}) - named.keys()
    smallest = next(iter(fields.levels))
    # Beside rows marked county, those marked state are of a level that was not named, and are no domains.
    words = {
        word: smallest if level == REGION else level
        for word, level in usual.items()
        if level != DOMAIN or word in ("", "na") or not own & used
    }
    return words | dict.fromkeys(own, DOMAIN) | named


def _region_names(names: pd.Series, region: pd.Series, is_part: pd.Series) -> pd.Series:
    """A region's row is named in `domain`, but may match its domains by `region`, or by a state's code."""
    in_use = {tidy(name).casefold() for name in region[is_part].unique()} - {""}
    codes, pairs = pd.MultiIndex.from_arrays([names, region[names.index]]).factorize()
    chosen = [
        next(
            (one for one in (name, beside, state_name(name) or "") if tidy(one).casefold() in in_use),
            name or beside,
        )
        for name, beside in pairs
    ]
    return pd.Series(pd.array(chosen, dtype="str").take(codes), names.index)
