"""The total over industries: which industries are its parts, and its rows and draws."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.areas import DOMAIN, NATION, area_columns, with_totals
from sae_core.errors import InputError
from sae_core.estimates import where, with_steps
from sae_core.posterior.core import Posterior, status_by_direct, summed
from sae_core.survey.types import Survey
from sae_core.survey.vocabulary import loosely, tidy, totals_by_name
from sae_core.survey.wording import flag, listed, quoted

AREA = ["period", "level", "domain"]
_PERHAPS_A_TOTAL = re.compile(r"\b(sub)?total\b|^all\b(?! other)")
_SIZES_AGREE = 0.003
"""Published sizes are rounded, so a total is within this share of the sum of its parts."""
_SIZES_DIFFER = 0.02


def label_in(survey: Survey, label: str | None) -> str | None:
    """The label as the survey spells it, if it has rows under it."""
    same = (name for name in survey.industries if label and loosely(name) == loosely(tidy(label)))
    return next(same, label)


def without_total(survey: Survey, label: str | None) -> Survey:
    """The rows to fit. Those under the total's label are its direct estimates, and not an industry."""
    for name in set(totals_by_name(survey.industries)) - {label}:
        own = survey.table[(survey.table["industry"] == name) & (survey.table["level"] == DOMAIN)]
        if own.empty or any(own[predictor.column].isna().all() for predictor in survey.predictors):
            raise InputError(
                f"{survey.name}: {quoted(name)} has no {'domains' if own.empty else 'predictor'}, so it "
                "cannot be fitted. Take its rows as the total's direct estimates "
                f"({flag('all-industries', name)}), or leave them out."
            )
    if label is None:
        return survey
    table = survey.table[survey.table["industry"] != label].reset_index(drop=True)
    if survey.industries == [""] or table.empty:
        raise InputError(f"{survey.name} has no industries to add up as {quoted(label)}.")
    if not survey.has_offsets:
        raise InputError(f"{survey.name} has no offsets to weight its industries by, so they have no total.")
    return replace(survey, table=table)


def totals_among(survey: Survey, label: str | None = None) -> dict[str, str]:
    """The industries that are themselves totals of others, each with how that was told."""
    domains = survey.table[(survey.table["level"] == DOMAIN) & (survey.table["industry"] != label)]
    names = list(domains["industry"].unique())
    if len(names) < 2:
        return {}
    found = dict.fromkeys(totals_by_name(names), "its name")
    # Where every industry has the same offset, such as the population, only the estimates can tell.
    signs = {"offset": "sizes", "estimate": "estimates"} if survey.measure.adds_up else {"offset": "sizes"}
    for column, noun in signs.items():
        wide = domains.pivot(index=["period", "domain"], columns="industry", values=column)
        wide = wide.fillna(0.0) if column == "offset" else wide.dropna()
        for name in wide.sum().sort_values().index:
            if name not in found and (parts := _parts_of(name, wide.drop(columns=list(found)))):
                found[name] = f"its {noun}, which are those of {listed(map(quoted, parts), 4)} together"
    return found if len(found) < len(names) else {}


def parts_of(survey: Survey, label: str | None) -> list[str]:
    """The industries that add up to the total, each counted once."""
    left_out = {label, *totals_among(survey, label)}
    return [name for name in survey.industries if name not in left_out]


def total_warnings(survey: Survey, label: str | None) -> list[str]:
    if label is None:
        return []
    totals = totals_among(survey, label)
    warnings = []
    for name, why in totals.items():
        warning = f"{quoted(name)} is itself a total, to judge by {why}. "
        warning += f"It is fitted, but not added into {quoted(label)}."
        if why == "its name" and label not in survey.industries:
            warning += " To take its rows as the direct estimates of the total, give its name as the label."
        warnings.append(warning)
    parts = [name for name in survey.industries if name not in (label, *totals)]
    warnings += [
        f"{quoted(name)} is named like a total, but is not the sum of other industries, so it is added into "
        f"{quoted(label)}. Leave it out of the run if it overlaps them."
        for name in parts
        if _PERHAPS_A_TOTAL.search(name.casefold())
    ]
    domains = survey.table[survey.table["level"] == DOMAIN].set_index(AREA)
    given = domains.loc[domains["industry"] == label, "offset"]
    summed = domains.loc[domains["industry"].isin(parts), "offset"].groupby(AREA).sum().reindex(given.index)
    if len(given) and abs((ratio := summed.sum() / given.sum()) - 1) > _SIZES_DIFFER:
        warnings.append(
            f"The industries' offsets come to {ratio:.0%} of those given for {quoted(label)}. If industries "
            "are missing or overlap, its direct estimates are not those of the total that is reported."
        )
    return warnings


def area_keys(table: pd.DataFrame) -> pd.Index:
    """What makes a row the same area and period in every industry, whatever each calls the nation."""
    period, level, name = (table[column].astype("str") for column in AREA)
    return pd.Index(period + "\n" + level + "\n" + name.mask(level == NATION, ""), name="area")


def cell_keys(table: pd.DataFrame) -> pd.Index:
    """The same with each row's industry, and any item."""
    series = table["industry"].astype("str") + "\n" + (table["item"].astype("str") if "item" in table else "")
    return area_keys(table) + "\n" + series.array


def total_areas(cells: pd.DataFrame, label: str) -> pd.DataFrame:
    """The rows of some industries' total: every area that any has, in the periods that all have."""
    cells = with_steps(cells.dropna(subset="estimate"))
    cells = cells[cells.groupby("period")["industry"].transform("nunique") == cells["industry"].nunique()]
    rows = cells.loc[cells["level"].isin([DOMAIN, NATION]), ["model", "step", *AREA, *area_columns(cells)]]
    return with_totals(rows[~area_keys(rows).duplicated()].assign(industry=label))


def over_industries(parts: Iterable[Posterior], rows: pd.DataFrame, *, one_offset: bool = False) -> Posterior:
    """Each of these rows as the total of that area and period in every part."""
    keys = area_keys(rows)

    def members(part: pd.DataFrame) -> sparse.csr_array:
        into = keys.get_indexer(area_keys(part))
        own = np.flatnonzero((into >= 0) & part["estimate"].notna())
        return sparse.csr_array((np.ones(len(own)), (into[own], own)), shape=(len(rows), len(part)))

    return summed(parts, rows, members, one_offset=one_offset)


def with_own_direct(total: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """One summed series' rows, with the input's own direct estimates of it in place of its parts' sums."""
    given = where(
        survey.table, **total.filter(survey.table.columns.intersection(["item", "industry"])).iloc[0]
    )
    given = given.dropna(subset="estimate")
    given = given.set_axis(cell_keys(given)).reindex(cell_keys(total)).set_axis(total.index)
    has_own = given["estimate"].notna()
    total = total.assign(
        n=given["n"].fillna(total["n"]),
        direct=given["estimate"].where(has_own, total["direct"]),
        direct_se=(given["variance"] ** 0.5).where(has_own, total["direct_se"]),
    )
    is_sampled = has_own & (total["status"] != "controlled")
    return total.assign(status=np.where(is_sampled, status_by_direct(total), total["status"]))


def imputed_parts(total: pd.DataFrame, parts: pd.DataFrame) -> np.ndarray:
    """For each of a total's rows, how many of its industries' figures for that area were imputed."""
    counts = (parts["status"] == "imputed").groupby(area_keys(parts) + parts["model"].to_numpy()).sum()
    return counts.reindex(area_keys(total) + total["model"].to_numpy(), fill_value=0).to_numpy()


def summed_inputs(survey: Survey, parts: Sequence[str], label: str) -> pd.DataFrame:
    """The total's domains as a survey's table, with its parts' predictors by offset, and any truth."""
    rows = survey.table[survey.table["industry"].isin(parts) & (survey.table["level"] == DOMAIN)]
    predictors, offset = [predictor.column for predictor in survey.predictors], rows["offset"]
    amounts = rows[predictors].mul(offset, axis=0).assign(offset=offset)
    if "truth" in rows:
        amounts["truth"] = survey.measure.amount(rows["truth"], offset)
    sums = amounts.groupby([rows[name] for name in AREA]).sum(skipna=False).reset_index()
    sums[predictors] = sums[predictors].div(sums["offset"], axis=0)
    if "truth" in rows:
        sums["truth"] = survey.measure.value(sums["truth"], sums["offset"])
    return sums.assign(industry=label)


def _parts_of(name: str, wide: pd.DataFrame) -> list[str]:
    """Two or more other columns that add up to this one, if there are such."""
    own = wide[name].to_numpy(float)
    others = wide.loc[:, (wide.sum() < own.sum()) & (wide.sum() > 0) & (wide.columns != name)]
    if others.shape[1] < 2 or not own.sum() > 0:
        return []
    shares = others.to_numpy(float) / (own + own.mean() / 100)[:, None]
    weights, _, _, spread = np.linalg.lstsq(shares, own / (own + own.mean() / 100), rcond=None)
    # Columns that are few or in proportion can add up by chance. Then it takes a name too, and all of them.
    if len(own) < 2 * others.shape[1] or spread[-1] < _SIZES_AGREE * spread[0]:
        exact = np.allclose(others.sum(axis=1), own, rtol=1e-6) and others.shape[1] == wide.shape[1] - 1
        if not (exact or _PERHAPS_A_TOTAL.search(name.casefold())):
            return []
        candidates = [weights > 0.5, np.ones(len(weights), bool)]
    else:
        candidates = [weights > 0.5]
    for chosen in candidates:
        gap = np.abs(others.loc[:, chosen].sum(axis=1) - own).sum()
        if chosen.sum() > 1 and gap <= _SIZES_AGREE * own.sum():
            return list(others.columns[chosen])
    return []
