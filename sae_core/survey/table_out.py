"""An input table written in the format that its file's name asks for."""

from pathlib import Path

import pandas as pd

from sae_core.errors import InputError
from sae_core.survey.csv_out import csv_bytes

SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".txt", "")
_EXCEL_ROWS = 1_048_575


def write_table(table: pd.DataFrame, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        table.to_parquet(path, index=False)
    elif suffix == ".xlsx":
        if len(table) > _EXCEL_ROWS:
            raise InputError(f"{path}: a sheet cannot hold {len(table):,} rows. Write .csv or .parquet.")
        as_text = {"strings_to_formulas": False, "strings_to_urls": False}
        table.to_excel(path, index=False, engine="xlsxwriter", engine_kwargs={"options": as_text})
    else:
        path.write_bytes(csv_bytes(table, "\t" if suffix == ".tsv" else ","))
