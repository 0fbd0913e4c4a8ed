import pandas as pd
import pytest

import famlib


def test_a_notice_from_deep_in_the_library_points_at_the_callers_line():
    ped = famlib.simulate.nuclear_families(20, seed=1)
    data = famlib.simulate.trait(ped, seed=2)
    data["pen"] = pd.Series(["1", "2", "3"] * 30, dtype=object)
    with pytest.warns(famlib.InputNotice, match="whole numbers as text") as caught:
        famlib.fit_animal_model("y ~ pen", data, ped)
    assert {notice.filename for notice in caught} == {__file__}
