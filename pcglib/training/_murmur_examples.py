"""What the murmur analysis learns from: hearts of every length, with murmurs and with what only resembles one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.signal.windows import tukey

from pcglib import dsp, simulate
from pcglib.datasets import Case
from pcglib.datasets.interference import KINDS, Interference
from pcglib.methods import cyclenet
from pcglib.methods._typical_beat import RATE
from pcglib.methods.murmur import has_beats
from pcglib.simulate import devices
from pcglib.simulate._breaths import breaths
from pcglib.simulate._noise import band, shaped
from pcglib.types import DIASTOLE, S1, SYSTOLE, Floats, Recording, Segmentation

_LENGTHS = (3.0, 5.0, 10.0, 20.0)  # s
_SHORTEST_MURMUR, _LONGEST_CLICK = {SYSTOLE: 0.12, DIASTOLE: 0.09}, 0.05  # s


@dataclass(frozen=True)
class Example:
    """A clip with the beats found in it, the phases that hold a murmur, and what was done to it."""

    sound: Recording
    found: Segmentation
    phases: frozenset[int]
    changes: tuple[str, ...]


def versions(case: Case, count: int, interference: Interference, rng: Generator) -> Iterator[Example]:
    """Yield a recording as it is at each length, and `count` clips that are changed at random."""
    whole = dsp.butterworth(dsp.standardise(case.recording, RATE), low=10).excerpt(0, 30)
    beats = case.truth if case.simulated else cyclenet.segment(whole)
    own = frozenset([SYSTOLE] * ("systolic" in case.group))
    for index in range(len(_LENGTHS) + count):
        seconds = _LENGTHS[index] if index < len(_LENGTHS) else 2.2 * 6 ** rng.random()
        start = rng.uniform(0, max(whole.duration - seconds, 0)) * (rng.random() < 0.7)
        sound = whole.excerpt(start, seconds)
        known, phases, changes = beats.excerpt(start, sound.duration), own, list[str]()
        if index >= len(_LENGTHS) and has_beats(known):
            sound, added, changes = _changed(sound, known, own, interference, rng)
            phases |= added
        found = cyclenet.segment(sound)
        # Where S1 and S2 have changed places, the murmur's phase is not the one that it was laid in.
        if has_beats(found) and (not phases or np.mean(known.at(found.of(S1).mean(axis=1)) == S1) > 0.5):
            yield Example(sound, found, phases, tuple(changes))


def simulated_heart(rng: Generator) -> Case:
    """Return a heart without a murmur, as clean as a teaching recording or noisier."""
    made = simulate.heart(
        12,
        fs=RATE,
        heart_rate=rng.uniform(50, 130),
        variability=rng.choice([0.0, 0.03, 0.15]),
        s1_split=rng.uniform(0, 0.04),
        s2_split=rng.uniform(0, 0.07),
        s2_level=10 ** rng.uniform(-0.5, 0.2),
        s3_level=rng.choice([0, 0, 0, 0.5]),
        s4_level=rng.choice([0, 0, 0, 0.5]),
        background_snr=(None, 45, 35, 25, 20)[rng.integers(5)],
        seed=(seed := int(rng.integers(10**6, 2**31))),  # apart from the seeds that tests and notebooks use
    )
    return Case(f"simulated/{seed}", made.recording, made.segmentation, "", "", simulated=True)


def _changed(
    sound: Recording, beats: Segmentation, own: frozenset[int], interference: Interference, rng: Generator
) -> tuple[Recording, frozenset[int], list[str]]:
    """Lay murmurs and short sounds over a heart, then interference, and pass it all through a device."""
    x, changes, phases = sound.samples, [], set[int]()
    audible = np.abs(dsp.butterworth(sound, low=25).samples)
    peak = np.median([audible[int(a * RATE) : int(b * RATE) + 1].max() for a, b in beats.of(S1)])
    for phase, chance in ((SYSTOLE, 0.0 if own else 0.28), (DIASTOLE, 0.33)):
        if rng.random() < chance:
            x = x + _murmur(sound, beats, phase, peak, rng)
            phases.add(phase)
            changes.append("murmur")
        if rng.random() < 0.2:
            x = x + _click(x.size, beats.of(phase), phase, rng) * peak * 10 ** rng.uniform(-1, 0.1)
            changes.append("click")
    sound, hidden = sound.with_samples(x), bool(phases or own)
    if rng.random() < (0.3 if hidden else 0.6):
        # Loud noise would hide a murmur, and teach that noise is one.
        snr, kind = rng.uniform(15 if hidden else -3, 25), rng.choice([*KINDS, *["breaths"] * 3])
        if kind == "breaths":
            # Breathing may lock to the heart, and then falls at the same points of every few beats.
            period = rng.choice([15, rng.integers(3, 6) * np.median(np.diff(beats.of(S1).mean(axis=1)))])
            breath = np.resize(breaths(period, RATE, rng).samples, x.size)
            sound = sound.with_samples(x + breath * x.std() * 10 ** (-snr / 20))
        else:
            sound = interference.mix(sound, kind, snr)
        changes.append(str(kind))
    if rng.random() < 0.3:
        effect = str(rng.choice(list(devices.PRACTISED)))
        strength = rng.random() * (0.5 if hidden else 1)
        sound = devices.through(sound, effect, strength=strength, seed=int(rng.integers(2**31)))
        changes.append(effect)
    return sound, frozenset(phases), changes


def _murmur(sound: Recording, beats: Segmentation, phase: int, peak: float, rng: Generator) -> Floats:
    """Return turbulence of any band, span and outline in one phase, loud enough to be heard in its band."""
    low = np.exp(rng.uniform(np.log(25 if phase == DIASTOLE else 50), np.log(400)))
    edges, slope = (low, min(low * rng.uniform(1.6, 4), 900)), int(rng.integers(2, 6))
    noise = shaped(rng.standard_normal(sound.samples.size), RATE, lambda f: band(f, *edges, slope, slope))
    pauses = beats.of(phase)
    share = np.clip(rng.uniform(0.1, 1.4), _SHORTEST_MURMUR[phase] / np.median(np.diff(pauses)), 1.25)
    begin = (1 - share) * (rng.choice([0, rng.random(), 1]) if share < 1 else 0.5)
    share += (begin > 0.5) * rng.uniform(
        0, 0.1
    )  # a late one runs on into the sound, whose label starts early
    outline = rng.uniform(0.1, 1, 4 if share > 0.8 else 3)
    loudness, unsteadiness = np.zeros(noise.size), rng.uniform(0, 0.3)
    for start, end in pauses:
        first, stop = (round((start + (end - start) * at) * RATE) for at in (begin, begin + share))
        size = loudness[max(first, 0) : stop].size
        shape = np.interp(np.linspace(0, 1, size), np.linspace(0, 1, outline.size), outline / outline.max())
        loudness[max(first, 0) : stop] = shape * tukey(size, 0.2) * rng.lognormal(0, unsteadiness)
    there = dsp.butterworth(sound, low=edges[0], high=edges[1]).samples[
        beats.mask(sound, (SYSTOLE, DIASTOLE))
    ]
    faintest = max(1.5 * np.median(np.abs(there)) / 0.675, peak * (0.004 if low > 100 else 0.015))
    return noise / noise.std() * loudness * faintest * max(0.5 * peak / faintest, 1.5) ** rng.random() ** 1.5


def _click(size: int, pauses: Floats, phase: int, rng: Generator) -> Floats:
    """Return a short tone or burst at one point of every pause: a click, a snap, an S3 or an S4."""
    place, x = rng.uniform(0, 0.9), np.zeros(size)
    pitch = np.exp(
        rng.uniform(np.log(30), np.log(80 if phase == DIASTOLE and place > 0.6 else 400))
    )  # S4 is low
    length = round(RATE * max(rng.uniform(0.015, _LONGEST_CLICK), 2 / pitch))
    window, is_tone = tukey(length, rng.uniform(0.5, 1)), rng.random() < 0.6
    for start, end in pauses:
        wave = np.sin(2 * np.pi * pitch * np.arange(length) / RATE + rng.normal())
        if not is_tone:
            wave = shaped(rng.standard_normal(length), RATE, lambda f: band(f, pitch / 1.5, pitch * 2)) / 2
        part = x[max(round((start + (end - start) * place) * RATE) - length // 2, 0) :][:length]
        part += (wave * window)[: part.size]
    return x
