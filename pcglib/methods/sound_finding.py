"""Steps that the envelope methods share: from an envelope to peaks, to edges, and to S1 and S2."""

from collections.abc import Callable

import numpy as np
from scipy.signal import find_peaks

from pcglib import dsp
from pcglib.types import S1, S2, Bools, Floats, Ints, Recording, Segmentation

Indices = Ints  # of samples
SHORTEST, LONGEST = 0.055, 0.15  # s: how long a heart sound lasts (Papadaniil 2014, section III-C)
_ONE_BEAT = 1.5  # s: nearly every stretch of this length holds a beat


def band_limited(recording: Recording, fs: float, low: float, high: float) -> Recording:
    """Resample, filter and normalise."""
    return dsp.normalise(dsp.butterworth(dsp.standardise(recording, fs), low=low, high=high))


def typical_peak(envelope: Floats, fs: float) -> float:
    """Return the median over beats of the envelope's maximum: a yardstick that one knock cannot move."""
    pieces = np.array_split(envelope, max(int(envelope.size / fs / _ONE_BEAT), 1))
    return float(np.median([piece.max() for piece in pieces]))


def pick_peaks(envelope: Floats, fs: float, level: float, separation: float) -> Indices:
    """Return the peaks above `level` times the typical peak; of two within `separation` s, the higher."""
    height = level * typical_peak(envelope, fs)
    return find_peaks(envelope, height=height, distance=max(separation * fs, 1))[0]


def search_long_gaps(peaks: Indices, candidates: Indices, envelope: Floats, gap: float) -> Indices:
    """Add the highest candidate inside every gap longer than `gap` samples, until none is left to add."""
    kept = list(peaks)
    for candidate in sorted(set(candidates) - set(peaks), key=lambda index: -envelope[index]):
        place = int(np.searchsorted(kept, candidate))
        before = kept[place - 1] if place else 0
        after = kept[place] if place < len(kept) else envelope.size
        if after - before > gap:
            kept.insert(place, candidate)
    return np.array(kept, np.intp)


def pick_sounds(
    envelope: Floats, fs: float, level: float, separation: float, lower_level: float, gap: float
) -> Indices:
    """Pick peaks at `level`, and then at `lower_level` inside gaps longer than `gap` seconds."""
    peaks, candidates = (pick_peaks(envelope, fs, height, separation) for height in (level, lower_level))
    return search_long_gaps(peaks, candidates, envelope, gap * fs)


def edges_at_level(envelope: Floats, fs: float, peaks: Indices, share: float) -> tuple[Floats, Floats]:
    """Return where the envelope falls to a share of each peak, in seconds, within the longest sound."""
    return edges_where(lambda side: side < share * side[0], envelope, fs, peaks)


def edges_where(
    ended: Callable[[Floats], Bools], envelope: Floats, fs: float, peaks: Indices
) -> tuple[Floats, Floats]:
    """Walk out from each peak until `ended` holds. Every method gets the same limit on a sound's length."""
    reach = round(LONGEST / 2 * fs)

    def walk(side: Floats) -> int:
        return int(np.append(ended(side)[:-1], True).argmax())

    starts = [peak - walk(envelope[peak::-1][: reach + 1]) for peak in peaks]
    ends = [peak + walk(envelope[peak:][: reach + 1]) for peak in peaks]
    return np.array(starts) / fs, np.array(ends) / fs


def name_by_gaps(gaps: Floats) -> Ints:
    """Classify sounds as S1 or S2 from the gaps between them: systole is the shorter, so S2 follows a short gap.

    This is eq. 17 of Papadaniil 2014. The outer sounds are the opposite of
    their neighbours.

    Examples
    --------
    >>> name_by_gaps(np.array([0.5, 0.2, 0.5])).tolist() == [S2, S1, S2, S1]
    True
    """
    inner = np.where(gaps[:-1] < gaps[1:], S2, S1)
    return np.r_[S1 + S2 - inner[0], inner, S1 + S2 - inner[-1]]


def by_timing(starts: Floats, ends: Floats, duration: float) -> Segmentation:
    """Return the segmentation of these sounds, classified as S1 or S2 by the pauses between them."""
    if len(starts) < 3:
        return Segmentation.empty(f"found {len(starts)} sounds, and it takes three to tell S1 from S2")
    gaps = starts[1:] - ends[:-1]
    return Segmentation.from_sounds(starts, ends, name_by_gaps(gaps), duration=duration)
