"""What each mode holds, measured against the beats that the default segmenter finds. Neither paper has this.

`gather` takes the measurements, `suggest` makes a choice from them, and `cautions` checks a choice against them.
All this borrows the default segmenter's beats, and so knows where S1 and S2 are before LiHSD looks for them.
Its limits were chosen on the train split and the simulator.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from pcglib import dsp, types
from pcglib.methods import jusak2021
from pcglib.methods.jusak2021 import DISCARD, HEART, MURMUR, ROLES, Analysis, Choice
from pcglib.methods.registry import segment
from pcglib.metrics import events
from pcglib.types import Floats, PcgError, PcgWarning, Recording, Segmentation

STATES = {"S1": types.S1, "systole": types.SYSTOLE, "S2": types.S2, "diastole": types.DIASTOLE}
PAUSES = ["systole", "diastole"]
POINTS = 90  # of a spectrum, and of a mean beat
SLOWEST = 20.0  # Hz: the lower limit of hearing
LEAST_KEPT = 0.25  # of a sound's power: the heart's modes have lost it with less
MOSTLY_HUM = 0.4  # of a mode's energy
_CONTEXT = 4.0  # s on each side of an excerpt, which the segmenter hears too
_INAUDIBLE = 0.1  # a sound's peak, as a share of the signal's standard deviation
_RINGING = 0.02  # s at each end of a pause, where a sound may still ring
_MAINS = (50, 60, 100, 120, 150, 180)  # Hz
_HUM_WINDOW = 0.25  # s
_PURE, _PURE_WINDOWS = 0.85, 0.15  # the tone's share of a window's energy, and the share of such windows
_LEAST_SHARE = 0.001  # of the energy
_ONE_SIDED = 10.0  # dB between the two pauses: noise fills both alike, and a murmur only one
_ONE_SIDED_ALONE = 5.0  # dB: enough in a mode where that pause is louder than the sounds too
_DROWNED = 12.0  # dB: sounds that stand less far above a murmur leave the mode to it
_STANDING_OUT = 6.0  # dB of the sounds above the quieter pause
_LOUDER = 3.0  # dB between the pauses, under which the murmur's part has no phase
_DEPTHS = np.arange(30, 98, 2) / 100
_WHY_CHANGED = {
    HEART: "it holds murmur too, but S1 and S2 are found more reliably with it",
    DISCARD: "it holds some of S1 and S2, but they are found more reliably without it",
}


@dataclass(frozen=True, eq=False)
class Evidence:
    """The measurements behind a choice of modes.

    `table` has a row for each mode, from 1: its `share` of the modes' energy, its mean frequency in `hertz`,
    the frequency of its `hum` or 0, its `hum_share`, and its power in each of `STATES`. `spectra` (at `frequencies`) and
    `mean_beats` have a row for each mode too. `mean_beat_edges` bounds the states, as shares of the beat.
    Without a whole beat, the powers are NaN and the mean beats are empty.
    """

    beats: Segmentation
    table: pd.DataFrame
    frequencies: Floats
    spectra: Floats
    mean_beats: Floats
    mean_beat_edges: Floats

    @property
    def has_beats(self) -> bool:
        """Whether the excerpt holds each of the four states."""
        return self.mean_beats.size > 0

    @property
    def why_no_beats(self) -> str:
        """Why there are no beats, when there are none."""
        return self.beats.reason or "it finds no whole beat in this excerpt"

    @cached_property
    def mean_beat(self) -> Segmentation:
        """The states of the mean beat, as if it lasted a second."""
        spans = pairwise(self.mean_beat_edges)
        return Segmentation(np.array([(*span, state) for span, state in zip(spans, STATES.values())]))

    @property
    def relevant_modes(self) -> int:
        """How many modes come before the last ones, which are too slow to hear and hold under 1 % each."""
        counts = (self.table.hertz >= SLOWEST) | (self.table.share >= 0.01)
        return int(self.table.index[counts].max())


def _beats_in(whole: Recording, start: float, duration: float) -> Segmentation:
    """Return the default segmenter's labels of an excerpt, with its doubts."""
    lead = min(start, _CONTEXT)
    try:
        with warnings.catch_warnings(action="ignore", category=PcgWarning):  # each is among the doubts too
            found = segment(whole.excerpt(start - lead, lead + duration + _CONTEXT))
    except PcgError as error:  # modes can still be sorted by ear
        return Segmentation.empty(str(error))
    rows = found.intervals - [lead, lead, 0]
    rows[:, :2] = rows[:, :2].clip(0, duration)
    return replace(found, intervals=rows[rows[:, 1] > rows[:, 0]], confidence=None)


def _audible(beats: Segmentation, signal: Recording) -> Segmentation:
    """Unlabel the sounds that are too faint for any threshold. The segmenter ignores level, and finds even those."""
    rows = beats.intervals.copy()
    sounds = np.flatnonzero(np.isin(rows[:, 2], (types.S1, types.S2)))
    spans = np.round(rows[sounds, :2] * signal.fs).astype(int)
    peaks = np.array([np.abs(signal.samples[first:stop]).max(initial=0) for first, stop in spans])
    rows[sounds[peaks < _INAUDIBLE * signal.samples.std()], 2] = types.UNLABELLED
    return replace(beats, intervals=rows)


def gather(signal: Recording, modes: xr.DataArray, whole: Recording, start: float) -> Evidence:
    """Measure every mode but the residue. The signal was prepared from `whole`, from `start` seconds on."""
    imfs = modes.values[:-1]
    parts = [signal.with_samples(row) for row in imfs]
    beats = _audible(_beats_in(whole, start, signal.duration), signal)
    energies = (imfs**2).sum(axis=1)
    table = pd.DataFrame(map(hum, parts), pd.RangeIndex(1, len(imfs) + 1, name="mode"), ["hum", "hum_share"])
    table = table.assign(share=energies / (energies.sum() or 1.0), hertz=dsp.mean_frequency(imfs, signal.fs))
    table = table.assign(**powers(imfs, signal.fs, beats))
    frequencies = np.geomspace(SLOWEST / 2, signal.fs / 2, POINTS)
    spectra = np.array([np.interp(frequencies, *dsp.spectrum(part, 4)) for part in parts])
    if table[list(STATES)].isna().any(axis=None):
        return Evidence(beats, table, frequencies, spectra, np.empty((len(imfs), 0)), np.empty(0))
    return Evidence(beats, table, frequencies, spectra, *_mean_beats(parts, beats))


def powers(rows: Floats, fs: float, beats: Segmentation) -> dict[str, Floats]:
    """Return each row's power in each state, as the lower median over the beats: one knock does not count."""
    found = {}
    for name, state in STATES.items():
        spans = whole_spans(beats, state)
        if name in PAUSES:
            spans = spans + np.minimum(_RINGING, np.diff(spans) / 4) * [1, -1]
        cuts = [rows[:, first:stop] ** 2 for first, stop in np.round(spans * fs).astype(int) if first < stop]
        # For noise this quantile is the variance, but it ignores an S3 or a click in under a third of a pause.
        each = [np.quantile(cut, 0.68, axis=1) if name in PAUSES else cut.mean(axis=1) for cut in cuts]
        found[name] = np.quantile(each, 0.5, axis=0, method="lower") if each else np.full(len(rows), np.nan)
    return found


def decibels(power: float, against: float) -> float:
    """Return a ratio of powers in decibels, finite even for silence."""
    return float(10 * np.log10((power + 1e-20) / (against + 1e-20)))


def hum(part: Recording) -> tuple[int, float]:
    """Return the frequency of the mains or a harmonic that a signal holds, and its share of the energy; or zeros.

    Hum is what leaves a nearly pure tone in the windows between the sounds. Noise, even in the narrow band of
    one mode, does not keep its phase for that long.
    """
    size = min(round(_HUM_WINDOW * part.fs), part.samples.size)
    windows = sliding_window_view(part.samples, size)[:: max(size // 8, 1)]
    tones = np.exp(2j * np.pi * np.outer(np.arange(size) / part.fs, _MAINS))
    power = 2 * np.abs(windows @ tones / size) ** 2
    pure = power > _PURE * (windows**2).mean(axis=1, keepdims=True)
    k = pure.sum(axis=0).argmax()
    if pure[:, k].mean() < _PURE_WINDOWS:
        return 0, 0.0
    return _MAINS[k], min(float(np.median(power[pure[:, k], k]) / (part.samples**2).mean()), 1.0)


def whole_spans(beats: Segmentation, state: int) -> Floats:
    """Return the spans of a state, without the first and last intervals, which the excerpt may have cut."""
    rows = beats.intervals[1:-1]
    return rows[rows[:, 2] == state, :2]


def _mean_beats(parts: list[Recording], beats: Segmentation) -> tuple[Floats, Floats]:
    """Average the envelopes over the beats, with each state stretched to its mean length."""
    spans = [whole_spans(beats, state) for state in STATES.values()]
    edges = np.cumsum([0, *(np.diff(each).mean() for each in spans)])
    counts = np.diff(np.round(POINTS * edges / edges[-1])).astype(int).clip(1)
    times = [each[:, :1] + np.diff(each) * (np.arange(n) + 0.5) / n for each, n in zip(spans, counts)]
    means = []
    for part in parts:
        envelope = dsp.smooth(dsp.hilbert_envelope(part.samples), part.fs, 0.02)
        means.append(np.concatenate([np.interp(each, part.times, envelope).mean(axis=0) for each in times]))
    return np.array(means), np.cumsum([0, *counts]) / counts.sum()


def suggest(
    evidence: Evidence, choice: Choice, measure: Callable[[Choice], Analysis]
) -> tuple[Choice, list[str]]:
    """Sort the modes of a choice anew, and set each threshold where LiHSD agrees best with the segmenter's beats.

    `sort_modes` judges S1 and S2 together and by their power, so it can leave a faint sound that no threshold
    finds. If a sound is missed, the change among `_alternatives` that helps most is made.
    `measure` is LiHSD as a function of the choice. The reason for each mode's role is returned too.
    """
    cycle = evidence.beats.timings()["cycle"]

    def fitted(roles: list[str]) -> tuple[int, int, Choice]:
        """Return the right sounds less the wrong ones, the missed sounds, and the choice, at the best threshold."""
        candidates = [choice._replace(roles=roles, a=float(a), b=jusak2021.B) for a in _DEPTHS]
        found = [measure(each).segmentation for each in candidates]
        right, wrong, missed = np.transpose([events.tally(each, evidence.beats) for each in found])
        # Sounds are matched by their centres, so a long stretch of noise could count as a right one.
        wrong += [np.sum(np.diff(each.sounds[:, :2]) > cycle / 2) for each in found]
        best = _middle_of_best(right - wrong)
        return right[best] - wrong[best], missed[best], candidates[best]

    roles, reasons = sort_modes(evidence)
    most, missed, choice = fitted(roles)
    for changes in _alternatives(evidence.table, roles) if missed else ():
        score, _, candidate = fitted([changes.get(k, role) for k, role in enumerate(roles)])
        if score > most:
            most, choice = score, candidate
    for k, role in enumerate(choice.roles):
        if role != roles[k]:
            reasons[k] = _WHY_CHANGED[role]
    if MURMUR in choice.roles:
        phase = evidence.table.loc[np.equal(choice.roles, MURMUR), PAUSES].sum().idxmax()
        margins = np.array([_margin(measure(choice._replace(b=b)), phase) for b in _DEPTHS])
        choice = choice._replace(b=float(_DEPTHS[_middle_of_best(margins)]))
    return choice, reasons


def sort_modes(evidence: Evidence) -> tuple[list[str], list[str]]:
    """Return each mode's role, and the reason for it."""
    if not evidence.has_beats:
        raise PcgError(f"Suggest needs the default segmenter's beats, but {evidence.why_no_beats}")
    table = evidence.table
    judged = {k: judge(row) for k, row in table.iterrows()}
    sounds = table.S1 + table.S2
    # A loud murmur fills every mode. The heart then gets back those in which its sounds stand out most.
    for k in (sounds / table[PAUSES].max(axis=1)).sort_values(ascending=False).index:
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
    louder_pause = f"{louder} is {contrast:.0f} dB louder than {quieter}"
    if (contrast >= _ONE_SIDED and above < _DROWNED) or (contrast >= _ONE_SIDED_ALONE and above < 0):
        rest = f"only {above:.0f} dB above it" if above >= 1 else "no louder"
        return MURMUR, f"{louder_pause}, and S1 and S2 are {rest}"
    if contrast >= _ONE_SIDED:
        return HEART, f"{louder_pause}, but S1 and S2 stand {above:.0f} dB above even that"
    clear = decibels(sounds, mode[quieter])
    if clear >= _STANDING_OUT:
        alike = f"the pauses differ by only {contrast:.0f} dB"
        return HEART, f"S1 and S2 stand {clear:.0f} dB above {quieter}, and {alike}"
    most = f"{max(clear, contrast, 1):.0f} dB above {quieter}"
    return DISCARD, f"neither the sounds nor a pause stands more than {most}: mostly noise"


def _alternatives(table: pd.DataFrame, roles: list[str]) -> Iterator[dict[int, str]]:
    """Yield new roles to try, by the mode's index, the smallest change first.

    A mode that the heart can spare may be discarded. One or two of a murmur's modes may go to the heart, since
    mode mixing can split a faint sound between two.
    """
    sounds = table[["S1", "S2"]].to_numpy()
    kept = sounds[np.equal(roles, HEART)].sum(axis=0)
    for k, role in enumerate(roles):
        if role == MURMUR:
            yield {k: HEART}
        elif role == HEART and all(kept - sounds[k] >= LEAST_KEPT * sounds.sum(axis=0)):
            yield {k: DISCARD}
    for pair in pairwise(k for k, role in enumerate(roles) if role == MURMUR):
        yield dict.fromkeys(pair, HEART)


def _margin(analysis: Analysis, phase: str) -> float:
    """Return how safely the murmur is reported in `phase` and in no other, as a share of a phase."""
    shares = jusak2021.mean_shares(analysis.murmurs.values.tolist())
    own = shares.pop(phase)
    return min(own - jusak2021.LEAST_SHARE, jusak2021.LEAST_SHARE - max(shares.values()))


def _middle_of_best(scores: Floats) -> int:
    """Return the index of the middle one of the best thresholds, which a small change does not spoil."""
    best = np.flatnonzero(scores == scores.max())
    return int(best[best.size // 2])


def cautions(evidence: Evidence, roles: Sequence[str], analysis: Analysis) -> Iterator[str]:
    """Yield a sentence for each thing that looks wrong with a choice."""
    for k, (role, hertz) in enumerate(zip(roles, evidence.table.hum), 1):
        if role == MURMUR and hertz:
            yield f"Mode {k} is called murmur, but holds hum at {hertz} Hz."
    if not evidence.has_beats:
        return
    rows = np.array([analysis.parts[role].samples for role in ROLES])
    power = powers(rows, analysis.parts[HEART].fs, evidence.beats)
    kept = {state: each[ROLES.index(HEART)] / (each.sum() or 1.0) for state, each in power.items()}
    yield from _lost_sounds(evidence.beats, analysis, kept)
    yield from _other_sounds(evidence.beats, analysis.segmentation)
    if MURMUR in roles:
        in_pauses = {pause: power[pause][ROLES.index(MURMUR)] for pause in PAUSES}
        yield from _on_the_murmur(in_pauses, analysis, kept)
    yield from _left_behind(evidence, roles)


def _lost_sounds(beats: Segmentation, analysis: Analysis, kept: dict[str, float]) -> Iterator[str]:
    """Warn of an S1 or S2 that is lost. `kept` is the share of each state's power that lies in the heart's modes."""
    above, fs = analysis.envelopes[HEART] > analysis.levels[HEART], analysis.parts[HEART].fs
    for name in ("S1", "S2"):
        spans = np.round(whole_spans(beats, STATES[name]) * fs).astype(int)
        missed = sum(not above[first:stop].any() for first, stop in spans)
        if kept[name] < LEAST_KEPT:
            yield f"{name} is lost: the heart's modes keep {kept[name]:.0%} of its power."
        elif missed:
            yield f"{name} is lost in {missed} of {len(spans)} beats: it stays under the heart threshold."


def _other_sounds(beats: Segmentation, ours: Segmentation) -> Iterator[str]:
    """Warn of sounds that LiHSD finds where the default segmenter has none, or another."""
    theirs = beats.sounds
    stray = long = swapped = 0
    for start, end, state in ours.sounds:
        centre = (start + end) / 2
        met: Floats = theirs[(theirs[:, 0] < end) & (theirs[:, 1] > start)]
        if not len(met):
            stray += int(beats.at([centre])[0] != types.UNLABELLED)
        elif len(met) > 1 or abs(met[0, :2].mean() - centre) > events.TOLERANCE:
            long += 1
        else:
            swapped += int(met[0, 2] != state)
    for count, fault in (
        (stray, "in a pause, where the segmenter hears neither S1 nor S2"),
        (long, "running on into a pause or the next sound"),
        (swapped, "named against the segmenter: S1 for its S2, or S2 for its S1"),
    ):
        if count:
            yield f"{count} of the {len(ours.sounds)} sounds found {'is' if count == 1 else 'are'} {fault}."


def _on_the_murmur(power: dict[str, float], analysis: Analysis, kept: dict[str, float]) -> Iterator[str]:
    """Warn if the murmur's part, which has `power` in each pause, is noise, is misplaced, or is incomplete."""
    quieter, louder = sorted(PAUSES, key=power.__getitem__)
    contrast = decibels(power[louder], power[quieter])
    if contrast < _LOUDER:
        yield "The murmur's part is about as loud in systole as in diastole, as noise would be."
        return
    if len(analysis.segmentation.sounds) and analysis.murmur_phases != [louder]:
        reported = " and ".join(analysis.murmur_phases) or "neither phase"
        yield (
            f"By the segmenter's beats the murmur's part is {contrast:.0f} dB louder in {louder}, but LiHSD "
            f"reads {reported}. Move the murmur threshold. LiHSD measures on from the sound that opens a "
            "phase, so it can miss a murmur that starts late."
        )
    if kept[louder] > 0.5:
        yield f"The heart's modes still hold {kept[louder]:.0%} of the power in {louder}."


def _left_behind(evidence: Evidence, roles: Sequence[str]) -> Iterator[str]:
    """Warn if the modes that look like a murmur have most of it outside the murmur's part."""
    table = evidence.table.assign(role=list(roles))
    murmurs = table[[judge(mode)[0] == MURMUR for _, mode in table.iterrows()]]
    phase = murmurs[PAUSES].sum().idxmax()
    left = murmurs[murmurs.role != MURMUR]
    if left[phase].sum() > murmurs[phase].sum() / 2:
        loudest = left[phase].idxmax()
        fate = "is left in the heart" if roles[loudest - 1] == HEART else "is discarded"
        yield f"A murmur {fate}, it seems: in mode {loudest}, {judge(table.loc[loudest])[1]}."
