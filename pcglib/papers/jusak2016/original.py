"""The notebook's cell tagged `method`, before any edit: what an edit is told from, and what the appendix runs."""

from pcglib.methods.jusak2016 import Separation
from pcglib.papers.jusak2016 import method
from pcglib.types import Recording


def extract_murmur(
    recording: Recording, algorithm: str, beta: float, threshold: float, trials: int, seed: int
) -> Separation:
    modes = method.decompose(recording, algorithm, beta=beta, trials=trials, seed=seed)
    distances = method.mode_distances(recording, modes)
    k_mur, decided = method.cut(distances, threshold)
    heart, murmur = method.split(recording, modes, k_mur)
    score = method.delta_snr(recording, heart)
    return method.Separation(heart, murmur, distances, k_mur, decided, score, modes)
