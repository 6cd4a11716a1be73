"""A checked survey table: what every layer below the reader works with."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from sae_core.measures import Measure
from sae_core.periods import Frequency, Period

LEVELS = ("domain", "region", "nation")


@dataclass(frozen=True)
class Predictor:
    """A predictor of the rate, and whether the models take its logarithm."""

    name: str
    logged: bool = True

    @property
    def column(self) -> str:
        """Its column in `Survey.table`, prefixed so that no name can collide with a role."""
        return f"predictor:{self.name}"


@dataclass(frozen=True, eq=False)
class Survey:
    """Direct estimates, a row per cell, checked and ready to fit.

    The columns of `table`:

    industry, period  Text, "" where the input has none. A period is the label of a `Period`.
    step              The period as an integer; consecutive calendar periods differ by one.
    level             One of LEVELS.
    domain            The area's name; on an aggregate's row, the aggregate's.
    region            A domain's region, or ""; a region's own name; "" for the nation.
    estimate          The direct estimate y, on the scale of the input; NaN where unsampled.
    variance          Its sampling variance v; NaN where not given.
    n                 Respondents; NaN where not given.
    offset            The known size X. Above zero for domains; may be NaN for aggregates. NaN throughout
                      where the measure needs none and none was given.
    controlled        True where the figure is declared free of sampling error.
    row               The row of the input file; 0 for a cell the reader added.
    predictor:NAME    One per predictor, before any logarithm. Never NaN for a domain.
    truth             Only for simulated data: the true value.
    """

    table: pd.DataFrame
    predictors: tuple[Predictor, ...] = ()
    name: str = "table"
    sha256: str = ""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    """How the input was read: encoding, sheet, guessed columns."""
    warnings: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    """The input's column for each role."""
    measure: Measure = field(default_factory=Measure)

    @property
    def industries(self) -> list[str]:
        return list(self.table["industry"].unique())

    @property
    def periods(self) -> list[str]:
        return list(self.table.drop_duplicates("period").sort_values("step")["period"])

    @property
    def frequency(self) -> Frequency | None:
        """None where the table has no periods."""
        label = self.table["period"].iloc[0]
        return Period.of(label).frequency if label else None

    @property
    def has_respondents(self) -> bool:
        return bool(self.table["n"].notna().any())

    @property
    def has_offsets(self) -> bool:
        """Without them there are no totals."""
        return bool(self.table["offset"].notna().any())
