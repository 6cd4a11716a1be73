"""How large an input may be. Each limit is checked before the memory is spent."""

from sae_core.survey.findings import Findings

FILE_BYTES = 500_000_000
UNPACKED_BYTES = 1_000_000_000
ROWS = 5_000_000
CELLS = 100_000_000

_ADVICE = "Keep only the rows and columns you need, or split the table by industry."


def check_file(size: int, findings: Findings) -> None:
    if size > FILE_BYTES:
        raise findings.error(
            f"the file has {size / 1e6:,.0f} MB, but the limit is {FILE_BYTES / 1e6:,.0f} MB. {_ADVICE}"
        )


def check_unpacked(size: int, findings: Findings) -> None:
    if size > UNPACKED_BYTES:
        raise findings.error(f"unpacked, it is over the limit of {UNPACKED_BYTES / 1e6:,.0f} MB. {_ADVICE}")


def check_shape(rows: int, columns: int, findings: Findings) -> None:
    if rows > ROWS:
        raise findings.error(f"it has {rows:,} rows, but the limit is {ROWS:,}. {_ADVICE}")
    if rows * columns > CELLS:
        raise findings.error(
            f"it spans {rows:,} rows and {columns:,} columns, but the limit is {CELLS:,} cells. {_ADVICE}"
        )
