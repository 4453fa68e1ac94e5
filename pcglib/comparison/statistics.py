"""From each recording's counts to the tables of a comparison. Subjects are the units of every interval and test."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from pcglib.datasets.user_folder import POOLED, some_of
from pcglib.experiments.leaderboard import COUNTS
from pcglib.experiments.scoring import NONE
from pcglib.metrics import events, uncertainty
from pcglib.metrics.uncertainty import Estimate, bootstrap
from pcglib.types import Floats

FEWEST_SUBJECTS = 5  # for any interval
ENOUGH_SUBJECTS = 10  # under this, a percentile interval is much too narrow
_NOTABLE_LOSS = 0.5  # dB
_NOTABLE_DELAY = 0.001  # s
_FACTS = "recordings subjects failed data"
_GAINS = "gain_db gain_low95 gain_high95 plain_gain_db"
_CHANGES = "f1 f1_change change_low95 change_high95"


def tables(counts: pd.DataFrame, draws: int) -> dict[str, pd.DataFrame]:
    """Return the leaderboard, the pairs, F1 under noise, and what denoisers do with and without noise."""

    def estimate(rows: pd.DataFrame, values: Floats, statistic: Callable[[Floats], Any]) -> Estimate:
        found = bootstrap(values, statistic, units=rows.subject, draws=draws)
        return found if rows.subject.nunique() >= FEWEST_SUBJECTS else Estimate(found.value)

    def f1(rows: pd.DataFrame) -> tuple[object, ...]:
        return *estimate(rows, rows[COUNTS].to_numpy(), events.f1), *_facts(rows)

    def difference(rows: pd.DataFrame, others: pd.DataFrame) -> Estimate:
        both = np.hstack([rows[COUNTS], others[COUNTS]])
        return estimate(rows, both, lambda some: events.f1(some[:, :3]) - events.f1(some[:, 3:]))

    plain = counts[counts.denoiser == NONE]
    cells = dict(list(plain.groupby(["method", "noise", "snr"], sort=False)))
    clean = {method: rows for (method, noise, _), rows in cells.items() if noise == NONE}
    order = sorted(clean, key=lambda method: -events.f1(clean[method][COUNTS]))
    groups = [group for group in plain.group.unique() if group != POOLED]
    board = [
        (method, group, *f1(rows if group == POOLED else rows[rows.group == group]))
        for method, rows in zip(order, map(clean.__getitem__, order))
        for group in (POOLED, *sorted(groups))
    ]
    by_subject = np.stack([clean[method].groupby("subject")[COUNTS].sum() for method in order], axis=1)
    couples, chances = list(combinations(order, 2)), uncertainty.swap_tests(by_subject)
    pairs = [
        (a, b, *difference(clean[a], clean[b]), p, corrected, len(by_subject), _facts(clean[a])[-1])
        for (a, b), p, corrected in zip(couples, chances, uncertainty.holm(chances))
    ]
    noisy = [(*key, *f1(rows)) for each in order for key, rows in cells.items() if key[0] == each]
    after = []
    for (denoiser, noise, snr, method), rows in counts[counts.denoiser != NONE].groupby(
        ["denoiser", "noise", "snr", "method"], sort=False
    ):
        gains = *estimate(rows, rows.gain_db.to_numpy(), np.mean), rows.plain_gain_db.mean()
        changes = events.f1(rows[COUNTS]), *difference(rows, cells[method, noise, snr])
        phase = rows.phase_loss_db.mean(), rows.delay_s.median()
        after.append((denoiser, noise, snr, method, *gains, *changes, *_facts(rows), *phase))
    denoising = _table(after, f"denoiser noise snr method {_GAINS} {_CHANGES} {_FACTS} phase_loss_db delay_s")
    denoising = denoising.sort_values("denoiser", key=lambda names: names.factorize()[0], kind="stable")
    is_noisy = denoising.noise != NONE
    return {
        "leaderboard": _table(board, f"method group f1 low95 high95 {_FACTS}"),
        "pairs": _table(pairs, "method versus difference low95 high95 p p_holm subjects data"),
        "noise": _table(
            [row for row in noisy if row[1] != NONE], f"method noise snr f1 low95 high95 {_FACTS}"
        ),
        "denoising": denoising[is_noisy].reset_index(drop=True),
        "denoised": denoising[~is_noisy]
        .drop(columns=["noise", "snr", "phase_loss_db", *_GAINS.split()])
        .reset_index(drop=True),
    }


def phase_cautions(counts: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence for each denoiser that delays the sound, and for each whose phase lowers its gain."""
    for denoiser, rows in counts.groupby("denoiser", sort=False):
        if abs(delay := rows.delay_s.median()) >= _NOTABLE_DELAY:
            yield f"The denoiser {denoiser} delays the sound by {1000 * delay:.1f} ms, which was undone before scoring"
        if (loss := rows.groupby(["noise", "snr"]).phase_loss_db.mean().max()) >= _NOTABLE_LOSS:
            yield (
                f"The denoiser {denoiser} distorts the phase, as a causal filter does; "
                f"this counts as noise, and lowers its gain by up to {loss:.1f} dB"
            )


def cautions(counts: pd.DataFrame, board: pd.DataFrame, pairs: pd.DataFrame) -> Iterator[str]:
    """Yield what a reader of the tables must know."""
    for culprit, rows in counts[counts.culprit != ""].groupby("culprit", sort=False):
        first, names = rows.iloc[0], rows.recording.unique()
        under = f" under {first.noise} noise at {first.snr:g} dB" * (first.noise != NONE)
        yield (
            f"{culprit} failed on {some_of(names)}, and each failure counts as missing every sound. "
            f"On {first.recording}{under}: {first.error}"
        )
    yield from phase_cautions(counts)
    worked = counts[counts.culprit == ""].groupby("method", sort=False)[["s2_given", "right", "wrong"]].sum()
    for method in worked.index[(worked.s2_given == 0) & (worked.right + worked.wrong > 0)]:
        yield f"{method} named no sound S2. The codes are pcglib.types.S1 and S2, which are 1 and 3; 2 is systole"
    if len(names := counts.recording[counts.trained_on].unique()):
        yield (
            f"{len(names)} of these recordings, by name or checksum, are ones that the shipped models were trained on, "
            f"which flatters cyclenet, springer2016 and babu2020: {some_of(names)}"
        )
    sizes = board.groupby("group", sort=False).subjects.first()
    for few, words in (
        (sizes[sizes < FEWEST_SUBJECTS], f"too few subjects for an interval, which takes {FEWEST_SUBJECTS}"),
        (
            sizes[sizes.between(FEWEST_SUBJECTS, ENOUGH_SUBJECTS - 1)],
            "so few subjects that intervals are too narrow",
        ),
    ):
        if len(few):
            yield f"{words}: {some_of(f'{size} in the group {name}' for name, size in few.items())}"
    if len(pairs) and len(pairs) * 2.0 ** (1 - int(sizes[POOLED])) > 0.05:
        yield f"too few subjects for the paired test: with {sizes[POOLED]}, no corrected p can be under 0.05"


def _facts(rows: pd.DataFrame) -> tuple[int, int, int, str]:
    kinds = dict.fromkeys(kind for data in rows.data.unique() for kind in data.split(" + "))
    return len(rows), rows.subject.nunique(), int((rows.culprit != "").sum()), " + ".join(kinds)


def _table(rows: Sequence[tuple[Any, ...]], columns: str) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns.split())
