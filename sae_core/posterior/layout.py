"""Which of a run's series are made from others: the total over industries, sums of items, and ratios."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from sae_core.areas import DOMAIN, area_columns
from sae_core.errors import InputError
from sae_core.estimates import CELL, where, with_steps
from sae_core.measures import COUNT, Measure
from sae_core.posterior.core import Posterior, status_by_direct, summary
from sae_core.posterior.industries import area_keys, cell_keys, over_industries, total_areas
from sae_core.survey.types import Survey
from sae_core.survey.wording import did_you_mean, listed, quoted

OFFSET = "offset"
_LEAST_DENOMINATOR = 0.01
"""As a share of its estimate. A draw of zero would leave a ratio with no standard error."""


@dataclass(frozen=True)
class Layout:
    """A series is an item in an industry. A table without items has one, whose name is empty."""

    total: str | None = None
    parts: Sequence[str] = ()
    fitted: Sequence[str] = ("",)
    sums: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The fitted items that each adds up."""
    wholes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """By its text, the fitted items of each identity that makes up the offset."""
    ratios: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @classmethod
    def of(cls, survey: Survey, identities: Sequence[str], ratios: Sequence[str]) -> Layout:
        """Raises InputError for an identity or a ratio that cannot be read, or cannot hold."""
        if not survey.items:
            for text in (*identities, *ratios):
                raise InputError(
                    f"{quoted(text)} needs data items, but {survey.name} has none (--column item=NAME)."
                )
            return cls()
        known = {name.casefold(): name for name in survey.items}
        written = [(text, *_sides(text, "identity", "+")) for text in identities]
        for _, left, _ in written:
            known.setdefault(left.casefold(), left)
        terms: dict[str, list[str]] = {}
        for text, left, right in written:
            name = text if left.casefold() == OFFSET else known[left.casefold()]
            if name in terms:
                raise InputError(
                    f"identity {quoted(text)}: {name} already has an identity, and may have only one."
                )
            terms[name] = [_item(text, term, known) for term in right]
        leaves = {name: _leaves(name, terms) for name in terms}
        wholes = {text: leaves.pop(text) for text in identities if text in leaves}
        in_wholes = [item for items in wholes.values() for item in items]
        if len(set(in_wholes)) < len(in_wholes):
            raise InputError(
                f"The identities {listed(map(quoted, wholes))} make up the offset from the same item."
            )
        if wholes and (survey.measure.may_be_negative or not survey.has_offsets):
            raise InputError(
                f"identity {quoted(next(iter(wholes)))}: only counts and shares make up an offset."
            )
        quotients = {}
        for text in ratios:
            left, right = _sides(text, "ratio", "/")
            if len(right) != 2 or left.casefold() in known or left in quotients:
                raise InputError(f"ratio {quoted(text)} needs a name of its own, and one item over another.")
            quotients[left] = [_item(text, term, known) for term in right]
        return cls(None, (), [name for name in survey.items if name not in leaves], leaves, wholes, quotients)

    @property
    def items(self) -> list[str]:
        return [name for name in (*self.fitted, *self.sums, *self.ratios) if name]

    def components(self, item: str) -> Sequence[str]:
        """The items that this one is made from; none if it is fitted."""
        return self.sums.get(item) or self.ratios.get(item, ())

    def leaves(self, item: str) -> list[str]:
        """The fitted items that this one is, or is made from."""
        return [leaf for one in self.components(item) for leaf in self.leaves(one)] or [item]

    def measure_of(self, item: str, measure: Measure) -> Measure:
        """A ratio is a rate per 1 of its denominator, which is its offset."""
        return Measure(COUNT, 1) if item in self.ratios and not measure.may_be_negative else measure

    def derived_rows(self, cells: pd.DataFrame) -> list[pd.DataFrame]:
        """The labels of each series that is made from others, from one model's fitted cells."""
        cells = with_steps(cells.dropna(subset="estimate")).assign(item=cells.get("item", ""))
        labels = ["model", "item", *CELL, *area_columns(cells), "step"]
        rows, made = {item: [where(cells, item=item)[labels]] for item in self.fitted}, []
        for item in self.fitted if self.total else ():
            parts = where(cells, item=item, industry=self.parts)
            if parts["industry"].nunique() == len(self.parts):
                made.append(total_areas(parts, self.total or "").assign(item=item))
                rows[item].append(made[-1])
        for item in (*self.sums, *self.ratios):
            first, *others = (pd.concat(rows[one]).assign(item=item) for one in self.components(item))
            for other in others:
                first = first[cell_keys(first).isin(cell_keys(other))]
            rows[item] = [first]
            made += [own for _, own in first.groupby("industry", sort=False)]
        return [own for own in made if len(own)]

    def composed(self, rows: pd.DataFrame, item: str, series: Callable[[str, str], Posterior]) -> Posterior:
        """The rows of a series that is made from others, which `series` gives by item and industry."""
        industry = rows["industry"].iloc[0]
        if not (components := self.components(item)):
            return over_industries((series(item, part) for part in self.parts), rows)
        first, *others = (_at(series(one, industry), rows) for one in components)
        if item in self.ratios:
            return _ratio(rows, first, others[0], self.measure_of(item, first.measure))
        return over_industries([first, *others], rows, one_offset=True)

    def cover(self, wanted: pd.DataFrame, cells: pd.DataFrame) -> sparse.csr_array:
        """1 where a wanted row is, or adds up, the fitted item and industry of a cell in its area."""
        names = {**self.sums, **self.wholes}
        rows = wanted[CELL].assign(item=wanted.get("item", ""), row=np.arange(len(wanted)))
        rows["item"] = [names.get(name, [name]) for name in rows["item"]]
        rows["industry"] = [self.parts if name == self.total else [name] for name in rows["industry"]]
        rows = rows.explode("item").explode("industry")
        found = pd.DataFrame({"key": cell_keys(cells), "cell": np.arange(len(cells))})
        pairs = pd.DataFrame({"key": cell_keys(rows), "row": rows["row"].to_numpy()}).merge(found)
        return sparse.csr_array(
            (np.ones(len(pairs)), (pairs["row"], pairs["cell"])), (len(wanted), len(cells))
        )

    def offset_rows(self, cells: pd.DataFrame, measure: Measure) -> Iterable[pd.DataFrame]:
        """For each identity that makes up the offset, the `estimate` to which a domain's items must add."""
        for text, items in self.wholes.items():
            own = where(cells, item=items, level=DOMAIN)
            own = own[own.groupby(CELL)["item"].transform("size") == len(items)].drop_duplicates(CELL)
            yield own[CELL].assign(item=text, estimate=measure.per or own[OFFSET])


def _at(posterior: Posterior, rows: pd.DataFrame) -> Posterior:
    positions = area_keys(posterior.cells).get_indexer(area_keys(rows))
    return posterior if np.array_equal(positions, posterior.cells.index) else posterior.take(positions)


def _ratio(rows: pd.DataFrame, top: Posterior, bottom: Posterior, measure: Measure) -> Posterior:
    """Its estimate is the ratio of the two estimates, so that it agrees with what is published of them."""
    over, under = top.cells, bottom.cells
    size = under["estimate"].where(under["estimate"] != 0).to_numpy()
    draws = top.draws / (size * np.maximum(bottom.draws / size, _LEAST_DENOMINATOR))
    cells = rows.reset_index(drop=True).assign(
        n=over["n"],
        offset=np.abs(bottom.measure.amount(size, under[OFFSET])),
        direct=over["direct"] / under["direct"].where(under["direct"] != 0),
        **summary(draws, over["estimate"].to_numpy() / size),
        **dict.fromkeys(("direct_se", "sampling_variance", "regression", "shrinkage"), np.nan),
        converged=over["converged"].astype(bool) & under["converged"].astype(bool),
    )
    imputed = (over["status"] == "imputed") | (under["status"] == "imputed")
    return Posterior(
        cells.assign(status=np.where(imputed, "imputed", status_by_direct(cells))), draws, measure
    )


def _sides(text: str, noun: str, sign: str) -> tuple[str, list[str]]:
    left, equals, right = text.partition("=")
    terms = [" ".join(term.split()) for term in right.split(f" {sign} " if f" {sign} " in right else sign)]
    if not (equals and left.strip() and all(terms)):
        raise InputError(f"{noun} is {quoted(text)}, but must be of the form NAME = ITEM {sign} ITEM.")
    return " ".join(left.split()), terms


def _item(text: str, term: str, known: Mapping[str, str]) -> str:
    if term.casefold() not in known.keys() - {OFFSET}:
        hint = (
            "Items can be added, but not subtracted." if " - " in term else did_you_mean(term, known.values())
        )
        raise InputError(f"{quoted(text)}: there is no item {quoted(term)}. {hint}")
    return known[term.casefold()]


def _leaves(name: str, terms: Mapping[str, list[str]], within: Sequence[str] = ()) -> list[str]:
    if name in within:
        raise InputError(f"The identities are circular: {' is made from '.join([*within, name])}.")
    if name not in terms:
        return [name]
    leaves = [leaf for term in terms[name] for leaf in _leaves(term, terms, [*within, name])]
    if twice := [leaf for leaf in leaves if leaves.count(leaf) > 1]:
        raise InputError(f"The identity for {quoted(name)} counts {twice[0]} twice.")
    return leaves
