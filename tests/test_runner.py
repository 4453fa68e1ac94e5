import json
import os
import signal
import sys

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_notebook

import pcglib
from pcglib.cli import main
from pcglib.datasets import corpus
from pcglib.runner import reproduce
from pcglib.runner.reproduce import _cores_for

PARAMETERS = 'profile = "quick"\ndata = ""\nout = ""\nvalue = 1\nname = "first"\nending = "well"'
BODY = """
import pandas as pd
from pcglib.runner.report import Report
report = Report("toy", profile=profile, data=data, out=out)
report.rests_on("michigan")
report.table(pd.DataFrame({"value": [value]}), name, "A table", data="own")
"""
END = """
assert ending != "error", "it broke"
if ending == "crash":
    __import__("os")._exit(1)
report.finish()
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    cells = [
        new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}),
        new_code_cell(BODY),
        new_code_cell(END),
    ]
    nbformat.write(new_notebook(cells=cells), tmp_path / "toy.ipynb")
    monkeypatch.setattr(reproduce, "notebooks", lambda: {"toy": tmp_path / "toy.ipynb"})
    monkeypatch.delenv("PCGLIB_DATA", raising=False)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "recordings/michigan").mkdir(parents=True)
    (tmp_path / "recordings/michigan/07.mp3").touch()
    monkeypatch.setattr(corpus, "default_folder", lambda: tmp_path / "nothing")
    return lambda *arguments: main(["reproduce", *arguments])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_without_data_it_simulates_and_says_so_even_with_a_broken_kernel_registered(
    run, tmp_path, monkeypatch, capsys
):
    kernel = tmp_path / "jupyter" / "kernels" / "python3"
    kernel.mkdir(parents=True)
    (kernel / "kernel.json").write_text(
        json.dumps({"argv": ["no-such-python"], "display_name": "x", "language": "python"})
    )
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    assert run("--profile", "full") == 0
    assert "SIMULATOR" in (printed := capsys.readouterr().out) and "PCGLIB_DATA" in printed
    assert not (tmp_path / "reports").exists()
    assert pd.read_csv("build/full-simulated/reports/toy/first.csv").data.tolist() == ["simulated"]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_a_parameter_may_name_a_file_that_is_not_utf8(run, tmp_path):
    pcglib.write(path := tmp_path / os.fsdecode(b"c\xe6ur.wav"), pcglib.Recording(range(900), 1000))
    toy = nbformat.read("toy.ipynb", 4)
    toy.cells.append(new_code_cell("assert report.corpus.find(ending).duration == 0.9"))
    nbformat.write(toy, "toy.ipynb")
    assert run("--out", "o", "-p", "ending", str(path)) == 0


def test_real_results_survive_a_simulated_run_a_failure_and_a_crash(run, tmp_path, capsys):
    assert run("--profile", "full", "--data", "recordings", "--out", ".") == 0
    before = contents(tmp_path / "reports")
    assert run("--out", ".") == 2
    assert "from real recordings" in capsys.readouterr().err
    for ending, cause in (("error", "AssertionError: it broke"), ("crash", "the kernel died")):
        assert run("--data", "recordings", "--out", ".", "-p", "value", "2", "-p", "ending", ending) == 1
        assert (
            f'failed in code cell 3 (assert ending != "error", "it broke"): {cause}'
            in capsys.readouterr().err
        )
    assert contents(tmp_path / "reports") == before


def test_a_new_run_replaces_its_own_files_and_leaves_the_users(run, tmp_path):
    assert run("--out", "o") == 0
    (tmp_path / "o/reports/toy/notes.txt").write_text("mine")
    assert run("--out", "o", "-p", "name", "07", "-p", "value", "5") == 0
    assert sorted(path.name for path in (tmp_path / "o/reports/toy").iterdir()) == [
        "07.csv",
        "notes.txt",
        "run.json",
    ]
    assert pd.read_csv("o/reports/toy/07.csv").value.tolist() == [5]


@pytest.fixture
def two_lanes(run, tmp_path, monkeypatch):
    def with_endings(*endings):
        paths = {}
        for name, ending in zip("abc", endings):
            text = (tmp_path / "toy.ipynb").read_text().replace('\\"toy\\"', f'\\"{name}\\"')
            paths[name] = tmp_path / f"{name}.ipynb"
            paths[name].write_text(text.replace("report.finish()", f"{ending}; report.finish()"))
        monkeypatch.setattr(reproduce, "notebooks", lambda: paths)
        monkeypatch.setattr(reproduce.joblib, "cpu_count", lambda: 2)
        return run("--out", "o"), sorted(path.parent.name for path in tmp_path.glob("o/reports/*/run.json"))

    return with_endings


def test_notebooks_run_side_by_side_and_one_failure_spares_the_rest(two_lanes):
    waits = "import os, time; assert any(time.sleep(0.1) or os.path.exists('mark') for _ in range(900))"
    assert two_lanes(waits, "1 / 0", "open('mark', 'w').close()") == (1, ["a", "c"])


def test_a_notebook_that_may_end_alone_gets_every_core():
    assert _cores_for([1600, 1150, 1050, 690, 450], 2, 8) == [4, 4, 4, 8, 8]
    assert _cores_for([0, 0, 0], 3, 8) == [3, 3, 3]


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_stops_every_lane(two_lanes):
    endless = "import time; time.sleep(1e6)"
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        assert two_lanes(f"import os; os.kill({os.getpid()}, 2); {endless}", endless, "pass") == (130, [])
    finally:
        signal.signal(signal.SIGINT, handler)
    assert two_lanes("1 / 0") == (1, [])  # a later failure is no interruption


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-p", "valeu", "2"], "unknown parameter 'valeu'"),
        (["-p", "value", "two"], "value needs a value such as 1"),
        (["-p", "out", "x"], "--out"),
        (["--only", "nobody"], "no notebook is named 'nobody'"),
        (["--data", "nowhere"], "nowhere does not exist"),
    ],
)
def test_a_bad_request_is_refused_before_anything_runs(run, tmp_path, capsys, arguments, message):
    assert run(*arguments) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "build").exists()
