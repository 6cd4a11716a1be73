"""Slices of a run's estimates, and what the survey adds to them."""

from collections.abc import Sequence

import pandas as pd

from sae_core.survey.types import Predictor

CELL = ["industry", "period", "level", "domain"]
_SYNTHETIC = Predictor("synthetic_rate").column


def where(table: pd.DataFrame, **wanted: str | Sequence[str] | None) -> pd.DataFrame:
    """The rows with these values, or with any of a list of them. None asks nothing of its column."""
    keep = pd.Series(True, index=table.index)
    for column, value in wanted.items():
        if value is not None:
            keep &= table[column] == value if isinstance(value, str) else table[column].isin(value)
    return table[keep].reset_index(drop=True)


def members(cells: pd.DataFrame, level: str, name: str) -> pd.DataFrame:
    """What adds up to an aggregate: a region's domains, or the nation's regions and its domains in none."""
    if level == "region":
        return where(cells, level="domain", region=name)
    outside = (cells["level"] == "domain") & (cells["region"] == "")
    return cells[(cells["level"] == "region") | outside].reset_index(drop=True)


def parent(cells: pd.DataFrame, level: str, name: str) -> tuple[str, str]:
    """The aggregate that holds a domain. An aggregate stands for itself."""
    if level != "domain":
        return level, name
    if region := where(cells, level=level, domain=name)["region"].iloc[0]:
        return "region", region
    return "nation", where(cells, level="nation")["domain"].iloc[0]


def typical_thin_domain(cells: pd.DataFrame) -> str:
    """A domain that shows what modelling is for: the best sampled of those with several gaps."""
    domains = where(cells, level="domain").drop_duplicates(["period", "domain"])
    gaps = (domains["status"] == "imputed").groupby(domains["domain"]).mean()
    respondents = domains.groupby("domain")["n"].mean().fillna(0)
    gapped = respondents[gaps.between(0.08, 0.5)]
    return str((respondents if gapped.empty else gapped).idxmax())


def with_references(cells: pd.DataFrame, survey_table: pd.DataFrame) -> pd.DataFrame:
    """Cells with the `synthetic` count and the `truth`, where the survey has them. Aggregates get sums."""
    domains = where(survey_table, level="domain", industry=list(cells["industry"].unique()))
    if _SYNTHETIC in domains:
        domains = domains.assign(synthetic=domains[_SYNTHETIC] * domains["offset"])
    columns = [name for name in ("synthetic", "truth") if name in domains and domains[name].notna().any()]
    if not columns:
        return cells
    sums = [domains[[*CELL, *columns]]]
    sums.append(_sums(domains.assign(level="region", domain=domains["region"]), columns))
    for nation in where(cells, level="nation")["domain"].unique():
        sums.append(_sums(domains.assign(level="nation", domain=nation), columns))
    return cells.merge(pd.concat(sums), on=CELL, how="left")


def with_change(cells: pd.DataFrame, lag: int) -> pd.DataFrame:
    """One model's cells, with the relative `change` of the count over `lag` calendar periods."""
    later = {period: str(pd.Period(period) + lag) for period in cells["period"].unique()}
    earlier = cells[CELL].assign(period=cells["period"].map(later), earlier=cells["estimate"])
    joined = cells.merge(earlier, on=CELL, how="left")
    earlier_count = joined.pop("earlier")
    return joined.assign(change=joined["estimate"] / earlier_count.where(earlier_count > 0) - 1)


def periods_a_year(period: str) -> int:
    return 12 if "-" in period else 4 if "Q" in period else 1


def period_noun(period: str) -> str:
    """What one period is called: month, quarter or year."""
    return {12: "month", 4: "quarter", 1: "year"}[periods_a_year(period)] if period else "period"


def _sums(domains: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    return domains.groupby(CELL, as_index=False)[columns].sum(skipna=False)
