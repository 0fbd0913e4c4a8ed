"""The choice of a solver, and what the user is told about long or large fits."""

import time

import pytest

from famlib import InputError, InputNotice, fit_animal_model, simulate
from famlib.estimators.animal import equations, progress, solving
from famlib.linalg import memory


@pytest.fixture(scope="module")
def given():
    pedigree = simulate.random_mating(200, 4, seed=1)
    return "y ~ 1", simulate.trait(pedigree, seed=2), pedigree


def run_out(*_):
    raise MemoryError


def test_auto_is_exact_until_there_is_no_room(given, monkeypatch):
    assert fit_animal_model(*given).solver == "sparse"
    monkeypatch.setattr(memory, "available", lambda: 1e4)
    with pytest.warns(InputNotice, match="801 equations.*free.*solver='iterative'") as caught:
        assert fit_animal_model(*given).solver == "iterative"
    assert caught[0].filename == __file__
    with pytest.raises(InputError, match="needs at least.*801 equations.*solver='iterative'"):
        fit_animal_model(*given, solver="sparse")


def test_memory_that_runs_out_unforeseen(given, monkeypatch):
    fit = fit_animal_model(*given)
    monkeypatch.setattr(equations, "Factor", run_out)
    with pytest.warns(InputNotice, match="ran out of memory"):
        assert fit_animal_model(*given).solver == "iterative"
    for ask in lambda: fit_animal_model(*given, solver="sparse"), lambda: fit.breeding_values:
        with pytest.raises(InputError, match="ran out of memory"):
            ask()


@pytest.mark.parametrize(
    ("solver", "advice"),
    [("sparse", "solver='iterative'"), ("dense", "solver='sparse'"), ("iterative", "Fewer probes")],
)
def test_a_long_fit_says_so_and_names_the_quicker_way(given, monkeypatch, solver, advice):
    monkeypatch.setattr(solving, "LONG", 0)
    monkeypatch.setattr(solving, "_PROBE_SECONDS", 0)
    with pytest.warns(InputNotice, match=f"will take roughly.*{advice}") as caught:
        fit_animal_model(*given, solver=solver)
    assert caught[0].filename == __file__


def test_only_long_work_shows_progress(given, monkeypatch, capsys):
    fit_animal_model(*given)
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "PATIENCE", 0)
    fit_animal_model(*given, progress=False).test()
    assert not capsys.readouterr().err

    monkeypatch.setattr(progress, "_TICK", 0.01)
    shown = ""
    with progress.watched("The fit", True):
        progress.say("iteration 3")
        for _ in range(3000):
            if "iteration 3" in (shown := shown + capsys.readouterr().err):
                break
            time.sleep(0.01)
    assert "The fit [" in shown and "iteration 3" in shown
