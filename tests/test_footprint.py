"""What pcglib leaves on a machine, and how little it needs to be able to write."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pcglib
from pcglib import files

PACKAGE = Path(pcglib.__file__).parent
posix = pytest.mark.skipif(os.name != "posix", reason="about POSIX folders")


def test_onnx_runtime_stores_no_device_id(tmp_path):
    offline = ["unshare", "--map-root-user", "--net"]  # a process with no network at all
    if not shutil.which("unshare") or subprocess.run([*offline, "true"], capture_output=True).returncode:
        pytest.skip("needs unshare, so that no telemetry can leave")

    def traces(name, change):
        (home := tmp_path / name).mkdir()
        code = (
            f"import os, numpy, pcglib; {change}; "
            "pcglib.segment(pcglib.Recording(numpy.random.default_rng(0).normal(size=4000), 1000))"
        )
        environment = {"HOME": str(home), "PATH": os.environ["PATH"], "PYTHONPATH": str(PACKAGE.parent)}
        subprocess.run([*offline, sys.executable, "-c", code], env=environment, check=True, timeout=120)
        return [path for path in home.rglob("*") if path.is_file() and "numba" not in path.parts]

    assert traces("ours", "pass") == []
    if not traces("control", "del os.environ['ORT_DISABLE_TELEMETRY']"):
        pytest.skip("this build of ONNX Runtime stores nothing anyway")


@posix
def test_a_read_only_install_runs_without_a_home(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "pcglib", ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a folder should be stops even root from writing.
    for folder in {path.parent for path in copy.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    code = """
import numba, numpy, pcglib, matplotlib
import pcglib.transforms._sift
from pcglib.experiments.cache import cached, trim
found = cached(pcglib.segment)(pcglib.Recording(numpy.random.default_rng(0).normal(size=4000), 1000), "springer2016")
trim()
print(pcglib.__file__, matplotlib.get_cachedir())
"""
    environment = {
        "HOME": str(tmp_path / "home"),
        "TMPDIR": str(tmp_path / "tmp"),
        "PATH": os.environ["PATH"],
    }
    run = subprocess.run(
        [sys.executable, "-c", code], env=environment, cwd=tmp_path, capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
    (spare,) = (tmp_path / "tmp").iterdir()
    assert run.stdout.split() == [str(copy / "__init__.py"), str(spare / "mplconfigdir")]
    assert any(spare.rglob("*.nbi")) and any(spare.rglob("*.pkl"))


@posix
def test_a_spare_folder_that_others_can_write_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    usual = files.spare_folder.__wrapped__()
    assert usual == files.spare_folder.__wrapped__()
    usual.chmod(0o777)
    other = files.spare_folder.__wrapped__()
    assert other != usual and other.stat().st_mode & 0o077 == 0
