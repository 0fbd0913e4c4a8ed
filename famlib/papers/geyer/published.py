"""The printed results of Geyer's note.

The note writes σ² for the additive variance, τ² for the residual one, and φ = log(σ²/τ²).
"""

from __future__ import annotations

from famlib.papers.printed import Claim, Printed, Published

_SIGNS = "It helped to choose the eigenvector signs, so it is no independent evidence."
_SWAPPED = "With the intercept as σ² and the slope as τ², the swapped order of the note's code."
_EARLY = "With the note's starting points and stopping rule. Exact maxima differ by under 0.00002."
_SCIPY = "In one replicate SciPy's optimiser stops 0.00003 from R's, which yields every digit."
_WARNINGS = "The count of the warnings that the note's code printed, one for each such case."
_SWAP = "The code swaps the slope and the intercept"


def _clue(text: str, note: str = "", tolerance: float | None = None) -> Printed:
    """A value that helped to choose the signs. These have tables of their own."""
    return Printed(text, tolerance=tolerance, note=f"{_SIGNS} {note}".strip(), is_input=True)


RELATIONSHIPS = Published(
    "geyer",
    "His Section 1.4: relationships among the 500 observed",
    {"smallest": Printed("0.001953125"), "largest": Printed("0.752365112")},
)

REGRESSION = Published(
    "geyer",
    "His Section 2: the gamma regression",
    {
        "intercept": Printed("0.9605"),
        "intercept, SE": Printed("0.1003"),
        "intercept, t": Printed("9.572"),
        "intercept, P": Printed("<2e-16"),
        "slope": Printed("1.0097"),
        "slope, SE": Printed("0.1052"),
        "slope, t": Printed("9.595"),
        "slope, P": Printed("<2e-16"),
        "dispersion": Printed("1.985843"),
        "null deviance": Printed("316578"),
        "null degrees of freedom": Printed("124749"),
        "residual deviance": Printed("316434"),
        "residual degrees of freedom": Printed("124748"),
        "AIC": Printed("364075"),
        "scoring iterations": Printed("3"),
        "deviance residuals, minimum": Printed("-6.8768"),
        "deviance residuals, lower quartile": Printed("-1.6656"),
        "deviance residuals, median": Printed("-0.6974"),
        "deviance residuals, upper quartile": Printed("0.2968"),
        "deviance residuals, maximum": Printed("5.6838"),
    },
)

MAXIMUM = Published(
    "geyer",
    "His Section 3.2: maximum likelihood",
    {
        "μ": Printed("5.0866776"),
        "σ²": Printed("0.9690407"),
        "τ²": Printed("0.9996194"),
        "evaluations of the likelihood": Printed("8"),
        "evaluations of the score": Printed("8"),
        "convergence": Claim("the search stops because the likelihood no longer rises"),
    },
)

DERIVATIVES = Published(
    "geyer",
    "His Sections 3.1 and 3.3: derivatives of the log-likelihood",
    {
        "equations (3a) and (3b)": Claim("the first derivatives of (2)"),
        "equations (4a) to (4d)": Claim(
            "the second derivatives of (2)", note="(4b) and (4c) are two lines of one formula."
        ),
    },
)

START = Published(
    "geyer",
    "His Section 3.4: the starting variances",
    {"σ²": Printed("0.9605202", note=_SWAPPED), "τ²": Printed("1.0097488", note=_SWAPPED)},
)

ONE_STEP = Published(
    "geyer",
    "His Sections 3.2 and 3.4: one Newton step and the log-likelihood (used to choose the signs)",
    {
        "start, μ": _clue("5.211605"),
        "one step, μ": _clue("5.087333"),
        "one step, σ²": _clue("0.9645549"),
        "one step, τ²": _clue("1.0014672"),
        "greatest log-likelihood, without its 2π term": _clue("-383.7949"),
    },
)

SWAP = Published(
    "geyer",
    "His Sections 3.2 and 4.2: which coefficient is which variance",
    {
        "starting values": Claim(
            "the intercept starts σ² and the slope τ²",
            "misprint",
            slip=_SWAP,
            note="By the note's own (1a) and text, the slope estimates σ² and the intercept τ². "
            "Its code passes them in the other order, which true values of 1 and 1 conceal.",
        ),
        "warning in the bootstrap": Claim(
            "the negative estimate is the environmental variance",
            "misprint",
            slip=_SWAP,
            inherited=True,
            note="The code prints this warning when the slope is negative, and then drops the "
            "intercept.",
        ),
    },
)

BOOTSTRAP = Published(
    "geyer",
    "His Sections 4.2 to 4.4: the 100 bootstrap replicates",
    {
        "regressions with a negative coefficient": Printed("1", note=_WARNINGS),
        "Newton steps to a negative variance": Printed("0", note=_WARNINGS),
        "convergence": Claim("all 100 searches converge"),
    },
)

BIAS = Published(
    "geyer",
    "His Section 4.5: the bias of φ* (used to choose the signs)",
    {
        "mean of φ*": _clue("-0.1543295", f"{_EARLY} {_SCIPY}", tolerance=1e-6),
        "median of φ*": _clue("-0.119948", _EARLY),
        "bias of φ*": _clue("-0.1232615", f"{_EARLY} {_SCIPY}", tolerance=1e-6),
        "share of φ* below the estimate": _clue("0.66"),
    },
)

INTERVALS = Published(
    "geyer",
    "His Section 4.5: 95% intervals for φ = log(σ²/τ²)",
    {
        ("asymptotic", "lower"): Printed("-0.6485102"),
        ("asymptotic", "upper"): Printed("0.5863742"),
        ("bootstrap-t", "lower"): Printed("-0.5241282", note=_EARLY),
        ("bootstrap-t", "upper"): Printed("0.6458220", note=_EARLY),
    },
)

FIGURE_1 = Published(
    "geyer",
    "Figure 1",
    {"Figure 1": Claim("the points scatter about the line as χ² on 1 degree of freedom")},
    about="The semivariogram and its line",
    verdict="Reproduced, with every printed digit of the regression.",
)

FIGURE_2 = Published(
    "geyer",
    "Figure 2",
    {"Figure 2": Claim("the bootstrap variances look fairly normal")},
    about="The two variances in 100 bootstrap replicates",
    verdict="Reproduced from the note's own 100 samples, regenerated.",
)

FIGURE_3 = Published(
    "geyer",
    "Figure 3",
    {
        "Figure 3": Claim(
            "one step nearly converges in most replicates, not all",
            note="The note does not define “nearly”. The claim holds if that means removing most "
            "of the error, but not if it means ending within half a standard error.",
        )
    },
    about="The error before and after one Newton step",
    verdict="Reproduced, including a slip in the note's code that doubles the error.",
)

FIGURE_4 = Published(
    "geyer",
    "Figure 4",
    {"Figure 4": Claim("the studentised φ* lie below the normal line")},
    about="Normal quantile plot of the studentised replicates",
    verdict="Reproduced, with every printed digit of both intervals.",
)

FIGURE_5 = Published(
    "geyer",
    "Figure 5",
    {
        "Figure 5": Claim("φ* is biased in mean and median", note=_SIGNS, is_input=True),
        "Shape": Claim(
            "φ* is clearly skewed",
            no_credit="a coin toss",
            note="Only the sign of the skewness is checked, and it is within one SE of zero.",
        ),
    },
    about="Histogram of the replicates of logit heritability",
    verdict="Reproduced, but its mean and median helped to recover the data, and its skewness "
    "could be chance.",
)

_FIGURES = [FIGURE_1, FIGURE_2, FIGURE_3, FIGURE_4, FIGURE_5]
# Released notebooks check the five figures in one table.
FIGURES = Published("geyer", "Figures 1 to 5", {f.title: f.entries[f.title] for f in _FIGURES})

REMARKS = Published(
    "geyer",
    "His Sections 2 and 5: remarks made without figures",
    {
        "a larger pedigree": Claim(
            "asymptotics would come to work",
            "simulated",
            note="The note runs no larger pedigree. These are our own, of its design.",
        ),
        "an earlier estimator": Claim(
            "the semivariogram does much better than that of Thomas et al. (2000)",
            "not recomputable",
            note="The note gives neither that estimator nor any comparison with it.",
        ),
    },
)

_ESTIMATES = [RELATIONSHIPS, REGRESSION, DERIVATIVES, MAXIMUM, START, ONE_STEP, SWAP]
PUBLISHED = [*_FIGURES, *_ESTIMATES, BOOTSTRAP, BIAS, INTERVALS, REMARKS]
