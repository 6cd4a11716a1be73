"""The bundled examples. All are simulated."""

from pathlib import Path

from sae_core.paths import DATA_DIR

EXAMPLES = {
    "jolts": "Simulated job openings in 50 states and the District of Columbia, by industry, 2014 to 2018.",
    "one-month": "One simulated month of one industry. Also the template for a table of your own.",
}
_FILES = {"jolts": "jolts.csv.gz", "one-month": "one-month.csv"}


def example_path(name: str) -> Path:
    return DATA_DIR / "examples" / _FILES[name]
