"""Tables that read well in a terminal and in Jupyter, with values rounded to their errors."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass

from rich.cells import cell_len, set_cell_size

_SHORT = 48  # letters in a cell that a page keeps on one line


@dataclass(frozen=True)
class Section:
    """A titled table; without a header, a list of sentences."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    @classmethod
    def notes(cls, title: str, sentences: Sequence[str]) -> "Section":
        return cls(title, (), [(sentence,) for sentence in sentences])

    def text(self) -> str:
        if not self.header:
            return "\n".join([self.title, *(f"  - {row[0]}" for row in self.rows)])
        widths = [max(map(cell_len, column)) for column in zip(self.header, *self.rows, strict=True)]
        rows = [self.header, ["-" * min(width, 70) for width in widths], *self.rows]
        lines = ["  " + "   ".join(map(set_cell_size, row, widths)).rstrip() for row in rows]
        return "\n".join([self.title, *lines])

    def html(self) -> str:
        def cells(tag: str, row: Sequence[str]) -> str:
            kinds = [' class="short"' * (len(cell) <= _SHORT) for cell in row]
            return "".join(
                f'<{tag}{kind} style="text-align:left">{html.escape(cell)}</{tag}>'
                for cell, kind in zip(row, kinds, strict=True)
            )

        title = f"<h3>{html.escape(self.title)}</h3>"
        if not self.header:
            return f'{title}<ul class="notes">{"".join(cells("li", row) for row in self.rows)}</ul>'
        body = "".join(f"<tr>{cells('td', row)}</tr>" for row in self.rows)
        table = f"<table><thead><tr>{cells('th', self.header)}</tr></thead><tbody>{body}</tbody></table>"
        return f'{title}<div style="overflow-x:auto">{table}</div>'

    def markdown(self) -> str:
        if not self.header:
            return "\n".join([f"### {self.title}", "", *(f"- {row[0]}" for row in self.rows)])
        rows = [self.header, ["---"] * len(self.header), *self.rows]
        lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows]
        return "\n".join([f"### {self.title}", "", *lines])


def as_text(sections: Sequence[Section]) -> str:
    return "\n\n".join(section.text() for section in sections if section.rows)


def as_html(sections: Sequence[Section]) -> str:
    return "\n".join(section.html() for section in sections if section.rows)


class Displayed:
    """Prints itself as its sections."""

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    def __str__(self) -> str:
        return as_text(self._sections())

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def decimals_for(error: float | None) -> int:
    """Enough decimals for two significant digits of an error."""
    if not error or not math.isfinite(error):
        return 2
    return min(max(1 - math.floor(math.log10(float(f"{abs(error):.2g}"))), 0), 6)


def plus_minus(value: float | None, error: float | None) -> str:
    """
    >>> plus_minus(1003.72, 34.4), plus_minus(70.123, 0.996), plus_minus(None, None)
    ('1004 ± 34', '70.1 ± 1.0', 'n/a')
    """
    if value is None or not math.isfinite(value):
        return "n/a"
    digits = decimals_for(error)
    return f"{value:.{digits}f} ± {error:.{digits}f}" if error and math.isfinite(error) else f"{value:.{digits}f}"


def number(value: float | None, style: str = ".4g") -> str:
    return "n/a" if value is None or not math.isfinite(value) else format(value, style)
