"""Renew the stored outputs of notebooks: ``python -m famlib.teaching.refresh book``."""

from __future__ import annotations

import sys
from pathlib import Path

import nbformat

from famlib.teaching import running
from famlib.teaching.widgets import WIDGET_VIEW

_METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3", "file_extension": ".py"},
}


def refresh(paths: list[Path]) -> bool:
    """Execute notebooks, save those that ran to the end, and say whether all did."""
    all_ran = True
    for (path, notebook), failure in running.execute(map(running.read, paths)):
        if failure:
            print(f"{path} failed, and is left as it was.\n{failure.report}", file=sys.stderr)
            all_ran = False
        else:
            _tidy(notebook)
            nbformat.write(notebook, path)
            print(f"refreshed {path}", flush=True)
    return all_ran


def _tidy(notebook: nbformat.NotebookNode) -> None:
    """Remove whatever belongs to this run or this machine."""
    notebook.metadata = nbformat.from_dict(_METADATA)
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        cell.metadata = nbformat.from_dict({"tags": tags} if tags else {})
        if {"hide-input", "remove-input", "solution"} & set(tags):
            cell.metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": "solution" in tags}
        for output in cell.get("outputs", []):
            # A stored view would point to a widget that no longer exists; its PNG remains.
            output.get("data", {}).pop(WIDGET_VIEW, None)


if __name__ == "__main__":
    sys.exit(not refresh(running.find(map(Path, sys.argv[1:]))))
