import os
import shutil
import subprocess
import sys
import sysconfig

import nbformat
import numpy as np
import pandas as pd
import pytest

from pcglib._files import bundled
from pcglib.classroom import check, handout, marking, summary
from pcglib.cli import main

EXERCISES = bundled("notebooks") / "exercises"
PAPERS = ["papadaniil2014", "jusak2016", "jamal2020", "babu2020", "jusak2021"]
PLAUSIBLE_BUT_WRONG = {
    "papadaniil2014/1": 0.999,
    "papadaniil2014/2": lambda x: (x.size - 1) * (x**4).sum() / (x**2).sum() ** 2,
    "papadaniil2014/3": lambda p: np.where(p[:-1] < p[1:], "S1", "S2"),
    "papadaniil2014/4": lambda o, p, c: 100 * c / o * c / p,
    "jusak2016/1": 2.5,
    "jusak2016/2": lambda x, m: 1 - np.corrcoef(x, m)[0, 1],
    "jusak2016/3": lambda d: np.argmax(d < 0.2),
    "jusak2016/4": lambda x: 0.5 * x,
    "jamal2020/1": (0.7, 0.0),
    "jamal2020/2": lambda x: -(x**2) * np.log(x**2),
    "jamal2020/3": 57.24,
    "jamal2020/4": 1.0,
    "babu2020/1": 300,
    "babu2020/2": lambda x: x**4 * (35 - 84 * x + 70 * x**2 - 20 * x**3),
    "babu2020/3": lambda g: np.flatnonzero(np.diff(g)).reshape(-1, 2),
    "babu2020/4": lambda a, b: np.sum(np.sqrt((a - b) ** 2)),
    "jusak2021/1": 0.5,
    "jusak2021/2": lambda e, a: a * e.max(),
    "jusak2021/3": lambda e, t: np.flatnonzero(e == t),
    "jusak2021/4": lambda m: np.where(m[1:-1] - m[:-2] < m[2:] - m[:-2], "S1", "S2"),
}


def verdicts(path, capsys):
    names = {}
    for cell in nbformat.read(path, 4).cells:
        if cell.cell_type == "code":
            exec(cell.source, names)
    return [line for line in capsys.readouterr().out.splitlines() if line[:1] in ("✓", "✗")]


@pytest.mark.parametrize("paper", PAPERS)
def test_every_solution_passes_and_every_blank_fails(paper, capsys):
    solved = verdicts(EXERCISES / "solutions" / f"{paper}.ipynb", capsys)
    assert len(solved) >= 4 and all(line.startswith("✓") for line in solved), solved
    assert [line[0] for line in verdicts(EXERCISES / f"{paper}.ipynb", capsys)] == ["✗"] * len(solved)
    assert len(solved) == sum(key.startswith(paper) for key in PLAUSIBLE_BUT_WRONG)
    tasks = [
        cell.source
        for cell in nbformat.read(EXERCISES / f"{paper}.ipynb", 4).cells
        if cell.source.startswith("## ")
    ]
    assert len(tasks) == len(solved) and all("minutes)" in task and "Hint" in task for task in tasks)


@pytest.mark.parametrize("exercise", PLAUSIBLE_BUT_WRONG)
def test_a_plausible_wrong_answer_gets_advice_of_its_own(exercise, capsys):
    assert not check(exercise, PLAUSIBLE_BUT_WRONG[exercise])
    advice = capsys.readouterr().out
    assert "Trying your answer" not in advice and "yours gives" not in advice


def test_the_committed_student_notebooks_come_from_the_solutions():
    # To refresh them: delete notebooks/exercises/*.ipynb, and run `pcglib init notebooks`.
    for name, text in handout.handouts().items():
        assert (bundled("notebooks") / name).read_text("utf-8") == text
        assert "# solution" not in text


def test_init_never_overwrites_and_hands_out_solutions_only_on_request(tmp_path):
    assert main(["init", str(tmp_path)]) == 0
    assert not (tmp_path / "exercises/solutions").exists()
    (tmp_path / "exercises/jamal2020.ipynb").write_text("my work")
    (tmp_path / "0_tour.ipynb").unlink()
    assert main(["init", str(tmp_path), "--solutions"]) == 0
    assert (tmp_path / "exercises/jamal2020.ipynb").read_text() == "my work"
    assert (tmp_path / "0_tour.ipynb").exists() and (tmp_path / "exercises/solutions/babu2020.ipynb").exists()


@pytest.mark.parametrize("paper", PAPERS)
def test_every_assignment_runs_when_solved_and_no_blank_part_passes(paper, capsys, monkeypatch):
    monkeypatch.setenv("PCGLIB_DATA", "simulated")
    name = f"{paper}_assignment.ipynb"
    assert [line[0] for line in verdicts(EXERCISES / "solutions" / name, capsys)] == ["✓"] * 3
    blank, names = nbformat.read(EXERCISES / name, 4), {}
    for cell in blank.cells:
        if (cell.cell_type == "code" and "classroom import" in cell.source) or "check(" in cell.source:
            exec(cell.source, names)
    summary(paper, assignment=True)
    assert "0 of 3 right" in capsys.readouterr().out
    assert "A full answer" not in nbformat.writes(blank) and "## Rubric" in nbformat.writes(blank)


def test_a_wrong_answer_is_not_told_the_right_one(capsys):
    check("jamal2020/3", 50)
    check("papadaniil2014/4", lambda *counts: 1)
    check("jusak2021/3", lambda envelope, level: np.array([3, 4]))
    advice = capsys.readouterr().out
    assert advice.count("✗") == 3 and not any(right in advice for right in ("88.5", "56.5", "[2 6]"))


def test_the_summary_tells_the_latest_verdicts(capsys, monkeypatch):
    monkeypatch.setattr(marking, "_marks", {})
    for exercise, answer in (("jamal2020/3", 50), ("jamal2020/3", 88.54), ("jamal2020/2", ...)):
        check(exercise, answer)
    summary("jamal2020")
    assert "1 of 4 right. 1: not run; 2: not right yet; 3: right; 4: not run." in capsys.readouterr().out


def edited(source, target, change):
    notebook = nbformat.read(source, 4)
    for cell in notebook.cells:
        cell.source = change(cell.source)
    target.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(notebook, target)


@pytest.mark.slow
def test_a_folder_of_submissions_is_marked_into_a_table(tmp_path):
    solved, folder, out = EXERCISES / "solutions", tmp_path / "in", tmp_path / "marks.csv"
    edited(
        solved / "jamal2020_assignment.ipynb",
        folder / "=ada.ipynb",
        lambda s: s.replace("**A full", "=mine").replace("\ncheck(", "\nprint("),
    )
    edited(
        EXERCISES / "jamal2020.ipynb",
        folder / "bo/work.ipynb",
        lambda s: s.replace("accuracy = ...", "accuracy = 88.54").replace(
            "s2_level = ...", "while True: pass"
        ),
    )
    (folder / "cy.ipynb").write_text("{ torn")
    assert main(["grade", str(folder), "--out", str(out), "--timeout", "15"]) == 1
    marks = pd.read_csv(out, dtype=str, keep_default_na=False).set_index("file")
    assert marks.right.to_dict() == {"'=ada.ipynb": "3", "bo/work.ipynb": "1", "cy.ipynb": ""}
    assert marks.written_answer.iloc[0].startswith("'=mine") and marks.not_right.iloc[1] == "1 2 4"
    assert "too slow" in marks.note.iloc[1] and "cannot be read" in marks.note.iloc[2]
    out.write_text("my own marks")
    assert main(["grade", str(folder), "--out", str(out)]) == 2 and out.read_text() == "my own marks"


@pytest.mark.slow
def test_nbgrader_releases_every_exercise_and_grades_one(tmp_path):
    def nbgrader(*arguments):
        path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])  # it calls alembic
        command = [sys.executable, "-m", "nbgrader", *arguments]
        subprocess.run(command, cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)

    assert main(["init", str(tmp_path), "--nbgrader"]) == 0
    nbgrader("generate_assignment", "*")
    released = sorted(tmp_path.glob("release/*/*.ipynb"))
    assert len(released) == 10
    assert not any(
        words in path.read_text("utf-8")
        for path in released
        for words in ("SOLUTION", "A full answer", "np.trace(table4)")
    )
    for student, folder in (("ada", "source"), ("bo", "release")):
        shutil.copytree(tmp_path / folder / "jamal2020", tmp_path / "submitted" / student / "jamal2020")
    nbgrader("autograde", "jamal2020")
    nbgrader("export")
    marks = pd.read_csv(tmp_path / "grades.csv").query("assignment == 'jamal2020'").set_index("student_id")
    assert marks.score.to_dict() == {"ada": 4, "bo": 0} and set(marks.max_score) == {4}
