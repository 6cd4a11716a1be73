"""A Stan program and data in, draws out. An engine's library is imported only when it is asked for."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sae_core.errors import InputError

if TYPE_CHECKING:
    from sae_core.engines.base import Engine

ENGINES = ("stanli", "cmdstan")
DEFAULT_ENGINE = "stanli"

STAT_COLUMNS = {
    "lp": "lp__",
    "acceptance_rate": "accept_stat__",
    "step_size": "stepsize__",
    "tree_depth": "treedepth__",
    "n_steps": "n_leapfrog__",
    "diverging": "divergent__",
    "energy": "energy__",
}
"""Stan's column for each of ArviZ's sampler statistics."""


def get_engine(name: str = DEFAULT_ENGINE) -> Engine:
    """The engine of that name. Raises InputError, saying how to install it, where it is missing."""
    if name == "stanli":
        from sae_core.engines.stanli_engine import StanliEngine

        return StanliEngine()
    if name == "cmdstan":
        from sae_core.engines.cmdstan_engine import CmdStanEngine

        return CmdStanEngine()
    raise InputError(f"engine is {name!r}, but must be one of {', '.join(ENGINES)}.")


def why_unavailable(name: str) -> str:
    """What stops that engine from running on this machine; empty when nothing does."""
    try:
        get_engine(name).version()
    except InputError as error:
        return str(error)
    return ""
