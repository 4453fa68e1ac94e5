"""How a notebook shows and saves its figures, tables, results and claims."""

import json
import platform
import subprocess
import textwrap
import time
from html import escape
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import xarray as xr
from IPython.display import HTML, Image, display
from matplotlib.figure import Figure

import pcglib
from pcglib import plots
from pcglib._files import bundled, replacing, write_text
from pcglib.datasets import HOW_TO_GET_DATA, Corpus
from pcglib.experiments import claims
from pcglib.metrics.uncertainty import Estimate
from pcglib.runner import store
from pcglib.types import PcgError

T = TypeVar("T")

PROFILES = ("quick", "full")
_KINDS = {
    "own": "the paper's own",
    "stand-in": "stand-in",
    "simulated": "simulated",
    "none": "none",
    "user": "your recording",
}
_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "pandas", "matplotlib")


class Report:
    """One run of one notebook.

    Every output names its `data`: "own" (the paper's), "stand-in", "simulated", "user", or several joined by " + ".
    When the simulator replaces the recordings, all that rests on them is stamped "simulated" instead.
    Without `out`, outputs are shown and nothing is written.
    """

    def __init__(
        self, paper: str, *, profile: str = "quick", data: str = "", out: str = "", **settings: Any
    ) -> None:
        if profile not in PROFILES:
            raise PcgError(f"profile must be 'quick' or 'full', not {profile!r}")
        self.paper, self.profile, self.corpus = paper, profile, Corpus(data)
        self._out = Path(out) if out else None
        # Of a path, only the file's name: results get shared, and folders say who and where.
        self._settings = {
            key: Path(value).name if isinstance(value, str) else value for key, value in settings.items()
        }
        self._files: set[str] = set()
        self._measured: dict[str, tuple[Estimate, str]] = {}
        self._started, self._commit = time.monotonic(), _commit()
        if self._out:
            store.protect_real_results(self._out, paper, simulated=self.corpus.simulated)
        plots.use_style()
        if self.corpus.simulated:
            print(f"Every recording below is SIMULATED, so no result speaks of the paper. {HOW_TO_GET_DATA}")
        if profile == "quick":
            print(
                "Quick profile: fewer records and draws than the paper used, so verdicts are only a preview."
            )

    def pick(self, *, quick: T, full: T) -> T:
        """Return the setting for this run's profile."""
        return quick if self.profile == "quick" else full

    def figure(self, figure: Figure, name: str, caption: str, *, data: str) -> None:
        """Stamp a figure with its caption and its data, show it, and save it as `<name>.png`."""
        kinds = " and ".join(_KINDS[kind] for kind in self._kind(data).split(" + "))
        figure.text(
            0.005, 1.01, textwrap.fill(caption, 125), va="bottom", weight="bold", size=9.5, parse_math=False
        )
        stamp = f"{self.paper}  ·  data: {kinds}  ·  {self.profile} profile"
        figure.text(0.995, -0.005, stamp, ha="right", va="top", size=8, color="#555555")
        image = plots.png(figure)
        if path := self._path(f"figures/{self.paper}/{name}.png"):
            with replacing(path) as temporary:
                temporary.write_bytes(image)
        display(Image(image, alt=caption))

    def table(
        self, table: pd.DataFrame, name: str, caption: str, *, data: str | None = None, show: bool = True
    ) -> None:
        """Show a table and save it as `<name>.csv`. Without `data`, it must have a column of that name."""
        flat = table.reset_index() if any(table.index.names) else table.copy()
        flat["data"] = self._kind(data) if data else flat.pop("data").map(self._kind)
        self._write_table(flat, name)
        if show:
            body = flat.to_html(index=False, float_format="{:.4g}".format, na_rep="–", border=0)
            display(HTML(f'<p><b>{escape(caption)}</b></p><div style="overflow-x:auto">{body}</div>'))

    def result(self, result: xr.Dataset, name: str, *, data: str) -> None:
        """Save an experiment's result as `<name>.nc`."""
        stamped = result.assign_attrs(
            format_version=store.FORMAT_VERSION, data=self._kind(data), profile=self.profile
        )
        labels = {
            key: stamped[key].values.astype(str) for key in stamped.dims if stamped[key].dtype.kind == "O"
        }
        if path := self._path(f"reports/{self.paper}/{name}.nc"):
            with replacing(path) as temporary:
                stamped.assign_coords(labels).to_netcdf(temporary)

    def claim(self, key: str, ours: Estimate | float | xr.DataArray, *, data: str) -> None:
        """Record our value for a claim of `data/claims/<paper>.csv`."""
        self._measured[key] = (
            ours if isinstance(ours, Estimate) else Estimate(float(ours)),
            self._kind(data),
        )

    def finish(self) -> None:
        """Judge the claims, show the ledger, and record the run."""
        if self._measured:
            void = "the simulator replaced the recordings" if self.corpus.simulated else ""
            ledger = claims.ledger(self.paper, self._measured, void_because=void)
            self._write_table(ledger, "claims")
            print(", ".join(f"{count} {verdict}" for verdict, count in ledger.verdict.value_counts().items()))
            shown = ledger.drop(columns=["paper", "id"])
            display(HTML(shown.to_html(index=False, float_format="{:.4g}".format, na_rep="", border=0)))
        if self._out:
            manifest = {
                "format_version": store.FORMAT_VERSION,
                "profile": self.profile,
                "simulated": self.corpus.simulated,
                "settings": self._settings,
                "commit": self._commit,
                "versions": {"pcglib": pcglib.__version__, "python": platform.python_version()}
                | {library: version(library) for library in _LIBRARIES},
                "seconds": round(time.monotonic() - self._started),
                "files": sorted(self._files),
            }
            write_text(store.manifest_path(self._out, self.paper), json.dumps(manifest, indent=2) + "\n")
            store.gather_claims(self._out)

    def _kind(self, data: str) -> str:
        if not set(data.split(" + ")) <= set(_KINDS):
            raise PcgError(f"data must be among {', '.join(_KINDS)}, not {data!r}")
        return "simulated" if self.corpus.simulated and data not in ("none", "user") else data

    def _path(self, name: str) -> Path | None:
        self._files.add(name)
        return self._out and self._out / name

    def _write_table(self, table: pd.DataFrame, name: str) -> None:
        if path := self._path(f"reports/{self.paper}/{name}.csv"):
            text = table.assign(profile=self.profile).to_csv(
                index=False, float_format="%.6g", lineterminator="\n"
            )
            write_text(path, text)


def _commit() -> str:
    root = bundled("data").parent
    if not (root / ".git").exists():
        return "unknown"
    try:
        answer = subprocess.run(
            ["git", "rev-parse", "--short", "HEAD"], cwd=root, capture_output=True, text=True
        )
    except OSError:
        return "unknown"
    return answer.stdout.strip() or "unknown"
