"""One paper's part of the report. Tables are also written as CSV, and plots as PNG with their points as CSV."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from twinref.config.cells import Cell
from twinref.lab.papers.findings import Finding
from twinref.lab.report.figures import COLOURS, new_figure, save_figure
from twinref.lab.report.page import Page
from twinref.lab.report.tables import markdown_table, write_csv

_MOST_MARKERS = 12


class Curve(NamedTuple):
    x: ArrayLike
    y: ArrayLike
    model_of: str | None = None
    """It is drawn dashed, in the colour of the curve with this label."""


Panels = Mapping[str, Mapping[str, Curve]]
"""Curves by the title of their panel and their label."""


@dataclass
class Chapter:
    paper: str
    folder: Path
    exhibits: list[Callable[[Page], None]] = field(default_factory=list)
    """Each adds a table or a plot to the page, once the findings stand above it."""
    findings: list[Finding] = field(default_factory=list)
    summary: list[str] = field(default_factory=list)
    """Markdown of the tables that are worth quoting beside the findings."""

    def table(
        self, name: str, caption: str, columns: Sequence[str], rows: Iterable[Sequence[Cell]], quoted: bool = False
    ) -> None:
        if listed := list(rows):
            write_csv(self.folder / f"{self.paper}-{name}.csv", columns, listed)
            self.exhibits.append(lambda page: page.table(columns, listed, caption))
            self.summary += [caption, markdown_table(columns, listed)] if quoted else []

    def plot(self, name: str, caption: str, x_label: str, y_label: str, panels: Panels, log_x: bool = False) -> None:
        if not panels:
            return
        columns = 2 if len(panels) == 4 else min(len(panels), 3)
        rows = -(-len(panels) // columns)
        figure, all_axes = new_figure(columns, rows, height=3.6 if rows < 3 else 1.9)
        labels = list(dict.fromkeys(label for curves in panels.values() for label in curves))
        solid = [label for label in labels if not any(c[label].model_of for c in panels.values() if label in c)]
        lines, points = {}, []
        for axes, (panel, curves) in zip(all_axes, panels.items(), strict=False):
            for label, curve in curves.items():
                x, y = np.asarray(curve.x, float), np.asarray(curve.y, float)
                style = "--" if curve.model_of else "o-" if len(x) <= _MOST_MARKERS else "-"
                colour = COLOURS[solid.index(curve.model_of or label) % len(COLOURS)]
                (lines[label],) = axes.plot(x, y, style, color=colour, markersize=4, linewidth=1.4)
                points += [[panel, label, *point] for point in zip(x.tolist(), y.tolist(), strict=True)]
            axes.set_title(panel, fontsize="medium")
            if log_x:
                axes.set_xscale("log", base=2)
                axes.xaxis.set_major_formatter("{x:.0f}")
        for axes in all_axes[len(panels) :]:
            axes.set_visible(False)
        figure.supxlabel(x_label, fontsize="medium")
        figure.supylabel(y_label, fontsize="medium")
        figure.legend(lines.values(), lines, loc="outside upper center", ncols=min(len(lines), 4), frameon=False)
        save_figure(figure, self.folder / f"{self.paper}-{name}.png")
        write_csv(self.folder / f"{self.paper}-{name}.csv", ["Panel", "Curve", x_label, y_label], points)
        self.exhibits.append(lambda page: page.figure(figure, caption))


class Experiment(Protocol):
    """It adds its measurements to the plan when it is made, and reports once they have run."""

    def report(self, chapter: Chapter) -> None: ...
