import numpy as np
import pytest

from pcglib import PcgError, Recording, Segmentation
from pcglib.types import S1, S2


def test_a_recording_cannot_be_changed_through_its_source():
    source = np.ones(4)
    recording = Recording(source, 2)
    source[0] = 9
    assert recording.samples[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        recording.samples[0] = 9


@pytest.mark.parametrize("fs", [0, -1, np.nan, None, "8000"])
def test_a_rate_is_never_assumed(fs):
    with pytest.raises(PcgError, match="sampling rate"):
        Recording(np.ones(4), fs)


def test_an_excerpt_past_the_end_is_refused():
    with pytest.raises(PcgError, match=r"mine lasts 2\.00 s"):
        Recording(np.ones(4), 2, "mine").excerpt(3, 1)


def test_gaps_get_a_phase_only_between_unlike_sounds():
    found = Segmentation.from_sounds([1, 3, 5, 7], [2, 4, 6, 8], [S1, S2, S1, S1], duration=9)
    assert found.intervals[:, 2].tolist() == [0, 1, 2, 3, 4, 1, 0, 1, 0]
    assert np.array_equal(found.intervals[1:, 0], found.intervals[:-1, 1])


def test_an_excerpt_unlabels_what_it_cuts():
    cut = Segmentation.from_sounds([1, 3], [2, 4], [S1, S2], duration=5).excerpt(1.5, 2.5)
    assert cut.intervals.tolist() == [[0, 0.5, 0], [0.5, 1.5, 2], [1.5, 2.5, 3]]
