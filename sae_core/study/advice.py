"""Which model to use, with the stored studies' figures as the reason."""

import numpy as np
import pandas as pd

from sae_core.models.registry import MODELS
from sae_core.study.settings import method_label
from sae_core.study.summary import DOMAINS, NATION, REGIONS, Summary, stored_summaries
from sae_core.survey.types import Survey

LEAST_PERIODS = 12
"""With fewer, there is little from which to learn how much of an effect or an error lasts."""


def recommend(survey: Survey) -> tuple[str, str]:
    """The model that suits the survey, and why, in plain text.

    Of the models that can fit it, this is the one with the least error in the stored study most like it.
    """
    periods = int(survey.table.groupby("industry")["period"].nunique().min())
    monthly = periods >= LEAST_PERIODS
    candidates = [
        name
        for name, model in MODELS.items()
        if (survey.has_respondents or not model.needs_n) and (monthly or not model.joint)
    ]
    if not survey.has_respondents:
        why = "The table gives no numbers of respondents, which the other models need."
    elif monthly:
        why = f"The table has {periods:,} periods, so an area can lean on its own past."
    else:
        why = "The table has one period." if periods == 1 else f"The table has only {periods} periods."
    summary = stored_summaries().get("monthly" if monthly and survey.has_respondents else "paper")
    rows = {name: row for name in candidates if summary and (row := summary.score(name)) is not None}
    if summary is None or not rows:
        return candidates[-1], why
    best = min(rows, key=lambda name: rows[name]["ratio"])
    return best, f"{why} {_evidence(summary, best, rows[best])}"


def coverage_note(model: str) -> str:
    """How often the model's intervals held the truth in simulation; empty if no stored study has it."""
    summary = stored_summaries().get("monthly" if model in MODELS and MODELS[model].joint else "paper")
    rows = [summary.score(model, group) for group in (DOMAINS, REGIONS, NATION)] if summary else []
    shares = [f"{row['coverage']:.0%}" for row in rows if row is not None and not np.isnan(row["coverage"])]
    if summary is None or len(shares) < 3:
        return ""
    return (
        f"In {_where(summary, model)}, its 90% intervals held the truth {shares[0]} of the time for domains, "
        f"{shares[1]} for regions and {shares[2]} for the nation."
    )


def _evidence(summary: Summary, model: str, row: pd.Series) -> str:
    against_cs = f" and {_lower(row['ratio_cs'])} CS's" if model != "cs" and row["ratio_cs"] > 0 else ""
    return (
        f"In {_where(summary, model)}, the error of {method_label(model)} in the domains was "
        f"{_lower(row['ratio'])} the direct estimate's{against_cs}."
    )


def _lower(ratio: float) -> str:
    return f"{abs(1 - ratio):.0%} {'below' if ratio <= 1 else 'above'}"


def _where(summary: Summary, model: str) -> str:
    kind = "monthly surveys" if summary.design == "monthly" else "surveys of the paper's design"
    return f"{summary.record['methods'][model]['replicates']:,} simulated {kind}"
