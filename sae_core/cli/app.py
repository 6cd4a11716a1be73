"""`sae app`: serve the dashboard."""

import argparse
import os
import socket
import sys
from pathlib import Path

from sae_core.cli.arguments import add_scheduler_argument, whole_number
from sae_core.errors import InputError
from sae_core.paths import BUNDLE

HELP = "open the dashboard"

LOCAL_HOSTS = ("localhost", "127.0.0.1", "::1")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port", type=whole_number(1, 65535), metavar="N", help="default: the first free port from 8501"
    )
    parser.add_argument(
        "--host",
        default="localhost",
        metavar="ADDRESS",
        help="the address to listen on (default: localhost, which only this machine can reach)",
    )
    parser.add_argument(
        "--workspace",
        type=Path,
        metavar="DIR",
        help="the folder of runs (default: SAE_WORKSPACE, or else your data directory)",
    )
    parser.add_argument(
        "--read-only", action="store_true", help="serve finished runs, with no upload, fit or change"
    )
    parser.add_argument("--no-browser", action="store_true", help="do not open a browser")
    add_scheduler_argument(parser)


def run(args: argparse.Namespace) -> int:
    _check_address(args.host, args.port)
    os.environ.update(_environment(args))
    if args.host not in LOCAL_HOSTS:
        print(
            f"warning: the dashboard has no sign-in, and anyone who can reach {args.host} can use it.",
            file=sys.stderr,
        )

    from streamlit.web.cli import main as streamlit

    streamlit(["run", str(BUNDLE / "app.py"), *_streamlit_flags(args)], standalone_mode=False)
    return 0


def _environment(args: argparse.Namespace) -> dict[str, str]:
    """The settings that the pages read."""
    settings = {}
    if args.workspace:
        if args.workspace.exists() and not args.workspace.is_dir():
            raise InputError(f"--workspace is {args.workspace}, which is a file, but must be a folder.")
        settings["SAE_WORKSPACE"] = str(args.workspace.expanduser().resolve())
    if args.read_only:
        settings["SAE_READ_ONLY"] = "1"
    if args.scheduler:
        from sae_core.jobs.cluster import check_address

        check_address(args.scheduler)
        settings["SAE_SCHEDULER"] = args.scheduler
    return settings


def _streamlit_flags(args: argparse.Namespace) -> list[str]:
    """Streamlit finds the theme beside app.py. What privacy rests on is given as flags, which always win."""
    options = {
        "server.address": args.host,
        "server.port": args.port,
        "server.headless": "true" if args.no_browser else None,
        "server.showEmailPrompt": "false",
        "server.fileWatcherType": "none",
        "browser.gatherUsageStats": "false",
        "global.developmentMode": "false",
    }
    return [f"--{name}={value}" for name, value in options.items() if value is not None]


def _check_address(host: str, port: int | None) -> None:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port or 0), family=family).close()
    except OSError as error:
        place = f"{host}, port {port}" if port else host
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise InputError(f"Cannot listen on {place}: {reason}. Choose another --port or --host.") from None
