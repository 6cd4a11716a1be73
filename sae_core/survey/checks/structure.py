"""Whether the rows form a hierarchy: one row a cell, one region a domain, and domains under every total."""

import pandas as pd

from sae_core.survey.columns.fields import Fields
from sae_core.survey.columns.reshape import advice_on_repeats
from sae_core.survey.findings import Findings
from sae_core.survey.wording import did_you_mean, quoted

_DOMAIN = ["industry", "domain"]
_FEWEST_DOMAINS = 3


def check_duplicates(table: pd.DataFrame, fields: Fields) -> None:
    named = table[(table["step"] >= 0) & (table["domain"] != "") & (table["level"] != "")]
    cells = named[["industry", "step", "level"]].assign(
        domain=named["domain"].mask(named["level"] == "nation", "")
    )
    repeated = cells.duplicated()
    if not repeated.any():
        return
    cell = cells.groupby(list(cells), sort=False).ngroup()
    first = named["row"].groupby(cell).transform("first")
    advice = advice_on_repeats(
        fields.table,
        cell[cell.duplicated(keep=False)],
        fields.unused,
        fields.columns,
        fields.options,
        fields.findings,
    )
    fields.findings.refuse_rows(
        repeated, lambda row: f"it is a duplicate of the cell in row {first[row]}. {advice}"
    )
    # The other checks would only find the same fault again.
    fields.findings.stop_if_refused()


def settle_regions(table: pd.DataFrame, findings: Findings) -> pd.Series:
    """Each row's region. A domain that has one in some rows has it in all."""
    domains = table.loc[(table["level"] == "domain") & (table["domain"] != ""), [*_DOMAIN, "region", "row"]]
    placed = domains["region"] != ""
    if not placed.any():
        return table["region"]
    if placed.all() and not domains[[*_DOMAIN, "region"]].drop_duplicates().duplicated(_DOMAIN).any():
        return table["region"]
    pairs = domains[placed].groupby([*_DOMAIN, "region"], sort=False)["row"].agg(["size", "first"])
    usual = pairs.sort_values("size", ascending=False, kind="stable").reset_index().drop_duplicates(_DOMAIN)
    home = domains[_DOMAIN].join(usual.set_index(_DOMAIN), on=_DOMAIN)
    findings.refuse_rows(
        placed & (domains["region"] != home["region"]),
        lambda row: (
            f"region is {quoted(domains['region'][row])}, but {quoted(home['region'][row])} in row "
            f"{home['first'][row]:.0f}. A domain cannot be in two regions."
        ),
    )
    findings.warn_rows(
        ~placed & home["region"].notna(),
        lambda row: (
            f"region is blank, and was taken to be {quoted(home['region'][row])}, as in its other rows."
        ),
    )
    has_totals = table["offset"].notna().any()
    findings.warn_rows(
        home["region"].isna() & ~domains["domain"].duplicated(),
        lambda _: f"this domain has no region{', so it counts toward the nation alone' * int(has_totals)}.",
    )
    return home["region"].reindex(table.index).fillna(table["region"]).astype("str")


def check_aggregates_have_domains(table: pd.DataFrame, findings: Findings) -> None:
    table = table[["industry", "step", "level", "region"]]
    domains = table[table["level"] == "domain"].drop_duplicates()
    if domains.empty:
        if (table["level"] != "").all():
            findings.refuse("no row is a domain, so there is nothing to estimate.")
        return
    totals = table[table["level"].isin(["region", "nation"]) & (table["step"] >= 0)]
    regions = totals[(totals["level"] == "region") & (totals["region"] != "")]
    in_use = [name for name in domains["region"].unique() if name]

    def say(row: int) -> str:
        name = regions["region"][row]
        if name in in_use:
            return f"region {quoted(name)} has no domains in this industry."
        hint = did_you_mean(name, in_use).replace("It has", "The domains are in")
        return f"region {quoted(name)} has no domains. {hint if in_use else 'Give each domain its region.'}"

    alone = ~_among(regions, domains, ["industry", "region"])
    findings.refuse_rows(alone & ~regions.duplicated(["industry", "region"]), say)
    if (domains["step"] >= 0).all():
        findings.refuse_rows(
            ~_among(totals, domains, ["industry", "step"]) & ~alone.reindex(totals.index, fill_value=False),
            lambda _: "this is a total, but its industry and period have no domains.",
        )


def check_stray_industries(table: pd.DataFrame, findings: Findings) -> None:
    """A misspelt industry would be fitted apart, and be missed where it belongs."""
    sizes = table["industry"].value_counts()
    stray = sizes.index[(sizes < _FEWEST_DOMAINS) & (sizes.max() >= _FEWEST_DOMAINS)]
    findings.warn_rows(
        table["industry"].isin(stray),
        lambda row: f"industry {quoted(table['industry'][row])} has too few rows to fit. Is it misspelt?",
    )


def _among(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> pd.Series:
    known = pd.MultiIndex.from_frame(others[keys].drop_duplicates())
    return pd.Series(pd.MultiIndex.from_frame(rows[keys]).isin(known), rows.index)
