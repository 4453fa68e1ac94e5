"""A segmentation as text for other programs, and cells that spreadsheets leave as text."""

import csv
from collections.abc import Iterable, Sequence
from io import StringIO
from typing import Any

from pcglib.types import UNLABELLED, Segmentation

NAMES = ("", "S1", "systole", "S2", "diastole")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def as_tsv(segmentation: Segmentation, duration: float) -> str:
    """Return CirCor's rows of start, end and state. With nothing found, one unlabelled row covers it all."""
    rows = segmentation.intervals.tolist() or [[0, duration, UNLABELLED]]
    return "".join(f"{start:.4f}\t{end:.4f}\t{state:.0f}\n" for start, end, state in rows)


def as_audacity(segmentation: Segmentation, duration: float) -> str:
    """Return a label track for Audacity's File > Import > Labels."""
    rows = segmentation.intervals.tolist()
    return "".join(f"{start:.6f}\t{end:.6f}\t{NAMES[int(state)]}\n" for start, end, state in rows if state)


def as_confidences(segmentation: Segmentation, duration: float) -> str:
    """Return a CSV row for each sound. The last column is empty for a method that gives no confidence."""
    sounds = segmentation.sounds
    scores = [""] * len(sounds) if segmentation.confidence is None else segmentation.confidence.round(3)
    rows = [
        (f"{start:.4f}", f"{end:.4f}", NAMES[int(state)], score)
        for (start, end, state), score in zip(sounds, scores)
    ]
    return as_csv([("start_s", "end_s", "sound", "confidence"), *rows])


def as_textgrid(segmentation: Segmentation, duration: float) -> str:
    """Return a Praat TextGrid: a tier of states, and a tier with a point at the centre of each sound."""
    spans = [row for row in segmentation.intervals.tolist() if row[1] > row[0]] or [[0, duration, UNLABELLED]]
    extent = ["xmin = 0", f"xmax = {duration:.6f}"]
    lines = [
        'File type = "ooTextFile"',
        'Object class = "TextGrid"',
        "",
        *extent,
        "tiers? <exists>",
        "size = 2",
        "item []:",
    ]
    lines += [
        "item [1]:",
        'class = "IntervalTier"',
        'name = "states"',
        *extent,
        f"intervals: size = {len(spans)}",
    ]
    for index, (start, end, state) in enumerate(spans, 1):
        lines += [
            f"intervals [{index}]:",
            f"xmin = {start:.6f}",
            f"xmax = {end:.6f}",
            f'text = "{NAMES[int(state)]}"',
        ]
    sounds = segmentation.sounds.tolist()
    lines += ["item [2]:", 'class = "TextTier"', 'name = "sounds"', *extent, f"points: size = {len(sounds)}"]
    for index, (start, end, state) in enumerate(sounds, 1):
        lines += [f"points [{index}]:", f"number = {(start + end) / 2:.6f}", f'mark = "{NAMES[int(state)]}"']
    return "\n".join(lines) + "\n"


def as_text_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula. `removeprefix` undoes it."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def as_csv(rows: Iterable[Sequence[Any]]) -> str:
    """Return rows as CSV."""
    text = StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
