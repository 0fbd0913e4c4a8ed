"""Frames of Polars, and columns held by Arrow. Most of this is skipped without those packages."""

import numpy as np
import pandas as pd
import pytest

from famlib import InputError, Pedigree
from famlib.tables.columns import as_ids, as_numbers, is_missing
from tests.estimators.test_same_treatment import ESTIMATORS, PEDIGREE, estimates, fit, records

pytestmark = pytest.mark.filterwarnings("ignore::famlib.FitWarning")  # about the small sample


def with_nan(values, storage):
    """A column of floats in which NaN is a value, not pandas's own mark for a gap."""
    values = np.asarray(values, dtype=float)
    if storage == "masked":
        return pd.arrays.FloatingArray(values, np.zeros(len(values), dtype=bool))
    return pd.arrays.ArrowExtensionArray(pytest.importorskip("pyarrow").array(values))


@pytest.mark.parametrize("storage", ["masked", "arrow"])
def test_nan_is_missing(storage):
    column = pd.Series(with_nan([7, np.nan, 12], storage))
    assert is_missing(column).tolist() == [False, True, False]
    assert as_ids(column).tolist() == ["7", None, "12"]
    np.testing.assert_array_equal(as_numbers(column), [7, np.nan, 12])
    rows = {"id": [1, 2], "sire": with_nan([np.nan, 1], storage), "dam": with_nan([0, 0], storage)}
    assert Pedigree.from_frame(pd.DataFrame(rows)).father.tolist() == [-1, 0]


def test_blank_text_is_missing_in_arrow():
    text = pd.arrays.ArrowExtensionArray(pytest.importorskip("pyarrow").array(["a", " ", None]))
    assert is_missing(pd.Series(text)).tolist() == [False, True, True]


@pytest.mark.parametrize("name", ESTIMATORS)
def test_polars_users_are_told_what_to_do(name):
    polars = pytest.importorskip("polars")
    pytest.importorskip("pyarrow")
    data = records()
    data.loc[1000:1005, "y"] = np.nan  # one sire, so balance is kept
    theirs = polars.from_pandas(data, nan_to_null=False)
    with pytest.raises(InputError, match=r"polars.DataFrame. Convert it with \.to_pandas\(\)"):
        fit(name, theirs)
    for arrow in False, True:
        found = fit(name, theirs.to_pandas(use_pyarrow_extension_array=arrow))
        np.testing.assert_allclose(estimates(name, found), estimates(name, fit(name, data)))


def test_a_pedigree_in_polars():
    polars = pytest.importorskip("polars")
    pytest.importorskip("pyarrow")
    theirs = polars.from_pandas(PEDIGREE.to_frame()).lazy()
    with pytest.raises(InputError, match=r"\.collect\(\)\.to_pandas\(\)"):
        Pedigree.from_frame(theirs)
    assert Pedigree.from_frame(theirs.collect().to_pandas()).ids.equals(PEDIGREE.ids)
