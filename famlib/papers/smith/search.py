"""The search that made the stand-in for Smith's Examples 1 and 4.

``python -m famlib.papers.smith.search > famlib/papers/smith/stand_in.csv`` repeats it, in about
a minute. The book reads the stored result and never runs the search.

Mothers and daughters are chosen first, to give rows 0, 1 and 5 of Table 1 and the matrices Ψ and
t. Sons are then added to give row 0 of Table 4 and roughly the level of its μ₂, and are drawn
again until the plain iteration swings as Smith's did. Everything that is matched is a function of
sums over families, so simulated annealing can weigh many replacements at once. Rounding error on
another machine may lead it to a different set that meets the same conditions.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from famlib.core.scoring import Block, evaluate
from famlib.errors import FitWarning
from famlib.estimators.family_components import fit_family_components
from famlib.papers import smith

FAMILIES = 15
CLOSE = 0.027  # the largest error accepted
SCORES = range(2, 9)
SIBSHIPS = [
    scores
    for size in range(5)
    for scores in itertools.combinations_with_replacement(SCORES, size)
    if not scores or scores[-1] - scores[0] <= 3
]

Scores = tuple[int, ...]

# Table 1's columns A₁₁, B₁₁, B₁₂ and B₂₂ in terms of the first three, which are free.
_FREE = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 0]])


def moment_terms(first: Scores, second: Scores) -> list[float]:
    """What a family with these scores in two positions adds to the sums behind `moments`."""
    terms: list[float] = []
    for scores in first, second:
        n = len(scores)
        mean = sum(scores) / max(n, 1)
        squares = sum((x - mean) ** 2 for x in scores)
        terms += [n > 0, n, n * mean, mean, mean**2, squares, 1 / n if n else 0]
    x, y = terms[3], terms[10]
    return terms + ([1, x, y, x * y] if first and second else [0] * 4)


def moments(sums: np.ndarray) -> np.ndarray:
    """The preliminary A₁₁, A₂₂, B₁₁, B₁₂ and B₂₂ of many samples, one to a column of `sums`."""
    grand, within, between = [], [], []
    for m, n, total, means, squared_means, squares, reciprocals in sums[:7], sums[7:14]:
        mu, a = total / n, squares / np.maximum(n - m, 1)
        grand.append(mu)
        within.append(a)
        between.append((squared_means - 2 * mu * means - reciprocals * a) / m + mu**2)
    both, x, y, xy = sums[14:18]
    across = (xy - grand[0] * y - grand[1] * x) / both + grand[0] * grand[1]
    return np.array([*within, between[0], across, between[1]])


def step_terms(
    daughters: Scores, mother: Scores, before: np.ndarray, after: np.ndarray
) -> list[float]:
    """A family's part in the step between two rows of Table 1.

    The first four terms, summed over families, are 0 if the step is as printed. The other ten
    are the information on the mean and on the three free components.
    """
    n, mean = len(daughters), sum(daughters) / max(len(daughters), 1)
    seen = np.array([n > 0, bool(mother)])
    basis = np.zeros((4, 2, 2))
    basis[0, 0, 0], basis[1, 0, 0], basis[3, 1, 1] = 1 / max(n, 1), 1, 1
    basis[2] = 1 - np.eye(2)
    residual = seen * (np.array([mean, sum(mother)]) - after[0])
    means = Block(basis * np.outer(seen, seen), 1, np.outer(residual, residual))
    squares = sum((x - mean) ** 2 for x in daughters)
    point = evaluate([means, Block(np.eye(4, 1)[:, None], max(n - 1, 0), squares)], before)
    weights = np.linalg.solve(means.at(before)[0], seen)
    miss = _FREE.T @ (point.score + point.information @ (before - after[1:]))
    information = _FREE.T @ point.information @ _FREE
    return [weights @ residual, *miss, weights @ seen, *information.ravel()]


def anneal(
    options: Sequence[np.ndarray],
    errors: Callable[[np.ndarray], np.ndarray],
    steps: int,
    rng: np.random.Generator,
) -> tuple[list[int], float]:
    """Choose a column of each family's options, so that their sum has small squared errors.

    Returns the best choice met, and its largest error. One family alone moves the errors too
    coarsely, so each step replaces two, from a short list made as if their effects added.
    """

    def misses(totals: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.nan_to_num(errors(totals), nan=1e3, posinf=1e3, neginf=1e3)

    chosen = [int(rng.integers(terms.shape[1])) for terms in options]
    total = np.sum([terms[:, k] for terms, k in zip(options, chosen, strict=True)], axis=0)
    best = chosen, np.inf
    for temperature in np.geomspace(8e-3, 1e-3, steps):
        f, g = rng.choice(len(options), 2, replace=False)
        changes = [options[x] - options[x][:, [chosen[x]]] for x in (f, g)]
        first, second = (misses(total[:, None] + change) for change in changes)
        near = [np.argsort((x**2).sum(axis=0), kind="stable")[:250] for x in (first, second)]
        a, b = first[:, near[0]] - misses(total[:, None]), second[:, near[1]]
        guess = (a**2).sum(axis=0)[:, None] + (b**2).sum(axis=0) + 2 * a.T @ b
        i, j = near[0], near[1][guess.argmin(axis=1)]
        totals = total[:, None] + changes[0][:, i] + changes[1][:, j]
        error = misses(totals)
        cost = (error**2 + 0.005 * (np.abs(error) > CLOSE)).sum(axis=0)
        k = np.argmin(cost - temperature * rng.gumbel(size=len(cost)))
        chosen[f], chosen[g], total = int(i[k]), int(j[k]), totals[:, k]
        if (worst := float(np.abs(error[:, k]).max())) < best[1]:
            best = chosen.copy(), worst
    return best


def records(**roles: Sequence[Scores]) -> pd.DataFrame:
    """A row for each person, from each role's scores family by family."""
    rows = [
        (family + 1, role, score)
        for family in range(FAMILIES)
        for role, scores in roles.items()
        for score in scores[family]
    ]
    return pd.DataFrame(rows, columns=["family", "role", "intensity"])


def mothers_and_daughters(rng: np.random.Generator) -> tuple[list[Scores], list[Scores]]:
    """Each family's mother and daughters. The annealing starts afresh until it comes close."""
    kinds = list(itertools.product(SIBSHIPS, [x for x in SIBSHIPS if len(x) < 2]))
    zero, one, last = (smith.row(smith.TABLE_1, k) for k in (0, 1, 5))
    terms = np.array([
        moment_terms(d, m) + step_terms(d, m, zero, one)[:4] + step_terms(d, m, last[1:], last)
        for d, m in kinds
    ]).T.copy()  # fmt: skip
    psi, t = smith.EXAMPLE_1_ERRORS["Ψ"], smith.error_matrix()

    def errors(sums: np.ndarray) -> np.ndarray:
        """Nearly the errors in the printed values; those in Ψ and t count threefold."""
        steps = [[psi * x[0], *(_FREE @ (2 * t) @ x[1:])] for x in (sums[18:22], sums[22:26])]
        matrix = t.reshape(9, 1) - np.kron(t, t) @ (2 * sums[27:])
        first = moments(sums)[[0, 2, 3, 4]] - zero[:, None]
        return np.vstack([first, *steps, 3 * (1 / sums[26] - psi), 3 * matrix])

    while True:
        chosen, worst = anneal([terms] * FAMILIES, errors, 4000, rng)
        if worst < CLOSE:
            return [kinds[k][1] for k in chosen], [kinds[k][0] for k in chosen]


def swings(data: pd.DataFrame) -> bool:
    """Whether the iteration from Table 4's row 0 leaps, gives negative variances and goes on."""
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        fit = fit_family_components(
            data,
            "intensity",
            family="family",
            position="role",
            positions=["daughter", "son"],
            method="plain",
            start=smith.start(4),
            max_iterations=12,
        )
    variances = fit.history.filter(regex=r"^(within|between)\(\w+\)")
    leaps, negative = variances.diff().abs().max(axis=1), (variances < 0).any(axis=1)
    return leaps.loc[1:5].max() > 5 and negative.loc[1:5].sum() >= 3 and leaps.loc[10:].min() > 0.5


def search(seed: int = 1980) -> pd.DataFrame:
    """Return the stand-in data, with columns family, role and intensity."""
    rng = np.random.default_rng(seed)
    mothers, daughters = mothers_and_daughters(rng)
    choices = [[sons for sons in SIBSHIPS if sons or girls] for girls in daughters]
    options = [
        np.array([moment_terms(girls, sons) for sons in choice]).T
        for girls, choice in zip(daughters, choices, strict=True)
    ]
    zero = smith.row(smith.TABLE_4, 0)[:, None]
    mean = np.median([smith.TABLE_4[f"row {k}", "μ₂"] for k in range(1, 6)])

    def errors(sums: np.ndarray) -> np.ndarray:
        """The errors in row 0 and, counting a tenth, in the sons' mean."""
        return np.vstack([moments(sums) - zero, (sums[9] / sums[8] - mean) / 10])

    while True:
        chosen, worst = anneal(options, errors, 200, rng)
        sons = [choice[k] for choice, k in zip(choices, chosen, strict=True)]
        data = records(mother=mothers, daughter=daughters, son=sons)
        if worst < CLOSE and swings(data):
            return data


if __name__ == "__main__":
    print(search().to_csv(index=False, lineterminator="\n"), end="")
