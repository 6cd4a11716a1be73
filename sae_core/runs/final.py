"""What follows a run's fits: meeting the controls in every draw, and adding up the industries."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.errors import FitError
from sae_core.measures import INTERVAL_QUANTILES
from sae_core.runs import folder, industries, stored_draws
from sae_core.runs.constraints import AGREEMENT, Constraints
from sae_core.runs.controls import check_controls, control_table, controls_of
from sae_core.runs.settings import RunSettings
from sae_core.runs.stored_draws import StoredDraws
from sae_core.survey.types import Survey
from sae_core.survey.wording import counted, figure, listed, quoted

FAR_CONTROL = 5.0
"""A control this many standard errors from the model's own estimate is likely to be of something else."""
_FIGURES = ["estimate", "se", "lower", "upper"]
_BYTES_AT_ONCE = 300e6
"""Of draws. A joint fit's file is read once for each batch of periods."""


def check(survey: Survey, settings: RunSettings) -> list[str]:
    """Before any fit: raises InputError where the total or the controls are impossible. Returns warnings."""
    label = settings.all_industries
    industries.without_total(survey, label)
    return [*industries.total_warnings(survey, label), *check_controls(settings.controls, survey, label)]


def finish(
    path: Path, cells: pd.DataFrame, survey: Survey, record: folder.Record, foreseen: Sequence[str] = ()
) -> pd.DataFrame:
    """The fits' table of cells with the controls met, and the total's rows at its foot.

    Writes the controlled draws, and leaves in `record["final"]` what is needed to read them, with warnings.
    """
    settings = RunSettings.from_record(record)
    label = settings.all_industries
    record.pop("final", None)
    if cells.empty or (label is None and settings.controls is None):
        return cells
    controls = control_table(settings.controls, survey, label)
    if len(controls):
        cells = cells.assign(uncontrolled=cells["estimate"], uncontrolled_se=cells["se"])
    parts = industries.parts_of(survey, label) if label else []
    record["final"] = {"parts": parts, "draws": stored_draws.common_lengths(record), "warnings": []}
    stored = StoredDraws(path, cells, record)
    with ExitStack() as stack:
        out = stack.enter_context(stored_draws.writing_controlled(path)) if len(controls) else None
        finishing = _Finishing(survey, label, parts, controls, stored, out)
        done = [finishing.model(own) for _, own in cells.groupby("model", sort=False)]
    fitted, totals = zip(*done, strict=True)
    table = pd.concat([pd.concat(fitted).sort_index(), *filter(len, totals)], ignore_index=True)
    table = table[list(cells)].fillna({"extrapolated": "", "fit": ""})
    record["final"]["warnings"] = [*foreseen, *finishing.warnings, *_far_controls(table, controls)]
    return table


class _Finishing:
    """Periods are independent problems, so only a few periods' draws are held at a time."""

    def __init__(
        self,
        survey: Survey,
        label: str | None,
        parts: list[str],
        controls: pd.DataFrame,
        stored: StoredDraws,
        out: stored_draws.ControlledWriter | None,
    ) -> None:
        self.survey, self.label, self.parts, self.stored, self.out = survey, label, parts, stored, out
        self.controls = controls[
            controls["industry"].isin([*survey.industries, label]) & controls["period"].isin(survey.periods)
        ]
        self.warnings: list[str] = []
        self.periods = survey.periods

    def model(self, cells: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """One model's rows as they finally stand, and the rows of its total."""
        named = set(self.controls["industry"])
        touched = named | set(self.parts if self.label in named else ())
        whole = self._whole_periods(cells)
        in_total = cells["industry"].isin(self.parts) & cells["period"].isin(whole)
        total = industries.total_rows(cells[in_total], self.survey, self.label or "") if whole else cells[:0]
        total = total.assign(uncontrolled=total["estimate"], uncontrolled_se=total["se"])
        if self.out:
            self.out.expect(cells[cells["industry"].isin(touched)], self.stored.length(cells))
        fitted, totals = [], []
        for period, rows, draws in self._periods(cells[in_total | cells["industry"].isin(touched)]):
            rows = self._controlled(period, rows, draws, period in whole)
            fitted.append(rows)
            if self.out:
                self.out.write(rows, draws)
            if period in whole:
                own = rows["industry"].isin(self.parts).to_numpy()
                totals.append(self._total(total[total["period"] == period], rows[own], draws[own]))
        rest = cells.drop([row for rows in fitted for row in rows.index])
        return pd.concat([rest, *fitted]), pd.concat(totals).sort_index() if totals else cells[:0]

    def _whole_periods(self, cells: pd.DataFrame) -> list[str]:
        """Those in which every part has estimates."""
        counts = cells[cells["industry"].isin(self.parts)].groupby("period")["industry"].nunique()
        whole = list(counts.index[counts == len(self.parts)])
        if self.label and (lacking := [period for period in self.periods if period not in whole]):
            self.warnings.append(
                f"{cells['model'].iloc[0]}: {quoted(self.label)} has no estimates"
                f"{f' for {listed(lacking, 4)}' * any(lacking)}, since one of its industries has none."
            )
        return whole

    def _periods(self, cells: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, np.ndarray]]:
        """Each period's rows, and their draws as (row, draw)."""
        if cells.empty:
            return
        periods = list(cells["period"].unique())
        length = self.stored.length(cells)
        batch = max(1, int(_BYTES_AT_ONCE * len(periods) / (8 * length * len(cells))))
        for first in range(0, len(periods), batch):
            rows = cells[cells["period"].isin(periods[first : first + batch])]
            draws = np.empty((len(rows), length))
            for own in rows.groupby("industry", sort=False).indices.values():
                draws[own] = self.stored.fitted(rows.iloc[own]).T
            for period in periods[first : first + batch]:
                own = np.flatnonzero(rows["period"] == period)
                yield period, rows.iloc[own], draws[own]
            del draws

    def _controlled(self, period: str, rows: pd.DataFrame, draws: np.ndarray, is_whole: bool) -> pd.DataFrame:
        """The rows with the period's controls met. Their draws are moved in place."""
        controls = self.controls[self.controls["period"] == period]
        can_be_met = controls["industry"].isin([*rows["industry"].unique(), *[self.label] * is_whole])
        where = ", ".join(filter(None, [rows["model"].iloc[0], period]))
        if not can_be_met.all():
            self.warnings.append(
                f"{where}: {counted((~can_be_met).sum(), 'control')} had no estimates to move."
            )
        if not can_be_met.any():
            return rows
        measure, table = self.survey.measure, rows.reset_index(drop=True)
        constraints = Constraints.of(table, controls[can_be_met], self.survey, self.label, self.parts)
        try:
            domains, moved = constraints.met(draws)
        except FitError as error:
            self.warnings.append(f"{where}: THE CONTROLS ARE NOT MET, since {error}")
            return rows
        tree, scale = constraints.tree, constraints.scale
        draws[domains] = moved
        changed = tree.members[:, domains].sum(axis=1) > 0
        totals = np.flatnonzero(changed & ~tree.is_domain)
        draws[totals] = (tree.members[totals] * scale) @ draws / scale[totals, None]
        estimate = table["estimate"].to_numpy(copy=True)
        estimate[domains] = moved.mean(axis=1)
        estimate = tree.add_up(estimate, measure, table["offset"].fillna(1.0))
        figures = _summary(draws[changed], estimate[changed]).set_axis(rows.index[changed])
        rows = rows.copy()
        rows.loc[changed, _FIGURES] = figures
        return self._pinned(rows, changed)

    def _total(self, total: pd.DataFrame, parts: pd.DataFrame, draws: np.ndarray) -> pd.DataFrame:
        measure = self.survey.measure
        summed = industries.summed_draws(total, [(parts, draws.T)], measure)
        estimate = industries.summed_draws(total, [(parts, parts["estimate"].to_numpy()[None])], measure)[0]
        figures = _summary(summed.T, estimate).set_axis(total.index)
        # Where nothing moved, the fits are independent and their variances add. That is truer than the
        # draws where those are a sample, or lack the variance that exact benchmarking adds.
        is_controlled = self.controls["period"].eq(total["period"].iloc[0]).any()
        if not is_controlled:
            stretch = (total["se"] / figures["se"]).where(figures["se"] > 0, 1.0)
            for end in ("lower", "upper"):
                limit = estimate + (figures[end] - estimate) * stretch
                figures[end] = limit.clip(*measure.bounds(total["offset"]))
            figures["se"] = total["se"]
        return self._pinned(total.assign(**figures), np.full(len(total), is_controlled))

    def _pinned(self, rows: pd.DataFrame, changed: np.ndarray) -> pd.DataFrame:
        """A figure that the controls fix, by name or by implication, has no error. A named one is exact."""
        fixed = changed & (
            rows["se"] <= AGREEMENT * rows["uncontrolled_se"].clip(lower=rows["estimate"].abs())
        )
        given = controls_of(rows, self.controls[self.controls["period"] == rows["period"].iloc[0]])
        value = given.where(fixed).fillna(rows["estimate"])
        return rows.assign(
            estimate=value,
            se=rows["se"].mask(fixed, 0.0),
            lower=rows["lower"].mask(fixed, value),
            upper=rows["upper"].mask(fixed, value),
            status=rows["status"].mask(fixed, "controlled"),
        )


def _summary(draws: np.ndarray, estimate: np.ndarray) -> pd.DataFrame:
    """From draws (row, draw). Sorting first makes the quantiles several times quicker."""
    ordered = np.sort(draws, axis=1)
    places = np.array(INTERVAL_QUANTILES) * (draws.shape[1] - 1)
    below = places.astype(int)
    lower, upper = (ordered[:, below] + (places - below) * (ordered[:, below + 1] - ordered[:, below])).T
    limits = {"lower": np.minimum(lower, estimate), "upper": np.maximum(upper, estimate)}
    return pd.DataFrame({"estimate": estimate, "se": draws.std(axis=1, ddof=1), **limits})


def _far_controls(cells: pd.DataFrame, controls: pd.DataFrame) -> list[str]:
    if controls.empty:
        return []
    gap = (controls_of(cells, controls) - cells["uncontrolled"]).abs()
    distance = gap / cells["uncontrolled_se"].clip(lower=0.01 * cells["uncontrolled"].abs())
    if not (far := distance > FAR_CONTROL).any():
        return []
    worst = cells.loc[distance.idxmax()]
    place = ", ".join(filter(None, worst[["domain", "industry", "period"]]))
    return [
        f"{counted(far.sum(), 'control lies', 'controls lie')} over {FAR_CONTROL:g} standard errors from "
        f"the model's own estimate. The furthest is {place}: {figure(worst['estimate'])}, where "
        f"{worst['model']} gave {figure(worst['uncontrolled'])}. Check that the controls have the input's "
        "units and coverage."
    ]
