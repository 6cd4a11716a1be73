"""Checks of the total over industries, and of how far the controls moved the estimates."""

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN
from sae_core.estimates import CELL, cell_index
from sae_core.measures import Measure
from sae_core.periods import Period
from sae_core.review.cells import TRIVIAL, place, sizes, total_noun
from sae_core.review.coherence import ADDITIVITY
from sae_core.review.grading import Check, Limits, graded, skipped
from sae_core.runs.controls import controls_of

CONTROL_DISTANCE = Limits(3.0, np.inf)
"""A published figure overrules the model, so no distance fails."""


def check_industries(total: pd.DataFrame, parts: pd.DataFrame, measure: Measure) -> Check:
    """The largest relative gap of a domain's total from the sum, or weighted mean, of its industries."""
    name, noun, keys = "Sum of industries", total_noun(measure), ["period", "domain"]
    total, parts = (cells[cells["level"] == DOMAIN].set_index(keys, drop=False) for cells in (total, parts))
    amounts = measure.amount(parts["estimate"], parts["offset"]).groupby(level=keys).sum(skipna=False)
    summed = measure.value(amounts.reindex(total.index), total["offset"])
    size = summed.abs() + total["se"] if measure.may_be_negative else summed
    gap = ((total["estimate"] - summed).abs() / size.clip(lower=1e-9)).dropna()
    if gap.empty:
        return skipped(name, "No period has estimates of every industry.")
    finding = (
        f"Every domain's total is the {noun} of its {parts['industry'].nunique():,} industries."
        if gap.max() <= ADDITIVITY.warn
        else f"{place(*gap.idxmax()[::-1])} is {gap.max():.4%} from the {noun} of its industries."
    )
    return graded(name, gap.max(), ADDITIVITY, ".4%", finding, "The run is damaged: fit again.")


def check_identity(text: str, cells: pd.DataFrame, gaps: pd.Series) -> Check:
    """The largest of these cells' relative `gaps` from an identity of their items."""
    gap = gaps.reindex(cell_index(cells)).abs().dropna()
    if gap.empty:
        return skipped("Identity", f"No cell has every item of {text}.")
    finding = f"{text} holds in all {len(gap):,} cells."
    if gap.max() > ADDITIVITY.warn:
        finding = f"{place(*gap.idxmax()[::-2])} is {gap.max():.4%} from {text}."
    return graded(
        "Identity", gap.max(), ADDITIVITY, ".4%", finding, "Check the figures that are free of error."
    )


def check_controls(cells: pd.DataFrame, controls: pd.DataFrame, measure: Measure) -> list[Check]:
    """Whether one industry's controls are met, and how far the furthest is from the model's own estimate."""
    given = controls_of(cells, controls).dropna()
    of_years = _check_years(cells, controls)
    if given.empty:
        return of_years
    own = cells.loc[given.index]
    missed = own[~np.isclose(own["estimate"], given, rtol=1e-8, atol=0)]
    first = "" if missed.empty else f", but not {place(*missed[['domain', 'period']].iloc[0])}"
    finding = f"{len(own) - len(missed):,} of {len(own):,} controls are met exactly{first}."
    met = graded("Controls met", len(missed), Limits(0, 0), ".0f", finding, "The run's warnings say why.")
    error = np.fmax(own["uncontrolled_se"], TRIVIAL * sizes(cells, cells["uncontrolled"], measure)[own.index])
    distance = ((given - own["uncontrolled"]).abs() / error)[error > 0].dropna()
    if distance.empty:
        return [met, *of_years]
    worst = own.loc[distance.idxmax()]
    control, modelled = (measure.scale.text(value) for value in (given[worst.name], worst["uncontrolled"]))
    return [
        met,
        graded(
            "Controls against the model",
            distance.max(),
            CONTROL_DISTANCE.for_largest_of(len(distance)),
            ".1f",
            f"The largest gap is {distance.max():.1f} standard errors: "
            f"{place(worst['domain'], worst['period'])} is controlled to {control}, where the model gave "
            f"{modelled}.",
            "Check that the control has the input's units and coverage. If it has, the model's estimate "
            "there is wrong.",
            f"The largest gap is {distance.max():.1f} standard errors.",
        ),
        *of_years,
    ]


def _check_years(cells: pd.DataFrame, controls: pd.DataFrame) -> list[Check]:
    annual = controls[(controls["span"] != "") & controls["industry"].isin(cells["industry"])]
    if annual.empty:
        return []
    years = cells.assign(period=cells["period"].str[:4]).dropna(subset="estimate")
    years = years.groupby(CELL, as_index=False)["estimate"].agg(["sum", "mean", "size"])
    years = years[years["size"] == Period.of(cells["period"].iloc[0]).per_year]
    given = controls_of(years, annual).dropna()
    missed = (~np.isclose(years.loc[given.index, annual["span"].iloc[0]], given, rtol=1e-8, atol=0)).sum()
    finding = f"{len(given) - missed:,} of {len(given):,} annual controls are met exactly."
    return [
        graded("Annual controls met", missed, Limits(0, 0), ".0f", finding, "The run's warnings say why.")
    ]
