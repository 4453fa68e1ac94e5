import numpy as np
import pytest

import pcglib
from pcglib import PcgError, PcgWarning, Recording, Segmentation, simulate
from pcglib.io import export, folders, read_labels, tables
from pcglib.types import S1, S2

pytestmark = pytest.mark.filterwarnings("error::pcglib.PcgWarning")
X = simulate.heart(1, fs=2000).recording.samples.round(4)
COUNTS = np.round(512 + 700 * X).astype(int)
SECONDS = "".join(f"{i / 2000:.4f},{x}\n" for i, x in enumerate(X))
MILLISECONDS = "".join(f"{i / 2},{x}\n" for i, x in enumerate(X))
COLUMN = "".join(f"{x}\n" for x in X)
SERIAL = "".join(f"14:03:{7 + i // 500 / 10:06.3f} -> {count}\r\n" for i, count in enumerate(COUNTS))


def read(tmp_path, text, fs=None, encoding="utf-8", **options):
    (tmp_path / "log.csv").write_bytes(text.encode(encoding))
    return pcglib.read(tmp_path / "log.csv", fs, **options)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        SECONDS,
        MILLISECONDS,
        "Time (s),Amplitude\n" + SECONDS,
        "Cœur, patient 7\n\ntime_ms,value\n" + MILLISECONDS.replace("\n", "\r\n\r\n"),
        ("t [s],x\n" + SECONDS).replace(",", ";").replace(".", ","),
        SECONDS.replace(",", "\t").replace(".", ","),
        "# time value\n" + SECONDS.replace(",", "   "),
        ",time,pcg,ecg\n" + "".join(f"{i},{line},{i % 7}\n" for i, line in enumerate(SECONDS.split())),
    ],
    ids=["s", "ms", "header", "title", "semicolons", "tabs", "spaces", "pandas"],
)
def test_time_and_value(tmp_path, text, encoding):
    recording = read(tmp_path, text, encoding=encoding)
    assert recording.fs == 2000 and np.array_equal(recording.samples, X)


@pytest.mark.parametrize(
    "text",
    [
        COLUMN,
        "My recording\nvalue\n" + COLUMN + "\n\n",
        COLUMN.replace(".", ","),
        COLUMN.replace("\n", "\n\n"),
    ],
    ids=range(4),
)
def test_one_column_needs_a_rate(tmp_path, text):
    assert np.array_equal(read(tmp_path, text, 2000).samples, X)
    with pytest.raises(PcgError, match=r"log\.csv does not state its sampling rate"):
        read(tmp_path, text)


def test_a_column_of_notes_is_passed_over_and_a_bad_first_row_is_not_a_title(tmp_path):
    assert np.array_equal(read(tmp_path, "time,note,value\n" + SECONDS.replace(",", ",ok,")).samples, X)
    with pytest.raises(PcgError, match="'NaN' where a number should be on line 2"):
        read(tmp_path, "time,value\nNaN,0.5\n" + SECONDS)


def test_one_long_row_and_two_columns_of_counts(tmp_path):
    assert np.array_equal(read(tmp_path, COLUMN.strip().replace("\n", ","), 2000).samples, X)
    assert np.array_equal(read(tmp_path, "".join(f"{c},{c}\n" for c in COUNTS), 2000).samples, COUNTS)


def test_torn_rows_of_a_log_with_its_own_clock(tmp_path):
    log = "5,512\n" + "".join(f"{10**6 + 500 * i},{count}\n" for i, count in enumerate(COUNTS)) + "200"
    with pytest.warns(PcgWarning, match="torn row"):
        recording = read(tmp_path, log)
    assert recording.fs == 2000 and np.array_equal(recording.samples, COUNTS)


@pytest.mark.parametrize("form", ['"{:,}"\n', "{:,}\n", '"{:,}",0\n'])
def test_thousands_among_plain_counts(tmp_path, form):
    counts = COUNTS + 500
    assert counts.min() < 1000 < counts.max()
    assert np.array_equal(read(tmp_path, "".join(map(form.format, counts)), 2000).samples, counts)


@pytest.mark.parametrize(("form", "mark"), [("{:,}\n", "\u202f"), ("{:,};0\n", " "), ("{:,.1f};0\n", ",")])
def test_thousands_in_every_value(tmp_path, form, mark):
    text = "".join(map(form.format, COUNTS + 2000)).replace(",", mark)
    assert np.array_equal(read(tmp_path, text, 2000).samples, COUNTS + 2000)


def test_rounded_times_are_no_gap(tmp_path):
    assert read(tmp_path, "".join(f"{i / 44100:.4f},{i % 9}\n" for i in range(44100))).fs == 44100


def test_a_serial_log_with_time_stamps(tmp_path):
    assert np.array_equal(read(tmp_path, SERIAL, 2000).samples, COUNTS)
    assert np.array_equal(read(tmp_path, "\x00\xff5\r\n" + SERIAL, 2000).samples, COUNTS)
    with pytest.raises(PcgError, match="sampling rate"):  # the stamps are times of arrival
        read(tmp_path, SERIAL)


@pytest.mark.parametrize("torn", ["12", "51509"])
def test_a_torn_first_line_is_dropped_aloud(tmp_path, torn):
    with pytest.warns(PcgWarning, match="torn count on line 1"):
        assert np.array_equal(read(tmp_path, f"14:03:06.999 -> {torn}\n{SERIAL}", 2000).samples, COUNTS)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (SECONDS, None, "a gap on line 101"),
        (MILLISECONDS, None, "a gap on line 101"),
        (SECONDS, "0.0500,", "a missing value on line 101"),
        (COLUMN, "NaN", "'NaN' where a number should be on line 101"),
        (COLUMN, '""', "a missing value on line 101"),
        (COLUMN, "#DIV/0!", "'#DIV/0!' where a number should be on line 101"),
        (COLUMN, "", "blank .* after line 100"),
    ],
    ids=range(7),
)
def test_nothing_is_closed_up_in_silence(tmp_path, text, line, cause):
    lines = text.splitlines()
    lines[100:101] = [] if line is None else [line]
    with pytest.raises((PcgError, PcgWarning), match=rf"log\.csv has .*{cause}"):
        read(tmp_path, "\n".join(lines), 2000)


RECORDING = Recording(np.zeros(4000), 1000, "a.wav")
LABELS = Segmentation.from_sounds([0.5, 0.8, 1.5], [0.6, 0.9, 1.6], [S1, S2, S1], duration=1.6)


@pytest.mark.parametrize(
    "text",
    [
        export.as_tsv(LABELS, 4),
        "".join(export.as_tsv(LABELS, 4).splitlines(True)[::-1]),
        export.as_audacity(LABELS, 4),
        "0,5\t0,6\ts1\r\n\\\t20\t200\r\n0,8\t0,9\tS2\r\n1,5\t1,6\tS1\r\n",
    ],
    ids=["circor", "out of order", "audacity", "sounds alone"],
)
def test_labels(tmp_path, text):
    (tmp_path / "a.txt").write_bytes(text.encode("utf-8-sig"))
    rows = read_labels(tmp_path / "a.txt", RECORDING).intervals
    np.testing.assert_allclose(rows[rows[:, 2] > 0], LABELS.intervals[1:])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1\t2\t7", "state from 0 to 4"),
        ("2\t1\tS1", "ends before"),
        ("500\t600\tS1", "lasts 4.00 s"),
        ("", "no rows"),
    ],
)
def test_bad_labels_are_named(tmp_path, text, cause):
    (tmp_path / "a.tsv").write_text(text)
    with pytest.raises(PcgError, match=rf"a\.tsv .*{cause}"):
        read_labels(tmp_path / "a.tsv", RECORDING)


def test_a_label_without_a_name_is_left_out_aloud(tmp_path):
    (tmp_path / "a.txt").write_text("0.1\t0.2\t\n" + export.as_audacity(LABELS, 4))
    with pytest.warns(PcgWarning, match="without a name on line 1"):
        np.testing.assert_allclose(read_labels(tmp_path / "a.txt", RECORDING).sounds, LABELS.sounds)


def test_a_folder_pairs_recordings_with_labels_and_names_the_rest(tmp_path):
    files = dict.fromkeys(["a.wav", "b.WAV", "c.wav", "a.hea", ".hidden.wav"], "x")
    files |= {"a.tsv": "0\t1\t1\n", "lost.txt": "0\t1\tS1\n", "log.txt": COLUMN, "LICENSE.txt": "Some terms"}
    files["timing.csv"] = "fname,cycle,sound,location\nset/c.wav,1,S1,500\nset/d.wav,1,S1,9\n"
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    found = folders.scan(tmp_path)
    assert [path.name for path in found.recordings] == ["a.wav", "b.WAV", "c.wav", "log.txt"]
    assert {key.name: value.name for key, value in found.labels.items()} == {
        "a.wav": "a.tsv",
        "c.wav": "timing.csv",
    }
    assert found.orphans == [str(tmp_path / "lost.txt"), f"d in {tmp_path / 'timing.csv'}"]
    assert read_labels(tmp_path / "timing.csv", Recording(np.zeros(4000), 1000, "c.wav")).of(S1).tolist() == [
        [0.5, 0.5]
    ]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    "text", ["t,Иван\n" + SECONDS, "0.5\t0.7\tÉ\n1.5\t1.7\tÉ\n", "0.5\t0.7\t°C\n"], ids=range(3)
)
def test_a_table_is_decoded_though_it_looks_nothing_like_prose(text, encoding):
    assert tables.decode(text.encode(encoding)) == text


def test_stray_bytes_that_windows_text_lacks_do_not_spoil_a_serial_log(tmp_path):
    assert np.array_equal(read(tmp_path, "\x81\x00\x9d\r\n" + SERIAL, 2000, "latin-1").samples, COUNTS)


def test_bytes_that_are_no_text_are_refused_by_name(tmp_path):
    with pytest.raises(PcgError, match=r"log\.csv has no rows of numbers"):
        read(tmp_path, "\x00\x01\x02" * 999, 2000)
