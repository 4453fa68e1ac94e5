import os
import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from PyEMD import CEEMDAN, EEMD, EMD

import pcglib
from pcglib import PcgError, Recording, dsp
from pcglib.transforms import _sift
from pcglib.transforms.emd import MAX_SAMPLES, ceemdan_sweep

FAMILY = {
    "emd": pcglib.emd,
    "eemd": partial(pcglib.eemd, trials=7),
    "torres": partial(pcglib.ceemdan, trials=7),
    "colominas": partial(pcglib.ceemdan, trials=7, variant="colominas2014"),
}
family = pytest.mark.parametrize("decompose", FAMILY.values(), ids=FAMILY)
noises = st.builds(
    lambda size, seed: np.random.default_rng(seed).normal(size=size), st.integers(1, 1500), st.integers(0, 99)
)
X = np.random.default_rng(0).normal(size=1200).cumsum()


def pyemd_emd(sifts=10):
    return EMD(FIXE=sifts, range_thr=0, total_power_thr=0)


def trial_noise(trials, size):
    return np.array(
        [np.random.default_rng(s).normal(size=size) for s in np.random.SeedSequence(0).spawn(trials)]
    )


@pytest.fixture(params=["michigan/07", "challenge-2016/a0288", "circor/50238_MV"])
def real(corpus, request):
    return dsp.resample(corpus.load(request.param).recording, 2000).excerpt(2, 1)


def test_two_tones_come_apart():
    t = np.arange(4000) / 1000
    fast, slow = np.sin(2 * np.pi * 61 * t), 2 * np.sin(2 * np.pi * 7 * t)
    modes = pcglib.emd(fast + slow).values[:, 500:-500]
    assert np.abs(modes[0] - fast[500:-500]).max() < 0.03
    assert np.abs(modes[1] - slow[500:-500]).max() < 0.03 * 2


@given(st.lists(st.integers(-2, 2), min_size=1, max_size=300), st.integers(0, 200))
def test_extrema_with_plateaus_agree_with_scipy(steps, smooth):
    from scipy.signal import find_peaks

    x = np.r_[np.sin(np.arange(smooth)), steps, np.sin(np.arange(smooth))].astype(float)
    marks = ~_sift.no_marks(x.size)  # whatever an earlier sift left
    count = _sift.find_extrema(x, marks)
    found = np.flatnonzero(np.unpackbits(marks.view(np.uint8), count=x.size, bitorder="little"))
    assert found.size == count
    expected = np.sort(np.r_[find_peaks(x)[0], find_peaks(-x)[0]])
    assert found.size == expected.size
    assert np.array_equal(x[found], x[expected])
    assert np.all(np.abs(found - expected) <= 1)  # the middle of an even plateau may round either way


@given(noises.filter(lambda x: x.size > 5), st.integers(1, 12))
def test_emd_equals_pyemd_own_emd(x, sifts):
    theirs = pyemd_emd(sifts)
    theirs.emd(x)
    np.testing.assert_allclose(pcglib.emd(x, sifts=sifts)[:-1], theirs.imfs, atol=1e-8)


def test_backends_agree_where_the_ends_and_a_few_extrema_decide_everything():
    for size in range(5, 200):
        x = np.random.default_rng(size).normal(size=size).cumsum()
        ours, theirs = (pcglib.emd(x, sifts=1, backend=name) for name in ("numba", "pyemd"))
        np.testing.assert_allclose(ours, theirs, atol=1e-9)


def test_the_widest_pieces_overflow_nothing():
    slow = np.cos(np.linspace(0, 140 * np.pi, MAX_SAMPLES))
    np.testing.assert_allclose(pcglib.emd(slow + 3, sifts=1, max_imfs=1)[0], slow, atol=1e-6)


@family
@pytest.mark.parametrize("sifts", [10, "adaptive"])
def test_backends_agree_mode_by_mode_on_real_recordings(real, decompose, sifts):
    ours, theirs = (decompose(real, sifts=sifts, trials=2, backend=name) for name in ("numba", "pyemd"))
    np.testing.assert_allclose(ours, theirs, atol=1e-8 * real.samples.std())
    assert np.array_equal(ours.sift_count, theirs.sift_count)
    np.testing.assert_allclose(ours.sum("mode"), real.samples, rtol=0, atol=1e-10)


def test_eemd_equals_pyemd_own_eemd_given_the_same_noise(real):
    x, noise = real.samples, iter(trial_noise(3, real.samples.size))
    theirs = EEMD(trials=3, ext_EMD=pyemd_emd(), parallel=False)
    theirs.generate_noise = lambda *_: 0.2 * x.std() * next(noise)
    ours = pcglib.eemd(x, trials=3, max_imfs=6)
    np.testing.assert_allclose(ours[:6], theirs.eemd(x, max_imf=6)[:6], atol=1e-8 * x.std())


def test_first_colominas_mode_is_pyemd_own_less_its_noise():
    # PyEMD averages first IMFs at the first stage, where Colominas averages local means.
    noise = trial_noise(3, X.size)
    theirs = CEEMDAN(trials=3, epsilon=0.2, ext_EMD=pyemd_emd(), parallel=False)
    theirs.generate_noise = lambda *_: noise
    first = np.array([pyemd_emd().emd(w, max_imf=1)[0] for w in noise])
    added = 0.2 * X.std() * (first / first.std(axis=1, keepdims=True)).mean(axis=0)
    ours = pcglib.ceemdan(X, trials=3, max_imfs=1, variant="colominas2014")
    np.testing.assert_allclose(ours[0], theirs.ceemdan(X, max_imf=1)[0] - added, atol=1e-8)


@pytest.mark.parametrize("variant", ["torres2011", "colominas2014"])
def test_ceemdan_follows_its_equations(variant):
    def first_mode(x):
        return pyemd_emd().emd(x, max_imf=1)[0]

    white = trial_noise(3, X.size)
    noise = np.array([pyemd_emd().emd(w, max_imf=3)[:3] for w in white])
    unit = noise / noise.std(axis=2, keepdims=True)
    residue = X
    for k, mode in enumerate(pcglib.ceemdan(X, trials=3, beta=0.3, max_imfs=3, variant=variant).values[:3]):
        if variant == "torres2011":
            noisy = residue + 0.3 * residue.std() * (unit[:, k - 1] if k else white)
            expected = np.mean([first_mode(s) for s in noisy], axis=0)
        else:
            noisy = residue + 0.3 * residue.std() * (noise[:, k] if k else unit[:, 0])
            expected = residue - np.mean([s - first_mode(s) for s in noisy], axis=0)
        np.testing.assert_allclose(mode, expected, atol=1e-8)
        residue = residue - expected


def test_eemd_residue_holds_the_left_over_noise():
    x = np.sin(np.arange(4000) / 9)
    residue = pcglib.eemd(x, trials=25, beta=0.5).values[-1]
    assert np.diff(residue).std() / np.sqrt(2) == pytest.approx(0.5 * x.std() / 5, rel=0.05)
    assert np.diff(pcglib.ceemdan(x, trials=25, beta=0.5).values[-1]).std() < 1e-4


@family
@given(x=noises)
def test_rows_add_up_to_the_input(decompose, x):
    np.testing.assert_allclose(decompose(x).sum("mode"), x, rtol=0, atol=1e-10)


@family
@pytest.mark.parametrize("scale", [1e-200, 1e-7, 32768.0, 1e200])
def test_scale_and_offset_change_nothing(decompose, scale):
    np.testing.assert_allclose(decompose((X + 50) * scale)[:-1] / scale, decompose(X)[:-1], atol=1e-7)


@family
@pytest.mark.parametrize("dtype", [np.int16, np.uint8, np.float32])
def test_dtype_changes_nothing(decompose, dtype):
    counts = np.round(X - X.min())
    assert np.array_equal(decompose(counts.astype(dtype)), decompose(counts))


@given(noises)
def test_emd_commutes_with_time_reversal_and_sign(x):
    np.testing.assert_allclose(-pcglib.emd(-x[::-1]).values[:, ::-1], pcglib.emd(x), atol=1e-8)


@family
def test_a_seed_gives_the_same_bits_for_any_number_of_threads(decompose):
    one, *others = (decompose(X, trials=23, seed=5, n_jobs=jobs) for jobs in (1, 2, 7, -1))
    assert all(one.identical(other) for other in others)


def test_seeds_differ_and_a_drawn_seed_is_recorded():
    drawn = pcglib.eemd(X, trials=2, seed=None)
    assert drawn.identical(pcglib.eemd(X, trials=2, seed=drawn.seed))
    assert not np.allclose(drawn[0], pcglib.eemd(X, trials=2, seed=drawn.seed + 1)[0])


def test_a_sweep_equals_separate_calls():
    for beta, modes in zip([0.1, 0.7], ceemdan_sweep(X, [0.1, 0.7], trials=6)):
        assert modes.identical(pcglib.ceemdan(X, beta=beta, trials=6))


def test_the_result_describes_itself_and_survives_netcdf(tmp_path):
    modes = pcglib.ceemdan(Recording(X, 600), trials=4, beta=0.3, sifts=6, max_imfs=3, seed=9)
    modes.to_netcdf(tmp_path / "modes.nc")
    again = xr.load_dataarray(tmp_path / "modes.nc")
    assert again.dims == ("mode", "time") and again.time[600] == 1.0
    assert list(again.sift_count) == [24, 24, 24, 0]
    assert (again.variant, again.beta, again.seed, again.noise_sifts) == ("ceemdan-torres2011", 0.3, 9, 48)


def test_memory_against_trials():
    def peak(decompose, trials):
        tracemalloc.start()
        decompose(X, trials=trials, sifts=1, max_imfs=2, n_jobs=1)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size / X.nbytes

    pcglib.emd(X)
    assert peak(pcglib.eemd, 400) < peak(pcglib.eemd, 40) + 20
    assert peak(pcglib.ceemdan, 400) < 1.5 * 400


@family
@pytest.mark.parametrize("x", [np.zeros(50), np.full(50, 0.1), np.arange(50.0), [1.0], [1, 3, 2, 4]])
def test_what_does_not_oscillate_is_its_own_residue(decompose, x):
    assert np.array_equal(decompose(x), [x])


@family
@pytest.mark.parametrize(
    ("x", "cause"),
    [
        ([], "empty"),
        ([0, np.nan, 1], "NaN .* sample 1"),
        (np.ones((3, 3)), "one-dimensional"),
        (["a"], "real numbers"),
        (np.zeros(MAX_SAMPLES + 1), "Resample .* cut"),
    ],
)
def test_bad_signals_are_refused(decompose, x, cause):
    with pytest.raises(PcgError, match=cause):
        decompose(x)


@pytest.mark.parametrize(
    "option",
    [{"trials": 0}, {"trials": 10**6}, {"beta": -1}, {"beta": np.nan}, {"sifts": 0}, {"sifts": "many"}]
    + [
        {name: value} for name, value in dict(max_imfs=0, seed=-1, n_jobs=0, backend="x", variant="x").items()
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(PcgError, match=next(iter(option))):
        pcglib.ceemdan(X, **option)


def test_ceemdan_stops_when_no_trial_gives_a_mode():
    modes = pcglib.ceemdan(np.sin(np.arange(16) ** 2.0))
    assert (np.abs(modes).max("time") > 1e-6).all()


@pytest.mark.slow
@pytest.mark.skipif(not _sift.CAN_PERMUTE, reason="this processor has only the one way to sift")
def test_sifting_by_the_vector_gives_the_bits_of_sifting_by_the_knot(tmp_path):
    code = """
import hashlib, numpy as np, pcglib
from pcglib.transforms import _sift
rng, bits = np.random.default_rng(0), hashlib.sha256()
for size in [*range(5, 200), 4001]:
    noise = rng.standard_normal(size)
    for x in (noise, noise.round(), noise * (np.abs(np.linspace(-1, 1, size)) < 0.8)):  # plateaus, bare ends
        for sifts in (3, "adaptive"):
            bits.update(pcglib.emd(x, sifts=sifts, max_imfs=2).values.tobytes())
print(_sift.CAN_PERMUTE, bits.hexdigest())
"""
    older = {
        "NUMBA_CPU_NAME": "haswell",
        "NUMBA_CPU_FEATURES": "+avx2,+fma",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    by_vector, by_knot = (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | more, text=True).split()
        for more in ({}, older)
    )
    assert (by_vector, by_knot[0]) == (["True", by_knot[1]], "False")
