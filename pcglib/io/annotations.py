"""Read the publishers' annotations as segmentations."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, UNLABELLED, PcgError, Recording, Segmentation

_STATES = {"S1": S1, "systole": SYSTOLE, "S2": S2, "diastole": DIASTOLE}


@contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise PcgError(f"{path} cannot be read as {kind}: {error}") from error


def read_circor_states(path: Path) -> Segmentation:
    """Read rows of start, end and state. Rows that are out of order, as in two CirCor files, are sorted."""
    with _reading(path, "rows of start, end and state"):
        return Segmentation(np.loadtxt(path, ndmin=2, encoding="utf-8-sig"))


def read_challenge_states(path: Path, recording: Recording) -> Segmentation:
    """Read a `_StateAns.mat` file of Challenge 2016.

    Stretches marked as noise are unlabelled. So are the first and last, which the recording's ends cut.
    """
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    with _reading(path, "Challenge 2016 states"):
        try:
            marks = np.atleast_2d(loadmat(path, simplify_cells=True)["state_ans"])
        except MatReadError as error:
            raise ValueError(error) from error
        starts = [(float(sample) - 1) / recording.fs for sample, _ in marks]
        states, in_noise = [], False
        for _, name in marks:
            in_noise = {"(N": True, "N)": False}.get(name, in_noise)
            states.append(UNLABELLED if in_noise else _STATES.get(name, UNLABELLED))
        states[0] = states[-1] = UNLABELLED
        ends = np.maximum(starts, [*starts[1:], recording.duration])
        return Segmentation(np.column_stack([starts, ends, states]))


def read_pascal_marks(path: Path, record: str, fs: float) -> Segmentation | None:
    """Read one record's S1 and S2 positions from PASCAL's timing file, as sounds without length."""
    with _reading(path, "PASCAL timings"), path.open(newline="", encoding="utf-8-sig") as file:
        marks = [row for row in csv.DictReader(file) if Path(row["fname"]).stem == record]
        if not marks:
            return None
        times = np.array([float(row["location"]) for row in marks]) / fs
        states = [_STATES[row["sound"]] for row in marks]
        return Segmentation.from_sounds(times, times, states, duration=times.max())
