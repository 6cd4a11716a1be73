"""Which domains are neighbours: from a file of pairs, or from the shapes of the map."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from sae_core.areas import DOMAIN
from sae_core.errors import InputError
from sae_core.runs.settings import Neighbours, RunSettings
from sae_core.survey.columns.fields import Fields, findings_on
from sae_core.survey.columns.roles import Roles, find_column
from sae_core.survey.files.sources import Source, load_table
from sae_core.survey.options import ReadOptions
from sae_core.survey.shapes import name_key, us_neighbours, us_shapes
from sae_core.survey.types import Survey
from sae_core.survey.vocabulary import loosely
from sae_core.survey.wording import counted, did_you_mean, listed, quoted

MAP, NONE = "map", "none"
_HEADERS = {"domain": ("domain",), "neighbour": ("neighbour", "neighbor")}


def with_neighbours(settings: RunSettings, survey: Survey, source: Source | None) -> RunSettings:
    """None keeps those that the settings have. The map's are found again, since the areas may be others."""
    if source is None:
        if settings.neighbours is None or settings.neighbours.sha256:
            return settings
        source = MAP
    if isinstance(source, str) and source in (MAP, NONE):
        return replace(settings, neighbours=_from_map(survey) if source == MAP else None)
    return replace(settings, neighbours=_from_file(source, survey))


def neighbour_warnings(neighbours: Neighbours | None, survey: Survey) -> list[str]:
    """What the reading left out, and which of the survey's domains have no neighbour in it."""
    if neighbours is None:
        return []
    domains = set(_domains(survey))
    joined = {name for pair in neighbours.pairs if domains.issuperset(pair) for name in pair}
    if not joined:
        return [
            f"{neighbours.name} joins no two of the domains that are fitted, so there is no spatial effect."
        ]
    alone = sorted(domains - joined)
    islands = (
        f"No neighbour in {neighbours.name if neighbours.sha256 else 'the map'} for "
        f"{counted(len(alone), 'domain')}: {listed(map(quoted, alone), 5)}. "
        "Such a domain is fitted as an island."
    )
    return [*neighbours.warnings, *[islands] * bool(alone)]


def _domains(survey: Survey) -> list[str]:
    return sorted(survey.table.loc[survey.table["level"] == DOMAIN, "domain"].unique())


def _once(pairs: Iterable[tuple[str, str]]) -> tuple[tuple[str, str], ...]:
    return tuple(sorted({(min(pair), max(pair)) for pair in pairs}))


def _from_map(survey: Survey) -> Neighbours:
    domains = _domains(survey)
    pairs, shapes = us_neighbours(domains), us_shapes(domains)
    if not pairs or shapes is None:
        why = "no two of them share a border" if shapes else "the map has only the US states and counties"
        raise InputError(
            f"The map gives no neighbours for the domains of {survey.name}, such as "
            f"{listed(map(quoted, domains[:2]))}: {why}. Give a file with the columns domain and neighbour."
        )
    shapeless = sorted(set(domains) - shapes.find(domains).keys())
    warning = f"The map has no shape for {listed(map(quoted, shapeless), 5)}."
    return Neighbours(MAP, "", _once(pairs), (warning,) * bool(shapeless))


def _from_file(source: Source, survey: Survey) -> Neighbours:
    raw = load_table(
        source, ReadOptions(), "neighbours" if isinstance(source, pd.DataFrame | bytes) else None
    )
    findings = findings_on(raw)
    columns: dict[str, tuple[str, ...]] = {
        role: (column,)
        for role, names in _HEADERS.items()
        for name in names
        if (column := find_column(name, raw))
    }
    if lacking := [role for role in _HEADERS if role not in columns]:
        raise findings.error(
            f"there is no column {listed(lacking, last='or')}. A table of neighbours has a pair of areas "
            f"in each row, under domain and neighbour. This one has {listed(map(quoted, raw.cells.columns))}."
        )
    fields = Fields(raw, Roles(columns), ReadOptions(), findings)
    written = pd.DataFrame({role: fields.labels(role) for role in _HEADERS})
    fields.require("domain", written["domain"] == "", "an area's name")
    findings.stop_if_refused()

    domains = _domains(survey)
    known = _matched(set(written.to_numpy().ravel()), domains)
    one, other = (written[role].map(known.get) for role in _HEADERS)
    # An island may be listed with no neighbour, or as its own, as in the Census Bureau's file.
    usable = one.notna() & other.notna() & (one != other)
    strange = written.where((written != "") & ~written.isin(list(known))).stack().dropna().drop_duplicates()
    unknown = ""
    if len(strange):
        places = (
            f"{quoted(name)} (row {row})"
            for row, name in zip(strange.index.get_level_values(0), strange, strict=True)
        )
        unknown = (
            f"{survey.name} has no domain {listed(places, 5, 'or')}. {did_you_mean(strange.iloc[0], domains)}"
        )
    if not usable.any():
        raise findings.error(f"no row joins two different domains. {unknown}".strip())
    if unknown:
        findings.warn(f"{unknown} Rows with such a name are not used.")
    pairs = _once(zip(one[usable], other[usable], strict=True))
    return Neighbours(raw.name, raw.sha256, pairs, tuple(findings.warnings))


def _matched(names: set[str], domains: list[str]) -> dict[str, str]:
    """The domain that each name stands for. A US state or county answers to its codes too."""
    by_name = {loosely(domain): domain for domain in domains}
    found = {name: by_name[loosely(name)] for name in names if loosely(name) in by_name}
    if (others := names - found.keys() - {""}) and (shapes := us_shapes(domains)):
        at = {position: domain for domain, position in shapes.find(domains).items()}
        found |= {name: at[place] for name in others if (place := shapes.index.get(name_key(name), -1)) in at}
    return found
