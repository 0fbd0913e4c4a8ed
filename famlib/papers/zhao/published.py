"""Every number and result that the paper prints."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import scipy

from famlib.papers.printed import Between, Claim, Key, Printed, Published, Verdict
from famlib.pedigree import Pedigree

# The Appendix: each member's sex (1 is male), age and count; then the matrix h, by pair.
MEMBERS = [(1, 48, 20), (0, 39, 10), (0, 27, 2), (1, 25, 13), (0, 24, 3), (0, 2, 2)]
H = {
    (1, 2): (0, 0, 1, 0.2),
    (1, 3): (1, 0, 0, 0.2),
    (1, 4): (1, 0, 0, 0.2),
    (2, 3): (1, 0, 0, 0.2),
    (2, 4): (1, 0, 0, 0.2),
    (3, 4): (0, 1, 0, 0.2),
    (4, 5): (0, 0, 1, 0.2),
    (4, 6): (1, 0, 0, 0.2),
    (5, 6): (1, 0, 0, 0.2),
}
KINDS = ("parent-child", "sibling", "spouse")

# The covariates of the stand-in data, as the tables name them.
LABELS = {
    "Intercept": "intercept",
    "multiple": "several cases",
    "proband": "proband",
    "age": "age",
    "age2": "age²",
    "male": "male",
    "skin_2": "skin type 2",
    "skin_3": "skin type 3",
    "skin_4_5": "skin type 4 or 5",
    "hair_brown": "brown hair",
    "hair_blond": "blond hair",
    "hair_red": "red hair",
    "eye_green": "green eyes",
    "eye_hazel": "hazel eyes",
    "eye_brown_grey": "brown or grey eyes",
}


def figure_1() -> tuple[Pedigree, pd.DataFrame]:
    """The six people of Figure 1; columns ``id``, ``male``, ``age``, ``nevi`` and ``covariate``.

    Examples
    --------
    >>> ped, data = figure_1()
    >>> len(ped.pairs("parent-child")), int(data["nevi"].sum())
    (6, 50)
    """
    data = pd.DataFrame(MEMBERS, columns=["male", "age", "nevi"]).assign(covariate=H[1, 2][-1])
    data.insert(0, "id", list("123456"))
    parents = data.assign(
        father=[0, 0, 1, 1, 0, 4],
        mother=[0, 0, 2, 2, 0, 5],
        sex=data["male"].map({1: "male", 0: "female"}),
    )
    return Pedigree.from_frame(parents[["id", "father", "mother", "sex"]]), data


def p_values(table: Published) -> dict[Key, Between]:
    """Each row's two-sided normal P value, from its printed coefficient and standard error."""
    found: dict[Key, Between] = {}
    for row in dict.fromkeys(row for row, _ in table.entries):
        size, se = abs(table[row, "coefficient"]), table[row, "SE"]
        ratios = [max(size + a, 0) / (se + b) for a, b in product((-0.005, 0.005), repeat=2)]
        p = (2 * float(scipy.special.ndtr(-z)) for z in (size / se, max(ratios), min(ratios)))
        found[row, "P"] = Between(*p)
    return found


_EDGE = (
    "Near or beyond the end of the simulated range, so that the seed can decide. It is checked to "
    "lie in the outer fifth of the replicates, and within a factor of 2.5 of their median."
)


class _Borderline(Printed):
    """A standard error for which the verdict on the central 95% can change with the seed."""

    def judge(self, computed: Any) -> Verdict:
        distance = np.asarray(computed) - self.value
        beyond = min(np.mean(distance >= -self.rounding), np.mean(distance <= self.rounding))
        near = 1 / 2.5 < self.value / np.median(computed) < 2.5
        return Verdict(super().judge(computed).computed, bool(beyond < 0.2 and near))


def _entries(rows: Mapping[str, str], inputs: int) -> dict[Key, Printed]:
    """Read each row's "coefficient SE P". The first ``inputs`` coefficients built the stand-in.

    A star marks a borderline standard error: in 1,500 stand-in studies, fewer than a tenth were
    as extreme.
    """
    entries: dict[Key, Printed] = {}
    for k, (row, numbers) in enumerate(rows.items()):
        coefficient, se, p = numbers.split()
        entries[row, "coefficient"] = Printed(coefficient, "simulated", is_input=k < inputs)
        entries[row, "SE"] = (
            _Borderline(se[:-1], "simulated", note=_EDGE, no_credit="borderline")
            if se.endswith("*")
            else Printed(se, "simulated")
        )
        entries[row, "P"] = Printed(p, "consistent")
    return entries


TABLE_1 = Published(
    "zhao",
    "Table 1",
    _entries(
        {
            "parent-child": ".20 .04 <.001",
            "sibling": ".32 .06 <.001",
            "spouse": "-.08 .05 .10",
            "mean: intercept": "3.27 .15 <.001",
            "mean: several cases": ".12 .09 .21",
            "mean: proband": ".50 .08 <.001",
            "mean: age": ".39 .08 <.001",
            "mean: age²": "-.07 .01 <.001",
            "mean: male": ".01 .06 .93",
            "variance: intercept": "2.36 .25* <.001",
            "variance: several cases": ".40 .23* .08",
            "variance: proband": "-.03 .41* .95",
            "variance: age": ".43 .21 .04",
            "variance: age²": "-.05 .04 .22",
            "variance: male": "-.27 .21* .19",
        },
        inputs=15,
    ),
    about="Correlations, means and variances of the nevus counts",
    verdict="Simulated, not reproduced: the data are not public. All 15 P values are consistent.",
)

TABLE_2 = Published(
    "zhao",
    "Table 2",
    _entries(
        {
            "mean: skin type 2": ".34 .12 .01",
            "mean: skin type 3": ".39 .15* .01",
            "mean: skin type 4 or 5": ".04 .19* .62",
            "variance: skin type 2": ".06 .29* .84",
            "variance: skin type 3": "-.02 .35* .96",
            "variance: skin type 4 or 5": "-.93 .38* .01",
            "mean: brown hair": ".04 .14* .77",
            "mean: blond hair": ".04 .13* .75",
            "mean: red hair": "-.46 .20* .02",
            "variance: brown hair": ".12 .28 .67",
            "variance: blond hair": ".12 .25 .63",
            "variance: red hair": ".08 .22 .71",
            "mean: green eyes": "-.12 .15* .40",
            "mean: hazel eyes": ".02 .10 .83",
            "mean: brown or grey eyes": "-.07 .10* .49",
            "variance: green eyes": ".51 .31* .10",
            "variance: hazel eyes": ".33 .20 .10",
            "variance: brown or grey eyes": "-.16 .26* .53",
        },
        inputs=18,
    )
    | {
        ("mean: skin type 4 or 5", "P"): Printed(
            ".62",
            "misprint",
            corrected=".83",
            slip="A P value in Table 2",
            note="No rounding of .04 and .19 gives a P below .80. The text repeats .62, so the "
            "slip may be in the coefficient: .09 would fit.",
        )
    },
    about="The effects of skin type, hair colour and eye colour",
    verdict="Simulated, not reproduced. Of 18 P values, 17 are consistent and one is a misprint.",
)

_ALIKE_IN_AGE = (
    "Stand-in spouses are alike in age, so leaving age out of the mean makes them resemble each "
    "other. The printed correlation does not rise, and the paper does not say why."
)

TABLE_3 = Published(
    "zhao",
    "Table 3",
    _entries(
        {
            "final model: parent-child": ".22 .05 <.001",
            "final model: sibling": ".32 .06 <.001",
            "final model: spouse": "-.04 .04* .31",
            "no proband term: parent-child": ".22 .05 <.001",
            "no proband term: sibling": ".32 .06 <.001",
            "no proband term: spouse": "-.07 .05* .15",
            "constant mean: parent-child": ".10 .04 .01",
            "constant mean: sibling": ".36 .06 <.001",
            "constant mean: spouse": "-.07 .07 .28",
            "constant dispersion: parent-child": ".23 .05 <.001",
            "constant dispersion: sibling": ".31 .06 <.001",
            "constant dispersion: spouse": "-.05 .05* .31",
        },
        inputs=3,
    )
    | {
        ("constant mean: spouse", "coefficient"): Printed(
            "-.07", "simulated", recurs=False, note=_ALIKE_IN_AGE
        )
    },
    about="The correlations under the final model and three wrong ones",
    verdict="Simulated, not reproduced; one estimate does not recur. Its P values are consistent.",
)


def _panel(prefix: str, rows: Sequence[str]) -> pd.DataFrame:
    """The keys of some rows of a table. A reference group has the coefficient 0."""
    cells = [
        ["0", "", ""] if "reference" in row else [(prefix + row, c) for c in _COLUMNS]
        for row in rows
    ]
    return pd.DataFrame(cells, list(rows), _COLUMNS)


_COLUMNS = ["coefficient", "SE", "P"]
_NAMES = list(LABELS.values())
_COLOURINGS = [
    *["skin type 1 (reference)", *_NAMES[6:9]],
    *["black hair (reference)", *_NAMES[9:12]],
    *["blue eyes (reference)", *_NAMES[12:]],
]
_PARTS = {"Means": "mean: ", "Variances": "variance: "}
# The paper's arrangement of each table, but with Table 2's two halves one above the other.
LAYOUTS = {
    "Table 1": {"Correlations": _panel("", KINDS)}
    | {caption: _panel(prefix, _NAMES[:6]) for caption, prefix in _PARTS.items()},
    "Table 2": {caption: _panel(prefix, _COLOURINGS) for caption, prefix in _PARTS.items()},
    "Table 3": {
        model.capitalize(): _panel(f"{model}: ", KINDS)
        for model in ["final model", "no proband term", "constant mean", "constant dispersion"]
    },
}


def _input(text: str) -> Printed:
    return Printed(text, "simulated", is_input=True)


# A finding recurs if at least two thirds of the replicates show it. A slight change is one of at
# most .03, the size of change by which the paper says that a correlation is hardly affected.
RECURS, SLIGHT = 2 / 3, 0.03


def _finding(text: str, absent: str = "") -> Claim:
    return Claim(text, "simulated", recurs=not absent, note=absent)


def _close_call(text: str) -> Claim:
    note = "The share is so near two thirds that the seed can decide. It is checked to exceed half."
    return Claim(text, "simulated", note=note, no_credit="borderline")


DESIGN = Published(
    "zhao",
    "The design of the study",
    {
        "kindreds": _input("28"),
        "found through several cases": _input("12"),
        "found through one case": _input("16"),
        "people in the largest": _input("165"),
        "people in the second largest": _input("126"),
        "average size of the others": _input("23"),
        "people with missing values": _input("128"),
        "everyone counted is older than": _input("15"),
    },
)

MODES = Published(
    "zhao",
    "The two modes of ascertainment",
    {
        "parent-child, several cases": _input(".30"),
        "parent-child, one case": _input("-.02"),
        "difference, parent-child": _close_call("P < .01"),
        **{
            f"P for the difference, {kind}": Printed(
                p, "not recomputable", note="The correlations of the two groups are not printed."
            )
            for kind, p in [("sibling", ".10"), ("spouse", ".43")]
        },
    },
)

APPENDIX = Published(
    "zhao",
    "Figure 1",
    {
        "Figure 1": Claim(
            "a pedigree with the nine pairs listed",
            note="The pedigree is rebuilt from the Appendix; its pairs are then found afresh.",
        ),
        "pairs": Printed("9"),
        "covariates of the pairs": Claim("the 9 × 4 matrix, entry by entry"),
        "residuals, 9 + 6 + 6": Printed("21"),
        "shape of the block matrix X": Claim(
            "a row per parameter and a column per residual",
            "misprint",
            slip="The shape of the block matrix",
            note="That is the shape of its transpose. The blocks displayed beside it have 21 rows "
            "and 7 columns, as their (5) needs.",
        ),
    },
    about="A pedigree of six, with its matrices in the Appendix",
    verdict="Reproduced, with the Appendix's matrices. The stated shape of one is a misprint.",
)

FORMULAS = Published(
    "zhao",
    "Formulas and arithmetic in the text",
    {
        "correlation with no covariates": Claim(
            "a Pearson correlation about one mean and variance"
        ),
        "correlation with covariates in the mean": Claim("the same, of regression residuals"),
        "closed form of the correlation": Claim(
            "the sum of the pairs' products, over the variance",
            "misprint",
            slip="A missing divisor in the closed form",
            note="The sum must also be divided by the number of pairs. As printed it grows with "
            "the sample, and is not the solution of their (5).",
        ),
        "sandwich variance": Claim(
            "A⁻¹ B A⁻¹",
            "misprint",
            slip="A missing transpose in the sandwich",
            note="The derivative matrix A is not symmetric, so the last factor must be transposed. "
            "As printed in our copy, the result is not a symmetric matrix.",
        ),
        "covariance when a covariate is ignored": Claim(
            "the residual covariance plus that of the covariate",
            "misprint",
            slip="A missing coefficient in a covariance",
            note="The covariate's covariance must be multiplied by the square of its coefficient, "
            "as its variance is in the sentence before.",
        ),
        "age at which the count peaks": Printed(
            "30",
            "consistent",
            note="From the two age coefficients of Table 1, within their rounding.",
        ),
        "rows of the weight matrix for 165 people": Printed("13,860", "consistent"),
        "correlation that the second correction lowers from .32": Claim(
            "parent-child",
            "misprint",
            slip="Parent and child named for siblings",
            note="Table 3 gives .22 for parent and child, and .32 for siblings. The same sentence "
            "goes on to say that the parent-child correlation did not change.",
        ),
        "time for one fit": Claim(
            "under 20 minutes",
            "not recomputable",
            note="Measured for the authors' own program on a personal computer of the day.",
        ),
    },
)


FINDINGS = Published(
    "zhao",
    "Findings in the text",
    {
        "Table 1, sibling above parent-child": _finding(
            "significant",
            "The stand-in has the printed difference, but a study of this size detects it in only "
            "a minority of replicates.",
        ),
        "Table 3, sibling above parent-child": _close_call("not significant"),
        "adjusting for skin type": _close_call("slight change in all correlations"),
        "adjusting for hair colour": _finding("slight change in all correlations"),
        "adjusting for eye colour": _finding("slight change in all correlations"),
        "no proband term, parent-child and sibling": _finding("slight change"),
        "no proband term, spouse": _finding(
            "falls further below zero", "In the stand-in it moves either way about equally often."
        ),
        "constant mean, parent-child": _finding("falls"),
        "constant mean, sibling": _close_call("rises"),
        "constant mean, spouse": _finding("slight change", _ALIKE_IN_AGE),
        "constant dispersion": _finding("slight change in all correlations"),
        "relationship to the proband, parent-child": _finding("slight change"),
        "relationship to the proband, sibling correlation": Printed(".27", "simulated"),
        "relationship to the proband, spouse correlation": Printed("-.03", "simulated"),
        "spouses of probands": Claim(
            "significantly less variable; no other relative differs",
            "not recomputable",
            note="No coefficient is printed, so the stand-in has no such effect.",
        ),
    },
)

LARGE_SAMPLES = Published(
    "zhao",
    "Claims about the estimates in many families",
    {
        "equations (5)": _finding("consistent and normal, with the sandwich variance"),
        "equations (6)": _finding("more efficient than (5)"),
    },
)

PUBLISHED = [APPENDIX, DESIGN, TABLE_1, TABLE_2, TABLE_3, FINDINGS, MODES, LARGE_SAMPLES, FORMULAS]
