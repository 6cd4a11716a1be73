"""The seasonal pattern of each domain: whether it has one, on what scale, and by which method."""

import hashlib
import io
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sae_core.areas import DOMAIN, AreaTree
from sae_core.errors import InputError, SaeError
from sae_core.jobs import atomic
from sae_core.jobs.machine import available_cores
from sae_core.measures import SHARE, Measure
from sae_core.periods import Period, parse_period
from sae_core.release.seasons import METHODS, outliers, stl, x13
from sae_core.version import __version__

X13, STL = "X-13", "STL"
OWN, POOLED, NO_SEASONS, TOO_SHORT = "own", "pooled", "no seasons", "too short"
FEWEST_YEARS = 3
_POOLING_LEVEL = 0.001
"""Stricter than a single series' test, since many series are changed on its word."""
_CONTRADICTS_T = 3.0
_LOCKDOWNS = range(Period.of("2020-03").step, Period.of("2020-07").step)
"""Named outright: in a short, noisy series several wild months together hide each other from any search."""
_NEGLIGIBLE = 0.001
"""Smaller seasons in an offset are the rounding of a smooth trend."""
_CLOSED = 0.1
"""A season with less than this share of the year's average is closed: a ratio would blow up its error."""
_BY_DIFFERENCE = "Adjusted by a difference, since a ratio cannot adjust a season with none or nearly none."
_FAILED, _DID_NOT_RUN = "X-13 failed", "X-13 failed to run"


class Pattern(NamedTuple):
    effects: np.ndarray
    """For each period, on the scale of `linked`. Zeros where nothing is to be removed."""
    seasons: str
    method: str = ""
    note: str = ""


@dataclass(frozen=True)
class Method:
    program: str | None
    """X-13's, or None for STL."""
    required: bool = False
    """Whether a failure of X-13 is an error. Otherwise STL serves for that series."""
    keep: bool = True
    """Whether what is found is stored."""

    @classmethod
    def named(cls, name: str, keep: bool = True) -> "Method":
        if name not in METHODS:
            raise InputError(f"method is {name!r}, but must be auto, x13 or stl.")
        program = None if name == "stl" else x13.find_program()
        if name == "x13" and program is None:
            raise InputError(
                "X-13ARIMA-SEATS is on neither PATH nor X13PATH. Install conda-forge's x13as or the Census "
                "Bureau's download, or use the method stl."
            )
        return cls(program, name == "x13", keep)

    def pattern(self, name: str, series: np.ndarray, first: Period, logs: bool) -> Pattern:
        """Of one series on the scale of `linked`, with NaN for its gaps."""
        effects, known, per_year = np.zeros(len(series)), np.flatnonzero(~np.isnan(series)), first.per_year
        if len(known) and np.ptp(series[known]) <= 1e-9 * np.abs(series[known]).max():
            return Pattern(effects, NO_SEASONS)
        if not _long_enough(known, per_year):
            return Pattern(effects, TOO_SHORT)
        span, method, note = slice(known[0], known[-1] + 1), STL, ""
        calm = _without_shocks(series[span], first.shifted(int(known[0])))
        if self.program:
            try:
                found = x13.seasonal_effects(self.program, calm, first.step + known[0], per_year, logs=logs)
                method = X13
            except x13.X13Error as error:
                if self.required:
                    raise SaeError(f"X-13 could not adjust {name}: {error}") from None
                note = f"{_DID_NOT_RUN if isinstance(error, x13.DidNotRunError) else _FAILED}: {error}"
        if method == STL:
            found = stl.seasonal_effects(calm, per_year, logs=logs)
        if found is None:
            return Pattern(effects, NO_SEASONS, method, note)
        effects[span] = found
        return Pattern(effects, OWN, method, note)


def why_not(periods: Iterable[str]) -> str:
    """Why no series over these periods can be adjusted, or "" if one may be."""
    known = [period for period in map(parse_period, set(periods)) if period]
    if not known or known[0].per_year == 1:
        return "These estimates cannot be seasonally adjusted, because their periods are not parts of a year."
    per_year, noun = known[0].per_year, known[0].frequency
    if _long_enough(np.array([period.step for period in known]), per_year):
        return ""
    return (
        f"The series are too short to adjust: that takes {FEWEST_YEARS * per_year} {noun}s, with each {noun} "
        f"of the year in at least two years, and there are {len(known)}."
    )


def linked(values: np.ndarray, offset: np.ndarray, measure: Measure) -> np.ndarray:
    """On the scale where seasons add: a count's log, a share's logit, a mean itself. NaN at a bound."""
    if measure.may_be_negative:
        return values
    with np.errstate(divide="ignore", invalid="ignore"):
        result = (
            special.logit(values / measure.bounds(offset)[1]) if measure.kind == SHARE else np.log(values)
        )
    return np.where(np.isfinite(result), result, np.nan)


def without(
    values: np.ndarray,
    effect: np.ndarray,
    offset: np.ndarray,
    offset_effect: np.ndarray,
    measure: Measure,
    shift: np.ndarray | float = 0.0,
) -> np.ndarray:
    """Values (..., cell) with their seasons removed. None leaves its bounds."""
    if np.any(shift):
        values = np.clip(values - shift, *measure.bounds(offset))
    if measure.may_be_negative:
        return values - effect
    if measure.kind != SHARE:
        return values * np.exp(-effect)
    adjusted = values / (1 + np.clip(1 - values / measure.bounds(offset)[1], 0, 1) * np.expm1(effect))
    return adjusted * np.exp(-offset_effect) if measure.adds_up else adjusted


def patterns_of(cells: pd.DataFrame, measure: Measure, method: Method, folder: Path) -> pd.DataFrame:
    """For one model's cells of one industry: `effect`, `offset_effect`, `shift`, `seasons`, `method`, `note`.

    A series with a closed season has a `shift` to subtract, on the input's scale, in place of an `effect`.
    Totals have none of their own. What is found is kept in `folder`, under a name made from all it rests on.
    """
    digest = hashlib.sha256(f"{__version__} {measure} {method.program}".encode())
    digest.update(pd.util.hash_pandas_object(cells, index=False).to_numpy().tobytes())
    if method.program:
        digest.update(str(Path(method.program).stat().st_mtime_ns).encode())
    file = folder / f"{digest.hexdigest()[:24]}.parquet"
    with suppress(OSError, ValueError):
        table = pd.read_parquet(io.BytesIO(file.read_bytes()))
        if "shift" in table and not (method.required and table["note"].str.startswith(_FAILED).any()):
            return table
    table = _found(cells, measure, method)
    # X-13 may run another time, and a folder that cannot be written costs only time.
    if method.keep and not table["note"].str.startswith(_DID_NOT_RUN).any():
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            atomic.write_bytes(file, table.to_parquet())
    return table


def _found(cells: pd.DataFrame, measure: Measure, method: Method) -> pd.DataFrame:
    tree = AreaTree.of(cells)
    periods = cells["period"].map({label: Period.of(label).step for label in cells["period"].unique()})
    first, time = Period.of(cells["period"][periods.idxmin()]), (periods - periods.min()).to_numpy()
    area, areas = pd.MultiIndex.from_frame(cells[["level", "domain"]]).factorize()
    # A total that was given without any of its domains is a series like them.
    leaves = tree.is_domain | (tree.sizes == 0)
    series = np.unique(area[leaves])

    def by_area(column: str) -> np.ndarray:
        table = np.full((len(areas), time.max() + 1), np.nan)
        table[area[leaves], time[leaves]] = cells[column].to_numpy(float)[leaves]
        return table

    def each(table: np.ndarray, logs: bool, what: str) -> list[Pattern]:
        found = [Pattern(np.zeros(table.shape[1]), "")] * len(areas)
        with ThreadPoolExecutor(available_cores() if method.program else 1) as threads:
            results = threads.map(
                lambda at: method.pattern(what + areas[at][1], table[at], first, logs), series
            )
            for at, pattern in zip(series, results, strict=True):
                found[at] = pattern
        return found

    values, offsets = by_area("estimate"), by_area("offset")
    own = linked(values, offsets, measure)
    logs = not measure.may_be_negative and measure.kind != SHARE
    whole = measure.bounds(offsets)[1] if measure.kind == SHARE else 1.0
    closed = _has_closed_season(values / whole, first.per_year, measure)
    patterns = each(np.where(closed[:, None], np.nan, own), logs, "")
    shifts = np.zeros(values.shape)
    for at in np.flatnonzero(closed):
        pattern = method.pattern(areas[at][1], (values / whole)[at], first, logs=False)
        note = f"{pattern.note} {_BY_DIFFERENCE}".strip() if pattern.seasons == OWN else pattern.note
        shifts[at], patterns[at] = pattern.effects, pattern._replace(effects=0 * pattern.effects, note=note)
    # Offsets that are renewed once a year or less have steps, which are no seasons.
    stepped = (np.abs(np.diff(offsets)) > 0).sum(axis=1) <= np.ceil(offsets.shape[1] / first.per_year)
    moving = np.where(stepped[:, None], np.nan, linked(offsets, offsets, Measure()))
    offset_effects = np.array([pattern.effects for pattern in each(moving, True, "the offset of ")])
    offset_effects[np.abs(offset_effects).max(axis=1) < _NEGLIGIBLE] = 0
    # Steady weights, so that a pool's seasons are those of its values and not of their mix.
    weights = offsets if measure.adds_up else offsets * np.exp(-offset_effects)

    for total in dict.fromkeys(area[tree.totals]):
        inside = np.unique(area[tree.members[np.flatnonzero(area == total)].indices])
        pool = [at for at in inside if patterns[at].seasons == NO_SEASONS and areas[at][0] == DOMAIN]
        if len(pool) > 1:
            size = weights[pool].sum(axis=0)
            summed = measure.value(measure.amount(values[pool], weights[pool]).sum(axis=0), size)
            shared = _pooled(areas[total][1], linked(summed, size, measure), first, logs, method)
            for at in pool:
                if shared and not _contradicts(own[at], shared.effects):
                    patterns[at] = shared

    labels = pd.DataFrame([pattern[1:] for pattern in patterns], columns=Pattern._fields[1:])
    effects = np.array([pattern.effects for pattern in patterns])
    table = labels.iloc[area].reset_index(drop=True)
    found = {"effect": effects, "offset_effect": offset_effects, "shift": np.nan_to_num(shifts * whole)}
    return table.assign(**{name: each[area, time] for name, each in found.items()})


def _has_closed_season(values: np.ndarray, per_year: int, measure: Measure) -> np.ndarray:
    """Whether each series has a month or quarter at a bound in most years. Shares are proportions here."""
    if measure.may_be_negative:
        return np.zeros(len(values), bool)
    usual = pd.DataFrame(values.T).groupby(np.arange(values.shape[1]) % per_year).median()
    rooms = [usual, 1 - usual] if measure.kind == SHARE else [usual]
    return np.any([room.min() < _CLOSED * room.mean() for room in rooms], axis=0)


def _pooled(name: str, series: np.ndarray, first: Period, logs: bool, method: Method) -> Pattern | None:
    """The seasons of several domains together, each too noisy to show any. Left in, they would add up."""
    known = np.flatnonzero(~np.isnan(series))
    if not _long_enough(known, first.per_year) or not np.ptp(series[known]):
        return None
    if outliers.screen(series[known[0] : known[-1] + 1], first.per_year).chance >= _POOLING_LEVEL:
        return None
    pattern = method.pattern(name, series, first, logs)
    note = f"{pattern.note} Pooled within {name}.".strip()
    return pattern._replace(seasons=POOLED, note=note) if pattern.seasons == OWN else None


def _without_shocks(series: np.ndarray, first: Period) -> np.ndarray:
    """With gaps for the periods that say nothing of seasons, as far as it can spare them."""

    def less(series: np.ndarray, shaken: np.ndarray) -> np.ndarray:
        calm = series.copy()
        calm[1:-1][shaken[1:-1]] = np.nan
        years = np.bincount(np.flatnonzero(~np.isnan(calm)) % first.per_year, minlength=first.per_year)
        return calm if years.min() > 1 else series

    months = (first.step + np.arange(len(series))) * 12 // first.per_year
    series = less(series, np.isin(months, _LOCKDOWNS))
    return less(series, outliers.screen(series, first.per_year).shaken)


def _contradicts(series: np.ndarray, effects: np.ndarray) -> bool:
    """Whether a series is steady enough to show that it has less than these seasons."""
    changes, expected = np.diff(series), np.diff(effects)
    known = ~np.isnan(changes)
    changes, expected = changes[known], expected[known]
    size = expected @ expected
    if not size:
        return True
    slope = changes @ expected / size
    return (1 - slope) * np.sqrt(size) > _CONTRADICTS_T * np.std(changes - slope * expected)


def _long_enough(steps: np.ndarray, per_year: int) -> bool:
    return (
        len(steps) >= FEWEST_YEARS * per_year and np.bincount(steps % per_year, minlength=per_year).min() > 1
    )
