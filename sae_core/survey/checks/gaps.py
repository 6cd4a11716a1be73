"""Domains that are absent from some periods: imputed where their offset is known, reported where not."""

import pandas as pd

from sae_core.periods import parse_period
from sae_core.survey.columns.fields import Fields
from sae_core.survey.columns.figures import LARGEST
from sae_core.survey.files import limits
from sae_core.survey.findings import Findings
from sae_core.survey.wording import counted, listed, shortened

_DOMAIN = ["industry", "domain"]
_NAMED = 5


def drop_placeholders(table: pd.DataFrame, fields: Fields) -> pd.DataFrame:
    """Refuse a bad offset. A row with no estimate either says only that its domain is absent that period."""
    is_domain, offset = table["level"] == "domain", table["offset"]
    empty = is_domain & table["estimate"].isna()
    empty &= fields.number_text("offset").missing.reindex(table.index)
    if empty.any():
        empty &= offset.notna().groupby([table[column] for column in _DOMAIN]).transform("any")
    fields.require("offset", (offset < 1 / LARGEST) | (is_domain & offset.isna() & ~empty), "above zero")
    fields.findings.warn_rows(empty, lambda _: "it has neither estimate nor offset, and counts as absent.")
    return table[~empty]


def add_absent_cells(table: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Add an unsampled cell for each absent domain whose offset is the same in its other periods."""
    domains = table[table["level"] == "domain"]
    periods = domains[["industry", "period", "step"]].drop_duplicates()
    _report_absent_periods(periods, findings)
    names = domains[[*_DOMAIN, "region"]].drop_duplicates(_DOMAIN)
    expected = (names["industry"].value_counts() * periods["industry"].value_counts()).sum()
    if expected == len(domains):
        return table
    if expected > limits.ROWS:
        findings.warn(
            f"{expected - len(domains):,} cells are absent from their periods, and get no estimate."
        )
        return table

    cell = [*_DOMAIN, "step"]
    absent = names.merge(periods).merge(domains[cell], how="left", on=cell, indicator=True)
    absent = absent[absent.pop("_merge") == "left_only"].reset_index(drop=True)
    domains, absent = (part.assign(year=part["period"].str[:4]) for part in (domains, absent))
    for column in ("offset", *(name for name in table if name.startswith("predictor:"))):
        always = _fixed(domains, absent, column, _DOMAIN)
        absent[column] = always.fillna(_fixed(domains, absent, column, [*_DOMAIN, "year"]))

    known = absent["offset"].notna()
    _report(absent[known], "Its offset is the same in the periods around, so it will be imputed.", findings)
    _report(
        absent[~known],
        "With no offset there it gets no estimate, and the direct totals above it are not used. "
        "To have it imputed, add its rows with an offset and a blank estimate.",
        findings,
    )
    added = absent[known].drop(columns="year").assign(level="domain", controlled=False, row=0)
    added["n"] = 0.0 if table["n"].notna().any() else float("nan")
    added.index = -1 - added.index
    return pd.concat([table, added]) if len(added) else table


def _fixed(domains: pd.DataFrame, absent: pd.DataFrame, column: str, keys: list[str]) -> pd.Series:
    """For each absent cell, the one value that its group has. A lone row counts if no group varies."""
    groups = domains.groupby(keys)[column].agg(["min", "max", "count"])
    same, repeated = groups["min"] == groups["max"], groups["count"] > 1
    never_varies = (same | ~repeated).groupby("industry").transform("all")
    never_varies &= repeated.groupby("industry").transform("any")
    fixed = groups["min"][same & (repeated | never_varies)]
    return absent[keys].merge(fixed.reset_index(), how="left")["min"]


def _report(absent: pd.DataFrame, consequence: str, findings: Findings) -> None:
    names = absent[_DOMAIN].drop_duplicates()
    for industry, domain in names.head(_NAMED).itertuples(index=False):
        periods = absent["period"][(absent["industry"] == industry) & (absent["domain"] == domain)]
        name = f"{shortened(domain)} ({shortened(industry)})" if industry else shortened(domain)
        findings.warn(f"{name} is absent from {listed(sorted(periods), 6)}. {consequence}")
    if len(rest := names["domain"][_NAMED:]):
        findings.warnings[-1] += f" Likewise for {listed(map(shortened, rest.unique()), 20)}."


def _report_absent_periods(periods: pd.DataFrame, findings: Findings) -> None:
    """Worth saying, because a period that was misread leaves such a hole."""
    order = periods.drop_duplicates("step").sort_values("step")
    holes = order["step"].diff() - 1
    if (first := parse_period(order["period"].iloc[0])) and holes.max() > 0:
        findings.warn(
            f"between {first.label} and {order['period'].iloc[-1]} there are no rows for "
            f"{counted(int(holes.sum()), first.frequency)}, the first just before "
            f"{order['period'][holes > 0].iloc[0]}. They get no estimates."
        )
