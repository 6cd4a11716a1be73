"""A Stan program's log density, carried over from anchored coordinates to natural parameters."""

import numpy as np
from scipy import special

from sae_core.sampling.stanli_engine import StanliEngine


class NaturalDensity:
    """The Jacobian is taken numerically, so the program's own Jacobian terms are under test."""

    def __init__(self, model, prepared, natural, data=None):
        self.stan = StanliEngine().load(model.program, data or prepared.target.data)
        self.natural = [one.name for one in prepared.target.coordinates if one.reported] + list(natural)
        names = np.concatenate([[one.name] * np.size(one.start) for one in prepared.target.coordinates])
        self.counts = np.flatnonzero(names == "z_count")
        self.others = np.flatnonzero(names != "z_count")

    def values(self, point):
        # stanli gives transformed parameters only with a draw, so take one that does not move.
        draw = self.stan.sample(
            chains=1,
            warmup=0,
            samples=1,
            inits=point,
            step_size=1e-100,
            adapt_engaged=False,
            max_depth=1,
            refresh=0,
        )
        return {name: draw.draws(name)[0, 0] for name in self.natural if name in draw.variables}

    def at(self, start):
        """The natural parameters at these starting values, and their log density with ε integrated out."""
        point = self.stan.unconstrain(start)
        return self.values(point), self._without_counts(point) - self._log_jacobian(point)

    def _without_counts(self, point):
        # Given everything else the scores of the counts are independent, so each integrates apart.
        here = self.stan.log_prob_grad(point)[0]
        grid, step = np.linspace(-14, 14, 141, retstep=True)
        total = here
        for place in self.counts:
            along = [
                self.stan.log_prob_grad(np.where(np.arange(len(point)) == place, z, point))[0] for z in grid
            ]
            total += special.logsumexp(np.array(along) - here) + np.log(step)
        return total

    def _log_jacobian(self, point, step=1e-5):
        def flat(shifted):
            return np.concatenate([np.ravel(value) for value in self.values(shifted).values()])

        shifts = step * np.eye(len(point))[self.others]
        return np.linalg.slogdet(
            [(flat(point + shift) - flat(point - shift)) / (2 * step) for shift in shifts]
        )[1]
