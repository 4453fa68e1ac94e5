"""Every segmenter, behind one call."""

from importlib import import_module
from typing import Any

import numpy as np

from pcglib.types import PcgError, Recording, Segmentation

# Imported on first use, so that one method never waits for another's libraries.
METHODS = {
    "cyclenet": "pcglib.methods.cyclenet",
    "papadaniil2014": "pcglib.methods.papadaniil2014",
    "jusak2016": "pcglib.methods.jusak2016",
    "jamal2020": "pcglib.methods.jamal2020",
    "babu2020": "pcglib.methods.babu2020",
    "jusak2021": "pcglib.methods.jusak2021",
    "springer2016": "pcglib.methods.springer2016",
    "naseri2013": "pcglib.methods.naseri2013",
    "vepa2008": "pcglib.methods.vepa2008",
    "ari2008": "pcglib.methods.ari2008",
    "chebil2007": "pcglib.methods.chebil2007",
}
DEFAULT = "cyclenet"
SHORTEST_RECORDING = 0.5  # s
LOWEST_RATE = 500.0  # Hz


def segment(recording: Recording, method: str = DEFAULT, **options: Any) -> Segmentation:
    """Find S1, systole, S2 and diastole.

    Parameters
    ----------
    recording
        What `pcglib.read` returns, or ``Recording(samples, fs)``. Each method resamples as it needs.
    method
        A key of `METHODS`. `docs/segmenting.md` describes them.
    options
        Passed to the `segment` function of the method's module.

    Returns
    -------
    Segmentation
        When nothing is found it is empty, and its `reason` says why.

    Examples
    --------
    >>> from pcglib import simulate
    >>> len(segment(simulate.heart(5, fs=2000, heart_rate=60).recording, "naseri2013").sounds)
    10
    """
    if method not in METHODS:
        raise PcgError(f"no method is named {method!r}; there are {', '.join(METHODS)}")
    return refusal(recording) or import_module(METHODS[method]).segment(recording, **options)


def refusal(recording: Recording) -> Segmentation | None:
    """Raise for what no method can take, return an empty segmentation for silence, and otherwise None."""
    if not isinstance(recording, Recording):
        raise PcgError("segment needs a Recording: use pcglib.read(path) or pcglib.Recording(samples, fs)")
    if recording.duration < SHORTEST_RECORDING:
        raise PcgError(f"{recording.name} lasts {recording.duration:.3g} s, too short to hold a heartbeat")
    if recording.fs < LOWEST_RATE:
        raise PcgError(
            f"{recording.name} is sampled at {recording.fs:g} Hz; heart sounds need at least {LOWEST_RATE:g} Hz"
        )
    if np.ptp(recording.samples) == 0:
        return Segmentation.empty("the recording is silent")
    return None
