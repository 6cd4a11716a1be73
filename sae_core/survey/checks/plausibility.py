"""Tables that are well formed, but whose numbers are probably not what their columns claim."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sae_core.survey.columns.fields import Fields
from sae_core.survey.columns.roles import UNCERTAINTY
from sae_core.survey.findings import Findings
from sae_core.survey.types import Predictor
from sae_core.survey.vocabulary import says_percent, words
from sae_core.survey.wording import figure, listed, quoted

_FIT = ["industry", "step"]
_ENOUGH_CELLS = 5
_STANDARD_ERRORS_APART = 4
_ESTIMATES_APART = 1.25
_OFFSETS_APART = 1.05
_COLLINEAR = 0.999


def check_estimates(table: pd.DataFrame, fields: Fields) -> None:
    """Rates given as counts, and estimates, errors or offsets in the wrong unit."""
    findings, title = fields.findings, fields.title("estimate")
    cells = table[(table["level"] == "domain") & (table["estimate"] > 0) & (table["offset"] > 0)]
    if table["estimate"].isna().all() and fields.number_text("estimate").missing.all():
        findings.refuse(f"{title} is blank in every row.")
    if cells.empty:
        return
    if rates := _evidence_of_rates(cells, fields.columns["estimate"][0]):
        findings.refuse(
            f"{title} looks like a rate or a percentage: {rates}. The models need counts, so multiply it and "
            "its errors by the offset. If it is a count in thousands, declare that (--thousands estimate)."
        )
        return
    if len(cells) < _ENOUGH_CELLS:
        return
    if (cells["estimate"] > cells["offset"]).mean() > 0.5:
        findings.warn(
            f"{title} exceeds {fields.title('offset')} in most rows. If the offset is in thousands, declare "
            "that (--thousands offset); or the two columns may be swapped."
        )
    _check_errors(cells[cells["variance"] > 0], fields)


def _evidence_of_rates(cells: pd.DataFrame, header: str) -> str:
    estimate, offset = cells["estimate"], cells["offset"]
    if estimate.max() > 100:
        return ""
    if says_percent(header) or {"rate", "share", "proportion"} & set(words(header)):
        return "its name says so, and it never exceeds 100"
    if (estimate == estimate.round()).mean() > 0.5:
        return ""
    if estimate.max() < 1:
        return "it is always below 1"
    x, y = np.log(offset.to_numpy()), np.log(estimate.to_numpy())
    if len(cells) < _ENOUGH_CELLS or x.std() < 0.3:
        return ""
    slope = np.cov(x, y)[0, 1] / x.var(ddof=1)
    error = (y - slope * x).std() / x.std() / np.sqrt(len(cells) - 2)
    flat = abs(slope) < 0.3 and slope + 3 * error < 0.6
    return "it never exceeds 100, and is no larger where the offset is" if flat else ""


def _check_errors(cells: pd.DataFrame, fields: Fields) -> None:
    if len(cells) < _ENOUGH_CELLS:
        return
    role = next(role for role in UNCERTAINTY if role in fields)
    column, title = fields.columns[role][0], fields.title(role)
    # No survey count is steadier than a Poisson count, whose variance equals its mean.
    if (cells["variance"] < cells["estimate"]).mean() > 0.5:
        mistaken = f"it holds standard errors, say so (--column {quoted(f'se={column}')}); if "
        fields.findings.warn(
            f"{title} gives a variance below the count itself in most rows, which is too small for a sample. "
            f"If {mistaken if role == 'variance' else ''}the estimates are in thousands, declare that "
            "(--thousands estimate)."
        )
    elif role != "variance" and (cv := (cells["variance"] ** 0.5 / cells["estimate"]).median()) > 3:
        fields.findings.warn(
            f"{title} makes the standard error typically {figure(cv)} times the estimate. If it holds "
            f"variances, say so (--column {quoted(f'variance={column}')})."
        )


def check_respondents(table: pd.DataFrame, findings: Findings) -> None:
    domains = table[table["level"] == "domain"]
    if domains["n"].isna().all():
        findings.note(
            "There are no numbers of respondents (n), so only a model with fixed variances can run."
        )
        return
    if (domains["n"] >= domains["offset"]).mean() > 0.5:
        findings.warn("n is as large as the offset in most rows, but should count the respondents.")
    findings.warn_rows(
        domains["n"].isna() & domains["estimate"].notna(),
        lambda _: "there is an estimate, but n is blank. The models that smooth variances need it.",
    )


def check_totals(table: pd.DataFrame, findings: Findings) -> None:
    """Aggregates far from the sum of their domains. The fit would pull the domains toward them."""
    domains = table[table["level"] == "domain"]
    domains = domains.assign(sampled=domains["offset"].where(domains["estimate"].notna()))
    parts = []
    for level, keys in (("region", [*_FIT, "region"]), ("nation", _FIT)):
        if len(totals := table[table["level"] == level]):
            sums = domains.groupby(keys)[["estimate", "variance", "offset", "sampled"]].sum()
            parts.append(totals.join(sums.add_prefix("sum_"), on=keys))
    if not parts:
        return
    rows = pd.concat(parts).sort_index()
    covered = rows["sum_sampled"] / rows["sum_offset"]
    # The domains' sum lies between what was seen and that with the unsampled at twice the others' rate.
    low, high = rows["sum_estimate"], rows["sum_estimate"] * (2 / covered - 1)
    nearest = rows["estimate"].clip(low, high)
    error = (rows["variance"].fillna(0) + rows["sum_variance"]) ** 0.5
    far = (rows["estimate"] - nearest).abs() > _STANDARD_ERRORS_APART * error
    findings.warn_rows(
        far & (covered > 0.8) & _apart(rows["estimate"], nearest, _ESTIMATES_APART),
        lambda row: (
            f"the estimate is {figure(rows['estimate'][row])}, far from the sum of its domains, "
            f"{figure(low[row])}. Check its unit, and that no domain is missing."
        ),
    )
    findings.warn_rows(
        _apart(rows["offset"], rows["sum_offset"], _OFFSETS_APART),
        lambda row: (
            f"the offset is {figure(rows['offset'][row])}, far from the sum of its domains, "
            f"{figure(rows['sum_offset'][row])}. Check its unit, and that no domain is missing."
        ),
    )


def _apart(one: pd.Series, other: pd.Series, factor: float) -> pd.Series:
    return (one > factor * other) | (other > factor * one)


def check_predictors(table: pd.DataFrame, predictors: Sequence[Predictor], findings: Findings) -> None:
    """Constant and collinear predictors, judged as the models see them: logged, and within each fit."""
    domains = table[table["level"] == "domain"]
    fit = domains.groupby(_FIT).ngroup()
    varying: dict[str, np.ndarray] = {}
    if fit.value_counts().max() <= len(predictors) + 1:
        return
    for predictor in predictors:
        values = np.log(domains[predictor.column]) if predictor.logged else domains[predictor.column]
        centred = (values - values.groupby(fit).transform("mean")).to_numpy()
        if not np.isfinite(centred).all() or np.abs(centred).max() <= 1e-9 * max(values.abs().max(), 1e-100):
            findings.warn(
                f"the predictor {quoted(predictor.name)} is constant across domains, so it adds nothing to "
                "the intercept. Leave it out."
            )
            continue
        centred = centred / np.abs(centred).max()
        centred /= np.linalg.norm(centred)
        if varying:
            others = np.column_stack(list(varying.values()))
            weights = np.linalg.lstsq(others, centred)[0]
            if np.linalg.norm(others @ weights) > _COLLINEAR:
                alike = [name for name, weight in zip(varying, weights, strict=True) if abs(weight) > 0.01]
                findings.warn(
                    f"the predictor {quoted(predictor.name)} is collinear with {listed(map(quoted, alike))}, "
                    "so their effects cannot be told apart and the fit will be slow. Leave one out."
                )
                continue
        varying[predictor.name] = centred
