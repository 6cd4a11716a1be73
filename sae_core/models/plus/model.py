"""CS+ and MV+, which are one model: CS+ is given one period at a time, and MV+ all of them."""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from sae_core.errors import FitError
from sae_core.measures import MEASURES
from sae_core.models.model import WILDEST_DRAW, Description, Draws, FitInput, Parameter, Solution, SolvedModel
from sae_core.models.options import ModelOptions
from sae_core.models.plus import drawing
from sae_core.models.plus.equations import Equations
from sae_core.models.plus.families import Amount, Share
from sae_core.models.plus.solver import State, mode
from sae_core.models.priors import PRIORS, priors_with

_ON_THE_LINK = ("tau", "level_", "common_season", "own_season")
"""How the names begin of the parameters that are standard deviations of a link."""
_QUANTILES = 24
"""Of each true value, over which the chances of its direct estimate are averaged."""

equations_of = lru_cache(maxsize=1)(Equations)


class _Plus(SolvedModel):
    measures = MEASURES
    needs_n = False
    uses_neighbours = True
    uses_priors = True
    default_benchmark = "none"
    aggregates_like_domains = False

    def constants(self, options: ModelOptions) -> list[dict[str, Any]]:
        return [
            {"name": name, "centre": prior.centre, "spread": prior.spread}
            | {
                "form": prior.form if prior.spread else "fixed",
                "meaning": prior.meaning,
                "replaced": prior != PRIORS[name],
            }
            for name, prior in priors_with(options.priors).items()
        ]

    def solution(self, fit: FitInput, count: int, rng: np.random.Generator) -> Solution:
        equations = equations_of(fit)
        try:
            state, converged = mode(equations)
            drawn = drawing.drawn(state, count, rng)
        except np.linalg.LinAlgError:
            raise FitError(
                f"{self.label} cannot be solved, because its variances differ by more than a computer can "
                "hold. Look for an extreme value in the input, or in a prior that was replaced."
            ) from None
        linked = drawn.linked[equations.grid.cells].T
        if isinstance(equations.family, Amount):
            # Where little is known, one draw far out on the log scale could make an estimate absurd.
            upper = linked.mean(axis=0) + 1.645 * linked.std(axis=0)
            linked = np.minimum(linked, upper + np.log(WILDEST_DRAW))
        scores = drawing.parameter_draws(state, rng.standard_normal((len(equations.priors), count)))
        draws = equations.natural(scores) | {"rate": equations.family.rate(linked), "noise": drawn.noise.T}
        draws["coefficients"] = drawn.coefficients.T
        for name, values in _weights(state, linked).items():
            draws[name] = np.broadcast_to(values, linked.shape)
        return Solution(draws, converged, float(drawing.approximation_errors(state).max()))

    def latent(self, fit: FitInput, draws: Draws) -> np.ndarray:
        return _values(fit, draws["rate"])

    def sampling_variance(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        family, cells = equations_of(fit).family, fit.cells
        per_unit = (family.unit * cells.size / cells.scale)[cells.domains] ** 2
        variance = np.full(theta.shape, np.nan)
        variance[:, cells.domains] = _dispersions(fit, draws) * family.variance(draws["rate"]) * per_unit
        return variance

    def describe(
        self, fit: FitInput, draws: Draws, theta: np.ndarray, variance: np.ndarray, rng: np.random.Generator
    ) -> Description:
        evidence = equations_of(fit).evidence
        family, smoothed = evidence.family, evidence.smoothed
        chances = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        rate = np.sort(draws["rate"][:, fit.sampled], axis=0)[(chances * len(theta)).astype(int)]
        # The dispersion's quantiles are paired with the rate's in an order that leaves the two unrelated.
        scores = special.ndtri(chances[(7 * np.arange(_QUANTILES) + 3) % _QUANTILES, None])
        dispersion = _dispersions(fit, draws).mean(axis=0)[fit.sampled]
        below = family.chance_below(evidence.y, rate, dispersion * np.exp(scores / np.sqrt(evidence.degrees)))
        # The smoothing fitted the zeros. The likelihood's heavier tails only trust each of them less.
        p_zero = family.chance_of_zero(rate, smoothed.dispersion * smoothed.lumpiness).mean(axis=0)
        return Description(
            regression=_values(fit, draws["regression"][0]),
            shrinkage=draws["shrinkage"][0],
            pit_direct=np.where(evidence.y == family.bounds[0], p_zero / 2, below.mean(axis=0)),
            pit_cv2=special.gammainc(
                smoothed.shape, smoothed.shape * smoothed.reported / smoothed.dispersion
            ),
            p_zero=p_zero,
        )

    def parameters(self, fit: FitInput, draws: Draws) -> list[Parameter]:
        """On the link of the input's own rates."""
        equations = equations_of(fit)
        family, shared, unit = equations.family, equations.shared, equations.family.link_unit
        levels, slopes, effects = (part.T for part in shared.design.split(draws["coefficients"].T))
        levels = family.unstandardised(equations.baseline + levels)
        beta, labels = unit * slopes[:, : len(shared.labels)] * shared.units, shared.labels
        squares = unit * slopes[:, len(labels) :] * shared.curvature_units
        parameters = []
        if self.joint:
            parameters.append(Parameter("common_level", levels, {"step": fit.cells.named_periods[1]}))
        elif fit.regression.has_intercept:
            beta, labels = np.hstack([levels, beta]), [fit.regression.labels[0], *labels]
        scale = "" if fit.cells.measure.kind == family.measure else f" ({family.link_name} scale)"
        parameters.append(Parameter("beta", beta, {"coefficient": [label + scale for label in labels]}))
        parameters.append(
            Parameter("curvature", squares, {"predictor": [label + scale for label in shared.curved]})
        )
        regions = unit * effects[:, : len(shared.regions)]
        parameters.append(Parameter("region_effect", regions, {"region": shared.regions}))
        for name, prior in equations.priors.items():
            if prior.spread and name != "curvature":
                parameters.append(
                    Parameter(name, draws[name] * (unit if name.startswith(_ON_THE_LINK) else 1), {})
                )
        return [parameter for parameter in parameters if parameter.draws.size]


class CrossSectionalPlus(_Plus):
    name = "cs-plus"
    label = "CS+"
    title = "Cross-sectional, extended"
    summary = (
        "For counts, shares or means in one period. Each area borrows from its predictors and its region."
    )


class MultivariatePlus(_Plus):
    name = "mv-plus"
    label = "MV+"
    title = "Multivariate time series, extended"
    summary = "For counts, shares or means over several periods. Each area also borrows from its own past."
    joint = True
    always_intercept = True


def _values(fit: FitInput, rate: np.ndarray) -> np.ndarray:
    """Standardised rates of the domain cells, on the input's scale."""
    family, cells = equations_of(fit).family, fit.cells
    return (family.origin + family.unit * rate) * (cells.size / cells.scale)[cells.domains]


def _dispersions(fit: FitInput, draws: Draws) -> np.ndarray:
    """(draw, domain cell). For an unsampled cell, that of a sample of one, where n is known."""
    equations = equations_of(fit)
    smoothed = equations.evidence.smoothed
    smooth = np.full(len(fit.sampled), smoothed.at_one if (fit.cells.n[fit.observed] > 0).any() else np.nan)
    smooth[fit.sampled] = smoothed.dispersion
    dispersion = smooth * draws["noise"][:, equations.grid.cells[0]]
    # No estimate between 0 and 1 varies more than one respondent's answer does.
    return np.minimum(dispersion, 1) if isinstance(equations.family, Share) else dispersion


def _weights(state: State, linked: np.ndarray) -> dict[str, np.ndarray]:
    """For each domain cell: the rate expected before its area's data, and the weight on all but its own."""
    equations, system = state.equations, state.system
    family, grid, sampled = equations.family, equations.grid, equations.fit.sampled
    expected = (system.design.times(system.coefficients)[:, :, 0] + state.parts.offset)[grid.cells]
    spread = (np.einsum("dtt->dt", system.effects) - grid.of_sampled(state.stand_ins.jumps))[grid.cells]
    rate = family.rate(linked[:, sampled].mean(axis=0))
    dispersion = equations.evidence.smoothed.dispersion * state.parts.noise[grid.sampled[0], 0]
    noise = family.link_variance(dispersion / family.information(rate))
    shrinkage = np.ones(len(sampled))
    shrinkage[sampled] = noise / (noise + state.forecast.variance)
    return {"regression": family.mean(expected, spread), "shrinkage": shrinkage}
