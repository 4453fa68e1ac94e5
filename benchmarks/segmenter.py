"""The default segmenter: warm speed on one core, the command from cold, and an hour of audio."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

import pcglib
from benchmarks._measure import process, seconds
from pcglib.datasets import Corpus


def main(corpus: Corpus) -> None:
    recording = corpus.load("circor/50238_MV").recording
    pcglib.segment(recording)
    warm = seconds(partial(pcglib.segment, recording), 20)
    print(
        f"warm, {recording.duration:.0f} s at {recording.fs:g} Hz: {recording.duration / warm:.0f}x real time"
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, duration, repeats in (("one file", recording.duration, 3), ("an hour", 3600, 1)):
            path = Path(folder, f"{name}.wav")
            soundfile.write(
                path, np.resize(recording.samples, round(duration * recording.fs)), round(recording.fs)
            )
            taken, peak = min(process("segment", path, "--out", Path(folder, "out")) for _ in range(repeats))
            print(f"the command on {name}, one core: {taken:.2f} s, {peak / 1e6:.0f} MB at most")
