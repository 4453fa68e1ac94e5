"""An edit of a notebook's method moves its main table, is marked, and leaves no trace."""

import ast
import re

import nbformat
import pandas as pd
import pytest

from pcglib.runner._edits import is_saved_edited
from pcglib.runner.reproduce import notebooks

PAPERS = [name for name in notebooks() if name[-1].isdigit()]


def tagged(book, tag):
    [place] = [place for place, cell in enumerate(book.cells) if tag in cell.metadata.get("tags", [])]
    return place


def edits(book):
    """Return the method's cell after each edit that the notebook's last section suggests."""
    blocks = re.findall(
        r"```python\n(.*?)\n```", book.cells[-1].source.partition("Edits worth trying")[2], re.DOTALL
    )
    source = book.cells[tagged(book, "method")].source
    assert all(source.count(old) == 1 for old in blocks[::2])
    return [source.replace(old, new) for old, new in zip(blocks[::2], blocks[1::2], strict=True)]


@pytest.mark.parametrize("paper", PAPERS)
def test_the_method_s_cell_is_the_original_and_has_edits_worth_trying(paper):
    assert not is_saved_edited(paper, notebooks()[paper])
    assert len(edits(nbformat.read(notebooks()[paper], 4))) in (2, 3)


@pytest.mark.slow
@pytest.mark.parametrize("paper", PAPERS)
def test_each_suggested_edit_moves_the_main_table_and_leaves_no_trace(paper, corpus, tmp_path, own_core):
    book = nbformat.read(notebooks()[paper], 4)
    first, last = tagged(book, "method"), tagged(book, "main-table")
    book.cells[tagged(book, "parameters")].source += f"\nout = {str(tmp_path)!r}"
    names, original = {"__name__": "__main__"}, book.cells[first].source

    def run(cells):
        for cell in cells:
            if cell.cell_type == "code":
                for statement in ast.parse(cell.source).body:  # one by one, as IPython does
                    exec(compile(ast.Module([statement], []), "cell", "exec"), names)

    def table_with(source):
        book.cells[first].source = source
        run(book.cells[first : last + 1])
        return pd.read_csv(tmp_path / "reports" / paper / book.metadata.pcglib.table)

    variants = edits(book)
    run(book.cells[:first])
    clean = table_with(original)
    assert "edited" not in clean
    for source in variants:
        table = table_with(source)
        assert set(table.pop("edited")) == {"yes"} and not table.equals(clean)
    assert table_with(original).equals(clean)
