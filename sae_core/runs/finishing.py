"""What follows a run's fits: holding old periods, meeting controls and identities, and adding series up."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, NATION
from sae_core.errors import FitError
from sae_core.estimates import SERIES, where, with_steps
from sae_core.models.registry import best_model
from sae_core.posterior import industries
from sae_core.posterior.constraints import AGREEMENT, Constraints, denton
from sae_core.posterior.core import FIGURES, Posterior
from sae_core.posterior.industries import cell_keys
from sae_core.posterior.matching import coupled
from sae_core.runs.controls import control_table, controls_of, far_controls, layout_of, span_weights
from sae_core.runs.draws import MovedDraws, StoredDraws, moving_draws
from sae_core.runs.folder import BEFORE
from sae_core.runs.record import RECORD, Record
from sae_core.runs.run import Run
from sae_core.runs.settings import RunSettings
from sae_core.survey.types import Survey
from sae_core.survey.wording import counted, listed, quoted

_MOVED = [*FIGURES, "status"]
_INPUTS = ["estimate", "variance", "n", "offset", "controlled"]
_STEPS = (
    (DOMAIN, "median", "the median area"),
    (DOMAIN, "max", "the worst"),
    (NATION, "max", "the top area"),
)


def finish(
    path: Path, cells: pd.DataFrame, survey: Survey, record: Record, foreseen: Sequence[str] = ()
) -> pd.DataFrame:
    """The fits' table of cells as it finally stands, with the series that are made from them at its foot.

    Writes the draws that were moved, and leaves in `record["final"]` what is needed to read them.
    """
    settings = RunSettings.from_record(record)
    layout, record["final"] = layout_of(survey, settings), {}
    controls, held = control_table(settings.controls, survey, layout), Held(path, survey, settings)
    moves = bool(len(controls) or layout.wholes or held.periods)
    if cells.empty or not (moves or layout.total or layout.sums or layout.ratios):
        return cells
    lengths = _shortest(record)
    record["final"] = {"parts": list(layout.parts), "draws": lengths, "moved": moves, "held": {}}
    stored = StoredDraws(path, cells, record, survey)
    if moves:
        cells = cells.assign(uncontrolled=cells["estimate"], uncontrolled_se=cells["se"])
    derived: list[pd.DataFrame] = []
    fitted, warnings = [], list(foreseen)
    with moving_draws(path, cells) if moves else nullcontext() as moved:
        for model, own in cells.groupby("model", sort=False):
            finishing = _Finishing(
                own.assign(item=own.get("item", "")), survey, settings, stored, moved, held
            )
            fitted.append(finishing.with_controls())
            derived += finishing.derived()
            warnings += finishing.warnings
            record["final"]["held"][str(model)] = finishing.held_periods
    table = pd.concat([pd.concat(fitted).sort_index(), *derived], ignore_index=True)
    table = table[list(cells)].fillna({"extrapolated": "", "fit": ""})
    record["final"]["warnings"] = [*warnings, *held.steps(table), *far_controls(table, controls)]
    return table


class Held:
    """A revision policy. Its `periods` are all but the newest few, less any whose input has changed."""

    def __init__(self, path: Path, survey: Survey, settings: RunSettings) -> None:
        self.periods: list[str] = []
        self._of_model: dict[str, list[str]] = {}
        if isinstance(settings.revise, int) and (path / BEFORE / RECORD).exists():
            self._before = before = Run(path / BEFORE)
            columns = [
                *_INPUTS,
                *(one.column for one in survey.predictors if one in before.survey.predictors),
            ]
            old, new = (
                _digests(*each, columns) for each in ((before.survey, before.settings), (survey, settings))
            )
            older = survey.periods[: len(survey.periods) - min(settings.revise, len(survey.periods))]
            self.periods = [period for period in older if old.get(period) == new[period]]

    def periods_of(self, cells: pd.DataFrame) -> list[str]:
        """For one model's fitted cells: those in which the run before has an estimate of every one."""
        model = cells["model"].iloc[0]
        if self.periods:
            lacking = set(cells.loc[~cell_keys(cells).isin(self._earlier(model).index), "period"])
            self._of_model[model] = [period for period in self.periods if period not in lacking]
        return self._of_model.get(model, [])

    def joined(self, posterior: Posterior, item: str, periods: list[str]) -> Posterior:
        """A fitted series with the earlier run's draws in those periods, and the rest tied to them."""
        cells, is_held = posterior.cells, posterior.cells["period"].isin(periods).to_numpy()
        if not is_held.any():
            return posterior
        model, industry = cells[["model", "industry"]].iloc[0]
        old, draws = self._before.theta_draws(self._model(model), industry, periods, item=item or None)
        chosen = np.arange(len(posterior.draws)) * len(draws) // len(posterior.draws)
        draws = draws[chosen][:, cell_keys(old).get_indexer(cell_keys(cells[is_held]))]
        moved = posterior.draws.copy()
        if cells["fit"].nunique() == 1 and not is_held.all():  # Periods that were fitted apart have no ties.
            moved[:, ~is_held] = coupled(posterior, is_held, draws)
        moved[:, is_held] = draws
        return posterior.moved(moved, np.any(moved != posterior.draws, axis=0))

    def restored(self, cells: pd.DataFrame) -> pd.DataFrame:
        """One model's rows, with the earlier run's figures to the last digit where they are held."""
        model = cells["model"].iloc[0]
        if not self._of_model.get(model):
            return cells
        old = self._earlier(model).reindex(cell_keys(cells)).set_axis(cells.index)
        kept = cells["period"].isin(self._of_model[model]) & old["estimate"].notna()
        return cells.assign(**{name: old[name].where(kept, cells[name]) for name in [*FIGURES, "status"]})

    def steps(self, cells: pd.DataFrame) -> list[str]:
        """For each model, how far the newest held period is from where this run would have put it."""
        said = []
        for model, periods in self._of_model.items():
            if periods:
                rows = with_steps(where(cells, model=model, period=periods[-1])).query("fit != '' and se > 0")
                step = ((rows["uncontrolled"] - rows["estimate"]) / rows["se"]).abs()
                sizes = [
                    f"{step[rows['level'] == level].agg(how):.2f} for {which}"
                    for level, how, which in _STEPS
                    if (rows["level"] == level).any()
                ]
                said.append(
                    f"{model}: {counted(len(periods), 'period')} held, to {periods[-1]}. The step from its "
                    f"held figures to this run's own is, in standard errors, {', '.join(sizes) or 'none'}."
                )
        return said

    def _model(self, model: str) -> str:
        known = self._estimates["model"].unique()
        return model if model in known or not len(known) else best_model(known)

    def _earlier(self, model: str) -> pd.DataFrame:
        return self._estimates[self._estimates["model"] == self._model(model)]

    @cached_property
    def _estimates(self) -> pd.DataFrame:
        return self._before.estimates.set_axis(cell_keys(self._before.estimates))


class _Finishing:
    """Of one model. The draws of one series, or of one period, are held at a time."""

    def __init__(
        self,
        cells: pd.DataFrame,
        survey: Survey,
        settings: RunSettings,
        stored: StoredDraws,
        moved: MovedDraws | None,
        held: Held,
    ) -> None:
        self.cells, self.survey, self.stored, self.moved, self.held = cells, survey, stored, moved, held
        self.layout, self.held_periods = layout_of(survey, settings), held.periods_of(cells)
        self.rows = cells.groupby(["item", "industry"], sort=False).indices
        self.made = {
            (one["item"].iloc[0], one["industry"].iloc[0]): one for one in self.layout.derived_rows(cells)
        }
        self.series = lru_cache(1)(self._series)
        self.totals: dict[str, Posterior] = {}
        controls = control_table(settings.controls, survey, self.layout)
        self.controls = where(controls, industry=[*survey.industries, self.layout.total or ""])
        self.warnings: list[str] = []

    def with_controls(self) -> pd.DataFrame:
        """The fitted cells, with held periods as they were, and controls and identities met in the rest."""
        if self.moved is None:
            return self.cells
        named = set(self.controls["industry"])
        named |= set(self.layout.parts) if self.layout.total in named else set()
        if self.layout.wholes or self.held_periods:
            named = set(self.cells["industry"])
        for (item, industry), at in self.rows.items():
            if industry in named:
                rows = self.cells.iloc[at]
                self._keep(rows.index, self.held.joined(self.stored.fitted(rows), item, self.held_periods))
        controls = pd.concat([self.controls, *self._shares_of_years()], ignore_index=True)
        for period, rows in self.cells[self.cells["industry"].isin(named)].groupby("period", sort=False):
            own = where(controls, period=str(period))
            if period not in self.held_periods and (len(own) or self.layout.wholes):
                self._meet(rows, own)
        self.series.cache_clear()
        self.totals.clear()
        self.cells = self.held.restored(self._pinned(self.cells))
        return self.cells

    def derived(self) -> Iterator[pd.DataFrame]:
        """The rows of each series that is made from others."""
        wanted = [(item, self.layout.total) for item in self.layout.fitted if self.layout.total]
        for item, label in wanted:
            known = set(self.made[item, label]["period"]) if (item, label) in self.made else set()
            if lacking := [period for period in self.survey.periods if period not in known]:
                when = f" for {listed(lacking, 4)}" if any(lacking) else ""
                self.warnings.append(
                    f"{', '.join(filter(None, [self.cells['model'].iloc[0], item]))}: {quoted(label)} has no "
                    f"estimates{when}, since one of its industries has none."
                )
        for name in self.made:
            rows = industries.with_own_direct(self.series(*name).cells, self.survey)
            yield self.held.restored(self._pinned(rows)) if self.moved else rows

    def _series(self, item: str, industry: str) -> Posterior:
        if industry == self.layout.total:  # Kept, since each takes long, and sums and ratios need them again.
            if item not in self.totals:
                self.totals[item] = self.layout.composed(self.made[item, industry], item, self.series)
            return self.totals[item]
        if (item, industry) in self.made:
            return self.layout.composed(self.made[item, industry], item, self.series)
        rows = self.cells.iloc[self.rows[item, industry]]
        draws = self.moved.read(rows.index) if self.moved else None
        return self.stored.fitted(rows) if draws is None else self.stored.posterior(rows, draws)

    def _keep(self, rows: pd.Index, posterior: Posterior) -> None:
        assert self.moved is not None
        self.moved.write(rows, posterior.draws)
        self.cells.loc[rows, _MOVED] = posterior.cells[_MOVED].set_axis(rows)

    def _shares_of_years(self) -> Iterator[pd.DataFrame]:
        """For each series with annual controls, a control for each period, with its value in each draw."""
        annual = self.controls[self.controls["span"] != ""].drop_duplicates(["item", *SERIES])
        for first in annual.sort_values(["item", "industry"]).to_dict("records"):
            name = first["item"], first["industry"]
            if name not in self.rows and name not in self.made:
                continue
            area = {"level": first["level"], "domain": None if first["level"] == NATION else first["domain"]}
            series = self.series(*name).where(**area)
            own = where(self.controls, item=name[0], industry=name[1], **area)
            weights = span_weights(own, series.cells["period"])
            met = weights.any(axis=1)
            if (met & (own["span"] != "")).any():
                fixed = series.cells["period"].isin(self.held_periods).to_numpy()
                draws = denton(series, weights[met], own["estimate"].to_numpy()[met], fixed)
                shares = pd.DataFrame(first | {"period": series.cells["period"], "span": ""})
                shares = shares.assign(estimate=draws.mean(axis=0), draws=list(draws.T))
                yield shares[~shares["period"].isin(own["period"])]

    def _meet(self, rows: pd.DataFrame, controls: pd.DataFrame) -> None:
        """Move one period's draws."""
        assert self.moved is not None
        period, table = rows["period"].iloc[0], rows.reset_index(drop=True)
        place = ", ".join(filter(None, [rows["model"].iloc[0], period]))
        known = set(zip(rows["item"], rows["industry"], strict=True))
        known |= {name for name, made in self.made.items() if (made["period"] == period).any()}
        can_be_met = np.array(
            [name in known for name in zip(controls["item"], controls["industry"], strict=True)], bool
        )
        if lacking := (~can_be_met).sum():
            self.warnings.append(f"{place}: {counted(lacking, 'control')} had no estimates to move.")
        controls = controls[can_be_met].reset_index(drop=True)
        constraints = Constraints.of(table, controls, self.survey, self.layout)
        if not len(constraints.targets):
            return
        draws = self.moved.read(rows.index)
        assert draws is not None
        try:
            domains, values = constraints.met(
                draws.T, controls["draws"].dropna().to_dict() if "draws" in controls else {}
            )
        except FitError as error:
            self.warnings.append(f"{place}: THE CONTROLS ARE NOT MET, since {error}")
            return
        tree, scale = constraints.tree, constraints.scale
        draws[:, domains] = values.T
        changed = tree.members[:, domains].sum(axis=1) > 0
        totals = np.flatnonzero(changed & ~tree.is_domain)
        draws[:, totals] = ((tree.members[totals] * scale) @ draws.T).T / scale[totals]
        self._keep(rows.index, self.stored.posterior(rows, draws).moved(draws, changed))

    def _pinned(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A figure that the controls fix, by name or by implication, has no error. A named one is exact."""
        rows = rows.reindex(columns=rows.columns.union(["uncontrolled", "uncontrolled_se"], sort=False))
        given = controls_of(rows, self.controls)
        fixed = rows["se"] <= AGREEMENT * np.fmax(rows["uncontrolled_se"], rows["estimate"].abs())
        fixed &= given.notna() | (rows["uncontrolled_se"] > 0)
        value = given.where(fixed).fillna(rows["estimate"])
        return rows.assign(
            estimate=value,
            se=rows["se"].mask(fixed, 0.0),
            lower=rows["lower"].mask(fixed, value),
            upper=rows["upper"].mask(fixed, value),
            status=rows["status"].mask(fixed, "controlled"),
        )


def _shortest(record: Record) -> dict[str, int]:
    """For each model, the draws of its shortest fit. Industries that are summed are all thinned to it."""
    lengths: dict[str, int] = {}
    for entry in record["fits"]:
        if entry["state"] == "done":
            sizes = record.get("pack", entry)
            length = sizes["chains"] * sizes["draws"]
            lengths[entry["model"]] = min(length, lengths.get(entry["model"], length))
    return lengths


def _digests(survey: Survey, settings: RunSettings, columns: list[str]) -> dict[str, object]:
    """For each period, all that its figures were given."""
    table = survey.table[columns].astype(float).set_axis(cell_keys(survey.table))
    hashes = pd.util.hash_pandas_object(table).groupby(survey.table["period"].to_numpy()).sum()
    controls = [row._replace(row=0) for row in settings.controls.rows] if settings.controls else []
    wholes = [text for text in settings.identities if text.casefold().startswith("offset")]
    return {
        period: (hashed, {row for row in controls if row.period in (period, period[:4])}, wholes)
        for period, hashed in zip(hashes.index, hashes, strict=True)
    }
