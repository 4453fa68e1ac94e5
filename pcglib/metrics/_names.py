"""Whether S1 and S2 are the right way round."""

import numpy as np

from pcglib.metrics import events
from pcglib.types import S1, S2, Floats, Segmentation


def outcomes_both_ways(predicted: Segmentation, reference: Segmentation) -> tuple[Floats, Floats]:
    """Return `events.outcomes_of` as the sounds are named, and with S1 and S2 swapped."""
    rows = predicted.sounds
    swapped = Segmentation(np.column_stack([rows[:, :2], S1 + S2 - rows[:, 2]]))
    return events.outcomes_of(predicted, reference), events.outcomes_of(swapped, reference)


def is_right_way_round(as_named: Floats, swapped: Floats) -> bool | None:
    """Judge `outcomes_both_ways`. Sounds that are mostly wrong under either name have no way round."""
    right, opposite = np.nansum(as_named), np.nansum(swapped)
    return None if max(right, opposite) < max(np.isfinite(as_named).sum() / 2, 2) else bool(right >= opposite)
