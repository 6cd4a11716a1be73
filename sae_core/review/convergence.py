"""Checks of the sampler or the approximation, over a table with a row per fit.

Sources: Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), "Rank-normalization, folding, and
localization", for R-hat, ESS and Monte Carlo error; Betancourt (2016), "Diagnosing suboptimal cotangent
disintegrations in Hamiltonian Monte Carlo", for E-BFMI.
"""

import math
from dataclasses import replace

import pandas as pd

from sae_core.models.model import MOST_APPROXIMATION_ERROR
from sae_core.review.cells import place
from sae_core.review.grading import Check, Limits, graded, skipped
from sae_core.sampling.settings import (
    LEAST_ESS,
    LEAST_SIDE_ESS,
    MOST_DIVERGENT,
    MOST_RHAT,
    SHARE_ABOVE_USUAL,
    USUAL_RHAT,
)
from sae_core.survey.wording import listed

USUAL_APPROXIMATION_ERROR = 0.35
RHAT = Limits(MOST_RHAT, MOST_RHAT)
BULK_ESS = Limits(LEAST_ESS, LEAST_ESS, low_is_bad=True)
TAIL_ESS = Limits(200, 50, low_is_bad=True)
DIVERGENT_SHARE = Limits(MOST_DIVERGENT, 0.05)
BFMI = Limits(0.3, 0.1, low_is_bad=True)
MONTE_CARLO_ERROR = Limits(0.07, 0.15)
APPROXIMATION = Limits(USUAL_APPROXIMATION_ERROR, MOST_APPROXIMATION_ERROR)
PARAMETER_RHAT = Limits(MOST_RHAT, 1.2)
PARAMETER_ESS = Limits(LEAST_SIDE_ESS, 20, low_is_bad=True)

_LONGER = "Fit again with more warm-up and draws."


def is_solved(fits: pd.DataFrame) -> pd.Series:
    """Which fits were made without a sampler."""
    return fits.reindex(columns=["approximation_error"])["approximation_error"].notna()


def check_completion(fits: pd.DataFrame) -> Check:
    """Every fit must have finished, and converged by the rule that the fit itself applies."""
    unfinished = fits[fits["state"] != "done"]
    unconverged = fits[(fits["state"] == "done") & ~fits["converged"]]
    finding = f"{len(fits) - len(unfinished) - len(unconverged):,} of {len(fits):,} finished and converged."
    if len(unfinished):
        first = unfinished.iloc[0]
        reason = first["error"] if isinstance(first["error"], str) and first["error"] else "It was not run."
        finding += f" No estimates{_periods(unfinished)}: {reason}"
    if len(unconverged):
        finding += f" Not converged{_periods(unconverged)}."
    advice = "Correct the input if it is at fault, and resume the run." if len(unfinished) else _LONGER
    if not len(unfinished) and is_solved(fits).all():
        advice = "Look for an extreme value in the input, and compare another model."
    return graded("Fits", len(unfinished) + len(unconverged), Limits(0, 0), ".0f", finding, advice)


def check_convergence(
    fits: pd.DataFrame,
    *,
    rhat: Limits = RHAT,
    bulk_ess: Limits = BULK_ESS,
    tail_ess: Limits = TAIL_ESS,
    divergent_share: Limits = DIVERGENT_SHARE,
    bfmi: Limits = BFMI,
    monte_carlo_error: Limits = MONTE_CARLO_ERROR,
) -> list[Check]:
    """Each diagnostic of the finished fits, at its worst over fits and cells."""
    done = fits[fits["state"] == "done"]
    advice = "Another seed would move the estimates by this share of their standard error."
    noise = _worst(
        "Monte Carlo error", done, done["max_mcse_ratio"], monte_carlo_error, ".1%", f"{advice} {_LONGER}"
    )
    if len(done) and is_solved(done).all():
        advice = (
            "A cell's draws lie this many standard errors from its exact posterior. Look for an extreme "
            "value in the input, and compare another model."
        )
        return [
            _worst("Approximation", done, done["approximation_error"], APPROXIMATION, ".2f", advice),
            noise,
        ]
    divergent = done["divergences"] / (done["chains"] * done["draws"])
    return [
        _rhat(done, rhat, bulk_ess),
        _worst("Bulk ESS", done, done["min_ess"], bulk_ess, ",.0f", f"Estimates are noisy. {_LONGER}"),
        _worst("Tail ESS", done, done["min_tail_ess"], tail_ess, ",.0f", f"Intervals are noisy. {_LONGER}"),
        _worst(
            "Divergences", done, divergent, divergent_share, ".1%",
            "Part of the posterior may have been missed. Look for an extreme value in the input, and "
            "compare another model.",
        ),
        _worst(
            "E-BFMI", done, done["min_bfmi"], bfmi, ".2f",
            "The sampler explores the tails of the posterior slowly. Fit again with more warm-up, and "
            "compare the intervals.",
        ),
        noise,
    ]  # fmt: skip


def check_parameters(
    parameters: pd.DataFrame, *, rhat: Limits = PARAMETER_RHAT, ess: Limits = PARAMETER_ESS
) -> list[Check]:
    """The worst of the model's parameters. The estimates may mix well while one of these does not."""
    checks: list[Check] = []
    if len(parameters) and (parameters["rhat"] == 1).all():  # Independent draws have nothing to mix.
        return checks
    for name, column, limits, form in (
        ("Parameter R-hat", "rhat", rhat, ".3f"),
        ("Parameter ESS", "ess_bulk", ess, ",.0f"),
    ):
        # A parameter that is held fixed has neither figure.
        known = parameters.dropna(subset=column).sort_values(column, ascending=limits.low_is_bad)
        if known.empty:
            checks.append(skipped(name, "No fit finished."))
            continue
        worst = known.iloc[0]
        finding = f"{worst[column]:{form}} at worst ({place(*worst[['parameter', 'label', 'period']])})."
        advice = f"The intervals may understate the uncertainty about this parameter. {_LONGER}"
        checks.append(graded(name, worst[column], limits, form, finding, advice))
    return checks


def _rhat(fits: pd.DataFrame, limits: Limits, bulk_ess: Limits) -> Check:
    """A fit also fails when too many of its cells pass 1.01, though none comes near the limit."""
    check = _worst("R-hat", fits, fits["max_rhat"], limits, ".3f", f"The chains disagree. {_LONGER}")
    otherwise_sound = (fits["min_ess"] >= bulk_ess.fail) & ~(fits["max_parameter_rhat"] > MOST_RHAT)
    many = fits.loc[~fits["converged"] & otherwise_sound, "share_rhat_high"].max()
    if not many > SHARE_ABOVE_USUAL:
        return check
    finding = f"{check.finding} Up to {many:.1%} of a fit's cells are above {USUAL_RHAT}, "
    finding += f"and at most {SHARE_ABOVE_USUAL:.0%} are allowed."
    return replace(check, grade="fail", finding=finding)


def _worst(name: str, fits: pd.DataFrame, values: pd.Series, limits: Limits, form: str, advice: str) -> Check:
    if fits.empty:
        return skipped(name, "No fit finished.")
    ordered = values.astype(float).sort_values(ascending=limits.low_is_bad, na_position="first")
    figure = ordered.iloc[0]
    text = "Could not be computed" if math.isnan(figure) else f"{figure:{form}} at worst"
    period = fits.loc[ordered.index[0], "period"] if len(fits) > 1 else ""
    return graded(name, figure, limits, form, f"{text} ({period})." if period else f"{text}.", advice)


def _periods(fits: pd.DataFrame) -> str:
    named = listed(fits["period"], most=3)
    return f" for {named}" if named else ""
