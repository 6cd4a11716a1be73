"""A release's cells under other assumptions: other priors, fewer predictors, or the Fay-Herriot model."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sae_core.errors import InputError
from sae_core.estimates import CELL, periods_in, where
from sae_core.models.options import ModelOptions
from sae_core.models.registry import get_model
from sae_core.release.answers import stacked
from sae_core.release.core import Release
from sae_core.runs.fitting import complete_run
from sae_core.runs.plan import plan_run
from sae_core.runs.settings import RunSettings
from sae_core.sampling.settings import SamplerSettings
from sae_core.survey.types import Survey, select

FAY_HERRIOT = "fay-herriot"
_WIDEST = 10.0


def sensitivity(releases: Sequence[Release], jobs: int | None = None) -> pd.DataFrame:
    """A row for each cell and `variant`, with the `estimate` under it and how far that `moved_in_se`."""
    run = releases[0].run.whole
    settings = replace(run.settings, models=(releases[0].model,), revise=None)
    if not (variants := list(_variants(run.survey, settings, releases[0].words.size))):
        raise InputError(
            f"{get_model(releases[0].model).label} has no prior to set, and the run no predictor."
        )
    # What a revision policy held, or an earlier version made, is not what a refit gives. Moves are then
    # measured from a refit with nothing changed.
    is_current = {fit.key for fit in plan_run(run.survey, settings).fits} <= set(run.fits["key"])
    is_held = isinstance(run.settings.revise, int)
    same = None if is_current and not is_held else _refitted(releases, run.survey, settings, jobs)
    tables = []
    for variant, survey, changed in variants:
        table = _refitted(releases, survey, changed, jobs)
        moved = table["estimate"] - (table["fitted"] if same is None else same["estimate"])
        # A figure with no error, such as a control, differs only by the computer's rounding.
        moved = moved.mask(moved.abs() <= 1e-9 * table["fitted"].abs(), 0)
        table["moved_in_se"] = (moved / table["fitted_se"]).mask(moved == 0, 0)
        tables.append(table.assign(variant=variant, estimate=table["fitted"] + moved))
    columns = [
        "model",
        "item",
        *CELL,
        "variant",
        "estimate",
        "moved_in_se",
        "fitted",
        "converged",
        "suppressed",
    ]
    return pd.concat(tables, ignore_index=True).filter(columns)


def fay_herriot(releases: Sequence[Release], jobs: int | None = None) -> pd.DataFrame:
    """The newest period that has a sample, by the same predictors, and with no controls."""
    run = releases[0].run.whole
    sampled = periods_in(pd.concat(one.cells for one in releases).dropna(subset="direct"))
    newest = [replace(one, periods=sampled[-1:] or one.periods) for one in releases]
    options = ModelOptions(intercept=run.settings.options.intercept)
    plain = replace(run.settings, models=(FAY_HERRIOT,), options=options, controls=None, revise=None)
    return _refitted(newest, run.survey, replace(plain, sampler=SamplerSettings()), jobs)


def _variants(survey: Survey, settings: RunSettings, size: str) -> Iterator[tuple[str, Survey, RunSettings]]:
    model = get_model(settings.models[0])
    for name, factor in (("wider priors", 2.0), ("narrower priors", 0.5)):
        # The prior of the coefficients is widened through its standard deviation, `slope`.
        priors = {
            row["name"]: (
                row["centre"] * (factor if row["name"] == "slope" else 1),
                min(row["spread"] * factor, _WIDEST),
            )
            for row in model.constants(settings.options)
        }
        if priors:
            yield name, survey, settings.overridden(priors=priors)
        elif model.uses_phi_scale:
            yield name, survey, settings.overridden(phi_scale=settings.options.phi_scale * factor)
    for source in dict.fromkeys(predictor.source for predictor in survey.predictors):
        others = [predictor.name for predictor in survey.predictors if predictor.source != source]
        yield f"without {source}", select(survey, predictors=others), settings
    if model.uses_priors and settings.options.size is not False and survey.has_offsets:
        yield f"without {size}", survey, settings.overridden(size=False)


def _refitted(
    releases: Sequence[Release], survey: Survey, settings: RunSettings, jobs: int | None
) -> pd.DataFrame:
    """The releases' cells, as `fitted`, beside the new `estimate`. It is blank where the new fit failed."""
    release = releases[0]
    if not settings.controls:  # They tie all the fits together.
        periods = release.periods if not get_model(settings.models[0]).joint else None
        industries = None if settings.all_industries else release.industries
        survey = select(survey, industries=industries, periods=periods and (periods[0], periods[-1]))
    with tempfile.TemporaryDirectory(prefix="sae-", ignore_cleanup_errors=True) as scratch:
        plan = plan_run(survey, settings)
        found = complete_run(Path(scratch, "run"), plan, "refit", [], jobs=jobs, quiet=True).estimates

    def beside(one: Release) -> pd.DataFrame:
        own = one.cells[["model", *CELL, "direct"]].assign(
            fitted=one.cells["estimate"], fitted_se=one.cells["se"]
        )
        new = where(found, item=one.item) if one.item else found
        table = own.merge(new[[*CELL, "estimate", "se", "converged"]], on=CELL, how="left")
        return one.masked(table.assign(converged=table["converged"].ne(False)))

    return stacked(releases, beside)
