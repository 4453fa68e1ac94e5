"""One excerpt, its modes and the current choice among them: all the state behind the IMF selector."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcglib import dsp
from pcglib.datasets import Corpus, records
from pcglib.experiments.edits import is_edited
from pcglib.files import bundled
from pcglib.methods import jusak2016, jusak2021
from pcglib.methods.jusak2021 import HEART, MURMUR, ROLES, Analysis, Choice
from pcglib.metrics.events import TOLERANCE
from pcglib.selector import choices, mode_evidence
from pcglib.selector.choices import Method
from pcglib.selector.mode_evidence import (
    LEAST_KEPT,
    PAUSES,
    STATES,
    Evidence,
    beats_in,
    decibels,
    gather,
    judge,
    powers,
    whole_spans,
)
from pcglib.selector.practice import Marker, exercise
from pcglib.selector.selection import Selection, mode_levels, settings_of, signature
from pcglib.types import UNLABELLED, Floats, PcgError, Recording, Segmentation

LONGEST_EXCERPT = 30.0  # s
_INTERVALS = {"join": jusak2021.JOIN, "shortest": 0.0, "furthest": False}
_FIRST_EXCERPT = {"jusak2016": 2.0, "jusak2021": 5.0}  # s
_THRESHOLDS = {"jusak2016": jusak2016.THRESHOLD, "jusak2021": jusak2021.THRESHOLD}
_LOUDER = 3.0  # dB between the pauses, under which the murmur's part has no phase


@dataclass(eq=False)
class Workbench:
    """Change `roles`, `a` or `b`, and ask again for the `analysis` or the `table`.

    `function` is the method of the paper's notebook, and `automatic` the choice that it made by itself. `forced`
    holds the settings that were imposed on it, and `used` those that its steps received. `edited` says whether
    it was edited then, and `saved_edited` whether the selection that is replayed was made under an edit.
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
    rule: Callable[[Recording, xr.DataArray], list[str]] | None = None  # overrules the automatic roles
    function: Method | None = None
    automatic: Choice | None = field(default=None, repr=False)
    forced: dict[str, Any] = field(default_factory=dict)
    used: dict[str, Any] = field(default_factory=dict)
    edited: bool = False
    saved_edited: bool = False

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

        `settings` override the decomposition's variant, trials, beta, sifts, max_imfs or seed, and the arguments
        of other steps that a selection records, such as fs.
        """
        if paper not in _THRESHOLDS:
            raise PcgError(f"modes are selected for {' or '.join(_THRESHOLDS)}, not {paper!r}")
        excerpt = whole.excerpt(start, duration)
        if not 0.5 <= excerpt.duration <= LONGEST_EXCERPT:
            raise PcgError(
                f"an excerpt of {whole.name} must last 0.5 to {LONGEST_EXCERPT:g} s, not {excerpt.duration:.3g} s"
            )
        if not np.ptp(excerpt.samples):
            raise PcgError(f"{whole.name} is silent from {start:g} s on, so it has no modes")
        choose = choices.with_settings(paper, partial(choices.choose, paper, function), settings)
        choice, used = choices.recorded(paper, choose, excerpt)
        bench = cls(paper, whole, start, duration, choice.signal, choice.modes, [], function=function)
        bench.automatic, bench.forced, bench.used = choice, settings, used
        bench.edited = function is not None and is_edited(function)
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
        """Restore a saved selection, on the recording that it names or on `recording` (a name or a file).

        The settings in the file override those of `function`.
        """
        saved = Selection.load(path)
        try:
            if saved.paper != paper:
                raise PcgError(f"the selection was made for {saved.paper}, not {paper}")
            whole = _find(corpus, recording or saved.recording.removeprefix("simulated "), fs)
            # A file without `settings` states the default intervals whatever it was made with.
            settings = saved.settings | saved.intervals if saved.settings else {"fs": saved.fs}
            bench = cls.open(
                paper, whole, saved.start, saved.duration, function=function, **settings | saved.decomposition
            )
            bench.restore(saved)
        except PcgError as error:
            raise PcgError(f"{path} does not apply: {error}") from error
        return bench

    def reopen(self, whole: Recording, start: float, duration: float, **settings: Any) -> "Workbench":
        """Open another excerpt under the same method and settings."""
        return self.open(self.paper, whole, start, duration, function=self.function, **self.forced | settings)

    def restore(self, saved: Selection) -> None:
        """Take a saved choice, or refuse it if it was made on other modes."""

        def decompose(_signal: Recording, **settings: Any) -> xr.DataArray:
            return self.reopen(self.whole, self.start, self.duration, **settings).modes

        self.roles = saved.roles_for(self.signal, self.modes, decompose=decompose)
        self.a, self.b, self.note, self.saved_edited = saved.a, saved.b, saved.note, saved.edited
        if saved.intervals != _INTERVALS:
            self.intervals = saved.intervals

    @property
    def rule_name(self) -> str:
        """What to call the rule to which `reset` returns."""
        return "the edited rule" if self.edited else "the paper's rule"

    @property
    def threshold(self) -> float:
        """The Pearson distance by which the rule sorts the modes."""
        return self.used.get("threshold", _THRESHOLDS[self.paper])

    @property
    def remarks(self) -> list[str]:
        """What a reader of the results must know about the selection that is replayed."""
        remark = (
            "This selection was made under an edited method. The file does not hold the edit, "
            "so the measurements may differ from those that its author saw."
        )
        return [remark] if self.saved_edited else []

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
        found = mode_evidence.suggest(self.evidence, self._measure())
        self.roles, self.a, self.b = found.roles, found.a, found.b
        self.note = "Chosen by Suggest, which is our own rule and borrows the default segmenter's beats."
        return found.reasons

    def cautions(self, analysis: Analysis | None = None) -> list[str]:
        """Return where the current choice loses a sound, keeps hum, or contradicts the default segmenter."""
        return self.remarks + cautions(self.evidence, self.roles, analysis or self.analysis())

    def reset(self) -> None:
        """Return to the method's own roles, thresholds and intervals."""
        automatic = self.automatic or self.choice
        self.roles = list(self.rule(self.signal, self.modes) if self.rule else automatic.roles)
        self.a, self.b, self.note, self.saved_edited = automatic.a, automatic.b, "", False
        self.intervals = {name: self.used.get(name, usual) for name, usual in _INTERVALS.items()}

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
            settings={name: value for name, value in self.used.items() if name not in _INTERVALS},
            edited=self.edited or self.saved_edited or bool(self.function and is_edited(self.function)),
        )

    def _measure(self) -> choices.Measure:
        if self.function and self.paper == "jusak2021":  # Jusak 2016 measures nothing itself
            moved = {name: value for name, value in self.intervals.items() if value != self.used.get(name)}
            function = choices.with_settings(self.paper, self.function, self.forced | moved)
            return choices.on_modes(function, self.excerpt, self.choice)
        return lambda roles, a, b: jusak2021.analyse(
            self.signal, self.modes, roles, a=a, b=b, **self.intervals
        )

    def _prepared(self, whole: Recording) -> Recording:
        """Return what another sound becomes before the decomposition."""
        choose = partial(choices.choose, self.paper, self.function)
        prepare = choices.until("decompose", choices.with_settings(self.paper, choose, self.forced))
        found = prepare(whole.excerpt(self.start, self.duration))
        return found[0] if isinstance(found, list) else found.signal


def shipped(name: str, corpus: Corpus, *, function: Method | None = None, **settings: Any) -> Workbench:
    """Restore a selection of `data/selections/`, or else take the method's rule and say why in the `note`.

    It cannot fit a simulated twin, and may not fit another copy of its recording, other `settings`, or an edited
    `function`.
    """
    saved = Selection.load(bundled("data") / "selections" / f"{name}.json")
    whole = corpus.find(saved.recording)
    bench = Workbench.open(saved.paper, whole, saved.start, saved.duration, function=function, **settings)
    try:
        if saved.recording.partition("/")[0] in corpus.missing:
            raise PcgError("the simulator stands in for its recording")
        bench.restore(saved)
    except PcgError as error:
        bench.note = f"Sorted by {bench.rule_name}, since the shipped selection does not fit: {error}."
    return bench


def resume(
    paper: str,
    corpus: Corpus,
    selection: str,
    recording: str,
    recording_fs: float | None,
    *,
    otherwise: str,
    function: Method | None = None,
    **settings: Any,
) -> Workbench:
    """Open what a notebook's parameters ask for: a saved selection, a recording, or else a shipped selection."""
    if selection:
        return Workbench.replay(paper, selection, corpus, recording, recording_fs, function=function)
    if recording:
        whole = _find(corpus, recording, recording_fs)
        return Workbench.open(paper, whole, 0.0, _FIRST_EXCERPT[paper], function=function, **settings)
    return shipped(otherwise, corpus, function=function, **settings)


def _find(corpus: Corpus, name: str, fs: float | None) -> Recording:
    task = exercise(name)
    return task.recording if task else corpus.find(name, fs)


def cautions(evidence: Evidence, roles: Sequence[str], analysis: Analysis) -> list[str]:
    """Return a sentence for each thing that looks wrong with a choice."""
    found = [
        f"Mode {mode.Index} is called murmur, but holds hum at {mode.hum} Hz."
        for mode, role in zip(evidence.table.itertuples(), roles)
        if role == MURMUR and mode.hum
    ]
    if not evidence.has_beats:
        return found
    rows = np.array([analysis.parts[role].samples for role in ROLES])
    by_state = powers(rows, analysis.parts[HEART].fs, evidence.beats)
    power = {role: {name: float(each[k]) for name, each in by_state.items()} for k, role in enumerate(ROLES)}
    kept = {name: power[HEART][name] / (each.sum() or 1.0) for name, each in by_state.items()}
    found += _lost_sounds(evidence.beats, analysis, kept)
    found += _other_sounds(evidence.beats, analysis.segmentation)
    if MURMUR in roles:
        found += _on_the_murmur(power[MURMUR], analysis, kept)
    return found + list(_left_behind(evidence, roles))


def _lost_sounds(beats: Segmentation, analysis: Analysis, kept: dict[str, float]) -> Iterator[str]:
    above, fs = analysis.envelopes[HEART] > analysis.levels[HEART], analysis.parts[HEART].fs
    for name in ("S1", "S2"):
        spans = np.round(whole_spans(beats, STATES[name]) * fs).astype(int)
        missed = sum(not above[first:stop].any() for first, stop in spans)
        if kept[name] < LEAST_KEPT:
            yield f"{name} is lost: the heart's modes keep {kept[name]:.0%} of its power."
        elif missed:
            yield f"{name} is lost in {missed} of {len(spans)} beats: it stays under the heart threshold."


def _other_sounds(beats: Segmentation, ours: Segmentation) -> Iterator[str]:
    theirs, swapped, stray, long = beats.sounds, 0, 0, 0
    for start, end, state in ours.sounds:
        centre = (start + end) / 2
        met: Floats = theirs[(theirs[:, 0] < end) & (theirs[:, 1] > start)]
        if not len(met):
            stray += int(beats.at([centre])[0] != UNLABELLED)
        elif len(met) > 1 or abs(met[0, :2].mean() - centre) > TOLERANCE:
            long += 1
        else:
            swapped += int(met[0, 2] != state)
    for count, fault in (
        (stray, "in a pause, where the segmenter hears neither S1 nor S2"),
        (long, "running on into a pause or the next sound"),
        (swapped, "named against the segmenter: S1 for its S2, or S2 for its S1"),
    ):
        if count:
            yield f"{count} of the {len(ours.sounds)} sounds found {'is' if count == 1 else 'are'} {fault}."


def _on_the_murmur(power: dict[str, float], analysis: Analysis, kept: dict[str, float]) -> Iterator[str]:
    quieter, louder = sorted(PAUSES, key=power.__getitem__)
    if (contrast := decibels(power[louder], power[quieter])) < _LOUDER:
        yield "The murmur's part is about as loud in systole as in diastole, as noise would be."
        return
    if len(analysis.segmentation.sounds) and (reported := analysis.murmur_phases) != [louder]:
        yield (
            f"By the segmenter's beats the murmur's part is {contrast:.0f} dB louder in {louder}, but LiHSD "
            f"reads {' and '.join(reported) or 'neither phase'}. Move the murmur threshold. LiHSD measures "
            "on from the sound that opens a phase, so it can miss a murmur that starts late."
        )
    if kept[louder] > 0.5:
        yield f"The heart's modes still hold {kept[louder]:.0%} of the power in {louder}."


def _left_behind(evidence: Evidence, roles: Sequence[str]) -> Iterator[str]:
    """Warn if the modes that look like a murmur have most of it outside the murmur's part."""
    table = evidence.table.assign(role=list(roles))
    murmurs = table[[judge(mode)[0] == MURMUR for _, mode in table.iterrows()]]
    phase, left = murmurs[list(PAUSES)].sum().idxmax(), murmurs[murmurs.role != MURMUR]
    if left[phase].sum() > murmurs[phase].sum() / 2:
        loudest = left[phase].idxmax()
        fate = "is left in the heart" if roles[loudest - 1] == HEART else "is discarded"
        yield f"A murmur {fate}, it seems: in mode {loudest}, {judge(table.loc[loudest])[1]}."
