"""The two promises: what was written against a release keeps working, and what it stored keeps opening."""

import json
import re
import shutil
import subprocess
import tarfile
from functools import partial
from io import BytesIO

import nbformat
import pandas as pd
import pytest

import pcglib
from pcglib.book import site, summary
from pcglib.datasets import Corpus
from pcglib.experiments import claims
from pcglib.files import bundled
from pcglib.metrics import events
from pcglib.papers.jusak2016.original import extract_murmur
from pcglib.papers.jusak2021.original import lihsd
from pcglib.runner import store, verify
from pcglib.selector.workbench import replay

from conftest import skip_unless_ci

RELEASES = ["f662c66", "308fc4d", "670d093"]
PAPERS = ["papadaniil2014", "jusak2016", "jamal2020", "babu2020", "jusak2021"]
RELEASED_NOTEBOOKS = ["tour", *PAPERS, "comparison"]
METHODS = {
    "jusak2016": partial(extract_murmur, algorithm="CEEMD", beta=0.5, threshold=0.2, trials=100, seed=0),
    "jusak2021": lihsd,
}


@pytest.fixture(scope="session", params=RELEASES)
def release(request, tmp_path_factory):
    archive = subprocess.run(
        ["git", "archive", request.param], cwd=bundled("data").parent, capture_output=True
    )
    if archive.returncode:
        skip_unless_ci(f"needs a clone whose history holds {request.param}")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder)
    return folder


@pytest.fixture(params=RELEASES)
def stored(request, corpus):
    folder = corpus.folder.parent / "released" / request.param
    if not folder.is_dir():
        skip_unless_ci("needs the files that the released version wrote")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_a_class_s_solutions_are_still_right(paper, release, capsys):
    sheets = sorted(release.glob(f"notebooks/exercises/solutions/{paper}*.ipynb"))
    for path in sheets:
        names = {}
        code = [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
        for source in code:
            exec(source, names)
        checks = len(re.findall(r"\bcheck\(", "".join(code)))
        assert re.findall("^[✓✗]", capsys.readouterr().out, re.MULTILINE) == ["✓"] * checks != []
    assert sheets


@pytest.mark.parametrize("paper", ["jusak2016", "jusak2021"])
def test_a_stored_selection_replays(paper, stored):
    path = stored / f"{paper}_selection.json"
    bench = replay(paper, METHODS[paper], path, Corpus("simulated"), str(stored / "murmur.wav"))
    saved = json.loads(path.read_bytes())
    assert (bench.roles, bench.a, bench.b) == (saved["roles"], saved["a"], saved["b"])
    assert bench.selection().mode_levels == pytest.approx(saved["mode_levels"], abs=0.01)


def test_the_release_s_own_selections_replay(release, corpus):
    paths = sorted(release.glob("data/selections/*.json"))
    for path in paths:
        saved = json.loads(path.read_bytes())
        bench = replay(saved["paper"], METHODS[saved["paper"]], path, corpus)
        assert (bench.roles[: len(saved["roles"]) - 1], bench.note) == (saved["roles"][:-1], saved["note"])
    assert paths


def test_stored_results_open_whole(release, tmp_path):
    for folder in ("reports", "figures"):
        shutil.copytree(release / folder, tmp_path / folder)
    runs = {name: store.read_manifest(tmp_path, name) for name in RELEASED_NOTEBOOKS}
    store.gather_claims(tmp_path)
    summary.write(tmp_path, runs)
    ledger = (site.write(tmp_path, runs).parent / "ledger.html").read_text("utf-8")
    assert ledger.count("<tr data-") == len(pd.read_csv(release / "reports/claims.csv"))
    then, now = (pd.read_csv(root / "reports/claims.csv") for root in (release, tmp_path))
    stored = now.verdict_in_version_1 if runs["tour"]["format_version"] == 1 else now.verdict
    assert stored.equals(then.verdict) and set(now.verdict) <= set(claims.VERDICTS)
    assert now[list(then)].drop(columns="verdict").equals(then.drop(columns="verdict"))
    store.protect_other_files(tmp_path, [*site.files([]), *summary.files(runs), "reports/claims.csv"])
    assert [line for name in runs for line in verify.differences(tmp_path, release, name, exact=True)] == []


def test_released_weights_still_segment(release, corpus):
    case = corpus.load("circor/50238_MV")
    found = pcglib.segment(case.recording, weights=release / "pcglib/weights/cyclenet.onnx")
    assert events.f1(events.tally(found, case.truth)) > 90
