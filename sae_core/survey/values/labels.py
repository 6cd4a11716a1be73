"""The table's own words for what it measures, as far as its headers give them, and its areas' codes."""

import re

import pandas as pd

from sae_core.areas import DOMAIN, NATION, UNNAMED_NATION
from sae_core.survey.files.sources import EXAMPLE_LABELS
from sae_core.survey.notation import headers
from sae_core.survey.notation.geography import STATES, state_name
from sae_core.survey.values.fields import Fields
from sae_core.survey.values.places import aliases
from sae_core.survey.vocabulary import ALL_WORDS, key

_EMPTY_WORDS = re.compile(
    r"(?i)\(.*?\)|\[.*?\]|%|\b(direct|estimates?|est|values?|obs|data"
    r"|name|code|fips|id|abbr|total|count$|per ?cent(age)?|pct)\b"
)
_SAYS_NOTHING = re.compile(
    "domain|offset|industry|number|level|size|geo(graphy|graphicarea|id)?|universe|denominator|numerator|"
    "exposure|rownames|summary|sum|rate|mean|stusps|ladnm|ladcd|nuts|dguid|.{0,3}|.*[a-z][0-9]{3}.*"
)
_ROLES = {"indicator": "estimate", "size": "offset", "area": "domain", "industry": "industry"}
_INDICATORS = ("indicator", "indicatorname", "measurename", "characteristics", "topic", "question")


def area_codes(table: pd.DataFrame, fields: Fields) -> dict[str, str]:
    """By each area's name. A total's code is kept unless a domain has its name."""
    rows = table.sort_values("level", key=lambda level: level != DOMAIN, kind="stable")
    others = aliases(rows["domain"], fields)
    columns = [name for name in others if headers.is_code(name) and "parent" not in key(name)]
    return {str(name): code for name, code in others[columns[0]].items() if code} if columns else {}


def guess_labels(table: pd.DataFrame, fields: Fields) -> dict[str, str]:
    raw, measure = fields.table, fields.options.declared_measure
    column = {role: names[0] for role, names in fields.columns.items()}
    labels = {
        label: _in_words(raw.descriptions.get(column[role], "")) or _in_words(column[role])
        for label, role in _ROLES.items()
        if role in column
    }
    stated = [raw.constant(name) for name in fields.unused if key(name) in _INDICATORS]
    indicator = labels["indicator"] or next(filter(None, stated), "")
    labels["indicator"] = indicator[:1].upper() + indicator[1:]
    units = [raw.constant(name) for name in fields.unused if key(name) in headers.MEASURE_COLUMNS]
    if measure.per and measure.per != 1:
        labels["unit"] = "%" if measure.per == 100 else f"per {measure.per:,.10g}"
    else:
        labels["unit"] = next((_in_words(unit) for unit in units if not headers.stated_unit(unit)), "")

    domains, top = table[table["level"] == DOMAIN], next(iter(table["domain"][table["level"] == NATION]), "")
    states = {state_name(name) if not name.isdigit() else None for name in domains["domain"].unique()}
    regions = set(domains["region"].unique())
    if None not in states and labels["area"] in ("", "area"):
        labels["area"] = "state"
    if top and key(top) not in (*ALL_WORDS, key(UNNAMED_NATION)):
        labels["top"] = top
    elif any(set(STATES["name"]) <= set(names) for names in (states, map(state_name, regions))):
        labels["top"] = UNNAMED_NATION
    return {label: text for label, text in (labels | EXAMPLE_LABELS.get(raw.example, {})).items() if text}


def _in_words(header: str) -> str:
    """A header as it would stand in a sentence; blank if it is a code, or says only what the role does."""
    if "!!" in header:  # the Census's "Estimate!!Below poverty level!!Population…"
        return ", ".join(filter(None, map(_in_words, header.split("!!"))))
    spaced = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", header.rpartition(" / ")[2].rstrip(":"))
    text = " ".join(_EMPTY_WORDS.sub(" ", spaced).split()).strip(" ,.-")
    if _SAYS_NOTHING.fullmatch(key(text)):
        return ""
    return " ".join(word if word.isupper() and not text.isupper() else word.lower() for word in text.split())
