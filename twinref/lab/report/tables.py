"""Rows of results as CSV, Markdown or terminal text."""

import csv
import io
import math
import re
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from twinref.config.cells import Cell, csv_cell
from twinref.core.video.output import write_atomically

_FIGURE = re.compile(r"[-+−]?\d[\d.]*(%| .*)?|unknown")


def format_cell(cell: Cell) -> str:
    if cell is None or (isinstance(cell, float) and math.isnan(cell)):
        return "–"
    return f"{cell:.2f}" if isinstance(cell, float) else str(cell)


def numeric_columns(columns: Sequence[str], rows: Sequence[Sequence[Cell]]) -> list[bool]:
    """Which columns hold figures, and so align right."""
    return [
        all(not isinstance(cell := row[column], str) or not cell or _FIGURE.fullmatch(cell) for row in rows)
        for column in range(len(columns))
    ]


def write_csv(path: str | Path, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_cell, columns))
    writer.writerows(map(csv_cell, row) for row in rows)
    write_atomically(Path(path), text.getvalue().encode(errors="replace"))


def markdown_table(columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> str:
    rows = list(rows)
    rule = ["--:" if numeric else "---" for numeric in numeric_columns(columns, rows)]
    lines = ([_one_line(cell).replace("|", r"\|") for cell in row] for row in [columns, rule, *rows])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[Cell]], title: str = "") -> None:
    """Fits a terminal's width. When piped, each row stays on one line."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    rows = list(rows)
    terminal = sys.stdout.isatty()
    table = Table(box=box.SIMPLE_HEAD if terminal else None, pad_edge=False, show_edge=False)
    for name, numeric in zip(columns, numeric_columns(columns, rows), strict=True):
        table.add_column(Text(name), justify="right" if numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_one_line(cell)) for cell in row))
    console = Console(width=None if terminal else 10_000)
    if title:
        console.print(Text(_one_line(title), style="bold"))
    console.print(table)


def _one_line(cell: Cell) -> str:
    return "".join(character if character.isprintable() else " " for character in format_cell(cell))
