"""Rows that are not small areas: totals, which would count every unit twice, and summaries."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from sae_core.areas import (
    DOMAIN,
    NATION,
    REGION,
    UNNAMED_NATION,
    AreaTree,
    area_columns,
    holder_columns,
    with_region,
)
from sae_core.measures import Measure
from sae_core.survey.checks.nesting import Tiers, find_tiers
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.notation.dates import annual_averages
from sae_core.survey.roles.assigning import Roles
from sae_core.survey.values.fields import Fields
from sae_core.survey.values.places import aliases
from sae_core.survey.vocabulary import ALL_WORDS, SUM_WORDS, TOTAL_NAMES, bare_key, key, unmarked
from sae_core.survey.wording import counted, figure, listed, quoted

_FIT = ["industry", "step"]
_SHARE_OF_A_TOTAL = 0.8
_SAME_SUM = 1e-3
_STANDARD_ERRORS_APART = 4
_ESTIMATES_APART = 1.25
_OFFSETS_APART = 1.05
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
    is_domain = table["level"] == DOMAIN
    names = aliases(table["domain"][is_domain], fields)
    summaries = [
        name for name, *others in names.reset_index().to_numpy() if _SUMMARY.search(" ".join([name, *others]))
    ]
    summary = is_domain & table["domain"].isin(summaries if len(summaries) < len(names) / 3 else [])
    # With no error of its own it cannot be a direct estimate, and there is nothing to ask.
    if summary.any() and table["variance"][summary].isna().all():
        findings.warn_rows(
            summary, lambda _: "this row summarises the areas and is not one, so it was left out."
        )
        table, summary = table[~summary], summary[~summary]
    domains = table.loc[
        table["level"] == DOMAIN, [*_FIT, "domain", *area_columns(table), "estimate", "offset", "n"]
    ]
    summary, homes = summary[domains.index], dict[str, str]()
    if fields.levels:
        nowhere = (domains[["domain", *fields.levels.values()]] == "").all(axis=1)
        domains = domains.assign(domain=domains["domain"].mask(nowhere, UNNAMED_NATION))
        level, totalled, tiers = _among_levels(domains[~summary], fields)
        level, totalled = (one.reindex(domains.index, fill_value="") for one in (level, totalled))
    else:
        level, totalled = pd.Series(REGION, domains.index), _named_regions(domains)
        tiers = find_tiers(domains[(totalled == "") & ~summary], fields)
        homes, regions = _as_regions(tiers.homes, domains)
        totalled = totalled.mask(domains["domain"].isin(regions), domains["domain"].map(regions))
    national = domains["domain"].isin([tiers.nation]) & (totalled == "")
    other = summary | (domains["domain"].isin([*tiers.others, *tiers.homes.values()]) & (totalled == ""))
    if tiers.nation is None:
        rest = domains[(totalled == "") & ~other]
        named = _named_nation(rest, names)
        amounts = fields.options.declared_measure.amount(rest["estimate"], rest["offset"])
        unnamed = _unnamed(rest.assign(estimate=amounts)[~named], findings)
        national = pd.Series(
            domains.index.isin([*named.index[named], *unnamed.index[unnamed]]), domains.index
        )
    found = (totalled != "") | national | other
    if not found.any():
        return table

    called = domains["domain"].mask((totalled != "") & bool(fields.levels), totalled)
    rows, totals = domains.index[found], called[found].unique()
    said = listed(map(quoted, totals), 20)
    if choice == "drop":
        findings.note(f"Left out as totals: {counted(len(rows), 'row')}, for {said}.")
    elif choice == "use":
        findings.note(f"Read as totals, not domains: {said}.")
    else:
        verb = (
            "is a total, but is listed as a domain"
            if len(totals) == 1
            else "are totals, but are listed as domains"
        )
        inside = domains["domain"][~found].nunique()
        answers = {"Use them as totals": "use", "Leave them out": "drop", "They are domains": "domains"}
        findings.ask(
            "What should be done with such rows?",
            {text: {"totals": one} for text, one in answers.items()},
            cause=f"{said} {verb}, along with the {counted(inside, 'domain')} inside.",
            row=rows[0],
        )
        return table.drop(index=rows)
    table = table.assign(region=table["domain"].map(homes).astype("str").fillna(table["region"]))
    if choice == "drop":
        return table.drop(index=rows)
    table.loc[rows, "level"] = level[rows].mask(national[rows], NATION)
    is_above = national[rows]
    for name, column in reversed(holder_columns(table).items()):
        is_own = table["level"][rows] == name
        table.loc[rows, column] = table[column][rows].mask(is_above, "").mask(is_own, totalled[rows])
        is_above = is_above | is_own
    table.loc[rows, "domain"] = totalled[rows].mask(national[rows], domains["domain"][rows])
    if other.any():
        kind = "a named level's total" if fields.levels else "the region"
        findings.note(
            f"Left out, being neither the nation nor {kind} of known domains: "
            f"{listed(map(quoted, domains['domain'][other].unique()))}."
        )
    return with_region(table.drop(index=domains.index[other]))


def _as_regions(homes: dict[str, str], domains: pd.DataFrame) -> tuple[dict[str, str], dict[str, str]]:
    """The regions that domains gain, and the region that each total is: a given one, if it is all of that."""
    given = domains[~domains["domain"].isin(set(homes.values()))].drop_duplicates("domain")
    pairs = given[["region"]].assign(total=given["domain"].map(homes)).drop_duplicates()
    if (pairs["region"][pairs["total"].notna()] == "").all():
        return homes, {total: total for total in homes.values()}
    whole = pairs[~pairs["region"].duplicated(keep=False) & ~pairs["total"].duplicated(keep=False)].dropna()
    return {}, dict(zip(whole["total"], whole["region"], strict=True))


def _among_levels(domains: pd.DataFrame, fields: Fields) -> tuple[pd.Series, pd.Series, Tiers]:
    """The level and name of each row that is the total of a named level, and what other totals there are."""
    level, name = _named_areas(domains, domains["domain"] == "")
    tiers = find_tiers(domains[name == ""], fields)
    if others := [*tiers.others, *dict.fromkeys(tiers.homes.values())]:
        level, name = _named_areas(domains, domains["domain"].isin(["", *others]))
    placed = set(domains["domain"][name != ""])
    return level, name, Tiers(tiers.nation, others=[one for one in others if one not in placed])


def _named_areas(domains: pd.DataFrame, suspect: pd.Series) -> tuple[pd.Series, pd.Series]:
    """`_named_regions` for every level, from the smallest up. A `suspect` row needs only the right size."""
    level = name = pd.Series("", domains.index, dtype="str")
    says_total = (_holders(domains["domain"]) == "") & ~suspect
    domains = domains.assign(domain=domains["domain"].mask(suspect, "Total"))
    for own, column in holder_columns(domains).items():
        holder = _holders(domains[column])
        found = _named_regions(domains.assign(region=holder)[name == ""], own_only=True)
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
        fields.findings.note(
            "No regions were given. The domains were assigned to the totals that match their codes or sizes."
        )
        return table.assign(
            region=table["domain"].map(homes).where(is_domain).fillna(table["region"]).astype("str")
        )
    return table


def _named_nation(domains: pd.DataFrame, aliases: pd.DataFrame) -> pd.Series:
    """Rows called Total or the like. The US may be one country of many, so its size must fit too."""
    keys = {name: bare_key(unmarked(name)) for name in domains["domain"].unique()}
    for column in aliases:
        keys |= {
            name: word
            for name, other in aliases[column].items()
            if (word := bare_key(other)) in TOTAL_NAMES and name in keys
        }
    names = [name for name, word in keys.items() if word in TOTAL_NAMES]
    named = domains["domain"].isin(names)
    if not named.any():
        return named
    plain = domains["domain"].isin([name for name in names if "total" in keys[name]])
    if domains["offset"].isna().all():
        return named if len(names) == 1 < len(keys) else plain
    # England is no total beside Scotland, but "US" and "Total" may both be.
    largest = domains["offset"].where(named).groupby([domains[column] for column in _FIT]).transform("max")
    whole = named & (plain | ~(domains["offset"] < largest))
    others = domains["offset"].mask(whole).groupby([domains[column] for column in _FIT]).transform("sum")
    return whole & (others > 0) & (plain | ~(domains["offset"] < _SHARE_OF_A_TOTAL * others))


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
    return region.where(named & (others["size"] >= 2) & (sized | (domains["region"] == "")), "")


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
        lambda _: (
            "its offset is the sum of all the other domains'. If it is their total, give it level nation."
        ),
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
    keys = table[[*_FIT, "level", *area_columns(table)]]
    pooled = (
        pd.concat([keys, pd.DataFrame(parts)], axis=1)[~is_total].groupby(list(keys), as_index=False).sum()
    )
    tree = AreaTree.of(pd.concat([keys[is_total].assign(domain=table["domain"][is_total]), pooled]))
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
