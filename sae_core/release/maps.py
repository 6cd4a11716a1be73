"""The shapes on which a run's areas are drawn."""

from sae_core.areas import DOMAIN, holder_columns
from sae_core.estimates import where
from sae_core.runs.folder import SHAPES
from sae_core.runs.run import Run
from sae_core.survey.geojson import read_geojson
from sae_core.survey.shapes import Shapes, other_names, us_shapes


def names_of(run: Run, level: str = DOMAIN) -> list[str]:
    return list(where(run.estimates, level=level)["domain"].unique())


def shapes_of(run: Run, level: str = DOMAIN) -> Shapes | None:
    """The level's own shapes, or else those of the nearest level beneath that has any, merged."""
    levels, aliases, uploaded = run.survey.levels, other_names(run.survey), run.path / SHAPES
    for source in [DOMAIN] if uploaded.is_file() else levels[levels.index(level) :: -1]:
        if uploaded.is_file():
            shapes: Shapes | None = read_geojson(uploaded.read_bytes(), names_of(run), SHAPES, aliases)
        else:
            shapes = us_shapes(names_of(run, source), aliases)
        if shapes and source != level:
            areas = where(run.estimates, level=source).drop_duplicates("domain")
            holders = areas[holder_columns(areas)[level]]
            shapes = shapes.merged(dict(zip(areas["domain"], holders, strict=True)))
        if shapes:
            return shapes.framed(names_of(run, level))
    return None
