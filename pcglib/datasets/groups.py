"""Cases whose murmur is known: from the name of their group, or because they are simulated."""

import numpy as np

from pcglib import simulate
from pcglib.datasets.corpus import Case

_NO_MURMUR = ("Normal", "Controls", "murmur-absent")
_VALVE_DISEASES = ("AS", "MR")  # both make a systolic murmur


def murmur_phase(group: str) -> str | None:
    """Return "none", "systole", "diastole" or "both" for a group of records; None when its name does not say."""
    systolic, diastolic = "systolic" in group or group in _VALVE_DISEASES, "diastolic" in group
    if systolic or diastolic:
        return phase_name(systolic, diastolic)
    return "none" if group in _NO_MURMUR else None


def phase_name(systolic: bool, diastolic: bool) -> str:
    """Return where a murmur lies, in the words of `murmur_phase`."""
    return ("none", "systole", "diastole", "both")[systolic + 2 * diastolic]


def simulated_cases(count: int, seed: int = 0) -> list[Case]:
    """Return `count` hearts of 5 s each with an S3, an S4, no murmur, a systolic and a diastolic murmur."""
    rng, cases = np.random.default_rng(seed), []
    for index in range(count):
        timings = list(simulate.TIMINGS)[index % 4 :: 4]
        kinds: dict[str, dict] = {"S3": {"s3_level": 0.3}, "S4": {"s4_level": 0.3}, "Normal": {}}
        kinds |= {
            timing: {"murmur": simulate.Murmur(timing, level=rng.uniform(0.15, 0.5))} for timing in timings
        }
        for group, options in kinds.items():
            made = simulate.heart(
                5.0,
                fs=2000.0,
                heart_rate=rng.uniform(60, 90),
                seed=int(rng.integers(2**32)),
                **options,
            )
            name = f"simulated/{group}/{index}"
            cases.append(Case(name, made.recording, made.segmentation, name, group, simulated=True))
    return cases
