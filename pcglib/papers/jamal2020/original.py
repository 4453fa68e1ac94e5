"""The notebook's cell tagged `method`, before any edit: what an edit is told from, and what the appendix runs."""

from pcglib.methods.jamal2020 import NamedPeaks
from pcglib.papers.jamal2020 import method
from pcglib.types import Recording


def name_peaks(recording: Recording, up: float = 0.7, lo: float = 0.0) -> NamedPeaks:
    signal = method.preprocess(recording)
    energy = method.envelope(signal)
    peaks = method.energy_peaks(energy)
    names = method.classify(energy[peaks], up, lo)
    return method.NamedPeaks(signal, energy, peaks, names)
