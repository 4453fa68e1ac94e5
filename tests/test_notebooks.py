import json

import nbformat
import pandas as pd
import pytest

from pcglib.cli import main
from pcglib.runner.reproduce import notebooks

each_notebook = pytest.mark.parametrize("name", notebooks())


@each_notebook
def test_committed_notebooks_carry_no_outputs_and_say_what_they_are_not(name):
    cells = nbformat.read(notebooks()[name], 4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
    assert "not a medical device" in cells[0].source


@each_notebook
@pytest.mark.parametrize("real", [False, True], ids=["simulated", "real"])
def test_the_quick_profile_writes_stamped_results(name, real, tmp_path, request):
    data = str(request.getfixturevalue("corpus").folder) if real else "simulated"
    assert main(["reproduce", "--only", name, "--data", data, "--out", str(tmp_path)]) == 0
    assert len(list(tmp_path.glob(f"figures/{name}/*.png"))) >= 3
    kinds = {kind for path in tmp_path.glob(f"reports/{name}/*.csv") for kind in pd.read_csv(path).data}
    assert bool(kinds - {"simulated", "none"}) == real
    if (ledger := tmp_path / "reports/claims.csv").exists():
        assert (set(pd.read_csv(ledger).verdict) == {"not testable"}) != real
    assert json.loads((tmp_path / f"reports/{name}/run.json").read_text())["simulated"] != real
    assert "widget-view" not in (tmp_path / f"executed/{name}.ipynb").read_text(encoding="utf-8")
