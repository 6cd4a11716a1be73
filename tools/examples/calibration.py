"""The few figures, read off published BLS series, that give the `jolts` examples their sizes and rates."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_core.survey.notation.geography import STATES

INDUSTRIES = ("Mining and logging", "Construction", "Manufacturing", "Professional and business services")
ITEMS = {
    "openings": "Job openings", "hires": "Hires", "quits": "Quits", "layoffs": "Layoffs and discharges",
    "other": "Other separations",
}  # fmt: skip
ITEM_INDUSTRIES = ("Construction", "Manufacturing")
YEARS = range(2013, 2019)
# Delaware, the District of Columbia and Hawaii publish mining only together with construction.
_ASSUMED_MINING_THOUSANDS = 0.3


def calibrate_items(folder: Path) -> dict[str, Any]:
    """The same for each item. BLS's other separations are what its total leaves over."""
    return {item: calibrate(folder, name, ITEM_INDUSTRIES) for item, name in ITEMS.items()}


def calibrate(
    folder: Path, item: str = "Job openings", industries: tuple[str, ...] = INDUSTRIES
) -> dict[str, Any]:
    """Summarise ces_state_employment.csv and jolts_published.csv.gz. Lists by state follow STATES."""
    ces = pd.read_csv(folder / "ces_state_employment.csv")
    employment = ces[ces["year"].isin(YEARS)].assign(industry=ces["industry"].str.capitalize())
    employment = employment.pivot(index=["state", "year"], columns="industry", values="employment_thousands")
    employment["Mining and logging"] = employment["Mining and logging"].fillna(_ASSUMED_MINING_THOUSANDS)
    employment["Construction"] = employment["Construction"].fillna(
        employment["Mining, logging, and construction"] - employment["Mining and logging"]
    )

    jolts = pd.read_csv(folder / "jolts_published.csv.gz", parse_dates=["period"])
    wide = jolts[jolts["period"].dt.year.isin(YEARS)].set_index(["item", "area", "industry", "period"])
    other = wide.loc["Total separations"] - wide.loc["Quits"] - wide.loc["Layoffs and discharges"]
    # The three are rounded to thousands, so a small difference may come out as nothing.
    other["level_thousands"] = other["level_thousands"].clip(lower=1)
    openings = (other if item == ITEMS["other"] else wide.loc[item]).reset_index()
    state_rate = openings[openings["industry"] == "Total nonfarm"].groupby("area")["rate_percent"].mean()
    national = openings[openings["area"] == "United States"].set_index(["industry", "period"]).sort_index()
    return {
        "state_rate_over_nation": _rounded(state_rate[STATES["name"]] / state_rate["United States"], 2),
        "industries": {
            industry: _industry(employment[industry].unstack().loc[STATES["name"]], national.loc[industry])
            for industry in industries
        },
    }


def _industry(thousands: pd.DataFrame, national: pd.DataFrame) -> dict[str, list[float]]:
    total = thousands.sum()
    share = thousands / total
    growth = np.polyfit(np.array(YEARS), np.log(share.T), 1)[0]
    level = national["level_thousands"]
    log_level = np.log(level)
    swing = log_level - log_level.rolling(12, center=True).mean().rolling(2).mean().shift(-1)
    season = swing.groupby(level.index.month).mean()
    return {
        "employment_thousands_by_year": _rounded(total, 0),
        "openings_per_job_by_year": _rounded(level.groupby(level.index.year).mean() / total.to_numpy(), 4),
        "log_season_by_month": _rounded(season - season.mean(), 3),
        "employment_share_by_state": _rounded(share.mean(axis=1), 5),
        "yearly_log_growth_of_share_by_state": _rounded(growth, 3),
    }


def _rounded(values: pd.Series | np.ndarray, digits: int) -> list[float]:
    return [round(float(value), digits) for value in values]
