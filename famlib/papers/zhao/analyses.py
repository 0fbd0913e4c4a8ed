"""The models that Zhao, Grove and Quiaoit fit, and their repetition on stand-in studies."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from famlib.estimators.pairwise import PairwiseFit, fit_pairwise
from famlib.papers.printed import Key, Published
from famlib.papers.zhao.kindreds import COLOURINGS, StandIn, stand_in
from famlib.papers.zhao.published import LABELS

COUNTS: dict[str, Any] = {"mean_link": "log", "variance_link": "log", "times_mean": True}

_AGE = "age + age2"
_MEAN, _VARIANCE = f"{_AGE} + skin_2 + skin_3 + hair_red", f"{_AGE} + skin_4_5"
# The covariates of the mean and of the variance.
MODELS = {
    "Table 1": (f"multiple + proband + {_AGE} + male",) * 2,
    "no colouring": (f"proband + {_AGE}", _AGE),
    **{
        name: (" + ".join(["proband", _AGE, *levels]), " + ".join([_AGE, *levels]))
        for name, levels in COLOURINGS.items()
    },
    "final model": (f"proband + {_MEAN}", _VARIANCE),
    "no proband term": (_MEAN, _VARIANCE),
    "constant mean": ("1", _VARIANCE),
    "constant dispersion": (f"proband + {_MEAN}", "1"),
}


def studies(truth: str, seed: int, sets: int = 10, replicates: int = 30) -> list[StandIn]:
    """Several sets of kindreds, each with several sets of counts."""
    return [stand_in(truth, replicates=replicates, seed=seed + k) for k in range(sets)]


def fit_all(drawn: Sequence[StandIn], model: str, **options: Any) -> list[PairwiseFit]:
    """One of the `MODELS`, fitted to every set of counts.

    Two warnings are expected and silenced: that the kindreds are few, and now and then that a
    correlation is above 1. Such an estimate is kept.
    """
    mean, variance = MODELS[model]
    fits = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Too few independent|A fitted correlation lies outside")
        for pedigree, data, counts in drawn:
            first = fit_pairwise(
                f"nevi ~ {mean}", data, pedigree, variance=f"~ {variance}", **COUNTS, **options
            )
            fits += [first.refit(values) for values in counts]
    return fits


def across(fits: Sequence[PairwiseFit], what: Literal["value", "se"] = "value") -> np.ndarray:
    """The correlations or their standard errors: a row per fit, a column per relationship."""
    kinds = list(fits[0].correlations.index)
    return np.array([[getattr(fit.estimate(kind), what) for kind in kinds] for fit in fits])


def replicates(table: Published, fits: Sequence[PairwiseFit], prefix: str = "") -> dict[Key, Any]:
    """The fits' coefficients and standard errors, under the keys of a printed table."""
    values = np.array([fit.coefficients.to_numpy() for fit in fits])
    found: dict[Key, Any] = {}
    for k, (part, name) in enumerate(fits[0].coefficients.index):
        is_pair = part == "correlation"
        row = name.removeprefix("relationship[")[:-1] if is_pair else f"{part}: {LABELS[name]}"
        found[prefix + row, "coefficient"], found[prefix + row, "SE"] = values[:, k, :2].T
    return {key: value for key, value in found.items() if key in table.entries}
