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


def pytest_configure(config):
    """Workers that fill every core get the settings of notebooks that do. These count only as a process starts."""
    if config.getoption("numprocesses", None):
        os.environ.update(_ONE_THREAD | _KEEP_PAGES)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Start with the two runs of every notebook, which fill the cache, and make the simulated one only once."""
    items.sort(key=lambda item: "downloadable_sets" not in item.name)
    for item in items:
        if "simulated_run" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("simulated"))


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
        assert main(["reproduce", "--data", "simulated", "--out", str(out), "-p", "recording", str(own)]) == 0
    return out


@pytest.fixture(scope="session")
def browser():
    if driver.CHROMIUM is None:
        skip_unless_ci("needs Chromium on PATH")
    with driver.chromium() as running:
        yield running


@pytest.fixture
def own_core(monkeypatch):
    """Keep a notebook to one core where other tests have the rest. Each further process takes seconds to start."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture
def lab(browser, tmp_path, own_core):
    with driver.jupyterlab(browser, tmp_path) as run:
        yield run
