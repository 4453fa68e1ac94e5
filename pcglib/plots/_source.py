"""Show a function's code in a notebook, from the library's own file."""

import ast
import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any

from IPython.display import display

_SECTIONS = re.compile(r'\n\n +\w[\w ]*\n +-{3,}\n.*?"""', re.DOTALL)  # of a NumPy docstring, to its end


def show_source(*steps: Callable[..., Any]) -> None:
    """Show the code of functions or classes, each under the place where it lives and the constants that it uses."""
    code = "\n\n\n".join(_listing(inspect.unwrap(step)) for step in steps)
    bundle = {"text/markdown": f"```python\n{code}\n```", "text/plain": code}
    display(bundle, raw=True, metadata={"source": True})


def _listing(step: Callable[..., Any]) -> str:
    source, names = textwrap.dedent(inspect.getsource(step)), vars(inspect.getmodule(step))
    used = dict.fromkeys(node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name))
    values = (f"{name} = {names[name]!r}" for name in used if name.isupper() and name in names)
    constants = ", ".join(each for each in values if len(each) < 90 and "\n" not in each)
    heading = f"# From {step.__module__}" + f", where {constants}" * bool(constants)
    lines = textwrap.wrap(heading.replace(" = ", "\0=\0"), 110, subsequent_indent="# ")
    return "\n".join([*lines, _SECTIONS.sub('"""', source, count=1).rstrip()]).replace("\0", " ")
