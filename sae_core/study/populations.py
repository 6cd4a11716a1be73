"""Scores across the real populations. Those set aside are kept apart from those the models were tuned on."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from sae_core.models.registry import MODELS
from sae_core.study import monte_carlo as mc
from sae_core.study import tables
from sae_core.study.designs import DESIGNS
from sae_core.study.names import GROUPS
from sae_core.study.replicate import method_label
from sae_core.study.summary import DOMAINS, NATION, SCORES, TOTALS, TYPES, UNSAMPLED, ZEROS, Summary

AUTO = "auto"
COVERED = {
    "Domains": (DOMAINS, "level"),
    "Zeros": (ZEROS, "level"),
    "Unsampled": (UNSAMPLED, "level"),
    "Totals": (TOTALS, "level"),
    "Changes": (DOMAINS, "change"),
}
LEAST_CELLS = 20
"""A population with fewer cells of a kind is left out of the average, where it would add only noise."""

Summaries = Mapping[str, Summary]


def real(summaries: Summaries, group: str | None = None) -> list[Summary]:
    """The studies of one of GROUPS, or of both."""
    groups = [group] if group else GROUPS
    return [one for name in groups for one in summaries.values() if DESIGNS[one.design].group == name]


def score(summary: Summary, method: str, group: str = DOMAINS, view: str = "level") -> pd.Series | None:
    """`method` may be AUTO."""
    return summary.score(summary.record.get(AUTO, "") if method == AUTO else method, group, view)


def pooled(
    studies: Iterable[Summary], method: str, measure: str, group: str = DOMAINS, view: str = "level"
) -> pd.Series | None:
    """A score over the studies that have it, each counting alike: for a ratio, the geometric mean."""
    rows = [score(study, method, group, view) for study in studies]
    estimates = [
        mc.Estimate(row[measure], row[f"{measure}_se"])
        for row in rows
        if row is not None and np.isfinite(row[measure]) and row["cells"] >= LEAST_CELLS
    ]
    if not estimates:
        return None
    value, se = (mc.geometric_mean if measure.startswith("ratio") else mc.average)(estimates)
    return pd.Series({measure: value, f"{measure}_se": se, "populations": len(estimates)})


def errors(summaries: Summaries) -> pd.DataFrame:
    """Each model's RMSE in the domains over the best baseline's, on that model's own replicates."""
    others = {name for study in real(summaries) for name in study.methods if name != study.record[AUTO]}
    models = {"Auto": AUTO} | {method_label(name): name for name in MODELS if name in others}

    def of_one(study: Summary) -> dict[str, str]:
        direct = study.score("direct")
        ours = next((row for name in models.values() if (row := score(study, name)) is not None), direct)
        assert ours is not None  # a summary always scores the direct estimator
        return {
            "Replicates": str(ours["replicates"]),
            "Best baseline": method_label(ours["best"]),
            "Direct": tables.figure(direct, "ratio_best"),
        } | {label: tables.figure(score(study, name), "ratio_best") for label, name in models.items()}

    def of_several(studies: list[Summary]) -> dict[str, str]:
        # A mean over some of the populations could not be compared with one over all.
        rows = {
            label: pooled(studies, name, "ratio_best")
            for label, name in ({"Direct": "direct"} | models).items()
        }
        return {
            label: tables.figure(row, "ratio_best")
            for label, row in rows.items()
            if row is not None and row["populations"] == len(studies)
        }

    return _by_group(summaries, of_one, of_several, "geometric mean")


def coverage(summaries: Summaries, method: str = AUTO) -> pd.DataFrame:
    """How often the 90% intervals held the truth, in per cent."""

    def of_one(study: Summary) -> dict[str, str]:
        return {
            name: tables.figure(score(study, method, *where), "coverage") for name, where in COVERED.items()
        }

    def of_several(studies: list[Summary]) -> dict[str, str]:
        rows = {name: pooled(studies, method, "coverage", *where) for name, where in COVERED.items()}
        return {name: tables.figure(row, "coverage") for name, row in rows.items()}

    table = _by_group(summaries, of_one, of_several, "mean")
    if all(real(summaries, group) for group in GROUPS):
        table.loc[len(table)] = pd.Series({"Population": "All: mean"} | of_several(real(summaries)))
    return table.fillna(tables.NOTHING)


def by_kind(summaries: Summaries, method: str = AUTO) -> pd.DataFrame:
    """Coverage and bias in each fifth of the domains and each kind of cell, over all the populations."""
    kinds = {name: (name, "level") for name in (*TYPES, NATION)} | COVERED
    return pd.DataFrame(
        {"Cells": name}
        | {
            SCORES[measure]: tables.figure(pooled(real(summaries), method, measure, *where), measure)
            for measure in ("coverage", "relative_bias", "interval_score")
        }
        for name, where in kinds.items()
    )


def extremes(summaries: Summaries, method: str = AUTO) -> pd.DataFrame:
    """The cells that are ten times off, the worst cell, and the time of a fit."""

    def of_one(study: Summary) -> dict[str, str]:
        label = method_label(study.record.get(AUTO, "") if method == AUTO else method)
        table = tables.extremes(study).rename(columns={"Method": "Model"})
        return next((row for row in table.to_dict("records") if row["Model"] == label), {})

    return _by_group(summaries, of_one, None, "")


def _by_group(
    summaries: Summaries,
    of_one: Callable[[Summary], dict[str, str]],
    of_several: Callable[[list[Summary]], dict[str, str]] | None,
    average: str,
) -> pd.DataFrame:
    """A row for each population, under one for its group."""
    rows = []
    for group, label in GROUPS.items():
        if studies := real(summaries, group):
            heading = (
                {"Population": f"{label}: {average}"} | of_several(studies)
                if of_several
                else {"Population": f"{label}:"}
            )
            rows += [heading, *({"Population": DESIGNS[one.design].label} | of_one(one) for one in studies)]
    columns = dict.fromkeys(column for row in sorted(rows, key=len, reverse=True) for column in row)
    return tables.without_empty_columns(pd.DataFrame(rows, columns=list(columns)))
