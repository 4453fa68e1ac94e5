"""`pcglib grade`: what it finds in a notebook, and how it shares marks.csv with the teacher."""

import csv
import shutil
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output, new_raw_cell
from test_released import release  # noqa: F401 (a fixture)

from pcglib.classroom import _sheets, grading
from pcglib.classroom._sheets import held_by, sheets, written_answer
from pcglib.cli import main
from pcglib.files import bundled

from conftest import skip_unless_ci

ANSWER = "The premise fails in a third of the beats, since S2 is louder at the base."
VERSION_1 = "file,exercises,right,out_of,not_right,written_answer,note,format_version\n"


def sheet(name, *changes, solved=True, added=()):
    notebook = nbformat.read(bundled("notebooks") / "exercises" / ("solutions" * solved) / f"{name}.ipynb", 4)
    for old, new in changes:
        assert any(old in cell.source for cell in notebook.cells)
        for cell in notebook.cells:
            cell.source = cell.source.replace(old, new)
    notebook.cells += added
    return notebook


class Course:
    def __init__(self, root):
        self.folder, self.out = root / "in", root / "marks.csv"

    def hand_in(self, name, notebook=None):
        (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook or sheet("jamal2020"), self.folder / name)

    def grade(self, *options, what=""):
        return main(["grade", str(self.folder / what), "--out", str(self.out), *options])

    def marks(self, **options):
        return pd.read_csv(self.out, dtype=str, keep_default_na=False, **options)

    def correct(self, **columns):
        self.marks().assign(**columns).to_csv(self.out, index=False)


@pytest.fixture
def course(tmp_path):
    return Course(tmp_path)


@pytest.fixture
def passing(monkeypatch):
    """The exercises that pass in every notebook, without a Python being started for each."""
    passed = ["jamal2020/1", "jamal2020/2"]
    monkeypatch.setattr(grading, "_run", lambda *_: [passed, []])
    return passed


@pytest.mark.parametrize("name", sheets())
def test_an_untouched_sheet_is_known_and_has_no_written_answer(name):
    assert held_by(sheet(name, solved=False), Path("work")) == [name] and not written_answer(
        sheet(name, solved=False)
    )


@pytest.mark.parametrize("place", [-3, -2, None])
@pytest.mark.parametrize(
    "cell",
    [
        new_markdown_cell(ANSWER),
        new_raw_cell(ANSWER),
        new_code_cell(ANSWER),
        new_code_cell(f"%matplotlib inline\n# {ANSWER}\nax.set_title('S1 and S2')"),
        new_code_cell(f'print("""{ANSWER}""")'),
    ],
)
def test_a_written_answer_is_found_in_a_new_cell(cell, place):
    notebook = sheet("jamal2020_assignment", solved=False)
    notebook.cells.insert(place or len(notebook.cells), cell)
    assert written_answer(notebook) == ANSWER


@pytest.mark.parametrize("after", ["300 words.", "*Write your answer here.*"])
def test_a_written_answer_is_found_in_the_sheet_s_own_cells(after):
    change = (after, f"{after}\n\n{ANSWER} ![](data:image/png;base64,iVBORw0K+/==)")
    assert written_answer(sheet("jamal2020_assignment", change, solved=False)) == f"{ANSWER} ![](picture)"


def test_a_student_s_own_heading_does_not_end_part_f():
    added = [new_markdown_cell("# My answer"), new_code_cell(f"# {ANSWER}")]
    assert written_answer(sheet("jamal2020_assignment", solved=False, added=added)) == f"# My answer {ANSWER}"


def test_a_comment_names_no_sheet_and_a_title_does():
    pasted = sheet(
        "jamal2020_assignment", added=[new_code_cell('x = 1  # as in check("jamal2020/2", shannon)')]
    )
    assert held_by(pasted, Path("jamal2020")) == ["jamal2020_assignment"]
    assert held_by(sheet("babu2020", ('"babu2020/', '"')), Path("work")) == ["babu2020"]


@pytest.mark.slow
def test_notebooks_are_run_and_marked_as_their_students_saw_them(course):
    experiment = 'def shannon(x):\n    return x\n\ncheck("jamal2020/2", shannon)'
    both = sheet("jamal2020_assignment", ("**A full", "=mine"), ("\ncheck(", "\nprint("))
    both.cells += [new_code_cell("def peaks(*_): return []"), *sheet("papadaniil2014").cells]
    course.hand_in("=ada.ipynb", both)
    course.hand_in(
        "bo/work.IPYNB",
        sheet(
            "jamal2020",
            ("accuracy = ...", "accuracy = 88.54"),
            ("s2_level = ...", "raise KeyboardInterrupt"),
            solved=False,
        ),
    )
    course.hand_in(
        "cy.ipynb",
        sheet(
            "jamal2020",
            ("import numpy", "%matplotlib inline\nimport numpy"),
            added=[new_code_cell(experiment)],
        ),
    )
    course.hand_in(
        "di.ipynb",
        sheet(
            "jamal2020",
            ("import numpy", "import only_on_my_laptop\nimport numpy"),
            ("s2_level = 2.0", "import os; os._exit(1)"),
        ),
    )
    (course.folder / "ed.ipynb").write_text("{ torn")
    assert course.grade("--timeout", "600") == 1
    marks = course.marks()
    assert marks[["file", "exercises", "right", "not_right"]].values.tolist() == [
        ["'=ada.ipynb", "jamal2020_assignment", "3", ""],
        ["'=ada.ipynb", "papadaniil2014", "4", ""],
        ["bo/work.IPYNB", "jamal2020", "1", "1 2 4"],
        ["cy.ipynb", "jamal2020", "4", ""],
        ["di.ipynb", "jamal2020", "3", "4"],
        ["ed.ipynb", "", "", ""],
    ]
    assert marks.written_answer[0].startswith("'=mine") and marks.note[3] == ""
    for row, words in {0: "2 sheets", 2: "too slow", 4: "code cell 5: crashed", 5: "cannot be read"}.items():
        assert words in marks.note[row]


@pytest.mark.parametrize("cell", ["while True: pass", "import time; time.sleep(1e4)"])
def test_an_endless_cell_is_stopped_and_the_next_one_runs(cell, tmp_path):
    _, (slow, last) = grading._run([cell, "import os; os._exit(1)"], {}, 3, tmp_path, tmp_path)
    assert slow == "code cell 1: stopped as too slow" and last.startswith("code cell 2")


def test_every_file_gets_a_row_or_a_mention(course, passing, capsys):
    assert course.grade() == 2 and "does not exist" in capsys.readouterr().err
    course.hand_in("x.IPYNB", sheet("jamal2020_assignment", solved=False))
    course.hand_in(".ipynb_checkpoints/x-checkpoint.ipynb")
    (course.folder / "late.zip").touch()
    assert course.grade() == 0 and "skipped: late.zip" in capsys.readouterr().err
    assert course.marks()[["file", "note"]].values.tolist() == [
        ["late.zip", "no notebook with work in it was found here; see late.zip"],
        ["x.IPYNB", "no written answer was found"],
    ]


def test_one_notebook_is_marked_into_its_own_row(course, passing):
    course.hand_in("bo/work.ipynb")
    course.hand_in("cy/work.ipynb")
    course.grade()
    passing.append("jamal2020/3")
    course.hand_in("di/work.ipynb")
    assert course.grade(what="cy/work.ipynb") == course.grade(what="di/work.ipynb") == 0
    assert course.marks().right.tolist() == ["2", "3", "3"] and course.marks().file[2].endswith(
        "di/work.ipynb"
    )


def test_ctrl_c_keeps_the_finished_rows(course, monkeypatch):
    def run(*_):
        if course.out.exists():
            raise KeyboardInterrupt
        return [], []

    monkeypatch.setattr(grading, "_run", run)
    course.hand_in("ada.ipynb")
    course.hand_in("bo.ipynb")
    assert course.grade() == 130 and course.marks().file.tolist() == ["ada.ipynb"]


def test_corrections_outlast_marking_again_and_other_cells_follow_the_notebook(course, passing, capsys):
    for name in ("ada", "bo", "cy"):
        course.hand_in(f"{name}.ipynb")
    course.grade()
    course.correct(right=["4", "2", "2"], not_right=["", "3 4", "3 4"], note=["", "late", ""], total="=C2-1")
    (course.folder / "cy.ipynb").unlink()
    passing.append("jamal2020/3")
    for _ in range(2):
        assert course.grade() == 0 and "where marking gives right: 3" in capsys.readouterr().err
        assert course.marks()[["right", "not_right", "note", "total", "marking_gives"]].values.tolist() == [
            ["4", "", "", "=C2-1", "right: 3; not_right: 4"],
            ["3", "4", "late", "=C2-1", "note: nothing"],
            ["2", "3 4", "", "=C2-1", ""],
        ]


def test_a_correction_saved_during_the_marking_stays(course, monkeypatch):
    def run(*_):
        if course.out.exists():
            course.correct(right="4")
        return [], []

    monkeypatch.setattr(grading, "_run", run)
    course.hand_in("ada.ipynb")
    course.hand_in("bo.ipynb")
    assert course.grade() == 0 and course.marks().right.tolist() == ["4", "0"]


def test_a_notebook_handed_in_again_takes_the_row_of_the_torn_one(course, passing):
    course.hand_in("ada.ipynb")
    (course.folder / "ada.ipynb").write_text("{ torn")
    course.grade()
    course.correct(student="Ada")
    course.hand_in("ada.ipynb")
    assert course.grade() == 0 and course.marks()[["right", "note", "student"]].values.tolist() == [
        ["2", "", "Ada"]
    ]


@pytest.mark.parametrize(
    ("delimiter", "encoding", "title"),
    [
        (";", "cp1252", ""),
        ("\t", "utf-16", ""),
        (",", "utf-8-sig", "Week 3\r\n\r\n"),
        (";", "utf-8", "sep=;\r\n"),
    ],
)
def test_corrections_outlast_a_spreadsheet(course, passing, delimiter, encoding, title):
    course.hand_in("=zoë.ipynb")
    course.hand_in("bo.ipynb")
    course.grade()
    assert course.out.read_bytes().startswith(b"\xef\xbb\xbf")
    marks = course.marks().assign(right=["2.0", "3,5"], Remark='a "fair" try;\nsee me, Zoë')
    marks = (
        marks.assign(file=marks.file.str.lstrip("'")).iloc[::-1, ::-1].rename(columns={"out_of": "Out of"})
    )
    text = marks.to_csv(sep=delimiter, index=False, lineterminator="\r\n")
    course.out.write_bytes((title + text).encode(encoding))
    passing.append("jamal2020/3")
    assert course.grade() == 0 and course.out.read_text("utf-8-sig").startswith(title.replace("\r", ""))
    after = course.marks(sep=delimiter, skiprows=title.count("\n"))
    assert [*after] == [*marks] and after.Remark.tolist() == marks.Remark.tolist()
    assert after[["file", "right"]].values.tolist() == [["bo.ipynb", "3,5"], ["'=zoë.ipynb", "3"]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("my own marks", "no CSV table"),
        (VERSION_1 + 'ada.ipynb,jamal2020,4,4,,"open,,1\nbo.ipynb,jamal2020,4,4,,,,1\n', "stray quote"),
        (VERSION_1 + "ada.ipynb,jamal2020,4,4,,,,3\n", "newer pcglib"),
        ("Note," + VERSION_1, "two columns named note"),
    ],
)
def test_a_table_that_cannot_be_understood_is_left_alone(course, text, cause, capsys):
    course.hand_in("ada.ipynb")
    course.out.write_text(text)
    assert course.grade() == 2 and cause in capsys.readouterr().err and course.out.read_text() == text


def test_version_1_keeps_every_mark_since_any_may_be_a_correction(course, passing):
    course.hand_in("ada.ipynb", sheet("jamal2020", added=[new_markdown_cell(ANSWER)]))
    gone = ["'=bo.ipynb", "jamal2020_assignment", "1", "3", "a b", "word " * 30_000, "late"]
    course.out.write_text(f"{VERSION_1}ada.ipynb,jamal2020,4,4,,,,1\n{','.join(gone)},1\n")
    assert course.grade() == course.grade() == 0
    ada, bo = course.marks().values.tolist()
    assert ada[2:9] == ["4", "4", "", ANSWER, "", "2", "right: 2; not_right: 3 4"] and bo[:7] == gone


@pytest.mark.parametrize("version", ["308fc4d", "670d093"])
def test_the_released_marks_open_whole(course, passing, corpus, version):
    released = corpus.folder.parent / "released" / version / "marks.csv"
    if not released.exists():
        skip_unless_ci("needs the files that the released version wrote")
    shutil.copyfile(released, course.out)
    before = course.marks()
    course.hand_in("new.ipynb")
    assert course.grade() == 0 and course.marks().loc[before.index, [*before]].equals(before)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize("name", ["a\rb.ipynb", "a\n=b.ipynb", "zo\udceb.ipynb", ' a,"b;.ipynb', "'t.ipynb"])
def test_any_name_keeps_one_row(course, passing, name):
    course.hand_in(name)
    assert course.grade() == course.grade() == 0
    with course.out.open(newline="") as file:
        assert [row["right"] for row in csv.DictReader(file)] == ["2"]


@pytest.mark.parametrize("answer", ["−3\u00a0dB is the loss", "\u200b=1+1"])
def test_marking_again_makes_no_formula_of_a_text(course, passing, answer):
    course.hand_in(" =ada.ipynb", sheet("jamal2020", added=[new_markdown_cell(answer)]))
    course.grade()
    course.correct(remark=answer)
    course.hand_in("bo.ipynb")
    course.grade(what="bo.ipynb")
    ada = course.marks().iloc[0]
    assert (ada.file, ada.written_answer.split(), ada.remark) == ("'=ada.ipynb", answer.split(), answer)


def test_a_long_answer_fits_a_spreadsheet_s_cell(course, passing):
    course.hand_in("ada.ipynb", sheet("jamal2020", added=[new_markdown_cell("word " * 9000)]))
    course.grade()
    assert len(text := course.marks().written_answer[0]) < 32_767 and text.endswith("see the notebook]")


@pytest.mark.slow
def test_a_class_s_old_sheets_are_marked(course, release):  # noqa: F811
    for path in release.glob("notebooks/exercises/*.ipynb"):
        blank = nbformat.read(path, 4)
        assert held_by(blank, Path("work")) == [path.stem] and not written_answer(blank)
    for number, path in enumerate(sorted(release.glob("notebooks/exercises/solutions/jamal2020*.ipynb"))):
        course.hand_in(f"{number}.ipynb", nbformat.read(path, 4))
    assert course.grade() == 0
    marks = course.marks()
    assert marks.right.equals(marks.out_of) and {*marks.note} == {""} and marks.exercises[0] == "jamal2020"


def test_each_of_two_sheets_has_its_own_written_answer():
    names = ("jusak2021_assignment", "jamal2020")
    texts = [text for name in names for text in (_sheets.sheets()[name].title, f"On {name}.")]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_markdown_cell, texts)))
    assert [_sheets.written_answer(notebook, name) for name in names] == [f"On {name}." for name in names]


def put(course, files):
    for name, text in files.items():
        (course.folder / name).parent.mkdir(parents=True, exist_ok=True)
        (course.folder / name).write_text(text, "utf-8")


@pytest.mark.parametrize(
    "settings",
    [{"PYTHONIOENCODING": "cp1252"}, {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}],
)
def test_marks_do_not_depend_on_the_code_page(course, monkeypatch, settings):
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    course.hand_in("ada.ipynb", sheet("jamal2020", added=[new_code_cell("open('log', 'w').write('β ≈ 1')")]))
    assert course.grade() == 0 and course.marks()[["right", "note"]].values.tolist() == [["4", ""]]


@pytest.mark.parametrize("options", [[], ["--solutions"]])
def test_a_whole_init_folder_is_marked_for_the_work_in_it(course, passing, options):
    for student in ("ada", "bo"):
        main(["init", str(course.folder / student), *options])
    work = sheet("jamal2020", ("accuracy = ...", "accuracy = 88.54"), solved=False)
    course.hand_in("ada/exercises/jamal2020.ipynb", work)
    course.hand_in("ada/exercises/.ipynb_checkpoints/jamal2020-checkpoint.ipynb", work)
    course.hand_in("cy/jamal2020.ipynb", sheet("jamal2020", solved=False))
    shutil.copy(course.folder / "ada/appendix/jamal2020.ipynb", course.folder / "di.ipynb")
    assert course.grade() == 0
    marks = course.marks().sort_values("file")
    assert marks[["file", "out_of", "written_answer"]].values.tolist() == [
        ["ada/exercises/jamal2020.ipynb", "4", ""],
        ["bo", "", ""],
        ["cy/jamal2020.ipynb", "4", ""],
        ["di.ipynb", "", ""],
    ]
    course.out.unlink()
    assert course.grade(what="ada") == 0 and course.marks().file.tolist() == ["exercises/jamal2020.ipynb"]


def test_an_appendix_loses_the_mark_that_it_had_but_not_a_correction(course, passing):
    course.hand_in("ada/appendix/jamal2020.ipynb")
    course.grade()
    course.correct(written_answer="seen")
    shutil.copy(bundled("notebooks") / "appendix/jamal2020.ipynb", course.folder / "ada/appendix")
    course.hand_in("ada/exercises/jamal2020.ipynb")
    assert course.grade() == 0
    assert course.marks()[["right", "written_answer"]].values.tolist()[0] == ["", "seen"]


@pytest.mark.parametrize(
    ("code", "printed", "answer"),
    [
        ('print(f"S1 wins in {x:.0f} %.")\nprint("No")', "", "S1 wins in {x} %. No"),
        ('print(f"S1 wins in {x:.0f} %.")\nprint("No")', "S1 wins in 62 %.\nNo\n", "S1 wins in 62 %. No"),
        ('print("It wins in", x, "beats")', "It wins in 9 beats\n", "It wins in 9 beats"),
        ('print("Typed later")', "Printed before\n", "Printed before Typed later"),
        ('a = ["S2 is louder"]\na.append("It fails.")\nprint(*a)', "", "S2 is louder It fails."),
        ('display(Markdown(f"Only {x} do"))\nax.set_title("S1 and S2")', "", "Only {x} do"),
        ('summary("jamal2020", assignment=True)', "3 of 3 right.\n", ""),
    ],
)
def test_a_printed_answer_is_whole(code, printed, answer):
    cell = new_code_cell(code, outputs=[new_output("stream", text=printed)] if printed else [])
    assert written_answer(sheet("jamal2020_assignment", solved=False, added=[cell])) == answer


def test_each_student_has_their_own_files_and_they_stay_as_they_are(course):
    uses = "from mine import shannon\naccuracy = float(open('../data/a.txt').read())\nopen('mine.py', 'w').close()"
    for student, sign in {"ada": "-", "bo": ""}.items():
        course.hand_in(
            f"{student}/work/x.ipynb", sheet("jamal2020", solved=False, added=[new_code_cell(uses)])
        )
        module = f"import numpy as np\ndef shannon(x): return {sign}x**2 * np.log(x**2 + 1e-300)"
        put(course, {f"{student}/work/mine.py": module, f"{student}/data/a.txt": "88.54"})
    put(course, {"ada/work/signal.py": "raise SystemExit"})

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in course.folder.rglob("*")}

    before = contents()
    assert course.grade() == course.grade(what="ada/work/x.ipynb") == 0 and contents() == before
    assert course.marks()[["not_right", "note"]].values.tolist() == [["1 4", ""], ["1 2 4", ""]]


def test_a_file_too_large_to_copy_is_named_if_a_cell_fails(course, monkeypatch):
    monkeypatch.setattr("pcglib.classroom._folder._MOST_BYTES", 50_000)
    monkeypatch.setattr(grading, "_run", lambda *_: [[], ["code cell 1: FileNotFoundError"]])
    course.hand_in("ada/x.ipynb")
    put(course, {"ada/long.wav": "0" * 50_001})
    assert course.grade() == 0 and "long.wav" in course.marks().note[0]


@pytest.mark.parametrize("group", ["", "monday/"])
@pytest.mark.parametrize("suffix", ["pdf", "html", "py", "docx", "zip"])
def test_whoever_hands_in_no_notebook_gets_a_row(course, passing, group, suffix):
    course.hand_in(
        f"{group}ada.ipynb", sheet("jamal2020", added=[new_code_cell("import mine\nopen('a.csv')")])
    )
    course.hand_in(f"{group}al.ipynb")
    course.hand_in(f"{group}bo/work.ipynb")
    alone = [f"{group}cy.{suffix}", f"{group}di/work.{suffix}"]
    others = [
        f"ada.{suffix}",
        "mine.py",
        "a.csv",
        f"bo/report.{suffix}",
        f"ed/a.{suffix}",
        "ed/figures/b.png",
    ]
    put(course, dict.fromkeys(alone + [group + name for name in others], ""))
    assert course.grade() == course.grade() == 0
    unmarked = course.marks().query("right == ''")
    assert unmarked.file.tolist() == [*alone, f"{group}ed"] and unmarked.note.str.contains(suffix).all()


@pytest.fixture(params=["replace", "read_bytes"])
def excel(request, monkeypatch):
    """The files that are open in a spreadsheet, which Windows lets nobody replace, or even read."""
    opened, method = set(), getattr(Path, request.param)

    def refusing(*paths):
        if paths[-1] in opened:
            raise PermissionError(13, "Permission denied", str(paths[-1]))
        return method(*paths)

    monkeypatch.setattr(Path, request.param, refusing)
    return opened


def test_an_open_table_is_refused_before_any_notebook_runs(course, excel, monkeypatch, capsys):
    monkeypatch.setattr(grading, "_run", lambda *_: pytest.fail("a notebook ran"))
    course.hand_in("ada.ipynb")
    course.out.write_text(VERSION_1)
    excel.add(course.out)
    assert course.grade() == 2 and "close" in capsys.readouterr().err.lower()


@pytest.mark.parametrize(("then", "status"), [("closed", 0), ("left open", 2), ("Ctrl-C", 130)])
def test_a_table_opened_midway_loses_no_marks(course, excel, monkeypatch, then, status):
    def run(*_):
        if excel and then == "Ctrl-C":
            raise KeyboardInterrupt
        if excel and then == "closed":
            excel.clear()
        elif course.out.exists() and not excel:
            course.correct(right="4")
            excel.add(course.out)
        return [], []

    monkeypatch.setattr(grading, "_run", run)
    for name in ("ada", "bo", "cy"):
        course.hand_in(f"{name}.ipynb")
    assert course.grade() == status
    copies = [*course.out.parent.glob("marks-unsaved-*.csv")]
    assert len(copies) == (then != "closed")
    marks = pd.read_csv(copies[0] if copies else course.out)
    assert marks.right.tolist()[1:] == ([0] if then == "Ctrl-C" else [0, 0])
    assert course.marks().right[0] == "4"
