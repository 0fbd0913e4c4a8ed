"""Where a table begins: its header, if it has one, and the titles and comments above it."""

from __future__ import annotations

import itertools
import re
from collections import Counter

from famlib.errors import InputError, notify
from famlib.tables.columns import PARENT_NAME
from famlib.tables.splitting import COMMENT
from famlib.tables.values import ID_NAME, MISSING, is_number

_DEEPEST = 50  # rows from the top within which a header is looked for
_ALSO_A_NAME = re.compile("ring|tag", re.I)


def is_comment(cells: list[str]) -> bool:
    """Whether a row is a remark after #, or a ruled line."""
    return (cells[0] or "".join(cells)).startswith(("#", "`", "-", "=", ":")) and bool(
        COMMENT.match(" ".join(cells))
    )


def find_header(
    rows: list[list[str]], separator: str, header: bool | None, quoted: bool
) -> tuple[list[str], int]:
    """The column names, if there are any, and the place in `rows` of the first row of data.

    `quoted` says that the first lines begin with quotation marks, as those written by R do.
    """
    plain = [k for k, cells in enumerate(rows) if not is_comment(cells)]
    if not plain:
        raise InputError("It is empty. Check that it was saved or exported completely.")
    body = [rows[k] for k in plain[len(plain) // 2 :]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    top = [_unmarked(cells, separator == " ") for cells in rows[:_DEEPEST]]
    id_names = [
        0 if _names_an_animal(cells, rows) else _id_names(cells, rows[k + 1 :])
        for k, cells in enumerate(top)
    ]
    at = _likeliest(top, plain, body, width, id_names, separator == " ")
    if header is not None:
        at = plain[0] if at >= plain[0] or not header else at
    elif at >= len(top) or not id_names[at]:
        above, below = ([rows[k] for k in plain if side * (k - at) > 0] for side in (-1, 1))
        header = _looks_like_names(rows[at], above, below)
    if header is False:
        titles = itertools.takewhile(
            lambda k: _is_title(rows[k], body, width, separator == " "), plain[:-1]
        )
        return [], plain[len(list(titles))]
    names = [" ".join(name.split()) for name in _unmarked(rows[at], separator == " ")]
    below = rows[at + 1 :]
    if (quoted or separator in (" ", "\t")) and {len(cells) for cells in below} == {len(names) + 1}:
        first = [cells[0] for cells in below]
        if len(set(first)) == len(first) and any(cells[-1] for cells in below):
            notify("The header is one name short, as R writes it; column1 is the row names.")
            names.insert(0, "")
    return names, at + 1


def _likeliest(
    top: list[list[str]],
    plain: list[int],
    body: list[list[str]],
    width: int,
    id_names: list[int],
    spaced: bool,
) -> int:
    """The row that names most ids or, failing that, the fullest before the numbers begin."""
    used = Counter(k for cells in body for k, cell in enumerate(cells) if cell)
    usual = {k for k, count in used.items() if 2 * count > len(body)}

    def is_full(k: int) -> bool:
        if spaced:
            return max(width - 1, 2) <= len(top[k]) <= width
        filled = {j for j, cell in enumerate(top[k]) if cell}
        return len(filled) >= min(2, len(used)) and len(usual - filled) <= (len(filled) > 1)

    def fit(k: int) -> int:
        return -abs(len(top[k]) - width) if spaced else sum(map(bool, top[k]))

    marked = plain[0] - 1  # the last comment above the table may be its header
    found = [marked] if 0 <= marked < len(top) and id_names[marked] and is_full(marked) else []
    dated = False  # whether we have passed a line such as "Herd book 2020", which may be a title
    for k in (k for k in plain if k < len(top)):
        numbers = sum(map(is_number, top[k])) if _has_data(top[k]) else 0
        fuller = all(fit(j) < fit(k) for j in found)
        # A row with numbers, such as "father, 180", yields to any row of words that is as full.
        wanted = (not numbers and (id_names[k] or fuller)) if dated else (not numbers or fuller)
        if wanted and (is_full(k) or (id_names[k] and k == plain[0])):
            found.append(k)
        if numbers and is_full(k):
            worded = top[k][0][:1].isalpha() or "".join(top[k][1:]).isalpha()
            if numbers > 1 or not worded or k > 10:
                break
            dated = True
    return max(
        found,
        key=lambda k: (id_names[k] > 0, fit(k), not _has_data(top[k]), id_names[k]),
        default=plain[0],
    )


def _unmarked(cells: list[str], spaced: bool) -> list[str]:
    cells = cells[1:] if spaced and cells[0] == "#" else cells
    return [re.sub(r"^#\s*(?=\w)", "", cells[0]), *cells[1:]] if cells else [""]


def _has_data(cells: list[str]) -> bool:
    return any(map(is_number, cells)) and not cells[0].endswith(":")


def _names_an_animal(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether a word such as Ring is an animal: its row shares words with others, as data do."""
    names = set(filter(ID_NAME.fullmatch, cells))
    if not names or not all(map(_ALSO_A_NAME.fullmatch, names)):
        return False
    words = {cell for cell in cells if cell and not cell.isdigit()}
    others = {cell for row in rows if _unmarked(row, False) != cells for cell in row}
    return bool(words & (others | MISSING)) or any(map(is_number, words))


def _id_names(cells: list[str], below: list[list[str]]) -> int:
    """How many cells are names for ids. In ``F1, father, 180`` the role is a value, not a name."""
    numbers = sum(map(is_number, cells))
    if 2 * numbers > len(cells) or (numbers and not ID_NAME.fullmatch(cells[0])):
        return 0
    if not numbers and len(set(filter(PARENT_NAME.fullmatch, cells))) == 2:
        return max(2, sum(bool(ID_NAME.fullmatch(cell)) for cell in cells))
    return sum(
        not any(row[k : k + 1] == [cell] and _has_data(row) and row != cells for row in below)
        for k, cell in enumerate(cells)
        if ID_NAME.fullmatch(cell)
    )


def _looks_like_names(cells: list[str], above: list[list[str]], below: list[list[str]]) -> bool:
    numbers = list(filter(is_number, cells))
    if is_number(cells[0]) or len(set(numbers)) < len(numbers):
        return False  # names may be years, but they differ, and the first is a word
    words = {k: c for k, c in enumerate(cells) if c and c not in MISSING and not is_number(c)}
    votes = 0  # for a word above numbers, and against one that recurs as a value or an id
    for k, word in words.items():
        column = [row[k] for row in below if k < len(row) and row[k] not in MISSING]
        votes += bool(column) and all(map(is_number, column))
        votes -= cells not in below and word in [*column, *(row[0] for row in below)]
    if votes > 0:
        return True
    repeated = {cell for row in above + below if row != cells for cell in row} & set(words.values())
    return len(words) == sum(map(bool, cells)) and not repeated


def _is_title(cells: list[str], body: list[list[str]], width: int, spaced: bool) -> bool:
    """Whether a line above a table that has no header is prose rather than its first row."""
    if spaced:
        if len(cells) == 1:  # a word, or the number of rows
            return width > 1 and all(len(row) == width for row in body)
        return len(cells) != width and cells[0].isalpha() and cells[1].isalpha()
    if width == 1 or any(cells[1:]):
        return False
    if " " in cells[0]:
        return len(cells) < width or not any(" " in row[0] for row in body)
    return len(cells) < width and cells[0].isalpha() and all(is_number(row[0]) for row in body)
