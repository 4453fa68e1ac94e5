"""Read annotations as segmentations."""

from os import PathLike
from pathlib import Path

import numpy as np

from pcglib.io import tables
from pcglib.io.stream import has_word, reading, start_of, warn
from pcglib.io.tables import Row
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, UNLABELLED, Floats, PcgError, Recording, Segmentation

_STATES = {"s1": S1, "systole": SYSTOLE, "s2": S2, "diastole": DIASTOLE, "unlabelled": UNLABELLED}
_INTERVAL_COLUMNS = ("start|begin|onset", "end|stop|offset", "label|state|sound")
_PASCAL_COLUMNS = ("fname", "sound", "location")
_NEIGHBOURS = 13  # systoles or diastoles that give the usual length, so that a rate may drift
_LONGEST_DIASTOLE = 4  # systoles, as at about 30 beats a minute


def read_labels(path: str | PathLike[str], recording: Recording) -> Segmentation:
    """Read a recording's labels: CirCor TSV, Audacity labels, a Challenge 2016 MAT file or PASCAL's CSV.

    Parameters
    ----------
    path
        Where it marks only S1 and S2, systole and diastole are filled in between them.
        A gap that is long enough to hold an unmarked beat stays unlabelled, with a warning.
    recording
        Gives the rate for files that count samples, and its name finds its rows in PASCAL's file.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/a.tsv", [[0.1, 0.2, S1], [0.4, 0.5, S2]])
    ...     read_labels(f"{folder}/a.tsv", Recording(np.zeros(1000), 1000)).of(SYSTOLE)
    array([[0.2, 0.4]])
    """
    path = Path(path)
    if path.suffix.lower() == ".mat":
        return _challenge_states(path, recording)
    rows = _rows(path, tables.read_lines(path))
    if marks := pascal_marks(path, rows):
        stem = Path(recording.name).stem
        if stem not in marks:
            raise PcgError(f"{path} has no rows for {recording.name}")
        times, states = np.array(marks[stem]).T / [[recording.fs], [1]]
        labels = Segmentation.from_sounds(times, times, states, duration=times.max())
    else:
        labels = _intervals(path, rows)
    if labels.sounds[:, 0].max(initial=0) > recording.duration + 0.1:
        raise PcgError(
            f"{path} has sounds up to {labels.sounds[-1, 0]:g} s, but {recording.name} lasts {recording.duration:.2f} s"
            "; are its times in seconds?"
        )
    return labels


def pascal_marks(path: Path, rows: list[Row] | None = None) -> dict[str, list[tuple[float, int]]]:
    """Return the (sample, state) marks of each stem in PASCAL's timing file; nothing for another kind of file."""
    rows = _rows(path, tables.read_lines(path)) if rows is None else rows
    for index, header in enumerate(rows[:20]):
        names = [cell.lower() for cell in header.cells]
        if set(_PASCAL_COLUMNS) <= set(names):
            file, sound, location = map(names.index, _PASCAL_COLUMNS)
            marks: dict[str, list[tuple[float, int]]] = {}
            body = rows[index + 1 :]
            for row, sample in zip(body, tables.column(path, body, location)):
                name, label = row.cell(file), row.cell(sound).lower()
                if label not in ("s1", "s2") or sample % 1 or not name:
                    raise PcgError(f"{path} needs a file, S1 or S2, and a whole sample on line {row.line}")
                marks.setdefault(Path(name.replace("\\", "/")).stem, []).append((sample, _STATES[label]))
            return marks
    return {}


def holds_intervals(path: Path) -> bool:
    """Return whether a file has rows of start, end and state. Unlike time, sample and marker, these do not overlap."""
    rows = _rows(path, tables.decode(start_of(path)[:4096]).splitlines())
    marks = [
        row for row in rows if _state(row) is not None and all(map(tables.NUMBER.fullmatch, row.cells[:2]))
    ]
    if len(marks) < max(len(rows) / 3, 1):
        return False
    starts, ends = np.array(sorted([tables.number(path, row, i) for i in (0, 1)] for row in marks)).T
    overlaps = np.count_nonzero(ends[:-1] > starts[1:] + 0.02) + np.count_nonzero(ends < starts)
    return bool(overlaps <= max(len(marks) / 4, 2) and ends.any())


def _rows(path: Path, lines: list[str]) -> list[Row]:
    """Split lines into rows of start, end and label, without what Audacity and pandas add."""
    # Audacity puts the frequency range of a label on a line of its own, after a backslash.
    rows = [row for row in tables.split(path, lines, tables.find_delimiter(lines)) if row.cells[:1] != ["\\"]]
    header = rows[0].cells if rows else []
    named = [[i for i, name in enumerate(header) if has_word(name, each)] for each in _INTERVAL_COLUMNS]
    if all(named):
        return [Row(row.line, [row.cell(found[0]) for found in named]) for row in rows]
    # pandas numbers the rows, under an empty name if there is a header.
    headed = header[:1] == [""] and all(row.cells[0].isdigit() for row in rows[1:])
    counted = all(len(row.cells) == 4 and row.cells[0] == str(i) for i, row in enumerate(rows))
    if headed or (counted and len(rows) > 1):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    # It numbers the columns too. But a first row 0, 1, 2 is a label if the next goes on from it.
    if len(rows) > 1 and rows[0].cells == ["0", "1", "2"] and not rows[1].cells[0].startswith("1"):
        return rows[1:]
    return rows


def _label(row: Row) -> str:
    return " ".join(row.cells[2:]).strip().lower()


def _state(row: Row) -> int | None:
    label = _label(row)
    code = float(label.replace(",", ".")) if tables.NUMBER.fullmatch(label) else _STATES.get(label, -1)
    return int(code) if code in range(5) else None


def _intervals(path: Path, rows: list[Row]) -> Segmentation:
    """Return the segmentation in rows of start, end and label, which may follow a title."""
    timed = [len(row.cells) > 2 and any(map(tables.NUMBER.fullmatch, row.cells[:2])) for row in rows]
    if not any(timed):
        raise PcgError(f"{path} has no rows of start, end and label")
    intervals, unknown = [], set()
    in_words = any(_label(row) in _STATES for row in rows)  # so any text is a label
    for row in rows[timed.index(True) :]:
        start, end, label = tables.number(path, row, 0), tables.number(path, row, 1), _label(row)
        if end < start:
            raise PcgError(f"{path} has an interval that ends before it starts on line {row.line}")
        if (state := _state(row)) is not None:
            intervals.append((start, end, state))
        elif not in_words and (not label or label[0].isdigit()):
            raise PcgError(
                f"{path} needs a state from 0 to 4, or S1, systole, S2 or diastole, on line {row.line}"
            )
        else:
            unknown.add(label or f"one without a name on line {row.line}")
    if not intervals:
        raise PcgError(f"{path} has no label named S1, systole, S2 or diastole")
    if unknown:
        warn(path, f"has labels that were left out: {', '.join(sorted(unknown))}")
    labels = Segmentation(np.array(intervals))  # which sorts them: two CirCor files are out of order
    if len(labels.sounds) == len(labels.intervals):
        return _filled(path, labels.sounds)
    return labels


def _filled(path: Path, sounds: Floats) -> Segmentation:
    """Fill in systole and diastole, but for gaps in which beats were left unmarked.

    Such a beat adds a whole cycle, and so more than doubles the time from one sound's centre to the next.
    The usual time is a lower quartile, since many gaps may be long. If all are, only the systoles can tell.
    """
    from scipy.ndimage import percentile_filter

    rows = Segmentation.from_sounds(*sounds.T, duration=sounds[:, 1].max()).intervals.copy()
    centres, longest = rows[:, :2].mean(axis=1), np.inf
    skips: list[int] = []
    for phase in (SYSTOLE, DIASTOLE):
        gaps = np.flatnonzero(rows[:, 2] == phase)
        if gaps.size:
            times = centres[gaps + 1] - centres[gaps - 1]
            usual = percentile_filter(np.pad(times, _NEIGHBOURS, "symmetric"), 25, _NEIGHBOURS)
            skips += list(gaps[times > np.minimum(2 * usual[_NEIGHBOURS:-_NEIGHBOURS], longest)])
            longest = _LONGEST_DIASTOLE * np.median(times)
    if skips:
        rows[skips, 2] = UNLABELLED
        start, end, _ = rows[min(skips)]
        first = f"the first is from {start:.2f} to {end:.2f} s"
        warn(path, f"seems to leave beats unmarked, so {len(skips)} of its gaps are not scored; {first}")
    return Segmentation(rows)


def _challenge_states(path: Path, recording: Recording) -> Segmentation:
    """Read a Challenge 2016 file. Noise is unlabelled, as are the first and last states, which the recording's ends cut."""
    from scipy.io import loadmat

    with reading(path, "Challenge 2016 states"):
        marks = np.atleast_2d(loadmat(path, simplify_cells=True)["state_ans"])
        starts = [(float(sample) - 1) / recording.fs for sample, _ in marks]
        states, in_noise = [], False
        for _, name in marks:
            in_noise = {"(N": True, "N)": False}.get(name, in_noise)
            states.append(UNLABELLED if in_noise else _STATES.get(name.lower(), UNLABELLED))
        states[0] = states[-1] = UNLABELLED
        ends = np.maximum(starts, [*starts[1:], recording.duration])
        return Segmentation(np.column_stack([starts, ends, states]))
