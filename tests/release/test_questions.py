import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.cli import main
from sae_core.estimates import where
from sae_core.measures import Measure
from sae_core.posterior.core import Posterior
from sae_core.release import ranks
from sae_core.release.groups import Areas
from sae_core.review import decisions
from tests.ui.made_up import STATE_REGIONS, made_up_run, made_up_survey

MEASURES = [Measure(), Measure("share"), Measure("share", 100), Measure("count", 1000), Measure("mean")]
FIGURES = ["offset", "estimate", "lower", "upper"]


def states(path, measure=None, **more):
    return made_up_run(path / "run", made_up_survey(periods=["2020", "2021"], measure=measure, **more))


@pytest.mark.parametrize("measure", MEASURES)
def test_groups_overlap_and_cross_levels_without_counting_twice(tmp_path, measure):
    run = states(tmp_path, measure)
    members = {
        "West again": ["West", "utah", "CA", "Utah"],
        "All": ["Nation", "South"],
        "Mixed": ["West", "Ohio"],
    }
    table = sae.groups(run, members, periods="2021")
    cells, draws = run.theta_draws("cs", periods="2021")
    assert list(table.columns[: len(cells.columns)]) == list(cells.columns)
    assert list(table["domain"]) == list(members)
    totals = cells.set_index("domain").loc[["West", "Nation"], FIGURES]
    np.testing.assert_allclose(table[FIGURES][:2], totals)
    inside = cells["domain"].isin(
        ["Ohio", *(name for name in STATE_REGIONS if STATE_REGIONS[name] == "West")]
    )
    weights = cells["offset"][inside].to_numpy()
    summed = draws[:, inside].sum(axis=1) if measure.adds_up else draws[:, inside] @ weights / weights.sum()
    expected = [summed.mean(), summed.std(ddof=1), *np.quantile(summed, [0.05, 0.95])]
    np.testing.assert_allclose(table.loc[2, ["estimate", "se", "lower", "upper"]].astype(float), expected)


def test_a_file_of_groups_is_refused_with_every_faulty_row(tmp_path, capsys):
    run, file, out = states(tmp_path), tmp_path / "groups.csv", tmp_path / "out.csv"
    command = ["groups", str(run.path), str(file), "--out", str(out)]
    file.write_text("Group;Domain\n=Lakes;Ohio\n=Lakes;Michgan\n;Utah\nB;Iowa\n")
    assert main(command) == 2
    said = capsys.readouterr().err
    assert 'groups.csv, row 3: the run has no area called "Michgan". Did you mean "Michigan"?' in said
    assert "row 4: group is blank" in said
    file.write_text("group,domain\n=Lakes,Ohio\n=Lakes,Michigan\n")
    assert main([*command[:-1], str(file)]) == 2
    assert main(command) == 0
    assert list(pd.read_csv(out)["domain"]) == ["'=Lakes"] * 2


def test_a_name_of_two_different_areas_needs_its_level():
    rows = [("domain", "01001", "York"), ("domain", "York", "York"), ("region", "York", "York")]
    rows += [("domain", "Alone", "Alone"), ("region", "Alone", "Alone")]
    areas = Areas(pd.DataFrame(rows, columns=["level", "domain", "region"]))
    with pytest.raises(sae.InputError, match=r'Write "York \(domain\)" or "York \(region\)"'):
        areas.find("York")
    assert areas.find("York (region)") == areas.find("york", "Region") == ("region", "York")
    assert areas.find("Alone") == ("domain", "Alone")
    assert areas.find("1001") == ("domain", "01001")


def test_a_group_that_lacks_an_area_in_some_period_says_so(tmp_path):
    table = made_up_survey(periods=["2020", "2021"]).table.query("domain != 'Utah' or period == '2021'")
    columns = ["period", "domain", "estimate", "variance", "n", "offset"]
    run = made_up_run(tmp_path / "run", sae.read_survey(table[columns], absent="omit"))
    with pytest.warns(UserWarning, match='Some areas of "Pair" have no estimate'):
        found = sae.groups(run, {"Pair": ["Utah", "Ohio"], "Whole": ["Ohio"]})
    assert list(found["areas_missing"]) == [1, 0, 0, 0]


def test_without_offsets_there_are_ranks_but_no_groups(tmp_path):
    run = states(tmp_path, Measure("mean"), offsets=False)
    assert sae.rank(run, above=0)["probability_above"].between(0, 1).all()
    with pytest.raises(sae.InputError, match="no sizes"):
        sae.groups(run, {"A": ["Ohio"]})


@pytest.mark.parametrize("measure", MEASURES)
def test_ranks_and_chances_are_those_of_the_draws_of_rates(tmp_path, measure):
    run = states(tmp_path, measure)
    cells, draws = run.theta_draws("cs", periods="2021")
    rates = pd.DataFrame(measure.rate(draws, cells["offset"].to_numpy()), columns=cells["domain"])
    own, figure = rates[list(where(cells, level="domain")["domain"])], rates["Nation"].mean()
    for above, base in ((figure, figure), ("nation", rates["Nation"]), ("Texas", rates["Texas"])):
        table = sae.rank(run, above=above, periods="2021").set_index("domain")
        expected = own.gt(base, axis=0).mean().mask(own.columns == above)
        np.testing.assert_allclose(table["probability_above"], expected)
    assert list(table["rank"]) == list(own.mean().rank(ascending=False, method="min"))
    places = own.rank(axis=1, ascending=False)
    inside = places.ge(table["rank_lower"].astype(int)) & places.le(table["rank_upper"].astype(int))
    assert inside.mean().min() >= 0.9
    assert inside.mean().min() < 1
    assert list(sae.rank(run, level="region", periods="2021")["out_of"]) == [4] * 4


@pytest.mark.parametrize(("spread", "noisy"), [(0.5, True), (5, False)])
def test_rank_intervals_hold_the_true_ranks_and_noise_is_called_noise(spread, noisy):
    rng = np.random.default_rng(0)
    truth = rng.normal(0, spread, 400)
    weight = spread**2 / (1 + spread**2)
    estimate = weight * (truth + rng.normal(size=400))
    draws = estimate + np.sqrt(weight) * rng.normal(size=(500, 400))
    cells = pd.DataFrame({"domain": map(str, range(400)), "estimate": estimate, "offset": 1.0})
    cells = cells.assign(model="cs", industry="", period="", level="domain", region="", converged=True)
    table = ranks.ranking(Posterior(cells, draws, Measure("mean")))
    covered = pd.Series(truth).rank(ascending=False).between(table["rank_lower"], table["rank_upper"])
    assert 0.85 < covered.mean() < 0.95
    agreement = pd.Series(truth).corr(pd.Series(estimate), "spearman")
    assert table["reliability"][0] == pytest.approx(agreement**2, abs=0.08)
    assert ("mostly noise" in ranks.verdict(table)) == noisy


def test_a_suppressed_cell_is_not_given_away(tmp_path):
    run = states(tmp_path)
    hidden = where(run.estimates, domain=["Ohio", "West"], period="2021")
    decisions.record(run, "suppress", hidden, "Weak.")
    west = [name for name, region in STATE_REGIONS.items() if region == "West"]
    table = sae.groups(run, {"Ohio alone": ["Ohio"], "West by states": west, "Pair": ["Ohio", "Utah"]})
    assert list(table["suppressed"]) == list(table["estimate"].isna()) == [0, 0, 0, 1, 1, 0]
    table = sae.rank(run, above=0.04)
    assert (
        table.loc[table["suppressed"], ["rate", "rank", "rank_upper", "probability_above"]].count().sum() == 0
    )
    assert table["suppressed"].sum() == 1
    assert sae.rank(run, above="Ohio", periods="2021")["probability_above"].isna().all()


def test_the_shipped_example_answers_both_from_the_command_line(tmp_path, capsys):
    scope = ["--industry", "Construction", "--periods", "2018-12", "--out", str(tmp_path / "out.csv")]
    assert main(["groups", "example", "example", *scope]) == 0
    assert "Gulf Coast" in set(pd.read_csv(tmp_path / "out.csv").query("simulated")["domain"])
    assert main(["rank", "example", "--above", "3", *scope]) == 0
    assert "--above 3 gives every area the same probability" in capsys.readouterr().err
    assert sorted(pd.read_csv(tmp_path / "out.csv")["rank"]) == list(range(1, 52))
    assert main(["rank", "example", "--above", "Atlantis", *scope]) == 2
