"""The posterior of CS+ and MV+, by expectation propagation and a Laplace approximation.

Each estimate's likelihood is stood in for by a normal *site*, chosen so that the cell's posterior has the
mean and variance that the exact likelihood gives it. The model is then linear, and `gaussian` solves it. The
parameters maximise their log posterior under that approximation, by Newton steps with a line search. The
log posterior is stationary in the sites, so the two are improved turn and turn about.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from sae_core.models.plus.equations import NOISINESS, Equations
from sae_core.models.plus.evidence import Integral, Normal
from sae_core.models.plus.gaussian import Derivatives, System, Term

MOST_ROUNDS = 100
_LEAST_GAIN = 0.05
"""The mode is reached when a Newton step promises less than this in log posterior,"""
_MOST_MISMATCH = 0.02
"""and the sites give the cells' means to within this many standard deviations, on average."""
_DAMPING = 0.8
_LONGEST_STEP = 1.5
"""In standard deviations of the prior."""
_WEAKEST_SITE = 0.02
"""A heavy tail can ask for a site of negative precision. It gets this share of the usual precision."""
_JUMP_ROUNDS = range(2, 20)
"""Jumps are sought once the variances are roughly known, and held at last so that the search must end."""
_MEMORY = 6


class StandIns(NamedTuple):
    """What makes the model linear. Each is improved between the steps of the parameters."""

    sites: Normal
    """For each sampled cell, at its smoothed dispersion."""
    jumps: np.ndarray
    """For each sampled cell, the variance of its jump."""
    slopes: np.ndarray
    """By which the errors of the predictors count."""


class State:
    """The approximation at one value of the parameters, given as the `scores` that `Equations.at` takes."""

    def __init__(self, equations: Equations, scores: np.ndarray, stand_ins: StandIns) -> None:
        self.equations, self.scores, self.stand_ins = equations, scores, stand_ins
        self.parts = parts = equations.at(scores, stand_ins.slopes)
        grid, alone = equations.grid, np.eye(equations.grid.shape[1])
        self.multiple = parts.new_noise[grid.sampled[0], 0]
        self.sites = Normal(stand_ins.sites.mean, stand_ins.sites.variance * self.multiple)
        jumps = Term(np.sqrt(grid.of_sampled(stand_ins.jumps)), alone)
        new = Term(np.sqrt(grid.of_sampled(self.sites.variance, 1.0)), alone, parts.new_noise_slopes)
        terms = replace(parts.terms, effects=[*parts.terms.effects, jumps], errors=[*parts.terms.errors, new])
        values = grid.of_sampled(self.sites.mean) - parts.centre
        self.system = System(equations.shared.design, terms, values, grid.seen)

    def moved_to(self, scores: np.ndarray) -> "State":
        return State(self.equations, scores, self.stand_ins)

    @cached_property
    def _left_out(self) -> tuple[np.ndarray, np.ndarray]:
        residual, variance = self.system.left_out()
        return residual[self.equations.grid.sampled], variance[self.equations.grid.sampled]

    @cached_property
    def forecast(self) -> Normal:
        """Of the centre of each estimate's likelihood, from all the other estimates."""
        residual, variance = self._left_out
        return Normal(self.sites.mean - residual, np.maximum(variance - self.sites.variance, 1e-8 * variance))

    @cached_property
    def marginal(self) -> Normal:
        return self.forecast.given(self.sites)

    @cached_property
    def tilted(self) -> Integral:
        """Each cell's posterior, from its forecast and its exact likelihood."""
        return self.equations.evidence.integral(self.forecast, self.marginal, self.multiple)

    @cached_property
    def log_posterior(self) -> float:
        """The linear model's, with each site's share replaced by that of its exact likelihood."""
        residual, variance = self._left_out
        exact_over_site = self.tilted.log_value + (np.log(variance) + residual**2 / variance) / 2
        return self.system.log_likelihood + float(exact_over_site.sum() - self.scores @ self.scores / 2)

    @cached_property
    def mismatch(self) -> float:
        exact = self.tilted.moments
        return float(np.sqrt(np.mean((exact.mean - self.marginal.mean) ** 2 / exact.variance)))

    @cached_property
    def derivatives(self) -> Derivatives:
        """Of the log posterior, with respect to the scores."""
        equations, names = self.equations, list(self.equations.priors)
        gradient, information, own = self.system.derivatives(names, NOISINESS, self.parts.shifts)
        residual, variance = self._left_out
        of_sites = self.sites.variance * (residual**2 / variance - 1) / variance / 2
        by_noise = equations.grid.area_sums(self.tilted.by_dispersion - of_sites)
        slopes = self.parts.new_noise_slopes
        gradient += np.append([np.sum(by_noise * slopes.get(name, 0)) for name in names], by_noise)
        spread = np.array([prior.spread for prior in equations.priors.values()])
        own_spread = equations.noisiness_spread
        return Derivatives(
            gradient * np.append(spread, own_spread) - self.scores,
            information * np.outer(spread, spread) + np.eye(len(names)),
            own * own_spread**2 + 1,
        )

    @cached_property
    def better_jumps(self) -> np.ndarray:
        mean, variance = self.forecast
        steady = Normal(mean, np.maximum(variance - self.stand_ins.jumps, 1e-9 * variance))
        return self.equations.evidence.jump_variances(steady, self.multiple)

    @property
    def jump_change(self) -> float:
        return float(np.max(np.abs(self.better_jumps - self.stand_ins.jumps) / self._left_out[1]))

    def improved(self, damping: float = _DAMPING, *, jumps: bool = False) -> "State":
        """With better sites and slopes, and perhaps jumps."""
        evidence, forecast, exact = self.equations.evidence, self.forecast, self.tilted.moments
        family = evidence.family
        usual = evidence.dispersion * self.multiple / family.information(family.rate(exact.mean))
        score = (exact.mean - forecast.mean) / forecast.variance
        # A weak site far beyond its own estimate would drag the cell there at other values of the parameters.
        farthest = np.abs(evidence.own.mean - exact.mean) + 2 * np.sqrt(usual)
        weakest = np.maximum(_WEAKEST_SITE / (forecast.variance + usual), np.abs(score) / farthest)
        precision = np.maximum(1 / exact.variance - 1 / forecast.variance, weakest)
        pull = precision * exact.mean + score
        precision = damping * precision + (1 - damping) / self.sites.variance
        pull = damping * pull + (1 - damping) * self.sites.mean / self.sites.variance
        slopes = self.system.design.split(self.system.coefficients)[1][:, 0]
        sites = Normal(pull / precision, 1 / precision / self.multiple)
        variances = self.stand_ins.jumps
        if jumps:
            # Halfway on the log scale, so that two adjacent cells do not take the jump by turns.
            floor = self.sites.variance
            variances = np.sqrt((variances + floor) * (self.better_jumps + floor)) - floor
        return State(self.equations, self.scores, StandIns(sites, np.maximum(variances, 0), slopes))


def mode(equations: Equations) -> tuple[State, bool]:
    """The state at the mode of the parameters' posterior, and whether that was reached."""
    scores = np.zeros(len(equations.priors) + equations.grid.shape[0])
    own, slopes = equations.evidence.own, np.zeros(equations.shared.design.predictors.shape[2])
    state = State(equations, scores, StandIns(own, np.zeros(len(own.mean)), slopes))
    history: list[tuple[np.ndarray, np.ndarray]] = []
    for done in range(MOST_ROUNDS):
        derivatives, gain = state.derivatives, _promised_gain(state.derivatives)
        jumps_settled = done >= _JUMP_ROUNDS.stop or (done in _JUMP_ROUNDS and state.jump_change < 0.2)
        settled = jumps_settled and state.mismatch < _MOST_MISMATCH
        if settled and gain < _LEAST_GAIN:
            return state, True
        history = [*history[-_MEMORY:], (state.scores, derivatives.gradient)]
        better = _line_search(state, _direction(derivatives, history))
        if better is None:
            if settled and len(history) == 1:  # Weakened sites leave the gradient a little out.
                return state, gain < 1
            history = []
        damping = _DAMPING if done < _JUMP_ROUNDS.stop else _DAMPING / 2
        state = (better or state).improved(damping, jumps=done in _JUMP_ROUNDS)
    return state, False


def _newton_step(derivatives: Derivatives, gradient: np.ndarray) -> np.ndarray:
    count = len(derivatives.information)
    common = np.linalg.solve(derivatives.information, gradient[:count])
    return np.append(common, gradient[count:] / derivatives.own_information)


def _promised_gain(derivatives: Derivatives) -> float:
    """From the common parameters, and from the own parameters of ten typical areas."""
    count = len(derivatives.information)
    gains = derivatives.gradient * _newton_step(derivatives, derivatives.gradient) / 2
    return float(gains[:count].sum() + 10 * gains[count:].mean())


def _direction(derivatives: Derivatives, history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Newton's step, with the information corrected by how the gradient has really changed (L-BFGS)."""
    pairs = [(after[0] - before[0], before[1] - after[1]) for before, after in pairwise(history[1:])]
    pairs = [(step, fall) for step, fall in pairs if step @ fall > 0.01 * norm(step) * norm(fall)]
    direction, weights = derivatives.gradient.copy(), []
    for step, fall in reversed(pairs):
        weights.append(step @ direction / (step @ fall))
        direction -= weights[-1] * fall
    direction = _newton_step(derivatives, direction)
    for (step, fall), weight in zip(pairs, reversed(weights), strict=True):
        direction += step * (weight - fall @ direction / (step @ fall))
    count = len(derivatives.information)
    direction *= _LONGEST_STEP / max(np.abs(direction[:count]).max(), _LONGEST_STEP)
    return np.clip(direction, -_LONGEST_STEP, _LONGEST_STEP)


def _line_search(state: State, direction: np.ndarray) -> State | None:
    for length in (1, 1 / 3, 1 / 9, 1 / 27):
        with suppress(np.linalg.LinAlgError):
            trial = state.moved_to(state.scores + length * direction)
            if trial.log_posterior > state.log_posterior:
                return trial
    return None
