"""Noise-assisted decompositions of a signal with unit variance, threaded over trials, and the two backends that sift for them.

Trials are summed in fixed groups and the groups in order, so the bits do not depend on the threads.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import Protocol, TypeVar

import numpy as np

from pcglib.transforms import _sift
from pcglib.transforms._sift import FLAT, Ints, find_extrema, no_marks
from pcglib.types import Floats

T = TypeVar("T")
_GROUP = 5  # trials in one task


class Sifter(Protocol):
    def __call__(self, residues: Floats, modes: Floats, counts: Ints) -> int:
        """Do what `_sift.peel` documents."""


class NumbaSifter(threading.local):
    """The compiled kernel, with scratch arrays of its own in each thread."""

    def __init__(self, size: int, sifts: int) -> None:
        self.sifts = sifts
        self.scratch = _sift.workspace(size)

    def __call__(self, residues: Floats, modes: Floats, counts: Ints) -> int:
        return _sift.peel(residues, modes, counts, self.sifts, self.scratch)


class PyemdSifter:
    """PyEMD's extrema, mirroring and splines, under the same stopping rules.

    Its `emd` method is not called, since that reports no sift counts and has no Rilling criterion.
    """

    def __init__(self, size: int, sifts: int) -> None:
        from PyEMD import EMD

        self.reference = EMD(spline_kind="cubic", nbsym=2, extrema_detection="simple")
        self.time = np.arange(size, dtype=np.float64)
        self.sifts = sifts

    def __call__(self, residues: Floats, modes: Floats, counts: Ints) -> int:
        return max(self._peel(residue, own, counts) for residue, own in zip(residues, cycle(modes)))

    def _peel(self, residue: Floats, modes: Floats, counts: Ints) -> int:
        for k, mode in enumerate(modes):
            if np.abs(residue - residue[0]).max() <= _sift.FLAT:
                return k
            candidate = residue
            for _ in range(self.sifts or _sift.MAX_ADAPTIVE_SIFTS):
                upper, lower, *_ = self.reference.extract_max_min_spline(self.time, candidate)
                if np.isscalar(upper):  # PyEMD's sign for under three extrema
                    return k
                counts[k] += 1
                settled = self.sifts == _sift.ADAPTIVE and self._is_imf(candidate, upper, lower)
                candidate = candidate - 0.5 * (upper + lower)
                if settled:
                    break
            mode += candidate
            residue -= candidate
        return len(modes)

    def _is_imf(self, candidate: Floats, upper: Floats, lower: Floats) -> bool:
        maxima, _, minima, _, crossings = self.reference.find_extrema(self.time, candidate)
        mean, amplitude = np.abs(upper + lower), np.abs(upper - lower)
        return bool(
            abs(maxima.size + minima.size - crossings.size) <= 1
            and np.mean(mean > _sift.THETA_1 * amplitude) <= _sift.ALPHA
            and not np.any(mean > _sift.THETA_2 * amplitude)
        )


BACKENDS: dict[str, type[NumbaSifter | PyemdSifter]] = {"numba": NumbaSifter, "pyemd": PyemdSifter}


@dataclass
class Modes:
    """IMFs without their residue, the sifts that each took, and the sifts spent on noise alone."""

    values: Floats
    sifts: Ints
    noise_sifts: int = 0


@dataclass
class Ensemble:
    sifter: Sifter
    trials: int
    seed: int
    max_imfs: int
    threads: int

    def noise(self, trials: range, out: Floats) -> Floats:
        """Fill each row of `out` with one trial's white noise, which depends on the seed and the trial alone."""
        for trial, row in zip(trials, out):
            np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(trial,))).standard_normal(
                out=row
            )
        return out

    def over_trials(self, task: Callable[[range], T], pool: ThreadPoolExecutor) -> Iterator[T]:
        """Yield `task` of each group of trials, in order, holding only a few results at a time."""
        groups = (range(first, min(first + _GROUP, self.trials)) for first in range(0, self.trials, _GROUP))
        if self.threads == 1:  # handing over would only cost time
            yield from map(task, groups)
            return
        waiting: deque[tuple[Future[T], range]] = deque()

        def oldest() -> T:
            """Take over tasks that no helper has begun, until the oldest is done."""
            for place, (job, group) in enumerate(list(waiting)):
                if waiting[0][0].done():
                    break
                if job.cancel():
                    waiting[place] = (job := Future(), group)
                    job.set_result(task(group))
            return waiting.popleft()[0].result()

        for group in groups:
            waiting.append((pool.submit(task, group), group))
            if len(waiting) >= 3 * self.threads:
                yield oldest()
        while waiting:
            yield oldest()

    def helpers(self) -> ThreadPoolExecutor:
        """The caller is one of the threads. If it only waited, each result would interrupt a busy core."""
        return ThreadPoolExecutor(max(self.threads - 1, 1))


class _Rows(threading.local):
    """Room for one group of trials in each thread. Fresh memory would cost a tenth of the time in page faults."""

    def __init__(self, size: int) -> None:
        self.noisy, self.mode = np.empty((2, _GROUP, size))


def plain(x: Floats, sifter: Sifter, max_imfs: int) -> Modes:
    """EMD (Huang et al. 1998)."""
    modes, counts = np.zeros((max_imfs, x.size)), np.zeros(max_imfs, np.int64)
    found = sifter(x[None].copy(), modes[None], counts)
    return Modes(modes[:found], counts[:found])


def averaged(x: Floats, beta: float, ensemble: Ensemble) -> Modes:
    """EEMD (Wu and Huang 2009). A trial that runs out of IMFs adds zero to the later means."""
    rows = _Rows(x.size)

    def add_up(trials: range) -> tuple[Floats, Ints, int]:
        modes, counts = np.zeros((ensemble.max_imfs, x.size)), np.zeros(ensemble.max_imfs, np.int64)
        noisy = ensemble.noise(trials, rows.noisy[: len(trials)])
        noisy *= beta
        noisy += x
        return modes, counts, ensemble.sifter(noisy, modes[None], counts)

    with ensemble.helpers() as pool:
        groups = ensemble.over_trials(add_up, pool)
        total, sifts, most = next(groups)
        for modes, counts, found in groups:
            total += modes
            sifts += counts
            most = max(most, found)
    return Modes(total[:most] / ensemble.trials, sifts[:most])


def complete(x: Floats, betas: Sequence[float], ensemble: Ensemble, *, local_means: bool) -> list[Modes]:
    """CEEMDAN for several noise levels, stage by stage, so that each noise mode is sifted only once.

    Torres et al. 2011:    IMF_k = < E_1(r + b E_{k-1}(w)) >, where E_0(w) = w.
    Colominas et al. 2014: IMF_k = r - < M(r + b E_k(w)) >, where M(s) = s - E_1(s)  (`local_means`).
    """
    noise = np.empty((ensemble.trials, x.size))  # what is left of each trial's noise
    rows = _Rows(x.size)

    def next_noise(trials: range, stage: int, counts: Ints) -> tuple[Floats, Floats]:
        """Return the noise of some trials at a stage, and what each is to be divided by."""
        left, ones = noise[trials.start : trials.stop], np.ones(len(trials))
        if stage == 0:
            ensemble.noise(trials, left)
            if not local_means:
                return left, ones
        mode = rows.mode[: len(trials)]
        mode.fill(0)
        ensemble.sifter(left, mode[:, None], counts)
        # Torres fixes the SNR of every stage. Colominas fixes the first, and lets the noise fade after it.
        if local_means and stage > 0:
            return mode, ones
        spread = np.sqrt(np.einsum("ij,ij->i", mode, mode) / x.size - mode.mean(axis=1) ** 2)
        return mode, np.where(spread > 0, spread, 1)  # noise that has run out of modes adds nothing

    def add_up(stage: int, residues: Floats, levels: Floats, trials: range) -> tuple[Floats, Ints]:
        total, counts = np.zeros_like(residues), np.zeros(len(residues) + 1, np.int64)
        added, spread = next_noise(trials, stage, counts[-1:])
        noisy = rows.noisy[: len(trials)]
        for row, (residue, level) in enumerate(zip(residues, levels)):
            np.multiply(added, level / spread[:, None], out=noisy)
            noisy += residue
            ensemble.sifter(noisy, total[None, row : row + 1], counts[row : row + 1])
            if local_means:
                noisy.sum(axis=0, out=total[row])
        return total, counts

    residues = np.tile(x, (len(betas), 1))
    modes = np.zeros((len(betas), ensemble.max_imfs, x.size))
    sifts = np.zeros((len(betas), ensemble.max_imfs), np.int64)
    found, noise_sifts = np.zeros((2, len(betas)), np.int64)
    active = list(range(len(betas)))
    with ensemble.helpers() as pool:
        for stage in range(ensemble.max_imfs):
            active = [row for row in active if oscillates(residues[row])]
            if not active:
                break
            levels = np.array([betas[row] * residues[row].std() for row in active])
            mean = np.zeros((len(active), x.size))
            for total, counts in ensemble.over_trials(partial(add_up, stage, residues[active], levels), pool):
                mean += total
                sifts[active, stage] += counts[:-1]
                noise_sifts[active] += counts[-1]
            mean /= ensemble.trials
            modes[active, stage] = residues[active] - mean if local_means else mean
            # Sifting can turn three extrema into a trend. Then no trial gives a mode, now or at a later stage.
            active = [row for row in active if np.abs(modes[row, stage]).max() > FLAT]
            residues[active] -= modes[active, stage]
            found[active] += 1
    return [Modes(modes[row, :k], sifts[row, :k], int(noise_sifts[row])) for row, k in enumerate(found)]


def oscillates(x: Floats) -> bool:
    """Return whether `x` has the three extrema that a sift needs."""
    return bool(np.ptp(x) > FLAT and find_extrema(x, no_marks(x.size)) >= 3)
