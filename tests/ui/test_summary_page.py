"""The page that a run opens on, the menu, and the links of the first release."""

from urllib.parse import parse_qsl

import pytest

from sae_core.estimates import where
from sae_core.paths import BUNDLE
from sae_core.review.decisions import record
from sae_core.review.of_run import flags_of
from sae_core.review.thresholds import Thresholds
from sae_core.runs import example_run
from sae_core.ui.page import MERGED, SECTIONS
from tests.ui.dashboard import figures, title, visit, words


def links(app):
    return {link.proto.label: link.proto for link in app.main.get("page_link")}


def follow(app, text):
    link = next(link for label, link in links(app).items() if text in label)
    return visit(link.page, **dict(parse_qsl(link.query_string)))


def test_the_menu_has_every_page_and_at_most_fourteen():
    listed = [page for section in SECTIONS.values() for page in section]
    assert sorted([*listed, *MERGED]) == sorted(file.stem for file in (BUNDLE / "pages").glob("*.py"))
    assert len(listed) <= 14


def test_each_figure_is_the_runs_own_and_opens_a_page_that_agrees():
    run, app = example_run(), visit("summary")
    cells = where(run.estimates, model="mv-plus")
    nation = where(cells, industry=run.total_industry, level="nation").set_index("period")["estimate"]
    assert title(follow(app, f"{nation['2018-12']:,.0f}")) == "Nation · All four industries"
    change = f"{nation['2018-12'] - nation['2017-12']:+,.0f}"
    assert f"from 2017-12 to 2018-12: **{change}**" in words(follow(app, change)).replace("\\", "")
    newest = where(cells, industry=run.parts, level="domain", period="2018-12")
    precise = (newest["se"] <= 0.333 * newest["estimate"]).sum()
    assert f"to {precise} out of 204" in words(follow(app, f"**{precise} of 204**"))
    assert "multivariate time series" in words(app)


def test_a_flag_that_is_decided_no_longer_needs_a_look(tab):
    run = example_run()
    flags = flags_of(run, "mv-plus", Thresholds()).query("needs_look")
    assert f"**{len(flags)} flags**" in " ".join(links(visit("summary", tab)))
    record(run, "accept", flags, "Checked against the source.")
    assert "No flag is waiting" in links(visit("summary", tab))


def test_shrinkage_by_size_is_one_click_from_the_summary():
    app = follow(visit("summary"), "**shrinkage**")
    assert title(app).startswith("Job openings · Shrinkage · All four industries")
    assert figures(app)[0]["layout"]["xaxis"]["title"]["text"] == "Employment"


def test_the_menu_keeps_to_the_industry_and_area_of_the_summary():
    series = next(
        link.proto for link in visit("summary").sidebar.get("page_link") if link.proto.page == "series"
    )
    assert title(visit("series", **dict(parse_qsl(series.query_string)))) == "Nation · All four industries"


def test_a_choice_on_the_summary_stays_there():
    app = visit("summary")
    app.selectbox("selection:industry").select("Construction").run()
    assert (app.title[0].value, title(app)) == ("Summary", "Nation · Construction")


@pytest.mark.parametrize(
    ("path", "query", "page", "chart"),
    [
        ("summary", {"area": "Ohio", "industry": "Construction"}, "Series", "Ohio · Construction"),
        ("shrinkage", {"industry": "Construction"}, "Shrinkage", "Shrinkage · Construction"),
        ("precision", {"against": "offset"}, "Shrinkage", "Shrinkage"),
        ("precision", {}, "Shrinkage", "What modelling bought"),
        ("variances", {"period": "2016-03"}, "Shrinkage", "Sampling errors · Mining and logging · 2016-03"),
        ("industries", {"area": "Utah", "industries": "Construction"}, "Totals", "Utah · Construction"),
        ("benchmarking", {"area": "West", "level": "region"}, "Totals", "West"),
    ],
)
def test_a_released_link_shows_the_same_chart(tab, path, query, page, chart):
    app = visit(path, tab, **query)
    assert app.title[0].value == page
    assert title(app).removeprefix("Job openings · ").startswith(chart)
