"""The report of a paper's appendix, which adds to that of its notebook and draws the verdicts."""

from typing import Any

import numpy as np

from pcglib.metrics.uncertainty import Estimate
from pcglib.runner import store
from pcglib.runner.report import Report


class Appendix(Report):
    """One run of `notebooks/appendix/<paper>.ipynb`.

    It takes up the values of the notebook's run in `out`, if that had the same profile, data and settings.
    Alone, as in JupyterLab, it lacks those, and so draws no verdict.
    """

    def __init__(self, paper: str, **options: Any) -> None:
        super().__init__(paper, **options)
        self._is_strict, self._unjudged = True, "this run lacks the values of the paper's own notebook"
        earlier = store.read_manifest(self._out, paper) if self._out else None
        if not earlier or "values" not in earlier or earlier["edited"] or earlier["profile"] != self.profile:
            return
        sets = {*earlier["recorded_sets"], *earlier["simulated_sets"]}
        is_alike = all(earlier["settings"].get(key, value) == value for key, value in self._settings.items())
        if not is_alike or sets & self.corpus.missing != set(earlier["simulated_sets"]):
            return
        self._unjudged, self._settings = "", earlier["settings"] | self._settings
        self._files, self._captions = set(earlier["files"]), dict(earlier["captions"])
        self._recorded, self._stood_in = set(earlier["recorded_sets"]), set(earlier["simulated_sets"])
        self._started -= earlier["seconds"]
        self._facts = {key: np.nan if value is None else value for key, value in earlier["facts"].items()}
        for key, (*numbers, data, void) in earlier["values"].items():
            self._measured[key] = Estimate(*np.array(numbers, float).tolist()), data
            self._void |= {key: void} if void else {}
