import importlib.util
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile

import pcglib
from pcglib import simulate
from pcglib.cli import main
from pcglib.datasets import records, samples
from pcglib.io import export, read_labels
from pcglib.metrics import events


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def heart(name, rate=60):
    made = simulate.heart(6, fs=2000, heart_rate=rate, variability=0)
    Path(name).parent.mkdir(exist_ok=True)
    soundfile.write(name, made.recording.samples, 2000)
    return made


def summary():
    return pd.read_csv("out/summary.csv", index_col="file")


def test_a_bad_file_is_reported_and_the_rest_go_on(capsys):
    made = heart("in/good.wav")
    Path("in/bad.wav").write_text("not sound")
    soundfile.write("in/hush.wav", np.zeros(4000), 2000)
    soundfile.write("in/short.wav", made.recording.samples[:300], 2000)
    soundfile.write("in/slow.wav", made.recording.samples, 200)
    assert (
        main(
            [
                "segment",
                "in",
                "absent.wav",
                "--out",
                "out",
                "--plot",
                "--audacity",
                "--textgrid",
                "--confidence",
            ]
        )
        == 1
    )
    errors = capsys.readouterr().err
    assert all(
        cause in errors
        for cause in (
            "bad.wav cannot be read",
            "too short",
            "sampled at 200 Hz",
            "absent.wav cannot be opened",
        )
    )
    assert summary().status.tolist() == ["error", "ok", "no heartbeat", "error", "error", "error"]
    good = summary().iloc[1]
    assert good.heart_rate_bpm == pytest.approx(60, abs=0.5) and good.quality > 0.8
    assert good.s1_s + good.systole_s + good.s2_s + good.diastole_s == pytest.approx(1, abs=0.06)
    for name in ("good.tsv", "good.labels.txt"):
        assert events.tally(read_labels(f"out/{name}", made.recording), made.segmentation) == (12, 0, 0)
    assert (
        len(pd.read_csv("out/good.sounds.csv"))
        == Path("out/good.TextGrid").read_text().count("mark = ")
        == 12
    )
    assert Path("out/good.png").read_bytes().startswith(b"\x89PNG")
    assert np.loadtxt("out/hush.tsv").tolist() == [0, 2, 0]


def test_equal_stems_never_overwrite_each_other_even_across_runs():
    for name, rate in (("a/x.wav", 60), ("a/X.flac", 90), ("b/x.wav", 120)):
        heart(name, rate)
    for folder in ("a", "b", "a"):
        assert main(["segment", folder, "--out", "out"]) == 0
    assert len({name.lower() for name in summary().output}) == len(list(Path("out").glob("*.tsv"))) == 3
    assert len({path.read_text() for path in Path("out").glob("*.tsv")}) == 3


def test_the_users_own_labels_are_not_overwritten():
    heart("out/x.wav")
    Path("out/x.tsv").write_text("0\t1\t1\n")
    assert main(["segment", "out", "--out", "out"]) == 0
    assert Path("out/x.tsv").read_text() == "0\t1\t1\n" and summary().output.tolist() == ["x-2.tsv"]


def test_a_name_stays_text():
    name = "=1+1, $\\frac{$.wav" if os.name == "posix" else "=1+1.wav"
    heart(name)
    assert main(["segment", name, "--out", "out", "--plot"]) == 0
    assert summary().index.tolist() == [f"'{name}"]


def test_score_names_orphans_and_unlabelled_recordings(capsys):
    Path("a.tsv").write_text(export.as_tsv(heart("a.wav").segmentation, 6))
    heart("unlabelled.wav")
    Path("orphan.tsv").write_text("0\t1\t1\n")
    assert main(["score", "."]) == 0
    printed = capsys.readouterr()
    assert "orphan.tsv have no recording" in printed.err and "unlabelled.wav has no labels" in printed.err
    assert printed.out.splitlines()[-1].split()[:4] == ["12", "0", "0", "100.00"]


def test_segmenting_needs_neither_pytorch_nor_the_slow_imports():
    heart("a.wav")
    code = "import sys; from pcglib.cli import main; main('segment a.wav --out out'.split()); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert Path("out/a.tsv").exists() and not {"torch", "pandas", "matplotlib", "scipy.signal"} & set(loaded)


@pytest.mark.parametrize("method", ["cyclenet", "naseri2013"])
def test_our_metric_agrees_with_the_reference_scorer(corpus, method):
    scorer = corpus.folder.parent / "tools" / "score.py"
    if not scorer.exists() and not os.environ.get("CI"):
        pytest.skip("needs the reference scorer beside the data folder")
    spec = importlib.util.spec_from_file_location("score", scorer)
    spec.loader.exec_module(reference := importlib.util.module_from_spec(spec))
    for name in samples.annotated("test").index:
        case = corpus.load(name)
        found = pcglib.segment(case.recording, method)
        truth = reference.read_reference(corpus.folder / records().annotation[name], case.recording.duration)
        assert events.tally(found, case.truth) == tuple(reference.count(truth, found.intervals)), name
