"""The examples in the docstrings of the public interface."""

import doctest
import inspect

import pytest

import sae_core as sae
from sae_core.runs import example_run


def documented():
    public = {name: getattr(sae, name) for name in sae.__all__ if name != "__version__"}
    members = {
        f"{owner.__name__}.{name}": member
        for owner in (sae.Run, sae.Survey)
        for name, member in vars(owner).items()
        if not name.startswith("_") and (isinstance(member, property) or inspect.isfunction(member))
    }
    return {"sae_core": sae, **public, **members}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One for all the examples, so that `runs/june` is fitted once."""
    return tmp_path_factory.mktemp("examples")


@pytest.mark.parametrize("name", documented())
def test_a_public_name_has_examples_that_give_what_they_show(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    names = {"sae": sae}
    if name.startswith("Run."):
        names["run"] = example_run()
    if name.startswith("Survey."):
        names["survey"] = sae.read_survey("one-month")
    examples = doctest.DocTestParser().get_doctest(documented()[name].__doc__ or "", names, name, None, 0)
    report = []
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples, out=report.append)
    assert result.attempted, f"{name} has no example"
    assert examples.examples[-1].want, f"the last example of {name} compares nothing"
    assert not result.failed, "".join(report)
