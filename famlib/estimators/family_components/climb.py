"""The two ways from starting values to estimates: Smith's own, and the safeguarded one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from famlib.checks import as_array, is_covariance
from famlib.core import constrained
from famlib.core.scoring import Block, expected_information, has_likelihood, iterate
from famlib.errors import InputError
from famlib.estimators.family_components.constraints import Space, equations, semidefinite, solve
from famlib.estimators.family_components.model import Model
from famlib.estimators.shared import scoring

MAX_ITERATIONS = 500
_FEW_UNITS = 10  # independent families for each character, below which more starts are tried


class Solution(NamedTuple):
    """An iteration, with the spaces in which its means and variance parameters moved."""

    path: scoring.Path
    means: Space
    components: Space
    dimensions: int  # of the matrices kept semidefinite, less what the constraints make singular


def estimate(
    model: Model,
    constraints: Sequence[str],
    method: str,
    start: Mapping[str, ArrayLike] | None,
    max_iterations: int,
) -> Solution:
    """Run the iteration that `method` names."""
    on_means, on_components = equations(model, constraints)
    means = solve(on_means)
    blocks = model.blocks(means.origin, means.free)
    first = model.summaries.preliminary()
    spread = np.diag(_variances(model, first, on_components))
    neutral = model.parameters(dict.fromkeys(model.bases, spread / len(model.bases)))
    information = expected_information(blocks, neutral)
    theta = model.parameters(_starting_matrices(model, first, start or {}))

    plain = method == "plain"
    space, remaining = (solve(on_components), {}) if plain else semidefinite(model, on_components)
    scoring.require_identified(information, model.names, space.free)
    if plain:
        try:
            with np.errstate(all="ignore"):
                points, converged = iterate(blocks, theta, space.free, space.origin, max_iterations)
        except np.linalg.LinAlgError:
            raise InputError(
                "The starting values give a singular covariance matrix. Pass others as start, "
                "or use the default method."
            ) from None
        path = scoring.Path(points, converged, scoring.error_covariance(points[-1], space.free))
        return Solution(path, means, space, 0)

    cones = {
        name: model.bases[level][:, group][:, :, group]
        for level, characters in remaining.items()
        for name, group in _groups(model, level, characters)
    }
    cone = constrained.joined(list(cones.values()), len(theta))
    starts = [theta]
    if start is None and model.units < _FEW_UNITS * len(model.characters):
        starts += [model.parameters(x) for x in _other_starts(model, spread)]
    paths = [
        scoring.maximise(
            blocks,
            _move_inside(blocks, x, neutral, information, space, cone),
            semidefinite=cones,
            names=model.names,
            max_iterations=max_iterations,
            free=space.free,
        )
        for x in starts
    ]
    paths = [path for path in paths if path.converged] or paths[:1]
    top = max(path.last.loglik for path in paths)
    best = next(path for path in paths if path.last.loglik >= top - 1e-7)
    return Solution(best, means, space, cone.shape[1])


def _other_starts(model: Model, spread: np.ndarray) -> Iterator[dict[str, np.ndarray]]:
    """Far-apart corners of the space, for a small sample's likelihood may have several peaks."""
    sd = np.sqrt(spread.diagonal())
    alternate = sd * (-1) ** np.arange(len(sd))
    corners = [(0.1, 2 * spread), (1.0, spread * ~model.repeated), (0.5, np.outer(sd, sd))]
    if len(sd) > 1:
        corners.append((0.5, np.outer(alternate, alternate)))
    for share, between in corners:
        yield dict.fromkeys(model.bases, between) | {"within": share * spread}


def _groups(model: Model, level: str, characters: list[int]) -> Iterator[tuple[str, list[int]]]:
    """The matrices to keep semidefinite: one for each position within families, else one."""
    if level != "within":
        if characters:
            yield level, characters
        return
    for position in model.summaries.positions:
        if group := [i for i in characters if model.characters[i][0] == position]:
            yield f"within({position})", group


def _variances(model: Model, first: dict[str, np.ndarray], rows: np.ndarray) -> np.ndarray:
    """A rough variance for each character, after refusing those that have none.

    A variance within families may look to be zero if one of the constraints, `rows`, holds it up.
    """
    total = (first["within"] + first["between"]).diagonal()
    tied = np.tensordot(np.abs(rows[:, :-1]).sum(axis=0), model.bases["within"], 1)
    for position, members in zip(model.summaries.positions, model.summaries.counts.T, strict=True):
        if members.sum() == 1:
            raise InputError(
                f"Only one person is in position {position!r}. Correct the label if it is "
                "mistyped, or name the others in positions=."
            )
    for i, (position, trait) in enumerate(model.characters):
        if total[i] <= (1e-14 * first["means"][i]) ** 2:
            raise InputError(
                f"{trait!r} has the same value for everybody in position {position!r}, so it has "
                "no variance to divide. Leave out that trait or position."
            )
    for name, group in _groups(model, "within", np.flatnonzero(model.repeated).tolist()):
        part = np.ix_(group, group)
        varies = is_covariance(first["within"][part], definite=True, variances=total[group])
        if not varies and not tied[part].any():
            raise InputError(
                f"The likelihood has no maximum, because {name} can shrink to nothing: some trait, "
                "or combination of traits, never differs within a family. Look for a person whose "
                "row is repeated, a trait computed from others, or too few families with two "
                "members in that position."
            )
    return total


def _starting_matrices(
    model: Model, first: dict[str, np.ndarray], start: Mapping[str, ArrayLike]
) -> dict[str, np.ndarray]:
    shared = np.nan_to_num(first["between"]) / (len(model.bases) - 1)
    matrices = dict.fromkeys(model.bases, shared) | {"within": first["within"]}
    for level, given in start.items():
        if level == "means":  # accepted so that `preliminary()` can be passed whole
            continue
        if level not in matrices:
            raise InputError(f"start has {level!r}, but its keys are {', '.join(matrices)}.")
        matrix = as_array(f"start[{level!r}]", given, shared.shape)
        if not (np.isfinite(matrix).all() and np.allclose(matrix, matrix.T, atol=0)):
            raise InputError(f"start[{level!r}] must be a symmetric matrix of finite numbers.")
        matrices[level] = matrix
    return matrices


def _move_inside(
    blocks: Sequence[Block],
    theta: np.ndarray,
    neutral: np.ndarray,
    information: np.ndarray,
    space: Space,
    cone: np.ndarray,
) -> np.ndarray:
    """The nearest point to `theta` that meets the constraints and is clear of the boundary."""
    axes = constrained.unit_axes(information, space.free)
    slope = information @ (theta - space.origin)  # of a quadratic whose top is at theta
    for margin in (0.05, 1e-4, 0.0):
        room = constrained.matrix_at(space.origin - margin * neutral, cone)
        step = constrained.best_step(slope, axes, cone, room)
        if step is not None and has_likelihood(blocks, space.origin + step - 1e-10 * neutral):
            return space.origin + step
    raise InputError(
        "No covariance matrix with positive variances satisfies the constraints. Remove one."
    )
