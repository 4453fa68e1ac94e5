"""A comparison in words and in LaTeX: its tables, a Methods paragraph, and the works to cite."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import product

import pandas as pd

import pcglib
from pcglib.comparison.run import NOISE_SETS, NOISES, SPLIT_SETS, Comparison
from pcglib.comparison.statistics import ENOUGH_SUBJECTS, FEWEST_SUBJECTS, phase_cautions
from pcglib.experiments.leaderboard import ENSEMBLES
from pcglib.files import bundled
from pcglib.metrics.events import TOLERANCE

_PAPER_OF = {"cyclenet": "pcglib", "ewt": "babu2020", "ssa": "babu2020", "ceemd": "jusak2016"}
_SETS = {
    "challenge-2016": "Challenge 2016",
    "circor": "CirCor",
    "hls-cmds": "a manikin",
    "fsdd": "spoken digits",
}
_CITATION = re.compile(r" ?\0([\w,-]+)\0")
_PLAIN = {char: "\\" + char for char in "#$%&_{}"} | {char: f"{{{char}}}" for char in "[]*`"}
_NAMED = "\\backslash ~asciitilde ^asciicircum <less >greater |bar"
_PLAIN |= {each[0]: rf"\text{each[1:]}{{}}" for each in _NAMED.split()}
_PLAIN |= {
    each[0]: rf"\{each[1:]}{{}}" for each in ["ßss", "øo", "ØO", "łl", "ŁL", "æae", "ÆAE", "œoe", "ŒOE", "ıi"]
}
_PLAIN |= {
    each[0]: f"${each[1:]}$" for each in [r"≥\geq", r"≤\leq", r"±\pm", r"×\times", r"µ\mu", r"°^\circ"]
}
_PLAIN |= {"–": "--", "—": "---", "’": "'"}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc")
)
_MOST_ROWS, _MOST_COLUMNS = 38, 3  # that fit on a page


def tables(result: Comparison) -> dict[str, str]:
    """Return each table that has rows as LaTeX, by its name."""

    def cells(table: pd.DataFrame, columns: str) -> list[str]:
        failed = table.get("failed", 0 * table.index)
        values = table[columns.split()].values
        return [estimate(*row) + r"$^\dagger$" * bool(n) for row, n in zip(values, failed)]

    def wide(table: pd.DataFrame, rows: list[str], across: str) -> pd.DataFrame:
        long = table.assign(cell=cells(table, "f1 low95 high95"))
        return long.pivot_table("cell", rows, across, "first", sort=False)

    def beside(table: pd.DataFrame, rows: list[str], columns: dict[str, Iterable[str]]) -> pd.DataFrame:
        return table.assign(**{name: list(each) for name, each in columns.items()}).set_index(rows)[
            list(columns)
        ]

    def chance(p: float) -> str:
        return "$<$0.001" if p < 0.001 else f"{p:.3f}"

    pairs, change = result.pairs, "f1_change change_low95 change_high95"
    noise, denoising = (each.rename(columns={"snr": "SNR (dB)"}) for each in (result.noise, result.denoising))
    made: dict[str, tuple[str, Callable[[], pd.DataFrame]]] = {
        "leaderboard": ("F1 in per cent, by group", lambda: wide(result.leaderboard, ["method"], "group")),
        "pairs": (
            "Paired differences in F1, in points. The $p$-values are two-sided, before and after Holm's correction",
            lambda: beside(
                pairs,
                ["method", "versus"],
                {
                    "difference": cells(pairs, "difference low95 high95"),
                    "p": map(chance, pairs.p),
                    "corrected p": map(chance, pairs.p_holm),
                },
            ),
        ),
        "noise": ("F1 in per cent under added noise", lambda: wide(noise, ["method", "SNR (dB)"], "noise")),
        "denoising": (
            "Each denoiser's mean gain in scale-invariant SNR under added noise, and the change in F1 that it brings, in points",
            lambda: beside(
                denoising,
                ["denoiser", "noise", "SNR (dB)", "method"],
                {
                    "gain (dB)": cells(denoising.assign(failed=0), "gain_db gain_low95 gain_high95"),
                    "change in F1": cells(denoising, change),
                },
            ),
        ),
        "denoised": (
            "F1 in per cent after each denoiser with no noise added, and its change in points",
            lambda: beside(
                result.denoised,
                ["denoiser", "method"],
                {"F1": map(number, result.denoised.f1), "change": cells(result.denoised, change)},
            ),
        ),
    }
    found = {}
    for name, (title, make) in made.items():
        if len(table := getattr(result, name)):
            caption = (
                f"{title}. Brackets hold 95\\,\\% intervals over subjects. Data: {_in_latex(_data(result))}."
            )
            caption += " Some of the noise is simulated." * bool(
                "noise" in table and result.settings["simulated"]
            )
            caption += "".join(f" {text(each)}" for each in _caveats(result, table))
            if name == "denoising":
                caption += "".join(f" {text(each)}." for each in phase_cautions(result.counts))
            if "failed" in table and table.failed.any():
                caption += r" $^\dagger$A function failed on some recordings, which count as missed."
            found[name] = table(make(), name, caption)
    return found


def methods(result: Comparison) -> dict[str, str]:
    """Return the Methods paragraph as LaTeX and as plain text, and BibTeX for what it cites."""
    entries = (bundled("data") / "references.bib").read_text("utf-8").replace("VERSION", pcglib.__version__)
    works = {re.split("[{,]", entry)[1]: entry.strip() for entry in entries.split("\n\n")}
    settings, counts = result.settings, result.counts

    def cited(names: Iterable[str]) -> str:
        keys = {name: _PAPER_OF.get(name, name) if name in settings["ours"] else "" for name in names}
        return _listed([name + _cite(key) * (key in works) for name, key in keys.items()])

    names, denoisers = list(counts.method.unique()), list(result.denoised.denoiser.unique())
    groups = result.leaderboard.drop_duplicates("group").iloc[1:]
    part = f"up to {settings['excerpt']:g} s of each" if settings["excerpt"] else "each whole recording"
    sentences = [
        f"With pcglib {pcglib.__version__}{_cite('pcglib')} we scored {cited(names)} on {_data(result, cite=True)}"
        + f" ({_listed([f'{row.group}: {row.recordings}' for row in groups.itertuples()])})"
        * bool(len(groups))
        + f", using {part}.",
        f"We left out {settings['left_out']} more that lacked independent labels, repeated another or could not be read."
        * bool(settings["left_out"]),
        "Published methods ran in pcglib's implementation, with no operator."
        * bool((set(names) - {"cyclenet"}) & set(settings["ours"])),
        f"Ensembles had {settings['trials']} trials." * bool({*names, *denoisers} & {*ENSEMBLES, "ceemd"}),
        f"A sound was right if its centre lay within {1000 * TOLERANCE:g} ms of a labelled sound of the same name, "
        "and F1 was pooled over the recordings; unlabelled stretches were not scored.",
        f"Intervals are 95 % percentile intervals from {settings['draws']} bootstrap draws of whole subjects, "
        f"given for {FEWEST_SUBJECTS} subjects or more.",
        "Each pair of methods was compared by a two-sided permutation test that swaps their counts within subjects, "
        f"with Holm's correction for {len(result.pairs)} pair{'s' * (len(result.pairs) > 1)}."
        * bool(len(result.pairs)),
    ]
    if len(result.noise):
        kinds = [
            f"simulated {NOISES[kind]}"
            if kind in settings["simulated"]
            else NOISES[kind] + (f" from {_SETS[key]}{_cite(key)}" if (key := NOISE_SETS.get(kind)) else "")
            for kind in result.noise.noise.unique()
        ]
        levels = _listed([f"{level:g}" for level in result.noise.snr.unique()])
        sentences.append(
            f"We added {_listed(kinds)} at {levels} dB, as a ratio of variances (seed {settings['seed']})."
        )
    if denoisers:
        sentences.append(
            f"We denoised with {cited(denoisers)}, and measured the gain in scale-invariant SNR above 20 Hz against the recording "
            "before noise was added, with each output aligned to its input by cross-correlation."
        )
        sentences += [f"{each}." for each in phase_cautions(counts)]
    if failed := counts.recording[counts.culprit != ""].nunique():
        sentences.append(
            f"On {failed} of the recordings a function failed, which counted as missing every sound."
        )
    sentences += _caveats(result, result.leaderboard)
    paragraph = " ".join(filter(None, sentences))
    keys = dict.fromkeys(key for each in _CITATION.findall(paragraph) for key in each.split(","))
    return {
        "methods.tex": _in_latex(paragraph) + "\n",
        "methods.txt": _CITATION.sub(r" [\1]", paragraph) + "\n",
        "references.bib": "\n\n".join(works[key] for key in keys) + "\n",
    }


def document(names: Iterable[str]) -> str:
    """Return a document that shows the paragraph, and every table and figure among these files."""
    parts = [
        rf"\input{{{name}}}"
        if name.endswith(".tex")
        else rf"\noindent\includegraphics[width=\linewidth]{{{name}}}"
        for name in sorted(names, key=lambda name: (name != "methods.tex", name.endswith(".tex")))
        if name.endswith((".tex", ".pdf"))
    ]
    opening = (
        r"\documentclass[a4paper]{article}",
        r"\usepackage{booktabs,graphicx}",
        r"\begin{document}\sloppy",
    )
    closing = r"\clearpage\bibliographystyle{unsrt}\bibliography{references}", r"\end{document}"
    return "\n\n".join([*opening, *parts, *closing]) + "\n"


def _caveats(result: Comparison, table: pd.DataFrame) -> list[str]:
    few = table[table.subjects < ENOUGH_SUBJECTS]
    sizes = dict(zip(few.get("group", ["all"] * len(few)), few.subjects))
    learned = result.counts.recording[result.counts.trained_on].nunique()
    return [
        f"Intervals are too narrow under {ENOUGH_SUBJECTS} subjects, and not given under {FEWEST_SUBJECTS} "
        f"({', '.join(f'{group}: {size}' for group, size in sizes.items())})."
    ] * bool(sizes) + [f"pcglib's models were trained on {learned} of the recordings."] * bool(learned)


def _data(result: Comparison, *, cite: bool = False) -> str:
    pooled = next(result.leaderboard.itertuples())
    size = f"{pooled.recordings} recording{'s' * (pooled.recordings > 1)} of {pooled.subjects} subject{'s' * (pooled.subjects > 1)}"
    if "simulated" in pooled.data:
        return f"{size}, all or some SIMULATED"
    if not result.settings["is_split"]:
        return f"{size}, our own"
    sets = _listed([_SETS[key] + _cite(key) * cite for key in SPLIT_SETS])
    return f"{size}, pcglib's {result.settings['recordings'].removeprefix('the ')} of {sets}"


def _cite(key: str) -> str:
    return f" \0{key}\0"


def _listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def _in_latex(words: str) -> str:
    parts = _CITATION.split(words)  # text and keys by turns
    return "".join(
        rf"~\cite{{{part}}}"
        if place % 2
        else " " * part.startswith(" ") + re.sub(r" -(?=\d)", " $-$", text(part))
        for place, part in enumerate(parts)
    )


def text(words: object) -> str:
    """Return text that LaTeX prints and does not run. A letter that pdfLaTeX lacks shows there as its number."""
    parts = []
    for char in unicodedata.normalize("NFC", " ".join(str(words).split())):
        base, *marks = list(unicodedata.normalize("NFD", char))
        if char in _PLAIN or " " <= char <= "~":
            parts.append(_PLAIN.get(char, char))
        elif base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
            parts.append(f"\\{_ACCENTS[marks[0]]}{{{base}}}")
        else:
            parts.append(rf"\ifdefined\Umathcode {char * char.isprintable()}\else(U+{ord(char):04X})\fi{{}}")
    return "".join(parts)


def number(value: float, form: str = ".1f") -> str:
    """Return a number, with a true minus sign."""
    return format(value, form.replace(".", "z.")).replace("-", "$-$").replace("inf", r"$\infty$")


def estimate(value: float, low: float, high: float) -> str:
    """Return a value, with its interval if it has one."""
    return number(value) + f" ({number(low)}, {number(high)})" * pd.notna(low)


def table(cells: pd.DataFrame, label: str, caption: str) -> str:
    """Return floats that each fit a page. The cells and the caption are LaTeX; the index and the columns are text."""
    floats: list[str] = []
    for left, top in product(range(0, cells.shape[1], _MOST_COLUMNS), range(0, len(cells), _MOST_ROWS)):
        part, depth = cells.iloc[top : top + _MOST_ROWS, left : left + _MOST_COLUMNS], cells.index.nlevels
        keys = part.index.to_frame().map(
            lambda key: number(key, ".6g") if isinstance(key, float) else text(key)
        )
        rows = [
            map(text, [*part.index.names, *part.columns]),
            *map(list.__add__, keys.values.tolist(), part.values.tolist()),
        ]
        heading, *body = (" & ".join(row) + r" \\" for row in rows)
        title = rf"Table~\ref{{tab:{label}}}, continued.\par\smallskip"
        floats += [
            r"\begin{table}[htbp]\centering",
            title if floats else rf"\caption{{{caption}}}\label{{tab:{label}}}\smallskip",
            rf"\footnotesize\setlength{{\tabcolsep}}{{4pt}}\begin{{tabular}}{{{'l' * depth}{'r' * part.shape[1]}}}",
            *(r"\toprule", heading, r"\midrule", *body, r"\bottomrule"),
            "\\end{tabular}\n\\end{table}\n",
        ]
    return "\n".join([r"% Needs \usepackage{booktabs}", *floats])
