"""The IMF selector: sort modes by eye and ear, and watch the measurements follow."""

from collections import Counter
from collections.abc import Callable
from html import escape
from itertools import count
from pathlib import Path
from typing import Any

import ipywidgets as w
from IPython.display import HTML, display

from pcglib.datasets import Corpus
from pcglib.io.export import write
from pcglib.methods.jusak2021 import HEART, MURMUR, ROLES, Analysis
from pcglib.plots.sound import RAISED_OCTAVES, player
from pcglib.selector import _views as views
from pcglib.selector import figures as draw
from pcglib.selector import practice
from pcglib.selector.selection import Selection
from pcglib.selector.workbench import Workbench
from pcglib.types import PcgError, Recording
from pcglib.widgets.live import as_html, is_headless
from pcglib.widgets.rate import as_field
from pcglib.widgets.source import SourcePicker
from pcglib.widgets.waiting import disabled, wait_for_cells

_CONTROLS = views.PLAYER + views.CHOICE
_FILL = {"flex": "1 1 0", "margin": "0", "min_width": "0"}
_LOWEST, _HIGHEST = 0.05, 0.99


def select_modes(bench: Workbench, corpus: Corpus) -> None:
    """Show the selector for a workbench, which it changes in place. A headless run shows a figure instead."""
    if is_headless():
        heading = f"The selector is live in JupyterLab (make lab). Here is its selection. {bench.note}"
        display(HTML(as_html([heading, draw.evidence(bench), *bench.cautions()])))
    else:
        display(Selector(bench, corpus))


class Selector(w.VBox):
    """The widget. All state lives in `bench`; only Decompose, an upload and a practice heart decompose anew."""

    _latest: "Selector | None" = None  # which a second run of its cell would replace, with any unsaved choice

    def __init__(self, bench: Workbench, corpus: Corpus) -> None:
        self.bench = bench
        self._following = True
        self._unopened = ""  # stays in the status for as long as the fields name what the rows do not show
        self._asked_about: Path | None = None
        self._practised: Counter[str] = Counter()
        self._reasons: dict[int, str] = {}
        self._left: dict[
            int, tuple[list[str], float, float, str, bool]
        ] = {}  # the choice on each excerpt that was open
        self.source = SourcePicker(corpus, bench.whole, bench.start, bench.duration)
        self._opened = self._fields()
        self._as_opened, self._earlier = self._state(), Selector._latest
        if self._earlier and self._earlier._state() == self._earlier._as_opened:  # untouched
            self._earlier = self._earlier._earlier
        Selector._latest = self
        self.source.name.observe(self._fit_practice, "value")
        self.source.observe(self._guarded(self._decompose), "arrivals")
        self.source.observe(self._notice_fields, "changes")
        thresholds = [PercentSlider(f"{role} threshold") for role in (HEART, MURMUR)]
        self.a, self.b = (each.slider for each in thresholds)
        self.raised = w.Checkbox(
            True, description=f"play {RAISED_OCTAVES} octaves up", indent=False, layout={"width": "140px"}
        )
        self.path = w.Text(
            "selection.json",
            description="file",
            style={"description_width": "24px"},
            layout={"width": "190px"},
        )
        self._level = w.Dropdown(
            options=list(practice.LEVELS), layout={"width": "90px", "margin": "2px 2px 2px 20px"}
        )
        self._practice = PracticePanel(bench, self._explain, lambda: self._octaves)
        self.rows, self.results, self.status = (
            w.VBox(),
            w.HTML(layout=_FILL),
            w.HTML("&nbsp;", layout=_FILL | {"margin": "2px"}),
        )
        self._note = w.HTML()
        self._slow = w.Checkbox(False, indent=False, layout={"width": "auto"})
        self._players = {role: w.HTML(layout={"margin": "19px 0 19px 8px"}) for role in (HEART, MURMUR)}
        self.results.add_class("pcg-results")
        self._note.add_class("pcg-note")
        self.status.add_class("pcg-status")
        for slider in (self.a, self.b):
            slider.observe(self._guarded(self._follow), "value")
        self.path.observe(lambda _: self._say(), "value")
        self.raised.observe(self._guarded(self._rebuild), "value")
        self._slow.observe(self._guarded(self._fold), "value")

        def button(label: str, action: Callable[[], None], style: str = "", tip: str = "") -> w.Button:
            control = w.Button(description=label, button_style=style, tooltip=tip, layout={"width": "auto"})
            control.on_click(self._guarded(action))
            return control

        def line(*controls: w.Widget) -> w.Box:
            return w.Box(controls, layout={"flex_flow": "row wrap"})

        # Not Save a second time, which a double click would give.
        self._replace = button("Replace it", lambda: self._save(replacing=self._asked_about), "danger")
        self._back = button(
            "Bring back my choice", self._bring_back, "warning", "from before this cell ran again"
        )
        if not self._earlier or self._earlier._state() == self._as_opened:
            self._back.layout.display = "none"
        super().__init__(
            [
                w.HTML(views.STYLE),
                line(self.source, button("Decompose", self._decompose, "primary")),
                line(
                    button(
                        "Suggest",
                        self._suggest,
                        "primary",
                        "our own rule, from the default segmenter's beats",
                    ),
                    button(f"Reset to {bench.rule_name}", self._reset),
                    self._level,
                    button(
                        "New practice heart", self._practise, tip="a simulated heart, whose murmur is known"
                    ),
                    self.raised,
                    self.path,
                    button("Save", self._save, tip="the choice of modes, to replay later"),
                    button("Save sounds", self._save_sounds, tip="the heart and the murmur, as WAV files"),
                ),
                w.HBox([self.status, self._replace, self._back]),
                self._note,
                self._practice,
                self.rows,
                self._slow,
                line(*thresholds),
                w.HBox(
                    [self.results, w.VBox(list(self._players.values()), layout={"width": f"{_CONTROLS}px"})]
                ),
            ]
        )
        self.add_class("pcg-selector")
        self.add_class("tex2jax_ignore")
        self._rebuild()
        self._practice.start()
        wait_for_cells(self, self.status)

    @property
    def _octaves(self) -> int:
        return RAISED_OCTAVES if self.raised.value else 0

    def _guarded(self, action: Callable[[], None]) -> Callable[[object], None]:
        def run(_event: object) -> None:
            try:
                action()
            except Exception as error:
                self._say(views.alarm(_in_words(error)))
                if not isinstance(error, PcgError | OSError):
                    raise

        return run

    def _say(self, html: str = "", asking_about: Path | None = None) -> None:
        self.status.value = "<br>".join(filter(None, (self._unopened, html))) or "&nbsp;"
        self._asked_about, self._replace.layout.display = asking_about, None if asking_about else "none"

    def _fields(self) -> tuple[str, float, float, float]:
        source = self.source
        return source.name.value.strip(), source.start.value, source.duration.value, source.fs.value

    def _state(self) -> tuple[Any, ...]:
        return self._opened, list(self.bench.roles), self.bench.a, self.bench.b

    def _bring_back(self) -> None:
        if earlier := self._earlier:
            source = self.source
            source._take_files(earlier.source)
            source.name.value, source.start.value, source.duration.value, source.fs.value = earlier._opened
            self._decompose(earlier.bench)
            self._back.layout.display = None if self._unopened else "none"

    def _fit_practice(self, _change: object = None) -> None:
        if self.source.name.value.strip().startswith("practice/"):  # a class must all get the same excerpt
            self.source.start.value, self.source.duration.value = 0.0, practice.DURATION

    def _notice_fields(self, _change: object) -> None:
        words = f"Press Decompose to open that. The rows still show {views.subject(self.bench)}."
        self._unopened = "" if self._fields() == self._opened else f"<b>{escape(words)}</b>"
        self._say()

    def _decompose(self, *others: Workbench) -> None:
        self._unopened = ""
        self._say("<i>decomposing…</i>")
        with disabled(self):
            try:
                opened, remark = self._open()
            except Exception as error:
                kept = f"The rows still show {views.subject(self.bench)}, and Save saves that."
                self._unopened = views.alarm(f"Not opened: {_in_words(error).rstrip('.')}. {kept}")
                self._say()
                return
            for old in (self.bench, *others):
                choice = list(old.roles), old.a, old.b, old.note, old.saved_edited
                self._left[hash(old.signal.samples.tobytes())] = choice
            earlier = self._left.get(hash(opened.signal.samples.tobytes()))
            if (
                earlier
                and earlier[:3] != (opened.roles, opened.a, opened.b)
                and len(earlier[0]) == len(opened.roles)
            ):
                opened.roles, opened.a, opened.b, opened.note, opened.saved_edited = earlier
                remark += " Your earlier choice on this excerpt is kept."
            vars(self.bench).clear()  # with what was measured on the old modes
            vars(self.bench).update(vars(opened))
            self._opened, self._reasons = self._fields(), {}
            self._rebuild()
            self._practice.start()
        self._say(escape(f"{opened.whole.name} lasts {opened.whole.duration:.1f} s. {remark}"))

    def _open(self) -> tuple[Workbench, str]:
        """Return what the fields name, with a remark. All that can fail does so here, before the old choice goes."""
        name, start, duration, _ = self._fields()
        if task := practice.exercise(name):
            whole, remark = task.recording, f"It has {task.description}."
        else:
            source = self.source.value
            whole, remark = source.whole, source.note
        opened = self.bench.reopen(whole, start, duration)
        opened.rule = self.bench.rule
        opened.reset()
        opened.cautions()  # which takes the evidence and the analysis
        return opened, remark

    def _practise(self) -> None:
        level = self._level.value
        self._practised[level] += 1
        self.source.name.value = practice.name_of(level, self._practised[level])
        self._fit_practice()
        self._decompose()

    def _suggest(self) -> None:
        with disabled(self):
            reasons = self.bench.suggest()
        self._reasons = {
            k: f"Suggested {role}: {why}." for k, (role, why) in enumerate(zip(self.bench.roles, reasons))
        }
        self._show_state()

    def _reset(self) -> None:
        self.bench.reset()
        self._reasons = {}
        self._show_state()

    def _explain(self, reasons: list[str]) -> None:
        self._reasons = dict(enumerate(reasons))
        self._redraw()

    def _save(self, replacing: Path | None = None) -> None:
        bench, path = self.bench, Path(self.path.value).expanduser().resolve()
        if path.is_dir():
            raise PcgError(f"{path} is a folder. Give the selection a file name")
        selection = bench.selection()
        if path != replacing and (loss := _lost_by(selection, path)):
            question = f"Not saved: {path.name} exists, and holds {loss}. Change the name, or:"
            self._say(views.alarm(question), asking_about=path)
            return
        selection.save(path)
        words = f"Saved. To replay it, set the parameter selection to {path}"
        if not (bench.is_listed or bench.marker):
            words += f", and recording to the path of {bench.whole.name}"
            words += f", and recording_fs to {self._opened[-1]:g}" * bool(self._opened[-1])
        edit = ", made under an edited method. The file says so, but does not hold the edit"
        words += f". It is your choice on {views.subject(bench)}{edit if selection.edited else ''}."
        self._say(escape(words))

    def _save_sounds(self) -> None:
        """Write beside the selection's file, under names that are still free."""
        folder, stem = Path(self.path.value).expanduser().resolve().parent, Path(self.bench.whole.name).stem
        for number in count(1):
            paths = {role: folder / f"{stem}_{number}_{role}.wav" for role in (HEART, MURMUR)}
            if not any(path.exists() for path in paths.values()):
                break
        parts = self.bench.analysis().parts
        for role, path in paths.items():
            write(path, parts[role])
        self._say(escape(f"Saved {paths[HEART]} and {paths[MURMUR].name}"))

    def _rebuild(self) -> None:
        """Make a row for each mode."""
        bench = self.bench
        self._distances = bench.distances
        self.traces = [w.HTML(layout=_FILL) for _ in bench.roles]
        self._drawn: dict[Any, Any] = {}  # what each row and player shows, so that only a change is sent
        self.choices = []

        def row(view: w.HTML, sound: Recording, last: w.Widget, align: str) -> w.HBox:
            listen = w.HTML(
                views.play_button(sound, self._octaves),
                layout={"width": f"{views.PLAYER}px", "margin": "2px 0"},
            )
            last.layout = {"width": f"{views.CHOICE}px", "margin": "2px 0"}
            return w.HBox([view, listen, last], layout={"align_items": align, "overflow": "hidden"})

        rows = [row(w.HTML(views.heading(bench), layout=_FILL), bench.signal, w.HTML(), "flex-end")]
        for k, trace in enumerate(self.traces):
            choice = w.ToggleButtons(options=ROLES, style={"button_width": "65px"})
            choice.add_class(f"pcg-mode-{k + 1}")
            choice.observe(self._guarded(self._follow), "value")
            self.choices.append(choice)
            rows.append(row(trace, bench.signal.with_samples(bench.modes[k]), choice, "flex-start"))
        previous, self.rows.children = self.rows.children, rows
        for old in previous:  # each holds audio, which would stay in the browser
            for widget in (*old.children, old):
                widget.close()
        self._fold()
        self._show_state()

    def _fold(self) -> None:
        """Hide the last modes, too slow and too faint to matter, so that the results fit on the screen."""
        shown, total = self.bench.evidence.telling, len(self.traces)
        self._slow.description = (
            f"show modes {shown + 1} to {total} too: each is too slow to hear, with under 1% of the energy"
        )
        self._slow.layout.display = None if shown < total else "none"
        for row in self.rows.children[1 + shown :]:
            row.layout.display = None if self._slow.value else "none"

    def _show_state(self) -> None:
        self._following = False
        for choice, role in zip(self.choices, self.bench.roles):
            choice.value = role
        self.a.value, self.b.value = self.bench.a, self.bench.b
        self._following = True
        self._shown = self._controls(), (self.bench.a, self.bench.b), self.bench.note
        self._redraw()

    def _controls(self) -> tuple[list[str], float, float]:
        return [choice.value for choice in self.choices], round(self.a.value, 4), round(self.b.value, 4)

    def _follow(self) -> None:
        """Take the controls' values. A note holds for the choice that it came with, and for no other.

        The browser echoes a slider's value with its last bits changed, which is no change of choice.
        """
        if not self._following:
            return
        bench, now, (shown, exact, note) = self.bench, self._controls(), self._shown
        a, b = (kept if value == before else value for value, before, kept in zip(now[1:], shown[1:], exact))
        if (now[0], a, b) != (bench.roles, bench.a, bench.b):
            bench.roles, bench.a, bench.b, bench.note = now[0], a, b, note if now == shown else ""
            self._redraw()

    def _redraw(self) -> None:
        bench = self.bench
        for k, role in enumerate(bench.roles):
            if self._drawn.get(k) != (state := (role, self._reasons.get(k, ""))):
                self.traces[k].value, self._drawn[k] = (
                    views.mode(bench, k, self._distances[k], state[1]),
                    state,
                )
        # A note that no longer holds is struck out, not removed: the rows would jump under the pointer.
        note = escape(self._shown[2])
        self._note.value = note if bench.note == self._shown[2] else f'<s style="opacity:0.5">{note}</s>'
        self._say()
        self._practice.follow()
        try:
            analysis = bench.analysis()
            self.results.value = views.results(bench, analysis)
        except Exception:  # the last results are not this choice's
            for role, holder in self._players.items():
                self.results.value = holder.value = self._drawn[role] = ""
            raise
        self._refill_players(analysis)

    def _refill_players(self, analysis: Analysis) -> None:
        for role, holder in self._players.items():
            if self._drawn.get(role) != (members := [each == role for each in self.bench.roles]):
                holder.value, self._drawn[role] = (
                    player(analysis.parts[role], self._octaves, _CONTROLS - 16),
                    members,
                )


def _lost_by(selection: Selection, path: Path) -> str:
    """Say what saving a selection there would replace, if anything."""
    try:
        saved = Selection.load(path)
    except PcgError:
        return "something else" if path.exists() else ""
    return "" if saved == selection else f"another choice, on {saved.recording} from {saved.start:g} s"


def _in_words(error: Exception) -> str:
    return as_field(error) if isinstance(error, PcgError | OSError) else f"{type(error).__name__}: {error}"


class PracticePanel(w.VBox):
    """Hidden unless the workbench holds a practice heart. `explain` is given a line of the answer for each mode."""

    def __init__(
        self, bench: Workbench, explain: Callable[[list[str]], None], octaves: Callable[[], int]
    ) -> None:
        self._bench, self._explain, self._octaves = bench, explain, octaves
        self._scored: list[str] = []
        self.check = w.Button(description="Score my choice", button_style="success", layout={"width": "auto"})
        self.reveal = w.Button(description="Show the answer", layout={"width": "auto"})
        self.check.on_click(self._score)
        self.reveal.on_click(self._answer)
        self.verdict = w.HTML(layout={"flex": "1 1 0"})
        self.verdict.add_class("pcg-score")
        self._wave = w.HTML(layout={"flex": "1 1 0", "margin": "0"})
        self._sound = w.HTML(layout={"width": f"{views.PLAYER + views.CHOICE}px", "margin": "0"})
        self.truth = w.HBox([self._wave, self._sound])
        super().__init__([w.HBox([self.check, self.reveal, self.verdict]), self.truth])

    def start(self) -> None:
        """Follow the workbench to another recording."""
        self.layout.display = None if self._bench.marker else "none"
        self._wave.value = self._sound.value = ""
        self._scored = []
        self.follow()

    def follow(self) -> None:
        """Take down a score that is no longer the current choice's."""
        if self._scored != self._bench.roles:
            self._scored = []
            self.verdict.value = (
                "This heart is simulated, so its murmur is known. Sort the modes, then score."
            )

    def _score(self, _button: object = None) -> None:
        if marker := self._bench.marker:
            roles = self._scored = list(self._bench.roles)
            wrong = {role: marker.misplaced(roles, role) for role in (HEART, MURMUR)}
            self.verdict.value = (
                f"<b>Score: {marker.score(roles)} of 100.</b> Against calling every mode the same, your choice gains "
                f"{marker.lead(roles):.1f} dB and the best that we find {marker.lead(marker.best):.1f} dB. "
                f"Your murmur is off by {wrong[MURMUR]:.0%} of the true one's energy, and your heart by "
                f"{wrong[HEART]:.0%}. The thresholds are not scored."
            )

    def _answer(self, _button: object) -> None:
        if marker := self._bench.marker:
            costs = (
                " and ".join(f"{cost:.1f} dB as {role}" for role, cost in marker.costs(k).items())
                for k in range(len(marker.best))
            )
            self._explain(
                [f"The answer is {role}. It would cost {cost}." for role, cost in zip(marker.best, costs)]
            )
            self._score()
            answer = f"The murmur is {escape(marker.timing)}, and the answer is under each row."
            self.verdict.value = f"<b>{answer}</b> {self.verdict.value}"
            self._wave.value = views.true_murmur(self._bench, marker.truth[MURMUR].samples)
            self._sound.value = player(marker.truth[MURMUR], self._octaves(), views.CHOICE + views.PLAYER - 8)


class PercentSlider(w.HBox):
    """`slider.value` is the share. A slider's own readout would show 86 % and then read a typed 85 as 8500 %."""

    def __init__(self, description: str) -> None:
        self.slider = w.FloatSlider(
            min=_LOWEST,
            max=_HIGHEST,
            step=0.01,
            description=description,
            readout=False,
            style={"description_width": "initial"},
            layout={"width": "290px"},
        )
        self.box = w.FloatText(100 * _LOWEST, step=1, layout={"width": "58px"})
        self.slider.observe(self._show, "value")
        self.box.observe(self._take, "value")
        super().__init__([self.slider, self.box, w.Label("% down from the peak", layout={"width": "170px"})])
        self.add_class("pcg-percent")

    def _show(self, _change: object = None) -> None:
        self.box.value = round(100 * self.slider.value, 2)

    def _take(self, _change: object) -> None:
        typed = self.box.value
        if typed != round(100 * self.slider.value, 2):
            self.slider.value = typed if 0 < typed < 1 else typed / 100  # 0.85 can only mean 85 %
            self._show()  # the slider keeps to its range
