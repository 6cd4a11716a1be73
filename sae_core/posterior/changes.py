"""Changes, comparisons and annual averages of one model and industry; and revisions since an earlier run.

Where periods were fitted apart their draws are independent, and so are treated as such.
"""

from math import gcd

import numpy as np
import pandas as pd

from sae_core.areas import area_columns
from sae_core.estimates import CELL, SERIES
from sae_core.periods import Frequency, Period, parse_period
from sae_core.posterior.core import Posterior, summary

NOT_ADJUSTED = "These changes are not seasonally adjusted, so a change within the year is partly seasonal."
INDEPENDENT = "This model fits each period separately, so periods are treated as independent."
JOINT = "This model fits all periods together, so intervals come from its joint draws."


def spans(periods: pd.Series) -> dict[str, int]:
    """The changes that suit these periods, and their length in steps: one period, and a year of them."""
    period = parse_period(periods.iloc[0])
    if period is None:
        return {"period": 1}
    # Spans of five years may start a year apart, or five.
    starts = [Period.of(label).step for label in periods.unique()]
    stride = gcd(*(start - period.step for start in starts)) if period.frequency == Frequency.SPAN else 1
    return {str(period.frequency): stride or 1} | ({"year": period.per_year} if period.per_year > 1 else {})


def earlier_periods(periods: pd.Series, lags: dict[str, int]) -> dict[str, dict[str, str]]:
    """For each span over which there is any change, the periods that have one, each with its base."""
    by_step = {period.step: period.label for period in map(parse_period, periods.unique()) if period}
    pairs = {
        span: {label: by_step[step - lag] for step, label in by_step.items() if step - lag in by_step}
        for span, lag in lags.items()
    }
    return {span: bases for span, bases in pairs.items() if bases}


def whole_years(periods: pd.Series) -> list[str]:
    """The calendar years that have every month, or every quarter."""
    counts, per_year = periods.drop_duplicates().str[:4].value_counts(), _per_year(periods)
    return sorted(counts.index[counts == per_year]) if per_year > 1 else []


def changes(posterior: Posterior, lag: int) -> pd.DataFrame:
    """θ_t − θ_(t − lag), for every cell that has a cell `lag` calendar periods before it."""
    keys = posterior.cells[[*SERIES, "step"]].assign(row=posterior.cells.index)
    pairs = keys.merge(keys.assign(step=keys["step"] + lag), on=[*SERIES, "step"], suffixes=("", "_base"))
    return _differences(posterior, pairs)


def comparisons(rates: Posterior, level: str, domain: str) -> pd.DataFrame:
    """Every other area's rate less that of one area, in the same period and the same draw.

    Taking them draw by draw allows for a state being part of the nation that it is compared with.
    """
    keys = rates.cells[CELL].assign(row=rates.cells.index)
    is_base = (keys["level"] == level) & (keys["domain"] == domain)
    return _differences(rates, keys[~is_base].merge(keys[is_base], on="period", suffixes=("", "_base")))


def annual_averages(posterior: Posterior) -> pd.DataFrame:
    """The `average` of each area over each calendar `year` for which it has every month, or every quarter."""
    cells, per_year = posterior.cells, _per_year(posterior.cells["period"])
    keys = ["model", *SERIES, *area_columns(cells), "year"]
    years = cells.assign(year=cells["period"].str[:4]).groupby(keys, sort=False).indices
    whole = {key: rows for key, rows in years.items() if len(rows) == per_year > 1}
    rows = np.array(list(whole.values()), int).reshape(-1, per_year)
    figures = summary(posterior.draws[:, rows].mean(axis=2), cells["estimate"].to_numpy()[rows].mean(axis=1))
    table = pd.DataFrame(list(whole), columns=keys, dtype="str")
    return table.join(figures.rename(columns={"estimate": "average"}))


def revisions(estimates: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
    """What moved in the cells of both tables, largest first, in `standard_errors` of the earlier estimate.

    Where that had no error and yet moved, the figure is infinite.
    """
    before = earlier[[*CELL, "direct", "estimate", "se"]]
    before = before.rename(columns={"direct": "earlier_direct", "estimate": "earlier", "se": "earlier_se"})
    table = estimates[["model", *CELL, "direct", "estimate"]].merge(before, on=CELL)
    table = table.dropna(subset=["estimate", "earlier"])
    moved = table["estimate"] - table["earlier"]
    table = table.assign(
        revision=moved,
        standard_errors=(moved / table["earlier_se"]).where(moved != 0, 0.0),
        input_changed=~np.isclose(table["direct"], table["earlier_direct"], rtol=1e-9, equal_nan=True),
    )
    return table.sort_values("standard_errors", key=np.abs, ascending=False, kind="stable", ignore_index=True)


def _differences(posterior: Posterior, pairs: pd.DataFrame) -> pd.DataFrame:
    """Each `row` less its `row_base`. A `difference` is `significant` where its interval leaves out zero."""
    cells, rows, bases = posterior.cells, pairs["row"].to_numpy(), pairs["row_base"].to_numpy()
    value, base = (cells["estimate"].to_numpy(float)[each] for each in (rows, bases))
    figures = summary(posterior.draws[:, rows] - posterior.draws[:, bases], value - base)
    table = cells.iloc[rows][["model", *CELL, *area_columns(cells)]].reset_index(drop=True)
    table = table.assign(
        **{f"base_{key}": cells[key].to_numpy()[bases] for key in ("period", "level", "domain")},
        value=value,
        base=base,
    ).join(figures.rename(columns={"estimate": "difference"}))
    has_ratio = (table["base"] > 0) & (not posterior.measure.may_be_negative)
    return table.assign(
        relative=table["difference"] / table["base"].where(has_ratio),
        significant=(table["lower"] > 0) | (table["upper"] < 0),
    )


def _per_year(periods: pd.Series) -> int:
    period = parse_period(periods.iloc[0])
    return period.per_year if period else 1
