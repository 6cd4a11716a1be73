"""Finding CmdStan, and compiling a program with it once for all runs."""

import hashlib
import logging
import tempfile
from pathlib import Path
from types import ModuleType

from filelock import FileLock
from platformdirs import user_cache_path

from sae_core.errors import FitError, InputError
from sae_core.sampling.contract import whole_source

OLDEST = (2, 37)
_HOW_TO_INSTALL = (
    "Install it with `python -m cmdstanpy.install_cmdstan`, which needs a C++ compiler and make, or with "
    "`conda install -c conda-forge cmdstan`, or set CMDSTAN to the folder of one that you have."
)


def library() -> ModuleType:
    try:
        import cmdstanpy
    except ImportError:
        raise InputError(
            "The cmdstan engine needs cmdstanpy (run: pip install cmdstanpy) and CmdStan itself. "
            + _HOW_TO_INSTALL
        ) from None
    # With no handler it prints each chain's start and every rejected proposal. What matters is raised.
    logger = logging.getLogger("cmdstanpy")
    if not logger.handlers:
        logger.addHandler(logging.NullHandler())
    return cmdstanpy


def installed_version() -> str:
    """CmdStan's version. Raises InputError, saying how to install it, where there is none fit to use."""
    version = library().cmdstan_version()
    if version is None:
        raise InputError(f"CmdStan was not found. {_HOW_TO_INSTALL} The default engine needs none of this.")
    text, oldest = (".".join(map(str, each)) for each in (version, OLDEST))
    if version < OLDEST:
        raise InputError(f"CmdStan is version {text}, but must be {oldest} or later. {_HOW_TO_INSTALL}")
    return text


def cache_path(program: Path, installation: str) -> Path:
    """Where its executable is kept: a place that changes with any included file, and with CmdStan."""
    digest = hashlib.sha256(f"{installation}\n{whole_source(program)}".encode()).hexdigest()[:16]
    return user_cache_path("sae-counts", appauthor=False) / "cmdstan" / digest / f"{program.stem}.exe"


def executable(program: Path) -> Path:
    version = installed_version()
    cached = cache_path(program, f"{library().cmdstan_path()} {version}")
    if not cached.exists():
        cached.parent.mkdir(parents=True, exist_ok=True)
        # One lock for all programs: CmdStan's first build also makes files that every later one shares.
        with FileLock(cached.parent.parent / "lock"):
            if not cached.exists():
                _compile(program, cached)
    return cached


def _compile(program: Path, cached: Path) -> None:
    # Built aside and then moved, so that a build that is killed leaves no half-written executable.
    with tempfile.TemporaryDirectory(dir=cached.parent) as draft:
        source = Path(draft) / program.name
        source.write_text(whole_source(program), encoding="utf-8")
        try:
            Path(library().compile_stan_file(source)).replace(cached)
        except (ValueError, RuntimeError) as error:
            log = cached.with_suffix(".log")
            log.write_text(str(error), encoding="utf-8")
            raise FitError(f"CmdStan could not compile {program.name}. What it said is in {log}.") from error
