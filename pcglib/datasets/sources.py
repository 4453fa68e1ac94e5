"""Who publishes each data set, under which terms, and how its files are laid out."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import quote

import platformdirs

_GITHUB_FILES = "https://raw.githubusercontent.com"
# The list has no checksum for PASCAL's labels, which all its records share.
PASCAL_TIMINGS = {
    "pascal/set_a_timing.csv": "d34093f368d59eb25b578bb86c4966455754f77b0d1a81381e7aacdd414c24c5"
}
# Probably two more signals of Jusak 2016. We have no copy, so they have no checksum, and nothing needs them.
WASHINGTON_OPTIONAL = ("innocent", "ms")


@dataclass(frozen=True)
class _Copy:
    """A third party's folder on GitHub that holds a set's listed bytes under the listed names."""

    repository: str
    commit: str
    folder: str

    @property
    def address(self) -> str:
        return f"{_GITHUB_FILES}/{self.repository}/{self.commit}/{quote(self.folder)}/"


@dataclass(frozen=True)
class Source:
    """A data set: its folder within a data folder, and its publisher's address, licence and credit.

    `address` is the root of the files, unless the set is got `by_hand`: then it is a page for people.
    """

    folder: str
    address: str
    licence: str
    credit: str
    holds: tuple[str, ...]  # patterns of its own sounds and labels, since sets may share a folder
    by_hand: bool = False
    needs: str = ""  # a file without which the set is of no use
    copy: _Copy | None = None

    @property
    def how_to_get(self) -> str:
        if not self.by_hand:
            return "run `pcglib data fetch`"
        return f"run `pcglib data fetch --copies`, or download it from {self.address} and run `pcglib data add PATH`"

    def is_in(self, root: Path) -> bool:
        """Return whether a data folder holds sounds of this set, and labels if it has any."""
        return all(any((root / self.folder).glob(each)) for each in (*self.holds, self.needs) if each)


_HLS_COPY = _Copy("fakecenturyy/Analiza_HLS-CMDS", "6d573d48b886d6a01d2d4e937ceedb94a34ddcb9", "Sound")
_HLS = Source(
    "hls-cmds",
    "https://data.mendeley.com/datasets/8972jxbpmp/3",
    "reported as CC BY 4.0",
    "Torabi et al., doi 10.17632/8972jxbpmp",
    holds=("LS/*.wav",),
    by_hand=True,
    copy=_HLS_COPY,
)
_PASCAL = Source(
    "pascal",
    "http://www.peterjbentley.com/heartchallenge/",
    "no licence found; citation requested",
    "Bentley et al. 2011",
    holds=("set_a/[mn]*__*.wav",),
    by_hand=True,
    needs="set_a_timing.csv",
    copy=_Copy(
        "Abdelrahman-Shawky/Heartbeat-Sound-Segmentation",
        "61165727b7e9f4f7c1832bcb362f9ec20b51e233",
        "dataset",
    ),
)
SOURCES = {
    "challenge-2016": Source(
        "challenge-2016",
        "https://physionet.org/files/challenge-2016/1.0.0/",
        "ODC-By 1.0",
        "Liu et al., Physiol. Meas. 37, 2016",
        holds=("training-?/*.wav", "annotations/hand_corrected/*/*.mat"),
    ),
    "circor": Source(
        "circor-heart-sound",
        "https://physionet.org/files/circor-heart-sound/1.0.3/",
        "ODC-By 1.0",
        "Oliveira et al., doi 10.13026/tshs-mw03",
        holds=("training_data/*.wav", "training_data/*.tsv"),
    ),
    "fsdd": Source(
        "fsdd",
        f"{_GITHUB_FILES}/Jakobovski/free-spoken-digit-dataset/26eb9aaf76e81b692f806f9140c2d2777410d7a1/",
        "CC BY-SA 4.0",
        "Free Spoken Digit Dataset",
        holds=("recordings/*.wav",),
    ),
    "washington": Source(
        "washington",
        "https://depts.washington.edu/physdx/audio/",
        "no licence found",
        "University of Washington",
        holds=("*.mp3",),
        copy=_Copy(
            "vvzvlad/auscultatio_sounds_bot",
            "b57b72aaca242c1ad3e7e92d04ef2ddcd81b9f71",
            "questions/cardio_sounds",
        ),
    ),
    "hls-cmds": _HLS,
    "hls-hearts": replace(
        _HLS, folder="hls-cmds/HS", holds=("*.wav",), copy=replace(_HLS_COPY, folder="Sound/HS")
    ),
    "michigan": Source(
        "michigan",
        "https://open.umich.edu/find/open-educational-resources/medical/heart-sound-murmur-library",
        "reported as CC BY-SA 3.0; a tag in the files reserves all rights",
        "University of Michigan",
        by_hand=True,
        holds=("[0-9][0-9]*.mp3",),
        copy=_Copy(
            "dash-orlando/AugmentedStethoscope",
            "ff3b88442899e73360d32f4c6fdc94dd3d853327",
            "Software/Sound Library/University of Michigan Library",
        ),
    ),
    "pascal": _PASCAL,
    "pascal-artifacts": replace(_PASCAL, holds=("set_a/artifact__*.wav",), needs=""),
}


def default_folder() -> Path:
    """Return where the recordings go when `PCGLIB_DATA` is not set."""
    return Path(platformdirs.user_data_dir("pcglib"))


def layout(dataset: str, record: str) -> tuple[str, str]:
    """Return where a record that need not be listed keeps its sound and its labels; else empty paths."""
    if dataset == "washington" and record in WASHINGTON_OPTIONAL:
        return f"washington/{record}.mp3", ""
    if dataset == "circor" and re.fullmatch(r"\d+_\w+", record):
        stem = f"circor-heart-sound/training_data/{record}"
        return f"{stem}.wav", f"{stem}.tsv"
    if dataset == "challenge-2016" and re.fullmatch(r"[a-f]\d+", record):
        part = f"training-{record[0]}"
        labels = f"{dataset}/annotations/hand_corrected/{part}_StateAns/{record}_StateAns.mat"
        return f"{dataset}/{part}/{record}.wav", labels
    return "", ""
