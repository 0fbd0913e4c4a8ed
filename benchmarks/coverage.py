"""How often the 95% intervals of ``fit_pairwise`` hold the true correlation.

``python -m benchmarks.coverage`` takes some minutes, and writes the table that Section 4A shows.
Each row is 1,500 studies: 50 sets of kindreds, each with 30 sets of values. Except in the
stand-in for the Utah study, a trait is made from a normal one in which genes have variance 0.5 and
the sibship 0.07, and is fitted with sex and age as covariates.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

import famlib
from benchmarks.harness import ROOT
from famlib.papers import zhao
from famlib.papers.zhao import analyses, published
from famlib.pedigree.pairs import Relatives

OUTPUT = ROOT / "book" / "data" / "coverage.csv"
SETS, VALUES = 50, 30
GENES, SIBSHIP = 0.5, 0.07
KINDS = published.KINDS
NORMAL = np.array([GENES / 2, GENES / 2 + SIBSHIP, 0])  # the correlations of KINDS

DESIGNS = {
    "10 of 8": [8] * 10,
    "10 of 8 to 100": [8, 10, 12, 15, 18, 22, 30, 45, 60, 100],
    "30 of 15": [15] * 30,
    "200 of 6": [6] * 200,
    "1 of 300": [300],
}
EVERY = list(DESIGNS)[:4]
ROWS = {
    "normal": list(DESIGNS),
    "count": EVERY,
    "t, 5 df": EVERY[1:],
    "log-normal": EVERY[1:],
    "5% affected": EVERY[1:],
}


def trait(
    name: str, z: np.ndarray, age: np.ndarray, pedigree: famlib.Pedigree, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """A trait made from the normal ``z``, its exact correlations, and the options that fit it."""
    if name == "count":  # Poisson, with a log-normal rate
        mean, s = np.exp(2 + age / 5), 0.6
        y = rng.poisson(mean * np.exp(s * z - s**2 / 2))
        # The pairs' correlations vary with their means, and the fit weights them by their SDs.
        sd = np.sqrt(mean + mean**2 * np.expm1(s**2))
        pairs = map(Relatives(pedigree.genealogy).pairs, KINDS)
        truth = np.expm1(s**2 * NORMAL) * [mean[i] @ mean[j] / (sd[i] @ sd[j]) for i, j in pairs]
        return y, truth, {"variance": "~ age", **analyses.COUNTS}
    if name == "t, 5 df":  # each person has a scale of their own
        scale = np.sqrt(3 / rng.chisquare(5, z.shape))
        return age + scale * z, NORMAL * 1.5 / special.gamma(2.5) ** 2, {}
    if name == "log-normal":
        return age + np.exp(z), np.expm1(NORMAL) / np.expm1(1), {}
    if name == "5% affected":
        threshold = stats.norm.isf(0.05)
        both = 0.05 - 2 * special.owens_t(threshold, np.sqrt((1 - NORMAL) / (1 + NORMAL)))
        return 1 * (z > threshold), (both - 0.05**2) / (0.05 * 0.95), {"mean_link": "logit"}
    return age + z, NORMAL, {}


def studies(name: str, design: str, seed: int) -> Iterator[tuple[Any, np.ndarray]]:
    """Yield the fits for one set of kindreds, each with its true correlations."""
    if name == "Utah stand-in":
        truth = np.array([published.TABLE_3[f"final model: {k}", "coefficient"] for k in KINDS])
        study = zhao.stand_in("Table 3", replicates=VALUES, seed=seed)
        yield from ((fit, truth) for fit in analyses.fit_all([study], "final model"))
        return
    rng = np.random.default_rng([seed, list(ROWS).index(name), list(DESIGNS).index(design)])
    pedigree = famlib.simulate.kindreds(DESIGNS[design], seed=rng)
    shape = VALUES, len(pedigree)
    z = famlib.simulate.breeding_values(pedigree, GENES, replicates=VALUES, seed=rng).T
    z += rng.normal(0, SIBSHIP**0.5, shape)[:, pedigree.genealogy.sibships]
    z += rng.normal(0, (1 - GENES - SIBSHIP) ** 0.5, shape)
    age = rng.normal(2 - pedigree.generations(), 0.3)  # relatives are alike in it
    values, truth, options = trait(name, z, age, pedigree, rng)
    data = pedigree.to_frame().assign(age=age, y=values[0])
    first = famlib.fit_pairwise("y ~ sex + age", data, pedigree, **options)
    yield from ((first.refit(y), truth) for y in values)


def measure(name: str, design: str) -> list[dict[str, Any]]:
    """A line for each relationship. A study that gives no interval counts as a miss."""
    found = [
        [
            (*fit.estimate(k).interval(), *fit.score_interval(k), true)
            for k, true in zip(KINDS, truth, strict=True)
        ]
        for seed in range(SETS)
        for fit, truth in studies(name, design, seed)
    ]
    lines = []
    for kind, (low, high, lower, upper, truth) in zip(
        KINDS, np.array(found).transpose(1, 2, 0), strict=True
    ):
        shares = {
            "sandwich": (low <= truth) & (truth <= high),
            "score": (lower <= truth) & (truth <= upper),
            "score too high": lower > truth,
            "score missing": np.isnan(lower),
        }
        line = {"trait": name, "kindreds": design, "relationship": kind, "studies": len(truth)}
        percentages = {column: round(100 * hit.mean(), 2) for column, hit in shares.items()}
        lengths = {"sandwich length": high - low, "score length": upper - lower}
        lines.append(
            line | percentages | {k: round(np.nanmedian(x), 3) for k, x in lengths.items()}
        )
    return lines


def main() -> None:
    warnings.simplefilter("ignore")  # of few pedigrees, which is the subject here
    rows = [(name, design) for name, designs in ROWS.items() for design in designs]
    rows.insert(len(ROWS["normal"]) + len(ROWS["count"]), ("Utah stand-in", "28 of 23 to 165"))
    table = pd.DataFrame([line for row in rows for line in measure(*row)])
    table.to_csv(OUTPUT, index=False, lineterminator="\n")
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
