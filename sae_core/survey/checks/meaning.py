"""Whether the estimate, its error and n are what they are taken for, and within their bounds."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sae_core.measures import COUNT, SHARE, Measure
from sae_core.survey.notation import headers
from sae_core.survey.notation.numbers import NumberText
from sae_core.survey.roles.assigning import ERRORS
from sae_core.survey.roles.choosing import which_measure
from sae_core.survey.values.fields import Fields
from sae_core.survey.vocabulary import words
from sae_core.survey.wording import figure, flag, listed, quoted

_FIGURES = ["estimate", "variance", "n", "offset"]
_ENOUGH_CELLS = 5
_BINOMIAL_DESIGN_EFFECTS = (0.4, 8.0)
_IMPOSSIBLE_DESIGN_EFFECT = 100
_TRAITS = {"poor", "poverty", "pov", "unemployed", "uninsured", "insured", "smokers", "disabled", "obese"}


def check_estimates(table: pd.DataFrame, fields: Fields) -> None:
    findings, options = fields.findings, fields.options
    if fields.number_text("estimate").missing.all():
        findings.refuse(f"{fields.title('estimate')} is blank in every row.")
    cells = table.loc[(table["level"] == "domain") & table["estimate"].notna(), _FIGURES]
    measure = options.declared_measure
    if cells.empty or (measure.adds_up and not _is_count(cells, fields)):
        return
    _check_bounds(table, cells, fields)
    if findings.refused or len(cells) < _ENOUGH_CELLS:
        return
    said = len(findings.warnings)
    if measure.adds_up:
        _check_size(cells, fields)
        _check_errors_of_counts(cells[(cells["variance"] > 0) & (cells["estimate"] > 0)], fields)
    elif (error := cells["variance"].median() ** 0.5) > 10 * np.ptp(cells["estimate"]) > 0:
        findings.warn(
            f"{fields.title(_error_role(fields))} makes the standard error typically {figure(error)}, which "
            "dwarfs the differences between the estimates. The errors must belong to these estimates, and "
            "be on the same scale."
        )
    if options.measure is None and said == len(findings.warnings) and not findings.refused:
        _suggest_share(cells, fields)


def _is_count(cells: pd.DataFrame, fields: Fields) -> bool:
    """False, with a refusal or a warning, for a mean, a percentage or a rate that was not declared."""
    likely, reason, certain = _evidence_of_rates(cells, fields)
    percent = fields.number_text("estimate").percent
    if likely is None or (fields.options.measure == COUNT and not percent[cells.index].mean() > 0.5):
        fields.require("estimate", percent, "a count, not a percentage")
        return True
    if fields.options.measure == SHARE and likely.kind != SHARE:
        return True
    question = which_measure(fields.title("estimate"), likely, reason)
    fields.findings.questions.append(question if certain else replace(question, cause=""))
    if not certain:
        fields.findings.warn(question.problem)
    return False


def _evidence_of_rates(cells: pd.DataFrame, fields: Fields) -> tuple[Measure | None, str, bool]:
    """What the estimates seem to be, why, and whether that is beyond reasonable doubt."""
    if fields.number_text("estimate").percent[cells.index].mean() > 0.5:
        return Measure(SHARE, 100), "it is written with %", True
    positive = cells[cells["estimate"] > 0]
    largest = float(cells["estimate"].max())
    slope, error = _growth(positive["estimate"], positive["offset"])
    grows = slope - 2 * error > 0.4
    if positive.empty or (grows and largest > 100):
        return None, "", False
    if stated := headers.stated_measure(fields.header, largest):
        doubtful = largest > 100 and slope > 0.6  # "annual average openings" is a count
        return (None if doubtful else stated), "its name says so, and it does not grow with the offset", True
    if grows:
        return None, "", False
    likely = headers.likely_measure(largest)
    fractions = (positive["estimate"] % 1 != 0).mean() > 0.5
    if largest <= 1 and fractions:
        return likely, "it never exceeds 1", True
    # A rare count is one respondent's weight or else zero, in large and small areas alike.
    rare = (
        len(positive) < 0.9 * len(cells) or (positive["variance"] / positive["estimate"] ** 2).median() > 0.4
    )
    if (rare and not (fractions and largest <= 100)) or positive["estimate"].nunique() < 3:
        return None, "", False
    if abs(slope) < 0.3 and slope + 3 * error < 0.6:
        fall, doubt = _growth(positive["variance"], positive["offset"])
        return likely, "it is no larger in areas with a larger offset", largest <= 100 or fall + 3 * doubt < 0
    below_a_weight = positive["estimate"] < 0.2 * positive["offset"] / positive["n"]
    if largest <= 100 and below_a_weight.all() and positive["n"].median() >= 20 and not slope > 0.6:
        return likely, "it never exceeds 100, though each respondent stands for many more", True
    return None, "", False


def _growth(values: pd.Series, offset: pd.Series) -> tuple[float, float]:
    """The elasticity of the values to the offset, and its standard error. NaN where the table cannot tell."""
    usable = (values > 0) & (offset > 0)
    x, y = np.log(offset[usable].to_numpy()), np.log(values[usable].to_numpy())
    if len(x) < _ENOUGH_CELLS or x.std() < 0.1:
        return np.nan, np.nan
    slope = np.cov(x, y)[0, 1] / x.var(ddof=1)
    return slope, (y - slope * x).std() / x.std() / np.sqrt(len(x) - 2)


def _check_bounds(table: pd.DataFrame, cells: pd.DataFrame, fields: Fields) -> None:
    measure, findings, title = fields.options.declared_measure, fields.findings, fields.title("estimate")
    estimate = cells["estimate"]
    if measure.kind != SHARE:
        return
    over = table["estimate"] > measure.bounds(table["offset"])[1]
    if measure.per is None:
        findings.refuse_rows(
            over,
            lambda row: (
                f"{title} is {figure(table['estimate'][row])}, but a share cannot exceed its whole, "
                f"{fields.title('offset')}, which is {figure(table['offset'][row])}."
            ),
        )
    elif over[cells.index].mean() > 0.5:
        cause = f"{title} reaches {figure(estimate.max())}, but a share cannot exceed {measure.per:,.10g}."
        answers = {"A percentage": {"per": 100}} if estimate.max() <= 100 else {}
        findings.ask("What is its scale?", answers, cause=cause, otherwise="A count has no base.")
    else:
        fields.require("estimate", over, f"at most {measure.per:,.10g}, being a share")
        if measure.per == 100 and estimate.max() <= 1 and not headers.says_percent(fields.header):
            findings.warn(f"{title} never exceeds 1%. If it is a proportion, say so (--per 1).")


def _check_size(cells: pd.DataFrame, fields: Fields) -> None:
    ratio = cells["estimate"] / cells["offset"]
    if not (ratio > 1).mean() > 0.5:
        # A sample of a few may exceed the offset by chance.
        chance = 2 * cells["variance"].where(cells["variance"] > 0) ** 0.5
        beyond = cells["estimate"] > cells["offset"] + np.fmin(chance, cells["offset"])
        fields.findings.warn_rows(
            beyond & (fields.options.measure is None or ratio > 10 * ratio.median()),
            lambda row: (
                f"{fields.title('estimate')} is {figure(ratio[row])} times {fields.title('offset')}, where "
                f"the usual is {figure(ratio.median())}. Check both."
            ),
        )
        return
    problem = f"{fields.title('estimate')} exceeds {fields.title('offset')} in most rows."
    too_small = (cells["offset"] % 1 != 0) | (cells["n"] >= cells["offset"])
    if too_small.mean() > 0.5 and ratio.median() < 1000 and "offset" not in fields.options.thousands:
        fields.findings.warn(f"{problem} If the offset is in thousands, declare that (--thousands offset).")
    elif fields.options.measure is None:
        fields.findings.warn(
            f"{problem} Check that the two are in the same unit, and not swapped. If it is an amount such as "
            "sales, say so (--measure count)."
        )


def _error_role(fields: Fields) -> str:
    return next(role for role in ERRORS if role in fields)


def _check_errors_of_counts(cells: pd.DataFrame, fields: Fields) -> None:
    if len(cells) < _ENOUGH_CELLS:
        return
    findings, role = fields.findings, _error_role(fields)
    column, title = fields.columns[role][0], fields.title(role)
    estimate, variance = cells["estimate"], cells["variance"]
    statistics = [one for one in fields.unused if headers.is_statistic(one) and not headers.error_role(one)]
    # No survey count is steadier than a Poisson count, whose variance equals its mean.
    if not (variance < estimate).mean() > 0.5:
        percentages = listed(map(quoted, filter(headers.says_percent, statistics)), last="or")
        if role != "variance" and (cv := (variance**0.5 / estimate).median()) > 3:
            findings.warn(
                f"{title} makes the standard error typically {figure(cv)} times the estimate. If it holds "
                f"variances, say so ({flag('column', f'variance={column}')})."
            )
        elif role in ("se", "moe") and headers.says_percent(column) and percentages:
            findings.warn(f"{title} was read as relative, but may be the error of {percentages}.")
        return
    problem = f"{title} gives a variance below the count itself in most rows, too small for a sample."
    if role in ("se", "moe") and (owner := _owner_of_errors(variance**0.5, statistics, fields)):
        chosen = bool(fields.options.columns.get(role))
        (findings.warn if chosen else findings.refuse)(
            f"{problem} It seems to be the error of {quoted(owner)}. Choose the estimate's own error "
            f"(--column se=NAME), or make that the estimate ({flag('column', f'estimate={owner}')})."
        )
    elif role == "variance" and (variance**2 > estimate).mean() > 0.5:
        findings.warn(f"{problem} If it holds standard errors, say so ({flag('column', f'se={column}')}).")
    elif not fields.options.thousands and _may_be_thousands(cells):
        findings.warn(f"{problem} If the estimates are in thousands, declare that (--thousands estimate).")
    else:
        advice = flag("column", f"cv_percent={column}")
        findings.warn(f"{problem} If it is in per cent of the estimate, say so ({advice}).")


def _may_be_thousands(cells: pd.DataFrame) -> bool:
    """Small figures whose errors are a usual part of them, unlike the errors of something else."""
    estimate = cells["estimate"]
    small = (1000 * estimate <= cells["offset"]) | (estimate % 1 != 0) & (estimate.round(3) == estimate)
    return small.mean() > 0.5 and (cells["variance"] ** 0.5 / estimate).median() > 0.01


def _owner_of_errors(errors: pd.Series, statistics: list[str], fields: Fields) -> str | None:
    """An unused mean or percentage of which these could be the standard errors."""
    errors = errors.head(1000)
    for name in statistics[:20]:
        values = NumberText(fields.table.cells.loc[errors.index, name].str.rstrip("% ")).values("point")
        if 0.005 < (errors / values).median() < 1.5:
            return name
    return None


def _design_effect(cells: pd.DataFrame, measure: Measure) -> float:
    """The typical variance over that of a yes-or-no trait in a simple random sample of n."""
    share = cells["estimate"] / (measure.per or cells["offset"])
    effect = cells["variance"] / cells["estimate"] ** 2 * cells["n"] * share.clip(upper=1)
    return float((effect / (1 - share).where(share < 1, 1))[effect > 0].median())


def _suggest_share(cells: pd.DataFrame, fields: Fields) -> None:
    measure = fields.options.declared_measure
    share = cells["estimate"] / (measure.per or cells["offset"])
    if not (share <= 1).all():
        return
    low, high = _BINOMIAL_DESIGN_EFFECTS
    effect = _design_effect(cells, measure)
    if low < effect < high:
        reason = "its errors are those of a yes-or-no trait"
    elif _TRAITS & set(words(fields.header)):
        reason = "its name is that of a yes-or-no trait"
    elif not effect <= low and share.median() > 0.1:
        reason = f"is typically {share.median():.0%} of it"
    else:
        return
    fields.findings.note(
        f"The {fields.title('estimate')} looks like a share: it never exceeds the offset, and {reason}. If "
        "it counts a part of the offset, say so (--measure share), and no estimate or limit will exceed "
        "the whole."
    )
    kinds = {"A share: part of the offset": SHARE, "A count of events, or an amount": COUNT}
    fields.findings.ask("What does the estimate count?", {text: {"measure": kinds[text]} for text in kinds})


def settle_respondents(table: pd.DataFrame, fields: Fields) -> pd.Series:
    """n, or NaN throughout if it is a weighted total that the user did not choose."""
    findings, measure = fields.findings, fields.options.declared_measure
    domains = table.loc[table["level"] == "domain", _FIGURES]
    n = domains["n"]
    if n.isna().all():
        findings.note(
            "There are no numbers of respondents (n). CS and MV need them; the other models do not."
        )
        return table["n"]
    part = n / domains["offset"]
    if measure.may_be_negative:
        weighted = (part > 0.5).mean() > 0.5 and (part != 1).any() and n.median() > 1000
    else:
        weighted = len(n) >= _ENOUGH_CELLS and _design_effect(domains, measure) > _IMPOSSIBLE_DESIGN_EFFECT
        weighted &= (part > 0.1).mean() > 0.5 or (n % 1 > 0).mean() > 0.5 or n.median() > 5000
    if weighted:
        chosen = bool(fields.options.columns.get("n"))
        findings.warn(
            f"{fields.title('n')} should count the respondents, but is typically {figure(n.median())}, far "
            "too many for these errors. It looks like a weighted "
            f"total{'' if chosen else ', and is not used'}. Choose the respondents (--column n=NAME), or "
            "none (--column n=)."
        )
        return table["n"] if chosen else table["n"] * np.nan
    exceeded = (domains["estimate"] > domains["offset"]).any()
    if (part > 1).mean() > 0.5 and not (measure.may_be_negative or exceeded):
        findings.warn("n is larger than the offset in most rows, but should count the respondents.")
    if (fractions := n % 1 > 0).any():
        row = fractions.idxmax()
        findings.warn(f"n is {n[row]:g}, and was used, though respondents come in whole numbers.", row)
    findings.warn_rows(
        n.isna() & domains["estimate"].notna(),
        lambda _: "there is an estimate, but n is blank. The models that smooth variances need it.",
    )
    return table["n"]
