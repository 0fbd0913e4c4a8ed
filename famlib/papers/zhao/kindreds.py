"""Simulated kindreds that stand in for the Utah data of Zhao, Grove and Quiaoit (1992).

The numbers and sizes of kindreds, the number of missing people, and the counts' means, variances
and correlations are the printed ones. All else is assumed: the shapes of the kindreds, the ages,
who the probands are, how common each colouring is, and that the counts are negative binomial.
The large kindreds get some very large sibships: the largest of a study has 13 or so, and 18 or
more in about one study in ten.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from famlib.checks import Seed, generator, one_of, whole_number
from famlib.papers.printed import Published
from famlib.papers.zhao.counts import CorrelatedCounts
from famlib.papers.zhao.published import DESIGN, KINDS, LABELS, MODES, TABLE_1, TABLE_2, TABLE_3
from famlib.pedigree import Pedigree, simulate
from famlib.pedigree.columns import MALE
from famlib.pedigree.pairs import Relatives

# Assumed shares of each colouring, drawn independently for everyone. The rest are the reference.
COLOURINGS = {
    "skin": {"skin_2": 0.40, "skin_3": 0.35, "skin_4_5": 0.10},
    "hair": {"hair_brown": 0.50, "hair_blond": 0.30, "hair_red": 0.10},
    "eye": {"eye_green": 0.15, "eye_hazel": 0.20, "eye_brown_grey": 0.25},
}
_SHARES = {name: share for shares in COLOURINGS.values() for name, share in shares.items()}
_OLDEST = 85


class StandIn(NamedTuple):
    """A ``pedigree``, a table of ``data``, and ``counts`` with a row per replicate."""

    pedigree: Pedigree
    data: pd.DataFrame
    counts: np.ndarray


def stand_in(model: str = "Table 1", *, replicates: int = 1, seed: Seed = None) -> StandIn:
    """Simulate a study like the paper's. These are not the Utah data.

    Counts have mean ``exp(x'beta)``, variance ``mean * exp(w'gamma)`` and the printed correlations.
    Relatives for whom none is printed are correlated in proportion to their relationship.

    Parameters
    ----------
    model
        Whose coefficients are the truth: ``"Table 1"``; ``"skin"``, ``"hair"`` or ``"eye"``, the
        parts of Table 2; ``"Table 3"``; or ``"modes"``, which is Table 3 with a parent-child
        correlation for each mode of ascertainment.
    replicates
        How many sets of counts to draw for the same people.
    seed
        Seed or generator.

    Returns
    -------
    StandIn
        ``pedigree``, ``data`` and ``counts``. The table has ``id``, ``kindred``, ``multiple`` (1
        if found through several cases), ``proband``, ``age`` (in decades), ``age2``, ``male``,
        indicators of colouring, the true ``mean`` and ``variance``, and the first replicate as
        ``nevi``. The uncounted have no age and no count.

    Examples
    --------
    >>> ped, data, counts = stand_in(replicates=10, seed=1)
    >>> counts.shape, int(data["nevi"].isna().sum())
    ((10, 889), 128)
    """
    one_of("model", model, TRUTHS)
    replicates = whole_number("replicates", replicates)
    truth, rng = TRUTHS[model], generator(seed)
    pedigree, data, relationship = _people(int(rng.integers(2**62)))
    columns = data.assign(Intercept=1.0)
    mean, dispersion = (
        np.exp(columns[list(terms)].to_numpy(float) @ list(terms.values()))
        for terms in (truth.mean, truth.variance)
    )
    seen = np.flatnonzero(data["age"].notna())
    source = CorrelatedCounts(mean[seen], (mean * dispersion)[seen])
    target = np.array(truth.correlations)[data["multiple"].to_numpy()[seen]]
    latent = relationship[seen][:, seen].toarray() * (2 * target[:, :1].clip(0))
    for k, kind in enumerate(KINDS):
        i, j = np.searchsorted(seen, Relatives(pedigree.genealogy, seen).pairs(kind))
        latent[i, j] = latent[j, i] = source.latent_correlation(i, j, target[i, k])
    np.fill_diagonal(latent, 1)
    counts = np.full((replicates, len(data)), np.nan)
    counts[:, seen] = source.draw(latent, replicates, rng)
    data = data.assign(mean=mean, variance=mean * dispersion, nevi=counts[0])
    return StandIn(pedigree, data, counts)


class _Truth(NamedTuple):
    mean: dict[str, float]  # coefficients, by column of the data
    variance: dict[str, float]
    correlations: list[list[float]]  # of KINDS, in kindreds found through one case, then several


def _coefficients(part: str, table: Published, names: Sequence[str]) -> dict[str, float]:
    return {name: table[f"{part}: {LABELS[name]}", "coefficient"] for name in names}


def _with_colourings(
    mean: Sequence[str], variance: Sequence[str], correlations: list[list[float]]
) -> _Truth:
    """Table 1's significant terms, and terms of Table 2 centred so that the level stays.

    The variance keeps both age terms, since neither coefficient means anything without the other.
    """
    parts = []
    for part, kept, added in [("mean", ["proband"], mean), ("variance", [], variance)]:
        terms = _coefficients(part, TABLE_1, ["Intercept", *kept, "age", "age2"])
        extra = _coefficients(part, TABLE_2, added)
        terms["Intercept"] -= sum(_SHARES[name] * value for name, value in extra.items())
        parts.append(terms | extra)
    return _Truth(parts[0], parts[1], correlations)


def _truths() -> dict[str, _Truth]:
    names = ["Intercept", "multiple", "proband", "age", "age2", "male"]
    first = [TABLE_1[kind, "coefficient"] for kind in KINDS]
    final = [TABLE_3[f"final model: {kind}", "coefficient"] for kind in KINDS]
    modes = [[MODES[f"parent-child, {mode}"], *final[1:]] for mode in ("one case", "several cases")]
    significant = ["skin_2", "skin_3", "hair_red"], ["skin_4_5"]
    mean, variance = (_coefficients(part, TABLE_1, names) for part in ("mean", "variance"))
    return {
        "Table 1": _Truth(mean, variance, [first, first]),
        **{
            colouring: _with_colourings(list(levels), list(levels), [first, first])
            for colouring, levels in COLOURINGS.items()
        },
        "Table 3": _with_colourings(*significant, [final, final]),
        "modes": _with_colourings(*significant, modes),
    }


TRUTHS = _truths()


@lru_cache(maxsize=16)  # for one seed, every model has the same people
def _people(seed: int) -> tuple[Pedigree, pd.DataFrame, Any]:
    """28 kindreds of the printed sizes, their covariates, and their sparse relationship matrix.

    The two large kindreds are taken to have several cases.
    """
    rng = np.random.default_rng(seed)
    large = [int(DESIGN[f"people in the {which}largest"]) for which in ("", "second ")]
    small = [int(DESIGN["average size of the others"])] * (int(DESIGN["kindreds"]) - len(large))
    frames = []
    for prefix, sizes, generations in [("L", large, 4), ("S", small, 3)]:
        frame = simulate.kindreds(sizes, generations=generations, seed=rng).to_frame()
        frames.append(frame.assign(**{c: prefix + frame[c] for c in ("id", "father", "mother")}))
    pedigree = Pedigree.from_frame(pd.concat(frames, ignore_index=True))
    kindred = pedigree.families().to_numpy()
    multiple = (kindred < DESIGN["found through several cases"]).astype(int)

    years = _ages(pedigree, kindred, rng)
    # The very old are missing first, as if dead; the rest of the missing are drawn at random.
    order = np.argsort(rng.random(len(years)) - (years > _OLDEST))
    years[order[: int(DESIGN["people with missing values"])]] = np.nan
    data = pd.DataFrame({"id": pedigree.ids, "kindred": kindred, "multiple": multiple})
    lot = pd.Series(rng.random(len(years))).where(~np.isnan(years))
    data["proband"] = (lot.groupby(kindred).rank() <= 1 + multiple).astype(int)
    data["age"], data["age2"] = years / 10, (years / 10) ** 2
    data["male"] = (pedigree.sex == MALE).astype(int)
    for shares in COLOURINGS.values():
        level = np.searchsorted(np.cumsum(list(shares.values())), rng.random(len(data)))
        data[list(shares)] = (level[:, None] == np.arange(len(shares))).astype(int)
    return pedigree, data, scipy.sparse.csr_array(pedigree.relationship().to_numpy())


def _ages(pedigree: Pedigree, kindred: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Spouses are within 3 years, parents 20 to 32 at a birth, and each kindred's youngest 16."""
    gaps, offsets = rng.uniform(20, 32, len(pedigree)), rng.uniform(-3, 3, len(pedigree))
    known: dict[int, float] = {}
    for child, (father, mother) in enumerate(zip(pedigree.father, pedigree.mother, strict=True)):
        if father >= 0:
            known.setdefault(father, known.get(mother, 0) + offsets[father])
            known.setdefault(mother, known[father] + offsets[mother])
            known[child] = (known[father] + known[mother]) / 2 - gaps[child]
    age = np.array([known[person] for person in range(len(pedigree))])
    youngest = pd.Series(age).groupby(kindred).transform("min").to_numpy()
    return np.round(age - youngest) + DESIGN["everyone counted is older than"] + 1
