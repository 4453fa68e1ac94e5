"""Keep the import paths of earlier releases working. Nothing in the library imports through them.

The modules beside this one hold the released functions whose arguments have since changed.
"""

import sys
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType

# A released module, and where its names are now. Later places win, and after a colon only those names are taken.
ALIASES = {
    "io.arrays": ["io._common: reading", "_released.readers: read_mat, read_npy, read_wfdb"],
    "io.audio": ["_released.readers: FFMPEG_SUFFIXES, read_sound"],
    "io.text": ["io._formats: is_numbers", "_released.readers: read_samples"],
    "io.labels": ["io._labels: pascal_marks, read_labels"],
    "classroom.checks": [
        "papers.papadaniil2014.exercises",
        "papers.jusak2016.exercises",
        "papers.jamal2020.exercises",
        "papers.babu2020.exercises",
        "papers.jusak2021.exercises",
    ],
    "experiments.papadaniil2014": [
        "papers.papadaniil2014.experiments",
        "_released.papadaniil2014: clean_cycles, clean_signals, costs, evaluate, lung_test, one_at_a_time, run, stress_test",
    ],
    "experiments.papadaniil2014_claims": ["papers.papadaniil2014.claims"],
    "experiments.papadaniil2014_filter": [
        "_released.papadaniil2014: filters_in_noise as in_noise, filters_on_train as on_train"
    ],
    "experiments.papadaniil2014_noise": ["_released.papadaniil2014: one_change as doubts, termini"],
    "experiments.papadaniil2014_tables": [
        "papers.papadaniil2014.tables",
        "_released.papadaniil2014: by_contrast, on_train, wu_huang",
    ],
    "experiments.tuning": ["papers.papadaniil2014.tuning"],
    "plots.papadaniil2014": ["papers.papadaniil2014.figures"],
    "plots.papadaniil2014_scores": ["papers.papadaniil2014.figures"],
    "experiments.jusak2016": ["_released.jusak2016: beta_sweep, known_murmurs, rate_sweep, repeats"],
    "experiments.jusak2016_claims": [
        "papers.jusak2016.appendix",
        "papers.jusak2016.tables",
        "papers.jusak2016.claims",
        "_released.jusak2016: one_draw",
    ],
    "experiments.realism": ["papers.jusak2016.realism"],
    "plots.jusak2016": ["papers.jusak2016.figures"],
    "experiments.jamal2020": [
        "papers.jamal2020.experiments",
        "_released.jamal2020: ENERGIES, FORMS, Settings, confusion, describe, name_peaks",
    ],
    "experiments.jamal2020_data": ["papers.jamal2020.appendix", "papers.jamal2020.experiments: sources"],
    "experiments.jamal2020_study": [
        "papers.jamal2020.appendix",
        "papers.jamal2020.tables",
        "_released.jamal2020: Study, clearest, describe_case as describe, detector_choices, lower_thresholds, settings",
    ],
    "plots.jamal2020": ["papers.jamal2020.figures"],
    "experiments.babu2020": [
        "papers.babu2020.experiments",
        "papers.babu2020.appendix: BANDS",
        "_released.babu2020: FRONT_ENDS, front_ends, gate_limits, reconstruction_limits, run_times",
    ],
    "experiments.babu2020_claims": ["papers.babu2020.claims: SOURCES", "papers.babu2020.appendix: Measure"],
    "experiments.babu2020_tables": [
        "papers.babu2020.tables",
        "papers.babu2020.claims: facts",
        "papers.babu2020.appendix: mixing_evidence",
        "_released.babu2020: train_evidence",
    ],
    "training.babu2020": [
        "papers.babu2020.networks",
        "papers.babu2020.appendix: OVERRULING_WEIGHT",
        "_released.babu2020: Example, Study, examples, fit, table5",
    ],
    "plots.babu2020": ["papers.babu2020.figures"],
    "experiments.jusak2021": [
        "papers.jusak2021.experiments: EXCERPT, recorded_cases",
        "datasets._murmurs: murmur_phase, simulated_cases",
        "_released.jusak2021: DEPTHS, best_choice, evaluate",
    ],
    "experiments.jusak2021_checks": ["_released.jusak2021: by_excerpt"],
    "experiments.jusak2021_readings": [
        "papers.jusak2021.appendix: first_stage, options",
        "_released.jusak2021: decompose, excerpts, measure, modes_by_preparation, score, under",
    ],
    "experiments.jusak2021_results": [
        "papers.jusak2021.tables",
        "papers.jusak2021.claims",
        "_released.jusak2021: facts, operator, sample_claims, table4",
    ],
    "experiments.jusak2021_suggested": ["_released.jusak2021: score_suggest as score"],
    "plots.jusak2021": ["plots._selection", "papers.jusak2021.figures: modes"],
    "plots.jusak2021_results": ["papers.jusak2021.figures"],
}


class _Finder:
    """Imports a released path as a module that does nothing but import its names from where they are now."""

    def find_spec(self, name: str, _path: object, _target: object = None) -> ModuleSpec | None:
        is_alias = name.startswith("pcglib.") and name.removeprefix("pcglib.") in ALIASES
        return ModuleSpec(name, self, origin=__file__) if is_alias else None  # type: ignore[arg-type]

    def get_code(self, name: str) -> CodeType:
        places = [place.partition(": ") for place in ALIASES[name.removeprefix("pcglib.")]]
        lines = [f"from pcglib.{module} import {names or '*'}" for module, _, names in places]
        return compile("\n".join([*lines, "if __name__ == '__main__': main()"]), name, "exec")

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        exec(self.get_code(module.__name__), vars(module))


def install() -> None:
    """Let Python find the aliases."""
    sys.meta_path.insert(0, _Finder())
