import ast
from pathlib import Path

import pcglib

LAYERS = [
    {"types", "_files", "_home"},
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
