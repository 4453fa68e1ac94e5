"""Simulated hearts on which to practise sorting modes, and a choice's score against their known parts."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import xarray as xr

from pcglib import simulate
from pcglib.methods.jusak2021 import DISCARD, HEART, MURMUR, ROLES
from pcglib.selector.mode_evidence import decibels
from pcglib.simulate import TIMINGS
from pcglib.types import Floats, Recording

DURATION = 2.6  # s
_RATE = 4000.0
_TRACE = 0.03  # of a mode's energy: with less of a true part, it holds none


class _Level(NamedTuple):
    description: str
    loudness: float
    band: tuple[float, float]
    snr: float
    hum: float  # amplitude, where S1 has about 0.5
    timings: Sequence[str]


_SYSTOLIC = ("holosystolic", "mid-systolic")
LEVELS = {
    "easy": _Level("a loud, high murmur in a quiet room", 1.0, (220, 400), 35, 0, _SYSTOLIC),
    "medium": _Level("a softer murmur, and hum", 0.55, (180, 400), 25, 0.04, (*_SYSTOLIC, "early-diastolic")),
    "hard": _Level("a soft murmur near the sounds' pitch, in noise", 0.35, (110, 300), 15, 0, [*TIMINGS]),
}


class Exercise(NamedTuple):
    """A practice heart: what is heard, how hard it is, its murmur's timing, and the parts that add up to it."""

    recording: Recording
    description: str
    timing: str
    parts: tuple[Recording, Recording, Recording]  # in the order of ROLES


def exercise(name: str) -> Exercise | None:
    """Return the heart of a name such as ``"practice/easy/1"``, the same each time; None for any other name."""
    if not (match := re.fullmatch(rf"practice/({'|'.join(LEVELS)})/(\d{{1,9}})", name)):
        return None
    level = LEVELS[match[1]]
    rng = np.random.default_rng([list(LEVELS).index(match[1]), int(match[2])])
    timing = str(rng.choice(level.timings))
    made = simulate.heart(
        DURATION,
        fs=_RATE,
        heart_rate=rng.uniform(70, 78),
        s2_level=rng.uniform(0.7, 1.0),
        murmur=simulate.Murmur(timing, "plateau", level.loudness, level.band),
        background_snr=level.snr,
        seed=int(rng.integers(2**32)),
    )
    hum = level.hum * np.sin(2 * np.pi * 50 * made.recording.times)
    rest = made.recording.with_samples(made.only("background").samples + hum)
    heard = replace(made.recording, samples=made.recording.samples + hum, name=name)
    return Exercise(heard, level.description, timing, (made.only("s1", "s2"), made.only("murmur"), rest))


class Marker:
    """Scores choices on one decomposition of an exercise. `prepare` is what turned its recording into `signal`.

    `contents` has a row for each mode: the shares of its energy that the true heart and murmur explain.
    """

    def __init__(
        self,
        task: Exercise,
        signal: Recording,
        modes: xr.DataArray,
        prepare: Callable[[Recording], Recording],
    ) -> None:
        self.timing = task.timing
        self._imfs = modes.values[:-1]
        # Preparing is linear but for its scale, so a fit gives each part back its size. A part may be silent.
        prepared = np.array([prepare(part).samples for part in task.parts])
        prepared *= np.linalg.lstsq(prepared.T, signal.samples, rcond=None)[0][:, None]
        self.truth = {role: signal.with_samples(row) for role, row in zip((HEART, MURMUR), prepared)}
        rows = np.vstack([self._imfs, prepared[:2]])
        self._products: Floats = rows @ rows.T
        energies = self._products.diagonal()
        self.contents = self._products[:-2, -2:] ** 2 / np.outer(energies[:-2], energies[-2:]).clip(1e-30)

    def gain(self, roles: Sequence[str]) -> float:
        """Return the decibels by which both parts are nearer the truth than with every mode called heart."""
        return decibels(self._error([HEART] * len(roles)), self._error(roles))

    def lead(self, roles: Sequence[str]) -> float:
        """Return the gain in decibels over calling every mode the same, whether heart or murmur."""
        return self.gain(roles) - max(self.gain([MURMUR] * len(roles)), 0)

    def score(self, roles: Sequence[str]) -> int:
        """Return the lead as a percentage of that of `best`."""
        lead, most = self.lead(roles), self.lead(self.best)
        return 100 if lead >= most else int(100 * max(lead, 0) / (most or 1.0))

    def costs(self, mode: int) -> dict[str, float]:
        """Return the decibels that `best` would lose by giving one mode each of the other roles."""
        costs = {}
        for role in ROLES:
            if role != self.best[mode]:
                other = [*self.best[:mode], role, *self.best[mode + 1 :]]
                costs[role] = max(self.gain(self.best) - self.gain(other), 0.0)
        return costs

    def misplaced(self, roles: Sequence[str], role: str) -> float:
        """Return the energy of one part's error, as a share of the true part's."""
        true = self.truth[role].samples
        error = self._imfs[np.equal(roles, role)].sum(axis=0) - true
        return float((error**2).sum() / (true @ true or 1.0))

    @cached_property
    def best(self) -> list[str]:
        """The roles that no change of one or two modes improves."""

        def cost(roles: list[str]) -> float:  # a mode that makes no real difference is discarded
            return self._error(roles) * 1.003 ** -roles.count(DISCARD)

        roles, before = [HEART] * len(self._imfs), None
        while roles != before:
            before = roles
            for pair in combinations(range(len(roles)), min(2, len(roles))):
                changes = (dict(zip(pair, new)) for new in product(ROLES, repeat=len(pair)))
                others = ([change.get(k, role) for k, role in enumerate(roles)] for change in changes)
                roles = min([roles, *others], key=cost)
        return roles

    def _error(self, roles: Sequence[str]) -> float:
        """Return the energy of what the two parts have too much or too little.

        A mode that holds nothing of the part that it is given to counts in full. The ensemble's noise cancels
        between neighbouring modes, which would else reward calling pure noise a murmur.
        """
        members = np.equal([[HEART], [MURMUR]], roles)
        strays = members & (self.contents.T < _TRACE)
        weights = np.hstack([members & ~strays, -np.eye(2)])
        astray = (strays * self._products.diagonal()[:-2]).sum()
        return float(((weights @ self._products) * weights).sum() + astray)
