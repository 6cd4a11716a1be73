import numpy as np
import pandas as pd
import pytest

from sae_core.errors import InputError
from sae_core.survey import load_survey, read_survey, save_survey
from sae_core.survey.editing.applying import as_read, with_edits
from sae_core.survey.editing.listing import edits_table
from sae_core.survey.editing.making import read_edits

TRUE = np.array([100.0, 220, 310, 390])
OFFSETS = np.array([1000.0, 2000, 3000, 4000])


def table(values=TRUE, total=None, **columns):
    rows = pd.DataFrame(
        {
            "domain": list("ABCD"),
            "level": "domain",
            "estimate": np.array(values, float),
            "se": 20.0,
            "n": 10,
            "offset": OFFSETS,
        }
    ).assign(**columns)
    if total is not None:
        rows.loc[4] = {
            "domain": "All",
            "level": "nation",
            "estimate": total,
            "se": 40,
            "n": 40,
            "offset": 10_000,
        }
    return rows


def edit(survey, domain="A", action="correct", **figures):
    edits = pd.DataFrame([{"domain": domain, "action": action, "note": "Why", **figures}])
    return with_edits(survey, read_edits(edits, survey))


def cell(survey, domain):
    return survey.table.set_index("domain").loc[domain]


@pytest.mark.parametrize(
    ("total", "expected", "outcome"),
    [
        (1920, 1020, "Total moved"),
        (1950, 1050, "Total moved"),
        (1020, 1020, "Total kept"),
        (1100, 1100, "Total kept"),
    ],
)
def test_a_total_follows_a_correction_only_if_it_held_the_error(total, expected, outcome):
    edited = edit(read_survey(table([1000, *TRUE[1:]], total), measure="count"), estimate=100)
    assert (cell(edited, "A")["estimate"], cell(edited, "A")["variance"]) == (100, 400)
    assert cell(edited, "All")["estimate"] == expected
    assert edits_table(edited)["outcome"].tolist() == ["Corrected", outcome]


def test_an_exclusion_sets_aside_a_total_that_held_the_cell_and_keeps_another():
    held, other = (edit(read_survey(table(total=total)), action="exclude") for total in (1020, 1100))
    assert cell(held, "A")[["estimate", "variance"]].isna().all()
    assert np.isnan(cell(held, "All")["estimate"])
    assert (cell(held, "A")["n"], cell(held, "All")["n"], cell(other, "All")["estimate"]) == (0, 30, 1100)


@pytest.mark.parametrize(
    ("options", "values", "right"),
    [({"measure": "mean"}, [50, -2, 3, 4], -5), ({"measure": "share", "per": 100}, [90, 12, 13, 14], 9)],
)
def test_the_total_of_means_or_percentages_is_their_weighted_mean(options, values, right):
    edited = edit(read_survey(table(values, np.average(values, weights=OFFSETS)), **options), estimate=right)
    assert cell(edited, "All")["estimate"] == pytest.approx(np.average([right, *values[1:]], weights=OFFSETS))


def test_what_was_worked_out_from_a_wrong_figure_is_worked_out_again_and_can_be_taken_back(tmp_path):
    rows = table(cv=0.2, claims=[30, 50, 100, 90]).drop(columns="se")
    survey = read_survey(rows, covariates=["claims:count"])
    save_survey(edit(survey, estimate=10, offset=300), tmp_path)
    edited = load_survey(tmp_path)
    assert cell(edited, "A")[["variance", "predictor:claims"]].tolist() == pytest.approx([4, 0.1])
    pd.testing.assert_frame_equal(as_read(edited).table, survey.table, check_exact=True)


def test_an_edit_is_not_applied_to_figures_that_its_maker_did_not_see():
    edits = edit(read_survey(table()), estimate=110).edits
    revised = with_edits(read_survey(table([105, *TRUE[1:]])), edits)
    assert cell(revised, "A")["estimate"] == 105
    assert "input has changed: estimate from 100 to 105" in edits_table(revised)["summary"][0]
    assert cell(with_edits(read_survey(table([100, 1, 310, 390])), edits), "A")["estimate"] == 110


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("domain,action\nA,exclude", 'no column "note"'),
        ("domain,action,note,estimat\nA,correct,x,1", 'column "estimat" is none of'),
        ("domain,action,note\nAa,exclude,x", r'row 2 \(Aa\): table has no domain "Aa"'),
        ("domain,period,action,note\nA,2020,exclude,x", 'has no period "2020"'),
        ("domain,action,note\nA,drop,x", 'action is "drop", but must be correct, exclude or undo'),
        ("domain,action,note\nA,exclude,", "the note is blank"),
        ("domain,action,note\nA,correct,x", "needs a new estimate"),
        ("domain,action,note,estimate\nA,exclude,x,3", "only a correction takes figures"),
        ("domain,action,note,estimate\nA,correct,x,lots", "must be a number"),
        ("domain,action,note,se\nA,correct,x,-1", "must be zero or more"),
        ("domain,action,note,offset\nA,correct,x,50", "cannot exceed its whole, 50"),
        ("domain,action,note,n\nA,correct,x,0", "exclude it"),
        ("domain,action,note,estimate\nD,correct,x,5", "must give n too"),
        ("domain,action,note\nD,exclude,x", "no direct estimate to exclude"),
        ("domain,action,note\nA,exclude,x\na,exclude,y", "row 3 .* row 2 edits this cell too"),
    ],
)
def test_a_bad_edits_file_is_refused_with_its_place_and_cause(text, message, shares):
    with pytest.raises(InputError, match=message):
        read_edits(text.encode(), shares)


@pytest.fixture(scope="module")
def shares():
    return read_survey(table([*TRUE[:3], np.nan], n=[10, 10, 10, 0]), measure="share")
