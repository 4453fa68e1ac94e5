"""Judge our values by the rules in `data/claims/`, which `data/README.md` defines."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pcglib._files import bundled
from pcglib.metrics.uncertainty import Estimate
from pcglib.types import PcgError

REPRODUCED, NOT_REPRODUCED, NOT_TESTABLE = "reproduced", "not reproduced", "not testable"
_UNTESTABLE = "untestable: "


def published(name: str) -> pd.DataFrame:
    """Return a table of `data/published/`, indexed by its first column."""
    return pd.read_csv(bundled("data") / "published" / f"{name}.csv", index_col=0)


def holds(rule: str, ours: Estimate, published_value: float) -> bool:
    """Apply one rule.

    Examples
    --------
    >>> holds("within factor 1.5", Estimate(0.3), 0.25), holds("interval above 0", Estimate(1, -1, 3), 0)
    (True, False)
    """
    match rule.split():
        case ["within", "factor", factor]:
            return published_value / float(factor) <= ours.value <= published_value * float(factor)
        case ["within", margin]:
            return abs(ours.value - published_value) <= float(margin)
        case ["at", "least", bound]:
            return ours.value >= float(bound)
        case ["at", "most", bound]:
            return ours.value <= float(bound)
        case ["between", low, high]:
            return float(low) <= ours.value <= float(high)
        case ["interval", "above", bound]:
            return ours.low > float(bound)
    raise PcgError(f"unknown rule for a claim: {rule!r}")


def ledger(paper: str, measured: Mapping[str, tuple[Estimate, str]], void: Mapping[str, str]) -> pd.DataFrame:
    """Return a paper's claims with our values and the verdicts.

    `measured` maps each testable claim's id to our estimate and the kind of data behind it.
    `void` gives the reason for each claim whose value is listed but cannot be judged.
    """
    claims = pd.read_csv(bundled("data") / "claims" / f"{paper}.csv", index_col="id")
    testable = set(claims.index[~claims.rule.str.startswith(_UNTESTABLE)])
    if odd := testable ^ set(measured):
        raise PcgError(f"these claims of {paper} lack either a rule or a value: {', '.join(sorted(odd))}")
    rows = []
    for key, claim in claims.iterrows():
        ours, data = measured.get(key, (Estimate(np.nan), "none"))
        if key not in testable:
            verdict, note = NOT_TESTABLE, claim.rule.removeprefix(_UNTESTABLE)
        elif key in void:
            verdict, note = NOT_TESTABLE, void[key]
        elif claim.rule.startswith("interval") and np.isnan(ours.low) and not np.isnan(ours.value):
            verdict, note = NOT_TESTABLE, "too few repeats for an interval"
        else:
            verdict = REPRODUCED if holds(claim.rule, ours, claim.published) else NOT_REPRODUCED
            note = "the method gave no value" if np.isnan(ours.value) else ""
        rule = claim.rule if key in testable else "untestable"
        rows.append((paper, key, claim.place, claim.claim, claim.published, *ours, data, rule, verdict, note))
    columns = "paper id place claim published ours low95 high95 data rule verdict note"
    return pd.DataFrame(rows, columns=columns.split())
