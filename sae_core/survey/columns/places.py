"""Which cell each row is: its industry, period, level, domain and region."""

import pandas as pd

from sae_core.areas import UNNAMED_NATION
from sae_core.survey.columns.fields import Fields, unify
from sae_core.survey.columns.geography import find_regions, state_name
from sae_core.survey.vocabulary import key, tidy
from sae_core.survey.wording import quoted

_LEVEL_WORDS = {
    "domain": (
        "",
        "na",
        "domain",
        "domains",
        "area",
        "county",
        "state",
        "province",
        "district",
        "localauthority",
    ),
    "region": ("region", "regions", "regional"),
    "nation": ("nation", "national", "country", "total", "us"),
}
# NA and N are not among them: they may be North America and North.
_NO_REGION = (".", "-", "–", "n/a", "#n/a", "nan", "null", "<na>", "(x)")


def read_areas(fields: Fields, *, find_missing_regions: bool) -> pd.DataFrame:
    """industry, period, step, level, domain and region, indexed by row."""
    findings = fields.findings
    cells = read_cell_labels(fields)
    domain = cells["domain"]
    level = _levels(fields)
    is_domain, is_region = level == "domain", level == "region"
    region = given_regions(fields).mask(level == "nation", "")
    unnamed = is_region & (domain == "") & (region == "")
    fields.require("domain", (is_domain & (domain == "")) | unnamed, "the area's name or code")
    given = (region[is_domain] != "").any()
    found = find_regions(domain[is_domain], fields) if find_missing_regions and not given else None
    if found is not None:
        region = found.reindex(region.index, fill_value="")

    if is_region.any():
        region = region.mask(is_region, _region_names(domain[is_region], region, is_domain))
    region = unify(region, "region", findings)
    if (is_domain & (region == "NA")).any() and not (is_region & (region == "NA")).any():
        findings.note('"NA" was read as the name of a region. Leave it blank for a domain with no region.')
    domain = domain.mask(is_region, region).mask((level == "nation") & (domain == ""), UNNAMED_NATION)
    return cells.drop(columns="domain").assign(level=level, domain=domain, region=region)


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


def given_regions(fields: Fields) -> pd.Series:
    region = fields.text("region")
    return region.mask(region.str.strip().str.lower().isin(["", *_NO_REGION]), "")


def _levels(fields: Fields) -> pd.Series:
    codes, distinct = pd.factorize(fields.text("level"))
    keys = {cell: key(tidy(cell)) for cell in distinct}
    meaning = {word: level for level, words in _LEVEL_WORDS.items() for word in words}
    if "county" in keys.values():
        meaning["state"] = "region"
    levels = {cell: meaning.get(word, "") for cell, word in keys.items()}
    if respelt := [cell for cell, word in keys.items() if word and levels[cell] not in ("", word)]:
        fields.findings.note(f"Level {', '.join(f'{quoted(c)} was read as {levels[c]}' for c in respelt)}.")
    level = pd.Series(pd.array(list(levels.values()), dtype="str").take(codes), fields.table.cells.index)
    fields.require("level", level == "", "domain, region or nation")
    return level


def _region_names(names: pd.Series, region: pd.Series, is_domain: pd.Series) -> pd.Series:
    """A region's row is named in `domain`, but may match its domains by `region`, or by a state's code."""
    in_use = {tidy(name).casefold() for name in region[is_domain].unique()} - {""}
    codes, pairs = pd.MultiIndex.from_arrays([names, region[names.index]]).factorize()
    chosen = [
        next(
            (one for one in (name, beside, state_name(name) or "") if tidy(one).casefold() in in_use),
            name or beside,
        )
        for name, beside in pairs
    ]
    return pd.Series(pd.array(chosen, dtype="str").take(codes), names.index)
