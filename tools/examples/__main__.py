"""Writes the bundled examples: python -m tools.examples [--calibrate FOLDER]."""

import argparse
import gzip
import json
from pathlib import Path

import pandas as pd

from sae_core.paths import DATA_DIR
from tools.examples import jolts
from tools.examples.calibration import calibrate, calibrate_items

FOLDER = DATA_DIR / "examples"
CALIBRATION = FOLDER / "jolts-calibration.json"
ITEMS_CALIBRATION = FOLDER / "jolts-items-calibration.json"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.examples", description=__doc__)
    parser.add_argument("--calibrate", type=Path, metavar="FOLDER", help="first read the BLS series there")
    if (published := parser.parse_args().calibrate) is not None:
        for file, summarise in ((CALIBRATION, calibrate), (ITEMS_CALIBRATION, calibrate_items)):
            text = json.dumps(summarise(published), separators=(", ", ": "))
            file.write_bytes(text.replace(', "', ',\n"').encode() + b"\n")
    table = jolts.simulate(json.loads(CALIBRATION.read_bytes()))
    items = jolts.simulate_items(json.loads(ITEMS_CALIBRATION.read_bytes()))
    for name, made in (("jolts", table), ("jolts-items", items)):
        text = made.to_csv(index=False, lineterminator="\n")
        (FOLDER / f"{name}.csv.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    jolts.one_month(table).to_csv(FOLDER / "one-month.csv", index=False, lineterminator="\n")
    national_truth(table).to_csv(FOLDER / "jolts-controls.csv", index=False, lineterminator="\n")


def national_truth(table: pd.DataFrame) -> pd.DataFrame:
    """What stands in for published totals: the simulated truth of the nation, by industry and month."""
    nation = table.loc[table["level"] == "nation", ["industry", "period", "domain", "truth"]]
    return nation.rename(columns={"truth": "estimate"}).assign(simulated="yes")


if __name__ == "__main__":
    main()
