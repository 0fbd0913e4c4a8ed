"""The files of PLINK and LINKAGE: how to know one, and what its columns and codes mean.

Each convention holds only in the kind of file that defines it. A sex of 0 is unknown in a
pedigree file, for instance, but PLINK 1.9 writes 0 for female in a file of covariates.
"""

from __future__ import annotations

import itertools
import re
import statistics

import pandas as pd

from famlib.errors import notify

PEDIGREE_SUFFIXES = (".fam", ".ped")
LINKAGE = ("family", "id", "father", "mother", "sex", "phenotype")
_POINTERS = ("first_child", "next_paternal_sibling", "next_maternal_sibling")
_AFTER_MAKEPED = (*LINKAGE[:4], *_POINTERS, "sex", "proband", "phenotype")
_RECORD_SUFFIXES = (".phe", ".phen", ".pheno", ".cov", ".covar", ".qcovar")
_WIDE = 100  # columns; a file with more has genotypes in them
_BASES = re.compile(r"([ACGT]+|[DIN0])(/([ACGT]+|[DIN0]))?")
_ALLELE = re.compile(rf"{_BASES.pattern}|\d(/\d)?")


def columns_before_genotypes(lines: list[str], separator: str) -> int | None:
    """How many columns of a ``.ped`` file to read, judging by its first lines; None for all."""
    rows = [line.split(separator.strip(" ") or None, _WIDE) for line in lines]
    usual = statistics.mode(map(len, rows)) if rows else 0
    rows = [row for row in rows if len(row) > 3 or len(row) == usual]
    rows = list(itertools.dropwhile(lambda row: len(row) != usual, rows))  # below any title
    if max(map(len, rows), default=0) <= len(LINKAGE):
        return None
    # MERLIN lets a genotype take one column or two, so rows may differ in length.
    must_cut = usual > _WIDE or any(len(row) != usual for row in rows)
    columns = [" ".join(column).split() for column in zip(*rows, strict=False)][:_WIDE]
    least = len(_AFTER_MAKEPED if has_pointers(pd.DataFrame(rows)) else LINKAGE)
    keep, allele = max(len(columns), least), _ALLELE if must_cut else _BASES
    while keep > least and all(map(allele.fullmatch, columns[keep - 1])):
        keep -= 1
    lettered = any(cell != "0" for column in columns[keep:] for cell in column)
    return keep if must_cut or lettered else None


def linkage_names(frame: pd.DataFrame) -> tuple[str, ...]:
    """The names of the first columns of a LINKAGE file, before or after the program makeped."""
    if not has_pointers(frame):
        return LINKAGE[: frame.shape[1]]
    notify("It is a LINKAGE file as makeped writes it, so sex was taken from column 8.")
    if not frame.iloc[:, 8].isin(["0", "1"]).all():
        notify(
            "Column 9 marks individuals whom makeped doubled to break a loop. Each was read as "
            "two, which hides some relationships: read the file from before makeped instead."
        )
    return _AFTER_MAKEPED[: frame.shape[1]]


def has_pointers(frame: pd.DataFrame) -> bool:
    """Whether the fifth column names a child of each parent, where PLINK would have the sex."""
    if frame.shape[1] < 9:
        return False
    rows = frame.iloc[:10_000, :5].to_numpy().tolist()
    parents = {(family, id): both for family, id, *both, _ in rows}
    agrees = [id in parents[fam, child] for fam, id, *_, child in rows if (fam, child) in parents]
    return sum(agrees) > 0.9 * len(agrees) and frame.iloc[:, 7].isin(["0", "1", "2"]).all()


def record_names(width: int, suffix: str) -> tuple[str, ...]:
    """The names of the first columns of a headerless file of phenotypes or covariates."""
    if suffix not in _RECORD_SUFFIXES or width < 3:
        return ()
    return ("family", "id", "phenotype") if "phe" in suffix else ("family", "id")


def has_plink_header(names: list[str], marked: bool, suffix: str, separator: str) -> bool:
    """Whether a file with this header is PLINK's. `marked` says that the header begins with #."""
    first = [name.upper() for name in names[:2]]
    return (
        first in (["FID", "IID"], ["IID", "PAT"])
        or (first[0] == "IID" and (marked or suffix in (*_RECORD_SUFFIXES, ".psam")))
        or (suffix in PEDIGREE_SUFFIXES and separator != ",")  # SOLAR's .ped has commas
    )


def missing_codes(column: pd.Series, names: list[str], has_header: bool, suffix: str) -> list[str]:
    """What stands for a missing value in one column of a PLINK or LINKAGE file."""
    codes = ["-9", "NONE"]
    if suffix == ".ped" and not has_header:
        codes += ["x"]  # MERLIN's
    lists_parents = suffix in (*PEDIGREE_SUFFIXES, ".psam") or "PAT" in map(str.upper, names)
    is_sex = column.name.lower() == "sex"
    if is_sex and lists_parents and (not has_header or (column == "2").any()):
        codes += ["0"]
    return codes
