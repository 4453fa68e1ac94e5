"""Each parameter of the two notebooks reaches the selector, is saved, and is replayed."""

import ast
import json
from dataclasses import replace

import nbformat
import numpy as np
import pytest

from pcglib import PcgError, simulate, write
from pcglib.runner.reproduce import notebooks
from pcglib.selector import figures as draw
from pcglib.selector.selection import Selection
from pcglib.selector.widget import Selector
from pcglib.widgets.waiting import within

CUT = "method.cut(distances, threshold)", "2, True"
BANDS = (
    "method.decompose(recording, algorithm, beta=beta, trials=trials, seed=seed)",
    "np.array([dsp.butterworth(recording, low=f, high=2 * f).samples for f in (400, 200, 100, 50, 25)])",
)
ENVELOPE = "method.spline_envelope(part)", "method.spline_envelope(part, apart=0.02)"


@pytest.fixture(autouse=True)
def heart(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("heart.wav", simulate.heart(2.5, fs=2000, murmur=simulate.Murmur("holosystolic")).recording)


def run(paper, edit=("", ""), **parameters):
    """Run the cells that lead to the selector, one statement at a time as IPython does, and return the names."""
    names = {"__name__": "__main__"}
    parameters = {"data": "simulated", "recording": "heart.wav", "trials": 4} | parameters
    for cell in nbformat.read(notebooks()[paper], 4).cells:
        tags, source = cell.metadata.get("tags", []), cell.source
        if "method" in tags:
            assert edit[0] in source
            source = source.replace(*edit)
        elif "parameters" in tags:
            source += "".join(f"\n{name} = {value!r}" for name, value in parameters.items())
        elif source.startswith("sifting ="):
            source = source.partition("by_ceemd")[0]
        elif "workbench.resume" in source:
            source = source.partition("select_modes(")[0]
        elif "report = Report" not in source and not source.startswith("# Draw the current selection"):
            continue
        for statement in ast.parse(source).body:
            if "report.figure" not in ast.unparse(statement):
                exec(compile(ast.Module([statement], []), "cell", "exec"), names)
    return names


def marked_distance(bench):
    [line] = [each for each in draw.separation(bench).axes[1].lines if np.ptp(each.get_ydata()) == 0]
    return line.get_ydata()[0]


def buttons(names):
    selector = Selector(names["bench"], names["report"].corpus)
    return selector, {getattr(each, "description", ""): each for each in within(selector)}


@pytest.mark.parametrize(
    ("paper", "parameter", "value", "place"),
    [
        ("jusak2021", "bridge", 0.02, "intervals.join"),
        ("jusak2021", "seed", 3, "decomposition.seed"),
        ("jusak2021", "trials", 6, "decomposition.trials"),
        ("jusak2021", "beta", 0.2, "decomposition.beta"),
        ("jusak2021", "low_cut", 90.0, "settings.low"),
        ("jusak2021", "high_cut", 200.0, "settings.high"),
        ("jusak2021", "distance", 0.5, "settings.threshold"),
        ("jusak2021", "a", 0.6, "a"),
        ("jusak2021", "b", 0.6, "b"),
        ("jusak2016", "fs", 4000.0, "fs"),
        ("jusak2016", "threshold", 0.6, "settings.threshold"),
        ("jusak2016", "trials", 6, "decomposition.trials"),
        ("jusak2016", "sifts", 5, "decomposition.sifts"),
        ("jusak2016", "beta", 0.2, "decomposition.beta"),
        ("jusak2016", "seed", 3, "decomposition.seed"),
    ],
)
def test_a_parameter_reaches_the_selector_and_is_saved_and_replayed(tmp_path, paper, parameter, value, place):
    bench = run(paper, **{parameter: value})["bench"]
    bench.roles[0] = "murmur"
    bench.selection().save("s.json")
    saved = json.loads((tmp_path / "s.json").read_text())
    for key in place.split("."):
        saved = saved[key]
    assert saved == value
    names = run(paper, selection="s.json")
    again = names["bench"]
    assert again.selection() == bench.selection() and again.table().equals(bench.table())
    if place == "settings.threshold":
        assert marked_distance(bench) == marked_distance(again) == value
    buttons(names)[1]["Decompose"].click()
    assert again.selection() == bench.selection()


def test_the_file_s_settings_hold_against_the_notebook_s():
    bench = run("jusak2021")["bench"]
    bench.selection().save("s.json")
    again = run("jusak2021", selection="s.json", bridge=0.3, seed=1, beta=0.3, low_cut=90.0)["bench"]
    assert again.selection() == bench.selection() and again.table().equals(bench.table())


def test_a_file_without_settings_takes_the_band_and_the_bridge_from_the_notebook():
    bench = run("jusak2021", bridge=0.3, low_cut=90.0)["bench"]
    replace(bench.selection(), settings={}, intervals=bench.intervals | {"join": 0.08}).save("s.json")
    again = run("jusak2021", selection="s.json", bridge=0.3, low_cut=90.0)["bench"]
    assert again.selection() == bench.selection()


@pytest.mark.parametrize("damage", [{"settings": {"low": "x"}}, {"settings": {"start": 1}}, {"edited": "no"}])
def test_damaged_settings_are_named(damage):
    replace(run("jusak2021")["bench"].selection(), **damage).save("s.json")
    with pytest.raises(PcgError, match=rf"s\.json has no valid '{next(iter(damage))}'"):
        Selection.load("s.json")


@pytest.mark.parametrize(("paper", "edit"), [("jusak2016", CUT), ("jusak2021", ENVELOPE)])
def test_a_choice_made_under_an_edit_says_so_when_saved_and_replayed(paper, edit, capsys):
    selector, button = buttons(run(paper, edit))
    button["Save"].click()
    assert "made under an edited method" in selector.status.value
    capsys.readouterr()
    names = run(paper, selection="selection.json")
    assert "made under an edited method" in capsys.readouterr().out
    assert "made under an edited method" in buttons(names)[0].results.value
    assert names["bench"].selection().edited


@pytest.mark.parametrize(("edit", "modes"), [(CUT, None), (BANDS, 5)])
def test_after_an_edit_the_button_and_the_table_mean_the_same_rule(edit, modes):
    names = run("jusak2016", edit, recording="practice/easy/1")
    bench, (_, button) = names["bench"], buttons(names)
    button["Reset to the edited rule"].click()
    assert names["scored"]["the edited rule"].item() == bench.table().ours["ΔSNR (dB)"]
    assert len(bench.modes) == modes if modes else bench.roles.count("murmur") == 2
    assert bench.marker.score(bench.marker.best) == 100


def test_a_parameter_is_no_edit_and_the_paper_s_rule_follows_it():
    names = run("jusak2016", threshold=0.9, seed=1)
    scored = names["scored"]
    assert scored["the paper's rule"].equals(scored["this choice"]) and not names["bench"].selection().edited
    assert "Reset to the paper's rule" in buttons(names)[1]
