"""A folder of submissions: its files, which of them a notebook may use, and who handed in no notebook."""

import os
import re
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from nbformat import NotebookNode

from pcglib.classroom._sheets import code_cells, held_by

_MOST_BYTES = 500_000_000  # that are copied for one notebook, which may lie in a folder of downloads
_TOP = Path()


def files_in(root: Path) -> Iterator[Path]:
    """Yield the files below a folder, relative to it, without hidden ones, caches and virtual environments."""
    for folder, subfolders, names in os.walk(root):
        links = [name for name in subfolders if Path(folder, name).is_symlink()]
        visible = [name for name in sorted(subfolders) if not name.startswith((".", "__pycache__"))]
        subfolders[:] = [name for name in visible if not os.path.lexists(Path(folder, name, "pyvenv.cfg"))]
        for name in sorted(names + links):
            if not name.startswith("."):
                yield Path(folder, name).relative_to(root)


def is_notebook(file: Path) -> bool:
    """Tell by a file's name whether it is a notebook."""
    return file.suffix.lower() == ".ipynb"


def copy_for(notebook: Path, root: Path, files: list[Path], copy: Path) -> list[Path]:
    """Copy the files that a notebook may use, the nearest and smallest first. Return those left out.

    These are all the files but those in other students' folders.
    """
    others = {file.parts[0] for file in files if is_notebook(file)} - {notebook.parts[0]}
    allowed = [file for file in files if notebook.parent == _TOP or file.parts[0] not in others]
    sizes = {file: (root / file).stat().st_size for file in allowed if (root / file).is_file()}
    (copy / notebook.parent).mkdir(parents=True)
    room = _MOST_BYTES
    for file in sorted(sizes, key=lambda file: (notebook.parent not in file.parents, sizes[file])):
        if sizes[file] <= room:
            with suppress(OSError):  # a file that cannot be read matters only if the notebook needs it
                (copy / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(root / file, copy / file)
                room -= sizes.pop(file)
    return [*sizes]


def without_notebook(files: list[Path], work: dict[Path, NotebookNode]) -> dict[str, list[Path]]:
    """Group the files that go with none of the notebooks in `work`, under the file or folder that was handed in."""
    copies = Counter((file.parent, sheet) for file, each in work.items() for sheet in held_by(each, file))
    # A folder is shared if it has two copies of one sheet, and personal if it has notebooks and is not shared.
    shared = {_TOP} | {folder for (folder, _), count in copies.items() if count > 1}
    above_work = {folder for file in work for folder in file.parents}
    personal = ({file.parent for file in [*files, *work] if is_notebook(file)} & above_work) - shared
    without_work = {file.parent for file in files} - above_work - shared
    groups: dict[Path, list[Path]] = {}
    for file in files:
        if personal.isdisjoint(file.parents) and not any(_goes_with(file, *each) for each in work.items()):
            name = next((folder for folder in reversed(file.parents) if folder in without_work), file)
            groups.setdefault(name, []).append(file)
    return {(name if len(group) > 1 else group[0]).as_posix(): group for name, group in groups.items()}


def _goes_with(file: Path, path: Path, notebook: NotebookNode) -> bool:
    """Tell whether a file is a notebook's export, or one that its code imports or names."""
    common = next(folder for folder in path.parents if folder in file.parents)
    if common == _TOP != path.parent:  # the notebook has a folder of its own, and the file is outside it
        return False
    name = file.relative_to(common).parts[0]
    module = re.escape(name.removesuffix(".py"))
    used = rf"""\b(from|import|run) +(\w+, *)*{module}\b|["'/]{re.escape(name)}["'/]"""
    is_export = file.with_suffix(path.suffix) == path
    return is_export or any(re.search(used, cell) for cell in code_cells(notebook))
