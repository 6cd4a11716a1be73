"""What the models set out to reach, against what the stored studies measured."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sae_core.study.designs import DESIGNS
from sae_core.study.settings import method_label
from sae_core.study.summary import DOMAINS, NATION, REGIONS, UNSAMPLED, Summary
from sae_core.study.tables import MEASURES, NOTHING, figure

# Model, design, view, measure of the domains, the most it may be, and the words for it.
ERROR_GOALS = (
    ("cs", "paper", "level", "ratio", 0.70, "The paper's design"),
    ("cs-fv", "paper", "level", "ratio", 0.82, "The paper's design"),
    ("cs-plus", "paper", "level", "ratio", 0.63, "The paper's design"),
    ("mv-plus", "monthly", "level", "ratio_cs", 0.75, "Units staying 24 months"),
    ("mv-plus", "monthly", "change", "ratio", 0.20, "Month-to-month change"),
    ("mv-plus", "monthly-shock", "shock", "ratio_cs", 1.0, "The three months from a shock"),
    ("mv-plus", "monthly-fresh-effects", "level", "ratio_cs", 1.0, "Effects that do not persist"),
    ("mv-plus", "monthly-seasonal", "level", "ratio_cs", 1.0, "Seasons the predictor lacks"),
)
COVERAGE_BAND = (0.87, 0.93)
COVERAGE_MODELS = ("cs-plus", "mv-plus")
COVERED = {
    "Domains": (DOMAINS, "level"),
    "Regions": (REGIONS, "level"),
    "Nation": (NATION, "level"),
    "Unsampled": (UNSAMPLED, "level"),
    "Changes": (DOMAINS, "change"),
}
MET, NEAR, MISSED, UNMEASURED = "met", "within Monte Carlo error", "missed", "not measured"


def verdict(row: pd.Series | None, measure: str, least: float, most: float) -> str:
    """NEAR is outside the goal, but by no more than two standard errors."""
    if row is None or np.isnan(row[measure]):
        return UNMEASURED
    shortfall = max(least - row[measure], row[measure] - most)
    return MET if shortfall <= 0 else NEAR if shortfall <= 2 * row[f"{measure}_se"] else MISSED


def error_goals(summaries: Mapping[str, Summary]) -> pd.DataFrame:
    rows = []
    for model, design, view, measure, most, words in ERROR_GOALS:
        row = summaries[design].score(model, DOMAINS, view) if design in summaries else None
        rows.append(
            {
                "Model": method_label(model),
                "Case": words,
                "Goal": f"{MEASURES[measure]} at most {most:.2f}",
                "Measured": figure(row, measure),
                "Replicates": NOTHING if row is None else str(row["replicates"]),
                "Verdict": verdict(row, measure, 0, most),
            }
        )
    return pd.DataFrame(rows)


def coverage_goals(summaries: Mapping[str, Summary]) -> pd.DataFrame:
    rows = []
    for design, summary in summaries.items():
        for model in (model for model in COVERAGE_MODELS if model in summary.methods):
            scores = {heading: summary.score(model, *where) for heading, where in COVERED.items()}
            verdicts = {heading: verdict(row, "coverage", *COVERAGE_BAND) for heading, row in scores.items()}
            missed = [heading.lower() for heading, said in verdicts.items() if said == MISSED]
            overall = (
                f"{MISSED}: {', '.join(missed)}" if missed else NEAR if NEAR in verdicts.values() else MET
            )
            rows.append(
                {"Design": DESIGNS[design].label, "Model": method_label(model)}
                | {heading: figure(row, "coverage") for heading, row in scores.items()}
                | {"Verdict": overall if set(verdicts.values()) != {UNMEASURED} else UNMEASURED}
            )
    return pd.DataFrame(rows)
