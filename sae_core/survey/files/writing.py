"""Tables written out, so that a spreadsheet opens them safely: users' text never becomes a formula."""

import codecs
import io
from os import PathLike
from pathlib import Path

import pandas as pd

from sae_core.errors import InputError

# Text that already starts with apostrophes gains one more, so that `unguard` can undo exactly one.
_FORMULA = r"'*[ \n]*[=+\-@\t\r]"
SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".txt", "")
_EXCEL_ROWS = 1_048_575


def csv_bytes(table: pd.DataFrame, delimiter: str = ",") -> bytes:
    """The table as UTF-8, with an apostrophe before any text that a spreadsheet would evaluate."""
    safe = table.copy(deep=False)
    for position, dtype in enumerate(table.dtypes):
        if pd.api.types.is_string_dtype(dtype) or isinstance(dtype, pd.CategoricalDtype):
            safe.isetitem(position, _guard(table.iloc[:, position]))
    safe.columns = pd.Index(_guard(pd.Series([str(name) for name in table.columns], dtype=object)))
    # The writer quotes only the line ends that it uses itself, and a bare CR would start a new row.
    text = safe.to_csv(sep=delimiter, index=False, lineterminator="\n")
    if "\r" in text:
        text = safe.to_csv(sep=delimiter, index=False, lineterminator="\r\n")
    # Without the mark, Excel reads anything beyond ASCII in the machine's code page.
    return text.encode() if text.isascii() else codecs.BOM_UTF8 + text.encode(errors="replace")


def write_csv(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    Path(path).write_bytes(csv_bytes(table))


def unguard(text: pd.Series) -> pd.Series:
    """A column of text as it was before `csv_bytes` wrote it."""
    return text.mask(text.str.match(f"'{_FORMULA}", na=False), text.str[1:])


def _guard(values: pd.Series) -> pd.Series:
    risky = values.astype("str").str.match(_FORMULA, na=False).to_numpy()
    if not risky.any():
        return values
    guarded = values.to_numpy(object, copy=True)
    guarded[risky] = [f"'{value}" if isinstance(value, str) else value for value in guarded[risky]]
    return pd.Series(guarded, index=values.index, dtype=object)


def write_table(table: pd.DataFrame, path: Path) -> None:
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        table.to_parquet(path, index=False)
    elif suffix == ".xlsx":
        if len(table) > _EXCEL_ROWS:
            raise InputError(f"{path}: a sheet cannot hold {len(table):,} rows. Write .csv or .parquet.")
        options = {"strings_to_formulas": False, "strings_to_urls": False, "in_memory": True}
        table.to_excel(
            book := io.BytesIO(), index=False, engine="xlsxwriter", engine_kwargs={"options": options}
        )
        path.write_bytes(book.getvalue())
    else:
        path.write_bytes(csv_bytes(table, "\t" if suffix == ".tsv" else ","))
