"""From a file to its text: compression, encodings and limits on size."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import unicodedata
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

from famlib.errors import InputError, notify

Source = str | os.PathLike[str] | IO[Any]

MOST_BYTES = 2_000_000_000
MOST_WORKBOOK_BYTES = 500_000_000
MOST_COLUMNS = 20_000
MOST_CELLS = 200_000_000
MOST_EXPANSION = 250  # tables compress some 3 to 50 times
_ALWAYS_ALLOWED = 50_000_000  # bytes, whatever the expansion
_CHUNK = 1 << 20
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"\xfd7zXZ": lzma}
_COMPRESSED |= {b"BZh%d" % level: bz2 for level in range(1, 10)}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
    b"RDX": "an R workspace",
    b"X\n\0": "an R data file",
    b"$FL": "an SPSS file",
    bytes(12) + b"\xc2\xea\x81\x60": "a SAS data set, which pandas.read_sas reads",
    b"HEADER RECORD*******LIB": "a SAS transport file, which pandas.read_sas reads",
    b"**COMPRESSED**": "a SAS CPORT file",
    b"<stata_dta>": "a Stata file",
    b"<!DOCTYPE": "a web page, perhaps saved in place of the file that it shows",
    b"<html": "a web page",
    b"<?xml": "an XML document",
    b"PAR1": "a Parquet file",
    b"ARROW1": "a Feather file",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"%PDF": "a PDF document",
    b"{\\rtf": "a rich-text document",
    b"\x6c\x1b\x01": "PLINK's genotypes; the pedigree is in the .fam file",
}


def load(source: Source, most_rows: int) -> bytes | str:
    """The uncompressed contents of a file, or a workbook as it is, within the limits."""
    if hasattr(source, "read"):
        chunks = [source.read(_CHUNK)]
        while chunks[-1]:
            check_amount(sum(map(len, chunks)), MOST_BYTES, "bytes")
            chunks.append(source.read(_CHUNK))
        content = chunks.pop().join(chunks)
        return content if isinstance(content, str) else _unpack(io.BytesIO(content), most_rows)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Give the path of a file, not a {type(source).__name__}. A DataFrame needs no "
            "reading: pass it to an estimator or to Pedigree.from_frame."
        )
    path = Path(source).expanduser()
    try:
        with path.open("rb") as file:
            return _unpack(file, most_rows) if file.seekable() else load(file, most_rows)
    except FileNotFoundError:
        raise InputError(
            "There is no such file. Check the spelling; a relative path starts from the working "
            "folder, os.getcwd(), and a web address must be downloaded first."
        ) from None
    except OSError as error:
        raise InputError(f"It cannot be opened ({error.strerror}). Check the path.") from error


def check_amount(count: int, limit: int, what: str) -> None:
    """Refuse a file as soon as it is seen to have more of something than the documented limit."""
    if count > limit:
        raise InputError(f"It has more than {limit:,} {what}, the limit. Save only what you need.")


def _unpack(file: IO[bytes], most_rows: int) -> bytes:
    size = file.seek(0, os.SEEK_END)
    check_amount(size, MOST_BYTES, "bytes")
    file.seek(0)
    start = file.read(8)
    file.seek(0)
    stream = file
    try:
        if start.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(file)
            members = [
                m for m in archive.infolist() if m.file_size and "__MACOSX" not in m.filename
            ]
            unpacked = sum(member.file_size for member in members)
            if "xl/workbook.xml" in archive.namelist():
                _check_expansion(unpacked, size, MOST_WORKBOOK_BYTES)
                file.seek(0)
                return file.read()
            if len(members) != 1:
                raise InputError(
                    f"It is an archive of {len(members)} files, or a workbook that is not xlsx. "
                    "Extract the table, or save it as CSV or xlsx."
                )
            _check_expansion(unpacked, size, MOST_BYTES)
            stream = archive.open(members[0])
        for magic, module in _COMPRESSED.items():
            if start.startswith(magic):
                stream = module.open(file)
        # A first pass keeps nothing, so that refusing a file costs no memory.
        total = feeds = returns = 0
        while chunk := stream.read(_CHUNK):
            total += len(chunk)
            feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
            _check_expansion(total, file.tell(), MOST_BYTES)
            check_amount(max(feeds, returns) - 1000, most_rows, "rows")
        stream.seek(0)
        content = stream.read()
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as e:
        raise InputError(f"It is damaged or incomplete ({e}). Copy or save it again.") from e
    if stream is not file and content.startswith((b"PK\x03\x04", *_COMPRESSED)):
        raise InputError("It holds a workbook or another compressed file. Extract that first.")
    return content


def _check_expansion(unpacked: int, packed: int, limit: int) -> None:
    check_amount(unpacked, limit, "bytes when uncompressed")
    if unpacked > max(MOST_EXPANSION * packed, _ALWAYS_ALLOWED):
        raise InputError(
            f"It expands more than {MOST_EXPANSION} times, which is the limit. If it really is a "
            "table, uncompress it first."
        )


def decode(content: bytes | str, encoding: str | None) -> str:
    """The text of a file, with one kind of line end."""
    text = content if isinstance(content, str) else _decode(content, encoding)
    if text.count("\0", 0, 1000) > 100 or re.search("[\x01-\x08]", text[:1000]):
        raise InputError("It is not a text file. Save it as CSV or xlsx, or pass encoding=.")
    text = plain_text(text).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\0", "").rstrip("\x1a")


def plain_text(text: str) -> str:
    """One spelling for what looks the same: accents composed, and no invisible marks."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", re.sub("[\ufeff\u200b]", "", text).replace("\xa0", " "))


def _decode(content: bytes, encoding: str | None) -> str:
    for magic, kind in _FOREIGN.items():
        if content[:100].lstrip().startswith(magic) and (len(magic) > 3 or b"\0" in content[:1000]):
            raise InputError(f"It is {kind}. Save the table as CSV or xlsx.")
    encoding = encoding or next((n for mark, n in _MARKS.items() if content.startswith(mark)), None)
    for name, high in (("utf-16-le", content[1:200:2]), ("utf-16-be", content[:200:2])):
        if not encoding and high.count(0) > 0.7 * len(high):
            encoding = name
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding={encoding!r} is not known. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeDecodeError as error:
        at = error.start
    line = 1 + max(content.count(b"\n", 0, at), content.count(b"\r", 0, at))
    fault = f"Line {line} is not {encoding or 'UTF-8'} text"
    choices = "such as encoding='cp1250' (Central European), 'cp1251' (Cyrillic) or 'gbk' (Chinese)"
    # Western text has few accents in a row, and none of them happen to be valid UTF-8.
    if encoding or re.search(
        rb"[\x80-\xff]{4}|[\xc2-\xc5][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]", content
    ):
        raise InputError(f"{fault}. Save the file as UTF-8, or name its encoding, {choices}.")
    text = content.decode("cp1252")
    word = max(re.findall(r"\w*[^\0-\x7f]\w*", text[max(at - 20, 0) : at + 20]), key=len)
    notify(
        f"{fault}, so the file was read as Western European (cp1252), giving {word!r}. "
        f"If that is wrong, name the encoding, {choices}."
    )
    return text
