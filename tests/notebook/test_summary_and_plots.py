"""A run as a notebook shows it: its summary, its plots, and its draws in ArviZ."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sae_core as sae
from sae_core.errors import InputError
from sae_core.estimates import where

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SCRIPT = "<script>alert(1)</script>"
AREAS = [SCRIPT, *(f"Area {letter}" for letter in "BCDEFGHIJKL")]


def counts(**keys):
    """Rates rise by 5% with each 10% of claims. Area B has no sample."""
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([*keys.values(), AREAS], names=[*keys, "domain"]).to_frame(index=False)
    table = table.assign(offset=np.resize(rng.integers(2e4, 9e4, len(AREAS)), len(table)), n=50)
    table["claims"] = rng.lognormal(0, 0.5, len(table))
    table["estimate"] = 0.05 * table["offset"] * table["claims"] ** 0.5 * rng.lognormal(0, 0.08, len(table))
    table["se"] = 0.06 * table["estimate"]
    table.loc[table["domain"] == "Area B", ["estimate", "se", "n"]] = np.nan, np.nan, 0
    return table


def fit(table, out, model="cs-plus", reading=None, **options):
    survey = sae.read_survey(table, covariates=["claims"], **reading or {})
    return sae.fit(survey, model, out=out, quiet=True, jobs=1, **options)


def drawn(figure):
    """Every number on a figure's axes."""
    axes = (
        trace[axis] for trace in figure.data for axis in "xyz" if axis in trace and trace[axis] is not None
    )
    numbers = (pd.to_numeric(pd.Series(np.ravel(values)), errors="coerce") for values in axes)
    return pd.concat(numbers).dropna().to_numpy()


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return fit(counts(), tmp_path_factory.mktemp("plain"), name=SCRIPT)


@pytest.fixture(scope="module")
def items(tmp_path_factory):
    table = counts(item=["quits", "layoffs"], industry=["Farms", "Mines"], period=["2020", "2021", "2022"])
    options = {"identities": "exits = quits + layoffs", "ratios": "quit share = quits / exits"}
    return fit(table, tmp_path_factory.mktemp("items"), "mv-plus", all_industries="All", **options)


def test_the_summary_has_the_coefficients_with_their_units_the_checks_and_the_gain(plain):
    summary = plain.summary()
    claims = summary.coefficients.set_index("term").loc["claims"]
    assert claims["mean"] == pytest.approx(0.5, abs=0.15)
    assert claims["unit"] == "log of claims"
    assert "tau" in set(summary.parameters["parameter"])
    pd.testing.assert_frame_equal(summary.checks, sae.check(plain))
    for text in (" ".join(str(summary).split()), summary._repr_html_()):
        for part in ("CS+", claims["meaning"], f"{claims['mean']:.3g}", "precise enough", "1 of 1 converged"):
            assert part in text


def test_a_failed_check_is_spelt_out_and_names_stay_text(tmp_path):
    table = counts(period=["2020", "2021", "2022"]).rename(columns={"claims": SCRIPT})
    survey = sae.read_survey(table, covariates=[SCRIPT])
    run = sae.fit(survey, "fay-herriot", out=tmp_path / "run", name=SCRIPT, quiet=True, jobs=1)
    (run.path / "estimates.csv").unlink()
    summary = run.summary()
    for text in (str(summary), summary._repr_html_()):
        assert "1 fail" in text
        assert "Missing or cut short: estimates.csv." in text
    for shown in (survey, run, summary):
        assert "&lt;script&gt;" in shown._repr_html_()
        assert "<script" not in shown._repr_html_()
    for figure in (run.plot.series(SCRIPT), run.plot.residuals(), run.plot.map()):
        assert "<script" not in str(figure.to_dict())


def test_plots_have_the_runs_figures_until_a_cell_is_suppressed(tmp_path):
    run = fit(counts(period=["2020", "2021"]), tmp_path / "run")
    cell = where(run.estimates, domain="Area C", period="2021").iloc[0]
    rate = cell["estimate"] / cell["offset"]

    def found():
        plot = run.plot
        figures = [plot.series("area c"), plot.series("Area C", scale="rate"), plot.map(), plot.shrinkage()]
        wanted = [cell["estimate"], rate, rate, cell["shrinkage"], 100 * rate]
        pairs = zip([*figures, plot.residuals()], wanted, strict=True)
        return [np.isclose(drawn(figure), value, rtol=1e-6).any() for figure, value in pairs]

    assert all(found())
    sae.decide(run, "suppress", domain="Area C", period="2021", note="One respondent")
    assert found() == [False, False, False, True, False]  # A weight gives nothing away.


def test_each_item_has_its_summary_and_plots(items):
    summary = items.summary()
    claims = where(summary.coefficients, term="claims")
    assert set(claims["item"] + " " + claims["industry"]) == {
        f"{item} {industry}" for item in ("quits", "layoffs") for industry in ("Farms", "Mines")
    }
    assert set(summary.checks["item"]) == set(items.items)
    assert items.summary(items="quits").coefficients.equals(items.of_item("quits").summary().coefficients)
    assert "Checks" in str(items.summary(items="quit share"))
    for item in items.items:
        totals = where(items.estimates, item=item, industry="All", domain="Area C")["estimate"]
        assert np.isin(totals, drawn(items.plot.series("Area C", item=item))).all()
        assert item.capitalize() in items.of_item(item).plot.map().layout.title.text
        assert list(items.plot.imputed(item=item).layout.yaxis.ticktext) == ["Area B"]
    assert len(items.plot.residuals(item="quits").data[0].x) == 2 * 3 * 11
    assert "Mines" in items.plot.shrinkage(item="quits", industry="mines").layout.title.text
    assert items.arviz(industry="Farms", item="quits").observed_data["direct"].size == 3 * 11


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda plot: plot.map(), "item is None, but must be 'quits', 'layoffs'"),
        (lambda plot: plot.residuals(item="exits"), "exits is made from other items"),
        (lambda plot: plot.series("Atlantis", item="quits"), "Atlantis"),
        (lambda plot: plot.map("height", item="quits"), "quantity is 'height', but must be 'rate'"),
        (lambda plot: plot.map("change", period="2020", item="quits"), "has that figure"),
        (lambda plot: plot.series("Area C", item="quits", adjusted=True), "cannot be seasonally adjusted"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(items, ask, message):
    with pytest.raises(InputError, match=message):
        ask(items.plot)


def test_the_example_is_mapped_and_says_that_it_is_simulated():
    figure = sae.open_run("example").plot.map("cv", industry="Construction", level="region")
    assert any(trace.fill == "toself" for trace in figure.data)
    assert figure.layout.title.subtitle.text.startswith("Simulated data")


def test_means_without_offsets_have_every_plot_and_the_exact_leave_one_out_density(tmp_path):
    import arviz

    rng = np.random.default_rng(0)
    se = np.resize([1.0, 4.0], 200)
    table = pd.DataFrame({"estimate": rng.normal(0, np.hypot(1, se)), "se": se})
    survey = sae.read_survey(table.assign(domain=[f"A{at:03}" for at in table.index]), measure="mean")
    run = sae.fit(survey, "fay-herriot", out=tmp_path / "run", quiet=True, jobs=1)
    for figure in (run.plot.series("A001"), run.plot.map(), run.plot.shrinkage(), run.plot.residuals()):
        assert drawn(figure).min() < 0
    with pytest.raises(InputError, match="nothing was imputed"):
        run.plot.imputed()

    draws, noisy = run.arviz(), se > 1
    mean, tau = (float(draws.posterior[name].mean()) for name in ("beta", "tau"))
    exact = stats.norm(mean, np.hypot(tau, se)).logpdf(table["estimate"])
    loo = arviz.loo(draws, pointwise=True)
    pointwise = loo.loo_i if arviz.__version__.startswith("0.") else loo.elpd_i
    assert pointwise.to_numpy()[noisy] == pytest.approx(exact[noisy], abs=0.1)


def test_replicates_of_counts_scatter_as_the_fit_says_and_arviz_draws_them(plain):
    import arviz
    import matplotlib

    draws, cells = plain.arviz(), where(plain.estimates, level="domain", status="sampled")
    assert draws.observed_data["direct"].to_series().to_dict() == dict(cells[["domain", "direct"]].to_numpy())
    new = draws.posterior_predictive["direct"]
    error = new - draws.posterior["theta"]
    variance = draws.posterior["sampling_variance"].sel(cell=new["cell"])
    assert float((error**2 / variance).mean()) == pytest.approx(1, abs=0.05)
    matplotlib.use("agg")
    if arviz.__version__.startswith("0."):
        assert len(arviz.plot_ppc(draws, num_pp_samples=5).lines) > 5
    else:
        assert "observed_dist" in arviz.plot_ppc_dist(draws, num_samples=5, backend="matplotlib").viz
