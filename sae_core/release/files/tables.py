"""The tables that the pages and spreadsheets share. Each figure is already rounded, marked and masked."""

import calendar
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sae_core.areas import NATION, depth_of
from sae_core.estimates import CELL, SERIES, on_scale, where
from sae_core.labels import capital, with_labels
from sae_core.measures import MISSING
from sae_core.periods import Frequency, parse_period
from sae_core.release.core import MASK, Release
from sae_core.release.rounding import decimals_of
from sae_core.survey.wording import listed

LIMITS = ("estimate", "lower", "upper")
SIGNIFICANT, ABOVE, BELOW = "*", "▲", "▼"


class Column(NamedTuple):
    name: str
    group: str
    heading: str
    decimals: int
    signed: bool = False

    def text(self, value: float | str) -> str:
        return (
            value
            if isinstance(value, str)
            else number(value, f"{'+' if self.signed else ''},.{self.decimals}f")
        )


class Table(NamedTuple):
    """The newest period of a release, beside the one before and a year ago."""

    release: Release
    period: str
    spans: list[str]
    columns: dict[str, Column]
    rows: pd.DataFrame
    """For each column a number or MASK, and its marks under `NAME marks`."""


def stacked(releases: Sequence[Release], table_of: Callable[[Release], pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table_of(one).assign(item=one.item) for one in releases], ignore_index=True)


def titled(releases: Sequence[Release]) -> list[Release]:
    """Items that share a file share its title and indicator. A ratio is not in the others' unit."""
    first = releases[0].require_estimates()
    if not first.item:
        return list(releases)
    words, ratios = first.run.whole.relabelled(first.labels), first.run.layout.ratios
    indicator = words.indicator or capital(listed([one.item for one in releases], 6))
    given = with_labels({}, first.labels) | {"indicator": indicator, "source": words.source}
    labels = [given | {"unit": "" if one.item in ratios else words.unit} for one in releases]
    return [
        one if one.labels == own else replace(one, labels=own)
        for one, own in zip(releases, labels, strict=True)
        if one.history["status"].notna().any()
    ]


def both_ways(releases: Sequence[Release]) -> list[Release]:
    """Each release seasonally adjusted, where it can be, and then as it is."""
    return [one for release in releases for one in (release.seasonally_adjusted, release) if one]


def leading(releases: Sequence[Release]) -> list[Release]:
    """Those that findings come from."""
    return [release.seasonally_adjusted or release for release in releases]


def adjusted_revisions(release: Release) -> pd.DataFrame | None:
    return release.seasonally_adjusted.revisions if release.earlier and release.seasonally_adjusted else None


def named(release: Release, table: pd.DataFrame) -> pd.DataFrame:
    """With each area's `name` for readers, and its `code`."""
    codes, domains = release.run.survey.codes, set(where(table, level="domain")["domain"])
    is_namesake = (table["level"] != "domain") & table["domain"].isin(domains)
    return table.assign(
        name=list(map(release.words.name, table["level"].tolist(), table["domain"].tolist())),
        code=[codes.get(name, "") for name in table["domain"].mask(is_namesake, "").tolist()],
    )


def published(release: Release) -> pd.DataFrame:
    """Every cell: its rounded LIMITS, the same as `rate_estimate` and so on, and its `mark`."""
    cells = release.rounded(release.cells, release.cells["published"])
    rates = on_scale(release.cells, release.rate_scale) if release.measure.adds_up else cells
    cells = cells.assign(**{f"rate_{name}": rates[name] for name in LIMITS})
    return named(release, cells.assign(mark=cells["marks"].mask(cells["suppressed"], MASK)))


def scales(release: Release) -> dict[str, tuple[str, int]]:
    """The heading and decimals of the level, and of the rate in per cent if that is another figure."""
    unit, scale = release.words.unit, release.measure.scale
    if not release.measure.adds_up:
        unit = unit or scale.unit.strip()
        label = "Estimate" if unit == "%" else scale.label
        return {"level": (f"{label}, {unit}" if unit else label, decimals_of(release.unit))}
    rates = on_scale(release.history, release.rate_scale)
    return {
        "level": (f"Level, {unit}" if unit else "Level", decimals_of(release.unit)),
        "rate": ("Rate, %", release.rate_scale.decimals(rates["estimate"], rates["se"])),
    }


def latest(release: Release) -> list[Table]:
    """One table, unless its industries end in different periods. A forecast is not taken for the news."""
    cells = release.require_estimates().cells
    cells = cells[cells["status"].notna()]
    actual = cells[~cells["marks"].str.contains("f")]
    newest = (actual if len(actual) else cells).groupby("industry", sort=False)["period"].last()
    return [_table(release, period, list(newest.index[newest == period])) for period in newest.unique()]


def _table(release: Release, period: str, industries: list[str]) -> Table:
    looks, moved, compared = scales(release), [], []
    for industry in industries:  # One at a time, so that its adjusted draws are made once.
        now = replace(release, industries=[industry], periods=[period])
        moved += [
            now.changes(release.rate_scale if name == "rate" else None).assign(scale=name) for name in looks
        ]
        compared.append(now.comparisons(NATION))
    changes = pd.concat(moved)
    bases = dict(changes.sort_values("span")[["span", "base_period"]].to_numpy())
    cells = published(replace(release, periods=[*bases.values(), period]) if release.periods else release)
    rows, columns = where(cells, period=period, industry=industries), {}
    rows["depth"] = [depth_of(level, rows) for level in rows["level"]]
    keys, factors = rows[SERIES], {"level": 1, "rate": 100}

    def add(name: str, heading: str, source: pd.DataFrame, figure: str, marks: object = "") -> None:
        scale, _, part = name.partition(" ")
        found = keys.merge(source.assign(value=source[figure] * factors[scale], marks=marks), how="left")
        hidden, (group, decimals) = found["suppressed"].eq(True), looks[scale]
        rows[name] = found["value"].round(decimals).astype(object).mask(hidden, MASK)
        rows[f"{name} marks"] = found["marks"].fillna("").mask(hidden, "")
        columns[name] = Column(name, group, heading, decimals, part.startswith("over"))

    current = where(cells, period=period)
    against = current[CELL].merge(pd.concat(compared), how="left")
    side = np.where(against["significant"].eq(True), np.where(against["difference"] > 0, ABOVE, BELOW), "")
    for scale in looks:
        estimate = "estimate" if scale == "level" else "rate_estimate"
        for span, base in reversed(bases.items()):
            earlier = where(cells, period=base)
            marks = earlier["marks"] if scale == "level" else ""
            add(f"{scale} {span}", period_name(base, short=True), earlier, estimate, marks)
        marks = current["marks"] if scale == "level" else pd.Series("", current.index)
        marks = marks + side if scale == list(looks)[-1] else marks
        add(f"{scale} now", period_name(period, short=True) or "Estimate", current, estimate, marks)
        if scale == "level" or not bases:
            add(f"{scale} lower", "90% from", current, estimate.replace("estimate", "lower"))
            add(f"{scale} upper", "90% to", current, estimate.replace("estimate", "upper"))
        for span in bases:
            moves = where(changes, scale=scale, span=span)
            rising = keys.merge(moves, how="left")["difference"] > 0
            rows[f"{scale} over {span} rising"] = rising  # A change may round to zero.
            if scale == "level":
                moves["difference"] = to_unit(moves["difference"], release)
            marks = np.where(moves["significant"].eq(True), SIGNIFICANT, "")
            add(f"{scale} over {span}", f"Change over the {span}", moves, "difference", marks)
    return Table(release, period, list(bases), columns, rows)


def to_unit(values: pd.Series, release: Release) -> pd.Series:
    return (values / release.unit).round() * release.unit + 0.0


def subject(release: Release, industry: str = "") -> str:
    """What a table or a series is of."""
    return capital(", ".join(filter(None, [release.item, industry])) or release.words.indicator)


def seasons(release: Release) -> str:
    """Empty where periods have no seasons."""
    frequency = release.run.survey.frequency
    if not frequency or frequency.per_year == 1:
        return ""
    return "seasonally adjusted" if release.method else "not seasonally adjusted"


def period_name(label: str, short: bool = False) -> str:
    period = parse_period(label)
    if period is None or period.frequency != Frequency.MONTH:
        return label.replace("Q", " Q").replace("H", " H")
    return f"{(calendar.month_abbr if short else calendar.month_name)[period.part]} {period.year}"


def number(value: float, form: str = ",.0f") -> str:
    if math.isnan(value):
        return MISSING
    text = format(value, form)
    return text.lstrip("+-") if not text.strip("+-0.%") else text.replace("-", "−").replace("inf", "∞")
