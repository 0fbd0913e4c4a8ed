"""The names that pedigree columns go by, and the codes used in them."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from famlib.errors import InputError, notify
from famlib.pedigree.contents import PARENTS, by_contents
from famlib.tables.columns import as_ids, list_some, name_row, require
from famlib.tables.values import ID_NAME, UNKNOWN

UNKNOWN_SEX, MALE, FEMALE = 0, 1, 2
SEX_NAMES = np.array([None, "male", "female"], dtype=object)

# Lower case, without punctuation. Names on one line are equally good; earlier lines win.
_NAMES = {
    "id": (
        "id iid individual individualid indid indiv animal animalid person personid",
        "ind anim ego subject subjectid sample sampleid progeny offspring child calf lamb tag",
        "name",
    ),
    "father": ("father fatherid sire sireid pat patid paternalid dad dadid fa", "pid paternal"),
    "mother": (
        "mother motherid dam damid mat matid maternalid mom momid mum mumid mo",
        "mid maternal ma",
    ),
    "sex": ("sex", "gender"),
    "family": ("family familyid famid fam fid", "ped pedid pedigree pedigreeid kindred"),
    "twins": (
        "mztwin mztwinid mztwins mz mzid identicaltwin monozygotic",
        "zygosity zyg twintype twinstatus",
        "twin twinid twins",
    ),
}
# "Sire No." and "Dam tag" count too, just behind "sire" and "dam".
_ENDINGS = ("no", "nr", "num", "number", "tag", "code")
_RANKS = {
    name + ending: (role, 2 * rank + bool(ending))
    for role, lines in _NAMES.items()
    for rank, line in enumerate(lines)
    for name in line.split()
    for ending in ("", *(_ENDINGS if role != "twins" and len(name) > 2 else ()))
} | dict.fromkeys(
    ("idno", "idnumber", "numberid", "eartag", "ring", "ringno", "ringnumber"), ("id", 3)
)
# Tried only if those fail: a word for a parent, alone or with words that add nothing to it.
_FILLER = "(i?id|parent|name|no|nr|number|code|tag|ring|of|ind(iv(idual)?)?|animal|accession)*"
_LOOSE_NAMES = {
    "father": "father|sire|dad|fat|pat|paternal|male|pollen|vater|vader|p[eè]re|padre|pai|far",
    "mother": "mother|dam|m[ou]m|mot|mat|maternal|female|seed|mutter|moeder|m[eè]re|madre|mãe|mor",
}
_ALSO_TRAITS = ("male", "female", "fat", "mot", "pollen", "seed")
_SEXES = {
    code: sex
    for sex, codes in {
        MALE: "1 m male man boy ram bull boar buck stallion steer wether gelding colt cock \u2642",
        FEMALE: "2 f fem female woman girl ewe cow heifer sow doe mare gilt filly hen \u2640",
        UNKNOWN_SEX: "0 3 -1 -9 . * ? - u n/a na nan unk unknown other",
    }.items()
    for code in codes.split()
}


def _plain(name: Hashable) -> str:
    """In lower case without punctuation; "ID_sire" and "Sire's ID" both become "sireid"."""
    name = re.sub(r"^id[\W_]([a-z]{3,})$", r"\1id", str(name).lower())
    return re.sub(r"['\u2019]s\b|[\W_]", "", name)


def role_of(name: Hashable) -> str | None:
    """What a column of this name holds: "id", "father", "mother", "sex", "family" or "twins"."""
    return _RANKS.get(_plain(name), (None, 0))[0]


def names_identical_twins(name: Hashable) -> bool:
    """Whether a column's name says that the twins it marks are identical, as "mztwin" does."""
    return _RANKS.get(_plain(name)) == ("twins", 0)


def find_column(names: Iterable[Hashable], role: str) -> Hashable | None:
    """The one column among ``names`` that plays ``role``, or None."""
    ranks = [(_RANKS[_plain(name)][1], name) for name in names if role_of(name) == role]
    best = [name for rank, name in ranks if rank == min(rank for rank, _ in ranks)]
    if len(best) > 1:
        raise InputError(
            f"Columns {best[0]!r} and {best[1]!r} could both be the {role} column. "
            f"Choose one, as in {role}={best[0]!r}."
        )
    return best[0] if best else None


def _by_name(frame: pd.DataFrame, **given: Hashable) -> dict[str, Hashable]:
    """Map each role to its column. In ``given``, None means recognise it and False ignore it."""
    names = list(frame.columns)
    found = {role: name for role, name in given.items() if name is not None and name is not False}
    require(frame, found.values(), different=True)
    free = [name for name in names if name not in found.values()]
    # FID is the father beside MID, but the family beside PLINK's PAT or PID.
    if "father" not in found and find_column(free, "father") is None:
        fids = [name for name in free if _plain(name) == "fid"]
        if fids and "mid" in map(_plain, names):
            found["father"] = fids[0]
            free.remove(fids[0])
    for role in _NAMES:
        if role not in found and given.get(role) is None:
            name = find_column(free, role)
            if name is not None:
                found[role] = name
    others = [name for name in free if ID_NAME.fullmatch(str(name)) and not role_of(name)]
    if "id" not in found and len(others) == 1:  # such as "Cow ID"
        found["id"] = others[0]
    return found


def _by_other_means(frame: pd.DataFrame, found: dict[str, Hashable], wanted: list[str]) -> None:
    """Add the `wanted` roles to `found`, from looser names and then from the columns' contents."""
    for role in set(PARENTS) & set(wanted):
        pattern = re.compile(f"{_FILLER}({_LOOSE_NAMES[role]}){_FILLER}")
        names = [n for n in frame if pattern.fullmatch(_plain(n)) and n not in found.values()]
        # Beside "dam", a column called "male" or "fat" is more likely a trait than the sires.
        bare = len(names) == 1 and _plain(names[0]) in _ALSO_TRAITS
        if len(names) == 1 and not (bare and {"male", "female"} - set(map(_plain, frame))):
            found[role] = names[0]
    wanted = [role for role in wanted if role not in found]
    if not wanted:
        return
    chosen = by_contents(frame, found, wanted) if frame.columns.is_unique else {}
    if not chosen:
        absent = [f"{role}=False" for role in wanted if role in PARENTS]
        raise InputError(
            f"No {' or '.join(wanted)} column was recognised among {list_some(frame, 20)}. "
            f"Pass {', '.join(f'{role}=' for role in wanted)} with the names"
            + f", or {' or '.join(absent)} if none is recorded" * bool(absent)
            + "."
        )
    doubt = ""
    if set(PARENTS) <= set(chosen):
        hints = _hint(chosen["father"]), _hint(chosen["mother"])
        if hints[0] == "mother" or hints[1] == "father":
            chosen["father"], chosen["mother"] = chosen["mother"], chosen["father"]
        doubt = "" if any(hints) else " Their names do not say which parent is which."
    found |= chosen
    arguments = ", ".join(f"{role}={name!r}" for role, name in chosen.items())
    notify(
        f"Some columns were recognised only by what they hold.{doubt} To confirm them, pass "
        f"{arguments}."
    )


def _hint(name: Hashable) -> str | None:
    """The parent whom some word of a name, such as "Mother tree", speaks of."""
    words = re.findall(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+", str(name))
    for role, pattern in _LOOSE_NAMES.items():
        if any(re.fullmatch(pattern, word.lower()) for word in words):
            return role
    return None


def choose_columns(frame: pd.DataFrame, **given: Hashable) -> dict[str, Hashable]:
    """The column of each role, not deceived by an "ID" that merely numbers the rows."""
    if given["id"] is None and not any(role_of(name) == "id" for name in frame.columns):
        for name in frame.index.names:
            if role_of(name) == "id":
                raise InputError(f"The ids are in the index, {name!r}. Call reset_index() first.")
    found = _by_name(frame, **given)
    needed = ["id", *(role for role in PARENTS if given.get(role) is not False)]
    _by_other_means(frame, found, [role for role in needed if role not in found])
    rivals = [n for n in frame.columns if role_of(n) == "id" and n not in found.values()]
    if given["id"] is None and rivals and frame.columns.is_unique:
        columns = [found[role] for role in ("father", "mother") if role in found]
        parents = {parent for name in columns for parent in as_ids(frame[name])} - {None, *UNKNOWN}
        held = {
            name: len(parents.intersection(frame[name].astype(str).str.strip().tolist()))
            for name in rivals
        }
        best = max(rivals, key=held.__getitem__)
        if held[best] > len(parents.intersection(as_ids(frame[found["id"]]))):
            raise InputError(
                f"Column {found['id']!r} is named like the ids, but more of the parents are found "
                f"in column {best!r}. Say which holds the ids, as in id={best!r}."
            )
    return found


def encode(*columns: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The columns end to end, as codes into their distinct id texts; -1 where a cell is missing.

    Only distinct values are turned into text, which is most of the cost of reading ids.
    """
    if all(map(_fits_a_float, columns)):
        cells = [column.to_numpy(dtype=float, na_value=np.nan) for column in columns]
    else:
        cells = [np.asarray(c if c.dtype.kind == "O" else as_ids(c), dtype=object) for c in columns]
    codes, values = pd.factorize(np.concatenate(cells))
    texts = as_ids(pd.Series(values, dtype=values.dtype, name=columns[0].name)).to_numpy(copy=True)
    if values.dtype == object and (texts != values).any():  # " 7", "7" and 7 are one id
        merged, texts = pd.factorize(texts)
        codes = np.append(merged, -1)[codes]
    return codes, texts


def _fits_a_float(column: pd.Series) -> bool:
    """Whether the column holds whole numbers that a double stores exactly."""
    if column.dtype.kind not in "iu" and column.dtype != np.float64:
        return False
    values = column.to_numpy(dtype=float, na_value=0)
    return bool(((values == np.floor(values)) & (np.abs(values) < 2.0**53)).all())


def as_sexes(column: pd.Series) -> np.ndarray:
    """1 for male, 2 for female and 0 for unknown."""
    codes, texts = encode(column)
    sexes = np.array([*(_SEXES.get(text.lower(), -1) for text in texts), UNKNOWN_SEX])
    odd = sexes[codes] < 0
    if odd.any():
        place = f"Column {column.name!r}, {name_row(column.index, int(odd.argmax()))}"
        fault = f"{place}: {list_some(texts[sexes[:-1] < 0])} is not a sex"
        cure = "Write 1, M or male and 2, F or female"
        if odd.sum() >= (sexes[codes] > 0).sum():
            raise InputError(f"{fault}. {cure}, or pass sex=False to ignore the column.")
        notify(f"{fault}, and was taken as unknown ({odd.sum():,} of the rows). {cure}.")
    if set(texts) == {"0", "1"}:
        notify(
            f"Column {column.name!r} holds only 0 and 1, which were read as unknown and male. If 0 "
            "is a sex, write the sexes as M and F."
        )
    return sexes[codes].clip(UNKNOWN_SEX).astype(np.int8)
