import numpy as np
import pandas as pd
from scipy import stats


def simulate_cells(domains=48, periods=18, noise=0.2, seed=0):
    """Cells as an exactly right model would estimate them: all lognormal, with known parameters."""
    rng = np.random.default_rng(seed)
    step = np.repeat(np.arange(periods), domains)
    index = np.tile(np.arange(domains), periods)
    offset = np.geomspace(2e4, 2e6, domains)[index]
    predictor = rng.uniform(0.04, 0.08, domains)[index]
    spread = 0.15
    prior = np.log(offset * predictor)
    direct = np.exp(prior + rng.normal(0, spread, len(step)) + rng.normal(-(noise**2) / 2, noise, len(step)))
    weight = spread**2 / (spread**2 + noise**2)
    centre = prior + weight * (np.log(direct) + noise**2 / 2 - prior)
    variance = weight * noise**2
    estimate = np.exp(centre + variance / 2)
    table = pd.DataFrame(
        {
            "model": "cs",
            "industry": "Retail",
            "period": [f"{2020 + month // 12}-{month % 12 + 1:02}" for month in step],
            "step": step,
            "level": "domain",
            "domain": [f"D{number}" for number in index],
            "region": [f"R{number % 4}" for number in index],
            "n": 30.0,
            "offset": offset,
            "predictor:x": predictor,
            "direct": direct,
            "direct_se": direct * noise,
            "estimate": estimate,
            "se": estimate * np.sqrt(np.expm1(variance)),
            "sampling_variance": estimate**2 * np.expm1(noise**2),
            "regression": np.exp(prior + spread**2 / 2),
            "status": "sampled",
            "pit_direct": stats.norm.cdf(np.log(direct), centre - noise**2 / 2, np.sqrt(variance + noise**2)),
            "p_zero": 0.0,
            "pit_cv2": rng.uniform(size=len(step)),
        }
    )
    totals = [_totals(table, "region", table["region"]), _totals(table, "nation", "Nation")]
    return pd.concat([table, *totals], ignore_index=True).assign(extrapolated="")


def _totals(table, level, name):
    squared = table.assign(domain=name, se=table["se"] ** 2, direct_se=table["direct_se"] ** 2)
    summed = ["n", "offset", "direct", "direct_se", "estimate", "se", "sampling_variance"]
    sums = squared.groupby(["model", "industry", "period", "step", "domain"], as_index=False)[summed].sum()
    return sums.assign(
        level=level,
        region=sums["domain"] if level == "region" else "",
        status="sampled",
        se=np.sqrt(sums["se"]),
        direct_se=np.sqrt(sums["direct_se"]),
    )
