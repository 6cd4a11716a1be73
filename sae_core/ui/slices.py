"""The controls that most pages start with, and the slice of the run they choose."""

import pandas as pd

from sae_core.charts.parts import listed
from sae_core.charts.theme import model_label
from sae_core.explore.cells import where
from sae_core.runs import Run
from sae_core.ui import selection
from sae_core.ui.pickers import pick_industry, pick_model, pick_period_or_all


def pick_industry_and_model(run: Run) -> pd.DataFrame:
    """Every cell of one industry, as one model estimates it."""
    cells = where(run.estimates, industry=pick_industry(run.estimates))
    return where(cells, model=pick_model(cells))


def slice_name(subject: str, cells: pd.DataFrame) -> str:
    """A chart's title: its subject, then the industry, periods and model of its slice."""
    first, last = cells["period"].min(), cells["period"].max()
    periods = first if first == last else f"{first} to {last}"
    return listed(subject, cells["industry"].iloc[0], periods, model_label(cells["model"].iloc[0]))


def pick_domains_against_size(run: Run) -> tuple[pd.DataFrame, str]:
    """One model's domains in one period or all, and the column to plot them against: `n` or `offset`."""
    cells = where(pick_industry_and_model(run), level="domain")
    cells = where(cells, period=pick_period_or_all(cells))
    if cells["n"].isna().all():
        return cells, "offset"
    return cells, selection.switch("Against", "against", {"n": "Respondents", "offset": "Domain size"})
