import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def areas():
    offset = np.array([9, 21, 48, 77, 130, 260, 410, 880]) * 1000.0
    estimate = offset * np.array([31, 44, 28, 37, 41, 30, 35, 33]) / 1000
    return pd.DataFrame(
        {"domain": list("ABCDEFGH"), "region": ["East", "West"] * 4, "estimate": estimate, "se": estimate / 5}
    ).assign(n=10, offset=offset)


def with_total(areas, name, rows=slice(None), **changes):
    total = {"domain": name, **areas[rows][["estimate", "se", "n", "offset"]].sum(), **changes}
    return pd.concat([areas, pd.DataFrame([total])])


def test_a_sound_table_with_totals_raises_no_alarm(read, areas):
    assert read(with_total(areas, "Everywhere", level="nation")).warnings == ()


def test_duplicates_suggest_the_column_that_tells_them_apart(read, refusal, cells):
    items = pd.concat([cells.assign(series="Hires"), cells.assign(series="Quits")]).assign(industry="Mining")
    message = refusal(items)
    assert "row 10 (Aval, 2014-01): it is a duplicate of the cell in row 2." in message
    assert "(--column industry=industry --column industry=series)" in message
    assert read(items, columns={"industry": ["industry", "series"]}).industries == [
        "Mining / Hires",
        "Mining / Quits",
    ]


def test_a_domain_in_two_regions(refusal, cells):
    cells.loc[6, "region"] = "South"
    assert 'row 6 (Aval, 2014-02): region is "South", but "North" in row 2' in refusal(cells)


def test_a_region_with_no_domains(refusal, areas):
    assert 'region "Eastt" has no domains. Did you mean "East"?' in refusal(
        with_total(areas, "Eastt", level="region")
    )


def test_a_misspelt_industry(read, areas):
    assert (
        'industry "Minig" has too few rows'
        in read(areas.assign(industry=["Minig"] + ["Mining"] * 7)).warnings[0]
    )


@pytest.mark.parametrize(
    ("name", "rows", "level"),
    [
        ("United States", slice(None), "nation"),
        ("Ruritania", slice(None), "nation"),
        ("East", slice(0, 8, 2), "region"),
    ],
)
def test_a_total_among_the_domains(read, refusal, areas, name, rows, level):
    table = with_total(areas, name, rows)
    assert f'row 10 ({name}): "{name}" is a total' in refusal(table)
    assert read(table, totals="use").table["level"].tolist() == ["domain"] * 8 + [level]


def test_such_totals_can_be_dropped_or_kept(read, areas):
    table = with_total(areas, "Total")
    assert [
        len(read(table, totals=choice).table.query("level == 'domain'")) for choice in ("drop", "domains")
    ] == [8, 9]


def test_a_domain_may_share_its_regions_name(read, areas):
    assert read(areas.replace({"domain": {"C": "East"}})).warnings == ()


def test_a_spreadsheets_row_of_sums_is_left_out(assert_clean, text):
    assert "row 10: this row sums" in assert_clean(f"{text}Total,,,43125,,161,1426750,\n").warnings[0]


@pytest.mark.parametrize("scale", [1, 100])
def test_rates_given_as_counts(refusal, areas, scale):
    rates = areas.assign(estimate=scale * areas["estimate"] / areas["offset"])
    assert "looks like a rate or a percentage" in refusal(rates)


def test_small_weighted_counts_are_not_taken_for_rates(read, areas):
    assert len(read(areas.assign(estimate=areas["estimate"] / 333)).table) == 8


@pytest.mark.parametrize(
    ("spoil", "warning"),
    [
        (lambda areas: areas.rename(columns={"se": "variance"}), "it holds standard errors"),
        (lambda areas: areas.assign(se=areas["se"] ** 2), "it holds variances"),
        (lambda areas: areas.assign(n=areas["offset"]), "should count the respondents"),
        (
            lambda areas: with_total(areas, "All", level="nation", estimate=62.0),
            "estimate is 62, far from the sum",
        ),
        (lambda areas: with_total(areas, "All", level="nation", offset=3e6), "offset is 3,000,000, far from"),
    ],
)
def test_figures_that_cannot_be_what_they_claim(read, areas, spoil, warning):
    assert [warning in text for text in read(spoil(areas)).warnings] == [True]


def test_constant_and_collinear_predictors(read, areas):
    a, b = np.random.default_rng(0).uniform(0.1, 0.9, (2, 8))
    constant, collinear = read(areas.assign(a=a, b=b, c=0.3, d=a * b), covariates=list("abcd")).warnings
    assert '"c" is constant' in constant
    assert '"d" is collinear with "a" and "b"' in collinear
