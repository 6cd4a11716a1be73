"""Bias, error and coverage of each method, for each view of the months and each group of areas."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from sae_core.study import monte_carlo as mc
from sae_core.study.baselines import DIRECT
from sae_core.study.designs.design import Design
from sae_core.study.results import Results
from sae_core.study.summary import DOMAINS, NATION, REGIONS, UNSAMPLED

REFERENCE_MODEL = "cs"
SHOCK_MONTHS = 3
_REVISION_COLUMNS = [
    "method", "lag", "group", "replicates",
    *(name + end for name in ("revision", "in_standard_errors", "error_ratio") for end in ("", "_se")),
]  # fmt: skip


def score_table(results: Results, design: Design) -> pd.DataFrame:
    """A row per view, group and method. See docs/study.md for the columns."""
    rows = []
    for view, truth, sampled, intervals in _views(results, design):
        errors = {method: estimate - truth for method, (estimate, _, _) in intervals.items()}
        for group, members in _groups(results.areas).items():
            scored = members & (~sampled if group == UNSAMPLED else sampled) & np.isfinite(truth)
            if not scored.any():
                continue
            keep = np.where(scored, 1.0, np.nan)
            about = {
                "respondents": mc.mean(results.n * keep).value,
                "share_sampled": sampled[members & np.isfinite(truth)].mean(),
            }
            for method, (_, lower, upper) in intervals.items():
                error = errors[method] * keep
                if replicates := _replicates(error):
                    figures = _columns(
                        bias=mc.mean(error),
                        rmse=mc.rmse(error),
                        ratio=mc.rmse_ratio(error, errors[DIRECT]),
                        ratio_cs=mc.rmse_ratio(error, errors.get(REFERENCE_MODEL, error * np.nan)),
                        coverage=mc.coverage(lower, upper, truth * keep),
                        width=mc.ratio((upper - lower) * keep, results.truth),
                    )
                    names = {"view": view, "group": group, "method": method, "replicates": replicates}
                    rows.append(names | about | figures)
    return pd.DataFrame(rows)


def revision_table(results: Results) -> pd.DataFrame:
    """How far a month's estimate moves between being the newest and having `lag` months after it."""
    rows = []
    for (method, lag), first in results.early.items():
        later, truth = results.methods[method]["estimate"][:, -1 - lag], results.truth[:, -1 - lag]
        for group in (DOMAINS, REGIONS, NATION):
            keep = np.where(_groups(results.areas)[group], 1.0, np.nan)
            move = (later - first["estimate"]) * keep
            if replicates := _replicates(move):
                figures = _columns(
                    revision=mc.rmse(move / first["estimate"]),
                    in_standard_errors=mc.rmse(move / first["se"]),
                    error_ratio=mc.rmse_ratio((later - truth) * keep, first["estimate"] - truth),
                )
                rows.append(
                    {"method": method, "lag": lag, "group": group, "replicates": replicates} | figures
                )
    return pd.DataFrame(rows, columns=_REVISION_COLUMNS)


def _views(
    results: Results, design: Design
) -> Iterator[tuple[str, np.ndarray, np.ndarray, dict[str, tuple[np.ndarray, ...]]]]:
    """Each view's name, truth (NaN outside it), sampled cells, and each method's estimate and interval."""
    levels: dict[str, tuple[np.ndarray, ...]] = {
        method: (figures["estimate"], figures["lower"], figures["upper"])
        for method, figures in results.methods.items()
    }
    yield "level", results.truth, results.sampled, levels
    if len(design.periods) == 1:
        return
    changes: dict[str, tuple[np.ndarray, ...]] = {
        method: (_change(figures["estimate"]), figures["change_lower"], figures["change_upper"])
        for method, figures in results.methods.items()
    }
    yield "change", _change(results.truth), np.isfinite(changes[DIRECT][0]), changes
    windows = {"newest": range(len(design.periods) - 1, len(design.periods))}
    if design.shock_month is not None:
        windows["shock"] = range(design.shock_month, design.shock_month + SHOCK_MONTHS)
    for view, months in windows.items():
        within = np.isin(np.arange(len(design.periods)), months)[:, None]
        yield view, np.where(within, results.truth, np.nan), results.sampled, levels


def _change(values: np.ndarray) -> np.ndarray:
    return np.diff(values, axis=1, prepend=np.nan)


def _groups(areas: pd.DataFrame) -> dict[str, np.ndarray]:
    """The areas of each group, in the order of the paper's tables."""
    level = areas["level"].to_numpy()
    is_region = level == "region"
    groups = {f"Type {kind}": areas["type"].to_numpy() == kind for kind in range(1, 6)}
    groups[DOMAINS] = groups[UNSAMPLED] = level == "domain"
    for name in areas.loc[is_region, "domain"]:
        # The prefix keeps a user's name for a region from standing for another group.
        label = name if name.startswith("Region ") else f"Region: {name}"
        groups[label] = is_region & (areas["domain"] == name).to_numpy()
    return groups | {REGIONS: is_region, NATION: level == "nation"}


def _replicates(values: np.ndarray) -> int:
    return int(np.isfinite(values).reshape(len(values), -1).any(axis=1).sum())


def _columns(**estimates: mc.Estimate) -> dict[str, Any]:
    return {
        column: figure
        for name, estimate in estimates.items()
        for column, figure in zip((name, f"{name}_se"), estimate, strict=True)
    }
