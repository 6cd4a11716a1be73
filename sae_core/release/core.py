"""The Release: one model's figures as a reader may see them. Every page, command and file uses one."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, NATION, AreaTree, holder_columns, levels_of
from sae_core.errors import InputError
from sae_core.estimates import CELL, cell_index, on_scale, where, with_cvs
from sae_core.labels import GivenLabels, Labels
from sae_core.measures import OPENINGS_RATE, Measure, Scale
from sae_core.posterior import changes
from sae_core.posterior.core import Posterior
from sae_core.posterior.industries import over_industries, total_areas
from sae_core.posterior.layout import Layout
from sae_core.release import groups, ranks
from sae_core.release.rounding import round_together, rounded_alone, usual_unit
from sae_core.release.seasons import adjusted, patterns
from sae_core.review import of_run
from sae_core.review.decisions import with_decisions
from sae_core.review.flags import error_ratios, may_quote
from sae_core.review.gain import gain_sentence
from sae_core.review.grading import Limits, graded
from sae_core.review.thresholds import DEFAULT_PRESET, Thresholds, read_thresholds
from sae_core.runs import notices
from sae_core.runs.folder import ESTIMATES
from sae_core.runs.ledger.core import Ledger
from sae_core.runs.run import Run, kept, open_run
from sae_core.survey import select
from sae_core.survey.editing.listing import NUMBERS
from sae_core.survey.wording import counted, did_you_mean, listed, quoted

MASK = "(S)"
MARKS = {
    "i": "imputed", "f": "a forecast, for a period with no sample yet", "p": "preliminary", "r": "revised",
    "E": "use with caution", "F": "unreliable", "!": "its fit did not converge",
}  # fmt: skip
WITHHELD = "Withheld, because it may give away a suppressed figure."

_CELL_FIGURES = [
    "direct", "direct_se", "estimate", "se", "lower", "upper", "cv", "direct_cv", "sampling_variance",
    "regression", "unadjusted", "uncontrolled", "uncontrolled_se", "published",
]  # fmt: skip
_DIFFERENCE_FIGURES = ["value", "base", "difference", "se", "lower", "upper", "relative", "significant"]
_REVISION_FIGURES = [
    "direct",
    "estimate",
    "earlier_direct",
    "earlier",
    "earlier_se",
    "revision",
    "standard_errors",
]
_NUMBER = re.compile(r"(?<![\w.,-])\d[\d,]*(?:\.(\d+))?(?![\w-])")

Names = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Release:
    """Each table has a column `suppressed`; where that is true, its figures are already gone.

    It has the decisions of the moment when it first needs them, so make a new one for each page or file.
    """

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
    """The method of `seasonally_adjusted`."""
    method: patterns.Method | None = None
    """What its own figures are adjusted by, if they are."""
    labels: GivenLabels | None = None
    """Those that replace the run's own in `words`."""

    def __post_init__(self) -> None:
        if self.run.items:
            raise InputError(f"{self.run.name} has {listed(self.run.items, 6)}, so name the item (--item).")
        if self.round_to is not None and not 0 < self.round_to < np.inf:
            raise InputError(f"round_to is {self.round_to:g}, but must be a number above zero.")
        if self.earlier and self.earlier.survey.measure != self.measure:
            raise InputError(f"{self.earlier.name} is in another measure or unit, so it gives no revisions.")
        if self.openings_rate and OPENINGS_RATE.name not in self.measure.scales:
            raise InputError(f"The openings rate is for plain counts, which {self.run.name} does not hold.")

    @classmethod
    def of(
        cls,
        run: Any,
        model: str | None = None,
        industries: Names = None,
        periods: str | None = None,
        preset: str = DEFAULT_PRESET,
        thresholds: Mapping[str, str | float] | None = None,
        **choices: Any,
    ) -> "Release":
        """From a run or its path, and names as people type them. By default the best model, and all else."""
        run = open_run(run)
        if run.state == "running":
            raise InputError(f"{run.name} is still being fitted. Try again when it is done.")
        if model is not None and model not in run.settings.models:
            raise InputError(f"model is {model!r}, but {run.name} has {', '.join(of_run.models_of(run))}.")
        named = [
            _industry(run, name)
            for name in ([industries] if isinstance(industries, str) else industries or [])
        ]
        return cls(
            run,
            model or of_run.default_model(run),
            read_thresholds(preset, thresholds or {}),
            [name for name in run.industries if name in named] or None,
            select(run.survey, periods=periods).periods if periods else None,
            **choices,
        )

    def require_estimates(self) -> "Release":
        if not self._fitted_industries:
            raise InputError(
                f"{self.run.name} has no {self.model} estimates to report. `sae check` says why."
            )
        return self

    @property
    def item(self) -> str:
        return self.run.item

    @property
    def measure(self) -> Measure:
        return self.run.survey.measure

    @cached_property
    def words(self) -> Labels:
        return self.run.relabelled(self.labels)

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
        if self.round_to and self.item not in self.run.layout.ratios:
            return self.round_to
        if len(together := _rounded_with(self.run)) == 1:
            return usual_unit(self._all_cells, self.measure)
        return min(usual_unit(where(one.estimates, model=self.model), self.measure) for one in together)

    @cached_property
    def ledger(self) -> Ledger:
        return self.run.ledger

    @cached_property
    def notices(self) -> list[str]:
        """What must stand at the head of every page and file: why these figures are not the last word."""
        return standing(self.run, self.ledger)

    @cached_property
    def seasonally_adjusted(self) -> "Release | None":
        """The same release without its seasons. None if that is not wanted, or the series are too short."""
        if not self.seasonal or patterns.why_not(
            self._all_cells.dropna(subset="estimate")["period"].unique()
        ):
            return None
        return replace(self, method=patterns.Method.named(self.seasonal))

    @cached_property
    def history(self) -> pd.DataFrame:
        """The cells of every period, with their CVs and marks."""
        cells, limits = self._all_cells, self.thresholds
        cv, step, known = error_ratios(cells, self.measure), cells["step"], cells["estimate"].notna()
        sampled = step.where((cells["n"] > 0) | cells["direct"].notna()).groupby(cells["industry"])
        is_series = self.run.before is not None or self.run.settings.revise is not None
        revised = self._revised(self.earlier or self.run.before, None)
        marked = {
            "i": cells["status"] == "imputed",
            "f": known & (step > sampled.transform("max")) & (cells["status"] != "controlled"),
            "p": known & (step == step.max()) & is_series & (step.nunique() > 1),
            "r": revised is not None and cell_index(cells).isin(cell_index(revised.query("revision != 0"))),
            "E": (cv > limits.caution_cv) & ~(cv > limits.suppress_cv),
            "F": cv > limits.suppress_cv,
            "!": known & ~cells["converged"],
        }
        marks = np.full(len(cells), "", object)
        for mark, rows in marked.items():
            marks[rows] += mark
        cells = cells.assign(marks=marks)
        return self.masked(with_cvs(self.shown(cells), self.measure))

    @cached_property
    def cells(self) -> pd.DataFrame:
        """Those of the periods chosen, with the rounded figure `published`: each total, then its parts."""
        cells, total = where(self.history, period=self.periods), self.run.total_industry
        # With all that it adds up with, so that a figure is the same whatever is reported beside it.
        together = tuple(_rounded_with(self.run))
        industries = None if total or not self.industries else tuple(self.industries)
        periods = self.periods and tuple(self.periods)
        every = _published(together[0], together, self.model, industries, periods, self.method, self.unit)
        every = where(every, item=self.item)
        cells = self.masked(cells.merge(every[[*CELL, "published"]], on=CELL))
        levels, within = levels_of(cells), {}
        for level, column in reversed(holder_columns(cells).items()) if self.has_totals else ():
            within[f"below {level}"] = cells["level"].isin(levels[: levels.index(level) + 1])
            within |= {f"outside {level}": cells[column] == "", f"in {level}": cells[column]}
        order = pd.DataFrame(
            {
                "industry": np.where(cells["industry"] == total, -1, pd.factorize(cells["industry"])[0]),
                "step": cells["step"],
                **within,
                "member": cells["level"] == DOMAIN,
                "domain": cells["domain"].str.casefold(),
            }
        )
        return cells.loc[order.sort_values(list(order)).index].reset_index(drop=True)

    @cached_property
    def rates(self) -> pd.DataFrame:
        """Each cell's rate, with its `difference` from the nation's and whether that is `significant`."""
        against = self.comparisons(NATION)[[*CELL, "difference", "significant"]]
        return on_scale(self.cells, self.rate_scale).merge(against, on=CELL, how="left")

    def comparisons(self, level: str, domain: str | None = None) -> pd.DataFrame:
        """Every other area's rate less that of one area."""
        tables = []
        for posterior in self._posteriors(self.periods):
            name = domain or next(iter(where(posterior.cells, level=level)["domain"]), "")
            tables.append(changes.comparisons(posterior.on_scale(self.rate_scale), level, name))
        return self._masked_pairs(pd.concat(tables))

    def changes(self, scale: Scale | None = None, **area: str | Sequence[str] | None) -> pd.DataFrame:
        """Over each `span`: month or quarter, and year. `area` may choose a level or a domain."""
        lags = changes.spans(self._all_cells["period"])
        bases = changes.earlier_periods(self._all_cells["period"], lags).values()
        needed = self.periods and [
            *self.periods,
            *(one.get(period, "") for one in bases for period in self.periods),
        ]
        tables = []
        for posterior in self._posteriors(needed):
            chosen = posterior.where(**area).on_scale(scale or self.measure.scale)
            tables += [changes.changes(chosen, lag).assign(span=span) for span, lag in lags.items()]
        return self._masked_pairs(where(pd.concat(tables), period=self.periods))

    def averages(self, scale: Scale | None = None) -> pd.DataFrame:
        """Of the whole years that the periods touch."""
        years = tuple({period[:4] for period in self.periods or self.run.survey.periods})
        posteriors = self._posteriors([one for one in self.run.survey.periods if one.startswith(years)])
        tables = (changes.annual_averages(one.on_scale(scale or self.measure.scale)) for one in posteriors)
        return self._told(pd.concat(tables, ignore_index=True)).assign(suppressed=False)

    def groups(self, named: pd.DataFrame) -> pd.DataFrame:
        """A group that is nothing but an area of the run has its figures, and is suppressed if that is."""
        tables = []
        for posterior in self._posteriors(self.periods):
            table = groups.of_groups(posterior, named)
            twins, is_twin = posterior.cells.iloc[table["twin"]], table.pop("twin").to_numpy() >= 0
            weak = self.suppress_unreliable & (
                error_ratios(table, self.measure) > self.thresholds.suppress_cv
            )
            hidden = np.where(is_twin, cell_index(twins).isin(self._suppressed), weak)
            if self.round_to:
                published = twins[CELL].merge(self.cells, how="left", on=CELL)["published"]
                table = self.rounded(table, published.where(is_twin))
            tables.append(self.masked(table, also=hidden))
        return self._told(pd.concat(tables, ignore_index=True))

    def ranks(self, level: str, above: float | ranks.Area | None = None) -> pd.DataFrame:
        """A suppressed cell keeps its place in the order."""
        tables = [
            ranks.ranking(posterior.take(rows).on_scale(self.rate_scale), level, above)
            for posterior in self._posteriors(self.periods)
            for rows in posterior.cells.groupby("period", sort=False).indices.values()
            if (posterior.cells["level"].iloc[rows] == level).any()
        ]
        if not tables:
            raise InputError(f"{self.run.name} has no estimates of the level {level} there.")
        table = pd.concat(tables, ignore_index=True)
        if isinstance(above, tuple):
            bases = cell_index(table.assign(level=above[0], domain=above[1]))
            table["probability_above"] = table["probability_above"].mask(bases.isin(self._suppressed))
        return self._told(self.masked(table, ["rate", *ranks.RANKS, "probability_above"]))

    def rounded(self, table: pd.DataFrame, published: pd.Series) -> pd.DataFrame:
        """The table with its estimates as `published`, where that is known, and the rest to the same unit."""
        names = [name for name in ("estimate", "lower", "upper", "unadjusted") if name in table]
        figures = {
            name: rounded_alone(table.assign(estimate=table[name]), self.unit, self.measure) for name in names
        }
        estimate = published.fillna(figures["estimate"])
        limits = {
            "lower": np.minimum(figures["lower"], estimate),
            "upper": np.maximum(figures["upper"], estimate),
        }
        return table.assign(**figures | limits | {"estimate": estimate})

    @cached_property
    def revisions(self) -> pd.DataFrame | None:
        if self.earlier is None:
            return None
        if (table := self._revised(self.earlier, self.periods)) is None:
            return None
        if table.empty and self.earlier.path.parent == self.run.path:
            return None  # It is the run that this one follows, which nobody asked to compare with.
        if table.empty:
            raise InputError(f"{self.earlier.name} has no estimate of any cell of {self.run.name}.")
        return self.masked(table, _REVISION_FIGURES)

    def _revised(self, earlier: Run | None, periods: Sequence[str] | None) -> pd.DataFrame | None:
        """None if the earlier run cannot be adjusted as this release is."""
        # The copy that version 1.1 kept has no draws.
        if earlier and self.method and set(earlier.damaged) - {ESTIMATES}:
            earlier = self.run.parent if earlier.path.parent == self.run.path else None
        if earlier is None or (self.method and patterns.why_not(earlier.estimates["period"].unique())):
            return None
        model = of_run.comparable_model(earlier, self.model)
        before = _adjusted(
            earlier, where(earlier.estimates, model=model, industry=self.industries), self.method
        )
        return changes.revisions(
            _adjusted(self.run, where(self._all_cells, period=periods), self.method), before
        )

    @property
    def earlier_model(self) -> str:
        return of_run.comparable_model(self.earlier or self.run, self.model)

    @cached_property
    def gain(self) -> str:
        industries = of_run.counted_once(self.run, self.industries)
        cells = where(of_run.cells_of(self.run, self.model), industry=industries, period=self.periods)
        return gain_sentence(cells, self.measure, self.thresholds)

    @cached_property
    def flags(self) -> pd.DataFrame:
        """Worst first, with their decisions."""
        flags = where(
            of_run.flags_of(self.run, self.model, self.thresholds, self.industries), period=self.periods
        )
        flags = self.masked(with_decisions(flags, self.ledger), ["direct", "estimate", "se"])
        flags.loc[flags["suppressed"] & (flags["decision"] != "suppressed"), "note"] = "By a rule."
        guarded = flags["suppressed"]
        if len(self._suppressed):
            guarded |= may_quote(flags, self._all_cells, cell_index(self._all_cells).isin(self._suppressed))
        return flags.assign(
            rank=flags.index + 1,
            figure=flags["figure"].mask(guarded),
            detail=self._guarded(flags["detail"].mask(guarded, WITHHELD)),
            note=self._guarded(flags["note"]),
            decision=flags["decision"].mask(flags["suppressed"], "suppressed"),
        )

    @cached_property
    def checks(self) -> pd.DataFrame:
        industries, periods = (names and tuple(names) for names in (self.industries, self.periods))
        checks = of_run.checks_of(self.run, self.model, industries, periods)
        if damaged := self.run.damaged:
            finding = f"Missing or cut short: {listed(damaged, 4)}."
            check = graded(
                "Files", len(damaged), Limits(0, 0), ".0f", finding, "Resume the run to mend them."
            )
            checks = pd.concat([checks.head(1).assign(**asdict(check)), checks], ignore_index=True)
        guarded = (checks["guarded"] != "") & checks["industry"].isin(self._suppressed.get_level_values(0))
        return checks.assign(finding=checks["finding"].mask(guarded, checks["guarded"])).drop(
            columns="guarded"
        )

    @property
    def tally(self) -> tuple[int, int, int]:
        """The flags that still need a look, the checks that fail, and those that warn."""
        waiting, grades = self.flags["needs_look"] & (self.flags["decision"] == "open"), self.checks["grade"]
        return int(waiting.sum()), int((grades == "fail").sum()), int((grades == "warn").sum())

    @cached_property
    def decisions(self) -> pd.DataFrame:
        table = self.ledger.decisions
        said = (table["changes"] != "") & ~cell_index(table).isin(self._suppressed)
        note = table["note"].mask(said, table["note"] + ": " + table["changes"] + ".")
        return table.drop(columns=["item", "changes", "in_file"]).assign(note=self._guarded(note))

    @cached_property
    def edits(self) -> pd.DataFrame:
        """Of every period, since changes and joint fits reach into the others."""
        table = self.masked(where(self.run.edits, industry=self.industries), NUMBERS)
        table["summary"] = table["summary"].mask(table["suppressed"], table["outcome"] + f": {MASK}.")
        return table.assign(**{name: self._guarded(table[name]) for name in ("summary", "note", "signature")})

    @cached_property
    def warnings(self) -> list[str]:
        """Those of the input, and of the fits that are reported."""
        fits = where(self.run.fits, model=self.model, industry=self.industries)
        fits = fits[fits["period"].isin(self.periods or fits["period"]) | fits["period"].str.contains(":")]
        of_fits = notices.fit_warnings(self.run.record["fits"])
        said = [warning for warning in self.run.warnings if warning not in of_fits]
        for fit in fits.to_dict("records"):
            texts = fit["warnings"] if fit["state"] == "done" else [fit["error"] or "It was not run."]
            said += [f"{notices.fit_name(fit | {'model': ''}) or 'The fit'}: {text}" for text in texts]
        # A warning is stored as text, so one that names a suppressed area cannot be told again without it.
        areas = set(self._suppressed.get_level_values("domain"))
        safe = self._guarded(pd.Series(said, dtype="str"))
        safe = [text for text in safe if text != WITHHELD and not any(area in text for area in areas)]
        if len(safe) < len(said):
            safe.append(
                f"Left out, lest they give a suppressed figure: {counted(len(said) - len(safe), 'warning')}."
            )
        return safe

    def shown(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Any rows of this model's estimates, adjusted as this release is, and masked."""
        return self.masked(self._told(_adjusted(self.run, cells, self.method)))

    def total(self) -> pd.DataFrame:
        """The total of its industries, which need not be all the run's."""
        if self.industries == self.run.parts:
            return self.shown(where(self.run.estimates, model=self.model, industry=self.run.total_industry))
        if len(self._fitted_industries) == 1:
            return self.shown(where(self.run.estimates, model=self.model, industry=self.industries))
        return self._told(_total(self.run, self.model, tuple(self._fitted_industries), self.method))

    def masked(
        self, table: pd.DataFrame, figures: Sequence[str] = _CELL_FIGURES, also: np.ndarray | bool = False
    ) -> pd.DataFrame:
        table = table.reset_index(drop=True)
        hidden = np.zeros(len(table), bool) | also
        if len(self._suppressed):
            hidden |= cell_index(table).isin(self._suppressed)
        return table.assign(
            **{name: table[name].mask(hidden) for name in figures if name in table}, suppressed=hidden
        )

    def _masked_pairs(self, table: pd.DataFrame) -> pd.DataFrame:
        bases = table.assign(**{key: table[f"base_{key}"] for key in CELL[1:]})
        return self.masked(self._told(table), _DIFFERENCE_FIGURES, cell_index(bases).isin(self._suppressed))

    def _told(self, table: pd.DataFrame) -> pd.DataFrame:
        """Where there are seasons, a table says whether it is `adjusted`."""
        frequency = self.run.survey.frequency
        if not frequency or frequency.per_year == 1:
            return table
        return table.assign(adjusted=self.method is not None)

    def _guarded(self, texts: pd.Series) -> pd.Series:
        """Texts that were not written here, less any with a suppressed figure to three digits or more."""
        if not len(self._suppressed):
            return texts

        def gives_away(text: str) -> bool:
            numbers = [
                (float(one[0].replace(",", "")), 10.0 ** -len(one[1] or "")) for one in _NUMBER.finditer(text)
            ]
            return any(
                value >= 100 * unit and (np.abs(self._secrets - value) <= unit / 2).any()
                for value, unit in numbers
            )

        return texts.mask(texts.isin(list(filter(gives_away, texts.unique()))), WITHHELD)

    @cached_property
    def _secrets(self) -> np.ndarray:
        tables = {
            "direct estimate": of_run.cells_of(self.run, self.model),
            "original_estimate": self.run.edits,
        }
        hidden = (
            table.loc[cell_index(table).isin(self._suppressed), names.split()]
            for names, table in tables.items()
        )
        return np.abs(np.concatenate([table.to_numpy(float).ravel() for table in hidden]))

    @cached_property
    def _suppressed(self) -> pd.MultiIndex:
        """With any area that has just the same domains, such as a region of one."""
        by_reviewers = self.ledger.suppressed
        if not len(by_reviewers) and not self.suppress_unreliable:
            return by_reviewers
        cells = of_run.cells_of(self.run, self.model)
        hidden = cell_index(cells).isin(by_reviewers)
        if self.suppress_unreliable:
            accepted = where(self.ledger.standing("accept"), model=self.model, flag="unreliable")
            weak = error_ratios(cells, self.measure) > self.thresholds.suppress_cv
            hidden |= weak.to_numpy() & ~cell_index(cells).isin(cell_index(accepted))
            for item in self.run.layout.ratios.get(self.item, ()):  # With one side it would give the other.
                side = replace(self, run=self.run.of_item(item), earlier=None)
                hidden |= cell_index(cells).isin(side._suppressed)
        tree = AreaTree.of(cells)
        first = tree.row_with(tree.members)
        return by_reviewers.append(cell_index(cells[hidden | np.isin(first, first[hidden & (first >= 0)])]))

    @cached_property
    def _all_cells(self) -> pd.DataFrame:
        return where(of_run.cells_of(self.run, self.model), industry=self.industries)

    @cached_property
    def _fitted_industries(self) -> list[str]:
        return list(
            where(self._all_cells, period=self.periods).dropna(subset="estimate")["industry"].unique()
        )

    def _posteriors(self, periods: Sequence[str] | None) -> Iterator[Posterior]:
        """One industry's draws are held at a time."""
        for industry in self.require_estimates()._fitted_industries:
            if self.method:
                yield adjusted.adjusted(self.run, self.model, industry, self.method).where(period=periods)
            else:
                yield self.run.posterior(self.model, industry, periods)


def _adjusted(run: Run, cells: pd.DataFrame, method: patterns.Method | None) -> pd.DataFrame:
    if method is None or cells["estimate"].isna().all():
        return cells
    model, industries = cells["model"].iloc[0], cells.dropna(subset="estimate")["industry"].unique()
    tables = [adjusted.adjusted_cells(run, model, name, method) for name in industries]
    return adjusted.in_place_of(cells, pd.concat(tables), run.survey.measure)


def _rounded_with(run: Run) -> list[Run]:
    """The items that identities tie to this one, and itself."""
    layout = run.layout
    tied = {
        *layout.sums,
        *(item for items in (*layout.sums.values(), *layout.wholes.values()) for item in items),
    }
    return [run.of_item(item) for item in layout.items if item in tied] if run.item in tied else [run]


@kept(16)
def _published(
    run: Run,
    together: tuple[Run, ...],
    model: str,
    industries: tuple[str, ...] | None,
    periods: tuple[str, ...] | None,
    method: patterns.Method | None,
    unit: float,
) -> pd.DataFrame:
    tables = (where(of_run.cells_of(one, model), industry=industries, period=periods) for one in together)
    cells = pd.concat(
        [
            _adjusted(one, own, method).assign(item=one.item)
            for one, own in zip(together, tables, strict=True)
        ],
        ignore_index=True,
    )
    layout = run.layout if len(together) > 1 else Layout(run.total_industry, run.parts)
    return cells[["item", *CELL]].assign(published=round_together(cells, unit, run.survey.measure, layout))


@kept(8)
def _total(run: Run, model: str, industries: tuple[str, ...], method: patterns.Method | None) -> pd.DataFrame:
    rows = total_areas(where(run.estimates, model=model, industry=industries), "")
    parts = (
        adjusted.adjusted(run, model, one, method) if method else run.posterior(model, one)
        for one in industries
    )
    return over_industries(parts, rows).cells if len(rows) else rows


def standing(run: Run, ledger: Ledger) -> list[str]:
    """Why a run is not the last word on its table: it lacks fits, is superseded, or has edits waiting."""
    fits = run.fits
    if not (missing := (fits["state"] != "done").sum()):
        return ledger.notices
    state = "" if run.finished else f"This run is {run.state}. "
    return [f"{state}{missing:,} of this run's {len(fits):,} fits gave no estimates.", *ledger.notices]


def _industry(run: Run, name: str) -> str:
    found = [one for one in run.industries if one.casefold() == " ".join(name.split()).casefold()]
    if not found:
        raise InputError(
            f"{run.name} has no industry {quoted(name)}. {did_you_mean(name, filter(None, run.industries))}"
        )
    return name if name in found else found[0]
