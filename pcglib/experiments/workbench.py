"""One excerpt, its modes and the current choice among them: all the state behind the IMF selector."""

from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcglib import dsp
from pcglib._files import bundled
from pcglib.datasets import Corpus, records
from pcglib.experiments.cache import cached
from pcglib.methods import jusak2016, jusak2021
from pcglib.methods.jusak2021 import HEART, MURMUR
from pcglib.methods.selection import Selection, mode_levels, settings_of, signature
from pcglib.transforms.emd import ceemdan, eemd
from pcglib.types import Floats, PcgError, Recording

LONGEST_EXCERPT = 30.0  # s
_COMMON = {"variant": "ceemdan-torres2011", "trials": 100, "seed": 0}
_DECOMPOSITIONS: dict[str, dict[str, Any]] = {
    "jusak2016": _COMMON | {"beta": 0.5, "sifts": "adaptive", "max_imfs": "all"},
    "jusak2021": _COMMON | {"beta": 0.1, "sifts": 10, "max_imfs": 10},
}
_FIRST_EXCERPT = {"jusak2016": 2.0, "jusak2021": 5.0}  # s
THRESHOLDS = {"jusak2016": jusak2016.THRESHOLD, "jusak2021": jusak2021.THRESHOLD}


@dataclass(eq=False)
class Workbench:
    """Change `roles`, `a` or `b`, and ask again for the `analysis` or the `table`."""

    paper: str
    whole: Recording
    start: float
    duration: float
    signal: Recording
    modes: xr.DataArray = field(repr=False)
    roles: list[str]
    a: float = jusak2021.A
    b: float = jusak2021.B
    note: str = ""

    @classmethod
    def open(
        cls, paper: str, whole: Recording, start: float, duration: float, **settings: Any
    ) -> "Workbench":
        """Decompose an excerpt as the paper does, and sort the modes by its rule.

        `settings` override the decomposition's variant, trials, beta, sifts, max_imfs or seed.
        """
        signal = _prepare(paper, whole, start, duration)
        modes = _decompose(signal, **_DECOMPOSITIONS[paper] | settings)
        if len(modes) == 1:
            raise PcgError(f"{whole.name} is silent from {start:g} s on, so it has no modes")
        bench = cls(paper, whole, start, duration, signal, modes, [])
        bench.reset()
        return bench

    @classmethod
    def replay(
        cls,
        paper: str,
        path: str | PathLike[str],
        corpus: Corpus,
        recording: str = "",
        fs: float | None = None,
    ) -> "Workbench":
        """Restore a saved selection, on the recording that it names or on `recording` (a name or a file)."""
        saved = Selection.load(path)
        try:
            if saved.paper != paper:
                raise PcgError(f"the selection was made for {saved.paper}, not {paper}")
            whole = corpus.find(recording or saved.recording.removeprefix("simulated "), fs)
            saved.check_signal(_prepare(paper, whole, saved.start, saved.duration))
            bench = cls.open(paper, whole, saved.start, saved.duration, **saved.decomposition)
            bench.roles = saved.roles_for(bench.signal, bench.modes)
        except PcgError as error:
            raise PcgError(f"{path} does not apply: {error}") from error
        bench.a, bench.b, bench.note = saved.a, saved.b, saved.note
        return bench

    @property
    def is_listed(self) -> bool:
        """Whether the recording is one of the list, so that a saved selection can find it by name."""
        return self.whole.name.removeprefix("simulated ") in records().index

    @property
    def distances(self) -> Floats:
        """Each mode's Pearson distance from the signal."""
        return dsp.pearson_distance(self.signal.samples, self.modes[:-1])

    def reset(self) -> None:
        """Return to the paper's rule and thresholds."""
        if self.paper == "jusak2016":
            k_mur = jusak2016.separate(self.signal, self.modes).k_mur
            self.roles = [MURMUR if k < k_mur else HEART for k in range(len(self.modes) - 1)]
        else:
            self.roles = jusak2021.assign(self.signal, self.modes)
        self.a, self.b, self.note = jusak2021.A, jusak2021.B, ""

    def analysis(self) -> jusak2021.Analysis:
        """Return the separated signals, envelopes and intervals of the current choice."""
        return jusak2021.analyse(self.signal, self.modes, self.roles, a=self.a, b=self.b)

    def table(self, analysis: jusak2021.Analysis | None = None) -> pd.DataFrame:
        """Return the measurements of the current choice, in the column `ours`."""
        analysis = analysis or self.analysis()
        values = analysis.measurements()
        heart = analysis.parts[HEART]
        values["ΔSNR (dB)"] = jusak2016.delta_snr(self.signal, heart) if heart.samples.any() else np.nan
        return pd.Series(values, name="ours").rename_axis("measurement").to_frame()

    def selection(self) -> Selection:
        """Return the current choice as data that can be saved."""
        return Selection(
            paper=self.paper,
            recording=self.whole.name,
            start=self.start,
            duration=self.duration,
            fs=self.signal.fs,
            samples=self.signal.samples.size,
            signature=signature(self.signal.samples),
            decomposition=settings_of(self.modes),
            mode_levels=mode_levels(self.signal, self.modes),
            roles=list(self.roles),
            a=self.a,
            b=self.b,
            note=self.note,
        )


def shipped(name: str, corpus: Corpus) -> Workbench:
    """Restore a selection of `data/selections/`. It cannot fit a simulated twin, which gets the paper's rule."""
    path = bundled("data") / "selections" / f"{name}.json"
    saved = Selection.load(path)
    if saved.recording.partition("/")[0] in corpus.missing:
        return Workbench.open(saved.paper, corpus.find(saved.recording), saved.start, saved.duration)
    return Workbench.replay(saved.paper, path, corpus)


def resume(
    paper: str, corpus: Corpus, selection: str, recording: str, fs: float | None, *, otherwise: str
) -> Workbench:
    """Open what a notebook's parameters ask for: a saved selection, a recording, or else a shipped selection."""
    if selection:
        return Workbench.replay(paper, selection, corpus, recording, fs)
    if recording:
        return Workbench.open(paper, corpus.find(recording, fs), 0.0, _FIRST_EXCERPT[paper])
    return shipped(otherwise, corpus)


def _prepare(paper: str, whole: Recording, start: float, duration: float) -> Recording:
    if paper not in _DECOMPOSITIONS:
        raise PcgError(f"modes are selected for {' or '.join(_DECOMPOSITIONS)}, not {paper!r}")
    excerpt = whole.excerpt(start, duration)
    if not 0.5 <= excerpt.duration <= LONGEST_EXCERPT:
        raise PcgError(
            f"an excerpt of {whole.name} must last 0.5 to {LONGEST_EXCERPT:g} s, not {excerpt.duration:.3g} s"
        )
    if paper == "jusak2016":
        return jusak2016.prepare(excerpt, duration=excerpt.duration)
    return jusak2021.preprocess(excerpt)


@cached
def _decompose(signal: Recording, *, variant: str, max_imfs: int | str, **options: Any) -> xr.DataArray:
    options["max_imfs"] = None if max_imfs == "all" else max_imfs
    if variant == "eemd":
        return eemd(signal, **options)
    return ceemdan(signal, variant=str(variant).removeprefix("ceemdan-"), **options)
