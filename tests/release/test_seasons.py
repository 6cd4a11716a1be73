import io
import os
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sae_core as sae
from sae_core.areas import AreaTree
from sae_core.cli import main
from sae_core.estimates import CELL, where
from sae_core.measures import Measure
from sae_core.periods import Period
from sae_core.posterior.changes import changes
from sae_core.release.core import Release
from sae_core.release.files.workbook import workbook_bytes
from sae_core.release.seasons import adjusted, x13
from sae_core.release.seasons.patterns import Method
from sae_core.review import decisions
from sae_core.review.thresholds import Thresholds
from sae_core.runs.recontrol import control
from tests.ui.made_up import STATE_REGIONS, made_up_run, made_up_survey

MONTHS = [f"{2017 + month // 12}-{month % 12 + 1:02}" for month in range(60)]
WAVE = np.sin(np.arange(60) * np.pi / 6)
JUDGE = """series {{ start = 2012.1 data = (\n{}\n) }}
transform {{ function = log }} arima {{ model = (0 1 1)(0 1 1) }}
outlier {{ types = all }} x11 {{ save = (d10) }}"""


@pytest.fixture
def program():
    found = x13.find_program()
    if found is None:
        stop = pytest.fail if os.environ.get("SAE_REQUIRE_X13") == "1" else pytest.skip
        stop("X-13ARIMA-SEATS is on neither PATH nor X13PATH")
    return found


@pytest.fixture(params=["x13", "stl"])
def method(request):
    if request.param == "x13":
        request.getfixturevalue("program")
    return request.param


@pytest.fixture(scope="module")
def jolts(shared_data):
    table = pd.read_csv(shared_data / "jolts_published.csv.gz")
    return table.pivot_table("level_thousands", "period", ["item", "industry", "area"])


def run_of(path, values, measure=None, offset=1e8, regions=None):
    """A run whose estimates are very nearly `values`: periods down, domains across, and NaN for no row."""
    rows = values.rename_axis(index="period", columns="domain").stack().dropna()
    offsets = pd.DataFrame(offset * np.ones(values.shape), values.index, values.columns).stack()
    table = rows.rename("value").reset_index().assign(offset=offsets[rows.index].to_numpy())
    table = table.assign(estimate=table["offset"] / 20, se=table["offset"] / 400, n=80_000)
    table["region"] = table["domain"].map(regions) if regions else "All"
    survey = sae.read_survey(table.drop(columns="value"), measure="count", absent="omit")
    real = survey.table.merge(table[["period", "domain", "value"]], how="left")["value"].to_numpy()
    survey = replace(survey, table=survey.table.assign(estimate=real), measure=measure or Measure())
    return made_up_run(path / "run", survey, ["mv"])


def adjusted_draws(run, industry, method):
    posterior = adjusted.adjusted(run, "mv", industry, Method.named(method))
    return posterior.cells, posterior.draws


def wide(table, column="estimate"):
    return table.pivot(index="period", columns="domain", values=column)


def noise(sd, columns, seed=0):
    return np.random.default_rng(seed).normal(0, sd, (60, columns))


@pytest.fixture
def mixed(tmp_path):
    logs = noise(0.01, 4) + np.outer(WAVE, [0.3, -0.2, 0, 0.3])
    values = pd.DataFrame(1e6 * np.exp(logs), MONTHS, ["Summer", "Winter", "Flat", "New"])
    values.loc[MONTHS[:40], "New"] = np.nan
    return run_of(tmp_path, values)


def test_seasons_go_and_series_without_any_or_too_short_are_said_to_be_so(mixed, method):
    table = sae.adjust(mixed, method=method)
    assert dict(zip(table["domain"], table["seasons"], strict=True)) == {
        "Summer": "own", "Winter": "own", "Flat": "no seasons", "New": "too short",
        "All": "from parts", "Nation": "from parts",
    }  # fmt: skip
    assert np.abs(wide(table)[["Summer", "Winter"]] / 1e6 - 1).max().max() < 0.05
    same = table[table["domain"].isin(["Flat", "New"])].merge(mixed.estimates, on=CELL)
    for name in ("estimate", "se", "lower", "upper"):
        np.testing.assert_allclose(same[f"{name}_x"], same[f"{name}_y"])
    said = adjusted.account(table)
    assert {"x13": "by X-13ARIMA-SEATS.", "stl": "by STL."}[method] in said
    assert "1 series has no seasonal pattern" in said
    assert "1 series is too short" in said


@pytest.mark.parametrize("measure", [Measure(), Measure("share"), Measure("share", 100), Measure("mean")])
def test_every_measure_adds_up_in_each_draw_and_keeps_its_bounds(tmp_path, measure):
    offset = 1e8 * np.exp(noise(0.002, 3, 1) + np.outer(np.roll(WAVE, 3), [0.2, 0, 0]))
    shares = 1 / (1 + np.exp(-(np.array([3.5, 0, -2]) + noise(0.02, 3) + 0.8 * WAVE[:, None])))
    values = shares * (offset if measure.adds_up else 100)
    values = noise(0.1, 3) + 4 * WAVE[:, None] + [-2, 1, 30] if measure.kind == "mean" else values
    run = run_of(tmp_path, pd.DataFrame(values, MONTHS, list("ABC")), measure, offset)
    cells, draws = adjusted_draws(run, "", "auto")
    np.testing.assert_allclose(AreaTree.of(cells).add_up(draws, measure, cells["offset"]), draws)
    np.testing.assert_allclose(draws.mean(axis=0), cells["estimate"])
    least, most = measure.bounds(cells["offset"].to_numpy())
    assert ((draws >= least) & (draws <= most * (1 + 1e-12))).all()
    assert ((cells["lower"] < cells["estimate"]) & (cells["estimate"] < cells["upper"])).all()
    after, before = (
        wide(table.assign(rate=measure.rate(table["estimate"], table["offset"])), "rate").std()
        for table in (cells, run.estimates)
    )
    assert (after < 0.3 * before).all()


def test_seasons_too_faint_in_each_domain_do_not_survive_in_their_total(tmp_path, method):
    logs = np.c_[noise(0.2, 24) + 0.1 * WAVE[:, None], noise(0.005, 1, 1)]
    run = run_of(tmp_path, pd.DataFrame(1e6 * np.exp(logs), MONTHS, [*(f"D{n}" for n in range(24)), "Flat"]))
    table = sae.adjust(run, method=method)
    assert (table["seasons"] == "pooled").any()
    assert set(where(table, domain="Flat")["seasons"]) == {"no seasons"}
    assert abs(np.polyfit(WAVE, np.log(wide(table)["Nation"]), 1)[0]) < 0.015


def test_quarters_with_a_gap_are_adjusted(method):
    seasons = np.tile([0.2, -0.1, 0.0, -0.1], 6)
    series = seasons + noise(0.005, 1)[:24, 0] + np.arange(24) / 100
    series[[0, 9]] = np.nan
    pattern = Method.named(method).pattern("A", series, Period.of("2015Q3"), logs=True)
    np.testing.assert_allclose(pattern.effects[1:], seasons[1:], atol=0.025)


def test_x13_finds_no_seasons_left_in_real_states_or_their_sums(tmp_path, jolts, program, method):
    states = jolts["Layoffs and discharges"]["Total nonfarm"][list(STATE_REGIONS)[::8]] * 1000
    table = wide(sae.adjust(run_of(tmp_path, states, regions=STATE_REGIONS), method=method))

    def diagnostics(series):
        return x13.run_spec(program, JUDGE.format("\n".join(f"{value:.1f}" for value in series)))[1]

    assert x13.is_seasonal(diagnostics(states.sum(axis=1)))
    assert [area for area in table if x13.is_seasonal(diagnostics(table[area]))] == []


@pytest.mark.parametrize("since", ["2012-01", "2017-09"])
@pytest.mark.parametrize("item", ["Layoffs and discharges", "Total separations", "Hires", "Quits"])
def test_april_2020_does_not_leak_into_other_aprils(jolts, method, item, since):
    series = np.log(jolts[item]["Total nonfarm"]["United States"])

    def effects(part):
        found = Method.named(method).pattern(item, part.to_numpy(), Period.of(part.index[0]), logs=True)
        return pd.Series(found.effects, part.index)

    before, aprils = effects(series[:"2019-12"])["2019-04"], effects(series[since:]).filter(like="-04")
    assert abs(series["2020-04"] - series["2019-04"]) > 0.4
    assert np.abs(aprils - before).max() < 0.06


def test_factors_are_kept_and_found_again_if_the_file_is_damaged(mixed, monkeypatch):
    first = sae.adjust(mixed, method="stl")
    with monkeypatch.context() as patch:
        patch.setattr(Method, "pattern", lambda *_: pytest.fail("the factors were found twice"))
        pd.testing.assert_frame_equal(sae.adjust(sae.open_run(mixed.path), method="stl"), first)
    factors, cells = (mixed.path / "seasonal-factors").iterdir()
    for file in (factors, cells):
        file.write_bytes(b"half a file")
    pd.testing.assert_frame_equal(sae.adjust(sae.open_run(mixed.path), method="stl"), first)


def test_an_error_of_the_real_program_is_caught_though_it_exits_with_0(program):
    with pytest.raises(x13.X13Error, match="3 complete years"):
        x13.seasonal_effects(program, WAVE[:20], 2017 * 12, 12, logs=True)


@pytest.mark.skipif(os.name == "nt", reason="the stand-in is a shell script")
def test_the_command_says_when_x13_fails_or_is_absent(mixed, tmp_path, monkeypatch, capsys):
    command = ["adjust", str(mixed.path), "--out", str(tmp_path / "out.csv")]
    monkeypatch.setenv("PATH", "")
    monkeypatch.setenv("X13PATH", str(tmp_path))
    assert main([*command, "--method", "x13"]) == 2
    assert "neither PATH nor X13PATH" in capsys.readouterr().err
    (tmp_path / "x13as").write_text("#!/bin/sh\necho ' ERROR: Out of order.'\n")
    (tmp_path / "x13as").chmod(0o755)
    assert main([*command, "--method", "x13"]) == 1
    assert not (tmp_path / "out.csv").exists()
    assert main(command) == 0
    assert "STL was used for 3 series, since X-13 failed: Out of order." in capsys.readouterr().err
    assert set(pd.read_csv(tmp_path / "out.csv")["method"].dropna()) == {"STL"}
    assert main([*command[:3], str(mixed.path / "estimates.csv")]) == 2


def test_a_short_run_is_refused_and_its_workbook_says_why(run):
    with pytest.raises(sae.InputError, match="too short to adjust: that takes 12 quarters"):
        sae.adjust(run)
    book = openpyxl.load_workbook(io.BytesIO(workbook_bytes(Release(run, "mv", Thresholds()))))
    assert "Seasonally adjusted" not in book.sheetnames
    assert "too short" in dict(book["Method"].values)["Seasons"]


def test_the_sheet_adds_up_and_a_suppressed_cell_stays_so(mixed):
    cell = where(mixed.estimates, domain="Summer", period="2019-03")
    decisions.record(mixed, "suppress", cell, "Weak.")
    content = workbook_bytes(Release(mixed, "mv", Thresholds(), round_to=100, seasonal="stl"))
    sheet = pd.read_excel(io.BytesIO(content), "Seasonally adjusted", header=3, engine="openpyxl").set_index(
        ["Period", "Area"]
    )
    figures = ["Published", "Adjusted", "Standard error", "Lower 90%", "Upper 90%", "Not adjusted"]
    assert set(sheet.loc[("2019-03", "Summer"), [*figures, "Change on the period before"]]) == {"(S)"}
    assert pd.isna(pd.to_numeric(sheet.loc[("2019-04", "Summer"), "Change on the period before"], "coerce"))
    month = sheet.loc["2021-06"]
    assert month.loc[month["Level"] == "domain", "Published"].sum() == month.loc["All areas", "Published"]
    moves = changes(adjusted.adjusted(mixed, "mv", "", Method.named("stl")), 1)
    expected = where(moves, period="2021-06", domain="Nation")["difference"].item()
    assert month.loc["All areas", "Change on the period before"] == pytest.approx(expected)
    table = sae.adjust(mixed, method="stl")
    assert table.loc[table["suppressed"], adjusted.FIGURES].isna().to_numpy().tolist() == [[True] * 5]


@pytest.mark.parametrize("measure", [Measure(), Measure("share", 100)])
def test_adjusted_industries_add_up_to_the_adjusted_total_in_each_draw(tmp_path, measure):
    survey = made_up_survey({"A": "All", "B": "All"}, MONTHS[:48], ["Farms", "Shops"], measure=measure)
    table = survey.table
    wave = WAVE[table["step"] % 12] * np.where(table["industry"] == "Farms", 0.4, -0.1)
    offset = 1e6 * np.exp(wave / 2)
    level = np.exp(wave + np.random.default_rng(0).normal(0, 0.01, len(table)))
    table = table.assign(
        n=80_000.0, offset=offset, estimate=level * (5e4 if measure.adds_up else 5), variance=1.0
    )
    fitted = made_up_run(tmp_path / "run", replace(survey, table=table), ["mv"])
    run = control(fitted, out=tmp_path / "totalled", all_industries="Total")
    found = {name: adjusted_draws(run, name, "stl") for name in run.industries}
    amounts = {
        name: measure.amount(draws, cells["offset"].to_numpy()) for name, (cells, draws) in found.items()
    }
    np.testing.assert_allclose(amounts["Total"], amounts["Farms"] + amounts["Shops"], rtol=1e-6)
    total = where(sae.adjust(run, industries="Total", method="stl"), level="nation")
    assert total["estimate"].std() < total["unadjusted"].std() / 5
    assert set(total["seasons"] + " by " + total["method"]) == {"from parts by STL"}


@pytest.mark.parametrize("start", ["2017-09", "1997-09"])
def test_a_great_shock_at_any_date_leaves_the_factors_alone(method, start):
    calm = 0.2 * WAVE + noise(0.03, 1)[:, 0]
    shock = np.r_[np.zeros(30), 2.0, 1.7, 0.3, 0.15, np.zeros(26)]
    found = Method.named(method).pattern("A", calm + shock, Period.of(start), logs=True)
    np.testing.assert_allclose(found.effects, 0.2 * WAVE, atol=0.06)


def test_wild_months_that_hide_each_other_do_not_leak(jolts, method):
    industry = "State and local government, excluding education"
    series = np.log(jolts["Layoffs and discharges"][industry]["United States"]["2017-09":])
    found = Method.named(method).pattern("A", series.to_numpy(), Period.of("2017-09"), logs=True)
    usual = series.drop(series["2020-03":"2020-06"].index)
    assert found.effects[19] == pytest.approx(usual.filter(like="-04").mean() - usual.mean(), abs=0.2)
