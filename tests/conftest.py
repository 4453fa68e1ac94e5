import os

import pytest
from hypothesis import settings

from pcglib.datasets import Corpus

import driver

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


def skip_unless_ci(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PCGLIB_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def corpus():
    if missing := Corpus().missing:
        skip_unless_ci(f"needs the real recordings of {', '.join(sorted(missing))}: set PCGLIB_DATA")
    return Corpus()


@pytest.fixture(scope="session")
def browser():
    if driver.CHROMIUM is None:
        skip_unless_ci("needs Chromium on PATH")
    with driver.chromium() as running:
        yield running


@pytest.fixture
def lab(browser, tmp_path):
    with driver.jupyterlab(browser, tmp_path) as run:
        yield run
