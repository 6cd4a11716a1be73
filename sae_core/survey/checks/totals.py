"""Rows that are not small areas: totals, which would count every unit twice, and summaries."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from sae_core import areas
from sae_core.areas import DOMAIN, NATION, REGION, UNNAMED_NATION
from sae_core.measures import Measure
from sae_core.survey.checks.nesting import find_tiers
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.notation.dates import annual_averages
from sae_core.survey.roles.assigning import Roles
from sae_core.survey.values.fields import Fields
from sae_core.survey.values.places import aliases
from sae_core.survey.vocabulary import ALL_WORDS, SUM_WORDS, is_total, key, mapped, terms
from sae_core.survey.wording import counted, figure, listed, quoted

_FIT = ["industry", "step"]
_SHARE_OF_A_TOTAL = 0.8
_SAME_SUM = 1e-3
_STANDARD_ERRORS_APART = 4
_ESTIMATES_APART = 1.25
_OFFSETS_APART = 1.05
_PARTS_OF_THE_UK = ("england", "wales", "scotland", "northernireland")
_LARGER = ("region", "regions", "nation", "national", "country", "total")
_SUMMARY = re.compile(r"(?i)\b(median|mean|average|avg|minimum|maximum|percentile|quartile|std\.? dev)\b")


def without_sums_over_time(raw: RawTable, roles: Roles, findings: Findings) -> RawTable:
    """Annual averages among the months, and a spreadsheet's last row of sums, are not cells."""
    for name in (period := roles.columns.get("period", ())):
        if (rows := annual_averages(raw.text(name), beside_year=len(period) > 1)).any():
            mark = quoted(raw.text(name)[rows].iloc[0].strip())
            findings.note(f"Left out as annual averages: {counted(rows.sum(), 'row')} of {mark}.")
            raw = raw.rows(~rows)
    row, last = raw.cells.index[-1], raw.cells.iloc[-1].str.strip()

    def blank(role: str) -> bool:
        return all(last[name] == "" or key(last[name]) in SUM_WORDS for name in roles.columns.get(role, ()))

    no_area = all(last[name] == "" for role in ("domain", "level") for name in roles.columns.get(role, ()))
    no_period = bool(period) and blank("period")
    if len(raw.cells) == 1 or not (no_area or no_period) or not set(map(key, last)) & SUM_WORDS:
        return raw
    findings.warn("this row sums the columns above it, and was left out.", row)
    return raw.rows(raw.cells.index.to_series() != row)


def settle_totals(table: pd.DataFrame, fields: Fields) -> pd.DataFrame:
    """The table with such rows refused, made aggregates or left out, as the user chose."""
    findings, choice = fields.findings, fields.options.totals
    if choice == "domains":
        return table
    names = aliases(table["domain"][table["level"] == DOMAIN], fields)
    summaries = [row[0] for row in names.reset_index().to_numpy() if _SUMMARY.search(" ".join(row))]
    summary = table["domain"].isin(summaries if len(summaries) < len(names) / 3 else [])
    # With no error of its own it cannot be a direct estimate, and there is nothing to ask.
    if table["variance"][summary].isna().all():
        findings.warn_rows(summary, lambda _: "this row summarises the areas, and was left out.")
        table, summary = table[~summary], summary[~summary]
    found, homes = _totals(table[(table["level"] == DOMAIN) & ~summary], names, fields)
    found = pd.concat([found, table.loc[summary, ["domain"]].assign(level="")]).sort_index()
    if found.empty:
        return table

    rows, totals = found.index, found["domain"].unique()
    said = listed(map(quoted, totals), 20)
    if choice is None:
        verb, kind, role = ("are", "totals", "domains") if len(totals) > 1 else ("is", "a total", "a domain")
        inside = counted(table["domain"].drop(rows)[table["level"] == DOMAIN].nunique(), "domain")
        answers = {"Totals, to be used": "use", "Totals, to be left out": "drop", "Domains": "domains"}
        findings.ask(
            f"What {verb} {listed(map(quoted, totals), 3)}?",
            {text: {"totals": one} for text, one in answers.items()},
            cause=f"{said} {verb} {kind}, but {verb} listed as {role}, along with the {inside} inside.",
            row=rows[0],
        )
        return table.drop(index=rows)
    table = table.assign(region=table["domain"].map(homes).astype("str").fillna(table["region"]))
    if choice == "drop":
        findings.note(f"Left out as totals: {counted(len(rows), 'row')}, for {said}.")
        return table.drop(index=rows)
    findings.note(f"Read as totals, not domains: {said}.")
    table.loc[rows, ["level", "domain"]] = found[["level", "domain"]]
    is_above = found["level"] == NATION
    for level, column in reversed(areas.holder_columns(table).items()):
        is_own = found["level"] == level
        table.loc[rows, column] = table[column][rows].mask(is_above, "").mask(is_own, found["domain"])
        is_above = is_above | is_own
    if (other := found["level"] == "").any():
        unplaced = listed(map(quoted, found["domain"][other].unique()))
        findings.note(f"Left out, being the total of no known level of areas: {unplaced}.")
    return areas.with_region(table.drop(index=rows[other]))


def _totals(domains: pd.DataFrame, names: pd.DataFrame, fields: Fields) -> tuple[pd.DataFrame, dict]:
    """The level and name of each total, and any regions that they give the domains. Level "" is unknown."""
    if fields.levels:
        nowhere = (domains[["domain", *fields.levels.values()]] == "").all(axis=1)
        domains = domains.assign(domain=domains["domain"].mask(nowhere, UNNAMED_NATION))
    own = domains["domain"]
    level, name = _named_areas(domains, (own == "") & bool(fields.levels), fields)
    tiers, homes = find_tiers(domains[name == ""], fields), dict[str, str]()
    suspect = own.isin([*tiers.others, *tiers.homes.values()]) | _said_to_be_larger(domains, fields)
    if not fields.levels and (domains["region"][own.isin(tiers.homes)] == "").all():
        homes, is_region = tiers.homes, own.isin(set(tiers.homes.values()))
        level, name = level.mask(is_region, REGION), name.mask(is_region, own)
    elif suspect.any():
        level, name = _named_areas(domains, suspect | (own == ""), fields)
    wholes = [tiers.nation, *filter(is_total, own[suspect].unique())]
    rest = domains[(name == "") & (~suspect | own.isin(wholes))]
    national = rest["domain"].isin([tiers.nation])
    if tiers.nation is None:
        national = _named_nation(rest, names)
        amounts = fields.options.declared_measure.amount(rest["estimate"], rest["offset"])
        national |= _unnamed(rest.assign(estimate=amounts)[~national], fields.findings)
    level = level.mask(level.index.isin(rest.index[national]), NATION)
    found = pd.DataFrame({"level": level, "domain": name.mask(name == "", own)})
    return found[suspect | (level != "")], homes


def _said_to_be_larger(domains: pd.DataFrame, fields: Fields) -> pd.Series:
    """The few rows that a column such as "Area type" calls a region, or a state among counties."""
    for name in (name for name in fields.unused_labels if terms(name)[-1:] in (["type"], ["level"])):
        kinds = mapped(fields.table.text(name)[domains.index], key)
        larger = kinds.isin([*_LARGER, "state"] if (kinds == "county").any() else _LARGER)
        if 0 < larger.mean() < 1 / 3:
            return larger
    return pd.Series(False, domains.index)


def _named_areas(domains: pd.DataFrame, suspect: pd.Series, fields: Fields) -> tuple[pd.Series, pd.Series]:
    """`_named_regions` for every level, from the smallest up. A `suspect` row needs only the right size."""
    level = name = pd.Series("", domains.index, dtype="str")
    says_total = (_holders(domains["domain"]) == "") & (domains["domain"] != "") & bool(fields.levels)
    domains = domains.assign(domain=domains["domain"].mask(suspect, "Total"))
    for own, column in areas.holder_columns(domains).items():
        holder = _holders(domains[column])
        found = _named_regions(domains.assign(region=holder)[name == ""], own_only=bool(fields.levels))
        found = found.reindex(name.index, fill_value="").mask(says_total & (name == ""), holder)
        level, name = level.mask(found != "", own), name.mask(found != "", found)
    return level, name


def _holders(names: pd.Series) -> pd.Series:
    """Without the words that a total's row has where it lies in no one area."""
    return names.mask(names.isin([one for one in names.unique() if key(one) in ALL_WORDS]), "")


def place_in_regions(table: pd.DataFrame, fields: Fields) -> pd.DataFrame:
    """Where rows are marked as regions, but no domain names its region, their codes or sizes may tell."""
    is_domain = table["level"] == DOMAIN
    if fields.levels or not (table["level"] == REGION).any() or (table["region"][is_domain] != "").any():
        return table
    if homes := find_tiers(table[table["level"] != NATION], fields).homes:
        fields.findings.note("No regions were given. Each domain was put in the total that holds it.")
        regions = table["domain"].map(homes).where(is_domain).fillna(table["region"])
        return table.assign(region=regions.astype("str"))
    return table


def _named_nation(domains: pd.DataFrame, aliases: pd.DataFrame) -> pd.Series:
    """Rows called Total or the like. The US may be one country of many, so its size must fit too."""
    called = [(name, name) for name in domains["domain"].unique()]
    called += [pair for column in aliases for pair in aliases[column].items()]
    names = {name: key(text) for name, text in called if is_total(text)}
    if len(names) > max(2, domains["domain"].nunique() / 2):  # A pivot table ends each name with Total.
        names = {}
    named = domains["domain"].isin(names)
    plain = domains["domain"].isin([name for name in names if "total" in names[name]])
    if not named.any() or domains["offset"].isna().all():
        wholes = [name for name in names if names[name] not in _PARTS_OF_THE_UK] or list(names)
        return domains["domain"].isin(wholes) if len(wholes) == 1 < domains["domain"].nunique() else plain
    # England is no total beside Scotland, but "US" and "Total" may both be.
    largest = domains["offset"].where(named).groupby([domains[column] for column in _FIT]).transform("max")
    whole = named & (plain | ~(domains["offset"] < largest))
    rest = domains["offset"].mask(whole).groupby([domains[column] for column in _FIT]).transform("sum")
    return whole & (rest > 0) & (plain | ~(domains["offset"] < _SHARE_OF_A_TOTAL * rest))


def _named_regions(domains: pd.DataFrame, *, own_only: bool = False) -> pd.Series:
    """For a row that bears a region's name and size, that region; otherwise ""."""
    regions = {key(region): region for region in domains["region"].unique() if key(region)}
    names = domains["domain"].unique()
    bare = {name: re.sub("^(total|all)|(region|(sub)?total)$", "", key(name)) for name in names}
    # A subtotal beside its region's name, or a state's own code among those of its counties.
    starts = Counter(name[:-3] for name in names)
    own = [name for name in names if key(name) in ("total", "subtotal")]
    own += [name for name in names if re.fullmatch(r"\d?[1-9]0?000", name) and starts[name[:-3]] > 1]
    if not own and not regions.keys() & bare.values():
        return pd.Series("", domains.index, dtype="str")
    region = domains["domain"].map({name: regions.get(bare[name], "") for name in names}).astype("str")
    region = region.mask(domains["domain"].isin(own), domains["region"])
    if own_only:  # Washington County, Oregon, is no total of the state of Washington, whatever its size.
        region = region.where((domains["region"] == "") | (domains["region"] == region), "")
    named = region != ""
    members = domains[~named].groupby([*_FIT, "region"])["offset"].agg(["sum", "size"])
    others = domains[_FIT].assign(region=region).join(members, on=[*_FIT, "region"])
    # New York County is in New York, but is not the size of all the others together.
    share = domains["offset"] / others["sum"]
    sized = share.between(0.98, 1.02) | domains["offset"].isna()
    is_apart = (domains["region"] == "") & (others["size"] > 0)
    return region.where(named & (is_apart | (sized & (others["size"] >= 2))), "")


def _unnamed(domains: pd.DataFrame, findings: Findings) -> pd.Series:
    """A row that equals the sum of the others. Its offset alone might do so by chance, and only warns."""
    groups = domains.groupby(_FIT)

    def is_sum(column: str) -> pd.Series:
        others = groups[column].transform("sum") - domains[column]
        return (others > 0) & ((domains[column] - others).abs() <= _SAME_SUM * others)

    sized = is_sum("offset") & (groups["offset"].transform("size") > 4)
    if not sized.any():
        return sized
    sized = sized.groupby([domains["industry"], domains["domain"]]).transform("all")
    certain = (sized & is_sum("estimate")).groupby(domains["domain"]).transform("any") & sized
    findings.warn_rows(
        sized & ~certain & ~domains["domain"].duplicated(),
        lambda _: "its offset is the sum of all the others'. If it is their total, give it level nation.",
    )
    return certain


def check_totals(table: pd.DataFrame, measure: Measure, findings: Findings) -> None:
    """Aggregates far from the sum of their domains. The fit would pull the domains toward them."""
    is_total = (table["level"] != DOMAIN).to_numpy()
    if not is_total.any():
        return
    offset = table["offset"]
    parts = {
        "sum_estimate": measure.amount(table["estimate"], offset),
        "sum_variance": measure.amount(table["variance"] ** 0.5, offset) ** 2,
        "sum_offset": offset,
        "sum_sampled": offset.where(table["estimate"].notna()),
    }
    # A region's domains are pooled first, which keeps the tree small.
    keys = table[[*_FIT, "level", *areas.area_columns(table)]]
    pooled = keys.assign(**parts)[~is_total].groupby(list(keys), as_index=False).sum()
    tree = areas.AreaTree.of(pd.concat([keys[is_total].assign(domain=table["domain"][is_total]), pooled]))
    values = np.vstack([np.zeros((is_total.sum(), len(parts))), pooled[list(parts)]])
    sums = dict(zip(parts, tree.sums(values.T)[:, : is_total.sum()], strict=True))
    rows = table.loc[is_total, ["estimate", "variance", "offset"]].assign(**sums).sort_index()
    rows["sum_estimate"] = measure.value(rows["sum_estimate"], rows["sum_sampled"])
    rows["sum_variance"] = measure.value(rows["sum_variance"] ** 0.5, rows["sum_sampled"]) ** 2
    covered = rows["sum_sampled"] / rows["sum_offset"]
    # The domains' sum lies between what was seen and that with the unsampled at twice the others' rate.
    low, high = rows["sum_estimate"], rows["sum_estimate"] * (2 / covered - 1)
    nearest = rows["estimate"].clip(low, high) if measure.adds_up else low
    whole = "sum" if measure.adds_up else "weighted mean"
    error = (rows["variance"].fillna(0) + rows["sum_variance"]) ** 0.5
    far = (rows["estimate"] - nearest).abs() > _STANDARD_ERRORS_APART * error
    findings.warn_rows(
        far & (covered > 0.8) & _apart(rows["estimate"].abs(), nearest.abs(), _ESTIMATES_APART),
        lambda row: (
            f"the estimate is {figure(rows['estimate'][row])}, far from the {whole} of its domains, "
            f"{figure(low[row])}. Check its unit, and that no domain is missing."
        ),
    )
    findings.warn_rows(
        (rows["sum_offset"] > 0) & _apart(rows["offset"], rows["sum_offset"], _OFFSETS_APART),
        lambda row: (
            f"the offset is {figure(rows['offset'][row])}, far from the sum of its domains, "
            f"{figure(rows['sum_offset'][row])}. Check its unit, and that no domain is missing."
        ),
    )


def _apart(one: pd.Series, other: pd.Series, factor: float) -> pd.Series:
    return (one > factor * other) | (other > factor * one)
