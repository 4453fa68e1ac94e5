"""The tables of Jusak 2021, from the results of its experiments."""

from collections.abc import Mapping

import pandas as pd

from pcglib.experiments.claims import published
from pcglib.experiments.workbench import Workbench
from pcglib.methods.jusak2021 import RULES
from pcglib.metrics.uncertainty import Estimate, bootstrap, percentage

MURMUR_ROW = "systolic murmur"
GROUPS = {  # the rows of Table IV, and our data for each
    "normal": "stand-in",
    "longer cycle": "stand-in",
    MURMUR_ROW: "stand-in",
    "S3": "simulated",
    "S4": "simulated",
}
TIMES = ["T1 (ms)", "T2 (ms)", "T11 (s)"]
_CHOOSERS = {
    "clean": "automatic",
    "suggested_clean": "Suggest (ours)",
    "best_threshold": "upper bound: threshold",
    "best": "upper bound: threshold and modes",
}
# Who chose, the method's name, its columns of right and of placed cycles, and the prefix of its times.
_SOURCES = (
    ("automatic", "{}", "right", "placed", ""),
    ("upper bound", "{}", "best", "best_placed", "best "),
    ("our extension", "{}, Suggest's modes", "sorted_right", "sorted_placed", "sorted "),
    (
        "our extension",
        "{}, Suggest's modes and thresholds",
        "suggested_right",
        "suggested_placed",
        "suggested ",
    ),
    ("our extension", "the default segmenter alone", "segmenter_right", "", None),
)
_PHASES = ["none", "systole", "diastole", "both"]


def beside_published(bench: Workbench, column: str) -> pd.DataFrame:
    """Return our measurements and the centres of the first six sounds, beside one of Tables I to III."""
    centres = bench.analysis().segmentation.sounds[:6, :2].mean(axis=1)
    times = pd.Series({f"centre {j} (s)": time for j, time in enumerate(centres, 1)})
    ours = pd.concat([bench.table().ours, times])
    return published("jusak2021_tables")[column].dropna().to_frame("published").assign(ours=ours)


def share(rows: pd.DataFrame, column: str, draws: int = 2000) -> Estimate:
    """Return a column as a percentage of the cycles, with an interval over subjects."""
    return bootstrap(rows[[column, "cycles"]], percentage, units=rows.subject, draws=draws)


def operator(scores: Mapping[str, pd.DataFrame], draws: int = 2000) -> pd.DataFrame:
    """Return the clean cycles (%) of each group by who chooses, with the `control` on shifted labels."""
    table = []
    for name, rows in scores.items():
        prefix = f"{name}: " * (len(scores) > 1)
        for group, kind in _groups(rows).items():
            some = rows[rows.row == group]
            wanted = [(group, column, chooser) for column, chooser in _CHOOSERS.items()]
            wanted += [(f"{group}, placed", "best_placed", _CHOOSERS["best"])] * (group == MURMUR_ROW)
            for label, column, chooser in (each for each in wanted if each[1] in rows):
                control = percentage(some.reindex(columns=[f"{column}_control", "cycles"]).to_numpy(float))
                table.append((label, prefix + chooser, len(some), *share(some, column, draws), control, kind))
    columns = ["group", "chooser", "records", "ours", "low95", "high95", "control", "data"]
    return pd.DataFrame(table, columns=columns).set_index(["group", "chooser"])


def table4(scores: Mapping[str, pd.DataFrame], draws: int = 2000) -> pd.DataFrame:
    """Return Table IV: each method by itself, its upper bounds, our extension, and the rows quoted from the paper."""
    table = []
    for name, rows in scores.items():
        for source, label, right, placed, prefix in (each for each in _SOURCES if each[2] in rows):
            for group, kind in _groups(rows).items():
                some, places = rows[rows.row == group], group == MURMUR_ROW and placed in rows
                accuracy = share(some, placed if places else right, draws)
                row = {"source": source, "method": label.format(name), "group": group, "records": len(some)}
                row |= {time: some[prefix + time].mean() for time in TIMES if prefix is not None}
                row |= dict(zip(("accuracy", "low95", "high95"), accuracy), data=kind)
                if "Suggest" in label:
                    row["note"] = "borrows the default segmenter's beats"
                elif group == MURMUR_ROW and not places:
                    row["note"] = "the sounds only: it places no murmur"
                table.append(row)
    quoted = published("jusak2021_table4").reset_index().assign(source="quoted", data="none")
    return pd.concat([pd.DataFrame(table), quoted]).set_index("source")


def phases(rows: pd.DataFrame) -> pd.DataFrame:
    """Count CirCor's and the simulator's records by their murmur's true phase and the one each rule reports."""
    tables = {}
    for source, kind in (("circor", "stand-in"), ("simulated", "simulated")):
        some = rows[rows.record.str.startswith(source) & rows.true_phase.notna()]
        for rule in (*RULES, "suggested"):
            counts = pd.crosstab(some.true_phase.values, some[f"phase_{rule}"].values)
            tables[source, rule] = counts.reindex(index=_PHASES, columns=_PHASES, fill_value=0).assign(
                data=kind
            )
    return pd.concat(tables, names=["source", "rule", "true"])


def _groups(rows: pd.DataFrame) -> dict[str, str]:
    """Return the groups and their kinds of data: the paper's own five, unless there are others."""
    if set(rows.row) <= {*GROUPS, ""} and any(rows.row):
        return GROUPS
    is_simulated = rows.record.str.startswith("simulated").groupby(rows.row, sort=False).all()
    return is_simulated.map({True: "simulated", False: "stand-in"}).to_dict()
