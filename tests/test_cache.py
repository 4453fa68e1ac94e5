import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import pcglib
from pcglib import Recording
from pcglib.experiments.cache import cached


def test_a_result_is_reused_only_for_the_same_input_and_parameters():
    calls = []

    @cached
    def total(recording, power):
        calls.append(power)
        return (recording.samples**power).sum()

    twos, threes = Recording(np.full(3, 2), 10), Recording(np.full(3, 3), 10)
    assert [total(twos, 1), total(twos, 1), total(twos, 2), total(threes, 2)] == [6, 6, 12, 27]
    assert calls == [1, 2, 2]


def test_a_change_to_any_code_underneath_changes_the_key_and_a_change_to_a_plot_does_not(tmp_path):
    copy = shutil.copytree(
        Path(pcglib.__file__).parent, tmp_path / "pcglib", ignore=shutil.ignore_patterns("__pycache__")
    )
    code = "from pcglib.experiments.cache import fingerprint as f; print(f('pcglib.experiments.jusak2016'))"

    def key_after_editing(name):
        with (copy / name).open("a") as file:
            file.write("# edited\n")
        return subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
        ).stdout

    first, second = key_after_editing("plots/style.py"), key_after_editing("plots/style.py")
    assert first == second
    assert (
        len({second, key_after_editing("transforms/_sift.py"), key_after_editing("simulate/murmur.py")}) == 3
    )
