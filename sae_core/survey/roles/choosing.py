"""The roles and predictors of a table of estimates, and what to ask where one that is needed is lacking."""

import re
from dataclasses import dataclass, replace

from sae_core.measures import COUNT, MEAN, MEASURES, SHARE, Measure
from sae_core.periods import parse_period
from sae_core.survey.files.raw import RawTable, find_column
from sae_core.survey.findings import ANSWERS_NAMED, Findings, Question
from sae_core.survey.notation import headers
from sae_core.survey.notation.numbers import NumberText, holds_numbers
from sae_core.survey.options import ReadOptions
from sae_core.survey.reshaping.keys import KEYS, groups, holds_periods, telling_apart
from sae_core.survey.reshaping.turning import columns_by_item, columns_by_period
from sae_core.survey.roles import assigning
from sae_core.survey.roles.assigning import Roles
from sae_core.survey.types import Predictor
from sae_core.survey.vocabulary import SURVEY_NAMES, key, terms
from sae_core.survey.wording import listed, quoted

DEFAULT = "synthetic_rate"
_ASKED_FOR = ("domain", "estimate", "offset")
_FLAGS = ("count", "rate", "category", "unlogged")
_MEASURE_KEYS = re.compile("variable|measures?|statistics?|characteristics|indicator|name")
_MEASURE_NAMES = re.compile("error|confidence|population|universe", re.IGNORECASE)
_KINDS = {
    Measure(MEAN): "A mean",
    Measure(): "A count",
    Measure(SHARE, 100): "A percentage",
    Measure(SHARE, 1): "A proportion",
    Measure(COUNT, 1000): "A rate per 1,000",
    Measure(COUNT, 100_000): "A rate per 100,000",
    Measure(SHARE): "A count that is part of its offset",
}


@dataclass(frozen=True)
class Covariate:
    """A predictor's column. `kind` is "count", "rate", "category", or None to tell from its values."""

    column: str
    kind: str | None = None
    logged: bool = True

    @property
    def predictor(self) -> Predictor:
        return Predictor(DEFAULT if key(self.column) == key(DEFAULT) else self.column, self.logged)

    def __str__(self) -> str:
        return ":".join(filter(None, [self.column, self.kind, "" if self.logged else "unlogged"]))


def parse_covariate(text: str, table: RawTable, findings: Findings) -> Covariate | None:
    """NAME, optionally followed by :count, :rate or :category, and by :unlogged. NAME may be "offset"."""
    name, flags = text, set[str]()
    while name not in table.cells and (parts := name.rpartition(":"))[0] and parts[2].lower() in _FLAGS:
        name, flags = parts[0], flags | {parts[2].lower()}
    column = "offset" if name == "offset" else table.column(name, "for a predictor", findings)
    if len(kinds := sorted(flags - {"unlogged"})) > 1:
        findings.refuse(f"the predictor {quoted(text)} cannot be both a {kinds[0]} and a {kinds[1]}.")
    return Covariate(column, min(kinds, default=None), "unlogged" not in flags) if column else None


def choose_columns(raw: RawTable, options: ReadOptions, findings: Findings) -> tuple[Roles, list[Covariate]]:
    """The column of each role and the predictors, as far as they can be told."""
    named = [parse_covariate(text, raw, findings) for text in options.covariates or ()]
    covariates = {covariate.column: covariate for covariate in named if covariate}
    reserved = [*covariates, *(find_column(one.partition("=")[2], raw) or "" for one in options.covariate_se)]
    measure = with_stated_measure(raw, options).declared_measure
    given, levels = options.columns, options.levels
    roles = assigning.assign_roles(raw, given, findings, reserved=reserved, measure=measure, levels=levels)
    period = roles.columns.get("period", ()) if "period" not in given else ()
    only = raw.constant(period[0]) if len(period) == 1 else ""
    if re.search(r"[^\d.]", only) and not (parse_period(only) or parse_period(only, day_first=True)):
        findings.note(f"The table has one period, {quoted(only)}, which has no place in a calendar.")
        del roles.columns["period"]
    default, offset = "".join(roles.columns.pop(DEFAULT, ())), "".join(roles.columns.get("offset", ()))
    roles.guessed = [role for role in roles.guessed if role in roles.columns]
    if options.covariates is not None:
        roles.rivals.pop(DEFAULT, None)
        if default and default not in covariates:
            findings.note(f"Column {quoted(default)} is not among the predictors chosen, and is not used.")
    elif default:
        covariates = {default: Covariate(default)}
        if key(default) != key(DEFAULT):
            findings.note(f"Column {quoted(default)} was taken as the predictor.")
    if "offset" in covariates and "offset" not in raw.cells:
        size, column = covariates.pop("offset"), offset or raw.column("offset", "for a predictor", findings)
        covariates |= {column: replace(size, column=column)} if column else {}
    return roles, [_with_kind(covariate, raw, options) for covariate in covariates.values()]


def _with_kind(covariate: Covariate, table: RawTable, options: ReadOptions) -> Covariate:
    """Words are categories, and an indicator of 0 and 1 has no logarithm."""
    if covariate.kind is not None:
        return covariate
    distinct = table.sample[covariate.column].drop_duplicates()
    text = NumberText(distinct, blanks=options.missing)
    if not text.is_numeric and not text.missing.all():
        return Covariate(covariate.column, "category", logged=False)
    if len(distinct) < 10 and set(text.values("point").dropna()) == {0, 1}:
        return Covariate(covariate.column, logged=False)
    return covariate


def with_stated_measure(raw: RawTable, options: ReadOptions) -> ReadOptions:
    """Tables that SAE Counts wrote say what they hold, in the columns measure and per."""
    kind, per = (raw.constant(find_column(name, raw)).lower() for name in ("measure", "per"))
    if kind not in MEASURES or options.measure not in (None, kind):
        return options
    stated = float(per) if re.fullmatch(r"\d+(\.\d+)?", per) else None
    return options.changed(measure=kind, per=options.per or stated)


def which_measure(title: str, likely: Measure, reason: str) -> Question:
    """Of an estimate that would be taken for a count, but does not look like one."""
    kinds = {likely: _KINDS.get(likely) or f"A rate per {likely.per:,.10g}"} | _KINDS
    # A share cannot exceed its base, and the likely measure shows how far the figures reach.
    reach = likely.per if likely.kind == SHARE and likely.per else float("inf")
    kinds = {one: name for one, name in kinds.items() if one.kind != SHARE or (one.per or reach) >= reach}
    kind = "a mean or a rate" if likely.kind == MEAN else "a rate or a percentage"
    return Question(
        "What is the estimate?",
        {name: {"measure": one.kind, "per": one.per} for one, name in kinds.items()},
        cause=f"{title} looks like {kind}: {reason}.",
        otherwise="For another rate, give its base (--per N).",
    )


def check_roles(raw: RawTable, roles: Roles, options: ReadOptions, findings: Findings) -> None:
    """Stop where a role is lacking or in doubt. If the layout or the measure is why, say that alone."""
    needed = ["domain", "estimate", "se", *(["offset"] if options.declared_measure.needs_offset else [])]
    lacking, estimate = roles.lacking(needed), "".join(roles.columns.get("estimate", ()))
    _suggest_shapes(raw, roles, lacking, options, findings)
    free = roles.free(raw.cells.columns)
    errors = [name for name in free if headers.error_role(name) or headers.error_role(name, estimate)]
    if "se" in lacking and errors and not set(errors) & set(raw.filled):
        empty = f"{listed(map(quoted, errors))} {'are' if errors[1:] else 'is'} empty in every row"
        raise findings.error(f"{empty}, so the table has no sampling errors, and the models need them.")
    if lacking == ["offset"] and estimate and options.per is None:
        text = NumberText(raw.sample[estimate])
        header = raw.about(estimate) + (" %" if text.percent.any() else "")
        if stated := headers.stated_measure(header, text.values("point").max()):
            title = f"estimate (column {quoted(estimate)})"
            findings.questions.append(which_measure(title, stated, "its name says so"))
            raise findings.error()

    named = headers.named_errors(free)
    # The error may follow from the choice of the estimate.
    assigning.report_roles(raw, roles, ["se"] if estimate or not named else [], findings)
    if "estimate" in roles.rivals and "item" not in options.gather and columns_by_item(raw, options):
        rivals = next(one for one in findings.questions if one.cause.startswith("estimate could be"))
        answers = list(rivals.answers.items())
        answers.insert(ANSWERS_NAMED, ("All of them, as data items", {"gather": [*options.gather, "item"]}))
        findings.questions[findings.questions.index(rivals)] = replace(rivals, answers=dict(answers))
    free = [name for name in free[:400] if name in raw.filled and name not in (*errors, *named)]
    findings.questions += [_lacking(role, free, raw, options) for role in lacking if role in _ASKED_FOR]
    if findings.problems or any(one.cause and not one.is_guess for one in findings.questions):
        raise findings.error()


def _lacking(role: str, free: list[str], raw: RawTable, options: ReadOptions) -> Question:
    names = [name for name in free if holds_numbers(raw.sample[name]) != (role == "domain")]
    otherwise = f"Any column can be named (--column {role}=NAME)."
    if role == "domain":
        names.sort(key=lambda name: -raw.sample[name].nunique())
    else:
        names = [name for name in names if not headers.is_code(name)]
        names.sort(key=lambda name: not set(SURVEY_NAMES[role].split()) & set(terms(name)))
    if role == "offset":
        names = [name for name in names if not headers.is_statistic(name)]
        otherwise += " It may be in another file (--join FILE)."
        if options.measure is None:
            otherwise += " A mean or percentage needs none (--measure mean, or --measure share --per 100)."
    cause = f"no column was found for {role}, {assigning.MEANINGS[role]}."
    question = assigning.which_column(role, names[: assigning.MOST_RIVALS], raw, cause)
    return replace(question, otherwise=otherwise)


def names_measures(table: RawTable, name: str) -> bool:
    signs = (_MEASURE_NAMES.search(one) or headers.error_role(one) for one in table.text(name).unique()[:500])
    return bool(_MEASURE_KEYS.fullmatch(key(name))) or any(signs)


def _suggest_shapes(
    raw: RawTable, roles: Roles, lacking: list[str], options: ReadOptions, findings: Findings
) -> None:
    """The figures that are lacking may be in a column for each period, or in several rows for each cell."""
    families = {} if "period" in options.gather else columns_by_period(raw.cells.columns)
    wide = f"it has a column for each period ({listed(families, 4)})"
    if families and (lacking or roles.rivals):
        answers = {"A row for each period": {"gather": [*options.gather, "period"]}, "Nothing": {}}
        findings.ask("What should those columns become?", answers, cause=f"{wide}.", is_guess=True)
        if "se" in lacking and all(len(family) == 1 for family in families.values()):
            raise findings.error(f"{wide}, but none for their sampling errors.")
    elif any(roles.columns["estimate"][0] in family.values() for family in families.values()):
        findings.note(f"One period was read, though {wide}. They can all be (--gather period).")

    if not lacking or "domain" in lacking:
        return
    cell = groups(raw, [name for role in KEYS if role != "item" for name in roles.columns.get(role, ())])
    if cell.duplicated(keep=False).mean() <= 0.5:
        return
    labels = telling_apart(raw, cell, [*roles.columns.get("item", ()), *roles.free(raw.cells.columns)])
    labels = [name for name in labels if not holds_periods(raw, name)]
    likely = [name for name in labels if names_measures(raw, name)]
    for name in dict.fromkeys([*likely, *(labels if "se" in lacking else [])][:4]):
        findings.ask(
            f"What are the values of {quoted(name)}?",
            {"Measures, each to be a column": {"spread": [*options.spread, name]}, "Something else": {}},
            cause=f"no column was found for {listed(lacking, last='or')}, and the measures seem to be in "
            f"rows: column {quoted(name)} has {raw.glimpse(name)}.",
            is_guess=True,
        )
