"""`pcglib segment`: a label file for each recording, and one summary."""

import glob
import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pcglib.analysis import measures
from pcglib.analysis.murmur import MurmurAnalysis, analyse_murmur
from pcglib.cli._out_folder import COLUMNS as COLUMNS
from pcglib.cli._out_folder import FORMAT_VERSION as FORMAT_VERSION
from pcglib.cli._out_folder import OutFolder
from pcglib.cli.each import check_weights, segment_each
from pcglib.files import say, sha256
from pcglib.io import export, folders
from pcglib.io.stream import Channel, LongRecording
from pcglib.types import S1, Recording, Segmentation

_TEXTS = {
    "audacity": (".labels.txt", export.as_audacity),
    "textgrid": (".TextGrid", export.as_textgrid),
    "confidence": (".sounds.csv", export.as_confidences),
}
_BEATS_VERSION = 1
_LONGEST = 300.0  # s of a long recording that are searched for a murmur


def segment(
    inputs: Sequence[Path],
    out: Path,
    method: str,
    fs: float | None,
    channel: Channel,
    extras: Sequence[str],
    weights: Path | None = None,
) -> int:
    """Segment files and folders. The summary keeps the rows of earlier runs into the same folder."""
    check_weights(method, weights)
    paths, skipped, empty = _gather(inputs, out, fs, channel)
    folder, done = OutFolder(out, murmur="murmur" in extras), 0
    for path, result, note in segment_each(paths, method, fs, channel, weights):
        if result:
            try:
                files, cells = _outputs(*result, extras)
                note = "; ".join(filter(None, [result[1].reason, note, cells.get("note")]))
                row = summarise(*result) | cells | {"note": note, "method": method}
                folder.put(path, row, files, _checksum(path, *result))
            except Exception as error:
                note = f"the results of {path} cannot be written: {getattr(error, 'strerror', None) or error}"
                say(f"pcglib: {note}")
            else:
                if row["status"] == "no heartbeat":
                    say(f"{path}: {note}")
                done += 1
                continue
        folder.put(path, {"status": "error", "note": note, "method": method}, {}, "")
    others = f", and skipped {skipped} other {'file' if skipped == 1 else 'files'}" if skipped else ""
    caveat = "The murmur columns describe a sound, and diagnose nothing. " * ("murmur" in extras)
    print(
        f"Segmented {done} of {len(paths)}{others}; see {folder.summary}. {caveat}This is not a medical device."
    )
    return empty + len(paths) - done


def summarise(recording: Recording, found: Segmentation) -> dict[str, str]:
    """Return a recording's cells of the summary.

    Quality is the mean confidence of the sounds times the share of the recording that is labelled.
    """
    timings = found.timings()
    labelled = np.diff(found.intervals[found.intervals[:, 2] > 0, :2]).sum() / recording.duration
    trust = 0.0 if not len(found.sounds) else np.nan if found.confidence is None else found.confidence.mean()
    values = {
        "duration_s": recording.duration,
        "beats": len(found.of(S1)),
        "heart_rate_bpm": round(60 / timings["cycle"], 1) if timings["cycle"] > 0 else np.nan,
        **{f"{name}_s": timings[name] for name in ("s1", "s2", "systole", "diastole")},
        "quality": trust * labelled,
        "labelled_share": labelled,
    }
    cells = {name: "" if np.isnan(value) else str(round(value, 3)) for name, value in values.items()}
    return cells | {"status": "ok" if len(found.sounds) else "no heartbeat"}


def _gather(
    inputs: Sequence[Path], out: Path, fs: float | None, channel: Channel
) -> tuple[list[Path], int, int]:
    """Return the recordings, how many files of the folders were skipped, and how many folders had none."""
    paths: dict[str, Path] = {}
    skipped: dict[Path, str] = {}
    empty = 0
    for given in (each for pattern in inputs for each in _expanded(pattern)):
        found = [given]
        if os.path.isdir(given):  # noqa: PTH112 (Path.is_dir raises for some names that cannot be opened)
            contents = folders.scan(given, skip=out, fs=fs, channel=channel)
            found, skipped = contents.recordings, skipped | contents.skipped
        if not found:
            say(f"pcglib: {given} holds no recordings")
            empty += 1
        for path in found:
            paths.setdefault(os.path.realpath(path), path)
    handled = {*paths, os.path.realpath(out / "summary.csv")}
    reasons = [reason for path, reason in skipped.items() if os.path.realpath(path) not in handled]
    for reason in reasons:
        say(f"skipped: {reason}")
    return list(paths.values()), len(reasons), empty


def _expanded(given: Path) -> list[Path]:
    """Windows' shells leave `*.wav` to the program. They have no other wildcards than `*` and `?`."""
    pattern = str(given).replace("[", "[[]")
    found = [] if os.path.lexists(given) else glob.glob(pattern, recursive=True)  # noqa: PTH207
    return sorted(map(Path, found)) or [given]


def _checksum(path: Path, recording: Recording | LongRecording, found: Segmentation) -> str:
    """Return what tells this sound, and what was found in it, from any other."""
    held, rest = (recording, "") if isinstance(recording, Recording) else (recording.middle, sha256(path))
    digest = hashlib.sha256(held.samples.data)
    digest.update(repr((rest, recording.fs, found.reason, found.doubts)).encode())
    for values in (found.intervals, found.confidence):
        digest.update(b"" if values is None else values.tobytes())
    return digest.hexdigest()


def _outputs(
    recording: Recording, found: Segmentation, extras: Sequence[str]
) -> tuple[dict[str, bytes], dict[str, str]]:
    """Return a recording's files by their endings, and any further cells of the summary."""
    formats = [(".tsv", export.as_tsv), *(_TEXTS[name] for name in extras if name in _TEXTS)]
    files = {ending: render(found, recording.duration).encode() for ending, render in formats}
    cells: dict[str, str] = {}
    analysis, start = None, 0.0
    if {"beats", "murmur"} & {*extras}:
        if "beats" in extras:
            files[".beats.csv"] = beats(recording, found)
        if "murmur" in extras:
            analysis, start, cells = murmur(recording, found)
    if "plot" in extras:
        from pcglib import plots
        from pcglib.plots.murmur import mark_overview

        plots.use_style()
        figure = plots.overview(recording, found)
        if analysis:
            mark_overview(figure, analysis, start)
        files[".png"] = plots.png(figure)
    return files, cells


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
