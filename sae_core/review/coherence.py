"""Checks that totals add up, that they agree with the survey's own, and that models agree over time."""

import numpy as np
import pandas as pd
from scipy import stats

from sae_core.areas import DOMAIN, NATION
from sae_core.estimates import CELL
from sae_core.review.cells import distance_from_direct, place, sum_of_domains
from sae_core.review.grading import Check, Limits, graded, skipped
from sae_core.survey.wording import listed

ADDITIVITY = Limits(1e-6, 1e-3)
AGGREGATE_DISTANCE = Limits(3.0, 5.0)
REGIME_DISTANCE = Limits(2.5, 4.5)
MANY_DOMAINS = 1 / 3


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
    distance = distance_from_direct(cells)[cells["level"] != DOMAIN].dropna().abs()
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


def partings(joint: pd.DataFrame, apart: pd.DataFrame) -> pd.DataFrame:
    """How far a joint fit lies from separate fits in each period, in standard errors of the separate fit.

    `distance` is the nation's. `share` is that of domains over half a standard error to the same side, less
    that to the other.
    """
    both = joint.merge(apart, on=CELL, suffixes=("", "_apart")).set_index("period")
    moved = (both["estimate"] - both["estimate_apart"]) / both["se_apart"].where(both["se_apart"] > 0)
    domains, distance = (moved[both["level"] == level].dropna() for level in (DOMAIN, NATION))
    net = (np.sign(domains) * (domains.abs() > 0.5)).groupby("period").mean()
    return pd.DataFrame({"distance": distance, "share": net * np.sign(distance)}).dropna()


def check_regime_shift(
    joint: pd.DataFrame,
    apart: pd.DataFrame,
    apart_label: str = "CS",
    limits: Limits = REGIME_DISTANCE,
    many: float = MANY_DOMAINS,
) -> Check:
    """The largest distance between the two national totals, in periods where `many` domains part likewise.

    Domains share the error of their regression, so their parting together is no evidence by itself. Savitsky,
    Gershunskaya and Crankshaw advise CS after a shock, which MV smooths over.
    """
    name = "Regime shift"
    periods = partings(joint, apart)
    if periods.empty:
        return skipped(name, f"Needs {apart_label} estimates of the same periods, in the same run.")
    advice = f"If a shock struck then, publish {apart_label} for those periods: it does not lean on the past."
    distance = periods.loc[periods["share"] > many, "distance"].abs()
    if distance.empty:
        return graded(
            name, 0, limits, ".1f", f"In no period do many domains part from {apart_label}.", advice
        )
    named = listed(distance.index[distance > limits.warn]) or distance.idxmax()
    finding = (
        f"Many domains part from {apart_label} in {named}, "
        f"and the total by up to {distance.max():.1f} standard errors."
    )
    return graded(name, distance.max(), limits, ".1f", finding, advice)
