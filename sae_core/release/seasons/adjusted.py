"""A run's estimates and draws without their seasons. Domains are adjusted, and totals are their sums."""

import io
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.areas import AreaTree, area_columns
from sae_core.estimates import CELL, where, with_steps
from sae_core.jobs import atomic
from sae_core.measures import SHARE, Measure
from sae_core.periods import Period
from sae_core.posterior import core
from sae_core.posterior.core import Posterior
from sae_core.posterior.industries import area_keys, over_industries
from sae_core.release.seasons import patterns
from sae_core.release.seasons.patterns import NO_SEASONS, OWN, POOLED, STL, TOO_SHORT, X13, Method
from sae_core.review.of_run import comparable_model
from sae_core.runs.folder import SEASONS
from sae_core.runs.run import Run, kept
from sae_core.runs.versions import digest
from sae_core.survey.wording import counted
from sae_core.version import __version__

FROM_PARTS = "from parts"
CHANGED = (OWN, POOLED, FROM_PARTS)
FIGURES = ["unadjusted", "estimate", "se", "lower", "upper"]
LABELS = ["seasons", "method", "note"]
LEFT_OUT = "Intervals treat the seasonal factors as known."
_BESIDE = ("direct", "regression", "synthetic", "truth")


@kept(4)
def adjusted(run: Run, model: str, industry: str, method: Method) -> Posterior:
    """Of every period. The offset is adjusted too, lest it bring seasons back into a rate."""
    plain = with_steps(where(run.estimates, model=model, industry=industry).dropna(subset="estimate"))
    if industry == run.total_industry or run.layout.components(run.item):
        posterior = _composed(run, plain.reset_index(drop=True), method)
    else:
        posterior = _fitted(run, model, industry, method)
        for items in (items for items in run.layout.wholes.values() if run.item in items):
            others = [_fitted(run.of_item(item), model, industry, method) for item in items]
            posterior = _filling_the_offset(posterior, others)
    figures = posterior.cells.assign(unadjusted=plain["estimate"].to_numpy())
    if (held := run.record["final"].get("held", {}).get(model)) and (
        before := _adjustable_before(run, industry)
    ):
        old = adjusted_cells(before, comparable_model(before, model), industry, method)
        old = figures[CELL].merge(old[old["period"].isin(held)], how="left", on=CELL)
        figures = figures.assign(**{name: old[name].fillna(figures[name]) for name in ["offset", *FIGURES]})
    return replace(posterior, cells=in_place_of(plain.reset_index(drop=True), figures, posterior.measure))


@kept(256)
def adjusted_cells(run: Run, model: str, industry: str, method: Method) -> pd.DataFrame:
    """They are stored, since the runs that hold these figures would otherwise each work them out again."""
    name = digest(
        __version__, run.record["created"], run.record["seconds"], run.item, model, industry, method.program
    )
    file = run.journal(SEASONS) / f"cells-{name[:24]}.parquet"
    with suppress(OSError, ValueError):
        return pd.read_parquet(io.BytesIO(file.read_bytes()))
    cells = adjusted(run, model, industry, method).cells
    if method.keep and run.finished and not cells["note"].str.startswith("X-13 failed").any():
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            atomic.write_bytes(file, cells.to_parquet())
    return cells


def _adjustable_before(run: Run, industry: str) -> Run | None:
    before = run.before
    known = before.estimates.loc[before.estimates["industry"] == industry, "period"] if before else []
    return None if patterns.why_not(known) else before


def _factors(run: Run, model: str, industry: str, method: Method) -> pd.DataFrame:
    """Each cell's pattern. Under a revision policy they stand, and a new period has last year's."""
    cells = where(run.estimates, model=model, industry=industry).dropna(subset="estimate")
    cells = cells[[*CELL, *area_columns(cells), "offset", "estimate"]].reset_index(drop=True)
    keys, standing = with_steps(cells[CELL]), None
    if any(run.record["final"].get("held", {}).values()) and (before := _adjustable_before(run, industry)):
        old = _factors(before, comparable_model(before, model), industry, method)
        per_year = Period.of(cells["period"].iloc[0]).per_year
        new, old = (
            one.assign(season=one["step"] % per_year).sort_values("step") for one in (keys.reset_index(), old)
        )
        by = ["level", "domain", "season"]
        standing = pd.merge_asof(new, old.drop(columns=CELL[:2]), on="step", by=by, direction="nearest")
        standing = standing.set_index("index").sort_index().rename_axis(None).drop(columns="season")
        if standing["effect"].notna().all():
            return standing
    found = keys.join(patterns.patterns_of(cells, run.survey.measure, method, run.journal(SEASONS)))
    return found if standing is None else standing.fillna(found)


@kept(4)
def _fitted(run: Run, model: str, industry: str, method: Method) -> Posterior:
    plain, found = run.posterior(model, industry), _factors(run, model, industry, method)
    cells, measure, tree = plain.cells, plain.measure, AreaTree.of(plain.cells)
    effect, offset_effect = found["effect"].to_numpy(), found["offset_effect"].to_numpy()
    draws = patterns.without(
        plain.draws, effect, plain.offset, offset_effect, measure, found["shift"].to_numpy()
    )
    offset, is_sum = plain.offset * np.exp(-offset_effect), ~tree.is_domain & (tree.sizes > 0)
    if is_sum.any():
        draws[:, is_sum] = tree.add_up(draws, measure, offset)[:, is_sum]
        offset = np.where(is_sum, tree.sums(offset), offset)
    marks = _marks(found, measure)
    labels = _labels_of_sums(cells, pd.DataFrame(tree.sums(marks.T).T, columns=marks.columns))
    # A share of a seasonal whole is adjusted, though it has no seasons of its own.
    through_whole = (marks[OWN] > 0) & ~found["seasons"].isin(CHANGED)
    found.loc[through_whole, ["seasons", "note"]] = [OWN, "Only the offset has a seasonal pattern."]
    cells = cells.assign(offset=offset, **found[LABELS].mask(pd.Series(is_sum), labels, axis=0))
    changed = ~np.isclose(draws, plain.draws, rtol=1e-12, atol=0).all(axis=0)
    return replace(plain, cells=cells).moved(draws, changed)


def in_place_of(cells: pd.DataFrame, adjusted: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """Cells with their adjusted figures. Direct estimates, and others drawn beside them, move with them."""
    new = cells[["model", *CELL]].merge(adjusted, on=["model", *CELL], how="left").set_axis(cells.index)
    # A gap from the estimate is stretched as its error is: by a ratio, or not at all after a difference.
    factor = 1.0 if measure.may_be_negative else (new["estimate"] / cells["estimate"]).fillna(1.0)
    stretch, bounds = (new["se"] / cells["se"]).where(cells["se"] > 0, factor), measure.bounds(new["offset"])
    moved = {
        name: (new["estimate"] + (cells[name] - cells["estimate"]) * stretch).clip(*bounds)
        for name in _BESIDE
        if name in cells
    }
    moved["direct_se"] = cells["direct_se"] * stretch
    return cells.assign(**moved, sampling_variance=np.nan, **new[["offset", *FIGURES, *LABELS]])


def account(table: pd.DataFrame) -> str:
    """In sentences, what was done to the series of an adjusted table, and by which method."""
    series = table.drop_duplicates(["model", "industry", "level", "domain"])
    found = series["seasons"].value_counts()
    used = methods_used(series).replace(X13, "X-13ARIMA-SEATS")
    changed = found.index.isin(CHANGED).any()
    sentences = (
        [f"{'Seasonally adjusted' if changed else 'Tested for seasonality'} by {used}."] if used else []
    )
    wordings = {
        FROM_PARTS: ("is made up of its adjusted parts", "are made up of their adjusted parts"),
        POOLED: (
            "is too noisy by itself, and uses the seasonal factors of a larger area",
            "are too noisy by themselves, and use the seasonal factors of a larger area",
        ),
        NO_SEASONS: (
            "has no seasonal pattern, and is unchanged",
            "have no seasonal pattern, and are unchanged",
        ),
        TOO_SHORT: ("is too short to adjust, and is unchanged", "are too short to adjust, and are unchanged"),
    }
    for seasons, (one, many) in wordings.items():
        if count := found.get(seasons, 0):
            subject = "This series" if len(series) == 1 else counted(count, "series", "series")
            sentences.append(f"{subject} {one if count == 1 else many}.")
    failures = series.loc[series["note"].str.startswith("X-13 failed"), "note"]
    if len(failures):
        sentences.append(
            f"STL was used for {counted(len(failures), 'series', 'series')}, since {failures.iloc[0]}"
        )
    return " ".join([*sentences, LEFT_OUT] if changed else sentences)


def methods_used(table: pd.DataFrame) -> str:
    return " and ".join(name for name in (X13, STL) if table["method"].str.contains(name).any())


def _composed(run: Run, cells: pd.DataFrame, method: Method) -> Posterior:
    marks = []

    def series(item: str, industry: str) -> Posterior:
        part = adjusted(run.of_item(item) if item else run, cells["model"].iloc[0], industry, method)
        marks.append(
            _marks(part.cells.assign(offset_effect=0.0), part.measure).set_axis(area_keys(part.cells))
        )
        return part

    made = run.layout.composed(cells, run.item, series)
    counts = pd.concat(marks).groupby(level=0).sum().reindex(area_keys(cells)).reset_index(drop=True)
    figures = made.cells[["offset", *core.FIGURES]].join(_labels_of_sums(cells, counts))
    return replace(made, cells=cells.assign(**figures))


def _filling_the_offset(own: Posterior, items: list[Posterior]) -> Posterior:
    """Items that make up the offset are adjusted one by one, so each draw is then scaled to it again."""
    total, tree = over_industries(items, own.cells, one_offset=True), AreaTree.of(own.cells)
    complete = sum(area_keys(own.cells).isin(area_keys(one.cells)) for one in items) == len(items)
    factor = np.where(complete, (own.measure.per or own.offset) / total.draws, 1.0)
    return own.moved(tree.add_up(own.draws * factor, own.measure, own.offset), tree.sizes > 0)


def _marks(found: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """What a total needs to know of its parts, as numbers that can be summed."""
    changed = found["seasons"].isin(CHANGED)
    if measure.adds_up and measure.kind == SHARE:
        changed |= found["offset_effect"] != 0
    marks = {OWN: changed, NO_SEASONS: found["seasons"] == NO_SEASONS}
    return pd.DataFrame(
        marks | {name: found["method"].str.contains(name) for name in (X13, STL)}, dtype=float
    )


def _labels_of_sums(cells: pd.DataFrame, marks: pd.DataFrame) -> pd.DataFrame:
    has = marks.groupby([cells["level"], cells["domain"]]).transform("max") > 0
    seasons = np.select([has[OWN], has[NO_SEASONS]], [FROM_PARTS, NO_SEASONS], TOO_SHORT)
    method = np.select([has[X13] & has[STL], has[X13], has[STL]], [f"{X13} and {STL}", X13, STL], "")
    return pd.DataFrame({"seasons": seasons, "method": method, "note": ""})
