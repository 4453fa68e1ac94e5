"""Find a listed recording in a data folder, or simulate one in its place, so that every notebook runs without the data."""

import difflib
import os
import warnings
import zlib
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from pcglib import io, simulate
from pcglib.datasets.sources import PASCAL_TIMINGS, SOURCES, default_folder, layout
from pcglib.files import bundled, named_file, sha256
from pcglib.simulate import Murmur
from pcglib.types import PcgError, PcgWarning, Recording, Segmentation

SIMULATED = "simulated"
HOW_TO_GET_DATA = (
    "For the real recordings run `make data` (or `pcglib data fetch`), or set PCGLIB_DATA to a copy."
)
_DURATION = 12.0
_RATES = {"challenge-2016": 2000, "circor": 4000, "hls-cmds": 4000, "hls-hearts": 4000}
_LUNG_KINDS = {"N": "normal", "W": "wheeze", "R": "rhonchi", "PR": "rub"}
_LUNG_KINDS |= {"FC": "fine crackles", "CC": "coarse crackles"}
# A group has a murmur when its name contains one of these.
_MURMURS = {
    ("Early Sys", "Early-systolic", "early aortic"): ("early-systolic", "decrescendo"),
    ("Mid Sys", "Mid-systolic", "late aortic", "Benign", "AS", "AD"): ("mid-systolic", "diamond"),
    ("Late Sys", "Late-systolic", "MVP"): ("late-systolic", "crescendo"),
    ("Holo Sys", "Holosystolic", "MR"): ("holosystolic", "plateau"),
    ("Early-diastolic",): ("early-diastolic", "decrescendo"),
    ("Dias Mur",): ("late-diastolic", "crescendo"),
}


@cache
def _listing() -> pd.DataFrame:
    table = pd.read_csv(bundled("data") / "records.csv", dtype=str, keep_default_na=False)
    return table.set_index((table.dataset + "/" + table.record).rename("name"))


def records(dataset: str | None = None, *, split: str | None = None) -> pd.DataFrame:
    """Return the record list, indexed by name: data set, record, subject, group, split, paths, SHA-256.

    Parameters
    ----------
    dataset
        Only this set, such as "circor" or "challenge-2016". `docs/data.md` describes them.
    split
        Only "train", "test" or "extra". The last is more training material for the default segmenter, and is
        listed only when asked for.

    Examples
    --------
    >>> list(records("washington").index)
    ['washington/as-early', 'washington/lateas']
    """
    table = _listing() if split else _listing().query("split != 'extra'")
    for column, wanted in (("dataset", dataset), ("split", split)):
        if wanted is not None:
            if wanted not in (known := sorted(set(_listing()[column]))):
                raise PcgError(f"{column} must be one of {', '.join(known)}, not {wanted!r}")
            table = table[table[column] == wanted]
    return table.copy()


def listed_rows(dataset: str | None = None, *, extra: bool) -> pd.DataFrame:
    """Return the records of one set or of all, with or without the split "extra"."""
    table = _listing() if extra else records()
    return table[table.dataset == dataset] if dataset else table


@dataclass(frozen=True, eq=False)
class Case:
    """A recording with its labels, as the experiments take it. `Corpus.load` gives one, or make your own.

    Parameters
    ----------
    name, recording
        What tables call it, which no other case may share, and its sound.
    reference
        The labels that count as true, or None.
    subject, group
        Who was recorded, and a class such as a diagnosis. Intervals redraw whole subjects.
    simulated
        Whether the simulator made it, so that results can say so.

    Examples
    --------
    >>> case = Case("anna", Recording([0, 1], 2), Segmentation([(0.1, 0.2, 1)]), "anna", "healthy", False)
    >>> case.truth.sounds.tolist()
    [[0.1, 0.2, 1.0]]
    """

    name: str
    recording: Recording
    reference: Segmentation | None
    subject: str
    group: str
    simulated: bool

    @property
    def truth(self) -> Segmentation:
        """The annotation, for work that cannot do without it."""
        if self.reference is None:
            raise PcgError(f"{self.name} has no annotation")
        return self.reference

    def excerpt(self, start: float, duration: float) -> "Case":
        """Cut the recording and its annotation alike.

        Parameters
        ----------
        start, duration
            Seconds. A sound that the cut splits becomes unlabelled.

        Examples
        --------
        >>> case = Corpus("simulated").load("challenge-2016/a0002").excerpt(1, 2)
        >>> case.recording.duration, float(case.truth.intervals[-1, 1])
        (2.0, 2.0)
        """
        recording = self.recording.excerpt(start, duration)
        reference = self.reference and self.reference.excerpt(start, recording.duration)
        return replace(self, recording=recording, reference=reference)


class Corpus:
    """The listed recordings, from a data folder or from the simulator.

    Parameters
    ----------
    folder
        A folder in the layout of `docs/data.md`, or ``"simulated"``. By default `PCGLIB_DATA`, or else where
        `pcglib data fetch` puts the files. For a data set that is not there, each name gives a simulated
        recording of the same kind, marked as such; `missing` names those sets.

    Examples
    --------
    >>> case = Corpus("simulated").load("michigan/07")
    >>> case.group, case.simulated
    ('Mid Sys Mur', True)
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        given = folder or os.environ.get("PCGLIB_DATA")
        root = Path(given).expanduser().resolve() if given else default_folder()
        present = {name for name, source in SOURCES.items() if given != SIMULATED and source.is_in(root)}
        if given and given != SIMULATED and not present:
            cause = "holds none of the data sets" if root.is_dir() else "does not exist"
            raise PcgError(f"the data folder {given} {cause}. {HOW_TO_GET_DATA}")
        self.folder = root if present else None
        self.missing = frozenset(SOURCES) - present

    @property
    def simulated(self) -> bool:
        """Whether the simulator stands in for every data set."""
        return self.folder is None

    def find(self, name_or_path: str, fs: float | None = None) -> Recording:
        """Return a listed recording by its name, or else read a file.

        Parameters
        ----------
        name_or_path
            A name in `records`, or any file that `pcglib.read` takes.
        fs
            The rate in hertz, for a file that states none.

        Examples
        --------
        >>> Corpus("simulated").find("challenge-2016/a0002").name
        'simulated challenge-2016/a0002'
        """
        if name_or_path in _listing().index:
            return self.load(name_or_path).recording
        if not (path := named_file(name_or_path)).is_file():
            raise PcgError(
                f"{name_or_path} is neither a listed recording nor a file here; give the file's path"
            )
        return io.read(path, fs or None)

    def load(self, name: str) -> Case:
        """Return a listed recording with its labels, subject and group.

        Parameters
        ----------
        name
            As in the index of `records`. After `pcglib data fetch --all`, every other record of Challenge
            2016 and CirCor loads the same way.

        Examples
        --------
        >>> case = Corpus("simulated").load("challenge-2016/a0002")
        >>> case.group, case.recording.fs
        ('MVP', 2000.0)
        """
        row = _listing().loc[name] if name in _listing().index else self._unlisted(name)
        if self.folder is None or (row.dataset in self.missing and row.group != "unlisted"):
            recording, reference = twin(name, row)
            return Case(
                name, replace(recording, name=f"simulated {name}"), reference, row.subject, row.group, True
            )
        recording, reference = _read(self.folder, row)
        return Case(name, replace(recording, name=name), reference, row.subject, row.group, False)

    def _unlisted(self, name: str) -> pd.Series:
        dataset, _, record = name.partition("/")
        audio, annotation = layout(dataset, record)
        if self.folder and audio and (self.folder / audio).is_file():
            subject = f"circor-{record.partition('_')[0]}" if dataset == "circor" else record
            annotation = annotation if (self.folder / annotation).is_file() else ""
            values = (dataset, record, subject, "unlisted", audio, annotation, "")
            return pd.Series(
                values, ["dataset", "record", "subject", "group", "audio", "annotation", "sha256"]
            )
        listing = _listing()
        close = [*listing.index[listing.record == name], *difflib.get_close_matches(name, listing.index, 1)]
        hint = f"did you mean {close[0]!r}?" if close else "pcglib.datasets.records() lists them"
        raise PcgError(f"no recording is named {name!r}: {hint}")


def locate(folder: Path, row: pd.Series) -> Path:
    """Return where a listed record's sound is, or should be."""
    path = folder / row.audio
    if row.dataset == "michigan" and not path.exists():  # its file names vary, their leading numbers do not
        return min(path.parent.glob(f"{row.record}*.mp3"), default=path)
    return path


def _remedy(folder: Path, row: pd.Series) -> str:
    if row.get("split") == "extra":
        return "Run `pcglib data fetch --extra`."
    listed = records(row.dataset)
    held = sum(locate(folder, each).is_file() for _, each in listed.iterrows())
    if held == len(listed):  # so labels are what is missing
        return HOW_TO_GET_DATA
    return (
        f"This folder has {held} of the {len(listed)} recordings of {row.dataset}, perhaps from an earlier "
        f"download. For the rest, {SOURCES[row.dataset]._how_to_get}."
    )


def _read(folder: Path, row: pd.Series) -> tuple[Recording, Segmentation | None]:
    path = locate(folder, row)
    for needed in (path, folder / row.annotation):
        if not needed.exists():
            raise PcgError(f"{needed} is missing. {_remedy(folder, row)}")
    as_listed = sha256(path) == row.sha256
    if row.sha256 and not as_listed:
        warnings.warn(f"{path} differs from the listed file, so results may differ too", PcgWarning, 3)
    listed = row.annotation and (row.get("annotation_sha256") or PASCAL_TIMINGS.get(row.annotation))
    if listed and sha256(labels := folder / row.annotation) != listed:  # text that is cut short still reads
        warnings.warn(f"{labels} differs from the listed file, so labels may be missing", PcgWarning, 3)
    with warnings.catch_warnings():
        if as_listed:  # many published recordings are clipped, and no user can mend that
            warnings.simplefilter("ignore", PcgWarning)
        recording = io.read(path)
    return recording, io.read_labels(folder / row.annotation, recording) if row.annotation else None


def twin(name: str, row: pd.Series) -> tuple[Recording, Segmentation | None]:
    """Return a recording of the row's kind and, for a heart, its exact segmentation."""
    seed = zlib.crc32(name.encode())
    fs = _RATES.get(row.dataset, 8000)
    if row.dataset == "fsdd":
        return simulate.speech(0.5, fs=fs, seed=seed), None
    if row.dataset == "hls-cmds":
        return simulate.lung(15, fs=fs, kind=_LUNG_KINDS[row.group], seed=seed), None
    if row.dataset == "pascal-artifacts":
        return (simulate.speech if seed % 2 else simulate.background)(9, fs=fs, seed=seed), None
    rng = np.random.default_rng(seed)
    kinds = [kind for words, kind in _MURMURS.items() if any(word in row.group for word in words)]
    if row.group == "murmur":
        kinds = [("mid-systolic", "diamond")]
    simulation = simulate.heart(
        _DURATION,
        fs=fs,
        heart_rate=rng.uniform(80, 130) if row.dataset == "circor" else rng.uniform(60, 85),
        s2_level=rng.uniform(0.5, 1.0),
        s3_level=0.4 * ("S3" in row.group),
        s4_level=0.4 * ("S4" in row.group),
        murmur=[Murmur(*kind, level=rng.uniform(0.2, 0.5)) for kind in kinds],
        background_snr=rng.uniform(8, 20) if row.annotation else 30,
        seed=seed,
    )
    return simulation.recording, simulation.segmentation
