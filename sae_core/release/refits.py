"""A release's cells under other assumptions: other priors, fewer predictors, or the Fay-Herriot model."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sae_core.estimates import CELL, periods_in, where
from sae_core.models.options import ModelOptions
from sae_core.models.registry import get_model
from sae_core.release.core import Release
from sae_core.runs.fitting import complete_run
from sae_core.runs.plan import plan_run
from sae_core.runs.settings import RunSettings
from sae_core.survey.types import Survey, select

FAY_HERRIOT = "fay-herriot"
_WIDEST = 10.0


def sensitivity(release: Release, jobs: int | None = None, quiet: bool = True) -> pd.DataFrame:
    """A row for each cell and `variant`, with the `estimate` under it and how far that `moved_in_se`."""
    tables = []
    for variant, survey, settings in _variants(release.require_estimates()):
        table = _refitted(release, survey, settings, jobs, quiet)
        moved = table["estimate"] - table["fitted"]
        # A figure with no error, such as a control, differs only by the computer's rounding.
        still = moved.abs() <= 1e-9 * table["fitted"].abs()
        tables.append(table.assign(variant=variant, moved_in_se=(moved / table["fitted_se"]).mask(still, 0)))
    columns = ["model", *CELL, "variant", "estimate", "moved_in_se", "fitted", "converged", "suppressed"]
    return pd.concat(tables, ignore_index=True)[columns] if tables else pd.DataFrame(columns=columns)


def fay_herriot(release: Release, jobs: int | None = None) -> pd.DataFrame:
    """The newest period that has a sample, by the same predictors, and with no controls."""
    settings, sampled = release.run.settings, release.cells[release.cells["status"] != "imputed"]
    newest = replace(release, periods=periods_in(sampled.dropna(subset="direct"))[-1:] or release.periods)
    options = ModelOptions(intercept=settings.options.intercept)
    plain = RunSettings((FAY_HERRIOT,), settings.seed, options, all_industries=settings.all_industries)
    return _refitted(newest, release.run.survey, plain, jobs, True)


def _variants(release: Release) -> Iterator[tuple[str, Survey, RunSettings]]:
    survey, model = release.run.survey, get_model(release.model)
    settings = release.run.settings.overridden(models=(model.name,))
    made = set(release.run.fits["key"])
    if not release.run.packed and any(fit.key not in made for fit in plan_run(survey, settings).fits):
        yield "the same, by this version", survey, settings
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
        yield f"without {release.words.size}", survey, settings.overridden(size=False)


def _refitted(
    release: Release, survey: Survey, settings: RunSettings, jobs: int | None, quiet: bool
) -> pd.DataFrame:
    """The release's cells, as `fitted`, beside the new `estimate`. It is blank where the new fit failed."""
    if not settings.controls:  # They tie all the fits together.
        periods = release.periods if not get_model(settings.models[0]).joint else None
        industries = None if settings.all_industries else release.industries
        survey = select(survey, industries=industries, periods=periods and (periods[0], periods[-1]))
    with tempfile.TemporaryDirectory(prefix="sae-", ignore_cleanup_errors=True) as scratch:
        plan = plan_run(survey, settings)
        found = complete_run(Path(scratch, "run"), plan, "refit", [], jobs=jobs, quiet=quiet).estimates
    own = where(release.cells, period=release.periods)[["model", *CELL, "direct", "estimate", "se"]]
    own = own.rename(columns={"estimate": "fitted", "se": "fitted_se"})
    table = own.merge(found[[*CELL, "estimate", "se", "converged"]], on=CELL, how="left")
    return release.masked(table.assign(converged=table["converged"].ne(False)))
