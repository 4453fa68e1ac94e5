import numpy as np
import pytest
import xarray as xr

from pcglib import PcgError, Recording, simulate
from pcglib.experiments import jusak2016 as experiments
from pcglib.methods import jusak2016 as method

T = np.arange(1000) / 1000


def tones(*amplitudes):
    rows = [a * np.sin(2 * np.pi * f * T) for a, f in zip(amplitudes, (200, 50, 10))] + [np.full(T.size, 0.5)]
    return Recording(np.sum(rows, axis=0), 1000), xr.DataArray(rows, dims=("mode", "time"))


def test_a_case_worked_on_paper():
    # Orthogonal tones: each correlation is the amplitude over the norm of (1, 4, 2).
    signal, modes = tones(1, 4, 2)
    parts = method.separate(signal, modes)
    np.testing.assert_allclose(parts.distances, 1 - np.array([1, 4, 2]) / np.sqrt(21))
    assert (parts.k_mur, parts.decided) == (1, True)
    assert parts.delta_snr == pytest.approx(10 * np.log10(21 / 20))
    np.testing.assert_allclose(parts.heart.samples, modes[1] + modes[2])
    np.testing.assert_allclose(parts.murmur.samples, modes[0])


def test_a_silent_rule_is_reported():
    parts = method.separate(*tones(3, 3, 4))
    assert (parts.decided, parts.k_mur) == (False, 2)
    assert method.murmur_modes(np.array([0.9, 0.2])) is None  # the paper keeps p = 0.2 in the murmur


def test_silence_is_refused():
    silence = Recording(np.zeros(100), 1000, "hush")
    with pytest.raises(PcgError, match="hush does not oscillate"):
        method.separate(silence, method.decompose(silence))


def test_the_murmur_of_the_real_recording_lies_between_its_sounds(corpus):
    signal = method.prepare(corpus.load("michigan/07").recording)
    parts = method.separate(signal, method.decompose(signal, beta=0.5))

    def share_in_systole(part):
        return (part.excerpt(0.25, 0.22).samples ** 2).sum() / (part.samples**2).sum()

    assert parts.decided and share_in_systole(parts.murmur) > 0.5 > 0.02 > share_in_systole(parts.heart)


def test_the_sweep_holds_what_single_calls_give():
    signal = method.prepare(simulate.heart(1, fs=2000, murmur=simulate.Murmur()).recording, fs=2000)
    sweep = experiments.beta_sweep({"b": signal, "a": signal}, [0.1, 0.5], trials=4, threshold=0.001)
    assert list(sweep.signal) == ["b", "a"] and sweep.delta_snr.isnull().all()
    for algorithm in method.ALGORITHMS:
        alone = method.separate(
            signal, method.decompose(signal, algorithm, beta=0.5, trials=4), threshold=0.001
        )
        assert sweep.delta_snr_closest.sel(signal="a", algorithm=algorithm, beta=0.5) == alone.delta_snr
