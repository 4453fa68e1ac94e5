"""What a node sends, as JSON: one recording with its analysis, or a notice that a file could not be analysed."""

import base64
import hashlib
import json
from dataclasses import replace
from datetime import UTC, datetime
from io import BytesIO
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, model_validator
from scipy.io import wavfile

from pcglib import dsp
from pcglib.analysis.murmur import analyse_murmur
from pcglib.io.stream import noting_warnings
from pcglib.methods import registry
from pcglib.types import PcgError, Recording, Segmentation

LONGEST = 500  # characters
MAX_BYTES = 48_000_000  # of one upload
MAX_SECONDS = 300.0
ENVELOPE_RATE = 100.0
_MOST_SAMPLES, _HIGHEST_RATE = 8_800_000, 384_000  # what fits an upload, as 32-bit floats in base64
_REDUCED_RATE = 24_000  # at which 300 s fit
SCORE = "murmur score"
Text = Annotated[str, Field(max_length=LONGEST)]


def fitted(*lines: str) -> str:
    """Join lines as valid UTF-8. If they are too long, the longest are cut, so that none is left out."""
    text = "\n".join(lines).encode(errors="backslashreplace").decode()
    parts = [line[: LONGEST + 1] for line in text.split("\n") if line]
    while len(text := "\n".join(parts)) > LONGEST and len(longest := max(parts, key=len)) > 1:
        parts[parts.index(longest)] = longest[:-2] + "…"
    return text[:LONGEST]


class Results(BaseModel):
    """Times are in seconds, and the envelope has 100 values a second.

    Where `measurements` has a "murmur score", the first line of `note` is the finding. Other lines are doubts.
    """

    model_config = ConfigDict(allow_inf_nan=False, extra="forbid")
    intervals: list[tuple[float, float, Literal[0, 1, 2, 3, 4]]] = Field(max_length=20_000)
    murmurs: list[tuple[float, float]] = Field(max_length=10_000)
    murmur_phases: list[Literal["systole", "diastole"]] = Field(max_length=2)
    envelope: list[Annotated[float, Field(ge=0, le=1)]] = Field(min_length=1, max_length=40_000)
    measurements: dict[Text, float | None] = Field(max_length=50)
    note: Text = ""


class Message(BaseModel):
    """`audio` is a mono WAV file of 32-bit floats, in base64."""

    model_config = ConfigDict(extra="forbid")
    format_version: Literal[1]
    name: Text
    recorded_at: AwareDatetime
    method: Text
    results: Results
    audio: str = Field(repr=False)

    @model_validator(mode="after")
    def _can_be_shown(self) -> Self:
        """Whatever is stored must open later, so it is opened now."""
        recording = self.recording()
        if recording.duration > MAX_SECONDS or recording.fs > _HIGHEST_RATE or recording.samples.size < 100:
            raise ValueError(
                f"a recording has from 100 samples to {MAX_SECONDS:g} s, at no more than 384 kHz"
            )
        Segmentation(np.array(self.results.intervals))
        return self

    @property
    def id(self) -> str:
        """A hash of the name, the method and the sound: the same recording, sent twice, has the same one."""
        return hashlib.sha256(json.dumps([self.name, self.method, self.audio]).encode()).hexdigest()

    def recording(self) -> Recording:
        """Return the sound."""
        try:
            fs, samples = wavfile.read(BytesIO(base64.b64decode(self.audio, validate=True)))
        except Exception as error:  # SciPy raises many kinds at a damaged file
            raise PcgError("the audio is not a WAV file in base64") from error
        return Recording(samples, fs, self.name)


def check_length(name: str, duration: float, size: int = 100) -> None:
    """Refuse a recording that is too long or too short for a message."""
    if duration > MAX_SECONDS or size < 100:
        raise PcgError(
            f"{name} lasts {round(duration, 2):g} s; a node takes a few beats to {MAX_SECONDS:g} s"
        )


def analyse(
    recording: Recording, method: str, recorded_at: datetime | None = None, note: str = ""
) -> Message:
    """Run a method and pack the outcome. A recording that the method refuses is still sent, with the reason."""
    check_length(recording.name, recording.duration, recording.samples.size)
    if recording.samples.size > _MOST_SAMPLES or recording.fs > _HIGHEST_RATE:
        note = "; ".join(filter(None, [note, f"it was resampled from {recording.fs:g} Hz to fit an upload"]))
        recording = dsp.resample(recording, _REDUCED_RATE)
    lihsd = None
    try:
        found = registry.refusal(recording)
        if found is None and method == "jusak2021":
            from pcglib.methods import jusak2021  # whose kernels the default need not wait for

            found = (lihsd := jusak2021.run(recording)).segmentation
        with noting_warnings():  # the doubts repeat them
            found = found or registry.segment(recording, method)
    except PcgError as error:
        found = Segmentation.empty(str(error))
    timings = found.timings()
    measured = {"beats a minute": 60 / timings["cycle"] if timings["cycle"] > 0 else np.nan}
    if lihsd:
        # It takes a person to pick a murmur's modes, so a node measures none: that is not a length of zero.
        measured |= replace(lihsd, murmurs=lihsd.murmurs[:0]).measurements()
        envelope = lihsd.envelopes[jusak2021.HEART]
    else:
        measured |= {
            f"{name} (ms)": 1000 * timings[name.lower()] for name in ("S1", "systole", "S2", "diastole")
        }
        signal = dsp.standardise(recording, min(recording.fs, 2000))
        envelope = dsp.smooth(dsp.hilbert_envelope(signal.samples), signal.fs, 0.02)
    murmur = analyse_murmur(recording, found) if method == registry.DEFAULT else None
    lines = [found.reason, *found.doubts, note]
    if murmur:
        # The finding words its own doubts. They are repeated only where nothing else would flag the recording.
        lines = [
            str(murmur),
            *lines,
            *(f"of the murmur, {each}" for each in murmur.doubts if not found.doubts),
        ]
        measured[SCORE] = murmur.score
        for each in murmur.murmurs:
            measured[f"murmur in {each.phase}: pitch (Hz)"] = round(each.pitch)
            measured[f"murmur in {each.phase}: level against the sounds (dB)"] = round(each.level)
    steps = np.linspace(0, envelope.size, max(round(recording.duration * ENVELOPE_RATE), 1), endpoint=False)
    results = {
        "intervals": [(start, end, int(state)) for start, end, state in found.intervals.round(4).tolist()],
        "murmurs": murmur.spans().round(4).tolist() if murmur else [],
        "murmur_phases": [each.phase for each in murmur.murmurs] if murmur else [],
        "envelope": (np.maximum.reduceat(envelope, steps.astype(int)) / (envelope.max() or 1))
        .round(3)
        .tolist(),
        "measurements": {
            name: None if np.isnan(value) else round(float(value), 3) for name, value in measured.items()
        },
        "note": fitted(*lines),
    }
    file = BytesIO()
    wavfile.write(file, round(recording.fs), recording.samples.astype("f4"))
    return Message(
        format_version=1,
        name=fitted(recording.name),
        recorded_at=recorded_at or datetime.now(UTC),
        method=method,
        results=Results.model_validate(results),
        audio=base64.b64encode(file.getvalue()).decode(),
    )


class Notice(BaseModel):
    """A message of version 2. Recordings still travel as version 1, which every server takes."""

    model_config = ConfigDict(extra="forbid")
    format_version: Literal[2]
    name: Text
    recorded_at: AwareDatetime
    fault: Text

    @property
    def id(self) -> str:
        """The same fault of the same file, sent twice, has the same one."""
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()
