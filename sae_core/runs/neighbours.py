"""A run's neighbours, and what is to be said of them."""

from dataclasses import replace

from sae_core.runs.settings import Neighbours, RunSettings
from sae_core.survey.files.sources import Source
from sae_core.survey.neighbours import MAP, domains_of, read_neighbours
from sae_core.survey.types import Survey
from sae_core.survey.wording import counted, listed, quoted

NONE = "none"


def with_neighbours(settings: RunSettings, survey: Survey, source: Source | None) -> RunSettings:
    """None keeps those that the settings have. The map's are found again, since the areas may be others."""
    if source is None:
        if settings.neighbours is None or settings.neighbours.sha256:
            return settings
        source = MAP
    if isinstance(source, str) and source == NONE:
        return replace(settings, neighbours=None)
    return replace(settings, neighbours=Neighbours(*read_neighbours(source, survey)))


def neighbour_warnings(neighbours: Neighbours | None, survey: Survey) -> list[str]:
    """What the reading left out, and which of the survey's domains have no neighbour in it."""
    if neighbours is None:
        return []
    domains = set(domains_of(survey))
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
    return [*neighbours.warnings, islands] if alone else list(neighbours.warnings)
