import re

import numpy as np
import pandas as pd
import pytest

from pcglib import PcgError
from pcglib._files import bundled
from pcglib.experiments import claims
from pcglib.metrics.uncertainty import Estimate, bootstrap, mean_interval


@pytest.mark.parametrize(
    ("rule", "passes", "fails"),
    [
        ("within 2", Estimate(8), Estimate(12.1)),
        ("within factor 2", Estimate(5), Estimate(4.9)),
        ("at least 3", Estimate(3), Estimate(2)),
        ("at most 3", Estimate(3), Estimate(4)),
        ("between 1 2", Estimate(1.5), Estimate(2.5)),
        ("interval above 0", Estimate(2, 1, 3), Estimate(2, -1, 5)),
    ],
)
def test_each_rule_can_pass_and_fail(rule, passes, fails):
    assert [claims.holds(rule, ours, 10) for ours in (passes, fails, Estimate(np.nan))] == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("path", sorted(bundled("data").glob("claims/*.csv")), ids=lambda path: path.stem)
def test_a_ledger_needs_every_value_and_judges_none_when_void(path):
    listed = pd.read_csv(path)
    measured = {key: (Estimate(-1e9), "own") for key in listed.id[~listed.rule.str.startswith("untestable")]}
    assert "not reproduced" in set(claims.ledger(path.stem, measured, {}).verdict)
    assert set(claims.ledger(path.stem, measured, dict.fromkeys(measured, "simulated")).verdict) == {
        "not testable"
    }
    dropped, _ = measured.popitem()
    with pytest.raises(PcgError, match=re.escape(dropped)):
        claims.ledger(path.stem, measured, {})


def test_student_interval_against_a_table():
    assert mean_interval([1, 2, 3, np.nan]) == pytest.approx(
        (2, 2 - 4.303 / 3**0.5, 2 + 4.303 / 3**0.5), abs=1e-3
    )


def test_repeating_a_subject_does_not_narrow_its_bootstrap_interval():
    values = np.random.default_rng(0).normal(size=100)
    once = bootstrap(values)
    assert once.high - once.low == pytest.approx(2 * 1.96 * values.std() / 10, rel=0.1)
    assert bootstrap(values.repeat(5), units=np.arange(100).repeat(5)) == pytest.approx(once)
