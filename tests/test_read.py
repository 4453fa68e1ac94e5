import numpy as np
import pytest
import soundfile

import pcglib
from pcglib import PcgError

TONE = 0.5 * np.sin(2 * np.pi * 80 * np.arange(8000) / 8000)


@pytest.mark.parametrize(("name", "tolerance"), [("a.wav", 1e-4), ("é b.MP3", 0.03)])
def test_round_trip(tmp_path, name, tolerance):
    soundfile.write(tmp_path / name, np.c_[TONE, TONE], 8000)
    recording = pcglib.read(tmp_path / name)
    assert (recording.fs, recording.name) == (8000, name)
    np.testing.assert_allclose(recording.samples[500:7500], TONE[500:7500], atol=tolerance)


def test_a_given_rate_must_match_the_file(tmp_path):
    soundfile.write(tmp_path / "a.wav", TONE, 8000)
    assert pcglib.read(tmp_path / "a.wav", fs=8000).fs == 8000
    with pytest.raises(PcgError, match="8000 Hz, not the 2000 Hz"):
        pcglib.read(tmp_path / "a.wav", fs=2000)


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "cannot be opened"), (b"", "empty"), (b"hello" * 9, "as sound")]
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, content, cause):
    if content is not None:
        (tmp_path / "bad.wav").write_bytes(content)
    with pytest.raises(PcgError, match=rf"bad\.wav .*{cause}"):
        pcglib.read(tmp_path / "bad.wav")
