"""The parts that the views of the Change page share."""

from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from sae_core.charts.review_change import difference_text
from sae_core.explore.measures import Measure
from sae_core.review.change import as_rates
from sae_core.runs import Run
from sae_core.ui import review_data
from sae_core.ui.display import number, percent, warn_of_unconverged
from sae_core.ui.text import escape


def chosen_draws(run: Run, cells: pd.DataFrame, measure: Measure) -> tuple[pd.DataFrame, np.ndarray]:
    """Some cells of one model and industry, with their draws on a measure's scale."""
    warn_of_unconverged(cells)
    every, draws = review_data.draws(run, cells["model"].iloc[0], cells["industry"].iloc[0])
    rows = every.reset_index().merge(cells[["period", "level", "domain"]])["index"].to_numpy()
    cells, draws = every.iloc[rows], draws[:, rows]
    return cells, as_rates(cells, draws, measure.count_in_base) if measure.is_rate else draws


def value_column(label: str, measure: Measure) -> Any:
    return percent(label, digits=2) if measure.is_rate else number(label)


def difference_columns(measure: Measure, value: str, base: str, difference: str) -> dict[str, Any]:
    headings = {
        "base": base,
        "value": value,
        "difference": difference,
        "lower": "90% from",
        "upper": "90% to",
    }
    columns = {name: value_column(heading, measure) for name, heading in headings.items()}
    return columns | {"relative": percent("Relative"), "significant": "Significant"}


def say_difference(row: pd.Series, subject: str, measure: Measure) -> None:
    """One difference and its verdict, as a release would put them."""
    difference, lower, upper = (
        difference_text(row[name], measure.is_rate) for name in ("difference", "lower", "upper")
    )
    verdict = "significant" if row["significant"] else "not significant"
    st.markdown(
        f"{escape(subject)}: **{difference}** (90% interval {lower} to {upper}), which is **{verdict}**."
    )
