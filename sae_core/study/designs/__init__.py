"""The designs that a study can run, by name."""

from sae_core.errors import InputError
from sae_core.study.designs.catalogue import REAL
from sae_core.study.designs.design import Design
from sae_core.study.designs.simulated import SIMULATED
from sae_core.study.designs.supplied import PopulationDesign

_SUPPLIED = PopulationDesign(
    name="population",
    label="Your own population",
    summary="Repeated stratified samples from real unit records, whose totals are the truth.",
    needs="unit records",
)

DESIGNS: dict[str, Design] = {design.name: design for design in (*REAL, *SIMULATED, _SUPPLIED)}


def get_design(name: str) -> Design:
    if name not in DESIGNS:
        raise InputError(f"The design is {name!r}, but must be one of {', '.join(DESIGNS)}.")
    return DESIGNS[name]
