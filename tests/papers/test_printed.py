import numpy as np
import pytest

from famlib.papers.printed import Between, Claim, Printed, fixed

MISPRINT = Printed("7.25", "misprint", corrected="7.52", note="5.59 + 1.93")
REPLICATES = np.linspace(0, 1, 201)


@pytest.mark.parametrize(
    ("entry", "passes", "fails"),
    [
        (Printed("0.50"), 0.5049, 0.5051),
        (Printed("0.5"), 0.549, 0.551),
        (Printed("-.04"), -0.044, 0.04),
        (Printed("13,860"), 13860, 13861),
        (Printed("<.001"), 0.0009, 0.0011),
        (Printed("1.0"), 1.0, np.nan),
        (Printed("1.00", tolerance=0.02, note="why"), 1.019, 1.021),
        (Printed("0.62"), Between(0.6, 0.55, 0.63), Between(0.6, 0.55, 0.61)),
        (Printed("0.15", corrected="0.16"), 0.16, 0.15),
        (Printed("0.15", corrected="0.16"), 0.16, 0.17),
        (MISPRINT, 7.52, 7.25),
        (MISPRINT, 7.52, 7.6),
        (Printed("0.90", "simulated"), REPLICATES, REPLICATES * 0.9),
        (Printed("0.90", "simulated", recurs=False, note="why"), REPLICATES * 0.9, REPLICATES),
        (Printed("0.90", "simulated", recurs=False, note="why"), 0.1, np.nan),
        (Claim("it rises"), True, False),
        (Claim("it rises", "misprint", note="why"), (False, "it falls"), True),
    ],
)
def test_each_rule_can_pass_and_can_fail(entry, passes, fails):
    assert entry.judge(passes).passed
    assert not entry.judge(fails).passed


@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": 0.1},
        {"status": "not recomputable"},
        {"status": "misprint", "note": "why"},
        {"status": "misprint", "corrected": "2"},
        {"recurs": False, "note": "why"},
        {"corrected": "3"},
        {"slip": "a wrong mean"},
        {"no_credit": "a coin toss"},
    ],
)
def test_an_exception_needs_its_reason(options):
    with pytest.raises(ValueError):
        Printed("1", **options)


def test_replicates_are_no_reproduction_and_a_number_is_no_verdict():
    with pytest.raises(TypeError, match="only a simulated"):
        Printed("0.5").judge(REPLICATES)
    with pytest.raises(TypeError, match="bool"):
        Claim("it rises").judge(0.3)


def test_rounding_error_does_not_change_the_digits():
    assert fixed(0.125 + 1e-15, 2) == fixed(0.125 - 1e-15, 2)
    assert fixed(-1e-17, 2) == "0.00"
