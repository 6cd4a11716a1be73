"""The public functions that read a run. Their commands, and the pages, give the same tables."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, area_columns, levels_of
from sae_core.errors import InputError
from sae_core.estimates import CELL, where
from sae_core.jobs.atomic import write_bytes
from sae_core.measures import OPENINGS_RATE
from sae_core.release.core import Names, Release
from sae_core.release.groups import Areas, incomplete, read_groups
from sae_core.release.seasons import patterns
from sae_core.release.seasons.adjusted import FIGURES, LABELS
from sae_core.review import of_run
from sae_core.review.decisions import OF_FLAGS, record
from sae_core.runs.destination import refuse_to_overwrite
from sae_core.runs.run import Run, open_run
from sae_core.survey.editing.making import logged_in
from sae_core.survey.files.sources import Source
from sae_core.survey.wording import listed

RunOrPath = Run | str | os.PathLike[str]
ALL = "all"


def check(
    run: RunOrPath,
    *,
    model: Names = None,
    industries: Names = None,
    periods: str | None = None,
    items: Names = None,
) -> pd.DataFrame:
    """Run the checks that come before publication.

    Parameters
    ----------
    run : Run or path
    model, industries, periods, items : optional
        As in `change`, but every model is checked by default. Each check pools the periods chosen.

    Returns
    -------
    DataFrame
        A row for each model, industry and ``check``, with its ``grade`` (pass, warn, fail or skipped), its
        ``finding`` and its ``advice``.

    Examples
    --------
    >>> checks = sae.check("example", model="mv-plus", industries="Construction")
    >>> checks.query("check == 'Additivity'")["grade"].tolist()
    ['pass']
    """
    chosen = releases(run, model or of_run.models_of(open_run(run)), industries, periods, items=items)
    return stacked(chosen, lambda release: release.checks)


def flags(
    run: RunOrPath,
    *,
    model: Names = None,
    industries: Names = None,
    periods: str | None = None,
    **choices: Any,
) -> pd.DataFrame:
    """List the flags on a run's cells, worst first.

    Parameters
    ----------
    run : Run or path
    model, industries, periods : optional
        As in `change`.
    **choices
        ``preset``, ``thresholds`` and ``suppress_unreliable``, as in `report`.

    Returns
    -------
    DataFrame
        A row for each ``flag``, with its ``detail`` in words, ``needs_look`` and its ``decision``.

    Examples
    --------
    >>> found = sae.flags("example", industries="Construction")
    >>> found.query("flag == 'imputed'")["decision"].unique().tolist()
    ['open']
    """
    chosen = releases(run, model, industries, periods, **choices)
    return stacked(chosen, lambda release: release.flags)


def change(
    run: RunOrPath,
    *,
    model: Names = None,
    industries: Names = None,
    periods: str | None = None,
    adjusted: str | bool = False,
    **choices: Any,
) -> pd.DataFrame:
    """Test each figure's change since the period before, and since a year before.

    Parameters
    ----------
    run : Run or path
    model : str or list of str, optional
        The models to use. The default is the best that the run has.
    industries : str or list of str, optional
        The industries to use. The default is all of them.
    periods : str, optional
        One period, or a range such as ``"2018-01:2018-06"``. The default is all of them.
    adjusted : bool or {"auto", "x13", "stl"}, default False
        Whether to use seasonally adjusted figures, or the method to adjust them by.
    **choices
        ``suppress_unreliable``, ``preset`` and ``thresholds``, as in `report`. ``items`` chooses among a
        run's data items, here and in every function that reads a run. Their tables have a column ``item``.

    Returns
    -------
    DataFrame
        A row for each cell and ``span``, with the ``value``, its ``base``, their ``difference`` with its
        ``se``, ``lower`` and ``upper``, and whether it is ``significant``. A change from or to a suppressed
        cell is blank.

    Examples
    --------
    >>> table = sae.change("example", industries="Construction", periods="2018-12")
    >>> table.query("level == 'nation'")[["span", "base_period"]].to_numpy().tolist()
    [['month', '2018-11'], ['year', '2017-12']]
    """
    chosen = releases(run, model, industries, periods, adjusted, **choices)
    return stacked(chosen, Release.changes)


def decide(
    run: RunOrPath,
    action: str,
    *,
    domain: str,
    note: str,
    period: str | None = None,
    industry: str | None = None,
    item: str | None = None,
    level: str = "",
    flag: str | None = None,
    reviewer: str | None = None,
) -> pd.DataFrame:
    """Suppress or release a cell, or accept or reopen its flags, for every run of the same line.

    Parameters
    ----------
    run : Run or path
    action : {"suppress", "release", "accept", "reopen"}
    domain : str
        An area of any level. Give ``level`` too if two areas have its name.
    note : str
        The reason.
    period, industry, item : str, optional
        Each is needed if the run has several, and may be ``"all"``. The period may be a range.
    flag : str, optional
        The kind of flag, as `flags` names it. By default the cell's flags that need a look are meant, or all
        its flags if none does.
    reviewer : str, optional
        The default is whoever is logged in.

    Returns
    -------
    DataFrame
        The cells or flags that were decided.

    Examples
    --------
    >>> run = sae.fit(sae.read_survey("one-month"), "auto", out="runs/reviewed", quiet=True)
    >>> len(sae.decide(run, "suppress", domain="Ohio", note="One respondent"))
    1
    >>> run.cells.query("suppressed")["domain"].tolist()
    ['Ohio']
    """
    run = open_run(run)
    for name, given, known in (
        ("period", period, run.survey.periods),
        ("industry", industry, run.industries),
        ("item", item, run.items),
    ):
        if given is None and len(known) > 1:
            raise InputError(
                f"{run.name} has {listed(known, 4)}, so name the {name} (--{name}), or give {ALL}."
            )
    if (industry or "").casefold() == ALL and ALL not in map(str.casefold, run.industries):
        industry = None
    period = None if period in (None, ALL) else str(period)
    made = []
    for own in _views(run, None if item == ALL and ALL not in run.items else item):
        chosen = [Release.of(own, model, industry, period) for model in of_run.models_of(run)]
        place, area = Areas(chosen[0].history).find(str(domain), level)
        if action in OF_FLAGS:
            subjects = where(pd.concat([one.flags for one in chosen]), level=place, domain=area, flag=flag)
            if action == "reopen":
                subjects = subjects[subjects["decision"] != "open"]
            elif subjects["needs_look"].any():
                subjects = subjects[subjects["needs_look"]]
        else:
            subjects = where(chosen[0].history, level=place, domain=area, period=chosen[0].periods)[CELL]
        if len(subjects):
            record(own, action, subjects, note, logged_in() if reviewer is None else reviewer)
            made.append(subjects.assign(item=own.item) if own.item else subjects)
    if not made:
        raise InputError(
            f"{run.name} has no {'flag' if action in OF_FLAGS else 'cell'} of {area} to {action} there."
        )
    return pd.concat(made, ignore_index=True).filter(["model", "item", *CELL, "flag"])


def explain(
    run: RunOrPath,
    domain: str,
    *,
    period: str | None = None,
    industry: str | None = None,
    item: str | None = None,
    level: str = "",
    model: str | None = None,
) -> pd.DataFrame:
    """Give the steps from an area's direct estimate to the model's. They add up exactly.

    Parameters
    ----------
    run : Run or path
    domain : str
        An area of any level. Give ``level`` too if two areas have its name.
    period : str, optional
        The default is the newest.
    industry, item : str, optional
        The default is each of them, other than a ratio.
    model : str, optional
        The default is the best that the run has.

    Returns
    -------
    DataFrame
        A row for each ``step``, with its ``amount``, the ``figure`` so far, and its ``meaning``.

    Examples
    --------
    >>> steps = sae.explain("example", "Ohio", industry="Construction")
    >>> steps["step"].tolist()
    ['direct estimate', 'own sample', 'regression', 'region and neighbours', 'other periods', 'estimate']
    """
    from sae_core.release.explaining import explanation

    run = open_run(run)
    items = item or [name for name in run.items if name not in run.layout.ratios]
    chosen = releases(run, model, industry, period and str(period), items=items)
    last, area = (
        (chosen[0].periods or run.survey.periods)[-1],
        Areas(chosen[0].history).find(str(domain), level),
    )
    each = [replace(one, industries=[name]) for one in chosen for name in one.industries or run.industries]
    return stacked(each, lambda release: explanation(release, *area, last))


def report(
    run: RunOrPath,
    out: str | os.PathLike[str],
    *,
    model: str | None = None,
    industries: Names = None,
    periods: str | None = None,
    against: RunOrPath | None = None,
    **choices: Any,
) -> Path:
    """Write the record of a run's review, with its estimates, as an HTML page or an Excel workbook.

    Parameters
    ----------
    run : Run or path
    out : path
        A file that ends in ``.html`` or ``.xlsx``.
    model, industries, periods : optional
        As in `change`, but one model only.
    against : Run or path, optional
        The run to measure revisions against. The default is the one that it follows.
    round_to : float, optional
        Round to multiples of this. The default is 1 for counts, and otherwise about three digits.
    suppress_unreliable : bool, default False
        Also suppress each cell above the upper limit on the CV, unless that flag was accepted.
    preset : {"statcan", "census"}
        The limits on the CV.
    thresholds : dict, optional
        Thresholds to change, such as ``{"suppress_cv": 0.5}``.
    openings_rate : bool, default False
        Give rates per offset plus count, as BLS does for job openings.
    seasonal : {"auto", "x13", "stl", "none"}
        The method of the workbook's seasonally adjusted sheet.
    labels : dict, optional
        Words for readers that replace the run's, as in `fit`.

    Returns
    -------
    Path
        The file.

    Examples
    --------
    >>> sae.report("example", "december.html", industries="Construction", periods="2018-12").name
    'december.html'
    """
    from sae_core.release.files.report import report_html
    from sae_core.release.files.workbook import workbook_bytes

    run, path = open_run(run), Path(out).expanduser()
    if path.suffix.lower() not in (".html", ".xlsx"):
        raise InputError(f"--out is {out}, but must end in .html or .xlsx.")
    refuse_to_overwrite(path, run)
    earlier = run.before if against is None else open_run(against)
    chosen = releases(run, model, industries, periods, earlier=earlier, **choices)
    content = report_html(*chosen).encode() if path.suffix.lower() == ".html" else workbook_bytes(*chosen)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_bytes(path, content)
    if failed := where(stacked(chosen, lambda one: one.checks), grade="fail")["check"].unique().tolist():
        warnings.warn(f"these checks fail, as the file says: {', '.join(failed)}.", stacklevel=2)
    return path


def adjust(
    run: RunOrPath,
    *,
    model: Names = None,
    industries: Names = None,
    periods: str | None = None,
    method: str = "auto",
    **choices: Any,
) -> pd.DataFrame:
    """Seasonally adjust a run's estimates.

    Parameters
    ----------
    run : Run or path
        A run with at least three years of months or quarters.
    model, industries, periods : optional
        As in `change`.
        The seasonal factors are always estimated from every period.
    method : {"auto", "x13", "stl"}
        ``"auto"`` uses X-13ARIMA-SEATS if it is installed, and otherwise STL.
    **choices
        ``suppress_unreliable``, ``preset``, ``thresholds`` and ``round_to``, as in `report`.

    Returns
    -------
    DataFrame
        A row for each cell, with the ``unadjusted`` estimate and the adjusted ``estimate``, ``se``,
        ``lower`` and ``upper``. The columns ``seasons``, ``method`` and ``note`` say how each series was
        adjusted. A suppressed cell's figures are blank.

    Examples
    --------
    >>> run = sae.open_run("example")
    >>> adjusted = sae.adjust(run, industries="Construction", method="stl")
    >>> nation = adjusted.query("level == 'nation'")[["period", "unadjusted", "estimate"]]
    >>> len(nation)
    60
    """
    return stacked(releases(run, model, industries, periods, method, **choices), _adjusted_table)


def _adjusted_table(release: Release) -> pd.DataFrame:
    cells = where(release.require_estimates().history, period=release.periods).dropna(subset="seasons")
    if release.round_to:
        published = cells[CELL].merge(release.cells, on=CELL, how="left")["published"]
        cells = release.rounded(cells.reset_index(drop=True), published)
    return cells[
        ["model", *CELL, *area_columns(cells), "offset", *FIGURES, *LABELS, "converged", "suppressed"]
    ]


def groups(
    run: RunOrPath,
    members: Source | Mapping[str, Sequence[str]],
    *,
    model: Names = None,
    industries: Names = None,
    periods: str | None = None,
    adjusted: str | bool = False,
    **choices: Any,
) -> pd.DataFrame:
    """Estimate totals or averages, with intervals, for your own groups of areas.

    Parameters
    ----------
    run : Run or path
        A run whose input had offsets.
    members : path, DataFrame or dict
        A table with the columns ``group`` and ``domain`` (and ``level``, if two areas share a name), or a
        dictionary from each group's name to its areas. The areas may be of any level. A domain counts once
        in a group, even if it is named twice or lies in a larger area that is also named.
    model, industries, periods : optional
        As in `change`.
    adjusted : bool or str, default False
        As in `change`.
    **choices
        ``suppress_unreliable``, ``preset``, ``thresholds`` and ``round_to``, as in `report`.

    Returns
    -------
    DataFrame
        The columns of `Run.estimates`, with the group's name as ``domain``.

    Examples
    --------
    >>> run = sae.open_run("example")
    >>> coast = {"West Coast": ["Washington", "Oregon", "California"]}
    >>> table = sae.groups(run, coast, industries="Construction", periods="2018-12")
    >>> table[["domain", "n", "direct"]]
           domain     n   direct
    0  West Coast  99.0  34368.0
    """
    run = open_run(run)
    chosen, named = releases(run, model, industries, periods, adjusted, **choices), read_groups(members, run)
    columns = [*run.estimates.columns, "areas_missing", "suppressed", "adjusted"]
    table = stacked(chosen, lambda release: release.groups(named).filter(columns))
    if note := incomplete(table, named):
        warnings.warn(note, stacklevel=2)
    return table


def rank(
    run: RunOrPath,
    *,
    above: float | str | None = None,
    level: str = DOMAIN,
    model: Names = None,
    industries: Names = None,
    periods: str | None = None,
    openings_rate: bool = False,
    adjusted: str | bool = False,
    **choices: Any,
) -> pd.DataFrame:
    """Rank areas by their rate within each period and industry, with a 90% interval for each rank.

    Parameters
    ----------
    run : Run or path
        The run to rank.
    above : float or str, optional
        A rate, or the name of an area such as ``"Nation"``. It adds the column ``probability_above``, the
        posterior probability that each area's rate is higher.
    level : str, default "domain"
        The level of the areas to rank, such as ``"region"``.
    model, industries, periods : optional
        As in `change`.
    openings_rate : bool, default False
        Divide a count by the offset plus the count, as BLS does for job openings, and not by the offset.
    adjusted : bool or str, default False
        As in `change`.
    **choices
        ``suppress_unreliable``, ``preset``, ``thresholds`` and ``round_to``, as in `report`.

    Returns
    -------
    DataFrame
        A row for each area, with ``rate``, ``rank`` (1 is the highest), ``rank_lower`` and ``rank_upper``.
        ``mostly_noise`` is true where the ranking explains less than half of the variation in the true
        ranks. A suppressed cell keeps its place in the order, and its figures are blank.

    Examples
    --------
    >>> run = sae.open_run("example")
    >>> ranks = sae.rank(run, above="Nation", industries="Construction", periods="2018-12")
    >>> len(ranks)
    51
    >>> ranks.nsmallest(3, "rank")["rank"].tolist()
    [1, 2, 3]
    """
    run = open_run(run)
    levels = [name for name in levels_of(run.estimates)[:-1] if (run.estimates["level"] == name).any()]
    if level not in levels:
        raise InputError(f"level is {level!r}, but {run.name} can rank by {listed(levels, last='or')}.")
    if above is not None and not isinstance(above, str) and not math.isfinite(above):
        raise InputError(f"above is {above}, but must be a finite number.")
    try:
        against = Areas(run.estimates).find(above) if isinstance(above, str) else above
    except InputError as error:
        raise InputError(f"above: {error}") from None
    chosen = releases(run, model, industries, periods, adjusted, openings_rate=openings_rate, **choices)
    return stacked(chosen, lambda release: release.ranks(level, against))


def releases(
    run: RunOrPath,
    models: Names,
    industries: Names,
    periods: str | None,
    adjusted: str | bool = False,
    items: Names = None,
    **choices: Any,
) -> list[Release]:
    """One for each model and item. What stands at the head of a file is given here as a warning."""
    run = open_run(run)
    if choices.get("seasonal") == "none":
        choices["seasonal"] = None
    names = [models] if models is None or isinstance(models, str) else list(dict.fromkeys(models))
    chosen = [
        Release.of(own, model or of_run.default_model(run), industries, periods, **_of_item(own, choices))
        for model in names
        for own in _views(run, items)
    ]
    if adjusted:
        if reason := patterns.why_not(run.estimates["period"].unique()):
            raise InputError(f"{run.name}: {reason}")
        method = patterns.Method.named("auto" if adjusted is True else adjusted)
        chosen = [replace(release, method=method) for release in chosen]
    said = chosen[0].notices
    if chosen[0].suppress_unreliable and chosen[0].measure.may_be_negative:
        said = [*said, "a mean has no CV, so --suppress-unreliable suppresses nothing."]
    for warning in said:
        warnings.warn(warning, stacklevel=3)
    return chosen


def stacked(chosen: Sequence[Release], table_of: Callable[[Release], pd.DataFrame]) -> pd.DataFrame:
    """The tables of several releases as one, with a column `item` if they are of items."""
    tables = [table_of(release) for release in chosen]
    table = pd.concat(tables, ignore_index=True)
    if chosen[0].item:
        items = np.repeat([release.item for release in chosen], list(map(len, tables)))
        table.insert(list(table).index("model") + 1 if "model" in table else 0, "item", items)
    return table


def _views(run: Run, items: Names) -> list[Run]:
    names = [items] if isinstance(items, str) else items or run.items
    return list(dict.fromkeys(map(run.of_item, names))) or [run]


def _of_item(run: Run, choices: Mapping[str, Any]) -> dict[str, Any]:
    """The choices as they bear on one item. The openings rate is not that of hires."""
    if not run.item:
        return dict(choices)
    earlier, is_plain = choices.get("earlier"), OPENINGS_RATE.name in run.survey.measure.scales
    if choices.get("openings_rate") and is_plain and "opening" not in " ".join(run.layout.items).casefold():
        raise InputError(
            f"No item of {run.name} is called openings. Name it with --openings-item in the fit."
        )
    return dict(choices) | {
        "openings_rate": bool(choices.get("openings_rate") and is_plain and "opening" in run.item.casefold()),
        "earlier": earlier.of_item(run.item) if earlier and run.item in earlier.layout.items else None,
    }
