"""What a measure is."""

from collections.abc import Callable
from typing import NamedTuple

from twinref.lab.frames import RunResult

UNKNOWN = "unknown"


class Measure(NamedTuple):
    key: str
    """Its name in files and in a scenario's `[expect]`."""
    label: str
    unit: str
    digits: int
    of: Callable[[RunResult], float | None]
    """None where the run does not show it."""
    lower_is_better: bool = False
    needs_live_end: bool = False
    """In a run that ends frozen the figure leaves out what never arrived, so it meets no expectation."""
    unknown_if: str = ""

    def figure(self, value: float | None) -> str:
        return UNKNOWN if value is None else f"{value:.{self.digits}f}"

    def text(self, value: float | None) -> str:
        return UNKNOWN if value is None else f"{self.figure(value)} {self.unit}".strip()

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label
