"""Total rows passed off as domains, which would count every unit twice."""

import re

import pandas as pd

from sae_core.areas import DOMAIN, AreaTree
from sae_core.measures import Measure
from sae_core.survey.checks.nesting import find_parents
from sae_core.survey.columns.fields import Fields
from sae_core.survey.columns.roles import Roles
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.vocabulary import TOTAL_NAMES, key
from sae_core.survey.wording import counted, figure, listed, quoted

_FIT = ["industry", "step"]
_SHARE_OF_A_TOTAL = 0.8
_SUM_WORDS = {"total", "totals", "grandtotal", "sum"}
_SAME_SUM = 1e-3
_STANDARD_ERRORS_APART = 4
_ESTIMATES_APART = 1.25
_OFFSETS_APART = 1.05
_ADVICE = (
    "Give such rows a level, or say what they are: the aggregates' own estimates (--totals use), "
    "rows to leave out (--totals drop), or domains after all (--totals domains)."
)


def without_column_sums(raw: RawTable, roles: Roles, findings: Findings) -> RawTable:
    """A last row marked Total that names no period, or no area, is a spreadsheet's sum and not a cell."""
    row, last = raw.cells.index[-1], raw.cells.iloc[-1].str.strip()

    def blank(role: str) -> bool:
        return all(last[name] == "" or key(last[name]) in _SUM_WORDS for name in roles.columns.get(role, ()))

    no_area = all(last[name] == "" for role in ("domain", "level") for name in roles.columns.get(role, ()))
    no_period = bool(roles.columns.get("period")) and blank("period")
    if len(raw.cells) == 1 or not (no_area or no_period) or not set(map(key, last)) & _SUM_WORDS:
        return raw
    findings.warn("this row sums the columns above it, and was left out.", row)
    return raw.rows(raw.cells.index.to_series() != row)


def settle_totals(table: pd.DataFrame, fields: Fields) -> pd.DataFrame:
    """The table with such rows refused, made aggregates or left out, as the user chose."""
    findings, choice, measure = fields.findings, fields.options.totals, fields.options.declared_measure
    if choice == "domains":
        return table
    domains = table.loc[table["level"] == DOMAIN, [*_FIT, "domain", "region", "estimate", "offset"]]
    domains["estimate"] = measure.amount(domains["estimate"], domains["offset"])
    totalled = _named_regions(domains)
    rest = domains[totalled == ""]
    parents = find_parents(rest, fields)
    nation, regions, between = _tiers(parents, rest)
    national = domains["domain"].isin(nation) & (totalled == "")
    totalled = totalled.mask(domains["domain"].isin(regions), domains["domain"])
    other = domains["domain"].isin(between)
    if not nation:
        national = _named_nation(domains[(totalled == "") & ~other]).reindex(domains.index, fill_value=False)
        rest = domains[(totalled == "") & ~other & ~national]
        national |= _unnamed(rest, findings).reindex(domains.index, fill_value=False)
    found = (totalled != "") | national | other
    if not found.any():
        return table

    rows, named = domains.index[found], domains["domain"][found].unique()
    names = listed(map(quoted, named), 20)
    if choice == "drop":
        findings.note(f"Left out as totals: {counted(len(rows), 'row')}, for {names}.")
    elif choice == "use":
        findings.note(f"Read as totals, not domains: {names}.")
    else:
        verb = "is a total, but stands as a domain" if len(named) == 1 else "are totals, but stand as domains"
        others = counted(domains["domain"][~found].nunique(), "domain")
        findings.refuse(f"{names} {verb} beside the {others} within. {_ADVICE}", rows[0])
        answers = {"Totals, to be used": "use", "Totals, to be left out": "drop", "Domains": "domains"}
        findings.ask(
            f"What {'is' if len(named) == 1 else 'are'} {names}?",
            {text: {"totals": one} for text, one in answers.items()},
        )
    table = table.copy()
    if regions:
        home = table["domain"].map({name: parent for name, parent in parents.items() if parent in regions})
        table["region"] = home.fillna(table["region"]).astype("str")
    if choice == "drop":
        return table.drop(index=rows)
    table.loc[rows, "level"] = national[rows].map({True: "nation", False: "region"})
    table.loc[rows, "region"] = totalled[rows]
    table.loc[rows, "domain"] = totalled[rows].mask(national[rows], domains["domain"][rows])
    if between and choice == "use":
        findings.note(
            "Left out, being neither the nation nor the region of known domains: "
            f"{listed(map(quoted, between))}."
        )
    return table.drop(index=domains.index[other])


def _tiers(parents: dict[str, str], domains: pd.DataFrame) -> tuple[list[str], list[str], list[str]]:
    """Among the totals: the nation, the regions (which hold only domains), and any others."""
    if not parents:
        return [], [], []
    totals = dict.fromkeys(parents.values())
    roots = [name for name in domains["domain"].unique() if name not in parents]
    nation = roots if len(roots) == 1 else []
    # A total whose own domains are unknown is marked as the parent of itself and a slash.
    upper = {parent for name, parent in parents.items() if name in totals or name == f"{parent}/"}
    placed = (domains["region"][~domains["domain"].isin(totals)] != "").any()
    regions = [] if placed else [name for name in totals if name not in upper and name not in nation]
    return nation, regions, [name for name in totals if name not in {*nation, *regions}]


def _named_nation(domains: pd.DataFrame) -> pd.Series:
    """Rows called Total or the like. The US may be one country of many, so its size must fit too."""
    keys = {name: key(name) for name in domains["domain"].unique()}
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


def _named_regions(domains: pd.DataFrame) -> pd.Series:
    """For a row that bears a region's name and size, that region; otherwise ""."""
    regions = {key(region): region for region in domains["region"].unique() if key(region)}
    names = domains["domain"].unique()
    bare = {name: re.sub("^(total|all)|(region|(sub)?total)$", "", key(name)) for name in names}
    # A subtotal beside its region's name, or a state's own code among those of its counties.
    own = [
        name for name in names if key(name) in ("total", "subtotal") or re.fullmatch(r"\d?[1-9]0?000", name)
    ]
    if not own and not regions.keys() & bare.values():
        return pd.Series("", domains.index, dtype="str")
    region = domains["domain"].map({name: regions.get(bare[name], "") for name in names}).astype("str")
    region = region.mask(domains["domain"].isin(own), domains["region"])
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
    tree = AreaTree.of(table[[*_FIT, "level", "domain", "region"]])
    sums = tree.sums(pd.DataFrame(parts).fillna(0).to_numpy().T)[:, is_total]
    rows = (
        table.loc[is_total, ["estimate", "variance", "offset"]]
        .assign(**dict(zip(parts, sums, strict=True)))
        .sort_index()
    )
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
        _apart(rows["offset"], rows["sum_offset"], _OFFSETS_APART),
        lambda row: (
            f"the offset is {figure(rows['offset'][row])}, far from the sum of its domains, "
            f"{figure(rows['sum_offset'][row])}. Check its unit, and that no domain is missing."
        ),
    )


def _apart(one: pd.Series, other: pd.Series, factor: float) -> pd.Series:
    return (one > factor * other) | (other > factor * one)
