"""Thompson (1977), *Estimation of quantitative genetic parameters*: its tables and formulas.

The paper analyses no data. Each formula is checked against a calculation that does not use it,
such as the normal likelihood of the raw records. Our copy is a scan that garbles some equations.
One that holds after a repair is reproduced, and says so. None is counted as the author's mistake.
"""

from famlib.papers.printed import Claim, Printed, Published


def _repaired(text: str, repair: str) -> Claim:
    return Claim(text, repaired=True, note=repair)


def _as_scanned(text: str, note: str) -> Claim:
    """A reading that fails, where the fault may be our scan's."""
    return Claim(text, recurs=False, no_credit="perhaps our scan", note=note)


_TABLE_I = {
    "full sibs": ("1/2", "1", "0"),
    "half sibs": ("1/4", "0", "0"),
    "father and offspring": ("1/2", "0", "0"),
    "mother and offspring": ("1/2", "0", "0"),
    "variance": ("0", "0", "1"),
}

# The entries are exact fractions, so each is a claim of equality and has no rounding to allow.
TABLE_I = Published(
    "thompson",
    "Table I",
    {
        (relatives, parameter): Claim(fraction)
        for relatives, row in _TABLE_I.items()
        for parameter, fraction in zip(("σ²A", "σ²K", "σ²p"), row, strict=True)
    },
    about="Covariances among relatives",
    verdict="All 15 coefficients are reproduced exactly, from the relationship matrix.",
)

BALANCED = Published(
    "thompson",
    "Section 2: balanced designs",
    {
        "Degrees of freedom": Claim("sd(n − 1), s(d − 1) and s − 1"),
        "Equations (1) and (2)": Claim(
            "Each matrix S has expectation νV",
            note="Checked as they stand, without the chapter's square roots. Our scan adds stray "
            "entries to V₁; the paper's S₁ and the coefficients after (4) show that it is scalar.",
        ),
        "Equation (3)": _repaired(
            "The three matrices give the likelihood of the error contrasts",
            "It holds with the determinant of V in place of that of its inverse, and with the "
            "cross-products in (1) and (2) multiplied by √n or √(nd).",
        ),
        "Coefficient of σ²A in V₁": Printed("-0.5"),
        "Coefficient of σ²K in V₁": Printed("-1"),
        "Coefficient of σ²p in V₁": Printed("1"),
        "Equation (5)": Claim("It is the REML score of the raw records"),
        "Equations (6) and (7)": Claim("The iteration reaches the REML estimates"),
        "Equations (8) and (9)": Claim("For mean squares, a step is weighted least squares"),
        "Covariance of the estimates": Claim("2A⁻¹ is the inverse of the information"),
        "Singular A": Claim("It marks a design that cannot estimate every parameter"),
        "MINQUE": Claim("One step of (6) gives Rao's estimator"),
        "Hayman's method": Claim("Weighted least squares on the mean products agrees with REML"),
        "Variances and covariances needed for 13 kinds of relatives": Printed("91"),
    },
)

UNBALANCED = Published(
    "thompson",
    "Section 3: unbalanced designs",
    {
        "Equations (10) and (11)": Claim("Half sibs follow a sire model with σ²b = σ²A/4"),
        "Equations (12), (13) and (15)": Claim("They give the least-squares residual"),
        "Equation (14)": _as_scanned(
            "Sire constants times sire totals give the adjusted sum of squares",
            "With raw totals the result even depends on whether the constants sum to zero or the "
            "first is zero, the two values shown. Our scan may have lost a mark for adjustment.",
        ),
        "Equation (14), with adjusted totals": _repaired(
            "It is the difference between two fits, as the paper's next sentence says",
            "It holds with the sires' totals adjusted for herds.",
        ),
        "Discarding records": Claim("It can make fitting constants more precise"),
        "Equations (16) and (17)": Claim("They give generalised least squares and the predictions"),
        "Shrinkage": Claim("A sire's value is nh²/(4 + (n − 1)h²) times his daughters' mean"),
        "REML equations": Claim("Two sums of squares equal their expectations"),
        "Speed of convergence": Claim(
            "Two or three iterations in practice",
            "not recomputable",
            note="This is the author's experience with data that the paper does not give.",
        ),
        "Robertson's weights": Claim("With one herd, family means get weight (γ + 1/n)⁻²"),
        "Equations (18) and (19)": Claim("They give the predictions for several traits"),
        "Canonical transformation": Claim("It separates them into one set for each variate"),
    },
)

SELECTION = Published(
    "thompson",
    "Section 4: selected parents",
    {
        "Equation (20)": Claim("It is the likelihood of the raw records"),
        "Equations (21) and (22)": _repaired(
            "Parents, and offspring given parents, add up to (20)",
            "They hold with S₁, the sum of squares of all candidates, in place of S₁₁ in (21).",
        ),
        "Equations (23) and (24)": Claim("They give the moments after selection", "simulated"),
        "Equation (25)": _repaired(
            "It is twice the information given the chosen parents",
            "It holds with (7) as its first term, and S₁₁ − ν₂V₁ in both corrections.",
        ),
        "Estimating equations (5)": Claim("They stay unbiased under selection"),
        "Heritability from half sibs": Claim("Selection biases it", "simulated"),
        "Heritability by regression": Claim("Selection does not bias it", "simulated"),
        "Genetic correlation from parents and offspring": Claim("Selection biases it", "simulated"),
        "Full likelihood": Claim("It escapes both biases", "simulated"),
        "Likelihood given the parents": Claim("It needs no rejected candidates", "simulated"),
    },
)

GENERATIONS = Published(
    "thompson",
    "Section 5: many generations",
    {
        "Equations (26) and (27)": Claim("The product is the matrix of coefficients of parentage"),
        "Inverse of the triangular factor": _repaired(
            "The identity, with −Z below the diagonal",
            "It holds without the transposes, which give blocks of the wrong shape.",
        ),
        "Deviations from mid-parents": Claim("Uncorrelated when two or more generations apart"),
        "Variance of those deviations": _as_scanned(
            "Sire and dam components σ²e; full-sib covariance σ²e + σ²A/2",
            "Our scan may have lost two divisors and altered the words.",
        ),
        "Variance of those deviations, with divisors": _repaired(
            "Sire and dam components σ²e/4; variance within families σ²e + σ²A/2",
            "It holds with each component divided by 4, and with the last quantity read as the "
            "variance among full sibs, not their covariance.",
        ),
        "First generation": Claim("Its prediction is h² times the mid-parent"),
        "Equation (28)": Claim(
            "It approximates conditioning on all earlier records",
            note="It is exact for a tree of unrelated ancestors, which is what is checked. The "
            "chapter measures its error in a flock with sibs.",
        ),
        "Closed form for d*": Claim("It is the limit of the recursion"),
        "Approximation to d*": Claim(
            "About −h⁴/2",
            "not recomputable",
            note="The paper claims no precision, so there is none to test. The rule is the "
            "recursion's first step. It is exact at h² = 0 and 1, but gives −0.020 for Table II's "
            "−0.030 at h² = 0.2, a third too small.",
        ),
        "Realised heritability": Claim(
            "It resembles (28) with d = 0, applied to means",
            "not recomputable",
            note="The paper offers an analogy, with no formula to check. The chapter derives the "
            "estimator and its variance.",
        ),
    },
)

_TABLE_II = {
    "0.0": "-0.000",
    "0.2": "-0.030",
    "0.4": "-0.100",
    "0.6": "-0.200",
    "0.8": "-0.330",
    "1.0": "-0.500",
}

TABLE_II = Published(
    "thompson",
    "Table II",
    {("d*/σ²p", f"h² = {h2}"): Printed(text) for h2, text in _TABLE_II.items()},
    about="d*, the change in a record's variance from knowing all its ancestors' records",
    verdict="All 6 values are reproduced, by the recursion and by its closed form.",
)

PUBLISHED = [TABLE_I, TABLE_II, BALANCED, UNBALANCED, SELECTION, GENERATIONS]
