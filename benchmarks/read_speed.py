"""How long a large table takes to read and check: python benchmarks/read_speed.py [ROWS]."""

import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from sae_core.survey import read_survey
from sae_core.survey.files.sources import example_table
from sae_core.survey.files.writing import write_table


def main(rows: int) -> None:
    jolts = example_table("jolts")
    copies = range(-(-rows // len(jolts)))
    table = pd.concat(jolts.assign(industry=jolts["industry"] + f" {copy}") for copy in copies)
    with tempfile.TemporaryDirectory() as folder:
        for name in ("table.csv", "table.parquet"):
            write_table(table, path := Path(folder, name))
            start = time.process_time()
            survey = read_survey(path)
            seconds, megabytes = time.process_time() - start, path.stat().st_size / 1e6
            print(
                f"{name}: {len(survey.table):,} rows, {megabytes:.0f} MB, {seconds:.1f} s of processor time"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
