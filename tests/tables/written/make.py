"""Have PLINK 1.9, PLINK 2 and XlsxWriter write the files of this folder, from simulated people.

Needs Debian's plink1.9 and plink2, and XlsxWriter from PyPI; the tests need none of them.
Run ``python tests/tables/written/make.py``. What the programs were given is kept in truth.csv.
"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

COMMANDS = """\
plink1.9 --file in --make-bed --out plink1
plink1.9 --file in --recode --out plink1
plink1.9 --file in --recode tab --out plink1_tab
plink1.9 --file in --recode 12 --out plink1_12
plink1.9 --file in --recode A --out plink1
plink1.9 --file in --covar in.cov --write-covar --with-phenotype --out plink1
plink1.9 --file in --covar in.cov --write-covar --with-phenotype no-parents --out plink1_short
plink2 --bfile plink1 --pheno in.pheno --make-just-psam --out plink2
plink2 --bfile plink1 --covar in.pheno --write-covar cols=fid,sex --out plink2
plink2 --bfile plink1 --covar in.pheno --write-covar cols=sex --out plink2_no_family
"""
KEPT = ["plink*.fam", "plink*.ped", "plink*.raw", "plink*.cov", "plink*.psam"]


def simulate(rng):
    """Four families of two parents and two children, whose ids restart."""
    people = pd.DataFrame({"family": np.repeat(list("ABCD"), 4), "id": [1, 2, 3, 4] * 4})
    people["father"], people["mother"] = [0, 0, 1, 1] * 4, [0, 0, 2, 2] * 4
    people["sex"] = [1, 2, 1, 2] * 4
    people["y"] = rng.normal(10, 2, 16).round(2)
    people["age"] = rng.integers(20, 70, 16)
    people["site"] = rng.choice(["north", "south"], 16)
    people.loc[5, "y"] = people.loc[10, "site"] = None
    return people


def run_plink(people, rng, folder):
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        alleles = pd.DataFrame(rng.choice(list("AC"), (len(people), 6)))
        rows = pd.concat([people.loc[:, :"y"], alleles], axis=1)
        rows.to_csv(work / "in.ped", sep=" ", header=False, index=False, na_rep="-9")
        (work / "in.map").write_text("".join(f"1 snp{k} 0 {k}\n" for k in (1, 2, 3)))
        named = people.rename(columns={"family": "FID", "id": "IID"})
        named[["FID", "IID", "age"]].to_csv(work / "in.cov", sep=" ", index=False)
        others = named[["FID", "IID", "age", "site"]]
        others.to_csv(work / "in.pheno", sep=" ", index=False, na_rep="NONE")
        for command in COMMANDS.splitlines():
            options = ["--memory", "1000", "--threads", "1"]
            subprocess.run([*command.split(), *options], cwd=work, check=True, capture_output=True)
        for pattern in KEPT:
            for path in work.glob(pattern):
                shutil.copy(path, folder)


def write_workbooks(people, folder):
    """XlsxWriter calculates nothing: it saves 0 for a formula unless it is told the result."""
    import xlsxwriter

    for name in "uncalculated", "calculated":
        with xlsxwriter.Workbook(folder / f"{name}.xlsx") as book:
            page = book.add_worksheet()
            page.write_row(0, 0, ["id", "age", "months", "over 40"])
            for row, age in enumerate(people["age"], 1):
                page.write_row(row, 0, [f"P{row}", age])
                results = (12 * age, int(age > 40)) if name == "calculated" else (0, 0)
                page.write_formula(row, 2, f"=B{row + 1}*12", None, results[0])
                page.write_formula(row, 3, f"=IF(B{row + 1}>40,1,0)", None, results[1])
    with xlsxwriter.Workbook(folder / "escapes.xlsx") as book:
        page = book.add_worksheet()
        rows = [["id\r", "sire", "dam"], ["S1\r\n", 0, 0], ["D_x0041_", 0, 0]]
        for row, cells in enumerate([*rows, ["c", "S1", "\rD_x0041_"]]):
            page.write_row(row, 0, cells)


if __name__ == "__main__":
    here, generator = Path(__file__).parent, np.random.default_rng(1)
    simulated = simulate(generator)
    simulated.to_csv(here / "truth.csv", index=False)
    run_plink(simulated, generator, here)
    write_workbooks(simulated, here)
