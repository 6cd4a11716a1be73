"""The tables behind the paper's figures: how errors are spread, by type and by domain."""

import numpy as np
import pandas as pd

from sae_core.study import monte_carlo as mc
from sae_core.study.baselines import DIRECT
from sae_core.study.results import Results
from sae_core.study.summary import PERCENTILES

_DUST = 1e-10


def error_table(results: Results) -> pd.DataFrame:
    """Percentiles of log(estimate / truth) and log(variance / true variance) over sampled domains, by type.

    `zero_share` is the share of cells left out because their figure is zero, and so has no logarithm.
    """
    truth = np.where(results.sampled & (results.truth > 0), results.truth, np.nan)
    targets = {"estimate": truth, "sampling_variance": _true_variance(results, truth)}
    rows = []
    for quantity, target in targets.items():
        for method, figures in results.methods.items():
            ratios = figures[quantity] / target
            for kind in range(1, 6):
                values = ratios[..., results.areas["type"].to_numpy() == kind]
                values = values[np.isfinite(values)]
                if values.size:
                    positive = values[values > _DUST]
                    spread = (
                        pd.Series(np.log(positive)).quantile(np.divide([*PERCENTILES.values()], 100)).round(2)
                    )
                    rows.append((quantity, method, kind, 1 - positive.size / values.size, *spread))
    return pd.DataFrame(rows, columns=["quantity", "method", "type", "zero_share", *PERCENTILES])


def domain_table(results: Results) -> pd.DataFrame:
    """Each domain's bias and RMSE where it was sampled, as shares of its mean truth."""
    rows = []
    for area in np.flatnonzero(results.areas["level"] == "domain"):
        keep = np.where(results.sampled[..., area], 1.0, np.nan)
        name, respondents = results.areas["domain"].iloc[area], mc.mean(results.n[..., area] * keep).value
        for method, figures in results.methods.items():
            error = (figures["estimate"][..., area] - results.truth[..., area]) * keep
            if (size := mc.mean(results.truth[..., area] + 0 * error).value) > 0:
                rows.append(
                    (name, respondents, method, mc.mean(error).value / size, mc.rmse(error).value / size)
                )
    return pd.DataFrame(rows, columns=["domain", "respondents", "method", "relative_bias", "relative_rmse"])


def _true_variance(results: Results, truth: np.ndarray) -> np.ndarray:
    """Truth² times the area's variance, over replicates and months, of (direct − truth) / truth."""
    relative = results.methods[DIRECT]["estimate"] / truth - 1
    variance = pd.DataFrame(relative.reshape(-1, relative.shape[-1])).var().to_numpy()
    return truth**2 * np.where(variance > _DUST, variance, np.nan)
