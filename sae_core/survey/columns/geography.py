"""The US states, and regions for a table that gives none: a state's census region, or a county's state."""

import re
from collections.abc import Callable

import pandas as pd

from sae_core.survey.columns.fields import Fields
from sae_core.survey.vocabulary import TOTAL_NAMES, key

STATES = pd.DataFrame(
    [
        ("01", "AL", "Alabama", "South"),
        ("02", "AK", "Alaska", "West"),
        ("04", "AZ", "Arizona", "West"),
        ("05", "AR", "Arkansas", "South"),
        ("06", "CA", "California", "West"),
        ("08", "CO", "Colorado", "West"),
        ("09", "CT", "Connecticut", "Northeast"),
        ("10", "DE", "Delaware", "South"),
        ("11", "DC", "District of Columbia", "South"),
        ("12", "FL", "Florida", "South"),
        ("13", "GA", "Georgia", "South"),
        ("15", "HI", "Hawaii", "West"),
        ("16", "ID", "Idaho", "West"),
        ("17", "IL", "Illinois", "Midwest"),
        ("18", "IN", "Indiana", "Midwest"),
        ("19", "IA", "Iowa", "Midwest"),
        ("20", "KS", "Kansas", "Midwest"),
        ("21", "KY", "Kentucky", "South"),
        ("22", "LA", "Louisiana", "South"),
        ("23", "ME", "Maine", "Northeast"),
        ("24", "MD", "Maryland", "South"),
        ("25", "MA", "Massachusetts", "Northeast"),
        ("26", "MI", "Michigan", "Midwest"),
        ("27", "MN", "Minnesota", "Midwest"),
        ("28", "MS", "Mississippi", "South"),
        ("29", "MO", "Missouri", "Midwest"),
        ("30", "MT", "Montana", "West"),
        ("31", "NE", "Nebraska", "Midwest"),
        ("32", "NV", "Nevada", "West"),
        ("33", "NH", "New Hampshire", "Northeast"),
        ("34", "NJ", "New Jersey", "Northeast"),
        ("35", "NM", "New Mexico", "West"),
        ("36", "NY", "New York", "Northeast"),
        ("37", "NC", "North Carolina", "South"),
        ("38", "ND", "North Dakota", "Midwest"),
        ("39", "OH", "Ohio", "Midwest"),
        ("40", "OK", "Oklahoma", "South"),
        ("41", "OR", "Oregon", "West"),
        ("42", "PA", "Pennsylvania", "Northeast"),
        ("44", "RI", "Rhode Island", "Northeast"),
        ("45", "SC", "South Carolina", "South"),
        ("46", "SD", "South Dakota", "Midwest"),
        ("47", "TN", "Tennessee", "South"),
        ("48", "TX", "Texas", "South"),
        ("49", "UT", "Utah", "West"),
        ("50", "VT", "Vermont", "Northeast"),
        ("51", "VA", "Virginia", "South"),
        ("53", "WA", "Washington", "West"),
        ("54", "WV", "West Virginia", "South"),
        ("55", "WI", "Wisconsin", "Midwest"),
        ("56", "WY", "Wyoming", "West"),
    ],
    columns=["fips", "postal", "name", "region"],
)
"""The 50 states and the District of Columbia."""

TERRITORIES = pd.DataFrame(
    [
        ("60", "AS", "American Samoa", ""),
        ("66", "GU", "Guam", ""),
        ("69", "MP", "Northern Mariana Islands", ""),
        ("72", "PR", "Puerto Rico", ""),
        ("78", "VI", "U.S. Virgin Islands", ""),
    ],
    columns=STATES.columns,
)
"""They have codes as states do, but no census region."""

_PLACES = pd.concat([STATES, TERRITORIES])
_REGION_OF_STATE = dict(zip(_PLACES["name"], _PLACES["region"], strict=True))
_BY_FIPS = dict(zip(_PLACES["fips"], _PLACES["name"], strict=True))
_BY_NAME = {
    key(row[form]): row["name"] for row in _PLACES.to_dict("records") for form in ("name", "postal")
} | {
    "washingtondc": "District of Columbia",
    "virginislands": "U.S. Virgin Islands",
}
_AGGREGATES = TOTAL_NAMES | {key(name + end) for name in STATES["region"] for end in ("", "region")}
_SHARE_OF_NAMES = 0.8
_HIGHEST_COUNTY = 840

Lookup = Callable[[str], str | None]


def find_regions(domains: pd.Series, fields: Fields) -> pd.Series | None:
    """The region of each domain, "" if it has none; None unless the domains are US states or counties."""
    code_columns = [name for name in fields.unused if re.search("fips|geoid", key(name))]
    sources = {" ".join(fields.columns["domain"]): domains} | {
        name: fields.table.cells.loc[domains.index, name].str.strip() for name in code_columns
    }
    for header, labels in sources.items():
        names = [name for name in labels.unique() if name and key(name) not in _AGGREGATES]
        if found := _recognise(names, key(header)):
            regions, how = found
            placed = labels.map(regions).fillna("").astype("str")
            # A column of state codes beside counties says nothing of what the domains are.
            if labels is domains or labels.nunique() == domains.nunique():
                fields.findings.note(f"No regions were given. The domains are {how}.")
                return placed
    return None


def state_name(label: str) -> str | None:
    """The state that a name, postal code or FIPS code stands for."""
    return _state_by_name(label) or _state_by_fips(label)


def _recognise(names: list[str], header: str) -> tuple[dict[str, str], str] | None:
    def matches(lookup: Lookup, share: float) -> dict[str, str]:
        found = {name: state for name in names if (state := lookup(name))}
        return found if len(found) >= share * len(names) else {}

    # Any small numbers could be state codes, and postal codes look like county codes, so these need more.
    said = bool(re.search("fips|geoid", header))
    prefixed = any("US" in name for name in names)
    gapped = len(names) >= 10 or ("state" in header and any(name.startswith("0") for name in names))
    states = matches(_state_by_name, _SHARE_OF_NAMES) or (
        matches(_state_by_fips, 1) if said or prefixed or gapped else {}
    )
    if states:
        regions = {name: _REGION_OF_STATE[state] for name, state in states.items()}
        return regions, "US states, and were put in their census regions"

    mostly_odd = len(names) >= 5 and sum(name[-1] in "13579" for name in names) >= 0.8 * len(names)
    coded = said or prefixed or "county" in header or (mostly_odd and not re.search("zip|zcta|post", header))
    counties = (matches(_county_by_fips, 1) if coded else {}) or matches(_county_by_name, _SHARE_OF_NAMES)
    return (counties, "within US states, which were taken as their regions") if counties else None


def _state_by_name(label: str) -> str | None:
    return _BY_NAME.get(key(label))


def _state_by_fips(label: str) -> str | None:
    match = re.fullmatch(r"(?:04000(?:00)?US)?([0-9]{1,2})(?:000)?", label)
    return _BY_FIPS.get(match[1].zfill(2)) if match else None


def _county_by_fips(label: str) -> str | None:
    match = re.fullmatch(r"(?:05000(?:00)?US)?([0-9]{1,2})([0-9]{3})", label)
    return _BY_FIPS.get(match[1].zfill(2)) if match and int(match[2]) <= _HIGHEST_COUNTY else None


def _county_by_name(label: str) -> str | None:
    """Autauga County, Alabama."""
    return _state_by_name(label.rpartition(",")[2]) if "," in label else None
