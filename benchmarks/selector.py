"""The IMF selector in JupyterLab and Chromium: from a click until the new table is on the page."""

import statistics
import tempfile
from pathlib import Path

from pcglib.datasets import Corpus
from tests import driver

CELL = """
from pcglib import datasets
from pcglib.papers.jusak2021.original import lihsd
from pcglib.selector.widget import select_modes
from pcglib.selector.workbench import Workbench
corpus = datasets.Corpus({folder!r})
select_modes(Workbench.open("jusak2021", lihsd, corpus.find("challenge-2016/a0288"), 0, 5), corpus)
"""
CLICK = """role => new Promise(done => {
    const started = performance.now();
    const painted = () => requestAnimationFrame(() => setTimeout(() => done(performance.now() - started)));
    new MutationObserver((_, self) => { self.disconnect(); painted(); })
        .observe(document.querySelector('.pcg-results'), {childList: true, subtree: true});
    document.querySelector(`.pcg-mode-3 button[data-value="${role}"]`).click();
})"""


def main(corpus: Corpus) -> None:
    with (
        tempfile.TemporaryDirectory() as name,
        driver.chromium() as browser,
        driver.jupyterlab(browser, Path(name)) as run,
    ):
        page = run(
            driver.notebook_of(Path(name, "n.ipynb"), CELL.format(folder=str(corpus.folder or "simulated")))
        )
        page.locator(".pcg-mode-3 button:enabled").first.wait_for()
        delays = []
        for role in ("murmur", "heart") * 10:
            page.wait_for_timeout(700)
            delays.append(page.evaluate(CLICK, role))
    print(
        f"5 s excerpt, {len(delays)} changes: median {statistics.median(delays):.0f} ms, longest {max(delays):.0f} ms"
    )
