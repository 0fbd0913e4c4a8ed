"""Relationship and kinds of relatives straight from their definitions, in plain loops."""

from itertools import combinations

import numpy as np
import pandas as pd


def frame(text, columns="id,father,mother"):
    """A table from rows written as ``"b,,a c,,b"``."""
    return pd.DataFrame([row.split(",") for row in text.split()], columns=columns.split(","))


def tangle(size, seed, selfing=False):
    """Rows of a pedigree with overlapping generations, loops, full sibs and unknown parents."""
    rng = np.random.default_rng(seed)
    rows = [("i0", None, None), ("i1", None, None)]
    for i in range(2, size):
        recent = np.arange(max(0, i - 12), i)
        parents = [
            f"i{rng.choice(recent if selfing else recent[recent % 2 == role])}"
            if rng.random() < 0.85
            else None
            for role in (0, 1)
        ]
        rows.append((f"i{i}", *(rows[-1][1:] if rng.random() < 0.35 else parents)))
    return pd.DataFrame(rows, columns=["id", "father", "mother"])


def tangle_with_twins(size, seed):
    """A tangle in which some have an identical twin, who takes over some of their children."""
    rng, rows = np.random.default_rng(seed), tangle(size, seed)
    for name in ["i0", *rng.choice(rows["id"][1:], size // 3)]:  # some become triplets
        rows.loc[rows["id"] == name, "mztwin"] = f"set {name}"
        twin = rows[rows["id"] == name].assign(id=f"t{len(rows)}")
        for role in ("father", "mother"):
            alone = rows["mztwin"].isna() & (rng.random(len(rows)) < 0.5)
            rows.loc[(rows[role] == name) & alone, role] = f"t{len(rows)}"
        rows = pd.concat([rows, twin], ignore_index=True)
    return rows.sample(frac=1, random_state=seed)


def drop_genes(father, mother, twin, loci, rng):
    """alleles[i, side, locus]: the founder allele that i has from its father or its mother."""
    alleles = np.empty((len(father), 2, loci), dtype=int)
    for i, parents in enumerate(zip(father, mother, strict=True)):
        for side, p in enumerate(parents):
            tossed = np.where(rng.random(loci) < 0.5, *alleles[p])
            alleles[i, side] = tossed if p >= 0 else 2 * i + side
        alleles[i] = alleles[twin[i]]
    return alleles


def tabular(father, mother, twin=None):
    """The relationship matrix, a row at a time. A later twin copies the row of the first."""
    a = np.zeros((len(father), len(father)))
    for i, (f, m) in enumerate(zip(father, mother, strict=True)):
        a[i, :i] = a[:i, i] = sum(a[p, :i] for p in (f, m) if p >= 0) / 2
        a[i, i] = 1 + (a[f, m] / 2 if min(f, m) >= 0 else 0)
        if twin is not None and twin[i] != i:
            a[i, :i] = a[:i, i] = a[twin[i], :i]
    return a


def dominance(father, mother, twin):
    """The textbook formula, with 1 for an individual and itself or its identical twin."""
    a = np.pad(tabular(father, mother, twin), (0, 1))
    same = a[np.ix_(father, father)] * a[np.ix_(mother, mother)]
    crossed = a[np.ix_(father, mother)] * a[np.ix_(mother, father)]
    return np.where(twin[:, None] == twin, 1, (same + crossed) / 4)


def kinds_of_pairs(father, mother, twin):
    """For each pair i < j, every kind of relative that they are, closest first."""
    couples = [sorted(couple) for couple in zip(father, mother, strict=True)]
    parents = [{p for p in couple if p >= 0} for couple in couples]

    def twins(i, j):
        return i != j and twin[i] == twin[j]

    def sibs(i, j):
        return twins(i, j) or (i != j and couples[i] == couples[j] and couples[i][0] >= 0)

    definitions = {
        "identical-twin": twins,
        "parent-child": lambda i, j: i in parents[j],
        "twin-avuncular": lambda i, j: any(twins(i, p) for p in parents[j]),
        "sibling": sibs,
        "half-sibling": lambda i, j: (
            {twin[p] for p in parents[i]} & {twin[p] for p in parents[j]} and not sibs(i, j)
        ),
        "grandparent": lambda i, j: any(i in parents[p] for p in parents[j]),
        "avuncular": lambda i, j: any(sibs(i, p) for p in parents[j]),
        "cousin": lambda i, j: any(sibs(p, q) for p in parents[i] for q in parents[j]),
        "spouse": lambda i, j: [i, j] in couples,
    }
    return {
        (i, j): [kind for kind, holds in definitions.items() if holds(i, j) or holds(j, i)]
        for i, j in combinations(range(len(father)), 2)
    }
