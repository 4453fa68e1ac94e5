"""`pcglib.compare`: anyone's segmenters and denoisers, on anyone's recordings, under one protocol."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pcglib.comparison import _resolve, statistics
from pcglib.datasets import HOW_TO_GET_DATA, Case, Corpus, samples, user_folder
from pcglib.datasets.interference import Interference
from pcglib.experiments import cache, leaderboard, parallel, scoring
from pcglib.experiments.scoring import NONE
from pcglib.io import folders
from pcglib.io.stream import Channel, noting_warnings
from pcglib.methods.registry import DEFAULT
from pcglib.types import PcgError, PcgWarning

NOISES = {"white": "white noise", "lung": "lung sounds", "speech": "speech"}
NOISE_SETS = {"lung": "hls-cmds", "speech": "fsdd"}
SNRS = (-10.0, -5.0, 0.0, 5.0, 10.0)  # dB
SPLIT_SETS = ("challenge-2016", "circor")


@dataclass(frozen=True, repr=False)
class Comparison:
    """The tables of `pcglib.compare`, as `docs/your-data.md` defines them. One that was not asked for is empty.

    `notes` repeats the warnings, and `settings` records the run.
    """

    counts: pd.DataFrame
    leaderboard: pd.DataFrame
    pairs: pd.DataFrame
    noise: pd.DataFrame
    denoising: pd.DataFrame
    denoised: pd.DataFrame
    notes: list[str]
    settings: dict[str, Any]

    def __repr__(self) -> str:
        return self.leaderboard.to_string(index=False, float_format="{:.1f}".format, na_rep="")


def compare(
    recordings: str | os.PathLike[str] | Sequence[Case],
    methods: _resolve.Entrants = (DEFAULT, "springer2016"),
    *,
    denoisers: _resolve.Entrants = (),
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
    ours = leaderboard.segmenters(trials=trials), _resolve.denoisers(trials)
    segmenters = _resolve.resolved(methods, ours[0], "method")
    cleaners = _resolve.resolved(denoisers, ours[1], "denoiser")
    if not segmenters:
        raise PcgError("there is no method to compare")
    if min(trials, draws) < 1 or not (excerpt is None or excerpt > 0):
        raise PcgError("trials, draws and excerpt must be positive")
    kinds, levels = _conditions(noise, snrs, is_needed=bool(cleaners))
    conditions = [(NONE, np.inf), *product(kinds, levels)]
    notes = _Notes()
    with noting_warnings() as said:
        source = _Source(recordings, data, fs, channel)
    for sentence in said:
        notes.add(sentence)
    unlabelled = [name for name, is_labelled in source.names if not is_labelled]
    notes.some("these have no labels to score against, and are left out", unlabelled)
    corpus = Corpus(data if set(kinds) & set(NOISE_SETS) else "simulated")
    interference = Interference(corpus, "test", seed) if kinds else None
    simulated = [kind for kind in kinds if NOISE_SETS.get(kind) in corpus.missing]
    if simulated:
        notes.add(
            f"the {' and the '.join(map(NOISES.__getitem__, simulated))} are SIMULATED. {HOW_TO_GET_DATA}"
        )
    facts: list[tuple[Any, ...]] = []

    def jobs() -> Iterator[tuple[Any, ...]]:
        for case, is_learned in source.cases(excerpt, notes):
            for kind, level in conditions:
                clean = case.recording
                heard = interference.mix(clean, NOISES.get(kind), level) if interference else clean
                stamp = "simulated" if case.simulated else source.stamp
                facts.append((case.name, case.subject, case.group, kind, level, is_learned, stamp))
                yield segmenters, cleaners, clean, heard, case.truth

    total = (len(source.names) - len(unlabelled)) * len(conditions)
    built_in = [key for key, each in (segmenters | cleaners).items() if each is (ours[0] | ours[1]).get(key)]
    # A user's function runs in a worker even on one core, so that a crash can be reported.
    use_workers = True if len(built_in) < len(segmenters | cleaners) else None
    answers = parallel.starmap(scoring.trial, jobs(), "compare", total=total, use_workers=use_workers)
    cache.trim()
    columns = ["recording", "subject", "group", "noise", "snr", "trained_on", "data", *scoring.Row._fields]
    counts = pd.DataFrame(
        [(*fact, *row) for fact, rows in zip(facts, answers) for row in rows], columns=columns
    )
    # A function of the user's may return the labels on purpose, as an oracle.
    own = counts.recording[counts.pop("is_copy") & counts.method.isin(built_in)].unique()
    notes.some(folders.OWN_OUTPUT, list(own))
    counts = counts[~counts.recording.isin(own)].reset_index(drop=True)
    if counts.empty:
        raise PcgError(
            f"{source.name} holds no recording with labels that can be scored; see docs/formats.md"
        )
    counts.loc[counts.noise.isin(simulated) & (counts.data != "simulated"), "data"] += " + simulated"
    tables = statistics.tables(counts, draws)
    for sentence in statistics.cautions(counts, tables["leaderboard"], tables["pairs"]):
        notes.add(sentence)
    settings: dict[str, Any] = {"recordings": source.name, "is_split": source.is_split}
    settings["left_out"] = len(source.names) - counts.recording.nunique()
    settings |= {"excerpt": excerpt, "trials": trials, "draws": draws, "seed": seed, "simulated": simulated}
    settings["ours"] = built_in
    return Comparison(counts, **tables, notes=notes, settings=settings)


class _Notes(list[str]):
    """Warnings, kept."""

    def add(self, sentence: str) -> None:
        self.append(sentence)
        warnings.warn(sentence, PcgWarning, 3)

    def some(self, sentence: str, names: Sequence[str]) -> None:
        if names:
            self.add(f"{sentence}: {user_folder.some_of(names)}")


class _Source:
    """The recordings of a folder, a split or a list, which are read one at a time."""

    def __init__(self, given: Any, data: Any, fs: float | None, channel: Channel) -> None:
        self._items: Sequence[user_folder.Entry | Case | str]
        self.name, self.is_split, self.stamp = "the list", False, "user"
        if not isinstance(given, str | os.PathLike):
            self._items = list(given)
            if not all(isinstance(each, Case) for each in self._items):
                raise PcgError("compare takes a folder, 'test-split', or a list of pcglib.datasets.Case")
            if len({each.name for each in given}) < len(given):
                raise PcgError("two of the cases have the same name")
        elif (split := str(given).removesuffix("-split")) in ("test", "train") and not Path(given).is_dir():
            self._corpus, self._items = Corpus(data), list(samples.annotated(split).index)
            self.name, self.is_split, self.stamp = f"the {split} split", True, "stand-in"
            if data != "simulated" and (lacking := self._corpus.missing & set(SPLIT_SETS)):
                raise PcgError(f"{self.name} needs {' and '.join(sorted(lacking))}. {HOW_TO_GET_DATA}")
        else:
            self._items, self.name = user_folder.entries(given, fs, channel), Path(given).resolve().name
        self.names = [
            (each, True)
            if isinstance(each, str)
            else (each.name, bool(each.reference if isinstance(each, Case) else each.labels))
            for each in self._items
        ]

    def cases(self, excerpt: float | None, notes: _Notes) -> Iterator[tuple[Case, bool]]:
        """Yield each labelled case, and whether a shipped model learned from it, by its name or its checksum."""
        unmarked, own, copies = [], [], user_folder.Copies()
        for item, (name, is_labelled) in zip(self._items, self.names):
            if not is_labelled:
                continue
            try:
                case = self._load(item)
            except PcgError as error:
                notes.add(f"left out: {error}")
                continue
            cut = samples.labelled_excerpt(case, excerpt) if excerpt else case
            if not (cut and cut.reference and len(cut.truth.sounds)):
                unmarked.append(name)
            elif isinstance(item, user_folder.Entry) and scoring.is_default_output(case):
                own.append(name)  # found here, since an excerpt or another method would hide it
            elif self.is_split or copies.is_new(case):
                yield cut, not case.simulated and user_folder.is_trained_on(name, getattr(item, "path", None))
        notes.some(folders.OWN_OUTPUT, own)
        notes.some(user_folder.COPIES, copies.names)
        lack = "under four labelled sounds in a row" if excerpt else "no labelled S1 or S2"
        notes.some(f"these have {lack}, and are left out", unmarked)

    def _load(self, item: user_folder.Entry | Case | str) -> Case:
        if isinstance(item, str):
            return replace(self._corpus.load(item), group=item.partition("/")[0])
        return item if isinstance(item, Case) else item.load()


def _conditions(
    noise: str | Sequence[str], snrs: float | Sequence[float], *, is_needed: bool
) -> tuple[list[str], list[float]]:
    kinds, levels = [noise] if isinstance(noise, str) else list(noise), np.unique(np.asarray(snrs, float))
    if unknown := set(kinds) - {*NOISES, "all"}:
        raise PcgError(f"no noise is named {min(unknown)!r}; there are {', '.join(NOISES)}")
    if not (np.abs(levels) <= 200).all():
        raise PcgError("an SNR must lie between -200 and 200 dB")
    if "all" in kinds or (not kinds and (levels.size or is_needed)):
        kinds = list(NOISES)
    return list(dict.fromkeys(kinds)), levels.tolist() or list(SNRS)
