"""`pcglib compare`, `pcglib.write`, and the page that teaches them."""

import json
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pcglib
from pcglib import PcgError, PcgWarning, Recording, Segmentation, simulate
from pcglib.cli import main
from pcglib.comparison import statistics, write_up
from pcglib.datasets import Corpus, samples, user_folder
from pcglib.datasets.interference import Interference
from pcglib.evaluation import figures
from pcglib.experiments import leaderboard, parallel
from pcglib.io.export import as_tsv
from pcglib.metrics import events
from pcglib.metrics.uncertainty import bootstrap

from conftest import skip_unless_ci

pytestmark = [pytest.mark.usefixtures("own_core"), pytest.mark.filterwarnings("ignore::pcglib.PcgWarning")]
GROUPS = ["=1+1 50% & $x_{", "[é心]\\input ~#"]
YOURS = """
from functools import lru_cache
import numpy as np
import pcglib
from neighbour import FACTOR

RANDOM = np.random.default_rng()

def ari(recording):
    return pcglib.segment(recording, "ari2008")

def fussy(recording):
    return 1 / 0 if recording.name == "p1.wav" else pcglib.segment(recording, "ari2008")

def louder(recording):
    return recording.with_samples(_factor() * recording.samples + 0 * RANDOM.random())

@lru_cache
def _factor():
    return FACTOR
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("mine")
    for number in range(10):
        made = simulate.heart(4, fs=2000, heart_rate=60 + 8 * number, seed=number)
        pcglib.write(root / f"p{number}.wav", made.recording)
        (root / f"p{number}.tsv").write_text(as_tsv(made.segmentation, 4))
    rows = [(f"p{number}.wav", f"s{min(number, 8)}", GROUPS[number > 5]) for number in range(10)]
    pd.DataFrame(rows, columns=["file", "subject", "group"]).to_csv(root / "subjects.csv", index=False)
    return root


@pytest.fixture
def yours(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "neighbour", raising=False)
    (tmp_path / "neighbour.py").write_text("FACTOR = 3")
    (tmp_path / "yours.py").write_text(YOURS)
    return tmp_path / "yours.py"


def test_the_tables_are_those_of_the_leaderboard_and_few_subjects_get_no_interval(folder):
    with pytest.warns(PcgWarning, match="too few subjects for an interval.*3 in the group"):
        result = pcglib.compare(folder, ["jamal2020", "ari2008"])
    scores = leaderboard.score(user_folder.cases(folder), ["jamal2020", "ari2008"])
    board = result.leaderboard.set_index(["group", "method"])
    expected = leaderboard.f1_table(scores, ["segmenter"])
    assert np.array_equal(board.loc["all"].loc[expected.index, list(expected)], expected)
    assert board.low95[GROUPS[0]].notna().all() and board.low95[GROUPS[1]].isna().all()
    [pair] = result.pairs.itertuples()
    assert (pair.method, pair.subjects) == ("ari2008", 9)
    assert pair.low95 <= pair.difference == pytest.approx(expected.f1.diff().iloc[1])
    assert result.noise.empty and result.denoising.empty


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda recording: 1 / 0, r"ZeroDivisionError.*in <lambda>, line \d+"),
        (lambda recording: sys.exit(3), "SystemExit"),
        (lambda recording: [0.1, 0.4], "list .* not a Segmentation"),
        (
            lambda recording: Segmentation.from_sounds([9, 90, 900], [10, 99, 990], [1, 3, 1], duration=4),
            "seconds, not samples",
        ),
    ],
)
def test_a_segmenter_that_fails_is_named_and_misses_every_sound(folder, function, words):
    with pytest.warns(PcgWarning, match=f"mine failed on p0.wav, .* and 7 more.*{words}"):
        result = pcglib.compare(folder, {"mine": function}, draws=10)
    assert (result.leaderboard.f1 == 0).all() and result.leaderboard.failed[0] == 10
    assert (result.counts.missed > 5).all()


def test_denoisers_with_known_gains(folder):
    clean = {case.name: case.recording.samples for case in user_folder.cases(folder)}
    denoisers = {
        "nothing": lambda heard: heard,
        "halves the noise": lambda heard: heard.with_samples((heard.samples + clean[heard.name]) / 2),
        "louder": lambda heard: heard.with_samples(3 * heard.samples),
        "silence": lambda heard: heard.with_samples(0 * heard.samples),
        "cuts": lambda heard: heard.excerpt(0, 1),
        "an array": lambda heard: heard.samples,
    }
    result = pcglib.compare(folder, "ari2008", denoisers=denoisers, noise="white", snrs=-10, draws=20)
    table = result.denoising.set_index("denoiser")
    assert table.gain_db["halves the noise"] == pytest.approx(20 * np.log10(2), abs=0.3)
    assert table.plain_gain_db["halves the noise"] == pytest.approx(20 * np.log10(2))
    assert table.plain_gain_db["louder"] < -9 and table.gain_db["louder"] == pytest.approx(0, abs=1e-9)
    assert table.f1["nothing"] == result.noise.f1[0] and table.f1_change["nothing"] == 0
    assert (
        table.failed.tolist() == [0, 0, 0, 10, 10, 10]
        and table.f1["cuts"] == 0
        and table.notna().all(axis=None)
    )
    assert any(
        note.startswith("an array failed on p0.wav") and "not a Recording" in note for note in result.notes
    )


def test_the_papers_denoisers_keep_the_scale_and_remove_white_noise(folder):
    result = pcglib.compare(folder, "ari2008", denoisers="all", noise="white", snrs=5, trials=20, draws=10)
    assert result.denoising.denoiser.tolist() == ["ewt", "ssa", "ceemd"]
    assert (result.denoising.gain_db > [-6, 3, 3]).all() and not result.denoising.failed.any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"methods": "nobody"}, "no method is named 'nobody'"),
        ({"methods": "{}"}, "name the function too"),
        ({"methods": "{}:ar"}, "no function 'ar'; it has ari, fussy, louder"),
        ({"methods": "gone.py:f"}, "gone.py does not exist"),
        ({"methods": [lambda r: r, lambda r: 0]}, "two methods"),
        ({"noise": "pink"}, "no noise is named"),
        ({"snrs": [np.nan]}, "SNR must lie"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(folder, yours, options, words):
    options = {key: each.format(yours) if isinstance(each, str) else each for key, each in options.items()}
    with pytest.raises(PcgError, match=words):
        pcglib.compare(folder, **options)


def test_a_renamed_training_recording_is_noticed_and_a_test_one_is_not(corpus, tmp_path):
    for name, split in (("seen", "train"), ("new", "test")):
        row = samples.annotated(split).query("source == 'circor'").iloc[0]
        shutil.copy(corpus.folder / row.audio, tmp_path / f"{name}.wav")
        shutil.copy(corpus.folder / row.annotation, tmp_path / f"{name}.tsv")
    with pytest.warns(PcgWarning, match="1 of these recordings.*trained on.*: seen.wav$"):
        pcglib.compare(tmp_path, "cyclenet")


def test_the_test_split_gives_the_committed_leaderboard(corpus):
    ours = pcglib.compare("test-split", "ari2008", excerpt=10).leaderboard.set_index("group")
    committed = pd.read_csv(Path(__file__).parents[2] / "reports/comparison/by_dataset.csv")
    rows = committed.query("segmenter == 'ari2008'").set_index("dataset")[["f1", "low95", "high95"]]
    assert np.allclose(ours.loc[rows.index, list(rows)], rows, atol=0.2)


def test_the_command_writes_a_chapter_that_compiles_and_keeps_text_as_text(folder, yours, tmp_path, capsys):
    out = tmp_path / "out"
    command = ["compare", str(folder), "--out", str(out), "--data", "simulated", "--method", f"{yours}:fussy"]
    assert main([*command, "--method", "jamal2020", "--snr", "0", "--denoiser", f"{yours}:louder"]) == 1
    assert "fussy failed on p1.wav," in capsys.readouterr().err
    board = pd.read_csv(out / "leaderboard.csv")
    assert list(board)[:5] == ["method", "group", "f1", "low95", "high95"]
    assert set(board.group) == {"all", "'" + GROUPS[0], GROUPS[1]}
    assert pd.read_csv(out / "noise.csv").groupby("noise").data.first().tolist() == [
        *["user + simulated"] * 2,
        "user",
    ]
    assert "simulated lung sounds" in (out / "methods.txt").read_text("utf-8")
    assert re.findall(r"@\w+\{(.*),", (out / "references.bib").read_text()) == ["pcglib", "jamal2020"]
    if not shutil.which("pdflatex"):
        skip_unless_ci("needs pdflatex on PATH")
    for step in ("pdflatex -halt-on-error report", "bibtex report", *["pdflatex -halt-on-error report"] * 2):
        log = subprocess.run(
            step.split(), cwd=out, capture_output=True, check=True, stdin=subprocess.DEVNULL
        ).stdout
    assert b"undefined" not in log and b"noise.pdf" in log

    assert main(command) == 1
    assert not (out / "noise.pdf").exists() and (out / "report.pdf").exists()
    assert json.loads((out / "comparison.json").read_text())["format_version"] == 1
    assert "too narrow" in (out / "leaderboard.tex").read_text("utf-8")
    for name in ("noise.csv", "methods.tex"):  # a file of the user's, and one of ours that they changed
        (out / name).write_text("my own")
        assert main(command) == 2 and (out / name).read_text() == "my own"
        (out / name).unlink()


def test_a_rerun_replaces_a_comparison_that_a_release_wrote(corpus, folder, tmp_path):
    stored = corpus.folder.parent / "released/670d093/comparison"
    if not stored.is_dir():
        skip_unless_ci("needs the files that the released version wrote")
    out = tmp_path / "out"
    out.mkdir()
    for path in stored.iterdir():  # without their permissions
        shutil.copyfile(path, out / path.name)
    assert main(["compare", str(folder), "--out", str(out), "--method", "jamal2020"]) == 0
    assert set(pd.read_csv(out / "leaderboard.csv").method) == {"jamal2020"}
    assert (stored / "pairs.tex").exists() and not (out / "pairs.tex").exists()


def test_a_file_that_cannot_be_read_is_left_out_and_fails_the_command(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "p0.wav").write_bytes((copy / "p0.wav").read_bytes()[:30])
    assert main(["compare", str(copy), "--out", str(tmp_path / "out"), "--method", "jamal2020"]) == 1
    assert pd.read_csv(tmp_path / "out/leaderboard.csv").recordings[0] == 9


def test_the_leaderboard_raises_where_a_comparison_goes_on(folder):
    with pytest.raises(ZeroDivisionError):
        leaderboard.score(user_folder.cases(folder), {"mine": lambda recording: 1 / 0})


def test_a_sweep_of_noise_puts_each_score_under_its_own_labels(folder):
    cases, noise = user_folder.cases(folder)[:3], Interference(Corpus("simulated"), "test")
    methods = ["jamal2020", "ari2008"]
    swept = leaderboard.under_noise(cases, noise, ["white noise", "speech"], [20, -20], methods)
    mixed = [replace(case, recording=noise.mix(case.recording, "white noise", -20)) for case in cases]
    one = swept.sel(interference="white noise", snr=-20, drop=True)
    assert one[leaderboard.COUNTS].equals(leaderboard.score(mixed, methods)[leaderboard.COUNTS])


def test_scores_after_the_library_s_denoiser_come_from_the_cache(folder):
    cases = user_folder.cases(folder)[:1]
    options = {"denoisers": "ssa", "noise": "white", "snrs": 0, "draws": 5}
    first, second = (pcglib.compare(cases, "ari2008", **options).counts for _ in range(2))
    assert first.times_real_time.notna().all() and first.equals(second)


def test_a_method_that_never_names_an_s2_is_told_the_codes(folder):
    with pytest.warns(PcgWarning, match="mine named no sound S2"):
        pcglib.compare(
            folder, {"mine": lambda r: Segmentation.from_sounds([1, 2], [1.1, 2.1], [1, 2], duration=4)}
        )


@pytest.mark.parametrize(
    ("text", "outcome"),
    [
        (
            "sep=;\nFile;Group;Subject\nP0;Ill;a\n.\\p1.wav;ill.;b\n",
            [("a", "Ill"), ("b", "Ill"), ("p2.wav", "ungrouped")],
        ),
        ("file,subject\np0.wav,a\np1.wav,a\n", [("a", "all"), ("a", "all"), ("p2.wav", "all")]),
        ('file,subject,group\np0.wav,"a\nb",ill\n', "line break within a cell, on line 2"),
        ("file,subject\np0.wav,a\np0,b\n", "listed twice"),
        ("name,age\np0.wav,7\n", "must begin with the columns"),
    ],
)
def test_subjects_as_people_list_them(folder, tmp_path, text, outcome):
    copy = shutil.copytree(folder, tmp_path / "copy")
    (copy / "subjects.csv").write_text(text)
    if isinstance(outcome, str):
        with pytest.raises(PcgError, match=outcome):
            user_folder.entries(copy)
    else:
        assert [(each.subject, each.group) for each in user_folder.entries(copy)[:3]] == outcome


def test_a_long_wide_table_is_cut_into_pages_and_loses_no_cell():
    cells = pd.DataFrame(np.arange(400).reshape(100, 4)).map("x{}y".format).rename_axis("row")
    tex = write_up.table(cells, "big", "Big")
    assert sorted(map(int, re.findall(r"x(\d+)y", tex))) == list(range(400))
    assert tex.count(r"\begin{table}") == 6 and tex.count(r"\caption") == 1


@pytest.mark.parametrize("subjects", [7, 20])
def test_the_paired_test_agrees_with_scipy(subjects):
    counts = np.random.default_rng(subjects).integers(1, 20, (subjects, 2, 3))
    rows = np.concatenate([counts[:, 0], counts[:, 1]])
    reference = stats.permutation_test(
        (np.arange(subjects), subjects + np.arange(subjects)),
        lambda a, b: abs(events.f1(rows[a]) - events.f1(rows[b])),
        permutation_type="samples",
        alternative="greater",
        random_state=0,
    )
    assert statistics.permutation_test(counts) == pytest.approx(
        [reference.pvalue], abs=0.02 * (subjects > 14) + 1e-9
    )
    assert statistics.permutation_test(counts[:, [0, 0]]).tolist() == [1]


def test_every_pair_is_tested_as_it_would_be_alone():
    counts = np.random.default_rng(0).integers(1, 20, (6, 4, 3))
    alone = [statistics.permutation_test(counts[:, pair]).item() for pair in combinations(range(4), 2)]
    assert statistics.permutation_test(counts).tolist() == alone
    assert statistics.permutation_test(counts[:1]).tolist() == [1] * 6
    assert statistics.permutation_test(counts[:, :1]).size == 0


@given(st.lists(st.integers(0, 4), min_size=2, max_size=12).filter(lambda units: len(set(units)) > 1))
def test_the_bootstrap_redraws_whole_subjects(units):
    draws = []
    bootstrap(np.arange(len(units)), lambda rows: draws.append(rows.astype(int)) or 0, units=units, draws=5)
    for rows in draws[1:]:
        times = pd.Series(np.bincount(rows, minlength=len(units))).groupby(units)
        assert (times.nunique() == 1).all() and times.first().sum() == len(set(units))


def test_score_takes_each_method_and_segment_refuses_two(folder, tmp_path, capsys):
    two = ["--method", "ari2008", "--method", "jamal2020"]
    assert main(["score", str(folder), *two]) == 0
    assert re.findall("all, by (.*)", capsys.readouterr().out) == two[1::2]
    with pytest.raises(SystemExit):
        main(["segment", str(folder), "--out", str(tmp_path), *two])
    assert "takes one --method" in capsys.readouterr().err


def test_the_leaderboard_s_plot_takes_one_data_set():
    table = pd.DataFrame({"f1": [90.0], "low95": [80.0], "high95": [95.0]}, ["mine"])
    assert [ax.get_title("left") or ax.get_title() for ax in figures.bars({"one": table}, "mine").axes] == [
        "one"
    ]


def test_written_sound_reads_back(tmp_path):
    loud = Recording(40 * Corpus("simulated").load("michigan/07").recording.samples[:8000], 4000)
    pcglib.write(tmp_path / "new/a.WAV", loud)
    assert np.allclose(pcglib.read(tmp_path / "new/a.WAV").samples, loud.samples, rtol=1e-6)
    with pytest.warns(PcgWarning, match="turned down"):
        pcglib.write(tmp_path / "a.flac", loud)
    assert np.allclose(
        pcglib.read(tmp_path / "a.flac").samples, loud.samples / np.abs(loud.samples).max(), atol=1e-6
    )
    with pytest.warns(PcgWarning, match="resampled"):
        pcglib.write(tmp_path / "b.wav", Recording(loud.samples, 333.3))
    assert pcglib.read(tmp_path / "b.wav").duration == pytest.approx(8000 / 333.3, abs=0.003)
    for name, words in (("a.mp3", "must end in"), ("a.flac/b.wav", "cannot be written")):
        with pytest.raises(PcgError, match=words):
            pcglib.write(tmp_path / name, loud)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_cluster_that_lacks_your_files_gives_the_same_tables(folder, yours, tmp_path, monkeypatch):
    from distributed import LocalCluster

    def tables(cache):
        monkeypatch.setenv("PCGLIB_CACHE", str(tmp_path / cache))
        result = pcglib.compare(
            folder, f"{yours}:fussy", denoisers=f"{yours}:louder", noise="white", snrs=0, draws=20
        )
        return result.counts.drop(columns="times_real_time")

    monkeypatch.setenv("PCGLIB_CACHE", str(tmp_path / "workers"))
    with LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        alone = tables("alone")
        monkeypatch.setenv(parallel.SCHEDULER, cluster.scheduler_address)
        assert tables("here").equals(alone)
        assert cluster.get_client().run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) == 20
