"""Printed results, and the rule by which a computed value passes or fails against each.

A paper's module writes each number once, as the text that was printed::

    TABLE_3 = Published("smith", "Table 3", {
        ("row 1", "μ₁"): Printed("3.69"),
        ("row 1", "μ₂"): Printed(
            "12.78", "misprint", corrected="12.385", slip="A mean in row 1", note="The evidence."
        ),
    })
    PUBLISHED = [TABLE_3]

Keys are labels, or (row, column) pairs for a table that is shown as a grid.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from decimal import Decimal
from typing import Any, Literal, NamedTuple

import numpy as np

Status = Literal["reproduced", "consistent", "misprint", "simulated", "not recomputable"]
Key = str | tuple[str, str]


class Verdict(NamedTuple):
    """The computed value as the reader sees it, and whether it passed."""

    computed: str
    passed: bool


class Between(NamedTuple):
    """A value computed from rounded inputs, and the range that their rounding allows."""

    value: float
    low: float
    high: float


def fixed(value: float, digits: int) -> str:
    """Write a number to fixed decimals, unmoved by rounding error at a tie or at zero."""
    return f"{round(float(f'{value:.11g}'), digits) + 0.0:.{digits}f}"


@dataclass(frozen=True)
class Entry:
    """One printed result, and what the book says of it.

    Attributes
    ----------
    status
        ``reproduced``: the paper's method gives it from the paper's own inputs.
        ``consistent``: it follows by arithmetic from other printed results.
        ``misprint``: the paper's inputs give something else, by a slip of author or printer.
        ``simulated``: it comes from stand-in data.
        ``not recomputable``: nothing is computed, and the note says why.
    slip, inherited
        A misprint's cause, in a few words. Misprints with one cause count once, and those that
        only follow from the slip are ``inherited``.
    repaired
        Our scan of a formula is damaged, and the check is of the formula as we repaired it.
    is_input
        The value helped to build or recover the data, so agreement is no evidence.
    recurs
        False where our calculation does not give the result. The check then fails if it does.
    no_credit
        Why the result, although checked, is left out of the totals: "a coin toss", for example.
    """

    text: str
    status: Status = "reproduced"
    _: KW_ONLY
    note: str = ""
    slip: str = ""
    inherited: bool = False
    repaired: bool = False
    is_input: bool = False
    recurs: bool = True
    no_credit: str = ""

    def __post_init__(self) -> None:
        if not (self.recurs or self.no_credit or self.status == "simulated"):
            raise ValueError(f"{self.text}: `recurs` is for simulated or uncredited results.")
        if (self.slip or self.inherited) and self.status != "misprint":
            raise ValueError(f"{self.text}: only a misprint has a slip.")
        unusual = self.status in ("misprint", "not recomputable") or not self.recurs
        if unusual or self.repaired or self.no_credit:
            self._require_note()

    def _require_note(self) -> None:
        if not self.note:
            raise ValueError(f"{self.text}: this result needs a note with its reason or evidence.")

    def qualifiers(self) -> list[str]:
        """The words that follow the status wherever it is shown."""
        words = {
            "inherited": self.inherited,
            "as repaired": self.repaired,
            "input": self.is_input,
            "does not recur": not self.recurs,
            f"not counted ({self.no_credit})": self.no_credit,
        }
        return [word for word, applies in words.items() if applies]


@dataclass(frozen=True, kw_only=True)
class Printed(Entry):
    """One number, with ``text`` such as ``"0.50"``, ``"-.04"``, ``"13,860"`` or ``"<.001"``.

    The computed value must equal it within its rounding. A simulated result may instead be judged
    by an array of replicates, whose central 95% must hold it.

    Attributes
    ----------
    tolerance
        Allowed instead of the printed rounding. The note must give the reason.
    corrected
        What the computed value must equal instead, while differing from the printed one. Every
        misprint has it, and so has a result that is off by one in its last digit.
    """

    tolerance: float | None = None
    corrected: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.status == "misprint" and self.corrected is None:
            raise ValueError(f"{self.text}: a misprint needs `corrected`.")
        if self.status != "misprint" and self.corrected is not None:
            last_digit = Decimal(10) ** -_places(self.text)
            if abs(_decimal(self.corrected) - _decimal(self.text)) >= last_digit * 3 / 2:
                raise ValueError(f"{self.text}: `corrected` differs by more than the last digit.")
        if self.tolerance is not None:
            self._require_note()

    def qualifiers(self) -> list[str]:
        words = super().qualifiers()
        if self.corrected is not None and self.status != "misprint":
            words.append("off by one in the last digit")
        if self.tolerance is not None and self.recurs:
            words.append(f"within {self.tolerance:g}")
        return words

    @property
    def value(self) -> float:
        """The printed number; for an upper bound such as ``<.001``, the bound."""
        return float(_decimal(self.text))

    @property
    def rounding(self) -> float:
        """Half a unit in the last printed place."""
        return 0.5 * 10.0 ** -_places(self.text)

    def judge(self, computed: Any) -> Verdict:
        """Check a number, a `Between` or (if simulated) an array of replicates."""
        places = _places(self.corrected or self.text)
        if isinstance(computed, Between):
            value, low, high = computed
            shown = self._write(value, places)
            if not self._meets(self.text, value, value):
                shown += f" ({self._write(low, places)} to {self._write(high, places)})"
        elif np.ndim(computed) == 0:
            low = high = float(computed)
            shown = self._write(low, places + (places < 3 and not round(low, 9).is_integer()))
        elif self.status == "simulated":
            low, middle, high = np.quantile(computed, [0.025, 0.5, 0.975])
            shown = "{} ({} to {})".format(*(self._write(x, places) for x in (middle, low, high)))
        else:
            raise TypeError(f"{self.text}: only a simulated result is judged by replicates.")
        agrees = self._meets(self.text, low, high)
        if self.corrected is not None:
            return Verdict(shown, not agrees and self._meets(self.corrected, low, high))
        return Verdict(shown, agrees == self.recurs and not math.isnan(low + high))

    def _meets(self, text: str, low: float, high: float) -> bool:
        target = float(_decimal(text))
        if text.startswith("<"):
            return bool(low < target)
        allowed = 0.5 * 10.0 ** -_places(text) if self.tolerance is None else self.tolerance
        allowed *= 1 + 1e-9  # an exact tie may have been rounded either way
        return bool(low - allowed <= target <= high + allowed)

    def _write(self, value: float, places: int) -> str:
        if self.text.startswith("<") and value < self.value:
            return self.text
        return fixed(value, max(places, 0))


@dataclass(frozen=True)
class Claim(Entry):
    """A printed result that is not one number: a figure, a formula or a statement.

    ``text`` puts it in our own few words. It is judged by a bool, or by a pair (bool, a few words
    on what was found). The bool says whether the claim holds, so a misprint, or a claim with
    ``recurs=False``, passes on False.
    """

    def judge(self, computed: Any) -> Verdict:
        """Check the evidence for this claim."""
        holds, found = computed if isinstance(computed, tuple) else (computed, "")
        if not isinstance(holds, bool | np.bool_):
            raise TypeError(f"{self.text}: a claim is judged by a bool, not {holds!r}.")
        expected = self.recurs and self.status != "misprint"
        return Verdict(found or ("holds" if holds else "does not hold"), bool(holds) == expected)


@dataclass(frozen=True)
class Published:
    """A table, a figure or a group of in-text results, under its name in the paper.

    A numbered table, figure or example also says what it is ``about``, and has a ``verdict``: its
    status in one sentence. Those lead the scorecard; the others are folded to one line.
    """

    paper: str
    title: str
    entries: Mapping[Any, Printed | Claim]
    _: KW_ONLY
    about: str = ""
    verdict: str = ""

    def __getitem__(self, key: Key) -> float:
        """Return a printed number, for use as a declared input."""
        entry = self.entries[key]
        if isinstance(entry, Claim):
            raise TypeError(f"{key!r} in {self.title} is a claim, not a number.")
        return entry.value


def _decimal(text: str) -> Decimal:
    return Decimal(text.lstrip("<").rstrip("%").replace(",", "").replace("−", "-"))


def _places(text: str) -> int:
    return -int(_decimal(text).as_tuple().exponent)
