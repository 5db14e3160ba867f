"""The trace format: what the channel did to each packet, as CSV that makes it do the same again."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, cast, get_args

from twinref.core.channel.text import cells_of, column_name, content_lines, delimiter_of, read_text
from twinref.core.video.errors import InputError

VERSION = 1
MAX_DELAY = 3600.0
DIRECTIONS = ("forward", "reverse")

_MAGIC = "# twinref trace"
_COLUMNS = "time_ms,direction,flow,kind,bytes,outcome,delay_ms,flipped_bit,copy_delay_ms"
HEADER = f"{_MAGIC} {VERSION}\n{_COLUMNS}\n"

_VERSION_LINE = re.compile(r'^[\s",;]*#\s*twinref\s+trace\s*([^\s",;|]*)', re.IGNORECASE | re.MULTILINE)
_OPENING_CHARACTERS, _OPENING_LINES = 4096, 20
_GROUPING = re.compile(r"[\s'’]")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")  # or three decimals: it could be either

Outcome = Literal["forwarded", "lost", "overflow"]


class Fate(NamedTuple):
    """What becomes of one packet. Delays are in seconds."""

    outcome: Outcome
    delay: float = 0.0
    flipped_bit: int | None = None
    copy_delay: float | None = None


FORWARDED, LOST, OVERFLOW = Fate("forwarded"), Fate("lost"), Fate("overflow")


class Entry(NamedTuple):
    time: float
    reverse: bool
    flow: int
    """Flows are numbered in the order in which they appear."""
    side: bool
    """RTCP or a resend, rather than media."""
    size: int
    fate: Fate

    def row(self) -> str:
        outcome, delay, bit, copy_delay = self.fate
        return (
            f"{self.time * 1e3:.3f},{DIRECTIONS[self.reverse]},{self.flow},{'side' if self.side else 'media'},"
            f"{self.size},{outcome},{delay * 1e3:.6f},{'' if bit is None else bit},"
            f"{'' if copy_delay is None else f'{copy_delay * 1e3:.6f}'}\n"
        )


@dataclass(frozen=True)
class Trace:
    fates: dict[tuple[int, bool, bool], list[Fate]]
    """By flow, reverse and side."""
    flows: int

    def fate(self, flow: int, reverse: bool, side: bool, index: int) -> Fate:
        """Further flows and packets go round the recorded ones again."""
        fates = self.fates.get((flow % self.flows, reverse, side))
        return fates[index % len(fates)] if fates else FORWARDED

    def media_losses(self) -> bytes:
        """Of the flow that sent the most."""
        flows = [fates for (_, reverse, side), fates in self.fates.items() if not reverse and not side]
        if not flows:
            raise InputError("the trace holds no forward media packet")
        return bytes(fate.outcome != "forwarded" for fate in max(flows, key=len))


def is_trace(text: str) -> bool:
    start = text[:_OPENING_CHARACTERS]
    return bool(_VERSION_LINE.search(start)) or any(_is_header(line) for _, line in content_lines(start))


def _is_header(line: str) -> bool:
    return {"direction", "outcome"} <= set(map(column_name, cells_of(line, delimiter_of(line))))


def parse_trace(text: str) -> Trace:
    """The header may be left out, or name the columns in any order. What stands above it is a title."""
    if not is_trace(text):
        raise InputError(f"not a trace: `relay --record` begins one with {_MAGIC!r}")
    if (version := _VERSION_LINE.search(text[:_OPENING_CHARACTERS])) and version[1] != str(VERSION):
        raise InputError(f"trace version {version[1]} is unknown: this twinref reads version {VERSION}")
    lines = list(content_lines(text))
    start = next((place for place, (_, line) in enumerate(lines[:_OPENING_LINES]) if _is_header(line)), 0)
    delimiter, names = delimiter_of(lines[start][1] if lines else ""), _COLUMNS.split(",")
    fates = defaultdict(list)
    for number, line in lines[start:]:
        cells = cells_of(line.lower(), delimiter)
        if "direction" in cells:  # joined files have a header each
            names = [column_name(cell) for cell in cells]
            if missing := [name for name in _COLUMNS.split(",") if name not in names]:
                raise InputError(f"line {number}: the trace has no column {missing[0]}")
            continue
        try:
            if any(cells[len(names) :]):
                raise InputError(f"it has {len(cells)} cells for {len(names)} columns")
            entry = _parse_entry(dict(zip(names, cells, strict=False)), decimal_comma=delimiter != ",")
        except InputError as error:
            raise InputError(f"line {number} is not a trace row: {error}") from None
        fates[entry.flow, entry.reverse, entry.side].append(entry.fate)
    if not fates:
        raise InputError("the trace holds no packet")
    return Trace(dict(fates), 1 + max(flow for flow, _, _ in fates))


def read_trace(path: Path) -> Trace:
    text = read_text(path)
    try:
        return parse_trace(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parse_entry(row: dict[str, str], decimal_comma: bool) -> Entry:
    def word(column: str, words: tuple[str, ...]) -> str:
        if (cell := row.get(column, "")) not in words:
            raise InputError(f"{column} is {cell[:20]!r}, not {' or '.join(words)}")
        return cell

    def number(column: str, most: float = math.inf, whole: bool = False) -> float:
        cell = row.get(column, "")
        value = _number(cell, decimal_comma)
        if not (0 <= value <= most and math.isfinite(value)) or (whole and value % 1):
            kind = "a whole number" if whole else "a number"
            raise InputError(f"{column} is {cell[:20]!r}, not {kind} from 0" + f" to {most:.0f}" * math.isfinite(most))
        return value

    outcome = cast(Outcome, word("outcome", get_args(Outcome)))
    delay = number("delay_ms", MAX_DELAY * 1e3) / 1e3
    bit = int(number("flipped_bit", whole=True)) if row.get("flipped_bit") else None
    copy_delay = number("copy_delay_ms", MAX_DELAY * 1e3) / 1e3 if row.get("copy_delay_ms") else None
    reverse, side = word("direction", DIRECTIONS) == "reverse", word("kind", ("media", "side")) == "side"
    # The time and the size only inform a reader: playing a trace uses neither.
    time, size = (_number(row.get(column, ""), decimal_comma) for column in ("time_ms", "bytes"))
    fate, flow = Fate(outcome, delay, bit, copy_delay), int(number("flow", whole=True))
    return Entry(time / 1e3, reverse, flow, side, int(size) if math.isfinite(size) else 0, fate)


def _number(cell: str, decimal_comma: bool) -> float:
    """NaN for what is none. Of a comma and a point, the last is the decimal mark."""
    digits = _GROUPING.sub("", cell)
    if "," in digits and "." in digits:
        digits = digits.replace("," if digits.rindex(",") < digits.rindex(".") else ".", "").replace(",", ".")
    elif decimal_comma or not _THOUSANDS.fullmatch(digits):
        digits = digits.replace(",", ".")
    try:
        return float(digits)
    except ValueError:
        return math.nan
