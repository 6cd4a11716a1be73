"""Total rows passed off as domains, which would count every unit twice."""

import dataclasses
import re

import pandas as pd

from sae_core.survey.columns.roles import Roles
from sae_core.survey.files.raw import RawTable
from sae_core.survey.findings import Findings
from sae_core.survey.vocabulary import TOTAL_NAMES, key
from sae_core.survey.wording import counted, listed, quoted

_FIT = ["industry", "step"]
_SHARE_OF_A_TOTAL = 0.8
_SUM_WORDS = {"total", "totals", "grandtotal", "sum"}
_SAME_SUM = 1e-3
_ADVICE = (
    "Give it a level, or say what such rows are: the aggregates' own estimates (--totals use), "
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
    typed = None if raw.typed is None else raw.typed.iloc[:-1]
    return dataclasses.replace(raw, cells=raw.cells.iloc[:-1], typed=typed)


def settle_totals(table: pd.DataFrame, choice: str | None, findings: Findings) -> pd.DataFrame:
    """The table with such rows refused, made aggregates or left out, as the user chose."""
    if choice == "domains":
        return table
    domains = table[table["level"] == "domain"]
    totalled = _named_regions(domains)
    national = _named_nation(domains[totalled == ""]).reindex(domains.index, fill_value=False)
    rest = domains[(totalled == "") & ~national]
    national |= _unnamed(rest, findings).reindex(domains.index, fill_value=False)
    found = (totalled != "") | national
    if not found.any():
        return table

    rows, names = domains.index[found], listed(map(quoted, domains["domain"][found].unique()))
    if choice == "drop":
        findings.note(f"Left out as totals: {counted(len(rows), 'row')}, for {names}.")
        return table.drop(index=rows)
    if choice == "use":
        findings.note(f"Read as totals, not domains: {names}.")
    else:
        findings.refuse_rows(
            found & ~domains["domain"].duplicated(),
            lambda row: f"{quoted(domains['domain'][row])} is a total, but stands as a domain. {_ADVICE}",
        )
    table = table.copy()
    table.loc[rows, "level"] = national[rows].map({True: "nation", False: "region"})
    table.loc[rows, "region"] = totalled[rows]
    table.loc[rows, "domain"] = totalled[rows].mask(national[rows], domains["domain"][rows])
    return table


def _named_nation(domains: pd.DataFrame) -> pd.Series:
    """Rows called Total or the like. The US may be one country of many, so its size must fit too."""
    keys = {name: key(name) for name in domains["domain"].unique()}
    named = domains["domain"].isin([name for name, word in keys.items() if word in TOTAL_NAMES])
    if not named.any():
        return named
    plain = domains["domain"].isin([name for name, word in keys.items() if "total" in word])
    others = domains["offset"].mask(named).groupby([domains[column] for column in _FIT]).transform("sum")
    return named & (others > 0) & (plain | ~(domains["offset"] < _SHARE_OF_A_TOTAL * others))


def _named_regions(domains: pd.DataFrame) -> pd.Series:
    """For a row that bears a region's name and size, that region; otherwise ""."""
    regions = {key(region): region for region in domains["region"].unique() if key(region)}
    names = domains["domain"].unique()
    bare = {name: re.sub("^(total|all)|(region|(sub)?total)$", "", key(name)) for name in names}
    region = domains["domain"].map({name: regions.get(bare[name], "") for name in names}).astype("str")
    # A subtotal beside its region's name, or a state's own code among those of its counties.
    own = [
        name for name in names if key(name) in ("total", "subtotal") or re.fullmatch(r"\d?[1-9]0?000", name)
    ]
    region = region.mask(domains["domain"].isin(own), domains["region"])
    if not (named := region != "").any():
        return region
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
