"""From the results in a study's folder, however many there are so far, to its summary."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_core import areas as levels
from sae_core.measures import INTERVAL_QUANTILES, MEAN
from sae_core.models.registry import MODELS
from sae_core.study import folder
from sae_core.study import monte_carlo as mc
from sae_core.study.baselines import BASELINES, DIRECT, suitable
from sae_core.study.designs.design import Design
from sae_core.study.replicate import ABOUT_THE_FIT, FIGURES, auto_model, behaviour
from sae_core.study.summary import (
    DOMAINS,
    NATION,
    PERCENTILES,
    REGIONS,
    TOTALS,
    TYPES,
    UNSAMPLED,
    ZEROS,
    Summary,
)
from sae_core.version import __version__

REFERENCE_MODEL = "cs"
SHOCK_MONTHS = 3
MOST_DOMAINS_SHOWN = 200
"""Of more, the table by domain keeps an even selection. Every score still rests on all of them."""
_DUST = 1e-10
_COST_OF_A_MISS = 1 / INTERVAL_QUANTILES[0]
"""For each unit by which the truth lies outside an interval (Gneiting and Raftery, 2007)."""
_REVISION_COLUMNS = [
    "method", "lag", "group", "replicates",
    *(name + end for name in ("revision", "in_standard_errors", "error_ratio") for end in ("", "_se")),
]  # fmt: skip

Figures = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Results:
    """A study's results as arrays over [replicate, period, area]."""

    areas: pd.DataFrame
    """level, domain, and `type`, which is 0 for a total."""
    truth: np.ndarray
    n: np.ndarray
    unit: np.ndarray
    """One of whatever is counted, on the scale of the estimates. NaN for a mean."""
    methods: dict[str, Figures]
    """Each method's FIGURES. They are NaN on a replicate that it has not reached, or failed on."""
    early: dict[tuple[str, int], Figures]
    """By method and lag: the figures of the fit made that many periods before."""
    fits: pd.DataFrame
    """A row per fit: method, version, replicate, converged, error, seconds."""

    @property
    def sampled(self) -> np.ndarray:
        return np.isfinite(self.methods[DIRECT]["estimate"])


def summarise(path: Path) -> Summary | None:
    """None before the first replicate. It only reads, so the study may be running."""
    design = folder.read_settings(path).design
    results = load_results(path, design)
    return None if results is None else summary_of(results, design, folder.read_record(path))


def load_results(path: Path, design: Design) -> Results | None:
    """Every method's results, on the replicates that the direct estimator has."""
    versions = {method: behaviour(method) for method in (*BASELINES, *MODELS)}
    if any(not folder.stored_entries(path, name) for name in suitable(design.is_panel)):
        # An earlier release's study, which this one has added nothing to, is scored as it stands.
        versions = {
            method: found[0] for method in versions if (found := folder.stored_versions(path, method))
        }
    entries = [
        entry for method, one in versions.items() for entry in folder.stored_entries(path, method, one)
    ]
    drawn = [entry for entry in entries if entry.method == DIRECT]
    if not drawn:
        return None
    position = {entry.replicate: index for index, entry in enumerate(drawn)}
    first = folder.read_result(path, drawn[0])
    areas = first.loc[first["step"] == 0, ["level", "domain"]]
    types = areas["domain"].map(design.domain_types()).where(areas["level"] == levels.DOMAIN, 0)
    shape = (len(position), len(design.periods), len(areas))

    arrays: dict[tuple[str, int], Figures] = {}
    fits = []
    for entry in (entry for entry in entries if entry.replicate in position):
        names = [*FIGURES, *(("truth", "n", "offset") if entry.method == DIRECT else ())]
        table = folder.read_result(path, entry).reindex(columns=[*names, *ABOUT_THE_FIT])
        if (entry.method, entry.lag) not in arrays:
            arrays[entry.method, entry.lag] = {name: np.full(shape, np.nan) for name in names}
        for name, array in arrays[entry.method, entry.lag].items():
            values = table[name].to_numpy(float).reshape(-1, len(areas))
            array[position[entry.replicate], : len(values)] = values
        if not entry.lag:
            fates = table.drop_duplicates("fit")[["converged", "error", "seconds"]].to_numpy()
            fits += [(entry.method, entry.version, entry.replicate, *fate) for fate in fates]
    direct = arrays[DIRECT, 0]
    one = np.full(shape, np.nan if design.measure.kind == MEAN else 1.0)
    return Results(
        areas.assign(type=types.astype(int)),
        direct["truth"],
        direct["n"],
        design.measure.value(one, direct["offset"]),
        {method: figures for (method, lag), figures in arrays.items() if not lag},
        {(method, lag): one for (method, lag), one in arrays.items() if lag and (method, 0) in arrays},
        pd.DataFrame(fits, columns=["method", "version", "replicate", "converged", "error", "seconds"]),
    )


def summary_of(results: Results, design: Design, settings: Mapping[str, Any]) -> Summary:
    methods = {
        method: {
            "fingerprint": fits["version"].iloc[0],
            "replicates": fits["replicate"].nunique(),
            "fits": len(fits),
            "unconverged": int((~fits["converged"]).sum()),
            "failed": int((fits["error"] != "").sum()),
            "errors": [error for error in fits["error"].unique() if error][:3],
            "seconds": round(fits["seconds"].mean(), 2),
            "most_seconds": round(fits["seconds"].max(), 2),
            "worst": _worst_cell(results, design, str(method)),
        }
        for method, fits in results.fits.groupby("method", sort=False)
    }
    record = {
        "format": folder.FORMAT,
        "version": __version__,
        "simulated": True,
        "source": design.source,
        "auto": auto_model(design),
        "cells": results.truth[0].size,
        **{
            key: settings[key] for key in ("design", "dials", "seed", "sampler", "quick", "engine", "samples")
        },
        "methods": methods,
    }
    tables = {
        "scores": score_table(results, design),
        "errors": error_table(results),
        "domains": domain_table(results),
        "revisions": revision_table(results),
    }
    return Summary(record, tables.__getitem__)


def score_table(results: Results, design: Design) -> pd.DataFrame:
    """A row per view, group and method. See docs/study.md for the columns."""
    amounts = results.truth / results.unit
    # A whole count is held by an interval that holds it once rounded. Any other figure is allowed only dust.
    reach = (
        results.unit / 2
        if np.allclose(amounts, amounts.round(), rtol=0, atol=1e-4)
        else _DUST * abs(results.truth)
    )
    rows = []
    for view, truth, methods in _views(results, design):
        direct = methods[DIRECT]["estimate"]
        for group, members in _groups(results.areas).items():
            if group == ZEROS and (view == "change" or design.measure.kind == MEAN):
                continue
            cut = (..., members)
            sampled, in_view = np.isfinite(direct[cut]), np.isfinite(truth[cut])
            scored = in_view & {UNSAMPLED: ~sampled, ZEROS: direct[cut] == 0}.get(group, sampled)
            if not scored.any():
                continue
            keep = np.where(scored, 1.0, np.nan)
            true, unit = truth[cut] * keep, results.unit[cut] * (np.nan if view == "change" else 1)
            about = {
                "respondents": mc.mean(results.n[cut] * keep).value,
                "share_sampled": sampled[in_view].mean(),
            }
            errors = {method: figures["estimate"][cut] - true for method, figures in methods.items()}
            for method, error in errors.items():
                if not (replicates := _replicates(error)):
                    continue
                one = {
                    name: methods[method][name][cut] for name in ("estimate", "lower", "upper", "regression")
                }
                width = (one["upper"] - one["lower"]) * keep
                miss = np.maximum(one["lower"] - true, true - one["upper"]) - reach[cut]
                best, against_best = _against_best_baseline(error, errors)
                figures = _columns(
                    bias=mc.mean(error),
                    relative_bias=mc.ratio(error, results.truth[cut]),
                    rmse=mc.rmse(error),
                    ratio=mc.rmse_ratio(error, errors[DIRECT]),
                    ratio_cs=mc.rmse_ratio(error, errors.get(REFERENCE_MODEL, error * np.nan)),
                    ratio_best=against_best,
                    coverage=mc.mean(np.heaviside(-miss, 1)),
                    width=mc.ratio(width, results.truth[cut]),
                    interval_score=mc.ratio(width + _COST_OF_A_MISS * miss.clip(0), results.truth[cut]),
                    tenfold=_tenfold(one["estimate"], true, unit),
                    tenfold_regression=_tenfold(one["regression"], true, unit),
                )
                names = {"view": view, "group": group, "method": method, "replicates": replicates}
                rows.append(names | about | figures | {"best": best, "cells": np.isfinite(error).sum()})
    return pd.DataFrame(rows)


def _against_best_baseline(error: np.ndarray, errors: Figures) -> tuple[str | None, mc.Estimate]:
    """The baseline against which a method looks worst, on the cells that both have, and that RMSE ratio."""
    ratios = {name: mc.rmse_ratio(error, errors[name]) for name in BASELINES if name in errors}
    known = [name for name, ratio in ratios.items() if np.isfinite(ratio.value)]
    best = max(known, key=lambda name: ratios[name].value, default=None)
    return best, ratios[best or DIRECT]


def _times_off(estimate: np.ndarray, truth: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The larger over the smaller, with less than one unit taken as one, so that zeros have a ratio."""
    ratio = np.maximum(estimate, unit) / np.maximum(truth, unit)
    return np.maximum(ratio, 1 / ratio)


def _tenfold(estimate: np.ndarray, truth: np.ndarray, unit: np.ndarray) -> mc.Estimate:
    return mc.mean(np.heaviside(_times_off(estimate, truth, unit) - 10, 1))


def _worst_cell(results: Results, design: Design, method: str) -> dict[str, Any] | None:
    """The domain's estimate that is the most times off; for a mean, the farthest off."""
    estimate, truth = results.methods[method]["estimate"], results.truth
    off = abs(estimate - truth) if design.measure.kind == MEAN else _times_off(estimate, truth, results.unit)
    off = np.where(results.areas["level"] == levels.DOMAIN, off, np.nan)
    if np.isnan(off).all():
        return None
    cell = np.unravel_index(np.nanargmax(off), off.shape)
    figures = {"estimate": estimate, "truth": truth, "direct": results.methods[DIRECT]["estimate"]}
    return {
        "replicate": results.fits.loc[results.fits["method"] == DIRECT, "replicate"].unique()[cell[0]],
        "period": design.periods[cell[1]],
        "domain": results.areas["domain"].iloc[cell[2]],
    } | {name: float(f"{values[cell]:.5g}") for name, values in figures.items()}


def revision_table(results: Results) -> pd.DataFrame:
    """How far a period's estimate moves between being the newest and having `lag` periods after it."""
    rows = []
    for (method, lag), early in results.early.items():
        first = {name: early[name][:, -1 - lag] for name in ("estimate", "se")}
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


def error_table(results: Results) -> pd.DataFrame:
    """Percentiles of log(estimate / truth) and log(variance / true variance) over sampled domains, by type.

    `zero_share` is the share of cells left out because their figure is zero, and so has no logarithm.
    """
    truth = np.where(results.sampled & (results.truth > 0), results.truth, np.nan)
    targets = {"estimate": truth, "sampling_variance": _true_variance(results, truth)}
    rows = []
    for quantity, target in targets.items():
        for method, figures in results.methods.items():
            ratios = figures[quantity] / target
            for kind in range(1, 6):
                values = ratios[..., results.areas["type"].to_numpy() == kind]
                values = values[np.isfinite(values)]
                if values.size:
                    positive = values[values > _DUST]
                    spread = (
                        pd.Series(np.log(positive)).quantile(np.divide([*PERCENTILES.values()], 100)).round(2)
                    )
                    rows.append((quantity, method, kind, 1 - positive.size / values.size, *spread))
    return pd.DataFrame(rows, columns=["quantity", "method", "type", "zero_share", *PERCENTILES])


def domain_table(results: Results) -> pd.DataFrame:
    """Each domain's bias and RMSE where it was sampled, as shares of its mean truth."""
    rows = []
    domains = np.flatnonzero(results.areas["level"] == levels.DOMAIN)
    for area in domains[:: -(-len(domains) // MOST_DOMAINS_SHOWN)]:
        keep = np.where(results.sampled[..., area], 1.0, np.nan)
        name, respondents = results.areas["domain"].iloc[area], mc.mean(results.n[..., area] * keep).value
        for method, figures in results.methods.items():
            error = (figures["estimate"][..., area] - results.truth[..., area]) * keep
            if (size := mc.mean(results.truth[..., area] + 0 * error).value) > 0:
                rows.append(
                    (name, respondents, method, mc.mean(error).value / size, mc.rmse(error).value / size)
                )
    return pd.DataFrame(rows, columns=["domain", "respondents", "method", "relative_bias", "relative_rmse"])


def _true_variance(results: Results, truth: np.ndarray) -> np.ndarray:
    """Truth² times the area's variance, over replicates and periods, of (direct − truth) / truth."""
    relative = results.methods[DIRECT]["estimate"] / truth - 1
    variance = pd.DataFrame(relative.reshape(-1, relative.shape[-1])).var().to_numpy()
    return truth**2 * np.where(variance > _DUST, variance, np.nan)


def _views(results: Results, design: Design) -> Iterator[tuple[str, np.ndarray, dict[str, Figures]]]:
    """Each view's name, truth (NaN outside it), and each method's figures."""
    yield "level", results.truth, results.methods
    if not design.is_panel:
        return
    changes = {
        method: one
        | {"estimate": _change(one["estimate"]), "lower": one["change_lower"], "upper": one["change_upper"]}
        for method, one in results.methods.items()
    }
    yield "change", _change(results.truth), changes
    periods = len(design.periods)
    windows = {"newest": range(periods - 1, periods)}
    if design.shock_month is not None:
        windows["shock"] = range(design.shock_month, design.shock_month + SHOCK_MONTHS)
    for view, window in windows.items():
        within = np.isin(np.arange(periods), window)[:, None]
        yield view, np.where(within, results.truth, np.nan), results.methods

    forecasts = {method: figures for (method, lag), figures in results.early.items() if lag == 1}
    if forecasts:
        # What there is to beat is the last direct estimate, carried forward.
        carried = {name: np.full_like(array, np.nan) for name, array in results.methods[DIRECT].items()}
        carried["estimate"][:, -1] = results.methods[DIRECT]["estimate"][:, -2]
        newest = np.arange(periods)[:, None] == periods - 1
        yield "forecast", np.where(newest, results.truth, np.nan), {DIRECT: carried} | forecasts


def _change(values: np.ndarray) -> np.ndarray:
    return np.diff(values, axis=1, prepend=np.nan)


def _groups(areas: pd.DataFrame) -> dict[str, np.ndarray]:
    """The areas of each group, in the order of the paper's tables."""
    level = areas["level"].to_numpy()
    is_region = level == levels.REGION
    groups = {name: areas["type"].to_numpy() == kind for kind, name in enumerate(TYPES, start=1)}
    groups[DOMAINS] = groups[ZEROS] = groups[UNSAMPLED] = level == levels.DOMAIN
    for name in areas.loc[is_region, "domain"]:
        # The prefix keeps a user's name for a region from standing for another group.
        label = name if name.startswith("Region ") else f"Region: {name}"
        groups[label] = is_region & (areas["domain"] == name).to_numpy()
    return groups | {REGIONS: is_region, NATION: level == levels.NATION, TOTALS: level != levels.DOMAIN}


def _replicates(values: np.ndarray) -> int:
    return int(np.isfinite(values).reshape(len(values), -1).any(axis=1).sum())


def _columns(**estimates: mc.Estimate) -> dict[str, Any]:
    return {
        column: figure
        for name, estimate in estimates.items()
        for column, figure in zip((name, f"{name}_se"), estimate, strict=True)
    }
