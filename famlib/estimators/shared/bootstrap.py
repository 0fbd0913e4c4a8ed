"""The parametric bootstrap: running replicates, and the bootstrap-t interval made from them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from famlib.checks import Seed, generator, whole_number
from famlib.core.bootstrap import bootstrap_t, critical_values, heritability, log_ratio
from famlib.errors import InputError, warn
from famlib.estimators.shared.results import Estimate, Report, Section, tail_probability

__all__ = ["Bootstrap", "heritability", "log_ratio"]

Statistic = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

_PATIENCE = 2.0  # seconds before a progress bar appears


def find_statistic(statistic: str | Statistic) -> Statistic:
    """Return the statistic of a name. A function stands for itself."""
    named = {"heritability": heritability, "log_ratio": log_ratio}
    found = named.get(statistic) if isinstance(statistic, str) else statistic
    if not callable(found):
        raise InputError(f"statistic must be 'heritability' or 'log_ratio', not {statistic!r}.")
    return found


def bounds_of(statistic: Statistic) -> tuple[float, float]:
    """Return the ends of a statistic's range, which it reaches when either variance is 0."""
    ends = statistic(np.eye(2), np.zeros((2, 2, 2)))[0]
    return float(ends.min()), float(ends.max())


@dataclass(frozen=True, repr=False, eq=False)
class Bootstrap(Report):
    """An estimate beside its parametric-bootstrap replicates; see :doc:`/book/geyer`.

    Attributes
    ----------
    estimate, se
        From the real records.
    values, ses
        From each replicate. A value is NaN if its fit failed.
    bounds
        The ends of the parameter's range. A replicate equal to one of them is on the boundary.

    Examples
    --------
    >>> values = np.linspace(-0.1, 0.7, 81).clip(0)
    >>> found = Bootstrap(0.3, 0.1, values, np.full(81, 0.2), bounds=(0, 1))
    >>> found.at_lower, [round(limit, 2) for limit in found.interval(0.9)]
    (11, [0.12, 0.46])
    """

    estimate: float
    se: float
    values: np.ndarray
    ses: np.ndarray
    bounds: tuple[float, float] = (-np.inf, np.inf)

    @property
    def at_lower(self) -> int:
        """The number of replicates on the lower boundary."""
        return int((self.values <= self.bounds[0]).sum())

    @property
    def at_upper(self) -> int:
        """The number of replicates on the upper boundary."""
        return int((self.values >= self.bounds[1]).sum())

    @property
    def failed(self) -> int:
        """The number of replicates that gave no estimate, or none with a standard error."""
        return len(self.values) - self.at_lower - self.at_upper - len(self.studentised)

    @property
    def studentised(self) -> np.ndarray:
        """``(value - estimate) / se`` of each replicate that lies inside the range."""
        inside = (self.values > self.bounds[0]) & (self.values < self.bounds[1]) & (self.ses > 0)
        return (self.values[inside] - self.estimate) / self.ses[inside]

    def critical_values(self, level: float = 0.95) -> tuple[float, float]:
        """Return the quantiles of the studentised replicates that take the place of ±1.96.

        A replicate that the boundary stopped would have gone further, so it counts as the most
        extreme on its side, and at least as the normal quantile. Failed fits are left out.
        """
        tail, usable = tail_probability(level), len(self.values) - self.failed
        if not np.isfinite([self.estimate, self.se]).all():
            raise InputError(
                "The estimate or its standard error is not finite. If a variance is 0, ask for "
                "an interval for heritability instead."
            )
        if (usable + 1) * tail < 1 - 1e-9:
            raise InputError(
                f"{usable} usable replicates are too few for a {100 * level:g}% interval. "
                f"Ask for at least {np.ceil(1 / tail - 1 - 1e-9):.0f}."
            )
        low, high = critical_values(self.studentised, self.at_lower, self.at_upper, tail)
        return float(low), float(high)

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the bootstrap-t interval, cut to the parameter's range.

        Its ends are ``estimate - t * se``, for the upper and the lower critical value ``t``.
        It warns if fits failed, or if the estimate is itself on the boundary.
        """
        limits = self._limits(level)
        for caution in self._cautions():
            warn(caution)
        return limits

    def _limits(self, level: float) -> tuple[float, float]:
        ends = bootstrap_t(self.estimate, self.se, self.critical_values(level))
        low, high = ends.clip(*self.bounds)
        return float(low), float(high)

    def _cautions(self) -> Iterator[str]:
        if self.failed:
            yield f"{self.failed} of {len(self.values)} bootstrap fits failed and are left out."
        if self.estimate in self.bounds:
            yield (
                "The estimate is on the boundary, where a bootstrap-t interval can be much too "
                "short. Use the profile-likelihood interval."
            )

    def _sections(self) -> Iterator[Section]:
        yield f"Parametric bootstrap with {len(self.values):,} replicates"
        yield f"Estimate: {Estimate(self.estimate, self.se)}"
        try:
            limits = pd.DataFrame([self._limits(0.95)], ["bootstrap-t"], ["lower", "upper"])
            yield "95% interval", limits
        except InputError as error:
            yield str(error)
        yield f"Replicates on the boundary: {self.at_lower:,} lower and {self.at_upper:,} upper."
        yield from self._cautions()


def run_replicates(
    task: Callable[[np.random.Generator, int], np.ndarray],
    replicates: int,
    *,
    batch: int = 1,
    seed: Seed = None,
    n_jobs: int = 1,
    progress: bool = True,
) -> np.ndarray:
    """Stack the rows that ``task(rng, count)`` returns, one for each replicate.

    Each batch has a random stream of its own, so the result does not depend on ``n_jobs``.
    A run that lasts more than two seconds shows a progress bar, unless ``progress`` is false.
    """
    from joblib import Parallel, delayed
    from tqdm import tqdm

    replicates = whole_number("replicates", replicates)
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    counts = [min(batch, replicates - start) for start in range(0, replicates, batch)]
    streams = generator(seed).spawn(len(counts))
    jobs = (delayed(task)(rng, count) for rng, count in zip(streams, counts, strict=True))
    parts = []
    with tqdm(total=replicates, desc="Bootstrap", delay=_PATIENCE, disable=not progress) as bar:
        for part in Parallel(n_jobs=n_jobs, return_as="generator")(jobs):
            parts.append(part)
            bar.update(len(part))
    return np.concatenate(parts)
