"""The data of Smith's Table 2, and the stand-in for those that he does not print."""

from __future__ import annotations

from importlib import resources

import numpy as np
import pandas as pd

from famlib.estimators.family_components import FamilySummaries

# A row for each sibship: the number of sisters, their mean PIP and mean PIF, then the same for
# brothers. PIP and PIF are the pattern intensities on the palms and on the fingers.
_SIBSHIPS = np.array([
    [4, 2.5, 13.5, 2, 1.5, 13.5],
    [4, 4.75, 11.75, 1, 2.0, 11.0],
    [1, 3.0, 9.0, 2, 5.0, 15.5],
    [2, 3.0, 15.0, 1, 4.0, 10.0],
    [3, 3.33, 10.33, 3, 2.33, 6.0],
    [1, 3.0, 16.0, 1, 4.0, 16.0],
    [1, 2.0, 18.0, 2, 2.5, 10.5],
    [2, 4.5, 13.0, 2, 4.0, 12.0],
    [2, 3.5, 12.0, 3, 3.0, 10.0],
    [3, 4.33, 11.0, 1, 8.0, 15.0],
    [4, 2.75, 11.0, 2, 4.0, 10.5],
    [2, 8.0, 15.0, 3, 3.67, 15.67],
    [2, 3.5, 11.5, 1, 3.0, 11.0],
    [0, np.nan, np.nan, 1, 3.0, 14.0],
    [3, 3.0, 9.0, 1, 3.0, 16.0],
])  # fmt: skip
_SUMS_OF_PRODUCTS = np.array([[[35.33, 9.92], [9.92, 98.92]], [[16.33, 9.17], [9.17, 104.17]]])


def sibships() -> FamilySummaries:
    """Return the data of Table 2: two traits of the sisters and brothers in 15 sibships.

    The scores are whole numbers, so a mean printed as 3.33 is restored to 10/3, and every sum
    of products, in sibships of at most four, to a whole number of twelfths.
    """
    means = _SIBSHIPS[:, [1, 2, 4, 5]]
    return FamilySummaries(
        positions=["sister", "brother"],
        traits=["PIP", "PIF"],
        counts=_SIBSHIPS[:, [0, 3]],
        means=np.round(12 * means) / 12,
        sums_of_products=np.round(12 * _SUMS_OF_PRODUCTS) / 12,
    )


def stand_in() -> pd.DataFrame:
    """Return invented scores for Examples 1 and 4, with columns family, role and intensity.

    These are not Loesch's data. `famlib.papers.smith.search` chose them to give the printed
    values that are marked as inputs.
    """
    with (resources.files("famlib.papers.smith") / "stand_in.csv").open() as file:
        return pd.read_csv(file)
