"""Who publishes each data set, under which terms, and how its files are laid out."""

import re
from dataclasses import dataclass
from pathlib import Path

import platformdirs


@dataclass(frozen=True)
class Source:
    """`address` is the root of the files when `by_hand` is false, and otherwise a page for people."""

    folder: str
    address: str
    licence: str
    credit: str
    by_hand: bool = False
    needs: str = ""  # a file without which the set is of no use

    def is_in(self, root: Path) -> bool:
        """Return whether a data folder holds this set."""
        return any((root / self.folder).glob(self.needs or "*"))


SOURCES = {
    "challenge-2016": Source(
        "challenge-2016",
        "https://physionet.org/files/challenge-2016/1.0.0/",
        "ODC-By 1.0",
        "Liu et al., Physiol. Meas. 37, 2016",
    ),
    "circor": Source(
        "circor-heart-sound",
        "https://physionet.org/files/circor-heart-sound/1.0.3/",
        "ODC-By 1.0",
        "Oliveira et al., doi 10.13026/tshs-mw03",
    ),
    "fsdd": Source(
        "fsdd",
        "https://raw.githubusercontent.com/Jakobovski/free-spoken-digit-dataset/master/",
        "CC BY-SA 4.0",
        "Free Spoken Digit Dataset",
    ),
    "washington": Source(
        "washington",
        "https://depts.washington.edu/physdx/audio/",
        "no licence found",
        "University of Washington",
    ),
    "hls-cmds": Source(
        "hls-cmds",
        "https://data.mendeley.com/datasets/8972jxbpmp/3",
        "reported as CC BY 4.0",
        "Torabi et al., doi 10.17632/8972jxbpmp",
        by_hand=True,
    ),
    "michigan": Source(
        "michigan",
        "https://open.umich.edu/find/open-educational-resources/medical/heart-sound-murmur-library",
        "reported as CC BY-SA 3.0; a tag in the files reserves all rights",
        "University of Michigan",
        by_hand=True,
    ),
    "pascal": Source(
        "pascal",
        "http://www.peterjbentley.com/heartchallenge/",
        "no licence found; citation requested",
        "Bentley et al. 2011",
        by_hand=True,
        needs="set_a_timing.csv",
    ),
}


def default_folder() -> Path:
    """Return where the recordings go when `PCGLIB_DATA` is not set."""
    return Path(platformdirs.user_data_dir("pcglib"))


def layout(dataset: str, record: str) -> tuple[str, str]:
    """Return where any record of Challenge 2016 or CirCor keeps its sound and its labels; else empty paths."""
    if dataset == "circor" and re.fullmatch(r"\d+_\w+", record):
        return (
            f"circor-heart-sound/training_data/{record}.wav",
            f"circor-heart-sound/training_data/{record}.tsv",
        )
    if dataset == "challenge-2016" and re.fullmatch(r"[a-f]\d+", record):
        part = f"training-{record[0]}"
        return (
            f"{dataset}/{part}/{record}.wav",
            f"{dataset}/annotations/hand_corrected/{part}_StateAns/{record}_StateAns.mat",
        )
    return "", ""
