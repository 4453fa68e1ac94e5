"""JupyterLab on loopback, driven through Chromium: shared by the tests and the benchmarks."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import nbformat
from nbformat.v4 import new_code_cell, new_notebook

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FINISHED = """() => {
    const cells = [...window.jupyterapp.shell.currentWidget.model.cells].filter(cell => cell.type === 'code');
    const awake = cells.at(-1).executionCount && !document.querySelector('.pcg-waiting');
    return awake || document.querySelector('.jp-mod-error, [data-mime-type$="stderr"] .ansi-red-fg');
}"""
_PORTS = count(20000 + 20 * (os.getpid() % 600))  # a server binds its port seconds after we chose it


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-background-networking"])


def free_port():
    """Return a port under those that the system hands out, which a kernel might take before we do."""
    for port in _PORTS:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port


def notebook_of(path, *sources):
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    nbformat.write(
        new_notebook(cells=list(map(new_code_cell, sources)), metadata={"kernelspec": kernel}), path
    )
    return path


def run_cell(page, place, wait=True):
    page.evaluate(f"window.jupyterapp.shell.currentWidget.content.activeCellIndex = {place}")
    page.evaluate("void " * (not wait) + "window.jupyterapp.commands.execute('notebook:run-cell')")


def _plainly(options):
    offline = [
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    return [sys.executable, "-m", "jupyterlab", *offline, *options]


class Server:
    """One JupyterLab for the notebooks under a folder. `start` makes its command from our options."""

    def __init__(self, folder, environment=os.environ, start=_plainly):
        self.folder, port, self.token = folder, free_port(), secrets.token_hex(8)
        self.address = f"http://127.0.0.1:{port}"
        home = {name: str(folder / ".home") for name in ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR")}
        settings = folder / ".home/lab/user-settings/@jupyterlab/notebook-extension"
        settings.mkdir(parents=True, exist_ok=True)
        # Or cells off the screen are not drawn.
        (settings / "tracker.jupyterlab-settings").write_text('{"windowingMode": "none"}')
        options = [
            f"--ServerApp.port={port}",
            "--ServerApp.ip=127.0.0.1",
            f"--IdentityProvider.token={self.token}",
            "--LabApp.expose_app_in_browser=True",
            "--LabApp.news_url=",
            "--no-browser",
            "--allow-root",
        ]
        self.process = subprocess.Popen(
            start(options), cwd=folder, env=environment | home, stderr=subprocess.DEVNULL
        )

    def ask(self, path, method="GET"):
        request = urllib.request.Request(f"{self.address}/api/{path}?token={self.token}", method=method)
        with urllib.request.urlopen(request) as answer:
            return answer.read()

    @contextmanager
    def tab(self, browser):
        """Give a function that opens a notebook and runs it all. Its kernel ends with the tab."""
        page = browser.new_page(viewport={"width": 1400, "height": 1800})
        page.set_default_timeout(120_000)

        def run(notebook: Path, wait=True):
            path = notebook.relative_to(self.folder).as_posix()
            # A workspace of its own, or JupyterLab would also open the notebook before it.
            workspace = f"workspaces/{secrets.token_hex(4)}"
            page.goto(f"{self.address}/doc/{workspace}/tree/{path}?token={self.token}")
            page.wait_for_function(
                "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
            )
            page.evaluate(
                "void " * (not wait) + "window.jupyterapp.commands.execute('notebook:run-all-cells')"
            )
            return page

        try:
            yield run
        finally:
            page.close()
            for session in json.loads(self.ask("sessions")):
                self.ask(f"sessions/{session['id']}", "DELETE")

    def __enter__(self):
        for _ in range(300):
            try:
                self.ask("status")
                break
            except OSError:
                time.sleep(0.2)
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait(30)


@contextmanager
def jupyterlab(browser, folder):
    """Serve a folder for one tab."""
    with Server(folder) as server, server.tab(browser) as run:
        yield run
