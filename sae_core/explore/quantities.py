"""What a map can be coloured by."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from sae_core.explore.cells import period_noun, periods_a_year, with_change
from sae_core.explore.measures import LEVEL, OPENINGS_RATE, RATE, Measure, on_scale, with_cvs


@dataclass(frozen=True)
class Quantity:
    """A column of fractions that `with_quantity` provides."""

    column: str
    label: str
    heading: str
    definition: str
    caution: str = ""
    measure: Measure = LEVEL
    lag: int = 0

    @property
    def is_change(self) -> bool:
        return self.lag > 0


def quantities(periods: Sequence[str]) -> dict[str, Quantity]:
    """Those that make sense over these periods, by name."""
    offered = {
        rate.name: Quantity("estimate", rate.label, "Rate", rate.definition, measure=rate)
        for rate in (RATE, OPENINGS_RATE)
    }
    offered["cv"] = Quantity("cv", "CV", "CV", "Coefficient of variation of the modelled estimate")
    offered["shrinkage"] = Quantity(
        "shrinkage", "Shrinkage", "Weight", "Shrinkage: the weight on the regression"
    )
    if len(periods) > 1:
        offered["change"] = _change(period_noun(periods[0]), 1)
        if 1 < (year := periods_a_year(periods[0])) < len(periods):
            offered["yearly-change"] = _change("year", year)
    return offered


def with_quantity(cells: pd.DataFrame, quantity: Quantity) -> pd.DataFrame:
    """One model's cells of one industry, with the quantity's column."""
    cells = on_scale(with_cvs(cells), quantity.measure)
    return with_change(cells, quantity.lag) if quantity.is_change else cells


def _change(noun: str, lag: int) -> Quantity:
    caution = f"A change needs an estimate a {noun} earlier" + (
        "." if noun == "year" else ", and is not seasonally adjusted."
    )
    definition = f"Change in the modelled count over the {noun}"
    return Quantity("change", f"Change over the {noun}", "Change", definition, caution, lag=lag)
