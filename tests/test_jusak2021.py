import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from pcglib import PcgError, Recording, Segmentation, simulate
from pcglib._files import bundled
from pcglib.datasets import Corpus
from pcglib.experiments import workbench
from pcglib.experiments.workbench import Workbench
from pcglib.methods import jusak2021 as method
from pcglib.methods.selection import Selection
from pcglib.types import S1, S2

SIMULATED = Corpus("simulated")


def test_the_rules_on_orthogonal_tones():
    t = np.arange(2000) / 2000
    rows = [
        a * np.sin(2 * np.pi * f * t)
        for a, f in ((0.3, 400), (2, 200), (4, 100), (0.5, 50), (0.5, 10), (0, 1))
    ]
    signal, modes = Recording(np.sum(rows, axis=0), 2000), xr.DataArray(rows, dims=("mode", "time"))
    initials = {
        rule: "".join(role[0] for role in method.assign(signal, modes, rule=rule)) for rule in method.RULES
    }
    assert initials == {"later": "dhhmd", "closest": "hhmmd", "faster": "mmhdd"}
    parts = method.separate(signal, modes, method.assign(signal, modes))
    np.testing.assert_allclose(sum(part.samples for part in parts.values()), signal.samples, atol=1e-12)


def test_the_threshold_is_measured_down_from_the_peak():
    triangle = np.interp(np.arange(1000), [400, 500, 600], [0, 2, 0])
    np.testing.assert_allclose(
        method.crossings(triangle, method.level(triangle, 1000, 0.8), 1000), [[0.42, 0.58]], atol=0.0011
    )


@pytest.mark.parametrize("first", [0, 1])
def test_the_centres_of_table_1_give_its_intervals_whichever_sound_comes_first(first):
    centres = np.array([0.11, 0.37, 0.85, 1.11, 1.56, 1.82])[first:]
    found = method.name_sounds(np.c_[centres - 0.04, centres + 0.04], 2)
    assert found.sounds[:, 2].tolist() == ([S1, S2] * 3)[first:]
    assert (found.timings()["s1_to_s2"], found.timings()["s1"]) == pytest.approx((0.26, 0.08))
    assert found.timings()["cycle"] == pytest.approx(0.71 if first else 0.725)


def test_a_murmur_loses_the_sound_it_overlaps_and_a_short_one_is_not_reported():
    sounds = Segmentation.from_sounds([0, 0.3, 1], [0.1, 0.4, 1.1], [S1, S2, S1], duration=1.2)
    murmurs = method.locate_murmur(np.array([[0, 0.12], [0.16, 0.22], [0.5, 0.56]]), sounds)
    np.testing.assert_allclose(murmurs[["raw", "duration", "share"]], [[0.22, 0.12, 0.6], [0.06, 0.06, 0.1]])
    assert method.Analysis({}, {}, {}, sounds, murmurs).murmur_phases == ["systole"]


def test_a_murmur_across_s2_counts_in_both_phases():
    sounds = Segmentation.from_sounds([0, 0.35, 1], [0.1, 0.4, 1.1], [S1, S2, S1], duration=1.2)
    np.testing.assert_allclose(method.locate_murmur(np.array([[0.2, 0.55]]), sounds).duration, [0.15, 0.15])


@pytest.mark.parametrize(("timing", "phase"), [("mid-systolic", "systole"), ("mid-diastolic", "diastole")])
def test_a_perfect_separation_places_the_murmur(timing, phase):
    made = simulate.heart(5, fs=2000, murmur=simulate.Murmur(timing))
    modes = xr.DataArray([made.only(*names).samples for names in (["s1", "s2"], ["murmur"], ["background"])])
    assert method.analyse(made.recording, modes, ["heart", "murmur"]).murmur_phases == [phase]


@pytest.fixture
def bench():
    return Workbench.open("jusak2021", SIMULATED.find("michigan/06"), 1.0, 3.0, trials=10)


def test_a_selection_replays_exactly(bench, tmp_path):
    bench.roles[0], bench.a, bench.b = "murmur", 0.85, 0.6
    bench.selection().save(tmp_path / "s.json")
    again = Workbench.replay("jusak2021", tmp_path / "s.json", SIMULATED)
    assert again.roles == bench.roles and again.table().equals(bench.table())


@pytest.mark.parametrize("paper", ["jusak2016", "jusak2021"])
@pytest.mark.parametrize("error", [1e-15, 1e-7], ids=["last bit", "another decoder"])
def test_a_selection_survives_rounding(paper, error):
    whole = SIMULATED.find("michigan/06")
    jittered = whole.with_samples(
        whole.samples * (1 + error * np.random.default_rng(0).normal(size=whole.samples.size))
    )
    first, second = (Workbench.open(paper, each, 1.0, 1.0, trials=20) for each in (whole, jittered))
    assert not np.array_equal(first.modes, second.modes)
    assert first.selection().roles_for(second.signal, second.modes)[:8] == first.roles[:8]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"start": 1.01}, "another signal"),
        ({"recording": "michigan/07"}, "another signal"),
        ({"duration": 2.0}, "6000 samples"),
        ({"paper": "jusak2016"}, "made for jusak2016"),
        ({"mode_levels": [0.5] * 10}, "other modes"),
        ({"recording": "mine.wav"}, "give the file's path"),
    ],
)
def test_a_selection_is_refused_elsewhere_with_the_reason(bench, tmp_path, change, reason):
    replace(bench.selection(), **change).save(tmp_path / "s.json")
    with pytest.raises(PcgError, match=rf"s\.json does not apply: .*{reason}"):
        Workbench.replay("jusak2021", tmp_path / "s.json", SIMULATED)


def test_a_selection_is_refused_on_another_decomposition(bench):
    with pytest.raises(PcgError, match="made with seed = 0, not 1"):
        bench.selection().roles_for(bench.signal, method.decompose(bench.signal, trials=10, seed=1))


@pytest.mark.parametrize(
    "change", [{"format_version": 2}, {"format": "x"}, {"a": "high"}, {"roles": ["heart"]}, {"signature": []}]
)
def test_a_damaged_selection_is_named(bench, tmp_path, change):
    bench.selection().save(tmp_path / "s.json")
    (tmp_path / "s.json").write_text(json.dumps(json.loads((tmp_path / "s.json").read_text()) | change))
    with pytest.raises(PcgError, match=r"s\.json"):
        Selection.load(tmp_path / "s.json")


@pytest.mark.parametrize(
    "path", sorted(bundled("data").glob("selections/*.json")), ids=lambda path: path.stem
)
def test_shipped_selections_apply_and_are_model_labelled(corpus, path):
    assert workbench.shipped(path.stem, corpus).note.startswith("Model-labelled")
