"""However a table is saved, both readers give the clean file's result or name the cure."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from famlib import InputError, InputNotice, read_pedigree, read_table

pytestmark = pytest.mark.filterwarnings("error::famlib.InputNotice")

ROWS = [
    ["animal", "sire", "dam", "weight"],
    ["007", "0", "0", "41.5"],
    ["Zoë", "0", "0", "NA"],
    ["982000123456789", "007", "Zoë", "-0.75"],
    ["1.10", "007", "Zoë", "0"],
]
EXPECTED = {
    "animal": ["007", "Zoë", "982000123456789", "1.10"],
    "sire": ["0", "0", "007", "007"],
    "dam": ["0", "0", "Zoë", "Zoë"],
}


def joined(mark, rows=ROWS, cell="{}"):
    return "".join(mark.join(map(cell.format, row)) + "\n" for row in rows)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(change=lambda page: None, **sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    change(page)
    book.save(buffer)
    return buffer.getvalue()


def strict(content):
    """The workbook with the namespace that Excel's "Strict Open XML Spreadsheet" has."""
    source = zipfile.ZipFile(io.BytesIO(content))
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006"
    other = b"purl.oclc.org/ooxml/spreadsheetml"
    return zipped(**{name: source.read(name).replace(usual, other) for name in source.namelist()})


def opened(content):
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def check(content, **options):
    data = read_table(opened(content), **options)
    assert data[list(EXPECTED)].to_dict("list") == EXPECTED
    np.testing.assert_array_equal(data["weight"], [41.5, np.nan, -0.75, 0])
    ped = read_pedigree(opened(content), **options)
    assert ped.ids.tolist() == EXPECTED["animal"]
    assert (ped.father.tolist(), ped.mother.tolist()) == ([-1, -1, 0, 0], [-1, -1, 1, 1])
    return ped


CSV = joined(",")
HEADER, BODY = CSV.split("\n", 1)
COMMAS = [[*row[:3], row[3].replace(".", ",")] for row in ROWS]
NUMBERED = [[str(k or ""), *row] for k, row in enumerate(ROWS)]
TYPED = [ROWS[0], *([*r[:3], w] for r, w in zip(ROWS[1:], [41.5, None, -0.75, 0], strict=True))]
QUIET = {
    "csv": CSV,
    "tsv": joined("\t"),
    "semicolons and decimal commas": joined(";", COMMAS),
    "tabs and decimal commas": joined("\t", COMMAS),
    "spaces and decimal commas": joined(" ", COMMAS),
    "quoted decimal commas": joined(",", COMMAS, '"{}"'),
    "commas and tabs": joined(",\t"),
    "dash for minus": CSV.replace("-", "\u2013"),
    "single spaces": joined(" "),
    "aligned left": joined("", cell="{:<18}"),
    "aligned right": joined("", cell="{:>18}"),
    "aligned with a gap": joined("", cell="{:<18}").replace("NA", "  "),
    "aligned with tabs": joined("\t").replace("\n007\t", "\n007\t\t"),
    "stray spaces": joined(",", cell=" {} "),
    "no-break and zero-width spaces": joined(",", cell="\xa0{}\u200b"),
    "markdown": joined(" | ").replace("\n", "\n:-- | --- | --- | --:\n", 1),
    "markdown with edges": "| " + joined(" | ").replace("\n", " |\n| ")[:-2],
    "windows line ends": CSV.replace("\n", "\r\n"),
    "old mac line ends": CSV.replace("\n", "\r"),
    "doubled line ends": CSV.replace("\n", "\r\r\n"),
    "no last line end": CSV.rstrip(),
    "dos end mark": CSV + "\x1a",
    "empty rows": "\n" + CSV.replace("\n", "\n\n,,,\n"),
    "empty columns": "".join(f",{line},,\n" for line in CSV.splitlines()),
    "comments above": "# made today\n## by hand, twice\n" + CSV,
    "commented header": "#" + CSV,
    "row numbers headed #": "#" + joined(",", NUMBERED),
    "excel's sep line": "sep=;\n" + joined(";"),
    "excel's guarded ids": CSV.replace("007", '="007"'),
    "saved as one column": "".join(f'"{line}"\n' for line in CSV.splitlines()),
    "write.csv": joined(",", NUMBERED, '"{}"'),
    "utf-8 with a mark": CSV.encode("utf-8-sig"),
    "utf-16": joined("\t").encode("utf-16"),
    "utf-16 big-endian": ("\ufeff" + CSV).encode("utf-16-be"),
    "utf-16 with no mark": CSV.encode("utf-16-le"),
    "decomposed accents": CSV.replace("ë", "e\u0308", 1),
    "typeset minus": CSV.replace("-", "\u2212"),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "bzip2, fastest": bz2.compress(CSV.encode(), 1),
    "bzip2, middling": bz2.compress(CSV.encode(), 5),
    "xz": lzma.compress(CSV.encode()),
    "zip": zipped(**{"a.csv": CSV, "__MACOSX/._a.csv": "x"}),
    "xlsx": workbook(data=TYPED),
    "xlsx of text": workbook(data=ROWS),
    "xlsx after an empty sheet": workbook(empty=[], data=[[], *([None, *r] for r in TYPED)]),
}
NOTICED = {
    "title": ("Flock book, spring 2024\n\n" + CSV, "above line 3"),
    "title padded by excel": ("Flock book,,,\nYear:,2024,,\n,,,\n" + CSV, "above line 4"),
    "title above spaces": ("Flock book for the hill farm\n" + joined(" "), "above line 2"),
    "title with a year": ("Flock book for 2024\n" + joined(" "), "above line 2"),
    "title after a year": ("2024 hill flock book\n" + joined(" "), "above line 2"),
    "title that names ids": ("Animal weights at weaning\n" + joined(" "), "above line 2"),
    "title of names and values": ("Year,2024,Farm,Hill\n" + CSV, "above line 2"),
    "title in xlsx": (workbook(data=[["Flock book"], [], *TYPED]), "above line 3"),
    "grouped headings": (",Parents,,Traits\n" + CSV, "above line 2"),
    "units": (f"{HEADER}\n,,,kg\n{BODY}", "line 2, which gives units"),
    "bracketed units": (f"{HEADER}\n(tag),(tag),(tag),[kg]\n{BODY}", "line 2, which gives units"),
    "totals": (CSV + "Total,,,40.75\n", "line 6, which gives totals"),
    "statistics": (CSV + "Mean,,,13.6\nSD,,,24.2\nN,,,3\n", "line 6, which gives totals, and 2"),
    "footnote": (CSV + "\n* weighed late,,,\n", "line 7, which is a footnote"),
    "comment among rows": (f"{HEADER}\n# 9,0,0,1\n{BODY}", "line 2, which begins with #"),
    "joined files": (CSV.replace("\n1.10", f"\n{HEADER}\n1.10"), "line 5, which repeats"),
    "short row": (CSV.replace(",NA", ""), "line 3, have fewer"),
    "write.table": (joined(" ", NUMBERED, '"{}"')[3:], "row names"),
    "write.table with commas": (joined(",", NUMBERED, '"{}"')[3:], "row names"),
    "windows code page": (CSV.encode("cp1252"), "cp1252.*Zoë"),
    "notes sheet first": (workbook(notes=[["Read me"], ["Soon"]], data=TYPED), "'notes'.*sheet="),
}


@pytest.mark.parametrize("kind", QUIET)
def test_ordinary_files(kind):
    assert check(QUIET[kind]).repairs == ()


@pytest.mark.parametrize("kind", NOTICED)
def test_what_is_passed_over_or_assumed_is_reported(kind):
    content, notice = NOTICED[kind]
    with pytest.warns(InputNotice, match=notice) as caught:
        ped = check(content)
    assert {warning.filename for warning in caught} == {__file__}
    assert len(caught) == 2 and ped.repairs[0] in str(caught[1].message)


REFUSED = {
    "empty": (b"", "is empty"),
    "header alone": (HEADER, "no rows"),
    "cyrillic": (CSV.replace("Zoë", "Зорька").encode("cp1251"), "Line 3 .*encoding="),
    "two encodings": (CSV.encode() + "Chloë,0,0,1".encode("cp1252"), "Line 6 is not UTF-8"),
    "bare decimal comma": (CSV.replace("-0.75", "-0,75"), "Line 4 has 5 cells"),
    "open quotation": (CSV.replace("41.5", '"41.5'), "Line 2 has a quotation mark"),
    "ditto marks": (CSV.replace(",007,", ',",'), "Line 4 has a quotation mark"),
    "gap between spaces": (joined(" ").replace("Zoë 0", "Zoë"), "Line 3 has 3 values"),
    "ids alone between spaces": ("id sire dam\n1\n2\n3 1 2\n4 1 2\n", "Line 2 has 1"),
    "rounded tag": (CSV.replace("982000123456789", "9.82E+14"), "line 4.*rounded"),
    "long tag in xlsx": (workbook(data=[ROWS[0], [9820001234567891, 0, 0, 1]]), "rounded"),
    "cut gzip": (QUIET["gzip"][:-12], "damaged"),
    "cut xlsx": (QUIET["xlsx"][:-100], "damaged"),
    "gzip twice": (gzip.compress(QUIET["gzip"]), "Extract"),
    "archive": (zipped(a=CSV, b=CSV), "archive of 2 files"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(100), "xls.*CSV or xlsx"),
    "spss": (b"$FL2@(#) SPSS" + bytes(100), "SPSS"),
    "sas": (bytes(12) + bytes.fromhex("c2ea8160b31411cf") + bytes(300), "SAS.*read_sas"),
    "sas transport": (b"HEADER RECORD*******LIBRARY HEADER RECORD!!!!!!!" + b"0" * 30, "SAS"),
    "strict xlsx": (strict(QUIET["xlsx"]), "Strict Open XML.*save it as"),
    "rds": (gzip.compress(b"X\n\0\0\0\3"), "R data"),
    "web page": ("\n<!DOCTYPE html>\n<p>a, b</p>\n<p>c, d</p>", "web page"),
    "binary": (bytes(range(128)), "not a text file"),
}


@pytest.mark.parametrize("read", [read_table, read_pedigree])
@pytest.mark.parametrize("kind", REFUSED)
def test_refusals_name_the_file_and_the_cause(kind, read, tmp_path):
    content, cause = REFUSED[kind]
    (tmp_path / "flock.csv").write_bytes(opened(content).read())
    with pytest.raises(InputError, match=f"flock.csv: .*{cause}"):
        read(tmp_path / "flock.csv")


def test_options_settle_the_layout():
    check(CSV.encode("mac_roman"), encoding="mac_roman")
    check(joined(":"), separator=":")
    check("id,sire,dam,1\n1,2,3,4\n" + CSV, skip=2, header=True)
    check(workbook(first=[["a", "b"], [1, 2]], second=TYPED), sheet="second")


@pytest.mark.parametrize(
    "options", [{"encoding": "latin-99"}, {"separator": ", "}, {"header": 0}, {"decimal": ";"}]
)
def test_a_faulty_option_is_named(options):
    with pytest.raises(InputError, match=f"{next(iter(options))}="):
        read_table(opened(CSV), **options)


def test_sources_that_are_not_files(tmp_path):
    for source, message in [
        (tmp_path / "absent.csv", "no such file"),
        (tmp_path, "cannot be opened"),
        (pd.DataFrame(), "needs no reading"),
    ]:
        with pytest.raises(InputError, match=message):
            read_table(source)
    with pytest.raises(InputError, match="no sheet 'lambs'.*'data'"):
        read_table(opened(QUIET["xlsx"]), sheet="lambs")


def test_names_with_spaces_in_aligned_columns():
    text = "Animal ID   Sire ID   Dam ID\nLittle Jo   Old Tom   0\n7           0         0\n"
    assert read_table(opened(text)).to_dict("list") == {
        "Animal ID": ["Little Jo", "7"],
        "Sire ID": ["Old Tom", "0"],
        "Dam ID": ["0", "0"],
    }


def test_a_cell_may_hold_the_separator_and_a_line_end():
    data = read_table(opened('id,note,y\n1,"lame, left\n""fore""",2\n2,,3\n'))
    assert data["note"][0] == 'lame, left\n"fore"' and data["y"].tolist() == [2, 3]


def test_a_workbook_is_read_as_it_is_seen():
    def style(page):
        page["A2"].number_format = "000"
        page.merge_cells("B2:B4")
        page["A4"].data_type = "s"

    rows = [["id", "sire", "born"], [7, 12.0, pd.Timestamp("2024-03-04")], [8], ["=1+1"], [9]]
    data = read_table(opened(workbook(style, data=rows)))
    assert data["id"].tolist() == ["007", "8", "=1+1", "9"]
    assert data["sire"].fillna("").tolist() == ["12", "12", "12", ""]
    assert data["born"][0] == "2024-03-04"


def test_damaged_text_is_read_or_refused_but_never_crashes():
    rng = np.random.default_rng(1)
    texts = [text for text in QUIET.values() if isinstance(text, str)]
    outcomes = set()
    for _ in range(200):
        letters = list(texts[rng.integers(len(texts))])[: rng.integers(1, 200)]
        for _ in range(rng.integers(1, 8)):
            letters[rng.integers(len(letters))] = rng.choice([*',;\t \n"#-.0', "", "\n\n"])
        for read in (read_table, read_pedigree):
            try:
                with warnings.catch_warnings(action="ignore", category=InputNotice):
                    outcomes.add(len(read(opened("".join(letters)))) > 0)
            except InputError:
                outcomes.add("refused")
    assert outcomes == {True, "refused"}
