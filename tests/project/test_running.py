"""Executing notebooks side by side: to refresh them, and with shifted seeds."""

import gc

import joblib
import pytest

from famlib.teaching import refresh, running, seeds

MEET = """
import pathlib, time
pathlib.Path("{}").touch()
for _ in range(3000):
    if pathlib.Path("{}").exists():
        break
    time.sleep(0.1)
else:
    raise TimeoutError("the other notebook never started")
"""


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="there is one core")
def test_two_notebooks_run_at_once_in_their_own_folder(tmp_path, write_notebook):
    paths = [write_notebook(tmp_path / f"{a}.ipynb", MEET.format(a, b)) for a, b in ("xy", "yx")]
    outcomes = running.execute(map(running.read, paths))
    assert {job.path: failure for job, failure in outcomes} == dict.fromkeys(paths)
    assert (tmp_path / "x").exists()


def test_no_event_loop_is_left_open(tmp_path, write_notebook, recwarn):
    """One left open warns whenever it is collected, which may be in the middle of another test."""
    path = write_notebook(tmp_path / "short.ipynb", "6 * 7")
    assert [failure for _, failure in running.execute([running.read(path)])] == [None]
    gc.collect()
    assert [each.message for each in recwarn if "event loop" in str(each.message)] == []


def test_a_refresh_cannot_bless_a_failed_check(tmp_path, write_notebook, capsys):
    good = write_notebook(tmp_path / "good.ipynb", "6 * 7")
    bad = write_notebook(tmp_path / "bad.ipynb", "assert 1 > 2, 'too small'", "open('ran', 'w')")
    before = bad.read_bytes()
    assert not refresh.refresh(running.find([tmp_path]))
    assert running.read(good).notebook.cells[0].outputs[0].data["text/plain"] == "42"
    assert bad.read_bytes() == before and not (tmp_path / "ran").exists()
    assert "AssertionError: too small" in capsys.readouterr().err


def test_shifted_seeds_report_the_page_that_fails(tmp_path, write_notebook, capsys):
    lucky = write_notebook(
        tmp_path / "lucky.ipynb", "x = 0\nSEED = 7  # any", f"assert SEED != {7 + seeds.STEP}"
    )
    unseeded = write_notebook(tmp_path / "unseeded.ipynb", "GEYER_SEED = 42\nassert False")
    assert not seeds.survey([lucky, unseeded], runs=2)
    printed = capsys.readouterr().out
    assert f"lucky.ipynb: 1 of 2 runs failed, with SEED + {seeds.STEP}\n" in printed
    assert "unseeded.ipynb has no line" in printed and "1 of 2 runs passed" in printed


@pytest.mark.parametrize(("unlucky", "passes"), [("ab", True), ("a b", False)])
def test_19_runs_of_20_must_pass(unlucky, passes, tmp_path, write_notebook, monkeypatch):
    """Pages a and b each fail once: in the same run, or in two."""
    failing = iter([*unlucky.split(), *[""] * 20])

    def execute(jobs):
        names = next(failing)
        return [(j, running.Failure("", "") if j.path.stem in names else None) for j in jobs]

    monkeypatch.setattr(running, "execute", execute)
    pages = [write_notebook(tmp_path / f"{name}.ipynb", "SEED = 1") for name in "ab"]
    assert seeds.survey(pages, runs=20) is passes
