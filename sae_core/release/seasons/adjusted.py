"""A run's estimates and draws without their seasons. Domains are adjusted, and totals are their sums."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.areas import AreaTree, area_columns
from sae_core.estimates import CELL, where, with_steps
from sae_core.measures import SHARE, Measure
from sae_core.posterior import core
from sae_core.posterior.core import Posterior
from sae_core.posterior.industries import area_keys, over_industries
from sae_core.release.seasons import patterns
from sae_core.release.seasons.patterns import NO_SEASONS, OWN, POOLED, STL, TOO_SHORT, X13, Method
from sae_core.runs.folder import SEASONS
from sae_core.runs.run import Run, kept
from sae_core.survey.wording import counted

FROM_PARTS = "from parts"
CHANGED = (OWN, POOLED, FROM_PARTS)
FIGURES = ["unadjusted", "estimate", "se", "lower", "upper"]
LABELS = ["seasons", "method", "note"]
LEFT_OUT = "Intervals treat the seasonal factors as known."
_BESIDE = ("direct", "regression", "synthetic", "truth")


@kept(3)
def adjusted(run: Run, model: str, industry: str, method: Method) -> Posterior:
    """Of every period. The offset is adjusted too, lest it bring seasons back into a rate."""
    if industry == run.total_industry:
        return _over_industries(run, model, method)
    plain = run.posterior(model, industry)
    cells, measure, tree = plain.cells, plain.measure, AreaTree.of(plain.cells)
    found = patterns.patterns_of(
        cells[[*CELL, *area_columns(cells), "offset", "estimate"]], measure, method, run.journal(SEASONS)
    )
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
    return _beside(plain.cells, replace(plain, cells=cells).moved(draws, changed))


@kept(256)
def adjusted_cells(run: Run, model: str, industry: str, method: Method) -> pd.DataFrame:
    return adjusted(run, model, industry, method).cells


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


def _over_industries(run: Run, model: str, method: Method) -> Posterior:
    cells = with_steps(where(run.estimates, model=model, industry=run.total_industry))
    marks = []

    def parts() -> Iterator[Posterior]:
        for industry in run.parts:
            part = adjusted(run, model, industry, method)
            marks.append(
                _marks(part.cells.assign(offset_effect=0.0), part.measure).set_axis(area_keys(part.cells))
            )
            yield part

    total = over_industries(parts(), cells)
    counts = pd.concat(marks).groupby(level=0).sum().reindex(area_keys(cells)).reset_index(drop=True)
    figures = total.cells[["offset", *core.FIGURES]].join(_labels_of_sums(cells, counts))
    return _beside(cells, replace(total, cells=cells.assign(**figures)))


def _beside(plain: pd.DataFrame, posterior: Posterior) -> Posterior:
    figures = posterior.cells.assign(unadjusted=plain["estimate"])
    return replace(posterior, cells=in_place_of(plain, figures, posterior.measure))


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
