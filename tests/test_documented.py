"""The first promise: a program that follows the docs of the last release keeps working, as do today's examples."""

import ast
import inspect
import os
import pkgutil
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import pcglib
from pcglib import simulate
from pcglib.cli import main
from pcglib.files import bundled

from conftest import skip_unless_ci

RELEASE, ROOT = "670d093", bundled("data").parent
# What the release's docs name, by module. A module without names is promised whole.
NAMES = {
    "": "read write segment compare analyse_murmur beat_table emd eemd ceemdan Recording Segmentation PcgError PcgWarning",
    "types": "UNLABELLED S1 SYSTOLE S2 DIASTOLE",
    "io": "read_labels",
    "datasets": "Corpus Case records",
    "datasets.samples": "annotated spread labelled_excerpts",
    "datasets.interference": "Interference",
    "simulate": "heart Murmur Simulation lung speech background through EFFECTS",
    "simulate.devices": "UNSEEN",
    "experiments.cache": "cached",
    "experiments.parallel": "starmap",
    "experiments.readings": "one_at_a_time sweep",
    "experiments.steps": "changed Steps on_disk",
    "experiments.leaderboard": "score under_noise f1_table",
    "papers.papadaniil2014.experiments": "evaluate stress_test",
    "papers.jusak2016.experiments": "beta_sweep",
    "papers.babu2020.experiments": "front_ends",
    "papers.jusak2021.experiments": "score",
    "plots": "show_source",
    "widgets": "live explorer",
    "runner.report": "Report",
    "runner.appendix": "Appendix",
}
WHOLE = """dsp transforms.emd transforms.ewt transforms.ssa transforms.fsst transforms.kurtosis transforms.significance
    transforms.envelograms transforms.estimators metrics.events metrics.peaks metrics.reconstruction metrics.uncertainty"""
PAPERS = ["papadaniil2014", "jusak2016", "jamal2020", "babu2020", "jusak2021"]
OTHER_METHODS = ["cyclenet", "springer2016", "ari2008", "chebil2007", "naseri2013", "vepa2008"]


def released(path):
    shown = subprocess.run(["git", "show", f"{RELEASE}:{path}"], cwd=ROOT, capture_output=True)
    if shown.returncode:
        skip_unless_ci(f"needs a clone whose history holds {RELEASE}")
    return shown.stdout.decode()


def versions_of(page):
    """Return the code blocks of a page as it was released, and also as it is today if they differ."""
    texts = released(page), (ROOT / page).read_text("utf-8")
    return list(
        dict.fromkeys(tuple(re.findall(r"```(python|sh)\n(.*?)```", each, re.DOTALL)) for each in texts)
    )


def takes(then, function):
    """Return whether a function accepts the shortest and the longest call of a released signature."""
    now = inspect.signature(function)
    names = [each.arg for each in then.args]
    keywords = {each.arg: default for each, default in zip(then.kwonlyargs, then.kw_defaults)}
    needed = names[: len(names) - len(then.defaults)] + [key for key, value in keywords.items() if not value]
    try:
        now.bind(**dict.fromkeys(needed))
        now.bind(*names, **keywords)
    except TypeError:
        return False
    return list(now.parameters)[: len(names)] == names


def breaks(body, today, names=None):
    """Yield each public function or method of released code, among `names`, that is gone or refuses a call."""
    for node in body:
        name = getattr(node, "name", "_")
        if (name not in names) if names else (name.startswith("_") and name != "__init__"):
            continue
        if not hasattr(today, name):
            yield f"{name} is gone"
        elif isinstance(node, ast.ClassDef):
            yield from breaks(node.body, getattr(today, name))
        elif inspect.isfunction(getattr(today, name)) and not takes(node.args, getattr(today, name)):
            yield f"{name} takes other arguments"


def released_module(module):
    return ast.parse(released(f"pcglib/{module.replace('.', '/')}.py")).body


def test_that_check_sees_a_lost_name_and_a_changed_argument():
    then = ast.parse("def lost(): ...\ndef dedent(value): ...\ndef indent(text, prefix): ...").body
    assert list(breaks(then, pkgutil.resolve_name("textwrap"))) == [
        "lost is gone",
        "dedent takes other arguments",
    ]


@pytest.mark.parametrize("module", NAMES)
def test_each_documented_name_is_there_and_takes_its_arguments(module):
    today, names = pkgutil.resolve_name(f"pcglib.{module}".strip(".")), NAMES[module].split()
    assert [name for name in names if not hasattr(today, name)] == []
    if not hasattr(today, "__path__"):
        assert list(breaks(released_module(module), today, names)) == []


@pytest.mark.parametrize("module", [*WHOLE.split(), *(f"papers.{paper}.original" for paper in PAPERS)])
def test_a_module_that_was_promised_whole_keeps_its_functions(module):
    assert list(breaks(released_module(module), pkgutil.resolve_name(f"pcglib.{module}"))) == []


@pytest.mark.parametrize("name", [*PAPERS, *OTHER_METHODS])
def test_each_method_keeps_its_steps(name):
    cell = released(f"pcglib/papers/{name}/original.py") if name in PAPERS else ""
    steps = ["segment", *re.findall(r"\bmethod\.([a-z]\w*)\(", cell)]
    today = pkgutil.resolve_name(f"pcglib.methods.{name}")
    assert list(breaks(released_module(f"methods.{name}"), today, steps)) == []


def test_each_command_keeps_its_flags(capsys):
    commands = (
        "segment|score|compare|reproduce|verify|data fetch|data add|data status|train|serve|node|init|grade"
    )
    for command in commands.split("|"):
        with pytest.raises(SystemExit, match="0"):
            main([*command.split(), "--help"])
    flags = set(re.findall(r'"(--[a-z-]+)"', released("pcglib/cli.py"))) - {"--version"}
    assert len(flags) > 30 and flags - set(re.findall(r"--[a-z-]+", capsys.readouterr().out)) == set()


@pytest.mark.parametrize("page", ["library", "emd", "murmurs", "data", "editing"])
def test_the_python_examples_of_a_page_run(page, corpus, tmp_path, monkeypatch, own_core):
    monkeypatch.chdir(tmp_path)
    recording = simulate.heart(5, fs=2000, murmur=simulate.Murmur("holosystolic")).recording
    pcglib.write("heart.wav", recording)
    for blocks in versions_of(f"docs/{page}.md"):
        names = {"__name__": "__main__", "pcglib": pcglib, "recording": recording}
        examples = [code for language, code in blocks if language == "python"]
        for code in examples:
            exec(code, names)
        assert examples


@pytest.mark.slow
def test_every_command_of_the_page_on_your_data_runs(corpus, tmp_path):
    if not shutil.which("pdflatex"):
        skip_unless_ci("needs pdflatex on PATH")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "MPLBACKEND": "agg"}
    for number, blocks in enumerate(versions_of("docs/your-data.md")):
        (folder := tmp_path / str(number)).mkdir()
        script = ["import subprocess"]
        for language, code in blocks:
            if code.startswith("# mine.py"):
                (folder / "mine.py").write_text(code)
            elif language == "python":
                script.append(code)
            else:
                script.append(f"subprocess.run(['sh', '-ec', {code!r}], check=True)")
        run = [sys.executable, "-c", "\n".join(script)]
        subprocess.run(run, cwd=folder, env=os.environ | path, check=True, stdin=subprocess.DEVNULL)
        made = "chapter/report.pdf beside/pairs.tex jamal/figures/jamal2020/accuracy.pdf sweep.pdf sounds/murmur.flac"
        assert all((folder / name).stat().st_size > 300 for name in made.split())
        runs = pd.concat(map(pd.read_csv, folder.glob("sweep/*/reports/jamal2020/accuracy.csv")))
        assert runs.groupby("setting_floor").accuracy.mean().nunique() == 4 and set(runs.data) == {"user"}
