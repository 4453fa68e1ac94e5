"""Keep the import paths of earlier releases working. Nothing in the library imports through them.

The modules beside this one hold the released functions whose arguments have since changed.
"""

import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import CodeType, ModuleType

# A released module, and where its names are now. Later places win, and after a colon only those names are taken.
ALIASES = {
    "classroom.checks": [
        "papers.papadaniil2014.exercises",
        "papers.jusak2016.exercises",
        "papers.jamal2020.exercises",
        "papers.babu2020.exercises",
        "papers.jusak2021.exercises",
    ],
}
for _path in Path(__file__).parent.glob("*.aliases"):  # TEMPORARY
    ALIASES |= eval(_path.read_text())


class _Finder:
    """Imports a released path as a module that does nothing but import its names from where they are now."""

    def find_spec(self, name: str, _path: object, _target: object = None) -> ModuleSpec | None:
        is_alias = name.startswith("pcglib.") and name.removeprefix("pcglib.") in ALIASES
        return ModuleSpec(name, self, origin=__file__) if is_alias else None  # type: ignore[arg-type]

    def get_code(self, name: str) -> CodeType:
        places = [place.partition(": ") for place in ALIASES[name.removeprefix("pcglib.")]]
        lines = [f"from pcglib.{module} import {names or '*'}" for module, _, names in places]
        return compile("\n".join([*lines, "if __name__ == '__main__': main()"]), name, "exec")

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        exec(self.get_code(module.__name__), vars(module))


def install() -> None:
    """Let Python find the aliases."""
    sys.meta_path.insert(0, _Finder())
