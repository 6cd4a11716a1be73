"""The numbers of each row: its estimate, variance, respondents and offset."""

from statistics import NormalDist

import pandas as pd

from sae_core.survey.columns.fields import Fields
from sae_core.survey.columns.roles import UNCERTAINTY
from sae_core.survey.vocabulary import says_percent, says_thousands, words
from sae_core.survey.wording import counted, figure, quoted

NUMERIC_ROLES = ("estimate", *UNCERTAINTY, "n", "offset")
LARGEST = 1e100
"""Far above any real figure, and low enough that squares and sums stay finite."""
_CV_TOO_HIGH_FOR_A_FRACTION = 2.0
_DISAGREEMENT = 1.25


def read_figures(fields: Fields) -> pd.DataFrame:
    """estimate, variance, n, offset and controlled, indexed by row. NaN where not given."""
    findings = fields.findings
    estimate, n, offset = (_amount(fields, role) for role in ("estimate", "n", "offset"))
    estimate, offset = estimate * unit_of(fields, "estimate"), offset * unit_of(fields, "offset")
    variance, controlled = _variance(fields, estimate)

    findings.warn_rows(
        (n == 0) & estimate.notna(),
        lambda row: (
            f"n is 0, so the cell is unsampled, and its estimate of {figure(estimate[row])} is not used."
        ),
    )
    findings.warn_rows(
        (n > 0) & estimate.isna(),
        lambda row: f"n is {figure(n[row])}, but there is no estimate. The cell will be imputed.",
    )
    findings.warn_rows(
        n.notna() & (n != n.round()), lambda row: f"n is {n[row]:g}, but respondents come in whole numbers."
    )
    estimate = estimate.mask(n == 0)
    controlled &= estimate.notna()
    if controlled.any():
        findings.note(f"Controlled, and so free of sampling error: {counted(controlled.sum(), 'figure')}.")
    variance = variance.mask(controlled, 0.0).where(estimate.notna())
    return pd.DataFrame(
        {"estimate": estimate, "variance": variance, "n": n, "offset": offset, "controlled": controlled}
    )


def unit_of(fields: Fields, role: str) -> float:
    """1,000 for a role that was declared to be in thousands."""
    if role in fields.options.thousands:
        errors = " with its errors" if role == "estimate" else ""
        fields.findings.note(f"The {role}{errors} was multiplied by 1,000, being given in thousands.")
        return 1000.0
    return 1.0


def _amount(fields: Fields, role: str) -> pd.Series:
    values = fields.numbers(role, percent=role.startswith("cv"), controlled=role in UNCERTAINTY)
    fields.require(role, values < 0, "above zero" if role == "offset" else "zero or more")
    fields.require(role, values > LARGEST, f"below {LARGEST:g}")
    undeclared = role in ("estimate", "offset") and role not in fields.options.thousands
    if undeclared and says_thousands(name := fields.columns[role][0]):
        fields.findings.warn(
            f"column {quoted(name)} seems to be in thousands, but was read as it stands. The models need "
            f"whole counts, so declare it (--thousands {role})."
        )
    return values.where(values.between(0, LARGEST))


def _variance(fields: Fields, estimate: pd.Series) -> tuple[pd.Series, pd.Series]:
    """From the first of the table's measures of error that each row has."""
    variance, controlled = pd.Series(float("nan"), estimate.index), pd.Series(False, estimate.index)
    first, *others = (role for role in UNCERTAINTY if role in fields)
    for role in (first, *others):
        values = _as_variance(fields, role, estimate)
        ratio = (values / variance) ** 0.5
        if (ratio.notna() & ~ratio.between(1 / _DISAGREEMENT, _DISAGREEMENT)).mean() > 0.1:
            fields.findings.warn(
                f"{fields.title(role)} disagrees with {fields.title(first)}, which was used. "
                f"To use it instead, choose it (--column {role}=NAME)."
            )
        variance = variance.fillna(values)
        controlled |= fields.number_text(role).controlled
    return variance, controlled


def _as_variance(fields: Fields, role: str, estimate: pd.Series) -> pd.Series:
    values, unit = _amount(fields, role), unit_of(fields, "estimate")
    name, findings = fields.columns[role][0], fields.findings
    if role == "variance":
        return values * unit**2
    if role == "se":
        return (values * unit) ** 2
    if role == "moe":
        level = fields.options.moe_level
        findings.note(f"Margins of error were read as {100 * level:g}% margins.")
        stated = {"90", "95", "99"} & {word.removeprefix("moe") for word in words(name)}
        if stated - {f"{100 * level:g}"}:
            findings.warn(
                f"column {quoted(name)} was read as a {100 * level:g}% margin, despite its name. "
                f"Give its level (--moe-level 0.{min(stated)})."
            )
        return (values * unit / NormalDist().inv_cdf(0.5 + level / 2)) ** 2

    bare = ~fields.number_text(role).percent
    if role == "cv_percent" or says_percent(name):
        values = _from_percent(fields, role, values, bare)
    elif (typical := values[bare & (values > 0)].median()) > _CV_TOO_HIGH_FOR_A_FRACTION:
        findings.refuse(
            f"{fields.title(role)} is typically {figure(typical)}, which is a percentage, not a fraction. "
            f"Write it with %, or say so (--column {quoted(f'cv_percent={name}')})."
        )
    return (values * estimate).clip(upper=LARGEST) ** 2


def _from_percent(fields: Fields, role: str, values: pd.Series, bare: pd.Series) -> pd.Series:
    if role == "cv" and values[bare].max() <= 1:
        # A spreadsheet shows 0.12 as 12%, under a header that says so.
        name = fields.columns[role][0]
        fields.findings.refuse(
            f"column {quoted(name)} is named as a percentage, but never exceeds 1. If it is one, say so "
            f'(--column {quoted(f"cv_percent={name}")}); if it is a fraction, name it "cv".'
        )
    fields.findings.note(f"The {fields.title(role)} was read as a percentage.")
    return values.mask(bare, values / 100)
