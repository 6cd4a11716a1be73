"""Which domains are neighbours: by the map, or by a file of pairs, a matrix, GAL, GWT or GeoJSON."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from sae_core.areas import DOMAIN
from sae_core.errors import InputError
from sae_core.survey.files.sources import Source, contents_of, load_table, name_of
from sae_core.survey.findings import Findings
from sae_core.survey.geojson import geojson_neighbours
from sae_core.survey.options import ReadOptions
from sae_core.survey.shapes import matched, name_key, other_names, us_neighbours, us_shapes
from sae_core.survey.types import Survey
from sae_core.survey.wording import counted, did_you_mean, listed, quoted

MAP = "map"
_GEODA_HEADER = re.compile(r"\d+|0\s+\d+\s.*[^\W\d].*")
_WEIGHT = re.compile(r"w|wij|.*weights?|.*wgt|adjacent|adjacency|value")
_YES_OR_NO = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_UNNAMED = "this matrix does not name its areas. Put their names across its top."
_FORMS = "Give two columns of areas with an optional weight, a square matrix, GAL, GWT or GeoJSON."


class Adjacency(NamedTuple):
    name: str
    sha256: str
    """Of the file; empty for the map."""
    pairs: tuple[tuple[str, str], ...]
    """Domains as the survey names them, each pair once."""
    warnings: tuple[str, ...]


def domains_of(survey: Survey) -> list[str]:
    return sorted(survey.table.loc[survey.table["level"] == DOMAIN, "domain"].unique())


def read_neighbours(source: Source, survey: Survey) -> Adjacency:
    """From a file, or from the US map if the source is "map"."""
    domains, aliases = domains_of(survey), other_names(survey)
    if isinstance(source, str) and source == MAP:
        return _from_map(survey.name, domains, aliases)
    findings = Findings("neighbours" if isinstance(source, pd.DataFrame | bytes) else name_of(source))
    data = b"" if isinstance(source, pd.DataFrame) else contents_of(source, findings)
    sha256, text = hashlib.sha256(data).hexdigest(), data.decode("utf-8-sig", "replace")
    if text.lstrip().startswith("{") and '"features"' in text:
        pairs, doubt = geojson_neighbours(data, domains, findings.source, aliases)
        if not pairs:
            raise findings.error("no two of the domains share a border.")
        return Adjacency(findings.source, sha256, _once(pairs), (doubt,) if doubt else ())

    lines = {row: line.strip(" ") for row, line in enumerate(text.splitlines(), 1) if line.strip()}
    first = next(iter(lines.values()), "")
    if _GEODA_HEADER.fullmatch(first.strip()):
        links = _geoda_links(dict(islice(lines.items(), 1, None)), findings)
    else:
        # The reader of tables wants a header in words, which areas that have codes do not give.
        if re.fullmatch(r"[\d\s.,;\"-]+", first):
            grid = _grid_of_codes(lines)
        else:
            raw = load_table(data or source, ReadOptions(), findings.source)
            sha256, findings.warnings = raw.sha256, list(raw.warnings)
            header = [re.sub(r" ?\[column \d+\]$", "", name) for name in raw.cells]
            grid = pd.DataFrame([header, *raw.cells.to_numpy()], [raw.cells.index[0] - 1, *raw.cells.index])
        grid = grid.map(str.strip)
        known = matched(pd.unique(grid.to_numpy().ravel()), domains, aliases)
        links = _matrix_links(grid, known, findings)
        links = _pair_links(grid, known, findings) if links is None else links
    pairs = _pairs(links, matched(pd.unique(links.to_numpy().ravel()), domains, aliases), survey, findings)
    return Adjacency(findings.source, sha256, _once(pairs), tuple(findings.warnings))


def _once(pairs: Iterable[tuple[str, str]]) -> tuple[tuple[str, str], ...]:
    return tuple(sorted({(min(pair), max(pair)) for pair in pairs}))


def _from_map(name: str, domains: Sequence[str], aliases: Sequence[Mapping[str, str]]) -> Adjacency:
    pairs, shapes = us_neighbours(domains, aliases), us_shapes(domains, aliases)
    if not pairs or shapes is None:
        why = "no two of them share a border" if shapes else "the map has only the US states and counties"
        raise InputError(
            f"The map gives no neighbours for the domains of {name}, such as "
            f"{listed(map(quoted, domains[:2]))}: {why}. {_FORMS}"
        )
    shapeless = sorted(set(domains) - shapes.find(domains).keys())
    warning = f"The map has no shape for {listed(map(quoted, shapeless), 5)}."
    return Adjacency(MAP, "", _once(pairs), (warning,) if shapeless else ())


def _grid_of_codes(lines: Mapping[int, str]) -> pd.DataFrame:
    first = next(iter(lines.values()))
    delimiter = next((mark for mark in ";\t," if mark in first), None)
    rows = [line.replace('"', "").split(delimiter) for line in lines.values()]
    if len(rows[0]) == len(rows[-1]) - 1:  # R writes no header over its rows' names.
        rows[0].insert(0, "")
    return pd.DataFrame(rows, list(lines)).fillna("")


def _geoda_links(lines: Mapping[int, str], findings: Findings) -> pd.DataFrame:
    """GWT has a line for each pair and its weight. GAL has an area and a count, and then its neighbours."""
    words = {row: line.split() for row, line in lines.items()}
    if words and all(len(each) == 3 for each in words.values()):
        table = pd.DataFrame(words.values(), list(words))
        return table.loc[_is_linked(table[2], findings), [0, 1]]
    links, rows, rest = [], [], iter(words.items())
    for row, each in rest:
        if len(each) != 2 or not each[1].isdigit():
            raise findings.error("a GAL file needs an area and its number of neighbours here.", row)
        at, others = next(rest, (row, [])) if int(each[1]) else (row, [])
        if len(others) != int(each[1]):
            expected = counted(int(each[1]), "neighbour")
            raise findings.error(f"{quoted(each[0])} should have {expected}, but has {len(others)}.", at)
        links += [(each[0], other) for other in others]
        rows += [at] * len(others)
    return pd.DataFrame(links, rows, [0, 1])


def _matrix_links(grid: pd.DataFrame, known: Mapping[str, str], findings: Findings) -> pd.DataFrame | None:
    """None unless it is square, with the areas down its side or across its top."""
    size, beside = len(grid) - 1, grid.shape[1] == len(grid)
    if size < 2 or grid.shape[1] not in (size, size + 1):
        return None
    top, cells = list(grid.iloc[0, -size:]), grid.iloc[1:, -size:]
    side = list(grid.iloc[1:, 0]) if beside else top
    across, down = ({known[name] for name in names if name in known} for names in (top, side))
    if beside and (_numbers(pd.Series(np.diag(grid))) == 0).all() and len(set(grid.iloc[0])) < size + 1:
        raise findings.error(_UNNAMED)
    # With four columns or fewer, it may be a short list of pairs.
    is_plain = size > 3 or (across and across == down and len(across) == size)
    if not is_plain or _numbers(cells.stack()).isna().mean() > 0.5 or len(set(side)) < size:
        return None
    if not across:  # R puts an X before a code, and has V1, V2 where there are no names.
        if not beside:
            raise findings.error(_UNNAMED)
        findings.warn("the top row names no area, so the columns are taken to be in the order of the rows.")
        top = side
    elif across != down and _counts_rows(side):
        findings.warn("the rows are not named, so they are taken to be in the order of the columns.")
        side = top
    rows, columns = np.nonzero(
        _is_linked(cells.stack().droplevel(1).replace("", "0"), findings).to_numpy().reshape(size, size)
    )
    return pd.DataFrame({0: np.array(side)[rows], 1: np.array(top)[columns]}, cells.index[rows])


def _pair_links(grid: pd.DataFrame, known: Mapping[str, str], findings: Findings) -> pd.DataFrame:
    """From the two columns that join most areas. Every other is the weight, or is said to be unused."""
    headed = sum(name in known for name in grid.iloc[0]) < 2
    table = grid.iloc[1:] if headed else grid
    names = {at: name if headed and name else f"column {at + 1}" for at, name in grid.iloc[0].items()}
    keys = {at: name_key(name).replace("neighbor", "neighbour") for at, name in names.items()}
    areas = table.apply(lambda column: column.map(known.get))
    counts = {at for at in table if _counts_rows(table[at])}
    weights = [at for at in table if _WEIGHT.fullmatch(keys[at])]

    def merit(pair: tuple[int, int]) -> tuple[bool, int, int]:
        one, other = (areas[at] for at in pair)
        joins = table.loc[one.notna() & other.notna() & (one != other), list(pair)].drop_duplicates()
        return {keys[at] for at in pair} == {"domain", "neighbour"}, len(joins), -len(counts & set(pair))

    pair = max(combinations([at for at in table if at not in weights], 2), key=merit, default=None)
    if pair is None:
        raise findings.error(f"it has only {listed(map(quoted, names.values()))}. {_FORMS}")
    links = table[list(pair)].set_axis([0, 1], axis=1)
    findings.refuse_rows(links[0] == "", lambda _: f"{names[pair[0]]} is blank, but must be an area's name.")
    findings.stop_if_refused()
    unused = [at for at in table if at not in pair]
    if not weights:
        figures = [at for at in unused if at not in counts and _numbers(table[at]).notna().all()]
        weights = figures if len(figures) == 1 else []
        if weights:
            findings.warn(f"{quoted(names[weights[0]])} is taken as the weight, where 0 means no link.")
    if weights:
        unused.remove(weights[0])
        links = links[_is_linked(table[weights[0]].mask(links[1] == "", "0"), findings)]
    if unused:
        used, others = (listed(quoted(names[at]) for at in some) for some in (pair, unused))
        findings.warn(f"the pairs are read from {used}. Not used: {others}.")
    return links


def _counts_rows(cells: Iterable[str]) -> bool:
    return bool((_numbers(pd.Series(list(cells), dtype="str")).diff().iloc[1:] == 1).all())


def _numbers(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells.str.lower().replace(_YES_OR_NO).str.replace(",", "."), errors="coerce")


def _is_linked(weights: pd.Series, findings: Findings) -> pd.Series:
    numbers = _numbers(weights)
    for row, text in weights[~(numbers >= 0)].head(1).items():
        raise findings.error(f"a weight is {quoted(text)}, but must be a number, zero or more.", row)
    if numbers[numbers > 0].nunique() > 1:
        findings.warn("the weights differ, but the models take all links alike. Only 0 means no link.")
    return numbers > 0


def _pairs(
    links: pd.DataFrame, known: Mapping[str, str], survey: Survey, findings: Findings
) -> list[tuple[str, str]]:
    # An island may be listed with no neighbour, or as its own, as in the Census Bureau's file.
    pairs, strange = [], dict[str, int]()
    for row, one, other in links.itertuples():
        if one in known and other in known and known[one] != known[other]:
            pairs.append((known[one], known[other]))
        strange |= {name: row for name in (one, other) if name and name not in known and name not in strange}
    unknown = ""
    if strange:
        places = listed((f"{quoted(name)} (row {row})" for name, row in strange.items()), 5, "or")
        guess = did_you_mean(next(iter(strange)), domains_of(survey))
        unknown = f"{survey.name} has no domain {places}. {guess}".strip()
    if not pairs:
        raise findings.error(" ".join(filter(None, ["no row joins two different domains.", unknown, _FORMS])))
    if unknown:
        findings.warn(f"{unknown} Pairs with such a name are not used.")
    return pairs
