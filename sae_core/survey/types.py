"""A checked survey table: what every layer below the reader works with."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module

import pandas as pd

from sae_core.areas import LEVELS as LEVELS
from sae_core.areas import levels_of
from sae_core.errors import InputError
from sae_core.measures import Measure
from sae_core.periods import Frequency, Period, parse_period
from sae_core.survey.edit import Edit
from sae_core.survey.options import ReadOptions
from sae_core.survey.wording import did_you_mean, quoted

ERROR = ":se"
"""What follows a predictor's column in the name of that of its standard error."""


@dataclass(frozen=True)
class Predictor:
    """A predictor of the rate, and whether the models take its logarithm."""

    name: str
    logged: bool = True
    per_offset: bool = field(default=False, repr=False, compare=False)
    """Whether it was read as a count and divided by the offset, so that it moves if that is corrected."""

    @property
    def column(self) -> str:
        """Its column in `Survey.table`, prefixed so that no name can collide with a role."""
        return f"predictor:{self.name}"

    @property
    def source(self) -> str:
        """The input's column: kind, for the indicator kind=rural."""
        return self.name if self.logged else self.name.partition("=")[0]


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """A checked table of direct estimates, which `read_survey` returns and `fit` takes.

    Attributes
    ----------
    table : DataFrame
        A row for each cell, with the columns listed in the notes below.
    predictors : tuple of Predictor
        The predictors, each with its ``name`` and whether it is ``logged``.
    name : str
        What messages call the table.
    sha256 : str
        The hash of the input.
    simulated : bool
        Whether the table is simulated.
    notes : tuple of str
        How the input was read: its encoding, its sheet, and the columns that were recognised.
    warnings : tuple of str
        What looks doubtful in the input.
    columns : dict
        The input's column for each role.
    measure : Measure
        Its ``kind`` is count, share or mean, and ``per`` is the base of a rate.
    omitted : tuple
        The (industry, period, domain) of each cell whose area did not exist in that period. Totals are
        complete without these cells. Any item comes fourth.
    mapping : ReadOptions or None
        The options that it was read with, for reading the next file. Older runs have None.
    narrowed : tuple of str
        Holds ``"items"``, ``"industries"`` or ``"periods"`` if only some of them were selected.
    edits : tuple of Edit
        The latest edit to each cell. ``table`` reflects those that were applied.
    labels : dict
        The table's own words for its ``indicator``, ``unit``, ``area``, ``size``, ``industry`` and ``top``
        area, as far as its headers give them.
    codes : dict
        The code of each area, by its name, where the table has both.
    records : dict
        For a table made from respondent records, their ``choices`` as JSON and the name of any ``frame``.

    Notes
    -----
    The columns of ``table`` are:

    ``item``
        The data item, such as hires. The column is there only if the input has items.
    ``industry``, ``period``
        Text, which is empty if the input has none.
    ``step``
        The period as an integer. Consecutive calendar periods differ by one.
    ``level``
        One of `levels`.
    ``domain``
        The name of the area, at any level.
    ``region``
        The region that the area is or lies in, or empty text.
    ``in:LEVEL``
        The same for each level that the user named, smallest first. ``region`` then repeats the level of
        that name, or else the smallest.
    ``estimate``, ``variance``, ``n``
        The direct estimate on the scale of the input, its sampling variance, and the number of respondents.
        Each is NaN if it was not given.
    ``offset``
        The known size. It is above zero for domains, and may be NaN for larger areas. It is NaN throughout
        if the measure needs none and none was given.
    ``controlled``
        True if the figure is declared free of sampling error.
    ``row``
        The row of the input file, or 0 for a cell that the reader added.
    ``predictor:NAME``
        A predictor, before any logarithm is taken. It is never NaN for a domain. ``predictor:NAME:se`` is
        its standard error, if it was given one.
    ``truth``
        The true value, in simulated data only.

    Examples
    --------
    The examples of the members below use this simulated table.

    >>> survey = sae.read_survey("one-month")
    >>> survey.table.loc[0, ["domain", "estimate", "n"]].to_dict()
    {'domain': 'Alabama', 'estimate': 2418.0, 'n': 5.0}
    """

    table: pd.DataFrame
    predictors: tuple[Predictor, ...] = ()
    name: str = "table"
    sha256: str = ""
    simulated: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    measure: Measure = field(default_factory=Measure)
    omitted: tuple[tuple[str, ...], ...] = ()
    mapping: ReadOptions | None = None
    narrowed: tuple[str, ...] = ()
    edits: tuple[Edit, ...] = ()
    labels: Mapping[str, str] = field(default_factory=dict)
    codes: Mapping[str, str] = field(default_factory=dict)
    records: Mapping[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Survey {self.name!r}: {len(self.table):,} cells of {self.measure.kind}s>"

    def _repr_html_(self) -> str:
        return import_module("sae_core.survey.summary").survey_html(self)

    @property
    def levels(self) -> tuple[str, ...]:
        """The levels of areas, from domain up to nation. Between them is region, or the named levels.

        Examples
        --------
        >>> survey.levels
        ('domain', 'region', 'nation')
        """
        return levels_of(self.table)

    @property
    def items(self) -> list[str]:
        """The data items, such as hires and quits. A table without items has none.

        Examples
        --------
        >>> survey.items
        []
        """
        return list(self.table["item"].unique()) if "item" in self.table else []

    def of_item(self, name: str) -> "Survey":
        """One data item as a plain survey, with the predictors that it has.

        Examples
        --------
        >>> import pandas as pd
        >>> table = pd.DataFrame({"area": ["A", "B"], "offset": [9000, 7000]})
        >>> table = table.assign(hires=[400, 300], hires_se=60, quits=[200, 150], quits_se=40)
        >>> sae.read_survey(table, gather="item").of_item("quits").table["estimate"].tolist()
        [200.0, 150.0]
        """
        own = select(self, items=name)
        own = select(
            own, predictors=[one.name for one in own.predictors if own.table[one.column].notna().any()]
        )
        (name,) = own.items
        return dataclasses.replace(
            own,
            table=own.table.drop(columns="item"),
            omitted=tuple(cell[:3] for cell in own.omitted),
            narrowed=self.narrowed,
            edits=tuple(edit for edit in self.edits if edit.item == name),
            labels={**self.labels, "indicator": name[:1].upper() + name[1:]},
        )

    @property
    def industries(self) -> list[str]:
        """The industries. A table without industries has one, whose name is empty.

        Examples
        --------
        >>> survey.industries
        ['Construction']
        """
        return list(self.table["industry"].unique())

    @property
    def periods(self) -> list[str]:
        """The labels of the periods, earliest first. A table without periods has one empty label.

        Examples
        --------
        >>> survey.periods
        ['2018-06']
        """
        return list(self.table.drop_duplicates("period").sort_values("step")["period"])

    @property
    def frequency(self) -> Frequency | None:
        """The length of the periods, or None if the table has no periods.

        Examples
        --------
        >>> print(survey.frequency)
        month
        """
        label = self.table["period"].iloc[0]
        return Period.of(label).frequency if label else None

    @property
    def has_respondents(self) -> bool:
        """Whether the table gives numbers of respondents.

        Examples
        --------
        >>> survey.has_respondents
        True
        """
        return bool(self.table["n"].notna().any())

    @property
    def has_offsets(self) -> bool:
        """Whether the table gives offsets. Without them, no totals can be estimated.

        Examples
        --------
        >>> survey.has_offsets
        True
        """
        return bool(self.table["offset"].notna().any())


def stacked(parts: Mapping[str, Survey]) -> Survey:
    """One survey from those of its items: the inverse of `Survey.of_item`."""
    first = next(iter(parts.values()))
    table = pd.concat((part.table.assign(item=item) for item, part in parts.items()), ignore_index=True)
    return dataclasses.replace(
        first,
        table=table[["item", *table.columns.drop("item")]],
        predictors=tuple(dict.fromkeys(one for part in parts.values() for one in part.predictors)),
        omitted=tuple((*cell, item) for item, part in parts.items() for cell in part.omitted),
        edits=tuple(edit for part in parts.values() for edit in part.edits),
        warnings=tuple(dict.fromkeys(text for part in parts.values() for text in part.warnings)),
        labels={label: text for label, text in first.labels.items() if label != "indicator"},
        codes={name: code for part in parts.values() for name, code in part.codes.items()},
    )


def select(
    survey: Survey,
    *,
    items: str | Sequence[str] | None = None,
    industries: str | Sequence[str] | None = None,
    periods: str | Sequence[str | None] | None = None,
    predictors: str | Sequence[str] | None = None,
) -> Survey:
    """The survey with only the named items, industries, periods and predictors. None keeps them all.

    `periods` is "FROM:TO" or a pair, both ends included and either optional, or one period. A year or a
    quarter stands for all its months.
    """
    table, kept = survey.table, survey.predictors
    if items is not None:
        wanted = find_names(items, survey.items, "item", survey.name)
        table = table[table["item"].isin(wanted)] if wanted else table
    if industries is not None:
        known = [industry for industry in survey.industries if industry]
        wanted = [] if list(industries) == [""] else find_names(industries, known, "industry", survey.name)
        table = table[table["industry"].isin(wanted)] if wanted else table
    if periods is not None:
        table = table[_within(survey, table, periods)]
    if predictors is not None:
        # A categorical predictor's name stands for all its indicators, such as kind=rural.
        groups = {predictor.name: predictor.source for predictor in kept}
        wanted = find_names(
            predictors, list(dict.fromkeys([*groups, *groups.values()])), "predictor", survey.name
        )
        names = [name for name, group in groups.items() if name in wanted or group in wanted]
        dropped = [one.column + end for one in kept if one.name not in names for end in ("", ERROR)]
        table = table.drop(columns=dropped, errors="ignore")
        kept = tuple(predictor for predictor in kept if predictor.name in names)
    fits = set(table[["industry", "period"]].drop_duplicates().itertuples(index=False, name=None))
    left = set(table["item"].unique() if "item" in table else ())
    omitted = tuple(cell for cell in survey.omitted if cell[:2] in fits and set(cell[3:]) <= left)
    narrowed = tuple(
        kind
        for kind, column in {"items": "item", "industries": "industry", "periods": "period"}.items()
        if kind in survey.narrowed
        or (column in table and table[column].nunique() < survey.table[column].nunique())
    )
    table = table.reset_index(drop=True)
    return dataclasses.replace(survey, table=table, predictors=kept, omitted=omitted, narrowed=narrowed)


def find_names(wanted: str | Sequence[str], known: list[str], kind: str, source: str) -> list[str]:
    loosely = {name.casefold(): name for name in known}
    found = []
    for name in [wanted] if isinstance(wanted, str) else map(str, wanted):
        match = name if name in known else loosely.get(name.strip().casefold())
        if match is None:
            raise InputError(f"{source} has no {kind} {quoted(name)}. {did_you_mean(name, known)}")
        found.append(match)
    return found


def _within(survey: Survey, table: pd.DataFrame, periods: str | Sequence[str | None]) -> pd.Series:
    ends = periods.split(":") if isinstance(periods, str) else [str(end or "") for end in periods]
    if len(ends) not in (1, 2):
        raise InputError(f"periods is {quoted(periods)}, but must be FROM:TO, such as 2017-01:2017-12.")
    start, end = ends[0].strip(), ends[-1].strip()
    if not start and not end:
        return pd.Series(True, index=table.index)
    labels = survey.periods
    if labels == [""]:
        raise InputError(f"{survey.name} has no periods to choose from.")
    spans = survey.frequency == Frequency.SPAN
    first, last = _months(start or labels[0], spans)[0], _months(end or labels[-1], spans)[-1]
    if start and end and first > last:
        raise InputError(f"periods runs from {start} back to {end}, but the earlier must come first.")
    inside = table["period"].isin(
        [label for label in labels if first <= _months(label)[0] and _months(label)[-1] <= last]
    )
    if not inside.any():
        raise InputError(
            f"{survey.name} has no rows in the periods {':'.join(ends)}. "
            f"It runs from {labels[0]} to {labels[-1]}."
        )
    return inside


def _months(text: str, spans: bool = False) -> range:
    if (period := parse_period(text, spans=spans)) is None:
        raise InputError(f"periods has {quoted(text)}, but needs a period such as 2017-01, 2017Q1 or 2017.")
    return period.months
