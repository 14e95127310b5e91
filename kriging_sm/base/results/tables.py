"""statsmodels' summary classes, with names kept as text in every format."""

from __future__ import annotations

import copy
import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import Any

from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")  # With their full-width forms.
_NEGATIVE = re.compile(r"-(inf|\d+\.?\d*(e[+-]\d+)?)?")  # A number, or the dash for none.
# statsmodels escapes the second group in a table's cells, but nothing in its notes.
_LATEX = {
    "\\": r"\textbackslash{}",
    "{": r"\{",
    "}": r"\}",
    "<": r"\textless{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
}
_LATEX_NOTES = {">": r"\textgreater{}", "|": r"\textbar{}"} | {c: "\\" + c for c in "#$%&_"}


def _latex_cell(text: str) -> str:
    return text.translate(str.maketrans(_LATEX))


def _latex_text(text: str) -> str:
    return text.translate(str.maketrans(_LATEX | _LATEX_NOTES))


def _inert(text: str) -> str:
    """`text`, after an apostrophe if a spreadsheet would take it for a formula."""
    text = text.replace("\r", "\n")  # The csv module may leave a carriage return unquoted.
    return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text


def _csv_cell(cell: Any) -> str:
    text = str(cell.data).strip()
    return text if cell.datatype != "stub" and _NEGATIVE.fullmatch(text) else _inert(text)


def _csv(rows: Iterable[Sequence[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(rows)
    return out.getvalue()


def _csv_rows(table: SimpleTable) -> list[list[str]]:
    title = [[_inert(table.title)]] if table.title else []
    return title + [[_csv_cell(cell) for cell in row] for row in table]


def _escaped_table(
    table: SimpleTable, cell: Callable[[str], str], text: Callable[[str], str]
) -> Any:
    """A copy with `cell` applied to each cell and `text` to the title.

    It is of statsmodels' own class, so that exporting it escapes nothing twice.
    """
    plain = copy.deepcopy(table)
    plain.__class__ = SimpleTable
    plain.title = plain.title and text(plain.title)
    for row in plain:
        for item in row:
            item.data = cell(str(item.data))
    return plain


class _TextTable(SimpleTable):
    """A table whose cells stay text when it is exported by itself."""

    def as_html(self, **fmt_dict: Any) -> str:
        return str(_escaped_table(self, html.escape, html.escape).as_html(**fmt_dict))

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        plain = _escaped_table(self, _latex_cell, _latex_text)
        return str(plain.as_latex_tabular(center, **fmt_dict))

    def as_csv(self, **fmt_dict: Any) -> str:
        if not fmt_dict:
            return _csv(_csv_rows(self)).removesuffix("\n")
        plain = _escaped_table(self, str, _inert)
        for row in plain:
            for item in row:
                item.data = _csv_cell(item)
        return str(plain.as_csv(**fmt_dict))


class Table(_TextTable):
    """Named rows under a header. A name too long for the width gets a line of its own."""

    def __str__(self) -> str:
        rows = [[str(cell.data) for cell in row] for row in self]
        widths = [max(9, *map(len, cells)) + 1 for cells in list(zip(*rows))[1:]]
        room = WIDTH - sum(widths)
        longest = max(len(row[0]) for row in rows)
        widths = [width + max(room - longest, 0) // len(widths) for width in widths]
        lines = []
        for name, *cells in rows:
            numbers = "".join(cell.rjust(width) for cell, width in zip(cells, widths))
            if len(name) + len(numbers.lstrip()) >= WIDTH:
                lines += textwrap.wrap(name, WIDTH)
                name = ""
            lines.append(name + numbers.lstrip().rjust(WIDTH - len(name)))
        return "\n".join(["=" * WIDTH, lines[0], "-" * WIDTH, *lines[1:], "=" * WIDTH])


def _wrapped(text: str, indent: int) -> list[str]:
    """With a hanging indent, and no break inside a call such as ``Swings(4, 'rough')``."""
    tied = re.sub(r" (?=[^()]*\))", "\0", text)
    lines = textwrap.wrap(tied, WIDTH, subsequent_indent=" " * indent)
    return [line.replace("\0", " ") for line in lines]


class Pairs(_TextTable):
    """Two columns of labels and values."""

    def __str__(self) -> str:
        lines = [line.center(WIDTH) for line in textwrap.wrap(self.title or "", WIDTH)]
        lines.append("=" * WIDTH)
        for row in self:
            cells = [str(cell.data) for cell in row]
            left = f"{cells[0]} {cells[1].rjust(36 - len(cells[0]))}"
            right = f"{cells[2]} {cells[3].rjust(37 - len(cells[2]))}"
            if len(left) + len(right) > WIDTH - 3:
                lines += _wrapped(left, indent=len(cells[0]) + 1)
                left = " " * 37
            lines.append(f"{left}   {right}")
        return "\n".join([*lines, "=" * WIDTH])

    @classmethod
    def of(cls, left: Sequence[Any], right: Sequence[Any], title: str | None = None) -> Pairs:
        table = cls(
            [[*a, *b] for a, b in zip_longest(left, right, fillvalue=("", ""))], title=title
        )
        for row in table:
            row[0].datatype = row[2].datatype = "stub"
        return table


class Summary(summary.Summary):
    def _escaped(self, cell: Callable[[str], str], text: Callable[[str], str]) -> Any:
        plain = summary.Summary()
        plain.tables = [_escaped_table(table, cell, text) for table in self.tables]
        plain.extra_txt = self.extra_txt and text(self.extra_txt)
        return plain

    def as_html(self) -> str:
        return str(self._escaped(html.escape, html.escape).as_html())

    def as_latex(self) -> str:
        latex = self._escaped(_latex_cell, _latex_text).as_latex()
        # LaTeX would read a bracket after a line break as that break's argument.
        return re.sub(r"(?m)^( *)\[(\d+)\]", r"\1{[\2]}", latex)

    def as_csv(self) -> str:
        rows = [row for table in self.tables for row in _csv_rows(table)]
        return _csv(rows + [[_inert(line)] for line in (self.extra_txt or "").splitlines()])


class Summary2(summary2.Summary):
    def _escaped(self, cell: Callable[[str], str], text: Callable[[str], str]) -> Any:
        def escape(value: Any) -> Any:
            return cell(value) if isinstance(value, str) else value

        plain = summary2.Summary()
        plain.settings = self.settings
        plain.title = self.title and text(self.title)
        plain.tables = [t.map(escape).rename(index=escape, columns=escape) for t in self.tables]
        plain.extra_txt = [text(note) for note in self.extra_txt]
        return plain

    def as_html(self) -> str:
        plain = self._escaped(html.escape, html.escape)
        caption = f"\n<caption>{plain.title}</caption>" if plain.title else ""
        # statsmodels leaves the title out. The first tag opens the first table.
        return str(plain.as_html()).replace(">", ">" + caption, 1)

    def as_latex(self, label: str = "") -> str:
        return str(self._escaped(_latex_cell, _latex_text).as_latex(label))
