import shutil

import pandas as pd
import pytest
import xarray as xr

from pcglib._files import bundled
from pcglib.cli import main

ROOT = bundled("data").parent


@pytest.fixture
def copy(tmp_path):
    for folder in ("reports", "figures"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    return tmp_path


def scale(path, column, factor):
    table = pd.read_csv(path)
    table.assign(**{column: table[column] * factor}).to_csv(path, index=False)


def test_rounding_and_timings_are_no_difference(copy):
    scale(copy / "reports/jusak2016/table1_delta_snr.csv", "ours", 1.001)
    scale(copy / "reports/papadaniil2014/costs.csv", "seconds_per_second", 9)
    scale(copy / "reports/comparison/leaderboard.csv", "times_real_time", 9)
    assert main(["verify", str(copy), "--against", str(ROOT)]) == 0


def test_what_moved_is_listed(copy, capsys):
    scale(copy / "reports/jusak2016/table1_delta_snr.csv", "ours", 1.1)
    sweep = xr.load_dataset(path := copy / "reports/jusak2016/beta_sweep.nc")
    sweep.assign(mode_count=sweep.mode_count + 1).to_netcdf(path)
    (copy / "figures/jamal2020/loudness.png").unlink()
    ledger = copy / "reports/jusak2021/claims.csv"
    ledger.write_text(ledger.read_text("utf-8").replace("not reproduced", "reproduced", 1), "utf-8")
    assert main(["verify", str(copy), "--against", str(ROOT)]) == 1
    printed = capsys.readouterr().out
    assert all(
        each in printed
        for each in (
            "table1_delta_snr.csv, ours",
            "beta_sweep.nc, mode_count",
            "loudness.png: gone",
            "(verdict)",
            "4 differences",
        )
    )
