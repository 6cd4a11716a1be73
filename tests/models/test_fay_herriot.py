import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.models.options import ModelOptions
from sae_core.models.problem import split
from sae_core.models.registry import MODELS
from sae_core.models.solve import solve
from sae_core.sampling.engines import get_engine
from sae_core.sampling.settings import SamplerSettings

MODEL = MODELS["fay-herriot"]


def solved(survey, **options):
    (problem,) = split(survey, MODEL)
    settings = {"options": ModelOptions(**options), "sampler": SamplerSettings(), "engine": get_engine()}
    return solve(problem, MODEL, seed=1, **settings)


def domains_of(result):
    return result.estimates.query("level == 'domain'").set_index("domain")


def percentages(level=20.0):
    rng = np.random.default_rng(0)
    n = rng.integers(20, 200, 30)
    se = np.sqrt(level * (100 - level) / n)
    estimate = (level * rng.lognormal(0, 0.5, 30) + se * rng.normal(size=30)).clip(0.1)
    names = [f"Area {number:02}" for number in range(30)]
    return pd.DataFrame({"domain": names, "estimate": estimate, "se": se, "n": n, "offset": 1_000 * n})


def read(table):
    return sae.read_survey(table, measure="share", per=100)


def test_it_gives_the_figures_of_r_for_the_milk_table(shared_data):
    milk = pd.read_csv(shared_data / "milk.csv").set_index("domain")
    result = solved(sae.read_survey(shared_data / "milk.csv", measure="mean", covariates=["major"]))
    ours = domains_of(result).loc[milk.index]
    assert list(ours["estimate"]) == pytest.approx(list(milk["r_eblup"]), rel=1e-5)
    assert list(ours["se"] ** 2) == pytest.approx(list(milk["r_mse"]), rel=1e-4)
    assert result.draws["tau"].mean() ** 2 == pytest.approx(0.018550, rel=1e-4)
    assert np.allclose((ours["upper"] - ours["lower"]) / ours["se"], 2 * 1.645, rtol=0.03)


def test_draws_keep_within_bounds_and_still_have_the_textbooks_mean_and_error():
    table = percentages(2.0)
    shares, means = solved(read(table)), solved(sae.read_survey(table, measure="mean"))
    assert shares.draws["theta"].min() == 0 > means.draws["theta"].min()
    for column in ("estimate", "se"):
        assert np.allclose(domains_of(shares)[column], domains_of(means)[column], rtol=1e-4)


def test_an_estimate_below_zero_is_held_above_it_with_a_warning():
    table = percentages().assign(x=lambda rows: rows["estimate"])
    table.loc[0, ["estimate", "se", "n", "x"]] = np.nan, np.nan, 0, -10
    result = solved(sae.read_survey(table, measure="share", per=100, covariates=["x:unlogged"]))
    first = domains_of(result).iloc[0]
    assert first["estimate"] == pytest.approx(first["se"] / 4, rel=0.01)
    assert any("Area 00 beyond" in warning for warning in result.warnings)


def test_smoothed_variances_replace_all_and_a_reported_zero_is_never_exact():
    table = percentages()
    table.loc[0, "se"], table.loc[1, "se"] = 0.0, 0.01
    reported, smoothed = (solved(read(table), variances=kind) for kind in (None, "smoothed"))
    assert list(domains_of(reported)["shrinkage"][:2] > 0.01) == [True, False]
    assert any("No usable variance for Area 00" in warning for warning in reported.warnings)
    unit_variance = domains_of(smoothed).eval("sampling_variance * n")
    assert np.allclose(unit_variance, np.average(table.eval("se ** 2 * n"), weights=table["n"] - 1))


def test_a_total_pulls_by_its_precision():
    table = percentages().assign(level="domain")
    alone = solved(read(table)).estimates.iloc[-1]
    nation = {"level": "nation", "domain": "Nation", "estimate": alone["estimate"] + 1, "se": alone["se"]}
    both = solved(read(pd.concat([table, pd.DataFrame([nation])])), benchmark="fit").estimates.iloc[-1]
    assert both["estimate"] - alone["estimate"] == pytest.approx(0.5, abs=0.03)
    assert both["se"] / alone["se"] == pytest.approx(0.5**0.5, rel=0.07)
