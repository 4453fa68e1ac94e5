from base64 import b64decode
from io import BytesIO

import matplotlib
import numpy as np
import pytest
import soundfile
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.image import imread
from scipy.ndimage import center_of_mass

from pcglib import Recording, eemd, plots, simulate, widgets
from pcglib.experiments.cache import cached
from pcglib.experiments.memory import Memory
from pcglib.plots._canvas import Canvas
from pcglib.plots.sound import wav_uri
from pcglib.transforms.draft import drafting, is_draft
from pcglib.widgets.explorer import compare
from pcglib.widgets.source import Source

from driver import notebook_of

CELL = """
from pcglib import plots, simulate, widgets

def show(name, rate):
    heart = simulate.heart(1, fs=2000, heart_rate=rate).recording
    return [f"{name} at {rate:g}", plots.listen({name: heart})]

widgets.live(show, name=widgets.choice("name", ["a", "<b>b</b>"]), rate=widgets.slider("rate", 60, 0, 200, 10))
"""
ENSEMBLE = """
import os, time
from pcglib import eemd, simulate, widgets

def show(beta):
    trials = eemd(simulate.heart(3, fs=2000).recording, beta=beta, max_imfs=1).trials
    while trials == 100 and beta == 0.4 and not os.path.exists("go"):
        time.sleep(0.05)
    return [f"{trials} trials at {beta}"]

widgets.live(show, beta=widgets.choice("β", [0.2, 0.4]))
"""


def pixels(views):
    return imread(BytesIO(b64decode(views[0].data.split("base64,")[1][:-2])))


def test_controls_redraw_play_and_explain_in_jupyterlab(lab, tmp_path):
    page = lab(notebook_of(tmp_path / "n.ipynb", CELL))
    page.get_by_text("a at 60").wait_for()
    page.wait_for_function("[...document.querySelectorAll('audio')].filter(a => a.duration == 1).length == 2")
    page.locator(".widget-dropdown select").select_option(index=1)
    page.get_by_text("<b>b</b> at 60").wait_for()
    page.locator(".widget-readout").fill("10")
    page.keyboard.press("Enter")
    page.get_by_text("a simulated heart needs 25 to 240 beats").wait_for()
    assert page.locator("audio").count() == 0


def test_a_new_ensemble_is_first_shown_small_and_says_so(lab, tmp_path):
    page = lab(notebook_of(tmp_path / "n.ipynb", ENSEMBLE))
    page.get_by_text("100 trials at 0.2").wait_for()
    page.locator(".widget-dropdown select").select_option(index=1)
    page.get_by_text("10 trials at 0.4").wait_for()
    page.get_by_text("A first look, from only 10 noisy copies").wait_for()
    (tmp_path / "go").touch()
    page.get_by_text("100 trials at 0.4").wait_for()
    page.get_by_text("A first look").wait_for(state="detached")


def test_a_draft_is_never_kept_and_a_kept_result_needs_none():
    heart, modes_of = simulate.heart(3, fs=2000, seed=81).recording, cached(eemd)
    with drafting():
        assert modes_of(heart, max_imfs=1).trials == 10 and is_draft()
    assert modes_of(heart, max_imfs=1).trials == 100
    with drafting():
        assert modes_of(heart, max_imfs=1).trials == eemd(heart.excerpt(0, 0.5), max_imfs=1).trials == 100
        assert not is_draft()


def test_the_explorer_remembers_no_draft():
    heart, memory = simulate.heart(2.5, fs=2000, seed=82).recording, Memory()

    def is_drafted():
        with drafting():
            compare(Source(heart, heart, None, ""), ["jusak2021"], memory=memory)
            return is_draft()

    assert is_drafted() and is_drafted()
    compare(Source(heart, heart, None, ""), ["jusak2021"], memory=memory)
    assert not is_drafted()


def test_the_explorer_takes_an_upload_and_asks_for_a_missing_rate(lab, tmp_path):
    heart = simulate.heart(4, fs=2000).recording
    (tmp_path / "log.txt").write_text("\n".join(map(str, heart.samples)))
    soundfile.write(tmp_path / "<i>mine.flac", heart.samples, 2000)
    cell = "from pcglib import widgets, datasets\nwidgets.explorer(datasets.Corpus('simulated'), 'michigan/01', ('cyclenet', 'jamal2020'))"
    page = lab(notebook_of(tmp_path / "n.ipynb", cell))
    page.get_by_role("rowheader", name="simulated michigan/01").wait_for()

    def upload(name):
        with page.expect_file_chooser() as chooser:
            page.locator("button.widget-upload").click()
        chooser.value.set_files(tmp_path / name)

    upload("<i>mine.flac")
    page.get_by_role("rowheader", name="<i>mine.flac").wait_for()
    upload("log.txt")
    page.get_by_text("log.txt does not state its sampling rate").wait_for()
    page.get_by_label("rate (Hz)").fill("2000")
    page.keyboard.press("Enter")
    page.get_by_role("rowheader", name="log.txt").wait_for()


def test_a_figure_redrawn_in_place_shows_nothing_of_the_last_drawing():
    figures = []

    def show(rate, gain, title):
        heart = simulate.heart(rate / 30, fs=1000, heart_rate=rate)
        figure, ax = plots.panels()
        plots.waveform(ax, heart.recording.with_samples(gain * heart.recording.samples), title)
        ax.plot([0, 1], [0, gain], label=title)
        plots.mark_sounds(ax, heart.segmentation, legend=True)
        figures.append(figure)
        return [figure]

    redraw = widgets.in_place(show)
    redraw(120, 5000, "one line")
    again, fresh = (pixels(each(60, 1, "two\nlines")) for each in (redraw, widgets.in_place(show)))
    assert figures[0] is figures[1] is not figures[2]
    assert again.shape == fresh.shape and np.mean(np.abs(again - fresh) > 0.1) < 0.002
    assert plots.panels()[0] is not figures[0]


def test_axes_kept_as_pixels_look_as_if_drawn_afresh():
    def show(bend, width, height):
        figure, axes = plots.panels(2, sharex=True)
        for ax in axes:
            ax.plot(np.linspace(0, 1) ** bend)
            ax.set(xlim=(0, width), ylim=(0, height), xlabel="time", ylabel="size")
        return [figure]

    redraw, seen = widgets.in_place(show), set()
    for values in ((1, 50, 1), (2, 50, 1), (2, 50, 2), (2, 80, 2), (1, 50, 1)):
        again, fresh = pixels(redraw(*values)), pixels(widgets.in_place(show)(*values))
        assert again.shape == fresh.shape and np.mean(np.abs(again - fresh) > 0.1) < 0.0005
        seen.add(again.tobytes())
    assert len(seen) == 4


def test_a_saved_figure_is_what_matplotlib_s_tight_box_gives():
    def draw():
        figure, axes = plots.panels(2)
        plots.waveform(axes[0], simulate.heart(2, fs=1000).recording, "a title\nof two lines")
        axes[1].plot([0, 5000], label="a line")
        plots.legend_above(figure, axes[1])
        return figure

    draw().savefig(tight := BytesIO(), dpi=110, bbox_inches="tight")
    assert np.array_equal(imread(BytesIO(plots.png(draw()))), imread(BytesIO(tight.getvalue())))


@pytest.mark.parametrize("angle", [0, 90])
@pytest.mark.parametrize("text", ["Ågjy ΔSNR −1", "   led by blanks", "'", "_"])
def test_a_label_set_once_has_matplotlib_s_own_pixels(text, angle):
    def drawn(canvas, face):
        with matplotlib.rc_context({"font.sans-serif": [face]}):
            renderer = canvas(Figure((3, 3), dpi=100)).get_renderer()
            pen = renderer.new_gc()
            pen.set_foreground("#0072B2")
            renderer.draw_text(pen, 40, 260, text, FontProperties(size=14, style="italic"), angle)
        return np.asarray(renderer.buffer_rgba())[..., 3] / 255

    for face in ("DejaVu Sans", "DejaVu Serif"):
        ours, theirs = drawn(Canvas, face), drawn(FigureCanvasAgg, face)
        assert ours.sum() == pytest.approx(theirs.sum(), rel=0.03) and theirs.any()
        assert center_of_mass(ours) == pytest.approx(center_of_mass(theirs), abs=0.5)


@pytest.mark.parametrize("fs, rate", [(1000, 8000), (4000, 16000)])
def test_a_player_gets_a_rate_that_holds_the_raised_pitch(fs, rate):
    tone = Recording(np.sin(2 * np.pi * 0.4 * np.arange(fs)), fs)
    samples, found = soundfile.read(BytesIO(b64decode(wav_uri(tone, 2).partition(",")[2])))
    assert (found, samples.size) == (rate, rate)
    assert np.abs(np.fft.rfft(samples)).argmax() == 4 * 0.4 * fs
