"""Recognising the columns of a pedigree by what they hold, where their names do not say.

The evidence is that parents are found among the ids.
"""

from __future__ import annotations

import re
from collections.abc import Hashable

import pandas as pd

from famlib.tables.values import UNKNOWN

PARENTS = ("father", "mother")
_MOST_COLUMNS = 30  # that are tried
_EITHER_PARENT = re.compile(r"par(ent)?[\W_]*[12ab]", re.I)
_SEX_WORDS = {"m": "1", "male": "1", "f": "2", "female": "2"}


def by_contents(
    frame: pd.DataFrame, found: dict[str, Hashable], wanted: list[str]
) -> dict[str, Hashable]:
    """A column for each `wanted` role, besides those `found`; empty unless one choice is best.

    Of two parents the father is the first, unless a column of sexes says otherwise.
    """
    free = [name for name in frame.columns if name not in found.values()][:_MOST_COLUMNS]
    text = {name: _as_text(frame[name]) for name in [*free, *found.values()]}
    family = text[found["family"]] + " " if "family" in found else ""
    named = [found[role] for role in PARENTS if role in found]
    roles = [role for role in PARENTS if role in wanted]
    numbered = [name for name in free if _EITHER_PARENT.fullmatch(str(name))]

    choices: dict[int, list[tuple[Hashable, list[Hashable]]]] = {}
    for id in [found["id"]] if "id" in found else free:
        ids = text[id]
        if "id" in wanted and ((ids == "").any() or (family + ids).duplicated().mean() > 0.1):
            continue
        others = [name for name in free if roles and name != id and _is_parent(text[name], ids)]
        others = numbered if len(numbered) == len(roles) == 2 else others
        parents = [text[name] for name in named + others]
        fits = not others or others == numbered or _go_together(parents, ids)
        if len(others) == len(roles) and id not in others and fits:
            links = sum(int(parent.isin(ids).sum()) for parent in parents)
            if links or id == frame.columns[0]:  # if no parent has a row, only its place speaks
                choices.setdefault(links, []).append((id, others))
    if not choices or len(choices[max(choices)]) > 1:
        return {}
    id, others = choices[max(choices)][0]
    if len(others) == 2 and "sex" in found:
        sexes = _sexes_of(text[found["sex"]], text[id], [text[name] for name in others])
        others = others[::-1] if sexes == ["2", "1"] else others
    return {
        role: name
        for role, name in [("id", id), *zip(roles, others, strict=True)]
        if role in wanted
    }


def sex_column(frame: pd.DataFrame) -> tuple[Hashable | None, bool]:
    """The column of sexes that follows id, father and mother, and whether it finds them swapped.

    Words count as they are. Codes 1 and 2 could be anything, unless they fit the parents.
    """
    ids, *parents = (frame.iloc[:, k] for k in range(3))
    for name in frame.columns[3:_MOST_COLUMNS]:
        codes = {code.lower() for code in frame[name].unique() if code not in UNKNOWN}
        words = {_SEX_WORDS[code] for code in codes if code in _SEX_WORDS}
        others = len(codes.difference(_SEX_WORDS))
        if (len(words) == 2 and others <= 1) or (words and not others and name == frame.columns[3]):
            return name, False
        if codes == {"1", "2"}:
            sexes = _sexes_of(frame[name], ids, parents)
            if set(sexes) == codes:
                return name, sexes[0] == "2"
    return None, False


def _as_text(column: pd.Series) -> pd.Series:
    """A column of any type as text, which is empty for an unknown parent."""
    text = column.astype(str).str.strip().str.removesuffix(".0").astype(object)
    return text.mask(column.isna() | text.isin(UNKNOWN), "").reset_index(drop=True)


def _is_parent(column: pd.Series, ids: pd.Series) -> bool:
    """Whether enough values are among the ids. Numbers could be there by chance."""
    known = column[column != ""]
    enough = 0.5 if known.str.isdigit().all() else 0.1
    return len(known) > 0 and known.isin(ids).mean() >= enough and not (column == ids).any()


def _go_together(parents: list[pd.Series], ids: pd.Series) -> bool:
    """Ages or litter sizes are found among ids 1, 2, 3, ... too, but do not mark the founders."""
    if not ids.str.isdigit().all():
        return True
    first, second = parents[0] == "", parents[-1] == ""
    return bool((first & second).any() and (first == second).mean() >= 0.75)


def _sexes_of(sexes: pd.Series, ids: pd.Series, parents: list[pd.Series]) -> list[str]:
    """For each column of parents, the sex that nine in ten of them have, or "" if there is none."""
    usual = []
    for column in parents:
        codes = sexes[ids.isin(column) & ~sexes.isin(UNKNOWN)].str.lower().replace(_SEX_WORDS)
        shares = codes.value_counts(normalize=True)
        usual.append(str(shares.index[0]) if len(shares) and shares.iloc[0] >= 0.9 else "")
    return usual
