"""Loss patterns: which packets of a run are lost."""

import logging
import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

from twinref.core.channel.link.trace import is_trace, parse_trace
from twinref.core.channel.text import cells_of, column_name, content_lines, delimiter_of, read_text
from twinref.core.video.errors import InputError

_SEPARATORS = re.compile(r"[\s,;\"\[\]]+")
_STRAY = re.compile(r"[^01]")
_EMPTY_CELL = re.compile(r"(^|[,;])\s*[,;]")
_BURST = re.compile(b"\x01+")
_SPELLED = re.compile(r"\b(?:true|false)\b|(?<![\d.])[01]\.0+(?![\d.])", re.IGNORECASE)
_DIGITS = {"true": "1", "false": "0"}
_HEADING = re.compile(r'[\s",;]*(?!(?:true|false|nan|none|null|inf(?:inity)?)\b)[^\W\d_]{2}', re.IGNORECASE)
_LOSS_WORDS = {"lost", "loss", "losses", "dropped", "drop", "erased", "erasure", "missing"}
_ARRIVAL_WORDS = {"received", "arrived", "delivered"}
_WHOLE_NUMBER = re.compile(r"0|[1-9][0-9]{0,8}")
_LOOKED_AT = 1000
_LIST_ADVICE = "give frame numbers to the relay's --lose-frames, or write a 0 or a 1 for every frame"

log = logging.getLogger(__name__)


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
    lines = _loss_column(list(content_lines(text)), lost)
    rows = []
    for number, line in lines:
        digits = _SEPARATORS.sub("", _SPELLED.sub(lambda word: _DIGITS.get(word[0].lower(), word[0][0]), line))
        if stray := _STRAY.search(digits):
            advice = f"; {_LIST_ADVICE}" if _is_list_of_numbers(lines) else ""
            raise InputError(
                f"line {number} has {stray[0]!r}: a pattern holds only 0 and 1, and comments after #{advice}"
            )
        if _EMPTY_CELL.search(line.rstrip(",; \t")):
            raise InputError(f"line {number} has an empty cell, which would shift the packets after it")
        rows.append(digits)
    if not any(rows):
        raise InputError("the pattern is empty: write a 0 or a 1 for each packet")
    if _is_list_of_numbers(lines):
        log.warning(
            "the pattern is read as one digit for each packet, but it looks like a list of numbers: %s", _LIST_ADVICE
        )
    return Pattern("".join(rows).encode().translate(bytes.maketrans(b"01" if lost else b"10", b"\0\1")))


def _loss_column(lines: list[tuple[int, str]], lost: int) -> list[tuple[int, str]]:
    """Leaves out title and header lines, and the columns of a table other than that of the losses."""
    start = 0
    while start < len(lines) - 1 and _HEADING.match(lines[start][1]):
        start += 1
    if not start:
        return lines
    number, header = lines[start - 1]
    delimiter = delimiter_of(header)
    names = [set(column_name(cell).split("_")) for cell in cells_of(header, delimiter)]
    place = next(
        (place for words in (_LOSS_WORDS, _ARRIVAL_WORDS) for place, name in enumerate(names) if name & words), None
    )
    if place is not None and lost and not set().union(*names) & _LOSS_WORDS:
        raise InputError(f"line {number} says that a 1 is a packet that arrived: give --lost-symbol 0")
    if delimiter == " " or sum(map(bool, names[1:] and cells_of(header, delimiter))) < 2:
        return lines[start:]
    if place is None:
        raise InputError(f"line {number} names several columns: call that of the losses `lost`")
    return [(number, "".join(cells_of(line, delimiter)[place : place + 1]) or ",0") for number, line in lines[start:]]


def _is_list_of_numbers(lines: list[tuple[int, str]]) -> bool:
    """Rising whole numbers, such as `10, 11, 100`."""
    words = [word for _, line in lines[:_LOOKED_AT] for word in _SEPARATORS.split(line)[:_LOOKED_AT] if word]
    if len(words) < 2 or not all(_WHOLE_NUMBER.fullmatch(word) for word in words):
        return False
    return max(map(int, words)) > 1 and all(int(a) < int(b) for a, b in pairwise(words))


def read_pattern(path: Path, lost: int = 1) -> Pattern:
    """Reads a pattern file, or the forward losses of a recorded trace."""
    text = read_text(path)
    try:
        return parse_pattern(text, lost)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
