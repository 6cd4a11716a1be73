"""The table of checks, worst first."""

import pandas as pd
import streamlit as st

from sae_core.estimates import where
from sae_core.review.grading import GRADES
from sae_core.ui.display import download
from sae_core.ui.page import escape

_COLOURS = {"fail": "red", "warn": "orange", "pass": "green", "skipped": "gray"}


def show_checks(checks: pd.DataFrame, simulated: bool) -> None:
    checks = pd.concat([where(checks, grade=grade) for grade in GRADES], ignore_index=True)
    concern = checks["grade"].isin(GRADES[:2])
    if not concern.any():
        st.success("No check warns or fails.")
    table = pd.DataFrame(
        {
            "Grade": [f":{_COLOURS[grade]}-badge[{grade}]" for grade in checks["grade"]],
            "Check": checks["check"].map(escape),
            "Industry": checks["industry"].map(escape),
            "Finding": checks["finding"].map(escape),
            "Threshold": checks["threshold"].map(escape),
            "What to do": checks["advice"].where(concern, "").map(escape),
        }
    )
    idle = {"Industry": checks["industry"].nunique() == 1, "What to do": not concern.any()}
    st.table(table.drop(columns=[name for name in idle if idle[name]]), border="horizontal", hide_index=True)
    st.caption(f"{'Simulated data. ' if simulated else ''}Each check pools the periods chosen.")
    download(checks, "checks", simulated=simulated)
