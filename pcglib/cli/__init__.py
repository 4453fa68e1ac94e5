"""The `pcglib` command: its arguments. Each action is imported only when it runs, so that all start fast."""

import sys
import warnings
from argparse import REMAINDER, Action, ArgumentParser, BooleanOptionalAction
from collections.abc import Sequence
from io import TextIOWrapper
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import pcglib
from pcglib.methods.registry import DEFAULT, METHODS
from pcglib.types import PcgError, PcgWarning

_TELE_MODULES = ("fastapi", "uvicorn", "pydantic", "sounddevice")
_EXTRAS = dict.fromkeys(_TELE_MODULES, "tele") | {"distributed": "cluster"}  # the extra that has each module
_METHODS = f"{', '.join(METHODS)}; default: {DEFAULT}"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return 0, 1 when some of the work failed, or 2 for a request that cannot be met."""
    options = _parse(arguments)
    # Block an optional URL validator that jsonschema takes a second to import. Notebooks are checked without it.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    if isinstance(sys.stdout, TextIOWrapper):  # a console may lack a letter of somebody's name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(action="always", category=PcgWarning):
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            action = resolve_name(f"pcglib.{options.pop('action')}")
            return 1 if action(**options) else 0
    except (PcgError, OSError) as error:
        message, status = str(error), 2
    except ModuleNotFoundError as error:
        if error.name not in _EXTRAS:
            raise
        message, status = f'this needs {error.name}: run pip install ".[{_EXTRAS[error.name]}]" in a clone', 2
    except KeyboardInterrupt:
        message, status = "stopped; the files that were written and the cached steps are kept", 130
    print(f"pcglib: {message}", file=sys.stderr)
    return status


def _parse(arguments: Sequence[str] | None) -> dict[str, Any]:
    parser = ArgumentParser(prog="pcglib", description=pcglib.__doc__, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=pcglib.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for add in (_add_compare, _add_reproduce, _add_segment, _add_data, _add_train, _add_tele, _add_classroom):
        add(commands)
    known, unknown = parser.parse_known_args(arguments)
    # JupyterLab's options may come before FOLDER or without it, unless their value could be taken for it.
    if "options" in known and all("=" in word or word == "--no-browser" for word in unknown):
        known.options += unknown
    elif unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    return vars(known)


class _Command:
    """A subcommand and its arguments.

    `action` is "module:function" within pcglib. The function takes the arguments by name, and returns the
    number of failures, or None.
    """

    def __init__(self, commands: Any, name: str, action: str, summary: str) -> None:
        self.parser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        self.parser.set_defaults(action=action)

    def add(self, usage: str, text: str = "", kind: Any = str, **how: Any) -> None:
        """Add an argument that takes a value. `usage` is its name and any placeholder, as in "--out DIR"."""
        name, _, placeholder = usage.partition(" ")
        how.setdefault("metavar", placeholder or None)
        self.parser.add_argument(name, help=text, type=kind, **how)

    def with_default(self, usage: str, default: Any, text: str = "") -> None:
        """Add an option that has the type of its default, which the help names."""
        self.add(usage, f"{text}; default: {default}".removeprefix("; "), type(default), default=default)

    def repeatable(self, usage: str, text: str, **how: Any) -> None:
        """Add an option whose values are gathered in a list."""
        self.add(usage, f"{text}; repeatable", action="append", default=[], **how)

    def flag(self, name: str, text: str, action: Any = "store_true", **how: Any) -> None:
        """Add an option that takes no value."""
        self.parser.add_argument(name, help=text, action=action, **how)

    def add_data(self, placeholder: str = "DIR|simulated") -> None:
        self.add(f"--data {placeholder}", "the public data sets; default: PCGLIB_DATA, or your data folder")

    def add_method(self) -> None:
        self.add("--method NAME", _METHODS, choices=METHODS, action=_OneMethod, default=DEFAULT)

    def add_reading(self) -> None:
        """Add the options of `pcglib.read`."""
        self.add("--fs HZ", "the sampling rate, for files that state none or have uneven times", float)
        self.add("--channel", "a channel, variable or sheet: a number from 0, or a name", _number_or_name)


class _OneMethod(Action):
    """Refuses a second `--method`. argparse would silently keep the last."""

    def __call__(self, parser: ArgumentParser, options: Any, value: Any, _flag: Any = None) -> None:
        if getattr(self, "given", value) != value:
            parser.error("this takes one --method; `pcglib compare` takes several")
        self.given = options.method = value


def _number_or_name(text: str) -> int | str:
    return int(text) if text.isdigit() else text


def _add_compare(commands: Any) -> None:
    text = "rank your methods and ours on labelled recordings, with tests, LaTeX tables and PDF figures"
    compare = _Command(commands, "compare", "cli.compare:compare", text)
    text = "recordings, their labels and any subjects.csv; or test-split, or train-split"
    compare.add("folder FOLDER", text)
    compare.add("--out DIR", "gets the tables and figures", Path, required=True)
    text = f"FILE.py:FUNCTION, FILE.py:CLASS, all, springer2016-refitted, {_METHODS} and springer2016"
    compare.repeatable("--method M", text, dest="methods")
    compare.with_default("--folds N", 5, "by subject, for a class with fit and predict")
    compare.with_default("--tolerance SECONDS", 0.06, "by which a right sound may be off")
    compare.repeatable("--denoiser M", "FILE.py:FUNCTION, all, ewt, ssa, ceemd", dest="denoisers")
    text = "white, lung, speech, all; default: all with --snr or --denoiser, else none"
    compare.repeatable("--noise KIND", text)
    compare.repeatable("--snr DB", "default: -10, -5, 0, 5 and 10", kind=float, dest="snrs")
    compare.add("--excerpt SECONDS", "score only so much of each recording; default: all of it", float)
    compare.with_default("--trials N", 100, "in an ensemble")
    compare.with_default("--seed N", 0, "of the added noise and the folds")
    compare.add("--scheduler ADDRESS", "run on this Dask cluster")
    compare.add_data()
    compare.add_reading()


def _add_reproduce(commands: Any) -> None:
    text = "regenerate the papers' figures and tables"
    run = _Command(commands, "reproduce", "runner.reproduce:reproduce", text)
    text = "quick (the default) uses fewer records and draws; full uses the papers' settings"
    run.add("--profile", text, choices=("quick", "full"), default="quick")
    run.add("--out DIR", "default: here for a full run on real data, or else under build/", Path)
    text = "set a parameter of the notebooks"
    run.repeatable("-p", text, nargs=2, metavar=("NAME", "VALUE"), dest="overrides")
    text = "run each paper's appendix, which draws its verdicts; default: in the full profile only"
    run.flag("--appendices", text, BooleanOptionalAction)
    text = "run the papers on your own recordings, with their label files and any subjects.csv"
    run.add("--recordings FOLDER", text, Path)
    run.flag("--pdf", "also write each figure as PDF, without its caption")

    text = "compare a new run with the committed results"
    verify = _Command(commands, "verify", "runner.verify:verify", text)
    verify.add("run", "a finished run; by default a full one is made in build/verify", Path, nargs="?")
    verify.add("--against DIR", "default: the run in this folder, or else ours", Path, default=Path())
    verify.flag("--exact", "allow no change in any text, value or pixel, but for timings")

    for command in (run, verify):
        command.repeatable("--only NAME", "one notebook")
        command.add("--scheduler ADDRESS", "run the sweeps on this Dask cluster")
        command.add_data()


def _add_segment(commands: Any) -> None:
    text = "find S1, systole, S2 and diastole in recordings"
    segment = _Command(commands, "segment", "cli.segment:segment", text)
    segment.add("inputs FILE", "files, or folders to search", Path, nargs="+")
    segment.add("--out DIR", "gets <stem>.tsv for each, and summary.csv", Path, required=True)
    for name, what in {
        "plot": "<stem>.png",
        "audacity": "<stem>.labels.txt",
        "textgrid": "<stem>.TextGrid, for Praat",
        "confidence": "<stem>.sounds.csv, with each sound's confidence",
        "beats": "<stem>.beats.csv, with each beat's times, intervals, levels and frequencies",
        "murmur": "whether a murmur is heard, and its timing, shape and pitch, in the summary and the plot",
    }.items():
        segment.flag(f"--{name}", f"also write {what}", "append_const", const=name, dest="extras", default=[])
    text = "run no method, and take each recording's own labels, as for --beats"
    segment.flag("--from-labels", text, "append_const", const="from-labels", dest="extras")
    segment.add_method()

    text = "print each labelled recording's F1; compare gives more"
    score = _Command(commands, "score", "cli.score:score", text)
    score.add("folder", kind=Path)
    score.repeatable("--method NAME", _METHODS, choices=METHODS)

    for command in (segment, score):
        command.add_reading()
        command.add("--weights FILE", "a cyclenet from `pcglib train`, in place of the shipped one", Path)


def _add_data(commands: Any) -> None:
    data = commands.add_parser("data", help="get and check the public recordings")
    actions = data.add_subparsers(required=True, metavar="ACTION")
    fetch = _Command(actions, "fetch", "cli.data:fetch", "download what the full profile needs")
    fetch.add("sets SET", "default: every set", nargs="*")
    fetch.flag("--class", "only what the quick profile and the exercises open", dest="for_class")
    fetch.flag("--all", "the whole of Challenge 2016 and CirCor, several hundred MB more", dest="everything")
    fetch.flag("--extra", "also the recordings without a heart sound that only training uses")
    text = "allow or decline third parties' copies; default: ask at a terminal, and otherwise decline"
    fetch.flag("--copies", text, BooleanOptionalAction)
    fetch.add("--mirror URL", "a server with a folder for each set, in place of publishers and copies")

    add = _Command(actions, "add", "cli.data:add", "take recordings from an archive or a folder")
    add.add("sources PATH", kind=Path, nargs="+")
    text = "show what is present and verified, and its licence"
    status = _Command(actions, "status", "cli.data:status", text)
    pack = _Command(actions, "pack", "cli.data:pack", "write the class set as one archive, for `data add`")
    pack.add("archive FILE.zip", kind=Path)
    for command in (fetch, add, status, pack):
        command.add_data("DIR")


def _add_train(commands: Any) -> None:
    train = _Command(commands, "train", "cli.train:train", "regenerate a shipped model from the train split")
    train.add("model", choices=("cyclenet", "murmur", "babu2020", "springer2016"))
    train.add("--out DIR", "pcglib/weights replaces the shipped file", Path, required=True)
    train.add("--steps", "default: as for the shipped file", int)
    train.flag("--validate", "cyclenet: hold out the validation subjects, and score them")
    text = "cyclenet: hold out these sources, which are then unfamiliar devices, and score them"
    train.add("--leave-out", text, nargs="+", default=[], choices=("a", "b", "d", "e", "circor"))
    train.add_data()


def _add_tele(commands: Any) -> None:
    serve = _Command(commands, "serve", "tele.server:serve", "store what nodes send, and show it to a doctor")
    serve.with_default("--port N", 8750)
    serve.add("--host", "default: this machine only", default="127.0.0.1")
    serve.with_default("--store DIR", Path("pcglib-store"))

    node = _Command(commands, "node", "tele.node:run", "analyse recordings as they come, and upload them")
    add_source = node.parser.add_mutually_exclusive_group(required=True).add_argument
    add_source("--watch", type=Path, metavar="DIR", help="take each file that appears in this folder")
    text = "take recordings of this length from a sound card"
    add_source("--record", type=float, metavar="SECONDS", help=text)
    node.add("--device", "the sound card's name or number; default: the system's", _number_or_name)
    node.with_default("--server URL", "http://127.0.0.1:8750")
    node.add("--token-file FILE", "a copy of the server's node.token", Path, required=True)
    node.with_default("--spool DIR", Path("pcglib-spool"))
    node.flag("--once", "deal with what is there, and stop")
    node.add_method()
    node.add_reading()


def _add_classroom(commands: Any) -> None:
    lab = _Command(commands, "lab", "classroom.lab:lab", "write any missing notebooks, and open JupyterLab")
    lab.add("folder FOLDER", "default: notebooks", Path, nargs="?", default=Path("notebooks"))
    lab.add("options ...", "options of JupyterLab, such as --no-browser or --port=8890", nargs=REMAINDER)

    init = _Command(commands, "init", "classroom.handout:init", "give a class its own copy of the notebooks")
    init.add("folder DIR", kind=Path)
    init.flag("--solutions", "include the solutions of the exercises")
    init.flag("--nbgrader", "write an instructor's course for nbgrader instead")

    text = "run students' notebooks, which may hold any code, and mark them"
    grade = _Command(commands, "grade", "classroom.grading:grade", text)
    grade.add("folder PATH", "a folder of notebooks, or one notebook", Path)
    grade.with_default("--out FILE", Path("marks.csv"))
    grade.add("--timeout SECONDS", "for each cell; default: 60", float, default=60)
