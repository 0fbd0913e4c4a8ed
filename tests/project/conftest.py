import nbformat
import pytest


@pytest.fixture(scope="session")
def write_notebook():
    """Write a small notebook: a cell that starts with "# " is prose, and any other is code."""

    def write(path, *sources):
        markdown, code = nbformat.v4.new_markdown_cell, nbformat.v4.new_code_cell
        cells = [(markdown if source.startswith("# ") else code)(source) for source in sources]
        path.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(nbformat.v4.new_notebook(cells=cells), path)
        return path

    return write
