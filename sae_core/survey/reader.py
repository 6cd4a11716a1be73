"""The stages run in order, and run again to try the advice that a refusal would give."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN, levels_of
from sae_core.errors import InputError
from sae_core.survey.checks import meaning, structure
from sae_core.survey.checks.gaps import add_absent_cells, drop_placeholders
from sae_core.survey.checks.totals import (
    check_totals,
    place_in_regions,
    settle_totals,
    without_sums_over_time,
)
from sae_core.survey.files.raw import RawTable, find_column, findings_on
from sae_core.survey.files.sources import Source, load_table
from sae_core.survey.findings import ANSWERS_NAMED, LAYER, Findings, Question, TableError
from sae_core.survey.options import ReadOptions, load_mapping
from sae_core.survey.reshaping import turning
from sae_core.survey.reshaping.joining import Match, join_table
from sae_core.survey.reshaping.keys import rows_kept, split_condition
from sae_core.survey.roles.assigning import Roles
from sae_core.survey.roles.choosing import Covariate, check_roles, choose_columns, with_stated_measure
from sae_core.survey.types import Survey, stacked
from sae_core.survey.values.fields import Fields
from sae_core.survey.values.figures import NUMERIC_ROLES, read_figures
from sae_core.survey.values.items import split_items, with_shared_offsets
from sae_core.survey.values.labels import area_codes, guess_labels
from sae_core.survey.values.places import AREA_NAME, read_areas
from sae_core.survey.values.predictors import (
    add_predictors,
    check_predictors,
    read_predictors,
    with_blanks_filled,
)
from sae_core.survey.wording import listed, quoted

_MOST_QUESTIONS = 12


def read_survey(
    source: Source,
    *,
    columns: Mapping[str, str | Sequence[str] | None] | None = None,
    covariates: Sequence[str] | None = None,
    moe_level: float | None = None,
    thousands: Sequence[str] | None = None,
    totals: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    mapping: str | PathLike[str] | ReadOptions | None = None,
    name: str | None = None,
    measure: str | None = None,
    per: float | None = None,
    where: str | Sequence[str] | Mapping[str, object] | None = None,
    spread: str | Sequence[str] | None = None,
    join: Source | Sequence[Source] | None = None,
    absent: str | None = None,
    levels: str | Sequence[str] | None = None,
    missing: object = None,
    gather: str | Sequence[str] | None = None,
    covariate_se: Mapping[str, str] | Sequence[str] | None = None,
) -> Survey:
    """Read and check a table of direct estimates.

    Parameters
    ----------
    source : path, DataFrame, bytes or open file
        The table, with a row for each area, period and industry. It may also be the name of a bundled
        example, such as ``"one-month"``.
    columns : dict, optional
        The column for each role, such as ``{"estimate": "openings"}``. None leaves a role unused. The
        domain, industry and period may each take a list. Other roles are recognised by their column names.
    covariates : list of str, optional
        The predictors, or ``[]`` for none. The default is ``synthetic_rate``, if the table has it. A name
        may end in ``:count`` (divide it by the offset), ``:rate`` (do not) or ``:category``, and in
        ``:unlogged``.
    moe_level : float, optional
        The confidence level of margins of error or confidence limits, if their header does not state it.
    thousands : list of str, optional
        Which of ``"estimate"`` and ``"offset"`` are in thousands. ``"none"`` ignores units that the file
        states.
    totals : {"use", "drop", "domains"}, optional
        What to do with rows of totals that stand among the domains. By default they are refused.
    sheet : str, optional
        The sheet of a workbook, by name or number.
    encoding : str, optional
        The encoding of a text file. This and the next two are detected unless the file is ambiguous.
    decimal : {"point", "comma"}, optional
        The decimal mark.
    date_order : {"mdy", "dmy"}, optional
        The order of the day and month in dates.
    mapping : path, optional
        A file of these options, saved earlier. The other arguments override it.
    name : str, optional
        What messages call the table.
    measure : {"count", "share", "mean"}, optional
        What the estimate is. The default is a count.
    per : float, optional
        The base of a count or share that is given as a rate, such as 100 for a percentage.
    where : list of str or dict, optional
        The rows to keep, such as ``["sex=Total", "year!=2020"]`` or ``{"sex": "Total"}``.
    spread : str or list of str, optional
        For a table in long form, the column whose values name the estimate, its error and so on.
    join : path, DataFrame or a list of them, optional
        Other tables that have sizes, numbers of respondents or predictors for the same areas.
    absent : {"impute", "omit"}, optional
        What to do with the periods before an area's first row and after its last. By default they are
        omitted only if the sizes show that other areas replaced it.
    levels : list of str, optional
        The columns of the levels above the domains, smallest first, such as ``["state", "division"]``.
    missing : value or list of values, optional
        What the table writes where it has no figure, such as -999. The usual marks need no mention.
    gather : {"period", "item"} or a list of them, optional
        Columns whose names differ only by a period, or by a data item, become rows.
    covariate_se : dict, optional
        For a predictor that is itself an estimate, the column of its standard error.

    Returns
    -------
    Survey
        The checked table. Its ``notes`` say how it was read, and its ``warnings`` what looks doubtful.

    Raises
    ------
    InputError
        If the table cannot be used. The message lists every problem found.

    Examples
    --------
    >>> sae.read_survey("one-month").periods
    ['2018-06']

    Percentages, with a column that has to be named:

    >>> import pandas as pd
    >>> table = pd.DataFrame({"area": ["A", "B", "C"], "poor": [12.5, 20.1, 9.8], "se": [2.0, 3.1, 1.2]})
    >>> survey = sae.read_survey(table, columns={"estimate": "poor"}, measure="share", per=100)
    >>> survey.table["variance"].round(2).tolist()
    [4.0, 9.61, 1.44]
    """
    saved = (
        mapping if isinstance(mapping, ReadOptions) else load_mapping(mapping) if mapping else ReadOptions()
    )
    options = saved.overridden(
        columns=columns, covariates=covariates, moe_level=moe_level, thousands=thousands, totals=totals,
        sheet=sheet, encoding=encoding, decimal=decimal, date_order=date_order, measure=measure, per=per,
        where=where, spread=spread, absent=absent, levels=levels, missing=missing, gather=gather,
        covariate_se=covariate_se,
    )  # fmt: skip
    others = options.join if join is None else join if isinstance(join, list | tuple) else [join]
    options = options.changed(join=others if all(isinstance(one, str | PathLike) for one in others) else ())
    return build_survey(load_table(source, options, name), options, load_joined(others))


def load_joined(sources: Sequence[Source]) -> list[RawTable]:
    return [
        load_table(
            one, ReadOptions(), f"joined table {number}" if isinstance(one, pd.DataFrame | bytes) else None
        )
        for number, one in enumerate(sources, start=1)
    ]


def build_survey(
    raw: RawTable, options: ReadOptions, joined: Sequence[RawTable] = (), findings: Findings | None = None
) -> Survey:
    """The survey in tables that are already loaded. A refusal offers only what gets the reading further."""
    attempt = _Attempt(raw, options, joined, findings or findings_on(raw))
    if survey := attempt.run():
        return survey
    findings = attempt.findings
    questions = [dataclasses.replace(one, answers=attempt.helpful(one)) for one in findings.questions]
    findings.questions = [one for one in questions if not one.is_guess]
    if guesses := [one for one in questions if one.is_guess and any(one.answers.values())]:
        findings.questions, findings.problems = guesses[:1], []
    raise findings.error()


@dataclasses.dataclass
class _Attempt:
    raw: RawTable
    options: ReadOptions
    joined: Sequence[RawTable]
    findings: Findings
    passed: int = 0
    """How many stages had no fault."""

    def run(self, stages: int | None = None) -> Survey | None:
        survey = None
        with suppress(TableError):  # the findings hold its problems
            for survey in islice(_stages(self.raw, self.options, self.joined, self.findings), stages):  # noqa: B007
                self.passed += 1
        return survey

    def helpful(self, question: Question) -> dict[str, Mapping[str, Any]]:
        """Its answers, less those that a message would name and that lead nowhere."""
        kept: dict[str, Mapping[str, Any]] = {}
        for position, (answer, changes) in enumerate(question.answers.items()):
            is_named = question.cause and changes and sum(map(bool, kept.values())) < ANSWERS_NAMED
            if not is_named or self._gets_further(question, changes, is_likely=position == 0):
                kept[answer] = changes
        return kept

    def _gets_further(self, question: Question, changes: Mapping[str, Any], *, is_likely: bool) -> bool:
        trial = _Attempt(self.raw, self.options.changed(**changes), self.joined, findings_on(self.raw))
        trial.run(self.passed + 1)
        problems, questions = trial.findings.problems, [one for one in trial.findings.questions if one.cause]
        if trial.passed != self.passed or any(one.text == question.text for one in questions):
            return trial.passed > self.passed
        if question.is_guess:  # It must leave no fault that has no remedy.
            return not problems or any(any(trial.helpful(one).values()) for one in questions if one.is_guess)
        # The likely answer may bring other faults to light.
        return is_likely or len(problems) <= len(self.findings.problems)


def _stages(
    raw: RawTable, options: ReadOptions, joined: Sequence[RawTable], findings: Findings
) -> Iterator[Survey | None]:
    """Yields after each stage, so that a trial can stop once it is further. The last is the survey."""
    raw, matches = arranged(raw, options, joined, findings)
    yield None
    options = with_stated_measure(raw, options)
    roles, covariates = choose_columns(raw, options, findings)
    check_roles(raw, roles, options, findings)
    yield None
    raw = without_sums_over_time(raw, roles, findings)
    fields = Fields(raw, roles, options, findings)
    with np.errstate(all="ignore"):
        if "item" in fields:
            parts = split_items(fields, covariates)
            survey = stacked({item: _survey(own, kept, matches) for item, own, kept in parts})
            survey = dataclasses.replace(survey, table=with_shared_offsets(survey.table))
        else:
            survey = _survey(fields, covariates, matches)
    # The next file may be read from another folder.
    joins = [str(Path(name).absolute()) for name in options.join] or [table.name for table in joined]
    yield dataclasses.replace(
        survey,
        notes=tuple(findings.notes),
        warnings=tuple(findings.warnings),
        columns={role: " + ".join(names) for role, names in roles.columns.items() if names},
        mapping=_settled(options, roles, covariates).changed(join=joins),
    )


@dataclasses.dataclass(frozen=True, eq=False)
class Reading:
    outcome: Survey | InputError
    options: ReadOptions
    """With the answers applied."""
    asked: Sequence[tuple[Question, str]]
    """Each question, and the answer that was taken."""


def read_with_answers(
    raw: RawTable, options: ReadOptions, joined: Sequence[RawTable], answers: Mapping[str, str]
) -> Reading:
    """Read a table, settling each doubt by the answer to its question, or else by the likely answer."""
    asked: dict[str, tuple[Question, str]] = {}
    while True:
        findings = findings_on(raw)
        outcome: Survey | InputError
        try:
            outcome = build_survey(raw, options, joined, findings)
        except InputError as error:
            outcome = error.with_traceback(None)
        before = options
        for question in (one for one in findings.questions if one.answers and one.text not in asked):
            answer = answers.get(question.text, "")
            answer = answer if answer in question.answers else next(iter(question.answers))
            asked[question.text] = question, answer
            # One at a time, since an answer may settle or change the other doubts.
            if (options := options.changed(**question.answers[answer])) != before:
                break
        if options == before or len(asked) > _MOST_QUESTIONS:
            return Reading(outcome, with_stated_measure(raw, before), list(asked.values()))


def arranged(
    raw: RawTable, options: ReadOptions, joined: Sequence[RawTable], findings: Findings
) -> tuple[RawTable, list[Match]]:
    """One table with a row for each cell. Each condition applies as soon as its column is there."""
    waiting = list(options.where)

    def chosen(table: RawTable) -> RawTable:
        now = [one for one in waiting if find_column(split_condition(one, table)[0], table)]
        waiting[:] = [one for one in waiting if one not in now]
        return table.rows(rows_kept(table, now, findings)) if now else table

    raw, matches = chosen(raw), []
    if "period" in options.gather:
        raw = chosen(turning.gather(raw, "period", turning.columns_by_period(raw.cells.columns), findings))
    if options.spread:
        raw = chosen(turning.spread(raw, options, findings))
    if "item" in options.gather:
        raw = chosen(turning.gather(raw, "item", turning.columns_by_item(raw, options), findings))
    raw = turning.with_pairs_split(raw, findings)
    for other in joined:
        raw, match = join_table(raw, chosen(other), other, options, findings)
        matches.append(match)
    if waiting:
        raw = raw.rows(rows_kept(raw, waiting, findings))
    return raw, matches


def settled_options(raw: RawTable, options: ReadOptions, joined: Sequence[RawTable] = ()) -> ReadOptions:
    """The options with every guessed column written down, which is what a saved mapping holds."""
    findings = Findings(raw.name)
    raw = arranged(raw, options, joined, findings)[0]
    return _settled(options, *choose_columns(raw, options, findings))


def _settled(options: ReadOptions, roles: Roles, covariates: Sequence[Covariate]) -> ReadOptions:
    # An n that was found by its own name is left to be checked each time, in case it is a weighted total.
    columns = {
        role: names
        for role, names in roles.columns.items()
        if role != "n" or role in (*options.columns, *roles.guessed)
    }
    return dataclasses.replace(options, columns=columns, covariates=list(map(str, covariates)))


def _survey(fields: Fields, covariates: Sequence[Covariate], matches: Sequence[Match]) -> Survey:
    """The values and checks of one data item. Every check that can refuse a row runs before any stops it."""
    raw, findings, measure = fields.table, fields.findings, fields.options.declared_measure
    marks = raw.cells.get(find_column("simulated", raw), pd.Series(dtype="str")).unique()
    simulated = bool(raw.example) or any(mark.strip().lower() in ("yes", "true", "1") for mark in marks)
    if simulated and (truth := find_column("truth", raw)):
        fields.add("truth", truth)
    numeric, areas = add_predictors(covariates, fields), read_areas(fields)
    fields.expect_numbers([*NUMERIC_ROLES, *numeric, "truth"])
    table = areas.join(read_figures(fields)).assign(row=areas.index % LAYER)

    table = settle_totals(place_in_regions(table, fields), fields)
    fields.require("domain", (table["level"] == DOMAIN) & (table["domain"] == ""), AREA_NAME)
    structure.report_unmatched(matches, table, fields)
    table = drop_placeholders(table, fields)
    structure.check_duplicates(table, fields)
    table = structure.settle_areas(table, findings)
    structure.check_aggregates_have_domains(table, findings)
    meaning.check_estimates(table, fields)
    table, predictors = read_predictors(covariates, table, fields)
    if "truth" in table:
        table["truth"] = table.pop("truth")
    findings.stop_if_refused()

    used = {name for names in fields.columns.values() for name in names}
    used |= {find_column(name, raw) or "" for name in ("simulated", "measure", "per")}
    if ignored := [name for name in fields.unused if name not in used and name in raw.filled]:
        findings.note(f"Columns not used: {listed(map(quoted, ignored))}.")
    structure.check_stray_industries(table, findings)
    table["n"], codes = meaning.settle_respondents(table, fields), area_codes(table, fields)
    table, omitted = add_absent_cells(table, fields.options.absent, findings)
    table = with_blanks_filled(table, predictors, findings)
    findings.stop_if_refused()
    check_totals(table, measure, findings)
    check_predictors(table, predictors, findings)
    levels = pd.Categorical(table["level"], levels_of(table)).codes
    table = table.iloc[np.lexsort([levels, table["step"], pd.factorize(table["industry"])[0]])]
    return Survey(
        table.reset_index(drop=True), tuple(predictors), raw.name, raw.sha256, simulated,
        measure=measure, omitted=omitted, labels=guess_labels(table, fields), codes=codes,
    )  # fmt: skip
