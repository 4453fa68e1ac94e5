import numpy as np
import pandas as pd
import pytest

from pcglib import PcgError
from pcglib.book import summary
from pcglib.experiments import claims, readings
from pcglib.files import bundled
from pcglib.metrics.uncertainty import Estimate, bootstrap, mean_interval
from pcglib.runner import claims_table


@pytest.mark.parametrize(
    ("rule", "passes", "fails"),
    [
        ("within 2", Estimate(8), Estimate(12.1)),
        ("within factor 2", Estimate(5), Estimate(4.9)),
        ("at least 3", Estimate(3), Estimate(2)),
        ("at most 3", Estimate(3), Estimate(4)),
        ("between 1 2", Estimate(1.5), Estimate(2.5)),
        ("interval above 0", Estimate(2, 1, 3), Estimate(2, -1, 5)),
    ],
)
def test_each_rule_can_pass_and_fail(rule, passes, fails):
    assert [claims.holds(rule, ours, 10) for ours in (passes, fails, Estimate(np.nan))] == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("path", sorted(bundled("data").glob("claims/*.csv")), ids=lambda path: path.stem)
def test_a_ledger_judges_nothing_that_is_void_or_unmeasured_and_refuses_an_unknown_claim(path):
    listed = pd.read_csv(path)
    keys = listed.id[~listed.rule.str.startswith("untestable")]
    measured = dict.fromkeys(keys, (Estimate(-1e9, -1e9, -1e9), "own"))
    judged = claims.ledger(path.stem, measured, {})
    tests = (
        listed.id.isin(keys)
        & listed.repeats.isna()
        & ~listed.caveat.isin(["unread rivals", "read by eye", "chance"])
    )
    assert (judged.verdict != "not tested").equals(tests)
    assert 3 <= (judged.headline == "yes").sum() <= 6 and not listed.repeats[judged.headline == "yes"].any()
    for ledger in (
        claims.ledger(path.stem, measured, dict.fromkeys(measured, "simulated")),
        claims.ledger(path.stem, {}, {}),
    ):
        assert set(ledger.verdict) == {"not tested"}
    with pytest.raises(PcgError, match="misspelt"):
        claims.ledger(path.stem, measured | {"misspelt": (Estimate(1), "own")}, {})


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """Judges one claim, published as 90, whose one open choice is a window."""
    for module in (claims, readings):
        monkeypatch.setattr(module, "bundled", lambda _: tmp_path)
        (tmp_path / module.__name__.rpartition(".")[2]).mkdir()

    def judge(ours, data="own", other=None, facts=None, standing="", **columns):
        listing = f"choice,value,default,standing\nwindow,long,,{standing}\nwindow,short,yes,\n"
        (tmp_path / "readings/toy.csv").write_text(listing)
        row = {"id": "x", "place": "Table 1", "claim": "A score", "published": 90, "rule": "within 5"}
        pd.DataFrame([row | columns]).to_csv(tmp_path / "claims/toy.csv", index=False)
        values = {"short": Estimate(*ours), "long": other}
        swept = other and readings.sweep("toy", lambda reading: {"x": values[reading["window"]]})
        return claims.ledger("toy", {"x": (values["short"], data)}, {}, readings=swept, facts=facts).iloc[0]

    return judge


@pytest.mark.parametrize(
    ("ours", "options", "verdict"),
    [
        ((88, 86, 91), {}, "agrees"),
        ((70, 60, 80), {}, "disagrees"),
        ((88,), {}, "agrees"),
        ((70,), {}, "disagrees"),
        ((88, 80, 91), {}, "unclear"),
        ((70, 60, 86), {}, "unclear"),
        ((88, 86, 91), {"other": 40}, "unclear"),
        ((70, 60, 80), {"other": 86}, "unclear"),
        ((88, 86, 91), {"other": Estimate(80, 70, 90)}, "agrees"),
        ((70, 60, 80), {"other": Estimate(86, 70, 90)}, "disagrees"),
        ((88, 86, 91), {"other": 40, "standing": "ruled out"}, "agrees"),
        ((70, 60, 80), {"other": 86, "standing": "sought"}, "disagrees"),
        ((np.nan,), {}, "not tested"),
        ((99, 98, 100), {}, "disagrees"),
        ((99, 98, 100), {"better": "higher"}, "agrees"),
        ((70, 60, 80), {"better": "higher"}, "disagrees"),
        ((70, 60, 80), {"better": "lower"}, "agrees"),
        ((88, 86, 91), {"caveat": "unread rivals"}, "not tested"),
        ((88, 86, 91), {"caveat": "chance"}, "not tested"),
        ((70, 60, 80), {"caveat": "read by eye"}, "not tested"),
        ((88, 86, 91), {"caveat": "upper bound"}, "unclear"),
        ((70, 60, 80), {"caveat": "upper bound"}, "disagrees"),
        ((40, 30, 45), {"caveat": "upper bound", "rule": "at most 50"}, "agrees"),
        ((70, 60, 80), {"caveat": "upper bound", "rule": "at most 50"}, "unclear"),
        ((2, 1, 3), {"rule": "interval above 0"}, "agrees"),
        ((2, -1, 3), {"rule": "interval above 0"}, "unclear"),
        ((0, 0, 0), {"rule": "interval above 0"}, "disagrees"),
        ((2,), {"rule": "interval above 0"}, "not tested"),
    ],
)
def test_a_verdict_says_no_more_than_the_evidence(toy, ours, options, verdict):
    assert toy(ours, **options).verdict == verdict


@pytest.mark.parametrize(
    ("options", "basis"),
    [
        ({}, "same"),
        ({"data": "stand-in"}, "stand-in"),
        ({"caveat": "other protocol"}, "stand-in"),
        ({"data": "own + simulated"}, "simulated"),
    ],
)
def test_the_basis_is_shown_beside_a_hit_and_a_miss_and_excuses_neither(toy, options, basis):
    rows = [toy(ours, **options) for ours in ((88, 86, 91), (70, 60, 80))]
    assert [(row.verdict, row.basis) for row in rows] == [("agrees", basis), ("disagrees", basis)]


def test_a_rule_with_one_side_reads_so(toy):
    assert [toy((99,), better=better).rule for better in ("", "higher", "lower")] == [
        "85 to 95",
        "at least 85",
        "at most 95",
    ]


def test_a_reason_quotes_the_runs_numbers_and_the_readings(toy):
    row = toy((70, 60, 80), other=86, standing="sought", facts={"lost": 12.34}, why="{lost:.1f} % are lost.")
    assert row.why.startswith("12.3 % are lost.") and "1 of the 2 readings" in row.why
    assert (row.ours, row.readings_low, row.readings_high, row.meets_rule) == (70, 70, 86, "no")
    assert toy((70, 60, 80), why="{lost:.1f} % are lost.").why.startswith("Cause unknown")


def test_the_verdict_cannot_come_from_another_reading_than_the_default(toy):
    toy((70,))
    swept = readings.sweep("toy", lambda reading: {"x": 70 if reading["window"] == "short" else 90})
    with pytest.raises(PcgError, match="default reading gives 70"):
        claims.ledger("toy", {"x": (Estimate(90), "own")}, {}, readings=swept)


def test_student_interval_against_a_table():
    assert mean_interval([1, 2, 3, np.nan]) == pytest.approx(
        (2, 2 - 4.303 / 3**0.5, 2 + 4.303 / 3**0.5), abs=1e-3
    )


def test_repeating_a_subject_does_not_narrow_its_bootstrap_interval():
    values = np.random.default_rng(0).normal(size=100)
    once = bootstrap(values)
    assert once.high - once.low == pytest.approx(2 * 1.96 * values.std() / 10, rel=0.1)
    assert bootstrap(values.repeat(5), units=np.arange(100).repeat(5)) == pytest.approx(once)


def test_the_readme_and_the_article_have_the_committed_headlines():
    root = bundled("data").parent
    ledger = claims_table.read(root / "reports/claims.csv")
    rows = summary.table(claims_table.headlines(ledger)).splitlines()
    readme, article = ((root / name).read_text("utf-8") for name in ("README.md", "reports/article.md"))
    assert [row for row in rows if row not in readme or row not in article] == [] and len(rows) > 15
    assert "this run's verdict" not in article and "{" not in article


def test_the_article_takes_a_run_s_numbers_and_flags_a_sentence_that_the_run_contradicts():
    ledger = claims_table.read(bundled("reports") / "claims.csv")
    ledger.loc[ledger.id == "s1_louder", ["ours", "low95", "high95", "verdict"]] = 91.5, 85, 97, "agrees"
    parts = dict.fromkeys([*ledger.paper, "total", "counts", "verdicts"], "")
    assert "91.5 (85 to 97) **[this run's verdict is “agrees”]**" in summary.filled(ledger, parts)
    with pytest.raises(PcgError, match=r"s1_louder.*which the run lacks"):
        summary.filled(ledger[ledger.id != "s1_louder"], parts)


@pytest.mark.parametrize("paper", sorted(path.stem for path in (bundled("data") / "claims").glob("*.csv")))
def test_the_committed_ledger_measures_every_claim_and_explains_every_miss(paper):
    root = bundled("data").parent
    ledger = pd.read_csv(root / "reports/claims.csv", keep_default_na=False).query("paper == @paper")
    assert ledger.id.tolist() == claims.listed(paper).index.tolist()
    assert set(ledger.verdict) <= set(claims.VERDICTS)
    assert set(ledger.basis[ledger.verdict != "not tested"]) <= set(claims.BASES)
    assert not ledger.why.str.contains("copy of the notebook|quick profile|simulator stood in").any()
    assert not ledger.why.str.contains("^$|^Cause unknown: this (?:claim|copy)").any()
    explained = ledger[ledger.verdict == "disagrees"]
    assert (explained.evidence != "").all()
    for name in " ".join(ledger.evidence).split():
        assert (root / "reports" / paper / name).is_file() or (root / "figures" / paper / name).is_file()
    assert 3 <= len(readings.default(paper)) <= 7
