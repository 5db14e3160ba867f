"""The trace format: what the channel did to each packet, as CSV that makes it do the same again."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, cast

from twinref.core.channel.text import content_lines, read_text
from twinref.core.video.errors import InputError

VERSION = 1
MAX_DELAY = 3600.0
DIRECTIONS = ("forward", "reverse")

_MAGIC = "# twinref trace"
_COLUMNS = "time_ms,direction,flow,kind,bytes,outcome,delay_ms,flipped_bit,copy_delay_ms"
HEADER = f"{_MAGIC} {VERSION}\n{_COLUMNS}\n"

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
    return text.lstrip().startswith(_MAGIC)


def parse_trace(text: str) -> Trace:
    if not is_trace(text):
        raise InputError(f"not a trace: `relay --record` begins one with {_MAGIC!r}")
    version = text.lstrip().partition("\n")[0].removeprefix(_MAGIC).strip(" \t,")
    if version != str(VERSION):
        raise InputError(f"trace version {version} is unknown: this twinref reads version {VERSION}")
    fates = defaultdict(list)
    for number, line in content_lines(text):
        if line == _COLUMNS:
            continue
        try:
            entry = _parse_entry(line)
        except ValueError:
            raise InputError(f"line {number} is not a trace row of {_COLUMNS}") from None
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


def _parse_entry(line: str) -> Entry:
    time, direction, flow, kind, size, outcome, delay, bit, copy_delay = (cell.strip() for cell in line.split(","))
    if outcome not in ("forwarded", "lost", "overflow") or int(flow) < 0:
        raise ValueError(line)
    fate = Fate(
        cast(Outcome, outcome), _seconds(delay), int(bit) if bit else None, _seconds(copy_delay) if copy_delay else None
    )
    reverse, side = bool(DIRECTIONS.index(direction)), bool(("media", "side").index(kind))
    return Entry(float(time) / 1e3, reverse, int(flow), side, int(size), fate)


def _seconds(milliseconds: str) -> float:
    seconds = float(milliseconds) / 1e3
    if not 0 <= seconds <= MAX_DELAY:
        raise ValueError(milliseconds)
    return seconds
