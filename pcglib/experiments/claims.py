"""Judge our values by the rules in `data/claims/`, which `data/README.md` defines."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from string import Formatter
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pcglib._files import bundled
from pcglib.metrics.uncertainty import Estimate
from pcglib.types import PcgError

REPRODUCED, NOT_REPRODUCED, NOT_TESTABLE = "reproduced", "not reproduced", "not testable"
_CONSISTENT, _UPPER_BOUND = "consistent, but uncertain", "reached only by an upper bound"
_DEPENDS, _INCONCLUSIVE = "depends on the reading", "inconclusive"
_OTHER_DATA, _OTHER_PROTOCOL = "missed on other data", "missed with another protocol"
_NOT_A_TEST = "not a test of the paper"
VERDICTS = {
    REPRODUCED: "our value meets the rule, and so does its whole interval where it has one",
    _CONSISTENT: "our value meets the rule, but part of its interval does not",
    _UPPER_BOUND: "a search that sees the answers meets the rule, which a person might not",
    _DEPENDS: "the default reading misses, and another listed reading meets the rule",
    _INCONCLUSIVE: "our value misses, but no interval excludes the claim",
    _OTHER_DATA: "a clear miss, on data that is wholly or partly stand-in or simulated",
    _OTHER_PROTOCOL: "a clear miss on the paper's data, with a reference or procedure that is not the paper's",
    NOT_REPRODUCED: "the paper's own data and protocol, an interval that excludes the claim, and no listed reading meets it",
    _NOT_A_TEST: "a ranking against rivals whose papers we have not read, or a value that was read off by eye",
    NOT_TESTABLE: "what it would take is not public, or this run lacks it",
}

_UNTESTABLE = "untestable: "
_NO_TESTS = {
    "unread rivals": "the rivals are our own versions of methods whose papers we have not read",
    "read by eye": "the published value was read off by eye",
}
_CAVEATS = ("", "upper bound", "other protocol", *_NO_TESTS)
_COLUMNS = (
    "paper id place claim published ours low95 high95 data rule verdict note "
    "why evidence readings_low readings_high meets_rule revised"
)


def published(name: str) -> pd.DataFrame:
    """Return a table of `data/published/`, indexed by its first column."""
    return pd.read_csv(bundled("data") / "published" / f"{name}.csv", index_col=0)


def listed(paper: str) -> pd.DataFrame:
    """Return a paper's claims by id. `lowest` and `highest` bound the values that meet each one's rule."""
    path = bundled("data") / "claims" / f"{paper}.csv"
    table = pd.read_csv(path, index_col="id")
    optional = ["better", "caveat", "revised", "evidence", "why"]
    table[optional] = table.reindex(columns=optional).astype("string").fillna("")
    if odd := (set(table.better) - {"", "higher", "lower"}) | (set(table.caveat) - set(_CAVEATS)):
        raise PcgError(f"{path} has an unknown `better` or `caveat`: {min(odd)!r}")
    table[["lowest", "highest"]] = [
        (np.nan, np.nan) if row.rule.startswith(_UNTESTABLE) else _bounds(row.rule, row.published, row.better)
        for row in table.itertuples()
    ]
    return table


def holds(rule: str, ours: Estimate, published_value: float, better: str = "") -> bool:
    """Apply one rule. With `better`, "higher" or "lower", no value is too good.

    Examples
    --------
    >>> holds("within factor 1.5", Estimate(0.3), 0.25), holds("interval above 0", Estimate(1, -1, 3), 0)
    (True, False)
    >>> holds("within 5", Estimate(99), 90), holds("within 5", Estimate(99), 90, "higher")
    (False, True)
    """
    lowest, highest = _bounds(rule, published_value, better)
    return bool(ours.low > lowest if rule.startswith("interval") else lowest <= ours.value <= highest)


def ledger(
    paper: str,
    measured: Mapping[str, tuple[Estimate, str]],
    void: Mapping[str, str],
    *,
    readings: xr.Dataset | None = None,
    facts: Mapping[str, Any] | None = None,
    strict: bool = False,
) -> pd.DataFrame:
    """Return a paper's claims with our values, the verdicts and the reasons.

    `measured` maps a claim's id to our estimate under the default reading, and the kind of data behind it.
    `void` gives the reason for each claim whose value is listed but cannot be judged.
    `readings` comes from `readings.sweep`, and `facts` holds the numbers that the reasons quote.
    With `strict`, it is an error if a reason quotes an entry that its fact lacks.
    """
    claims = listed(paper)
    swept = [] if readings is None else list(readings.claim.values)
    if odd := {*measured, *swept} - set(claims.index):
        raise PcgError(f"these claims of {paper} have a value but no rule: {', '.join(sorted(odd))}")
    rows = []
    for key, claim in claims.iterrows():
        ours, data = measured.get(key, (Estimate(np.nan), "none"))
        others = _by_reading(readings, key, ours) if readings is not None and key in swept else {}
        values = pd.Series([each.value for each in others.values()], dtype=float)
        rule, meets, revised = claim.rule, "", claim.revised
        if rule.startswith(_UNTESTABLE):
            rule, verdict, note = "untestable", NOT_TESTABLE, rule.removeprefix(_UNTESTABLE)
        elif note := _obstacle(claim, measured, void):
            verdict = NOT_TESTABLE
        else:
            verdict, note = _judge(claim, ours, data, others)
            meets = "yes" if _meets(claim, ours) else "no"
            if verdict != (REPRODUCED if holds(rule, ours, claim.published) else NOT_REPRODUCED):
                revised = "; ".join(filter(None, [revised, "verdict by the revised rules"]))
        why = _why(claim, verdict, note, others, facts or {}, strict)
        judged = (paper, key, claim.place, claim.claim, claim.published, *ours, data, rule, verdict, note)
        rows.append((*judged, why, claim.evidence, values.min(), values.max(), meets, revised))
    return pd.DataFrame(rows, columns=_COLUMNS.split())


def check_reasons(paper: str, facts: Collection[str]) -> None:
    """Raise if a reason quotes a number that is not among the names of the paper's `facts`."""
    for key, why in listed(paper).why.items():
        try:
            unknown = [field for field in _fields(why) if _root(field) not in facts]
        except ValueError as error:
            raise PcgError(f"data/claims/{paper}.csv: the reason of {key} has a stray brace") from error
        if unknown:
            raise PcgError(
                f"data/claims/{paper}.csv: the reason of {key} quotes {{{unknown[0]}}}, "
                f"which is not among the FACTS of pcglib/papers/{paper}/claims.py"
            )


def quoted(paper: str, facts: Mapping[str, Any]) -> dict[str, Any]:
    """Return each plain value that the reasons quote from `facts`, by its placeholder."""
    values = {}
    for field in (field for why in listed(paper).why for field in _fields(why)):
        with suppress(LookupError, AttributeError):
            values[field] = np.asarray(_Quoter().get_field(field, (), facts)[0]).item()
    return values


class _Quoter(Formatter):
    """Finds ``gate[PH]`` within the fact `gate`, or under that whole name as `quoted` gives it."""

    def get_field(self, name: str, args: Any, facts: Mapping[str, Any]) -> Any:
        return (facts[name], name) if name in facts else super().get_field(name, args, facts)


def _fields(why: str) -> list[str]:
    return [field for _, field, _, _ in Formatter().parse(why) if field is not None]


def _root(field: str) -> str:
    return field.partition("[")[0].partition(".")[0]


def _bounds(rule: str, published_value: float, better: str) -> tuple[float, float]:
    match rule.split():
        case ["within", "factor", factor]:
            lowest, highest = published_value / float(factor), published_value * float(factor)
        case ["within", margin]:
            lowest, highest = published_value - float(margin), published_value + float(margin)
        case ["at", "least", bound] | ["interval", "above", bound]:
            lowest, highest = float(bound), np.inf
        case ["at", "most", bound]:
            lowest, highest = -np.inf, float(bound)
        case ["between", low, high]:
            lowest, highest = float(low), float(high)
        case _:
            raise PcgError(f"unknown rule for a claim: {rule!r}")
    return -np.inf if better == "lower" else lowest, np.inf if better == "higher" else highest


def _meets(claim: pd.Series, ours: Estimate) -> bool:
    return holds(claim.rule, ours, claim.published, claim.better)


def _by_reading(readings: xr.Dataset, key: str, default: Estimate) -> dict[str, Estimate]:
    table = readings.sel(claim=key).to_dataframe()
    found = {row.Index: Estimate(row.ours, row.low95, row.high95) for row in table.itertuples() if row.run}
    if not np.isclose(table.ours.iloc[0], default.value, equal_nan=True):
        raise PcgError(
            f"the claim {key} is {default.value:g}, but its default reading gives {table.ours.iloc[0]:g}"
        )
    return found


def _obstacle(claim: pd.Series, measured: Mapping[str, tuple[Estimate, str]], void: Mapping[str, str]) -> str:
    """Return why this run cannot judge a claim, or nothing."""
    if claim.name not in measured:  # a class's copy may be older than the list of claims
        return void.get(claim.name, "this copy of the notebook does not measure it")
    ours = measured[claim.name][0]
    lacks_interval = claim.rule.startswith("interval") and np.isnan(ours.low) and not np.isnan(ours.value)
    return void.get(claim.name, "too few repeats for an interval" if lacks_interval else "")


def _judge(claim: pd.Series, ours: Estimate, data: str, others: Mapping[str, Estimate]) -> tuple[str, str]:
    """Return the verdict and a note. The first case that applies decides."""
    if claim.caveat in _NO_TESTS:
        return _NOT_A_TEST, _NO_TESTS[claim.caveat]
    bound = "even this upper bound misses" if claim.caveat == "upper bound" else ""
    if _meets(claim, ours):
        if bound and claim.lowest > -np.inf:  # an upper bound does settle that nothing gets above it
            return _UPPER_BOUND, ""
        note = "" if holds(claim.rule, ours, claim.published) else "better than published"
        return _CONSISTENT if ours.low < claim.lowest or ours.high > claim.highest else REPRODUCED, note
    if hits := [label for label, other in others.items() if _meets(claim, other)]:
        return _DEPENDS, "met with " + "; or ".join(hits)
    if np.isnan(ours.value):
        return _INCONCLUSIVE, "the method gave no value"
    if np.isnan(ours.low):
        return _INCONCLUSIVE, "our value has no interval"
    too_low = ours.high <= claim.lowest if claim.rule.startswith("interval") else ours.high < claim.lowest
    if not (too_low or ours.low > claim.highest):
        return _INCONCLUSIVE, "the interval spans both answers"
    note = bound if too_low else ""
    if data != "own":
        return _OTHER_DATA, note
    # A search that sees the answers cannot show that a person would have done as well.
    is_ours = claim.caveat == "other protocol" or (bound and not too_low)
    return _OTHER_PROTOCOL if is_ours else NOT_REPRODUCED, note


def _why(
    claim: pd.Series,
    verdict: str,
    note: str,
    others: Mapping[str, Estimate],
    facts: Mapping[str, Any],
    strict: bool,
) -> str:
    if verdict == NOT_TESTABLE:
        return f"{note[0].upper()}{note[1:]}."
    if verdict in (REPRODUCED, _CONSISTENT):
        met = sum(_meets(claim, other) for other in others.values())
        reach = f" under {met} of the {len(others)} readings run" if others else ""
        doubt = ", but its interval is too wide to settle it" if verdict == _CONSISTENT else ""
        return f"Our value meets the rule{reach}{doubt}."
    try:
        why = _Quoter().vformat(claim.why, (), facts)
    except (LookupError, AttributeError) as error:
        if strict and {_root(field) for field in _fields(claim.why)} <= set(map(_root, facts)):
            raise PcgError(
                f"the reason of the claim {claim.name} quotes an entry that is not there: {error}"
            ) from error
        return "Cause unknown: this copy of the notebook does not run the experiment that explains it."
    return why or "Cause unknown: this claim holds in the full run, and no cause was sought."
