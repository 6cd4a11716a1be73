import numpy as np
import pandas as pd
import pytest

from sae_core.review.convergence import check_completion, check_convergence, check_parameters
from sae_core.review.grading import Limits


@pytest.fixture
def fits():
    good = {
        "state": "done", "error": "", "converged": True, "chains": 4, "draws": 500, "max_rhat": 1.008,
        "share_rhat_high": 0.0, "max_parameter_rhat": 1.01,
        "min_ess": 900.0, "min_tail_ess": 700.0, "divergences": 1, "min_bfmi": 0.8, "max_mcse_ratio": 0.03,
    }  # fmt: skip
    return pd.DataFrame([good | {"period": period} for period in ("2020-01", "2020-02", "2020-03")])


def by_name(checks):
    return {check.check: check for check in checks}


def test_well_mixed_fits_pass(fits):
    assert {check.grade for check in [check_completion(fits), *check_convergence(fits)]} == {"pass"}


@pytest.mark.parametrize(
    ("name", "column", "value", "grade"),
    [
        ("R-hat", "max_rhat", 1.06, "fail"),
        ("R-hat", "max_rhat", np.nan, "fail"),
        ("Bulk ESS", "min_ess", 399.0, "fail"),
        ("Tail ESS", "min_tail_ess", 150.0, "warn"),
        ("Tail ESS", "min_tail_ess", 20.0, "fail"),
        ("Divergences", "divergences", 11, "warn"),
        ("Divergences", "divergences", 200, "fail"),
        ("E-BFMI", "min_bfmi", 0.25, "warn"),
        ("E-BFMI", "min_bfmi", 0.05, "fail"),
        ("Monte Carlo error", "max_mcse_ratio", 0.3, "fail"),
    ],
)
def test_one_bad_fit_is_found_and_named(fits, name, column, value, grade):
    fits.loc[1, column] = value
    checks = by_name(check_convergence(fits))
    found = checks.pop(name)
    assert found.grade == grade
    assert "2020-02" in found.finding
    assert {check.grade for check in checks.values()} == {"pass"}


def test_many_cells_a_little_high_fail_rhat(fits):
    fits.loc[1, ["converged", "max_rhat", "share_rhat_high"]] = [False, 1.02, 0.1]
    assert by_name(check_convergence(fits))["R-hat"].grade == "fail"


def test_limits_are_arguments(fits):
    assert by_name(check_convergence(fits, rhat=Limits(1.005, 1.01)))["R-hat"].grade == "warn"


def test_a_failed_fit_fails_the_run_with_its_reason(fits):
    fits.loc[2, ["state", "error", "max_rhat"]] = ["failed", "Too few domains were sampled.", np.nan]
    check = check_completion(fits)
    assert check.grade == "fail"
    assert "2020-03: Too few domains" in check.finding
    assert by_name(check_convergence(fits))["R-hat"].grade == "pass"


def test_an_unconverged_fit_fails_the_run(fits):
    fits.loc[0, "converged"] = False
    assert check_completion(fits).grade == "fail"


def test_with_no_finished_fit_nothing_passes(fits):
    assert {check.grade for check in check_convergence(fits.assign(state="failed"))} == {"skipped"}


@pytest.mark.parametrize(
    ("rhat", "ess", "grade"), [(1.02, 300, "pass"), (1.09, 35, "warn"), (1.5, 8, "fail")]
)
def test_a_parameter_that_did_not_mix_is_named(rhat, ess, grade):
    parameters = pd.DataFrame(
        {"parameter": ["tau", "a", "held"], "label": ["", "domain", ""], "period": "2014-07"}
    )
    checks = check_parameters(parameters.assign(rhat=[1.0, rhat, np.nan], ess_bulk=[900, ess, np.nan]))
    assert [check.grade for check in checks] == [grade] * 2
    assert all("(a, domain, 2014-07)" in check.finding for check in checks)


@pytest.mark.parametrize(("error", "grade"), [(0.1, "pass"), (0.4, "warn"), (0.6, "fail")])
def test_a_fit_with_no_sampler_is_judged_by_its_approximation(fits, error, grade):
    checks = check_convergence(fits.assign(approximation_error=error, min_bfmi=np.nan))
    assert {check.check: check.grade for check in checks} == {
        "Approximation": grade,
        "Monte Carlo error": "pass",
    }
