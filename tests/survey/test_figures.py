import numpy as np
import pytest

from sae_core.survey.notation.headers import error_role, stated_unit


@pytest.mark.parametrize(
    ("column", "convert", "options"),
    [
        ("variance", lambda se, y: se**2, {}),
        ("moe", lambda se, y: se * 1.6448536269514722, {}),
        ("moe", lambda se, y: se * 1.959963984540054, {"moe_level": 0.95}),
        ("cv", lambda se, y: se / y, {}),
        ("cv", lambda se, y: (100 * se / y).map("{}%".format, na_action="ignore"), {}),
        ("CV (%)", lambda se, y: 100 * se / y, {}),
    ],
)
def test_each_measure_of_error_gives_the_variance(assert_clean, typed, column, convert, options):
    assert_clean(typed.assign(**{column: convert(typed.pop("se"), typed["estimate"])}), **options)


def test_a_percentage_cv_without_its_sign_is_refused(assert_clean, refusal, typed):
    table = typed.assign(cv=100 * typed["se"] / typed["estimate"]).drop(columns="se")
    assert "a percentage, not a fraction" in refusal(table)
    assert_clean(table, columns={"cv_percent": "cv"})


def test_headers_and_columns_that_contradict_the_reading_are_warned_of(read, typed):
    renamed = typed.rename(columns={"se": "95% margin of error"})
    assert "read at 90%, as you said, despite its name" in read(renamed, moe_level=0.9).warnings[0]
    assert "se disagrees with variance" in read(typed.assign(variance=9 * typed["se"] ** 2)).warnings[0]


def test_thousands_scale_the_estimate_with_its_error(assert_clean, read, typed):
    typed[["estimate", "se", "offset"]] /= 1000
    assert_clean(typed, thousands=["estimate", "offset"])
    assert_clean(typed.rename(columns={"offset": "Employment (000s)"}), thousands=["estimate"])
    assert ["--thousands offset" in warning for warning in read(typed, thousands=["estimate"]).warnings] == [
        True
    ]


def test_five_stars_mean_controlled_and_three_mean_missing(read, cells):
    cells.loc[2, "se"], cells.loc[3, "se"] = "*****", "***"
    table = read(cells.rename(columns={"se": "moe"})).table
    assert table["controlled"].tolist() == [True] + [False] * 7
    np.testing.assert_equal(table["variance"][:2].to_numpy(), [0, np.nan])


def test_an_estimate_from_nobody_and_a_suppressed_one_are_unsampled(read, cells):
    cells.loc[4, "estimate"], cells.loc[5, "estimate"] = "0", "(D)"
    survey = read(cells)
    assert survey.table.loc[2:3, ["estimate", "variance"]].isna().all(axis=None)
    assert "row 4 (Corm, 2014-01): n is 0" in survey.warnings[0]
    assert "row 5 (Dune, 2014-01): n is 20, but there is no estimate" in survey.warnings[1]
    assert survey.notes == ('Read as missing in estimate: "(D)" (1).',)


Z90, Z95 = 1.644854, 1.959964


@pytest.mark.parametrize(
    ("lower", "upper", "z"),
    [
        ("Lower 95% CI", "Upper 95% CI", Z95),
        ("90% CI Lower Bound", "90% CI Upper Bound", Z90),
        ("Lower CI 95.0 limit", "Upper CI 95.0 limit", Z95),
        ("lcl90", "ucl90", Z90),
        ("min95", "max95", Z95),
        ("2.5 %", "97.5 %", Z95),
        ("estimate_low95", "estimate_upp95", Z95),
    ],
)
def test_limits_are_read_at_the_level_in_their_headers(assert_counties, counties, lower, upper, z):
    half = z * counties.pop("se")
    assert_counties(
        counties.assign(**{lower: counties["estimate"] - half, upper: counties["estimate"] + half})
    )


@pytest.mark.parametrize(
    "names",
    [
        "lower upper",
        "conf.low conf.high",
        "ci_l ci_u",
        "ll ul",
        "LCL UCL",
        "Low_Confidence_Limit High_Confidence_Limit",
    ],
)
def test_the_names_that_programs_give_to_limits(names):
    assert [error_role(name) for name in names.split()] == ["lower", "upper"]


def test_a_limit_cut_off_at_zero_leaves_the_other_to_give_the_error(assert_counties, counties):
    half = Z95 * counties.pop("se")
    lower = (counties["estimate"] - half).clip(lower=0)
    assert lower.min() == 0
    assert_counties(counties.assign(lower=lower, upper=counties["estimate"] + half), moe_level=0.95)


def test_limits_that_are_not_the_estimates_are_refused_once(refusal, counties):
    table = counties.drop(columns="se")
    assert refusal(table.assign(lower=0.1, upper=0.2)).count("lies outside its limits") == 1
    assert "no more than upper" in refusal(table.assign(lower=1e6, upper=1))
    assert "no column was found for upper" in refusal(table.assign(lower=1))


@pytest.mark.parametrize(
    ("column", "write"),
    [
        ("moe95", lambda y, se: Z95 * se),
        ("+/-", lambda y, se: Z90 * se),
        ("95% CI (+/-)", lambda y, se: Z95 * se),
        ("precision", lambda y, se: (Z90 * se).map("±{:,.1f}".format)),
        ("SE (%)", lambda y, se: 100 * se / y),
        ("se", lambda y, se: (se / y).map("{:.3%}".format)),
        ("RSE (%)", lambda y, se: 100 * se / y),
        ("Relative margin of error (%)", lambda y, se: 100 * Z90 * se / y),
        ("Standard error of estimate", lambda y, se: se),
        (
            "95% CI",
            lambda y, se: [f"({a:.1f}, {b:.1f})" for a, b in zip(y - Z95 * se, y + Z95 * se, strict=True)],
        ),
        (
            "95% CI",
            lambda y, se: [f"{a:,.1f}–{b:,.1f}" for a, b in zip(y - Z95 * se, y + Z95 * se, strict=True)],
        ),
        ("estimate", lambda y, se: [f"{a:,} ± {Z90 * b:,.1f}" for a, b in zip(y, se, strict=True)]),
    ],
)
def test_errors_in_other_forms(assert_counties, counties, column, write):
    se = counties.pop("se")
    assert_counties(counties.assign(**{column: write(counties["estimate"], se)}))


@pytest.mark.parametrize("per", [1, 100])
def test_beside_a_percentage_an_error_in_per_cent_is_in_points(assert_counties, counties, per):
    written = {
        name: (counties[name] / counties["population"]).map("{:.4%}".format) for name in ("estimate", "se")
    }
    assert_counties(counties.assign(**written), measure="share", per=per)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Estimate (thousands)", 1e3), ("Poor ('000)", 1e3), ("poor_000s", 1e3), ("Poor (x 1,000)", 1e3),
        ("THS_PER", 1e3), ("Value, in millions", 1e6), ("Income under 25,000", None), ("B01001_000E", None),
        ("Deaths per thousand", None), ("Rate (per 100 000)", None), ("months", None),
        ("Population 2000s", None),
    ],
)  # fmt: skip
def test_the_unit_that_a_header_states(header, unit):
    assert stated_unit(header) == unit


def test_a_stated_unit_is_applied_and_a_doubtful_one_asked_for(assert_counties, refusal, counties):
    small = counties.assign(estimate=counties["estimate"] / 1000, se=counties["se"] / 1000)
    assert_counties(small.rename(columns={"estimate": "Estimate (thousands)"}))
    assert_counties(small.assign(UNIT_MULT=3))
    both = small.assign(population=small["population"] / 1000)
    assert "--thousands offset" in refusal(both.assign(unit="THS_PER"))
    titled = f"Table 1\n[Numbers in thousands]\n{both.to_csv(index=False)}"
    assert "--thousands estimate" in refusal(titled)
    assert_counties(titled, thousands=["estimate", "offset"])
