"""The pairwise estimating equations beside geepack's ``geese``, and at ten times the size.

Both programs fit the same three regressions: the mean, one variance, and a correlation for each of
three relationships, with sandwich standard errors. ``geese`` weights the mean equation by the
fitted correlations and ``fit_pairwise`` does not. The two coincide when families are alike and each
role has its own regression, so that is the design. It suits ``geese``, which then starts from the
solution for the mean. ``geese`` needs a row for every pair in a family, related or not, so the
comparison depends on the size of the families, and is made for two sizes.
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import famlib
from benchmarks.harness import Row, against, duration, has_r_package, run_r, sized, tenfold, timed

FAMILIES = 2_000
FORMULA = "y ~ role * x"

# Each member's role, father and mother. Members are numbered from 1, and 0 is unknown.
Shape = list[tuple[str, int, int]]
NUCLEAR: Shape = [("founder", 0, 0)] * 2 + [("child", 1, 2)] * 4
KINDRED: Shape = (
    NUCLEAR + [("in-law", 0, 0)] * 4 + [("grandchild", k, k + 4) for k in (3, 4, 5, 6)] * 3
)

GEESE = f"""
d <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
find_pairs <- function() {{
  n <- nrow(d); size <- rle(d$family)$lengths; later <- rep(cumsum(size), size) - seq_len(n)
  i <- rep(seq_len(n), later); j <- i + sequence(later)
  f <- match(d$father, d$id, 0); m <- match(d$mother, d$id, 0)
  1 * cbind(parent = f[j] == i | m[j] == i,
            sibling = f[i] > 0 & f[i] == f[j] & m[i] == m[j],
            spouse = (i * (n + 1) + j) %in% (pmin(f, m) * (n + 1) + pmax(f, m)))
}}
fit <- function() geepack::geese({FORMULA}, id = family, data = d, corstr = "userdefined", zcor = z)
pairing <- min(replicate(5, system.time(z <<- find_pairs())[["elapsed"]]))
fitting <- min(replicate(3, system.time(f <<- fit())[["elapsed"]]))
cat(sprintf("%.15g", c(pairing, fitting, f$alpha, sqrt(diag(f$valpha)))), "\\n")
"""


def families(shape: Shape, count: int) -> tuple[famlib.Pedigree, pd.DataFrame]:
    """Families of one shape, with a trait and a covariate ``x`` that is common to each."""
    people = pd.DataFrame(shape * count, columns=["role", "father", "mother"])
    family = people.index // len(shape)
    parents = people[["father", "mother"]]
    parents = parents.add(family * len(shape), axis=0).where(parents > 0, 0)
    pedigree = famlib.Pedigree.from_frame(parents.assign(id=people.index + 1))
    y = famlib.simulate.trait(pedigree, additive=0.4, common=0.1, residual=0.5, seed=2)["y"]
    x = np.random.default_rng(3).normal(size=count)[family]
    role = people["role"].astype("category")
    data = {"id": pedigree.ids, "family": family, "role": role, "x": x, "y": y + 0.5 * x}
    return pedigree, pd.DataFrame(data).join(parents)


def prepare(shape: Shape, count: int) -> Callable[[], pd.DataFrame]:
    """The work to time: from a table and a pedigree to correlations with standard errors."""
    pedigree, data = families(shape, count)
    return lambda: famlib.fit_pairwise(FORMULA, data, pedigree).correlations


def beside_geese(name: str, shape: Shape) -> Row:
    """Time both programs, and raise if their correlations or standard errors differ."""
    count = sized(FAMILIES)
    job = f"{count:,} {name} of {len(shape)}"
    ours, correlations = timed(prepare(shape, count), repeats=5)
    if not has_r_package("geepack"):
        return Row(job, duration(ours), "geepack is absent")
    data = families(shape, count)[1]
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder, "people.csv"), index=False)
        pairing, fitting, *answers = run_r(GEESE, path)
    np.testing.assert_allclose(correlations[["estimate", "se"]].T.stack(), answers, atol=1e-8)
    return Row(job, duration(ours), against("geese", pairing + fitting, ours))


def run() -> Iterator[Row]:
    """Yield the comparisons with geese, then the growth with size."""
    yield beside_geese("nuclear families", NUCLEAR)
    yield beside_geese("three-generation families", KINDRED)
    yield from tenfold("{} nuclear families of 6", FAMILIES, partial(prepare, NUCLEAR))
