"""CS in plain coordinates, on three samplers. Each gives draws of λ as (chain, draw, domain)."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import stanli

from sae_core.paths import STAN_DIR

CHAINS, ITERATIONS = 4, 2_500
"""The paper ran this many warm-up iterations, and as many again."""
PROGRAM = Path(__file__).with_name("plain_cs.stan")
CORES = os.cpu_count() or 1

Data = dict[str, Any]
Sampler = Callable[[Data, int], tuple[np.ndarray, int]]
"""From the data and a seed to the draws and the number of divergences."""


def with_stan(data: Data, seed: int) -> tuple[np.ndarray, int]:
    model = stanli.Model(stan_file=PROGRAM, data=data, include_paths=[STAN_DIR])
    fit = model.sample(chains=CHAINS, warmup=ITERATIONS, samples=ITERATIONS, seed=seed, refresh=0)
    return fit.draws("lambda"), int(fit.divergences.sum())


def with_nutpie(data: Data, seed: int) -> tuple[np.ndarray, int]:
    """nutpie's sampler on the same Stan program, through stanli's BridgeStan interface."""
    import nutpie
    from nutpie.compile_stan import CompiledStanModel

    bridge = stanli.bridgestan_model(stan_file=PROGRAM, data=data, include_paths=[STAN_DIR])
    library = nutpie._lib.StanLibrary(bridge.lib_path)
    unbound = CompiledStanModel(
        code="", library=library, dims=None, _coords=None, model_name="plain", model=None, data=None
    )
    model = unbound.with_data(**json.loads(bridge.data))
    trace = nutpie.sample(
        model, chains=CHAINS, tune=ITERATIONS, draws=ITERATIONS, seed=seed, cores=CORES, progress_bar=False
    )
    return trace.posterior["lambda"].to_numpy(), int(trace.sample_stats["diverging"].sum())


def with_numpyro(data: Data, seed: int) -> tuple[np.ndarray, int]:
    import numpyro

    numpyro.set_host_device_count(CHAINS)
    numpyro.enable_x64()
    import jax

    kernel = numpyro.infer.NUTS(_numpyro_model)
    run = numpyro.infer.MCMC(
        kernel, num_warmup=ITERATIONS, num_samples=ITERATIONS, num_chains=CHAINS, progress_bar=False
    )
    run.run(jax.random.key(seed), data)
    draws = np.asarray(run.get_samples(group_by_chain=True)["lambda"])
    return draws, int(run.get_extra_fields()["diverging"].sum())


def _numpyro_model(data: Data) -> None:
    import jax.numpy as jnp
    from numpyro import distributions as dist
    from numpyro import factor, sample

    def half_t(name: str, *shape: int) -> Any:
        value = sample(name, dist.ImproperUniform(dist.constraints.positive, (), shape))
        factor(f"{name} prior", dist.StudentT(3).log_prob(value).sum())
        return value

    level, usable = data["level"] - 1, data["with_cv2"] - 1
    beta = sample("beta", dist.Normal(0, half_t("sigma_beta", data["P"])))
    log_rate = sample("lambda", dist.Normal(data["design"] @ beta, half_t("tau")))
    gamma, sqrt_a = (sample(name, dist.HalfNormal(jnp.ones(data["L"]))) for name in ("gamma", "sqrt_a"))
    b = sample("b", dist.TruncatedNormal(0.0, 10.0, low=1.0))
    phi = sample("phi", dist.TruncatedNormal(gamma[level] / np.sqrt(data["n"]), data["phi_scale"], low=0.0))
    log_epsilon = sample("log_epsilon", dist.Normal(-(phi**2) / 2, phi))

    domains = jnp.exp(data["log_offset"] + log_rate)
    owner = np.repeat(np.arange(data["A"]), np.diff(data["first_member"]))
    totals = jnp.asarray(data["controlled"]).at[owner].add(domains[data["member"] - 1])
    theta = jnp.concatenate([domains, totals])[data["cell"] - 1]
    log_mean = jnp.log(theta) + log_epsilon
    factor("y", jnp.sum(data["y"] * log_mean - jnp.exp(log_mean)))
    shape = (sqrt_a[level] ** 2 * data["n"] / 2)[usable]
    expected = ((1 / theta + jnp.expm1(phi**2)) / jnp.where(level > 0, b, 1.0))[usable]
    sample("cv2", dist.Gamma(shape, shape / expected), obs=data["cv2"])


SAMPLERS: dict[str, Sampler] = {"Stan": with_stan, "nutpie": with_nutpie, "NumPyro": with_numpyro}
