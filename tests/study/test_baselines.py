import dataclasses

import numpy as np
import pandas as pd
import pytest

from sae_core.measures import MEAN, SHARE, Measure
from sae_core.models.fay_herriot import eblup
from sae_core.study import baselines
from sae_core.survey.types import Predictor, Survey


def survey_of(*periods, measure=None, predictor="synthetic_rate"):
    """Each period's domains, with a region of the first hundred and the nation."""
    measure, tables = measure or Measure(), []
    for step, domains in enumerate(periods):
        domains = domains.assign(level="domain", domain=domains.index.astype(str))
        domains["region"] = np.where(domains.index < 100, "A", "B")
        parts = {"region": domains[:100], "nation": domains}
        totals = pd.DataFrame({"level": list(parts), "domain": ["A", "Nation"], "region": ["A", ""]})
        totals["offset"] = [part["offset"].sum() for part in parts.values()]
        amounts = [measure.amount(part["truth"], part["offset"]).sum() for part in parts.values()]
        totals["estimate"] = totals["truth"] = measure.value(np.array(amounts), totals["offset"])
        tables.append(pd.concat([domains, totals]).assign(step=step, controlled=False))
    table = pd.concat(tables, ignore_index=True).rename(columns={"x": Predictor(predictor).column})
    return Survey(table, (Predictor(predictor),), measure=measure)


def month(domains=300, seed=0):
    """Lognormal rates and errors; a tenth of the domains are unsampled."""
    rng = np.random.default_rng(seed)
    predictor, n = rng.uniform(0.02, 0.3, domains), rng.integers(2, 30, domains)
    truth = 1_000 * predictor**0.7 * rng.lognormal(0, 0.3, domains)
    noise = np.log1p(2 / n)
    estimate = np.where(np.arange(domains) % 10, truth * rng.lognormal(-noise / 2, np.sqrt(noise)), np.nan)
    variance = 2 / n * estimate**2 / (1 + 2 / n)
    return pd.DataFrame(
        {
            "n": n,
            "estimate": estimate,
            "variance": variance,
            "offset": 1_000.0,
            "truth": truth,
            "x": predictor,
        }
    )


def error(survey, figures):
    return np.sqrt(
        ((figures["estimate"] - survey.table["truth"])[survey.table["estimate"].notna()][:-2] ** 2).mean()
    )


def test_the_synthetic_estimate_shares_out_the_nation_by_the_predictor():
    estimate = baselines.figures("synthetic", survey_of(month()))["estimate"]
    assert np.ptp(estimate[:300] / month()["x"]) < 1e-9
    assert list(estimate[-2:]) == pytest.approx([estimate[:100].sum(), month()["truth"].sum()])


def test_any_other_predictor_has_its_slope_fitted():
    estimate = baselines.figures("synthetic", survey_of(month(), predictor="other"))["estimate"]
    assert np.polyfit(np.log(month()["x"]), np.log(estimate[:300]), 1)[0] == pytest.approx(0.7, abs=0.1)


def test_the_eblup_is_that_of_metafor():
    """From rma(y, v, mods = ~x, method = "REML"), blup() and predict() of R's metafor 3.8.1."""
    y = np.array([1.2, 0.4, 2.9, 3.1, 0, 4.8, 2.2, 5.9, 3.3, 7.4, np.nan])
    noise = np.array([0.5, 1, 0.3, 0.8, 2, 0.4, 0.6, 1.5, 0.2, 0.9, 1])
    fit = eblup(y, np.column_stack([np.ones(11), np.arange(11)]), noise)
    assert fit.effect_variance == pytest.approx(1.97038806, rel=1e-6)
    assert fit.estimate[[0, 4, 9, 10]] == pytest.approx(
        [1.12983210, 1.46661869, 6.79933305, 5.9988325], rel=1e-6
    )
    # metafor leaves out the term for having estimated the variance.
    weight = 1 / (fit.effect_variance + noise[:10])
    known = (fit.own_variance + (fit.shared**2).sum(axis=1))[:10] - 4 * noise[:10] ** 2 * weight**3 / (
        weight @ weight
    )
    assert np.sqrt(known[[0, 4, 9]]) == pytest.approx([0.66032366, 1.03098438, 0.84158146], rel=1e-6)


def test_fay_herriot_is_unbiased_and_covers():
    survey = survey_of(month())
    fitted, truth = baselines.figures("fay-herriot", survey), survey.table["truth"]
    assert truth.between(fitted["lower"], fitted["upper"])[:300].mean() == pytest.approx(0.9, abs=0.05)
    assert fitted["estimate"].iloc[-1] == pytest.approx(truth.iloc[-1], rel=0.06)
    assert error(survey, fitted) ** 2 < 0.6 * error(survey, survey.table) ** 2


def test_fay_herriots_totals_cover():
    survey = survey_of(*(month(seed=seed) for seed in range(60)))
    fitted, table = baselines.figures("fay-herriot", survey), survey.table
    held = table["truth"].between(fitted["lower"], fitted["upper"])[table["level"] != "domain"]
    assert held.mean() == pytest.approx(0.9, abs=0.08)


@pytest.mark.parametrize("has_n", [True, False])
def test_fay_herriot_takes_a_shares_zeros_as_evidence(has_n):
    rng, domains = np.random.default_rng(1), month(600)
    share = rng.binomial(domains["n"], domains["x"] / 3) / domains["n"]
    variance = 100**2 * share * (1 - share) / (domains["n"] - 1)
    domains = domains.assign(
        truth=100 * domains["x"] / 3, estimate=100 * share, variance=variance, offset=50.0 * domains["n"]
    )
    survey = survey_of(domains if has_n else domains.assign(n=np.nan), measure=Measure(SHARE, 100))
    fitted = baselines.figures("fay-herriot", survey)
    assert (share == 0).mean() > 0.4
    assert fitted["estimate"].iloc[-1] == pytest.approx(survey.table["truth"].iloc[-1], rel=0.1)
    assert error(survey, fitted) < 0.3 * error(survey, survey.table)
    assert fitted["lower"].min() >= 0


def test_fay_herriot_is_given_the_regions():
    domains = month()
    domains.loc[:99, ["estimate", "truth"]] *= 2
    domains.loc[:99, "variance"] *= 4
    survey = survey_of(domains)
    blind = dataclasses.replace(survey, table=survey.table.assign(region="A"))
    errors = [error(survey, baselines.figures("fay-herriot", one)) for one in (survey, blind)]
    assert errors[0] < 0.92 * errors[1]


def test_fay_herriot_needs_variances():
    fitted = baselines.figures("fay-herriot", survey_of(month().assign(variance=0.0)))
    assert fitted["error"].str.contains("usable variance").all()
    assert fitted["estimate"].isna().all()


def test_the_common_factor_recovers_a_panel_that_has_one():
    level = month()["truth"]
    for measure, truths in ((Measure(), (level, 1.5 * level)), (Measure(MEAN), (level - 300, level - 250))):
        survey = survey_of(*(month().assign(truth=one, estimate=one) for one in truths), measure=measure)
        survey = dataclasses.replace(
            survey, table=survey.table.assign(estimate=survey.table["estimate"].drop(5))
        )
        assert np.allclose(baselines.figures("common-factor", survey)["estimate"], survey.table["truth"])


def test_the_version_changes_with_the_results():
    survey = survey_of(month(), month().assign(estimate=month()["truth"]), predictor="other")
    results = [baselines.figures(name, survey)["estimate"][1] for name in baselines.BASELINES]
    assert (list(baselines.VERSIONS.values()), results) == (
        ["2", "2", "3", "2"],
        pytest.approx([355.0313, 206.1192, 277.3343, 299.2974], rel=1e-5),
    )
