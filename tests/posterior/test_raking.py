import numpy as np
import pytest
from scipy import sparse

from sae_core.errors import FitError
from sae_core.posterior.raking import raked

ROWS, COLUMNS = 5, 8
BOTH_WAYS = sparse.csr_array(
    np.vstack([np.kron(np.eye(ROWS), np.ones(COLUMNS)), np.kron(np.ones(ROWS), np.eye(COLUMNS))[1:]])
)


@pytest.mark.parametrize("kind", ["count", "share", "mean"])
@pytest.mark.parametrize("seed", range(4))
def test_targets_far_from_the_draws_are_met_within_bounds(kind, seed):
    rng = np.random.default_rng(seed)
    wholes = 10 ** rng.uniform(2, 7, ROWS * COLUMNS)
    draws = wholes[:, None] * rng.beta(0.5, 4, (len(wholes), 60)).clip(1e-4)
    targets = BOTH_WAYS @ (wholes * rng.uniform(0.01, 0.99, len(wholes)))
    moved = raked(kind, draws, BOTH_WAYS, targets[:, None], draws.var(axis=1) / draws.mean(axis=1), wholes)
    np.testing.assert_allclose(BOTH_WAYS @ moved / targets[:, None], 1, rtol=1e-9)
    assert kind == "mean" or (moved > 0).all()
    assert kind != "share" or (moved <= wholes[:, None]).all()


def test_means_move_as_generalised_least_squares_says():
    rng = np.random.default_rng(0)
    draws, weights = rng.normal(size=(ROWS * COLUMNS, 3)), rng.uniform(0.1, 9, ROWS * COLUMNS)
    sums, targets = BOTH_WAYS.toarray(), rng.normal(size=(BOTH_WAYS.shape[0], 1))
    expected = draws + (sums * weights).T @ np.linalg.solve(sums * weights @ sums.T, targets - sums @ draws)
    np.testing.assert_allclose(
        raked("mean", draws, BOTH_WAYS, targets, weights, weights), expected, atol=1e-9
    )


def test_a_target_out_of_reach_is_an_error():
    ones = np.ones(2)
    with pytest.raises(FitError, match="cannot all be met"):
        raked("share", np.full((2, 1), 0.5), sparse.csr_array(ones[None]), np.array([[3.0]]), ones, ones)
