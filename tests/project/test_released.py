"""What was released keeps working: the library page's names, and that edition's notebooks."""

import inspect
import io
import pkgutil
import re
import subprocess
import zipfile
from inspect import Parameter
from pathlib import Path

import pytest

from famlib.teaching import running

COMMIT = "e8ddfba"
LINES = Path(__file__).with_name("released.txt").read_text(encoding="utf-8").splitlines()
NAMES = [line for line in LINES if line.startswith("famlib.")]
IMPORTS = [line for line in LINES if line.startswith("from ")]


def breaks(released, function):
    """Yield each way in which a call that suited the released signature could fail or differ."""
    old = inspect.signature(eval(f"lambda {released}: None")).parameters
    new = inspect.signature(function).parameters
    for place, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if now is None or now.kind is Parameter.POSITIONAL_ONLY:
            yield f"{name} is gone"
        elif was.kind is not Parameter.KEYWORD_ONLY and (
            now.kind is not was.kind or list(new).index(name) != place
        ):
            yield f"{name} has moved"
        elif was.default is not Parameter.empty and (
            now.default is Parameter.empty or was.default is not ... and now.default != was.default
        ):
            yield f"{name} has lost its default"
    for name, added in new.items():
        if name not in old and added.default is Parameter.empty:
            yield f"{name} is required"


def instances_have(owner, name):
    """Whether a class declares this attribute as a field, or assigns it to ``self``."""
    return inspect.isclass(owner) and any(
        name in inspect.get_annotations(base)
        or re.search(rf"self\.{name}\b[^=\n(]* = ", inspect.getsource(base))
        for base in owner.__mro__
        if base.__module__.startswith("famlib")
    )


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line.partition("(")[0])
def test_a_released_name_takes_the_same_calls(line):
    path, callable_, signature = line.partition("(")
    owner_path, _, name = path.rpartition(".")
    owner = pkgutil.resolve_name(owner_path)
    if callable_:
        assert list(breaks(signature.removesuffix(")"), getattr(owner, name))) == []
    else:
        assert hasattr(owner, name) or instances_have(owner, name)
        assert not inspect.isfunction(getattr(owner, name, None)), "it has become a method"


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b=1, *, c=2, more=None: 0, []),
        (lambda a, b=1: 0, ["c is gone"]),
        (lambda a, more=0, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, *, b=1, c=2: 0, ["b has moved"]),
        (lambda a, b=1, *, c=3: 0, ["c has lost its default"]),
        (lambda a, b=1, *, c=2, more: 0, ["more is required"]),
    ],
)
def test_a_changed_signature_is_noticed(function, expected):
    assert list(breaks("a, b=1, *, c=2", function)) == expected


@pytest.mark.parametrize("statement", IMPORTS)
def test_a_released_notebook_can_import(statement):
    imported = {}
    exec(statement, imported)
    assert statement.split()[-1] in imported


@pytest.mark.parametrize("name", ["pedigree.csv", "records.csv", "field_sheet.csv"])
def test_the_released_data_are_in_their_place(name, root):
    assert (root / "book" / "data" / name).is_file()


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", ["zhao", "thompson", "smith", "siblings", "geyer", "galton", "your-data", "pedigrees"]
)
def test_a_released_notebook_runs(page, root, tmp_path):
    command = ["git", "archive", "--format=zip", COMMIT, "book"]
    archive = subprocess.run(command, cwd=root, capture_output=True)
    assert archive.returncode == 0, f"This needs the history back to {COMMIT}: {archive.stderr}"
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(tmp_path)

    [(_, failure)] = running.execute([running.read(tmp_path / "book" / f"{page}.ipynb")])
    assert not failure, failure.report
