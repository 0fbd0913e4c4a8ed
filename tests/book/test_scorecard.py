import pytest

from famlib import papers
from famlib.teaching.site import scorecard
from tests.contents import NUMBERED


@pytest.fixture(scope="module")
def comparisons(root):
    return scorecard.collect(root / "book")


@pytest.mark.parametrize("paper", scorecard.PAPERS)
def test_every_printed_result_is_checked_once_in_a_chapter(paper, comparisons):
    listed = [
        (published.title, [(entry.text, entry.status) for entry in published.entries.values()])
        for published in getattr(papers, paper).PUBLISHED
    ]
    checked = [
        (comparison.title, [(row["printed"], row["status"]) for row in comparison.rows])
        for comparison in comparisons
        if comparison.paper == paper
    ]
    assert listed and sorted(checked) == sorted(listed)


@pytest.mark.parametrize(("paper", "chapter"), list(zip(scorecard.PAPERS, NUMBERED, strict=True)))
def test_every_numbered_result_leads_the_scorecard_from_its_papers_page(
    paper, chapter, comparisons
):
    leading = {published.title for published in scorecard.leading(paper)}
    own = [c for c in comparisons if c.paper == paper and c.title in NUMBERED[chapter]]
    assert [c.title for c in own] == NUMBERED[chapter]
    for comparison in own:
        assert comparison.title in leading and comparison.place.page == chapter
        assert comparison.place.heading.startswith(comparison.title)


def test_every_misprint_has_a_cause_that_is_listed_itself(comparisons):
    misprints = [row for c in comparisons for row in c.rows if row["status"] == "misprint"]
    causes = {row["slip"] for row in misprints if "inherited" not in row["detail"]}
    assert {row["slip"] for row in misprints} == causes and "" not in causes


@pytest.mark.parametrize("paper", scorecard.PAPERS)
def test_the_readme_quotes_every_verdict(paper, root):
    readme = (root / "README.md").read_text(encoding="utf-8")
    for published in scorecard.leading(paper):
        assert published.about
        assert f"{published.title} | {published.verdict} |" in readme
