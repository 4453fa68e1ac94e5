"""A checksum of values and of live code: what would run if a function were called now, in this process.

A function counts by its instructions and by all that it names: other functions, constants, and files. So an edit
in a notebook, or a step replaced in a module, changes the checksum, and a comment does not. Installed packages
count by their versions.
"""

import copyreg
import dis
import hashlib
import re
import site
import sys
import sysconfig
from contextlib import suppress
from contextvars import ContextVar
from functools import cache, cached_property, lru_cache
from importlib import import_module, metadata
from importlib.util import find_spec, resolve_name
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from pcglib._files import sha256

_PACKAGE = Path(__file__).parents[1]
_INSTALLED = (sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages())
_TRANSPARENT = "pcglib.experiments.cache"  # its code changes no result
_BOOKKEEPING = ("pcglib.experiments.steps", "_as_imported")  # nor does this
# These also work behind other packages, or are imported by name, where no function of ours shows them.
_NUMERICAL = "numpy scipy numba pandas xarray soxr EMD-signal PyWavelets ewtpy onnxruntime"
_FILE_NAME, _OUR_MODULE = re.compile(r"[^\n\0]{1,400}\.[A-Za-z]\w{0,11}"), re.compile(r"pcglib(\.\w+)+")


def digest(*values: Any, files: bool = True, exact: bool = True) -> str | None:
    """Return the checksum, or None where something has no description, such as an open file.

    Without `exact`, arrays count in single precision, so that two processors agree on a computed constant,
    and a text file counts without its kind of line end, which Git may change.
    """
    walk = _Walk(files, exact)
    try:
        walk.add((_versions(), values))
    except Exception:  # an object's own way to describe itself may raise anything
        return None
    return walk.hash.hexdigest()


class _Reading(NamedTuple):
    """A function's instructions, and what they refer to."""

    instructions: str
    paths: list[list[str]]  # a global name and the attributes taken from it, such as ["dsp", "smooth"]
    imports: list[tuple[str, tuple[str, ...]]]
    texts: list[str]


class _Walk:
    def __init__(self, files: bool, exact: bool) -> None:
        self.hash, self._files, self._exact = hashlib.sha256(), files, exact
        self._seen: dict[int, tuple[int, Any]] = {}

    def add(self, value: Any) -> None:
        kind = type(value)
        if value is None or kind in (bool, int, float, complex):
            self._note(repr(value))
        elif kind is str or isinstance(value, PurePath):
            self._text(value)
        elif kind is bytes:
            self._note(len(value))
            self.hash.update(value)
        elif kind is np.ndarray and not value.dtype.hasobject:
            value = value if self._exact or value.dtype.kind != "f" else value.astype("f4")
            self._note(value.dtype.descr, value.shape)
            self.hash.update(np.ascontiguousarray(value).reshape(-1).view(np.uint8).data)
        elif kind in (list, tuple, set, frozenset, dict, MappingProxyType):
            self._note(kind.__name__, len(value))
            items = value.items() if hasattr(value, "items") else value
            for item in sorted(items, key=repr) if kind in (set, frozenset) else items:
                self.add(item)
        elif isinstance(value, FunctionType | type | ModuleType):
            self._code(value)
        else:
            self.add(_parts(value))

    def _note(self, *facts: Any) -> None:
        self.hash.update(ascii(facts).encode())

    def _text(self, value: str | PurePath) -> None:
        text = value if isinstance(value, str) else value.as_posix()
        # A cluster's machines install it in different places.
        self._note(text.removeprefix(_PACKAGE.as_posix()).removeprefix(str(_PACKAGE)))
        if _OUR_MODULE.fullmatch(text):  # imported by name, on first use
            self._import(text, ())
        elif self._files and _FILE_NAME.fullmatch(text):
            for path in (Path(text), _PACKAGE / "weights" / text):
                with suppress(OSError):
                    facts = path.stat()
                    self._note(
                        path.is_file()
                        and _contents(path.absolute(), self._exact, facts.st_mtime_ns, facts.st_size)
                    )

    def _code(self, value: Any) -> None:
        if id(value) in self._seen:
            return self._note("again", self._seen[id(value)][0])
        self._seen[id(value)] = len(self._seen), value  # kept alive, so that its id is not used again
        home = _home(value)
        if not _is_ours(home):
            self._note(home.get("__name__"), getattr(value, "__qualname__", ""), _release(home))
            if isinstance(value, FunctionType):  # a decorator's wrapper may hold a function of ours
                self.add(vars(value).get("__wrapped__"))
                self.add(None if hasattr(value, "__wrapped__") else _closure(value))
        elif isinstance(value, FunctionType):
            self._function(value)
        else:
            self.add((getattr(value, "__bases__", ()), value.__name__, _members(value)))

    def _function(self, function: FunctionType) -> None:
        reading, names = _read(function.__code__), function.__globals__
        self._note(reading.instructions)
        self.add((function.__defaults__, function.__kwdefaults__, _closure(function), vars(function)))
        self.add(reading.texts)
        for name, *attributes in reading.paths:
            if name in names and (names.get("__name__"), name) != _BOOKKEEPING:
                self._attribute(names[name], attributes)
        for name, members in reading.imports:
            self._import(resolve_name(name, names.get("__package__")), members)

    def _attribute(self, value: Any, attributes: list[str]) -> None:
        """Of a module, count only what is taken from it."""
        owner = None
        for attribute in attributes:
            if not isinstance(value, ModuleType):
                break
            owner, value = value, getattr(value, attribute, None)
        is_foreign = owner and not _is_ours(vars(owner))
        self.add(owner if is_foreign and not isinstance(value, FunctionType | type) else value)

    def _import(self, name: str, members: tuple[str, ...]) -> None:
        top = name.partition(".")[0]
        spec = find_spec(top) if top != "__main__" else None
        if not spec or not _is_ours({"__name__": name, "__file__": spec.origin}):
            return self._note(_installed_version(top))  # without importing it, which can take seconds
        with suppress(ImportError):
            module = __import__(name, fromlist=members) if members else import_module(name)
            self.add([getattr(module, member, None) for member in members] or module)


def _parts(value: Any) -> Any:
    """Return what an object consists of: for most, what pickle would store."""
    if isinstance(value, ContextVar):
        return value.get(None)
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property | cached_property):
        return value.fget if isinstance(value, property) else value.func
    if callable(value) or isinstance(value, classmethod):  # Numba's kernels, and functools' caches
        wrapped = getattr(value, "__wrapped__", None)
        if wrapped is not None and not _is_ours(_home(type(value))):
            return type(value), wrapped
    reducer: Any = copyreg.dispatch_table.get(type(value))
    parts = reducer(value) if reducer else value.__reduce_ex__(4)
    return (
        (type(value), parts) if isinstance(parts, str) else (*parts[:3], *(list(x or ()) for x in parts[3:5]))
    )


def _members(owner: Any) -> dict[str, Any]:
    """Return what a module or a class defines, without Python's own bookkeeping."""
    return {
        name: member
        for name, member in sorted(vars(owner).items())
        if (isinstance(member, FunctionType) or not name.startswith(("__", "_abc_")))
        and not isinstance(member, ModuleType)
    }


def _closure(function: FunctionType) -> list[Any]:
    return [cell.cell_contents for cell in function.__closure__ or ()]


def _home(value: Any) -> dict[str, Any]:
    """Return the names of the module that defines a function, a class or a module."""
    if isinstance(value, FunctionType):
        return value.__globals__
    module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
    return vars(module) if module else {"__name__": value.__module__}


def _is_ours(home: dict[str, Any]) -> bool:
    """Return whether code is the library's or the user's, and not Python's or an installed package's."""
    name = home.get("__name__") or ""
    top = name.partition(".")[0]
    if top in ("pcglib", "__main__"):
        return name != _TRANSPARENT
    file = home.get("__file__") or getattr(sys.modules.get(top), "__file__", None) or ""
    return top not in sys.stdlib_module_names and not file.startswith(_INSTALLED)


def _release(home: dict[str, Any]) -> str:
    package = sys.modules.get(home.get("__name__", "").partition(".")[0])
    return str(vars(package).get("__version__")) if package else ""


@cache
def _installed_version(package: str) -> str:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(package)
    return ""


@cache
def _versions() -> str:
    return f"{sys.version_info[:2]} {' '.join(map(_installed_version, _NUMERICAL.split()))};"


@lru_cache(256)
def _contents(path: Path, exact: bool, _modified: int, _size: int) -> str:
    if not exact:
        with path.open("rb") as file:
            if b"\0" not in (start := file.read(8000)):  # which is how Git tells text
                return hashlib.sha256((start + file.read()).replace(b"\r\n", b"\n")).hexdigest()
    return sha256(path)


@lru_cache(4096)
def _read(code: CodeType) -> _Reading:
    paths: list[list[str]] = []
    texts: list[str] = []
    imports, constants, path = [], [], None
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for index, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            paths.append(path := [step.argval])
        elif path and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            path.append(step.argval)
        else:
            path = None
        if step.opname == "IMPORT_NAME":  # its level and its members were loaded just before
            imports.append(("." * steps[index - 2].argval + step.argval, steps[index - 1].argval or ()))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            inner = _read(constant)
            paths, imports, texts = paths + inner.paths, imports + inner.imports, texts + inner.texts
            constant = inner.instructions
        elif isinstance(constant, str) and _FILE_NAME.fullmatch(constant):
            texts.append(constant)
        constants.append(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)
    signature = code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_freevars
    text = ascii((code.co_code, code.co_exceptiontable, code.co_names, signature, constants))
    distinct = [list(each) for each in dict.fromkeys(map(tuple, paths))]
    return _Reading(hashlib.sha256(text.encode()).hexdigest(), distinct, imports, texts)
