"""The notebook's cell tagged `method`, before any edit: what an edit is told from, and what the appendix runs."""

from pcglib.methods.papadaniil2014 import Found
from pcglib.papers.papadaniil2014 import method
from pcglib.types import Recording


def find_sounds(recording: Recording, trials: int = 100, seed: int = 0) -> Found:
    filtered = method.preprocess(recording)
    imfs = method.decompose(filtered, trials=trials, seed=seed)
    criteria = method.measure(filtered, imfs, seed=seed)
    selection = method.select(criteria)
    products = method.multiply_kurtosis(imfs[selection.chosen], q=selection.q)
    starts = method.find_starts(products)
    ends = method.find_ends(products, starts)
    sounds = method.name_sounds(starts, ends, filtered.duration)
    return method.Found(filtered, imfs, criteria, selection, products, starts, ends, sounds)
