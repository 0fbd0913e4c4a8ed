"""A saved workbook holds numbers as numbers and ids as the text that they were."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from famlib import InputError, read_table
from famlib.tables import saving
from famlib.tables.saving import write_workbook

IDS = ["007", "=1+1", "1.10", "982000123456789012", "#REF!", "-2", "3-4", "a\x07b", "_x000D_"]


def saved(*sections):
    file = io.BytesIO()
    write_workbook(file, sections)
    return io.BytesIO(file.getvalue())


def test_ids_stay_text_and_numbers_stay_numbers():
    values = [0.25, np.nan, np.inf, *range(len(IDS) - 3)]
    table = pd.DataFrame({"=y": values}, pd.Index(IDS, name="id"))
    file = saved("=title", ("Values", table))
    book = openpyxl.load_workbook(file)
    assert {cell.data_type for page in book for cell in page["A"]} == {"s"}
    assert [cell.value for cell in book["Values"]["B"][:5]] == ["=y", 0.25, None, "inf", 0]
    file.seek(0)
    back = read_table(file, sheet="Values", header=True)
    assert back["id"].tolist() == IDS
    np.testing.assert_array_equal(back["=y"], values)


def test_several_levels_of_labels_become_a_plain_table():
    rows = pd.MultiIndex.from_product([["a"], ["007", "008"]], names=["trait", "id"])
    table = pd.DataFrame(np.eye(2), rows, pd.MultiIndex.from_product([["y"], ["estimate", "se"]]))
    assert list(openpyxl.load_workbook(saved(("Values", table)))["Values"].values) == [
        ("trait", "id", "y estimate", "y se"),
        ("a", "007", 1, 0),
        ("a", "008", 0, 1),
    ]


def test_any_heading_gets_a_sheet_of_its_own():
    headings = ["herd:year", "Herd/Year", "report", "History", "x" * 40, "x" * 41, "?"]
    book = openpyxl.load_workbook(saved(*((name, pd.DataFrame({"a": [1]})) for name in headings)))
    assert len(set(map(str.lower, book.sheetnames))) == len(headings) + 1
    assert max(map(len, book.sheetnames)) <= 31
    assert book["Report"]["A1"].value == "herd:year: see sheet 'herd year'."


def test_what_cannot_be_saved_is_refused_before_a_file_is_made(tmp_path, monkeypatch):
    monkeypatch.setattr(saving, "MOST_ROWS", 3)
    for name, message in [("a.csv", "xlsx"), ("no/a.xlsx", "no folder"), ("a.xlsx", "to_csv")]:
        with pytest.raises(InputError, match=message):
            write_workbook(tmp_path / name, [("Long", pd.DataFrame({"a": range(3)}))])
    assert not list(tmp_path.iterdir())
