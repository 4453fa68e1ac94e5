"""Where a choice of modes and thresholds loses a sound, or contradicts the default segmenter."""

from collections.abc import Iterator, Sequence

import numpy as np

from pcglib.methods._mode_evidence import LEAST_KEPT, PAUSES, STATES, Evidence, decibels, powers, whole_spans
from pcglib.methods._suggest import judge
from pcglib.methods.jusak2021 import HEART, MURMUR, ROLES, Analysis
from pcglib.metrics.events import TOLERANCE
from pcglib.types import UNLABELLED, Floats, Segmentation

_LOUDER = 3.0  # dB between the pauses, under which the murmur's part has no phase


def cautions(evidence: Evidence, roles: Sequence[str], analysis: Analysis) -> list[str]:
    """Return a sentence for each thing that looks wrong with a choice."""
    found = [
        f"Mode {mode.Index} is called murmur, but holds hum at {mode.hum} Hz."
        for mode, role in zip(evidence.table.itertuples(), roles)
        if role == MURMUR and mode.hum
    ]
    if not evidence.has_beats:
        return found
    rows = np.array([analysis.parts[role].samples for role in ROLES])
    by_state = powers(rows, analysis.parts[HEART].fs, evidence.beats)
    power = {role: {name: float(each[k]) for name, each in by_state.items()} for k, role in enumerate(ROLES)}
    kept = {name: power[HEART][name] / (each.sum() or 1.0) for name, each in by_state.items()}
    found += _lost_sounds(evidence.beats, analysis, kept)
    found += _other_sounds(evidence.beats, analysis.segmentation)
    if MURMUR in roles:
        found += _on_the_murmur(power[MURMUR], analysis, kept)
    return found + list(_left_behind(evidence, roles))


def _lost_sounds(beats: Segmentation, analysis: Analysis, kept: dict[str, float]) -> Iterator[str]:
    above, fs = analysis.envelopes[HEART] > analysis.levels[HEART], analysis.parts[HEART].fs
    for name in ("S1", "S2"):
        spans = np.round(whole_spans(beats, STATES[name]) * fs).astype(int)
        missed = sum(not above[first:stop].any() for first, stop in spans)
        if kept[name] < LEAST_KEPT:
            yield f"{name} is lost: the heart's modes keep {kept[name]:.0%} of its power."
        elif missed:
            yield f"{name} is lost in {missed} of {len(spans)} beats: it stays under the heart threshold."


def _other_sounds(beats: Segmentation, ours: Segmentation) -> Iterator[str]:
    theirs, swapped, stray, long = beats.sounds, 0, 0, 0
    for start, end, state in ours.sounds:
        centre = (start + end) / 2
        met: Floats = theirs[(theirs[:, 0] < end) & (theirs[:, 1] > start)]
        if not len(met):
            stray += int(beats.at([centre])[0] != UNLABELLED)
        elif len(met) > 1 or abs(met[0, :2].mean() - centre) > TOLERANCE:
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
    quieter, louder = sorted(PAUSES, key=power.__getitem__)
    if (contrast := decibels(power[louder], power[quieter])) < _LOUDER:
        yield "The murmur's part is about as loud in systole as in diastole, as noise would be."
        return
    if len(analysis.segmentation.sounds) and (reported := analysis.murmur_phases) != [louder]:
        yield (
            f"By the segmenter's beats the murmur's part is {contrast:.0f} dB louder in {louder}, but LiHSD "
            f"reads {' and '.join(reported) or 'neither phase'}. Move the murmur threshold. LiHSD measures "
            "on from the sound that opens a phase, so it can miss a murmur that starts late."
        )
    if kept[louder] > 0.5:
        yield f"The heart's modes still hold {kept[louder]:.0%} of the power in {louder}."


def _left_behind(evidence: Evidence, roles: Sequence[str]) -> Iterator[str]:
    """Warn if the modes that look like a murmur have most of it outside the murmur's part."""
    table = evidence.table.assign(role=list(roles))
    murmurs = table[[judge(mode)[0] == MURMUR for _, mode in table.iterrows()]]
    phase, left = murmurs[list(PAUSES)].sum().idxmax(), murmurs[murmurs.role != MURMUR]
    if left[phase].sum() > murmurs[phase].sum() / 2:
        loudest = left[phase].idxmax()
        fate = "is left in the heart" if roles[loudest - 1] == HEART else "is discarded"
        yield f"A murmur {fate}, it seems: in mode {loudest}, {judge(table.loc[loudest])[1]}."
