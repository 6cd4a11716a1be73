"""What follows a run's fits: meeting the controls in every draw, and adding up the industries."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.areas import NATION
from sae_core.errors import FitError
from sae_core.estimates import SERIES, where
from sae_core.posterior import industries
from sae_core.posterior.constraints import AGREEMENT, Constraints, denton
from sae_core.posterior.core import FIGURES, Posterior
from sae_core.runs.controls import control_table, controls_of, far_controls, span_weights
from sae_core.runs.draws import ControlledWriter, StoredDraws, writing_controlled
from sae_core.runs.record import Record
from sae_core.runs.settings import RunSettings
from sae_core.survey.types import Survey
from sae_core.survey.wording import counted, listed, quoted

_BYTES_AT_ONCE = 150e6
"""Of draws. A joint fit's file is read once for each batch of periods."""


def finish(
    path: Path, cells: pd.DataFrame, survey: Survey, record: Record, foreseen: Sequence[str] = ()
) -> pd.DataFrame:
    """The fits' table of cells with the controls met, and the total's rows at its foot.

    Writes the controlled draws, and leaves in `record["final"]` what is needed to read them, with warnings.
    """
    settings = RunSettings.from_record(record)
    label = settings.all_industries
    record["final"] = {}
    if cells.empty or (label is None and settings.controls is None):
        return cells
    controls = control_table(settings.controls, survey, label)
    parts = industries.parts_of(survey, label) if label else []
    record["final"] = {"parts": parts, "draws": _shortest(record)}
    stored = StoredDraws(path, cells, record, survey)
    if len(controls):
        cells = _before_controls(cells)
    with writing_controlled(path, cells) if len(controls) else nullcontext() as out:
        finishing = _Finishing(survey, label, parts, controls, stored, out)
        done = [
            finishing.model(own, record["final"]["draws"][str(model)])
            for model, own in cells.groupby("model", sort=False)
        ]
    fitted, totals = zip(*done, strict=True)
    table = pd.concat([pd.concat(fitted).sort_index(), *filter(len, totals)], ignore_index=True)
    table = table[list(cells)].fillna({"extrapolated": "", "fit": ""})
    record["final"]["warnings"] = [*foreseen, *finishing.warnings, *far_controls(table, controls)]
    return table


class _Finishing:
    """Only a few periods' draws are held at a time."""

    def __init__(
        self,
        survey: Survey,
        label: str | None,
        parts: list[str],
        controls: pd.DataFrame,
        stored: StoredDraws,
        out: ControlledWriter | None,
    ) -> None:
        self.survey, self.label, self.parts, self.stored, self.out = survey, label, parts, stored, out
        self.controls = where(controls, industry=[*survey.industries, label or ""])
        self.periods = survey.periods
        self.warnings: list[str] = []

    def model(self, cells: pd.DataFrame, length: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """One model's rows as they finally stand, and the rows of its total."""
        named = set(self.controls["industry"])
        touched = named | set(self.parts if self.label in named else ())
        whole = self._whole_periods(cells)
        in_total = cells["industry"].isin(self.parts) & cells["period"].isin(whole)
        areas = industries.total_areas(cells[in_total], self.label or "") if whole else cells[:0]
        controls = pd.concat([self.controls, *self._shares_of_years(cells, areas)], ignore_index=True)
        cells, totals = cells.copy(), []
        for rows, posterior in self._batches(cells[in_total | cells["industry"].isin(touched)], length):
            own = where(areas, period=list(rows["period"].unique()))
            before = self._total(posterior, own)
            if self.out:
                posterior = self._controlled(posterior, controls, whole)
                cells.loc[rows.index, [*FIGURES, "status"]] = posterior.cells.set_axis(rows.index)
                for industry, at in rows.groupby("industry", sort=False).indices.items():
                    if industry in touched:
                        self.out.write(rows.index[at], posterior.draws[:, at])
            if self.out and len(own):
                after = self._total(posterior, own).assign(**before[["uncontrolled", "uncontrolled_se"]])
                totals.append(self._pinned(after))
            elif len(own):
                totals.append(before)
        return cells, pd.concat(totals) if totals else cells[:0]

    def _whole_periods(self, cells: pd.DataFrame) -> list[str]:
        """Those in which every part has estimates."""
        counts = where(cells, industry=self.parts).groupby("period")["industry"].nunique()
        whole = list(counts.index[counts == len(self.parts)])
        if self.label and (lacking := [period for period in self.periods if period not in whole]):
            when = f" for {listed(lacking, 4)}" if any(lacking) else ""
            self.warnings.append(
                f"{cells['model'].iloc[0]}: {quoted(self.label)} has no estimates{when}, since one of its "
                "industries has none."
            )
        return whole

    def _batches(self, cells: pd.DataFrame, length: int) -> Iterator[tuple[pd.DataFrame, Posterior]]:
        periods = [period for period in self.periods if period in set(cells["period"].unique())]
        batch = max(1, int(_BYTES_AT_ONCE * len(periods) / (8 * length * len(cells) or 1)))
        for first in range(0, len(periods), batch):
            rows = cells[cells["period"].isin(periods[first : first + batch])]
            draws = np.empty((length, len(rows)), order="F")
            for own in rows.groupby("industry", sort=False).indices.values():
                draws[:, own] = self.stored.fitted(rows.iloc[own]).draws
            yield rows, self.stored.posterior(rows, draws)

    def _total(self, posterior: Posterior, areas: pd.DataFrame) -> pd.DataFrame:
        if areas.empty:
            return areas
        total = industries.over_industries([posterior.where(industry=self.parts)], areas)
        return _before_controls(industries.with_own_direct(total.cells, self.survey))

    def _shares_of_years(self, cells: pd.DataFrame, areas: pd.DataFrame) -> Iterator[pd.DataFrame]:
        """For each series with annual controls, a control for each period, with its value in each draw."""
        annual = self.controls[self.controls["span"] != ""].drop_duplicates(SERIES)
        for industry, firsts in annual.groupby("industry"):
            is_total = industry == self.label
            rows = cells[cells["industry"].isin(self.parts if is_total else [industry])]
            if (areas if is_total else rows).empty:
                continue
            parts = (self.stored.fitted(own) for _, own in rows.groupby("industry"))
            posterior = industries.over_industries(parts, areas) if is_total else next(parts)
            for first in firsts.to_dict("records"):
                area = {
                    "level": first["level"],
                    "domain": None if first["level"] == NATION else first["domain"],
                }
                series, own = posterior.where(**area), where(self.controls, industry=str(industry), **area)
                weights = span_weights(own, series.cells["period"])
                met = weights.any(axis=1)
                if (met & (own["span"] != "")).any():
                    draws = denton(series, weights[met], own["estimate"].to_numpy()[met])
                    shares = pd.DataFrame(first | {"period": series.cells["period"], "span": ""})
                    shares = shares.assign(estimate=draws.mean(axis=0), draws=list(draws.T))
                    yield shares[~shares["period"].isin(own["period"])]

    def _controlled(self, posterior: Posterior, controls: pd.DataFrame, whole: list[str]) -> Posterior:
        """With each period's controls met. Its draws are moved in place."""
        draws, changed = posterior.draws.T, np.zeros(len(posterior.cells), bool)
        for period, at in posterior.cells.groupby("period", sort=False).indices.items():
            rows, own = posterior.cells.iloc[at].reset_index(drop=True), where(controls, period=str(period))
            known = [*rows["industry"].unique(), *([self.label] if self.label and period in whole else [])]
            place = ", ".join(filter(None, [rows["model"].iloc[0], str(period)]))
            if lacking := (~own["industry"].isin(known)).sum():
                self.warnings.append(f"{place}: {counted(lacking, 'control')} had no estimates to move.")
            if (own := where(own, industry=known)).empty:
                continue
            varying = own["draws"].dropna().to_dict() if "draws" in own else {}
            constraints = Constraints.of(rows, own, self.survey, self.label, self.parts)
            try:
                domains, moved = constraints.met(draws[at], varying)
            except FitError as error:
                self.warnings.append(f"{place}: THE CONTROLS ARE NOT MET, since {error}")
                continue
            tree, scale = constraints.tree, constraints.scale
            draws[at[domains]] = moved
            changed[at] = tree.members[:, domains].sum(axis=1) > 0
            totals = np.flatnonzero(changed[at] & ~tree.is_domain)
            draws[at[totals]] = (tree.members[totals] * scale) @ draws[at] / scale[totals, None]
        posterior = posterior.moved(draws.T, changed)
        return Posterior(self._pinned(posterior.cells), posterior.draws, posterior.measure)

    def _pinned(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A figure that the controls fix, by name or by implication, has no error. A named one is exact."""
        given = controls_of(rows, self.controls)
        fixed = rows["se"] <= AGREEMENT * rows["uncontrolled_se"].clip(lower=rows["estimate"].abs())
        fixed &= given.notna() | (rows["uncontrolled_se"] > 0)
        value = given.where(fixed).fillna(rows["estimate"])
        return rows.assign(
            estimate=value,
            se=rows["se"].mask(fixed, 0.0),
            lower=rows["lower"].mask(fixed, value),
            upper=rows["upper"].mask(fixed, value),
            status=rows["status"].mask(fixed, "controlled"),
        )


def _before_controls(cells: pd.DataFrame) -> pd.DataFrame:
    return cells.assign(uncontrolled=cells["estimate"], uncontrolled_se=cells["se"])


def _shortest(record: Record) -> dict[str, int]:
    """For each model, the draws of its shortest fit. Industries that are summed are all thinned to it."""
    lengths: dict[str, int] = {}
    for entry in record["fits"]:
        if entry["state"] == "done":
            sizes = record.get("pack", entry)
            length = sizes["chains"] * sizes["draws"]
            lengths[entry["model"]] = min(length, lengths.get(entry["model"], length))
    return lengths
