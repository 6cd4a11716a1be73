"""The coordinates in which CS-FV is sampled. tests/stan holds its density to the equations."""

from pathlib import Path

import numpy as np
import pytest

import sae_core as sae
from sae_core.models import cs_fv
from tests.models.tables import ORDINARY, briefly, solved, table_of


@pytest.mark.filterwarnings("error::RuntimeWarning")  # stanli warns where it must interpret, slowly
@pytest.mark.parametrize("name", ["cs-fv-stalls", "cs-fv-slow"])
def test_hard_samples_of_the_papers_design_mix_in_one_short_attempt(name):
    survey = sae.read_survey(Path(__file__).with_name("cases") / f"{name}.csv")
    result = briefly(survey, "cs-fv", draws=300, intercept=False)
    assert result.diagnostics.min_ess > 150
    if name == "cs-fv-stalls":
        # D10's one respondent says 76,324 and the regression 8,000, and every chain must visit both.
        high = result.draws["theta"][:, :, list(result.estimates["domain"]).index("D10")] > 30_000
        assert ((high.mean(axis=1) > 0.2) & (high.mean(axis=1) < 0.8)).all()


def test_splitting_the_posterior_into_branches_leaves_it_as_it_is(monkeypatch):
    def through_two_peaks(margins):
        split = np.arange(2)
        return split, margins.rate[split, (margins.mass[split].cumsum(axis=1) > 0.3).argmax(axis=1)], 30.0

    whole = solved(table_of(ORDINARY), "cs-fv", draws=1_000).estimates
    monkeypatch.setattr(cs_fv._Margins, "_valleys", through_two_peaks)
    split = solved(table_of(ORDINARY), "cs-fv", draws=1_000, seed=2).estimates
    assert np.abs((split["estimate"] - whole["estimate"]) / whole["se"]).max() < 0.1
    assert np.allclose(split["se"], whole["se"], rtol=0.1)
