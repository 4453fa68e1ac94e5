import nbformat
from nbformat.v4 import new_code_cell, new_notebook

CELL = """
from pcglib import plots, simulate, widgets

def show(name, rate):
    heart = simulate.heart(1, fs=2000, heart_rate=rate).recording
    return [f"{name} at {rate:g}", plots.listen({name: heart})]

widgets.live(show, name=widgets.choice("name", ["a", "<b>b</b>"]), rate=widgets.slider("rate", 60, 0, 200, 10))
"""


def test_controls_redraw_play_and_explain_in_jupyterlab(lab, tmp_path):
    nbformat.write(
        new_notebook(
            cells=[new_code_cell(CELL)],
            metadata={"kernelspec": {"name": "python3", "display_name": "Python 3"}},
        ),
        tmp_path / "n.ipynb",
    )
    page = lab(tmp_path / "n.ipynb")
    page.get_by_text("a at 60").wait_for()
    page.wait_for_function("[...document.querySelectorAll('audio')].filter(a => a.duration == 1).length == 2")
    page.locator(".widget-dropdown select").select_option(index=1)
    page.get_by_text("<b>b</b> at 60").wait_for()
    page.locator(".widget-readout").fill("10")
    page.keyboard.press("Enter")
    page.get_by_text("a simulated heart needs 25 to 240 beats").wait_for()
    assert page.locator("audio").count() == 0
