import json

import nbformat
import pandas as pd
import pytest

from pcglib.cli import main
from pcglib.runner.reproduce import notebooks


def test_a_choice_made_in_jupyterlab_replays_through_papermill(lab, tmp_path, monkeypatch, capsys):
    notebook = nbformat.read(notebooks()["jusak2021"], 4)
    setup = [cell for cell in notebook.cells if cell.cell_type == "code"][:2]
    setup[0].source += '\ndata = "simulated"'
    notebook.cells = setup + [cell for cell in notebook.cells if "select_modes" in cell.source]
    nbformat.write(notebook, tmp_path / "n.ipynb")
    page = lab(tmp_path / "n.ipynb")

    def table():
        return page.eval_on_selector_all(
            ".pcg-table div",
            "cells => Object.fromEntries(cells.map(c => [c.dataset.name, c.lastChild.textContent]))",
        )

    def after(action):
        before = page.inner_text(".pcg-table")
        action()
        page.wait_for_function(
            "before => document.querySelector('.pcg-table').innerText != before", arg=before
        )
        return table()

    page.locator(".pcg-table").wait_for()
    preset = table()
    move = page.locator('.pcg-mode-2 button[data-value="murmur"]').click
    assert after(move) != preset
    assert after(page.get_by_text("Reset to the paper's rule").click) == preset
    after(move)
    page.locator(".pcg-selector .widget-readout").first.fill("0.7")
    chosen = after(lambda: page.keyboard.press("Enter"))
    page.wait_for_function(
        "[...document.querySelectorAll('.pcg-selector audio')].filter(a => a.duration > 2).length == 13"
    )
    page.locator(".pcg-selector").get_by_role("button", name="Save").click()
    page.get_by_text("Saved. To replay it").wait_for()
    saved = json.loads((tmp_path / "selection.json").read_text())
    assert (saved["roles"][1], saved["a"]) == ("murmur", 0.7)

    monkeypatch.chdir(tmp_path)
    replay = [
        "reproduce",
        "--only",
        "jusak2021",
        "--data",
        "simulated",
        "--out",
        "out",
        "-p",
        "selection",
        "selection.json",
    ]
    assert main(replay) == 0
    for name, value in pd.read_csv("out/reports/jusak2021/selection.csv", index_col=0).ours.items():
        assert float(chosen[name].replace("–", "nan")) == pytest.approx(value, rel=6e-3, nan_ok=True), name
    assert main([*replay, "-p", "recording", "michigan/07"]) == 1
    assert "is another signal" in capsys.readouterr().err
