"""A notebook downloaded from the site runs in an empty folder."""

import json

import nbformat
import pytest

from famlib.teaching import running
from famlib.teaching.site import launch


def download_and_run(page, folder):
    path = folder / page.name
    path.write_text(json.dumps(launch.standing_alone(page)), encoding="utf-8")
    [(job, failure)] = running.execute([running.read(path)])
    assert not failure, failure.report
    nbformat.validate(job.notebook)
    return job.notebook


@pytest.mark.parametrize(
    ("address", "advice"),
    [("", 'pip install ".[notebooks]"'), ("https://example.invalid/a/b", "/a/b/archive/main.zip")],
)
def test_a_download_says_how_to_install_and_brings_the_files_that_it_names(
    address, advice, tmp_path, write_notebook, monkeypatch
):
    monkeypatch.setenv("BOOK_REPOSITORY", address)
    monkeypatch.delenv("BOOK_COMMIT", raising=False)
    page = write_notebook(tmp_path / "book/page.ipynb", "open('data/a.csv'), open('data/b.csv')")
    untidy = b"id;\xe9\r\n1;2\r\n" * 100
    for folder in ("book", "mine"):
        (tmp_path / folder / "data").mkdir(parents=True)
    for name in ("a.csv", "b.csv", "unused.csv"):
        (tmp_path / "book/data" / name).write_bytes(untidy)
    (tmp_path / "mine/data/b.csv").write_bytes(b"the reader's own")

    notebook = download_and_run(page, tmp_path / "mine")
    assert any(advice in cell.source for cell in notebook.cells)
    found = {path.name: path.read_bytes() for path in (tmp_path / "mine/data").iterdir()}
    assert found == {"a.csv": untidy, "b.csv": b"the reader's own"}


@pytest.mark.slow
def test_the_chapter_that_reads_files_runs_without_the_project(root, tmp_path):
    download_and_run(root / "book" / "your-data.ipynb", tmp_path)
    assert (tmp_path / "data" / "pedigree.csv").exists()
