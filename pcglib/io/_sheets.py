"""Read a spreadsheet as the lines of text that it would be saved as."""

import datetime
from pathlib import Path

from pcglib.io import _channels, text
from pcglib.io._common import Channel, Raw, check_size, reading
from pcglib.types import PcgError

SUFFIXES = {".xlsx", ".xlsm", ".xls", ".ods"}


def read_sheet(path: Path, fs: float | None, channel: Channel) -> tuple[Raw, Channel]:
    """Read the one sheet of samples, or the one named as SHEET or SHEET/COLUMN. Returns the column too."""
    from python_calamine import CalamineWorkbook

    sheets: dict[str, list[str]] = {}
    with reading(path, "a spreadsheet"), path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name)
            check_size(path, sheet.total_height, sheet.total_width)
            sheets[name] = ["\t".join(map(_as_text, row)) for row in sheet.to_python(skip_empty_area=False)]
    name, _, column = str(channel).partition("/")
    if isinstance(channel, str) and name in sheets:
        channel = int(column) if column.isdigit() else column or None
    else:
        longest = max(map(len, sheets.values()), default=0)
        names = [name for name, lines in sheets.items() if len(lines) >= min(longest, 200)]
        names = [names[i] for i in _channels.labelled_as_sound(names)] or names
        if len(names) != 1:
            raise PcgError(
                f"{path} holds several recordings: choose among the sheets {', '.join(names)} "
                "with --channel SHEET, or --channel SHEET/COLUMN"
            )
        name = names[0]
    return text.from_lines(path, [*sheets[name], ""], fs), channel


def _as_text(cell: object) -> str:
    if isinstance(cell, datetime.timedelta):
        cell = datetime.datetime.min + abs(cell)
    if isinstance(cell, datetime.datetime | datetime.time):
        return f"{cell:%H:%M:%S.%f}"
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else " ".join(str(cell).split())
