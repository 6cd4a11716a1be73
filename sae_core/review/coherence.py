"""Checks that totals add up, that they agree with the survey's own, and that models agree over time."""

import pandas as pd
from scipy import stats

from sae_core.review.cells import CELL, distance_from_direct, domains_of, place, sum_of_domains
from sae_core.review.grading import Check, Limits, graded, skipped

ADDITIVITY = Limits(1e-6, 1e-3)
AGGREGATE_DISTANCE = Limits(3.0, 5.0)
PARTED_SHARE = Limits(0.5, 0.9)


def check_additivity(cells: pd.DataFrame, limits: Limits = ADDITIVITY) -> Check:
    """The largest |total − Σ domains| / Σ domains over regions and the nation.

    Where both agree with their domains, the regions and any domain without one add up to the nation too.
    """
    name = "Additivity"
    summed = sum_of_domains(cells, cells["estimate"])
    gap = ((cells["estimate"] - summed).abs() / summed.clip(lower=1e-9)).dropna()
    if gap.empty:
        return skipped(name, "There are no totals.")
    worst = cells.loc[gap.idxmax()]
    finding = (
        f"Every total ({len(gap):,}) is the sum of its domains."
        if gap.max() <= limits.warn
        else f"{place(worst['domain'], worst['period'])} is {gap.max():.4%} from the sum of its domains."
    )
    advice = (
        "Check any total that was declared free of error. If there is none, the run is damaged: fit again."
    )
    return graded(name, gap.max(), limits, ".4%", finding, advice)


def check_aggregates(cells: pd.DataFrame, limits: Limits = AGGREGATE_DISTANCE) -> Check:
    """The largest distance of a modelled region or nation from its direct estimate, in standard errors.

    The limits widen with the number of aggregates, by Bonferroni's rule.
    """
    name = "Totals against direct"
    distance = distance_from_direct(cells)[cells["level"] != "domain"].dropna().abs()
    if distance.empty:
        return skipped(name, "No region or nation has a direct estimate with a standard error.")
    worst = cells.loc[distance.idxmax()]
    return graded(
        name,
        distance.max(),
        limits.allowing_chance(lambda chance: stats.norm.isf(chance / 2 / len(distance))),
        ".1f",
        f"{distance.max():.1f} standard errors at most ({place(worst['domain'], worst['period'])}).",
        "Check that total and its domains in the input. If it is already published, use the exact benchmark.",
    )


def parted_shares(joint: pd.DataFrame, apart: pd.DataFrame, distance: float = 1.0) -> pd.DataFrame:
    """For each period, the `share` of its `domains` that the joint fit moves to one side of the separate fit.

    A domain counts where the two differ by more than `distance` standard errors of the separate fit.
    """
    both = domains_of(joint).merge(domains_of(apart), on=CELL, suffixes=("", "_apart"))
    moved = (
        (both["estimate"] - both["estimate_apart"]) / both["se_apart"].where(both["se_apart"] > 0)
    ).dropna()
    sides = pd.DataFrame({"above": moved > distance, "below": moved < -distance}).groupby(both["period"])
    return pd.DataFrame({"share": sides.mean().max(axis=1), "domains": sides.size()})


def check_regime_shift(
    joint: pd.DataFrame, apart: pd.DataFrame, apart_label: str = "CS", limits: Limits = PARTED_SHARE
) -> Check:
    """The periods in which a model of all periods parts from a model of each, across many domains.

    Savitsky, Gershunskaya and Crankshaw advise CS after a shock, which MV smooths over.
    """
    name = "Regime shift"
    shares = parted_shares(joint, apart)
    if shares.empty:
        return skipped(name, f"Needs {apart_label} estimates of the same periods, in the same run.")
    domains = int(shares["domains"].median())
    limits = limits.allowing_chance(
        lambda chance: stats.binom.isf(chance / 2 / len(shares), domains, stats.norm.sf(1)) / domains
    )
    share = shares["share"].sort_values(ascending=False, kind="stable")
    periods = place(*sorted(share[share > limits.warn].index[:6])) or share.index[0]
    finding = f"At most {share.iloc[0]:.0%} of domains lie over a standard error to one side of {apart_label}"
    advice = f"If a shock struck then, publish {apart_label} for those periods: it does not lean on the past."
    return graded(
        name, share.iloc[0], limits, ".0%", f"{finding} ({periods})." if periods else f"{finding}.", advice
    )
