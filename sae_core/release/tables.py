"""The tables of one model's release, rounded and with suppressed cells masked. Both exports print these."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, NATION, holder_columns, levels_of
from sae_core.errors import InputError
from sae_core.estimates import CELL, on_scale, where, with_cvs
from sae_core.measures import OPENINGS_RATE, Measure, Scale
from sae_core.release import change
from sae_core.release.rounding import round_both_ways, usual_unit
from sae_core.release.seasons import adjusted, patterns
from sae_core.review import of_run
from sae_core.review.cells import cell_index
from sae_core.review.decisions import suppressed_cells, with_decisions
from sae_core.review.flags import error_ratios, flag_cells
from sae_core.review.gain import gain_sentence
from sae_core.review.thresholds import Thresholds
from sae_core.runs.run import Run
from sae_core.survey.editing.listing import NUMBERS

MASK = "(S)"
MARKS = {"i": "imputed", "E": "use with caution", "F": "unreliable", "!": "its fit did not converge"}

_CELL_FIGURES = [
    "direct", "direct_se", "estimate", "se", "lower", "upper", "cv", "direct_cv", "sampling_variance",
    "regression", "published",
]  # fmt: skip
_DIFFERENCE_FIGURES = ["value", "base", "difference", "se", "lower", "upper", "relative", "significant"]


@dataclass(frozen=True, eq=False)
class Release:
    """Each table has a column `suppressed`; where that is true, its figures are already gone."""

    run: Run
    model: str
    thresholds: Thresholds
    industries: Sequence[str] | None = None
    periods: Sequence[str] | None = None
    round_to: float | None = None
    """By default whole numbers for counts, and decimals that suit anything else."""
    openings_rate: bool = False
    """Give a count's rates per offset plus count."""
    suppress_unreliable: bool = False
    """Also suppress each cell above the CV limit, unless that flag was accepted."""
    earlier: Run | None = None
    seasonal: str | None = "auto"
    """The method of `adjusted`."""

    def __post_init__(self) -> None:
        if self.round_to is not None and not 0 < self.round_to < np.inf:
            raise InputError(f"round_to is {self.round_to:g}, but must be a number above zero.")
        if self.earlier and self.earlier.survey.measure != self.measure:
            raise InputError(f"{self.earlier.name} is in another measure or unit, so it gives no revisions.")
        if self.openings_rate and OPENINGS_RATE.name not in self.measure.scales:
            raise InputError(f"The openings rate is for plain counts, which {self.run.name} does not hold.")
        if where(self._all_cells, period=self.periods)["estimate"].isna().all():
            raise InputError(
                f"{self.run.name} has no {self.model} estimates to report. `sae check` says why."
            )

    @property
    def measure(self) -> Measure:
        return self.run.survey.measure

    @property
    def rate_scale(self) -> Scale:
        """The one on which areas are compared with the nation."""
        return OPENINGS_RATE if self.openings_rate else self.measure.rate_scale

    @property
    def size(self) -> int:
        """The cells that are worked through, whichever periods are reported."""
        return len(self._all_cells)

    @property
    def has_totals(self) -> bool:
        return self.run.survey.has_offsets

    @cached_property
    def unit(self) -> float:
        """What published figures are multiples of."""
        return self.round_to or usual_unit(self._all_cells, self.measure)

    @cached_property
    def decisions(self) -> pd.DataFrame:
        return of_run.decisions_of(self.run)

    @cached_property
    def edits(self) -> pd.DataFrame:
        """Of every period, since changes and joint fits reach into the others."""
        return self._masked(where(self.run.edits, industry=self.industries), [*NUMBERS, "summary"])

    @cached_property
    def gain(self) -> str:
        return gain_sentence(where(self._all_cells, period=self.periods), self.measure, self.thresholds)

    @cached_property
    def history(self) -> pd.DataFrame:
        """The cells of every period, in the order of publication: each total, then its parts."""
        cells = with_cvs(self._all_cells, self.measure)
        cv = error_ratios(cells, self.measure)
        marks = (
            np.where(cells["status"] == "imputed", "i", "").astype(object)
            + np.select(
                [cv > self.thresholds.suppress_cv, cv > self.thresholds.caution_cv],
                ["F", "E"],
                "",
            )
            + np.where(cells["estimate"].notna() & ~cells["converged"], "!", "")
        )
        # With every industry, so that a figure is the same whichever are reported beside it.
        every = self._every_industry if self.run.total_industry else cells
        published = self._rounded(every)[every["industry"].isin(cells["industry"].unique())]
        cells = cells.assign(published=published.to_numpy(), marks=marks)
        levels, within = levels_of(cells), {}
        for level, column in reversed(holder_columns(cells).items()) if self.has_totals else ():
            within[f"below {level}"] = cells["level"].isin(levels[: levels.index(level) + 1])
            within |= {f"outside {level}": cells[column] == "", f"in {level}": cells[column]}
        order = pd.DataFrame(
            {
                "industry": np.where(
                    cells["industry"] == self.run.total_industry, -1, pd.factorize(cells["industry"])[0]
                ),
                "step": cells["step"],
                **within,
                "member": cells["level"] == DOMAIN,
                "domain": cells["domain"].str.casefold(),
            }
        )
        return self._masked(cells.loc[order.sort_values(list(order)).index], _CELL_FIGURES)

    @cached_property
    def cells(self) -> pd.DataFrame:
        return where(self.history, period=self.periods)

    @cached_property
    def rates(self) -> pd.DataFrame:
        """Each cell's rate, with its `difference` from the nation's and whether that is `significant`."""
        return on_scale(self.cells, self.rate_scale).merge(self._from_draws["rates"], on=CELL, how="left")

    @cached_property
    def flags(self) -> pd.DataFrame:
        flags = where(self._flags, period=self.periods)
        flags = flags.assign(rank=flags.index + 1)
        return self._masked(flags, ["direct", "estimate", "se", "figure", "detail"])

    @cached_property
    def checks(self) -> pd.DataFrame:
        return of_run.checks_of(self.run, self.model, self.industries, self.periods)

    @property
    def changes(self) -> pd.DataFrame:
        """Over each `span`: month or quarter, and year."""
        return self._from_draws["changes"]

    @property
    def averages(self) -> pd.DataFrame:
        return self._from_draws["averages"]

    @cached_property
    def adjusted(self) -> pd.DataFrame | None:
        """`cells` seasonally adjusted, with changes since the period before. None if they cannot be."""
        fitted = self._all_cells.dropna(subset="estimate")
        if not self.seasonal or patterns.why_not(fitted["period"].unique()):
            return None
        levels, changes = [], []
        for industry in fitted["industry"].unique():
            cells, draws = adjusted.adjusted_draws(self.run, self.model, industry, self.seasonal)
            levels.append(cells)
            changes.append(change.changes(cells, draws, 1, self.measure))
        table = pd.concat(levels, ignore_index=True)
        table["published"] = self._rounded(table)
        moves = self._masked_pairs(pd.concat(changes))
        moves = moves[[*CELL, "difference", "se", "significant"]].rename(columns={"se": "difference_se"})
        table = self.cells[[*CELL, "marks"]].merge(table, on=CELL).merge(moves, on=CELL, how="left")
        return self._masked(table, [name for name in (*_CELL_FIGURES, "unadjusted") if name in table])

    @cached_property
    def revisions(self) -> pd.DataFrame | None:
        if self.earlier is None:
            return None
        before = where(self.earlier.estimates, model=self.earlier_model)
        table = change.revisions(where(self._all_cells, period=self.periods), before)
        if table.empty and self.earlier.path.parent == self.run.path:
            return None  # It is the run that this one follows, which nobody asked to compare with.
        if table.empty:
            raise InputError(f"{self.earlier.name} has no estimate of any cell of {self.run.name}.")
        figures = [
            "direct",
            "estimate",
            "earlier_direct",
            "earlier",
            "earlier_se",
            "revision",
            "standard_errors",
        ]
        return self._masked(table, figures)

    @property
    def earlier_model(self) -> str:
        return of_run.comparable_model(self.earlier or self.run, self.model)

    @cached_property
    def _all_cells(self) -> pd.DataFrame:
        return where(self._every_industry, industry=self.industries)

    @cached_property
    def _every_industry(self) -> pd.DataFrame:
        return of_run.cells_of(self.run, self.model)

    def _rounded(self, cells: pd.DataFrame) -> pd.Series:
        return round_both_ways(cells, self.unit, self.measure, self.run.total_industry, self.run.parts)

    @cached_property
    def _flags(self) -> pd.DataFrame:
        flags = with_decisions(flag_cells(self._all_cells, self.thresholds, self.measure), self.decisions)
        if self.suppress_unreliable:
            weak = flags[(flags["flag"] == "unreliable") & (flags["decision"] == "open")]
            by_rule = cell_index(flags).isin(cell_index(weak))
            flags.loc[by_rule, ["decision", "note", "reviewer", "time"]] = [
                "suppressed",
                "By the CV limit.",
                "",
                "",
            ]
        return flags

    @cached_property
    def _suppressed(self) -> pd.MultiIndex:
        flagged = self._flags[self._flags["decision"] == "suppressed"]
        return cell_index(pd.concat([suppressed_cells(self.decisions)[CELL], flagged[CELL]]))

    @cached_property
    def _from_draws(self) -> dict[str, pd.DataFrame]:
        """One industry's draws are held at a time."""
        rates, changes, averages = [], [], []
        years = {period[:4] for period in self.cells["period"].unique()}
        for industry in self._all_cells.dropna(subset="estimate")["industry"].unique():
            cells, draws = change.draws_of(self.run, self.model, industry)
            for span, lag in change.spans(cells["period"]).items():
                changes.append(change.changes(cells, draws, lag, self.measure).assign(span=span))
            averages.append(change.annual_averages(cells, draws, self.measure))
            nation = next(iter(where(cells, level=NATION)["domain"]), "")
            rates.append(
                change.comparisons(
                    cells,
                    self.rate_scale.convert(draws, cells["offset"].to_numpy(float)),
                    NATION,
                    nation,
                    self.measure,
                )
            )
        return {
            "rates": self._masked_pairs(pd.concat(rates))[[*CELL, "difference", "significant"]],
            "changes": self._masked_pairs(where(pd.concat(changes), period=self.periods)),
            "averages": where(pd.concat(averages), year=list(years)).assign(suppressed=False),
        }

    def _masked(
        self, table: pd.DataFrame, figures: list[str], also: np.ndarray | bool = False
    ) -> pd.DataFrame:
        table = table.reset_index(drop=True)
        hidden = cell_index(table).isin(self._suppressed) | also
        return table.assign(suppressed=hidden, **{name: table[name].mask(hidden) for name in figures})

    def _masked_pairs(self, table: pd.DataFrame) -> pd.DataFrame:
        bases = table.assign(**{key: table[f"base_{key}"] for key in CELL[1:]})
        return self._masked(table, _DIFFERENCE_FIGURES, cell_index(bases).isin(self._suppressed))
