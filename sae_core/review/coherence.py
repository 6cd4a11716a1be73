"""Checks that totals add up, that they agree with the survey's own, and that models agree over time."""

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, NATION, AreaTree, labelled
from sae_core.estimates import CELL
from sae_core.measures import Measure
from sae_core.review.cells import (
    PLAIN_COUNT,
    TRIVIAL,
    compared,
    distance_from_direct,
    place,
    sizes,
    sum_of_domains,
    total_noun,
    weights,
)
from sae_core.review.grading import Check, Limits, graded, skipped
from sae_core.survey.wording import listed

ADDITIVITY = Limits(1e-6, 1e-3)
AGGREGATE_DISTANCE = Limits(3.0, 5.0)
OVERALL_DISTANCE = Limits(3.0, 4.5)
REGIME_DISTANCE = Limits(2.5, 4.5)
MANY_DOMAINS = 1 / 3


def check_additivity(
    cells: pd.DataFrame, measure: Measure = PLAIN_COUNT, limits: Limits = ADDITIVITY
) -> Check:
    """The largest relative gap of a total of any level from the sum, or weighted mean, of its domains.

    Where all agree with their domains, each level adds up to the next too.
    """
    name = "Additivity"
    estimate, offset, noun = cells["estimate"], cells["offset"], total_noun(measure)
    summed = measure.value(
        sum_of_domains(cells, measure.amount(estimate, offset)), sum_of_domains(cells, offset)
    )
    size = sizes(cells, summed, measure) if measure.may_be_negative else summed
    gap = ((estimate - summed).abs() / size.clip(lower=1e-9)).dropna()
    if gap.empty:
        return skipped(name, "There are no totals.")
    worst = labelled(cells).loc[gap.idxmax()]
    finding = (
        f"Every total is the {noun} of its domains ({len(gap):,} checked)."
        if gap.max() <= limits.warn
        else f"{place(worst['domain'], worst['period'])} is {gap.max():.4%} from the {noun} of its domains."
    )
    advice = (
        "Check any total that was declared free of error. If there is none, the run is damaged: fit again."
    )
    return graded(name, gap.max(), limits, ".4%", finding, advice)


def check_aggregates(
    cells: pd.DataFrame, measure: Measure = PLAIN_COUNT, limits: Limits = AGGREGATE_DISTANCE
) -> Check:
    """The largest distance of a modelled total from its direct estimate, in standard errors.

    The limits widen with the number of aggregates, by Bonferroni's rule.
    """
    name = "Totals against direct"
    distance = distance_from_direct(cells, measure)[cells["level"] != DOMAIN].dropna().abs()
    if distance.empty:
        return skipped(name, "No region or nation has a direct estimate with a standard error.")
    worst = labelled(cells).loc[distance.idxmax()]
    return graded(
        name,
        distance.max(),
        limits.for_largest_of(len(distance)),
        ".1f",
        f"The largest gap is {distance.max():.1f} standard errors "
        f"({place(worst['domain'], worst['period'])}).",
        "Check that total and its domains in the input. If it is already published, use the exact benchmark.",
    )


def check_overall_level(
    cells: pd.DataFrame, measure: Measure = PLAIN_COUNT, limits: Limits = OVERALL_DISTANCE
) -> Check:
    """The largest distance, over periods, of the sampled domains' modelled total from their direct one.

    It is for the domains that lie in no total with a direct estimate of its own. The errors of their direct
    estimates largely cancel in the sum, so it is a good yardstick for a model that runs high or low. Its
    variance is the sum of the reported ones, or of the smoothed ones where none was reported: a faulty model
    must not widen its own yardstick.
    """
    name = "Overall level"
    in_given_total = ((cells["level"] != DOMAIN) & cells["direct"].notna()).to_numpy(float)
    free = AreaTree.of(cells).members.T @ in_given_total == 0
    own = cells[compared(cells) & (cells["level"] == DOMAIN) & free]
    if own.empty:
        return skipped(name, "Every sampled domain is part of a direct total, which is checked instead.")
    weight = weights(own)
    reported = own["direct_se"].where((own["status"] == "sampled") | (own["direct"] == 0))
    error = reported.fillna(own["sampling_variance"] ** 0.5)
    parts = {"direct": own["direct"], "estimate": own["estimate"], "error": error, "se": own["se"]}
    amounts = pd.DataFrame({column: measure.amount(values, weight) for column, values in parts.items()})
    amounts[["error", "se"]] **= 2
    totals = amounts.assign(
        offset=weight, size=sizes(own, own["estimate"], measure) * measure.amount(1.0, weight)
    )
    totals = totals.groupby(own["period"]).sum()
    error = np.fmax(np.sqrt(totals["error"]), TRIVIAL * totals["size"])
    distance = ((totals["estimate"] - totals["direct"]).abs() / error)[totals["error"] > 0]
    if distance.empty:
        return skipped(name, "No direct estimate has a standard error.")
    worst = totals.loc[distance.idxmax()]
    modelled, direct = (
        measure.scale.text(measure.value(worst[column], worst["offset"])) for column in ("estimate", "direct")
    )
    when, at_most = (f" in {worst.name}", ", at most") if len(distance) > 1 else ("", "")
    apart = f"{distance.max():.1f} standard errors apart{at_most}."
    return graded(
        name,
        distance.max(),
        limits.for_largest_of(len(distance)),
        ".1f",
        f"The sampled domains come to {modelled}{when}, and their direct estimates to {direct}: {apart}",
        "The model is too high or too low overall. Check the measure and the flags, then try another model.",
        f"The sampled domains and their direct estimates are {apart}",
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
    if not (joint["level"] == NATION).any():
        return skipped(name, "There are no totals.")
    if periods.empty:
        return skipped(name, f"Needs {apart_label} estimates of the same periods, in the same run.")
    advice = (
        f"If there was a shock then, publish {apart_label} for those periods, because it fits each period "
        "separately."
    )
    distance = periods.loc[periods["share"] > many, "distance"].abs()
    if distance.empty:
        return graded(
            name,
            0,
            limits,
            ".1f",
            f"There is no period in which many domains differ from {apart_label} in the same direction.",
            advice,
        )
    named = listed(distance.index[distance > limits.warn]) or distance.idxmax()
    finding = (
        f"Many domains differ from {apart_label} in the same direction in {named}, and the national total "
        f"differs by up to {distance.max():.1f} standard errors."
    )
    return graded(name, distance.max(), limits, ".1f", finding, advice)
