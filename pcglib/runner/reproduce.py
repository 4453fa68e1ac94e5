"""Regenerate the figures and tables of the papers."""

import logging
import math
import sys
import tempfile
import threading
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import joblib

from pcglib.book import site, summary
from pcglib.datasets import HOW_TO_GET_DATA, Corpus, user_folder
from pcglib.experiments import cache, edits, parallel
from pcglib.files import bundled
from pcglib.runner import committed_run, notebook, store
from pcglib.types import PcgError, PcgWarning

_FLAGS = ("profile", "data", "out", "recordings")
_ASIDES = ("recording", "recording_fs", "selection")  # parameters that change no table of a paper
# Notebooks at once, each of up to a gigabyte. A quick one mostly draws, which takes one core. A full one sweeps
# on many, but leaves them idle in between.
_MOST_LANES = {"quick": 4, "full": 2}
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # more would spin on a busy core
# glibc hands large arrays back to the system, and a step of training then pays for their pages again.
_KEEP_PAGES = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
_publishing = threading.Lock()  # they share one ledger


def notebooks() -> dict[str, Path]:
    """Return the notebooks in reading order, by name: the file's stem without its leading number."""
    return {path.stem.partition("_")[2]: path for path in sorted(bundled("notebooks").glob("[0-9]*_*.ipynb"))}


def default_out(profile: str, *, simulated: bool, customised: bool) -> Path:
    """Return the current folder for the papers' settings on real data, and an ignored folder otherwise."""
    if profile == "full" and not simulated and not customised:
        return Path()
    return Path("build", profile + "-simulated" * simulated + "-custom" * customised)


def reproduce(
    *,
    profile: str = "quick",
    only: Sequence[str] = (),
    data: str | None = None,
    out: Path | None = None,
    overrides: Sequence[tuple[str, str]] = (),
    scheduler: str | None = None,
    appendices: bool | None = None,
    recordings: Path | None = None,
    pdf: bool = False,
) -> int:
    """Run the notebooks, and return how many failed. One that fails changes none of the results.

    By default the full profile runs each paper's appendix after its notebook, and the quick one does not.
    With `recordings`, the papers run on that folder instead. With `pdf`, each figure is also saved so.
    """
    available, corpus = notebooks(), Corpus(data)
    if unknown := set(only) - set(available):
        raise PcgError(f"no notebook is named {min(unknown)!r}; there are {', '.join(available)}")
    chosen = {name: [path] for name, path in available.items() if not only or name in only}
    if recordings:
        chosen = _able_to_take(recordings, chosen, asked=bool(only))
    elif appendices or (appendices is None and profile == "full"):
        chosen = {name: [*paths, *filter(None, [store.appendix_of(name)])] for name, paths in chosen.items()}
    values = _share_out(dict(overrides), [path for paths in chosen.values() for path in paths])
    for name, (first, *appendix) in chosen.items():
        if appendix and (unshared := set(values[first]) - {*values[appendix[0]], *_ASIDES}):
            print(
                f"{min(unshared)} is your own setting, so {name} runs without its appendix, and gets no verdicts."
            )
            chosen[name] = [first]
    is_edited = any(edits.is_saved_edited(name, available[name]) for name in chosen)
    out = out or (recordings and Path("build", f"{profile}-{recordings.resolve().name}"))
    out = out or default_out(
        profile, simulated=bool(corpus.missing), customised=bool(overrides) or is_edited or pdf
    )
    for name in chosen:
        store.protect_real_results(out, name, corpus.missing, bool(recordings))
    pages = _pages([name for name in available if store.read_manifest(out, name) or name in chosen])
    results = [file for name, paths in chosen.items() for file in _likely_results(name, paths, pdf=pdf)]
    store.protect_other_files(out, [*pages, *results])
    if corpus.simulated:
        what = "all that is not from your recordings" if recordings else "every output"
        print(f"Running on the SIMULATOR: {what} is stamped so. {HOW_TO_GET_DATA}", flush=True)
    elif corpus.missing:
        print(
            f"The SIMULATOR stands in for {', '.join(sorted(corpus.missing))}; see `pcglib data status`.",
            flush=True,
        )
    if scheduler:
        parallel.check_cluster(scheduler)
    logging.getLogger("papermill").setLevel(logging.ERROR)

    lanes = min(joblib.cpu_count(), len(chosen), _MOST_LANES.get(profile, 1))
    environment = _ONE_THREAD | _KEEP_PAGES | ({parallel.SCHEDULER: scheduler} if scheduler else {})
    environment |= {store.PDF: "yes"} if pdf else {}
    order = sorted(chosen, key=committed_run.seconds, reverse=True) if lanes > 1 else list(chosen)
    lengths = [committed_run.seconds(name) if profile == "full" else 0 for name in order]
    fixed = {"profile": profile, "data": str(corpus.folder or "simulated")}
    fixed |= {"recordings": str(recordings.resolve())} if recordings else {}
    jobs = [
        partial(
            _run,
            name,
            {path: values[path] | fixed for path in chosen[name]},
            out,
            environment | {"LOKY_MAX_CPU_COUNT": str(cores)},
        )
        for name, cores in zip(order, _cores_for(lengths, lanes, joblib.cpu_count()))
    ]
    failures = notebook.side_by_side(jobs, lanes).count(False)
    cache.trim()
    if failures < len(chosen):
        runs = {name: run for name in available if (run := store.read_manifest(out, name))}
        store.protect_other_files(out, _pages(list(runs)))  # the user may have saved one meanwhile
        summary.write(out, runs)
        for name in (name for name in chosen if name in runs):
            print(*(f"{name}: {sentence}\n" for sentence in runs[name].get("left_out", [])), sep="", end="")
        print(f"Figures: {out / 'figures'}\nTables and claims: {out / 'reports'}")
        print(f"The book: {site.write(out, runs).resolve()}")
    return failures


def _pages(names: Sequence[str]) -> list[str]:
    """Return what runs of these notebooks write beside their figures and tables."""
    stems = [*names, *(store.appendix_page(name) for name in names if store.appendix_of(name))]
    executed = [f"executed/{stem}{ending}" for stem in stems for ending in (".ipynb", ".unfinished.ipynb")]
    return ["reports/claims.csv", *summary.files(names), *site.files(stems), *executed]


def _likely_results(name: str, books: Sequence[Path], *, pdf: bool) -> list[str]:
    """Return the files of the committed run, and any that a string in the notebooks' code could name.

    Only the run itself can tell for certain, so `store.publish` checks again.
    """
    files = list((store.read_manifest(committed_run.folder(), name) or {}).get("files", []))
    for stem in {stem for path in books for stem in notebook.quoted_words(path)}:
        files += [store.file_path(Path(), name, stem + end).as_posix() for end in (".png", ".csv", ".nc")]
    if pdf:
        files += [file.removesuffix("png") + "pdf" for file in files if file.endswith(".png")]
    return files


def _able_to_take(recordings: Path, chosen: dict[str, list[Path]], *, asked: bool) -> dict[str, list[Path]]:
    """Return the notebooks that run on a user's folder, once it is known to hold recordings."""
    able = {name: paths for name, paths in chosen.items() if "recordings" in notebook.parameters(paths[0])}
    if asked and (unable := set(chosen) - set(able)):
        raise PcgError(
            f"--recordings is for the papers, not for {min(unable)}; `pcglib compare` ranks methods on a folder"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PcgWarning)  # each notebook repeats them
        user_folder.entries(recordings)
    return able


def _cores_for(lengths: Sequence[float], lanes: int, cores: int) -> list[int]:
    """Give each notebook its lane's share, or every core if it outlasts all that follow, and so may end alone."""
    share = math.ceil(cores / lanes)
    return [cores if length > sum(lengths[place + 1 :]) else share for place, length in enumerate(lengths)]


def _run(name: str, books: Mapping[Path, dict[str, Any]], out: Path, environment: dict[str, str]) -> bool:
    """Run a notebook and any appendix into a temporary folder, publish if all ends well, and say whether it did."""
    executed = out / "executed"  # these hold audio, so they stay apart from what is committed
    executed.mkdir(parents=True, exist_ok=True)
    stems, done = [name, store.appendix_page(name)] if store.appendix_of(name) else [name], {}
    with tempfile.TemporaryDirectory(dir=executed, prefix=".running-") as folder:
        staging = Path(folder).resolve()
        try:
            for stem, (path, values) in zip(stems, books.items()):
                done[stem] = unfinished = executed / f"{stem}.unfinished.ipynb"
                notebook.execute(path, unfinished, values | {"out": str(staging)}, environment)
                if (store.read_manifest(staging, name) or {}).get("edited"):
                    print(f"\nThe method of {name} is edited: its results say so, and get no verdicts.")
                    break
            with _publishing:
                store.protect_other_files(out, [f"executed/{stem}.ipynb" for stem in stems])
                store.publish(staging, out, name)
        except PcgError as error:
            print(
                f"pcglib: {error}\nEarlier results are untouched; {unfinished} has the details.",
                file=sys.stderr,
            )
            return False
    for stem in stems:
        (executed / f"{stem}.ipynb").unlink(missing_ok=True)
        if stem in done:
            done[stem].replace(executed / f"{stem}.ipynb")
    return True


def _share_out(overrides: Mapping[str, str], paths: Sequence[Path]) -> dict[Path, dict[str, Any]]:
    """Give each notebook the overrides that it declares. One that none declares is an error."""
    declared = {path: notebook.parameters(path) for path in paths}
    known = sorted({key for defaults in declared.values() for key in defaults} - set(_FLAGS))
    for key in overrides:
        if key in _FLAGS:
            raise PcgError(f"set {key} with --{key}, not with -p")
        if key not in known:
            raise PcgError(f"unknown parameter {key!r}; the parameters are {', '.join(known)}")
    return {
        path: {
            key: notebook.parse_value(key, text, defaults[key])
            for key, text in overrides.items()
            if key in defaults
        }
        for path, defaults in declared.items()
    }
