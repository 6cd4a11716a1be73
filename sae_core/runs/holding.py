"""A revision policy: the periods that keep the figures and the draws of the run before."""

from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, NATION
from sae_core.estimates import where, with_steps
from sae_core.models.registry import best_model
from sae_core.posterior.core import FIGURES, Posterior
from sae_core.posterior.industries import cell_keys
from sae_core.posterior.matching import coupled
from sae_core.runs.folder import BEFORE
from sae_core.runs.record import RECORD
from sae_core.runs.run import Run
from sae_core.runs.settings import RunSettings
from sae_core.survey.types import Survey
from sae_core.survey.wording import counted

_INPUTS = ["estimate", "variance", "n", "offset", "controlled"]


class Held:
    """`periods` are all but the newest few, less any whose input or controls have changed."""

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


_STEPS = (
    (DOMAIN, "median", "the median area"),
    (DOMAIN, "max", "the worst"),
    (NATION, "max", "the top area"),
)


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
