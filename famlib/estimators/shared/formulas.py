"""The text of a formula: its terms, the columns that they use, and the usual slips in it."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from famlib.errors import InputError
from famlib.tables.columns import require

# Python cannot parse log(yield) or C(class), so such names carry a suffix inside a formula.
_RESERVED = ("yield", "class", "return", "from", "pass", "break", "global", "import", "def", "del")
_SUFFIX = "__column"
_QUOTED = r"""'[^']*'|"[^"]*"|`[^`]*`"""


def parse(formula: str) -> tuple[list[Any], list[Any]]:
    """The terms on each side of the tilde."""
    import formulaic

    if not isinstance(formula, str) or "~" not in formula:
        raise InputError(f"A formula is text with a tilde, as in 'y ~ x'; got {formula!r}.")
    if re.search(r"\([\w\s+]*\|", formula) and not re.search(r"\w\([\w\s+]*\|", formula):
        raise InputError(
            f"The formula {formula!r} has a random effect. A formula holds only fixed effects: "
            "for (1 | year), pass random=['year'] to fit_animal_model."
        )
    # Outside a function, arithmetic signs combine terms: x**2 is just x, and y - x is just y.
    if re.search(r"[-*/:^].*~|\w\s*(\^|\*\*)", _outside_functions(formula)):
        raise InputError(
            f"The formula {formula!r} has arithmetic, which must go inside I(), as in "
            "'I(100 * y / x) ~ age + I(age**2)'."
        )
    text = re.sub(r"^\s*cbind\(([^()]*)\)", lambda m: m[1].replace(",", "+"), formula)
    try:
        parsed: Any = formulaic.Formula(re.sub(rf"{_QUOTED}|[\w.]+\(?|\^", _as_python, text))
        sides = list(getattr(parsed, "lhs", [])), list(getattr(parsed, "rhs", parsed))
        columns_of([*sides[0], *sides[1]])
    except Exception as error:
        raise InputError(
            f"Cannot read the formula {formula!r}: {str(error).splitlines()[0]} Put backticks "
            "round a column name that has spaces or signs: `birth weight`."
        ) from error
    return sides


def _outside_functions(formula: str) -> str:
    """The formula without its quoted names and the arguments of its functions."""
    kept, depth = "", 0
    for letter in re.sub(_QUOTED, "x", formula):
        if depth or letter == "{" or (letter == "(" and kept[-1:].isalnum()):
            depth += (letter in "({") - (letter in ")}")
        else:
            kept += letter
    return kept


def _as_python(word: re.Match[str]) -> str:
    """One word of a formula, which may be written as in R, as Python must have it."""
    text = word[0]
    if text.strip("`") in _RESERVED:
        return in_formula(text.strip("`"))
    if re.fullmatch(r"(?!np\.|contr\.)[^\W\d]\w*\.[\w.]*", text):  # such as birth.weight
        return f"`{text}`"
    return {"^": "**", "as.factor(": "C("}.get(text, text)


def check_signs(formula: str, frame: pd.DataFrame) -> None:
    """A column called age-group or wt(kg) must not be taken for an expression."""
    require(frame, [])
    bare = re.sub(_QUOTED, "", str(formula))
    for name in map(str, frame.columns):
        signed = re.search(r"\w ?[-/(]\w", name) and name.split("(")[0] not in functions()
        if signed and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare):
            raise InputError(f"In a formula, put backticks round this column's name: `{name}`.")


def in_formula(name: str) -> str:
    """What a column is called once a formula has been parsed."""
    return name + _SUFFIX * (name in _RESERVED)


def as_written(term: Any) -> str:
    """A term or column as the user wrote it."""
    return str(term).replace(_SUFFIX, "")


def functions() -> dict[str, Any]:
    """All that a formula can name besides columns."""
    from formulaic.transforms import TRANSFORMS, C

    def factor(values: Any, *args: Any, **options: Any) -> Any:
        values = pd.Series(values)
        if values.dtype.kind == "f" and ((values % 1 == 0) & (values.abs() < 2**53)).all():
            values = values.astype(np.int64)  # the same level names with or without gaps
        return C(values, *args, **options)

    return {**TRANSFORMS, "C": factor, "factor": factor, "sqrt": np.sqrt, "abs": np.abs}


def columns_of(terms: Iterable[Any]) -> dict[str, bool]:
    """The columns that terms use, and whether each appears only as a declared factor, C(x)."""
    found: dict[str, bool] = {}
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "lookup":
            found[as_written(factor.expr)] = False
        elif factor.eval_method.value == "python":
            pieces = factor.expr.split("`")
            quoted = {f"_quoted{k}": pieces[k] for k in range(1, len(pieces), 2)}
            pieces[1::2] = quoted
            nodes = list(ast.walk(ast.parse("".join(pieces), mode="eval")))
            calls = [node for node in nodes if isinstance(node, ast.Call)]
            declared = [c for c in calls if ast.unparse(c.func) in ("C", "factor")]
            not_data = [c.func for c in calls] + [arg for c in declared for arg in c.args[1:]]
            for node in nodes:
                if isinstance(node, ast.Name) and node not in not_data:
                    name = as_written(quoted.get(node.id, node.id))
                    if node.id not in ("np", "contr"):
                        only = any(node in call.args for call in declared)
                        found[name] = found.get(name, True) and only
    return found
