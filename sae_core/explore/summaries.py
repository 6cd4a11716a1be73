"""Tables that sum up many cells: gaps, variances, and the differences between two sets of estimates."""

import numpy as np
import pandas as pd

from sae_core.explore.cells import CELL

_RESPONDENT_BANDS = {
    "None": 0, "1": 1, "2 to 4": 4, "5 to 9": 9, "10 to 29": 29, "30 to 99": 99, "100 or more": np.inf,
}  # fmt: skip


def imputed_by_domain(cells: pd.DataFrame) -> pd.DataFrame:
    """The domains with imputed cells, most first, from one model's domain cells with their `cv`."""
    cells = cells.sort_values(["domain", "period"])
    imputed = cells["status"] == "imputed"
    spell = imputed.groupby([cells["domain"], (~imputed).cumsum()]).cumsum()
    table = (
        cells.assign(
            imputed=imputed,
            spell=spell,
            cv_imputed=cells["cv"].where(imputed),
            cv_sampled=cells["cv"].mask(imputed),
        )
        .groupby(["industry", "level", "domain"], as_index=False)
        .agg(
            imputed=("imputed", "sum"),
            share=("imputed", "mean"),
            longest_gap=("spell", "max"),
            mean_respondents=("n", "mean"),
            cv_imputed=("cv_imputed", "median"),
            cv_sampled=("cv_sampled", "median"),
        )
    )
    return table[table["imputed"] > 0].sort_values(
        "imputed", ascending=False, kind="stable", ignore_index=True
    )


def with_sampling_errors(cells: pd.DataFrame) -> pd.DataFrame:
    """Cells with their reported and smoothed sampling standard errors, each also relative to the estimate.

    Both are divided by the modelled estimate, so that they differ only as the variances do.
    """
    reported = cells["direct_se"].where((cells["status"] == "sampled") & (cells["direct_se"] > 0))
    smoothed = np.sqrt(cells["sampling_variance"].where(cells["sampling_variance"] > 0))
    return cells.assign(
        reported_se=reported,
        smoothed_se=smoothed,
        reported_relative=reported / cells["estimate"],
        smoothed_relative=smoothed / cells["estimate"],
    )


def variances_by_respondents(cells: pd.DataFrame) -> pd.DataFrame:
    """Medians of `with_sampling_errors` in bands of sample size."""
    respondents = cells["n"].mask(cells["status"] == "imputed", 0)
    bands = pd.cut(respondents, [-1, *_RESPONDENT_BANDS.values()], labels=list(_RESPONDENT_BANDS))
    return (
        cells.assign(
            respondents=bands,
            unusable=cells["reported_se"].isna(),
            ratio=(cells["reported_se"] / cells["smoothed_se"]) ** 2,
        )
        .groupby("respondents", observed=True, as_index=False)
        .agg(
            cells=("domain", "size"),
            share_without_variance=("unusable", "mean"),
            reported_relative=("reported_relative", "median"),
            smoothed_relative=("smoothed_relative", "median"),
            variance_ratio=("ratio", "median"),
        )
        .astype({"respondents": str})
    )


def differences(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The cells that two sets of estimates share, largest difference first.

    The difference is the first less the second, measured in their root mean square standard error. That is a
    yardstick and not a test, since the two mostly rest on the same sample.
    """
    other = second[[*CELL, "model", "estimate", "se"]]
    table = first.merge(other, on=CELL, suffixes=("", "_other"))
    difference = table["estimate"] - table["estimate_other"]
    error = np.sqrt((table["se"] ** 2 + table["se_other"] ** 2) / 2)
    table = table.assign(
        difference=difference,
        relative_difference=difference / table["estimate_other"].where(table["estimate_other"] > 0),
        difference_in_se=difference / error.where(error > 0),
    )
    return table.sort_values("difference_in_se", key=abs, ascending=False, ignore_index=True)


def parameters_over_time(parameters: pd.DataFrame) -> pd.DataFrame:
    """The parameters that have a value for each period of a fit that spans several."""
    spanning = parameters[parameters["fit_period"].str.contains(":")]
    return spanning[spanning["period"] != spanning["fit_period"]].reset_index(drop=True)
