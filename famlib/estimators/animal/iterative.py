"""The iterative solver: conjugate gradients, with simulation in place of the inverse of C.

For records y simulated from the model, y'P V_k P y has the mean tr(P V_k). So the trace in the
score is estimated from a few sets of such records, the *probes*, as in equation 7.8. Each probe's
score varies as much as that of the real records does. The Monte Carlo error of any estimate is
therefore its standard error over the root of the number of probes. The probes' random numbers are
the same at every theta, so that the score is smooth and the iteration comes to rest.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any

import numpy as np

from famlib.core.mixed_model import Equations, Solution
from famlib.estimators.animal import progress
from famlib.estimators.animal.listing import Listing
from famlib.estimators.animal.model import Model
from famlib.linalg import Iteration, memory, times
from famlib.linalg.cone import square_root

PROBES = 32
BATCH = 16  # systems that are solved together
_THREADED = 5_000  # the fewest nodes for which threads pay
_SAMPLES_PER_PROBE = 4  # for the errors of single effects, in which less averages out
_TIGHT, _LOOSE = 1e-8, 1e-3  # tolerances: of results, and of those samples


class Iterative(Listing):
    """The work that serves every theta. Calling it gives the equations at one."""

    def __init__(self, model: Model, probes: int, entropy: int, pruned: bool = True) -> None:
        super().__init__(model.arrays(pruned))
        self.terms, self.probes, self.entropy, self.pruned = model.terms, probes, entropy, pruned

    def __call__(self, theta: np.ndarray, fixed: bool) -> Iterated:
        return Iterated(self, theta, fixed, _TIGHT)

    def draw(self, stream: int, batch: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Effects with covariance A, (nodes, t, count), and independent residuals."""
        model, (n, t) = self.model, self.model.recorded.shape
        rng = np.random.default_rng([self.entropy, stream, batch])
        effects = np.zeros((model.size, t, count), np.float32)
        for term, nodes in zip(self.terms, model.term_nodes, strict=True):
            drawn = term.relationship.draw(rng, len(term.effects) * t * count, self.pruned)
            effects[nodes] = drawn.reshape(-1, t, count)
        return effects, rng.standard_normal((n, t, count), np.float32)

    def in_batches(self, work: Callable[[int, int], Any], total: int) -> Iterator[Any]:
        """Yield ``work(batch, count)`` in order. Each batch is the same on any number of cores."""
        counts = [min(BATCH, total - first) for first in range(0, total, BATCH)]
        workers = 1.0
        if len(counts) > 1 and self.model.size >= _THREADED:
            numbers = (
                BATCH * (self.model.size + len(self.model.kind)) * self.model.recorded.shape[1]
            )
            workers = min(_cores(), memory.available() // (40 * numbers))
        if workers < 2:
            yield from map(work, range(len(counts)), counts)
            return
        pool = ThreadPoolExecutor(int(workers))
        try:
            yield from pool.map(work, range(len(counts)), counts)
        finally:
            pool.shutdown(cancel_futures=True)


class Iterated(Equations):
    """The equations at one theta, with C as a sparse matrix."""

    def __init__(self, solver: Iterative, theta: np.ndarray, fixed: bool, tolerance: float) -> None:
        super().__init__(solver.model, theta, fixed)
        self.solver, self.tolerance = solver, tolerance

    @cached_property
    def iteration(self) -> Iteration:
        """The solver for the C of equation 7.2, which has a row for each trait of each node."""
        model, t = self.model, self.precision.shape[1]
        matrix = self.solver.half(self)
        matrix = matrix + matrix.T
        runs = [(term.inverse.shape[0], len(term.position)) for term in model.terms]
        return Iteration(matrix, t * model.nodes[len(model.fixed) - 1].stop, runs)

    def solve(self, right: np.ndarray) -> np.ndarray:
        _ = self.iteration  # before the threads need it

        def some(batch: int, count: int) -> np.ndarray:
            return self.solve_to(self.tolerance, right[:, :, batch * BATCH :][:, :, :count].copy())

        return np.dstack(list(self.solver.in_batches(some, right.shape[2])))

    def by_term(self, values: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
        """Multiply each level's values, of (nodes, t, m), by a matrix for its term."""
        model, found = self.model, values.astype(float)
        for nodes, matrix in zip(model.term_nodes, matrices, strict=True):
            own = found[nodes].reshape(-1, len(matrix), values.shape[2])
            own[:] = times(matrix, own)
        return found

    def simulate(self, effects: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true s and the records, from a `draw`. Symmetric roots make them smooth in theta."""
        model = self.model
        axes = [each / np.linalg.norm(each, axis=0) for each in self.loadings[len(model.fixed) :]]
        true = self.by_term(effects, [each.T for each in axes])
        roots = square_root(self.theta[model.kind_position])[model.kind]  # of R, (n, t, t)
        roots /= np.sqrt(model.weights)[:, None, None]
        return true, self.fitted(true) + times(roots, noise)

    def solve_to(self, tolerance: float, right: np.ndarray, guess: Any = None) -> np.ndarray:
        """Solve some systems together. The `guess` has their shape, and is overwritten."""
        flat = (-1, right.shape[2])
        guess = None if guess is None else guess.reshape(flat)
        return self.iteration.solve(right.reshape(flat), tolerance, guess).reshape(right.shape)

    @property
    def samples(self) -> int:
        """The number of simulations behind `sampled_blocks`."""
        return _SAMPLES_PER_PROBE * self.solver.probes

    @property
    def sampling_error(self) -> float:
        """The relative error of a variance from so many."""
        return (2 / self.samples) ** 0.5

    def inverse_blocks(self, part: int) -> np.ndarray:
        """An estimate of the block of the inverse of C for each level of a part: (q, E t, E t).

        For a fixed part, only the diagonal of each block is meant.
        """
        model, iteration, sampled = self.model, self.iteration, self.sampled_blocks[part][0]
        if part >= len(model.fixed):
            return sampled + iteration.runs[part - len(model.fixed)][1]
        t = sampled.shape[1]
        own = iteration.border_variances().reshape(-1, t, 1)[model.nodes[part]]  # (q, t, 1)
        return sampled + own * np.eye(t)

    @cached_property
    def sampled_blocks(self) -> list[np.ndarray]:
        """For each part, two covariance matrices of each level, (2, q, E t, E t), by simulation.

        The errors of prediction have the inverse of C as their covariance. The first matrix is the
        part of it that `Iteration.implied` leaves to chance; the second is that of the predictions.
        """
        model, iteration = self.model, self.iteration

        def some(batch: int, count: int) -> list[np.ndarray]:
            true, y = self.simulate(*self.solver.draw(1, batch, count))
            predicted = self.solve_to(_LOOSE, self.gather(times(self.record_precision, y)))
            implied = iteration.implied((true - predicted).reshape(-1, count))
            both = np.stack([implied.reshape(true.shape), predicted])  # (2, nodes, t, count)
            products = []
            for nodes, loading in zip(model.nodes, self.loadings, strict=True):
                own = both[:, nodes].reshape(2, -1, len(loading), count)  # (2, q, E t, count)
                products.append(np.einsum("sqam,sqbm->sqab", own, own) / self.samples)
            return products

        totals: list[Any] = [0] * len(model.parts)
        for batch, found in enumerate(self.solver.in_batches(some, self.samples), start=1):
            totals = [total + each for total, each in zip(totals, found, strict=True)]
            progress.say(f"{batch * BATCH} of {self.samples} simulations")
        return totals


class Probing:
    """The solver during a climb. Each solution is kept, for the next to start from."""

    def __init__(self, solver: Iterative) -> None:
        self.solver, self.model = solver, solver.model
        #: Whether to use only one batch of probes, and to solve only roughly.
        self.rough = True
        self.drawn: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        self.last: dict[Any, np.ndarray] = {}

    def __call__(self, theta: np.ndarray, fixed: bool) -> Probed:
        return Probed(self, theta, fixed)


class Probed(Iterated):
    """The equations at one theta, with the traces."""

    def __init__(self, probing: Probing, theta: np.ndarray, fixed: bool) -> None:
        # A sum of n squares is needed to well within its standard deviation.
        tolerance = min(0.05 / np.sqrt(probing.model.recorded.sum()), 1e-3)
        super().__init__(probing.solver, theta, fixed, tolerance * (10 if probing.rough else 1))
        self.probing = probing

    def solve(self, right: np.ndarray) -> np.ndarray:
        """The records, or else the variates of the information, which need fewer digits."""
        systems = right.shape[2]
        return self._again(right, ("real", systems), rough=1e-4 if systems > 1 else 0)

    def _again(self, right: np.ndarray, name: Any, rough: float = 0.0) -> np.ndarray:
        """Solve from the last solution of this name. Its A Z'P y changes less than s does."""
        last, loadings = self.probing.last, self.loadings[len(self.model.fixed) :]
        guess = self.by_term(last[name], [each.T for each in loadings]) if name in last else None
        solved = self.solve_to(max(self.tolerance, rough), right, guess)
        last[name] = self.by_term(solved, [each.T for each in self.unloadings]).astype(np.float32)
        return solved

    def traces(self) -> np.ndarray:
        """The mean of y'P V_k P y over the probes."""
        _ = self.iteration  # before the threads need it
        probes = min(self.solver.probes, BATCH) if self.probing.rough else self.solver.probes
        return np.sum(list(self.solver.in_batches(self._squares, probes)), axis=0) / probes

    def _squares(self, batch: int, count: int) -> np.ndarray:
        drawn = self.probing.drawn
        if batch not in drawn:
            drawn[batch] = self.solver.draw(0, batch, count)
        y = self.simulate(*drawn[batch])[1]
        solved = self._again(self.gather(times(self.record_precision, y)), batch)
        py = times(self.record_precision, y - self.fitted(solved))
        solved, py = (np.moveaxis(each, 2, 0).copy() for each in (solved, py))  # a row per probe
        probes = zip(solved, py, strict=True)
        return np.sum([np.einsum("nt,ntk->k", p, self.variates(s, p)) for s, p in probes], axis=0)


class Sloped(Solution):
    """A solution whose height is known only relative to the last, from the slopes at both."""

    def __init__(self, solver: Any, theta: np.ndarray, y: np.ndarray, last: Any = None) -> None:
        super().__init__(solver, theta, y)
        self.loglik = 0.0
        if last is not None:
            self.loglik = last.loglik + (last.score + self.score) @ (theta - last.theta) / 2

    def moved(self, theta: np.ndarray) -> Sloped:
        return Sloped(self.solver, theta, self.y, self)


def _cores() -> int:
    """Those that the process may use, unless OMP_NUM_THREADS asks for fewer."""
    from joblib import cpu_count

    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cpu_count(), int(asked) if asked.isdigit() else 4, 4)
