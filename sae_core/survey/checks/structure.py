"""Whether the rows form a hierarchy: one row a cell, areas that nest, and domains under every total."""

import re
from collections.abc import Sequence
from functools import partial

import pandas as pd

from sae_core.areas import DOMAIN, NATION, REGION, holder_columns, levels_of, with_region
from sae_core.survey.findings import Findings
from sae_core.survey.reshaping.joining import MOST_NAMED, Match
from sae_core.survey.reshaping.keys import holds_periods, telling_apart
from sae_core.survey.roles.choosing import names_measures
from sae_core.survey.values.fields import Fields
from sae_core.survey.vocabulary import key, tidy, totals_by_name, words
from sae_core.survey.wording import did_you_mean, listed, quoted

_FEWEST_DOMAINS = 3
_ITEMS = re.compile("item|element|indicator|measure|variable")
_WHOLE = re.compile(r"(total|all|both|persons)\b.*|_?t|15 years and over")


def report_unmatched(matches: Sequence[Match], table: pd.DataFrame, fields: Fields) -> None:
    """Name every domain that a joined table lacks. Without its offset, it cannot be fitted."""
    for match in matches:
        rows = table[(table["level"] == DOMAIN) & match.missed.reindex(table.index)]
        if rows.empty:
            continue
        whole = set(rows["domain"]) - set(table["domain"].drop(index=rows.index))
        cells = rows[["domain", "industry", "period"]].to_numpy()
        places = dict.fromkeys(one[0] if one[0] in whole else " ".join(filter(None, one)) for one in cells)
        problem = f"{match.name} has no row for {listed(map(quoted, places), MOST_NAMED)}"
        if "offset" in fields and fields.table.joined.get(fields.columns["offset"][0]) == match.name:
            advice = "Add or respell these, or leave them out (--where COLUMN!=VALUE)."
            raise fields.findings.error(f"{problem}, and so no offset. {advice}")
        fields.findings.warn(f"{problem}, so its columns are blank there.")


def check_duplicates(table: pd.DataFrame, fields: Fields) -> None:
    named = table[(table["step"] >= 0) & (table["domain"] != "") & (table["level"] != "")]
    cells = named[["industry", "step", "level"]].assign(domain=named["domain"][named["level"] != NATION])
    if not (repeated := cells.duplicated()).any():
        return
    findings, cell = fields.findings, cells.groupby(list(cells), sort=False, dropna=False).ngroup()
    first = named["row"].groupby(cell).transform("first")
    row, holders = repeated.idxmax(), [*fields.levels, *fields.columns.get(REGION, ())]
    if not (telling := telling_apart(fields.table, cell, [*holders, *fields.unused])):
        findings.refuse_rows(repeated, lambda row: f"it is a duplicate of the cell in row {first[row]}.")
        raise findings.error()
    enough = [one for one in telling if not cell.to_frame().join(fields.table.cells[one]).duplicated().any()]
    name, others = (enough or telling)[0], "" if enough else listed(map(quoted, telling[1:]))
    findings.ask(
        f"What should be done with {quoted(name)}?",
        _remedies(name, name in holders, fields),
        cause=f"it is a duplicate of the cell in row {first[row]}. The duplicates differ in column "
        f"{quoted(name)}, which has {fields.table.glimpse(name)}{others and f', and also in {others}'}.",
        row=row,
    )
    raise findings.error()  # The other checks would only find the same fault again.


def _remedies(name: str, holds_areas: bool, fields: Fields) -> dict[str, dict]:
    """What may be done with a column that tells the rows of one cell apart, the likeliest first."""
    table, options = fields.table, fields.options

    def joining(role: str) -> dict:
        return {"columns": {role: (*fields.columns.get(role, ()), name)}}

    if holds_areas or key(name) in ("state", "statefips", "statefp"):
        return {"Let it help to name the domain": joining("domain")}
    is_period = {"month", "quarter", "year"} & set(words(name)) or holds_periods(table, name)
    if is_period and len(fields.columns.get("period", ())) < 2:
        return {"Make it the period": joining("period")}
    values = [tidy(one) for one in table.text(name).unique()[:30]]
    wholes = [one for one in values if _WHOLE.fullmatch(one.lower())]
    keep = [(f"Keep only {one}", {"where": [*options.where, f"{name}={one}"]}) for one in (*wholes, *values)]
    spread = [("Make each value a column", {"spread": [*options.spread, name]})]
    apart = [("Fit each value apart", joining("industry"))]
    if "item" not in fields:
        apart.insert(0 if _ITEMS.search(key(name)) else 1, ("Make each value a data item", joining("item")))
    return dict([*(spread if names_measures(table, name) else ()), *keep[: len(wholes)], *apart, *keep])


def settle_areas(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """The table with each area in one area of the next level. One that has it in some rows has it in all."""
    columns, levels = holder_columns(table), levels_of(table)
    # Regions may differ by industry. Levels that the user named are one geography.
    area = ["level", "domain"] if REGION not in columns.values() else ["industry", "level", "domain"]
    # Each row stands for the largest area so far that it is, or lies in.
    parts = table[[*area, "row"]].assign(is_domain=table["level"] == DOMAIN)
    for height, (level, column) in enumerate(columns.items(), start=1):
        beneath = parts["level"].isin(levels[:height]) & (parts["domain"] != "")
        rows = parts[beneath].assign(holder=table[column][beneath])
        if (home := _homes(rows, area, level, table["offset"].notna().any(), findings)) is not None:
            table = table.assign(**{column: home.reindex(table.index).fillna(table[column]).astype("str")})
        placed = table[column] != ""
        parts = parts.assign(
            level=parts["level"].mask(placed, level), domain=parts["domain"].mask(placed, table[column])
        )
    return with_region(table)


def _homes(
    rows: pd.DataFrame, area: list[str], level: str, has_totals: bool, findings: Findings
) -> pd.Series | None:
    """For each row, the usual `holder` of its area at this level. None where all is as it should be."""
    holder, placed = rows["holder"], rows["holder"] != ""
    links = rows.loc[placed, [*area, "holder"]].drop_duplicates()
    if links.empty or (placed.all() and not links.duplicated(area).any()):
        return None
    pairs = rows[placed].groupby([*area, "holder"], sort=False)["row"].agg(["size", "first"])
    usual = pairs.sort_values("size", ascending=False, kind="stable").reset_index().drop_duplicates(area)
    home = rows[area].join(usual.set_index(area), on=area)

    def in_two(row: int) -> str:
        other, where = home.loc[row, ["holder", "first"]]
        said = f"{level} is {quoted(holder[row])}, but {quoted(other)} in row {where:.0f}."
        if (kind := rows["level"][row]) == DOMAIN:
            return (
                f"{said} A domain cannot be in two {'regions' if level == REGION else 'areas of one level'}."
            )
        said += f" The levels do not nest: {kind} {quoted(rows['domain'][row])} would lie in both."
        if not links["holder"].duplicated().any():
            return f"{said} Name the levels from the smallest up, with {level} before {kind}."
        return f"{said} If these are two areas, give them different names."

    def in_none(row: int) -> str:
        if "industry" in area:
            return (
                f"this domain has no region{', so it counts toward the nation alone' if has_totals else ''}."
            )
        kind = rows["level"][row]
        which = "this domain" if kind == DOMAIN else f"{kind} {quoted(rows['domain'][row])}"
        return f"{which} has no {level}{', and is in no total of that level' if has_totals else ''}."

    def filled_in(row: int) -> str:
        source = (
            "its other rows"
            if rows["level"][row] == DOMAIN
            else f"other rows of {quoted(rows['domain'][row])}"
        )
        return f"{level} is blank, and was taken to be {quoted(home['holder'][row])}, as in {source}."

    findings.refuse_rows(placed & (holder != home["holder"]), in_two)
    findings.warn_rows(~placed & home["holder"].notna() & rows["is_domain"], filled_in)
    findings.warn_rows(home["holder"].isna() & ~rows.duplicated(["level", "domain"]), in_none)
    return home["holder"]


def check_aggregates_have_domains(table: pd.DataFrame, findings: Findings) -> None:
    columns = holder_columns(table)
    table = table[["industry", "step", "level", *columns.values()]]
    domains = table[table["level"] == DOMAIN].drop_duplicates()
    if domains.empty:
        if (table["level"] != "").all():
            findings.refuse("no row is a domain, so there is nothing to estimate.")
        return
    totals = table[table["level"].isin([*columns, NATION]) & (table["step"] >= 0)]
    # The total over industries is made from the others' domains, and needs none of its own.
    direct_totals = set(totals_by_name(table["industry"].unique())) - set(domains["industry"].unique())
    totals = totals[~totals["industry"].isin(direct_totals)]
    for level, column in columns.items():
        areas = totals[(totals["level"] == level) & (totals[column] != "")]
        alone = ~_among(areas, domains, ["industry", column])
        say = partial(
            _has_no_domains, level, areas[column], [name for name in domains[column].unique() if name]
        )
        findings.refuse_rows(alone & ~areas.duplicated(["industry", column]), say)
        totals = totals.drop(index=areas.index[alone])
    if (domains["step"] >= 0).all():
        findings.refuse_rows(
            ~_among(totals, domains, ["industry", "step"]),
            lambda _: "this is a total, but its industry and period have no domains.",
        )


def _has_no_domains(level: str, names: pd.Series, in_use: list[str], row: int) -> str:
    name = names[row]
    if name in in_use:
        return f"{level} {quoted(name)} has no domains in this industry."
    hint = did_you_mean(name, in_use).replace("It has", "The domains are in")
    return f"{level} {quoted(name)} has no domains. {hint if in_use else f'Give each domain its {level}.'}"


def check_stray_industries(table: pd.DataFrame, findings: Findings) -> None:
    """A misspelt industry would be fitted apart, and be missed where it belongs."""
    sizes = table["industry"].value_counts()
    stray = sizes.index[(sizes < _FEWEST_DOMAINS) & (sizes.max() >= _FEWEST_DOMAINS)]
    findings.warn_rows(
        table["industry"].isin(set(stray) - set(totals_by_name(sizes.index))),
        lambda row: f"industry {quoted(table['industry'][row])} has too few rows to fit. Is it misspelt?",
    )


def _among(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> pd.Series:
    known = pd.MultiIndex.from_frame(others[keys].drop_duplicates())
    return pd.Series(pd.MultiIndex.from_frame(rows[keys]).isin(known), rows.index)
