"""Which columns are ids, which are numbers, and what is missing."""

import io
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from famlib import InputError, InputNotice, fit_animal_model, read_table
from tests.reference.advice import messages

pytestmark = pytest.mark.filterwarnings("error::famlib.InputNotice")
NAN = np.nan


def read(content, **options):
    return read_table(io.StringIO(content), **options)


def column(name, values, mark="\t", **options):
    text = "".join(f"k{k}{mark}{value}\n" for k, value in enumerate(values))
    return read(f"id{mark}{name}\n{text}", **options)[name]


@pytest.mark.parametrize(
    ("name", "written", "expected"),
    [
        ("animal", ["1", " 2 "], ["1", "2"]),
        ("Sire ID", ["1", "2"], ["1", "2"]),
        ("code", ["007", "12"], ["007", "12"]),
        ("code", ["982000123456789", "12"], ["982000123456789", "12"]),
        ("code", ["007", "008", "1.10"], ["007", "008", "1.10"]),
        ("flag", ["*", "*"], ["*", "*"]),
        ("flag", ["*", "late"], ["*", "late"]),
        ("plate", ["12E3", "14"], ["12E3", "14"]),
        ("animal", ["1.0", "1.1", "1.10"], ["1.0", "1.1", "1.10"]),
        ("animal", ["<b>", "$x$", "=1+1"], ["<b>", "$x$", "=1+1"]),
        ("dam", ["12.0", "0.0"], ["12", "0"]),  # pandas, after a gap
        ("dam", ["1e+05", "1.2e+07", "3"], ["100000", "12000000", "3"]),  # R
        ("dam", ["1.200000000000000000e+01"], ["12"]),  # NumPy
        ("dam", ["12.00", ".00"], ["12", "0"]),  # SPSS
        ("dam", ["12,00", ",00"], ["12", "0"]),
    ],
)
def test_ids_are_text(name, written, expected):
    assert column(name, written).tolist() == expected


@pytest.mark.parametrize(
    ("mark", "written", "expected"),
    [
        (",", ["0", "1e-05", "+2", "-.5"], [0, 1e-5, 2, -0.5]),
        (",", ["1", "", " ", "NA", ".", "N/A", "NaN", "#N/A", "#NULL!"], [1] + [NAN] * 8),
        (",", ['"1,234.5"', "2"], [1234.5, 2]),
        (",", ["TRUE", "FALSE", "NA"], [1, 0, NAN]),
        (",", ["0.9", "05", "1e3", "0.4"], [0.9, 5, 1000, 0.4]),
        (";", ["1,5", "05"], [1.5, 5]),
        ("\t", ["61", "*", "70"], [61, NAN, 70]),
        (",", ["1.234", "2.345"], [1.234, 2.345]),
        (";", ["1,234", "2"], [1.234, 2]),
        (";", ["1.234,5", ",5", "1,5e-03"], [1234.5, 0.5, 0.0015]),
        (";", ["1\u202f234,5", "2"], [1234.5, 2]),
        (";", ["1'234.5", "2"], [1234.5, 2]),
    ],
)
def test_numbers(mark, written, expected):
    np.testing.assert_array_equal(column("y", written, mark), expected)


def test_numbers_survive_exactly():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame(rng.normal(size=(300, 4)) * [1, 1e-9, 1e9, 1e20], columns=list("abcd"))
    frame = frame.mask(rng.random(frame.shape) < 0.1).assign(count=np.arange(300))
    for options in [{}, {"sep": ";", "decimal": ","}, {"sep": " ", "na_rep": "NA"}]:
        text = frame.to_csv(index=False, **options)
        pd.testing.assert_frame_equal(read(text), frame, check_exact=True)


@pytest.mark.parametrize(
    ("mark", "value", "point"), [("\t", "1,234", "."), (",", '"1,234"', "."), (";", "1.234", ",")]
)
def test_a_doubtful_decimal_mark_is_not_guessed(mark, value, point):
    with pytest.raises(InputError, match=r"'y', line 3.*could be.*decimal="):
        column("y", ["987", value], mark)
    assert column("y", ["987", value], mark, decimal=point).tolist() == [987, 1234]


def test_text_in_a_column_does_not_decide_its_decimal_mark():
    for written, kept in ("1,234", "1,234"), ("1,5", "1.5"):
        with pytest.warns(InputNotice, match="kept as text"):
            assert column("y", [written, "987", "n.d."]).tolist() == [kept, "987", "n.d."]


def test_parents_that_are_measurements():
    data = read("family,father,mother,height\n1,78.5,67,73.2\n2,75,66,69\n")
    assert data.iloc[0].tolist() == ["1", 78.5, 67, 73.2]


def test_text_keeps_a_column_as_written():
    assert column("pen", ["1.10", "2.0"], text=["pen"]).tolist() == ["1.10", "2.0"]
    with pytest.raises(InputError, match="Did you mean 'pen'"):
        column("pen", ["1"], text="pens")


def test_minus_nine_is_data_unless_declared():
    with pytest.warns(InputNotice, match=r"missing=\[-9\]"):
        assert column("y", ["-9", "0", "2"]).tolist() == [-9, 0, 2]
    assert column("y", ["-9", "-3", "2"]).tolist() == [-9, -3, 2]
    np.testing.assert_array_equal(column("y", ["-9", "-9.0", "0"], missing=-9), [NAN, NAN, 0])
    data = read("id,a,b\n1,0,0\n2,1,1\n", missing={"a": [0]})
    np.testing.assert_array_equal(data[["a", "b"]], [[NAN, 0], [1, 1]])


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.fam", "f 1 0 0 1 -9\nf 2 0 0 2 0\n"),
        ("a.ped", "f\t1\t0\t0\t1\t-9\nf\t2\t0\t0\t2\t0\n"),
        ("merlin.ped", "f 1 0 0 1 x\nf 2 0 0 2 0\n"),
        ("a.txt", "#IID\tphenotype\n1\t-9\n2\t0\n"),
        ("a.phen", "f 1 -9\nf 2 0\n"),
        ("a.txt", "FID IID phenotype\nf 1 -9\nf 2 0\n"),
        ("a.pheno", "#IID\tphenotype\n1\t-9\n2\t0\n"),
        ("a.psam", "#IID\tphenotype\n1\t-9\n2\t0\n"),
    ],
)
def test_minus_nine_is_missing_in_plink_files(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    data = read_table(tmp_path / name).rename(columns={"IID": "id"})
    assert data["id"].tolist() == ["1", "2"]
    np.testing.assert_array_equal(data["phenotype"], [NAN, 0])


@pytest.mark.parametrize(
    ("written", "code"), [(["-0.5", "0.3", "-999"], -999), (["20", "99", "11.5", "999"], 999)]
)
def test_a_code_far_from_the_other_values_is_pointed_out(written, code):
    with pytest.warns(InputNotice, match=rf"missing=\[{code}\]"):
        assert column("y", written).iloc[-1] == code


def test_minus_nine_is_data_in_other_programs_ped_files(tmp_path):
    (tmp_path / "solar.ped").write_text("id,fa,mo,y\n1,0,0,-9\n2,0,0,-8\n")
    assert read_table(tmp_path / "solar.ped")["y"].tolist() == [-9, -8]


@pytest.mark.parametrize(
    "text",
    [
        "name,y\nID_1,3\nID_2,4\n",
        "role,height\nfather,180\nmother,165\n",
        "role,sex,age,height\nfather,M,NA,NA\nmother,F,40,165\nfather,M,44,170\n",
        "id,weight\nRex,30\nMax,31\n",
        "id,sire,dam\nRex,NA,NA\nSum,Rex,Lady\n",
    ],
)
def test_records_are_not_taken_for_headers_or_totals(text):
    data, lines = read(text), text.split()
    assert list(data) == lines[0].split(",") and len(data) == len(lines) - 1


def test_a_table_printed_by_r():
    with pytest.warns(InputNotice, match="row names"):
        assert read("  id   y\n1  a 2.5\n2  b 3.5\n")["y"].tolist() == [2.5, 3.5]


def test_no_header():
    with pytest.warns(InputNotice, match="looks like data"):
        assert len(read("A1 M n.d.\nA2 F 3\nA3 M 7\n", missing="n.d.")) == 3
    with pytest.warns(InputNotice, match="header=True or header=False"):
        assert read("a 1 2.5\nb 2 3.5\n")["column3"].tolist() == [2.5, 3.5]
    with pytest.warns(InputNotice, match="looks like data"):
        assert len(read("1 ? 2.5\n2 4 3.5\n", missing="?")) == 2
    assert read("a,b\nc,d\n", header=False).shape == (2, 2)
    assert list(read("cow,2019,2020\nx,1,2\n", header=True)) == ["cow", "2019", "2020"]


@pytest.mark.parametrize("value", ["<5", "n.d.", "#DIV/0!"])
@pytest.mark.parametrize("formula", ["a ~ 1", "b ~ a"])
def test_text_among_numbers_stops_the_fit_that_uses_it(value, formula):
    text = f"id;a;b\n1;1,5;1\n2;{value};3\n3;2,5;2\n4;4,5;7\n5;3;4\n"
    with pytest.warns(InputNotice, match="'a' were kept as text"):
        data = read(text)
    assert fit_animal_model("b ~ 1", data).omitted == {}
    with pytest.raises(InputError, match=f"'a'.*row 1 has '{value}'"):
        fit_animal_model(formula, data)
    assert fit_animal_model(formula, read(text, missing=[value])).omitted == {"missing a": 1}


def test_reference_files_read_as_pandas_reads_them(reference_data):
    paths = sorted(reference_data.glob("*.csv"))
    assert paths
    for path in paths:
        ours = messages(read_table, path)[0]
        text = {name: str for name in ours if ours[name].dtype.kind == "O"}
        theirs = pd.read_csv(path, dtype=text, na_values=" ")
        pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, obj=path.name)


def test_the_example_files_are_those_that_their_script_writes(tmp_path):
    folder = Path(__file__).parents[2] / "book" / "data"
    runpy.run_path(str(folder / "make_examples.py"))["write"](tmp_path)
    made, kept = ({p.name: p.read_text() for p in f.glob("*.csv")} for f in (tmp_path, folder))
    del kept["coverage.csv"]  # written by benchmarks/coverage.py
    assert made == kept
