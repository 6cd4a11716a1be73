"""The engines that can run a Stan program. An engine's library is imported only when it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from sae_core.errors import InputError

if TYPE_CHECKING:
    from sae_core.sampling.contract import Engine

ENGINES = ("stanli", "cmdstan")
DEFAULT_ENGINE = "stanli"


def get_engine(name: str = DEFAULT_ENGINE) -> Engine:
    """The engine of that name. Raises InputError, saying how to install it, where it is missing."""
    if name == "stanli":
        from sae_core.sampling.stanli_engine import StanliEngine

        return StanliEngine()
    if name == "cmdstan":
        from sae_core.sampling.cmdstan_engine import CmdStanEngine

        return CmdStanEngine()
    raise InputError(f"engine is {name!r}, but must be one of {', '.join(ENGINES)}.")


def preparations(name: str, programs: Iterable[Path]) -> dict[str, Callable[[], object]]:
    """The slow steps that the first fit of each program would take unannounced, under what to say of them."""
    if name != "cmdstan":
        return {}
    from sae_core.sampling.cmdstan_engine import executable, executable_path

    return {
        f"compiling {program.name} for CmdStan. It takes minutes, once.": partial(executable, program)
        for program in dict.fromkeys(programs)
        # A model with no sampler has no program.
        if program.exists() and not executable_path(program).exists()
    }


def why_unavailable(name: str) -> str:
    """What stops that engine from running on this machine; empty when nothing does."""
    try:
        get_engine(name).version()
    except InputError as error:
        return str(error)
    return ""
