"""Every result that Smith prints, with its status."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from famlib.errors import InputError
from famlib.papers.printed import Claim, Printed, Published


def _listed(names: str, texts: str, **status: Any) -> dict[str, Printed]:
    """Read numbers that share a status. A dash is an empty cell."""
    pairs = zip(names.split(), texts.split(), strict=True)
    return {name: Printed(text, **status) for name, text in pairs if text != "-"}


def _iterations(columns: str, rows: str, first: int = 0, **status: Any) -> dict[Any, Printed]:
    """Read a table of successive estimates."""
    return {
        (f"row {row}", column): entry
        for row, line in enumerate(rows.strip().splitlines(), first)
        for column, entry in _listed(columns, line, **status).items()
    }


_misprint = partial(Printed, status="misprint")
_last_digit = partial(Printed, note="Rounding along the way can move a last digit.")
_STAND_IN: dict[str, Any] = {
    "status": "simulated",
    "is_input": True,
    "note": "From invented data, searched for so as to come this close to the printed values.",
}

FORMULAS = Published(
    "smith",
    "Formulas in the paper's sections 2 and 5",
    {
        "(2.2)": Claim("expected sum of squares between families, for any two sets of weights"),
        "(2.3)": Claim("the same, when the two sets are equal"),
        "(2.4)": Claim("the same, when every weight is 1"),
        "(2.5)": Claim("the same, when the weights are the family sizes"),
        "(5.6) to (5.9)": Claim("the iteration ends at the maximum of the normal likelihood"),
    },
)

ESTIMATING_EQUATIONS = Published(
    "smith",
    "The paper's argument from estimating equations",
    {
        "(2.12)": Claim("estimated weights do nearly as well as the true ones", "simulated"),
        "bias": Claim("the estimate is nearly unbiased, without normality", "simulated"),
    },
)

TABLE_1 = Published(
    "smith",
    "Table 1",
    _iterations(
        "μ A₁₁ B₁₁ B₁₂ B₂₂",
        """
        -    1.010 0.830 1.092 2.424
        3.21 0.931 1.042 0.960 1.972
        3.31 0.962 1.173 1.102 2.135
        3.32 0.953 1.190 1.115 2.146
        3.32 0.953 1.193 1.119 2.146
        3.32 0.952 1.194 1.119 2.146
        """,
        tolerance=0.03,
        **_STAND_IN,
    ),
    about="The iteration for daughters and mothers",
    verdict="Simulated: the data are not available, and we searched for a stand-in that matches.",
)

EXAMPLE_1_ERRORS = Published(
    "smith",
    "Ψ and t of Example 1, from the stand-in",
    {
        **_listed("Ψ t₁₁ t₁₂ t₁₃", "0.11 0.081 -0.055 0.003", tolerance=0.01, **_STAND_IN),
        **_listed("t₂₂ t₂₃ t₃₃", "0.223 0.166 0.203", tolerance=0.01, **_STAND_IN),
        "convergence": Claim("five iterations come within 0.001 of the end", "simulated"),
    },
)

EXAMPLE_1 = Published(
    "smith",
    "Example 1",
    {
        "SE of μ": Printed("0.33", "consistent"),
        "SE of A₁₁": Printed("0.40", "consistent"),
        "SE of B₁₁": Printed("0.67", "consistent"),
        "SE of B₁₂": Printed("0.64", "consistent"),
        "daughter-mother correlation": Printed("0.52", "consistent"),
        "SE of the correlation": Printed("0.19", "consistent"),
        "Table 1, rows 1, 2, 4 and 5": Claim("B₂₂ = A₁₁ + B₁₁", "consistent"),
        "Table 1, row 3": Claim(
            "B₂₂ = A₁₁ + B₁₁",
            "misprint",
            slip="Row 3 of Table 1 does not add up",
            note="0.953 + 1.190 is 2.143, not 2.146, and rounding explains at most 0.0015.",
        ),
    },
    about="The correlation of daughter and mother, with standard errors",
    verdict="Consistent with the printed estimates; one row of Table 1 is out by 0.003.",
)

_wrong_mean = partial(_misprint, slip="The brothers' mean PIF in Table 2")
_from_mean = partial(_wrong_mean, inherited=True, note="It follows from the mean of 11.58.")
_no_within = partial(
    _misprint,
    slip="A term left out of two covariances in Table 2",
    note="The within-family term of Smith's (4.5) was left out.",
)

TABLE_2 = Published(
    "smith",
    "Table 2",
    {
        **_listed("sisters brothers", "34 26"),
        "ν, sisters": Printed("20"),
        "ν, brothers": Printed("11"),
        "sisters' mean PIP": Printed("3.68"),
        "sisters' mean PIF": Printed("12.12"),
        "brothers' mean PIP": _last_digit("3.39", corrected="3.3846"),
        "brothers' mean PIF": _wrong_mean(
            "11.58", corrected="12.00", note="The 26 add to 312. Without one 11, 301/26 is 11.58."
        ),
        **_listed("A₁₁ A₁₂ A₃₄ A₄₄", "1.77 0.50 0.83 9.47"),
        "A₂₂": _last_digit("4.94", corrected="4.946"),
        "A₃₃": _last_digit("1.49", corrected="1.4848"),
        **_listed("B₁₁ B₂₂ B₂₃ B₃₃", "1.09 4.20 -0.66 1.19"),
        "B₁₂": _no_within("0.15", corrected="-0.115"),
        "B₁₃": _last_digit("0.38", corrected="0.374"),
        "B₁₄": _from_mean("1.07", corrected="1.075", note="That mean moves only its last digit."),
        "B₂₄": _from_mean("0.23", corrected="0.03"),
        "B₃₄": _no_within("1.79", corrected="1.14"),
        "B₄₄": _from_mean("2.15", corrected="1.60"),
    },
    about="Fifteen sibships, and the first estimates from them",
    verdict="Reproduced, but for two slips that touch only starting values.",
)

# Row 0 is the sisters' part of Table 2, and is checked there.
TABLE_3 = Published(
    "smith",
    "Table 3",
    _iterations(
        "μ₁ μ₂ A₁₁ A₁₂ A₂₂ B₁₁ B₁₂ B₂₂",
        """
        3.69 12.78 1.78 0.43 5.23 1.10 0.27 2.62
        3.70 12.32 1.78 0.40 5.43 1.10 0.32 2.20
        3.70 12.30 1.78 0.39 5.52 1.09 0.34 2.04
        3.70 12.29 1.78 0.38 5.57 1.09 0.35 1.97
        3.70 12.28 1.78 0.38 5.58 1.09 0.36 1.94
        3.70 12.28 1.78 0.38 5.59 1.09 0.36 1.93
        """,
        first=1,
    )
    | {
        ("row 1", "μ₂"): _misprint(
            "12.78",
            corrected="12.385",
            slip="A mean in row 1 of Table 3",
            note="Row 0 gives 12.385, and with that mean the rest of the table follows.",
        ),
        ("row 2", "B₁₁"): _last_digit("1.10", corrected="1.0945"),
    },
    about="The iteration for the palms and fingers of sisters",
    verdict="Reproduced row by row, but for one misprinted mean.",
)

EXAMPLE_2 = Published(
    "smith",
    "Example 2",
    {
        "variance of PIP": Printed("2.87"),
        "variance of PIF": _misprint(
            "7.25",
            corrected="7.52",
            slip="Two digits exchanged in Example 2",
            note="Table 3 ends with 5.59 + 1.93 = 7.52.",
        ),
        "covariance in one person": Printed("0.74"),
        "correlation between sisters": Printed("0.08"),
        "correlation in one person": Printed("0.16"),
        "convergence": Claim(
            "two decimals are settled after six iterations",
            "consistent",
            recurs=False,
            no_credit="a loose remark",
            note="Very nearly: A₂₂ goes on from 5.59 to 5.60, and B₂₂ from 1.93 to 1.92.",
        ),
    },
    about="Correlations between palms and fingers",
    verdict="Both correlations are reproduced; a variance has two digits exchanged.",
)

EXAMPLE_3 = Published(
    "smith",
    "Example 3",
    {
        "μ, sisters": Printed("3.70"),
        "μ, brothers": Printed("3.42"),
        "A, sisters": Printed("1.79"),
        "A, brothers": Printed("1.79"),
        "B, sisters": Printed("1.07"),
        "B, sisters with brothers": Printed("0.33"),
        "B, brothers": Printed("0.54"),
        "correlation": Printed("0.13"),
        "source": Claim(
            "the brothers' values are in Table 3",
            "misprint",
            slip="Example 3 cites Table 3 for Table 2",
            note="Table 3 has two means, both for sisters. The example follows from Table 2.",
        ),
    },
    about="The correlation of sister and brother",
    verdict="Every number is reproduced.",
)

_COLUMNS_4 = "μ₁ μ₂ A₁₁ A₂₂ B₁₁ B₁₂ B₂₂"

TABLE_4 = Published(
    "smith",
    "Table 4",
    _iterations(_COLUMNS_4, "- - 1.01 0.83 0.83 1.40 1.36", tolerance=0.03, **_STAND_IN)
    | _iterations(
        _COLUMNS_4,
        """
        0.88 5.51 7.24  4.85 10.80 1.66 -9.89
        3.01 3.70 1.02  0.85  0.56 1.69  2.32
        3.58 3.28 0.11 -0.73  0.76 1.48  3.51
        3.02 3.52 0.94 -0.05  0.59 1.27  2.17
        2.49 3.76 1.30  0.87 -0.52 0.38  2.34
        """,
        first=1,
        status="not recomputable",
        note="The data are not available, and a divergent iteration magnifies any change in them. "
        "The median of μ₂ was an input to the search for invented data.",
    ),
    about="An iteration that fails, in Example 4",
    verdict="Not recomputable without the data; a stand-in made to match fails in the same way.",
)

EXAMPLE_4 = Published(
    "smith",
    "Example 4, the failure to converge",
    {
        "row 0": Claim("B₁₂² exceeds B₁₁B₂₂, as in no covariance matrix", "consistent"),
        "the iteration": Claim("the estimates swing and do not settle", "simulated", is_input=True),
    },
)

LARGE_SAMPLES = Published(
    "smith",
    "The paper's claims about large samples",
    {
        "cause of failure": Claim("it goes with an impossible starting matrix", "simulated"),
        "cure": Claim("a large enough sample restores convergence", "simulated"),
        "inside": Claim("away from the boundary, its answer is then possible too", "simulated"),
        "bias": Claim("the estimates are then nearly unbiased", "simulated"),
        "errors": Claim("Ψ and 2t give their sampling variances", "simulated"),
    },
)

COUSINS = Published(
    "smith",
    "The paper's formulas for cousins",
    {
        "(7.1), sibs": Claim("their correlation is (B + Γ)/(A + B + Γ)", "simulated"),
        "(7.1), cousins": Claim("their correlation is Γ/(A + B + Γ)", "simulated"),
    },
)

PUBLISHED = [value for value in list(globals().values()) if isinstance(value, Published)]


def row(table: Published, number: int) -> np.ndarray:
    """Return the numbers printed in one row of a table of iterations, from left to right."""
    return np.array([table[key] for key in table.entries if key[0] == f"row {number}"])


def error_matrix() -> np.ndarray:
    """Return the matrix t of Example 1: half the error covariance of A₁₁, B₁₁ and B₁₂."""
    return _matrix(EXAMPLE_1_ERRORS, "t", "₁₂₃")


def start(table: int) -> dict[str, np.ndarray]:
    """Return the printed row 0 of Table 1, 3 or 4, as ``start`` for a fit."""
    source = {1: TABLE_1, 3: TABLE_2, 4: TABLE_4}.get(table)
    if source is None:
        raise InputError(f"The tables of iterations are 1, 3 and 4, not {table!r}.")
    return {"within": _matrix(source, "A", "₁₂"), "between": _matrix(source, "B", "₁₂")}


def _matrix(source: Published, letter: str, subscripts: str) -> np.ndarray:
    """A symmetric matrix from a list or from row 0 of a table. What is not printed is 0."""

    def entry(name: str) -> float:
        return next((source[key] for key in (name, ("row 0", name)) if key in source.entries), 0.0)

    return np.array([[entry(letter + min(i + j, j + i)) for j in subscripts] for i in subscripts])
