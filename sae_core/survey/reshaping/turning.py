"""Rows turned into columns (--spread), and columns into rows (--gather)."""

import dataclasses
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from sae_core.survey.files import limits
from sae_core.survey.files.raw import RawTable, distinct_names
from sae_core.survey.findings import LAYER, Findings
from sae_core.survey.notation import headers
from sae_core.survey.notation.dates import period_within
from sae_core.survey.notation.numbers import NumberText
from sae_core.survey.options import ReadOptions
from sae_core.survey.reshaping.keys import follows, groups, key_columns, telling_apart
from sae_core.survey.vocabulary import ANNOTATION, SURVEY_NAMES, bare_key, key, tidy, words
from sae_core.survey.wording import flag, listed, quoted

NO_DOMAIN = "no column was found for domain, the area's name or code. Choose it (--column domain=NAME)."
Families = dict[str, dict[str, str]]
"""For each period or item, the column that has each of its figures: {"2019": {"se": "se_2019"}}."""

_MOST_MEASURES = 500
_NUMBER = r"-?(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?%?"
_INTERVAL = rf"^[(\[]?(?P<a>{_NUMBER}) ?(?:[-–—;,]|to) ?(?P<b>{_NUMBER})[)\]]?$"
_WITH_MARGIN = rf"^(?P<a>{_NUMBER}) ?\(?(?:±|\+/-) ?(?P<b>{_NUMBER})\)?$"


def spread(table: RawTable, options: ReadOptions, findings: Findings) -> RawTable:
    """Each value of the columns in `options.spread` becomes a column. A row keeps its cell's first number."""
    by = [table.column(name, "to spread", findings) for name in options.spread]
    findings.stop_if_refused()
    roles, named = key_columns(table, options.columns, taken=by), listed(map(quoted, by))
    if not roles.get("domain"):
        raise findings.error(NO_DOMAIN)
    keys, measure = [name for names in roles.values() for name in names], groups(table, by)
    if measure.max() >= _MOST_MEASURES:
        raise findings.error(
            f"spreading {named} would make {measure.max() + 1:,} columns, but the limit is {_MOST_MEASURES}. "
            "Keep the rows that you need (--where COLUMN=VALUE)."
        )
    # Rows that other labels tell apart stay apart, and are reported later with any other repeats.
    while (place := groups(table, [*keys, *by])).duplicated().any():
        free = [name for name in table.cells if name not in (*keys, *by)]
        if not (apart := telling_apart(table, place, free)):
            first, row = place.index[place == place[place.duplicated()].iloc[0]][:2]
            raise findings.error(f"it is a duplicate of the cell and measure in row {first % LAYER}.", row)
        keys.append(apart[0])
    cell = groups(table, keys)
    others = [name for name in table.cells if name not in (*keys, *by)]
    units = [name for name in others if headers.holds_units(name)]
    others = [name for name in others if name not in units and not ANNOTATION.fullmatch(key(name))]
    fixed = [name for name in others if follows(table.cells[name], cell)]
    varying = [name for name in others if name not in fixed and not follows(table.cells[name], measure)]
    values = [name for name in others if name in varying or headers.is_figure(name)]
    values = [name for name in values if NumberText(table.cells[name].head(2000)).is_numeric]
    if not values:
        raise findings.error(f"spreading {named} finds no column of figures.")

    carried = [name for name in table.cells if name in (*keys, *fixed) and name not in values]
    first = np.flatnonzero(~cell.duplicated())
    index, titles = table.cells.index[first], list(carried)
    positions = np.full((measure.max() + 1, len(first)), -1)
    positions[measure, cell] = np.arange(len(cell))
    parts, labels = [], [table.text(name) for name in by]
    for rows in positions:
        name = " ".join(tidy(label.iloc[rows.max()]) for label in labels).strip() or "blank"
        titles = distinct_names([*titles, *(f"{name} {one}" if values[1:] else name for one in values)])
        made = dict(zip(titles[-len(values) :], values, strict=True))
        unit = unit_of_rows(table, units, rows[rows >= 0], name, findings)
        stated = {title: unit for title, value in made.items() if unit and headers.is_figure(value)}
        parts.append(dataclasses.replace(table.taken(made, rows, index), units=stated))
    findings.note(f"Spread {named} into {listed(map(quoted, titles[len(carried) :]), 6)}.")
    if lost := [name for name in table.cells if name not in (*carried, *values, *by, *units)]:
        findings.note(f"Left out in spreading: {listed(map(quoted, lost))}.")
    return table.taken({name: name for name in carried}, first, index).beside(*parts)


def unit_of_rows(
    table: RawTable, columns: Sequence[str], rows: np.ndarray, measure: str, findings: Findings
) -> str:
    """What the columns of units say of the rows of one measure."""
    said = []
    for name in columns:
        texts = list(dict.fromkeys(filter(None, map(tidy, table.text(name).iloc[rows].unique()))))
        if len({headers.unit_in_column(name, text) for text in texts}) > 1:
            raise findings.error(
                f"{quoted(measure)} is given in {listed(map(quoted, texts))}, but needs one unit. Keep one "
                f"({flag('where', f'{name}={texts[0]}')})."
            )
        said += [{"3": "thousands", "6": "millions"}.get(text, text) for text in texts[:1]]
    return " ; ".join(said)


def columns_by_period(names: Collection[str]) -> Families:
    """Columns whose names differ only by a period. "Population 2020", with no fellow, serves all periods."""
    bare = list(map(bare_key, names))
    for dated in (True, False):
        parts = {name: found for name in names if (found := period_within(name, dated=dated))}
        # A name that is repeated, as Lower is after each year, belongs to the period before it.
        for before, name in itertools.pairwise(names):
            if before in parts and name not in parts and bare.count(bare_key(name)) > 1:
                parts[name] = parts[before][0], name.partition(" [column")[0]
        fellows, spelling = Counter(key(rest) for _, rest in parts.values()), dict[str, str]()
        families: Families = defaultdict(dict)
        for name, (period, rest) in parts.items():
            if fellows[key(rest)] > 1:
                families[period][spelling.setdefault(key(rest), rest or "estimate")] = name
        if len(families) > 1:
            return families
    return {}


def columns_by_item(table: RawTable, options: ReadOptions) -> Families:
    """Each column that has an error of its own is an item, unless it is the offset or a predictor."""
    named = [*options.columns.get("offset", ()), *(options.covariates or ())]
    aside = {"offset", *SURVEY_NAMES["offset"].split(), *(key(name.partition(":")[0]) for name in named)}
    errors = headers.named_errors(list(table.cells))
    items = {headers.stem(name) or name: name for name in errors.values() if name not in errors}
    items = {item: name for item, name in items.items() if not {key(name), bare_key(item)} & aside}
    families = {item: {"estimate": name} for item, name in items.items()}
    for name in (name for name in table.cells if name not in items.values()):
        item, rest = headers.item_within(name, items)
        if item and rest:
            families[item][rest] = name
        elif (item := headers.stem(errors.get(name, ""))) in items:
            families[item][str(headers.error_role(name, items[item]))] = name
    return families if len(families) > 1 else {}


def gather(table: RawTable, role: str, families: Families, findings: Findings) -> RawTable:
    """The columns of each family become rows, with the family's name in a column called `role`."""
    if not families:
        raise findings.error(f"no columns can be gathered, since no names differ only by their {role}.")
    gathered = [name for family in families.values() for name in family.values()]
    made = list(dict.fromkeys(name for family in families.values() for name in family))
    kept = [name for name in table.cells if name not in gathered]
    limits.check_shape(len(table.cells) * len(families), len(kept) + len(made), findings)
    titles = distinct_names([role, *made, *kept])[-len(kept) :] if kept else []
    step, parts = LAYER * (table.cells.index.max() // LAYER + 1), []
    for layer, (label, family) in enumerate(families.items()):
        names = dict(zip(titles, kept, strict=True)) | family
        part = table.taken(names, np.arange(len(table.cells)), table.cells.index + layer * step)
        parts.append(dataclasses.replace(part, cells=part.cells.assign(**{role: label})))
    findings.note(
        f"Gathered {listed(map(quoted, gathered), 3)} into {listed(map(quoted, made), 6)}, with a row for "
        f"each {role}: {listed(families, 6)}."
    )
    return parts[0].above(*parts[1:])


def with_pairs_split(table: RawTable, findings: Findings) -> RawTable:
    """Two figures in one column become two columns: a "95% CI" of 3355–10101, or 6,728 ± 2,831."""
    head = table.cells.head(50)
    for name in head if len(head.columns) < 100 else ():
        given = [cell.strip() for cell in head[name] if any(map(str.isdigit, cell))]
        is_interval = {"ci", "interval", "limits", "confidence"} & set(words(re.sub(r"\d", " ", name)))
        forms = {_WITH_MARGIN: (name, f"moe {name}")}
        forms |= {_INTERVAL: (f"lower {name}", f"upper {name}")} if is_interval else {}
        for form, (one, other) in forms.items():
            if 2 * sum(bool(re.match(form, cell)) for cell in given) > len(given):
                cells = table.cells[name].str.strip()
                parts = cells.str.extract(form)
                made = {one: parts["a"].fillna(cells), other: parts["b"].fillna("")}
                table = dataclasses.replace(table, cells=table.cells.drop(columns=name).assign(**made))
                findings.note(f"Column {quoted(name)} holds two figures, and was split.")
    return table
