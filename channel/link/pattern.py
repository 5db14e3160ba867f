"""Loss patterns: which packets of a run are lost."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from twinref.core.channel.link.trace import is_trace, parse_trace
from twinref.core.channel.text import content_lines, read_text
from twinref.core.video.errors import InputError

_SEPARATORS = re.compile(r"[\s,;\"\[\]]+")
_STRAY = re.compile(r"[^01]")
_EMPTY_CELL = re.compile(r"(^|[,;])\s*[,;]")
_BURST = re.compile(b"\x01+")


@dataclass(frozen=True)
class Pattern:
    losses: bytes
    """One byte a packet: 1 if it is lost, else 0."""

    def __len__(self) -> int:
        return len(self.losses)

    def __str__(self) -> str:
        return self.losses.translate(bytes.maketrans(b"\0\1", b"01")).decode()

    def lost(self, index: int) -> bool:
        """The pattern starts again after its end."""
        return self.losses[index % len(self.losses)] == 1

    @cached_property
    def rate(self) -> float:
        return self.losses.count(1) / len(self.losses)

    @cached_property
    def bursts(self) -> Counter[int]:
        """How many runs of losses there are of each length."""
        return Counter(map(len, _BURST.findall(self.losses)))

    @property
    def mean_burst(self) -> float:
        return self.losses.count(1) / self.bursts.total() if self.bursts else 0.0

    def describe(self) -> str:
        return f"{len(self)} entries, {self.rate:.1%} lost, mean burst {self.mean_burst:.1f}"

    def warning(self) -> str | None:
        if self.rate <= 0.5:
            return None
        return (
            f"the pattern loses {self.rate:.1%} of the packets: "
            "if its file marks a loss with the other digit, name that digit with --lost-symbol"
        )


def parse_pattern(text: str, lost: int = 1) -> Pattern:
    """Reads zeros and ones, in any layout. `lost` is the digit that marks a loss."""
    if lost not in (0, 1):
        raise InputError(f"a loss is marked by 0 or 1, not {lost}")
    if is_trace(text):
        return Pattern(parse_trace(text).media_losses())
    rows = []
    for number, line in content_lines(text):
        digits = _SEPARATORS.sub("", line)
        if stray := _STRAY.search(digits):
            raise InputError(f"line {number} has {stray[0]!r}: a pattern holds only 0 and 1, and comments after #")
        if _EMPTY_CELL.search(line.rstrip(",; \t")):
            raise InputError(f"line {number} has an empty cell, which would shift the packets after it")
        rows.append(digits)
    if not any(rows):
        raise InputError("the pattern is empty: write a 0 or a 1 for each packet")
    return Pattern("".join(rows).encode().translate(bytes.maketrans(b"01" if lost else b"10", b"\0\1")))


def read_pattern(path: Path, lost: int = 1) -> Pattern:
    """Reads a pattern file, or the forward losses of a recorded trace."""
    text = read_text(path)
    try:
        return parse_pattern(text, lost)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
