"""Find the heart sound among a file's parts and channels: by its label, or else by what each channel looks like."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import soxr

from pcglib.io import _timestamps
from pcglib.io.stream import MAX_CHANNELS, Channel, Parts, Stream, check_level, has_word, in_memory, warn
from pcglib.types import Floats, PcgError
from pcglib.waveforms import resembles

Picker = Callable[[Floats], Floats]  # takes one channel from rows of samples
_SOUND_LABELS = (  # the surest first
    r"(?i)^\W*pcg\W*([(\[].*)?$",
    r"(?i)pcg|ph?onocardio|fonocardio|phono|heart.?sound|stet[ho]",
    r"(?i)(?<![a-z])(mic|microphone|audio|sound)(?![a-z])",
)
_OTHER_BEATS = r"\w*e[ck]g\w*|\w*ppg\w*|pleth\w*|bvp|abp"
_OTHER_WORDS = rf"{_OTHER_BEATS}|pulse|resp\w*|eda|e[em]g|temp|temperature|bpm|hr|trig\w*|marker|events?|labels?|states?|envelope"
_ALIKE = 0.5  # channels that correlate this well, in either sign, carry the same sound
_FAINT = 0.05  # of the loudest: an input with nothing plugged in
_HEART, _LOW_BEAT, _UNCLEAR, _CONSTANT = "a heart sound", "a low beat", "unclear", "constant"


def _matching(names: Sequence[str], patterns: Sequence[str]) -> list[int]:
    """Return the indices of the names that match a pattern: the first pattern that any of them matches."""
    found = ([i for i, name in enumerate(names) if re.search(each, name)] for each in patterns)
    return next(filter(None, found), [])


def _labelled_as_other(name: str) -> bool:
    """Return whether a label says ECG, pulse, respiration, marker or the like."""
    return has_word(name, _OTHER_WORDS) or bool(re.fullmatch(r"(ml)?i{1,3}|av[rlf]", name.lower()))


def one_part(path: Path, parts: Stream | Parts, channel: Channel) -> tuple[Stream, Channel]:
    """Open the part named as NAME or NAME/COLUMN, or else that with the sound. Returns the column too."""
    if isinstance(parts, Stream):
        return parts, channel
    chosen, channel = _candidate_parts(path, parts, channel)
    if len(chosen) == 1:
        return parts.open(chosen[0]), channel
    names = [parts.names[i] for i in chosen]
    # A few vectors of one length and rate, outside any cell, were recorded side by side.
    if parts.kind in ("channels", "variables") and len(names) <= MAX_CHANNELS and "{" not in "".join(names):
        streams = [parts.open(i) for i in chosen]
        first = streams[0]
        if channel is None and all((each.shape, each.fs) == (first.shape[:1], first.fs) for each in streams):
            rows = np.column_stack([block for each in streams for block in each.blocks()])
            return in_memory(path, rows, first.fs, names), None
    shown = ", ".join(names if len(names) < 9 else [*names[:3], "...", names[-1]])
    advice = f"choose among the {parts.kind} {shown} with --channel NAME or NAME/COLUMN"
    raise PcgError(f"{path} holds several recordings: {advice}")


def _candidate_parts(path: Path, parts: Parts, channel: Channel) -> tuple[list[int], Channel]:
    """Return the indices of the parts that may be meant, and what is left of `channel` to choose a column."""
    kind, names = parts.kind, parts.names
    every = range(len(names))
    leaves = [name.rpartition(".")[2] for name in names] if kind == "variables" else names
    if isinstance(channel, str):
        wanted, _, column = (channel, "", "") if channel in names else channel.partition("/")
        chosen = [i for i in every if wanted in (names[i], leaves[i])]
        chosen = chosen or [i for i in every if wanted.lower() == leaves[i].lower()]
        if chosen:
            return chosen, int(column) if column.isdigit() else column or None
    if kind == "channels" and channel is not None:
        return [_index(path, names, len(names), channel)], None
    unlabelled = [i for i in every if not _labelled_as_other(leaves[i])]
    if kind == "channels":  # V1 to V6 are the chest leads of an ECG
        unlabelled = [i for i in unlabelled if not re.fullmatch(r"[vV]\d", names[i])]
    chosen = _matching(leaves, _SOUND_LABELS) or _matching(names, _SOUND_LABELS) or unlabelled
    if not chosen and kind == "channels":
        raise PcgError(f"{path} has no PCG among its channels {', '.join(names)}; choose with --channel")
    chosen = chosen or list(every)
    if kind == "variables" and isinstance(channel, int) and len(chosen) > max(channel, 1):
        return [chosen[channel]], None
    return chosen, channel


def one_channel(stream: Stream, channel: Channel) -> Picker:
    """Return a function that takes the channel that was asked for, or else the heart sound, from rows of samples."""
    path, names, count = stream.path, stream.names, stream.channels
    if channel is None and count == len(names) == 1 and has_word(names[0], _OTHER_BEATS):
        warn(path, f"has only the channel {names[0]}, which by its label is no heart sound")
    if channel is not None or count == 1:
        return _column(_index(path, names, count, 0 if channel is None else channel))
    if not (labelled := _matching(names, _SOUND_LABELS)):
        return _by_content(stream, names or tuple(map(str, range(count))))
    if len(labelled) > 1:
        warn(path, f"has several channels of sound; took {names[labelled[0]]} (--channel takes another)")
    return _column(labelled[0])


def _index(path: Path, names: Sequence[str], count: int, channel: int | str) -> int:
    """Find a channel by its number or its name; failing that in any case, or with a unit or more around it."""
    whole = re.escape(str(channel))
    matches = _matching(names, (f"^{whole}$", f"(?i)^{whole}$", rf"(?i)(^|\W){whole}(\W|$)"))
    if isinstance(channel, str) and len(matches) == 1:
        return matches[0]
    if channel not in range(count):
        known = ", ".join(names) or f"0 to {count - 1}"
        raise PcgError(f"{path} has no channel {channel!r}; its channels are {known}")
    return int(channel)


def _column(index: int) -> Picker:
    return lambda rows: rows[:, index] if rows.ndim == 2 else rows


def _by_content(stream: Stream, names: Sequence[str]) -> Picker:
    """Choose among channels without telling labels: rules 3 to 5 in `docs/formats.md`."""
    path = stream.path
    _, rows, middle, finite = stream.survey
    if not finite.all():
        check_level(path, map(_column(int(finite.argmin())), stream.blocks()))  # which refuses it
    varies = np.ptp(rows, axis=0) > 0
    covariance = np.cov(rows.T, ddof=0)
    spread = np.sqrt(np.diag(covariance))
    if not varies.any():
        return _column(0)
    # Columns with names of their own are different things, however alike.
    stereo = all(re.fullmatch(r"\d*|l|r|left|right", name.lower()) for name in names)
    copies = spread.min() > 0.5 * spread.max() and (np.abs(covariance[0]) > 0.99 * spread * spread[0]).all()
    if stereo and copies:
        return lambda rows: rows @ (np.sign(covariance[spread.argmax()]) / spread.size)
    kinds = np.where(
        varies, [_kind(name, middle[:, i], stream.fs) for i, name in enumerate(names)], _CONSTANT
    )
    possible = np.isin(kinds, (_HEART, _LOW_BEAT, _UNCLEAR))
    pool = next(each for each in (kinds == _HEART, kinds == _LOW_BEAT, possible, varies) if each.any())
    best = int(np.where(pool, spread, -1).argmax())
    faint = spread < _FAINT * spread[best]
    alike = np.abs(covariance[best]) >= _ALIKE * spread * spread[best]
    alike &= varies & (possible == possible[best])
    if not stereo:
        alike &= np.arange(alike.size) == best
    others = varies & ~alike & ~(faint & (kinds == _UNCLEAR) & possible[best] & stereo)
    if others.any():
        rivals = others & (kinds == _HEART if kinds[best] == _HEART else possible)
        seen = ", ".join(f"{name}: {kind}" for name, kind in zip(names, kinds))
        if kinds[best] == _HEART and rivals.any() and stereo:
            warn(path, f"has channels with different sounds ({seen}); took {best} (--channel takes another)")
        elif kinds[best] in (_HEART, _LOW_BEAT) and not rivals.any():
            warn(path, f"has several signals ({seen}); took {names[best]} (--channel takes another)")
        else:
            raise PcgError(
                f"{path} has no one channel that is clearly the heart sound ({seen}); "
                f"choose among {', '.join(names)} with --channel"
            )
    alike &= ~faint
    return lambda rows: rows @ (np.sign(covariance[best]) * alike / alike.sum())


def _kind(name: str, x: Floats, fs: float) -> str:
    """Describe what a channel looks like. A low beat may be a heart sound under rumble, or a noisy ECG."""
    if _labelled_as_other(name):
        return "another signal"
    if x.size < max(2 * fs, 20) or fs < 200 or not np.ptp(x):
        return _UNCLEAR
    steps = np.diff(x)
    usual = np.median(steps)
    if _timestamps.rises(x) or (usual > 0 and np.mean(np.abs(steps - usual) < 0.01 * usual) > 0.7):
        return "a counter"
    if np.mean((x == x.min()) | (x == x.max())) > 0.99:
        return "a switch"
    if waveform := resembles(x, fs):
        return waveform
    y = soxr.resample((x - np.linspace(x[0], x[-1], x.size)) / np.ptp(x), fs, 1000, "LQ")
    y = y[: y.size // 20 * 20]
    spectrum, hertz = np.fft.rfft(y), np.fft.rfftfreq(y.size, 1e-3)
    spectrum[(np.abs(hertz - 50) < 1) | (np.abs(hertz - 60) < 1)] = 0
    sound, low = (np.fft.irfft(spectrum * ((hertz >= a) & (hertz < b))) for a, b in ((25, 400), (5, 25)))
    envelope = np.sqrt(np.convolve((sound**2).reshape(-1, 20).mean(axis=1), (1, 1, 1), "same"))  # at 50 Hz
    quiet, loud = np.quantile(envelope, (0.25, 0.95))
    envelope = envelope.clip(max=loud)  # so that one knock does not hide the rhythm
    envelope -= envelope.mean()
    match = np.correlate(envelope, envelope, "full")[envelope.size - 1 :]
    swung = np.logical_or.accumulate(match < 0)[14:100]  # 30 to 210 beats a minute
    if loud > 1.8 * quiet and match[14:100][swung].max(initial=0) > 0.25 * match[0]:
        return _HEART if sound.var() > 0.5 * low.var() else _LOW_BEAT
    return "a slow wave" if y.var() > 100 * (sound.var() + low.var()) else _UNCLEAR
