"""From the user's names for terms, traits and groups to places in theta."""

from __future__ import annotations

from typing import Any

import numpy as np

from famlib.errors import InputError
from famlib.estimators.animal.model import Model
from famlib.tables.columns import list_some, listed

Side = tuple[list[int], int]  # some effects, and a trait


def trait(model: Model, name: str | None) -> int:
    """The number of a trait, which need not be named if it is the only one."""
    if name is None and len(model.traits) == 1:
        return 0
    if name not in model.traits:
        raise InputError(f"trait must be one of {list_some(model.traits, 20)}, not {name!r}.")
    return model.traits.index(name)


def effects(model: Model, terms: Any) -> list[int]:
    """The effects of a term or a list of them. ``"residual"`` includes ``"residual[male]"``.

    With one matrix and no pedigree, ``"additive"`` stands for that matrix.
    """
    request, found = model.request, set()
    for name in map(str, listed(terms) if terms is not None else [None]):
        if name == "additive" and request.pedigree is None and len(request.matrices) == 1:
            (name,) = request.matrices
        own = {k for k, effect in enumerate(model.effects) if name in (effect.name, effect.source)}
        if not own:
            advice = (
                " It has no pedigree; in a sire model, heritability is 4 times the sire's share."
            )
            if request.matrices:
                advice = " Name the terms that you mean, as in share(term) or random_effects(term)."
            raise InputError(
                f"This model has no term {name!r}; its terms are {list_some(model.names, 20)}."
                + advice * (name == "additive")
            )
        found |= own
    return sorted(found)


def is_term(model: Model, name: Any) -> bool:
    """Whether a name is that of a term or one of its groups, and not that of a trait."""
    terms = (*model.names, *model.request.sources)
    return not isinstance(name, tuple) and name not in model.traits and str(name) in terms


def side(model: Model, name: Any, term: Any) -> Side:
    """One side of a covariance: a trait within `term`, a term, or a (term, trait) pair."""
    if isinstance(name, tuple) and len(name) == 2:
        return effects(model, name[0]), trait(model, name[1])
    if is_term(model, name):
        if len(model.traits) > 1:
            raise InputError(f"Name the trait too, as in ({name!r}, {model.traits[0]!r}).")
        return effects(model, name), 0
    if name not in model.traits:
        raise InputError(
            f"{name!r} is neither a trait ({list_some(model.traits, 20)}) nor a term "
            f"({list_some(model.names, 20)})."
        )
    return effects(model, term), trait(model, name)


def weights(model: Model, first: Side, second: Side) -> np.ndarray:
    """The weights on theta that give a covariance, in the user's units.

    Between single effects it is a parameter. Otherwise it is what they add to the records.
    """
    if len(first[0]) != 1 or len(second[0]) != 1:
        return model.total(first, second)
    where = _between(model, first[0][0], second[0][0])[first[1], second[1]]
    return (np.arange(len(model.units)) == where) * model.units


def covariances(model: Model, key: tuple[Any, ...]) -> np.ndarray:
    """The parameters that a key of ``variances`` names: one, or all those between two effects."""
    if len(key) not in (2, 3):
        raise InputError(
            f"variances cannot hold {key!r}. Name a covariance as ('additive', 'maternal') or as "
            "('bwt', 'tarsus', 'additive')."
        )
    whole = is_term(model, key[0]) and is_term(model, key[1])
    names = [(name, model.traits[0]) if whole else name for name in key[:2]]
    (ones, i), (others, j) = (side(model, name, (*key, "additive")[2]) for name in names)
    if len(ones) != 1 or len(others) != 1:
        raise InputError(
            f"{key!r} must name one covariance, so name one group of a term that has several. The "
            f"terms are {list_some(model.names, 20)}."
        )
    where = _between(model, ones[0], others[0])
    return where if whole else where[i : i + 1, j : j + 1]


def _between(model: Model, first: int, second: int) -> np.ndarray:
    where = model.parameters.between(first, second)
    if where.min() < 0:
        raise InputError(
            f"The model takes {model.names[first]!r} and {model.names[second]!r} to be "
            "independent, so it has no covariance between them."
        )
    return where


def records(model: Model, own: list[int], group: Any) -> np.ndarray | None:
    """A mask of the records in a group. An effect of just one group stands for that group."""
    if group is None:
        return model.effects[own[0]].records if len(own) == 1 else None
    text = f"{group:.0f}" if isinstance(group, float) and group.is_integer() else str(group)
    found = {effect.by: effect.records for effect in model.effects if effect.group == text}
    if len(found) > 1:
        raise InputError(f"{text!r} is a group of each of {list_some(found)}. Relabel one column.")
    if not found:
        groups = dict.fromkeys(each.group for each in model.effects if each.group is not None)
        known = (
            f"its groups are {list_some(groups, 20)}" if groups else "it has no variances by group"
        )
        raise InputError(f"This model has no group {text!r}; {known}.")
    return found.popitem()[1]


def labels(model: Model) -> list[str]:
    """A name for each element of theta."""
    parameters, t, found = model.parameters, len(model.traits), []
    for row, column in zip(parameters.rows, parameters.columns, strict=True):
        first, second = model.names[column // t], model.names[row // t]
        name = first if first == second else f"cov({first}, {second})"
        found.append(name + f"({model.traits[column % t]}, {model.traits[row % t]})" * (t > 1))
    return found
