import json
import shutil

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.runs.draws import cell_labels
from sae_core.runs.record import FORMAT
from sae_core.survey import options
from tests.runs.support import RELEASED


def test_draws_match_their_rows_and_add_up(unbroken):
    cells, draws = unbroken.theta_draws("cs", "Manufacturing", ["2014-03", "2014-01"])
    assert list(cells["period"].unique()) == ["2014-01", "2014-03"]
    assert (abs(draws.mean(axis=0) - cells["estimate"]) < 0.1 * cells["se"]).all()
    march = cells["period"] == "2014-03"
    domains, nation = (draws[:, march & (cells["level"] == level)] for level in ("domain", "nation"))
    np.testing.assert_allclose(domains.sum(axis=1), nation[:, 0], rtol=1e-13)


def test_the_draws_file_opens_in_arviz(unbroken):
    import arviz

    ours = unbroken.arviz("cs", period="2014-02")
    theirs = arviz.from_netcdf(unbroken.path / "fits" / unbroken.fits["key"][1] / "draws.nc")
    assert theirs.posterior["theta"].equals(ours.posterior["theta"])
    assert theirs.sample_stats["diverging"].dtype == bool
    # ArviZ still has the file open, with HDF5's locking.
    assert np.array_equal(unbroken.draws("cs", period="2014-02")["theta"], theirs.posterior["theta"])
    assert unbroken.arviz("cs", period="2014-02").posterior["theta"].equals(ours.posterior["theta"])
    assert len(unbroken.theta_draws("cs", periods="2014-02")[0]) == theirs.posterior.sizes["cell"]
    maine = "period == '2014-02' and domain == 'Maine'"
    theta = theirs.posterior["theta"].sel(cell="Maine")
    assert float(theta.mean()) == pytest.approx(unbroken.estimates.query(maine)["estimate"].item())
    ess = arviz.ess(theirs, var_names=["theta"])["theta"].sel(cell="Maine")
    assert float(ess) == pytest.approx(unbroken.cells.query(maine)["ess_bulk"].item(), rel=0.01)


def test_a_region_named_like_its_domain_gets_a_label_of_its_own():
    cells = pd.DataFrame(
        {"domain": ["DC", "DC", "US"], "level": ["domain", "region", "nation"], "period": ""}
    )
    assert cell_labels(cells) == ["DC", "DC (region)", "US"]


def test_any_month_leads_to_a_joint_fit(survey):
    run = sae.fit(survey, "mv", chains=1, warmup=10, draws=5, quiet=True)
    whole = run.draws("mv")["theta"][0]
    for period in ("2014-02", "2014-01:2014-03"):
        assert np.array_equal(run.draws("mv", "Manufacturing", period)["theta"][0], whole)
    february = (run.estimates["period"] == "2014-02").to_numpy()
    assert np.array_equal(run.theta_draws("mv", periods="2014-02")[1], whole[:, february])
    assert set(run.parameters.query("parameter == 'beta'")["period"]) == set(survey.periods)
    assert set(run.parameters["fit_period"]) == {"2014-01:2014-03"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("mv",), "model is 'mv'.*'cs'"),
        (("cs", "Mining"), "industry is 'Mining'.*'Manufacturing'"),
        (("cs",), "period is None.*'2014-01'"),
    ],
)
def test_asking_for_a_fit_that_is_not_there_lists_those_that_are(unbroken, arguments, message):
    with pytest.raises(sae.InputError, match=message):
        unbroken.draws(*arguments)


@pytest.mark.parametrize(
    ("text", "message"),
    [(None, "no run.json"), ("{", "damaged"), ("[]", "not the record"), ('{"format": 99}', "newer")],
)
def test_what_is_not_a_run_is_refused_with_the_reason(tmp_path, text, message):
    if text:
        (tmp_path / "run.json").write_text(text)
    with pytest.raises(sae.InputError, match=message):
        sae.open_run(tmp_path)


def test_fits_finished_after_the_record_was_last_written_are_found(unbroken, tmp_path):
    path = shutil.copytree(unbroken.path, tmp_path / "run")
    record = {**unbroken.record, "state": "running"}
    record["fits"] = [{**fit, "state": "pending"} for fit in record["fits"]]
    (path / "run.json").write_text(json.dumps(record))
    shutil.rmtree(path / "fits" / record["fits"][0]["key"])
    run = sae.open_run(path)
    assert (run.state, run.progress.done) == ("interrupted", 2)
    assert set(run.estimates["period"]) == {"2014-02", "2014-03"}
    shutil.copytree(unbroken.path / "fits", path / "fits", dirs_exist_ok=True)
    assert run.estimates.equals(unbroken.estimates)


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_every_released_format_still_opens(version):
    run = sae.open_run(RELEASED / f"format-{version}")
    assert run.record["format"] == version
    assert (run.state, run.settings.models, run.simulated) == ("done", ("cs", "mv"), True)
    assert run.survey.periods == ["2014-01", "2014-02"]
    written = pd.read_csv(run.path / "estimates.csv")
    np.testing.assert_allclose(run.estimates["estimate"], written["estimate"])
    assert len(run.cells) == len(written)
    assert (run.record["input"]["measure"], run.cells["p_zero"].isna().all()) == ("count", True)
    assert set(run.parameters["model"]) == set(run.fits["model"]) == {"cs", "mv"}
    cells, draws = run.theta_draws("mv")
    np.testing.assert_allclose(draws.mean(axis=0), cells["estimate"])
    assert run.arviz("cs", period="2014-01").posterior["theta"].dims == ("chain", "draw", "cell")
    suppressed = run.ledger.standing("suppress")
    assert suppressed[["domain", "period"]].to_numpy().tolist() == [["Maine", "2014-02"]]


@pytest.mark.parametrize("version", range(1, options.FORMAT + 1))
def test_every_released_mapping_still_applies(version):
    mapping = RELEASED / f"mapping-{version}.json"
    assert options.load_mapping(mapping).moe_level == 0.95
    assert sae.read_survey("one-month", mapping=mapping).table.equals(sae.read_survey("one-month").table)
