"""`pcglib.compare`: anyone's segmenters and denoisers, on anyone's recordings, under one protocol."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcglib.comparison import _resolve, statistics
from pcglib.datasets import HOW_TO_GET_DATA, Case, Corpus, samples, user_folder
from pcglib.datasets.interference import Interference
from pcglib.experiments import cache, leaderboard, scoring
from pcglib.io import folders
from pcglib.io.stream import Channel, noting_warnings
from pcglib.methods.registry import DEFAULT
from pcglib.types import PcgError, PcgWarning, Recording

NOISES = {"white": "white noise", "lung": "lung sounds", "speech": "speech"}
NOISE_SETS = {"lung": "hls-cmds", "speech": "fsdd"}
SNRS = (-10.0, -5.0, 0.0, 5.0, 10.0)  # dB
SPLIT_SETS = ("challenge-2016", "circor")


@dataclass(frozen=True, repr=False)
class Comparison:
    """The tables of `pcglib.compare`, as `docs/your-data.md` defines them. One that was not asked for is empty.

    `notes` repeats the warnings, `settings` records the run, and `unreadable` counts the files that could not be read.
    """

    counts: pd.DataFrame
    leaderboard: pd.DataFrame
    pairs: pd.DataFrame
    noise: pd.DataFrame
    denoising: pd.DataFrame
    denoised: pd.DataFrame
    notes: list[str]
    settings: dict[str, Any]
    unreadable: int

    def __repr__(self) -> str:
        return self.leaderboard.to_string(index=False, float_format="{:.1f}".format, na_rep="")


def compare(
    recordings: str | os.PathLike[str] | Sequence[Case],
    methods: _resolve.Choice = (DEFAULT, "springer2016"),
    *,
    denoisers: _resolve.Choice = (),
    noise: str | Sequence[str] = (),
    snrs: float | Sequence[float] = (),
    excerpt: float | None = None,
    trials: int = 100,
    draws: int = 1000,
    seed: int = 0,
    data: str | os.PathLike[str] | None = None,
    fs: float | None = None,
    channel: Channel = None,
) -> Comparison:
    """Score segmenters on labelled recordings: as they are, under noise, and after denoisers.

    Parameters
    ----------
    recordings
        A folder with label files and perhaps `subjects.csv`; "test-split" or "train-split"; or cases.
    methods, denoisers
        Names, "all", "FILE.py:FUNCTION" or functions of a `Recording`; or a mapping from your names to those.
        A segmenter returns a `Segmentation`, and a denoiser a `Recording`. Ours are "ewt", "ssa" and "ceemd".
    noise, snrs
        Any of "white", "lung" and "speech", or "all", and their levels in decibels: by default -10 to 10 by 5.
        With `snrs` or `denoisers` and no `noise`, all three are used.
    excerpt
        Score only up to so many seconds of each recording's longest labelled stretch.
    trials, draws, seed
        The noisy copies in an ensemble, the bootstrap's draws, and the seed of the added noise.
    data
        The folder of the public data sets, which has the splits, the lung sounds and the speech.
    fs, channel
        As for `pcglib.read`.

    Returns
    -------
    Comparison
        DataFrames: `leaderboard`, `pairs`, `noise`, `denoising`, `denoised`, and the `counts` behind them.
        A function that fails on a recording misses all its sounds, with a `PcgWarning`.

    Examples
    --------
    >>> from pcglib import simulate
    >>> made = simulate.heart(5, fs=2000, heart_rate=60)
    >>> case = Case("anna", made.recording, made.segmentation, "anna", "all", simulated=True)
    >>> compare([case], {"oracle": lambda _: made.segmentation}).leaderboard.f1.tolist()
    [100.0]
    """
    our_methods, our_denoisers = leaderboard.segmenters(trials=trials), _resolve.denoisers(trials)
    methods = _resolve.by_name(methods, our_methods, "method")
    denoisers = _resolve.by_name(denoisers, our_denoisers, "denoiser")
    if not methods:
        raise PcgError("there is no method to compare")
    if min(trials, draws) < 1 or not (excerpt is None or excerpt > 0):
        raise PcgError("trials, draws and excerpt must be positive")
    kinds, levels = _conditions(noise, snrs, is_needed=bool(denoisers))
    notes = _Notes()
    source = _Source(recordings, data, fs, channel, notes)
    corpus = Corpus(data if set(kinds) & set(NOISE_SETS) else "simulated")
    simulated = [kind for kind in kinds if NOISE_SETS.get(kind) in corpus.missing]
    if simulated:
        notes.add(
            f"the {' and the '.join(NOISES[kind] for kind in simulated)} are SIMULATED. {HOW_TO_GET_DATA}"
        )
    functions, ours = methods | denoisers, our_methods | our_denoisers
    built_in = [name for name in functions if functions[name] is ours.get(name)]
    noises = [scoring.NO_NOISE, *product(kinds, levels)]
    counts = scoring.count(
        source.cases(excerpt),
        methods,
        noises,
        partial(_mix, Interference(corpus, "test", seed)) if kinds else None,
        denoisers=denoisers,
        keep_going=True,
        total=len(source.labelled) * len(noises),
        # A user's function runs in a worker even on one core, so that a crash can be reported.
        use_workers=True if len(built_in) < len(functions) else None,
    )
    cache.trim()
    # A function of the user's may return the labels on purpose, as an oracle.
    own = counts.recording[counts.pop("is_copy") & counts.method.isin(built_in)].unique()
    notes.some(folders.OWN_OUTPUT, list(own))
    counts = counts[~counts.recording.isin(own)].reset_index(drop=True)
    if counts.empty:
        raise PcgError(
            f"{source.name} holds no recording with labels that can be scored; see docs/formats.md"
        )
    counts.insert(5, "trained_on", counts.recording.isin(source.trained_on))
    counts.insert(6, "data", counts.recording.map(source.origins))
    counts.loc[counts.noise.isin(simulated) & (counts.data != "simulated"), "data"] += " + simulated"
    tables = statistics.tables(counts, draws)
    notes.add(*statistics.cautions(counts, tables["leaderboard"], tables["pairs"]))
    settings: dict[str, Any] = {"recordings": source.name, "is_split": source.is_split}
    settings["left_out"] = source.size - counts.recording.nunique()
    settings.update(
        excerpt=excerpt, trials=trials, draws=draws, seed=seed, simulated=simulated, ours=built_in
    )
    return Comparison(counts, **tables, notes=notes, settings=settings, unreadable=source.unreadable)


def _mix(interference: Interference, recording: Recording, kind: str, snr: float) -> Recording:
    return interference.mix(recording, NOISES.get(kind), snr)


class _Notes(list[str]):
    """The warnings of a comparison, each of which is issued as it is added."""

    def add(self, *sentences: str) -> None:
        for sentence in sentences:
            self.append(sentence)
            warnings.warn(sentence, PcgWarning, 3)

    def some(self, sentence: str, names: Sequence[str]) -> None:
        """Add a sentence with the first few of the names that it concerns, unless there are none."""
        if names:
            self.add(f"{sentence}: {user_folder.some_of(names)}")


class _Source:
    """The recordings of a folder, a split or a list, which are read one at a time."""

    def __init__(self, given: Any, data: Any, fs: float | None, channel: Channel, notes: _Notes) -> None:
        self.name, self.is_split, self._notes = "the list", False, notes
        self.labelled: list[Any]  # cases, a folder's entries, or the names of a split's records
        # `cases` fills in these three.
        self.origins: dict[str, str] = {}  # each recording's value in the column `data`
        self.trained_on: set[str] = set()
        self.unreadable = 0
        unlabelled = []
        if not isinstance(given, str | os.PathLike):
            cases = list(given)
            if not all(isinstance(case, Case) for case in cases):
                raise PcgError("compare takes a folder, 'test-split', or a list of pcglib.datasets.Case")
            if len({case.name for case in cases}) < len(cases):
                raise PcgError("two of the cases have the same name")
            self.labelled = [case for case in cases if case.reference]
            unlabelled = [case.name for case in cases if not case.reference]
        elif (split := str(given).removesuffix("-split")) in ("test", "train") and not Path(given).is_dir():
            self.name, self.is_split = f"the {split} split", True
            self._corpus, self.labelled = Corpus(data), list(samples.annotated(split).index)
            lacking = self._corpus.missing & set(SPLIT_SETS)
            if lacking and data != "simulated":
                raise PcgError(f"{self.name} needs {' and '.join(sorted(lacking))}. {HOW_TO_GET_DATA}")
        else:
            self.name = Path(given).resolve().name
            with noting_warnings() as said:
                entries = user_folder.entries(given, fs, channel)
            notes.add(*said)
            self.labelled = [entry for entry in entries if entry.labels]
            unlabelled = [entry.name for entry in entries if not entry.labels]
        notes.some("these have no labels to score against, and are left out", unlabelled)
        self.size = len(self.labelled) + len(unlabelled)

    def cases(self, excerpt: float | None) -> Iterator[Case]:
        """Yield each case that can be scored, cut to `excerpt` seconds, and note those that are left out."""
        unmarked, own, copies = [], [], user_folder.Copies()
        for item in self.labelled:
            try:
                case = self._load(item)
            except PcgError as error:
                self._notes.add(f"left out: {error}")
                self.unreadable += 1
                continue
            cut = samples.labelled_excerpt(case, excerpt) if excerpt else case
            if not (cut and cut.reference and len(cut.truth.sounds)):
                unmarked.append(case.name)
            elif isinstance(item, user_folder.Entry) and scoring.is_default_output(
                case.recording, case.truth
            ):
                own.append(case.name)  # found here, since an excerpt or another method would hide it
            elif self.is_split or copies.is_new(case):
                origin = "stand-in" if self.is_split else "user"
                self.origins[case.name] = "simulated" if case.simulated else origin
                if not case.simulated and user_folder.is_trained_on(case.name, getattr(item, "path", None)):
                    self.trained_on.add(case.name)
                yield cut
        self._notes.some(folders.OWN_OUTPUT, own)
        self._notes.some(user_folder.COPIES, copies.names)
        lack = "under four labelled sounds in a row" if excerpt else "no labelled S1 or S2"
        self._notes.some(f"these have {lack}, and are left out", unmarked)

    def _load(self, item: user_folder.Entry | Case | str) -> Case:
        if isinstance(item, str):
            return replace(self._corpus.load(item), group=item.partition("/")[0])
        return item if isinstance(item, Case) else item.load()


def _conditions(
    noise: str | Sequence[str], snrs: float | Sequence[float], *, is_needed: bool
) -> tuple[list[str], list[float]]:
    """Return the kinds of noise and the SNRs to use. `is_needed` says that there must be some."""
    kinds = [noise] if isinstance(noise, str) else list(noise)
    levels = np.unique(np.asarray(snrs, float))
    if unknown := set(kinds) - {*NOISES, "all"}:
        raise PcgError(f"no noise is named {min(unknown)!r}; there are {', '.join(NOISES)}")
    if not (np.abs(levels) <= 200).all():
        raise PcgError("an SNR must lie between -200 and 200 dB")
    if "all" in kinds or (not kinds and (levels.size or is_needed)):
        kinds = list(NOISES)
    return list(dict.fromkeys(kinds)), levels.tolist() or list(SNRS)
