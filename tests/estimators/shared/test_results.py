import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from famlib import Estimate, InputError
from famlib.estimators.shared.results import ChiSquareTest, Report, left_out, significant


def test_linear_interval_is_the_normal_one():
    assert Estimate(3.0, 2.0).interval(0.9) == pytest.approx(stats.norm.interval(0.9, 3, 2))


def test_fisher_interval_is_that_of_a_pearson_correlation():
    rng = np.random.default_rng(1)
    x = rng.normal(size=30)
    found = stats.pearsonr(x, x + rng.normal(size=30))
    ours = Estimate(found.statistic, (1 - found.statistic**2) / math.sqrt(27), "fisher")
    assert ours.interval() == pytest.approx(tuple(found.confidence_interval()))


@pytest.mark.parametrize(
    ("scale", "low", "high"), [("log", 0, np.inf), ("logit", 0, 1), ("fisher", -1, 1)]
)
def test_intervals_hold_the_estimate_and_stay_in_range(scale, low, high):
    rng = np.random.default_rng(2)
    for value in [0.0, 1.0, *rng.uniform(size=50)]:
        lower, upper = Estimate(value, rng.exponential(), scale).interval()
        assert low <= lower <= value <= upper <= high


def test_a_percentage_is_refused_as_a_level():
    with pytest.raises(InputError, match="between 0 and 1"):
        Estimate(1.0, 1.0).interval(95)


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.99996, "1.000"), (123456.7, "123457"), (-0.012345, "-0.01235"), (3e-7, "3.000e-07")],
)
def test_four_significant_digits(value, text):
    assert significant(value) == text


def test_a_test_reads_as_a_sentence():
    assert repr(ChiSquareTest("Wald test", 3.8415, 1, 0.05)).endswith("on 1 df, P = 0.0500")


def test_omissions_are_counted_by_reason():
    assert list(left_out({})) == []
    assert list(left_out({"missing y": 1200})) == ["Rows left out: 1,200 missing y."]


def test_a_report_keeps_markup_as_text():
    @dataclass(frozen=True, repr=False)
    class Example(Report):
        def _sections(self):
            yield "<b>title"
            yield "<b>caption", pd.DataFrame({"<b>": ["<b>"]}, index=["$x$"])

    page = Example()._repr_html_()
    assert "<b>" not in page and "$x$" not in page
    assert page.count("&lt;b&gt;") == repr(Example()).count("<b>") == 4
