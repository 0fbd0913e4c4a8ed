"""Selection experiments: simulate one, and estimate heritability from its response."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from famlib.checks import Seed, generator, whole_number
from famlib.core.relationship import parent_average
from famlib.errors import InputError
from famlib.estimators.breeding import shared
from famlib.estimators.breeding.generations import complete_line
from famlib.estimators.shared.results import Estimate, Report, Section
from famlib.pedigree import Pedigree


@dataclass(frozen=True, repr=False, eq=False)
class RealisedFit(Report):
    """The result of :func:`realised_heritability`.

    Attributes
    ----------
    heritability
        The slope of cumulative response on cumulative selection differential.
    generations
        For each generation its ``mean``, and the ``differential`` and ``response`` accumulated
        since the founders.
    n
        The number of records.
    """

    heritability: Estimate
    generations: pd.DataFrame
    n: int

    def _sections(self) -> Iterable[Section]:
        yield "Realised heritability"
        yield f"{self.n:,} records; heritability {self.heritability}."
        yield "Cumulative selection differential and response", self.generations


def realised_heritability(
    data: pd.DataFrame, pedigree: Pedigree, *, trait: str, id: str = "id"
) -> RealisedFit:
    """Regress cumulative response on cumulative selection differential, through the origin.

    The differential S[t] is the mean of the parents, each counted once for every child, less that
    of their generation. The response R[t] is the change in the mean. The error of the slope is a
    weighted sum of the ``R[t] - h² S[t]``, and so a linear function w'y of the records. Its
    variance, ``σ²_A w'Aw + σ²_E w'w``, includes genetic drift, which a regression's usual standard
    error omits.

    The pedigree has discrete generations, with one record for everyone. The environment is taken
    to be the same in every generation. Selection lowers the additive variance, so the slope tends
    to fall a little short of the founders' heritability. See :doc:`/book/thompson-generations`.

    Examples
    --------
    >>> ped, data = simulate_selection(100, 5, sires=10, dams=20, heritability=0.4, seed=1)
    >>> realised_heritability(data, ped, trait="y").heritability
    0.2921 (SE 0.05035)
    """
    y = complete_line(data, pedigree, trait, id)[1]
    generation, flow = pedigree.generations().to_numpy(), pedigree.genealogy.flow
    sizes = np.bincount(generation)
    means = np.bincount(generation, y) / sizes
    deviations = y - means[generation]
    differential = np.cumsum(np.bincount(generation, flow.average @ deviations) / sizes)
    response = means - means[0]
    total = deviations @ deviations / (len(y) - len(sizes))
    if differential @ differential <= 1e-16 * total:
        raise InputError(
            f"The parents never differ from their generation in {trait!r}, so there is no "
            "selection differential to regress on. fit_animal_model needs none."
        )
    weights = differential / (differential @ differential)
    slope = weights @ response

    # A step's miss, R - h²S, counts in the cumulative sums of its own and all later generations.
    h2 = np.clip(slope, 0, 1)
    steps = np.cumsum(weights[::-1])[::-1][1:]
    as_offspring = (np.append(0, steps) / sizes)[generation]
    as_candidate = (np.append(steps, 0) / sizes)[generation]
    w = as_offspring - (1 - h2) * as_candidate - h2 * (flow.average.T @ as_offspring)
    variance = h2 * pedigree.genealogy.variances @ flow.up(w.copy()) ** 2 + (1 - h2) * w @ w
    table = pd.DataFrame({"mean": means, "differential": differential, "response": response})
    estimate = Estimate(float(slope), float(np.sqrt(total * variance)))
    return RealisedFit(estimate, table.rename_axis("generation"), len(y))


def simulate_selection(
    size: int,
    generations: int,
    *,
    sires: int,
    dams: int,
    heritability: float,
    seed: Seed = None,
) -> tuple[Pedigree, pd.DataFrame]:
    """Simulate a closed line in which the individuals with the highest records become parents.

    The founders' records have mean 0 and variance 1. Each chosen dam has one mate, drawn at random
    from the chosen sires, and families are as equal as the numbers allow. Inbreeding lowers the
    Mendelian sampling variance. See :doc:`/book/thompson-generations`.

    Parameters
    ----------
    size
        Individuals in each generation, half of them male.
    generations
        The number of generations, counting the founders.
    sires, dams
        How many males and females of each generation are chosen.
    heritability
        Among the founders.
    seed
        Seed or generator.

    Returns
    -------
    tuple
        The pedigree, and a table with columns ``id``, ``father``, ``mother``, ``sex``,
        ``generation``, ``breeding_value`` and ``y``.

    Examples
    --------
    >>> ped, data = simulate_selection(100, 5, sires=10, dams=20, heritability=0.4, seed=1)
    >>> data.groupby("generation")["y"].mean().round(1).tolist()
    [-0.1, 0.2, 0.7, 0.7, 1.2]
    """
    size, generations = whole_number("size", size), whole_number("generations", generations)
    sires, dams = whole_number("sires", sires), whole_number("dams", dams)
    h2, males = shared.as_share("heritability", heritability), size // 2
    if not sires <= dams <= males:
        raise InputError(f"Choose sires ≤ dams ≤ size / 2, not {sires}, {dams} and {size} / 2.")
    shared.require_small(size, "individuals", "Simulate a smaller line.")
    rng = generator(seed)
    a, y = np.zeros((2, generations, size))
    parents = np.zeros((generations, size, 2), dtype=int)  # ids, which start from 1
    relationship = np.eye(size)
    a[0] = rng.normal(0, np.sqrt(h2), size)
    for t in range(generations):
        y[t] = a[t] + rng.normal(0, np.sqrt(1 - h2), size)
        if t + 1 == generations:
            break
        fathers = rng.permutation(np.argsort(-y[t, :males])[:sires])
        mothers = rng.permutation(males + np.argsort(-y[t, males:])[:dams])
        pairs = np.column_stack([np.resize(fathers, dams), mothers])[np.arange(size) % dams]
        z = parent_average(pairs[:, 0], pairs[:, 1])
        mendelian = 1 - z @ relationship.diagonal() / 2
        relationship = z @ (z @ relationship).T + np.diag(mendelian)
        a[t + 1] = z @ a[t] + rng.normal(0, np.sqrt(h2 * mendelian))
        parents[t + 1] = 1 + t * size + pairs
    rows = pd.DataFrame(parents.reshape(-1, 2), columns=["father", "mother"])
    sex = np.where(rows.index % size < males, "male", "female")
    pedigree = Pedigree.from_frame(rows.assign(id=rows.index + 1, sex=sex))
    data = pedigree.to_frame()
    data["generation"] = np.repeat(np.arange(generations), size)
    return pedigree, data.assign(breeding_value=a.ravel(), y=y.ravel())
