"""Where one sift's time goes, by stage and by mode, beside what arithmetic and memory allow."""

import numpy as np
import pandas as pd
from numba import njit

import pcglib
from benchmarks._measure import seconds
from pcglib import dsp
from pcglib.datasets import Corpus
from pcglib.transforms import _sift
from pcglib.transforms._vectors import LANES, load, store
from pcglib.types import Floats

SAMPLES, MODES, COPIES = 8000, 9, 16  # copies with different noise, or the processor would learn the branches
STAGES = ("extrema", "splines", "subtraction")


@njit(fastmath={"contract"})
def sift_each(signals: Floats, stages: int, scratch: _sift.Workspace) -> None:
    """Sift each row as far as `stages`, from the workspace, as the kernel does."""
    rows, marks, table = scratch
    signal, out = rows[0, :SAMPLES], rows[1, :SAMPLES]
    for each in signals:
        for i in range(SAMPLES):
            signal[i] = each[i]
        if stages > 0:
            found = _sift.find_extrema(signal, marks)
            if stages > 1:
                _sift.fit(signal, marks, found, table)
            if stages > 2:
                _sift.subtract(signal, marks, found, table, (0.5, 0.5), out)


@njit(fastmath={"contract"})
def limit(count: int, scratch: _sift.Workspace) -> None:
    """The least that a sift can do: one read to find the extrema, and one cubic taken from every sample."""
    signal, out = scratch[0][0], scratch[0][1]
    for _ in range(count):
        total = x = load(out, 0) * 0.0
        for at in range(0, SAMPLES, 2 * LANES):
            total = total + (load(signal, at) - load(signal, at + LANES))
        store(out, SAMPLES, total)
        for at in range(0, SAMPLES, LANES):
            store(out, at, load(signal, at) - (((0.1 * x + 0.2) * x + 0.3) * x + 0.4))
            x = x + 1.0


def main(corpus: Corpus) -> None:
    x = dsp.resample(corpus.load("michigan/07").recording, 8000).excerpt(1, 1).samples
    noisy = x + 0.2 * x.std() * np.random.default_rng(0).standard_normal((COPIES, SAMPLES))
    modes = np.array([pcglib.emd(each, max_imfs=MODES).values[:MODES] for each in noisy])
    scratch, rows = _sift.workspace(SAMPLES), []
    sift_each(noisy, 3, scratch), limit(1, scratch)  # compile
    least = 1e6 * seconds(lambda: limit(COPIES, scratch), 200) / COPIES
    for signals in map(np.ascontiguousarray, modes.swapaxes(0, 1)):
        spent = [1e6 * seconds(lambda: sift_each(signals, n, scratch), 200) / COPIES for n in range(4)]  # noqa: B023
        rows.append((_sift.find_extrema(signals[0], scratch[1]), *np.diff(spent)))
    table = pd.DataFrame(rows, range(1, MODES + 1), ["knots", *STAGES]).rename_axis("mode")
    table.loc["all"] = table.sum()
    table["times the limit"] = table[list(STAGES)].sum(axis=1) / least / np.r_[np.ones(MODES), MODES]
    print(f"Microseconds for one sift of {SAMPLES} samples. The limit is {least:.1f}.\n{table.round(1)}")
