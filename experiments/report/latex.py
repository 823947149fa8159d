"""A table as LaTeX. It needs the booktabs package and no other."""

import re
from textwrap import wrap

from experiments.report.tables import Cell, Table

HEADING_WIDTH = 11
SPECIAL = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    # At the start of a row, these would be read as options of the rule or line break before them.
    "[": "{[}",
    "*": "{*}",
    "·": r"$\cdot$",
    "±": r"$\pm$",
    "–": r"\textendash{}",
    "−": "$-$",
}


def escape(text: str) -> str:
    escaped = "".join(SPECIAL.get(letter, letter) if letter.isprintable() else " " for letter in text)
    return re.sub("-(?=-)", "-{}", escaped)


def to_latex(table: Table) -> str:
    """A tabular alone, so that the author chooses its float, caption and size."""
    sides = ["l" if cell.is_name else "r" for cell in table.rows[0]]
    headings = [
        _stack([escape(line) for line in wrap(heading, HEADING_WIDTH, break_long_words=False)], side, "b")
        for heading, side in zip(table.headings, sides, strict=True)
    ]
    lines = [
        f"% {table.title}. {table.note}",
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{''.join(sides)}}}",
        r"\toprule",
        _row(headings),
        r"\midrule",
        *(_row([_cell(cell) for cell in row]) for row in table.rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _cell(cell: Cell) -> str:
    if cell.is_name:
        return escape(cell.text)
    value, interval = (escape(text.replace("-", "−")) for text in (cell.text, cell.interval))
    if cell.sign:
        value = rf"\textbf{{\boldmath {value}}}"
    return _stack([value, rf"\scriptsize {interval}"], "r", "t") if interval else value


def _stack(lines: list[str], side: str, anchor: str) -> str:
    if len(lines) < 2:
        return "".join(lines)
    return rf"\begin{{tabular}}[{anchor}]{{@{{}}{side}@{{}}}}" + r"\\".join(lines) + r"\end{tabular}"


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
