"""Small area estimates of survey counts, shares and means.

Read a table of direct estimates with `read_survey`, and fit a model to it with `fit`. The result is a `Run`,
which the other functions review and report. ``__version__`` is the version of SAE Counts.

Examples
--------
>>> import sae_core as sae
>>> survey = sae.read_survey("one-month")  # a simulated example, or the path of your file
>>> run = sae.fit(survey, model="auto", out="runs/june", quiet=True)
>>> run.estimates.query("level == 'nation'")[["model", "period", "domain"]].to_dict("records")
[{'model': 'cs-plus', 'period': '2018-06', 'domain': 'Nation'}]
"""

from typing import TYPE_CHECKING

from sae_core.errors import InputError, SaeError
from sae_core.lazy import lazy_names
from sae_core.version import __version__

if TYPE_CHECKING:
    from sae_core.publishing import publish, sensitivity
    from sae_core.release.answers import adjust, change, check, decide, explain, flags, groups, rank, report
    from sae_core.runs.fitting import fit
    from sae_core.runs.recontrol import control
    from sae_core.runs.run import Run, open_run
    from sae_core.study.evaluation.running import evaluate
    from sae_core.survey import read_survey
    from sae_core.survey.records import direct
    from sae_core.survey.types import Survey
else:
    __getattr__, __dir__ = lazy_names(
        __name__,
        **dict.fromkeys(
            ("adjust", "change", "check", "decide", "explain", "flags", "groups", "rank", "report"),
            "release.answers",
        ),
        control="runs.recontrol",
        direct="survey.records",
        evaluate="study.evaluation.running",
        fit="runs.fitting",
        Run="runs.run",
        open_run="runs.run",
        publish="publishing",
        read_survey="survey",
        sensitivity="publishing",
        Survey="survey.types",
    )

__all__ = [
    "InputError",
    "Run",
    "SaeError",
    "Survey",
    "__version__",
    "adjust",
    "change",
    "check",
    "control",
    "decide",
    "direct",
    "evaluate",
    "explain",
    "fit",
    "flags",
    "groups",
    "open_run",
    "publish",
    "rank",
    "read_survey",
    "report",
    "sensitivity",
]
