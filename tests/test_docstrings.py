"""What docs/library.md calls public lists its parameters and has an example. pytest runs the examples."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import pcglib
from pcglib.methods import jamal2020, registry
from pcglib.plots import source

ROOT = Path(__file__).parents[1]
PAPERS = [path.parent.name for path in (ROOT / "pcglib/papers").glob("*/original.py")]
# What docs/editing.md tells users to call.
EXPERIMENTS = """experiments.leaderboard.score experiments.leaderboard.under_noise experiments.leaderboard.f1_table
    experiments.steps.changed datasets.samples.annotated datasets.samples.spread datasets.samples.labelled_excerpts
    papers.papadaniil2014.experiments.evaluate papers.jusak2016.experiments.beta_sweep
    papers.jusak2021.experiments.score"""


def defined_in(module):
    return [
        each for name, each in vars(module).items() if name[0] != "_" and inspect.getmodule(each) is module
    ]


def in_the_table():
    table = (
        (ROOT / "docs/library.md")
        .read_text("utf-8")
        .partition("## The public interface")[2]
        .partition("##")[0]
    )
    for name, cell in re.findall(r"^\| `(pcglib[\w.]*)` \| (.*) \|$", table, re.MULTILINE):
        module, names = import_module(name), re.findall(r"`(\w+)`", cell)
        if name in ("pcglib.transforms", "pcglib.metrics"):
            yield from (each for part in names for each in defined_in(import_module(f"{name}.{part}")))
        else:
            yield from [getattr(module, each) for each in names] or defined_in(module)


def steps():
    """Each method as a whole, and the steps that its paper's notebook composes."""
    yield from (import_module(module).segment for module in registry.METHODS.values())
    for paper in PAPERS:
        cell = (ROOT / "pcglib/papers" / paper / "original.py").read_text("utf-8")
        module = import_module(f"pcglib.methods.{paper}")
        yield from (getattr(module, name) for name in re.findall(r"\bmethod\.([a-z]\w*)\(", cell))


def public():
    experiments = (f"pcglib.{name}".rpartition(".") for name in EXPERIMENTS.split())
    for each in (*in_the_table(), *steps(), *(getattr(import_module(a), b) for a, _, b in experiments)):
        if inspect.isfunction(each):
            yield each
        elif inspect.isclass(each) and not issubclass(each, Exception):
            members = (getattr(each, name) for name in vars(each) if name[0] != "_")
            yield from (each, *filter(lambda one: inspect.isfunction(one) or inspect.ismethod(one), members))


PUBLIC = {f"{each.__module__}.{each.__qualname__}": each for each in public()}


def listed(function):
    section = re.search(
        r"^(?:Parameters|Attributes)\n-+\n(.*?)(\n\n|\Z)", inspect.getdoc(function), re.M | re.S
    )
    entries = re.findall(r"^(\w.*)\n +\S", section[1], re.MULTILINE) if section else []
    return sorted(name for entry in entries for name in entry.split(", "))


def test_every_row_of_the_table_is_reached():
    layers = {name.split(".")[1] for name in PUBLIC}
    assert layers >= {"types", "io", "datasets", "simulate", "dsp", "transforms", "methods", "metrics"}
    assert {pcglib.compare, pcglib.Recording.excerpt, jamal2020.envelope} <= set(PUBLIC.values())


@pytest.mark.parametrize("name", sorted(PUBLIC))
def test_it_lists_exactly_its_parameters_and_has_an_example(name):
    taken = [each for each in inspect.signature(PUBLIC[name]).parameters if each != "self" and each[0] != "_"]
    assert listed(PUBLIC[name]) == sorted(taken)
    assert "Examples\n--------\n>>> " in inspect.getdoc(PUBLIC[name])


def test_a_notebook_shows_a_step_s_explanation_and_code_without_its_reference(monkeypatch):
    shown = []
    monkeypatch.setattr(source, "display", lambda bundle, **_: shown.append(bundle["text/plain"]))
    source.show_source(jamal2020.envelope, jamal2020.classify)
    assert "With `outline`" in shown[0] and "return np.select(" in shown[0]
    assert "Parameters" not in shown[0] and ">>>" not in shown[0]
