"""Which terms the user asked for, and the labels of the columns that they need."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from famlib.errors import InputError
from famlib.estimators.shared.design import individuals
from famlib.pedigree import Pedigree
from famlib.pedigree.columns import role_of
from famlib.pedigree.structure import require_pedigree
from famlib.tables.columns import as_ids, list_some, listed
from famlib.tables.values import UNKNOWN


class Request:
    """The arguments of ``fit_animal_model`` that name the terms, checked."""

    def __init__(
        self,
        pedigree: Pedigree | None,
        id: Hashable,
        maternal: bool,
        dominance: bool,
        matrices: Mapping[str, pd.DataFrame] | None,
        random: Iterable[Hashable],
        residual_by: Hashable,
        variances_by: Mapping[str, Hashable] | None,
    ) -> None:
        self.pedigree, self.id, self.random = pedigree, id, listed(random)
        self.matrices = _by_name("matrices", matrices, "{'genomic': G}")
        self.variances_by = _by_name("variances_by", variances_by, "{'additive': 'sex'}")
        #: The name of each term.
        self.sources: list[str] = []
        if pedigree is not None:
            require_pedigree(pedigree)
            self.sources.append("additive")
        elif not matrices and id != "id":
            raise InputError(
                f"id={id!r} needs a pedigree or matrices. Pass one, or for an effect of each "
                f"individual with no relationships write random=[{id!r}]."
            )
        self.maternal, self.dominance = maternal, dominance
        for name, wanted in ("maternal", maternal), ("dominance", dominance):
            if not isinstance(wanted, bool | np.bool_):
                raise InputError(f"{name} must be True or False: it is taken from the pedigree.")
            if wanted and pedigree is None:
                raise InputError(f"{name}=True needs a pedigree.")
            self.sources += [name] if wanted else []
        self.sources += [*self.matrices, *map(str, self.random), "residual"]

        if residual_by is not None:
            if "residual" in self.variances_by:
                raise InputError("Name the residual in residual_by or variances_by, not both.")
            self.variances_by["residual"] = residual_by
        terms = list_some(self.sources, 20)
        if len(set(self.sources)) < len(self.sources) or "additive" in map(str, self.random):
            raise InputError(
                f"The terms would be {terms}. random must name each column once, and no column or "
                "matrix may take the name of another term. The additive effect comes with the "
                "pedigree, the residual always."
            )
        if unknown := set(self.variances_by) - set(self.sources):
            raise InputError(f"variances_by names {list_some(unknown)}; the terms are {terms}.")

    def columns(self, data: pd.DataFrame, sources: Collection[str]) -> list[Hashable]:
        """The columns that a record must have for some of the terms."""
        names = [name for name in self.random if str(name) in sources]
        by_id = set(sources) - {*map(str, names), "residual"}
        names += [name for source, name in self.variances_by.items() if source in sources]
        needed = [column for name in names for column in _columns(name, data)]
        return needed + [self.id] * bool(by_id)

    def labels(self, name: Hashable, records: pd.DataFrame) -> pd.Series:
        """A column as text; ``"herd:year"`` stands for each combination of two."""
        labels, *others = (self._text(records, column) for column in _columns(name, records))
        for other in others:
            labels = labels + ":" + other.str.replace(":", "\\:")
        return labels

    def _text(self, records: pd.DataFrame, column: Hashable) -> pd.Series:
        """If ids restart in each family, one family's mother 2 is not another's."""
        labels, pedigree = as_ids(records[column]).reset_index(drop=True), self.pedigree
        if pedigree is None or pedigree.family_column is None:
            return labels
        if (keyed := individuals(records, column, pedigree, self.id)) is not None:
            return pd.Series(keyed, dtype=object)
        if role_of(column) in ("father", "mother"):  # a foster parent
            known = ~labels.isin(UNKNOWN).to_numpy()
            labels[known] = pedigree.ids[pedigree.locate(records[known], column)]
        return labels


def _columns(name: Hashable, data: pd.DataFrame) -> list[Hashable]:
    if isinstance(name, str) and name not in getattr(data, "columns", ()):
        return [part.strip() for part in name.split(":")]
    return [name]


def _by_name(argument: str, given: Mapping[str, Any] | None, example: str) -> dict[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{argument} maps the names of terms to values, as in {example}.")
    return {str(name): value for name, value in (given or {}).items()}
