"""The bundled examples. All are simulated."""

from pathlib import Path

import pandas as pd

from sae_core.errors import InputError
from sae_core.paths import DATA_DIR
from sae_core.survey.wording import listed, quoted

EXAMPLES = {
    "jolts": "Simulated job openings in 50 states and the District of Columbia, by industry, 2014 to 2018.",
    "one-month": "One simulated month of one industry. Also the template for a table of your own.",
}
_FILES = {"jolts": "jolts.csv.gz", "one-month": "one-month.csv"}


def example_path(name: str) -> Path:
    return DATA_DIR / "examples" / _FILES[name]


def example_table(name: str) -> pd.DataFrame:
    """An example as it is handed out, with a column that keeps it marked as simulated when read again."""
    if name not in EXAMPLES:
        raise InputError(f"There is no example {quoted(name)}. The examples are {listed(EXAMPLES)}.")
    table = pd.read_csv(example_path(name), dtype_backend="numpy_nullable")
    return table.assign(simulated="yes")
