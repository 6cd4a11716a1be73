"""The tables in the docs, made from the stored studies.

A table stands between `<!-- study:NAME -->` and `<!-- /study -->`, where NAME is a key of `blocks`.
"""

import re
from collections.abc import Callable, Mapping
from functools import partial

import pandas as pd

from sae_core.errors import InputError
from sae_core.study import goals, tables
from sae_core.study.designs import DESIGNS
from sae_core.study.settings import method_label
from sae_core.study.summary import DOMAINS, UNSAMPLED, Summary

_BLOCK = re.compile(r"(<!-- study:([\w-]+) -->\n).*?(<!-- /study -->)", re.DOTALL)
_PAPER_METHODS = ("direct", "cs-fv", "cs")
_ABSENT = "No stored study gives this table."

Summaries = Mapping[str, Summary]


def rewritten(text: str, summaries: Summaries) -> str:
    makers = blocks(summaries)

    def fill(match: re.Match[str]) -> str:
        if match[2] not in makers:
            raise InputError(f"There is no table named {match[2]}. The tables are {', '.join(makers)}.")
        return f"{match[1]}{makers[match[2]]()}\n{match[3]}"

    return _BLOCK.sub(fill, text)


def blocks(summaries: Summaries) -> dict[str, Callable[[], str]]:
    def of(design: str, table: Callable[[Summary], pd.DataFrame]) -> Callable[[], str]:
        return lambda: markdown(table(summaries[design])) if design in summaries else _ABSENT

    published = {
        f"paper-{measure}": of("paper", partial(tables.by_group, measure=measure, methods=_PAPER_METHODS))
        for measure in ("bias", "rmse")
    }
    every_method = {
        f"paper-{measure}": of("paper", partial(tables.by_group, measure=measure))
        for measure in ("ratio", "coverage", "width")
    }
    return {
        "paper-sample": of("paper", tables.sample_sizes),
        **published,
        **every_method,
        **{design: of(design, tables.overview) for design in DESIGNS},
        "unsampled": lambda: markdown(_across(summaries, "level", "ratio_cs", UNSAMPLED)),
        "changes": of("monthly", partial(tables.overview, view="change")),
        "changes-by-design": lambda: markdown(_across(summaries, "change", "ratio")),
        "newest": lambda: markdown(_across(summaries, "newest", "ratio")),
        "newest-coverage": lambda: markdown(_across(summaries, "newest", "coverage")),
        "shock": of("monthly-shock", partial(tables.overview, view="shock")),
        "revisions": of("monthly", tables.revisions),
        "headline": lambda: markdown(_across(summaries, "level", "ratio")),
        "error-goals": lambda: markdown(goals.error_goals(summaries)),
        "coverage-goals": lambda: markdown(goals.coverage_goals(summaries)),
        "troubles": partial(_troubles, summaries),
    }


def markdown(table: pd.DataFrame) -> str:
    if table.empty:
        return _ABSENT
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _across(summaries: Summaries, view: str, measure: str, group: str = DOMAINS) -> pd.DataFrame:
    """One measure: a row per design that has the view, and a column per method."""
    rows = [
        {"Design": DESIGNS[design].label}
        | {
            method_label(method): tables.figure(summary.score(method, group, view), measure)
            for method in summary.methods
            if tables.ALWAYS_ONE.get(measure) != method
        }
        for design, summary in summaries.items()
        if (summary.scores["view"] == view).any()
    ]
    table = pd.DataFrame(rows).fillna(tables.NOTHING)
    return table.loc[:, (table != tables.NOTHING).any()]


def _troubles(summaries: Summaries) -> str:
    lines = [
        f"- `{design}`: {trouble}"
        for design, summary in summaries.items()
        for trouble in tables.troubles(summary)
    ]
    return "\n".join(lines) or ("Every fit converged." if summaries else _ABSENT)
