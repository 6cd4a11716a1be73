"""Reads the command line, runs one command, and turns errors into messages and exit statuses."""

import argparse
import errno
import importlib
import os
import sys
from collections.abc import Sequence

from sae_core.errors import Cancelled, InputError, SaeError
from sae_core.version import __version__

# Each is a module of this package with HELP, add_arguments(parser) and run(args) -> int.
COMMANDS: list[str] = [
    "app",
    "fit",
    "validate",
    "direct",
    "example",
    "check",
    "report",
    "study",
]

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sae",
        description="Small area estimates of survey counts and their variances.",
        epilog="Exit status: 0 done; 1 a fit or a check failed; 2 bad input or usage.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"SAE Counts {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"sae_core.cli.{name}")
        # Abbreviations stay off: each would be a released flag that a later option could break.
        command = commands.add_parser(name, help=module.HELP, description=module.HELP, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run_command=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    _print_any_name()
    args = build_parser().parse_args(argv)
    try:
        return args.run_command(args)
    except Cancelled as error:
        print(error, file=sys.stderr)
        return INTERRUPTED
    except SaeError as error:
        print(error, file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except BrokenPipeError:
        # As in `sae check RUN | head`. Python would fail again when it flushes the stream at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except OSError as error:
        print(f"{error.filename}: {error.strerror}." if error.filename else error, file=sys.stderr)
        return BAD_INPUT if error.filename and error.errno not in DISK_FAULTS else FAILED
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED


def _print_any_name() -> None:
    """A name that the console's encoding lacks is escaped, instead of ending the command."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
