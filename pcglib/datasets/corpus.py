"""Find a listed recording in a data folder."""

import difflib
import hashlib
import os
import warnings
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import pandas as pd

from pcglib import io
from pcglib._files import bundled
from pcglib.datasets import _twins
from pcglib.types import PcgError, Recording, Segmentation

SIMULATED = "simulated"
HOW_TO_GET_DATA = (
    "For the real recordings, download the public sets listed in docs/data.md into one folder, "
    "then set PCGLIB_DATA to that folder or pass --data."
)


@cache
def _listing() -> pd.DataFrame:
    table = pd.read_csv(bundled("data") / "records.csv", dtype=str, keep_default_na=False)
    return table.set_index((table.dataset + "/" + table.record).rename("name"))


def records(dataset: str | None = None, *, split: str | None = None) -> pd.DataFrame:
    """Return the record list, indexed by name: data set, record, subject, group, split, paths, SHA-256.

    Examples
    --------
    >>> list(records("washington").index)
    ['washington/as-early', 'washington/lateas']
    """
    table = _listing()
    for column, wanted in (("dataset", dataset), ("split", split)):
        if wanted is not None:
            if wanted not in (known := sorted(set(_listing()[column]))):
                raise PcgError(f"{column} must be one of {', '.join(known)}, not {wanted!r}")
            table = table[table[column] == wanted]
    return table.copy()


@dataclass(frozen=True, eq=False)
class Case:
    """A listed recording, with its publisher's annotation where there is one."""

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
        """Cut the recording and its annotation alike."""
        recording = self.recording.excerpt(start, duration)
        reference = self.reference and self.reference.excerpt(start, recording.duration)
        return replace(self, recording=recording, reference=reference)


class Corpus:
    """The listed recordings, from a data folder or from the simulator.

    Parameters
    ----------
    folder
        A folder in the layout of `docs/data.md`, or ``"simulated"``. By default `PCGLIB_DATA`; when that
        is not set, each name gives a simulated recording of the same kind, marked as such.

    Examples
    --------
    >>> case = Corpus("simulated").load("michigan/07")
    >>> case.group, case.simulated
    ('Mid Sys Mur', True)
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None) -> None:
        given = folder or os.environ.get("PCGLIB_DATA") or SIMULATED
        self.folder = None if given == SIMULATED else Path(given).expanduser().resolve()
        if self.folder and not self.folder.is_dir():
            raise PcgError(f"the data folder {given} does not exist. {HOW_TO_GET_DATA}")

    @property
    def simulated(self) -> bool:
        """Whether the simulator stands in for the recordings."""
        return self.folder is None

    def find(self, name_or_path: str) -> Recording:
        """Return a listed recording by its name, or else read a file."""
        if name_or_path in _listing().index:
            return self.load(name_or_path).recording
        if not Path(name_or_path).expanduser().is_file():
            raise PcgError(
                f"{name_or_path} is neither a listed recording nor a file here; give the file's path"
            )
        return io.read(Path(name_or_path).expanduser())

    def load(self, name: str) -> Case:
        """Return a recording by its name in `records`, such as ``"challenge-2016/a0288"``."""
        listing = _listing()
        if name not in listing.index:
            close = [
                *listing.index[listing.record == name],
                *difflib.get_close_matches(name, listing.index, 1),
            ]
            hint = f"did you mean {close[0]!r}?" if close else "pcglib.datasets.records() lists them"
            raise PcgError(f"no recording is named {name!r}: {hint}")
        row = listing.loc[name]
        recording, reference = _read(self.folder, row) if self.folder else _twins.twin(name, row)
        title = f"simulated {name}" if self.simulated else name
        return Case(name, replace(recording, name=title), reference, row.subject, row.group, self.simulated)


def _read(folder: Path, row: pd.Series) -> tuple[Recording, Segmentation | None]:
    path = folder / row.audio
    if row.dataset == "michigan" and not path.exists():  # its file names vary, their leading numbers do not
        path = min(path.parent.glob(f"{row.record}*.mp3"), default=path)
    if not path.is_file():
        raise PcgError(f"{path} is missing. {HOW_TO_GET_DATA}")
    recording = io.read(path)
    if hashlib.sha256(path.read_bytes()).hexdigest() != row.sha256:
        warnings.warn(f"{path} differs from the listed file, so results may differ too", stacklevel=3)
    if not row.annotation:
        return recording, None
    annotation = folder / row.annotation
    if row.dataset == "pascal":
        return recording, io.read_pascal_marks(annotation, row.record, recording.fs)
    if row.dataset == "circor":
        return recording, io.read_circor_states(annotation)
    return recording, io.read_challenge_states(annotation, recording)
