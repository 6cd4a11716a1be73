"""A summary's scores as tables of text, the same in the terminal, the dashboard and the docs."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sae_core.study.baselines import DIRECT
from sae_core.study.replicate import method_label
from sae_core.study.scoring import REFERENCE_MODEL
from sae_core.study.summary import DOMAINS, NATION, REGIONS, UNSAMPLED, ZEROS, Summary

_PERCENTAGES = (
    "relative_bias",
    "coverage",
    "width",
    "interval_score",
    "revision",
    "tenfold",
    "tenfold_regression",
)
QUICK_NOTE = "The fits were quick ones: short, never lengthened, and not judged on convergence."
ALWAYS_ONE = {"ratio": DIRECT, "ratio_cs": REFERENCE_MODEL}
NOTHING = "–"

PAPER_REPLICATES = 200
PAPER_METHODS = ("direct", "cs-fv", "cs")
# Respondents, times sampled, then bias and RMSE for each of the methods.
_PAPER_ROWS = {
    "Type 1": (31.7, 200, (1_494, 983, -39), (83_126, 67_157, 62_370)),
    "Type 2": (24.6, 200, (-365, -1_096, -604), (64_401, 47_732, 43_006)),
    "Type 3": (16.4, 200, (-617, -1_058, -973), (49_855, 39_159, 30_334)),
    "Type 4": (8.1, 199.8, (-440, 369, 95), (35_176, 29_636, 16_679)),
    "Type 5": (1.5, 111.7, (9, 1_390, 129), (6_445, 5_385, 2_014)),
    DOMAINS: (np.nan, 182.3, (17, -6, -318), (56_990, 44_967, 39_022)),
    "Region 1": (163, 200, (11_838, 9_011, 9_381), (173_344, 138_994, 121_371)),
    "Region 2": (163, 200, (4_301, 7_326, -304), (175_199, 147_740, 128_409)),
    "Region 3": (163, 200, (6, -4_864, -3_085), (204_108, 157_705, 143_692)),
    "Region 4": (163, 200, (-14_651, -11_566, -20_781), (256_677, 213_853, 196_755)),
    REGIONS: (np.nan, 200, (373, -23, -3_697), (205_113, 167_145, 150_483)),
    NATION: (817, 200, (1_494, -93, -14_789), (403_256, 360_231, 358_282)),
}

PUBLISHED = pd.DataFrame(
    [
        (group, method, respondents, sampled / PAPER_REPLICATES, bias, rmse, rmse / rmses[0])
        for group, (respondents, sampled, biases, rmses) in _PAPER_ROWS.items()
        for method, bias, rmse in zip(PAPER_METHODS, biases, rmses, strict=True)
    ],
    columns=["group", "method", "respondents", "share_sampled", "bias", "rmse", "ratio"],
)
"""The results in Savitsky, Gershunskaya and Crankshaw, to set beside ours."""


def figure(row: pd.Series | None, measure: str) -> str:
    """A score with its Monte Carlo standard error, where it has one."""
    if row is None or np.isnan(row[measure]):
        return NOTHING
    scale, form = (100, ".1f") if measure in _PERCENTAGES else (1, ".3f")
    if measure in ("bias", "rmse"):
        form = ",.0f" if row["rmse"] >= 100 else ".2f" if row["rmse"] >= 0.1 else ".4f"
    value, se = scale * row[measure], scale * row.get(f"{measure}_se", np.nan)
    return (f"{value:{form}}" + ("" if np.isnan(se) else f" ± {se:{form}}")).replace("-", "−")


def by_group(
    summary: Summary, measure: str, view: str = "level", methods: Sequence[str] | None = None
) -> pd.DataFrame:
    """One measure: a row per group and a column per method, with the paper's figure where it has one."""
    scores = summary.scores[(summary.scores["view"] == view) & summary.scores[measure].notna()]
    published = PUBLISHED if summary.as_published and measure in PUBLISHED else PUBLISHED.iloc[:0]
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
        ("Sampled in 200", "share_sampled", PAPER_REPLICATES),
    ):
        for ending, source in sources.items():
            table[heading + ending] = (scale * source[column]).map("{:.1f}".format, na_action="ignore")
    return table.fillna(NOTHING).reset_index()


def overview(summary: Summary, view: str = "level") -> pd.DataFrame:
    """A row per method: its error in the domains, and the coverage of its 90% intervals."""
    columns = {
        "RMSE over direct": (DOMAINS, "ratio"),
        "RMSE over CS": (DOMAINS, "ratio_cs"),
        "Over the best baseline": (DOMAINS, "ratio_best"),
        "Coverage: domains": (DOMAINS, "coverage"),
        "Regions": (REGIONS, "coverage"),
        "Nation": (NATION, "coverage"),
        "Zeros": (ZEROS, "coverage"),
        "Unsampled": (UNSAMPLED, "coverage"),
        "Interval score": (DOMAINS, "interval_score"),
    }
    table = pd.DataFrame(
        {"Method": method_label(method), "Replicates": str(row["replicates"])}
        | {
            heading: "1"
            if ALWAYS_ONE.get(measure) == method
            else figure(summary.score(method, group, view), measure)
            for heading, (group, measure) in columns.items()
        }
        for method in summary.methods
        if (row := summary.score(method, view=view)) is not None
    )
    return without_empty_columns(table)


def extremes(summary: Summary) -> pd.DataFrame:
    """A row per method: the domains' estimates that are ten times off, the worst of them, and its time."""
    rows = []
    for method, counts in summary.record["methods"].items():
        row = {"Method": method_label(method)}
        for heading, group in (("Ten times off", DOMAINS), ("Among zeros", ZEROS)):
            row[heading] = tenfold_cells(summary.score(method, group))
        seconds = counts.get("seconds") or np.nan
        row["Seconds a fit"] = NOTHING if np.isnan(seconds) else f"{seconds:.1f}"
        rows.append(row | {"Worst cell": worst_cell(counts.get("worst"))})
    return without_empty_columns(pd.DataFrame(rows))


def tenfold_cells(row: pd.Series | None) -> str:
    """How many of the cells are ten times off, and in brackets how many of their regression values are."""
    if row is None or np.isnan(row["tenfold"]):
        return NOTHING
    own, regression = row["cells"] * row[["tenfold", "tenfold_regression"]]
    return f"{own:,.0f} of {row['cells']:,.0f}" + ("" if np.isnan(regression) else f" ({regression:,.0f})")


def worst_cell(cell: Mapping[str, Any] | None) -> str:
    if not cell:
        return NOTHING
    estimate, truth = (
        f"{cell[name]:,.0f}" if abs(cell[name]) >= 100 else f"{cell[name]:.3g}"
        for name in ("estimate", "truth")
    )
    return f"{estimate} for {truth}: {', '.join(filter(None, [cell['domain'], cell['period']]))}"


def without_empty_columns(table: pd.DataFrame) -> pd.DataFrame:
    table = table.fillna(NOTHING)
    return table.loc[:, (table != NOTHING).any()]


def revisions(summary: Summary) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Model": method_label(row["method"]),
            "Periods later": str(row["lag"]),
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
