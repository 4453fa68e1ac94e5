"""Regenerate the figures and tables of the papers."""

import logging
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pcglib import training
from pcglib._files import bundled
from pcglib.datasets import HOW_TO_GET_DATA, Corpus
from pcglib.experiments import cache, parallel
from pcglib.runner import notebook, site, store, summary
from pcglib.types import PcgError

_FLAGS = ("profile", "data", "out")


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
) -> int:
    """Run the notebooks, and return how many failed. One that fails changes none of the results."""
    available, corpus = notebooks(), Corpus(data)
    if unknown := set(only) - set(available):
        raise PcgError(f"no notebook is named {min(unknown)!r}; there are {', '.join(available)}")
    chosen = {name: path for name, path in available.items() if not only or name in only}
    values = _share_out(dict(overrides), chosen)
    out = out or default_out(profile, simulated=bool(corpus.missing), customised=bool(overrides))
    for name in chosen:
        store.protect_real_results(out, name, corpus.missing)
    if corpus.simulated:
        print(f"Running on the SIMULATOR: every output is stamped so. {HOW_TO_GET_DATA}", flush=True)
    elif corpus.missing:
        print(
            f"The SIMULATOR stands in for {', '.join(sorted(corpus.missing))}; see `pcglib data status`.",
            flush=True,
        )
    for name in [
        name for name, path in chosen.items() if notebook.needs_torch(path) and not training.has_torch()
    ]:
        if only:
            training.need_torch(name)
        print(f"Leaving out {name}, which trains networks: install PyTorch to run it (see docs/install.md).")
        del chosen[name]
    if scheduler:
        parallel.connect(scheduler).close()
    logging.getLogger("papermill").setLevel(logging.ERROR)

    failures = 0
    executed = out / "executed"  # these hold audio, so they stay apart from what is committed
    executed.mkdir(parents=True, exist_ok=True)
    for name, path in chosen.items():
        unfinished = executed / f"{name}.unfinished.ipynb"
        with tempfile.TemporaryDirectory(dir=executed, prefix=".running-") as folder:
            staging = Path(folder).resolve()
            fixed = {"profile": profile, "data": str(corpus.folder or "simulated"), "out": str(staging)}
            try:
                notebook.execute(
                    path,
                    unfinished,
                    values[name] | fixed,
                    {parallel.SCHEDULER: scheduler} if scheduler else {},
                )
                store.publish(staging, out, name)
            except PcgError as error:
                failures += 1
                print(
                    f"pcglib: {error}\nEarlier results are untouched; {unfinished} has the details.",
                    file=sys.stderr,
                )
            else:
                unfinished.replace(executed / f"{name}.ipynb")
    cache.trim()
    if runs := {name: run for name in available if (run := store.read_manifest(out, name))}:
        summary.write(out, runs)
        print(f"Figures: {out / 'figures'}\nTables and claims: {out / 'reports'}")
        print(f"The book: {site.write(out, runs).resolve()}")
    return failures


def _share_out(overrides: Mapping[str, str], chosen: Mapping[str, Path]) -> dict[str, dict[str, Any]]:
    """Give each notebook the overrides that it declares. One that none declares is an error."""
    declared = {name: notebook.parameters(path) for name, path in chosen.items()}
    known = sorted({key for defaults in declared.values() for key in defaults} - set(_FLAGS))
    for key in overrides:
        if key in _FLAGS:
            raise PcgError(f"set {key} with --{key}, not with -p")
        if key not in known:
            raise PcgError(f"unknown parameter {key!r}; the parameters are {', '.join(known)}")
    return {
        name: {
            key: notebook.parse_value(key, text, defaults[key])
            for key, text in overrides.items()
            if key in defaults
        }
        for name, defaults in declared.items()
    }
