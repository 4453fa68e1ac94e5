"""A user's function in `compare`: it runs afresh, in the workers, and a crash or a hang is named."""

import os
import signal
import subprocess
import sys
import time
import warnings

import psutil
import pytest

import pcglib
from pcglib import PcgError, simulate
from pcglib.cli import main
from pcglib.experiments import parallel
from pcglib.io.export import as_tsv

pytestmark = pytest.mark.usefixtures("own_core")
SEGMENTER = """
import os, pathlib, pcglib
HERE = pathlib.Path(__file__).parent
{setup}

{decorator}
def f(recording):
    with open(HERE / "calls", "a") as calls:
        print(os.getpid(), file=calls)
    return pcglib.segment(recording, "ari2008") if {is_trained} else pcglib.Segmentation.empty("untrained")
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("mine")
    for number in range(2):
        made = simulate.heart(4, fs=2000, heart_rate=60 + 8 * number, seed=number)
        pcglib.write(root / f"p{number}.wav", made.recording)
        (root / f"p{number}.tsv").write_text(as_tsv(made.segmentation, 4))
    return root


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))


def segmenter(tmp_path, is_trained="True", setup="", decorator=""):
    (tmp_path / "mine.py").write_text(
        SEGMENTER.format(setup=setup, decorator=decorator, is_trained=is_trained)
    )
    return f"{tmp_path / 'mine.py'}:f"


def f1(folder, method):
    with warnings.catch_warnings(action="ignore"):
        result = pcglib.compare(folder, method, draws=10)
    assert not result.counts.error.any(), result.counts.error[0]
    return result.leaderboard.f1[0]


def callers(tmp_path):
    return list(map(int, (tmp_path / "calls").read_text().split()))


@pytest.mark.parametrize(
    ("is_trained", "setup"),
    [
        ("(HERE / 'model' / 'weights').read_text() == 'yes'", ""),
        ("os.environ['MY_MODEL'] == 'yes'", ""),
        ("__import__('my_lazy_model').STATE == 'yes'", ""),
        ("my_model.STATE == 'yes'", "import my_model"),
        (
            "load() == 'yes'",
            "import functools\nload = functools.cache(lambda: (HERE / 'model/weights').read_text())",
        ),
        (
            "LOCK and (HERE / 'model/weights').read_text() == 'yes'",
            "import threading\nLOCK = threading.Lock()",
        ),
    ],
    ids=["a folder", "a variable", "a late import", "an import", "a memo", "what cannot be pickled"],
)
def test_a_retrained_model_is_scored_anew(folder, tmp_path, monkeypatch, is_trained, setup):
    method, scores = segmenter(tmp_path, is_trained, setup), []
    (tmp_path / "model").mkdir()
    for state in ("yes", "no"):
        (tmp_path / "model/weights").write_text(state)
        for module in ("my_lazy_model", "my_model"):
            (tmp_path / f"{module}.py").write_text(f"STATE = {state!r}")
        if "MY_MODEL" in is_trained:
            monkeypatch.setenv("MY_MODEL", state)
        scores.append(f1(folder, method))
    assert scores[0] > 80 and scores[1] == 0


def test_a_function_that_asks_for_the_cache_runs_once_for_each_recording(folder, tmp_path):
    method = segmenter(tmp_path, setup="from pcglib.experiments.cache import cached", decorator="@cached")
    assert f1(folder, method) == f1(folder, method) > 80 and len(callers(tmp_path)) == 2


def test_a_cached_function_follows_a_file_that_it_names(folder, tmp_path):
    setup = "from pcglib.experiments.cache import cached\nWEIGHTS = HERE / 'weights.txt'"
    method, scores = segmenter(tmp_path, "WEIGHTS.read_text() == 'yes'", setup, "@cached"), []
    for state in ("yes", "no"):
        (tmp_path / "weights.txt").write_text(state)
        scores.append(f1(folder, method))
    assert scores[0] > 80 and scores[1] == 0 and os.getpid() not in callers(tmp_path)


@pytest.mark.parametrize(
    ("is_trained", "setup"),
    [
        ("RANDOM.random() < 2", "import numpy\nRANDOM = numpy.random.default_rng()"),
        ("helper(1)", "import functools\n@functools.lru_cache\ndef helper(x): return x"),
        ("LOCK", "import threading\nLOCK = threading.Lock()"),
    ],
    ids=["a generator", "a memo", "what cannot be pickled"],
)
def test_a_file_with_state_of_its_own_runs_in_the_workers(folder, tmp_path, monkeypatch, is_trained, setup):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "2")
    assert f1(folder, segmenter(tmp_path, is_trained, setup)) > 80 and os.getpid() not in callers(tmp_path)


@pytest.mark.parametrize("crash", ["os._exit(0)", "__import__('ctypes').string_at(0)"])
def test_a_crash_names_the_function_and_the_recording(folder, tmp_path, capsys, crash):
    method = segmenter(tmp_path, f"recording.name != 'p1.wav' or {crash}")
    options = ["--method", "ari2008", "--method", method, "--out", str(tmp_path / "out")]
    assert main(["compare", str(folder), *options]) == 2
    assert "f on p1.wav ended its process" in capsys.readouterr().err


def test_a_long_wait_names_the_function_and_the_recording(folder, tmp_path, monkeypatch):
    def stop(_bar, text, **_options):
        if "f on" in text:
            raise PcgError(text)

    monkeypatch.setattr(parallel, "_PATIENCE", 0)
    monkeypatch.setattr(parallel.tqdm, "set_postfix_str", stop)
    with pytest.raises(PcgError, match=r"waiting for f on p\d\.wav"):
        f1(folder, segmenter(tmp_path, "__import__('time').sleep(120)"))


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_no_worker_outlives_the_command(folder, tmp_path, ending):
    method = segmenter(tmp_path, "__import__('time').sleep(600)")
    command = [
        sys.executable,
        "-m",
        "pcglib",
        "compare",
        folder,
        "--method",
        method,
        "--out",
        tmp_path / "out",
    ]
    with subprocess.Popen(command, env=os.environ | {"LOKY_MAX_CPU_COUNT": "2"}) as running:
        while running.poll() is None and not (tmp_path / "calls").exists():
            time.sleep(0.1)
        children = psutil.Process(running.pid).children(recursive=True)
        running.send_signal(ending)
    alive = psutil.wait_procs(children, 30)[1]
    assert children and not [each for each in alive if each.status() != psutil.STATUS_ZOMBIE]
