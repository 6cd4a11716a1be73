"""What `auto` sets out to reach, against what the stored studies measured. For maintainers, not the docs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sae_core.models.registry import MODELS
from sae_core.study import populations
from sae_core.study.designs import DESIGNS
from sae_core.study.names import GROUPS, SET_ASIDE
from sae_core.study.populations import AUTO, COVERED, Summaries
from sae_core.study.replicate import method_label
from sae_core.study.summary import ZEROS
from sae_core.study.tables import NOTHING, figure, tenfold_cells

MET, NEAR, MISSED, UNMEASURED = "met", "within Monte Carlo error", "missed", "not measured"
FIRST_RELEASE = {
    "paper": (0.56457, 200),
    "rare": (0.44232, 200),
    "population": (0.73621, 200),
    "monthly": (0.55119, 6),
    "monthly-shock": (0.55947, 6),
    "monthly-fresh-effects": (0.59717, 6),
    "monthly-seasonal": (0.60202, 6),
}
"""The first release's RMSE over the direct estimator's under CS+ or MV+, with seed 1, and its replicates."""
_COVERAGE = {
    "Domains": (0.87, 0.93),
    "Zeros": (0.85, 1.0),
    "Unsampled": (0.85, 1.0),
    "Totals": (0.85, 0.96),
    "Changes": (0.85, 0.96),
}
_Row = tuple[str, str, str, str]


def verdict(row: pd.Series | None, measure: str, least: float, most: float) -> str:
    """NEAR is outside the goal, but by no more than two standard errors."""
    if row is None or np.isnan(row[measure]):
        return UNMEASURED
    shortfall = max(least - row[measure], row[measure] - most)
    return MET if shortfall <= 0 else NEAR if shortfall <= 2 * row[f"{measure}_se"] else MISSED


def goals(summaries: Summaries) -> pd.DataFrame:
    rows = [row for part in (_errors, _coverage, _simulated, _zeros, _times) for row in part(summaries)]
    return pd.DataFrame(rows, columns=["Goal", "Case", "Measured", "Verdict"])


def _errors(summaries: Summaries) -> Iterator[_Row]:
    for study in populations.real(summaries):
        row = populations.score(study, AUTO)
        measured = figure(row, "ratio_best") + (
            "" if row is None else f" of {row['best']}, {row['replicates']} replicates"
        )
        yield (
            "Error at most 1.03 of the best baseline's",
            study.design,
            measured,
            verdict(row, "ratio_best", 0, 1.03),
        )
    for group, label in GROUPS.items():
        row = populations.pooled(populations.real(summaries, group), AUTO, "ratio_best")
        said = verdict(row, "ratio_best", 0, 0.9) if group == SET_ASIDE else NOTHING
        yield "Geometric mean at most 0.90", f"{label}: {_of(row, group)}", figure(row, "ratio_best"), said


def _coverage(summaries: Summaries) -> Iterator[_Row]:
    for name, (least, most) in _COVERAGE.items():
        row = populations.pooled(populations.real(summaries), AUTO, "coverage", *COVERED[name])
        goal = f"Coverage of {least:.0%} to {most:.0%}"
        yield goal, f"{name}: {_of(row)}", figure(row, "coverage"), verdict(row, "coverage", least, most)
    for study in populations.real(summaries):
        row = populations.score(study, AUTO)
        yield (
            "Domains' coverage of 85% to 96%",
            study.design,
            figure(row, "coverage"),
            verdict(row, "coverage", 0.85, 0.96),
        )


def _simulated(summaries: Summaries) -> Iterator[_Row]:
    """The samples are those of the first release, so only the same replicates can be compared with it."""
    for design, (before, replicates) in FIRST_RELEASE.items():
        row = populations.score(summaries[design], AUTO) if design in summaries else None
        measured, said = NOTHING, UNMEASURED
        if row is not None and (row["replicates"], summaries[design].record["seed"]) == (replicates, 1):
            measured = f"{row['ratio']:.3f} for {before:.3f}: {row['ratio'] / before - 1:+.1%}"
            said = MET if row["ratio"] <= 1.03 * before else MISSED
        elif row is not None:
            measured = (
                f"{figure(row, 'ratio')} on {row['replicates']} replicates; {before:.3f} was on {replicates}"
            )
        yield "At most 3% worse than the first release", design, measured, said


def _zeros(summaries: Summaries) -> Iterator[_Row]:
    for model in MODELS:
        rows = {
            design: row
            for design, study in summaries.items()
            if (row := study.score(model, ZEROS)) is not None
        }
        known = {design: row for design, row in rows.items() if np.isfinite(row["tenfold_regression"])}
        worse = [
            f"{design} {tenfold_cells(row)}"
            for design, row in known.items()
            if row["tenfold"] > row["tenfold_regression"]
        ]
        measured = "; ".join(worse) or f"none beyond, in {len(known)} designs"
        said = MISSED if worse else MET if known else UNMEASURED
        yield "Zeros ten times off, none beyond (the regression's)", method_label(model), measured, said


def _times(summaries: Summaries) -> Iterator[_Row]:
    """A simulated table's time is scaled in proportion to the cells, which is hard on a small table."""
    for study in populations.real(summaries):
        model = study.record[AUTO]
        simulated = summaries.get("monthly" if DESIGNS[study.design].is_panel else "paper")
        ours = study.record["methods"].get(model, {})
        theirs = simulated.record["methods"].get(model, {}) if simulated else {}
        measured, said = NOTHING, UNMEASURED
        if ours.get("seconds"):
            measured = f"{ours['seconds']:.1f} s, at most {ours['most_seconds']:.1f} s"
        if ours.get("seconds") and simulated and theirs.get("seconds"):
            times = ours["most_seconds"] / (
                theirs["seconds"] * study.record["cells"] / simulated.record["cells"]
            )
            measured, said = f"{measured}: {times:.1f} times", MET if times <= 3 else MISSED
        if study.record["quick"] and said == MET:
            said = f"{MET}, without retries"
        yield "No fit over 3 times a simulated table's", study.design, measured, said


def _of(row: pd.Series | None, group: str | None = None) -> str:
    designs = sum(design.group == group if group else bool(design.group) for design in DESIGNS.values())
    return f"{0 if row is None else row['populations']:.0f} of {designs} populations"
