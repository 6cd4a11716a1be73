"""Counties in states in divisions in regions, from the command to every output. The figures are made up."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import sae_core as sae
from sae_core.cli.main import main
from sae_core.estimates import where
from sae_core.models.cells import Cells
from sae_core.models.problem import split
from sae_core.models.registry import MODELS
from sae_core.release.core import Release
from sae_core.release.files.report import report_html
from sae_core.release.files.workbook import workbook_bytes
from sae_core.review.thresholds import Thresholds
from tests.models.tables import briefly
from tests.ui.dashboard import NOT_A_NUMBER, control, figures, new_tab, title, visit, words

LEVELS = ["state", "division", "region"]
STATES = {
    "Washington": ("Pacific", "West", ["King", "Pierce", "Clark"]),
    "Oregon": ("Pacific", "West", ["Washington", "Lane", "Linn"]),
    "Utah": ("Mountain", "West", ["Utah", "Davis", "Weber"]),
    "District of Columbia": ("South Atlantic", "South", ["District of Columbia"]),
    "Delaware": ("South Atlantic", "South", ["Kent", "Sussex"]),
    "Puerto Rico": ("", "", ["Ponce", "Caguas"]),
}


def table_of(years=(2022,), totals=("state", "division")):
    rng = np.random.default_rng(1)
    rows = [(county, state, *above) for state, (*above, names) in STATES.items() for county in names]
    areas = pd.DataFrame(rows, columns=["county", *LEVELS]).assign(level="county", n=40)
    areas["offset"] = rng.integers(20_000, 200_000, len(areas))
    counties = pd.concat([areas.assign(year=year) for year in years], ignore_index=True)
    counties["estimate"] = (counties["offset"] * rng.lognormal(-2, 0.3, len(counties))).round()
    counties["variance"] = (0.15 * counties["estimate"]) ** 2
    sums = [
        counties[counties[level] != ""].groupby(["year", level])[["estimate", "variance"]].sum().reset_index()
        for level in totals
    ]
    return pd.concat([counties, *(one.assign(level=level) for one, level in zip(sums, totals, strict=True))])


def read(table):
    return sae.read_survey(table, levels=LEVELS)


def assert_adds_up(cells, values):
    """Without the tree: by the columns that say where each row lies."""
    is_domain = (cells["level"] == "domain").to_numpy()
    assert set(cells["level"]) == {"domain", *LEVELS, "nation"}
    for row, (period, level, name) in enumerate(cells[["period", "level", "domain"]].to_numpy()):
        if level != "domain":
            inside = (
                is_domain & (cells["period"] == period) & (level == "nation" or cells[f"in:{level}"] == name)
            )
            np.testing.assert_allclose(
                values[..., inside.to_numpy()].sum(axis=-1), values[..., row], rtol=1e-9
            )


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("levels")
    table_of((2022, 2023)).to_csv(folder / "counties.csv", index=False)
    flags = [f"--level={level}" for level in LEVELS]
    main(["fit", str(folder / "counties.csv"), *flags, "--jobs=1", "--out", str(folder / "run")])
    return sae.open_run(folder / "run")


def test_every_level_has_intervals_and_adds_up_in_every_draw(run):
    written = pd.read_csv(run.path / "estimates.csv", keep_default_na=False)
    assert list(written)[3:10] == ["level", "domain", "region", "in:state", "in:division", "in:region", "n"]
    counts = {"domain": 28, "state": 12, "division": 6, "region": 4, "nation": 2}
    assert written["level"].value_counts().to_dict() == counts
    assert ((written["lower"] < written["estimate"]) & (written["estimate"] < written["upper"])).all()
    assert_adds_up(*run.theta_draws("cs"))
    assert run.record["input"]["levels"] == LEVELS
    assert run.arviz("cs", period="2022").posterior["cell"].to_index().is_unique


def test_each_level_with_direct_estimates_has_its_own_parameters(run):
    assert list(where(run.parameters, parameter="gamma", period="2022")["label"]) == ["domain", *LEVELS[:2]]


def test_a_total_of_one_part_is_used_once():
    cells = Cells.of(split(read(table_of()), MODELS["cs"])[0])
    used = cells.table.iloc[cells.informative_aggregates]
    assert sorted(used["domain"]) == [
        "Delaware",
        "Oregon",
        "Pacific",
        "Puerto Rico",
        "South Atlantic",
        "Utah",
        "Washington",
    ]


@pytest.mark.parametrize("model", ["cs", "cs-fv", "mv"])
def test_a_precise_total_of_an_upper_level_pulls_its_domains(model):
    table = table_of((2022, 2023), ["division"])
    pacific = (table["level"] == "division") & (table["division"] == "Pacific")
    table.loc[pacific, "estimate"] *= 1.3
    table.loc[pacific, "variance"] /= 100
    table.loc[pacific, "n"] = 20_000
    row = where(briefly(read(table), model).estimates, domain="Pacific").iloc[0]
    assert row["estimate"] > 1.15 * row["direct"] / 1.3


def test_the_plus_models_take_their_effect_from_the_smallest_level():
    cells = Cells.of(split(read(table_of()), MODELS["cs-plus"])[0])
    pairs = set(zip(cells.region[cells.domains], cells.table["in:state"].iloc[cells.domains], strict=True))
    assert len(pairs) == len(set(cells.region[cells.domains])) == len(STATES)


def test_only_the_totals_above_an_absent_domain_lose_their_likelihood():
    table = table_of((2021, 2022, 2023))
    table["offset"] += table["year"]
    survey = read(table[(table["county"] != "Washington") | (table["year"] != 2022)])
    cells = Cells.of(split(survey, MODELS["cs"])[1])
    assert cells.table["domain"][~cells.whole].tolist() == ["Oregon", "Pacific", "West", "Nation"]


@pytest.mark.parametrize("controlled", [False, True])
def test_given_totals_are_met_across_a_level_that_has_none(controlled):
    table = table_of(totals=["state"]).reset_index(drop=True)
    states = table["level"] == "state"
    table.loc[states, "estimate"] *= np.linspace(0.9, 1.2, states.sum())
    table.loc[len(table)] = {
        "level": "nation",
        "year": 2022,
        "estimate": table["estimate"][states].sum(),
        "variance": 1e6,
    }
    if controlled:
        table["variance"] = table["variance"].astype(object).mask(table["level"] != "county", "*****")
    cells = briefly(read(table), "cs", benchmark="none" if controlled else "exact").estimates
    given = where(cells, level=["state", "nation"])
    np.testing.assert_allclose(given["estimate"], given["direct"], rtol=1e-6)
    assert_adds_up(cells, cells["estimate"].to_numpy())


def test_a_release_lists_each_total_before_its_parts_and_rounds_them_to_add_up(run):
    release = Release(run, "cs", Thresholds(), round_to=1000)
    assert_adds_up(release.cells, release.cells["published"].to_numpy())
    assert release.checks.set_index("check").loc["Additivity", "grade"] == "pass"
    expected = [
        "All counties", "South", "South Atlantic (division)", "Delaware (state)", "Kent", "Sussex",
        "District of Columbia (state)", "District of Columbia", "West", "Mountain (division)", "Utah (state)",
        "Davis", "Utah", "Weber", "Pacific (division)", "Oregon (state)", "Lane", "Linn", "Washington",
        "Washington (state)", "Clark", "King", "Pierce", "Puerto Rico (state)", "Caguas", "Ponce",
    ]  # fmt: skip
    assert re.findall(r'--depth: \d">([^<]*)', report_html(release)) == expected
    book = openpyxl.load_workbook(io.BytesIO(workbook_bytes(release)))
    names = [row[0] for row in book["Publication"].iter_rows(min_row=5)]
    assert [cell.value for cell in names] == expected
    assert [cell.alignment.indent for cell in names[:5]] == [0, 0, 1, 2, 3]
    assert {"State", "Division", "Region"} <= {cell.value for cell in book["Estimates"][4]}


def test_the_pages_show_every_level(run, monkeypatch):
    monkeypatch.setenv("SAE_WORKSPACE", str(run.path.parent))
    tab = new_tab()
    for page, query, said in [
        ("series", {"area": "Washington", "level": "state"}, "Washington (state)"),
        ("series", {"area": "Washington", "view": "all"}, "Oregon (state)"),
        ("benchmarking", {"area": "Pacific", "level": "division"}, "Pacific (division)"),
        ("map", {"areas": "division"}, "by division"),
        ("change", {"view": "rates", "against": "state:Washington"}, "less that of Washington (state)"),
    ]:
        app = visit(page, tab, run=run.id, **query)
        assert said in title(app)
        assert not NOT_A_NUMBER.findall(words(app)), page
    assert {"Washington", "Washington (state)"} <= set(control(app, "Against").options)
    table = visit("change", tab, run=run.id, areas="division").dataframe[0].value
    assert set(table["domain"]) == {"Nation", *(f"{one} (division)" for one, *_ in STATES.values() if one)}
    # The counties' bare names have no shapes, so the divisions are made from those of the states.
    drawn = figures(visit("map", tab, run=run.id, areas="division"))[0]["data"]
    assert any(trace.get("fill") == "toself" for trace in drawn)
