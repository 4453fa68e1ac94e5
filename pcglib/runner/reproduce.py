"""Regenerate the figures and tables of the papers."""

import logging
import math
import re
import sys
import tempfile
import threading
import warnings
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import joblib

from pcglib.book import site, summary
from pcglib.datasets import HOW_TO_GET_DATA, Corpus, inventory, records, user_folder
from pcglib.datasets.corpus import listed_rows
from pcglib.experiments import cache, edits, parallel
from pcglib.runner import committed_run, notebook, store
from pcglib.runner.store import notebooks
from pcglib.types import PcgError, PcgWarning

Plan = dict[Path, dict[str, Any]]  # a notebook and any appendix, each with the values of its parameters

_FLAGS = ("profile", "data", "out", "recordings")
_HARMLESS = ("recording", "recording_fs", "selection")  # parameters that change no table of a paper
# Notebooks at once, each of up to a gigabyte. A quick one mostly draws, which takes one core. A full one sweeps
# on many, but leaves them idle in between.
_MOST_AT_ONCE = {"quick": 4, "full": 2}
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # more would spin on a busy core
# glibc hands large arrays back to the system, and a step of training then pays for their pages again.
_KEEP_PAGES = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
_publishing = threading.Lock()  # the notebooks share reports/claims.csv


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
    corpus = Corpus(data)
    if appendices is None:
        appendices = profile == "full"
    plans = _plan(_choose(only, recordings), dict(overrides), appendices and not recordings)
    fixed = {"profile": profile, "data": str(corpus.folder or "simulated")}
    if recordings:
        fixed["recordings"] = str(recordings.resolve())
        out = out or Path("build", f"{profile}-{recordings.resolve().name}")
    is_edited = any(edits.is_saved_edited(name, notebooks()[name]) for name in plans)
    out = out or _default_out(profile, bool(corpus.missing), bool(overrides) or is_edited or pdf)
    for name in plans:
        store.protect_real_results(out, name, corpus.missing, bool(recordings))
    results = [file for name, plan in plans.items() for file in _likely_results(name, plan, pdf)]
    store.protect_other_files(out, [*_pages([*_runs_in(out), *plans]), *results])
    if profile == "full" and corpus.folder and not recordings:
        _check_records(corpus.folder, corpus.missing, plans)

    if corpus.simulated:
        what = "all that is not from your recordings" if recordings else "every output"
        print(f"Running on the SIMULATOR: {what} is stamped so. {HOW_TO_GET_DATA}", flush=True)
    elif corpus.missing:
        names = ", ".join(sorted(corpus.missing))
        print(f"The SIMULATOR stands in for {names}; see `pcglib data status`.", flush=True)
    for name in plans:
        path = notebooks()[name]
        copy = Path("notebooks", path.name)  # where `pcglib lab` writes it
        if copy.is_file() and not copy.samefile(path):
            print(f"Running pcglib's own {path.name}. To use any edits in {copy}, run it in `pcglib lab`.")
    environment = _ONE_THREAD | _KEEP_PAGES
    if scheduler:
        parallel.check_cluster(scheduler)
        environment[parallel.SCHEDULER] = scheduler
    if pdf:
        environment[store.PDF] = "yes"
    failures = _run_all(plans, fixed, out, environment)
    cache.trim()
    if failures < len(plans):
        _write_pages(out, list(plans))
    return failures


def _choose(only: Sequence[str], recordings: Path | None) -> dict[str, Path]:
    """Return the notebooks to run. With `recordings`, those that take a folder, once it is known to hold some."""
    available = notebooks()
    if unknown := set(only) - set(available):
        raise PcgError(f"no notebook is named {min(unknown)!r}; there are {', '.join(available)}")
    chosen = {name: path for name, path in available.items() if not only or name in only}
    if recordings:
        chosen = {name: path for name, path in chosen.items() if "recordings" in notebook.parameters(path)}
        if unable := set(only) - set(chosen):
            raise PcgError(
                f"--recordings is for the papers, not for {min(unable)}; `pcglib compare` ranks methods on a folder"
            )
        with warnings.catch_warnings(action="ignore", category=PcgWarning):  # each notebook repeats them
            user_folder.entries(recordings)
    return chosen


def _plan(chosen: Mapping[str, Path], overrides: Mapping[str, str], appendices: bool) -> dict[str, Plan]:
    """Add the appendices, and give each notebook the overrides that it declares. One that none declares is an error."""
    known: set[str] = set()

    def values_for(path: Path) -> dict[str, Any]:
        defaults = notebook.parameters(path)
        known.update(defaults.keys() - _FLAGS)
        keys = [key for key in overrides if key in defaults]
        return {key: notebook.parse_value(key, overrides[key], defaults[key]) for key in keys}

    plans = {name: {path: values_for(path)} for name, path in chosen.items()}
    for name, path in chosen.items():
        if appendices and (appendix := store.appendix_of(name)):
            values = values_for(appendix)
            if own := set(plans[name][path]) - {*values, *_HARMLESS}:
                print(
                    f"{min(own)} is your own setting, so {name} runs without its appendix, and gets no verdicts."
                )
            else:
                plans[name][appendix] = values
    for key in overrides:
        if key in _FLAGS:
            raise PcgError(f"set {key} with --{key}, not with -p")
        if key not in known:
            raise PcgError(f"unknown parameter {key!r}; the parameters are {', '.join(sorted(known))}")
    return plans


def _check_records(folder: Path, simulated: frozenset[str], names: Collection[str]) -> None:
    """Stop before a long run of these notebooks if a set lacks records. Only the papers score the split "extra"."""
    has_paper, lacking = any(map(store.appendix_of, names)), []
    for name in sorted(store.recorded_sets(committed_run.FOLDER, names) - simulated):
        rows = listed_rows(name, extra=False) if has_paper else records(name)
        listed, present, verified = inventory.count_held(folder, rows)
        if present < listed:
            lacking.append(f"{listed - present} of the {listed} records of {name}")
        elif verified < present:
            warnings.warn(f"files of {name} differ from the listed ones, so results may too", PcgWarning, 3)
    if lacking:
        raise PcgError(
            f"nothing was run: {folder} lacks {' and '.join(lacking)}, which the full profile needs. "
            f"An earlier release fetched fewer. {HOW_TO_GET_DATA}"
        )


def _default_out(profile: str, is_simulated: bool, is_customised: bool) -> Path:
    """Return the current folder for the papers' settings on real data, and an ignored folder otherwise."""
    name = profile
    if is_simulated:
        name += "-simulated"
    if is_customised:
        name += "-custom"
    return Path() if name == "full" else Path("build", name)


def _runs_in(out: Path) -> summary.Runs:
    """Return the record of each notebook that has results in `out`."""
    return {name: run for name in notebooks() if (run := store.read_manifest(out, name))}


def _pages(names: Sequence[str]) -> list[str]:
    """Return what runs of these notebooks write beside their figures and tables."""
    stems = [stem for name in names for stem in store.stems(name)]
    executed = [f"executed/{stem}{ending}" for stem in stems for ending in (".ipynb", ".unfinished.ipynb")]
    return ["reports/claims.csv", *summary.files(names), *site.files(stems), *executed]


def _likely_results(name: str, plan: Plan, pdf: bool) -> list[str]:
    """Return the files of the committed run, and any that a string in the notebooks' code could name.

    Only the run itself can tell for certain, so `store.publish` checks again.
    """
    files = list(store.results(committed_run.FOLDER, name))
    code = "\n".join(cell.source for path in plan for cell in notebook.code_cells(path))
    for stem in set(re.findall(r'"(\w+)"', code)):
        files += [store.relative_path(name, stem + end) for end in (".png", ".csv", ".nc")]
    if pdf:
        files += [file.removesuffix("png") + "pdf" for file in files if file.endswith(".png")]
    return files


def _run_all(plans: Mapping[str, Plan], fixed: dict[str, str], out: Path, environment: dict[str, str]) -> int:
    """Run the notebooks side by side, the longest first, each with the parameters `fixed`. Count the failures."""
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # it would log Ctrl-C as a dead kernel
    at_once = min(joblib.cpu_count(), len(plans), _MOST_AT_ONCE.get(fixed["profile"], 1))
    order = sorted(plans, key=committed_run.seconds, reverse=True) if at_once > 1 else list(plans)
    lengths = [committed_run.seconds(name) if fixed["profile"] == "full" else 0 for name in order]
    jobs = [
        partial(_run, name, plans[name], fixed, out, environment | {"LOKY_MAX_CPU_COUNT": str(cores)})
        for name, cores in zip(order, _cores_for(lengths, at_once, joblib.cpu_count()))
    ]
    return notebook.side_by_side(jobs, at_once).count(False)


def _cores_for(lengths: Sequence[float], at_once: int, cores: int) -> list[int]:
    """Give each notebook an equal share, or every core if it outlasts all that follow, and so may end alone."""
    share = math.ceil(cores / at_once)
    return [cores if length > sum(lengths[place + 1 :]) else share for place, length in enumerate(lengths)]


def _run(name: str, plan: Plan, fixed: dict[str, str], out: Path, environment: dict[str, str]) -> bool:
    """Run a notebook and any appendix into a temporary folder, publish if all ends well, and say whether it did."""
    executed = out / "executed"  # these hold audio, so they stay apart from what is committed
    executed.mkdir(parents=True, exist_ok=True)
    done = {}
    with tempfile.TemporaryDirectory(dir=executed, prefix=".running-") as folder:
        staging = Path(folder).resolve()
        try:
            for stem, (path, values) in zip(store.stems(name), plan.items()):
                done[stem] = unfinished = executed / f"{stem}.unfinished.ipynb"
                source = notebook.without_ours(path, staging) if "recordings" in fixed else path
                notebook.execute(source, unfinished, values | fixed | {"out": str(staging)}, environment)
                run = store.read_manifest(staging, name)
                if stem != name:  # for the book of a later run that leaves the appendix out
                    store.write_manifest(staging, name, run | {"appendix": [*notebook.shown(unfinished)]})
                if run.get("edited"):
                    print(f"\nThe method of {name} is edited: its results say so, and get no verdicts.")
                    break
            with _publishing:
                store.protect_other_files(out, [f"executed/{stem}.ipynb" for stem in store.stems(name)])
                store.publish(staging, out, name)
        except PcgError as error:
            advice = f"Earlier results are untouched; {unfinished} has the details."
            print(f"pcglib: {error}\n{advice}", file=sys.stderr)
            return False
    for stem in store.stems(name):
        (executed / f"{stem}.ipynb").unlink(missing_ok=True)
        if stem in done:
            done[stem].replace(executed / f"{stem}.ipynb")
    return True


def _write_pages(out: Path, chosen: Sequence[str]) -> None:
    """Write the reports and the book from all results in `out`, and repeat what the `chosen` notebooks left out."""
    runs = _runs_in(out)
    store.protect_other_files(out, _pages(list(runs)))  # the user may have saved one meanwhile
    summary.write(out, runs)
    for name in chosen:
        for sentence in runs.get(name, {}).get("left_out", []):
            print(f"{name}: {sentence}")
    print(f"Figures: {out / 'figures'}\nTables and claims: {out / 'reports'}")
    print(f"The book: {site.write(out, runs).resolve()}")
