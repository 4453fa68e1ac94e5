"""One excerpt, its modes and the current choice among them: all the state behind the IMF selector."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcglib import dsp
from pcglib._files import bundled
from pcglib.datasets import Corpus, records
from pcglib.experiments import _choices
from pcglib.experiments._choices import Method
from pcglib.experiments._practice_hearts import Marker, exercise
from pcglib.experiments.cache import cached
from pcglib.experiments.steps import changed
from pcglib.methods import _cautions, _suggest, jusak2016, jusak2021
from pcglib.methods._mode_evidence import Evidence, beats_in, gather
from pcglib.methods.jusak2021 import HEART, MURMUR, Analysis, Choice
from pcglib.methods.selection import Selection, decompose_with, mode_levels, settings_of, signature
from pcglib.types import Floats, PcgError, Recording

LONGEST_EXCERPT = 30.0  # s
_COMMON = {"variant": "ceemdan-torres2011", "trials": 100, "seed": 0}
_DECOMPOSITIONS: dict[str, dict[str, Any]] = {
    "jusak2016": _COMMON | {"beta": 0.5, "sifts": "adaptive", "max_imfs": "all"},
    "jusak2021": _COMMON | {"beta": 0.1, "sifts": 10, "max_imfs": 10},
}
_INTERVALS = {"join": jusak2021.JOIN, "shortest": 0.0, "furthest": False}
_FIRST_EXCERPT = {"jusak2016": 2.0, "jusak2021": 5.0}  # s
THRESHOLDS = {"jusak2016": jusak2016.THRESHOLD, "jusak2021": jusak2021.THRESHOLD}
_modes_of = cached(decompose_with)


@dataclass(eq=False)
class Workbench:
    """Change `roles`, `a` or `b`, and ask again for the `analysis` or the `table`.

    A `function` like the `lihsd` of Jusak 2021's notebook does all the work, where one is given. `automatic` is
    then the choice that it made by itself.
    """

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
    intervals: dict[str, Any] = field(default_factory=_INTERVALS.copy)
    rule: Callable[[Recording, xr.DataArray], list[str]] | None = (
        None  # a notebook's own way to sort the modes
    )
    function: Method | None = None
    automatic: Choice | None = field(default=None, repr=False)

    @classmethod
    def open(
        cls,
        paper: str,
        whole: Recording,
        start: float,
        duration: float,
        *,
        function: Method | None = None,
        **settings: Any,
    ) -> "Workbench":
        """Decompose an excerpt as the paper does, or as `function` does, and sort the modes by its rule.

        `settings` override the decomposition's variant, trials, beta, sifts, max_imfs or seed.
        """
        signal, automatic = _prepare(paper, whole, start, duration), None
        if function:
            automatic = _choice_of(function, whole.excerpt(start, duration), _DECOMPOSITIONS[paper], settings)
            signal, modes = automatic.signal, automatic.modes
        else:
            modes = _modes_of(signal, **_DECOMPOSITIONS[paper] | settings)
        if len(modes) == 1:
            raise PcgError(f"{whole.name} is silent from {start:g} s on, so it has no modes")
        bench = cls(paper, whole, start, duration, signal, modes, [], function=function, automatic=automatic)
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
        *,
        function: Method | None = None,
    ) -> "Workbench":
        """Restore a saved selection, on the recording that it names or on `recording` (a name or a file)."""
        saved = Selection.load(path)
        try:
            if saved.paper != paper:
                raise PcgError(f"the selection was made for {saved.paper}, not {paper}")
            whole = _find(corpus, recording or saved.recording.removeprefix("simulated "), fs)
            if not function:  # before the slow step, where the signal is known by then
                saved.check_signal(_prepare(paper, whole, saved.start, saved.duration))
            bench = cls.open(
                paper, whole, saved.start, saved.duration, function=function, **saved.decomposition
            )
            bench.roles = saved.roles_for(bench.signal, bench.modes, decompose=_modes_of)
        except PcgError as error:
            raise PcgError(f"{path} does not apply: {error}") from error
        bench.a, bench.b, bench.note, bench.intervals = saved.a, saved.b, saved.note, saved.intervals
        return bench

    @property
    def is_listed(self) -> bool:
        """Whether the recording is one of the list, so that a saved selection can find it by name."""
        return self.whole.name.removeprefix("simulated ") in records().index

    @property
    def excerpt(self) -> Recording:
        """The sound as it was recorded."""
        return self.whole.excerpt(self.start, self.duration)

    @property
    def choice(self) -> Choice:
        """The current choice, as a method takes it."""
        return Choice(self.signal, self.modes, self.roles, self.a, self.b)

    @property
    def distances(self) -> Floats:
        """Each mode's Pearson distance from the signal."""
        return dsp.pearson_distance(self.signal.samples, self.modes[:-1])

    @cached_property
    def evidence(self) -> Evidence:
        """What each mode holds, against the beats that the default segmenter finds."""
        return gather(self.signal, self.modes, beats_in(self.whole, self.start, self.signal.duration))

    @cached_property
    def marker(self) -> Marker | None:
        """What scores a choice against the known murmur, if the recording is a practice heart."""
        task = exercise(self.whole.name)
        return Marker(task, self.signal, self.modes, self._prepared) if task else None

    def suggest(self) -> list[str]:
        """Set roles and thresholds by our own rule, and return its reason for each mode's role."""
        found = _suggest.suggest(self.evidence, self._measure())
        self.roles, self.a, self.b = found.roles, found.a, found.b
        self.note = "Chosen by Suggest, which is our own rule and borrows the default segmenter's beats."
        return found.reasons

    def cautions(self, analysis: Analysis | None = None) -> list[str]:
        """Return where the current choice loses a sound, keeps hum, or contradicts the default segmenter."""
        return _cautions.cautions(self.evidence, self.roles, analysis or self.analysis())

    def reset(self) -> None:
        """Return to the paper's rule and thresholds."""
        if self.rule:
            self.roles = list(self.rule(self.signal, self.modes))
        elif self.automatic:
            self.roles = list(self.automatic.roles)
        elif self.paper == "jusak2016":
            k_mur = jusak2016.separate(self.signal, self.modes).k_mur
            self.roles = [MURMUR if k < k_mur else HEART for k in range(len(self.modes) - 1)]
        else:
            self.roles = jusak2021.assign(self.signal, self.modes)
        self.a, self.b = (
            (self.automatic.a, self.automatic.b) if self.automatic else (jusak2021.A, jusak2021.B)
        )
        self.note, self.intervals = "", _INTERVALS.copy()

    def analysis(self) -> Analysis:
        """Return the separated signals, envelopes and intervals of the current choice."""
        return self._measure()(self.roles, self.a, self.b)

    def table(self, analysis: Analysis | None = None) -> pd.DataFrame:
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
            intervals=dict(self.intervals),
        )

    def _measure(self) -> _choices.Measure:
        if self.function:
            function = _choices.with_options(self.function, **self.intervals)
            return _choices.on_modes(function, self.excerpt, self.choice)
        return lambda roles, a, b: jusak2021.analyse(
            self.signal, self.modes, roles, a=a, b=b, **self.intervals
        )

    def _prepared(self, whole: Recording) -> Recording:
        """Return what another sound becomes before the decomposition."""
        if not self.function:
            return _prepare(self.paper, whole, self.start, self.duration)
        found = _choices.until("decompose", self.function)(whole.excerpt(self.start, self.duration))
        return found[0] if isinstance(found, list) else found.choice.signal


def shipped(name: str, corpus: Corpus, *, function: Method | None = None) -> Workbench:
    """Restore a selection of `data/selections/`, or else take the paper's rule and say why in the `note`.

    It cannot fit a simulated twin, and may not fit another copy of its recording, or an edited `function`.
    """
    path = bundled("data") / "selections" / f"{name}.json"
    saved = Selection.load(path)
    cause = "the simulator stands in for its recording"
    if saved.recording.partition("/")[0] not in corpus.missing:
        try:
            return Workbench.replay(saved.paper, path, corpus, function=function)
        except PcgError as error:
            cause = str(error.__cause__)
    bench = Workbench.open(
        saved.paper, corpus.find(saved.recording), saved.start, saved.duration, function=function
    )
    bench.note = f"Sorted by the paper's rule, since the shipped selection does not fit: {cause}."
    return bench


def resume(
    paper: str,
    corpus: Corpus,
    selection: str,
    recording: str,
    fs: float | None,
    *,
    otherwise: str,
    function: Method | None = None,
) -> Workbench:
    """Open what a notebook's parameters ask for: a saved selection, a recording, or else a shipped selection."""
    if selection:
        return Workbench.replay(paper, selection, corpus, recording, fs, function=function)
    if recording:
        return Workbench.open(
            paper, _find(corpus, recording, fs), 0.0, _FIRST_EXCERPT[paper], function=function
        )
    return shipped(otherwise, corpus, function=function)


def _find(corpus: Corpus, name: str, fs: float | None) -> Recording:
    task = exercise(name)
    return task.recording if task else corpus.find(name, fs)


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


def _choice_of(
    function: Method, excerpt: Recording, usual: dict[str, Any], settings: dict[str, Any]
) -> Choice:
    """Run a method. Only the unusual settings are forced on it, so that an edit of the others holds."""
    change: Any = {name: value for name, value in settings.items() if value != usual.get(name)}
    if change.keys() & {"variant", "max_imfs"}:  # a selection names these in its own way

        def change(_step: object, signal: Recording, **_options: Any) -> xr.DataArray:
            return _modes_of(signal, **usual | settings)

    if not (choice := getattr(changed(function, decompose=change)(excerpt), "choice", None)):
        raise PcgError(
            "the selector needs a method that returns its choice of modes, as jusak2021.collect does"
        )
    return choice
