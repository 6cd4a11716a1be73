"""The table of direct estimates: its rows for domains, regions and the nation, and the paper's estimator."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, NATION, REGION, UNNAMED_NATION

Figures = Callable[[np.ndarray, np.ndarray], dict[str, np.ndarray]]
"""From each domain's area (−1 for none) and each area's offset, the areas' estimate, variance and n."""

SERIES = ("industry", "period")


def direct_estimates(
    units: pd.DataFrame,
    frame: pd.DataFrame,
    strata: pd.DataFrame | None = None,
    *,
    nation: str = UNNAMED_NATION,
) -> pd.DataFrame:
    """Direct estimates of every domain in `frame`, its regions and the nation, in the input layout.

    For an area with known size X and respondents j of weight w, size s and count y (Savitsky,
    Gershunskaya and Crankshaw):

        R = Σ w y / Σ w s        estimate = X R        u = y − R s
        variance = Σ_h (N_h² / n_h) · sample variance of u in stratum h

    A stratum's lone respondent adds nothing. N_h comes from `strata`, or where unknown is the sum of the
    weights. An area with no respondents, or none of size above zero, keeps its row with a blank estimate.

    units   domain, stratum, weight, size, count
    frame   domain, offset, optionally region; other columns are passed on
    strata  domain, stratum, units

    Each may have `period` and `industry`. A frame or strata table without one holds for all its values.
    The tables are trusted, as a simulation's can be. Those of users go through `direct`.
    """
    series = [key for key in SERIES if key in units or key in frame]
    domains = list_domains(frame, units, series)
    return tabulate(domains, series, paper_figures(units, domains, strata, series), nation)


def paper_figures(
    units: pd.DataFrame, domains: pd.DataFrame, strata: pd.DataFrame | None, series: list[str]
) -> Figures:
    return partial(_estimate, _placed(units, domains, series), _population(strata, domains, series))


def tabulate(
    domains: pd.DataFrame, series: list[str], figures: Figures, nation: str = UNNAMED_NATION
) -> pd.DataFrame:
    """A region is estimated from its pooled respondents, so it need not be the sum of its domains."""
    regions = _totals(domains[domains["region"] != ""], [*series, "region"])
    regions["domain"] = regions["region"]
    whole = _totals(domains, [*series, "level"]).assign(domain=nation, region="")
    parts = []
    for level, areas in {DOMAIN: domains, REGION: regions, NATION: whole}.items():
        area_of_domain = positions(domains, areas, series if level == NATION else [*series, level])
        parts.append(areas.assign(level=level, **figures(area_of_domain, areas["offset"].to_numpy(float))))
    table = pd.concat(parts, ignore_index=True).sort_values(series, kind="stable", ignore_index=True)
    first = [*series, "level", "domain", "region", "estimate", "variance", "n", "offset"]
    return table[first + [column for column in table if column not in first]]


def list_domains(frame: pd.DataFrame, units: pd.DataFrame, series: list[str]) -> pd.DataFrame:
    """The frame with a row for each domain of each industry and period."""
    domains = frame.reset_index(drop=True)
    if lacking := [key for key in series if key not in frame]:
        shared = [key for key in series if key in frame]
        values = units[series].drop_duplicates()
        domains = values.merge(domains, on=shared) if shared else values[lacking].merge(domains, how="cross")
    region = domains["region"].astype(object).fillna("") if "region" in domains else ""
    return domains.assign(level=DOMAIN, region=region, offset=domains["offset"].astype(float))


def _placed(units: pd.DataFrame, domains: pd.DataFrame, series: list[str]) -> pd.DataFrame:
    """The respondents, each with the position of its domain."""
    position = positions(units, domains, [*series, "domain"])
    numbers = {column: units[column].to_numpy(float) for column in ("weight", "size", "count")}
    return pd.DataFrame({"position": position, "stratum": units["stratum"].to_numpy(), **numbers})


def _population(strata: pd.DataFrame | None, domains: pd.DataFrame, series: list[str]) -> pd.DataFrame:
    """The known N_dh: position of the domain, stratum, units."""
    if strata is None:
        return pd.DataFrame({"position": np.array([], int), "stratum": [], "units": []})
    keys = [*(key for key in series if key in strata), "domain"]
    return (
        domains[keys]
        .assign(position=np.arange(len(domains)))
        .merge(strata[[*keys, "stratum", "units"]], on=keys)
    )


def _totals(domains: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    return domains.groupby(keys, sort=False, as_index=False, observed=True)[["offset"]].sum()


def positions(rows: pd.DataFrame, areas: pd.DataFrame, keys: list[str]) -> np.ndarray:
    """For each row, the position of the area that holds it, or −1."""
    if not keys:
        return np.zeros(len(rows), int)
    return pd.MultiIndex.from_frame(areas[keys]).get_indexer(pd.MultiIndex.from_frame(rows[keys]))


def _estimate(
    respondents: pd.DataFrame, population: pd.DataFrame, area_of_domain: np.ndarray, offset: np.ndarray
) -> dict[str, np.ndarray]:
    sample = respondents.assign(area=area_of_domain[respondents["position"]])
    sample = sample[sample["area"] >= 0]
    area, areas = sample["area"].to_numpy(), len(offset)
    weighted_size = np.bincount(area, sample["weight"] * sample["size"], areas)
    weighted_count = np.bincount(area, sample["weight"] * sample["count"], areas)
    rate = weighted_count / np.where(weighted_size > 0, weighted_size, np.nan)

    by_stratum = sample.assign(residual=sample["count"] - rate[area] * sample["size"]).groupby(
        ["area", "stratum"], sort=False
    )
    units = _stratum_sizes(by_stratum["weight"].sum(), sample, population, area_of_domain)
    terms = (units**2 / by_stratum.size() * by_stratum["residual"].var()).fillna(0.0)
    variance = np.bincount(terms.index.get_level_values("area").to_numpy(int), terms, areas)
    return {
        "estimate": offset * rate,
        "variance": np.where(np.isnan(rate), np.nan, variance),
        "n": np.bincount(area, minlength=areas),
    }


def _stratum_sizes(
    weights: pd.Series, sample: pd.DataFrame, population: pd.DataFrame, area_of_domain: np.ndarray
) -> pd.Series:
    """N_h of each sampled area and stratum: counted where known for all its domains, else the weights."""
    if population.empty:
        return weights
    cells = population[["position", "stratum", "units"]].merge(
        sample[["position", "stratum"]].drop_duplicates(), how="outer"
    )
    cells["area"] = area_of_domain[cells["position"]]
    counted = cells.groupby(["area", "stratum"])["units"].sum(skipna=False).reindex(weights.index)
    unlisted = np.delete(area_of_domain, population["position"].to_numpy())
    incomplete = weights.index.get_level_values("area").isin(unlisted)
    return counted.astype(float).mask(incomplete).fillna(weights)
