"""`pcglib compare` on up to 1,000 recordings: time should grow in proportion, and memory not at all."""

import os
import tempfile
from itertools import cycle
from pathlib import Path

import numpy as np

import pcglib
from benchmarks._measure import cold, process
from pcglib.datasets import Corpus, samples
from pcglib.io.export import as_tsv


def cost(*command: str | Path) -> tuple[float, int]:
    """Return processor time, which other programs disturb less than the clock, and the peak of memory."""
    before = os.times()
    _, peak = process(*command)
    return sum(os.times()[2:4]) - sum(before[2:4]), peak


def main(corpus: Corpus) -> None:
    names, costs = cycle(samples.spread(samples.annotated("test"), 50)), {}
    for count in (50, 250, 1000):
        with tempfile.TemporaryDirectory() as folder, cold():
            mine = Path(folder, "mine")
            for number in range(count):
                case = corpus.load(next(names))
                longer = np.pad(case.recording.samples, (0, number), "edge")  # or a copy would be left out
                pcglib.write(mine / f"{number}.wav", case.recording.with_samples(longer))
                (mine / f"{number}.tsv").write_text(as_tsv(case.truth, case.recording.duration))
            command = "compare", mine, "--out", Path(folder, "out"), "--noise", "white", "--snr", "0"
            (taken, peak), (again, _) = cost(*command), cost(*command)
        costs[count] = taken
        print(
            f"{count} recordings, one core: {taken:.1f} s, {peak / 1e6:.0f} MB at most; again, {again:.1f} s"
        )
    early, late = (costs[250] - costs[50]) / 200, (costs[1000] - costs[250]) / 750
    print(
        f"A further recording costs {early:.3f} s up to 250, and {late:.3f} s up to 1,000: {late / early:.2f}x"
    )
