"""What the selector computes: evidence, Suggest, cautions, practice, and the selections that it opens on."""

from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from pcglib import PcgError, Recording, simulate
from pcglib.datasets import Case, Corpus
from pcglib.experiments.steps import changed
from pcglib.methods.jusak2021 import ROLES, Choice
from pcglib.papers.jusak2016.original import extract_murmur
from pcglib.papers.jusak2021 import experiments
from pcglib.papers.jusak2021.original import lihsd
from pcglib.papers.jusak2021.search import Answers
from pcglib.runner.reproduce import notebooks
from pcglib.selector import figures as draw
from pcglib.selector import practice, workbench
from pcglib.selector.mode_evidence import hum
from pcglib.selector.selection import Selection
from pcglib.selector.widget import Selector
from pcglib.selector.workbench import Workbench
from pcglib.types import DIASTOLE, S1, S2, SYSTOLE, Segmentation
from pcglib.widgets.waiting import within

SIMULATED = Corpus("simulated")
METHODS = {
    "jusak2016": partial(extract_murmur, algorithm="CEEMD", beta=0.5, threshold=0.2, trials=100, seed=0),
    "jusak2021": lihsd,
}
RIGHT = ["murmur", "heart", "heart", "discard", "discard"]


def parted(timing="holosystolic", **options):
    """A workbench whose modes are the simulator's own parts: murmur, S1, S2, hum and noise."""
    made = simulate.heart(4, fs=2000, murmur=simulate.Murmur(timing, "plateau", 0.4), **options)
    noise = np.random.default_rng(0).normal(0, 0.005, 8000)
    mains = 0.01 * np.sin(2 * np.pi * 60.1 * made.recording.times)
    rows = [
        *(made.only(name).samples + noise / 5 for name in ("murmur", "s1", "s2")),
        mains,
        noise,
        0 * noise,
    ]
    signal = made.recording.with_samples(np.sum(rows, axis=0))
    return Workbench("jusak2021", signal, 0, 4, lihsd, Choice(signal, xr.DataArray(rows), RIGHT), list(RIGHT))


def test_the_evidence_shows_each_part_where_it_is():
    bench = parted()
    found = bench.evidence
    energies = (bench.modes.values[:-1] ** 2).sum(axis=1)
    np.testing.assert_allclose(found.table.share, energies / energies.sum())
    peaks = found.mean_beats[:3].argmax(axis=1) / found.mean_beats.shape[1]
    assert np.searchsorted(found.mean_beat_edges, peaks).tolist() == [SYSTOLE, S1, S2]
    assert found.frequencies[found.spectra[3].argmax()] == pytest.approx(60, abs=3)
    assert found.table.hum.tolist() == [0, 0, 0, 60, 0]


def test_noise_in_a_narrow_band_is_no_hum():
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=6000))
    spectrum[np.abs(np.fft.rfftfreq(6000, 1 / 2000) - 50) > 10] = 0
    assert hum(Recording(np.fft.irfft(spectrum), 2000)) == (0, 0)


@pytest.mark.parametrize(("timing", "phase"), [("holosystolic", "systole"), ("early-diastolic", "diastole")])
def test_suggest_sorts_known_parts_and_says_why(timing, phase):
    bench = parted(timing, s2_level=0.4)
    bench.roles = ["heart"] * 5
    reasons = bench.suggest()
    assert bench.roles == RIGHT and bench.analysis().murmur_phases == [phase] and bench.cautions() == []
    assert reasons[0].startswith(f"{phase} is") and "hum" in reasons[3] and "noise" in reasons[4]


def test_suggest_takes_no_s3_for_a_murmur():
    made = simulate.heart(3, fs=2000, s3_level=0.5, background_snr=30)
    bench = Workbench.open("jusak2021", lihsd, made.recording, 0, 3, trials=20)
    bench.suggest()
    assert "murmur" not in bench.roles and "heart" in bench.roles


def test_suggest_takes_no_stretch_of_noise_for_a_sound(corpus):
    noisy = corpus.load("challenge-2016/b0020")
    rows = experiments.score({"LiHSD": lihsd}, [noisy], trials=100, controls=False)["LiHSD"]
    assert not (rows[["suggested T1 (ms)", "suggested T2 (ms)"]] > 500).any(axis=None)


def test_suggest_is_scored_against_the_annotation_without_seeing_it():
    made = simulate.heart(5, fs=2000, murmur=simulate.Murmur("holosystolic", "plateau", 0.7, (220, 400)))
    late = Segmentation(made.segmentation.intervals + np.array([0.15, 0.15, 0]))
    cases = [
        Case(name, made.recording, truth, "x", "", True)
        for name, truth in (("true", made.segmentation), ("late", late))
    ]
    rows = experiments.score({"LiHSD": lihsd}, cases, trials=20, controls=False)["LiHSD"]
    assert rows.suggested_placed.tolist() == [3, 0] and rows.phase_suggested.tolist() == ["systole"] * 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"roles": ["murmur", "heart", "murmur", "discard", "discard"]}, "S2 is lost: the heart's modes"),
        ({"a": 0.3}, "S2 is lost in"),
        (
            {"roles": ["heart", "heart", "heart", "murmur", "discard"]},
            "Mode 4 is called murmur, but holds hum at 60",
        ),
        ({"roles": ["heart", "heart", "heart", "discard", "murmur"]}, "as noise would be"),
        ({"roles": ["heart", "heart", "heart", "discard", "discard"], "a": 0.9}, "running on into"),
        ({"roles": ["heart", "heart", "heart", "discard", "discard"]}, "A murmur is left in the heart"),
        ({"roles": ["discard", "heart", "heart", "discard", "discard"]}, "A murmur is discarded"),
        ({"b": 0.05}, "louder in systole, but LiHSD reads neither phase"),
    ],
)
def test_a_bad_choice_gets_its_warning(change, words):
    bench = parted(s2_level=0.5)
    assert bench.cautions() == []
    assert words in " ".join(replace(bench, **change).cautions())


def test_the_paper_s_rule_is_warned_of_on_the_holosystolic_child(corpus):
    bench = workbench.shipped("jusak2021_holosystolic", lihsd, corpus)
    bench.reset()
    assert "A murmur is left in the heart" in " ".join(bench.cautions())


def test_the_first_shipped_murmur_selections_are_warned_of(corpus):
    hummed, misnamed = (
        " ".join(workbench.shipped(name, METHODS[name[:9]], corpus).cautions())
        for name in ("jusak2021_early_systolic", "jusak2016_s3_holosystolic")
    )
    assert "holds hum at 60 Hz" in hummed and "named against the segmenter" in misnamed


@pytest.mark.parametrize(("kind", "duration"), [("noise", 2), ("heart", 0.5), ("heart", 2)])
def test_the_selector_takes_any_choice_on_any_sound(kind, duration):
    heart, rng = simulate.heart(2, fs=2000, background_snr=5).recording, np.random.default_rng(0)
    whole = heart if kind == "heart" else heart.with_samples(rng.normal(size=4000))
    selector = Selector(Workbench.open("jusak2021", lihsd, whole, 0, duration, trials=5), SIMULATED)
    for _ in range(25):
        selector.choices[rng.integers(6)].value = str(rng.choice(ROLES))
        selector.a.value = rng.uniform(0.3, 0.99)
    assert selector.bench.roles == [choice.value for choice in selector.choices]
    assert draw.evidence(selector.bench).axes
    if (kind, duration) != ("heart", 2):
        assert "Nothing is checked against the default segmenter" in selector.results.value
        with pytest.raises(PcgError, match="Suggest needs the default segmenter's beats"):
            selector.bench.suggest()


def test_a_note_stays_with_the_choice_that_it_describes():
    bench = replace(parted(), note="<b>mine", a=0.995)
    selector = Selector(bench, SIMULATED)
    selector.b.value += 1e-16  # as a browser echoes it
    assert (bench.note, bench.a) == ("<b>mine", 0.995) and selector._note.value == "&lt;b&gt;mine"
    selector.choices[0].value = "heart"
    assert bench.note == ""
    selector.choices[0].value = "murmur"
    assert bench.note == "<b>mine"


def click(selector, label):
    [button] = [each for each in within(selector) if getattr(each, "description", "") == label]
    button.click()
    return selector.status.value


def upload(selector, name, content):
    file = {"name": name, "type": "", "size": len(content), "content": memoryview(content)}
    selector.source.upload.value = [file | {"last_modified": datetime(2020, 1, 1, tzinfo=UTC)}]
    return selector.status.value


@pytest.fixture
def selector(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Selector(
        Workbench.open("jusak2021", lihsd, SIMULATED.find("michigan/06"), 0, 2, trials=5), SIMULATED
    )


def test_save_replaces_another_choice_only_by_a_button_of_its_own(selector):
    path = Path("selection.json")
    assert "Saved." in click(selector, "Save") and "Saved." in click(selector, "Save")
    first = path.read_bytes()
    click(selector, "New practice heart")
    for _ in range(2):
        assert "holds another choice, on simulated michigan/06" in click(selector, "Save")
    selector.a.value = 0.5  # the question was about the choice before
    assert "Not saved" in click(selector, "Replace it") and path.read_bytes() == first
    assert "Saved." in click(selector, "Replace it") and Selection.load(path).recording == "practice/easy/1"

    path.write_bytes(b"\xff my thesis")
    assert "holds something else" in click(selector, "Save") and path.read_bytes() == b"\xff my thesis"


def test_a_double_click_on_save_does_not_make_its_question_blink(selector):
    Path("selection.json").write_text("my thesis")
    shown = []
    selector._replace.layout.observe(lambda change: shown.append(change.new != "none"), "display")
    for _ in range(2):
        click(selector, "Save")
    assert shown == [True]


@pytest.mark.parametrize("fault", ["upload", "name", "excerpt"])
def test_after_a_failure_the_selector_keeps_saying_what_it_shows(selector, fault):
    if fault == "upload":
        upload(selector, "<b>bad.wav", b"no sound")
    else:
        selector.source.name.value = "nothing.wav" if fault == "name" else "michigan/07"
        selector.source.duration.value = 0.1
        assert "Press Decompose" in selector.status.value
        click(selector, "Decompose")
    selector.choices[0].value = "murmur"
    for status in (
        selector.status.value,
        click(selector, "Reset to the paper's rule"),
        click(selector, "Save"),
    ):
        assert "Not opened" in status and "The rows still show simulated michigan/06, 0 to 2 s" in status
        assert "<b>bad" not in status
    assert "The modes of simulated michigan/06" in selector.rows.children[0].children[0].value
    assert not any(getattr(each, "disabled", False) for each in within(selector))

    assert "Not opened" not in click(selector, "New practice heart")
    assert "The modes of practice/easy/1" in selector.rows.children[0].children[0].value


def test_a_table_without_a_rate_is_asked_for_it_and_saved_with_it(selector):
    samples = simulate.heart(3, fs=2000).recording.samples
    status = upload(selector, "log.csv", "\n".join(map(str, samples)).encode())
    assert "the rate field of a widget" in status
    selector.source.fs.value = 2000
    assert "log.csv lasts 3.0 s" in click(selector, "Decompose")
    assert "recording_fs to 2000" in click(selector, "Save")


def test_showing_the_answer_leaves_the_student_s_choice_alone(selector):
    click(selector, "New practice heart")
    click(selector, "Suggest")
    selector.choices[0].value = "discard"
    mine = selector.bench.selection()
    click(selector, "Show the answer")
    assert selector.bench.selection() == mine and mine.note == ""
    assert [choice.value for choice in selector.choices] == mine.roles != selector.bench.marker.best
    assert "The answer is murmur" in selector.traces[0].value


def test_the_score_and_the_answer_follow_from_the_figures_beside_them():
    marker = practised("easy").marker
    roles = [*marker.best[:1], "discard", *marker.best[2:]]
    lead, most = marker.lead(roles), marker.lead(marker.best)
    assert 0 < marker.score(roles) == int(100 * lead / most) < 100
    assert marker.costs(1)["discard"] == pytest.approx(most - lead) and marker.best[1] not in marker.costs(1)


def test_a_typed_practice_heart_is_the_one_that_the_button_gives(selector):
    selector.source.start.value, selector.source.name.value = 3.3, "practice/easy/1"
    click(selector, "Decompose")
    assert (selector.bench.start, selector.bench.duration) == (0, practice.DURATION) and selector.bench.marker


@pytest.mark.parametrize("practises", [False, True])
def test_a_choice_can_be_brought_back_after_its_cell_runs_again(practises, monkeypatch):
    def run_cell():
        return Selector(
            Workbench.open("jusak2021", lihsd, SIMULATED.find("michigan/06"), 0, 2, trials=5), SIMULATED
        )

    monkeypatch.setattr(Selector, "_latest", None)
    run_cell()
    first = run_cell()
    assert first._back.layout.display == "none"
    if practises:
        click(first, "New practice heart")
    first.choices[1].value, first.a.value = "murmur", 0.6
    run_cell()
    last = run_cell()
    assert last._back.layout.display is None and last.bench.selection() != first.bench.selection()
    click(last, "Bring back my choice")
    assert last.bench.selection() == first.bench.selection() and last.choices[1].value == "murmur"


def test_the_selector_follows_the_function_that_it_is_given_to_another_recording():
    def all_murmur(_step, _signal, modes):
        return ["murmur"] * (len(modes) - 1)

    function = changed(lihsd, preprocess={"fs": 4000.0}, assign=all_murmur, crossings={"join": 5.0})
    bench = Workbench.open("jusak2021", function, SIMULATED.find("michigan/06"), 0, 2, trials=5)
    selector = Selector(bench, SIMULATED)
    selector._practise()
    assert (bench.whole.name, bench.signal.fs, bench.modes.trials) == ("practice/easy/1", 4000, 5)
    assert set(bench.roles) == {"murmur"} and bench.marker.score(bench.marker.best) == 100
    selector.choices[1].value = "heart"
    assert "1 stretches cross the threshold" in selector.results.value
    selector._reset()
    assert set(bench.roles) == {"murmur"}


def test_a_selection_replays_under_a_function_unless_that_makes_other_modes(tmp_path):
    bench = Workbench.open("jusak2021", lihsd, SIMULATED.find("michigan/06"), 1, 2, trials=5)
    bench.roles[0], bench.intervals["join"] = "murmur", 0.01
    bench.selection().save(tmp_path / "s.json")
    again = workbench.replay("jusak2021", lihsd, tmp_path / "s.json", SIMULATED)
    assert again.table().equals(bench.table())
    reversed_modes = changed(lihsd, decompose=lambda step, signal, **options: step(signal, **options)[::-1])
    with pytest.raises(PcgError, match="made on other modes"):
        workbench.replay("jusak2021", reversed_modes, tmp_path / "s.json", SIMULATED)


def practised(level, number=1):
    whole = practice.exercise(f"practice/{level}/{number}").recording
    return Workbench.open("jusak2021", lihsd, whole, 0, practice.DURATION, trials=20)


def test_a_practice_score_is_the_true_error_and_the_answer_is_the_best():
    bench = practised("easy")
    marker = bench.marker

    def error(roles):
        parts = replace(bench, roles=roles).analysis().parts
        return sum(((parts[role].samples - true.samples) ** 2).sum() for role, true in marker.truth.items())

    assert (
        np.std(bench.signal.samples - sum(each.samples for each in marker.truth.values()))
        < 0.03 * bench.signal.samples.std()
    )
    assert marker.gain(marker.best) == pytest.approx(
        10 * np.log10(error(["heart"] * 10) / error(marker.best)),
        abs=0.1,  # modes that hold no heart do not cancel each other in the score
    )
    assert (marker.score(marker.best), marker.score(bench.roles), marker.score(["murmur"] * 10)) == (
        100,
        0,
        0,
    )
    others = ([*first, *marker.best[6:]] for first in product(ROLES, repeat=6))
    assert max(map(marker.gain, others)) < marker.gain(marker.best) + 0.1


def test_suggest_scores_well_on_easy_hearts():
    benches = [practised("easy", number) for number in (1, 2, 3)]
    for bench in benches:
        bench.suggest()
    assert min(bench.marker.score(bench.roles) for bench in benches) > 80


@pytest.mark.parametrize("level", practice.LEVELS)
def test_a_practice_answer_discards_the_ensemble_s_noise(level):
    whole = practice.exercise(f"practice/{level}/1").recording
    bench = Workbench.open("jusak2016", METHODS["jusak2016"], whole, 0, practice.DURATION, trials=20)
    marker = bench.marker
    for mode, role in zip(bench.modes.values, marker.best):
        assert role == "discard" or np.corrcoef(mode, marker.truth[role].samples)[0, 1] > 0.15
    assert marker.best[:2] == ["discard"] * 2 and "murmur" in marker.best
    assert marker.score(["murmur"] * 2 + marker.best[2:]) < 100


def test_practice_gets_harder_and_its_hum_is_flagged():
    benches = {level: [practised(level, number) for number in range(1, 7)] for level in practice.LEVELS}
    left = {
        level: np.mean([each.marker.misplaced(each.marker.best, "murmur") for each in some])
        for level, some in benches.items()
    }
    assert left["easy"] < left["medium"] < left["hard"]
    assert [50 in some[0].evidence.table.hum.values for some in benches.values()] == [False, True, False]


def test_a_choice_on_a_practice_heart_replays(tmp_path):
    bench = practised("hard", 7)
    bench.suggest()
    bench.selection().save(tmp_path / "s.json")
    again = workbench.replay("jusak2021", lihsd, tmp_path / "s.json", SIMULATED)
    assert again.marker.score(again.roles) == bench.marker.score(bench.roles) and again.roles == bench.roles


# Michigan has no annotation. These centres of S1 and S2 are model-labelled, from a plot of the waveform.
MID_SYSTOLIC = np.array([0.29, 0.64, 1.22, 1.57, 2.15, 2.51])


@pytest.mark.parametrize(
    ("name", "group"), [("jusak2021_holosystolic", "Holosystolic"), ("jusak2016_mid_systolic", "Mid Sys Mur")]
)
def test_each_notebook_opens_on_a_murmur_in_its_known_phase(corpus, name, group):
    bench = workbench.shipped(name, METHODS[name[:9]], corpus)
    case = corpus.load(bench.whole.name).excerpt(bench.start, bench.duration)
    truth = case.reference or Segmentation.from_sounds(
        MID_SYSTOLIC - 0.05, MID_SYSTOLIC + 0.05, [S1, S2] * 3, duration=bench.duration
    )
    analysis = bench.analysis()
    assert case.group == group and analysis.murmur_phases == ["systole"] and bench.cautions() == []
    assert Answers(truth).clean(analysis.segmentation) == 3

    def power(role, state):
        return analysis.parts[role].samples[truth.mask(bench.signal, (state,))].var()

    assert power("murmur", SYSTOLE) > 8 * power("murmur", DIASTOLE)
    assert power("murmur", SYSTOLE) > 1.5 * power("heart", SYSTOLE)
    assert all(power("heart", sound) > 3 * power("murmur", sound) for sound in (S1, S2))


def test_jusak2016_s_opening_choice_is_damage_by_its_band_as_the_text_says(corpus):
    bench = workbench.shipped("jusak2016_mid_systolic", METHODS["jusak2016"], corpus)
    opening, mended = (
        replace(bench, roles=[*bench.roles[:5], sixth, *bench.roles[6:]]).table().ours["ΔSNR (dB)"]
        for sixth in (bench.roles[5], "heart")
    )
    bench.reset()
    assert opening > 2 and 0.04 < mended < 0.4 and 0.04 < bench.table().ours["ΔSNR (dB)"] < 0.4
    assert "its ΔSNR is far above the target range" in notebooks()["jusak2016"].read_text("utf-8")


def test_decomposing_an_excerpt_again_keeps_the_choice_on_it(selector):
    selector.choices[0].value, selector.a.value = "murmur", 0.6
    chosen, start = list(selector.bench.roles), selector.source.start.value
    for at, is_back in ((start, True), (start + 0.1, False), (start, True)):
        selector.source.start.value = at
        assert ("earlier choice" in click(selector, "Decompose")) == is_back
        assert ((selector.bench.roles, selector.bench.a) == (chosen, 0.6)) == is_back
