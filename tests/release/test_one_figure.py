"""Under any combination of features, a cell has one figure by every route, and a suppressed one has none."""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sae_core as sae
from sae_core.cli import main
from sae_core.estimates import where
from sae_core.release.core import WITHHELD
from tests.ui.dashboard import figures, new_tab, values, visit, words

QUARTERS = [f"{2020 + step // 4}Q{step % 4 + 1}" for step in range(12)]
AREAS = {
    f"Area {letter}": (f"Part {at // 2}", "North" if at < 4 else "South")
    for at, letter in enumerate("ABCDEFGH")
}
MEASURES = [("count", None), ("share", None), ("share", 100), ("count", 1000), ("mean", None)]
FIGURES = ["estimate", "se", "lower", "upper"]
LAST, HIDDEN = QUARTERS[-1], {"domain": "Area C", "period": QUARTERS[6], "industry": "Farms"}
NUMBER = re.compile(r"(?<![\w.])\d[\d,]*(?:\.\d+)?")


@dataclass
class Case:
    run: sae.Run
    industry: str
    method: str
    home: Path

    @property
    def scope(self):
        return {"industries": self.industry, "adjusted": self.method}


def table_of(rng, kind, per):
    """Its regions' direct estimates are 6% above their areas', and one area is keyed ten times too high."""
    rows = pd.MultiIndex.from_product(
        [["Farms", "Mines"], QUARTERS, AREAS], names=["industry", "period", "domain"]
    )
    table = rows.to_frame(index=False)
    offset = np.resize(rng.integers(2e6, 9e6, len(AREAS)), len(table))
    rate = 0.02 * np.exp(rng.normal(0, 0.06, len(table)) + 0.3 * (table["period"].str[-1] == "3"))
    table = table.assign(
        level="domain", offset=offset, count=rate * offset, n=rng.integers(40, 90, len(table))
    )
    table[["part", "region"]] = table["domain"].map(AREAS).tolist()
    regions = table.groupby(["industry", "period", "region"], as_index=False)[["offset", "count", "n"]].sum()
    regions = regions.assign(level="region", domain=regions["region"], part="", count=1.06 * regions["count"])
    table.loc[table.eval("domain == 'Area C' and industry == 'Farms' and period == '2021Q4'"), "count"] *= 14
    table = pd.concat([table, regions], ignore_index=True)
    value = table.pop("count") * (1 if kind != "mean" and not per else (per or 1e6) / table["offset"])
    return table.assign(estimate=value, se=value * np.where(table["level"] == "domain", 0.06, 0.03))


@pytest.fixture(
    scope="module", params=[0, 2, *(pytest.param(case, marks=pytest.mark.slow) for case in (1, 3, 4))]
)
def case(request, tmp_path_factory):
    rng, home = np.random.default_rng(request.param), tmp_path_factory.mktemp("case")
    # Three of the five cases have each feature, in its own shuffle.
    has = {
        name: np.random.default_rng(len(name)).permutation(5)[request.param] < 3
        for name in ("exact", "levels", "a total", "controls", "corrected", "adjustment", "in one piece")
    }
    kind, per = MEASURES[request.param]
    table = table_of(rng, kind, per)
    reading = {"levels": ["part", "region"]} if has["levels"] else {}
    survey = sae.read_survey(
        table if has["levels"] else table.drop(columns="part"), measure=kind, per=per, **reading
    )
    options = {
        "benchmark": "exact" if has["exact"] else None,
        "all_industries": "All" if has["a total"] else None,
    }
    if has["controls"]:
        given = where(table, domain="South", industry="Mines", period=QUARTERS[-2:])
        options["controls"] = given[["domain", "period", "industry", "estimate"]]
    if has["corrected"]:
        options["edits"] = pd.DataFrame([HIDDEN | {"action": "correct", "n": 33, "note": "Counted again"}])
    model = "mv-plus" if has["in one piece"] else "fay-herriot"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SAE_WORKSPACE", str(home))
        run = sae.fit(survey, model, draws=100, out=home / "run", jobs=1, quiet=True, **options)
        sae.decide(run, "suppress", **HIDDEN, note="One respondent")
    assert run.state == "done", run.warnings
    return Case(run, run.industries[-1], "stl" if has["adjustment"] else "", home)


@pytest.fixture(scope="module")
def tab():
    return new_tab()


def same(table, expected, columns=FIGURES):
    np.testing.assert_allclose(
        table[columns].to_numpy(float), expected[columns].to_numpy(float), rtol=1e-7, atol=1e-9
    )


def test_a_cell_has_one_figure_by_every_route(case, tab, monkeypatch):
    monkeypatch.setenv("SAE_WORKSPACE", str(case.home))
    run, model = case.run, case.run.settings.models[0]
    plain = where(run.estimates, industry=case.industry)
    cells, draws = run.theta_draws(model, case.industry)
    same(cells, plain)
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    same(
        cells.assign(estimate=draws.mean(axis=0), se=draws.std(axis=0, ddof=1), lower=lower, upper=upper),
        plain,
    )

    table = sae.adjust(run, industries=case.industry, method="stl") if case.method else plain
    south = where(table, domain="South")
    members = {
        "South again": [area for area in AREAS if AREAS[area][1] == "South"],
        "Pair": ["Area A", "Area H"],
    }
    groups = sae.groups(run, members, **case.scope)
    same(where(groups, domain="South again"), south)
    if not case.method:
        pair = cells.query("domain in ['Area A', 'Area H'] and period == @LAST")
        weights = np.ones(2) if run.survey.measure.adds_up else pair["offset"] / pair["offset"].sum()
        expected = (draws[:, pair.index] @ weights).std(ddof=1)
        assert where(groups, domain="Pair", period=LAST)["se"].item() == pytest.approx(expected)

    moves = where(sae.change(run, **case.scope), domain="South", span="quarter")
    np.testing.assert_allclose(moves[["value", "base"]], np.c_[south["estimate"][1:], south["estimate"][:-1]])

    book = pd.read_excel(
        sae.report(run, case.home / "book.xlsx", seasonal="stl"), None, header=3, engine="openpyxl"
    )
    sheet = book["Seasonally adjusted" if case.method else "Estimates"].query(
        "Area == 'South' and Industry == @case.industry"
    )
    same(sheet.set_axis(sheet.columns.map(HEADINGS.get), axis=1), south)
    changes = book["Changes"].query(
        "Area == 'South' and Industry == @case.industry and `Over the` == 'quarter'"
    )
    written = sheet["Change on the period before"][1:] if case.method else changes["Change"]
    np.testing.assert_allclose(written.to_numpy(float), moves["difference"], atol=1e-9)
    published = (
        book["Estimates"].query("Area == 'South' and Industry == @case.industry")["Published"].iloc[-1]
    )
    page = sae.report(run, case.home / "report.html", industries=case.industry).read_text(encoding="utf-8")
    assert (
        float(re.search(r'(?s)>South</th>.*?class="level now">([\d,.]+)', page)[1].replace(",", ""))
        == published
    )

    link = {
        "run": run.id,
        "industry": case.industry,
        "area": "South",
        "level": "region",
        "adjusted": case.method or "no",
    }
    views = [("series", {}), ("totals", {"view": "industries"})][: 2 if run.total_industry else 1]
    for name, view in views:
        (chart,) = figures(visit(name, tab, **link, **view))
        assert ("Not seasonally adjusted" in chart["layout"]["title"]["subtitle"]["text"]) == (
            not case.method
        )
        drawn = [np.array(values(trace, "y"), float) for trace in chart["data"] if "y" in trace]
        for figure in ("estimate", "lower", "upper"):
            assert any(np.isclose(line, south[figure].iloc[-1], rtol=1e-6).any() for line in drawn)
    totals = visit("totals", tab, **link).dataframe[0].value
    assert where(totals, domain=["South", "South (region)"])["estimate"].item() == pytest.approx(
        south["estimate"].iloc[-1]
    )
    nation = where(table, level="nation").iloc[-1]
    scale = run.survey.measure.scale
    shown = " ".join(
        link.proto.label for link in visit("summary", tab, **link, view="summary").main.get("page_link")
    )
    assert scale.text(nation["estimate"], scale.decimals([nation["estimate"]], [nation["se"]])) in shown


HEADINGS = {
    "Estimate": "estimate",
    "Adjusted": "estimate",
    "Standard error": "se",
    "Lower 90%": "lower",
    "Upper 90%": "upper",
}


def text_of(path):
    if path.suffix != ".xlsx":
        return path.read_text(encoding="utf-8")
    with zipfile.ZipFile(path) as book:
        return " ".join(book.read(name).decode() for name in book.namelist() if "worksheets/" in name)


def given_away(text, secrets):
    """The figures that a text has to five digits or more, so that a match is no accident."""
    found = set()
    for number in set(NUMBER.findall(re.sub(r"<[^>]*>", " ", text))):
        value, unit = float(number.replace(",", "")), 10.0 ** -len(number.partition(".")[2])
        if value >= 1e5 * unit:
            found |= {
                name for name, secret in secrets.items() if abs(value - secret) <= max(unit, 1e-12 * secret)
            }
    return found


def everything(case, tab, capsys):
    run, home = str(case.run.path), case.home
    (home / "groups.csv").write_text("group,domain\nAlone,Area C\nPair,Area A\nPair,Area H\n")
    commands = {
        "report.html": ["report"],
        "book.xlsx": ["report", "--seasonal", "stl"],
        "ranks.csv": ["rank"],
    }
    commands |= {"adjusted.csv": ["adjust", "--method", "stl"], "own.xlsx": ["groups"]}
    texts = {}
    for name, (command, *more) in commands.items():
        more = [str(home / "groups.csv")] if command == "groups" else more
        assert main([command, run, *more, "--out", str(home / name)]) == 0
        texts[name] = text_of(home / name)
    main(["check", run, "--all", "--top", "100"])
    texts["printed"] = "".join(capsys.readouterr())
    with warnings.catch_warnings(action="ignore"):
        texts |= {job.__name__: job(case.run).to_csv() for job in (sae.flags, sae.check, sae.change)}
    link = {"run": case.run.id, "industry": "Farms", "area": "Area C", "period": HIDDEN["period"]}
    for page in ("series", "map", "totals", "change"):
        app = visit(page, tab, **link)
        drawn = [
            values(trace, axis)
            for chart in figures(app)
            for trace in chart["data"]
            for axis in "xyz"
            if axis in trace
        ]
        tables = [table.value.to_csv() for table in app.dataframe]
        texts[page] = " ".join([words(app), *tables, *(str(list(map(str, one))) for one in drawn)])
    return texts


def test_no_byte_that_a_reader_gets_has_a_suppressed_figure(case, tab, monkeypatch, capsys):
    monkeypatch.setenv("SAE_WORKSPACE", str(case.home))
    secrets = where(case.run.estimates, **HIDDEN).iloc[0][["direct", "estimate", "lower", "upper"]].to_dict()
    # Where Fay-Herriot finds no variance between areas, it gives several one figure, which is no secret.
    if np.isclose(case.run.estimates["estimate"], secrets["estimate"], rtol=1e-9).sum() > 1:
        del secrets["estimate"]
    found = {name: given_away(text, secrets) for name, text in everything(case, tab, capsys).items()}
    assert {name: leaks for name, leaks in found.items() if leaks} == {}
    sae.decide(case.run, "release", **HIDDEN, note="To see that the search finds them")
    try:
        assert given_away(text_of(sae.report(case.run, case.home / "open.xlsx")), secrets) == set(secrets)
    finally:
        sae.decide(case.run, "suppress", **HIDDEN, note="One respondent")


def test_a_flag_or_warning_that_would_quote_a_suppressed_neighbour_does_not(tmp_path):
    table = table_of(np.random.default_rng(0), "count", None).query(
        "industry == 'Farms' and level == 'domain'"
    )
    table = table.drop(columns="part").round({"estimate": 0})
    table.loc[table.eval("domain == 'Area B' and period == '2020Q1'"), "n"] = 0
    run = sae.fit(sae.read_survey(table), "fay-herriot", out=tmp_path / "run", jobs=1, quiet=True)
    quoted = re.search(
        r"in time \(([\d,]+)\)", where(sae.flags(run), flag="suspect_estimate")["detail"].item()
    )[1]
    unused = f"{where(table, domain='Area B')['estimate'][0]:,.0f}"
    assert all(text in text_of(sae.report(run, tmp_path / "before.html")) for text in (quoted, unused))

    neighbour = table[table["estimate"] == float(quoted.replace(",", ""))].iloc[0]
    sae.decide(
        run, "suppress", domain=neighbour["domain"], period=neighbour["period"], note=f"{quoted} is weak"
    )
    sae.decide(run, "suppress", domain="Area B", period="2020Q1", note="Unsampled")
    assert where(sae.flags(run), flag="suspect_estimate")["detail"].item() == WITHHELD
    for name in ("after.html", "after.xlsx"):
        assert not any(text in text_of(sae.report(run, tmp_path / name)) for text in (quoted, unused))


def test_a_region_of_one_suppressed_area_is_suppressed(tmp_path):
    table = table_of(np.random.default_rng(0), "count", None).query(
        "industry == 'Farms' and period == @LAST and level == 'domain'"
    )
    table = table.drop(columns="part").assign(region=["Alone", *["Rest"] * 7])
    run = sae.fit(sae.read_survey(table), "fay-herriot", quiet=True)
    sae.decide(run, "suppress", domain="Area A", note="One respondent")
    sheet = pd.read_excel(sae.report(run, tmp_path / "book.xlsx"), "Estimates", header=3, engine="openpyxl")
    assert sheet.loc[sheet["Estimate"] == "(S)", "Area"].tolist() == ["Alone", "Area A"]


def test_the_rule_and_the_rounding_reach_adjust_and_groups(case, tmp_path):
    rule = {"suppress_unreliable": True, "thresholds": {"caution_cv": 0.001, "suppress_cv": 0.03}}
    unit = float(10 ** np.floor(np.log10(case.run.estimates["estimate"].median() / 30)))
    with warnings.catch_warnings(action="ignore"):
        path = sae.report(case.run, tmp_path / "book.xlsx", seasonal="stl", round_to=unit, **rule)
        adjusted = sae.adjust(case.run, method="stl", round_to=unit, **rule)
        groups = sae.groups(case.run, {"G": ["Area E", "Area F", "Area G", "Area H"]}, round_to=unit, **rule)
    book = pd.read_excel(io.BytesIO(path.read_bytes()), None, header=3, engine="openpyxl", na_values="(S)")
    for sheet, table in (("Seasonally adjusted", adjusted), ("Estimates", groups.assign(domain="South"))):
        written = book[sheet].rename(columns=str.lower).rename(columns={"area": "domain"})
        written["domain"] = written["domain"].replace(case.run.labels.top, "Nation")
        both = table.merge(written[["industry", "period", "domain", "published"]])
        assert len(both) == len(table)
        np.testing.assert_allclose(both["estimate"], both["published"])


def test_half_a_run_is_not_written_without_a_word(run, tmp_path, capsys):
    assert main(["rank", str(run.path), "--industry", "+retail", "--out", str(tmp_path / "ranks.csv")]) == 0
    assert "warning: 1 of this run's 7 fits gave no estimates" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "ranks.csv")["notice"].str.contains("gave no estimates").all()


def test_the_total_over_industries_is_not_counted_again_in_the_gain(capsys):
    main(["check", "example", "--model", "cs"])
    said = " ".join(capsys.readouterr().out.split())
    assert "out of 12,240" in said
    assert "in place of 176,639" in said
