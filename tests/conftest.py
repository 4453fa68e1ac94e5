import os

import pytest
import soundfile
from hypothesis import settings

from pcglib import simulate
from pcglib.cli import main
from pcglib.datasets import Corpus
from pcglib.runner.reproduce import _KEEP_PAGES, _ONE_THREAD

import driver

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")

OWN_CORE = {"LOKY_MAX_CPU_COUNT": "1"} if "PYTEST_XDIST_WORKER" in os.environ else {}
# Python runs this as it starts, in the kernel and the workers too.
HIDE_PYTORCH = """
import sys
from importlib.machinery import PathFinder

class Without(PathFinder):
    @classmethod
    def find_spec(cls, name, *rest):
        return None if name in ("torch", "onnx") else super().find_spec(name, *rest)

sys.meta_path[sys.meta_path.index(PathFinder)] = Without
"""


def skip_unless_ci(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the notebooks, the browser and training")


def pytest_configure(config):
    """Workers that fill every core get the settings of notebooks that do. These count only as a process starts."""
    if config.getoption("numprocesses", None):
        os.environ.update(_ONE_THREAD | _KEEP_PAGES)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """Sort out the slow tier, and give one worker the runs of every notebook, which share what they cache."""
    for item in items:
        if {"simulated_run", "browser"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
        if "simulated_run" in item.fixturenames or "downloadable_sets" in item.name:
            item.add_marker(pytest.mark.xdist_group("simulated"))
    if not config.getoption("slow"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("slow")])
        items[:] = [item for item in items if not item.get_closest_marker("slow")]


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """An empty cache for this run of the tests, which its processes share."""
    root = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        if "PYTEST_XDIST_WORKER" in os.environ:
            root = root.parent
        patch.setenv("PCGLIB_CACHE", str(root / "cache"))
        yield


@pytest.fixture(scope="session")
def path_without_pytorch(tmp_path_factory):
    """A PYTHONPATH under which a new Python finds no PyTorch, as in the light set-up."""
    folder = tmp_path_factory.mktemp("light")
    (folder / "sitecustomize.py").write_text(HIDE_PYTORCH)
    return os.pathsep.join([str(folder), *filter(None, [os.environ.get("PYTHONPATH")])])


@pytest.fixture(scope="session")
def corpus():
    if missing := Corpus().missing:
        skip_unless_ci(f"needs the real recordings of {', '.join(sorted(missing))}: set PCGLIB_DATA")
    return Corpus()


@pytest.fixture(scope="session")
def simulated_run(tmp_path_factory, path_without_pytorch):
    out = tmp_path_factory.mktemp("simulated")
    own = out / "<b>my $heart$ é.wav"
    soundfile.write(own, simulate.heart(4, fs=4000).recording.samples, 4000)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", path_without_pytorch)
        assert (
            main(
                [
                    "reproduce",
                    "--appendices",
                    "--data",
                    "simulated",
                    "--out",
                    str(out),
                    "-p",
                    "recording",
                    str(own),
                ]
            )
            == 0
        )
    return out


@pytest.fixture(scope="session")
def browser():
    if driver.CHROMIUM is None:
        skip_unless_ci("needs Chromium on PATH")
    with driver.chromium() as running:
        yield running


@pytest.fixture
def own_core(monkeypatch):
    """Keep a sweep to one core where other tests have the rest. Each further process takes seconds to start."""
    for name, value in OWN_CORE.items():
        monkeypatch.setenv(name, value)


@pytest.fixture(scope="session")
def jupyter_server(tmp_path_factory, own_cache):
    with driver.Server(tmp_path_factory.getbasetemp(), os.environ | OWN_CORE) as server:
        yield server


@pytest.fixture
def lab(browser, jupyter_server, own_core):
    with jupyter_server.tab(browser) as run:
        yield run
