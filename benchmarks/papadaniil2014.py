"""The whole of HSS-EEMD/K against real time."""

from functools import partial

import pcglib
from benchmarks._measure import seconds
from pcglib import dsp
from pcglib.datasets import Corpus


def main(corpus: Corpus) -> None:
    whole = dsp.resample(corpus.load("challenge-2016/c0031").recording, 4000)
    print("4 kHz, 100 trials, 1000 bootstrap draws, two threads")
    for duration in (1, 10, 100):
        excerpt = whole.excerpt(0, duration)
        taken = seconds(
            partial(pcglib.segment, excerpt, "papadaniil2014", trials=100, draws=1000, n_jobs=2), 2
        )
        print(
            f"  {excerpt.duration:4.0f} s of signal in {taken:5.2f} s = {excerpt.duration / taken:.1f}x real time"
        )
