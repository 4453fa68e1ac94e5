"""Suggest: our own extension, which sorts modes by their evidence and says why.

It borrows the default segmenter's beats, and so knows where S1 and S2 are before LiHSD looks for them.
Its limits were chosen on the train split and the simulator.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pcglib.methods import jusak2021 as method
from pcglib.methods._mode_evidence import LEAST_KEPT, MOSTLY_HUM, PAUSES, SLOWEST, Evidence, decibels
from pcglib.methods.jusak2021 import DISCARD, HEART, MURMUR
from pcglib.metrics import events
from pcglib.types import Floats, PcgError

_LEAST_SHARE = 0.001  # of the energy
_ONE_SIDED = 10.0  # dB between the two pauses: noise fills both alike, and a murmur only one
_ONE_SIDED_ALONE = 5.0  # dB: enough in a mode where that pause is louder than the sounds too
_DROWNED = 12.0  # dB: sounds that stand less far above a murmur leave the mode to it
_STANDING_OUT = 6.0  # dB of the sounds above the quieter pause
_DEPTHS = np.arange(30, 98, 2) / 100


@dataclass(frozen=True)
class Suggestion:
    """A role and a reason for each mode, and the two thresholds."""

    roles: list[str]
    reasons: list[str]
    a: float
    b: float


def suggest(evidence: Evidence, measure: Callable[[list[str], float, float], method.Analysis]) -> Suggestion:
    """Sort the modes, and set each threshold where LiHSD agrees best with the segmenter's beats.

    `measure` is LiHSD on these modes, as a function of their roles and the two thresholds.
    """
    roles, reasons = sort_modes(evidence)
    found = (measure(roles, a, method.B).segmentation for a in _DEPTHS)
    tallies = np.array([events.tally(each, evidence.beats) for each in found])
    a = _middle_of_best(tallies[:, 0] - tallies[:, 1])
    if MURMUR not in roles:
        return Suggestion(roles, reasons, a, method.B)
    phase = evidence.table.loc[np.equal(roles, MURMUR), list(PAUSES)].sum().idxmax()
    margins = np.array([_margin(measure(roles, a, b), phase) for b in _DEPTHS])
    return Suggestion(roles, reasons, a, _middle_of_best(margins))


def sort_modes(evidence: Evidence) -> tuple[list[str], list[str]]:
    """Return each mode's role, and the reason for it."""
    if not evidence.has_beats:
        raise PcgError(f"Suggest needs the default segmenter's beats, but {evidence.lack}")
    table = evidence.table
    judged = {k: judge(row) for k, row in table.iterrows()}
    sounds = table.S1 + table.S2
    # A loud murmur fills every mode. The heart then gets back those in which its sounds stand out most.
    for k in (sounds / table[list(PAUSES)].max(axis=1)).sort_values(ascending=False).index:
        kept = sounds[[role == HEART for role, _ in judged.values()]].sum()
        if judged[k][0] == MURMUR and kept < LEAST_KEPT * sounds.sum():
            judged[k] = HEART, "it holds murmur too, but without it little of S1 and S2 would be left"
    return [role for role, _ in judged.values()], [reason for _, reason in judged.values()]


def judge(mode: pd.Series) -> tuple[str, str]:
    """Return what a row of the evidence looks like by itself, and why."""
    if mode.hum_share >= MOSTLY_HUM:
        return DISCARD, f"{mode.hum_share:.0%} of it is a steady tone at {mode.hum:g} Hz: hum from the mains"
    if mode.hertz < SLOWEST:
        return DISCARD, f"at {mode.hertz:.0f} Hz it is too slow to be heard"
    if mode.share < _LEAST_SHARE:
        return DISCARD, f"it holds under {_LEAST_SHARE:.1%} of the energy"
    quieter, louder = sorted(PAUSES, key=mode.__getitem__)
    sounds, contrast = (mode.S1 + mode.S2) / 2, decibels(mode[louder], mode[quieter])
    above = decibels(sounds, mode[louder])
    lopsided = f"{louder} is {contrast:.0f} dB louder than {quieter}"
    if (contrast >= _ONE_SIDED and above < _DROWNED) or (contrast >= _ONE_SIDED_ALONE and above < 0):
        rest = f"only {above:.0f} dB above it" if above >= 1 else "no louder"
        return MURMUR, f"{lopsided}, and S1 and S2 are {rest}"
    if contrast >= _ONE_SIDED:
        return HEART, f"{lopsided}, but S1 and S2 stand {above:.0f} dB above even that"
    if (clear := decibels(sounds, mode[quieter])) >= _STANDING_OUT:
        return (
            HEART,
            f"S1 and S2 stand {clear:.0f} dB above {quieter}, and the pauses differ by only {contrast:.0f} dB",
        )
    return (
        DISCARD,
        f"neither the sounds nor a pause stands more than {max(clear, contrast, 1):.0f} dB above {quieter}: mostly noise",
    )


def _margin(analysis: method.Analysis, phase: str) -> float:
    """Return how safely the murmur is reported in `phase` and in no other, as a share of a phase."""
    shares = method.mean_shares(analysis.murmurs.values.tolist())
    own = shares.pop(phase)
    return min(own - method.LEAST_SHARE, method.LEAST_SHARE - max(shares.values()))


def _middle_of_best(scores: Floats) -> float:
    """Return the middle one of the best thresholds, which a small change does not spoil."""
    best = np.flatnonzero(scores == scores.max())
    return float(_DEPTHS[best[best.size // 2]])
