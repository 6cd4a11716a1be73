"""The US states, and regions for a table that gives none: a state's census region, or a county's state."""

import re
from collections.abc import Callable, Iterable

import pandas as pd

from sae_core.paths import DATA_DIR
from sae_core.survey.vocabulary import is_total, key

_PLACES = pd.read_csv(DATA_DIR / "states.csv", dtype="str", keep_default_na=False)
"""fips, postal, name and region. The territories have codes as states do, but no census region."""
STATES = _PLACES[_PLACES["region"] != ""]
"""The 50 states and the District of Columbia."""
_REGION_OF_STATE = dict(zip(_PLACES["name"], _PLACES["region"], strict=True))
_BY_FIPS = dict(zip(_PLACES["fips"], _PLACES["name"], strict=True))
_BY_NAME = {key(row[form]): row["name"] for row in _PLACES.to_dict("records") for form in ("name", "postal")}
_BY_NAME |= {"washingtondc": "District of Columbia", "virginislands": "U.S. Virgin Islands"}
_REGIONS = {key(name + end) for name in STATES["region"] for end in ("", "region")}
_SHARE_OF_NAMES = 0.8
_HIGHEST_COUNTY = 840


def state_name(label: str) -> str | None:
    """The state that a name, postal code or FIPS code stands for."""
    return _state_by_name(label) or _state_by_fips(label)


def us_regions(labels: Iterable[str], header: str) -> tuple[dict[str, str], str] | None:
    """The region of each label that has one, and why. None unless they are US states or counties."""
    names = [name for name in labels if name and key(name) not in _REGIONS and not is_total(name)]

    def matches(lookup: Callable[[str], str | None], share: float) -> dict[str, str]:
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
