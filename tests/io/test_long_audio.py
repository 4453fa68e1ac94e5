"""A sound file that is segmented in pieces gives what it gives when it is read whole."""

import shutil
import struct
import subprocess
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.image import imread

import pcglib
from pcglib import PcgError, simulate
from pcglib.cli import main
from pcglib.io import _audio, formats, stream
from pcglib.io.stream import LongRecording, check_level, noting_warnings
from pcglib.methods import cyclenet

from conftest import skip_unless_ci

FS = 8000
X = 0.8 * simulate.heart(16, fs=FS, seed=4).recording.samples
TIMES = np.arange(X.size) / FS
ECG = 0.9 * np.exp(-(((TIMES % 0.8 - 0.4) / 0.012) ** 2))
NOISE = np.random.default_rng(0).uniform(-0.9, 0.9, (X.size, 2))
NANS = np.where(np.isin(np.arange(X.size), (30_000, 90_000)), np.nan, X)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def both_ways(monkeypatch, capsys):
    """Check that both ways print and write the same, and return the messages and the summary."""

    def outcome(name, options):
        code = main(["segment", name, "--out", "out", "--confidence", *options])
        files = {path.name: path.read_bytes() for path in Path("out").glob("[!.]*")}
        shutil.rmtree("out")
        return code, capsys.readouterr().err, files

    def run(name, *options):
        whole = outcome(name, options)
        monkeypatch.setattr(formats, "_MOST_HELD", 1000)
        monkeypatch.setattr(_audio, "_BLOCK", 9001)
        monkeypatch.setattr(formats, "_recording", None)  # so that it cannot be read whole
        assert outcome(name, options) == whole
        return whole[1] + whole[2]["summary.csv"].decode()

    return run


@pytest.mark.parametrize(
    ("samples", "options", "expected"),
    [
        (X, [], ",ok,16.0,"),
        (np.c_[X, -X], [], ",ok,16.0,"),
        (np.c_[ECG, 0.2 * X, NOISE[:, 0]], [], "took 1"),
        (np.c_[ECG, X], ["--channel", "0"], "looks like an ECG"),
        (np.c_[X, X], ["--channel", "2"], "no channel 2"),
        (NOISE, [], "with --channel"),
        ((5 * X).clip(-1, 1), [], "is clipped"),
        (0 * X, [], "is silent"),
        (X * (np.abs(TIMES - 8) > 6.1), [], ",ok,16.0,"),
        (NANS, [], "2 NaN or infinite values, the first at sample 30000"),
        (np.c_[X, NANS], [], "2 NaN or infinite values, the first at sample 30000"),
        (np.c_[X, NANS], ["--channel", "0"], ",ok,16.0,"),
        (X, ["--fs", "2000"], "not the 2000 Hz given"),
        (X[:3000], [], "too short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_channels_warnings_and_errors(both_ways, samples, options, expected):
    soundfile.write("a.wav", samples, FS, "FLOAT")
    assert expected in both_ways("a.wav", *options)


@pytest.mark.parametrize(("fs", "expected"), [(400, "lacks all above 200 Hz"), (200, "need at least 300 Hz")])
def test_low_rates(both_ways, fs, expected):
    soundfile.write("a.wav", X[:: FS // fs], fs)
    assert expected in both_ways("a.wav")


@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize("suffix", ["wav", "rf64", "flac", "ogg", "mp3", "webm", "m4a"])
def test_formats_whole_and_cut_short(both_ways, suffix, cut):
    path = Path(f"a.{suffix}")
    if suffix in ("webm", "m4a"):
        if not shutil.which("ffmpeg"):
            skip_unless_ci("needs ffmpeg")
        soundfile.write("a.wav", np.c_[X, X], FS)
        options = (
            ["-live", "1"] if suffix == "webm" else ["-movflags", "faststart"]
        )  # the first has no length
        subprocess.run(["ffmpeg", "-v", "error", "-i", "a.wav", *options, path], check=True)
    else:
        soundfile.write(path, np.c_[X, X], FS)
    if cut:
        path.write_bytes(path.read_bytes()[: int(0.85 * path.stat().st_size)])
    said = both_ways(path.name)
    assert ("cut short" in said) == cut and ",ok," in said


def test_sounds_are_timed_on_the_signal(both_ways):
    soundfile.write("a.wav", X, FS)
    both_ways("a.wav")
    assert main(["segment", "a.wav", "--out", "pieces"]) == 0
    recording, times = pcglib.Recording(soundfile.read("a.wav")[0], FS), np.loadtxt("pieces/a.tsv")
    by_frames = cyclenet.from_probabilities(cyclenet.log_probabilities(recording), recording.duration)
    np.testing.assert_allclose(times, cyclenet.segment(recording).intervals, atol=1e-4)
    assert np.abs(times - by_frames.intervals).max() > 5e-4


def test_the_plot(monkeypatch):
    soundfile.write("a.wav", np.c_[X, X] + 0.1, FS)
    assert main(["segment", "a.wav", "--out", "whole", "--plot"]) == 0
    monkeypatch.setattr(formats, "_MOST_HELD", 1000)
    assert main(["segment", "a.wav", "--out", "pieces", "--plot"]) == 0
    whole, pieces = (imread(f"{folder}/a.png") for folder in ("whole", "pieces"))
    assert np.mean(np.abs(whole - pieces) > 0.1) < 1e-4


def test_bare_samples(both_ways):
    (X * 30000).astype("<i2").tofile("a.raw")
    assert ",ok,16.0," in both_ways("a.raw", "--fs", str(FS))


@pytest.mark.parametrize(("name", "size_at"), [("a.wav", 40), ("a.rf64", 28)])
def test_a_header_that_was_never_finished(both_ways, name, size_at):
    soundfile.write(name, X, FS)
    with Path(name).open("r+b") as file:
        file.seek(size_at)
        file.write(bytes(4))
    said = both_ways(name)
    assert "more sound than its header says" in said and ",ok,16.0," in said


def test_a_wav_past_4_gb_is_read_to_its_end():
    soundfile.write("a.wav", np.zeros((10, 2)), 48000)
    with Path("a.wav").open("r+b") as file:  # a sparse file
        file.seek(40)
        file.write(b"\xff" * 4)
        file.seek(44 + 2**32 + 400)
        file.write(struct.pack("<2h", 16384, -16384))
        with soundfile.SoundFile(_audio.Mended(file, *_audio.mend_wav_size(file))) as sound:
            assert sound.frames == 2**30 + 101
            sound.seek(sound.frames - 1)
            assert sound.read().tolist() == [[0.5, -0.5]]
    Path("a.wav").unlink()


def test_only_reading_whole_has_a_limit_on_samples(monkeypatch, capsys):
    soundfile.write("a.wav", X, FS)
    assert main(["segment", "a.wav", "--out", "."]) == 0
    monkeypatch.setattr(stream, "MAX_VALUES", 5000)
    monkeypatch.setattr(formats, "_MOST_HELD", 1000)
    with pytest.raises(PcgError, match="past the limits"):
        pcglib.read("a.wav")
    np.savetxt("a.tsv", np.loadtxt("a.tsv") + np.array([0.01, 0.01, 0]))  # or they are its own output
    assert main(["score", "."]) == 0
    assert " 0      0 100.00  a.wav" in capsys.readouterr().out


def test_a_long_file_is_never_held(monkeypatch):
    samples = np.tile(X, 60)
    soundfile.write("a.wav", samples, FS)
    monkeypatch.setattr(formats, "_MOST_HELD", 1000)
    monkeypatch.setattr("pcglib.io.stream._SPREAD", 1000)
    with warnings.catch_warnings(action="ignore"):
        whole = pcglib.segment(pcglib.read("a.wav"))
    tracemalloc.start()
    assert main(["segment", "a.wav", "--out", "out"]) == 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.nbytes / 2
    np.testing.assert_allclose(np.loadtxt("out/a.tsv"), whole.intervals, atol=1e-4)
    assert isinstance(formats.read_lightly(Path("a.wav"), None, None), LongRecording)


@settings(deadline=None)
@given(st.lists(st.lists(st.integers(-2, 2), min_size=1, max_size=6), min_size=1, max_size=6))
def test_clipping_is_counted_alike_however_the_signal_is_cut(blocks):
    x = np.concatenate(blocks)
    railed = (x == x.min()) | (x == x.max())
    clipped = np.ptp(x) > 0 and 0 < np.sum(railed[:-2] & railed[1:-1] & railed[2:]) / x.size < 0.9
    with noting_warnings() as notes:
        assert check_level(Path("a"), (np.array(block, float) for block in blocks)) == (np.ptp(x) > 0)
    assert [f" {railed.mean():.1%} " in note for note in notes] == [True] * bool(clipped)
