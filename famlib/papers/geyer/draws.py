"""The random numbers that R gave Geyer in 2005, and the pedigree and records made from them.

Today's R runs his code to other numbers: it chooses among items differently, and its eigenvectors
have other signs. The signs in ``eigenvector_signs.txt`` are a reconstruction. R then used EISPACK,
whose algorithm fixes all but a few dozen of the 500 (see ``check_signs.py``). Of the patterns that
rounding allows, line 1 is the one that gives the printed mean, log-likelihood and one-step
estimate, and line 2 the one that gives the printed mean, median and share below the estimate of
the bootstrap log ratios. No other printed result had a part in the choice.
"""

from __future__ import annotations

from dataclasses import dataclass
from importlib import resources

import numpy as np
import pandas as pd
import scipy

from famlib.pedigree import Pedigree

SEED, GENERATIONS, POPULATION, OBSERVED, REPLICATES = 42, 10, 100, 500, 100
MEAN, ADDITIVE, RESIDUAL = 5.0, 1.0, 1.0


class OldR:
    """R's Mersenne Twister, its normals by inversion, and ``sample`` as it was before R 3.6."""

    def __init__(self, seed: int) -> None:
        words = []
        for _ in range(51 + 624):
            seed = (69069 * seed + 1) % 2**32
            words.append(seed)
        self._bits = np.random.MT19937()
        key = np.array(words[51:], np.uint32)
        self._bits.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}

    def uniform(self, *shape: int) -> np.ndarray:
        return self._bits.random_raw(shape) / 2**32

    def normal(self, *shape: int) -> np.ndarray:
        u = self.uniform(*shape, 2)
        return scipy.special.ndtri((np.floor(2**27 * u[..., 0]) + u[..., 1]) / 2**27)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """The pedigree, the records, and the draws from which the bootstrap samples were made.

    ``terms`` has a row for each eigenvector of A, largest eigenvalue first: what it added to the
    breeding values of the records. ``_genetic`` and ``_environmental`` hold a replicate in each
    row, with covariance A and I.
    """

    pedigree: Pedigree
    records: pd.DataFrame
    terms: np.ndarray
    _genetic: np.ndarray
    _environmental: np.ndarray

    def bootstrap_samples(self, mean: float, additive: float, residual: float) -> np.ndarray:
        """Return the note's 100 samples, a row each, when given the estimates from its records."""
        return mean + additive**0.5 * self._genetic + residual**0.5 * self._environmental


def regenerate() -> Run:
    """Repeat all the note's random draws, from one stream and in its order; see :doc:`/book/geyer`.

    The result has the ``pedigree`` and ``records`` that :func:`load` returns, and a method
    ``bootstrap_samples(mean, additive, residual)`` that gives the note's 100 samples.

    Examples
    --------
    >>> regenerate().bootstrap_samples(5.087, 0.969, 1.0)[0, :3].round(2).tolist()
    [4.34, 7.35, 4.69]
    """
    stream = OldR(SEED)
    pedigree = Pedigree.from_frame(_random_mating(stream))
    everyone = GENERATIONS * POPULATION
    ids = [str(i + 1) for i in range(everyone - OBSERVED, everyone)]

    values, vectors = np.linalg.eigh(pedigree.relationship(ids).to_numpy())
    root = (vectors * np.sqrt(values))[:, ::-1]
    # The signs on file are relative to this convention, which is the same for every LAPACK.
    root *= np.sign(np.arange(1, OBSERVED + 1) @ root)
    signs = stored_signs()

    genetic, environmental = stream.normal(2, OBSERVED)
    terms = ADDITIVE**0.5 * (root * signs[0] * genetic).T
    y = MEAN + terms.sum(axis=0) + RESIDUAL**0.5 * environmental
    genetic, environmental = stream.normal(REPLICATES, 2, OBSERVED).swapaxes(0, 1)
    records = pd.DataFrame({"id": ids, "y": y})
    return Run(pedigree, records, terms, (signs[1] * genetic) @ root.T, environmental)


def stored_signs() -> np.ndarray:
    """Return a row of eigenvector signs for the records, and one for the bootstrap."""
    lines = resources.files(__package__).joinpath("eigenvector_signs.txt").read_text("ascii")
    return np.where(np.array([list(line) for line in lines.splitlines()[1:]]) == "+", 1, -1)


def _random_mating(stream: OldR) -> pd.DataFrame:
    """Each individual draws its sex, then a father and a mother from the generation before."""

    def choose(items: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
        return items[(len(items) * uniforms).astype(int)]

    sexes = np.array(["female", "male"])
    ids = np.arange(1, POPULATION + 1)
    sex = choose(sexes, stream.uniform(POPULATION))
    generations = [pd.DataFrame({"id": ids, "father": 0, "mother": 0, "sex": sex})]
    for _ in range(1, GENERATIONS):
        u = stream.uniform(POPULATION, 3)
        father, mother = choose(ids[sex == "male"], u[:, 1]), choose(ids[sex == "female"], u[:, 2])
        ids, sex = ids + POPULATION, choose(sexes, u[:, 0])
        generations.append(
            pd.DataFrame({"id": ids, "father": father, "mother": mother, "sex": sex})
        )
    return pd.concat(generations, ignore_index=True)


def load() -> tuple[Pedigree, pd.DataFrame]:
    """Regenerate the note's simulated pedigree and records, as R drew them in 2005.

    :doc:`/book/geyer-signs` explains how, and which printed results confirm them.

    Returns
    -------
    pedigree : famlib.Pedigree
        Ten generations of 100, mated at random.
    data : pandas.DataFrame
        Columns ``id`` and ``y`` for the last five generations. The true mean is 5, and both true
        variances are 1.

    Examples
    --------
    >>> pedigree, data = load()
    >>> len(pedigree), len(data), data["y"].head(3).round(4).tolist()
    (1000, 500, [4.7463, 8.2994, 6.9256])
    """
    run = regenerate()
    return run.pedigree, run.records
