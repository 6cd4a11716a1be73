"""What CS+ and MV+ expect of each cell as its sources of information are taken in, one after another."""

import numpy as np

from sae_core.models.model import FitInput
from sae_core.models.plus.model import CrossSectionalPlus, equations_of
from sae_core.models.plus.solver import mode


def expectations(fit: FitInput) -> dict[str, np.ndarray]:
    """By domain cell: from its `predictors`, its `region` and neighbours too, and all `others` but itself."""
    equations = equations_of(fit)
    state, _ = mode(equations)
    system, grid, family = state.system, equations.grid, equations.family
    spread = (np.einsum("dtt->dt", system.effects) - grid.of_sampled(state.stand_ins.jumps))[grid.cells]
    linked = (system.design.times(system.coefficients)[:, :, 0] + state.parts.offset)[grid.cells]
    of_groups = (system.design.groups @ system.design.split(system.coefficients)[2])[grid.cells[0], 0]
    others = np.full(len(linked), np.nan)
    others[fit.sampled] = family.mean(*state.forecast)
    rates = {"predictors": family.mean(linked - of_groups, spread), "region": family.mean(linked, spread)}
    rates["others"] = others
    return {name: CrossSectionalPlus().latent(fit, {"rate": rate}) for name, rate in rates.items()}
