"""What nbval cannot see: a cell that was never run passes whatever it prints."""

import ast
import re
from string import ascii_uppercase

import nbformat
import pytest

from tests.contents import CHAPTERS, NOTEBOOKS, ROOT, notebook

NUMBERS = {name: number for number, name in enumerate(CHAPTERS, 1)}


def sources(name, kind=None):
    return "\n".join(cell.source for cell in notebook(name).cells if kind in (None, cell.cell_type))


def words(name):
    """What the reader is told: the prose, and the paragraphs and captions that cells write."""
    outputs = [output for cell in notebook(name).cells for output in cell.get("outputs", [])]
    written = [output.get("data", {}).get("text/markdown", "") for output in outputs]
    return "\n\n".join([sources(name, "markdown"), *written])


def faults(page):
    code = [cell for cell in page.cells if cell.cell_type == "code"]
    for number, cell in enumerate(code, 1):
        if cell.execution_count != number:
            yield f"cell {number} was not executed in its turn"
        if any(o.output_type == "error" or o.get("name") == "stderr" for o in cell.outputs):
            yield f"cell {number} stores an error or a warning"
        if re.search("nbval|raises-exception", f"{cell.source} {cell.metadata}".lower()):
            yield f"cell {number} is excused from checking"


def test_every_notebook_is_in_the_course():
    assert sorted(NOTEBOOKS) == sorted(path.stem for path in ROOT.glob("book/[!.]*.ipynb"))


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_every_cell_ran_in_order_without_error(name):
    assert list(faults(notebook(name))) == []


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"execution_count": None}, "was not executed"),
        ({"outputs": [{"output_type": "error"}]}, "stores an error"),
        ({"source": "# NBVAL_IGNORE_OUTPUT"}, "is excused"),
    ],
)
def test_a_damaged_notebook_is_rejected(change, fault):
    page = notebook("pedigrees")
    next(c for c in page.cells if c.cell_type == "code").update(nbformat.from_dict(change))
    assert [found for found in faults(page) if fault in found]


@pytest.mark.parametrize("name", CHAPTERS)
def test_a_chapter_is_numbered_and_leads_to_its_sections_and_neighbours(name):
    number, pages = NUMBERS[name], CHAPTERS[name]
    for page, letter in zip(pages, ["", *ascii_uppercase], strict=False):
        assert sources(page).startswith(f"# {number}{letter}. ")
    neighbours = list(CHAPTERS)[max(number - 2, 0) : number + 1]
    for other in {*neighbours, *pages} - {name}:
        assert f"({other}.ipynb" in words(name)


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_a_page_ends_with_a_summary_and_solved_exercises(name):
    cells = notebook(name).cells
    assert "\n## Summary" in sources(name, "markdown")
    starts = [i for i, cell in enumerate(cells) if "**Exercise " in cell.source]
    assert starts
    for start, end in zip(starts, [*starts[1:], None], strict=True):
        solution = [c for c in cells[start:end] if "solution" in c.metadata.get("tags", [])]
        assert any(cell.get("outputs") for cell in solution), cells[start].source


@pytest.mark.parametrize("name", CHAPTERS)
def test_figures_equations_and_exercises_are_numbered_through_a_chapter(name):
    text = "\n".join(map(sources, CHAPTERS[name]))
    for label in (r"\*\*Figure ", r"\\tag\{", r"\*\*Exercise "):
        found = re.findall(rf"{label}(\d+\.\d+)", text)
        assert found == [f"{NUMBERS[name]}.{k + 1}" for k in range(len(found))]
    assert text.count("**Exercise ") >= 3


def test_whatever_the_book_or_the_library_cites_by_number_exists():
    book = "\n".join(map(sources, NOTEBOOKS))
    files = [*ROOT.glob("famlib/**/*.py"), *ROOT.glob("book/**/*.md"), ROOT / "README.md"]
    texts = {path: path.read_text(encoding="utf-8") for path in files}
    texts |= {name: words(name) for name in NOTEBOOKS}
    labels = {"[Ee]quation": r"\\tag\{", "Figure": r"\*\*Figure ", "Exercise": r"\*\*Exercise "}
    for kind, label in labels.items():
        present = set(re.findall(rf"{label}(\d+\.\d+)", book))
        for place, text in texts.items():
            lists = re.findall(rf"{kind}s?\s+(\d+\.\d+(?:(?:,|\s+and|\s+to)\s+\d+\.\d+)*)", text)
            assert set(re.findall(r"\d+\.\d+", " ".join(lists))) <= present, (place, kind)


def test_a_link_names_the_number_of_the_page_that_it_leads_to():
    titles = {name: sources(name).split(".")[0].removeprefix("# ") for name in NOTEBOOKS}
    texts = [path.read_text("utf-8") for path in (*ROOT.glob("book/**/*.md"), ROOT / "README.md")]
    link = r"\[(?:Chapter\s+|Section\s+)?(\d+[A-Z]?)\b[^\]]*\]\((?:\.\./|book/)?([\w-]+)\.ipynb"
    for text in [*texts, *map(words, NOTEBOOKS)]:
        for number, name in re.findall(link, text):
            assert number in (titles[name], titles[name].rstrip(ascii_uppercase)), name


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_an_equation_number_in_parentheses_has_its_owner_before_it(name):
    prose = re.sub(r"\$\$.*?\$\$|\$.*?\$|`.*?`", "X", words(name), flags=re.DOTALL)
    number = r"\([1-9]\d?\.\d{1,2}\)"
    owned = rf"(?:'s|[Hh]is|[Tt]heir|[Ii]ts)\s+{number}(?:(?:,|\s+and|\s+to|\s+or)\s+{number})*"
    assert re.findall(rf".{{0,30}}{number}", re.sub(owned, "", prose)) == []


def test_every_file_of_the_core_is_shown_and_linked_from_a_chapter():
    page = (ROOT / "book" / "reference" / "core.md").read_text(encoding="utf-8")
    book = "\n".join(map(words, NOTEBOOKS))
    for path in ROOT.glob("famlib/core/[!_]*.py"):
        assert f"<!-- source: {path.name} -->" in page
        assert f"(reference/core.md#{path.stem}py)" in book


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_no_seed_escapes_being_shifted(name):
    """`make test-seeds` changes SEED, so a number written as a seed elsewhere would go untried."""
    seeds = []
    for node in ast.walk(ast.parse(sources(name, "code"))):
        if isinstance(node, ast.Call):
            seeds += [keyword.value for keyword in node.keywords if keyword.arg == "seed"]
            seeds += node.args if ast.unparse(node.func).endswith("default_rng") else []
    assert [ast.unparse(seed) for seed in seeds if isinstance(seed, ast.Constant)] == []
