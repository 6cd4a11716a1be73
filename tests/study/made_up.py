"""Results with known errors, made without a fit."""

import numpy as np
import pandas as pd

from sae_core.study.designs import DESIGNS
from sae_core.study.scoring import Results, summary_of

TRUTH = 1_000.0
DIRECT_SD = 100.0


def made_up_results(design, ratios, replicates=30, domains=None):
    """Each method's error is the direct error times its ratio, with an honest 90% interval.

    The last domain is never sampled.
    """
    domains = domains or [f"Domain {number}" for number in range(10)]
    areas = pd.DataFrame(
        {
            "level": ["domain"] * len(domains) + ["region", "nation"],
            "domain": [*domains, "Region 1", "Nation"],
            "type": [1 + 5 * place // len(domains) for place in range(len(domains))] + [0, 0],
        }
    )
    shape = (replicates, len(design.periods), len(areas))
    truth, n = np.full(shape, TRUTH), np.broadcast_to(np.arange(len(areas)) + 1.0, shape)
    noise = np.random.default_rng(0).normal(0, DIRECT_SD, shape)
    methods = {}
    for method, ratio in {"direct": 1, **ratios}.items():
        estimate, se = truth + ratio * noise, np.full(shape, ratio * DIRECT_SD)
        if method == "direct":
            estimate[..., len(domains) - 1] = np.nan
        change, reach = np.diff(estimate, axis=1, prepend=np.nan), 1.645 * se
        methods[method] = {
            "estimate": estimate,
            "se": se,
            "lower": estimate - reach,
            "upper": estimate + reach,
            "sampling_variance": np.full(shape, DIRECT_SD**2),
            "regression": np.full(shape, np.nan if method == "direct" else TRUTH),
            "change_lower": change - np.sqrt(2) * reach,
            "change_upper": change + np.sqrt(2) * reach,
        }
    fits = [(method, "1", replicate, True, "", 2.0) for method in methods for replicate in range(replicates)]
    return Results(
        areas,
        truth,
        n,
        np.ones(shape),
        methods,
        {},
        pd.DataFrame(fits, columns=["method", "version", "replicate", "converged", "error", "seconds"]),
    )


def summarised(design, results):
    settings = {
        "design": design.name,
        "dials": design.dials,
        "seed": 1,
        "sampler": {},
        "quick": False,
        "engine": "",
        "samples": "",
    }
    return summary_of(results, design, settings)


def made_up_summary(name, ratios, **more):
    return summarised(DESIGNS[name], made_up_results(DESIGNS[name], ratios, **more))
