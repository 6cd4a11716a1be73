"""The seasons of one series by X-13ARIMA-SEATS: the airline model with outliers, and then X-11."""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from sae_core.errors import SaeError

_NAMES = ("x13as_ascii", "x13as", "x13ashtml", "x13as_html")
_MISSING = -99999
_LONGEST_SECONDS = 60
_MOST_YEARS = 65
_MOST_REGRESSORS = 80
"""Each gap takes one, and so does each outlier."""
_QS_LEVEL, _F_PERCENT = 0.01, 0.1
"""X-13's own levels for the QS test, and for the F test of stable seasonality."""
_SPEC = """\
series {{ start = {year}.{part} period = {per_year} data = (
{data}
) }}
transform {{ function = {function} }}
arima {{ model = (0 1 1)(0 1 1) }}
estimate {{ maxiter = 3000 }}
outlier {{ types = all }}
x11 {{ mode = {mode} save = (d10) }}
"""


class X13Error(SaeError):
    """X-13 gave no factors for a series."""


class DidNotRunError(X13Error):
    """It may give some another time."""


def find_program() -> str | None:
    """X13PATH may name the program or its folder, and comes before PATH."""
    given = Path(os.environ.get("X13PATH") or os.devnull).expanduser()
    # Before Python 3.12, `which` adds Windows's .exe only to a bare name, so the folder is given apart.
    places = [(given.name, given.parent), *((name, folder) for folder in (given, None) for name in _NAMES)]
    programs = (shutil.which(name, path=folder) for name, folder in places)
    return next((str(Path(found).absolute()) for found in programs if found), None)


def seasonal_effects(
    program: str, series: np.ndarray, first_step: int, per_year: int, *, logs: bool
) -> np.ndarray | None:
    """What each period's season adds to a series with gaps as NaN, or None if it has no seasons.

    With `logs` the series and its effects are logarithms, and the adjustment is multiplicative.
    """
    if per_year not in (4, 12):
        raise X13Error("it takes only months and quarters.")
    if len(series) > _MOST_YEARS * per_year:
        raise X13Error(f"it takes at most {_MOST_YEARS} years.")
    if (gaps := np.isnan(series).sum()) > _MOST_REGRESSORS:
        raise X13Error(f"it takes at most {_MOST_REGRESSORS} gaps and outliers, and there are {gaps} gaps.")
    # X-13 has fixed formats, and a number for a gap, so it is given figures of ordinary size.
    centred, spread = series - np.nanmean(series), 1.0 if logs else np.nanstd(series)
    values = 1000 * np.exp(centred) if logs else 1000 + 100 * centred / spread
    year, part = divmod(first_step, per_year)
    spec = _SPEC.format(
        year=year,
        part=part + 1,
        per_year=per_year,
        data="\n".join(f"{value:.10g}" for value in np.nan_to_num(values, nan=_MISSING)),
        function="log" if logs else "none",
        mode="mult" if logs else "add",
    )
    factors, diagnostics = run_spec(program, spec)
    if len(factors) != len(series) or not np.isfinite(factors).all() or (logs and factors.min() <= 0):
        raise X13Error("its factors do not fit the series.")
    if not is_seasonal(diagnostics):
        return None
    return np.log(factors) if logs else factors * spread / 100


def is_seasonal(diagnostics: dict[str, list[str]]) -> bool:
    """By any of X-13's tests: QS before or after outliers are removed, or F for stable seasonality."""
    try:
        chances = [float(diagnostics[name][1]) for name in ("qsori", "qsorievadj") if name in diagnostics]
        return min(chances) < _QS_LEVEL or float(diagnostics["f2.fsb1"][1]) < _F_PERCENT
    except (KeyError, IndexError, ValueError):
        raise X13Error("its diagnostics lack the tests for seasonality.") from None


def run_spec(program: str, spec: str) -> tuple[np.ndarray, dict[str, list[str]]]:
    """Table D10 and the diagnostics. X-13 exits with 0 on most errors, so its files are what tell."""
    with tempfile.TemporaryDirectory(prefix="sae-x13-") as name:
        folder = Path(name)
        (folder / "series.spc").write_text(spec, encoding="ascii")
        try:
            done = subprocess.run(
                [program, "series", "-n", "-s"],
                cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=_LONGEST_SECONDS,
            )  # fmt: skip
        except (OSError, subprocess.TimeoutExpired) as error:
            raise DidNotRunError(str(error)) from None
        files = {path.name: path.read_text(encoding="latin-1") for path in folder.iterdir()}
    said = files.get("series.err", "") + files.get("series_err.html", "") + done.stdout.decode("latin-1")
    if message := re.search(r"ERROR:(.*?)(\n\s*\n|$)", re.sub(r"<[^>]*>|&nbsp;", "", said), re.DOTALL):
        raise X13Error(" ".join(message[1].split()))
    if done.returncode:
        raise DidNotRunError(f"it ended with status {done.returncode}.")
    try:
        factors = np.array([float(line.split()[1]) for line in files["series.d10"].splitlines()[2:]])
        entries = (line.partition(":") for line in files["series.udg"].splitlines())
    except (KeyError, IndexError, ValueError):
        raise X13Error("it wrote no seasonal factors.") from None
    return factors, {key: value.split() for key, _, value in entries}
