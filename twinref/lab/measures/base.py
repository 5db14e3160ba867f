"""What a measure is."""

from collections.abc import Callable
from typing import NamedTuple

from twinref.lab.frames import RunResult


class Measure(NamedTuple):
    key: str
    """Its name in files and in a scenario's `[expect]`."""
    label: str
    unit: str
    digits: int
    of: Callable[[RunResult], float]
    lower_is_better: bool = False

    def text(self, value: float) -> str:
        return f"{value:.{self.digits}f} {self.unit}".strip()

    @property
    def heading(self) -> str:
        return f"{self.label} ({self.unit})" if self.unit else self.label
