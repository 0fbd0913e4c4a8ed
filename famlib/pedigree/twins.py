"""Identical twins: who a pedigree's column says they are, and the pedigree of a table of twins."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from famlib.errors import InputError, notify
from famlib.pedigree.columns import FEMALE, MALE, UNKNOWN_SEX, as_sexes, encode, find_column
from famlib.pedigree.genealogy import Genealogy
from famlib.pedigree.keying import FAMILY_SEPARATOR
from famlib.tables.columns import as_ids, list_some, listed, name_row, refuse_rows, require

_IDENTICAL = re.compile(r"mz[ _-]?([mf]{0,2}|(fe)?male)|monozygo(tic|us)|identical", re.I)
_FRATERNAL = re.compile(
    r"dz.*|d?os|dizygo(tic|us)|fraternal|non-?identical|single(ton)?|sib(ling)?", re.I
)
_YES = re.compile(r"y(es)?|true", re.I)
_NO = re.compile(r"[-0.*?]?|na|-9|no?|none|false|u|uz|unknown", re.I)


def says_zygosity(column: pd.Series) -> bool:
    """Whether every cell that marks anyone is a word such as MZ or DZ, so its meaning is plain."""
    return bool(_match(encode(column)[1], _IDENTICAL, _FRATERNAL, _NO)[:-1].all())


def identical_sets(
    column: pd.Series, ids: np.ndarray, rows: np.ndarray, family: pd.Series | None
) -> tuple[np.ndarray, list[str]]:
    """For each of ``ids``, a number that only identical twins share; and any notices.

    ``rows`` holds each row's individual as a position in ``ids``, and then its parents and their
    genetic groups. A set is those with the same label in ``column`` and the same parents. A word
    such as MZ is a label like any other, except that every family may use it.
    """
    codes, texts = encode(column)
    is_word, is_blank = _match(texts, _IDENTICAL, _YES), _match(texts, _FRATERNAL, _NO)
    marked = np.flatnonzero((codes >= 0) & ~is_blank[codes])
    codes, rows = codes[marked], rows[marked]
    home = np.full(len(marked), -1) if family is None else encode(family)[0][marked]
    orphan = (rows[:, 1:3] < 0).all(axis=1)
    twins = pd.DataFrame(np.c_[rows[:, 1:], np.where(orphan, home, -1)])
    twins["label"] = np.where(is_word[codes], -1, codes)
    twins = pd.DataFrame(
        {
            "who": rows[:, 0],
            "set": twins.groupby(list(twins)).ngroup(),
            "code": codes,
            "home": home,
            "vague": is_word[codes] | (len(set(codes)) == 1),
            "adrift": orphan & (home < 0),
        }
    ).drop_duplicates(["who", "set"])
    size = twins.groupby("set")["who"].transform("size")

    def named(chosen: pd.Series) -> str:
        return list_some(ids[twins["who"][chosen]], 4)

    if (twice := twins["who"].duplicated()).any():
        raise InputError(f"Column {column.name!r} gives two labels to {named(twice)}. Keep one.")
    if (unpaired := twins["vague"] & twins["adrift"] & (size > 2)).any():
        raise InputError(
            f"Column {column.name!r} marks {named(unpaired)} as identical twins, but without "
            "parents it cannot be told who is whose. Give each set a label of its own, or use "
            "Pedigree.from_twins."
        )
    label = twins.groupby(["code", "home"]).ngroup()
    if (apart := (size == 1) & label.duplicated(keep=False) & ~is_word[twins["code"]]).any():
        raise InputError(
            f"Column {column.name!r} marks {named(label == label[apart].iloc[0])} as identical "
            "twins, but their parents differ. Correct the parents or the label, or pass "
            "twins=False to ignore the column. If the label only means 'is an identical twin', "
            "write MZ."
        )
    notices = []
    # A twin whose co-twin is not listed is common. No pair at all, or half a match, is a fault.
    lone = pd.DataFrame(rows[twins.index[size == 1], 1:3])
    half_siblings = any(lone[role][lone[role] >= 0].duplicated().any() for role in lone)
    if len(lone) and (half_siblings or len(lone) == len(twins)):
        notices.append(
            f"Column {column.name!r} marks {named(size == 1)} as an identical twin, but nobody "
            "else has the same label and parents. Each was taken as an ordinary individual."
        )
    if (many := twins["vague"] & (size > 2)).any():
        notices.append(
            f"Took {named(many)} to be in identical sets of more than two. If a family has "
            f"several sets, give each a label of its own in column {column.name!r}."
        )
    genotype = np.arange(len(ids))
    genotype[twins["who"]] = len(ids) + twins["set"]
    return genotype, notices


def shared_sex(ids: np.ndarray, genotype: np.ndarray, sex: np.ndarray) -> np.ndarray:
    """The sexes, with that of an identical twin filled in from the other's."""
    male, female = (np.isin(genotype, genotype[sex == code]) for code in (MALE, FEMALE))
    if (male & female).any():
        both = ids[genotype == genotype[np.argmax(male & female)]]
        raise InputError(
            f"{list_some(both)} are marked as identical twins, but are of different sexes, as "
            "recorded or as parents. Correct the sex or the zygosity."
        )
    return np.select([male, female], [MALE, FEMALE], UNKNOWN_SEX).astype(np.int8)


def from_table(
    data: pd.DataFrame,
    id: Hashable,
    pair: Hashable,
    zygosity: Hashable,
    identical: Iterable[object] | None,
    sex: Hashable,
) -> tuple[np.ndarray, Genealogy, bool]:
    """The ids and genealogy of twins and placeholder parents, and whether the ids restart."""
    sex = find_column(getattr(data, "columns", ()), "sex") if sex is None else sex
    require(data, [id, pair, zygosity, *([] if sex is None or sex is False else [sex])])
    (own, names), (family, pairs) = encode(data[id]), encode(data[pair])
    for name, codes in ((id, own), (pair, family)):
        refuse_rows(data[name], codes < 0, "have a label in each row", "Fill it in or drop it.")
    _, first, person = np.unique(family * len(names) + own, return_index=True, return_inverse=True)
    if len(first) == len(pairs):
        raise InputError(
            f"No value of column {pair!r} has two different ids in column {id!r}. The table needs "
            "a row for each twin, and an id that tells the two apart. If it has a row for each "
            "pair, reshape it first with pandas.wide_to_long."
        )
    is_identical = _is_identical(data[zygosity], identical, family)
    sexes = np.zeros(len(data), np.int8) if sex is None or sex is False else as_sexes(data[sex])
    for name, values in ((zygosity, is_identical), (sex, sexes)):
        if (differs := values != values[first][person]).any():
            row = int(differs.argmax())
            raise InputError(
                f"Id {names[own[row]]!r} is in {name_row(data.index, int(first[person[row]]))} and "
                f"{name_row(data.index, row)} with different values of {name!r}. Correct one."
            )
    first = np.sort(first)
    own, family, is_identical = own[first], family[first], is_identical[first]
    members, alike = np.bincount(family), np.bincount(family, is_identical)
    if (mixed := (members == 2) & (alike == 1)).any():
        raise InputError(
            f"In pair {list_some(pairs[mixed])} one twin is identical and the other is not. "
            f"Correct column {zygosity!r}."
        )
    if (alike > 2).any():
        many = list_some(pairs[alike > 2])
        notify(f"Took {many} to be identical sets of more than two. Mark any other sibling as DZ.")

    restart, count = len(first) > len(names), len(pairs)
    prefix = pairs + FAMILY_SEPARATOR
    twins = prefix[family] + names[own] if restart else names[own]
    ids = np.concatenate([prefix + "father", prefix + "mother", twins])
    if (taken := pd.Index(ids).duplicated()).any():
        raise InputError(f"Two individuals would be called {ids[taken][0]!r}. Rename the twin.")
    genotype = np.arange(len(ids))
    genotype[2 * count :][is_identical] = len(ids) + family[is_identical]
    unknown = np.full(2 * count, -1)
    father, mother = np.r_[unknown, family], np.r_[unknown, count + family]
    sexes = shared_sex(ids, genotype, np.r_[np.repeat([MALE, FEMALE], count), sexes[first]])
    return ids, Genealogy(father, mother, sexes, (father >= 0).astype(int), genotype), restart


def _is_identical(
    column: pd.Series, identical: Iterable[object] | None, family: np.ndarray
) -> np.ndarray:
    """Whether each row's zygosity is one of the codes given, or else a word such as MZ."""
    codes, texts = encode(column)
    if identical is None:
        yes = _match(texts, _IDENTICAL)
        known = yes | _match(texts, _FRATERNAL)
        advice = "Write MZ or DZ, or list the codes of identical twins, as in identical=[1, 2]"
    else:
        given = listed(identical)
        yes = np.append(np.isin(texts, as_ids(pd.Series(given, dtype=object))), False)
        known, advice = np.append(np.ones(len(texts), dtype=bool), False), "Fill it in"
        if not yes.any():
            raise InputError(
                f"Column {column.name!r} holds {list_some(texts)}, and none of identical={given}."
            )
    # The zygosity of someone whose twin is absent makes no difference.
    unclear = ~known[codes] & (np.bincount(family)[family] > 1)
    refuse_rows(column, unclear, "give a zygosity", f"{advice}; or leave the pair out.")
    return yes[codes]


def _match(texts: np.ndarray, *patterns: re.Pattern[str]) -> np.ndarray:
    """Whether each text fits any of the patterns, with a last False for an empty cell."""
    return np.array([*(any(p.fullmatch(text) for p in patterns) for text in texts), False])
