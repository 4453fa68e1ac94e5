"""What the lines above a table of samples say: its rate and its channels' names."""

import json
import re

from pcglib.io import _clock

RATE_NAME = r"fs|sr|srate|sfreq|samp(?:le|ling)?[ _]?(?:rate|freq(?:uency)?)|abtast(?:rate|frequenz)"
PERIOD_NAME = r"dt|delta[ _]?[tx]|samp(?:le|ling)[ _]?(?:period|interval)|t?interval"
_LINES = 200
_LOWEST_RATE = 20  # hertz: a number below it is something else, such as LabVIEW's step of 1 for "unknown"
_VALUE = r"(?P<value>\d{1,3}(?:[ ']\d{3})+(?![\d.,])|\d+(?:[.,]\d+)?(?:e[+-]?\d+)?)"
_JOIN = r"[ _]?(?:[(\[](?P<before>[^)\]]*)[)\]]|(?:in )?(?P<bare>k?hz|[muµ]?s)\b)?(?P<join>(?:[\s:=,;\"']|is|of)+)"
_HERTZ = r"[ \t,;]*(?P<after>k?hz|k?sa?/s|k?sps)"
_TIME = r" ?(?P<after>[muµμ]?s(?:ec)?|(?:milli|micro)?seconds?)"
_RATES = (
    rf"(?<![^\W_])(?:{RATE_NAME}|sampled at|^\W*rate){_JOIN}{_VALUE}(?:{_HERTZ})?",
    rf"^[#%/; ]*{_VALUE}{_HERTZ}\W*$",
)
_PERIODS = (
    rf"(?:^\W*|\b(?=d|samp))(?:{PERIOD_NAME}){_JOIN}{_VALUE}(?:{_TIME}\b)?",
    rf"{_VALUE}{_TIME}/sample",
)
_LABELS = re.compile(
    r"\W*(?:labels?|columns?|channels|channel ?(?:title|name)s?) *[:=]+\s*(.*\S)", re.IGNORECASE
)


def take(lines: list[str]) -> tuple[float | None, list[str]]:
    """Return the rate and the names that the first lines state, and blank them there, lest they pass for rows.

    The names may leave out a first column of times. Those of OpenSignals' digital ports are empty.
    """
    fs, names = None, []
    for index, line in enumerate(lines[:_LINES]):
        if not re.search(r"[^\W\d_]{2}", line) or len(line) > 20_000:
            continue
        if '"column"' in line and (ports := _opensignals(line)):
            names = ports
        elif (listed := _LABELS.match(line)) and not listed[1][0].isdigit():
            cells = re.split(
                r"\s*[\t,;]\s*" if re.search(r"[\t,;]", listed[1]) else " +", listed[1].strip("\t,;")
            )
            names, lines[index] = [cell.strip("'\"[] ") for cell in cells], ""
        for pattern in (*_RATES, *_PERIODS):
            if (found := re.search(pattern, line, re.IGNORECASE)) and (
                rate := _hertz(found, pattern in _PERIODS)
            ):
                fs, lines[index] = fs or rate, line.replace(found[0], "")
                break
        if "***End_of_Header***" in line:  # LabVIEW
            lines[: index + 1] = [""] * (index + 1)
    return fs, _biopac(lines) or names


def _hertz(found: re.Match[str], is_period: bool) -> float | None:
    parts = found.groupdict("")
    unit = " ".join(parts.get(name, "") for name in ("before", "bare", "after")).strip().lower()
    digits = re.sub(r"[ ']", "", parts["value"])
    if "," in parts.get("join", "") and '"' not in parts["join"]:  # then a second comma starts another cell
        digits = digits.partition(",")[0]
    value = float(digits.replace(",", "."))
    if is_period:
        value = value and round(1 / (value * (_clock.unit_of(unit) or 1)), 6)
    elif unit.startswith("k") or (value < 100 and re.fullmatch(r"\d+[.,]\d{3}", digits)):  # as in 44,100
        value = round(1000 * value, 6)
    return value if _LOWEST_RATE <= value < 1e9 else None


def _opensignals(line: str) -> list[str]:
    """Name each analogue column by its port and its sensor, as in "A1 ECG"."""
    try:
        names = []
        for device in json.loads(line.lstrip("# ")).values():
            ports = device["column"][-len(device["label"]) :]
            sensors = zip(ports, device["label"], device.get("sensor", ports))
            names += ["nSeq" * (name == "nSeq") for name in device["column"][: -len(ports)]]
            names += [" ".join(dict.fromkeys(words)) for words in sensors]
        return names
    except (ValueError, LookupError, TypeError, AttributeError):
        return []


def _biopac(lines: list[str]) -> list[str]:
    """Read "2 channels", a name and a unit for each, a row of CH1 and CH2, and a row of their lengths."""
    for index, line in enumerate(lines[:_LINES]):
        if counted := re.fullmatch(r"([1-9]\d?) channels?\W*", line.strip()):
            end = index + 1 + 2 * int(counted[1])
            if len(lines) > end + 1 and re.search(r"\bCH\d", lines[end]):
                ports = re.findall(r"\w+", lines[end])
                titles = [each.strip("\t,; ") for each in lines[index + 1 : end : 2]]
                timed = len(ports) - len(titles)
                end += 1 + bool(re.fullmatch(r"[\s,;]*(?:[1-9]\d+(?: samples)?\b[\s,;]*)+", lines[end + 1]))
                lines[:end] = [""] * end
                return ports[:timed] + [f"{title} ({port})" for title, port in zip(titles, ports[timed:])]
    return []
