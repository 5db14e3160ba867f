"""The demo in the terminal: a live view, or a line a second when piped, and the summary."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from twinref.demo.page.comparison import Comparison, Sample
from twinref.demo.tally import WORST_SHARE, Quality, RunTotals

LEVELS = "▁▂▃▄▅▆▇█"
ASCII_LEVELS = "_.,-~=*#"
LOW_DB, HIGH_DB = 18.0, 42.0
FRAMES_PER_CELL = 3
STYLES = {"twinref": "green", "ordinary": "dark_orange", "loss": "red"}


class Terminal:
    def __init__(self, comparison: Comparison, tally: RunTotals) -> None:
        self._comparison = comparison
        self._tally = tally
        self._console = Console(highlight=False, markup=False, emoji=False)
        self._live: Live | None = None
        self._second = 0

    def say(self, line: str) -> None:
        self._console.print(line, soft_wrap=True)

    @contextmanager
    def showing(self) -> Iterator[None]:
        if not self._console.is_interactive:
            yield
            return
        with Live(console=self._console, auto_refresh=False, transient=True) as self._live:
            yield

    def update(self, elapsed: float) -> None:
        if self._live:
            self._live.update(self._view(elapsed), refresh=True)
        elif int(elapsed) > self._second:
            self._second = int(elapsed)
            self.say(self._line())

    def summarise(self, elapsed: float, rates: Sequence[float | None], late: float | None) -> None:
        self.say(f"\nSummary of {elapsed:.1f} s")
        self._console.print(self._table(rates, latest=False))
        self.say(self._frames() + ("" if late is None else f"; {late:.0f} late"))
        self.say(self._losses())

    def _view(self, elapsed: float) -> RenderableType:
        channel = self._comparison.status.channel or {}
        link = ", ".join(str(channel[key]) for key in ("scenario", "phase", "summary") if channel.get(key))
        return Group(
            Text.assemble((f"\n{elapsed:.0f} s", "bold"), f"  {link}\n"),
            self._table(self._rates(), latest=True),
            Text(),
            self._strips(),
            Text(f"\n{self._frames()}\n{self._losses()}"),
            Text("Ctrl-C stops the demo.", "dim"),
        )

    def _line(self) -> str:
        tally, rates = self._tally, self._rates()
        return (
            f"{self._second:4} s  {tally.outcomes.total():5} frames  loss {_loss(tally):>5}"
            f"  mean PSNR: twinref {_db(tally.twinref.mean())} at {_rate(rates[0])}"
            f", ordinary {_db(tally.baseline.mean())} at {_rate(rates[1])}"
        )

    def _rates(self) -> tuple[float | None, float | None]:
        return self._comparison.status.sent.rate, self._comparison.baseline_rate.rate

    def _table(self, rates: Sequence[float | None], latest: bool) -> Table:
        table = Table("stream", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for title in ["bitrate", "mean PSNR", "worst 5%"] + ["now"] * latest:
            table.add_column(title, justify="right", min_width=9)
        samples = self._comparison.samples
        now = (samples[-1].twinref, samples[-1].baseline) if samples else (None, None)
        qualities: dict[str, Quality] = {"twinref": self._tally.twinref, "ordinary": self._tally.baseline}
        for (name, quality), rate, psnr in zip(qualities.items(), rates, now, strict=True):
            figures = [quality.mean(), quality.mean(WORST_SHARE)] + [psnr] * latest
            table.add_row(Text(name, STYLES[name]), _rate(rate), *map(_db, figures))
        return table

    def _strips(self) -> Text:
        """Each cell is the worst of a few frames, so that no dip hides."""
        samples = list(self._comparison.samples)
        start = (len(samples) - self._comparison.frames) % FRAMES_PER_CELL  # cells keep their frames as they scroll
        cells = [samples[first : first + FRAMES_PER_CELL] for first in range(start, len(samples), FRAMES_PER_CELL)]
        cells = cells[-max(10, self._console.width - 11) :]
        levels = ASCII_LEVELS if self._console.options.ascii_only else LEVELS
        strips = {
            "twinref": (_level([sample.twinref for sample in cell], levels) for cell in cells),
            "ordinary": (_level([sample.baseline for sample in cell], levels) for cell in cells),
            "loss": ("x" if _any_lost(cell) else " " for cell in cells),
        }
        return Text("\n").join(Text(f"{name:10}{''.join(strip)}", STYLES[name]) for name, strip in strips.items())

    def _frames(self) -> str:
        outcomes = self._tally.outcomes
        counts = ", ".join(f"{outcomes[name]} {name}" for name in ("decoded", "repaired", "partial", "concealed"))
        return f"{outcomes.total()} frames: {counts}"

    def _losses(self) -> str:
        tally = self._tally
        if not tally.packets:
            return "No picture has arrived, so loss and quality are unknown"
        return f"{tally.lost} of {tally.packets} packets lost ({_loss(tally)})"


def _any_lost(cell: Sequence[Sample]) -> bool:
    return any(sample.lost for sample in cell)


def _level(values: Sequence[float | None], levels: str) -> str:
    worst = min((value for value in values if value is not None), default=None)
    if worst is None:
        return " "
    return levels[min(max(math.floor((worst - LOW_DB) / (HIGH_DB - LOW_DB) * len(levels)), 0), len(levels) - 1)]


def _loss(tally: RunTotals) -> str:
    return f"{tally.lost / tally.packets:.1%}" if tally.packets else "-"


def _db(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f} dB"


def _rate(bits: float | None) -> str:
    return "-" if bits is None else f"{bits / 1000:.0f} kb/s"
