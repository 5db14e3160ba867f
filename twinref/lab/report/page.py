"""A self-contained HTML page. Whatever is added stays text: nothing becomes markup."""

import io
from base64 import b64encode
from collections.abc import Collection, Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from twinref.config.cells import Cell
from twinref.core.video.convert import to_image
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.output import write_atomically
from twinref.lab.report.tables import format_cell, numeric_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Page:
    def __init__(self, title: str, subtitle: str = "") -> None:
        self.title = title
        self._parts = [_element("h1", title)]
        if subtitle:
            self._parts.append(_element("p", subtitle, "subtitle"))

    def heading(self, text: str) -> None:
        self._parts.append(_element("h2", text))

    def text(self, text: str) -> None:
        self._parts.append(_element("p", text))

    def note(self, text: str) -> None:
        self._parts.append(_element("p", text, "note"))

    def facts(self, facts: Mapping[str, str]) -> None:
        items = "".join(f"<div>{_element('dt', name)}{_element('dd', value)}</div>" for name, value in facts.items())
        self._parts.append(f'<dl class="facts">{items}</dl>')

    def table(
        self, columns: Sequence[str], rows: Iterable[Sequence[Cell]], caption: str = "", highlight: Collection[int] = ()
    ) -> None:
        """`highlight` holds the numbers of the rows to stress."""
        rows = list(rows)
        styles = ["number" if numeric else "" for numeric in numeric_columns(columns, rows)]

        def line(tag: str, cells: Sequence[Cell], stressed: bool = False) -> str:
            inner = "".join(_element(tag, format_cell(cell), style) for cell, style in zip(cells, styles, strict=True))
            return f'<tr class="stressed">{inner}</tr>' if stressed else f"<tr>{inner}</tr>"

        body = "\n".join(line("td", row, number in highlight) for number, row in enumerate(rows))
        table = f"<table><thead>{line('th', columns)}</thead><tbody>{body}</tbody></table>"
        self._add_figure(f'<div class="scroll" tabindex="0">{table}</div>', caption)

    def figure(self, figure: "Figure", caption: str = "") -> None:
        from twinref.lab.report.figures import number_undrawable_labels

        caption = " ".join([caption, *number_undrawable_labels(figure)]).strip()
        drawing = io.BytesIO()
        figure.savefig(drawing, format="png")
        self._add_figure(_image(drawing.getvalue(), "png", caption or "Chart"), caption)

    def stills(self, stills: Iterable[tuple[str, Frame]], format: VideoFormat | None = None, caption: str = "") -> None:
        """Labelled pictures side by side."""
        cells = []
        for label, frame in stills:
            shape = float(frame.width / frame.height * (format.pixel_aspect if format else 1))
            image = _image(to_image(frame, format, quality=95), "jpeg", label, f"aspect-ratio:{shape:.4f}")
            cells.append(f"<div>{image}{_element('span', label)}</div>")
        self._add_figure(f'<div class="stills">{"".join(cells)}</div>', caption)

    def code(self, text: str, summary: str = "Settings") -> None:
        self._parts.append(f"<details>{_element('summary', summary)}{_element('pre', text)}</details>")

    def html(self) -> str:
        style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
        body = "\n".join([*self._parts, _element("footer", f"twinref {version('twinref')}")])
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
            f"{_element('title', self.title)}\n<style>{style}</style></head>\n<body>\n{body}\n</body></html>\n"
        )

    def write(self, path: str | Path) -> None:
        write_atomically(Path(path), self.html().encode(errors="replace"))

    def _add_figure(self, content: str, caption: str) -> None:
        self._parts.append(f"<figure>{content}{_element('figcaption', caption) if caption else ''}</figure>")


def _element(tag: str, text: str, style: str = "") -> str:
    attribute = f' class="{style}"' if style else ""
    return f"<{tag}{attribute}>{escape(text)}</{tag}>"


def _image(data: bytes, kind: str, description: str, style: str = "") -> str:
    return (
        f'<img alt="{escape(description)}" style="{style}" src="data:image/{kind};base64,{b64encode(data).decode()}">'
    )
