"""Whether a murmur is heard, and what it sounds like. It describes a sound, and diagnoses nothing.

A murmur is power that returns at the same point of every beat, between the sounds. `docs/murmurs.md` has the results.
"""

import json
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy.special import expit

from pcglib.methods import registry
from pcglib.methods._murmur_description import PHASES, PhaseMurmur, described
from pcglib.methods._murmur_separation import lifted
from pcglib.methods._typical_beat import TypicalBeat
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, Floats, Recording, Segmentation
from pcglib.weights import FOLDER

CAVEAT = "This describes a sound, and diagnoses nothing."
_LOWEST_RATE = 800.0  # Hz
_LEAST_CONFIDENCE, _SURE = 0.5, 0.75  # of the beats: to report a murmur, and to deny one
_LEAST_CLEARNESS = 15.0  # dB of the sounds over the quiet
# Noise does not average out over a few beats: a third of such clips of normal train hearts score 0.5.
_FEW_BEATS, _SCORE_IN_FEW_BEATS = 4, 0.9


@dataclass(frozen=True, eq=False)
class MurmurAnalysis:
    """What `analyse_murmur` found. `str()` gives it as a sentence.

    Attributes
    ----------
    heard
        True, False, or None for "cannot tell", which `reason` explains.
    score
        From 0 to 1, and NaN without beats. A murmur is heard from 0.5, or from 0.9 in under five beats.
        It ranks recordings, and is no probability.
    murmurs
        One for each phase that has one.
    """

    heard: bool | None
    score: float
    murmurs: tuple[PhaseMurmur, ...]
    reason: str
    recording: Recording = field(repr=False)
    segmentation: Segmentation = field(repr=False)

    @property
    def verdict(self) -> str:
        """One of "heard", "not heard" and "cannot tell"."""
        return {True: "heard", False: "not heard", None: "cannot tell"}[self.heard]

    def spans(self) -> Floats:
        """Return a row of start and end in seconds for each murmur of each beat, as the typical beat has it."""
        rows = [np.empty((0, 2))]
        for each in self.murmurs:
            phases = self.segmentation.of(PHASES[each.phase])
            rows.append(phases[:, :1] + np.diff(phases) * [each.start, each.end])
        return np.vstack(rows)

    def separate(self) -> tuple[Recording, Recording]:
        """Return the heart sounds and the murmur, which add up to the recording. Noise stays with the sounds."""
        whole, phases = self.recording, [PHASES[each.phase] for each in self.murmurs]
        murmur = lifted(whole, self.segmentation, phases) if phases else np.zeros(whole.samples.size)
        return whole.with_samples(whole.samples - murmur), whole.with_samples(murmur)

    def __str__(self) -> str:
        if self.heard is None:
            return f"Cannot tell whether there is a murmur: {self.reason}."
        words = " and ".join(f"{each.name}, {each.shape}, about {each.pitch:.0f} Hz" for each in self.murmurs)
        doubt = " The beats are in doubt, and so is its phase." * bool(self.segmentation.doubts)
        return f"A murmur is heard: {words}.{doubt}" if self.heard else "No murmur is heard."


def analyse_murmur(recording: Recording, segmentation: Segmentation | None = None) -> MurmurAnalysis:
    """Listen for a murmur between the sounds of `segmentation`, which is the default segmenter's unless given.

    Examples
    --------
    >>> from pcglib import simulate
    >>> made = simulate.heart(8, fs=4000, murmur=simulate.Murmur("holosystolic", "plateau"))
    >>> [(each.name, each.shape) for each in analyse_murmur(made.recording).murmurs]
    [('holosystolic', 'plateau')]
    """
    found = registry.refusal(recording) or segmentation or registry.segment(recording)
    if not has_beats(found):
        return MurmurAnalysis(None, np.nan, (), found.reason or "there are too few beats", recording, found)
    beat = TypicalBeat.of(recording, found)
    scores = {name: float(expit(beat.clues(phase) @ _model()[name])) for name, phase in PHASES.items()}
    score, confidence = max(scores.values()), 1 if found.confidence is None else found.confidence.mean()
    needed = 0.5 if len(found.of(S1)) > _FEW_BEATS else _SCORE_IN_FEW_BEATS
    if score >= needed and confidence >= _LEAST_CONFIDENCE:
        murmurs = tuple(described(beat, name) for name, each in scores.items() if each >= 0.5)
        return MurmurAnalysis(True, score, murmurs, "", recording, found)
    obstacles = {
        "the beats are too uncertain": confidence < _SURE,
        "so few beats could show one by chance": score >= 0.5,
        f"a rate of {recording.fs:g} Hz leaves out most murmurs": recording.fs < _LOWEST_RATE,
        "noise would hide one": beat.clearness() < _LEAST_CLEARNESS,
    }
    reason = next((words for words, holds in obstacles.items() if holds), "")
    return MurmurAnalysis(None if reason else False, score, (), reason, recording, found)


def has_beats(found: Segmentation) -> bool:
    """Whether there are two of each state, and each pause lasts long enough to be listened to."""
    spans = [found.of(state) for state in (S1, SYSTOLE, S2, DIASTOLE)]
    return min(map(len, spans)) >= 2 and all(np.median(np.diff(each)) >= 0.035 for each in spans[1::2])


@cache
def _model() -> dict[str, Floats]:
    stored = json.loads((FOLDER / "murmur.json").read_text())
    return {name: np.array(stored[name]) for name in PHASES}
