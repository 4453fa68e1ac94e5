import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pcglib
from pcglib import Recording, simulate, weights
from pcglib._files import bundled
from pcglib.cli import main
from pcglib.datasets import Corpus
from pcglib.datasets.interference import Interference
from pcglib.experiments import babu2020 as experiments
from pcglib.experiments import babu2020_claims as claims
from pcglib.experiments import babu2020_tables as tables
from pcglib.experiments import readings
from pcglib.methods import babu2020 as method
from pcglib.training import babu2020 as training
from pcglib.transforms import ewt
from pcglib.transforms.envelograms import envelograms
from pcglib.types import S1, S2, PcgError, Segmentation

T = np.arange(2000) / 1000
TONES = {2: 0.2, 20: 1, 35: 0.4, 50: 0.8, 200: 0.2}  # hertz and amplitude


COMMITTED = bundled("data").parent / "reports" / "babu2020"


def tones(amplitudes):
    return Recording(sum(a * np.sin(2 * np.pi * hertz * T) for hertz, a in amplitudes.items()), 1000)


@pytest.mark.parametrize(
    ("bands", "left"),
    [
        ("within 10-70 Hz", [20, 35, 50]),
        ("lowest band too", [2, 20, 35, 50]),
        ("last band left open", [20, 35, 50, 200]),
        ("weak peaks cut out", [20, 50]),
        ("smoothed spectrum", [20, 50]),
    ],
)
def test_each_reading_of_the_bands_leaves_the_tones_that_it_should(bands, left):
    rebuilt = method.by_ewt(tones(TONES), **experiments.BANDS[bands])
    np.testing.assert_allclose(rebuilt.samples, tones({f: TONES[f] for f in left}).samples, atol=2e-3)


def test_a_strong_peak_above_70_hz_closes_the_last_band():
    rebuilt = method.by_ewt(tones({20: 1, 200: 0.6, 400: 0.1}), clipped=False)
    np.testing.assert_allclose(rebuilt.samples, tones({20: 1}).samples, atol=1e-9)


def test_smoothing_leaves_one_maximum_for_one_hump_of_noise():
    noise = Recording(np.random.default_rng(0).normal(size=10000), 1000)
    frequency, magnitude = ewt.magnitude_spectrum(ewt.keep_bands(noise, [35, 45], [0, 1, 0]), 10)
    assert frequency[ewt.maxima(magnitude, floor=0.1)] == pytest.approx([40], abs=2)


def test_segment_follows_the_default_reading():
    usual = readings.default("babu2020")
    assert list(readings.listed("babu2020").query("choice == 'bands'").value) == list(experiments.BANDS)
    made = simulate.heart(6, fs=1000, speech_snr=0, seed=1)
    heart = method.by_ewt(method.preprocess(made.recording), **experiments.BANDS[usual["bands"]])
    np.testing.assert_array_equal(heart.samples, method.by_ewt(method.preprocess(made.recording)).samples)
    gates = method.delineate(heart, signed=usual["delineation"] == "from the signed signal")
    probabilities = method.recognise(weights.network(weights.FOLDER / "babu2020.onnx"), envelograms(heart))
    weight = {"nudges the network": method.GATE_WEIGHT}[usual["delineation"]]
    states = method.model_time(probabilities, gates, weight=weight)
    np.testing.assert_array_equal(pcglib.segment(made.recording, "babu2020").at(np.arange(300) / 50), states)


def test_the_stand_ins_for_the_healthy_volunteers_have_no_murmur():
    assert set(experiments.listing("test").query("dataset == 'circor'").group) == {"murmur-absent"}


def test_the_upper_bound_removes_what_lies_apart_from_the_heart_and_never_amplifies():
    best = experiments._best_gains(tones({20: 1, 50: 1}), tones({20: 1, 50: 0.5, 200: 3}))
    np.testing.assert_allclose(best, tones({20: 1, 50: 0.5}).samples, atol=1e-9)


def test_the_lenient_count_forgives_a_split_gate_but_not_one_in_a_pause():
    truth = Segmentation.from_sounds([0.1, 0.4, 0.9], [0.2, 0.5, 1.0], [S1, S2, S1], duration=1)
    gates = np.array([[0.08, 0.12], [0.18, 0.25], [0.6, 0.7], [0.9, 0.95]])
    assert experiments._lenient(gates, truth) == (2, 1, 1)


def test_a_late_answer_loses_more_sounds_than_states():
    truth = Segmentation([[-0.01, 0.19, 1], [0.19, 0.49, 2], [0.49, 0.69, 3], [0.69, 1.99, 4]])
    late = np.roll(truth.at(np.arange(100) / 50), 4)  # 80 ms at each of four edges
    assert tables.score_of(late, truth, "states frame by frame")[1] == pytest.approx(84)
    assert tables.score_of(late, truth, "sounds within 60 ms")[1] == 0


def test_an_interval_pairs_the_subjects_and_widens_with_the_seeds():
    def gain(by_seed):
        rows = [
            (subject, seed, use, right + extra * (use == "with"), 100)
            for subject, right in enumerate([50, 70, 90])
            for seed, extra in enumerate(by_seed)
            for use in ("with", "without")
        ]
        table = pd.DataFrame(rows, columns=["subject", "seed", "ewt", "right", "all"])
        return claims._accuracy(table, ["ewt"], ("right", "all"), 100)([(1, ("with",)), (-1, ("without",))])

    assert gain([2, 2]) == pytest.approx((2, 2, 2))
    assert gain([1, 3]) == pytest.approx((2, 2 - 1.96, 2 + 1.96))


def test_table_5_mixes_half_of_the_records_but_all_of_the_last_condition(monkeypatch):
    pytest.importorskip("torch")
    asked = []
    monkeypatch.setattr(training, "_examples", lambda material, hearing: asked.append(hearing.kinds) or [])
    monkeypatch.setattr(training, "_run", lambda jobs, names: None)
    training.Study(Corpus("simulated"), count=2).scores([], ewt=["with"])
    assert asked[::2] == asked[1::2]  # training and test alike
    assert asked[::2] == [[None, None], ["lung sounds", None], ["speech", None], ["lung sounds and speech"]]
    assert readings.default("babu2020")["mixing"] == f"{training.SNR:g} dB"


def test_a_voice_reaches_only_the_wide_psd_envelope():
    signal = Recording(
        (T < 1) * np.sin(2 * np.pi * 50 * T) + 2 * (T >= 1) * np.sin(2 * np.pi * 200 * T), 1000
    )
    narrow, wide = (envelograms(signal, wide_psd=choice)[2] for choice in (False, True))
    assert narrow[25] > 0 > narrow[75] and wide[25] < 0 < wide[75]


def test_taking_out_the_rumble_leaves_the_original_and_the_speech_alone():
    usual, clean = Interference(Corpus("simulated"), "test"), tones({20: 1})
    usual.lungs = [tones({30: 1, 300: 1})]
    changed = experiments.without_rumble(usual)
    assert [each.draw("lung sounds", clean).samples.var() for each in (usual, changed)] == pytest.approx(
        [1, 0.5], rel=0.02
    )
    np.testing.assert_array_equal(changed.draw("speech", clean).samples, usual.draw("speech", clean).samples)


def test_shipped_networks_never_stand_in_for_a_training():
    with pytest.raises(PcgError, match="heard every fold"):
        training.Study(Corpus("simulated"), folds=3, shipped=True)
    study = training.Study(Corpus("simulated"), count=2, shipped=True)
    for ask in (lambda: study.validation(0), lambda: study.scores([0], bands="smoothed spectrum")):
        with pytest.raises(PcgError, match="networks of its own"):
            ask()


def test_the_shipped_networks_give_the_committed_scores_of_seed_0(corpus, own_core):
    ours = training.totals(training.Study(corpus, shipped=True).scores([0]))
    with (COMMITTED / "table5_runs.nc").open("rb") as file:
        committed = xr.load_dataset(file, engine="h5netcdf").sel(seed=[0])
    np.testing.assert_allclose(ours.right_frames, committed.right_frames, rtol=3e-4)


def test_the_command_regenerates_the_networks_of_table_5(tmp_path, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setattr(training, "train", lambda corpus, path: None)
    monkeypatch.setattr(training, "_train_table5", partial(training._train_table5, steps=1, count=2))
    assert main(["train", "babu2020", "--out", str(tmp_path), "--data", "simulated"]) == 0
    new, shipped = (
        {path.name: path.stat().st_size for path in folder.glob("babu2020_table5/*")}
        for folder in (tmp_path, weights.FOLDER)
    )
    assert len(new) == 24 and new == pytest.approx(shipped, rel=0.1) and sum(shipped.values()) < 4e6


@pytest.fixture
def reproduce_without_pytorch(path_without_pytorch, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", path_without_pytorch)
    command = [sys.executable, "-m", "pcglib", "reproduce", "--only", "babu2020", "--out", str(tmp_path)]
    return lambda *more: subprocess.run(
        [*command, *more], capture_output=True, encoding="utf-8", errors="replace"
    )


def assert_shipped_networks_were_scored(out, why):
    folder = out / "reports" / "babu2020"
    assert {path.name for path in folder.iterdir()} == {path.name for path in COMMITTED.iterdir()}
    for name in ("table5_recognition", "table5_by_recordings", "table5_transfer", "ablation"):
        assert set(pd.read_csv(folder / f"{name}.csv").networks) == {"shipped, not trained by this run"}
    assert pd.read_csv(folder / "table5_recognition.csv").states_mean.min() > 50
    ledger = pd.read_csv(folder / "claims.csv")
    of_networks = ledger[ledger.place.isin(["Table 5", "Section IV-B"])]
    assert of_networks.ours.notna().all() and set(of_networks.verdict) == {"not testable"}
    assert of_networks.why.str.contains(why).all()
    assert not ledger.why.str.contains(r"\bnan\b|this copy").any()


def test_without_pytorch_the_notebook_scores_shipped_networks_and_says_so(
    corpus, reproduce_without_pytorch, tmp_path
):
    done = reproduce_without_pytorch("--data", str(corpus.folder))
    assert done.returncode == 0, done.stderr
    assert_shipped_networks_were_scored(tmp_path, "shipped networks.*PyTorch")


def test_without_pytorch_it_does_so_on_the_simulator_too(simulated_run):
    assert_shipped_networks_were_scored(simulated_run, "simulator")


def test_without_pytorch_a_request_to_train_is_refused(reproduce_without_pytorch):
    done = reproduce_without_pytorch("--data", "simulated", "-p", "steps", "5")
    assert done.returncode == 1 and "needs PyTorch" in done.stderr
