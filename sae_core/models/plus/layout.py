"""The cells of a fit as a grid of areas by periods, and the regression that they share."""

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.areas import smallest_areas
from sae_core.models.model import FitInput
from sae_core.models.plus.gaussian import Design
from sae_core.models.plus.spatial import spatial_design

SIZE = "size"
LEAST_SPREAD = 0.3
"""A logged predictor that varies less than this is allowed a steeper slope than a prior of unit scale."""
_MOST_DENSE = 20_000
"""Entries in the table of areas by regions, beyond which a sparse one is quicker."""


class Grid:
    """Only periods that have rows have a column, so a gap of a century costs nothing."""

    def __init__(self, fit: FitInput) -> None:
        cells = fit.cells
        area, self.names = pd.factorize(cells.table["domain"].iloc[cells.domains], sort=True)
        period = cells.period[cells.domains]
        self.cells = area, period
        """Indexes a grid by `cells.domains`."""
        self.sampled = area[fit.sampled], period[fit.sampled]
        self.per_year = cells.frequency.per_year if cells.frequency else 1
        self.years = np.unique(cells.time) / self.per_year
        self.shape = len(self.names), len(self.years)
        self.seen = self.of_sampled(np.ones(fit.sampled.sum())) > 0
        self.log_size = (np.bincount(area, np.log(cells.size[cells.domains])) / np.bincount(area))[:, None]

    def of_cells(self, values: np.ndarray) -> np.ndarray:
        grid = np.zeros(self.shape + values.shape[1:], dtype=values.dtype)
        grid[self.cells] = values
        return grid

    def of_sampled(self, values: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
        grid = np.full(self.shape, otherwise)
        grid[self.sampled] = values
        return grid

    def area_sums(self, values: np.ndarray) -> np.ndarray:
        """(area, 1), from values of the sampled cells."""
        return np.bincount(self.sampled[0], values, self.shape[0])[:, None]

    def area_means(self, values: np.ndarray, otherwise: float = 0.0) -> np.ndarray:
        count = self.seen.sum(axis=1, keepdims=True)
        return np.where(count > 0, self.area_sums(values) / np.maximum(count, 1), otherwise)


class Shared:
    """The design, and for each coefficient after the levels, the parameter that is its standard deviation."""

    def __init__(self, fit: FitInput, grid: Grid, is_linear: bool) -> None:
        regression, first = fit.regression, int(fit.regression.has_intercept)
        given, scale = regression.design[:, first:], regression.prior_scale[first:]
        given, errors = _corrected(given, regression.errors[:, first:])
        self.labels, self.units = regression.labels[first:], scale
        """Of the predictors and of size: what a coefficient is multiplied by to be in the user's units."""
        self.curved: list[str] = []
        self.curvature_units = np.zeros(0)
        self.errors = {place: grid.of_cells(error) for place, error in enumerate(errors.T) if error.any()}
        """What remains of the standard error of each predictor that has one."""
        columns = {"slope": given}
        if regression.has_intercept:
            spread = given.std(axis=0) / scale
            stretch = np.maximum(1, (1.0 if is_linear else LEAST_SPREAD) / np.where(spread > 0, spread, 1))
            self.errors = {place: error * stretch[place] for place, error in self.errors.items()}
            columns["slope"], self.units = given * stretch, scale * stretch
            curved = [
                place for place, column in enumerate(given[fit.sampled].T) if len(np.unique(column)) > 3
            ]
            self.curved, self.curvature_units = [self.labels[place] for place in curved], scale[curved]
            log_size = grid.log_size[grid.cells[0]]
            if fit.options.size is not False and _adds_to(log_size, given, fit.sampled):
                columns["size_slope"] = _standardised(_within_sample(log_size, fit.sampled))
                self.labels, self.units = [*self.labels, SIZE], np.append(self.units, 1 / log_size.std())
            squares = np.minimum(_standardised(_within_sample(given[:, curved], fit.sampled)) ** 2, 9)
            columns["curvature"] = _standardised(squares) * scale[curved]

        regions, self.regions = _regions(fit, grid)
        groups = {"tau_region": regions}
        if fit.cells.neighbours:
            groups["tau_spatial"] = spatial_design(fit.cells, grid.names)
            effects = np.hstack([groups["tau_region"].toarray(), groups["tau_spatial"]])
        else:
            effects = groups["tau_region"]
            effects = effects.toarray() if np.prod(effects.shape) < _MOST_DENSE else effects
        self.design = Design(grid.of_cells(np.hstack(list(columns.values()))), effects)
        parts = columns | groups
        self.spread_names = np.repeat(list(parts), [part.shape[1] for part in parts.values()])


def _regions(fit: FitInput, grid: Grid) -> tuple[sparse.csr_array, list[str]]:
    """(area, region) and the regions' names, at the level just above the areas. A lone one is left out."""
    of_area = np.empty(grid.shape[0], dtype=object)
    of_area[grid.cells[0]] = smallest_areas(fit.cells.table).to_numpy()[fit.cells.domains]
    areas = np.flatnonzero(of_area != "")
    place, names = pd.factorize(of_area[areas], sort=True)
    members = sparse.csr_array((np.ones(len(areas)), (areas, place)), shape=(len(of_area), len(names)))
    return (members, list(names)) if len(names) > 1 else (members[:, :0], [])


def _corrected(values: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of each true predictor, given its estimate and the exact predictors."""
    noisy = errors.any(axis=0)
    if not noisy.any():
        return values, errors
    exact = np.column_stack([np.ones(len(values)), values[:, ~noisy]])
    residual = values - exact @ np.linalg.lstsq(exact, values)[0]
    # The variance of the true residuals, by scoring, so that a few very poor estimates cannot cancel it.
    variance = residual.var(axis=0) + 1e-12
    least = variance / 100
    for _ in range(20):
        variance = np.maximum(np.average(residual**2 - errors**2, 0, (variance + errors**2) ** -2), least)
    trust = variance / (variance + errors**2)
    return values - (1 - trust) * residual, np.sqrt(trust) * errors


def _adds_to(column: np.ndarray, others: np.ndarray, sampled: np.ndarray) -> bool:
    """False where the sampled areas are all of a size, or the user has named size as a predictor."""
    column, others = column[sampled], np.column_stack([np.ones(sampled.sum()), others[sampled]])
    residual = column - others @ np.linalg.lstsq(others, column)[0]
    return residual.std() > max(1e-6, 0.05 * column.std())


def _within_sample(columns: np.ndarray, sampled: np.ndarray) -> np.ndarray:
    return np.clip(columns, columns[sampled].min(axis=0), columns[sampled].max(axis=0))


def _standardised(columns: np.ndarray) -> np.ndarray:
    return (columns - columns.mean(axis=0)) / np.maximum(columns.std(axis=0), 1e-12)
