"""matplotlib figures in one style, drawn without a display."""

import io
from pathlib import Path

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font
from matplotlib.text import Text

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


def number_undrawable_labels(figure: Figure) -> list[str]:
    """Puts [1], [2] and so on in place of the labels that the chart's font lacks letters for, and returns the key.

    A page shows the key as text, for which the browser has fonts in every script.
    """
    numbers: dict[str, str] = {}
    for label in figure.findobj(Text):
        font, text = get_font(findfont(label.get_fontproperties())), label.get_text()
        if not all(letter == "\n" or font.get_char_index(ord(letter)) for letter in text):
            label.set_text(numbers.setdefault(text, f"[{len(numbers) + 1}]"))
    return [f"{number} {text}" for text, number in numbers.items()]
