import json
import re

import nbformat
import pandas as pd
import pytest
import soundfile

from pcglib import simulate
from pcglib._files import bundled
from pcglib.cli import main
from pcglib.runner import notebook
from pcglib.runner.reproduce import notebooks

ROOT = bundled("data").parent
COVERAGE = pd.read_csv(ROOT / "data/coverage.csv", keep_default_na=False)
FIGURES_AND_TABLES = {
    "papadaniil2014": (10, 4),
    "jusak2016": (6, 1),
    "jamal2020": (4, 4),
    "babu2020": (12, 5),
    "jusak2021": (15, 4),
}
PROMISED = " ".join(COVERAGE.files).split()
OWN_NAME = "<b>my $heart$ é.wav"


@pytest.mark.parametrize(
    "path", sorted(bundled("notebooks").glob("**/[!.]*.ipynb")), ids=lambda path: path.stem
)
def test_committed_notebooks_carry_no_outputs_and_say_what_they_are_not(path):
    cells = nbformat.read(path, 4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    assert "not a medical device" in cells[0].source


@pytest.mark.parametrize("name", notebooks())
def test_every_notebook_takes_a_recording(name):
    assert {"recording", "recording_fs"} <= set(notebook.parameters(notebooks()[name]))


def test_every_figure_and_table_is_listed_with_a_committed_file_or_a_reason():
    for paper, (figures, tables) in FIGURES_AND_TABLES.items():
        expected = [f"Fig. {n + 1}" for n in range(figures)] + [f"Table {n + 1}" for n in range(tables)]
        assert COVERAGE.item[COVERAGE.paper == paper].tolist() == expected
    assert ((COVERAGE.files == "") != (COVERAGE.not_regenerated_because == "")).all()
    assert [name for name in PROMISED if not (ROOT / name).is_file()] == []


@pytest.mark.parametrize("name", notebooks())
def test_the_committed_results_are_a_full_run_on_real_recordings(name):
    run = json.loads((ROOT / "reports" / name / "run.json").read_text())
    assert (run["profile"], run["simulated_sets"]) == ("full", [])


@pytest.fixture(scope="module")
def simulated_run(tmp_path_factory):
    out = tmp_path_factory.mktemp("simulated")
    soundfile.write(out / OWN_NAME, simulate.heart(4, fs=4000).recording.samples, 4000)
    assert (
        main(["reproduce", "--data", "simulated", "--out", str(out), "-p", "recording", str(out / OWN_NAME)])
        == 0
    )
    return out


def test_the_simulator_makes_everything_stamps_it_and_judges_nothing(simulated_run):
    assert [name for name in PROMISED if not (simulated_run / name).is_file()] == []
    kinds = {kind for path in simulated_run.glob("reports/*/*.csv") for kind in pd.read_csv(path).data}
    assert kinds == {"simulated", "none", "user"}
    assert set(pd.read_csv(simulated_run / "reports/claims.csv").verdict) == {"not testable"}
    assert (
        len(list(simulated_run.glob("figures/*/your_recording.png"))) == 5
    )  # the other two use the selector
    assert not any(
        "widget-view" in path.read_text("utf-8") for path in simulated_run.glob("executed/*.ipynb")
    )


def test_the_book_opens_offline_with_its_equations_figures_and_audio(simulated_run, browser):
    page, outside = browser.new_page(), []
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:")) or outside.append(request.url)
    )
    page.goto((simulated_run / "site/index.html").as_uri())
    assert all(
        words in page.inner_text("main")
        for words in ("The leaderboard", "Claims of babu2020", "simulator stood in")
    )
    for name in notebooks():
        page.locator("nav").get_by_text(name).click()
        page.wait_for_function("[...document.querySelectorAll('audio')].every(audio => audio.duration > 0)")
        assert page.evaluate(
            "document.images.length > 0 && [...document.images].every(image => image.naturalWidth > 0)"
        )
        assert page.locator("audio").count() and (name == "tour" or page.locator(".equation math").count())
        assert not re.search(r"\\[a-z]{2,}", " ".join(page.locator("main > p, main > ul").all_inner_texts()))
        assert (
            page.locator("b", has_text="my $heart").count() == 0 and str(simulated_run) not in page.content()
        )
    page.locator("nav").get_by_text("colophon").click()
    assert "seed = 0" in page.inner_text("main") and outside == []


def test_with_only_the_downloadable_sets_it_names_what_stood_in(corpus, tmp_path, capsys):
    (tmp_path / "data").mkdir()
    for name in ("challenge-2016", "circor-heart-sound", "fsdd", "washington"):
        (tmp_path / "data" / name).symlink_to(corpus.folder / name)
    assert main(["reproduce", "--data", str(tmp_path / "data"), "--out", str(tmp_path)]) == 0
    assert "stands in for hls-cmds, michigan, pascal" in capsys.readouterr().out
    assert [name for name in PROMISED if not (tmp_path / name).is_file()] == []
    ledger = pd.read_csv(tmp_path / "reports/claims.csv").set_index(["paper", "id"]).sort_index()
    assert ledger.note["papadaniil2014", "lung/cp"] == "the simulator stood in for hls-cmds"
    assert ledger.verdict["jusak2021", "a0288/T11 (s)"] == "reproduced"
