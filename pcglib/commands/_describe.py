"""What `pcglib segment` adds for `--beats` and `--murmur`."""

from dataclasses import replace

import numpy as np

from pcglib.io._stream import LongRecording
from pcglib.methods import measures
from pcglib.methods.murmur import MurmurAnalysis, analyse_murmur
from pcglib.types import Recording, Segmentation

_BEATS_VERSION = 1
_LONGEST = 300.0  # s of a long recording that are searched for a murmur


def beats(recording: Recording | LongRecording, found: Segmentation) -> bytes:
    """Return the table of beats as CSV."""
    blocks = [recording.samples] if isinstance(recording, Recording) else recording.stream.blocks()
    table = measures.beat_table_of_blocks(blocks, recording.fs, found)
    table = table.round({name: 4 if name.endswith(("_s", "confidence")) else 1 for name in table})
    return table.assign(format_version=_BEATS_VERSION).to_csv(lineterminator="\n").encode()


def murmur(
    recording: Recording | LongRecording, found: Segmentation
) -> tuple[MurmurAnalysis, float, dict[str, str]]:
    """Return the analysis, the time at which its excerpt starts, and the cells of the summary."""
    start, notes = 0.0, []
    if not isinstance(recording, Recording) or recording.duration > _LONGEST:
        start = found.sounds[0, 0] if found.sounds.size else 0.0
        cut = recording.duration > start + _LONGEST
        notes += [f"a murmur was sought from {start:.0f} to {start + _LONGEST:.0f} s"] * bool(cut)
        recording = recording.excerpt(start, _LONGEST)
        part = found.excerpt(start, recording.duration)
        confidence = None if found.confidence is None else found.confidence[: len(part.sounds)]
        found = replace(found, intervals=part.intervals, confidence=confidence)
    # The other methods mark beats in anything, and never doubt which is S1.
    analysis = analyse_murmur(recording, None if found.confidence is None else found)
    notes += [f"cannot tell whether there is a murmur: {analysis.reason}"] * bool(
        analysis.reason and found.sounds.size
    )
    notes += [str(analysis).removesuffix(".")] * bool(analysis.possible or analysis.doubts)
    cells = {
        "murmur": analysis.verdict,
        "murmur_score": "" if np.isnan(analysis.score) else f"{analysis.score:.3f}",
    }
    for word in ("phase", "timing", "shape"):
        cells[f"murmur_{word}"] = " and ".join(getattr(each, word) for each in analysis.murmurs)
    if analysis.murmurs:
        loudest = max(analysis.murmurs, key=lambda each: each.level)
        cells |= {"murmur_pitch_hz": f"{loudest.pitch:.0f}", "murmur_level_db": f"{loudest.level:.1f}"}
    return analysis, start, cells | {"note": "; ".join(notes)}
