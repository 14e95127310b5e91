"""statsmodels' summary classes, with names kept as text in every format."""

from __future__ import annotations

import copy
import csv
import html
import io
import re
import textwrap
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import Any

from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

WIDTH = 78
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


class Table(SimpleTable):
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


class Pairs(SimpleTable):
    """Two columns of labels and values."""

    def __str__(self) -> str:
        lines = [line.center(WIDTH) for line in textwrap.wrap(self.title or "", WIDTH)]
        lines.append("=" * WIDTH)
        for row in self:
            cells = [str(cell.data) for cell in row]
            left = f"{cells[0]} {cells[1].rjust(36 - len(cells[0]))}"
            right = f"{cells[2]} {cells[3].rjust(37 - len(cells[2]))}"
            if len(left) + len(right) > WIDTH - 3:
                lines += textwrap.wrap(left, WIDTH)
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
        plain.tables = copy.deepcopy(self.tables)
        for table in plain.tables:
            table.title = table.title and text(table.title)
            for row in table:
                for item in row:
                    item.data = cell(str(item.data))
        plain.extra_txt = self.extra_txt and text(self.extra_txt)
        return plain

    def as_html(self) -> str:
        return str(self._escaped(html.escape, html.escape).as_html())

    def as_latex(self) -> str:
        latex = self._escaped(_latex_cell, _latex_text).as_latex()
        # LaTeX would read a bracket after a line break as that break's argument.
        return re.sub(r"(?m)^( *)\[(\d+)\]", r"\1{[\2]}", latex)

    def as_csv(self) -> str:
        out = io.StringIO()
        writer = csv.writer(out, lineterminator="\n")
        for table in self.tables:
            writer.writerows([[table.title]] if table.title else [])
            writer.writerows([str(cell.data).strip() for cell in row] for row in table)
        writer.writerows([line] for line in (self.extra_txt or "").splitlines())
        return out.getvalue()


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
        return str(self._escaped(html.escape, html.escape).as_html())

    def as_latex(self, label: str = "") -> str:
        return str(self._escaped(_latex_cell, _latex_text).as_latex(label))
