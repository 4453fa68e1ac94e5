"""The IMF selector: sort modes by eye and ear, and watch the measurements follow."""

from collections import Counter
from collections.abc import Callable
from functools import cache
from html import escape
from itertools import count
from pathlib import Path
from typing import Any

import ipywidgets as w
from IPython.display import HTML, display

from pcglib import dsp
from pcglib.datasets import Corpus
from pcglib.io.export import write
from pcglib.methods.jusak2021 import HEART, MURMUR, ROLES
from pcglib.plots.sound import RAISED_OCTAVES, player
from pcglib.plots.style import COLOURS
from pcglib.selector import _views, practice
from pcglib.selector.selection import Selection
from pcglib.selector.workbench import Workbench
from pcglib.types import PcgError, Recording
from pcglib.widgets.live import as_html, is_headless
from pcglib.widgets.source import SourcePicker
from pcglib.widgets.waiting import disabled, wait_for_cells

_PLAYER, _CHOICE = 50, 210  # px: the two columns of controls, to the right of each row's view
_CONTROLS = _PLAYER + _CHOICE
_LOWEST_SAVED_RATE = 8000  # Hz: browsers, and so JupyterLab, do not play the 2 kHz of the modes
_FILL = {"flex": "1 1 0", "margin": "0", "min_width": "0"}
_WRAP = {"flex_flow": "row wrap"}
_UNSCORED = "This heart is simulated, so its murmur is known. Sort the modes, then score."


def select_modes(bench: Workbench, corpus: Corpus) -> None:
    """Show the selector for a workbench, which it changes in place. A headless run shows only its notes."""
    if is_headless():
        heading = f"The selector is live in JupyterLab (pcglib lab). {bench.note}"
        display(HTML(as_html([heading, *bench.cautions()])))
    else:
        display(Selector(bench, corpus))


class Selector(w.VBox):
    """The widget. The choice lives in `bench`. Only Decompose, an upload and a practice heart decompose anew."""

    # The last one made, whose unsaved choice a second run of its cell would lose.
    _latest: "Selector | None" = None

    def __init__(self, bench: Workbench, corpus: Corpus) -> None:
        self.bench = bench
        self._unopened = ""  # a notice that stays for as long as the fields name what the rows do not show
        self._practised: Counter[str] = Counter()  # the hearts given out at each level
        self._left: dict[int, tuple[Any, ...]] = {}  # the last choice on each excerpt that was open
        parts = [self._source_bar(corpus), self._toolbar(), self._status_bar(), self._practice_panel()]
        super().__init__([w.HTML(_views.STYLE), *parts, self._mode_panel(), self._result_panel()])
        self.add_class("pcg-selector").add_class("tex2jax_ignore")
        self._start_afresh()
        self._offer_earlier_choice()
        wait_for_cells(self, self.status)

    # The controls, from top to bottom

    def _source_bar(self, corpus: Corpus) -> w.Box:
        whole = self.bench.whole
        self.source = SourcePicker(corpus, whole.name, self.bench.start, self.bench.duration)
        self.source.held[whole.name] = whole
        self.source.name.observe(self._guarded(self._fit_practice), "value")
        self.source.observe(self._guarded(self._decompose), "arrivals")
        self.source.observe(self._guarded(self._notice_fields), "changes")
        return w.Box([self.source, self._button("Decompose", self._decompose, "primary")], layout=_WRAP)

    def _toolbar(self) -> w.Box:
        self._level = w.Dropdown(options=list(practice.LEVELS))
        self._level.layout = {"width": "90px", "margin": "2px 2px 2px 20px"}
        self.raised = self._checkbox(True, f"play {RAISED_OCTAVES} octaves up", self._rebuild, "140px")
        self.path = w.Text("selection.json", description="file", layout={"width": "190px"})
        self.path.style.description_width = "24px"
        self.path.observe(self._guarded(self._say), "value")
        rule_tip = "our own rule, from the default segmenter's beats"
        practice_tip = "a simulated heart, whose murmur is known"
        controls = [
            self._button("Suggest", self._suggest, "primary", rule_tip),
            self._button(f"Reset to {self.bench.rule_name}", self._reset),
            self._level,
            self._button("New practice heart", self._practise, tip=practice_tip),
            self.raised,
            self.path,
            self._button("Save", self._save, tip="the choice of modes, to replay later"),
            self._button("Save sounds", self._save_sounds, tip="the heart and the murmur, as WAV files"),
        ]
        return w.Box(controls, layout=_WRAP)

    def _status_bar(self) -> w.Box:
        self.status = w.HTML("&nbsp;", layout=_FILL | {"margin": "2px"})
        # Replacing has a button of its own: a double click on Save must not do it.
        self._replace = self._button("Replace it", lambda: self._save(self._asked_about), "danger")
        tip = "from before this cell ran again"
        self._back = self._button("Bring back my choice", self._bring_back, "warning", tip)
        self._note = w.HTML()
        return w.VBox([w.HBox([self.status, self._replace, self._back]), self._note])

    def _practice_panel(self) -> w.Box:
        score = self._button("Score my choice", self._score, "success")
        answer = self._button("Show the answer", self._answer)
        self._verdict = w.HTML(layout={"flex": "1 1 0"}).add_class("pcg-score")
        self._true_wave = w.HTML(layout=_FILL)
        self._true_sound = w.HTML(layout={"width": f"{_CONTROLS}px", "margin": "0"})
        truth = w.HBox([self._true_wave, self._true_sound])
        self._practice = w.VBox([w.HBox([score, answer, self._verdict]), truth])
        return self._practice

    def _mode_panel(self) -> w.Box:
        self.rows = w.VBox()
        self._slow = self._checkbox(False, "", self._fold, "auto")
        return w.VBox([self.rows, self._slow])

    def _result_panel(self) -> w.Box:
        self.a, self.b = self._threshold(HEART), self._threshold(MURMUR)
        thresholds = [_with_per_cent(self.a), _with_per_cent(self.b)]
        self.results = w.HTML(layout=_FILL).add_class("pcg-results")
        self._players = {role: w.HTML(layout={"margin": "19px 0 19px 8px"}) for role in (HEART, MURMUR)}
        players = w.VBox(list(self._players.values()), layout={"width": f"{_CONTROLS}px"})
        return w.VBox([w.Box(thresholds, layout=_WRAP), w.HBox([self.results, players])])

    def _button(self, label: str, action: Callable[[], None], style: str = "", tip: str = "") -> w.Button:
        button = w.Button(description=label, button_style=style, tooltip=tip, layout={"width": "auto"})
        button.on_click(self._guarded(action))
        return button

    def _checkbox(self, value: bool, label: str, action: Callable[[], None], width: str) -> w.Checkbox:
        box = w.Checkbox(value, description=label, indent=False, layout={"width": width})
        box.observe(self._guarded(action), "value")
        return box

    def _threshold(self, role: str) -> w.FloatSlider:
        slider = w.FloatSlider(min=0.05, max=0.99, step=0.01, description=f"{role} threshold", readout=False)
        slider.style.description_width = "initial"
        slider.observe(self._guarded(self._follow), "value")
        return slider

    def _guarded(self, action: Callable[[], None]) -> Callable[[object], None]:
        """Return an event handler that runs an action, and shows any error in the status line."""

        def run(_event: object) -> None:
            try:
                action()
            except (Exception, KeyboardInterrupt) as error:
                self._say(_alarm(_in_words(error)))
                if not isinstance(error, PcgError | OSError | KeyboardInterrupt):
                    raise

        return run

    def _say(self, html: str = "", asking_about: Path | None = None) -> None:
        self.status.value = "<br>".join(filter(None, (self._unopened, html))) or "&nbsp;"
        self._asked_about = asking_about  # the file that "Replace it" may replace
        _show(self._replace, asking_about is not None)

    @property
    def _octaves(self) -> int:
        return RAISED_OCTAVES if self.raised.value else 0

    # Opening another excerpt

    def _fields(self) -> tuple[str, float, float, float]:
        source = self.source
        return source.name.value.strip(), source.start.value, source.duration.value, source.fs.value

    def _notice_fields(self) -> None:
        words = f"Press Decompose to open that. The rows still show {self.bench.title}."
        self._unopened = "" if self._fields() == self._opened else f"<b>{escape(words)}</b>"
        self._say()

    def _decompose(self, *others: Workbench) -> None:
        self._unopened = ""
        self._say("<i>decomposing…</i>")
        with disabled(self):
            try:
                opened, remark = self._open()
            except (Exception, KeyboardInterrupt) as error:
                kept = f"The rows still show {self.bench.title}, and Save saves that."
                self._unopened = _alarm(f"Not opened: {_in_words(error).rstrip('.')}. {kept}")
                self._say()
                return
            if self._restore_choice(opened, [self.bench, *others]):
                remark += " Your earlier choice on this excerpt is kept."
            self.bench.__dict__ = vars(opened)  # which also drops what was measured on the old modes
            self._start_afresh()
        self._say(escape(f"{opened.whole.name} lasts {opened.whole.duration:.1f} s. {remark}"))

    def _start_afresh(self) -> None:
        """Show the workbench's excerpt with no reasons, and a practice heart with neither score nor answer."""
        self._opened = self._fields()
        self._reasons: dict[int, str] = {}  # the line under each mode's row
        self._scored: list[str] = []  # the roles that were scored last
        self._true_wave.value = self._true_sound.value = ""
        _show(self._practice, self.bench.marker is not None)
        self._rebuild()

    def _open(self) -> tuple[Workbench, str]:
        """Return what the fields name, with a remark. All that can fail does so here, before the old choice goes."""
        name, start, duration, _ = self._fields()
        if task := practice.exercise(name):
            whole, remark = task.recording, f"It has {task.description}."
        else:
            source = self.source.value
            whole, remark = source.whole, source.note
        opened = self.bench.reopen(whole, start, duration)
        opened.cautions()  # which computes the evidence and the analysis
        return opened, remark

    def _restore_choice(self, opened: Workbench, closing: list[Workbench]) -> bool:
        """Remember the choices on `closing`, give `opened` the last one on its excerpt, and return whether it changed."""
        for old in closing:
            choice = list(old.roles), old.a, old.b, old.note, old.saved_edited
            self._left[hash(old.signal.samples.tobytes())] = choice
        last = self._left.get(hash(opened.signal.samples.tobytes()))
        if not last or last[:3] == (opened.roles, opened.a, opened.b) or len(last[0]) != len(opened.roles):
            return False
        opened.roles, opened.a, opened.b, opened.note, opened.saved_edited = last
        return True

    def _state(self) -> tuple[Any, ...]:
        return self._opened, list(self.bench.roles), self.bench.a, self.bench.b

    def _offer_earlier_choice(self) -> None:
        """Find the last selector that the user changed, and offer its choice if that differs from this one."""
        self._as_opened = self._state()
        earlier = Selector._latest
        if earlier and earlier._state() == earlier._as_opened:
            earlier = earlier._earlier
        self._earlier: Selector | None = earlier
        Selector._latest = self
        _show(self._back, earlier is not None and earlier._state() != self._as_opened)

    def _bring_back(self) -> None:
        if earlier := self._earlier:
            source = self.source
            source.take_files(earlier.source)
            source.name.value, source.start.value, source.duration.value, source.fs.value = earlier._opened
            self._decompose(earlier.bench)
            _show(self._back, bool(self._unopened))
            old = earlier.bench
            if not (self._unopened or self.bench.modes.equals(old.modes)):
                roles = ", ".join(f"{k} {role}" for k, role in enumerate(old.roles, 1))
                words = (
                    f"The modes have changed since your choice, so check each row against it. It was: {roles}"
                )
                self._say(_alarm(f"{words}; thresholds {old.a:.0%} and {old.b:.0%}."))

    # Practice hearts

    def _fit_practice(self) -> None:
        if self.source.name.value.strip().startswith("practice/"):  # a class must all get the same excerpt
            self.source.start.value, self.source.duration.value = 0.0, practice.DURATION

    def _practise(self) -> None:
        level = self._level.value
        self._practised[level] += 1
        self.source.name.value = f"practice/{level}/{self._practised[level]}"
        self._fit_practice()
        self._decompose()

    def _score(self) -> None:
        if marker := self.bench.marker:
            roles = self._scored = list(self.bench.roles)
            self._verdict.value = (
                f"<b>Score: {marker.score(roles)} of 100.</b> Against calling every mode the same, your choice gains "
                f"{marker.lead(roles):.1f} dB and the best that we find {marker.lead(marker.best):.1f} dB. "
                f"Your murmur is off by {marker.misplaced(roles, MURMUR):.0%} of the true one's energy, and your "
                f"heart by {marker.misplaced(roles, HEART):.0%}. The thresholds are not scored."
            )

    def _answer(self) -> None:
        if marker := self.bench.marker:
            for k, role in enumerate(marker.best):
                costs = " and ".join(f"{cost:.1f} dB as {other}" for other, cost in marker.costs(k).items())
                self._reasons[k] = f"The answer is {role}. It would cost {costs}."
            self._redraw()
            self._score()
            answer = f"The murmur is {escape(marker.timing)}, and the answer is under each row."
            self._verdict.value = f"<b>{answer}</b> {self._verdict.value}"
            self._true_wave.value = _views.true_murmur(self.bench, marker.truth[MURMUR].samples)
            self._true_sound.value = player(marker.truth[MURMUR], self._octaves, _CONTROLS - 8)

    # Saving

    def _save(self, replacing: Path | None = None) -> None:
        bench, path = self.bench, Path(self.path.value).expanduser().resolve()
        if path.is_dir():
            raise PcgError(f"{path} is a folder. Give the selection a file name")
        selection = bench.selection()
        if path != replacing and (loss := _lost_by(selection, path)):
            self._say(_alarm(f"Not saved: {path.name} exists, and holds {loss}. Change the name, or:"), path)
            return
        selection.save(path)
        words = f"Saved. To replay it, set the parameter selection to {path}"
        if not (bench.is_listed or bench.marker):
            words += f", and recording to the path of {bench.whole.name}"
            if fs := self._opened[-1]:
                words += f", and recording_fs to {fs:g}"
        words += f". It is your choice on {bench.title}"
        if selection.edited:
            words += ", made under an edited method. The file says so, but does not hold the edit"
        self._say(escape(f"{words}."))

    def _save_sounds(self) -> None:
        """Write the heart sounds and the murmur, if they have modes, beside the selection's file under free names."""
        folder, stem = Path(self.path.value).expanduser().resolve().parent, Path(self.bench.whole.name).stem
        for number in count(1):
            paths = {role: folder / f"{stem}_{number}_{role}.wav" for role in (HEART, MURMUR)}
            if not any(path.exists() for path in paths.values()):
                break
        parts = self.bench.analysis().parts
        said = []
        for role, path in paths.items():
            if role in self.bench.roles:
                write(path, dsp.resample(parts[role], max(parts[role].fs, _LOWEST_SAVED_RATE)))
                said.append(f"Saved {path}.")
            else:
                said.append(f"No {role} is saved, since no mode has that role.")
        self._say(escape(" ".join(said)))

    # Keeping the controls, the workbench and the views in step

    def _suggest(self) -> None:
        with disabled(self):
            reasons = self.bench.suggest()
        self._reasons = {k: f"Suggested {role}: {reasons[k]}." for k, role in enumerate(self.bench.roles)}
        self._set_controls()

    def _reset(self) -> None:
        self.bench.reset()
        self._reasons = {}
        self._set_controls()

    def _rebuild(self) -> None:
        """Make a row for the signal, and one for each mode."""
        bench = self.bench
        self.traces = [w.HTML(layout=_FILL) for _ in bench.roles]
        self.choices = [w.ToggleButtons(options=ROLES, style={"button_width": "65px"}) for _ in bench.roles]
        self._mode_view = cache(_views.mode)  # a new cache, since the workbench changes in place
        self._played: dict[str, list[bool]] = {}  # the modes in each player, so that only a change is sent
        rows = [self._row(w.HTML(_views.heading(bench), layout=_FILL), bench.signal, w.HTML(), "flex-end")]
        for k, (trace, choice) in enumerate(zip(self.traces, self.choices)):
            choice.add_class(f"pcg-mode-{k + 1}").observe(self._guarded(self._follow), "value")
            rows.append(self._row(trace, bench.signal.with_samples(bench.modes[k]), choice, "flex-start"))
        previous, self.rows.children = self.rows.children, rows
        for old in previous:  # each holds audio, which would stay in the browser
            for widget in (*old.children, old):
                widget.close()
        self._fold()
        self._set_controls()

    def _row(self, view: w.HTML, sound: Recording, control: w.Widget, align: str) -> w.HBox:
        # The style clips the player to its first button. A narrow player would drop that and keep its menu.
        listen = w.HTML(f'<div class="pcg-play">{player(sound, self._octaves)}</div>')
        listen.layout = {"width": f"{_PLAYER}px", "margin": "2px 0"}
        control.layout = {"width": f"{_CHOICE}px", "margin": "2px 0"}
        return w.HBox([view, listen, control], layout={"align_items": align, "overflow": "hidden"})

    def _fold(self) -> None:
        """Hide the last modes, too slow and too faint to matter, so that the results fit on the screen."""
        shown, total = self.bench.evidence.relevant_modes, len(self.traces)
        why = "each is too slow to hear, with under 1% of the energy"
        self._slow.description = f"show modes {shown + 1} to {total} too: {why}"
        _show(self._slow, shown < total)
        for row in self.rows.children[1 + shown :]:
            _show(row, self._slow.value)

    def _set_controls(self) -> None:
        """Set the controls to the workbench's choice, and remember it as the one that the note describes."""
        bench = self.bench
        self._following = False  # since the program, and not the user, moves the controls
        for choice, role in zip(self.choices, bench.roles):
            choice.value = role
        self.a.value, self.b.value = bench.a, bench.b
        self._following = True
        self._as_set = self._controls(), bench.a, bench.b, bench.note
        self._redraw()

    def _controls(self) -> tuple[list[str], float, float]:
        return [choice.value for choice in self.choices], round(self.a.value, 4), round(self.b.value, 4)

    def _follow(self) -> None:
        """Take the controls' values. A note holds for the choice that it came with, and for no other.

        A slider that stands where it was set keeps the exact value, since the browser echoes it with its last
        bits changed.
        """
        if not self._following:
            return
        bench, now = self.bench, self._controls()
        before, exact_a, exact_b, note = self._as_set
        a = exact_a if now[1] == before[1] else now[1]
        b = exact_b if now[2] == before[2] else now[2]
        if (now[0], a, b) != (bench.roles, bench.a, bench.b):
            bench.roles, bench.a, bench.b = now[0], a, b
            bench.note = note if now == before else ""
            self._redraw()

    def _redraw(self) -> None:
        bench = self.bench
        for k, trace in enumerate(self.traces):
            trace.value = self._mode_view(bench, k, bench.roles[k], self._reasons.get(k, ""))
        # A note that no longer holds is struck out, not removed: the rows would jump under the pointer.
        note = escape(self._as_set[-1])
        self._note.value = note if escape(bench.note) == note else f'<s style="opacity:0.5">{note}</s>'
        self._say()
        if self._scored != bench.roles:
            self._verdict.value = _UNSCORED
        try:
            analysis = bench.analysis()
            self.results.value = _views.results(bench, analysis)
        except Exception:  # the results on show belong to another choice
            for holder in (self.results, *self._players.values()):
                holder.value = ""
            self._played = {}
            raise
        for role, holder in self._players.items():
            members = [each == role for each in bench.roles]
            if self._played.get(role) != members:
                holder.value = player(analysis.parts[role], self._octaves, _CONTROLS - 16)
                self._played[role] = members


def _with_per_cent(slider: w.FloatSlider) -> w.HBox:
    """Add a box in per cent to a slider of a share. Its own readout would show 86 %, and read a typed 85 as 8500 %."""
    box = w.FloatText(100 * slider.value, step=1, layout={"width": "58px"})

    def show(_change: object) -> None:
        box.value = round(100 * slider.value, 2)

    def take(change: Any) -> None:
        if (typed := change.new) != round(100 * slider.value, 2):
            slider.value = typed if 0 < typed < 1 else typed / 100  # 0.85 can only mean 85 %
            show(change)  # the slider keeps to its range

    slider.observe(show, "value")
    box.observe(take, "value")
    unit = w.Label("% down from the peak", layout={"width": "160px"})
    return w.HBox([slider, box, unit]).add_class("pcg-percent")


def _show(widget: w.Widget, is_visible: bool) -> None:
    widget.layout.display = None if is_visible else "none"


def _lost_by(selection: Selection, path: Path) -> str:
    """Say what saving a selection there would replace, if anything."""
    try:
        saved = Selection.load(path)
    except PcgError:
        return "something else" if path.exists() else ""
    return "" if saved == selection else f"another choice, on {saved.recording} from {saved.start:g} s"


def _alarm(text: str) -> str:
    return f'<b style="color:{COLOURS["threshold"]}">{escape(text)}</b>'


def _in_words(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "the kernel was interrupted"
    return str(error) if isinstance(error, PcgError | OSError) else f"{type(error).__name__}: {error}"
