"""The `pcglib` command. Each action imports its own code, so that the others start fast."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import pcglib
from pcglib.types import PcgError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return 0, 1 when some of the work failed, or 2 for a request that cannot be met."""
    options = _parser().parse_args(arguments)
    try:
        return int(options.action(options) > 0)
    except (PcgError, OSError) as error:
        print(f"pcglib: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("pcglib: stopped; finished work is kept", file=sys.stderr)
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pcglib", description=pcglib.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=pcglib.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    reproduce = commands.add_parser(
        "reproduce", help="regenerate the papers' figures and tables", allow_abbrev=False
    )
    reproduce.set_defaults(action=_reproduce)
    reproduce.add_argument(
        "--profile",
        choices=("quick", "full"),
        default="quick",
        help="quick (the default) uses fewer records and draws; full uses the papers' settings",
    )
    reproduce.add_argument(
        "--only", action="append", default=[], metavar="NAME", help="one notebook; repeatable"
    )
    reproduce.add_argument(
        "--data", metavar="DIR|simulated", help="default: PCGLIB_DATA, or else the simulator"
    )
    reproduce.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="default: here for a full run on real data, or else under build/",
    )
    reproduce.add_argument(
        "-p",
        dest="overrides",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="a parameter",
    )
    return parser


def _reproduce(options: argparse.Namespace) -> int:
    from pcglib.runner.reproduce import reproduce

    return reproduce(
        profile=options.profile,
        only=options.only,
        data=options.data,
        out=options.out,
        overrides=dict(options.overrides),
    )
