import numpy as np
import pandas as pd
import pytest
import scipy
from numpy.testing import assert_allclose

from famlib import InputError
from famlib.papers import glucose


def test_the_scales():
    assert_allclose(glucose.scale([1, 32, np.nan]), [-1e5, -1e5 / 2**7, np.nan])
    for minutes in (60, 120):
        assert_allclose(glucose.scale(np.exp([4.0, 5.0]), minutes), [4, 5])


def test_the_scales_refuse_what_is_not_a_concentration():
    with pytest.raises(InputError, match="'fasting'.* row 1 has '-9'"):
        glucose.scale(pd.Series([90, -9], name="fasting"))
    with pytest.raises(InputError, match="60 or 120"):
        glucose.scale([90], minutes=30)
    with pytest.raises(InputError, match="one column"):
        glucose.scale(pd.DataFrame({"fasting": [90], "later": [140]}))


@pytest.mark.parametrize("mendelian", [True, False])
def test_siblings_genotypes_follow_mendel_or_are_independent(mendelian):
    q = 0.4
    data = glucose.simulate([2] * 100_000, frequency=q, mendelian=mendelian, seed=0)
    pairs = data["homozygous"].to_numpy().reshape(-1, 2)
    both = (q * (1 + q) / 2) ** 2 if mendelian else q**4
    assert pairs.mean() == pytest.approx(q**2, abs=0.004)
    assert pairs.all(axis=1).mean() == pytest.approx(both, abs=0.004)


def test_skewed_errors_keep_their_mean_and_variance():
    y = glucose.simulate([1] * 200_000, shares=(0, 0, 1), errors="skewed", seed=0)["y"]
    assert (y.mean(), y.std()) == pytest.approx((glucose.MEAN, glucose.SD), abs=0.3)
    assert scipy.stats.skew(y) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    "options",
    [{"sizes": 100}, {"sizes": [2, 0]}, {"shares": (2, 25, 73)}, {"frequency": 1}, {"errors": "t"}],
)
def test_simulation_names_a_bad_option(options):
    with pytest.raises(InputError, match=next(iter(options))):
        glucose.simulate(**options)
