"""The results on disk: who wrote them, and how a new run replaces them."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from pcglib.experiments.claims import basis_of
from pcglib.files import bundled, write_text
from pcglib.types import PcgError

FORMAT_VERSION = 2
SETTING = "setting_"  # before the name of each column that records one of a run's settings
PDF = "PCGLIB_PDF"  # the variable that asks for each figure as PDF too
_PUBLISHING = ".publishing"  # beside run.json while a run is moved in: the files of that run and the last
# The files that no run.json lists, and the text by which each is known as ours. Every release has written it.
_MARKS = {
    "reports/article.md": b"and writes this page from `data/article.md`",
    "reports/*.md": b"Written by `pcglib reproduce`. pcglib is not a medical device.",
    "reports/claims.csv": b"paper,id,place,claim,published,ours,",
    "site/*.html": b'<link rel="icon" href="data:,"><link rel="stylesheet" href="book.css"><nav>',
    "site/book.css": b"body { margin: 0; color: #1d1d1f; background: #fff; font: 17px/",
    "site/book.js": b"// The contents list, the ledger's filter and the search.",
    "site/words.js": b'const WORDS = [["index.html#',
    "executed/*.ipynb": b".running-",  # the temporary folder, among the notebook's parameters
}
# What the ten verdicts of version 1 are among the four.
_VERDICTS_OF_VERSION_1 = {
    "agrees": ["reproduced"],
    "disagrees": ["not reproduced", "missed on other data", "missed with another protocol"],
    "unclear": [
        "consistent, but uncertain",
        "reached only by an upper bound",
        "depends on the reading",
        "inconclusive",
    ],
    "not tested": ["not a test of the paper", "not testable"],
}


def manifest_path(out: Path, paper: str) -> Path:
    return out / "reports" / paper / "run.json"


def appendix_of(paper: str) -> Path | None:
    """Return the notebook that holds the evidence for a paper's verdicts, if it has one."""
    path = bundled("notebooks") / "appendix" / f"{paper}.ipynb"
    return path if path.is_file() else None


def appendix_page(paper: str) -> str:
    """Return the stem of an appendix's executed notebook, and of its page in the book."""
    return f"{paper}_appendix"


def file_path(out: Path, paper: str, name: str) -> Path:
    """Return where a run keeps a figure or a table."""
    return out / ("figures" if name.endswith(".png") else "reports") / paper / name


def read_manifest(out: Path, paper: str) -> dict[str, Any] | None:
    """Return the record of a paper's last complete run in `out`, if there was one."""
    path = manifest_path(out, paper)
    if not path.exists():
        return None
    try:
        manifest = json.loads(path.read_bytes())
        newer = manifest["format_version"] > FORMAT_VERSION
        if not newer and "recorded_sets" not in manifest:
            raise KeyError("recorded_sets")
    except (ValueError, KeyError, TypeError) as error:
        raise PcgError(f"{path} is not the record of a run; move it away or choose another --out") from error
    if newer:
        raise PcgError(f"{path} was written by a newer pcglib; upgrade, or choose another --out")
    return manifest


def protect_real_results(out: Path, paper: str, missing: frozenset[str], yours: bool = False) -> None:
    """Refuse to let the simulator, or a run on `yours`, replace results that came from the public recordings."""
    earlier = read_manifest(out, paper)
    if yours and earlier and not earlier["settings"].get("recordings"):
        raise PcgError(
            f"{out} holds results of {paper} that are not from your recordings; choose another --out"
        )
    if earlier and (lost := missing & set(earlier["recorded_sets"])):
        raise PcgError(
            f"{out} holds results of {paper} from real recordings, and this run would simulate "
            f"{', '.join(sorted(lost))}; choose another --out, or give the recordings with --data"
        )


def protect_other_files(out: Path, names: Iterable[str]) -> None:
    """Refuse to go on if a file that no run wrote has one of these names, which are relative to `out`."""
    paths = {path for name in names for path in (Path(name), *Path(name).parents[:-1])}
    folders = {path.parent for path in paths}
    others = [
        str(out / path)
        for path in sorted(paths)
        if os.path.lexists(out / path)
        and not ((out / path).is_dir() if path in folders else _is_ours(out, path))
    ]
    if others:
        raise PcgError(
            f"this run would replace files that pcglib did not write: {', '.join(others)}. "
            "Move them away, or choose another --out"
        )


def _is_ours(out: Path, path: Path) -> bool:
    if not (out / path).is_file():
        return False
    for pattern, mark in _MARKS.items():
        if path.match(pattern):
            content = (out / path).read_bytes()
            return mark in content or not content  # a killed run may leave its notebook empty
    return path.as_posix() in results(out, path.parent.name)


def results(out: Path, paper: str) -> set[str]:
    """Return the figures and tables that runs of a paper have put in `out`, even if one was stopped as it did."""
    names = set((read_manifest(out, paper) or {}).get("files", []))
    if (publishing := manifest_path(out, paper).with_name(_PUBLISHING)).exists():
        names |= set(json.loads(publishing.read_bytes()))
    return {name for name in names if Path(name).parent in (Path("figures", paper), Path("reports", paper))}


def publish(staging: Path, out: Path, paper: str) -> None:
    """Move a finished run into `out`. Of the files there, only those of earlier runs are replaced or removed."""
    if read_manifest(staging, paper) is None:
        raise PcgError(f"the notebook {paper} ended without calling report.finish()")
    new, earlier = results(staging, paper), results(out, paper)
    protect_other_files(out, [*new, "reports/claims.csv"])
    publishing = manifest_path(out, paper).with_name(_PUBLISHING)
    write_text(publishing, json.dumps(sorted(new | earlier)))
    for name in [*sorted(new), str(manifest_path(Path(), paper))]:
        (out / name).parent.mkdir(parents=True, exist_ok=True)
        (staging / name).replace(out / name)
    for name in earlier - new:
        (out / name).unlink(missing_ok=True)
    publishing.unlink()
    gather_claims(out)


def upgraded(ledger: pd.DataFrame) -> pd.DataFrame:
    """Return a ledger of version 1 in the terms of version 2. Its own verdicts stay, in a column of their own."""
    if "basis" in ledger:
        return ledger
    now = {old: new for new, olds in _VERDICTS_OF_VERSION_1.items() for old in olds}
    is_other = ledger.verdict.isin(["missed with another protocol", "reached only by an upper bound"])
    basis = [basis_of(data, other) for data, other in zip(ledger.data, is_other)]
    return ledger.assign(
        verdict=ledger.verdict.map(now),
        verdict_in_version_1=ledger.verdict,
        basis=basis,
        headline="",
        repeats="",
    )


def gather_claims(out: Path) -> None:
    """Rebuild `reports/claims.csv` from each paper's own ledger, oldest paper first."""
    paths = [path for path in out.glob("reports/*/claims.csv") if path.with_name("run.json").exists()]
    paths.sort(key=lambda path: (path.parent.name[-4:], path))
    if paths:
        ledgers = pd.concat(upgraded(pd.read_csv(path, dtype=str, keep_default_na=False)) for path in paths)
        write_text(out / "reports" / "claims.csv", ledgers.to_csv(index=False, lineterminator="\n"))
