"""The cells, flags and checks of a run."""

from collections.abc import Sequence
from dataclasses import asdict

import pandas as pd

from sae_core.areas import DOMAIN, area_columns
from sae_core.errors import InputError
from sae_core.estimates import CELL, cell_index, where, with_steps
from sae_core.measures import Measure
from sae_core.models.registry import MODEL_NAMES, best_model, get_model
from sae_core.posterior.industries import parts_of
from sae_core.posterior.layout import Layout
from sae_core.review.cells import PLAIN_COUNT
from sae_core.review.coherence import (
    check_additivity,
    check_aggregates,
    check_overall_level,
    check_regime_shift,
)
from sae_core.review.convergence import check_completion, check_convergence, check_parameters
from sae_core.review.flags import flag_cells
from sae_core.review.grading import Check
from sae_core.review.misfit import (
    chances_of_zero,
    check_brown,
    check_predictive,
    check_residuals,
    check_zeros,
)
from sae_core.review.surprises import check_plausibility
from sae_core.review.thresholds import Thresholds
from sae_core.review.totals import check_controls, check_identity, check_industries
from sae_core.runs.controls import control_table
from sae_core.runs.run import Run, kept
from sae_core.survey.edit import STALE

_TWINS = {"mv": "cs", "mv-plus": "cs-plus"}
"""For a joint model, the nearest that fits periods apart."""
_DESCRIBING = ["pit_direct", "pit_cv2", "p_zero", "extrapolated"]


def models_of(run: Run) -> list[str]:
    """The models that a run was asked to fit, in the registry's order."""
    return [name for name in MODEL_NAMES if name in run.settings.models]


def default_model(run: Run) -> str:
    """The best model that has estimates."""
    fitted = set(run.fits.loc[run.fits["state"] == "done", "model"])
    return best_model([name for name in models_of(run) if name in fitted] or models_of(run))


def comparable_model(earlier: Run, model: str) -> str:
    """The model of an earlier run to take revisions from: the same, if it has that."""
    return model if (earlier.estimates["model"] == model).any() else default_model(earlier)


def is_derived(run: Run) -> bool:
    """Whether it is an item that is the sum or the ratio of others."""
    return bool(run.item and run.layout.components(run.item))


@kept(8)
def distinct_industries(run: Run) -> list[str]:
    """Those that are not totals of others, whether or not the run has a total of its own."""
    return run.parts or parts_of(run.survey, None)


def counted_once(run: Run, industries: Sequence[str] | None) -> list[str]:
    """The fitted industries behind these, with no respondent in two of them."""
    distinct = distinct_industries(run)
    if industries is None or run.total_industry in industries:
        return distinct
    return [name for name in industries if name in distinct] or list(industries)


@kept(8)
def cells_of(run: Run, model: str) -> pd.DataFrame:
    """One model's table of cells. Those whose fit failed are there, with their inputs alone."""
    if model not in run.settings.models:
        raise InputError(f"model is {model!r}, but {run.name} has {', '.join(models_of(run))}.")
    table = run.survey.table
    estimates = run.estimates.join(run.cells.filter([*_DESCRIBING, "uncontrolled", "uncontrolled_se"]))
    estimates = estimates[estimates["model"] == model]
    inputs = table.assign(model=model, direct=table["estimate"], direct_se=table["variance"] ** 0.5)
    inputs = inputs[["model", *CELL, *area_columns(table), "n", "offset", "direct", "direct_se"]]
    is_direct_total = inputs["industry"] == run.settings.all_industries
    unfitted = inputs[~cell_index(inputs).isin(cell_index(estimates)) & ~is_direct_total]
    cells = pd.concat([estimates, unfitted], ignore_index=True)
    text = ["model", *CELL, *area_columns(table), "status", "extrapolated"]
    numbers = estimates.columns.difference([*text, "converged"])
    cells = cells.astype(dict.fromkeys(numbers, float) | dict.fromkeys(text, "str"))
    cells = cells.fillna({"extrapolated": ""})
    if cells["p_zero"].isna().all() and run.survey.measure == PLAIN_COUNT:
        cells["p_zero"] = chances_of_zero(cells)
    cells = cells.merge(
        table[[*CELL, *(predictor.column for predictor in run.survey.predictors)]], how="left"
    )
    cells["is_total"] = (cells["industry"] == run.total_industry) | is_derived(run)
    return with_steps(cells.assign(converged=cells["converged"].eq(True)))


def flags_of(
    run: Run, model: str, thresholds: Thresholds, industries: Sequence[str] | None = None
) -> pd.DataFrame:
    """With no regard to what is suppressed, so not for a reader."""
    chosen = None if industries is None else tuple(industries)
    return _flags(run, model, thresholds, chosen, tuple(_changed_inputs(run).items()))


@kept(8)
def _flags(
    run: Run, model: str, thresholds: Thresholds, industries: Sequence[str] | None, changed: Sequence[tuple]
) -> pd.DataFrame:
    cells, said = where(cells_of(run, model), industry=industries), dict(changed)
    cells["changed_input"] = [said.get(cell, "") for cell in cell_index(cells)] if said else ""
    flags = flag_cells(cells, thresholds, run.survey.measure)
    if run.item in run.layout.ratios:  # It has no input of its own to be at fault.
        return flags[~flags["needs_look"]].reset_index(drop=True)
    return flags


@kept(32)
def checks_of(
    run: Run, model: str, industries: tuple[str, ...] | None = None, periods: tuple[str, ...] | None = None
) -> pd.DataFrame:
    """A row per industry and check, each check pooling the periods chosen."""
    joint = get_model(model).joint
    cells, fits = cells_of(run, model), run.fits[run.fits["model"] == model]
    parameters = where(run.parameters, model=model, fit_period=None if joint else periods)
    if periods is not None:
        cells, fits = cells[cells["period"].isin(periods)], fits[fits["period"].isin(periods) | joint]
    twin = _TWINS.get(model, "cs")
    others = [
        name for name in (twin, *models_of(run)) if name in run.settings.models and not get_model(name).joint
    ]
    counterpart = others[0] if joint and others else None
    apart = cells_of(run, counterpart) if counterpart else cells.iloc[:0]
    measure, total = run.survey.measure, run.total_industry
    controls = control_table(run.settings.controls, run.survey, Layout(total))
    rows = []
    for industry in [*filter(None, [total]), *fits["industry"].unique()]:
        own = cells[cells["industry"] == industry]
        if own.empty or (industries is not None and industry not in industries):
            continue
        if is_derived(run):
            own_fits = where(fits, industry=run.parts if industry == total else industry)
            checks = [
                check_completion(own_fits),
                check_additivity(own, measure),
                check_aggregates(own, measure),
            ]
        elif industry == total:
            parts = where(cells, industry=run.parts)
            checks = [check_completion(where(fits, industry=run.parts)), check_additivity(own, measure)]
            checks += [check_industries(own, parts, measure), check_aggregates(own, measure)]
        else:
            own_fits = fits[fits["industry"] == industry]
            checks = _checks(own, own_fits, where(parameters, industry=industry), measure)
        if joint:
            checks.append(check_regime_shift(own, apart, get_model(counterpart or twin).label))
        checks += [check_identity(text, own, gaps) for text, gaps in _identities(run, model).items()]
        if "uncontrolled" in own:
            checks += check_controls(own, controls, measure)
        rows += [{"model": model, "industry": industry, **asdict(check)} for check in checks]
    return pd.DataFrame(rows, columns=["model", "industry", *Check.__dataclass_fields__])


@kept(4)
def _identities(run: Run, model: str) -> dict[str, pd.Series]:
    """By its text, each identity of an item: how far each cell's items are from their whole."""
    layout, gaps = run.layout, {}
    if not run.item:
        return {}
    cells = where(run.whole.estimates, model=model)
    wide = cells.pivot(index=CELL, columns="item", values="estimate").reindex(columns=layout.items)
    if run.item in layout.sums:
        items = layout.sums[run.item]
        gaps[f"{run.item} = {' + '.join(items)}"] = wide[list(items)].sum(axis=1) / wide[run.item] - 1
    for text, items in layout.wholes.items():
        if run.item in items:
            whole = run.survey.measure.per or where(cells, item=run.item).set_index(CELL)["offset"]
            gaps[text] = (wide[list(items)].sum(axis=1, skipna=False) / whole - 1).xs(
                DOMAIN, level="level", drop_level=False
            )
    return gaps


def _changed_inputs(run: Run) -> dict[tuple[str, ...], str]:
    """What to say of each cell whose edit or acceptance was of other figures than the input now has."""
    reopened = where(run.ledger.decisions, in_file="yes").to_dict("records")
    said = {tuple(row[key] for key in CELL): f"{row['note']}: {row['changes']}." for row in reopened}
    for edit in where(run.edits, state=STALE).to_dict("records"):
        said[tuple(edit[key] for key in CELL)] = f"{edit['summary']} {edit['signature']}"
    return said


def _checks(
    cells: pd.DataFrame, fits: pd.DataFrame, parameters: pd.DataFrame, measure: Measure
) -> list[Check]:
    return [
        check_completion(fits),
        *check_convergence(fits),
        *check_parameters(parameters),
        check_additivity(cells, measure),
        check_aggregates(cells, measure),
        check_overall_level(cells, measure),
        check_plausibility(cells, measure),
        *check_brown(cells, measure),
        *check_predictive(cells),
        check_zeros(cells, measure),
        *check_residuals(cells),
    ]
