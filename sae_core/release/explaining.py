"""Why a figure is what it is, in steps from its direct estimate; and what it would be after an edit."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, AreaTree
from sae_core.errors import InputError
from sae_core.estimates import CELL, where
from sae_core.models.model import SolvedModel
from sae_core.models.plus.sources import expectations
from sae_core.models.problem import Problem
from sae_core.models.registry import get_model
from sae_core.models.solve import prepare, solve
from sae_core.release.core import Release
from sae_core.review.of_run import cells_of
from sae_core.runs.plan import problems_of, with_pairs
from sae_core.runs.run import Run, kept
from sae_core.runs.settings import options_of
from sae_core.sampling.engines import get_engine
from sae_core.sampling.settings import SamplerSettings
from sae_core.survey import read_survey
from sae_core.survey.edit import Edit
from sae_core.survey.editing.applying import with_edits
from sae_core.survey.types import Survey

DIRECT, ESTIMATE = "direct estimate", "estimate"
MEANINGS = {
    DIRECT: "What its own sample alone gives. With no sample, the way starts at zero.",
    "parts": "From its own direct estimate to the sum of its parts', in which one with no sample is zero.",
    "own sample": "Its sampling error is skewed, may be an outlier, and may last from earlier periods.",
    "regression": "Towards what the predictors give, by the weight that is not on its own sample.",
    "region and neighbours": "They lie above or below the regression, and so probably does this area.",
    "other periods": "The area lies above or below all that in its other periods.",
    "rest of the model": "What the weight on the regression leaves: any other periods, benchmark and skew.",
    "benchmark": "To agree with the direct estimates of larger areas.",
    "controls": "To meet published totals and identities.",
    "revision policy": "It keeps the figure of the run before.",
    ESTIMATE: "The model's figure, before any seasonal adjustment and rounding.",
}
_QUICK = SamplerSettings(chains=1, draws=1000)


def explanation(release: Release, level: str, domain: str, period: str) -> pd.DataFrame:
    """A row for each `step`, with its `amount` and the `figure` so far. The release has one industry."""
    run, model = release.run, release.model
    cell = where(release.history, level=level, domain=domain, period=period)
    if cell.empty or cell["estimate"].isna().any():
        raise InputError(f"{domain} is suppressed there, or has no estimate, so there is nothing to explain.")
    if sides := run.layout.ratios.get(run.item):
        raise InputError(f"{run.item} is {' over '.join(sides)}. Explain one of those.")
    industry, direct, estimate = cell[["industry", "direct", "estimate"]].iloc[0]
    steps = _steps(run, model, industry, period).loc[level, domain]
    start = 0.0 if np.isnan(direct) else direct
    amounts = pd.concat([pd.Series({DIRECT: start, "parts": steps.pop(DIRECT) - start}), steps])
    amounts = amounts[(amounts.abs() > 1e-9 * abs(estimate)) | (amounts.index == DIRECT)]
    table = pd.DataFrame({"amount": amounts, "figure": amounts.cumsum()})
    table.loc[ESTIMATE] = [np.nan, estimate]
    table = table.rename_axis("step").reset_index()
    keys = cell.filter(["model", *CELL, "converged", "adjusted"])
    return keys.merge(table.assign(meaning=table["step"].map(MEANINGS)), how="cross")


def after_edit(run: Run, model: str, edit: Edit) -> pd.DataFrame:
    """The edited cell's fit made again, with any other edits that are waiting, and before any controls."""
    whole = run.whole.survey
    survey = with_edits(whole, [*whole.edits, *run.ledger.waiting, replace(edit, item=run.item)])
    chosen, settings = get_model(model), run.settings
    result = solve(
        _problem(run, survey, model, *edit.cell[:2]), chosen, sampler=_QUICK, seed=settings.seed,
        options=options_of(chosen, settings.options), engine=get_engine(settings.engine),
    )  # fmt: skip
    return where(result.estimates, **dict(zip(CELL, edit.cell, strict=True)))


def _steps(run: Run, model: str, industry: str, period: str) -> pd.DataFrame:
    """By level and area. Each row adds up to its estimate, and a total's is made from those of its parts."""
    cells, measure = where(cells_of(run, model), industry=industry, period=period), run.survey.measure
    cells = cells.dropna(subset="estimate").set_index(["level", "domain"], drop=False)
    if items := run.layout.components(run.item):
        return sum(_steps(run.of_item(item), model, industry, period) for item in items)
    if industry == run.total_industry:
        parts = {name: where(cells_of(run, model), industry=name, period=period) for name in run.parts}
        sizes = {name: own.set_index(["level", "domain"])["offset"] for name, own in parts.items()}
        weighted = [
            _steps(run, model, name, period).mul(1 if measure.adds_up else size / cells["offset"], axis=0)
            for name, size in sizes.items()
        ]
        return pd.concat(weighted).groupby(["level", "domain"]).sum()

    direct, weight = cells["direct"].fillna(0), cells["shrinkage"].where(cells["direct"].notna()).fillna(1)
    fitted = cells["uncontrolled"].fillna(cells["estimate"]) if "uncontrolled" in cells else cells["estimate"]
    steps = pd.DataFrame(0.0, cells.index, [name for name in MEANINGS if name not in ("parts", ESTIMATE)])
    steps[DIRECT], rest = direct, "rest of the model"
    steps["regression"] = weight * (cells["regression"] - direct)
    found = _expected(run, model, industry, "" if get_model(model).joint else period)
    if found is not None:
        found, rest = (
            where(found, period=period).set_index(["level", "domain"]).reindex(cells.index),
            "own sample",
        )
        own = found["unbenchmarked"].fillna(fitted)
        steps["regression"] = weight * (found["predictors"] - direct)
        steps["region and neighbours"] = weight * (found["region"] - found["predictors"])
        steps["benchmark"] = fitted - own
        if get_model(model).joint:
            steps["other periods"] = weight * (found["others"].fillna(own) - found["region"])
        else:  # With no sample of its own, what is left is the uncertainty of the regression.
            steps["regression"] += (own - found["region"]).where(cells["direct"].isna(), 0)
    held = period in run.record["final"].get("held", {}).get(model, ())
    steps["revision policy" if held else "controls"] = cells["estimate"] - fitted
    steps = steps.fillna(0)
    steps[rest] = cells["estimate"] - steps.sum(axis=1)
    tree = AreaTree.of(cells.reset_index(drop=True))
    summed = tree.add_up(steps.to_numpy().T, measure, cells["offset"]).T
    return steps.mask(np.broadcast_to((tree.sizes > 0)[:, None], steps.shape), summed)


@kept(32)
def _expected(run: Run, model: str, industry: str, period: str) -> pd.DataFrame | None:
    """None for a model that does not tell its sources apart, or a fit that this version would not give."""
    chosen = get_model(model)
    if not (isinstance(chosen, SolvedModel) and chosen.uses_priors):
        return None
    # The example's divisions were added after it was fitted.
    survey = read_survey(run.survey.name) if run.packed else run.whole.survey
    problem, options = _problem(run, survey, model, industry, period), run.settings.options
    fit = prepare(problem, chosen, replace(options_of(chosen, options), benchmark="none")).fit
    cells, values = fit.cells.table.iloc[fit.cells.domains], expectations(fit)
    table = cells[CELL].assign(**values, unbenchmarked=np.nan)
    stored = table[CELL].merge(where(run.estimates, model=model, level=DOMAIN), on=CELL, how="left")
    if not np.allclose(stored["regression"], table["region"], rtol=0.01, atol=0.01 * stored["se"].median()):
        return None
    if options.benchmark in ("fit", "exact"):
        draws = chosen.solution(fit, 4000, np.random.default_rng(run.settings.seed)).draws
        table["unbenchmarked"] = chosen.latent(fit, draws).mean(axis=0)
    return table


def _problem(run: Run, survey: Survey, model: str, industry: str, period: str) -> Problem:
    settings = run.whole.settings
    problem = next(
        problem
        for one, item, problem in problems_of(survey, settings.overridden(models=(model,)))
        if (item, problem.industry) == (run.item, industry) and (one.joint or problem.period == period)
    )
    return with_pairs(problem, get_model(model), settings)
