"""`pcglib segment`: a label file for each recording, and one summary."""

import csv
from collections.abc import Sequence
from itertools import chain, count
from pathlib import Path

import numpy as np

from pcglib._files import replacing, write_text
from pcglib.commands._each import say, segment_each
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
_TEXTS = {
    "audacity": (".labels.txt", export.as_audacity),
    "textgrid": (".TextGrid", export.as_textgrid),
    "confidence": (".sounds.csv", export.as_confidences),
}


def segment(
    inputs: Sequence[Path], out: Path, method: str, fs: float | None, channel: Channel, extras: Sequence[str]
) -> int:
    """Segment files and folders. The summary keeps the rows of earlier runs into the same folder."""
    paths, failures = _gather(inputs, out)
    out.mkdir(parents=True, exist_ok=True)
    rows, done = _earlier_rows(out / "summary.csv"), 0
    try:
        for path, result, note in segment_each(paths, method, fs, channel):
            key = str(path.resolve())
            row = {
                "file": str(path),
                "output": rows.get(key, {}).get("output", ""),
                "status": "error",
                "note": note,
            }
            if result:
                try:
                    row |= _write(path, *result, out, extras, row["output"], rows) | summarise(*result)
                    row["note"] = "; ".join(filter(None, [result[1].reason, note]))
                except OSError as error:
                    row["note"] = f"the results of {path} cannot be written: {error.strerror}"
                    say(f"pcglib: {row['note']}")
            if row["status"] == "no heartbeat":
                say(f"{path}: {row['note']}")
            failures, done = failures + (row["status"] == "error"), done + (row["status"] != "error")
            rows[key] = row | {"method": method, "path": key, "format_version": str(FORMAT_VERSION)}
    finally:
        cells = ([export.as_text_cell(row.get(name) or "") for name in COLUMNS] for row in rows.values())
        write_text(out / "summary.csv", export.as_csv(chain([COLUMNS], cells)))
    print(f"Segmented {done} of {len(paths)}; see {out / 'summary.csv'}. This is not a medical device.")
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


def _gather(inputs: Sequence[Path], out: Path) -> tuple[list[Path], int]:
    paths: dict[Path, Path] = {}
    empty = 0
    for given in inputs:
        found = folders.scan(given, skip=out).recordings if given.is_dir() else [given]
        if not found:
            say(f"pcglib: {given} holds no recordings")
            empty += 1
        for path in found:
            paths.setdefault(path.resolve(), path)
    return list(paths.values()), empty


def _earlier_rows(summary: Path) -> dict[str, dict[str, str]]:
    if not summary.exists():
        return {}
    with summary.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        reader = csv.DictReader(file)
        rows = [{name: (row[name] or "").removeprefix("'") for name in row if name} for row in reader]
    if tuple(reader.fieldnames or ()) != COLUMNS or any(
        row["format_version"] != str(FORMAT_VERSION) for row in rows
    ):
        raise PcgError(
            f"{summary} was changed or is not from this version of pcglib; move it, or choose another --out"
        )
    return {row["path"]: row for row in rows}


def _write(
    path: Path,
    recording: Recording,
    found: Segmentation,
    out: Path,
    extras: Sequence[str],
    own: str,
    rows: dict[str, dict[str, str]],
) -> dict[str, str]:
    """Write under the stem that this file had before, or else the first that takes nothing from anyone."""
    formats = [(".tsv", export.as_tsv), *(_TEXTS[name] for name in extras if name in _TEXTS)]
    files = {ending: render(found, recording.duration).encode() for ending, render in formats}
    if "plot" in extras:
        from pcglib import plots

        plots.use_style()
        files[".png"] = plots.png(plots.overview(recording, found))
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
