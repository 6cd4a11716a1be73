from importlib.util import find_spec

import numpy as np
import pandas as pd
import pytest

from sae_core.errors import FitError
from sae_core.study import baselines

needs_samplics = pytest.mark.skipif(not find_spec("samplics"), reason="samplics is not installed")


def month(domains=300):
    """Drawn from the Fay-Herriot model itself; a tenth of the domains are unsampled."""
    rng = np.random.default_rng(0)
    predictor, n = rng.uniform(0.02, 0.3, domains), rng.integers(2, 30, domains)
    truth = 1_000 * predictor**0.7 * rng.lognormal(0, 0.3, domains)
    noise = np.log1p(2 / n)
    estimate = np.where(np.arange(domains) % 10, truth * rng.lognormal(-noise / 2, np.sqrt(noise)), np.nan)
    table = pd.DataFrame({"level": "domain", "region": np.where(np.arange(domains) < 100, "A", "B"), "n": n})
    table = table.assign(estimate=estimate, variance=2 / n * estimate**2, offset=1_000.0, truth=truth)
    totals = pd.DataFrame({"level": ["region", "nation"], "region": ["A", ""], "estimate": [1.0, 90_000.0]})
    return pd.concat([table.assign(**{"predictor:synthetic_rate": predictor}), totals], ignore_index=True)


def test_the_synthetic_estimate_shares_out_the_nation_by_the_predictor():
    table = month()
    estimate = baselines.synthetic(table)["estimate"]
    assert np.ptp((estimate / table["predictor:synthetic_rate"])[:300]) < 1e-9
    assert list(estimate[-2:]) == pytest.approx([estimate[:100].sum(), 90_000])


@needs_samplics
def test_fay_herriot_is_unbiased_and_covers_on_its_own_model():
    table = month()
    fitted = baselines.fay_herriot(table)
    truth, estimate = table["truth"][:300], fitted["estimate"][:300]
    assert truth.between(fitted["lower"][:300], fitted["upper"][:300]).mean() == pytest.approx(0.9, abs=0.05)
    assert fitted["estimate"].iloc[-1] == pytest.approx(truth.sum(), rel=0.06)
    assert ((estimate - truth) ** 2).mean() < 0.6 * ((table["estimate"] - truth) ** 2).mean()


def test_fay_herriot_needs_variances():
    with pytest.raises(FitError, match="usable variance"):
        baselines.fay_herriot(month().assign(variance=0.0))
