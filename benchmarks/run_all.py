"""Both Jusak notebooks in JupyterLab and Chromium, from an empty cache: from Run All to a selector that answers."""

import tempfile
import time
from pathlib import Path

import nbformat

from benchmarks._lab import kernel_seconds, on_data
from benchmarks._measure import cold
from pcglib.datasets import Corpus
from pcglib.runner.reproduce import notebooks
from tests import driver


def main(corpus: Corpus) -> None:
    with driver.chromium() as browser:
        for name in ("jusak2016", "jusak2021"):
            with (
                cold(),
                tempfile.TemporaryDirectory() as folder,
                driver.jupyterlab(browser, Path(folder)) as run,
            ):
                nbformat.write(on_data(notebooks()[name], corpus), Path(folder, "n.ipynb"))
                page = run(Path(folder, "n.ipynb"), wait=False)
                started, used = time.perf_counter(), kernel_seconds()
                page.set_default_timeout(900_000)
                before = page.inner_text(".pcg-table")
                page.locator('.pcg-mode-1 button[data-value="heart"]').click()  # as soon as it allows
                page.wait_for_function(
                    "old => document.querySelector('.pcg-table').innerText != old", arg=before
                )
                wait, used = time.perf_counter() - started, kernel_seconds() - used
                print(f"{name}: {wait:.1f} s ({used:.1f} s of processor time)", flush=True)
