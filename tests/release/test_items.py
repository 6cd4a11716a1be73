"""Several data items in one run, and a history that holds still from one period to the next."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sae_core as sae
from sae_core.cli import main
from sae_core.errors import InputError
from sae_core.estimates import CELL, where
from sae_core.release.answers import releases
from sae_core.release.explaining import after_edit
from sae_core.runs import Workspace
from sae_core.ui.page import SECTIONS
from tests.ui.dashboard import figures, new_tab, visit, words

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUARTERS = [f"{2020 + step // 4}Q{step % 4 + 1}" for step in range(15)]
REGIONS = {f"Area {letter}": "North" if at < 3 else "South" for at, letter in enumerate("ABCDEF")}
RATES = {"openings": 0.05, "quits": 0.02, "layoffs": 0.01}
SUM, RATIO = "separations = quits + layoffs", "quits per opening = quits / openings"
FIGURES = ["estimate", "se", "lower", "upper"]


def table_of(rates=RATES, periods=QUARTERS, industries=("Farms", "Mines")):
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([QUARTERS, rates, industries, REGIONS])
    table = rows.to_frame(index=False, name=["period", "item", "industry", "domain"])
    offset = np.resize(rng.integers(2e4, 9e4, len(REGIONS)), len(table))
    season = 0.3 * (table["period"].str[-1] == "3") * (table["item"] == next(iter(rates)))
    count = table["item"].map(rates) * offset * np.exp(rng.normal(0, 0.08, len(table)) + season)
    table = table.assign(
        region=table["domain"].map(REGIONS), offset=offset, estimate=count, se=0.06 * count, n=50
    )
    return table[table["period"].isin(periods)].reset_index(drop=True)


def fit(table, out, model="mv-plus", **options):
    return sae.fit(sae.read_survey(table), model, out=out, quiet=True, jobs=1, draws=100, **options)


def wide(table, column="estimate"):
    return table.pivot(index=CELL, columns="item", values=column)


@pytest.fixture(scope="module")
def months(tmp_path_factory):
    """Three successive quarters. The second also corrects an old cell, and the third has no sample yet."""
    home, table = tmp_path_factory.mktemp("items"), table_of()
    direct = where(table, item=["quits", "layoffs"]).groupby([*CELL[:2], "domain", "region"], as_index=False)
    direct = direct.agg({"estimate": "sum", "se": "sum", "offset": "first", "n": "first"})
    direct.loc[
        direct.eval("domain == 'Area B' and period == '2021Q1' and industry == 'Farms'"), "estimate"
    ] *= 3
    table = pd.concat([table, direct.assign(item="separations")], ignore_index=True)
    table.loc[table["period"] == QUARTERS[-1], ["estimate", "se", "n"]] = [np.nan, np.nan, 0]
    controls = pd.DataFrame(
        {
            "item": "separations",
            "industry": "All",
            "period": QUARTERS[:13],
            "domain": "Nation",
            "estimate": 17_500,
        }
    )
    first = fit(
        where(table, period=QUARTERS[:13]), home / "first", identities=[SUM], ratios=[RATIO],
        openings_items=["openings"], all_industries="All", controls=controls,
    )  # fmt: skip
    cell = {"item": "quits", "industry": "Farms", "period": "2021Q2", "domain": "Area A"}
    edits = pd.DataFrame([cell | {"action": "correct", "estimate": 700, "note": "Keyed wrongly"}])
    second = fit(
        where(table, period=QUARTERS[:14]), home / "second", None, after=first, revise=2, edits=edits
    )
    return first, second, fit(table, home / "third", None, after=second)


def test_an_identity_the_controls_and_the_total_hold_in_every_draw(months):
    for run in months:
        draws = {
            (item, industry): run.theta_draws("mv-plus", industry, item=item)
            for item in ("quits", "layoffs", "separations")
            for industry in ("Farms", "Mines", "All")
        }
        cells, total = draws["separations", "All"]
        parts = sum(
            draws[item, industry][1] for item in ("quits", "layoffs") for industry in ("Farms", "Mines")
        )
        np.testing.assert_allclose(total, parts, rtol=1e-5)
        controlled = cells.eval("level == 'nation' and period <= '2023Q1'").to_numpy()
        np.testing.assert_allclose(total[:, controlled], 17_500, rtol=1e-5)
    checks = where(sae.check(months[-1], items="separations"), check=["Identity", "Additivity"])
    assert set(checks["grade"]) == {"pass"}
    assert "Identity" in set(checks["check"])


@pytest.mark.parametrize("method", [False, "stl"])
def test_rounded_figures_add_up_in_all_three_ways(months, method):
    chosen = releases(months[1], None, None, "2023Q1:", method, round_to=10)
    cells = pd.concat(one.cells.assign(item=one.item) for one in chosen)
    table = wide(cells, "published")
    assert (table["separations"] == table["quits"] + table["layoffs"]).all()
    counts = table.drop(columns="quits per opening")
    assert (counts % 10 == 0).all().all()
    assert (counts - wide(cells)[list(counts)]).abs().max().max() < 20
    assert counts.loc["All"].equals(counts.loc["Farms"] + counts.loc["Mines"])
    areas = counts.xs("domain", level="level").groupby(CELL[:2]).sum()
    assert areas.equals(counts.xs("nation", level="level").droplevel("domain"))
    assert table["quits per opening"].between(0.2, 0.7).all()


def test_the_offset_is_not_summed_and_only_openings_have_their_own_rate(months):
    offsets = wide(months[0].estimates, "offset")
    assert offsets["separations"].equals(offsets["quits"])
    rates = wide(sae.rank(months[0], periods="2022Q1", industries="Farms"), "rate").dropna()
    counts, offset = wide(months[0].estimates).loc[rates.index], offsets.loc[rates.index, "quits"]
    np.testing.assert_allclose(rates["quits"], counts["quits"] / offset, rtol=1e-3)
    np.testing.assert_allclose(
        rates["openings"], counts["openings"] / (offset + counts["openings"]), rtol=1e-3
    )


def test_a_direct_estimate_of_the_whole_is_shown_and_flagged_when_far_from_the_sum(months):
    flags = sae.flags(months[0], items="separations", industries="Farms").query("needs_look")
    assert flags[["domain", "period"]].iloc[0].tolist() == ["Area B", "2021Q1"]
    assert flags["direct"].iloc[0] > 2 * flags["estimate"].iloc[0]


def test_a_ratio_is_that_of_the_estimates_with_an_interval_from_the_draws(months):
    run, table = months[0], wide(months[0].estimates)
    np.testing.assert_allclose(table["quits per opening"], table["quits"] / table["openings"])
    (cells, _), (_, top), (_, bottom) = (
        run.theta_draws("mv-plus", "Farms", item=item) for item in ("quits per opening", "quits", "openings")
    )
    np.testing.assert_allclose(cells["upper"], np.quantile(top / bottom, 0.95, axis=0), rtol=0.01)


def test_held_periods_stay_exactly_as_they_were_adjusted_or_not(months):
    first, second, third = months
    for before, after, free in ((first, second, ["2021Q2", "2023Q1"]), (second, third, ["2023Q2"])):
        for tables in (
            (before.estimates, after.estimates),
            [sae.adjust(one, method="stl") for one in (before, after)],
        ):
            old, new = (table.set_index(["item", *CELL])[FIGURES] for table in tables)
            moved = (new.loc[old.index] != old).any(axis=1)
            assert sorted(moved[moved].index.unique("period")) == free
    assert any("periods held" in warning and "step" in warning for warning in third.final_warnings)


def test_figures_are_marked_revised_preliminary_and_forecast(months):
    def marked(run, mark, method=False):
        (release,) = releases(run, None, "Farms", None, method, items="quits")
        return sorted(release.cells.loc[release.cells["marks"].str.contains(mark), "period"].unique())

    assert marked(months[1], "r") == marked(months[1], "r", "stl") == ["2021Q2", "2023Q1"]
    assert (marked(months[0], "p"), marked(months[1], "p"), marked(months[1], "f")) == ([], ["2023Q2"], [])
    assert marked(months[2], "f") == ["2023Q3"]


def test_an_edit_and_a_decision_are_of_one_item(months, capsys):
    first, second, _ = months
    assert second.edits[["item", "domain", "estimate"]].iloc[0].tolist() == ["quits", "Area A", 700]
    assert second.of_item("layoffs").edits.empty
    cell = ["--domain", "Area E", "--period", "2020Q2", "--industry", "Mines", "--note", "One firm"]
    assert main(["decide", str(first.path), "suppress", *cell]) == 2
    assert "name the item" in capsys.readouterr().err
    assert main(["decide", str(first.path), "suppress", *cell, "--item", "Quits"]) == 0
    assert sorted(second.cells.query("suppressed")["item"]) == ["quits", "quits per opening"]
    assert main(["decide", str(first.path), "release", *cell, "--item", "all"]) == 0
    assert not second.cells["suppressed"].any()


def test_the_commands_write_every_item_or_those_named(months, tmp_path):
    run = str(months[1].path)
    assert (
        main(["rank", run, "--item", "quits", "--item", "separations", "--out", str(tmp_path / "r.csv")]) == 0
    )
    assert pd.read_csv(tmp_path / "r.csv")["item"].unique().tolist() == ["quits", "separations"]
    assert main(["check", run, "--item", "quits", "--industry", "Farms"]) in (0, 1)
    assert (
        main(["report", run, "--periods", "2023Q2", "--seasonal", "none", "--out", str(tmp_path / "r.xlsx")])
        == 0
    )
    said = {
        cell for sheet in openpyxl.load_workbook(tmp_path / "r.xlsx") for row in sheet.values for cell in row
    }
    assert said >= set(months[1].items)


@pytest.mark.slow
def test_every_page_opens_on_a_fitted_item_a_sum_and_a_ratio(months):
    run, tab = months[1], new_tab()
    Workspace().link(run.path)
    pages = [page for section in SECTIONS.values() for page in section if page not in ("data", "study")]
    for item in ("quits", "separations", "quits per opening"):
        for page in pages:
            assert not visit(
                page, tab, run=run.id, item=item, view="summary" if page == "summary" else ""
            ).error
    lines = figures(visit("series", run=run.id, view="items"))[0]["data"][1::2]
    assert [line["name"] for line in lines] == [*RATES, "separations"]
    why = visit("series", run=run.id, view="why", item="quits", area="Area A")
    assert "Other periods" in words(why)
    assert "Separations" in words(visit("summary", run=run.id))
    assert "Seasonally adjusted" in words(visit("change", run=run.id, view="revisions", adjusted="stl"))


@pytest.mark.parametrize("area", ["Area A", "Nation"])
def test_the_steps_to_a_figure_add_up_for_every_kind_of_series(months, area):
    for run, period, last in ((months[0], "2023Q1", "controls"), (months[1], "2021Q1", "revision policy")):
        table = sae.explain(run, area, period=period)
        assert table.groupby(["item", "industry"]).ngroups == 12
        for (item, industry), steps in table.groupby(["item", "industry"]):
            cell = where(run.estimates, item=item, industry=industry, period=period, domain=area).iloc[0]
            assert steps["amount"].iloc[0] == np.nan_to_num(cell["direct"])
            assert steps["amount"].sum() == pytest.approx(cell["estimate"], rel=1e-6)
        assert set(table["step"]) >= {"regression", "region and neighbours", "other periods", last}


def test_a_forecast_is_explained_by_the_regression_and_other_periods(months, capsys):
    cell = ["--domain", "area a", "--industry", "Farms", "--item", "quits"]
    assert main(["explain", str(months[2].path), *cell]) == 0
    said = capsys.readouterr().out
    assert "2023Q3" in said
    assert "other periods" in said
    assert "  own sample" not in said


def test_a_correction_is_previewed_as_it_will_be_fitted(months):
    first, second = (run.of_item("quits") for run in months[:2])
    edit = next(edit for edit in second.survey.edits if edit.action == "correct")
    cell = dict(zip(CELL, edit.cell, strict=True))
    old, new = (
        where(run.estimates.join(run.cells["uncontrolled"]), **cell).iloc[0] for run in (first, second)
    )
    preview = after_edit(first, "mv-plus", edit)["estimate"].iloc[0]
    assert abs(preview - new["uncontrolled"]) < 0.25 * abs(old["uncontrolled"] - new["uncontrolled"])


def test_items_that_make_up_the_offset_do_so_in_every_draw_adjusted_and_rounded(tmp_path):
    table = table_of({"unemployed": 0.05, "employed": 0.6, "inactive": 0.33}, QUARTERS[:12], ["Farms"])
    run = fit(table, tmp_path, "cs-plus", identities=["offset = employed + unemployed + inactive"])
    cells = run.theta_draws("cs-plus", item="employed")[0]
    total = sum(run.theta_draws("cs-plus", item=item)[1] for item in run.items)
    np.testing.assert_allclose(total / cells["offset"].to_numpy(), 1, rtol=1e-5)
    for method in (False, "stl"):
        each = [one.cells for one in releases(run, None, None, None, method)]
        assert (sum(cells["published"] for cells in each) == each[0]["offset"].round()).all()


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"identities": ["quits = layoffs + openings", "layoffs = quits + openings"]}, "circular"),
        ({"identities": [SUM, "separations = quits + openings"]}, "already has an identity"),
        ({"identities": ["separations = quits + layofs"]}, 'no item "layofs"'),
        ({"identities": ["net = openings - quits"]}, "not subtracted"),
        ({"ratios": ["quits = quits / openings"]}, "a name of its own"),
        ({"openings_items": ["vacancies"]}, "vacancies"),
        ({"revise": "some"}, "number of periods"),
    ],
)
def test_what_cannot_hold_is_refused_before_fitting(tmp_path, options, said):
    with pytest.raises(InputError, match=said):
        fit(table_of(periods=QUARTERS[:1]), tmp_path / "run", "cs-plus", **options)
    assert not (tmp_path / "run").exists()


def test_controls_that_contradict_an_identity_are_refused(tmp_path):
    controls = pd.DataFrame({"item": ["quits", "layoffs", "separations"], "estimate": [6e3, 3e3, 8e3]})
    with pytest.raises(InputError, match="controls"):
        fit(
            table_of(periods=QUARTERS[:1], industries=["Farms"]), tmp_path / "run", "cs-plus",
            identities=[SUM], controls=controls.assign(domain="Nation"),
        )  # fmt: skip
    assert not (tmp_path / "run").exists()
