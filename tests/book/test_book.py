import re
from html import unescape
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pytest

import pcglib
from pcglib.book import _markup, _reference, summary
from pcglib.files import bundled
from pcglib.runner.reproduce import notebooks

PAPERS = [name for name in notebooks() if name[-1].isdigit()]
COMMITTED = pd.read_csv(bundled("reports") / "claims.csv", index_col="paper").loc[PAPERS].reset_index()


@pytest.fixture
def visit(simulated_run, browser):
    page, outside = browser.new_page(), []
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:")) or outside.append(request.url)
    )
    page.on("pageerror", outside.append)

    def go(name, width=1280):
        page.set_viewport_size({"width": width, "height": 844})
        page.goto((simulated_run / f"site/{name}.html").as_uri())
        return page

    yield go
    page.close()
    assert outside == []


@pytest.mark.parametrize("name", notebooks())
def test_a_chapter_opens_offline_with_its_equations_figures_and_audio(simulated_run, visit, name):
    page = visit(name)
    page.wait_for_function("[...document.querySelectorAll('audio')].every(audio => audio.duration > 0)")
    assert page.evaluate(
        "document.images.length > 0 && [...document.images].every(image => image.naturalWidth > 0)"
    )
    assert page.locator("audio").count() and (name == "tour" or page.locator(".equation math").count())
    assert not re.search(r"\\[a-z]{2,}", " ".join(page.locator("main > p, main > ul").all_inner_texts()))
    assert page.locator("b", has_text="my $heart").count() == 0 and str(simulated_run) not in page.content()
    assert page.locator(".contents a").last.is_visible() and page.locator(".twin img").count()
    if name == "comparison":
        board = pd.read_csv(bundled("reports") / "comparison/leaderboard.csv")
        assert board.circor[0] in page.locator("table").first.inner_text()
        assert "simulated set" in page.locator(".twin table").first.text_content()


def test_a_chapter_shows_the_library_s_code_under_an_equation_and_leads_to_its_appendix(visit):
    page = visit("jamal2020")
    assert page.locator("p:has(.equation) ~ .source", has_text="dsp.normalise").first.is_visible()
    assert page.locator(".highlight", has_text="def name_peaks").is_visible()
    page.get_by_role("link", name="We chose these values").click()
    page.wait_for_url("**/jamal2020_appendix.html#What-is-not-stated")


def test_every_link_leads_somewhere(simulated_run):
    pages = {path.name: path.read_text("utf-8") for path in (simulated_run / "site").glob("*.html")}
    for name, html in pages.items():
        for link in map(unescape, re.findall(r'<a [^>]*?href="([^"]*)"', html)):
            file, _, anchor = map(unquote, link.partition("#"))
            if not file.startswith("https://doi.org/"):
                assert (simulated_run / "site" / (file or name)).is_file(), (name, link)
                ids = map(unescape, re.findall(r' id="([^"]*)"', pages[file or name])) if anchor else [""]
                assert anchor in ids, (name, link)


def test_a_run_without_data_shows_the_committed_results_with_its_own_beside_them(visit):
    page = visit("index")
    assert page.locator(".card").count() == page.locator(".card img").count() == len(PAPERS)
    assert "simulator stood in" in page.inner_text(".caution")
    assert all("committed full run" in line for line in page.locator(".conclusion").all_inner_texts())
    board = pd.read_csv(bundled("reports") / "comparison/leaderboard.csv").set_index("segmenter")
    assert board.circor["cyclenet"] in page.locator("tr", has_text="cyclenet").first.inner_text()
    assert "simulated set" in page.text_content(".twin thead")
    rows = visit("ledger").locator(".ledger tbody tr")
    assert rows.evaluate_all("rows => rows.map(row => row.dataset.verdict)") == list(COMMITTED.verdict)
    assert page.locator(".conclusion b").all_inner_texts() == [
        conclusion.capitalize() for conclusion in COMMITTED.drop_duplicates("paper").conclusion
    ]
    assert "this run (simulated)" in rows.first.inner_text()
    assert "seed = 0" in visit("colophon").inner_text("main")


def test_the_claims_can_be_filtered_and_the_book_searched(visit):
    page = visit("ledger")
    page.get_by_label("verdict").select_option("agrees")
    page.get_by_label("words").fill("JUSAK2016")
    wanted = len(COMMITTED.query("paper == 'jusak2016' and verdict == 'agrees'"))
    assert page.locator(".ledger tbody tr:visible").count() == wanted > 0
    page = visit("search")
    page.get_by_label("words").fill("mode mixing")
    page.get_by_text("papadaniil2014: Mode mixing").click()
    page.wait_for_url("**/papadaniil2014.html#Mode-mixing")
    assert "Listen for a murmur" in visit("library").locator('[id$=".analyse_murmur"] + dd').inner_text()


@pytest.mark.parametrize(
    ("words", "paper", "item"),
    [
        ("Jamal Table 3", "jamal2020", "Table 3"),
        ("Jamal's table 3", "jamal2020", "Table 3"),
        ("papadaniil table II", "papadaniil2014", "Table 2"),
        ("papadaniil table 2", "papadaniil2014", "Table 2"),
        ("Jusak 2016 fig 5", "jusak2016", "Fig. 5"),
        ("Figure 1, Jusak 2021", "jusak2021", "Fig. 1"),
    ],
)
def test_a_search_for_a_paper_s_item_finds_it_first_and_leads_to_it(visit, words, paper, item):
    page = visit("search")
    page.get_by_label("words").fill(words)
    first = page.locator("#found li").first
    assert first.inner_text().startswith(f"{paper} {item}:") and f"--only {paper}" in first.inner_text()
    [name] = [row.files[0] for row in summary.coverage(paper) if row.item == item]
    first.locator("a").click()
    page.wait_for_url(f"**/{paper}.html#{name}")


def test_both_indexes_list_every_item_with_its_place_or_a_reason(simulated_run):
    rows = [row for paper in PAPERS for row in summary.coverage(paper)]
    index = (simulated_run / "reports/index.md").read_text("utf-8")
    links = re.findall(r"\]\((\.\./\S+?)\)", index)
    assert index.count("\n- **") == len(rows) and len(links) == sum(len(row.files) for row in rows)
    assert all((simulated_run / "reports" / link).is_file() for link in links)
    assert index.count("not regenerated (") == sum(not row.files for row in rows)
    page = (simulated_run / "site/figures.html").read_text("utf-8")
    assert [row.files[0] for row in rows if row.files and f".html#{row.files[0]}" not in page] == []


def test_the_article_s_figures_and_pages_exist():
    links = re.findall(r"\]\((?!https:)(\S+?)\)", (bundled("data") / "article.md").read_text("utf-8"))
    assert [link for link in links if not (bundled("reports") / link).is_file()] == []
    assert any(link.endswith(".png") for link in links)


@pytest.mark.parametrize("tex", [r"\bar x", r"\overline{(\hat x - x)^2}"])
def test_the_bar_of_a_mean_is_drawn_over_all_of_its_term(browser, tex):
    page = browser.new_page()
    page.set_content(_markup.prose(f"${tex}$"))
    page.add_style_tag(path=Path(_markup.__file__).with_name("book.css"))
    term = page.locator("math > mrow > mover > :first-child")
    assert term.evaluate("term => getComputedStyle(term).borderTopWidth") == "1px"
    page.close()


@pytest.mark.parametrize("width", [390, 1280])
def test_no_table_is_cut_without_a_sign_and_each_main_claim_is_legible(visit, width):
    for name in ("index", *PAPERS):
        page = visit(name, width)
        page.evaluate("document.querySelectorAll('.twin').forEach(twin => twin.open = true)")
        page.wait_for_function(
            """[...document.querySelectorAll("table")].every(table => !table.checkVisibility()
            || table.scrollHeight <= table.clientHeight + 1
            && (table.scrollWidth > table.clientWidth + 1) == getComputedStyle(table, "::before").content.includes("Scroll"))"""
        )
        verdict, claim = (page.locator(".headlines td").nth(place).bounding_box() for place in (0, 1))
        assert verdict["x"] + verdict["width"] <= width and claim["width"] > 250, name


def test_on_a_phone_the_conclusion_is_on_the_screen_nothing_overflows_and_a_figure_enlarges(
    simulated_run, visit
):
    for path in (simulated_run / "site").glob("*.html"):
        page = visit(path.stem, 390)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390, path.name
        if path.stem in (*PAPERS, "index", "ledger"):
            box = page.locator(".conclusion").first.bounding_box()
            assert box["y"] + box["height"] < 844 and box["x"] + box["width"] <= 390, path.name
    page = visit("index", 390)
    page.locator(".figure").first.click()
    page.wait_for_url("**/*.png")


def test_the_reports_have_a_short_front_page_and_a_page_for_each_notebook(simulated_run):
    front = (simulated_run / "reports/README.md").read_text("utf-8")
    assert len(front.splitlines()) < 130 and front.count("https://doi.org/") == len(PAPERS)
    for name in notebooks():
        assert f"]({name}.md)" in front and "![" in (simulated_run / f"reports/{name}.md").read_text("utf-8")


def test_the_reference_leads_from_each_short_name_to_where_it_is_defined():
    defined = {name: f"{getattr(pcglib, name).__module__}.{name}" for name in pcglib.__all__}
    assert _reference.shortcuts() == defined
