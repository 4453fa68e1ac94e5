import nbformat
import numpy as np
import pytest

from pcglib._files import bundled
from pcglib.classroom import check, handout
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
    assert "Trying your answer" not in advice and "should give" not in advice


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
