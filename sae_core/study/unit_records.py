"""Reads the unit records of a real population."""

from pathlib import Path

import pandas as pd

from sae_core.survey.reader import read_survey
from sae_core.survey.us import STATES


def read_population(path: Path) -> pd.DataFrame:
    table = read_survey(path).table
    table = table[table["level"] == "domain"]
    return pd.DataFrame(
        {
            "domain": table["region"],
            "region": table["region"].map(STATES.set_index("name")["region"]).fillna(""),
            "size": table["offset"],
            "count": table["estimate"],
            "synthetic_rate": table["predictor:synthetic_rate"],
        }
    ).reset_index(drop=True)
