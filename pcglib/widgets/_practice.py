"""The selector's panel for a practice heart: its task, the score of a choice, and the answer."""

from collections.abc import Callable
from html import escape

import ipywidgets as w

from pcglib.experiments.workbench import Workbench
from pcglib.methods.jusak2021 import HEART, MURMUR
from pcglib.plots.sound import player
from pcglib.widgets import _selector_views as views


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
