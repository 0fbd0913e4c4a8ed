"""Simulate the flock of Chapter 11 and save it as untidily as a farm would.

Run ``python book/data/make_examples.py`` to write the files again. No animal here is real.
"""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

SEED = 8
YEARS = range(2015, 2025)
EWES, RAMS = 60, 6  # mated each year
# Covariances of weaning weight (kg) and muscle depth (mm). Weight has heritability 6/20.
ADDITIVE = np.array([[6.0, 1.5], [1.5, 1.5]])
DAM = np.diag([3.0, 0.0])
YEAR = np.diag([2.0, 0.0])
RESIDUAL = np.array([[9.0, 2.0], [2.0, 3.0]])


class Sheep(NamedTuple):
    id: str
    sire: str
    dam: str
    sex: str
    born: int
    breeding_value: np.ndarray
    mothering: np.ndarray  # what a ewe adds to her lambs, apart from her genes


class Record(NamedTuple):
    lamb: Sheep
    age: int
    weight: float
    muscle: float


def simulate(rng: np.random.Generator) -> tuple[list[Sheep], list[Record]]:
    """Mate at random for ten years, with some rams bought in and some bred at home."""
    flock: list[Sheep] = []
    records: list[Record] = []
    kin = np.zeros((2000, 2000))  # relationships, in the order of the flock
    place: dict[str, int] = {}

    def draw(covariance: np.ndarray) -> np.ndarray:
        return np.linalg.cholesky(
            covariance + 1e-12 * np.eye(2)
        ) @ rng.standard_normal(2)

    def add(id: str, sex: str, born: int, parents: tuple[Sheep, ...] = ()) -> Sheep:
        i, above = len(flock), [place[parent.id] for parent in parents]
        kin[i, :i] = kin[:i, i] = kin[above, :i].sum(axis=0) / 2
        kin[i, i] = 1 + (kin[above[0], above[1]] / 2 if parents else 0)
        mendelian = 1 - kin[above, above].sum() / 4
        value = sum(parent.breeding_value for parent in parents) / 2 + draw(
            mendelian * ADDITIVE
        )
        sire, dam = [parent.id for parent in parents] or ["", ""]
        place[id] = i
        flock.append(Sheep(id, sire, dam, sex, born, value, draw(DAM)))
        return flock[-1]

    def choose(sex: str, year: int, oldest: int, count: int) -> list[Sheep]:
        fit = [s for s in flock if s.sex == sex and 0 < year - s.born <= oldest]
        return [fit[k] for k in rng.permutation(len(fit))[:count]]

    for k in range(EWES):
        add(f"{k + 1:04}", "F", YEARS[0] - 1)
    ewes = flock[:]
    for year in YEARS:
        rams = choose("M", year, 1, RAMS // 2)
        rams += [
            add(f"R{year % 100}{'ABCDEF'[k]}", "M", 0)
            for k in range(RAMS - len(rams))
        ]
        young = [s for s in choose("F", year, 1, EWES // 4) if s.dam]
        ewes = [ewes[k] for k in rng.permutation(EWES)[len(young) :]] + young
        season = draw(YEAR)
        for k, ewe in enumerate(ewes):
            age = int(rng.integers(85, 116))
            for _ in range(rng.integers(1, 3)):
                id = f"{EWES + len(records) + 1:04}"
                lamb = add(id, "FM"[rng.integers(2)], year, (rams[k % RAMS], ewe))
                mean = [28, 24] + (lamb.sex == "M") * np.array([2.5, 0.5])
                mean = mean + (age - 100) * np.array([0.2, 0.05])
                weight, muscle = (
                    mean
                    + lamb.breeding_value
                    + ewe.mothering
                    + season
                    + draw(RESIDUAL)
                )
                records.append(Record(lamb, age, weight, muscle))
    return flock, records


def pedigree_lines(flock: list[Sheep], rng: np.random.Generator) -> list[str]:
    """Newest first, dam before sire, stray spaces, and no rows for the rams that were bought."""
    lines = ["Animal,Dam,Sire,Sex,Born"]
    for sheep in reversed(flock):
        if sheep.born:
            sire = (
                sheep.sire
                if sheep.sire and rng.random() > 0.03
                else rng.choice(["", "0", "NA"])
            )
            space = " " * (rng.random() < 0.05)
            lines.append(
                f"{sheep.id}{space},{sheep.dam or 0},{sire},{sheep.sex},{sheep.born}"
            )
    return lines


def record_lines(records: list[Record], rng: np.random.Generator) -> list[str]:
    """Semicolons and decimal commas, with gaps. Muscle depth was first scanned in 2018."""
    lines = ["id;dam;sex;year;age;weight;muscle"]
    for lamb, age, weight, muscle in records:
        cells = [lamb.id, lamb.dam, lamb.sex, lamb.born]
        cells.append(age if rng.random() > 0.01 else "NA")
        cells.append(f"{weight:.1f}" if rng.random() > 0.03 else "")
        cells.append(f"{muscle:.1f}" if lamb.born >= 2018 else "")
        lines.append(";".join(map(str, cells)).replace(".", ","))
    return lines


def field_sheet_lines(records: list[Record]) -> list[str]:
    """Part of the last weighing as it was first typed: a title, two kinds of gap, and a mean."""
    rows = [
        [r.lamb.id, r.lamb.sex, str(r.age), f"{r.weight:.1f}"] for r in records[-8:]
    ]
    rows[2][3], rows[5][2] = "n.d.", "-99"
    mean = np.mean([float(row[3]) for row in rows if row[3] != "n.d."])
    top = [f"Weaning weights {YEARS[-1]},,,", ",,,", "id,sex,age,weight"]
    return [*top, *map(",".join, rows), f"Mean,,,{mean:.1f}"]


def write(folder: Path) -> None:
    """Write the three files."""
    rng = np.random.default_rng(SEED)
    flock, records = simulate(rng)
    for name, lines in {
        "pedigree.csv": pedigree_lines(flock, rng),
        "records.csv": record_lines(records, rng),
        "field_sheet.csv": field_sheet_lines(records),
    }.items():
        (folder / name).write_text(
            "\n".join(lines) + "\n", encoding="utf-8", newline="\n"
        )


if __name__ == "__main__":
    write(Path(__file__).parent)
