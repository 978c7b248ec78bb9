"""Tables of numbers in text, however an editor or a spreadsheet saved them."""

import codecs
import csv
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dmri.core.arrays import Array
from dmri.core.errors import InputError
from dmri.core.limits import check_memory

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A spreadsheet's error values, such as #REF!, are cells and not comments.
_COMMENT = re.compile(r'[\s",;|]*(%|#(?![A-Z/0]+[!?]|N/A))')
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE)
# What programs write where a number is missing. Such a row is no heading, and to skip it would shift all the others.
_NO_NUMBER = re.compile(r"[+-]?(nan|inf|infinity)|na|#?n/a|#[A-Z/0]+[!?]", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # 1,000 could be one or a thousand, unless other cells tell


@dataclass(frozen=True, kw_only=True)
class Table:
    """Rows of numbers.

    Attributes:
        preamble: the text above the first row of numbers.
        names: of the columns, in lower case; empty if there is no row of names.
        values: (row, column), with NaN where a cell holds no number.
        row_numbers: of each row in the file, from 1.
    """

    preamble: str
    names: tuple[str, ...]
    values: Array
    row_numbers: tuple[int, ...]


def read_table(path: Path, *, one_column: bool = False) -> Table:
    """Read cells split by tabs, semicolons, commas, bars or spaces. Empty rows and comments (# or %) are skipped.

    `one_column` says that the table may be a plain list, in which a comma would be a decimal mark.
    """
    check_memory(str(path), 100.0 * path.stat().st_size)
    lines = _decode(path.read_bytes()).splitlines()
    filled = [(number, line) for number, line in enumerate(lines, 1) if re.search(r"\w", line)]
    content = [(number, line) for number, line in filled if not _COMMENT.match(line)]
    texts = [line for _, line in content]
    separator = " " if one_column and _is_one_column(texts) else _separator(texts)
    rows = [(number, _cells(line, separator)) for number, line in content]
    first = next((number for number, cells in rows if _is_data(cells)), None)
    if first is None:
        raise InputError(f"{path} is neither a file of arrays nor a table of numbers; give .npy, .h5, .mat or a table")
    rows = [(number, cells) for number, cells in rows if number >= first]
    names = _names([line for number, line in filled if number < first], separator, len(rows[0][1]))
    rows = [(number, cells) for number, cells in rows if cells != names]
    width = len(names or rows[0][1])
    for number, cells in rows:
        if len(cells) > width:
            raise InputError(f"{path}, row {number}: it has {len(cells)} cells, where {width} are expected; correct it")
        cells += [""] * (width - len(cells))
    used = [column for column in range(width) if any(cells[column] for _, cells in rows)]
    with_commas = (cell for _, cells in rows for cell in cells if "," in cell and _NUMBER.fullmatch(cell))
    decimal_comma = not all(map(_THOUSANDS.fullmatch, with_commas))
    return Table(
        preamble="\n".join(lines[: first - 1]),
        names=tuple(names[column].lower() for column in used if names),
        values=np.array([[_number(cells[column], decimal_comma) for column in used] for _, cells in rows]),
        row_numbers=tuple(number for number, _ in rows),
    )


def _names(above: list[str], separator: str, width: int) -> list[str]:
    """The last row above the numbers, if it can name their columns. It may be a comment, as NumPy writes it."""
    last = above[-1] if above else ""
    cells = _cells(last.lstrip("#% "), separator)
    fits = len(cells) == width if _COMMENT.match(last) else len(cells) >= width
    return cells if fits and "=" not in last else []


def _decode(content: bytes) -> str:
    """Only digits and a few English words matter, so an unknown code page does no harm."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = content.decode(encoding, "replace").replace("\ufffd", " ")
    text = re.sub(r"[\u2212\u2013](?=[\d.,])", "-", re.sub(r"(?<=\d)\s?[°º]", "", text))  # as word processors set them
    return re.sub("[\ufeff\u200b\x1a]", "", unicodedata.normalize("NFKC", text))


def _separator(lines: list[str]) -> str:
    """The first mark that at least half of the rows have between two cells."""
    sample = [line.strip() for line in lines[-200:]]
    return next((mark for mark in ";|\t," if 2 * sum(mark in line for line in sample) >= max(len(sample), 1)), " ")


def _is_one_column(lines: list[str]) -> bool:
    """Whether rows such as 111,246 are one number each. Two columns would have two names, and no number like 05."""
    words = [line for line in lines if re.search("[a-z]", line, re.IGNORECASE)]
    rows = [line.strip("\"'; \t") for line in lines if line not in words]
    if not rows or not all(re.fullmatch(r"[+-]?\d+(,\d+)?", row) for row in rows):
        return False
    return "," not in words[-1] if words else any(re.search(r",0\d", row) for row in rows)


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = line.split()
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    cells = [cell.strip().strip("\"'=").strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str]) -> bool:
    """Whether a row is mostly numbers, or holds two; a column of remarks may stand beside them."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    if cells and all(map(_NO_NUMBER.fullmatch, cells)):
        return True
    return numbers > 0 and (numbers >= 2 or 2 * numbers >= len(cells))


def _number(cell: str, decimal_comma: bool) -> float:
    plain = _NUMBER.fullmatch(cell) and (decimal_comma or not _THOUSANDS.fullmatch(cell))
    return float(cell.replace(",", ".")) if plain else np.nan
