"""EMD, EEMD and CEEMDAN of a signal with unit variance, and the two backends that sift for them.

Trials are summed in fixed groups and the groups in order, so the bits do not depend on the threads.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import cycle
from typing import TypeVar

import numpy as np

from pcglib.transforms import _sift
from pcglib.types import Floats, Ints

T = TypeVar("T")
_GROUP = 5  # trials in one task
Sifter = Callable[[Floats, Floats, Ints], int]  # takes residues, modes and counts, as `_sift.peel` does


@dataclass
class Modes:
    """IMFs without their residue, the sifts that each took, and the sifts spent on noise alone."""

    values: Floats
    sifts: Ints
    noise_sifts: int = 0


@dataclass
class Ensemble:
    """The noisy copies of a signal (the trials), and the threads that sift them."""

    sifter: Sifter
    trials: int
    seed: int
    max_imfs: int
    threads: int
    pool: ThreadPoolExecutor

    def noise(self, trials: range, out: Floats) -> Floats:
        """Fill each row of `out` with one trial's white noise, which depends on the seed and the trial alone."""
        for trial, row in zip(trials, out):
            stream = np.random.SeedSequence(self.seed, spawn_key=(trial,))
            np.random.default_rng(stream).standard_normal(out=row)
        return out

    def over_trials(self, task: Callable[[range], T]) -> Iterator[T]:
        """Yield `task` of each group of trials, in order, holding only a few results at a time."""
        groups = (range(first, min(first + _GROUP, self.trials)) for first in range(0, self.trials, _GROUP))
        if self.threads == 1:  # handing over would only cost time
            yield from map(task, groups)
            return
        waiting: deque[tuple[Future[T], range]] = deque()

        def oldest() -> T:
            """Return the oldest task's result, and until it is ready run tasks that the pool has not begun.

            If the caller only waited, each result would interrupt a busy core.
            """
            for place, (job, group) in enumerate(list(waiting)):
                if waiting[0][0].done():
                    break
                if job.cancel():
                    finished: Future[T] = Future()
                    finished.set_result(task(group))
                    waiting[place] = (finished, group)
            return waiting.popleft()[0].result()

        for group in groups:
            waiting.append((self.pool.submit(task, group), group))
            if len(waiting) >= 3 * self.threads:
                yield oldest()
        while waiting:
            yield oldest()


class _Rows(threading.local):
    """Room for one group of trials in each thread. Fresh memory would cost a tenth of the time in page faults."""

    def __init__(self, size: int) -> None:
        self.noisy, self.mode = np.empty((2, _GROUP, size))


def decompose(x: Floats, variant: str, betas: Sequence[float], ensemble: Ensemble) -> list[Modes]:
    """Return the modes of `x` for each noise level, by "emd", "eemd" or a variant of CEEMDAN."""
    if not _oscillates(x):
        return [Modes(np.empty((0, x.size)), np.empty(0, np.int64)) for _ in betas]
    if variant == "emd":
        return [plain(x, ensemble.sifter, ensemble.max_imfs)]
    if variant == "eemd":
        return [averaged(x, beta, ensemble) for beta in betas]
    return complete(x, betas, ensemble, local_means=variant == "ceemdan-colominas2014")


def plain(x: Floats, sifter: Sifter, max_imfs: int) -> Modes:
    """EMD (Huang et al. 1998)."""
    modes, counts = np.zeros((max_imfs, x.size)), np.zeros(max_imfs, np.int64)
    found = sifter(x[None].copy(), modes[None], counts)
    return Modes(modes[:found], counts[:found])


def averaged(x: Floats, beta: float, ensemble: Ensemble) -> Modes:
    """EEMD (Wu and Huang 2009). A trial that runs out of IMFs adds zero to the later means."""
    rows = _Rows(x.size)

    def add_up(trials: range) -> tuple[Floats, Ints, int]:
        """Return the sums of a few trials' modes and of their sifts, and the most modes that any had."""
        modes, counts = np.zeros((ensemble.max_imfs, x.size)), np.zeros(ensemble.max_imfs, np.int64)
        noisy = ensemble.noise(trials, rows.noisy[: len(trials)])
        noisy *= beta
        noisy += x
        return modes, counts, ensemble.sifter(noisy, modes[None], counts)

    groups = ensemble.over_trials(add_up)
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
        """Return each residue's sum of E_1, or of M, over a few trials; and the sifts, with the noise's last."""
        total, counts = np.zeros_like(residues), np.zeros(len(residues) + 1, np.int64)
        added, spread = next_noise(trials, stage, counts[-1:])
        noisy = rows.noisy[: len(trials)]
        for row, (residue, level) in enumerate(zip(residues, levels)):
            np.multiply(added, level / spread[:, None], out=noisy)
            noisy += residue
            ensemble.sifter(noisy, total[None, row : row + 1], counts[row : row + 1])
            if local_means:  # the sifter has taken E_1 out of `noisy`
                noisy.sum(axis=0, out=total[row])
        return total, counts

    residues = np.tile(x, (len(betas), 1))  # a row for each beta
    modes = np.zeros((len(betas), ensemble.max_imfs, x.size))
    sifts = np.zeros((len(betas), ensemble.max_imfs), np.int64)
    found, noise_sifts = np.zeros((2, len(betas)), np.int64)
    active = list(range(len(betas)))  # the rows that still have modes to give
    for stage in range(ensemble.max_imfs):
        active = [row for row in active if _oscillates(residues[row])]
        if not active:
            break
        levels = np.array([betas[row] * residues[row].std() for row in active])
        mean = np.zeros((len(active), x.size))
        for total, counts in ensemble.over_trials(partial(add_up, stage, residues[active], levels)):
            mean += total
            sifts[active, stage] += counts[:-1]
            noise_sifts[active] += counts[-1]
        mean /= ensemble.trials
        modes[active, stage] = residues[active] - mean if local_means else mean
        # Sifting can turn three extrema into a trend. Then no trial gives a mode, now or at a later stage.
        active = [row for row in active if np.abs(modes[row, stage]).max() > _sift.FLAT]
        residues[active] -= modes[active, stage]
        found[active] += 1
    return [Modes(modes[row, :k], sifts[row, :k], int(noise_sifts[row])) for row, k in enumerate(found)]


def _oscillates(x: Floats) -> bool:
    """Return whether `x` has the three extrema that a sift needs."""
    return bool(np.ptp(x) > _sift.FLAT and _sift.find_extrema(x, _sift.no_marks(x.size)) >= 3)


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


BACKENDS: dict[str, Callable[[int, int], Sifter]] = {"numba": NumbaSifter, "pyemd": PyemdSifter}
