"""Simulated pedigrees, and traits inherited down any pedigree.

Simulated individuals have the ids ``"1"``, ``"2"``, ... with parents before their children.
:doc:`/book/pedigrees` derives the rule of inheritance.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from famlib.checks import Seed, as_array, generator, is_covariance, whole_number
from famlib.errors import InputError
from famlib.linalg.cone import square_root
from famlib.pedigree import graph
from famlib.pedigree.building import Parts, check_size
from famlib.pedigree.columns import FEMALE, MALE
from famlib.pedigree.dominance import blocks, stacks
from famlib.pedigree.genealogy import Genealogy
from famlib.pedigree.structure import Pedigree

__all__ = [
    "breeding_values",
    "kindreds",
    "nuclear_families",
    "random_mating",
    "sire_dam_design",
    "trait",
    "twins",
]


def nuclear_families(families: int, children: ArrayLike = 2, *, seed: Seed = None) -> Pedigree:
    """Unrelated families, each listed as father, mother, children.

    Parameters
    ----------
    families
        The number of families.
    children
        The number of children in every family, or a number for each.
    seed
        Decides the children's sexes.

    Examples
    --------
    >>> len(nuclear_families(3, children=[1, 2, 4], seed=1))
    13
    """
    sizes = 2 + _counts("children", children, whole_number("families", families))
    check_size(sizes.sum())
    first = np.repeat(np.cumsum(sizes) - sizes, sizes)
    is_child = np.arange(len(first)) >= first + 2
    father, mother = np.where(is_child, [first, first + 1], -1)
    return _pedigree(father, mother, _sexes(len(first), generator(seed)))


def twins(identical: int, fraternal: int, *, seed: Seed = None) -> Pedigree:
    """A twin study: unrelated families, each listed as father, mother and two twins.

    Parameters
    ----------
    identical, fraternal
        The numbers of pairs. The identical pairs come first.
    seed
        Decides the twins' sexes.

    Examples
    --------
    >>> ped = twins(30, 50, seed=1)
    >>> len(ped.pairs("identical-twin")), len(ped.pairs("sibling"))
    (30, 50)
    """
    pairs = whole_number("identical", identical, 0) + whole_number("fraternal", fraternal, 0)
    ped = nuclear_families(whole_number("identical + fraternal", pairs), 2, seed=seed)
    twin = np.arange(len(ped))
    twin[3 : 4 * identical : 4] -= 1
    genealogy = Genealogy(ped.father, ped.mother, ped.sex[twin], ped.genealogy.depth, twin)
    return Pedigree(Parts(ped.ids.to_numpy(), genealogy))


def sire_dam_design(
    sires: int, dams: ArrayLike, offspring: ArrayLike, *, seed: Seed = None
) -> Pedigree:
    """The nested design: each sire has his own dams. Listed as sires, dams, offspring.

    Parameters
    ----------
    sires
        The number of sires.
    dams
        The number of dams mated to every sire, or a number for each sire.
    offspring
        The number of offspring of every dam, or a number for each dam.
    seed
        Decides the offspring's sexes.

    Examples
    --------
    >>> len(sire_dam_design(5, dams=3, offspring=2, seed=1).pairs("half-sibling"))
    60
    """
    mates = _counts("dams", dams, whole_number("sires", sires))
    litters = _counts("offspring", offspring, mates.sum())
    check_size(sires + mates.sum() + litters.sum())
    dam = np.repeat(np.arange(len(litters)), litters)
    founders = np.full(sires + len(litters), -1)
    father = np.concatenate([founders, np.repeat(np.arange(sires), mates)[dam]])
    mother = np.concatenate([founders, sires + dam])
    return _pedigree(father, mother, _sexes(len(father), generator(seed)))


def random_mating(
    size: int, generations: int, *, sires: int | None = None, seed: Seed = None
) -> Pedigree:
    """A closed population in which everyone draws a father and a mother from the last generation.

    Parameters
    ----------
    size
        Individuals in each generation, alternately male and female.
    generations
        The number of generations, counting the founders.
    sires
        How many males of each generation are chosen, at random, to breed. By default, all.
    seed
        Seed or generator for the matings.

    Examples
    --------
    >>> len(random_mating(100, generations=5, sires=10, seed=1))
    500
    """
    size, generations = (
        whole_number("size", size, least=2),
        whole_number("generations", generations),
    )
    check_size(size * generations)
    males, females = np.arange(0, size, 2), np.arange(1, size, 2)
    sires = len(males) if sires is None else whole_number("sires", sires)
    if sires > len(males):
        raise InputError(f"sires={sires} is more than the {len(males)} males of a generation.")
    rng = generator(seed)
    father, mother = np.full((2, generations, size), -1)
    for t in range(1, generations):
        father[t] = (t - 1) * size + rng.choice(rng.choice(males, sires, replace=False), size)
        mother[t] = (t - 1) * size + rng.choice(females, size)
    sex = np.tile(np.resize([MALE, FEMALE], size), generations)
    return _pedigree(father.ravel(), mother.ravel(), sex)


def kindreds(
    sizes: Sequence[int], *, generations: int = 4, children: float = 3.0, seed: Seed = None
) -> Pedigree:
    """Extended human families: a founding couple, their descendants and spouses who married in.

    Each kindred grows one birth at a time until it has exactly the size asked for. A birth is
    either to an existing couple or to a single descendant and a new, unrelated spouse. Nobody is
    inbred or marries twice. :meth:`Pedigree.families` and :meth:`Pedigree.generations` give each
    person's kindred and generation.

    Parameters
    ----------
    sizes
        The number of people in each kindred, at least 3.
    generations
        The most generations that a kindred may span.
    children
        The mean number of children of a couple, as far as ``generations`` leaves room for it.
    seed
        Seed or generator.

    Examples
    --------
    >>> kindreds([165, 23], seed=1).families().value_counts().tolist()
    [165, 23]
    """
    counts = _counts("sizes", sizes, np.size(sizes), least=3)
    generations = whole_number("generations", generations, least=2)
    if not children >= 1:
        raise InputError(f"children must be at least 1, not {children!r}.")
    check_size(counts.sum())
    rng = generator(seed)
    sex = _sexes(counts.sum(), rng)
    draws = iter(rng.random((len(sex), 2)).tolist())
    people: list[tuple[int, int, int]] = []  # father, mother, generation
    for end in np.cumsum(counts):
        couples = [(len(people), len(people) + 1, 1)]  # as the row of a child of theirs
        people += [(-1, -1, 0), (-1, -1, 0)]
        single: list[int] = []
        while len(people) < end:
            marry, which = next(draws)
            if single and marry < 1 / children and len(people) + 2 <= end:
                person, spouse = single.pop(int(which * len(single))), len(people)
                generation = people[person][2]
                people.append((-1, -1, generation))
                pair = (person, spouse) if sex[person] == MALE else (spouse, person)
                couples.append((*pair, generation + 1))
                people.append(couples[-1])
            else:
                people.append(couples[int(which * len(couples))])
            if people[-1][2] < generations - 1:
                single.append(len(people) - 1)
    father, mother, _ = np.array(people).T.copy()
    return _pedigree(father, mother, sex)


def breeding_values(
    pedigree: Pedigree, variance: float = 1.0, *, replicates: int = 1, seed: Seed = None
) -> np.ndarray:
    """Normal breeding values with covariance ``variance`` times A, dropped down the pedigree.

    Each is the average of its parents' values plus a Mendelian sampling term, whose variance is
    ``variance`` times :meth:`Pedigree.mendelian_variances`. Identical twins have one value. No
    dense matrix is formed.

    Returns
    -------
    numpy.ndarray
        A row for each of ``pedigree.ids`` and a column for each replicate.

    Examples
    --------
    >>> breeding_values(nuclear_families(10, seed=1), 2.0, replicates=500, seed=2).shape
    (40, 500)
    """
    replicates, deviation = whole_number("replicates", replicates), _root("variance", variance, 1)
    return pedigree.genealogy.breeding_values(generator(seed), replicates) * deviation


def trait(
    pedigree: Pedigree,
    *,
    additive: ArrayLike = 1.0,
    residual: ArrayLike = 1.0,
    common: ArrayLike = 0.0,
    dominance: ArrayLike = 0.0,
    mean: ArrayLike = 0.0,
    seed: Seed = None,
) -> pd.DataFrame:
    """A record for everyone in the pedigree, y = mean + a + d + c + e.

    Parameters
    ----------
    pedigree
        Any pedigree.
    additive, residual, common
        The variances of the breeding value a, the residual e, and an environment
        c that full siblings share. Give covariance matrices for several traits.
    dominance
        The variance of d, whose correlations are :meth:`Pedigree.dominance_relationship`.
    mean
        The mean, or one for each trait.
    seed
        Seed or generator.

    Returns
    -------
    pandas.DataFrame
        Columns ``id``, ``father``, ``mother``, ``sex``, ``family``, ``generation``,
        ``breeding_value`` and ``y``. With several traits the last two are numbered from 1, as
        ``y1``, ``y2``, ...

    Examples
    --------
    >>> data = trait(nuclear_families(2000, seed=1), additive=3, residual=1, mean=170, seed=2)
    >>> round(data["y"].mean()), round(data["y"].var())
    (170, 4)
    """
    rng = generator(seed)
    traits = max(
        len(np.atleast_1d(value)) for value in (additive, residual, common, dominance, mean)
    )
    if np.shape(mean) not in ((), (traits,)):
        raise InputError(f"mean must be one number, or one for each of the {traits} traits.")
    shape = (len(pedigree), traits)
    a = breeding_values(pedigree, replicates=traits, seed=rng) @ _root("additive", additive, traits)
    e = rng.standard_normal(shape) @ _root("residual", residual, traits)
    c = rng.standard_normal(shape) @ _root("common", common, traits)
    y = np.asarray(mean) + a + c[pedigree.genealogy.sibships] + e
    if (root := _root("dominance", dominance, traits)).any():
        y += _dominance_deviations(pedigree.genealogy, traits, rng) @ root
    data = pedigree.to_frame()
    data["family"] = pedigree.families().to_numpy()
    data["generation"] = pedigree.generations().to_numpy()
    for name, values in (("breeding_value", a), ("y", y)):
        for k in range(traits):
            data[f"{name}{k + 1}" if traits > 1 else name] = values[:, k]
    return data


def _dominance_deviations(
    genealogy: Genealogy, columns: int, rng: np.random.Generator
) -> np.ndarray:
    """Normal values whose covariance is the dominance relationship."""
    nodes, node = genealogy.genotypes()
    matrix = nodes.dominance(np.arange(len(nodes)))
    values = rng.standard_normal((len(nodes), columns))
    for members, entries in stacks(matrix, blocks(matrix)):
        if (size := members.shape[1]) > 1:
            # The small addition lets the factor exist where inbreeding has made siblings identical.
            values[members] = np.linalg.cholesky(entries + 1e-12 * np.eye(size)) @ values[members]
    return values[node[:-1]]


def _root(name: str, covariance: ArrayLike, traits: int) -> np.ndarray:
    """The square root of an argument. One variance stands for that of each trait."""
    matrix = as_array(name, covariance)
    if matrix.ndim == 0:
        matrix = np.diag(np.full(traits, matrix))
    largest = np.full(traits, np.abs(matrix).max(initial=0))
    if matrix.shape == (traits, traits) and is_covariance(matrix, variances=largest):
        return square_root(matrix)
    raise InputError(
        f"{name} must be a variance of at least 0 or, for several traits, a symmetric positive "
        "semidefinite matrix with a row for each trait."
    )


def _counts(name: str, value: ArrayLike, length: int, least: int = 1) -> np.ndarray:
    counts = np.asarray(value)
    if counts.dtype.kind not in "iu" or not counts.size or counts.min() < least:
        raise InputError(f"{name} takes whole numbers of at least {least}, not {value!r}.")
    if counts.shape not in ((), (length,)):
        raise InputError(f"{name} must be one number or {length:,} numbers, not {counts.size:,}.")
    check_size(max(length, counts.max()))
    return np.broadcast_to(counts, length).astype(int)


def _sexes(size: int, rng: np.random.Generator) -> np.ndarray:
    return rng.integers(MALE, FEMALE + 1, size)


def _pedigree(father: np.ndarray, mother: np.ndarray, sex: np.ndarray) -> Pedigree:
    sex = sex.astype(np.int8)
    sex[father[father >= 0]], sex[mother[mother >= 0]] = MALE, FEMALE
    ids = np.array(list(map(str, range(1, len(sex) + 1))), dtype=object)
    return Pedigree(Parts(ids, Genealogy(father, mother, sex, graph.depths(father, mother))))
