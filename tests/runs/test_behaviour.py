"""The example run and the stored studies are current for as long as this passes."""

import pytest

from sae_core.models.registry import MODEL_NAMES, get_model
from sae_core.sampling import chains
from tools import behaviour


@pytest.mark.parametrize("name", MODEL_NAMES)
def test_a_models_results_have_not_moved(name):
    record = behaviour.read_record(name)
    advice = "if that is meant, run python -m tools.behaviour, then remake the example and the studies"
    assert record, advice
    assert behaviour.moved(get_model(name), record) == [], advice


@pytest.fixture
def cs_moved():
    """What has moved on CS's table of counts."""
    model, recorded = get_model("cs"), behaviour.read_record("cs")["tables"]["count"]
    return lambda: behaviour._columns_out(model, behaviour.probes(model)["count"], recorded)


def test_retuning_the_sampler_moves_nothing(cs_moved, monkeypatch):
    monkeypatch.setattr(type(get_model("cs")), "target_accept", 0.9)
    monkeypatch.setattr(type(get_model("cs")), "warmup", 120)
    monkeypatch.setattr(chains, "PILOT_DRAWS", 55)
    assert cs_moved() == []


def test_a_change_of_summary_is_noticed(cs_moved, monkeypatch):
    monkeypatch.setattr("sae_core.posterior.core.INTERVAL_QUANTILES", (0.06, 0.94))
    assert {"lower", "upper"} & set(cs_moved())


def test_a_change_of_equations_is_noticed(cs_moved, monkeypatch):
    def wider_prior(self, fit):
        data, coordinates = usual(self, fit)
        return {**data, "phi_scale": 1.5 * data["phi_scale"]}, coordinates

    usual = type(get_model("cs")).stan_input
    monkeypatch.setattr(type(get_model("cs")), "stan_input", wider_prior)
    assert cs_moved()
