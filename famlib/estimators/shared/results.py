"""What every estimator returns: estimates with intervals, and results that print well."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import scipy

from famlib.errors import InputError
from famlib.tables.columns import list_some
from famlib.tables.html import AS_TEXT, escape, html_table
from famlib.tables.saving import write_workbook

__all__ = ["ChiSquareTest", "Estimate"]

Section = str | tuple[str, pd.DataFrame]


def tail_probability(level: float) -> float:
    """Return the probability in each tail of a two-sided interval of the given level."""
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
    return (1 - level) / 2


def significant(value: float, digits: int = 4) -> str:
    """Write a number to some significant digits, in plain notation when that is short."""
    if math.isnan(value):
        return "–"
    if value == 0:
        return "0"
    value = float(f"{value:.{digits}g}") if abs(value) < 10**digits else value
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"


@dataclass(frozen=True, repr=False)
class Estimate:
    """One estimated quantity with its standard error.

    Attributes
    ----------
    value, se
        The estimate and its standard error; ``se`` is NaN where none is valid.
    scale
        Where the sampling distribution is taken to be normal: ``"linear"``, ``"log"`` for a
        variance, ``"logit"`` for a proportion, or ``"fisher"`` (the inverse hyperbolic tangent)
        for a correlation. The last three keep an interval inside the possible range.

    Examples
    --------
    >>> from famlib import Estimate
    >>> rho = Estimate(0.8, 0.15, scale="fisher")
    >>> rho
    0.8000 (SE 0.1500)
    >>> [round(limit, 2) for limit in rho.interval()]
    [0.27, 0.96]
    """

    value: float
    se: float
    scale: Literal["linear", "log", "logit", "fisher"] = "linear"

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return the delta-method confidence interval, as (lower, upper).

        An estimate on the edge of its range has no image on the transformed scale. It gets the
        linear interval, cut at the edge.
        """
        z = -scipy.special.ndtri(tail_probability(level))
        x, spread = self.value, np.array([-z, z]) * self.se
        low, high = _RANGES[self.scale]
        if self.scale == "linear" or not low < x < high:
            limits = np.clip(x + spread, min(low, x), max(high, x))
        elif self.scale == "log":
            with np.errstate(over="ignore"):
                limits = x * np.exp(spread / x)
        elif self.scale == "logit":
            limits = scipy.special.expit(scipy.special.logit(x) + spread / (x * (1 - x)))
        else:
            limits = np.tanh(np.arctanh(x) + spread / (1 - x**2))
        return float(limits[0]), float(limits[1])

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        se = "no SE" if math.isnan(self.se) else f"SE {significant(self.se)}"
        return f"{significant(self.value)} ({se})"


_RANGES = {
    "linear": (-math.inf, math.inf),
    "log": (0.0, math.inf),
    "logit": (0.0, 1.0),
    "fisher": (-1.0, 1.0),
}


@dataclass(frozen=True, repr=False)
class ChiSquareTest:
    """The result of a Wald or likelihood-ratio test.

    Attributes
    ----------
    name
        The kind of test, and what it tested.
    statistic, df
        The chi-squared statistic and its degrees of freedom.
    p
        The P value. The method that made the test says where it allows for a boundary.
    """

    name: str
    statistic: float
    df: int
    p: float

    def __repr__(self) -> str:
        p = "< 0.0001" if self.p < 1e-4 else f"= {self.p:.4f}"
        return f"{self.name}: chi-squared {significant(self.statistic)} on {self.df} df, P {p}"


def likelihood_ratio_test(tested: str, gain: float, df: int, boundary: bool) -> ChiSquareTest:
    """Test a gain in log-likelihood; on a boundary, by equal parts of ``df - 1`` and ``df``."""
    name, statistic = f"Likelihood-ratio test of {tested}", float(2 * gain)
    if gain < 1e-8:
        return ChiSquareTest(name, 0.0, df, 1.0)
    tails = [scipy.special.chdtrc(k, statistic) if k else 0.0 for k in (df - boundary, df)]
    return ChiSquareTest(name, statistic, df, float(np.mean(tails)))


def left_out(omitted: Mapping[str, int], what: str = "Rows") -> Iterator[str]:
    """Yield the sentence that counts what a fit left out, by reason, if it left out anything."""
    if omitted:
        yield f"{what} left out: {'; '.join(f'{n:,} {why}' for why, n in omitted.items())}."


def cautions(
    omitted: Mapping[str, int], converged: bool = True, aliased: Sequence[str] = ()
) -> Iterator[str]:
    """Yield what any report must admit before its tables."""
    if not converged:
        yield "NOT CONVERGED: these numbers are the last iteration's, and are not estimates."
    yield from left_out(omitted)
    if aliased:
        yield f"Aliased and dropped: {list_some(aliased, len(aliased))}."


class Report:
    """Gives a result its text and HTML forms. Use with ``@dataclass(frozen=True, repr=False)``."""

    def _sections(self) -> Iterable[Section]:
        """Yield the title, then sentences and (heading, table) pairs, all as plain text."""
        raise NotImplementedError

    def _unprinted(self) -> Iterable[Section]:
        """Yield the tables that are too long to print."""
        return ()

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Save the report as an xlsx workbook, with a sheet for each table.

        Ids such as ``007`` and ``=1+1`` stay text.
        """
        write_workbook(path, [*self._sections(), *self._unprinted()])

    def __repr__(self) -> str:
        return (
            "\n".join(
                part if isinstance(part, str) else f"\n{part[0]}\n{_written(part[1]).to_string()}\n"
                for part in self._sections()
            )
            .replace("\n\n\n", "\n\n")
            .rstrip()
        )

    def _repr_html_(self) -> str:
        parts = [
            f"<p>{escape(part)}</p>"
            if isinstance(part, str)
            else html_table(_written(part[1]), caption=part[0])
            for part in self._sections()
        ]
        parts[0] = f"<strong>{parts[0]}</strong>"
        return f'<div class="famlib-report {AS_TEXT}">{"".join(parts)}</div>'


def _written(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn numbers into text: four significant digits, and P values to four decimals."""

    def write(value: object, column: object) -> str:
        if not isinstance(value, float):
            return str(value)
        if column == "p" and not math.isnan(value):
            return "<0.0001" if value < 1e-4 else f"{value:.4f}"
        return significant(value)

    rows = frame.astype(object).itertuples(index=False)
    text = [[write(v, c) for v, c in zip(row, frame.columns, strict=True)] for row in rows]
    return pd.DataFrame(text, index=frame.index, columns=frame.columns)
