"""Seeded mixtures with the lung sounds and the speech of one split, or with white noise."""

import zlib

import numpy as np

from pcglib import dsp
from pcglib.datasets.corpus import Corpus, records
from pcglib.simulate import mixing
from pcglib.types import PcgError, Recording

KINDS = ("white noise", "lung sounds", "speech", "lung sounds and speech")
_PAUSE = 0.2  # s between words, at most


class Interference:
    """Lung sounds and speech from one split, so that no file heard in training is heard again in a test.

    The speakers differ between the splits. The lung recordings all come from one manikin, so they resemble
    each other.

    Parameters
    ----------
    corpus, split
        Where to load them from, and "train" or "test".
    seed
        With a recording's name, it fixes what is added to that recording.

    Examples
    --------
    >>> len(Interference(Corpus("simulated"), "test").lungs)
    16
    """

    def __init__(self, corpus: Corpus, split: str, seed: int = 0) -> None:
        self.lungs = [corpus.load(name).recording for name in records("hls-cmds", split=split).index]
        speakers = records("fsdd", split=split).groupby("subject").groups.values()
        self.speakers = [[corpus.load(name).recording for name in names] for names in speakers]
        self.seed = seed

    def draw(self, kind: str, clean: Recording) -> Recording:
        """Return interference as long as `clean`, the same every time for a recording of that name.

        Parameters
        ----------
        kind, clean
            One of `KINDS`, and the recording whose rate, length and name count.
        """
        if kind not in KINDS:
            raise PcgError(f"interference is one of {', '.join(KINDS)}, not {kind!r}")
        rng = np.random.default_rng([self.seed, zlib.crc32(clean.name.encode()), KINDS.index(kind)])
        if kind == "white noise":
            return Recording(rng.standard_normal(clean.samples.size), clean.fs, kind)
        if kind == "lung sounds":
            return mixing.fitted(self.lungs[rng.integers(len(self.lungs))], clean, rng.random())
        if kind == "speech":
            words = self.speakers[rng.integers(len(self.speakers))]
            return mixing.fitted(sentence(words, clean.duration, rng), clean)
        parts = [self.draw(each, clean).samples for each in KINDS[1:3]]
        return Recording(np.sum([part / part.std() for part in parts], axis=0), clean.fs, kind)

    def mix(self, clean: Recording, kind: str | None, snr: float) -> Recording:
        """Return `clean` with interference `snr` decibels under it; with no kind, as it is.

        Parameters
        ----------
        clean, kind, snr
            The recording, one of `KINDS` or None, and the ratio of the two variances in decibels.
        """
        return clean if kind is None else mixing.add(clean, self.draw(kind, clean), snr)


def sentence(
    words: list[Recording], duration: float, rng: np.random.Generator, pause: float = _PAUSE
) -> Recording:
    """String randomly chosen words together, with pauses, for at least `duration` seconds."""
    fs = words[0].fs
    parts, length = [], 0
    while length <= duration * fs:
        word = dsp.normalise(words[rng.integers(len(words))]).samples
        parts.append(np.pad(word, (0, round(rng.uniform(0, pause) * fs))))
        length += parts[-1].size
    return Recording(np.concatenate(parts), fs, "speech")
