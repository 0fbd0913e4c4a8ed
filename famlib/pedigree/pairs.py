"""Pairs of relatives, found by sorting, with no loop over people or pairs."""

from __future__ import annotations

from itertools import combinations_with_replacement, product

import numpy as np

from famlib.checks import check_limit
from famlib.errors import InputError
from famlib.pedigree import graph
from famlib.pedigree.columns import FEMALE, MALE
from famlib.pedigree.genealogy import Genealogy

MAX_PAIRS = 50_000_000

Pairs = tuple[np.ndarray, np.ndarray]

# Closest first: a pair related in two ways belongs to the earlier kind. Each kind has the male
# and female words for its older and its younger member, or one set where the two are alike.
_WORDS = {
    "identical-twin": [],
    "parent-child": [("father", "mother"), ("son", "daughter")],
    "twin-avuncular": [],
    "sibling": [("brother", "sister")],
    "half-sibling": [("half-brother", "half-sister")],
    "grandparent": [("grandfather", "grandmother"), ("grandson", "granddaughter")],
    "avuncular": [("uncle", "aunt"), ("nephew", "niece")],
    "cousin": [("male cousin", "female cousin")],
    "spouse": [],
}
KINDS = tuple(_WORDS)
MUTUAL = ("identical-twin", "sibling", "half-sibling", "cousin")
_TO_A_PARENT = {
    "twin-avuncular": "identical-twin",
    "grandparent": "parent-child",
    "avuncular": "sibling",
}
_OF_TWINS = ("identical-twin", "twin-avuncular")


def names_by_sex(kind: str) -> dict[str, tuple[int, int]]:
    """The subdivisions of a kind, such as "mother-son", with the sexes of their two members."""
    words = _WORDS[kind]
    if not words:
        return {}
    sexes = (MALE, FEMALE)
    both = product(sexes, sexes) if len(words) == 2 else combinations_with_replacement(sexes, 2)
    return {f"{words[0][a - 1]}-{words[-1][b - 1]}": (a, b) for a, b in both}


def parse(name: str) -> tuple[str, tuple[int, int] | None]:
    """The kind that a name belongs to, and the sexes that it asks for, if any."""
    for kind in KINDS:
        if name in (kind, *names_by_sex(kind)):
            return kind, names_by_sex(kind).get(name)
    if name == "sister-brother":
        return parse("brother-sister")
    raise InputError(
        f"{name!r} is not a kind of relative. Choose from {', '.join(map(repr, KINDS))}, "
        "or a kind by sex such as 'mother-daughter', 'brother-sister' or 'uncle-niece'."
    )


class Relatives:
    """Lists the pairs of each kind among some positions in a pedigree, by default all."""

    def __init__(self, genealogy: Genealogy, among: np.ndarray | None = None) -> None:
        father, mother, self.sex = genealogy.father, genealogy.mother, genealogy.sex
        self.wanted = np.zeros(len(genealogy), dtype=bool)
        self.wanted[slice(None) if among is None else among] = True
        # Padded, so that looking up an unknown parent (-1) gives unknown again.
        self.parents = (np.append(father, -1), np.append(mother, -1))
        self.twin, self.sibship = np.append(genealogy.twin, -1), np.append(genealogy.sibships, -1)
        self.kinds = [kind for kind in KINDS if genealogy.has_twins or kind not in _OF_TWINS]
        parent, child = np.concatenate([father, mother]), np.tile(np.arange(len(father)), 2)
        linked = (parent >= 0) & self.wanted[child]
        self.parent, self.child = parent[linked], child[linked]

    def pairs(self, name: str, exclusive: bool = True) -> Pairs:
        """Each pair once, sorted; the older generation first, or else the male."""
        kind, sexes = parse(name)
        first, second = self._candidates(kind)
        keep = (first >= 0) & (first != second) & self.wanted[first] & self.wanted[second]
        first, second = first[keep], second[keep]
        if kind in MUTUAL:
            first, second = np.minimum(first, second), np.maximum(first, second)
            swap = (self.sex[first] == FEMALE) & (self.sex[second] == MALE)
            first, second = np.where(swap, second, first), np.where(swap, first, second)
        size = len(self.sex)
        keys = graph.distinct(first * size + second)
        first, second = np.divmod(keys, size)
        keep = np.ones(len(keys), dtype=bool)
        if kind in ("spouse", "avuncular"):  # the only kinds that can hold both ways round
            turned = second * size + first
            keep = (first < second) | (np.append(keys, -1)[np.searchsorted(keys, turned)] != turned)
        closer = [k for k in self.kinds if exclusive and KINDS.index(k) < KINDS.index(kind)]
        if kind == "sibling":  # they have the same parents, so neither is a parent of the other
            closer = [k for k in closer if k in MUTUAL]
        for other in closer:
            keep &= ~self._holds(other, first, second)
            if other not in MUTUAL:
                keep &= ~self._holds(other, second, first)
        if sexes:
            keep &= (self.sex[first] == sexes[0]) & (self.sex[second] == sexes[1])
        return first[keep], second[keep]

    def _candidates(self, kind: str) -> Pairs:
        parent, child, sibship = self.parent, self.child, self.sibship
        everyone = np.flatnonzero(self.wanted)
        if kind == "parent-child":
            return parent, child
        if kind == "grandparent":
            return np.concatenate([p[parent] for p in self.parents]), np.tile(child, 2)
        if kind == "spouse":
            father, mother = self.parents
            return father[mother >= 0], mother[mother >= 0]
        if kind == "sibling":
            return _across(everyone, sibship[everyone], everyone, kind)
        if kind == "identical-twin":
            return _across(everyone, self.twin[everyone], everyone, kind)
        if kind == "half-sibling":
            return _across(child, self.twin[parent], sibship[child], kind)
        if kind == "cousin":
            return _across(child, sibship[parent], parent, kind)
        brood = self.twin if kind == "twin-avuncular" else sibship
        everyone = everyone[np.argsort(brood[everyone], kind="stable")]
        start, end = (
            np.searchsorted(brood[everyone], brood[parent], side) for side in ("left", "right")
        )
        _check_size((end - start).sum(), kind)
        uncle = everyone[graph.ranges(start, end - start)]
        keep = uncle != np.repeat(parent, end - start)
        return uncle[keep], np.repeat(child, end - start)[keep]

    def _holds(self, kind: str, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Whether each i is that kind of relative of its j."""
        if kind in ("identical-twin", "sibling"):
            brood = self.sibship if kind == "sibling" else self.twin
            return (i != j) & (brood[i] == brood[j]) & (i >= 0)
        if kind == "parent-child":
            return ((i == self.parents[0][j]) | (i == self.parents[1][j])) & (i >= 0)
        if kind == "half-sibling":  # a parent of each has the same genotype
            one, other = ([self.twin[p[k]] for p in self.parents] for k in (i, j))
            return np.any([(p == q) & (p >= 0) for p, q in product(one, other)], axis=0)
        if kind == "cousin":
            return np.logical_or(*(self._holds("avuncular", p[i], j) for p in self.parents))
        return np.logical_or(*(self._holds(_TO_A_PARENT[kind], i, p[j]) for p in self.parents))


def _across(members: np.ndarray, group: np.ndarray, subgroup: np.ndarray, kind: str) -> Pairs:
    """All pairs of members in the same group but different subgroups."""
    order = np.lexsort((subgroup, group))
    members, group = members[order], group[order]
    cell = group * (subgroup.max(initial=0) + 1) + subgroup[order]
    start = np.searchsorted(cell, cell, "right")
    counts = np.searchsorted(group, group, "right") - start
    _check_size(counts.sum(), kind)
    return np.repeat(members, counts), members[graph.ranges(start, counts)]


def _check_size(count: int, kind: str) -> None:
    advice = "Ask among fewer individuals, or use fit_animal_model, which needs no list of pairs."
    check_limit(f"{kind} pairs, by a first count", count, MAX_PAIRS, advice, 16 * count)
