"""Whether S1 and S2 are the right way round."""

import numpy as np
import pytest

from pcglib import Segmentation
from pcglib.metrics.events import is_right_way_round, outcomes_both_ways
from pcglib.types import S1, S2


def beats(states, late=0.0):
    starts = 0.4 * np.arange(8) + late
    return Segmentation.from_sounds(starts, starts + 0.1, states * 4, duration=4)


@pytest.mark.parametrize(
    ("states", "late", "answer"), [([S1, S2], 0, True), ([S2, S1], 0, False), ([S1, S2], 0.2, None)]
)
def test_names_are_right_or_swapped_only_where_the_sounds_are_placed(states, late, answer):
    assert is_right_way_round(*outcomes_both_ways(beats(states, late), beats([S1, S2]))) is answer
