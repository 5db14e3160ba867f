"""matplotlib figures in one style, drawn without a display."""

import io
from pathlib import Path

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from twinref.core.video.output import write_atomically

COLOURS = ["#0b63c5", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a4c93", "#7a8594", "#8c564b", "#1c2430"]
_WIDTH_INCHES = 10.5


def new_figure(
    columns: int = 1, rows: int = 1, height: float = 3.4, share_x: bool = False
) -> tuple[Figure, list[Axes]]:
    """A page-wide figure and its axes, row by row. `height` is that of one row, in inches."""
    rcParams["text.parse_math"] = False  # A `$` in a file name is not a formula. Labels read this as they are made.
    figure = Figure(figsize=(_WIDTH_INCHES, height * rows), dpi=140, layout="constrained")
    all_axes = list(figure.subplots(rows, columns, sharex=share_x, squeeze=False).flat)
    for axes in all_axes:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6e9ee")
        axes.set_axisbelow(True)
    return figure, all_axes


def save_figure(figure: Figure, path: str | Path) -> None:
    drawing = io.BytesIO()
    figure.savefig(drawing, format=Path(path).suffix.lstrip("."))
    write_atomically(Path(path), drawing.getvalue())
