"""The total over industries, and controls. Most runs here are made up, so that no sampler is needed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core import control
from sae_core.areas import AreaTree
from sae_core.cli.main import main
from sae_core.estimates import where
from sae_core.measures import Measure
from sae_core.posterior.industries import over_industries, total_areas, totals_among, with_own_direct
from sae_core.runs import RunSettings
from sae_core.runs.plan import plan_fits
from tests.ui.made_up import made_up_run, made_up_survey

REGIONS = {f"{region} {number}": region for region in ("East", "West") for number in range(4)}
MONTHS, INDUSTRIES = ("2020-01", "2020-02"), ("Farms", "Mines", "Shops")
MEASURES = [None, Measure("share"), Measure("share", 100), Measure("count", 1000), Measure("mean")]


def plain_run(path, measure=None, **options):
    return made_up_run(path, made_up_survey(REGIONS, MONTHS, INDUSTRIES, measure=measure), **options)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return plain_run(tmp_path_factory.mktemp("totals") / "plain")


def controls(*rows, period=MONTHS[0]):
    return pd.DataFrame(rows, columns=["domain", "industry", "estimate"]).assign(period=period)


def one_draw_as_controls(run):
    """Each industry's nation and every area's total: figures that agree, and many that follow from others."""
    tables = []
    for industry in run.industries:
        cells, draws = run.theta_draws("cs", industry)
        kept = (cells["level"] == "nation") | (industry == run.total_industry)
        tables.append(cells.assign(estimate=draws[0])[kept][["domain", "industry", "period", "estimate"]])
    return pd.concat(tables, ignore_index=True)


def assert_adds_up_both_ways(run):
    measure = run.survey.measure
    rows, total = run.theta_draws("cs", run.total_industry)
    summed = 0
    for industry in run.industries:
        cells, draws = run.theta_draws("cs", industry)
        np.testing.assert_allclose(draws.mean(axis=0), cells["estimate"], atol=1e-9)
        np.testing.assert_allclose(
            AreaTree.of(cells).add_up(draws, measure, cells["offset"]), draws, atol=1e-9
        )
        summed += measure.amount(draws, cells["offset"].to_numpy()) * (industry in run.parts)
    np.testing.assert_allclose(measure.value(summed, rows["offset"].to_numpy()), total, atol=1e-9)


@pytest.mark.parametrize("measure", MEASURES, ids=str)
def test_controls_by_area_and_industry_are_met_in_every_draw(measure, tmp_path):
    free = control(plain_run(tmp_path / "plain", measure), out=tmp_path / "free", all_industries="All")
    assert_adds_up_both_ways(free)
    given = one_draw_as_controls(free)
    run = control(free, out=tmp_path / "controlled", controls=given)
    assert_adds_up_both_ways(run)
    met = given.merge(run.estimates, on=["domain", "industry", "period"], suffixes=("_given", ""))
    assert len(met) == len(given)
    for name in ("estimate", "lower", "upper"):
        assert met[name].tolist() == met["estimate_given"].tolist()
    assert set(zip(met["se"], met["status"], strict=True)) == {(0, "controlled")}
    for industry in run.industries:
        cells, draws = run.theta_draws("cs", industry)
        least, most = run.survey.measure.bounds(cells["offset"].to_numpy())
        assert np.all((draws >= least) & (draws <= most * (1 + 1e-12)))
        np.testing.assert_allclose(draws.std(axis=0, ddof=1), cells["se"], atol=1e-6)
        np.testing.assert_allclose(
            np.fmax(np.quantile(draws, 0.95, axis=0), cells["estimate"]), cells["upper"], atol=1e-9
        )


def test_the_total_changes_no_industry_and_is_in_the_file(plain, tmp_path):
    run = control(plain, out=tmp_path / "run", all_industries="All")
    pd.testing.assert_frame_equal(where(run.estimates, industry=INDUSTRIES), plain.estimates)
    total = where(pd.read_csv(run.path / "estimates.csv"), industry="All", period=MONTHS[0]).set_index(
        "domain"
    )
    sums = where(plain.estimates, period=MONTHS[0]).groupby("domain")[["estimate", "direct", "offset"]]
    sums = sums.sum(skipna=False)
    np.testing.assert_allclose(total.loc[sums.index, sums.columns], sums, rtol=1e-5)
    draws = sum(plain.theta_draws("cs", industry, MONTHS[0])[1] for industry in INDUSTRIES)
    np.testing.assert_allclose(total["se"], draws.std(axis=0, ddof=1), rtol=1e-5)
    with pytest.raises(sae.InputError, match="sum of fits"):
        run.draws("cs", "All", MONTHS[0])


def test_cells_move_as_their_variances_and_others_stay(plain, tmp_path):
    before = where(plain.estimates, industry="Farms", period=MONTHS[0]).set_index("domain")
    cells, draws = plain.theta_draws("cs", "Farms", MONTHS[0])
    given = controls(("East", "Farms", before["estimate"]["East"] + 3 * before["se"]["East"]))
    run = control(plain, out=tmp_path / "run", controls=given)
    east = ((cells["region"] == "East") & (cells["level"] == "domain")).to_numpy()
    moves = (run.theta_draws("cs", "Farms", MONTHS[0])[1] - draws).mean(axis=0)[east]
    variances = draws.var(axis=0)[east]
    np.testing.assert_allclose(moves / moves.sum(), variances / variances.sum(), atol=0.05)
    moved = run.estimates[run.estimates["estimate"] != plain.estimates["estimate"]]
    assert set(moved["domain"]) == {*cells["domain"][east], "East", "Nation"}
    assert len(moved) == 6
    assert run.cells["uncontrolled"].tolist() == plain.estimates["estimate"].tolist()


def test_controls_of_nothing_and_controls_that_leave_nothing(plain, tmp_path):
    given = controls(
        ("East 0", "All", 0), ("Nation", "Mines", 500), ("West", "Mines", 500), ("West 1", "Shops", 7),
        ("Nation", "All", 90_000),
    )  # fmt: skip
    run = control(plain, out=tmp_path / "run", all_industries="All", controls=given)
    assert_adds_up_both_ways(run)
    cells = where(run.estimates, period=MONTHS[0]).set_index(["domain", "industry"])["estimate"]
    assert cells["East 0"].tolist() == [0] * 4
    assert cells["East", "Mines"] == pytest.approx(0, abs=1e-6)
    assert (
        cells[list(zip(given["domain"], given["industry"], strict=True))].tolist()
        == given["estimate"].tolist()
    )
    assert any("standard errors from the model's own" in warning for warning in run.warnings)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            [("East", "Farms", 90), ("West", "Mines", 5), ("Nation", "Farms", 80)],
            r"row 1 \(East.*against.*row 3 \(Nation.*part of 90",
        ),
        (
            [("East 1", "Farms", 90), ("East", "All", 80)],
            r"row 1 \(East 1, Farms.*against.*row 2 \(East, All",
        ),
        ([("East", "Farms", 90), ("east", "farms", 91)], r"row 2 .*against.*row 1 .*same cells"),
        (
            [("East", "All", 400_000), ("West", "All", 600_000), ("Nation", "All", 1_000_001)],
            r"row 3 .*against.*row 1 .*row 2 .*only rounding",
        ),
        (
            [("East", "All", 4), ("West", "All", 6), *(("Nation", name, 5) for name in INDUSTRIES)],
            "come to 15 and 10",
        ),
        ([("Eats", "Farms", 1)], 'no area "Eats". Did you mean "East"'),
        ([("East", "Farm", 1)], 'no industry "Farm". Did you mean "Farms"'),
        ([("East", "Farms", -1)], "row 1 .*zero or more"),
        ([("East", "Farms", "many")], "must be a number"),
        ([("East", "Farms", None)], "blank, but must be a number"),
        ([("", "Farms", 1)], "an area's name"),
    ],
)
def test_bad_controls_are_refused_before_anything_is_written(plain, tmp_path, rows, message):
    with pytest.raises(sae.InputError, match=message):
        sae.fit(plain.survey, out=tmp_path / "run", all_industries="All", controls=controls(*rows))
    assert not (tmp_path / "run").exists()


def test_controls_are_refused_for_their_columns_periods_bounds_and_the_inputs_own(plain):
    def refused(message, survey, given):
        with pytest.raises(sae.InputError, match=message):
            sae.fit(survey, controls=given)

    given, table = controls(("East", "Farms", 5)), plain.survey.table
    refused("no column period", plain.survey, given.drop(columns="period"))
    refused("--all-industries", plain.survey, given.drop(columns="industry"))
    refused("none of its periods, such as 1999-01", plain.survey, given.assign(period="1999-01"))
    refused(
        "more than the whole", replace(plain.survey, measure=Measure("share")), given.assign(estimate=1e9)
    )
    fixed = replace(plain.survey, table=table.assign(controlled=table["domain"] == "East 0"))
    refused(r"table, row 1 \(East 0.*against controls, row 1 \(East", fixed, given)


def test_a_period_with_a_failed_fit_has_no_total(tmp_path):
    given = controls(("Nation", "All", 1e5), period=MONTHS[1])
    run = plain_run(tmp_path / "plain", failing=MONTHS[1:])
    run = control(run, out=tmp_path / "run", all_industries="All", controls=given)
    assert set(where(run.estimates, industry="All")["period"]) == {MONTHS[0]}
    assert f'"All" has no estimates for {MONTHS[1]}' in " ".join(run.warnings)


def with_sum(table, name, parts):
    rows = table[table["industry"].isin(parts)].groupby(["period", "step", "level", "domain", "region"])
    summed = rows[["estimate", "variance", "n", "offset"]].sum().reset_index()
    return pd.concat(
        [table, summed.assign(industry=name, controlled=False, row=0, **{"predictor:synthetic_rate": 0.04})],
        ignore_index=True,
    )


def test_totals_among_the_industries_are_told_by_name_or_by_size(plain):
    table = with_sum(with_sum(plain.survey.table, "Goods", INDUSTRIES[:2]), "000000", INDUSTRIES)
    assert list(totals_among(replace(plain.survey, table=table))) == ["Goods", "000000"]
    named = plain.survey.table.replace(
        {"industry": {"Farms": "Total nonfarm", "Mines": "All other services"}}
    )
    assert list(totals_among(replace(plain.survey, table=named))) == ["Total nonfarm"]
    assert not totals_among(plain.survey)
    assert not totals_among(sae.read_survey("jolts"))


@pytest.mark.parametrize("label", ["total nonfarm", "All"])
def test_total_nonfarm_is_never_added_in(plain, tmp_path, label):
    table = with_sum(plain.survey.table, "Total nonfarm", INDUSTRIES)
    table.loc[table["industry"] == "Total nonfarm", "estimate"] += 7
    run = control(
        made_up_run(tmp_path / "plain", replace(plain.survey, table=table)),
        out=tmp_path / "run",
        all_industries=label,
    )
    assert run.parts == list(INDUSTRIES)
    assert_adds_up_both_ways(run)
    if label == "All":
        assert '"Total nonfarm" is itself a total' in run.warnings[0]
    else:
        assert set(run.fits["industry"]) == set(INDUSTRIES)
        direct = where(run.estimates, industry="Total nonfarm", level="domain")["direct"]
        assert direct.tolist() == where(table, industry="Total nonfarm")["estimate"].tolist()


def test_the_command_reuses_every_fit_and_keeps_controlled_cells(plain, tmp_path, capsys):
    table = where(plain.survey.table, industry=INDUSTRIES[:2], period=MONTHS[0])
    table.loc[0, "variance"] = np.nan
    table = table.assign(se=(table["variance"] ** 0.5).astype(object).mask(table.index == 0, "*****"))
    table[["industry", "domain", "region", "estimate", "se", "n", "offset"]].to_csv(
        tmp_path / "in.csv", index=False
    )
    (tmp_path / "controls.csv").write_text('domain,estimate\nUS,"250,000"\n')

    def fitted(out, *more):
        short = ["--model", "cs-fv", "--chains", "1", "--warmup", "20", "--draws", "20", "--jobs", "1"]
        return main(["fit", str(tmp_path / "in.csv"), "--out", str(tmp_path / out), *short, *more])

    options = ["--all-industries", "All", "--controls", str(tmp_path / "controls.csv")]
    assert fitted("first") == fitted("second", *options) == 0
    run = sae.open_run(tmp_path / "second")
    assert run.fits["reused"].all()
    assert run.record["settings"]["controls"] == "controls.csv"
    assert run.estimates["estimate"].iloc[-1] == 250_000
    (run.path / "controlled.h5").unlink()
    assert fitted("second", *options) == 0
    cells, draws = run.theta_draws("cs-fv", "Farms")
    assert set(draws[:, cells["domain"] == table["domain"][0]].ravel()) == {table["estimate"][0]}
    assert fitted("second") == 2
    assert "all_industries All, not the default" in capsys.readouterr().err


@pytest.mark.parametrize("level", ["domain", "nation"])
def test_direct_totals_need_no_predictor_and_no_domains(plain, level):
    columns = ["industry", "period", "level", "domain", "region", "estimate", "variance", "n", "offset"]
    table = plain.survey.table.rename(columns={"predictor:synthetic_rate": "synthetic_rate"})
    given = where(with_sum(table, "Total nonfarm", INDUSTRIES), industry="Total nonfarm")[columns]
    if level == "nation":
        given = given.groupby(columns[:2], as_index=False)[columns[5:]].sum().assign(level=level, domain="US")
    survey = sae.read_survey(pd.concat([table[[*columns, "synthetic_rate"]], given]))
    assert not survey.warnings
    with pytest.raises(sae.InputError, match='--all-industries "Total nonfarm"'):
        sae.fit(survey)
    fits = plan_fits(survey, RunSettings(all_industries="Total nonfarm"))
    assert {fit.problem.industry for fit in fits} == set(INDUSTRIES)
    parts = (plain.posterior("cs", industry) for industry in INDUSTRIES)
    total = over_industries(parts, total_areas(plain.estimates, "Total nonfarm"))
    rows = where(with_own_direct(total.cells, survey), level=level)
    assert rows["direct"].tolist() == given["estimate"].tolist()
