"""A text table is columns of numbers as people save them: with any usual separator, header and decimal mark.

What the file itself shows is detected. What it leaves open, such as whether `93,7` is one number or two, is refused.
"""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from energypeak._arrays import Array
from energypeak._errors import InputError
from energypeak._io.text_files import read_text

DecimalMark: TypeAlias = Literal["point", "comma"]

_MOST_BYTES = 500_000_000
_SAMPLED_LINES = 2000  # from which the layout is told
_COMMENT = re.compile(r"\s*(#|%|!|//)\s*")
_NUMBER = re.compile(
    r"[+\-−]?(\d[\d.,' \u00a0\u202f]*|[.,]\d+)([eEdD][+\-]?\d+)?|[+\-]?(nan|inf|infinity)", re.IGNORECASE
)
_GROUPED = {mark: re.compile(rf"[+\-−]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_SPACES = str.maketrans({"−": "-", "d": "e", "D": "e"} | dict.fromkeys("' \u00a0\u202f"))
_ASK = "Say which with --decimal comma or --decimal point."


@dataclass(frozen=True)
class TextTable:
    path: Path
    names: list[str]  # of the columns; a column without a name has its number, from 1
    rows: list[list[str]]
    line_numbers: list[int]  # of the rows
    decimal: DecimalMark | None  # None where each column's own cells are to show it

    def numeric_names(self) -> list[str]:
        """Those of the columns that hold numbers, but for one that only counts the rows."""
        columns = zip(*self.rows[:_SAMPLED_LINES], strict=True)
        numeric = {name: cells for name, cells in zip(self.names, columns, strict=True) if _has_numbers(cells)}
        wanted = [name for name, cells in numeric.items() if not _counts_rows(cells)]
        return wanted or list(numeric)

    def column(self, name: str) -> Array:
        cells = [row[self.names.index(name)] for row in self.rows]
        decimal = self.decimal or self._decimal_mark(cells)
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = _number(cell, decimal)
            except ValueError:
                what = f"'{cell:.40}' is not a number" if cell else "is empty"
                raise InputError(
                    f"{self.path}: line {self.line_numbers[row]}, column {name}: {what}. Correct or remove that line."
                ) from None
        return values

    def _decimal_mark(self, cells: Sequence[str]) -> DecimalMark:
        """A mark that does not group digits in threes is the decimal one."""
        marked = [cell for cell in cells if "," in cell or "." in cell]
        for cell in marked:
            last = max(".,", key=cell.rfind)
            if not _GROUPED[last].fullmatch(cell):
                return "comma" if last == "," else "point"
        if marked and len(marked) < len(cells):
            raise InputError(f"{self.path}: in '{marked[0]}', the mark may be for decimals or for thousands. {_ASK}")
        return "comma" if marked and "," in marked[0] else "point"


def read_table(path: Path, decimal: DecimalMark | None = None) -> TextTable:
    """Blank lines, comments, and titles above the header are passed over."""
    lines = dict(enumerate(read_text(path, _MOST_BYTES).split("\n"), start=1))
    lines = {number: line for number, line in lines.items() if line.strip(" \t;,|\x1a") and line[:4] != "sep="}
    content = {number: line for number, line in lines.items() if not _COMMENT.match(line)}
    first_line = next(iter(lines.values()), "")
    separator = _separator(path, list(content.values())[-_SAMPLED_LINES:], first_line, decimal)
    rows = dict(zip(content, _split(list(content.values()), separator), strict=True))

    width = len(next(reversed(rows.values()), []))
    first = _first_row(rows)
    if first is None:
        raise InputError(f"{path}: holds no column of numbers. Is this the right file?")
    data = {number: row for number, row in rows.items() if number >= first}
    for number, row in data.items():
        if len(row) != width:
            raise InputError(
                f"{path}: line {number} has {len(row)} column(s), and the last line has {width}. Correct or remove it."
            )
    above = [
        _COMMENT.sub("", line, count=1) if number not in content else line
        for number, line in lines.items()
        if number < first
    ]
    header = next((row for row in reversed(_split(above, separator)) if len(row) == width), [""] * width)
    if width == 1 and above:
        header = [above[-1].strip(" \t\"'")]
    names = [name if name and header.count(name) == 1 else str(at) for at, name in enumerate(header, start=1)]
    return TextTable(path, names, list(data.values()), list(data), decimal)


def _separator(path: Path, lines: Sequence[str], first_line: str, decimal: DecimalMark | None) -> str | None:
    """None stands for any run of spaces. The `lines` are the file's last, which hold no title."""
    numeric = [line.strip() for line in lines if re.search(r"\d", line)]
    for mark in "\t;|":
        if 2 * sum(mark in line for line in numeric) > len(numeric):
            return mark
    with_comma = [line for line in numeric if "," in line]
    if 2 * len(with_comma) <= len(numeric) or decimal == "comma":
        return None
    if not all(re.fullmatch(r"([+\-−]?\d+(,\d+)?([eE][+\-]?\d+)?\s*)+", line) for line in with_comma[1:]):
        return ","
    # Every comma stands alone between two runs of digits. Whole numbers have no leading zeros, and never go missing.
    if decimal == "point" or re.search(r"[^\W\d].*,.*[^\W\d]", first_line):
        return ","
    has_header = bool(re.search(r"[^\W\deE]", first_line))
    if has_header or len(with_comma) < len(numeric) - 1 or any(re.search(r",0\d|\d\s+\d", line) for line in with_comma):
        return None
    raise InputError(f"{path}: '{with_comma[-1]}' may be one number with a decimal comma, or two columns. {_ASK}")


def _split(lines: Sequence[str], separator: str | None) -> list[list[str]]:
    if separator is None:
        return [[cell.strip("\"'") for cell in line.split()] for line in lines]
    return [
        [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
        for line in lines
    ]


def _first_row(rows: dict[int, list[str]]) -> int | None:
    """The number of the first line that has numbers wherever the last line has."""
    last = next(reversed(rows.values()), [])
    columns = [at for at, cell in enumerate(last) if _NUMBER.fullmatch(cell)]
    for number, row in rows.items():
        if columns and len(row) > columns[-1] and all(_NUMBER.fullmatch(row[at]) for at in columns):
            return number
    return None


def _has_numbers(cells: Sequence[str]) -> bool:
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) > len(cells)


def _counts_rows(cells: Sequence[str]) -> bool:
    return any(list(cells) == [str(start + row) for row in range(len(cells))] for start in (0, 1))


def _number(cell: str, decimal: DecimalMark) -> float:
    mark, grouping = (",", ".") if decimal == "comma" else (".", ",")
    whole, *fraction = cell.translate(_SPACES).split(mark)
    if not _NUMBER.fullmatch(cell) or (grouping in whole and not _GROUPED[grouping].fullmatch(whole)):
        raise ValueError(cell)
    return float(".".join([whole.replace(grouping, ""), *fraction]))
