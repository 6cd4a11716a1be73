"""Reads the command line, runs one command, and turns errors into messages and exit statuses."""

import argparse
import atexit
import codecs
import errno
import gc
import importlib
import os
import sys
import unicodedata
import warnings
from collections.abc import Sequence

from sae_core.errors import Cancelled, InputError, SaeError
from sae_core.version import __version__

# Each is a module of this package with HELP, add_arguments(parser) and run(args) -> int.
COMMANDS = [
    "app", "fit", "validate", "direct", "example", "control", "results.check", "results.decide",
    "results.report", "results.publish", "results.sensitivity", "results.adjust", "results.groups",
    "results.rank", "results.explain", "evaluate", "study",
]  # fmt: skip

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_IN_ASCII = {"√": "sqrt ", "≥": ">=", "≤": "<=", "≠": "!=", "≈": "~", "−": "-", "–": "-", "→": "->"}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sae",
        description="Small area estimates of survey counts, shares and means.",
        epilog="Exit status: 0 done; 1 a fit or a check failed; 2 bad input or usage.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"SAE Counts {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"sae_core.cli.{name}")
        # Abbreviations stay off: each would be a released flag that a later option could break.
        command = commands.add_parser(
            name.rpartition(".")[2], help=module.HELP, description=module.HELP, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run_command=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    _print_in_any_encoding()
    if argv is None:
        # The process is ours. Searching the libraries for garbage, as they load and at exit, is time lost.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    args = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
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


def _print_in_any_encoding() -> None:
    """Redirected output on Windows is cp1252, which lacks our symbols and the letters of many names."""
    codecs.register_error("spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="spell_out")


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """A symbol in plain words. A name's letters are escaped, so that it cannot pass for another name."""
    assert isinstance(error, UnicodeEncodeError)
    text, at = error.object, error.start
    name = unicodedata.name(text[at], "")
    in_a_word = text[at - 1 : at].isalpha() or text[at + 1 : at + 2].isalpha()
    if name.startswith("GREEK") and not in_a_word:
        return name.split()[-1].lower().replace("lamda", "lambda"), at + 1
    return _IN_ASCII.get(text[at]) or text[at].encode("ascii", "backslashreplace").decode(), at + 1
