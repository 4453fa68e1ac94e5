import shutil
import struct
import subprocess
import warnings

import numpy as np
import pytest
import scipy.io
import soundfile
import wfdb

import pcglib
from pcglib import PcgError, PcgWarning, dsp, simulate
from pcglib.metrics import events

from conftest import skip_unless_ci

pytestmark = pytest.mark.filterwarnings("error::pcglib.PcgWarning")
FS = 8000
HEART = simulate.heart(5, fs=FS, seed=4).recording
X = HEART.samples


def assert_same_sounds(recording):
    right, wrong, missed = events.tally(pcglib.segment(recording), pcglib.segment(HEART))
    assert (wrong, missed) == (0, 0) and right >= 10


def written(path, samples=X, fs=FS, **options):
    soundfile.write(path, samples, fs, **options)
    return path


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.wav", {"subtype": kind}) for kind in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")]
    + [("a.wav", {"format": "WAVEX"}), ("misnamed.mp3", {"format": "WAV"})]
    + [(name, {}) for name in ("a.flac", "cœur à b.MP3", "a.ogg", "a.AIFF")],
)
def test_every_format_gives_the_same_sounds(tmp_path, name, options):
    recording = pcglib.read(written(tmp_path / name, **options))
    assert (recording.fs, recording.name) == (FS, name)
    assert_same_sounds(recording)


@pytest.mark.parametrize("fs", [1000, 11025, 192000])
def test_every_rate_gives_the_same_sounds(tmp_path, fs):
    assert_same_sounds(pcglib.read(written(tmp_path / "a.wav", dsp.resample(HEART, fs).samples, fs)))


def test_m4a_through_ffmpeg_and_a_message_without_it(tmp_path, monkeypatch):
    if not shutil.which("ffmpeg"):
        skip_unless_ci("needs ffmpeg")
    path = tmp_path / "-voice: memo.m4a"
    subprocess.run(
        ["ffmpeg", "-v", "error", "-i", written(tmp_path / "a.wav"), "-ar", "44100", f"file:{path}"],
        check=True,
    )
    assert_same_sounds(pcglib.read(path))
    (tmp_path / "cut.m4a").write_bytes(path.read_bytes()[:5000])
    with pytest.raises(PcgError, match=r"cut\.m4a .* cut short"):
        pcglib.read(tmp_path / "cut.m4a")
    monkeypatch.setenv("PATH", "")
    with pytest.raises(PcgError, match=r"memo\.m4a .* install ffmpeg"):
        pcglib.read(path)


def test_an_mp3_without_an_index_is_read_to_its_end(tmp_path):
    if not shutil.which("ffmpeg"):
        skip_unless_ci("needs ffmpeg")
    options = ["-ar", "44100", "-q:a", "2", "-write_xing", "0"]
    subprocess.run(
        ["ffmpeg", "-v", "error", "-i", written(tmp_path / "a.wav"), *options, tmp_path / "a.mp3"], check=True
    )
    assert pcglib.read(tmp_path / "a.mp3").duration == pytest.approx(5, abs=0.06)


def test_an_array_of_time_and_value(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[HEART.times, X])
    recording = pcglib.read(tmp_path / "a.npy")
    assert recording.fs == FS and np.array_equal(recording.samples, X)


def test_extra_chunks_before_and_after_the_sound(tmp_path):
    content = written(tmp_path / "a.wav").read_bytes()
    extra = b"LIST" + struct.pack("<I", 5) + b"INFOx\0"
    body = content[8:36] + extra + content[36:] + extra
    (tmp_path / "b.wav").write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    assert np.array_equal(pcglib.read(tmp_path / "b.wav").samples, pcglib.read(tmp_path / "a.wav").samples)


@pytest.mark.parametrize("declared", [0, 2000, 0xFFFFFFFF, 10**8])
def test_a_wrong_size_in_the_header_loses_nothing(tmp_path, declared):
    content = bytearray(written(tmp_path / "a.wav").read_bytes())
    content[40:44] = struct.pack("<I", declared)
    (tmp_path / "a.wav").write_bytes(content)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert pcglib.read(tmp_path / "a.wav").samples.size == X.size
    assert bool(caught) == (declared != 0xFFFFFFFF)  # that one only says "unknown"


@pytest.mark.parametrize("suffix", ["wav", "aiff", "flac", "ogg", "mp3"])
@pytest.mark.parametrize("share", [0.002, 0.6, 0.97])
def test_a_truncated_file_is_never_read_short_in_silence(tmp_path, suffix, share):
    path = written(tmp_path / f"cut.{suffix}")
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises((PcgError, PcgWarning), match=rf"cut\.{suffix}"):
        pcglib.read(path)


@pytest.mark.parametrize("other", [X, -X, 0 * X, 0 * X + 0.3], ids=["same", "opposite", "silent", "offset"])
def test_stereo_keeps_the_sound(tmp_path, other):
    path = written(tmp_path / "a.wav", np.c_[other, X], subtype="DOUBLE")
    np.testing.assert_allclose(np.abs(pcglib.read(path).samples), np.abs(X), atol=1e-12)
    assert np.array_equal(pcglib.read(path, channel=0).samples, other)
    with pytest.raises(PcgError, match="no channel 2"):
        pcglib.read(path, channel=2)


def test_unlike_channels_are_not_mixed(tmp_path):
    with pytest.warns(PcgWarning, match="different sounds"):
        recording = pcglib.read(written(tmp_path / "a.wav", np.c_[0.5 * X[::-1], X], subtype="DOUBLE"))
    assert np.array_equal(recording.samples, X)


def test_offset_low_level_and_clipping(tmp_path):
    assert_same_sounds(pcglib.read(written(tmp_path / "a.wav", 0.5 + 0.003 * X)))
    with pytest.warns(PcgWarning, match=r"b\.wav is clipped"):
        assert_same_sounds(pcglib.read(written(tmp_path / "b.wav", (4 * X).clip(-1, 1))))


def test_wfdb_gives_the_pcg_and_not_the_ecg(tmp_path):
    ecg = np.sin(np.arange(X.size) / 99)
    wfdb.wrsamp(
        "r", FS, ["mV", "au"], ["ECG", "PCG"], np.c_[ecg, X], fmt=["16", "16"], write_dir=str(tmp_path)
    )
    for name in ("r", "r.hea", "r.dat"):
        np.testing.assert_allclose(pcglib.read(tmp_path / name).samples, X, atol=1e-4)
    np.testing.assert_allclose(pcglib.read(tmp_path / "r.hea", channel="ECG").samples, ecg, atol=1e-4)
    (tmp_path / "r.dat").write_bytes((tmp_path / "r.dat").read_bytes()[:1000])
    with pytest.raises(PcgError, match=r"r\.hea cannot be read"):
        pcglib.read(tmp_path / "r.hea")


@pytest.mark.parametrize(
    "stem", ["challenge-2016/training-a/a0003", "circor-heart-sound/training_data/50238_MV"]
)
def test_the_publishers_headers_give_their_wav_even_without_the_ecg_file(corpus, stem):
    with warnings.catch_warnings(action="ignore"):
        header, sound = (pcglib.read(corpus.folder / f"{stem}.{suffix}") for suffix in ("hea", "wav"))
    assert header.fs == sound.fs and dsp.pearson_distance(header.samples, sound.samples)[0] < 1e-9


def test_mat_and_npy(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"t": HEART.times, "signal": X[:, None], "Fs": FS, "note": "hello"})
    scipy.io.savemat(tmp_path / "two.mat", {"first": X, "second": -X})
    np.save(tmp_path / "a.npy", np.array([X, X]))
    assert pcglib.read(tmp_path / "a.mat").fs == FS
    assert np.array_equal(pcglib.read(tmp_path / "two.mat", FS, channel="second").samples, -X)
    assert np.array_equal(pcglib.read(tmp_path / "a.npy", FS).samples, X)
    with pytest.raises(PcgError, match="choose among first, second"):
        pcglib.read(tmp_path / "two.mat", FS)
    with pytest.raises(PcgError, match=r"a\.npy does not state its sampling rate"):
        pcglib.read(tmp_path / "a.npy")


def test_a_given_rate_must_match_the_file(tmp_path):
    assert pcglib.read(written(tmp_path / "a.wav"), fs=FS).fs == FS
    with pytest.raises(PcgError, match="8000 Hz, not the 2000 Hz"):
        pcglib.read(tmp_path / "a.wav", fs=2000)


@pytest.mark.parametrize("suffix", ["wav", "mp3", "m4a", "npy", "mat", "hea", "csv", "pdf"])
@pytest.mark.parametrize(
    "content", [None, b"", b"hello" * 9, bytes(range(256)) * 9], ids=["missing", "empty", "text", "binary"]
)
def test_a_bad_file_is_named(tmp_path, suffix, content):
    if content is not None:
        (tmp_path / f"bad.{suffix}").write_bytes(content)
    with pytest.raises(PcgError, match=rf"bad\.{suffix} \w"):
        pcglib.read(tmp_path / f"bad.{suffix}", 2000)


def test_nans_are_located(tmp_path):
    with pytest.raises(PcgError, match=r"a\.wav holds 1 NaN .* sample 7"):
        pcglib.read(written(tmp_path / "a.wav", np.where(np.arange(X.size) == 7, np.nan, X), subtype="FLOAT"))


def test_a_file_past_the_limits_is_refused_from_its_header(tmp_path):
    content = bytearray(written(tmp_path / "a.flac").read_bytes())
    content[22:26] = b"\xff\xff\xff\x00"  # the count of samples in STREAMINFO
    (tmp_path / "a.flac").write_bytes(content)
    with pytest.raises(PcgError, match="past the limits"):
        pcglib.read(tmp_path / "a.flac")


def wfdb_record(folder, name, counts, form="16"):
    counts.astype("<i2").tofile(folder / f"{name}.dat")
    (folder / f"{name}.hea").write_text(f"{name} 1 {FS} {counts.size}\n{name}.dat {form} 1 16 0 0 0 0 PCG\n")
    return folder / f"{name}.hea"


COUNTS = np.round(30000 * X / np.abs(X).max())


def test_each_wfdb_channel_has_its_own_rate(tmp_path):
    frames = np.c_[np.arange(X.size // 8) % 99, COUNTS.reshape(-1, 8)]
    frames.astype("<i2").tofile(tmp_path / "r.dat")
    signals = "r.dat 16 1 16 0 0 0 0 ECG\nr.dat 16x8 1 16 0 0 0 0 PCG\n"
    (tmp_path / "r.hea").write_text(f"r 2 {FS // 8} {len(frames)}\n{signals}")
    sound, ecg = (pcglib.read(tmp_path / "r.hea", channel=channel) for channel in (None, "ECG"))
    assert (sound.fs, ecg.fs) == (FS, FS / 8)
    assert np.array_equal(sound.samples, COUNTS) and np.array_equal(ecg.samples, frames[:, 0])


def test_a_wfdb_record_in_segments(tmp_path):
    wfdb_record(tmp_path, "r_1", COUNTS[:9000])
    wfdb_record(tmp_path, "r_2", COUNTS[9000:])
    (tmp_path / "r.hea").write_text(f"r/2 1 {FS} {X.size}\nr_1 9000\nr_2 {X.size - 9000}\n")
    assert np.array_equal(pcglib.read(tmp_path / "r.hea").samples, COUNTS)
    (tmp_path / "r.hea").write_text(f"r/3 1 {FS} {X.size + 50}\nr_1 9000\n~ 50\nr_2 {X.size - 9000}\n")
    with pytest.raises(PcgError, match=r"r\.hea has a gap"):
        pcglib.read(tmp_path / "r.hea")


def test_the_lowest_wfdb_count_is_clipping_at_a_peak_and_a_lost_sample_elsewhere(tmp_path):
    clipped = (3 * COUNTS).clip(-32768, 32767)
    with pytest.warns(PcgWarning, match="is clipped"):
        assert np.array_equal(pcglib.read(wfdb_record(tmp_path, "r", clipped)).samples, clipped)
    lost = np.where(np.arange(X.size) == np.abs(X).argmin(), -32768, COUNTS)
    with pytest.raises(PcgError, match="1 NaN"):
        pcglib.read(wfdb_record(tmp_path, "r", lost))


@pytest.mark.parametrize(
    "front",
    [b"ID3\3\0\0\0\3\0\0" + bytes(3 << 14), b"TAG" + b"a title".ljust(125), bytes(1000)],
    ids=["a large tag", "an old tag", "zeros"],
)
def test_what_stands_before_an_mp3_is_not_counted_as_sound(tmp_path, front):
    whole = written(tmp_path / "a.mp3", compression_level=0.5, bitrate_mode="CONSTANT").read_bytes()
    (tmp_path / "a.mp3").write_bytes(front + whole.replace(b"Info", bytes(4), 1))  # and no index
    recording = pcglib.read(tmp_path / "a.mp3")
    assert recording.duration == pytest.approx(5, abs=0.35) and len(pcglib.segment(recording).sounds) >= 10


def test_a_flac_that_states_no_length(tmp_path):
    content = bytearray(written(tmp_path / "a.flac").read_bytes())
    content[22:26] = bytes(4)
    (tmp_path / "a.flac").write_bytes(content)
    np.testing.assert_allclose(pcglib.read(tmp_path / "a.flac").samples, X, atol=1e-4)


def test_ffmpeg_is_tried_on_what_libsndfile_refuses(tmp_path):
    if not shutil.which("ffmpeg"):
        skip_unless_ci("needs ffmpeg")
    options = ["-i", written(tmp_path / "a.wav"), "-c:a", "flac"]
    subprocess.run(["ffmpeg", "-v", "error", *options, tmp_path / "a.oga"], check=True)
    with pytest.raises(soundfile.LibsndfileError):
        soundfile.read(tmp_path / "a.oga")
    np.testing.assert_allclose(pcglib.read(tmp_path / "a.oga").samples, X, atol=1e-4)


@pytest.mark.parametrize(("name", "advice"), [("a.edf", "EDF.* export"), ("a.ACQ", "BIOPAC.* save it as")])
def test_a_format_that_is_not_read_is_named(tmp_path, name, advice):
    (tmp_path / name).write_bytes(b"0".ljust(512) + COUNTS.astype("<i2").tobytes())
    with pytest.raises(PcgError, match=advice):
        pcglib.read(tmp_path / name)
