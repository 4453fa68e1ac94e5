import ast
import re
from pathlib import Path

import pcglib

LAYERS = [
    {"types", "_files", "_rhythm", "_home"},
    {"dsp", "_waveforms"},
    {"io", "datasets", "simulate"},
    {"transforms", "weights"},
    {"methods", "metrics"},
    {"experiments", "training"},
    {"plots", "widgets"},
    {"papers"},
    {"runner", "commands", "classroom", "cli", "__main__"},
    {"tele", "_released"},  # on top, so that nothing imports them
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def test_no_module_reaches_for_another_s_private_names():
    root, reached = Path(pcglib.__file__).parent, []
    for path in root.rglob("*.py"):
        nodes, modules = list(ast.walk(ast.parse(path.read_bytes()))), set()
        for node in (
            node for node in nodes if isinstance(node, ast.ImportFrom) and node.module.startswith("pcglib")
        ):
            for alias in node.names:
                stem = root.parent.joinpath(*node.module.split("."), alias.name)
                if stem.is_dir() or stem.with_suffix(".py").is_file():
                    modules.add(alias.asname or alias.name)
                elif alias.name.startswith("_"):
                    reached.append((path.name, alias.name))
        for node in (
            node for node in nodes if isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr)
        ):
            reached += [(path.name, node.attr)] * (ast.unparse(node.value) in modules)
    assert reached == []


def test_every_paper_s_folder_has_the_same_files_and_keeps_to_itself():
    folders = list((Path(pcglib.__file__).parent / "papers").glob("[a-z]*[0-9]"))
    for folder in folders:
        assert {path.stem for path in folder.glob("*.py")} >= {
            "__init__",
            "original",
            "experiments",
            "claims",
        }
        used = {
            name
            for path in folder.glob("*.py")
            for name in re.findall(r"pcglib\.papers\.([a-z]\w+)", path.read_text("utf-8"))
        }
        assert used <= {folder.name}
    assert len(folders) >= 5


def test_imports_point_down():
    root = Path(pcglib.__file__).parent
    upward = []
    for path in set(root.rglob("*.py")) - {root / "__init__.py"}:
        own = path.relative_to(root).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pcglib"):
                used = [f"{node.module}.{alias.name}".split(".")[1] for alias in node.names]
                upward += [(path.name, name) for name in used if HEIGHT[name] > HEIGHT[own]]
    assert upward == []
