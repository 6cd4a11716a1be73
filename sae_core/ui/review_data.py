"""What the Review and Change pages compute from a run, cached for all viewers. Decisions never are."""

from typing import Any

import numpy as np
import pandas as pd
import streamlit as st

from sae_core.review import of_run
from sae_core.review.flags import flag_cells
from sae_core.review.thresholds import Thresholds
from sae_core.runs import Run
from sae_core.ui.context import run_key

_BY_KEY: dict[str, Any] = {
    "hash_funcs": {Run: run_key, "sae_core.runs.pack.PackedRun": run_key},
    "show_spinner": False,
}


@st.cache_resource(max_entries=8, **_BY_KEY)
def cells(run: Run, model: str) -> pd.DataFrame:
    return of_run.cells_of(run, model)


@st.cache_resource(max_entries=8, **_BY_KEY)
def flags(run: Run, model: str, thresholds: Thresholds) -> pd.DataFrame:
    return flag_cells(cells(run, model), thresholds)


@st.cache_resource(max_entries=32, **_BY_KEY)
def checks(run: Run, model: str, periods: list[str] | None) -> pd.DataFrame:
    return of_run.checks_of(run, model, periods=periods)


@st.cache_resource(max_entries=4, **_BY_KEY)
def draws(run: Run, model: str, industry: str) -> tuple[pd.DataFrame, np.ndarray]:
    return of_run.draws_of(run, model, industry)
