"""Files as instruments, loggers and other programs write them."""

import json
import shutil
import subprocess
import zipfile
from io import BytesIO

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import soundfile

import pcglib
from pcglib import PcgError, PcgWarning, simulate
from pcglib.cli import main
from pcglib.io.stream import noting_warnings

from conftest import skip_unless_ci

pytestmark = pytest.mark.filterwarnings("error::pcglib.PcgWarning")
FS = 1000
HEART = simulate.heart(4, fs=FS, heart_rate=74, background_snr=25).recording
X = np.round(2048 + 300 * HEART.samples)  # counts, which every format keeps exactly
N = np.arange(X.size)
T = N / FS
PHASE = (T + 0.7) % (60 / 74) - 0.3
ECG = np.round(
    1000 + 2000 * np.exp(-0.5 * (PHASE / 0.01) ** 2) + 500 * np.exp(-(((PHASE - 0.25) / 0.07) ** 2))
)
ECG += np.random.default_rng(2).normal(0, 5, X.size).round()
PULSE = np.round(2000 + 1500 * np.sin(2 * np.pi * T * 74 / 60))
NOISE = np.random.default_rng(0).normal(0, 500, X.size).round()
TIMES = pd.Timestamp("2024-01-31 23:59:58") + pd.to_timedelta(N, "ms")  # across midnight


def rows(form, *columns):
    return "".join(form.format(*row) + "\n" for row in zip(*columns))


def read(path, fs=None, **options):
    """Return the recording, and its warnings as one text."""
    with noting_warnings() as notes:
        recording = pcglib.read(path, fs, **options)
    return recording, " ".join(notes)


def read_text(tmp_path, text, fs=None, **options):
    (tmp_path / "log.txt").write_text(text, "utf-8")
    return read(tmp_path / "log.txt", fs, **options)


def assert_heart(result, warning="", samples=X):
    recording, warnings = result
    assert recording.fs == FS and np.array_equal(recording.samples, samples)
    assert warning in warnings and bool(warning) == bool(warnings)


PORTS = {"column": ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"], "label": ["A1", "A2"], "sampling rate": FS}
OPENSIGNALS = (
    "# OpenSignals Text File Format. Version 1\n"
    f"# {json.dumps({'20:16:02:26:60:88': PORTS | {'sensor': ['ECG', 'RAW'], 'time': '7:3:47.29'}})}\n"
    "# EndOfHeader\n" + rows("{}\t1\t1\t0\t0\t{:g}\t{:g}\t", N % 16, ECG, X)
)
BIOPAC = "a.acq\n1 msec/sample\n2 channels\nECG (.05 - 35 Hz)\nmV\nStethoscope\nVolts\n"
LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nTime\t10:00:00.25\n***End_of_Header***\t\n\t\n"
    "Channels\t2\t\t\nSamples\t4000\t4000\t\nX0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.001000\t0.001000\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tECG\tPCG\tComment\n"
)
COLUMN = rows("{:g}", X)
STATED = {
    "labels in a comment": "# Sampling Rate (Hz):= 1000.00\n# Labels:= ECG\tPCG\n" + rows("{}\t{}", ECG, X),
    "savetxt": "# fs=1e3\n# ecg,pcg\n" + rows("{:.18e} {:.18e}", ECG, X),
    "kilohertz": "Heart rate: 74\nBaud rate 115200\nNotch 50 Hz\nSample rate: 1 kHz\n" + COLUMN,
    "thousands": "% sampled at 1,000 Hz\n" + COLUMN,
    "period": "// sampling interval (ms): 1\n" + COLUMN,
    "key and value": "Device,X1\nSampleRate,1000\n" + rows("{:g},0", X),
    "audacity": "Sample Rate: 1000 Hz. Sample values on linear scale.\nLength processed: 4000 samples\n"
    + COLUMN,
    "sox": "; Sample Rate 1000\n; Channels 1\n" + rows("{:15g} {:15g} ", T, X),
    "rate in a column": "pcg,fs\n" + rows("{:g},1000", X),
    "rate beside a count": "# fs: 1000\n" + rows("{},{:g}", N, X),
    "biopac": BIOPAC + "CH1\tCH2\t\n4000\t4000\t\n" + rows("{}\t{}\t", ECG, X),
    "biopac, minutes": BIOPAC
    + "min,CH1,CH2,\n,4000 samples,4000 samples,\n"
    + rows("{:g},{},{},", T / 60, ECG, X),
    "biopac, ms": BIOPAC + "milliSec\tCH1\tCH2\t\n\t4000\t4000\t\n" + rows("{}\t{}\t{}\t", N, ECG, X),
    "labview": LABVIEW + rows("{:f}\t{:f}\t{:f}", T, ECG, X),
    "labview, no times": (LABVIEW + rows("\t{:f}\t{:f}", ECG, X)).replace(".", ","),
    "labchart": "Interval=\t0.001 s\nChannelTitle=\tECG\tHeart sounds\nRange=\t2.000 V\t10.000 V\n"
    + rows("{:g}\t{}\t{}", T, ECG, X),
    "labchart, comments": "Interval=\t0.001 s\nChannelTitle=\tPCG\n"
    + rows("{:g}\t{}{}", T, X, np.where(N % 900 == 0, "\t#* cough 2 ", "")),
    "iso": "timestamp,value\n" + rows("{:%Y-%m-%dT%H:%M:%S.%f}Z,{}", TIMES, X),
    "pandas, dates": pd.Series(X, TIMES.tz_localize("UTC")).to_csv(),
    "pandas, spans": pd.Series(X, TIMES - TIMES[0], name="pcg").to_csv(),
    "pandas, two counters": pd.DataFrame({"Unnamed: 0": N, "t": T, "x": X}).to_csv(),
    "german dates": "Zeit;Wert\n" + rows("{:%d.%m.%Y %H:%M:%S,%f};{:g}", TIMES, X),
    "month names": rows("{:%d %b %Y %H:%M:%S.%f},{:g}", TIMES, X),
    "date and time apart": rows("{:%m/%d/%Y %H:%M:%S.%f} {:g}", TIMES, X),
    "physionet": "'Elapsed time','ECG','PCG'\n'm:ss.mmm','mV','mV'\n" + rows("'0:{:06.3f}',{},{}", T, ECG, X),
    "epoch seconds": rows("{:.3f},{:g}", 1.7e9 + T, X),
    "epoch nanoseconds": rows("{},{:g}", 17 * 10**17 + N * 10**6, X),
    "time last": rows("{:g},{:.3f}", X, T),
    "count and time": rows("{},{:.3f},{:g}", N, T, X),
    "labelled time": rows("Time: {} ms, Value: {:g}", N, X),
    "json lines": rows('{{"t_us": {}, "ecg": {}, "pcg": {}}}', N * 1000, ECG, X),
}
UNSTATED = {
    "label:value": rows("Mic:{:g}", X),
    "plotter": "Ready\nc:77\n" + rows("ECG:{:g},Mic:{:g}", ECG, X) + "EC",
    "monitor": rows("10:00:00.000 -> ECG: {:g}\tPCG: {:g}", ECG, X),
    "teleplot": rows(">ecg:{:g}\n>pcg:{:g}", ECG, X),
    "words": rows("Sensor value = {:g}", X),
    "now and then": rows("A0:{:g}{}", X, np.where(N % 800 == 99, "\nBPM:74", "")),
    "python bytes": rows(r"b'{:g}\r\n'", X),
    "python list": str(X.tolist()),
    "padding tabs": rows("{:g}{}0", X, np.where(N % 7 == 3, "\t\t", "\t")),
    "a diagnosis above": "Label: normal\n" + rows("{:g},0", X),
    "pandas": pd.DataFrame(X).to_csv(),
    "pandas, no index": pd.DataFrame(np.c_[X, X]).to_csv(index=False),
    "r": '"","x"\n' + rows('"{}",{:g}', N + 1, X),
}


@pytest.mark.parametrize("kind", STATED)
def test_a_stated_rate_and_the_labels_are_used(tmp_path, kind):
    assert_heart(read_text(tmp_path, STATED[kind]))


@pytest.mark.parametrize("kind", UNSTATED)
def test_logs_without_a_rate(tmp_path, kind):
    assert_heart(read_text(tmp_path, UNSTATED[kind], FS))
    with pytest.raises(PcgError, match="does not state its sampling rate"):
        read_text(tmp_path, UNSTATED[kind])


def test_the_zero_that_pandas_puts_above_one_column_is_no_sample(tmp_path):
    assert_heart(read_text(tmp_path, pd.DataFrame(X.astype(int)).to_csv(index=False), FS), "line 1")


def test_labcharts_blocks_are_chosen_by_name(tmp_path):
    header = "Interval=\t0.001 s\nChannelTitle=\tPCG\n"
    text = "".join(header + rows("{:g}\t{}", T, each) for each in (-X, X))
    with pytest.raises(PcgError, match="choose among the blocks block1, block2"):
        read_text(tmp_path, text)
    assert_heart(read_text(tmp_path, text, channel="block2"))


def test_opensignals(tmp_path):
    assert_heart(read_text(tmp_path, OPENSIGNALS), "took A2 RAW")
    assert_heart(read_text(tmp_path, OPENSIGNALS, channel="A1"), samples=ECG)
    lines = OPENSIGNALS.splitlines(True)
    assert "lost samples in 1 places" in read_text(tmp_path, "".join(lines[:99] + lines[102:]))[1]


@pytest.mark.parametrize("kind", ["iso", "labels in a comment"])
def test_a_bad_first_row_is_not_taken_for_a_title(tmp_path, kind):
    with pytest.raises(PcgError, match="'lost' where a number should be"):
        read_text(tmp_path, STATED[kind].replace(f"{X[0]}\n", "lost\n", 1))


def test_an_ecg_beside_an_empty_pcg_is_not_read_in_silence(tmp_path):
    assert_heart(read_text(tmp_path, "time,ecg,pcg\n" + rows("{},{},", T, ECG)), "only the channel ecg", ECG)
    assert_heart(
        read_text(tmp_path, "# Labels:= ECG\tPCG\n" + rows("{}\t", ECG), FS), "only the channel ECG", ECG
    )


def test_a_garbled_serial_line_is_named(tmp_path):
    with pytest.raises(PcgError, match=r"'Mi\?' where a value should be on line 4001"):
        read_text(tmp_path, UNSTATED["label:value"] + "Mi?\n" + UNSTATED["label:value"], FS)


@pytest.mark.parametrize(
    "times",
    [
        N // 4 * 0.004,
        T + np.random.default_rng(1).exponential(0.002, N.size),
        np.floor(T * 64) / 64,
        np.floor(T + 0.4),
        np.where((T > 1) & (T < 1.3), 1.3, T),
        np.where(N == 100, 0.099, T),
    ],
    ids=["bursts", "jitter", "windows tick", "whole seconds", "a stall", "one repeat"],
)
def test_an_uneven_clock_is_read_aloud_and_gives_way_to_the_user(tmp_path, times):
    text = "Time (s),Amplitude\n" + rows("{:f},{:g}", times, X)
    np.save(tmp_path / "a.npy", np.c_[times, X])
    for recording, warning in (read_text(tmp_path, text), read(tmp_path / "a.npy")):
        assert recording.fs == pytest.approx(FS, rel=0.002) and np.array_equal(recording.samples, X)
        assert "jittery or repeated times" in warning
    assert read_text(tmp_path, text, 900)[0].fs == 900


@pytest.mark.parametrize(("jump", "cause"), [(0.5, "a gap"), (-0.5, "a step back in time")])
def test_a_break_in_an_uneven_clock_is_not_taken_for_jitter(tmp_path, jump, cause):
    text = rows("{:f},{:g}", N // 4 * 0.004 + jump * (N >= 2000), X)
    with pytest.raises(PcgError, match=f"{cause} on line 2001"):
        read_text(tmp_path, text)
    assert_heart(read_text(tmp_path, text, FS), cause)


def test_which_rate_wins(tmp_path):
    assert_heart(read_text(tmp_path, "# fs = 500\n" + COLUMN, FS), "states 500 Hz")
    assert_heart(read_text(tmp_path, "# fs = 500\n" + rows("{:.3f},{:g}", T, X)), "states 500 Hz")
    with pytest.raises(PcgError, match="1000 Hz, not the 500 Hz"):
        read_text(tmp_path, STATED["iso"], 500)


@pytest.mark.parametrize(
    ("other", "kind"),
    [
        (ECG, "an ECG"),
        (-ECG, "an ECG"),
        (PULSE, "a pulse wave"),
        (N * 16 % 4096, "a counter"),
        (5000 * (PHASE > 0), "a switch"),
        (3000 * np.sin(T * 1.3), "a slow wave"),
        (NOISE, "unclear"),
    ],
    ids=range(7),
)
@pytest.mark.parametrize("suffix", ["txt", "npy", "wav"])
def test_a_louder_signal_is_not_taken_for_the_heart(tmp_path, other, kind, suffix):
    save = {"txt": np.savetxt, "npy": np.save, "wav": lambda *given: soundfile.write(*given, FS, "DOUBLE")}
    save[suffix](path := tmp_path / f"a.{suffix}", np.c_[other, X])
    assert_heart(read(path, FS), f"(0: {kind}, 1: a heart sound); took 1")


@pytest.mark.parametrize("columns", [(ECG, PULSE), (ECG, NOISE), (NOISE, NOISE[::-1])], ids=range(3))
def test_without_a_clear_heart_sound_the_user_is_asked(tmp_path, columns):
    with pytest.raises(PcgError, match="choose among 0, 1 with --channel"):
        read_text(tmp_path, rows("{}\t{}", *columns), FS)


def test_real_heart_sounds_win_over_their_ecg(corpus, tmp_path):
    for name in ("a0002", "a0288"):
        if (path := corpus.folder / f"challenge-2016/training-a/{name}.dat").exists():
            sound = corpus.load(f"challenge-2016/{name}").recording.samples
            np.save(tmp_path / "a.npy", np.c_[np.fromfile(path, "<i2"), sound])
            assert np.array_equal(read(tmp_path / "a.npy", 2000)[0].samples, sound)


def cell(*items):
    array = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        array[0, index] = item
    return array


def save_73(path, variables):
    """Write HDF5 as MATLAB lays it out: transposed, with text as 16-bit codes and cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            node = group.create_group(name)
            for key, each in value.items():
                put(node, key, each)
        elif (value := np.asarray(value)).dtype == object:
            store = group.file.require_group("#refs#")
            items = [put(store, str(len(store)), each).ref for each in value.flat]
            node = group.create_dataset(name, data=np.array(items, h5py.ref_dtype)[:, None])
        elif value.dtype.kind == "U":
            codes = [list(map(ord, each.ljust(max(map(len, value.flat))))) for each in value.flat]
            node = group.create_dataset(name, data=np.array(codes, "u2").T)
            node.attrs["MATLAB_class"] = np.bytes_("char")
        else:
            node = group.create_dataset(name, data=np.atleast_2d(value).T)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file")  # as some releases of MATLAB call it


MATLAB = {
    "biopac": {"data": np.c_[ECG, X], "labels": np.array(["ECG100C", "PCG"]), "isi": 1.0, "isi_units": "ms"},
    "cell of labels": {"data": np.array([ECG, X]), "channel_names": cell("ECG", "Phono"), "dt": 0.001},
    "exact name": {"PCG2": -X, "ECG": ECG, "PCG": X, "fs": FS},
    "time vector": {"time_s": T, "y": X},
    "time column": {"data": np.c_[N * 1000, X]},
    "a rate each": {"ecg": ECG[::2], "fs_ecg": 500, "signal": X, "fs_signal": FS},
    "structs": {"rec": {"ecg": {"values": ECG[::2], "Fs": 500}, "pcg": {"values": X, "Fs": FS}}},
    "labchart": {
        "data": np.r_[ECG, X],
        "datastart": [1, 4001],
        "dataend": [4000, 8000],
        "titles": np.array(["ECG", "PCG"]),
        "samplerate": [FS, FS],
    },
}
SAVERS = pytest.mark.parametrize("save", [scipy.io.savemat, save_73], ids=["7", "7.3"])


@SAVERS
@pytest.mark.parametrize("kind", MATLAB)
def test_matlab(tmp_path, kind, save):
    save(tmp_path / "a.mat", MATLAB[kind])
    assert_heart(read(tmp_path / "a.mat"))


@SAVERS
def test_matlab_with_several_recordings(tmp_path, save):
    save(path := tmp_path / "a.mat", {"study": {"audio": cell(X[:3000], X), "fs": FS}})
    with pytest.raises(
        PcgError, match=r"several recordings: choose among the variables study.audio\{1\}, study.audio\{2\}"
    ):
        read(path)
    for channel in (1, "audio{2}", "study.audio{2}"):
        assert_heart(read(path, channel=channel))
    save(path, {"a": ECG, "b": X, "fs": FS})
    assert_heart(read(path), "took b")
    save(path, {"first": np.c_[ECG, X], "second": np.c_[ECG, -X], "fs": FS})
    assert_heart(read(path, channel="first/1"))


def test_numpys_archive_and_matlabs_ascii(tmp_path):
    np.savez(tmp_path / "a.npz", ecg=ECG, x=X, sample_rate=FS)
    np.savetxt(tmp_path / "a.mat", np.c_[T, X], "%16.7e")
    assert_heart(read(tmp_path / "a.npz"))
    assert_heart(read(tmp_path / "a.mat"))


def save_workbook(path, **sheets):
    """Write the least that makes an Excel workbook."""
    kinds = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    with zipfile.ZipFile(path, "w") as book:
        listed = "".join(f'<sheet name="{name}" r:id="{name}"/>' for name in sheets)
        book.writestr("xl/workbook.xml", f'<workbook xmlns:r="{kinds}"><sheets>{listed}</sheets></workbook>')
        links = "".join(
            f'<Relationship Id="{n}" Type="{kinds}/worksheet" Target="worksheets/{n}.xml"/>' for n in sheets
        )
        book.writestr("xl/_rels/workbook.xml.rels", f"<Relationships>{links}</Relationships>")
        root = f'<Relationship Id="book" Type="{kinds}/officeDocument" Target="xl/workbook.xml"/>'
        book.writestr("_rels/.rels", f"<Relationships>{root}</Relationships>")
        for name, table in sheets.items():
            forms = {True: '<c t="inlineStr"><is><t>{}</t></is></c>', False: "<c><v>{}</v></c>"}
            body = "".join(
                f"<row>{''.join(forms[isinstance(c, str)].format(c) for c in row)}</row>" for row in table
            )
            book.writestr(
                f"xl/worksheets/{name}.xml", f"<worksheet><sheetData>{body}</sheetData></worksheet>"
            )
    return path


def test_spreadsheets(tmp_path):
    path, timed = tmp_path / "a.xlsx", [["Patient 7"], ["time", "ecg", "pcg"], *zip(T, ECG, X)]
    assert_heart(read(save_workbook(path, Notes=[["age", 34]], Data=timed)))
    assert_heart(read(save_workbook(path, Data=[["value", "", "Fs (Hz)", FS], *zip(X)])))
    with pytest.raises(PcgError, match="choose among the sheets Rest, Run"):
        read(save_workbook(path, Rest=timed, Run=timed))
    assert_heart(read(path, channel="Run/ecg"), samples=ECG)
    with pytest.raises(PcgError, match="'lost' where a number should be on line 10"):
        read(save_workbook(path, Data=[*timed[:9], [0.007, 0, "lost"], *timed[10:]]))


@pytest.mark.parametrize("name", ["a.webm", "blob", "misnamed.wav"])
def test_a_browsers_webm_which_states_no_length(tmp_path, name):
    if not shutil.which("ffmpeg"):
        skip_unless_ci("needs ffmpeg")
    soundfile.write(tmp_path / "in.wav", HEART.samples, FS)
    options = ["-ar", "48000", "-c:a", "libopus", "-live", "1", "-f", "webm", "-"]
    made = subprocess.run(
        ["ffmpeg", "-v", "error", "-i", tmp_path / "in.wav", *options], capture_output=True, check=True
    )
    (tmp_path / name).write_bytes(made.stdout)
    recording = pcglib.read(tmp_path / name)
    assert recording.fs == 48000 and np.corrcoef(recording.samples[::48][: X.size], X)[0, 1] > 0.9
    (tmp_path / name).write_bytes(made.stdout[: len(made.stdout) // 2])
    with pytest.raises(PcgWarning, match="cut short"):
        pcglib.read(tmp_path / name)


@pytest.mark.parametrize(
    ("kind", "samples"),
    [("<i2", 50 * (X - 2048)), (">i2", X), ("<u2", 16 * X), ("<f4", (X - 2048) / 512), ("u1", X // 4 - 384)],
    ids=range(5),
)
def test_bare_samples(tmp_path, kind, samples):
    samples.astype(kind).tofile(path := tmp_path / "a.RAW")
    assert_heart(read(path, FS), "has no header", samples)
    with pytest.raises(PcgError, match=r"a\.RAW .* --fs"):
        read(path)


def test_a_wav_named_raw(tmp_path):
    soundfile.write(content := BytesIO(), X, FS, "DOUBLE", format="WAV")
    (tmp_path / "a.raw").write_bytes(content.getvalue())
    assert_heart(read(tmp_path / "a.raw"))


def test_a_folder_reads_what_can_be_read_and_lists_the_rest(tmp_path, capsys):
    (folder := tmp_path / "in").mkdir()
    good = {
        "iso.csv": STATED["iso"],
        "serial.txt": UNSTATED["label:value"],
        "bitalino.txt": OPENSIGNALS,
        "marked.txt": rows("{:.3f}\t{:g}\t0", T, X),
        "notes.csv": rows("{:.3f},ok,{:g}", T, X),
        "odd.dat": COLUMN,
        "odd.001": COLUMN,
    }
    others = {
        "README.md": "Recorded in 2024",
        "REFERENCE.csv": rows("a{:04d},{}", N, N % 2),
        "timing.csv": "fname,sound,location\na.wav,S9,x\n",
        "lost.tsv": "0\t1\t1\n",
        "broken.xlsx": "PK\3\4",
    }
    for name, text in (good | others).items():
        (folder / name).write_text(text)
    save_workbook(folder / "sheet.xlsx", Data=zip(T, X))
    X.astype("<i2").tofile(folder / "bare.RAW")
    assert main(["segment", str(folder), "--fs", "1000", "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr()
    assert "Segmented 9 of 9, and skipped 5 other files" in printed.out
    assert all(f"skipped: {folder / name} " in printed.err for name in others)
    assert pd.read_csv(tmp_path / "out/summary.csv").heart_rate_bpm.tolist() == pytest.approx([74] * 9, abs=3)


def test_no_fault_stops_the_batch(tmp_path, monkeypatch, capsys):
    def segment(recording, method):
        return {"b.txt": pcglib.segment}[recording.name](recording, method)

    for name in ("a.txt", "b.txt"):
        (tmp_path / name).write_text(STATED["iso"])
    monkeypatch.setattr("pcglib.cli.each.segment", segment)
    names = ["a.txt", "x" * 300 + ".wav", "b.txt"]
    assert main(["segment", *(str(tmp_path / name) for name in names), "--out", str(tmp_path / "out")]) == 1
    assert "a.txt could not be segmented (KeyError" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "out/summary.csv").status.tolist() == ["error", "error", "ok"]
