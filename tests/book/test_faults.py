"""A small fault in the library trips an assertion in a chapter, so no refresh can bless it."""

import shutil
from typing import NamedTuple

import pytest

from famlib.teaching import running
from famlib.teaching.comparison import Disagreement


class Fault(NamedTuple):
    file: str  # within famlib/
    old: str  # found there exactly once
    new: str
    page: str  # the notebook that must notice


FAULTS = {
    "a father's inbreeding ignored": Fault(
        "core/relationship.py", "(1 + inbreeding[father]) / 4", "1 / 4", "pedigrees-inverse"
    ),
    "0.2% in one term of Geyer's Hessian": Fault(
        "core/spectral.py", "squares / omega - 0.5", "squares / omega - 0.501", "geyer"
    ),
    "Smith's variance of a family mean": Fault(
        "estimators/family_components/model.py",
        "within / np.maximum(n, 1) + between",
        "within / (n + 1) + between",
        "smith",
    ),
    "the delta method for Smith's SE of 0.19": Fault(
        "core/scoring.py", "above / scale - rho / 2 *", "above / scale - rho *", "smith"
    ),
    "the delta method across positions": Fault(
        "core/scoring.py", "below[1] / variances[1])", "below[1] / variances[0])", "smith-positions"
    ),
    "no halving of P on the boundary": Fault(
        "estimators/family_components/results.py",
        "boundary=null.dimensions < full.dimensions",
        "boundary=False",
        "smith-boundary",
    ),
    "0.1% in Thompson's recursion for d*": Fault(
        "core/ancestors.py",
        "change / 2 - genetic**2 / total / 2",
        "change / 2 - genetic**2 / total / 2.002",
        "thompson",
    ),
    "no halving of P in the animal model": Fault(
        "estimators/shared/results.py", "(df - boundary, df)", "(df, df)", "animal"
    ),
    "an id saved as a number": Fault(
        "tables/saving.py", "str(value)))", 'str(value).lstrip("0")))', "your-data"
    ),
    "a wrong power for the glucose scale": Fault(
        "papers/glucose.py", "= -1.4, -1e5", "= -1.5, -1e5", "siblings"
    ),
    "no truncation at zero": Fault(
        "core/siblings.py",
        "np.maximum(unexplained / (2 * pairs), 0)",
        "unexplained / (2 * pairs)",
        "siblings",
    ),
    "no signed root": Fault(
        "core/siblings.py",
        "sign * np.sqrt(shares[:, 0])",
        "np.sqrt(shares[:, 0])",
        "siblings-intervals",
    ),
    "no Fisher z for a pair": Fault(
        "estimators/pairwise/result.py",
        '"fisher" if bounded else "linear"',
        '"linear"',
        "zhao-intervals",
    ),
    "1% in Zhao's equation for the variance": Fault(
        "core/pairwise.py",
        "self.variance.solve(e**2, factor,",
        "self.variance.solve(1.01 * e**2, factor,",
        "zhao",
    ),
    "a tenth of the score interval's variance": Fault(
        "estimators/pairwise/score.py",
        "variance = 2 * np.array(",
        "variance = 1.8 * np.array(",
        "zhao-intervals",
    ),
    "no Fisher z across positions": Fault(
        "estimators/family_components/results.py",
        'else se, "fisher")',
        'else se, "linear")',
        "smith-likelihood",
    ),
}

each_fault = pytest.mark.parametrize("fault", FAULTS.values(), ids=list(FAULTS))


@each_fault
def test_a_fault_still_has_its_place(fault, root):
    assert (root / "famlib" / fault.file).read_text(encoding="utf-8").count(fault.old) == 1
    assert (root / "book" / f"{fault.page}.ipynb").exists()


@pytest.mark.slow
@each_fault
def test_the_page_stops_at_an_assertion(fault, root, tmp_path):
    shutil.copytree(root / "famlib", tmp_path / "famlib")
    planted = tmp_path / "famlib" / fault.file
    planted.write_text(planted.read_text("utf-8").replace(fault.old, fault.new), "utf-8")

    page = running.read(root / "book" / f"{fault.page}.ipynb")
    [(_, failure)] = running.execute([page], {"PYTHONPATH": str(tmp_path)})
    assert failure, f"{fault.page} ran to its end"
    assert failure.exception in ("AssertionError", Disagreement.__name__), failure.report
