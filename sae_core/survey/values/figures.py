"""The numbers of each row: its estimate, variance, respondents and offset."""

from statistics import NormalDist
from typing import TypeAlias

import pandas as pd

from sae_core.measures import INTERVAL_LEVEL
from sae_core.survey.notation import headers
from sae_core.survey.roles.assigning import ERRORS, LIMITS, UNCERTAINTY
from sae_core.survey.values.fields import Fields
from sae_core.survey.vocabulary import key
from sae_core.survey.wording import counted, figure, flag, listed, quoted

NUMERIC_ROLES = ("estimate", *ERRORS, "n", "offset")
LARGEST = 1e100
"""Far above any real figure, and low enough that squares and sums stay finite."""
_USUAL_LEVEL_OF_LIMITS = 0.95
_CV_TOO_HIGH_FOR_A_FRACTION = 2.0
_DISAGREEMENT = 1.25
_NINES = r"-9+([.,](9+|0+))?"
_BOUND = r"\$?[0-9][0-9.,]*[-+]"
_MARGINS_OF_A_BOUND = r"\*\*\*|-333,?333,?333(\.0*)?"

Unit: TypeAlias = float | pd.Series
"""A multiplier, for the whole table or row by row."""


def read_figures(fields: Fields) -> pd.DataFrame:
    """estimate, variance, n, offset and controlled, and any truth, indexed by row. NaN where not given."""
    _ask_about_marks(fields)
    findings, unit = fields.findings, _unit_of_estimates(fields)
    estimate = _written(fields, "estimate") * unit
    n, offset = _written(fields, "n") * _unit_of(fields, "n"), _offset(fields, estimate, unit)
    variance, controlled = _variance(fields, estimate, unit)
    _warn_of_marks(fields, estimate, variance)
    errors = [role for role in ERRORS if role in fields]
    if all(fields.number_text(role).missing.all() for role in errors) and estimate.notna().any():
        empty = f"{listed(map(fields.title, errors))} {'are' if errors[1:] else 'is'} missing in every row"
        (findings.warn if n.notna().any() else findings.refuse)(f"{empty}, so there are no sampling errors.")

    findings.warn_rows(
        (n == 0) & estimate.notna(),
        lambda row: f"n is 0, so the cell is unsampled, and the {figure(estimate[row])} in it is not used.",
    )
    findings.warn_rows(
        (n > 0) & fields.number_text("estimate").missing,
        lambda row: f"n is {figure(n[row])}, but there is no estimate. The cell will be imputed.",
    )
    estimate = estimate.mask(n == 0)
    controlled &= estimate.notna()
    if controlled.any():
        findings.note(f"Controlled, and so free of sampling error: {counted(controlled.sum(), 'figure')}.")
    variance = variance.mask(controlled, 0.0).where(estimate.notna())
    figures = {"estimate": estimate, "variance": variance, "n": n, "offset": offset, "controlled": controlled}
    return pd.DataFrame(figures | ({"truth": fields.numbers("truth") * unit} if "truth" in fields else {}))


def _ask_about_marks(fields: Fields) -> None:
    """Words, bounds and negative codes that stand where a publisher has no figure."""
    odd, options = {}, fields.options
    errors = [role for role in ERRORS if role in fields]
    # A code may be a possible figure, but then it stands for the error too.
    is_echoed = fields.text(errors[0]) == fields.text("estimate")
    is_echoed &= fields.text("estimate").str.fullmatch(r"-[0-9.]+|999+(\.[09]+)?")
    for role in (role for role in NUMERIC_ROLES if role in fields):
        text = fields.number_text(role)
        is_odd = ~(text.fits["point"] | text.fits["comma"]) | (is_echoed & (role in ("estimate", *errors)))
        if not _may_be_negative(fields, role):
            is_odd |= text.text.str.startswith("-")
        odd[role] = fields.text(role)[is_odd & ~text.missing & ~text.controlled].str.strip()
    if (cells := pd.DataFrame(odd).sort_index()).empty:
        return
    counts, shared = cells.stack().value_counts(), pd.concat(map(pd.Series.drop_duplicates, odd.values()))
    no_error = fields.number_text(errors[0]).missing
    texts = counts.index
    is_word = texts.str.fullmatch("[^#0-9]+|[<>].*") & ((counts > 1) | texts.isin(odd["estimate"][no_error]))
    is_code = texts.str.fullmatch(_NINES) | (
        texts.str.match("-?[0-9.]+$") & (shared.value_counts()[texts] > 1)
    )
    marks = list(texts[(is_bound := texts.str.fullmatch(_BOUND)) | is_code | is_word])
    if 0 < len(marks) <= 5:
        for role in odd:
            fields.excuse(role, fields.text(role).str.strip().isin(marks))
        row, role = cells.isin(marks).stack().idxmax()
        why = "is only a bound: the median lies beyond it" if is_bound.any() else "cannot be a figure"
        fields.findings.ask(
            f"What is meant by {listed(map(quoted, marks))}?",
            {"No figure, so that the cell is imputed": {"missing": [*options.missing, *marks]}},
            cause=f"{fields.title(role)} is {quoted(cells[role][row])}, which {why}.",
            row=row,
        )


def _warn_of_marks(fields: Fields, estimate: pd.Series, variance: pd.Series) -> None:
    """Estimates that were read, but are likely to be a bound or a code."""
    margins = fields.text("moe")[estimate.notna() & variance.isna()].str.strip()
    written = fields.text("estimate")
    fields.findings.warn_rows(
        margins.str.fullmatch(_MARGINS_OF_A_BOUND),
        lambda row: (
            f"the margin {quoted(margins[row])} means that the median, {written[row]}, is only a bound. It "
            f"was used with no error, but can be imputed instead ({flag('missing', written[row])})."
        ),
    )
    fields.findings.warn_rows(
        estimate.isin([-99, -999, -9999, -99999]),
        lambda row: f"it has {written[row]}. If that means missing, say so (--missing {written[row]}).",
    )


def _may_be_negative(fields: Fields, role: str) -> bool:
    return role in LIMITS or (role == "estimate" and fields.options.declared_measure.may_be_negative)


def _written(fields: Fields, role: str) -> pd.Series:
    """A role's numbers before any unit. 12% is on the scale of the estimate, or else a fraction."""
    measure = fields.options.declared_measure
    values = fields.numbers(role, percent=role not in ("n", "offset"), controlled=role in UNCERTAINTY)
    if role in ("estimate", *LIMITS) and role in fields and not measure.adds_up:
        values = values.mask(fields.number_text(role).percent, values * (measure.per or 100))
    if not (signed := _may_be_negative(fields, role)):
        rule = "above zero" if role == "offset" else "zero or more"
        if role == "estimate" and fields.options.measure is None and (values < 0).mean() > 0.1:
            rule += ", unless it is a mean (--measure mean)"
        fields.require(role, values < 0, rule)
    fields.require(role, values.abs() > LARGEST, f"below {LARGEST:g}")
    return values.where(values.between(-LARGEST if signed else 0, LARGEST))


def _unit_of(fields: Fields, role: str, otherwise: Unit = 1.0) -> Unit:
    """What to multiply a role by: as declared, or as its header states."""
    options = fields.options
    if role in options.thousands:
        errors = " with its errors" if role == "estimate" else ""
        fields.findings.note(f"The {role}{errors} was multiplied by 1,000, being given in thousands.")
        return 1000.0
    keeps_scale = role not in ("n", "offset") and options.per is not None
    if role not in fields or keeps_scale or "none" in options.thousands:
        return otherwise
    name = fields.columns[role][0]
    stated = (name, fields.table.descriptions.get(name, ""), *fields.table.units.get(name, "").split(" ; "))
    if unit := next(filter(None, map(headers.stated_unit, stated)), None):
        fields.findings.note(f"Column {quoted(name)} states its unit, and was multiplied by {unit:,.0f}.")
        return unit
    return 1.0 if name in fields.table.units and "estimate" not in options.thousands else otherwise


def _unit_of_estimates(fields: Fields) -> Unit:
    options, findings = fields.options, fields.findings
    unit = _unit_of(fields, "estimate")
    if unit != 1 or "none" in options.thousands:
        return unit
    for name in filter(headers.holds_units, fields.unused if options.per is None else ()):
        cells = fields.table.text(name)
        units = cells.map({text: headers.unit_in_column(name, text) for text in cells.unique()})
        if (units != 1).any():
            findings.note(f"The estimate and its error were multiplied by the unit in {quoted(name)}.")
            fields.add("unit", name)
            return units.astype(float)
    title = next((line for line in fields.table.titles if headers.stated_unit(line) == 1000), None)
    if title and not options.thousands and options.per is None and _unit_of(fields, "offset") == 1:
        _ask_about_thousands(fields, f"its title says {quoted(title)}, but not of which columns")
    return unit


def _offset(fields: Fields, estimate: pd.Series, unit: Unit) -> pd.Series:
    own = _unit_of(fields, "offset")
    offset = _written(fields, "offset") * own
    has_unit = own != 1 or set(fields.columns.get("offset", ())) & set(fields.table.units)
    is_small = ((estimate > offset) & (estimate / unit <= offset) & (unit == 1000)).mean() > 0.5
    if is_small and not (has_unit or fields.options.thousands):
        _ask_about_thousands(fields, "the estimate is in thousands and exceeds the offset, which may be too")
    return offset


def _ask_about_thousands(fields: Fields, reason: str) -> None:
    roles = {"Both": "estimate offset", "The estimate": "estimate", "The offset": "offset", "Neither": "none"}
    answers = {answer: {"thousands": names.split()} for answer, names in roles.items()}
    fields.findings.ask("Which figures are in thousands?", answers, cause=f"{reason}.")
    raise fields.findings.error()


def _variance(fields: Fields, estimate: pd.Series, unit: Unit) -> tuple[pd.Series, pd.Series]:
    """From the first of the table's measures of error that each row has."""
    variance, controlled = pd.Series(float("nan"), estimate.index), pd.Series(False, estimate.index)
    first, *others = (role for role in (*UNCERTAINTY, "lower") if role in fields)
    for role in (first, *others):
        if role == "variance":
            values = _written(fields, role) * unit**2
        else:
            read = _from_limits if role == "lower" else _from_cv if role.startswith("cv") else _from_error
            values = read(fields, role, estimate, unit).clip(upper=LARGEST) ** 2
        ratio = (values / variance) ** 0.5
        if (ratio.notna() & ~ratio.between(1 / _DISAGREEMENT, _DISAGREEMENT)).mean() > 0.1:
            fields.findings.warn(
                f"{fields.title(role)} disagrees with {fields.title(first)}, which was used. "
                f"To use it instead, choose it (--column {role}=NAME)."
            )
        variance = variance.fillna(values)
        controlled |= fields.number_text(role).controlled
    return variance, controlled


def _from_error(fields: Fields, role: str, estimate: pd.Series, unit: Unit) -> pd.Series:
    """A standard error or a margin. In per cent, it is in points beside a percentage, and else relative."""
    values, name = _written(fields, role), fields.columns[role][0]
    signed, measure = fields.number_text(role).percent, fields.options.declared_measure
    stated = f"{name} {fields.table.units.get(name, '')}"
    in_percent = signed | (headers.says_percent(stated) or headers.says_relative(name))
    errors = values * _unit_of(fields, role, unit)
    named = headers.error_role(name, fields.columns["estimate"][0]) or headers.error_role(name)
    if {named, role} == {"se", "moe"}:
        fields.findings.warn(
            f"column {quoted(name)} was read as {role}, as you said, but is named as {named} "
            f"({flag('column', f'{named}={name}')})."
        )
    if in_percent.any():
        fraction = values.where(signed, values / 100)
        of_percentage = measure.per in (1, 100) or fields.number_text("estimate").percent.any()
        of_percentage |= measure.may_be_negative and headers.says_percent(fields.header)
        if of_percentage and not headers.says_relative(name):
            fields.findings.note(f"The {fields.title(role)} was read as percentage points.")
            errors = errors.mask(in_percent, fraction * (measure.per or 100))
        else:
            if not signed.any() and not headers.says_percent(stated) and values.max() <= 1:
                fraction = values
            fields.findings.note(f"The {fields.title(role)} was read as relative to the estimate.")
            errors = errors.mask(in_percent, fraction * estimate.abs())
    return errors / _z(fields, role) if role == "moe" else errors


def _from_limits(fields: Fields, _role: str, estimate: pd.Series, unit: Unit) -> pd.Series:
    """Half the interval's width over z. Where one limit is cut off at a bound, the other stands alone."""
    lower, upper = (_written(fields, role) * _unit_of(fields, role, unit) for role in LIMITS)
    fields.require("lower", lower > upper, f"no more than {fields.title('upper')}")
    slack = 0.05 * (upper - lower) + 0.005 * estimate.abs()  # for rounding
    fields.findings.refuse_rows(
        (lower <= upper) & ((estimate < lower - slack) | (estimate > upper + slack)),
        lambda row: (
            f"the estimate, {figure(estimate[row])}, lies outside its limits, {figure(lower[row])} to "
            f"{figure(upper[row])}. The limits must belong to this estimate, and be on the same scale."
        ),
    )
    least, most = fields.options.declared_measure.bounds(float("inf"))
    half = ((upper - lower) / 2).mask(lower == least, upper - estimate).mask(upper == most, estimate - lower)
    return half.where((lower != least) | (upper != most), (upper - lower) / 2) / _z(fields, "lower")


def _z(fields: Fields, role: str) -> float:
    """The level is the user's, or else the header's, or else the usual one."""
    findings, name = fields.findings, fields.columns[role][0]
    described = fields.table.descriptions.get(name, "")
    stated = headers.stated_level(name) or (None if "!!" in described else headers.stated_level(described))
    is_interval = role == "lower" or key(name) in ("ci", "conf", "confidenceinterval")
    level = fields.options.moe_level or stated or (_USUAL_LEVEL_OF_LIMITS if is_interval else INTERVAL_LEVEL)
    what = "Confidence limits" if role == "lower" else "Margins of error"
    if stated and stated != level:
        findings.warn(f"column {quoted(name)} was read at {100 * level:g}%, as you said, despite its name.")
    elif is_interval and not stated and not fields.options.moe_level:
        findings.warn(f"{what.lower()} state no level, and were taken to be 95%. Give it (--moe-level 0.95).")
        levels = {f"{100 * one:g}%": {"moe_level": one} for one in (0.95, 0.9, 0.99)}
        findings.ask(f"What is the level of the {what.lower()}?", levels)
    else:
        findings.note(f"{what} were read as {100 * level:g}% {'limits' if role == 'lower' else 'margins'}.")
    return NormalDist().inv_cdf(0.5 + level / 2)


def _from_cv(fields: Fields, role: str, estimate: pd.Series, _unit: Unit) -> pd.Series:
    values, name, findings = _written(fields, role), fields.columns[role][0], fields.findings
    bare = ~fields.number_text(role).percent
    as_percentage = flag("column", f"cv_percent={name}")
    if role == "cv_percent" or headers.says_percent(f"{name} {fields.table.units.get(name, '')}"):
        if role == "cv" and values[bare].max() <= 1:
            # A spreadsheet shows 0.12 as 12%, under a header that says so.
            findings.refuse(
                f"column {quoted(name)} is named as a percentage, but never exceeds 1. If it is one, say so "
                f'({as_percentage}); if it is a fraction, name it "cv".'
            )
        findings.note(f"The {fields.title(role)} was read as a percentage.")
        values = values.mask(bare, values / 100)
    elif (typical := values[bare & (values > 0)].median()) > _CV_TOO_HIGH_FOR_A_FRACTION:
        findings.ask(
            f"What is {quoted(name)}?",
            {"A CV in per cent": {"columns": {"cv": (), "cv_percent": name}}},
            cause=f"{fields.title(role)} is typically {figure(typical)}, a percentage, not a fraction.",
        )
    return values * estimate.abs()
