import json
import os
import re
import shutil
import signal
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

import pcglib
from pcglib.cli import main
from pcglib.datasets import corpus
from pcglib.files import bundled
from pcglib.runner import committed_run, reproduce, store
from pcglib.runner.report import Report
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


def test_a_run_removes_what_a_notebook_left_unfinished_in_the_same_folder(run):
    Report("toy", data="simulated", out="o").table(pd.DataFrame({"value": [1]}), "draft", "A", data="none")
    assert run("--out", "o") == 0
    assert sorted(path.name for path in Path("o/reports/toy").iterdir()) == ["first.csv", "run.json"]


def test_a_kernel_that_used_workers_leaves_no_temporary_files(run, tmp_path, monkeypatch):
    book = nbformat.read("toy.ipynb", 4)
    work = "from pcglib.experiments.parallel import starmap\nstarmap(abs, [(-1,)], '', use_workers=True)"
    book.cells.append(new_code_cell(work))
    nbformat.write(book, "toy.ipynb")
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    assert run("--out", "o") == 0
    assert not list(Path("temporary").glob("pcglib-workers-*"))


def test_a_book_of_one_notebook_links_to_no_page_that_it_lacks(run):
    assert run("--out", "o") == 0
    pages = "".join(path.read_text("utf-8") for path in Path("o/site").glob("*.html"))
    links = set(re.findall(r'href="(\w+\.html)', pages))
    assert "toy.html" in links and all(Path("o/site", link).is_file() for link in links)


def test_a_redirected_log_gets_a_line_for_a_notebook_and_no_progress_bar(run, capsys):
    assert run("--out", "o") == 0
    assert capsys.readouterr().err == "toy.ipynb is done.\n"


def test_a_run_on_the_user_s_recordings_leaves_out_all_that_describes_ours(run):
    toy = nbformat.read("toy.ipynb", 4)
    toy.cells[0].source += '\nrecordings = ""'
    toy.cells[1].source = BODY.replace("out=out", "out=out, recordings=recordings")
    toy.cells[:0] = [new_markdown_cell("# Toy\n\n**The claim.** Kept.\n\n**What we found.** A murmur.")]
    toy.cells[3:3] = [
        new_markdown_cell("Our record has a murmur.", metadata={"tags": ["ours"]}),
        new_code_cell(
            'report.table(pd.DataFrame(), "b", "A murmur", data="own")', metadata={"tags": ["ours"]}
        ),
    ]
    nbformat.write(toy, "toy.ipynb")
    Path("mine").mkdir()
    pcglib.write("mine/a.wav", pcglib.simulate.heart(3, fs=2000).recording)
    assert run("--out", "ours") == run("--out", "yours", "--recordings", "mine") == 0
    for page in ("executed/toy.ipynb", "site/toy.html", "reports/toy.md"):
        ours, yours = (Path(out, page).read_text("utf-8") for out in ("ours", "yours"))
        assert "murmur" in ours and "murmur" not in yours and "A table" in yours
    assert "Kept." in Path("yours/site/toy.html").read_text("utf-8")
    ours, yours = (Path(out, "site/index.html").read_text("utf-8") for out in ("ours", "yours"))
    for part in ("What we found", 'class="conclusion"', "<img", "<table"):
        assert part in ours and part not in yours


def test_an_appendix_that_is_left_out_shows_what_it_printed_in_the_committed_run(run, tmp_path, monkeypatch):
    sources = [BODY + 'print("the sum is", 6 * 7)', 'pd.DataFrame({"a": [6 * 111]}).style', END]
    cells = [new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}), *map(new_code_cell, sources)]
    nbformat.write(new_notebook(cells=cells), tmp_path / "more.ipynb")
    monkeypatch.setattr(store, "appendix_of", lambda name: tmp_path / "more.ipynb" if name == "toy" else None)
    assert run("--profile", "full", "--data", "recordings", "--out", "full", "-p", "value", "4321") == 0
    monkeypatch.setattr(committed_run, "FOLDER", tmp_path / "full")
    assert run("--out", "o") == 0
    page = Path("o/site/toy_appendix.html").read_text("utf-8")
    assert "left the appendix out" in page and page.index("4321") < page.index("the sum is 42")
    assert ">666<" in page


def save(name, text="mine"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


@pytest.mark.parametrize(
    "name",
    [
        *(
            "reports/README.md",
            "reports/article.md",
            "reports/index.md",
            "reports/toy.md",
            "reports/claims.csv",
        ),
        *(
            "reports/toy/first.csv",
            "figures/toy/first.png",
            "executed/toy.ipynb",
            "executed/toy.unfinished.ipynb",
        ),
        *("site", "site/index.html", "site/toy.html", "site/book.css", "site/book.js", "site/words.js"),
    ],
)
def test_a_user_s_file_in_the_way_is_refused_before_anything_runs(run, monkeypatch, capsys, name):
    monkeypatch.setattr(reproduce.notebook, "execute", lambda *_: pytest.fail("the run began"))
    save(path := Path("o", name))
    assert run("--out", "o") == 2
    assert str(path) in capsys.readouterr().err and contents(Path("o")) == {path: b"mine"}


def test_every_page_that_a_run_writes_is_guarded(run):
    assert run("--out", "o") == 0
    for path, content in contents(Path("o")).items():
        if path.parent.name != "files" and path.name != "first.csv":  # known by checksum, and from run.json
            path.write_text("mine")
            assert run("--out", "o") == 2, path
            path.write_bytes(content)


def test_a_clash_that_only_the_run_reveals_replaces_nothing(run, capsys):
    assert run("--out", "o") == 0
    save("o/reports/toy/second.csv")
    before = contents(Path("o/reports"))
    assert run("--out", "o", "-p", "name", "second") == 1
    assert "second.csv" in capsys.readouterr().err and contents(Path("o/reports")) == before


def test_a_failed_run_writes_no_page_and_the_next_run_spares_the_user_s_files(run):
    assert run("--out", "o") == 0
    Path("o/site/index.html").unlink()
    mine = ["o/site/files/0123456789abcdef-notes.txt", "o/reports/mine/claims.csv"]
    for name in mine:
        save(name)
    assert run("--out", "o", "-p", "ending", "error") == 1 and not Path("o/site/index.html").exists()
    assert run("--out", "o") == 0 and [Path(name).read_text() for name in mine] == ["mine", "mine"]


def test_a_run_that_was_stopped_while_it_moved_its_results_in_can_be_repeated(run, monkeypatch):
    def replace(path, target, move=Path.replace):
        if Path(target).name == "run.json":
            raise KeyboardInterrupt
        return move(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace)
        assert run("--out", "o") == 130 and Path("o/reports/toy/first.csv").exists()
    assert run("--out", "o") == 0
    assert sorted(path.name for path in Path("o/reports/toy").iterdir()) == ["first.csv", "run.json"]


def test_the_committed_results_may_be_replaced_but_not_a_user_s_pdf_among_them(tmp_path, monkeypatch, capsys):
    for folder in ("reports", "figures"):
        shutil.copytree(bundled(folder), tmp_path / folder)
    monkeypatch.setattr(reproduce.store, "protect_real_results", lambda *_: None)  # so no data is needed
    monkeypatch.setattr(reproduce, "_run", lambda *_: False)
    save(tmp_path / "figures/babu2020/fig06_ewt_lung_sounds.pdf")
    arguments = ["reproduce", "--profile", "full", "--data", "simulated", "--out", str(tmp_path)]
    assert main(arguments) == 1
    assert main([*arguments, "--pdf"]) == 2 and "fig06_ewt_lung_sounds.pdf. Move" in capsys.readouterr().err


@pytest.mark.parametrize("out", ["{a}/b{", "{profile}", "-o"])
def test_the_output_path_is_taken_literally(run, out):
    assert run(f"--out={out}") == 0
    assert Path(out, "executed/toy.ipynb").is_file() and Path(out, "site/toy.html").is_file()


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
