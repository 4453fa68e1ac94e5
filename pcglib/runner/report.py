"""How a notebook shows and saves its figures, tables, results and claims."""

import gc
import json
import os
import platform
import subprocess
import textwrap
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import xarray as xr
from IPython.display import HTML, Image, display
from matplotlib.figure import Figure

import pcglib
from pcglib import papers, plots
from pcglib.datasets import HOW_TO_GET_DATA, Case, Corpus, user_folder
from pcglib.experiments import claims, edits, readings
from pcglib.experiments.scoring import is_default_output
from pcglib.files import bundled, replacing, write_text
from pcglib.io.export import as_text_cell
from pcglib.io.folders import OWN_OUTPUT
from pcglib.metrics.uncertainty import Estimate
from pcglib.plots.render import as_pdf
from pcglib.runner import _kernel, _relabel, claims_table, committed_run, store
from pcglib.runner._claim_figures import at_a_glance, under_readings
from pcglib.types import PcgError, PcgWarning
from pcglib.widgets.rate import as_parameter

T = TypeVar("T")

PROFILES = ("quick", "full")
_KINDS = {
    "own": "the paper's own",
    "stand-in": "stand-in",
    "simulated": "simulated",
    "none": "none",
    "user": "your own",
    "published": "published",
}
_NEVER_STOOD_IN = ("none", "user", "simulated", "user + simulated", "published")
_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "pandas", "matplotlib")


class Report:
    """One run of one notebook.

    Every output names its `data`: "own" (the paper's), "stand-in", "simulated", "user", or several joined by " + ".
    A table's row that quotes the paper is "published". Each saved table and result records the `settings`.
    When the simulator replaces the recordings, all that rests on them is stamped "simulated" instead.
    Without `out`, outputs are shown and nothing is written.
    """

    def __init__(
        self, paper: str, *, profile: str = "quick", data: str = "", out: str = "", **settings: Any
    ) -> None:
        _kernel.give_plainly()
        if profile not in PROFILES:
            raise PcgError(f"profile must be 'quick' or 'full', not {profile!r}")
        self.paper, self.profile, self.corpus = paper, profile, Corpus(data)
        self._out = Path(out) if out else None
        # Of a path, only the file's name: results get shared, and folders say who and where.
        self._settings = {
            key: Path(value).name if isinstance(value, str) else value for key, value in settings.items()
        }
        self._recordings = settings.get("recordings", "")
        if self._recordings:
            self._settings["recordings"] = Path(self._recordings).resolve().name
        self._files: set[str] = set()
        self._measured: dict[str, tuple[Estimate, str]] = {}
        self._started, self._commit = time.monotonic(), _commit()
        self._captions: dict[str, str] = {}
        self._void: dict[str, str] = {}
        self._readings: xr.Dataset | None = None
        self._facts: dict[str, Any] = {}
        self._sets: set[str] = set()
        self._recorded: set[str] = set()
        self._stood_in: set[str] = set()
        self._watch: edits.Watch | None = None
        self._is_strict = False
        self._edited: set[str] = set()  # the outputs and claims whose latest state comes from an edit
        self._unjudged = ""  # why this run draws no verdict
        self._left_out: list[str] = []
        if own_claims := papers.part(paper, "claims"):
            claims.check_reasons(paper, getattr(own_claims, "FACTS", ()))
        if self._out:
            store.protect_real_results(self._out, paper, self.corpus.missing, self._is_on_yours)
        plots.use_style()
        if not gc.get_freeze_count():
            gc.freeze()  # or the collector walks all that was imported, in the middle of a redraw
        if self.corpus.simulated:
            what = "All but your own recordings" if self._is_on_yours else "This run"
            print(f"{what} is SIMULATED, so none of the results speaks of the paper. {HOW_TO_GET_DATA}")
        if profile == "quick":
            print(
                "Quick profile: fewer records and repeats than the paper used, so the values are only a preview."
            )

    def watch(self, names: dict[str, Any]) -> None:
        """Mark each output that comes from an edit of the method among `names`, a notebook's ``globals()``."""
        self._watch, self._is_strict = edits.Watch(self.paper, names), True
        _kernel.follow_cells(self._watch)
        if store.appendix_of(self.paper):
            self._unjudged = "verdicts are drawn after the appendix, which the full profile runs"

    def yours(self, fs: float = 0.0) -> list[Case]:
        """Return the cases in the folder of the setting `recordings`, at `fs` hertz if they state no rate."""
        if not self._recordings:
            return []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PcgWarning)
            cases = user_folder.cases(self._recordings, fs or None)
        for each in caught:
            self.leaves_out(as_parameter(each.message).replace(f"{self._recordings}{os.sep}", ""))
        if own := [case.name for case in cases if case.reference and is_default_output(case)]:
            self.leaves_out(f"{OWN_OUTPUT.capitalize()}: {user_folder.some_of(own)}.")
            cases = [replace(case, reference=None) if case.name in own else case for case in cases]
        root = Path(self._recordings).expanduser()
        if seen := [case.name for case in cases if user_folder.is_trained_on(case.name, root / case.name)]:
            self.leaves_out(
                f"These are among the recordings that we tune and train on, so they may flatter a method: {user_folder.some_of(seen)}."
            )
        labelled, groups = sum(bool(case.reference) for case in cases), {case.group: 0 for case in cases}
        print(f"Your {len(cases)} recordings, {labelled} with labels, in the groups: {', '.join(groups)}.")
        return cases

    def leaves_out(self, sentence: str) -> None:
        """Say what this run cannot do, and why. `pcglib reproduce` and the run's page repeat it."""
        print(sentence)
        self._left_out += [sentence] * (sentence not in self._left_out)

    def rests_on(self, *datasets: str) -> None:
        """Name the data sets behind the outputs and claims that follow, so that a missing one is stamped."""
        self._sets = set(datasets)
        if (new := self._lacking - self._stood_in) and not self.corpus.simulated:
            print(
                f"The SIMULATOR stands in for {', '.join(sorted(new))}. `pcglib data status` says how to get the rest."
            )
        self._stood_in |= self._lacking
        self._recorded |= self._sets - self._lacking

    def pick(self, *, quick: T, full: T) -> T:
        """Return the setting for this run's profile."""
        return quick if self.profile == "quick" else full

    def figure(self, figure: Figure, name: str, caption: str, *, data: str) -> None:
        """Stamp a figure with its caption and its data, show it, and save it as `<name>.png`."""
        if self._is_affected(data):
            _relabel.rename_in(figure, _relabel.renamer(self.corpus.missing))
        kinds = " and ".join(_KINDS[kind] for kind in self._kind(data).split(" + "))
        if is_edited := self._mark(f"{name}.png", data):
            caption = f"{edits.EDITED}. {caption}"
        if self._is_affected(data) and not self.corpus.simulated:
            kinds += f" (in place of {', '.join(sorted(self._lacking))})"
        stamp = f"{self.paper}  ·  data: {kinds}  ·  {self.profile} profile"
        footer = figure.text(0.995, -0.005, stamp, ha="right", va="top", size=8, color="#555555")
        if os.environ.get(store.PDF) and self._out:  # for a document, which has its own captions
            footer.set_text(f"{edits.EDITED}  ·  " * is_edited + stamp)
            self._write(f"figures/{self.paper}/{name}.pdf", as_pdf(figure))
            footer.set_text(stamp)
        above = 1 + (0.3 if figure.legends else 0.04) / figure.get_figheight()
        look: dict[str, Any] = {"weight": "bold", "size": 9.5} | ({"color": "#B04A00"} if is_edited else {})
        figure.text(0.005, above, textwrap.fill(caption, 125), va="bottom", parse_math=False, **look)
        self._captions[f"{name}.png"] = caption
        self._write(f"figures/{self.paper}/{name}.png", image := plots.png(figure))
        display(Image(image, alt=caption), metadata={"file": f"{name}.png"})

    def table(
        self, table: pd.DataFrame, name: str, caption: str, *, data: str | None = None, show: bool = True
    ) -> None:
        """Show a table and save it as `<name>.csv`. Without `data`, it must have a column of that name."""
        flat = table.reset_index() if any(table.index.names) else table.copy()
        flat["data"] = self._kind(data) if data else flat.pop("data").map(self._kind)
        if self._is_affected(data or "stand-in"):
            rename = _relabel.renamer(self.corpus.missing)
            flat = flat.rename(columns=rename).map(rename)
        if self._mark(f"{name}.csv", data):
            marks = flat.data.ne("published").map({True: "yes", False: ""})
            flat, caption = flat.assign(edited=marks), f"{edits.EDITED}. {caption}"
        self._write_table(
            flat.assign(**{store.SETTING + k: v for k, v in self._plain_settings.items()}), name
        )
        if show:
            self._captions[f"{name}.csv"] = caption
            display(HTML(claims_table.captioned(flat, caption)), metadata={"file": f"{name}.csv"})

    def committed(self, name: str) -> None:
        """Show and keep the full run's figure or table of this name, where this run's would be only noise."""
        for path in filter(None, (committed_run.file(self.paper, name + end) for end in (".png", ".csv"))):
            caption = committed_run.caption(self.paper, path.name)
            self._write(store.file_path(Path(), self.paper, path.name).as_posix(), path.read_bytes())
            if path.suffix == ".png" or caption != path.name:  # else that table is saved, and never shown
                self._captions[path.name] = caption
                display(
                    HTML(
                        f"<p><b>From {committed_run.LABEL}:</b> this run is too short to say anything here.</p>"
                    )
                )
                is_figure = path.suffix == ".png"
                display(
                    Image(path.read_bytes(), alt=caption)
                    if is_figure
                    else HTML(claims_table.captioned(claims_table.read(path), caption))
                )

    def result(self, result: xr.Dataset, name: str, *, data: str) -> None:
        """Save an experiment's result as `<name>.nc`."""
        stamped = result.assign_attrs(
            format_version=store.FORMAT_VERSION, data=self._kind(data), profile=self.profile
        )
        stamped.attrs = self._plain_settings | stamped.attrs  # a result may know better, as of its trials
        stamped.attrs |= {"edited": "yes"} if self._mark(f"{name}.nc", data) else {}
        labels = {
            key: stamped[key].values.astype(str) for key in stamped.dims if stamped[key].dtype.kind == "O"
        }
        if path := self._path(f"reports/{self.paper}/{name}.nc"):
            # Python opens the file: C libraries stumble over a Windows folder such as José.
            with replacing(path) as temporary, temporary.open("w+b") as file:
                stamped.assign_coords(labels).to_netcdf(file, engine="h5netcdf")

    def claim(self, key: str, ours: Estimate | float | xr.DataArray, *, data: str, void: str = "") -> None:
        """Record our value for a claim of `data/claims/<paper>.csv`. `void` says why it cannot be judged, if so."""
        self._measured[key] = (
            ours if isinstance(ours, Estimate) else Estimate(float(ours)),
            self._kind(data),
        )
        self._mark(key, data)
        if self._is_affected(data) or self.corpus.simulated:
            void = f"the simulator stood in for {', '.join(sorted(self._lacking))}"
        self._void.pop(key, None)
        self._void |= {key: void} if void else {}

    def readings(
        self, result: xr.Dataset, headline: Sequence[str], *, data: str, bars: str = "95 % intervals"
    ) -> None:
        """Save the result of `readings.sweep`, draw the claims named in `headline`, and keep it for the ledger."""
        self._readings = result
        table = result.to_dataframe().query("run").drop(columns=["run", "choice"])
        self.table(table, "readings", "Our values under each reading", data=data, show=False)
        self.figure(
            under_readings(
                result, claims.listed(self.paper).loc[list(headline)], readings.default(self.paper)
            ),
            "readings",
            f"How much the main claims depend on the reading of the paper, with {bars}",
            data=data,
        )

    def facts(self, **numbers: Any) -> None:
        """Record numbers that the column `why` of `data/claims/<paper>.csv` quotes, as in ``{name:.1f}``."""
        self._facts |= numbers

    def glance(self, labels: Mapping[str, str], *, data: str) -> None:
        """Draw some recorded claims, all percentages, beside the published values. `labels` names each by its id."""
        rows = self._judged().set_index("id").loc[list(labels)].rename(labels)
        self.figure(at_a_glance(rows), "glance", "The main scores: published, and ours", data=data)

    def finish(self) -> None:
        """Judge the claims, show the ledger, and record the run."""
        if self._is_on_yours:
            print("This run is on your recordings, so it draws no verdict on the paper.")
        elif self._measured:
            ledger = self._judged()
            self._write_table(ledger.assign(edited="yes") if self._was_edited else ledger, "claims")
            self._show(ledger)
        if self._out:
            manifest = {
                "format_version": store.FORMAT_VERSION,
                "profile": self.profile,
                "recorded_sets": sorted(self._recorded),
                "simulated_sets": sorted(self._stood_in),
                "settings": self._settings,
                "commit": self._commit,
                "versions": {"pcglib": pcglib.__version__, "python": platform.python_version()}
                | {library: version(library) for library in _LIBRARIES},
                "seconds": round(time.monotonic() - self._started),
                "files": sorted(self._files),
                "captions": self._captions,
                "edited": self._was_edited,
                "left_out": self._left_out,
            } | (self._for_the_appendix() if self._unjudged and self._watch else {})
            write_text(store.manifest_path(self._out, self.paper), json.dumps(manifest, indent=2) + "\n")
            store.gather_claims(self._out)

    def _mark(self, output: str, data: str | None) -> bool:
        """Return whether an output comes from an edited method, and remember that until it is made again."""
        is_edited = data != "none" and self._watch is not None and self._watch.is_cell_edited()
        self._edited = self._edited | {output} if is_edited else self._edited - {output}
        return is_edited

    @property
    def _is_on_yours(self) -> bool:
        return bool(self._recordings)

    @property
    def _plain_settings(self) -> dict[str, Any]:
        """The settings that are given, as a cell or a netCDF attribute can hold them."""
        return {
            key: value if type(value) in (int, float, str) else json.dumps(value, default=str)
            for key, value in self._settings.items()
            if value is not None and not (isinstance(value, str) and not value)
        }

    @property
    def _was_edited(self) -> bool:
        return bool(self._edited)

    def _judged(self) -> pd.DataFrame:
        keys, void = claims.listed(self.paper).index, self._void
        if self._was_edited:
            void = dict.fromkeys(keys, "the method was edited, so this is no test of the paper")
        elif self.profile == "quick":
            void = dict.fromkeys(keys, "the quick profile gives values, and no verdicts") | void
        elif self._unjudged:
            void = dict.fromkeys(keys, self._unjudged) | void
        return claims.ledger(
            self.paper,
            self._measured,
            void,
            readings=self._readings,
            facts=self._facts,
            strict=self._is_strict,
        )

    def _for_the_appendix(self) -> dict[str, Any]:
        """Return the claims' values and the facts as JSON can hold them, for `Appendix` to take up."""
        values = {
            key: [*map(float, ours), data, self._void.get(key, "")]
            for key, (ours, data) in self._measured.items()
        }
        text = json.dumps({"values": values, "facts": claims.quoted(self.paper, self._facts)})
        return json.loads(text, parse_constant=lambda name: None if name == "NaN" else float(name))

    def _show(self, ledger: pd.DataFrame) -> None:
        """Where this run's verdicts say little or nothing, the committed ones lead."""
        run = {"profile": self.profile, "simulated_sets": self._stood_in, "edited": self._was_edited}
        committed = (self._unjudged or committed_run.is_preview(run)) and committed_run.file(
            self.paper, "claims.csv"
        )
        if committed:
            own = ledger.assign(edited="yes") if self._was_edited else ledger
            html = claims_table.section(claims_table.read(committed), committed_run.LABEL, own)
        else:
            html = claims_table.section(ledger, "this run")
        display(HTML(html), metadata={"ledger": True})

    def _kind(self, data: str) -> str:
        if not set(data.split(" + ")) <= set(_KINDS):
            raise PcgError(f"data must be among {', '.join(_KINDS)}, not {data!r}")
        if not self._is_affected(data):
            return data
        if "user" in data:  # such as their hearts under our lung sounds
            return "user + simulated"
        return (
            "simulated" if self._lacking == self._sets else data.removesuffix(" + simulated") + " + simulated"
        )

    @property
    def _lacking(self) -> set[str]:
        return self._sets & self.corpus.missing

    def _is_affected(self, data: str) -> bool:
        return (bool(self._lacking) or self.corpus.simulated) and data not in _NEVER_STOOD_IN

    def _path(self, name: str) -> Path | None:
        self._files.add(name)
        return self._out and self._out / name

    def _write(self, name: str, content: bytes) -> None:
        if path := self._path(name):
            with replacing(path) as temporary:
                temporary.write_bytes(content)

    def _write_table(self, table: pd.DataFrame, name: str) -> None:
        if path := self._path(f"reports/{self.paper}/{name}.csv"):
            table = table.map(lambda cell: as_text_cell(cell) if isinstance(cell, str) else cell)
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
