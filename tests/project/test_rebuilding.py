"""A rebuild executes only what it must, and never leaves a stale page."""

import os
import shutil
import subprocess
import sys

import pytest
from bs4 import BeautifulSoup

from famlib.teaching import running
from famlib.teaching.site import cache


def replace(path, old, new):
    """Edit a file, and leave it its date and so give no other sign of the change."""
    before, text = path.stat(), path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")


@pytest.mark.parametrize(
    ("file", "matters"),
    [
        ("famlib/estimators/new.py", True),
        ("famlib/papers/numbers.csv", True),
        ("book/data/records.csv", True),
        ("requirements.lock", True),
        ("installed/extra-2.0.dist-info/METADATA", True),
        ("famlib/__pycache__/new.pyc", False),
        ("book/index.md", False),
        ("book/other.ipynb", False),
        ("book/_static/book.css", False),
        ("book/.ipynb_checkpoints/notes.txt", False),
    ],
)
def test_what_results_rest_on(file, matters, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "LIBRARY", tmp_path / "famlib")
    put(tmp_path / file, "Name: extra\nVersion: 1.0\n")
    monkeypatch.syspath_prepend(tmp_path / "installed")
    before = cache.inputs(tmp_path / "book")
    replace(tmp_path / file, "1.0", "2.0")
    assert (cache.inputs(tmp_path / "book") != before) == matters


def test_results_are_kept_until_the_code_or_the_inputs_change(tmp_path, write_notebook):
    page = write_notebook(tmp_path / "page.ipynb", "# Old title", "print(6 * 7)")

    def update(inputs):
        executed = [report for _, report in cache.update([page], tmp_path / "kept", inputs)]
        title, code = running.read(tmp_path / "kept" / "page.ipynb").notebook.cells
        return executed, title.source, code.outputs[0].text

    assert update("first") == ([None], "# Old title", "42\n")
    replace(page, "Old title", "New title")
    assert update("first") == ([], "# New title", "42\n")
    replace(page, "6 * 7", "6 * 8")
    assert update("first") == ([None], "# New title", "48\n")
    assert update("second")[0] == [None]


# A small book on a copy of famlib, with one paper whose one number comes from a file of the core.

ESTIMATOR = 'def estimate(x):\n    """Multiply by 1.001."""\n    return x * 1.001\n'
PAPER = """
from famlib.papers.printed import Printed, Published
TABLE = Published("tiny", "Table 1", {"x": Printed("100")}, about="It", verdict="It recurs.")
PUBLISHED = [TABLE]
"""
ONLY_THAT_PAPER = '\nimport famlib.papers.tiny\nPAPERS = {"tiny": "Tiny"}\n'
CELL = """\
from pathlib import Path
from famlib.core.tiny import estimate
from famlib.papers.tiny import TABLE
from famlib.teaching import compare
compare(TABLE, {"x": estimate(float(Path("data/x.csv").read_text()))})
"""
PROSE = {
    "index": "# Front\n\n[There](paper.ipynb#table-1)\n\n<!-- gallery -->\n",
    "scorecard": "# Scorecard\n\n<!-- scorecard -->\n",
    "api": "# Library\n\n```{eval-rst}\n.. autofunction:: famlib.core.tiny.estimate\n```\n",
    "core": "# Core\n\n<!-- source: tiny.py -->\n",
}


class Book:
    def __init__(self, top):
        self.top = top

    def build(self, *options, succeeds=True, **variables):
        """Return the names of the notebooks that were executed; the log is kept in ``log``."""
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("BOOK_")}
        command = [sys.executable, "-c", "from jupyter_book.cli.main import main; main()"]
        done = subprocess.run(
            [*command, "build", ".", "--warningiserror", "--keep-going", *options],
            cwd=self.top,
            env=inherited | {"PYTHONPATH": str(self.top), "PYTHONUTF8": "1"} | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
        )
        self.log = done.stdout
        assert (done.returncode == 0) == succeeds, self.log
        return {name for name in ("paper", "other") if f"executed {name}.ipynb" in self.log}

    def file(self, page):
        return self.top / "_build" / "html" / "book" / f"{page}.html"

    def text(self, page):
        return BeautifulSoup(self.file(page).read_text("utf-8"), "html.parser").text

    def links(self, page):
        html = BeautifulSoup(self.file(page).read_text("utf-8"), "html.parser")
        return {link["href"] for link in html.select("a[href]")}


@pytest.fixture
def book(root, tmp_path, write_notebook):
    shutil.copytree(root / "famlib", tmp_path / "famlib")
    put(tmp_path / "famlib/core/tiny.py", ESTIMATOR)
    put(tmp_path / "famlib/papers/tiny.py", PAPER)
    with (tmp_path / "famlib/teaching/site/scorecard.py").open("a") as scorecard:
        scorecard.write(ONLY_THAT_PAPER)

    shutil.copy(root / "_config.yml", tmp_path)
    shutil.copytree(root / "book/_static", tmp_path / "book/_static")
    put(tmp_path / "book/data/x.csv", "100.0")
    for name, text in PROSE.items():
        put(tmp_path / "book" / f"{name}.md", text)
    paper = write_notebook(tmp_path / "book/paper.ipynb", "# Paper\n\nOld.\n\n## Table 1", CELL)
    replace(paper, '"metadata": {},\n   "outputs"', '"metadata": {"tags": ["gallery"]}, "outputs"')
    write_notebook(tmp_path / "book/other.ipynb", "# Other", "print(6 * 7)")
    chapters = "".join(f"- file: book/{name}\n" for name in ["paper", "other", *list(PROSE)[1:]])
    put(tmp_path / "_toc.yml", f"format: jb-book\nroot: book/index\nchapters:\n{chapters}")

    built = Book(tmp_path)
    assert built.build() == {"paper", "other"}
    return built


@pytest.mark.slow
def test_a_change_to_an_estimator_data_or_versions_reaches_every_page(book):
    showing_the_result = ("paper", "scorecard", "index")
    assert all("100.1" in book.text(page) for page in showing_the_result)

    replace(book.top / "famlib/core/tiny.py", "1.001", "1.002")
    # Python itself trusts bytecode whose source has the same date and size.
    shutil.rmtree(book.top / "famlib/core/__pycache__", ignore_errors=True)
    assert book.build() == {"paper", "other"}
    assert all("100.2" in book.text(page) for page in showing_the_result)
    assert "Multiply by 1.002" in book.text("api") and "x * 1.002" in book.text("core")

    replace(book.top / "book/data/x.csv", "100.0", "100.1")
    assert "paper" in book.build()
    assert all("100.3" in book.text(page) for page in showing_the_result)

    put(book.top / "extra-1.0.dist-info/METADATA", "Name: extra\nVersion: 1.0\n")
    assert book.build() == {"paper", "other"}

    replace(book.top / "book/data/x.csv", "100.1", "200.0")
    for _ in range(2):
        assert "paper" in book.build(succeeds=False)
        assert "Table 1 fails its check" in book.log


@pytest.mark.slow
def test_an_edit_to_the_prose_executes_nothing(book):
    untouched = {page: book.file(page).stat().st_mtime_ns for page in ("other", "scorecard")}
    assert book.build("--builder", "singlehtml") == set()
    replace(book.top / "book/paper.ipynb", "Old.", "Newly written.")
    assert book.build() == set()
    assert "Newly written." in book.text("paper") and "100.1" in book.text("paper")
    assert {page: book.file(page).stat().st_mtime_ns for page in untouched} == untouched
    assert "Newly written." in (book.top / "_build/html/_sources/book/paper.ipynb").read_text()

    replace(book.top / "book/other.ipynb", "# Other", "# Renamed")
    assert book.build() == set()
    assert "Renamed" in book.text("core"), "the menu of every page shows the title"

    replace(book.top / "book/paper.ipynb", "## Table 1", "## Table one")
    for _ in range(2):
        assert book.build(succeeds=False) == set()
        assert "table-1" in book.log, "the front page's link is broken"


@pytest.mark.slow
def test_only_a_published_site_links_to_its_repository(book):
    assert not [link for link in book.links("paper") if "//" in link]
    address = "https://github.com/owner/project"
    assert book.build(BOOK_REPOSITORY=address, BOOK_COMMIT="abc123") == set()
    assert {link for link in book.links("paper") if "//" in link} == {
        address,
        "https://mybinder.org/v2/gh/owner/project/abc123?urlpath=lab/tree/book/paper.ipynb",
        "https://colab.research.google.com/github/owner/project/blob/colab-notebooks/book/paper.ipynb",
    }
    download = book.top / "_build/html/_sources/book/paper.ipynb"
    assert f"{address}/archive/abc123.zip" in download.read_text()
