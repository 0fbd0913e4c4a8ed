"""A small fault in an estimator fails nbval, and a refresh cannot bless it."""

import os
import shutil
import subprocess
import sys

import pytest

NBVAL = ["pytest", "--nbval", "--nbval-current-env", "--exitfirst"]


@pytest.fixture
def run_on_faulty_copy(root, tmp_path):
    """Copy the library and Geyer's chapter, and put an error of 0.2% in one term of a Hessian."""
    shutil.copytree(root / "famlib", tmp_path / "famlib")
    shutil.copy(root / "book" / "geyer.ipynb", tmp_path)
    estimator = tmp_path / "famlib" / "estimators" / "spectral" / "model.py"
    source = estimator.read_text(encoding="utf-8")
    assert source.count("squares / d - 0.5") == 1
    estimator.write_text(source.replace("squares / d - 0.5", "squares / d - 0.501"), "utf-8")

    def run(*module):
        return subprocess.run(
            [sys.executable, "-m", *module, "geyer.ipynb"],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": str(tmp_path), "PYTHONUTF8": "1"},
            capture_output=True,
            encoding="utf-8",
        )

    return run


def test_nbval_fails(run_on_faulty_copy):
    done = run_on_faulty_copy(*NBVAL)
    assert done.returncode == pytest.ExitCode.TESTS_FAILED
    assert "1 failed" in done.stdout and " passed" in done.stdout
    assert "AssertionError" in done.stdout


def test_a_refresh_stops_and_leaves_the_notebook(run_on_faulty_copy, root, tmp_path):
    done = run_on_faulty_copy("famlib.teaching.refresh")
    assert done.returncode != 0 and "AssertionError" in done.stderr
    assert (tmp_path / "geyer.ipynb").read_bytes() == (root / "book" / "geyer.ipynb").read_bytes()
