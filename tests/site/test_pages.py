"""Every page, as a reader meets it: served under a sub-path, and opened from disk on a phone."""

import itertools
import json
import re

import pytest

from tests.contents import NOTEBOOKS, NUMBERED, PAGES, ROOT

pytestmark = pytest.mark.site

PHONE = 375

OPEN_ALL = "document.querySelectorAll('article details').forEach(part => part.open = true)"

# The text whose contrast with its background is under 3 to 1.
FAINT_TEXT = """() => {
    const channels = colour => colour.match(/[\\d.]+/g).map(Number);
    const light = colour => [0.2126, 0.7152, 0.0722].reduce(
        (sum, weight, i) => sum + weight * (channels(colour)[i] / 255) ** 2.2, 0.05);
    const behind = node => {
        const colour = getComputedStyle(node).backgroundColor;
        return (channels(colour)[3] ?? 1) > 0.5 ? colour : behind(node.parentElement);
    };
    return [...document.querySelectorAll(
        "article :is(p, li, td, th, pre, caption, summary, output, .famlib-status, mjx-container)")]
        .filter(node => Math.abs(Math.log(
            light(getComputedStyle(node).color) / light(behind(node)))) < Math.log(3))
        .map(node => node.textContent.slice(0, 40));
}"""


def notebook(name):
    return json.loads((ROOT / "book" / f"{name}.ipynb").read_text(encoding="utf-8"))


def check_mathematics(page):
    assert page.locator("article .math:not(:has(mjx-container))").all_text_contents() == []
    # MathJax marks a syntax error as merror, and writes an unknown command in red.
    assert page.locator("mjx-merror, mjx-mtext[style*='red']").count() == 0
    prose = page.locator("article p:not(:has(code, .math)):not(.mathjax_ignore.famlib-report p)")
    assert [text for text in prose.all_text_contents() if re.search(r"\$\$|\\[a-z]{3}", text)] == []


@pytest.mark.parametrize("name", PAGES)
def test_page_under_a_sub_path(name, open_page, served):
    page = open_page(served, f"book/{name}.html")
    assert page.locator("article h1").count() == 1
    check_mathematics(page)
    assert page.locator("article img:not([alt]), article img[alt='']").count() == 0
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate(FAINT_TEXT) == []


@pytest.mark.parametrize("name", PAGES)
def test_page_from_disk_on_a_dark_phone(name, open_page, built):
    page = open_page(f"{built.as_uri()}/", f"book/{name}.html", PHONE, "dark")
    page.evaluate(OPEN_ALL)
    assert page.get_attribute("html", "data-theme") == "dark"
    check_mathematics(page)
    assert page.evaluate(FAINT_TEXT) == []
    for part in ("html", ".bd-article-container"):
        assert page.locator(part).evaluate("box => box.scrollWidth - box.clientWidth") <= 1


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_sliders_by_keyboard_solutions_and_download(name, open_page, served):
    page = open_page(served, f"book/{name}.html", PHONE)
    sources = ["".join(cell["source"]) for cell in notebook(name)["cells"]]
    assert page.locator("article mjx-container").count() > 0

    panels = page.locator(".famlib-sliders").all()
    assert len(panels) == sum(bool(re.search(r"^sliders\(", s, re.MULTILINE)) for s in sources)
    for panel in panels:
        frame = panel.locator("img:visible")
        for label in panel.locator("label").all():
            slider, words = label.locator("input"), label.locator("span").inner_text()
            stops, seen = slider.get_attribute("data-stops").split("|"), set()
            for stop, key in zip(stops, itertools.chain(["Home"], itertools.repeat("ArrowRight"))):  # noqa: B905
                slider.press(key)
                assert label.locator("output").inner_text() == stop
                assert re.search(rf"{words}: {re.escape(stop)}(,|\.$)", frame.get_attribute("alt"))
                seen.add(frame.get_attribute("src"))
            assert len(seen) > 1, f"{words} does not change the figure"

    solutions = page.locator("details.famlib-solution")
    assert solutions.count() == sum("**Exercise " in source for source in sources)
    for solution in solutions.all():
        output = solution.locator(".cell_output").first
        assert not output.is_visible()
        solution.locator("summary").first.press("Enter")
        assert output.is_visible()

    page.evaluate("scrollTo({top: 0, behavior: 'instant'})")
    page.click(".dropdown-download-buttons > button")
    link = page.locator("a.btn-download-source-button")
    assert link.is_visible()
    cells = notebook(name)["cells"]  # the download has more cells before these, which set it up
    assert page.request.get(link.evaluate("a => a.href")).json()["cells"][-len(cells) :] == cells


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_page_is_under_twenty_screens(name, open_page, served):
    page = open_page(served, f"book/{name}.html", 1300)
    assert page.evaluate("document.documentElement.scrollHeight") < 20 * 1000


@pytest.mark.parametrize("name", NUMBERED)
def test_a_paper_has_a_heading_for_each_result_and_a_map_at_the_top(name, open_page, served):
    page = open_page(served, f"book/{name}.html", 1300)
    heights = []
    for result in NUMBERED[name]:
        heading = page.locator("article :is(h2, h3)", has_text=re.compile(rf"^{result}\b"))
        target = heading.evaluate("heading => heading.parentElement.id")
        assert page.locator(f"article a[href='#{target}']").first.bounding_box()["y"] < 1500
        heights.append(heading.bounding_box()["y"])
    assert heights == sorted(heights)


def test_the_gallery_leads_to_each_paper(open_page, served):
    cards = open_page(served, "book/index.html").locator(".famlib-gallery > a").all()
    assert [card.get_attribute("href").split(".html#")[0] for card in cards] == list(NUMBERED)
    assert all(card.locator("img, table").is_visible() for card in cards)


def test_a_check_is_one_line_until_it_is_opened(open_page, served):
    page = open_page(served, "book/thompson.html", 1300)
    cell = page.locator("div.cell:has(details.famlib-comparison)").first
    assert cell.bounding_box()["height"] < 70
    cell.locator("details.famlib-comparison > summary").click()
    assert cell.locator(".famlib-comparison table").is_visible()
    assert cell.get_by_text("Show code").is_visible()


def test_a_link_to_the_core_opens_its_source(open_page, served):
    page = open_page(served, "book/smith.html")
    page.locator("article a", has_text="core/scoring.py").first.click()
    code = page.locator("#scoring-py pre")
    code.wait_for(state="visible")
    assert code.text_content() == (ROOT / "famlib/core/scoring.py").read_text(encoding="utf-8")


def test_a_slider_follows_the_mouse(open_page, served):
    panel = open_page(served, "book/geyer.html").locator(".famlib-sliders").first
    before = panel.locator("img:visible").screenshot()
    slider = panel.locator("input").first
    at_start = slider.input_value() == "0"
    slider.click(position={"x": slider.bounding_box()["width"] - 3 if at_start else 3, "y": 10})
    assert panel.locator("img:visible").screenshot() != before


def test_the_menu_opens_on_a_phone(open_page, served):
    page = open_page(served, "book/index.html", PHONE)
    link = page.locator(".bd-sidebar-primary a[href='smith.html']")
    assert not link.is_visible()
    page.locator(".primary-toggle:visible").click()
    link.click()
    page.wait_for_url("**/book/smith.html")


@pytest.mark.parametrize("from_disk", [False, True])
def test_the_top_page_leads_to_a_search_that_works(from_disk, open_page, served, built):
    page = open_page(f"{built.as_uri()}/" if from_disk else served, "book/index.html")
    page.locator(".search-button__button:visible").first.click()
    page.keyboard.type("semivariogram\n")
    page.locator("#search-results a[href^='book/geyer.html']").first.click()
    page.wait_for_url(re.compile("book/geyer.html"))


def test_the_scorecard_leads_to_the_table(open_page, served):
    page = open_page(served, "book/reference/scorecard.html")
    page.locator("a[href*='smith.html#table-3']").first.click()
    page.wait_for_function(
        "Math.abs(document.querySelector(':target')?.getBoundingClientRect().top) < 200"
    )


def test_no_line_of_the_core_is_cut_off_on_a_desktop(open_page, served):
    page = open_page(served, "book/reference/core.html")
    page.evaluate(OPEN_ALL)
    hidden = page.locator(".famlib-source pre").evaluate_all(
        "boxes => boxes.map(box => box.scrollWidth - box.clientWidth)"
    )
    assert max(hidden) <= 1
