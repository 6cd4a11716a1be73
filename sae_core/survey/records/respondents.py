"""The respondents' areas, weights and answers, and which of them the estimates can use."""

import dataclasses

import pandas as pd

from sae_core.measures import COUNT, MEAN, SHARE, Measure
from sae_core.survey.files.raw import RawTable
from sae_core.survey.records.choices import Estimator
from sae_core.survey.records.frame import read_amount, read_cells, spelt_as
from sae_core.survey.records.outcome import recode, suspect_codes
from sae_core.survey.records.table import positions
from sae_core.survey.values.fields import Fields, unify
from sae_core.survey.values.figures import LARGEST
from sae_core.survey.values.places import find_regions, given_regions
from sae_core.survey.wording import counted, figure, listed, quoted

_ROWS_NAMED = 5
_LEAST_MEAN_WEIGHT = 1.5
_DHS_SCALE = 1e6


def read_units(fields: Fields, measure: Measure, estimator: Estimator) -> pd.DataFrame:
    """Each record's cell, weight, size and count, and whether it is `used`."""
    findings, units = fields.findings, read_cells(fields)
    fields = Fields(
        _with_answers_as_numbers(fields, measure, estimator), fields.roles, fields.options, findings
    )
    fields.expect_numbers(["weight", "size", "count"])
    for role in ("weight", "size"):
        units[role] = read_amount(fields, role, positive=False, needed=False) if role in fields else 1.0
    count = units["count"] = fields.numbers("count")
    answered, weighted = count.notna() & units["size"].notna(), units["weight"] > 0
    used = units["used"] = answered & weighted

    title = f"the outcome (column {quoted(fields.columns['count'][0])})"
    doubt = suspect_codes(count[used], title) if "size" not in fields or measure.kind == SHARE else ""
    fields.require("count", used & (count.abs() > LARGEST), f"below {LARGEST:g}")
    if measure.kind != MEAN:
        rule = (
            "zero or more, unless it is a code for no answer (--missing) or the measure is mean (--measure)"
        )
        fields.require("count", used & (count < 0), rule)
    if measure.kind == SHARE and (over := used & (count > units["size"])).any():
        if doubt:
            findings.refuse(doubt)
        elif "size" in fields:
            fields.require("count", over, "at most the size, since a share is a part of it")
        else:
            fields.require("count", over, "0 or 1 for a share, unless --yes names the values that count")
    elif doubt:
        findings.warn(doubt)
    rule = f"given. To leave such records out, say so (--where {fields.columns['domain'][0]}!=)"
    fields.require("domain", used & (units["domain"] == ""), rule)
    if not findings.refused:
        _report_unused(fields, units, answered, weighted)
    return units


def _with_answers_as_numbers(fields: Fields, measure: Measure, estimator: Estimator) -> RawTable:
    table, (name,) = fields.table, fields.columns["count"]
    labels = dict(table.labels)
    cells = table.cells.copy(deep=False)
    cells[name] = recode(cells[name], labels.pop(name, {}), estimator, measure.kind, fields.findings)
    return dataclasses.replace(table, cells=cells, labels=labels)


def _report_unused(fields: Fields, units: pd.DataFrame, answered: pd.Series, weighted: pd.Series) -> None:
    findings, weight = fields.findings, units["weight"]

    def records(which: pd.Series) -> str:
        rows = which.index[which]
        return f"{counted(len(rows), 'record')} ({'rows' if len(rows) > 1 else 'row'} {_first(rows)})"

    if not units["used"].any():
        findings.refuse("no record has both an outcome and a weight above zero.")
        return
    if (weight == 0).any():
        findings.warn(f"left out for a weight of zero: {records(weight == 0)}.")
    if weight.isna().any():
        findings.warn(f"left out for a missing weight: {records(weight.isna())}.")
    if (silent := weighted & ~answered).any():
        what = "outcome or size" if units["size"][silent].isna().any() else "outcome"
        share = weight[silent].sum() / weight[weighted].sum()
        findings.warn(f"left out for a missing {what}: {records(silent)}, with {share:.1%} of the weight.")


def _first(rows: pd.Index) -> str:
    return listed(rows) if len(rows) <= _ROWS_NAMED else f"{', '.join(map(str, rows[:_ROWS_NAMED]))}, …"


def place_in_frame(fields: Fields, units: pd.DataFrame, frame: pd.DataFrame) -> pd.DataFrame:
    """The units under the frame's names for their areas. Areas that the frame lacks are refused together."""
    keys = [name for name in ("industry", "period", "domain") if name in frame]
    units = units.assign(
        **{name: spelt_as(units[name], frame[name], codes_of(fields, name)) for name in keys}
    )
    used = units.loc[units["used"] & (units["domain"] != ""), keys].drop_duplicates()
    lacking = used[positions(used, frame[keys].drop_duplicates(), keys) < 0]
    if len(lacking):
        # Where a whole area or period is absent, that is the one cause of all its missing cells.
        absent = [name for name in keys[::-1] if not lacking[name].isin(frame[name]).all()]
        named = absent[:1] or keys[::-1]
        if absent:
            lacking = lacking[~lacking[absent[0]].isin(frame[absent[0]])]
        names = [quoted(", ".join(cell)) for cell in lacking[named].drop_duplicates().to_numpy()]
        fields.findings.refuse(
            f"the frame has no row for the {listed(named)} {listed(names, 20, 'or')}. Add to the frame, or "
            "leave these records out (--where COLUMN!=VALUE).",
            lacking.index[0],
        )
    return units


def codes_of(fields: Fields, role: str) -> dict[str, str]:
    """The stored code of each label in a role's column."""
    names = fields.columns.get(role, ())
    labels = fields.table.labels.get(names[0], {}) if len(names) == 1 else {}
    return {label: code for code, label in labels.items()}


def regions_of_domains(fields: Fields, units: pd.DataFrame) -> pd.Series:
    """Each domain's region, by the respondents' column or else by US geography; indexed by domain."""
    findings, domain = fields.findings, units["domain"][units["domain"] != ""]
    if "region" in fields:
        region = unify(given_regions(fields), "region", findings)[domain.index]
        pairs = pd.DataFrame({"domain": domain, "region": region})[region != ""].drop_duplicates()
        split = pairs["domain"][pairs["domain"].duplicated()].unique()
        if not len(split):
            return pairs.set_index("domain")["region"]
        text = f"{listed(map(quoted, split))} {'lie' if len(split) > 1 else 'lies'} in several regions"
        if "region" not in fields.roles.guessed:
            raise findings.error(
                f"{text} of column {quoted(fields.columns['region'][0])}. If areas are numbered within their "
                "regions, name both columns (--column domain=NAME, twice); otherwise, --column region=."
            )
        findings.warn(f"{fields.title('region')} is not used, since {text}.")
    elif fields.roles.columns.get("region") != ():
        first = domain.drop_duplicates()
        if (found := find_regions(first, fields)) is not None:
            return found.set_axis(first)
    return pd.Series(dtype="str")


def frame_from_weights(fields: Fields, units: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """The sampled areas. Their offsets are the sizes that the weights add up to, if those mean anything."""
    findings, keys = fields.findings, [name for name in ("industry", "period", "domain") if name in units]
    units = units[(units["weight"] > 0) & (units["domain"] != "")]
    size = units["weight"] * units["size"]
    sums = units[keys].assign(all=size, used=size.where(units["used"])).groupby(keys, as_index=False).sum()
    # A total leaves out those who gave no answer, and so must the size that it is compared with.
    offset = sums["used"].where((measure == Measure(COUNT)) & (sums["used"] > 0), sums["all"])
    if (offset <= 0).any():
        empty = sums["domain"][offset <= 0].unique()
        findings.warn(f"left out, since their respondents have no size: {listed(map(quoted, empty))}.")
    frame = sums[keys].assign(offset=offset)[offset > 0]
    if "period" in keys:
        frame = _in_every_period(frame, keys)
    frame = frame.sort_values("domain", key=_naturally, kind="stable")

    weight = units["weight"]
    mean, rescaled = weight.mean(), weight.min() < 1 or weight.max() == 1
    in_millionths = 0.7 < mean / _DHS_SCALE < 1.4 and (weight % 1 == 0).all()
    if not ((mean < _LEAST_MEAN_WEIGHT and rescaled) or in_millionths):
        findings.note("With no frame, each area's offset is the size that its weights add up to.")
        return frame
    if measure.needs_offset:
        raise findings.error(
            f"the weights average {figure(mean)}, so they do not add up to the population, and cannot give "
            "its totals. Give each area's size (--frame FILE), or ask for a proportion (--measure share "
            "--per 1) or a mean (--measure mean)."
        )
    if measure.kind == MEAN:
        findings.note("With no frame, each area's offset is its part of the weights, and not a population.")
        return frame
    findings.note(f"The weights average {figure(mean)} and there is no frame, so areas have no offsets.")
    return frame.assign(offset=float("nan"))


def _in_every_period(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """An area that one period's sample missed did not cease to exist. It gets its mean size in the others."""
    areas, series = ([name for name in keys if name != other] for other in ("period", "domain"))
    sizes, periods = frame.groupby(areas, as_index=False)["offset"].mean(), frame[series].drop_duplicates()
    cells = sizes.merge(periods) if "industry" in keys else sizes.merge(periods, how="cross")
    return pd.concat([frame, cells]).drop_duplicates(keys)


def _naturally(names: pd.Series) -> pd.Series:
    """So that area 9 comes before area 10."""
    return names.str.replace("[0-9]+", lambda match: match[0].zfill(20), regex=True)
