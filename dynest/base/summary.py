"""Tables with notes, as text, HTML or LaTeX."""

import html
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

_LATEX = str.maketrans(
    {
        **{mark: "\\" + mark for mark in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)


def number(value: float, digits: int = 4) -> str:
    """Format an estimate so that a very small or large one keeps its digits; NaN is blank."""
    if np.isnan(value):
        return ""
    plain = value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e7
    return f"{value:.{digits}f}" if plain else f"{value:.{max(digits - 1, 1)}e}"


@dataclass(frozen=True)
class Summary:
    """A titled table, which prints as text and shows as HTML in a notebook.

    Attributes
    ----------
    title : str
    facts : mapping
        The labelled values above the table.
    table : DataFrame
        The cells, as text.
    notes : sequence of str
    """

    title: str
    facts: Mapping[str, Any]
    table: pd.DataFrame
    notes: Sequence[str] = ()

    def as_text(self) -> str:
        """Return the summary as plain text."""
        from statsmodels.iolib.table import SimpleTable

        header, *rows = self._rows(str)
        style = {"data_aligns": "r", "colsep": "  ", "table_dec_above": "="}
        table = SimpleTable([row[1:] for row in rows], header[1:], [row[0] for row in rows])
        body = table.as_text(**style, header_align="r").splitlines()
        pairs = self._pairs(str)
        sizes = [max(map(len, column)) for column in zip(*pairs, strict=True)]
        width = max(len(body[0]), sum(sizes) + 6, len(self.title))
        half = sizes[0] + sizes[1] + 1 + (width - sum(sizes) - 6) // 2 if pairs else 0
        head = [
            (a + b.rjust(half - len(a)) + "    " + c + d.rjust(width - half - 4 - len(c))).rstrip()
            for a, b, c, d in pairs
        ]
        stub = max(len(row[0]) for row in rows)
        pad = width - len(body[0])
        body = [
            line[0] * width
            if set(line) in ({"="}, {"-"})
            else line[:stub] + " " * pad + line[stub:]
            for line in body
        ]
        notes = [textwrap.fill(note, max(width, 60)) for note in self.notes]
        rule = ["=" * width] if head else []
        return "\n".join([self.title.center(width).rstrip(), *rule, *head, *body, *notes])

    def as_html(self) -> str:
        """Return the summary as HTML."""

        def line(cells: Sequence[str], heads: Sequence[int]) -> str:
            tags = ["th" if index in heads else "td" for index in range(len(cells))]
            sides = ["left" if tag == "th" and len(heads) < 3 else "right" for tag in tags]
            parts = zip(tags, sides, cells, strict=True)
            inner = "".join(f'<{t} style="text-align: {s}">{c}</{t}>' for t, s, c in parts)
            return f"<tr>{inner}</tr>"

        header, *rows = self._rows(html.escape)
        facts = [line(pair, (0, 2)) for pair in self._pairs(html.escape)]
        return "\n".join(
            [
                f"<div>\n<p><b>{html.escape(self.title)}</b></p>",
                *(["<table>", *facts, "</table>"] if facts else []),
                f"<table>\n<thead>{line(header, range(len(header)))}</thead>\n<tbody>",
                *(line(row, (0,)) for row in rows),
                "</tbody>\n</table>",
                *(f"<p>{html.escape(note)}</p>" for note in self.notes),
                "</div>",
            ]
        )

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the booktabs package."""

        def escape(text: str) -> str:
            return text.translate(_LATEX)

        def lines(rows: Sequence[Sequence[str]]) -> list[str]:
            return [" & ".join(row) + r" \\" for row in rows]

        header, *rows = self._rows(escape)
        facts = lines(self._pairs(escape))
        return "\n".join(
            [
                r"\begin{center}",
                rf"\textbf{{{escape(self.title)}}}\par\medskip",
                *(
                    [r"\begin{tabular}{lrlr}", *facts, r"\end{tabular}\par\medskip"]
                    if facts
                    else []
                ),
                rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
                r"\toprule",
                *lines([header]),
                r"\midrule",
                *lines(rows),
                r"\bottomrule",
                r"\end{tabular}",
                r"\end{center}",
                *(rf"\noindent{{\footnotesize {escape(note)}}}\par" for note in self.notes),
            ]
        )

    def __str__(self) -> str:
        return self.as_text()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _rows(self, escape: Callable[[str], str]) -> list[list[str]]:
        rows = [("", *self.table.columns), *self.table.itertuples(name=None)]
        return [[escape(str(cell)) for cell in row] for row in rows]

    def _pairs(self, escape: Callable[[str], str]) -> list[list[str]]:
        """Lay the facts out in two columns, reading down."""
        facts = [[escape(f"{label}:"), escape(str(value))] for label, value in self.facts.items()]
        half = (len(facts) + 1) // 2
        return [
            left + right
            for left, right in zip(facts[:half], [*facts[half:], ["", ""]], strict=False)
        ]
