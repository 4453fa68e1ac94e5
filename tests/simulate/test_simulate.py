import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pcglib import PcgError, dsp, simulate
from pcglib.papers.jusak2016 import realism
from pcglib.simulate import Murmur
from pcglib.types import S1, S2


@given(
    st.sampled_from([500, 1000, 4000, 11025]),
    st.floats(25, 240),
    st.floats(0, 0.4),
    st.floats(0, 0.08),
    st.sampled_from(list(simulate.TIMINGS)),
)
def test_the_truth_is_exact(fs, heart_rate, variability, split, timing):
    made = simulate.heart(
        6,
        fs=fs,
        heart_rate=heart_rate,
        variability=variability,
        s1_split=split,
        s2_split=split,
        s3_level=0.3,
        s4_level=0.3,
        murmur=Murmur(timing),
        lung_snr=5,
        speech_snr=5,
    )
    np.testing.assert_allclose(made.only(*made.components).samples, made.recording.samples, atol=1e-12)
    for name, events in made.events.groupby("component"):
        inside = np.zeros(made.recording.samples.size, bool)
        for start, end in np.round(events[["start", "end"]].values * fs).astype(int):
            inside[start:end] = True
            assert made.components[name].samples[start:end].any()
        assert not made.components[name].samples[~inside].any()
    assert np.all(np.diff(made.segmentation.sounds[:, 2]) != 0)
    for state, name in ((S1, "s1"), (S2, "s2")):
        events = made.events[made.events.component == name]
        np.testing.assert_allclose(made.segmentation.of(state), events[["start", "end"]], atol=1e-9)


@pytest.mark.parametrize("heart_rate", [35, 72, 200])
def test_rate_and_variability(heart_rate):
    beats = np.diff(
        simulate.heart(200, fs=500, heart_rate=heart_rate, variability=0.05).segmentation.of(S1)[:, 0]
    )
    assert 60 / beats.mean() == pytest.approx(heart_rate, rel=0.02)
    assert beats.std() / beats.mean() == pytest.approx(0.05, rel=0.2)


@pytest.mark.parametrize("timing", simulate.TIMINGS)
def test_a_murmur_lies_in_its_part_of_its_phase(timing):
    made = simulate.heart(3, fs=4000, murmur=Murmur(timing))
    phase, *shares = simulate.TIMINGS[timing]
    murmur = made.events[made.events.component == "murmur"].iloc[0]
    expected = np.interp(shares, [0, 1], made.segmentation.of(phase)[0])
    np.testing.assert_allclose([murmur.start, murmur.end], expected, atol=1e-3)


@pytest.mark.parametrize(("shape", "loudest"), [("decrescendo", 0), ("diamond", 1), ("crescendo", 2)])
def test_a_murmur_is_loudest_where_its_shape_says(shape, loudest):
    made = simulate.heart(1, fs=8000, heart_rate=50, murmur=Murmur("holosystolic", shape))
    thirds = np.array_split(np.trim_zeros(made.components["murmur"].samples), 3)
    assert np.argmax([third.std() for third in thirds]) == loudest


def test_a_split_lengthens_the_sound():
    single, split = (
        np.diff(simulate.heart(2, fs=2000, s2_split=s).segmentation.of(S2)[0]) for s in (0, 0.05)
    )
    assert split - single == pytest.approx(0.05)


def test_interference_has_its_stated_level_and_changes_nothing_else():
    plain, noisy = simulate.heart(5, fs=2000), simulate.heart(5, fs=2000, lung_snr=-3, speech_snr=6)
    heart = noisy.only("s1", "s2").samples
    assert np.array_equal(heart, plain.only("s1", "s2").samples)
    for name, snr in (("lung", -3), ("speech", 6), ("background", 20)):
        assert 10 * np.log10(heart.var() / noisy.components[name].samples.var()) == pytest.approx(snr)


def test_pitches_are_in_the_textbook_order():
    parts = simulate.heart(10, fs=4000, s3_level=0.3, murmur=Murmur()).components
    s3, s1, s2, murmur = dsp.mean_frequency(
        [parts[name].samples for name in ("s3", "s1", "s2", "murmur")], 4000
    )
    assert 20 < s3 < s1 < s2 < 120 < murmur


def test_spectra_lie_within_those_of_real_recordings(corpus):
    power = realism.spectra(corpus, 25).power.sel(frequency=slice(20, 500))
    low, high = power.sel(source="recorded").quantile([0.05, 0.95], "record")
    ours = power.sel(source="simulated").median("record")
    assert ((ours > low - 3) & (ours < high + 3)).mean("frequency").min() > 0.85


@pytest.mark.parametrize("option", [{"fs": 100}, {"heart_rate": 0}, {"s2_split": 20}, {"duration": -1}])
def test_impossible_hearts_are_refused(option):
    with pytest.raises(PcgError):
        simulate.heart(**{"duration": 2, "fs": 2000, **option})
