"""The evidence behind the verdicts on Babu 2020: the limits of the EWT and the gate, and other interpretations."""

from collections.abc import Sequence
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from pcglib import dsp
from pcglib.datasets import Case
from pcglib.datasets.interference import Interference
from pcglib.experiments import grid, readings
from pcglib.experiments.claims import published
from pcglib.experiments.steps import changed, giving
from pcglib.metrics import peaks, reconstruction
from pcglib.metrics.uncertainty import Estimate
from pcglib.papers.babu2020 import claims, experiments, method, networks, tables
from pcglib.papers.babu2020.experiments import BANDS, DELINEATIONS, KINDS, LUNGS_FROM, under
from pcglib.papers.babu2020.original import by_ewt, find_sounds
from pcglib.transforms import ewt
from pcglib.types import S1, Floats, Recording, Segmentation

_RIVALS: dict[str, experiments.Denoiser] = {
    "SSA": method.by_ssa,
    "EEMD": method.by_eemd,
    "fixed filter": partial(dsp.butterworth, low=method.BAND[0], high=method.BAND[1]),
    "none": experiments.unchanged,
}
# The method without its envelograms, which take half of its time and do not affect the gate.
_UP_TO_THE_GATE = changed(find_sounds, envelograms=giving(np.zeros((4, 1))))
_SIGNED = "from the signed signal"
_GATE_LEVELS = 2 ** np.arange(-2, 2.1, 0.25)  # times the envelope's mean
_SHORT_GATE = 0.05  # s
# The paper rules these out, or their U-Nets lose clearly on the train split.
_UNTRAINED = {"last band left open", "weak peaks cut out", "smoothed spectrum", "5 dB"}
# For each value of the choice `mixing`: the SNR, and the hertz below which the lung sounds are cut.
_MIXINGS = {
    "0 dB": (0.0, LUNGS_FROM),
    "5 dB": (5.0, LUNGS_FROM),
    "lungs with some rumble": (0.0, 60.0),
    "lungs with all their rumble": (0.0, 0.0),
}


def reconstruction_limits(cases: Sequence[Case], interference: Interference, snr: float) -> pd.DataFrame:
    """Return, as means over the cases, what limits the SNR of eq. 15, and the recordings' standard deviation."""
    rows = []
    for case, kind in product(cases, KINDS):
        clean = method.preprocess(case.recording)
        mixture = interference.mix(clean, kind, snr)
        ideal = ewt.keep_bands(clean, method.BAND, [0, 1, 0])
        noise = clean.with_samples(mixture.samples - clean.samples)
        in_band = ewt.keep_bands(noise, method.BAND, [0, 1, 0]).samples.var() / noise.samples.var()
        row = {
            "interference": kind,
            "in_band_percent": 100 * in_band,
            "ideal_filter_snr": reconstruction.snr(clean.samples, ideal.samples),
            "upper_bound_snr": reconstruction.snr(clean.samples, _best_gains(clean, mixture)),
            "snr_against_band": reconstruction.snr(ideal.samples, by_ewt(mixture).samples),
            "clean_deviation": clean.samples.std(),
        }
        rows.append(row)
    groups = pd.DataFrame(rows).groupby("interference")
    return groups.mean().assign(largest_deviation=groups.clean_deviation.max())


def gate_limits(cases: Sequence[Case], interference: Interference, snr: float) -> xr.Dataset:
    """Count the gates as Table 4 does, leniently, without the short ones, and at each record's best threshold."""
    jobs = {}
    for case, kind in product(cases, (None, *KINDS)):
        mixture = interference.mix(method.preprocess(case.recording), kind, snr)
        jobs[case.name, kind or "none"] = (case, mixture)
    counts = grid.run(_gate_counts, jobs, ["record", "interference", "counting"], "gates")
    return grid.with_subjects(counts, cases)


def mixing_evidence(cases: Sequence[Case], interference: Interference) -> tuple[pd.DataFrame, float]:
    """Return Table 1's range at 20 % for each value of the choice `mixing`, and the mean SNR at equal peaks."""
    hearts = [method.preprocess(case.recording) for case in cases]
    table = {"published": published("babu2020_table1").published_20}
    for name, (snr, lungs_from) in _MIXINGS.items():
        source = experiments.without_rumble(interference, lungs_from)
        groups = {f"with {kind}": [source.mix(each, kind, snr) for each in hearts] for kind in KINDS}
        table[name] = tables.frequency_ranges(experiments.mean_spectra(groups).power).ours_20
    ratios = [
        heart.samples.var() / dsp.normalise(interference.draw(kind, heart)).samples.var()
        for heart, kind in product(hearts, KINDS)
    ]
    ranges = pd.DataFrame(table).dropna().T.rename_axis(index="mixing", columns=None)
    return ranges, 10 * np.log10(ratios).mean()


def train_evidence(study: networks.Study, cases: Sequence[Case], interference: Interference) -> pd.DataFrame:
    """Compare the ways of choosing bands on the train split.

    The columns are the U-Net's correct states in `networks.validation`, if the study trains, and then the gate's OA
    and the mean SNR on mixtures of the `cases`.
    """
    columns = {}
    if study.steps:
        runs = networks.validation(find_sounds, study)
        states = tables.over_seeds(runs, ["bands", "decoding"]).states_mean.unstack()
        columns["states, nudged"] = states[method.DECODINGS[-1]]
        columns["states, overruled"] = states["overrules the network"]
    denoisers = {name: under(by_ewt, name) for name in BANDS} | {"no EWT": experiments.unchanged}
    for label, function in {"magnitude": _UP_TO_THE_GATE, "signed": under(_UP_TO_THE_GATE, _SIGNED)}.items():
        scores = experiments.front_ends(function, denoisers, cases, interference, [study.snr])
        groups = tables.described(scores.to_dataframe().reset_index()).groupby("front_end")
        columns[f"gate OA, {label}"] = 100 * groups.right.sum() / groups.sounds.sum()
    columns["snr"] = groups.snr.mean()  # which is the same for both gates
    return pd.DataFrame(columns).loc[list(denoisers)].rename_axis("bands")


class Measure:
    """The claims under each interpretation of the paper. Call it with one that changes a single choice, as
    `readings.sweep` does.

    Making it runs the default interpretation: `scores` holds Experiments I and II, `runs` Experiment III, and
    `values` the claims. Another interpretation repeats only the experiments that it affects. If it changes a
    network's input, the U-Net is trained anew, with the first seed alone; the shipped networks give no value for it.
    `interference` must have its lung sounds unfiltered.
    """

    def __init__(
        self, hearts: experiments.Hearts, interference: Interference, study: networks.Study, draws: int
    ) -> None:
        self.hearts, self.interference, self.study, self.draws = hearts, interference, study, draws
        self.default = readings.default("babu2020")
        self.scores = self._front_ends(self.default)
        self.runs = networks.scores(find_sounds, study, delineations=[*DELINEATIONS])
        self.values = claims.of_spectra(hearts.groups["clean"], draws)
        self.values |= claims.of_front_ends(self.scores, draws) | claims.of_networks(self.runs, draws)

    def __call__(self, reading: readings.Reading) -> dict[str, Estimate]:
        """Return the claims under an interpretation, less those that it leaves exactly as they are by default."""
        differing = readings.differing("babu2020", reading)
        if not differing:
            return self.values
        found: dict[str, Estimate] = {}
        recordings = reading["recordings"]
        if differing & {"mixing", "bands"} or reading["delineation"] == _SIGNED:
            found |= claims.of_front_ends(self._front_ends(reading), self.draws, recordings)
        elif "recordings" in differing:
            found |= claims.of_front_ends(self.scores, self.draws, recordings)
        if "recordings" in differing:
            found |= claims.of_spectra(self.hearts.groups["clean"], self.draws, recordings)
        needs_training = differing & {"mixing", "bands", "PSD_envelope"}
        if not needs_training or (self.study.steps and _UNTRAINED.isdisjoint(reading.values())):
            runs = self._retrained(reading) if needs_training else self.runs
            last = reading["delineation"] if "delineation" in differing else method.DECODINGS[-1]
            found |= claims.of_networks(runs, self.draws, recordings, reading["scoring"], last)
        return readings.moved(found, self.values)

    def mixing(self, reading: readings.Reading) -> tuple[Interference, float]:
        """Return an interpretation's interference, and its SNR."""
        study = self._study(reading)
        return experiments.without_rumble(self.interference, study.lungs_from), study.snr

    def _study(self, reading: readings.Reading) -> networks.Study:
        """Return the study with an interpretation's mixing, and one seed. Its own SNR takes the place of 0 dB."""
        study = self.study
        snr, lungs_from = _MIXINGS[reading["mixing"]]
        return study._replace(snr=snr or study.snr, lungs_from=lungs_from, seeds=study.seeds[:1])

    def _front_ends(self, reading: readings.Reading) -> xr.Dataset:
        interference, snr = self.mixing(reading)
        function = under(_UP_TO_THE_GATE, reading["delineation"])
        denoisers = {"EWT": under(by_ewt, reading["bands"])} | _RIVALS
        cases, kinds = self.hearts.cases, ["none", *KINDS]
        return experiments.front_ends(function, denoisers, cases, interference, [snr], kinds).sel(snr_in=snr)

    def _retrained(self, reading: readings.Reading) -> pd.DataFrame:
        function = under(find_sounds, reading["bands"], reading["PSD_envelope"])
        if reading["bands"] == self.default["bands"]:
            return networks.scores(function, self._study(reading), ["U-Net"])
        # No choice of bands affects the U-Net without the EWT.
        without = self.runs.query("ewt == 'without' and network == 'U-Net'")
        return pd.concat([networks.scores(function, self._study(reading), ["U-Net"], ["with"]), without])


def _best_gains(clean: Recording, mixture: Recording) -> Floats:
    """Give each bin the gain from 0 to 1 that brings it nearest the truth. No choice of bands does better."""
    wanted, heard = np.fft.rfft(clean.samples), np.fft.rfft(mixture.samples)
    gains = ((wanted * heard.conj()).real / (np.abs(heard) ** 2).clip(1e-300)).clip(0, 1)
    return np.fft.irfft(gains * heard, clean.samples.size)


def _lenient(gates: Floats, truth: Segmentation) -> tuple[int, int, int]:
    """A sound is found if any gate touches it, and a gate is false only if it touches no sound."""
    touches = (gates[:, [0]] < truth.sounds[:, 1]) & (truth.sounds[:, 0] < gates[:, [1]])
    found = int(touches.any(axis=0).sum())
    false = peaks.in_annotated(gates[~touches.any(axis=1), :2].mean(axis=1), truth)
    return found, int(false.sum()), len(truth.sounds) - found


def _gate_counts(case: Case, mixture: Recording) -> pd.DataFrame:
    marks = peaks.mark_peaks(case.recording, case.truth)
    found = experiments.run(_UP_TO_THE_GATE, mixture, network=experiments.NO_NETWORK)
    smoothed = found.smoothed

    def strict(spans: Floats) -> tuple[int, ...]:
        gates = Segmentation(np.column_stack([spans, np.full(len(spans), S1)]))
        return tuple(experiments.count_gates(gates, case.truth, marks).values())

    usual = found.gates.sounds[:, :2]
    tried = [strict(dsp.runs(smoothed > level * smoothed.mean()) / mixture.fs) for level in _GATE_LEVELS]
    rows = {
        "as scored": strict(usual),
        "lenient": _lenient(usual, case.truth),
        "no short gates": strict(usual[usual[:, 1] - usual[:, 0] >= _SHORT_GATE]),
        "upper bound": max(tried, key=lambda counts: counts[0] / sum(counts)),
    }
    return pd.DataFrame(rows.values(), list(rows), ["right", "wrong", "missed"])
