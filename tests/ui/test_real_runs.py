"""Every page that explores a run, on small runs that the models really fitted."""

import pytest

import sae_core as sae
from sae_core.measures import Measure
from tests.ui.dashboard import NOT_A_NUMBER, figures, said, visit, words
from tests.ui.made_up import STATE_REGIONS, made_up_survey

STATES = dict(list(STATE_REGIONS.items())[:12])
MONTHS = ("2020-01", "2020-02", "2020-03")
FITS = {
    "count": ({"periods": MONTHS}, ["cs", "mv"]),
    "share": ({"measure": Measure("share")}, ["auto"]),
    "percent": ({"measure": Measure("share", 100), "respondents": False, "offsets": False}, ["auto"]),
    "rate": ({"measure": Measure("count", 100_000), "respondents": False}, ["auto"]),
    "mean": ({"measure": Measure("mean")}, ["auto"]),
}
VIEWS = [
    ("series", {"show": "regression"}), ("map", {}), ("imputed", {}), ("shrinkage", {}),
    ("shrinkage", {"view": "gain"}), ("variances", {}), ("benchmarking", {}),
    ("diagnostics", {"view": "chains"}),
]  # fmt: skip


@pytest.mark.parametrize("name", FITS)
@pytest.mark.slow
def test_every_page_draws_a_real_run(tab, name, tmp_path, monkeypatch):
    table, models = FITS[name]
    survey = made_up_survey(STATES, **table)
    run = sae.fit(survey, models, out=tmp_path / name, chains=2, jobs=1, quiet=True)
    monkeypatch.setenv("SAE_WORKSPACE", str(tmp_path))
    for page, query in VIEWS + [("compare", {})] * (len(models) > 1):
        app = visit(page, tab, run=run.id, **query)
        assert not app.error, page
        assert figures(app) or (not survey.has_offsets and "no totals" in said(app)), page
        assert not NOT_A_NUMBER.findall(words(app)), page
