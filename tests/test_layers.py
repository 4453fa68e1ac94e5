"""The shape of the package, as docs/library.md draws it."""

import ast
import re
from pathlib import Path

import nbformat
import pytest

import pcglib

ROOT = Path(pcglib.__file__).parent
LAYERS = [
    {"types", "files", "rhythm"},
    {"dsp", "waveforms"},
    {"simulate", "transforms", "weights"},
    {"methods", "metrics"},
    {"analysis"},
    {"io", "datasets"},
    {"experiments", "training"},
    {"plots", "widgets"},
    {"selector"},
    {"papers", "evaluation"},
    {"comparison", "runner", "book", "classroom", "tele"},
    {"cli", "__main__"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def sources():
    """Yield the name, the package and the code of each module and notebook. A notebook has no package."""
    for path in sorted(ROOT.rglob("*.py")):
        yield (
            path.relative_to(ROOT),
            ".".join(path.relative_to(ROOT.parent).parent.parts),
            path.read_text("utf-8"),
        )
    for path in sorted(ROOT.parent.glob("notebooks/**/[!.]*.ipynb")):
        cells = [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
        if ".ipynb_checkpoints" not in path.parts:
            yield path.name, "", "\n".join(cells)


def names_used(code):
    """Yield the full name of all that some code imports from pcglib, and of the attributes that it takes from those."""
    nodes, imported = list(ast.walk(ast.parse(code))), {"pcglib": "pcglib"}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pcglib"):
            imported |= {alias.asname or alias.name: f"{node.module}.{alias.name}" for alias in node.names}
    yield from imported.values()
    for node in nodes:
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in imported:
            yield f"{imported[node.value.id]}.{node.attr}"


def trespasses(package, code):
    """Return the private names that code uses: modules of another package, or names of another module or object."""
    found = []
    for name in names_used(code):
        parts = name.split(".")
        for place, part in enumerate(parts):
            is_module = ROOT.parent.joinpath(*parts[: place + 1]).with_suffix(".py").is_file()
            if re.match("_[^_]", part) and not (is_module and ".".join(parts[:place]) == package):
                found.append(name)
    return found


def test_a_name_with_an_underscore_is_used_only_where_it_belongs():
    assert [
        (str(name), each) for name, package, code in sources() for each in trespasses(package, code)
    ] == []


def test_no_private_attribute_of_one_package_is_used_in_another():
    defined, used = {}, set()
    for name, package, code in sources():
        for attribute in re.findall(r"(?:def |self\.|^ {4})(_[a-z]\w*)", code, re.MULTILINE):
            defined.setdefault(attribute, set()).add(package)
        code = re.sub(r"from pcglib\S* import", "", code)
        used |= {(str(name), package, each) for each in re.findall(r"[\w)\]]\.(_[a-z]\w*)", code)}
    defined.pop("_replace", None)  # which every NamedTuple has
    assert [(name, each) for name, package, each in used if package not in defined.get(each, {package})] == []


@pytest.mark.parametrize(
    ("package", "code", "count"),
    [
        ("pcglib.io", "from pcglib.io import _audio", 0),
        ("pcglib.tele", "from pcglib.io import _audio", 1),
        ("", "from pcglib.io._audio import open_sound", 1),
        ("pcglib.io", "from pcglib.io.formats import _recording", 1),
        ("", "from pcglib import dsp\ndsp._helper()", 1),
    ],
)
def test_that_check_sees_private_modules_and_names(package, code, count):
    assert len(trespasses(package, code)) == count


def test_every_paper_s_folder_has_the_same_files_and_keeps_to_itself():
    folders = list((ROOT / "papers").glob("[a-z]*[0-9]"))
    for folder in folders:
        files = list(folder.glob("*.py"))
        assert {path.stem for path in files} >= {"__init__", "original", "experiments", "claims"}
        code = "".join(path.read_text("utf-8") for path in files)
        assert set(re.findall(r"pcglib\.papers\.([a-z]+\d{4})", code)) == {folder.name}
    assert len(folders) >= 5


def test_imports_point_down():
    upward = []
    for path, package, code in sources():
        if package and str(path) != "__init__.py":
            own = HEIGHT[path.parts[0].removesuffix(".py")]
            used = {name.split(".")[1] for name in names_used(code) if "." in name}
            upward += [(str(path), name) for name in used & HEIGHT.keys() if HEIGHT[name] > own]
    assert upward == []
