"""The `pcglib` command: its arguments. Each action is imported only when it runs, so that all start fast."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from io import TextIOWrapper
from pathlib import Path
from typing import Any

import pcglib
from pcglib.methods.registry import DEFAULT, METHODS
from pcglib.types import PcgError, PcgWarning

_EXTRAS = {
    "fastapi": "tele",
    "uvicorn": "tele",
    "pydantic": "tele",
    "sounddevice": "tele",
    "distributed": "cluster",
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return 0, 1 when some of the work failed, or 2 for a request that cannot be met."""
    options = vars(_parser().parse_args(arguments))
    if isinstance(sys.stdout, TextIOWrapper):  # a console may lack a letter of somebody's name
        sys.stdout.reconfigure(errors="backslashreplace")
    module, _, function = options.pop("action").partition(":")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", PcgWarning)
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            return int(bool(getattr(import_module(module), function)(**options)))
    except (PcgError, OSError) as error:
        print(f"pcglib: {error}", file=sys.stderr)
    except ModuleNotFoundError as error:
        if error.name not in _EXTRAS:
            raise
        print(
            f'pcglib: this needs {error.name}: run pip install ".[{_EXTRAS[error.name]}]" in a clone',
            file=sys.stderr,
        )
    except KeyboardInterrupt:
        print("pcglib: stopped; finished work is kept", file=sys.stderr)
        return 130
    return 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="pcglib", description=pcglib.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=pcglib.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for add in (_add_compare, _add_reproduce, _add_segment, _add_data, _add_train, _add_tele, _add_classroom):
        add(commands)
    return parser


def _command(commands: Any, name: str, action: str, summary: str) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    command.set_defaults(action=action)
    return command


def _data_option(command: argparse.ArgumentParser, metavar: str = "DIR|simulated") -> None:
    command.add_argument(
        "--data", metavar=metavar, help="the public data sets; default: PCGLIB_DATA, or your data folder"
    )


class _OneMethod(argparse.Action):
    """argparse would keep the last of several, in silence."""

    def __call__(self, parser: argparse.ArgumentParser, options: Any, value: Any, _flag: Any = None) -> None:
        if getattr(self, "given", value) != value:
            parser.error("this takes one --method; `pcglib compare` takes several")
        self.given = options.method = value


def _method_option(command: argparse.ArgumentParser, **how: Any) -> None:
    words = f"{', '.join(METHODS)}; default: {DEFAULT}"
    how = {"action": _OneMethod, "default": DEFAULT, **how}
    command.add_argument("--method", choices=METHODS, metavar="NAME", help=words, **how)


def _reading_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--fs",
        type=float,
        metavar="HZ",
        help="the sampling rate, for files that state none or have uneven times",
    )
    command.add_argument(
        "--channel",
        type=lambda text: int(text) if text.isdigit() else text,
        help="a channel, variable or sheet: a number from 0, or a name",
    )


def _add_compare(commands: Any) -> None:
    compare = _command(
        commands,
        "compare",
        "pcglib.cli.compare:compare",
        "rank your methods and ours on labelled recordings, with tests, LaTeX tables and PDF figures",
    )
    compare.add_argument(
        "folder",
        metavar="FOLDER",
        help="recordings, their labels and any subjects.csv; or test-split, or train-split",
    )
    compare.add_argument("--out", type=Path, required=True, metavar="DIR", help="gets the tables and figures")
    for flag, name, kind, metavar, words in (
        (
            "method",
            "methods",
            str,
            "M",
            f"FILE.py:FUNCTION, all, {', '.join(METHODS)}; default: {DEFAULT} and springer2016",
        ),
        ("denoiser", "denoisers", str, "M", "FILE.py:FUNCTION, all, ewt, ssa, ceemd"),
        (
            "noise",
            "noise",
            str,
            "KIND",
            "white, lung, speech, all; default: all with --snr or --denoiser, else none",
        ),
        ("snr", "snrs", float, "DB", "default: -10, -5, 0, 5 and 10"),
    ):
        compare.add_argument(
            f"--{flag}",
            dest=name,
            type=kind,
            action="append",
            default=[],
            metavar=metavar,
            help=f"{words}; repeatable",
        )
    compare.add_argument(
        "--excerpt",
        type=float,
        metavar="SECONDS",
        help="score only so much of each recording; default: all of it",
    )
    compare.add_argument("--trials", type=int, default=100, metavar="N", help="in an ensemble; default: 100")
    compare.add_argument("--seed", type=int, default=0, metavar="N", help="of the added noise; default: 0")
    compare.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    _data_option(compare)
    _reading_options(compare)


def _add_reproduce(commands: Any) -> None:
    run = _command(
        commands,
        "reproduce",
        "pcglib.runner.reproduce:reproduce",
        "regenerate the papers' figures and tables",
    )
    run.add_argument(
        "--profile",
        choices=("quick", "full"),
        default="quick",
        help="quick (the default) uses fewer records and draws; full uses the papers' settings",
    )
    run.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        help="default: here for a full run on real data, or else under build/",
    )
    run.add_argument(
        "-p",
        dest="overrides",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a parameter of the notebooks",
    )
    run.add_argument(
        "--appendices",
        action=argparse.BooleanOptionalAction,
        help="run each paper's appendix, which draws its verdicts; default: in the full profile only",
    )
    run.add_argument(
        "--recordings",
        type=Path,
        metavar="FOLDER",
        help="run the papers on your own recordings, with their label files and any subjects.csv",
    )
    run.add_argument("--pdf", action="store_true", help="also write each figure as PDF, without its caption")
    verify = _command(
        commands, "verify", "pcglib.runner.verify:verify", "compare a new run with the committed results"
    )
    verify.add_argument(
        "run", nargs="?", type=Path, help="a finished run; by default a full one is made in build/verify"
    )
    verify.add_argument("--against", type=Path, default=Path(), metavar="DIR", help="default: this folder")
    verify.add_argument(
        "--exact", action="store_true", help="allow no change in any text, value or pixel, but for timings"
    )
    for command in (run, verify):
        command.add_argument(
            "--only", action="append", default=[], metavar="NAME", help="one notebook; repeatable"
        )
        command.add_argument("--scheduler", metavar="ADDRESS", help="run the sweeps on this Dask cluster")
        _data_option(command)


def _add_segment(commands: Any) -> None:
    segment = _command(
        commands,
        "segment",
        "pcglib.cli.segment:segment",
        "find S1, systole, S2 and diastole in recordings",
    )
    segment.add_argument("inputs", nargs="+", type=Path, metavar="FILE", help="files, or folders to search")
    segment.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="gets <stem>.tsv for each, and summary.csv"
    )
    for name, what in (
        ("plot", "<stem>.png"),
        ("audacity", "<stem>.labels.txt"),
        ("textgrid", "<stem>.TextGrid, for Praat"),
        ("confidence", "<stem>.sounds.csv, with each sound's confidence"),
        ("beats", "<stem>.beats.csv, with each beat's times, intervals, levels and frequencies"),
        ("murmur", "whether a murmur is heard, and its timing, shape and pitch, in the summary and the plot"),
    ):
        segment.add_argument(
            f"--{name}",
            dest="extras",
            action="append_const",
            const=name,
            default=[],
            help=f"also write {what}",
        )
    score = _command(
        commands,
        "score",
        "pcglib.cli.score:score",
        "print each labelled recording's F1; compare gives more",
    )
    score.add_argument("folder", type=Path)
    _method_option(segment)
    _method_option(score, action="append", default=[])
    for command in (segment, score):
        _reading_options(command)
        command.add_argument(
            "--weights",
            type=Path,
            metavar="FILE",
            help="a cyclenet from `pcglib train`, in place of the shipped one",
        )


def _add_data(commands: Any) -> None:
    actions = commands.add_parser("data", help="get and check the public recordings").add_subparsers(
        required=True, metavar="ACTION"
    )
    fetch = _command(actions, "fetch", "pcglib.cli.data:fetch", "download the listed records")
    fetch.add_argument("sets", nargs="*", metavar="SET", help="default: every set")
    fetch.add_argument(
        "--all", dest="everything", action="store_true", help="the whole of Challenge 2016 and CirCor"
    )
    fetch.add_argument(
        "--extra", action="store_true", help="also the split 'extra', which only training uses"
    )
    fetch.add_argument(
        "--copies",
        action=argparse.BooleanOptionalAction,
        help="allow or decline third parties' copies; default: ask at a terminal, and otherwise decline",
    )
    fetch.add_argument(
        "--mirror",
        metavar="URL",
        help="a server with a folder for each set, in place of publishers and copies",
    )
    add = _command(actions, "add", "pcglib.cli.data:add", "take recordings from an archive or a folder")
    add.add_argument("sources", nargs="+", type=Path, metavar="PATH")
    status = _command(
        actions, "status", "pcglib.cli.data:status", "show what is present and verified, and its licence"
    )
    for command in (fetch, add, status):
        _data_option(command, "DIR")


def _add_tele(commands: Any) -> None:
    serve = _command(
        commands, "serve", "pcglib.tele.server:serve", "store what nodes send, and show it to a doctor"
    )
    serve.add_argument("--port", type=int, default=8750, metavar="N", help="default: 8750")
    serve.add_argument("--host", default="127.0.0.1", help="default: this machine only")
    serve.add_argument(
        "--store", type=Path, default=Path("pcglib-store"), metavar="DIR", help="default: pcglib-store"
    )
    node = _command(
        commands, "node", "pcglib.tele.node:run", "analyse recordings as they come, and upload them"
    )
    source = node.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--watch", type=Path, metavar="DIR", help="take each file that appears in this folder"
    )
    source.add_argument(
        "--record", type=float, metavar="SECONDS", help="take recordings of this length from a sound card"
    )
    node.add_argument("--device", help="the sound card's name or number; default: the system's")
    node.add_argument(
        "--server", default="http://127.0.0.1:8750", metavar="URL", help="default: http://127.0.0.1:8750"
    )
    node.add_argument(
        "--token-file", type=Path, required=True, metavar="FILE", help="a copy of the server's node.token"
    )
    node.add_argument(
        "--spool", type=Path, default=Path("pcglib-spool"), metavar="DIR", help="default: pcglib-spool"
    )
    node.add_argument("--once", action="store_true", help="deal with what is there, and stop")
    _method_option(node)
    _reading_options(node)


def _add_classroom(commands: Any) -> None:
    init = _command(
        commands, "init", "pcglib.classroom.handout:init", "give a class its own copy of the notebooks"
    )
    init.add_argument("folder", type=Path, metavar="DIR")
    init.add_argument("--solutions", action="store_true", help="include the solutions of the exercises")
    init.add_argument(
        "--nbgrader", action="store_true", help="write an instructor's course for nbgrader instead"
    )
    grade = _command(
        commands,
        "grade",
        "pcglib.classroom.grading:grade",
        "run students' notebooks, which may hold any code, and mark them",
    )
    grade.add_argument("folder", type=Path, metavar="PATH", help="a folder of notebooks, or one notebook")
    grade.add_argument(
        "--out", type=Path, default=Path("marks.csv"), metavar="FILE", help="default: marks.csv"
    )
    grade.add_argument(
        "--timeout", type=float, default=60, metavar="SECONDS", help="for each cell; default: 60"
    )


def _add_train(commands: Any) -> None:
    train = _command(
        commands, "train", "pcglib.cli.train:train", "regenerate a shipped model from the train split"
    )
    train.add_argument("model", choices=("cyclenet", "murmur", "babu2020", "springer2016"))
    train.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="pcglib/weights replaces the shipped file"
    )
    train.add_argument("--steps", type=int, help="default: as for the shipped file")
    train.add_argument(
        "--validate", action="store_true", help="cyclenet: hold out the validation subjects, and score them"
    )
    train.add_argument(
        "--leave-out",
        nargs="+",
        default=[],
        choices=("a", "b", "d", "e", "circor"),
        help="cyclenet: hold out these sources, which are then unfamiliar devices, and score them",
    )
    _data_option(train)
