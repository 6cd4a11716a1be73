"""The tables in the docs, made from the stored studies.

A table stands between `<!-- study:NAME -->` and `<!-- /study -->`, where NAME is a key of `blocks`.
"""

import re
from collections.abc import Callable
from functools import partial

import pandas as pd

from sae_core.errors import InputError
from sae_core.study import populations, tables
from sae_core.study.designs import DESIGNS
from sae_core.study.names import GROUPS
from sae_core.study.populations import AUTO, Summaries
from sae_core.study.replicate import method_label
from sae_core.study.summary import DOMAINS, NATION, REGIONS, TOTALS, TYPES

_BLOCK = re.compile(r"(<!-- study:([\w-]+) -->\n).*?(<!-- /study -->)", re.DOTALL)
_ABSENT = "No stored study gives this table."


def rewritten(text: str, summaries: Summaries) -> str:
    makers = blocks(summaries)

    def fill(match: re.Match[str]) -> str:
        if match[2] not in makers:
            raise InputError(f"There is no table named {match[2]}. The tables are {', '.join(makers)}.")
        return f"{match[1]}{makers[match[2]]()}\n{match[3]}"

    return _BLOCK.sub(fill, text)


def blocks(summaries: Summaries) -> dict[str, Callable[[], str]]:
    def table(make: Callable[[Summaries], pd.DataFrame]) -> Callable[[], str]:
        return lambda: markdown(make(summaries))

    return {
        "headline": table(_headline),
        "errors": table(_errors),
        "sizes": table(populations.by_kind),
        "populations": table(_populations),
        "simulated": table(_simulated),
        "paper": table(_paper),
        "revisions": table(_revisions),
        "fits": partial(_fits, summaries),
    }


def markdown(table: pd.DataFrame) -> str:
    if table.empty:
        return _ABSENT
    rows = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    headings = tuple(f"{label}:" for label in (*GROUPS.values(), "All"))
    return "\n".join(
        f"| {' | '.join([f'**{first}**' if first.startswith(headings) else first, *rest])} |"
        for first, *rest in rows
    )


def _headline(summaries: Summaries) -> pd.DataFrame:
    columns = {
        "RMSE ÷ that of the direct estimates": ("ratio", DOMAINS),
        "RMSE ÷ that of the best simple method": ("ratio_best", DOMAINS),
        "Coverage of 90% intervals for small areas, %": ("coverage", DOMAINS),
        "Coverage for totals, %": ("coverage", TOTALS),
    }
    rows = []
    for group, label in GROUPS.items():
        studies = populations.real(summaries, group)
        if (scored := populations.pooled(studies, AUTO, "ratio")) is not None:
            figures = {
                heading: tables.figure(populations.pooled(studies, AUTO, measure, where), measure)
                for heading, (measure, where) in columns.items()
            }
            rows.append({"Real populations": f"{scored['populations']:.0f} {label.lower()}"} | figures)
    return pd.DataFrame(rows)


def _errors(summaries: Summaries) -> pd.DataFrame:
    table = populations.errors(summaries)
    if table.empty:
        return table
    return table.assign(**{"Auto's coverage, %": populations.coverage(summaries)["Domains"]})


def _populations(_: Summaries) -> pd.DataFrame:
    return pd.DataFrame(
        {"Design": f"`{name}`", "What is estimated, and from what": design.summary, "Source": design.source}
        for group in GROUPS
        for name, design in DESIGNS.items()
        if design.group == group
    )


def _simulated(summaries: Summaries) -> pd.DataFrame:
    """Models have unequal numbers of replicates, so only ratios on those that they share are given."""
    columns = {
        "RMSE ÷ direct": "ratio",
        "RMSE ÷ best baseline": "ratio_best",
        "RMSE ÷ CS": "ratio_cs",
        "Coverage, %": "coverage",
    }
    rows = [
        {"Design": f"`{design}`", "Auto": method_label(row["method"]), "Replicates": str(row["replicates"])}
        | {heading: tables.figure(row, measure) for heading, measure in columns.items()}
        for design, study in summaries.items()
        if not DESIGNS[design].group and (row := populations.score(study, AUTO)) is not None
    ]
    return tables.without_empty_columns(pd.DataFrame(rows))


def _paper(summaries: Summaries) -> pd.DataFrame:
    """The paper's table of bias and RMSE, ours beside its own. The Study page has each region as well."""
    if "paper" not in summaries:
        return pd.DataFrame()
    printed = tables.PUBLISHED.set_index(["group", "method"])
    return pd.DataFrame(
        {"Group": group}
        | {
            f"{method_label(method)}: {name}": tables.figure(summaries["paper"].score(method, group), measure)
            + f" ({tables.figure(printed.loc[group, method], measure)})"
            for measure, name in (("bias", "bias"), ("rmse", "RMSE"))
            for method in tables.PAPER_METHODS
        }
        for group in (*TYPES, DOMAINS, REGIONS, NATION)
    )


def _revisions(summaries: Summaries) -> pd.DataFrame:
    """Auto's, in the domains of each panel whose newest period was fitted again."""
    rows = []
    for design, study in summaries.items():
        moves = study.revisions.set_index("lag")
        moves = moves[(moves["group"] == DOMAINS) & (moves["method"] == study.record["auto"])]
        if (forecast := populations.score(study, AUTO, view="forecast")) is not None and len(moves):
            rows.append(
                {"Design": f"`{design}`", "Replicates": str(forecast["replicates"])}
                | {
                    f"Revision after {lag}": tables.figure(row, "in_standard_errors")
                    for lag, row in moves.iterrows()
                }
                | {
                    "Forecast: RMSE ÷ last direct": tables.figure(forecast, "ratio"),
                    "Forecast: coverage, %": tables.figure(forecast, "coverage"),
                }
            )
    return tables.without_empty_columns(pd.DataFrame(rows))


def _fits(summaries: Summaries) -> str:
    quick = [f"`{design}`" for design, summary in summaries.items() if summary.record.get("quick")]
    which = "The stored studies" if len(quick) == len(summaries) else f"The studies of {', '.join(quick)}"
    sentences = [f"{which} were made with `--quick`."] if quick else []
    sentences += [
        f"In `{design}`, {trouble}"
        for design, summary in summaries.items()
        for trouble in tables.troubles(summary)
    ]
    return " ".join(sentences) or ("Every fit converged." if summaries else _ABSENT)
