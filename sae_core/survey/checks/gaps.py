"""Domains that are absent from some periods: imputed where their offset is known, reported where not."""

import itertools

import numpy as np
import pandas as pd

from sae_core.areas import area_columns, smallest_areas
from sae_core.periods import Frequency, Period
from sae_core.survey.files import limits
from sae_core.survey.findings import Findings
from sae_core.survey.values.fields import Fields
from sae_core.survey.values.figures import LARGEST
from sae_core.survey.wording import counted, listed, shortened

_DOMAIN = ["industry", "domain"]
_NAMED = 5
_FAR = 5
"""A hole sets rows apart if it is over so many years, and over so many times the usual step."""
_SAME_SIZE = 0.03
_SAME_SIZE_OF_A_FEW = 0.002
"""Stricter, since among several combinations of areas one may come close by chance."""


def drop_placeholders(table: pd.DataFrame, fields: Fields) -> pd.DataFrame:
    """Refuse a bad offset. A row with no estimate either says only that its domain is absent that period."""
    is_domain, offset = table["level"] == "domain", table["offset"]
    if "offset" not in fields:
        left_out = "" if is_domain.all() else f" Left out: {counted((~is_domain).sum(), 'row')} of totals."
        fields.findings.note(f"There is no offset, so there will be no totals.{left_out}")
        return table[is_domain]
    empty = is_domain & table["estimate"].isna()
    empty &= fields.number_text("offset").missing.reindex(table.index)
    if empty.any():
        empty &= offset.notna().groupby([table[column] for column in _DOMAIN]).transform("any")
    fields.require("offset", (offset < 1 / LARGEST) | (is_domain & offset.isna() & ~empty), "above zero")
    fields.findings.warn_rows(empty, lambda _: "it has neither estimate nor offset, and counts as absent.")
    return table[~empty]


def add_absent_cells(
    table: pd.DataFrame, choice: str | None, findings: Findings
) -> tuple[pd.DataFrame, tuple[tuple[str, str, str], ...]]:
    """The table with an unsampled cell for each absent domain, and the cells whose area did not exist.

    `choice` settles the periods before an area's first row and after its last: "impute", "omit", or None to
    omit them only where other areas took its place.
    """
    predictors = [name for name in table if name.startswith("predictor:")]
    domains = table.loc[
        table["level"] == "domain", [*_DOMAIN, *area_columns(table), "period", "step", "offset", *predictors]
    ]
    periods = domains[["industry", "period", "step"]].drop_duplicates()
    _report_absent_periods(periods, findings)
    _report_far_periods(table, findings)
    names = domains[[*_DOMAIN, *area_columns(table)]].drop_duplicates(_DOMAIN)
    expected = (names["industry"].value_counts() * periods["industry"].value_counts()).sum()
    if expected == len(domains):
        return table, ()
    if expected > limits.ROWS:
        findings.warn(
            f"{expected - len(domains):,} cells are absent from their periods, and get no estimate."
        )
        return table, ()

    cell = [*_DOMAIN, "step"]
    absent = names.merge(periods).merge(domains[cell], how="left", on=cell, indicator=True)
    absent = absent[absent.pop("_merge") == "left_only"].reset_index(drop=True)
    domains, absent = (part.assign(year=part["period"].str[:4]) for part in (domains, absent))
    for column in ("offset", *predictors):
        always = _fixed(domains, absent, column, _DOMAIN)
        absent[column] = always.fillna(_fixed(domains, absent, column, [*_DOMAIN, "year"]))

    ends = _ends(domains, absent)
    outside = ends["side"] != ""
    if choice is None:
        replaced = _replaced(domains, periods)
        omitted = pd.MultiIndex.from_frame(absent[_DOMAIN].assign(side=ends["side"])).isin(replaced) & outside
    else:
        omitted = outside & (choice == "omit")
    fixed = absent["offset"].notna() | domains["offset"].isna().all()
    absent["offset"] = absent["offset"].fillna(ends["offset"])
    known = (fixed | outside) & ~omitted
    if choice is None and outside.any():
        answers = {"Impute them": {"absent": "impute"}, "Leave them out": {"absent": "omit"}}
        findings.ask(
            "Some areas begin late or end early. What should be done with their other periods?",
            {"As the sizes suggest": {}} | answers,
        )

    why = "As you chose," if choice else "The sizes show that areas were merged or split then, so"
    to_impute = "" if choice else " To impute them all the same, say so (--absent impute)."
    to_omit = "" if choice else " If the area did not exist then, say so (--absent omit)."
    consequences = {
        f"{why} those periods are left out, and the totals count only the areas that have "
        f"rows.{to_impute}": omitted,
        "Those periods will be imputed, using the offset of the nearest period, and will count toward the "
        f"totals.{to_omit}": known & outside,
        "The offset does not change in the surrounding periods, or is not needed, so the cell will be "
        "imputed.": known & ~outside,
        "With no offset there it gets no estimate, and the direct totals above it are not used. To have it "
        "imputed, add its rows with an offset and a blank estimate.": ~known & ~omitted,
    }
    for consequence, cells in consequences.items():
        _report(absent[cells], consequence, findings)
    added = absent[known].drop(columns="year").assign(level="domain", controlled=False, row=0)
    added["n"] = 0.0 if table["n"].notna().any() else float("nan")
    added.index = -1 - added.index
    gone = tuple(absent.loc[omitted, ["industry", "period", "domain"]].itertuples(index=False, name=None))
    return pd.concat([table, added]) if len(added) else table, gone


def _ends(domains: pd.DataFrame, absent: pd.DataFrame) -> pd.DataFrame:
    """For each absent cell: whether it is "before" its area's rows or "after", and the offset there."""
    rows = domains[[*_DOMAIN, "step", "offset"]].sort_values("step", kind="stable")
    first, last = (
        absent[_DOMAIN].merge(rows.drop_duplicates(_DOMAIN, keep=end), how="left")
        for end in ("first", "last")
    )
    before, after = absent["step"] < first["step"], absent["step"] > last["step"]
    side = np.select([before, after], ["before", "after"], "")
    return pd.DataFrame({"side": side, "offset": first["offset"].where(before, last["offset"].where(after))})


def _replaced(domains: pd.DataFrame, periods: pd.DataFrame) -> list[tuple[str, str, str]]:
    """The (industry, domain, side) of each beginning or end that the sizes of other areas make up for."""
    found = []
    spans = domains.groupby(_DOMAIN)["step"].agg(["min", "max"])
    domains = domains[[*_DOMAIN, "step", "offset"]].assign(region=smallest_areas(domains))
    for industry, rows in domains.groupby("industry"):
        span, steps = spans.loc[industry], sorted(periods["step"][periods["industry"] == industry])
        for old, new in itertools.pairwise(steps):
            ending, beginning = span.index[span["max"] == old], span.index[span["min"] == new]
            if len(ending) or len(beginning):
                before, after = (rows[rows["step"] == step].set_index("domain") for step in (old, new))
                names = _balanced(before, after, ending, beginning)
                found += [(str(industry), name, "after" if name in ending else "before") for name in names]
    return found


def _balanced(before: pd.DataFrame, after: pd.DataFrame, ending: pd.Index, beginning: pd.Index) -> list[str]:
    """The areas that end or begin between two periods, and whose gains and losses of size cancel."""
    growth = (after["offset"] / before["offset"]).dropna()
    usual = growth.median() if len(growth) else 1.0
    noise = (growth - usual).abs().median() if len(growth) else 0.0
    # An area that annexes another, or gives up a part, jumps in size.
    jumping = growth.index[(growth - usual).abs() > 7 * noise + 0.005]
    movers = ending.union(beginning).union(jumping)
    change = after["offset"].reindex(movers).fillna(0) - usual * before["offset"].reindex(movers).fillna(0)
    region = after["region"].combine_first(before["region"])[movers]

    def cancels(part: pd.Series, tolerance: float) -> bool:
        return len(part) > 1 and abs(part.sum()) < (tolerance + 2 * noise) * part.abs().sum() / 2

    left = change
    for group in [*(names for _, names in movers.to_series().groupby(region)), movers]:
        part = left[left.index.isin(group)]
        # One or two of them may be merely missing.
        spare = [
            list(few) for size in (1, 2) if len(part) <= 8 for few in itertools.combinations(part.index, size)
        ]
        for few in [[], *spare]:
            if cancels(part.drop(few), _SAME_SIZE_OF_A_FEW if few else _SAME_SIZE):
                left = left.drop(part.drop(few).index)
                break
    return [name for name in (*ending, *beginning) if name not in left.index]


def _fixed(domains: pd.DataFrame, absent: pd.DataFrame, column: str, keys: list[str]) -> pd.Series:
    """For each absent cell, the one value that its group has. A lone row counts if no group varies."""
    groups = domains.groupby(keys)[column].agg(["min", "max", "count"])
    same, repeated = groups["min"] == groups["max"], groups["count"] > 1
    never_varies = (same | ~repeated).groupby("industry").transform("all")
    never_varies &= repeated.groupby("industry").transform("any")
    fixed = groups["min"][same & (repeated | never_varies)]
    return absent[keys].merge(fixed.reset_index(), how="left")["min"]


def _report(absent: pd.DataFrame, consequence: str, findings: Findings) -> None:
    names = absent[_DOMAIN].drop_duplicates()
    alike: dict[str, list[str]] = {}
    for industry, domain in names.head(_NAMED).itertuples(index=False):
        periods = absent[(absent["industry"] == industry) & (absent["domain"] == domain)].sort_values("step")
        name = f"{shortened(domain)} ({shortened(industry)})" if industry else shortened(domain)
        alike.setdefault(listed(periods["period"], 6), []).append(name)
    if alike:
        said = [
            f"{listed(who)} {'are' if who[1:] else 'is'} absent from {when}" for when, who in alike.items()
        ]
        rest = names["domain"][_NAMED:].unique()
        more = f" Likewise for {listed(map(shortened, rest), 20)}." if len(rest) else ""
        findings.warn(f"{'; '.join(said)}. {consequence}{more}")


def _report_absent_periods(periods: pd.DataFrame, findings: Findings) -> None:
    """Worth saying, because a period that was misread leaves such a hole."""
    order = periods.drop_duplicates("step").sort_values("step")
    holes = order["step"].diff() - 1
    if not holes.max() > 0:
        return
    first = Period.of(order["period"].iloc[0])
    # Many surveys run every second year, and spans often follow one another.
    if first.per_year > 1 or holes.nunique() > 1 or (len(order) == 2 and first.frequency != Frequency.SPAN):
        findings.warn(
            f"between {first.label} and {order['period'].iloc[-1]} there are no rows for "
            f"{counted(int(holes.sum()), 'year' if first.frequency == Frequency.SPAN else first.frequency)}, "
            f"the first just before {order['period'][holes > 0].iloc[0]}. They get no estimates."
        )


def _report_far_periods(table: pd.DataFrame, findings: Findings) -> None:
    """Name the rows on the smaller side of a wide hole, since their year is likely to be mistyped."""
    steps = np.unique(table["step"])
    if len(steps) < 2:
        return
    *usual, widest = np.sort(np.diff(steps))
    per_year = Period.of(table["period"].iloc[0]).per_year
    if widest <= _FAR * max(per_year, np.median(usual) if usual else 0):
        return
    later = table["step"] > steps[np.diff(steps).argmax()]
    far = later if later.mean() <= 0.5 else ~later
    if far.sum() < (~far).sum():
        rest = table[~far].sort_values("step")["period"]
        span = " to ".join(dict.fromkeys(rest.iloc[[0, -1]]))
        findings.warn_rows(far, lambda _: f"its period is far from the others ({span}). Check the year.")
