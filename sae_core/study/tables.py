"""A summary's scores as tables of text, the same in the terminal, the dashboard and the docs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.study.baselines import DIRECT
from sae_core.study.published import PUBLISHED, REPLICATES
from sae_core.study.scores import REFERENCE_MODEL
from sae_core.study.settings import method_label
from sae_core.study.summary import DOMAINS, NATION, REGIONS, UNSAMPLED, Summary

MEASURES = {
    "ratio": "RMSE over direct",
    "ratio_cs": "RMSE over CS",
    "rmse": "RMSE",
    "bias": "Bias",
    "coverage": "Coverage, %",
    "width": "Width, % of truth",
}
_PERCENTAGES = ("coverage", "width", "revision")
ALWAYS_ONE = {"ratio": DIRECT, "ratio_cs": REFERENCE_MODEL}
NOTHING = "–"


def figure(row: pd.Series | None, measure: str) -> str:
    """A score with its Monte Carlo standard error, where it has one."""
    if row is None or np.isnan(row[measure]):
        return NOTHING
    scale, form = (100, ".1f") if measure in _PERCENTAGES else (1, ".3f")
    if measure in ("bias", "rmse"):
        form = ",.0f" if row["rmse"] >= 100 else ".2f"
    value, se = scale * row[measure], scale * row.get(f"{measure}_se", np.nan)
    return (f"{value:{form}}" + ("" if np.isnan(se) else f" ± {se:{form}}")).replace("-", "−")


def by_group(
    summary: Summary, measure: str, view: str = "level", methods: Sequence[str] | None = None
) -> pd.DataFrame:
    """One measure: a row per group and a column per method, with the paper's figure where it has one."""
    scores = summary.scores[(summary.scores["view"] == view) & summary.scores[measure].notna()]
    published = PUBLISHED[summary.as_published & (measure in PUBLISHED) & PUBLISHED["group"].notna()]
    table = pd.DataFrame(index=pd.Index(scores["group"].unique(), name="Group"))
    for method in summary.methods if methods is None else methods:
        rows = scores[scores["method"] == method]
        if rows.empty or ALWAYS_ONE.get(measure) == method:
            continue
        table[method_label(method)] = _figures(rows, measure)
        if len(printed := published[published["method"] == method]):
            text = printed.set_index("group")[measure].map("{:.2f}".format)
            table[f"{method_label(method)}, paper"] = (
                text if measure == "ratio" else _figures(printed, measure)
            )
    return table.fillna(NOTHING).reset_index()


def sample_sizes(summary: Summary) -> pd.DataFrame:
    """Respondents of the sampled areas in each group, and how often an area is sampled."""
    scores = summary.scores
    ours = scores[(scores["view"] == "level") & (scores["method"] == DIRECT)].set_index("group")
    sources = {"": ours}
    if summary.as_published:
        sources[", paper"] = PUBLISHED[PUBLISHED["method"] == DIRECT].set_index("group")
    table = pd.DataFrame(index=ours.index.rename("Group"))
    for heading, column, scale in (
        ("Respondents", "respondents", 1),
        ("Sampled in 200", "share_sampled", REPLICATES),
    ):
        for ending, source in sources.items():
            table[heading + ending] = (scale * source[column]).map("{:.1f}".format, na_action="ignore")
    return table.fillna(NOTHING).reset_index()


def overview(summary: Summary, view: str = "level") -> pd.DataFrame:
    """A row per method: its error in the domains, and the coverage of its 90% intervals."""
    columns = {
        "RMSE over direct": (DOMAINS, "ratio"),
        "RMSE over CS": (DOMAINS, "ratio_cs"),
        "Coverage: domains": (DOMAINS, "coverage"),
        "Regions": (REGIONS, "coverage"),
        "Nation": (NATION, "coverage"),
        "Unsampled": (UNSAMPLED, "coverage"),
    }
    return pd.DataFrame(
        {"Method": method_label(method), "Replicates": str(counts["replicates"])}
        | {
            heading: "1"
            if ALWAYS_ONE.get(measure) == method
            else figure(summary.score(method, group, view), measure)
            for heading, (group, measure) in columns.items()
        }
        for method, counts in summary.record["methods"].items()
    )


def revisions(summary: Summary) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Model": method_label(row["method"]),
            "Months later": str(row["lag"]),
            "Group": row["group"],
            "Replicates": str(row["replicates"]),
            "Revision, %": figure(row, "revision"),
            "In standard errors": figure(row, "in_standard_errors"),
            "RMSE after over before": figure(row, "error_ratio"),
        }
        for _, row in summary.revisions.iterrows()
    )


def troubles(summary: Summary) -> list[str]:
    """A sentence for each method some of whose fits failed or did not converge."""
    sentences = []
    for method, counts in summary.record["methods"].items():
        of_all = f"of {counts['fits']:,} {method_label(method)} fits"
        if counts["unconverged"]:
            sentences.append(
                f"{counts['unconverged']:,} {of_all} did not converge; they are scored as they are."
            )
        if counts["failed"]:
            sentences.append(f"{counts['failed']:,} {of_all} failed and are left out: {counts['errors'][0]}")
    return sentences


def _figures(rows: pd.DataFrame, measure: str) -> pd.Series:
    return pd.Series({row["group"]: figure(row, measure) for _, row in rows.iterrows()}, dtype=object)
