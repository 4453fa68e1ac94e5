"""`pcglib segment`: a label file for each recording, and one summary."""

import csv
import os
import re
from collections.abc import Iterable, Sequence
from itertools import chain, count
from pathlib import Path

import numpy as np

from pcglib._files import replacing, write_text
from pcglib.commands._each import check_weights, say, segment_each
from pcglib.io import export, folders
from pcglib.io._common import Channel
from pcglib.types import S1, PcgError, Recording, Segmentation

FORMAT_VERSION = 1
COLUMNS = (
    *(
        "file",
        "output",
        "status",
        "duration_s",
        "beats",
        "heart_rate_bpm",
        "s1_s",
        "s2_s",
        "systole_s",
        "diastole_s",
    ),
    *("quality", "labelled_share", "method", "note", "path", "format_version"),
)
_MURMUR_VERSION = 2  # of a summary that also has these columns
_MURMUR_COLUMNS = (
    "murmur",
    "murmur_score",
    "murmur_phase",
    "murmur_timing",
    "murmur_shape",
    "murmur_pitch_hz",
    "murmur_level_db",
)
_HEADERS = {FORMAT_VERSION: COLUMNS, _MURMUR_VERSION: COLUMNS + _MURMUR_COLUMNS}
_NUMBER = re.compile(r"-?[\d.]+")
_TEXTS = {
    "audacity": (".labels.txt", export.as_audacity),
    "textgrid": (".TextGrid", export.as_textgrid),
    "confidence": (".sounds.csv", export.as_confidences),
}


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
    paths, skipped, failures = _gather(inputs, out, fs, channel)
    out.mkdir(parents=True, exist_ok=True)
    (rows, version), done = _earlier_rows(out / "summary.csv"), 0
    version = _MURMUR_VERSION if "murmur" in extras else version
    try:
        for path, result, note in segment_each(paths, method, fs, channel, weights):
            key = os.path.realpath(path)
            row = {
                "file": str(path),
                "output": rows.get(key, {}).get("output", ""),
                "status": "error",
                "note": note,
            }
            if result:
                try:
                    files, cells = _outputs(*result, extras)
                    row |= _write(path, files, out, row["output"], rows) | summarise(*result) | cells
                    row["note"] = "; ".join(filter(None, [result[1].reason, note, cells.get("note")]))
                except Exception as error:
                    cause = getattr(error, "strerror", None) or error
                    row["note"] = f"the results of {path} cannot be written: {cause}"
                    say(f"pcglib: {row['note']}")
            if row["status"] == "no heartbeat":
                say(f"{path}: {row['note']}")
            failures, done = failures + (row["status"] == "error"), done + (row["status"] != "error")
            rows[key] = row | {"method": method, "path": key}
    finally:
        _write_summary(out / "summary.csv", rows.values(), version)
    others = f", and skipped {skipped} other {'file' if skipped == 1 else 'files'}" if skipped else ""
    caveat = "The murmur columns describe a sound, and diagnose nothing. " * ("murmur" in extras)
    print(
        f"Segmented {done} of {len(paths)}{others}; see {out / 'summary.csv'}. {caveat}This is not a medical device."
    )
    return failures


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
    for given in inputs:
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


def _earlier_rows(summary: Path) -> tuple[dict[str, dict[str, str]], int]:
    """Return a summary's rows by path, and its format version."""
    if not summary.exists():
        return {}, FORMAT_VERSION
    with summary.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        reader = csv.DictReader(file)
        rows = [{name: (row[name] or "").removeprefix("'") for name in row if name} for row in reader]
    version = next((each for each, names in _HEADERS.items() if names == tuple(reader.fieldnames or ())), 0)
    if not version or any(row["format_version"] != str(version) for row in rows):
        raise PcgError(
            f"{summary} was changed or is not from this version of pcglib; move it, or choose another --out"
        )
    return {row["path"]: row for row in rows}, version


def _write_summary(summary: Path, rows: Iterable[dict[str, str]], version: int) -> None:
    def cells(row: dict[str, str]) -> list[str]:
        texts = {name: row.get(name) or "" for name in _HEADERS[version]} | {"format_version": str(version)}
        # A level is ours and often negative, so its sign is no formula.
        return [
            text if name == "murmur_level_db" and _NUMBER.fullmatch(text) else export.as_text_cell(text)
            for name, text in texts.items()
        ]

    write_text(summary, export.as_csv(chain([_HEADERS[version]], map(cells, rows))))


def _outputs(
    recording: Recording, found: Segmentation, extras: Sequence[str]
) -> tuple[dict[str, bytes], dict[str, str]]:
    """Return a recording's files by their endings, and any further cells of the summary."""
    formats = [(".tsv", export.as_tsv), *(_TEXTS[name] for name in extras if name in _TEXTS)]
    files = {ending: render(found, recording.duration).encode() for ending, render in formats}
    cells: dict[str, str] = {}
    analysis, start = None, 0.0
    if {"beats", "murmur"} & {*extras}:
        from pcglib.commands import _describe  # which a plain run need not wait for

        if "beats" in extras:
            files[".beats.csv"] = _describe.beats(recording, found)
        if "murmur" in extras:
            analysis, start, cells = _describe.murmur(recording, found)
    if "plot" in extras:
        from pcglib import plots
        from pcglib.plots.murmur import mark_overview

        plots.use_style()
        figure = plots.overview(recording, found)
        if analysis:
            mark_overview(figure, analysis, start)
        files[".png"] = plots.png(figure)
    return files, cells


def _write(
    path: Path, files: dict[str, bytes], out: Path, own: str, rows: dict[str, dict[str, str]]
) -> dict[str, str]:
    """Write under the stem that this file had before, or else the first that takes nothing from anyone."""
    taken = {row["output"].casefold() for row in rows.values()}

    def is_free(stem: str) -> bool:
        targets = {out / f"{stem}{ending}": content for ending, content in files.items()}
        clashes = (target.exists() and target.read_bytes() != content for target, content in targets.items())
        return f"{stem}.tsv".casefold() not in taken and not any(clashes)

    stem = Path(own).stem or next(filter(is_free, chain([path.stem], (f"{path.stem}-{n}" for n in count(2)))))
    if not own and stem != path.stem:
        say(f"{path}: the name {path.stem} is taken in {out}, so this is {stem}.tsv")
    for ending, content in files.items():
        with replacing(out / f"{stem}{ending}") as temporary:
            temporary.write_bytes(content)
    return {"output": f"{stem}.tsv"}
