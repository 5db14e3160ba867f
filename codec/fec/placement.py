"""Lays the frames that some parity covers out in lines, and finds which bytes of them are missing."""

from collections.abc import Iterator, Mapping
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.fec.galois import padded
from twinref.core.codec.fec.held import HeldFrame
from twinref.core.codec.fec.layout import SERIALS, split_units
from twinref.core.codec.fec.packet_parity import LINE_NUMBERS, PacketParity


class FrameParity(NamedTuple):
    """The parity that arrived with one frame. All of it has the same header."""

    frame: int
    packets: list[PacketParity]

    @property
    def header(self) -> PacketParity:
        return self.packets[0]

    def follows(self, earlier: "FrameParity") -> bool:
        """Whether it reaches back to that frame, so that both number their lines alike."""
        mine, other, distance = self.header, earlier.header, self.frame - earlier.frame
        in_step = mine.width == other.width and (mine.serial - other.serial - distance) % SERIALS == 0
        return in_step and mine.window.frames > distance


class Placement:
    """Lines are counted from the oldest that `chain` covers."""

    def __init__(self, chain: list[FrameParity], frames: Mapping[int, HeldFrame]) -> None:
        newest, windows = chain[-1], [one.header.window for one in chain]
        self.width = newest.header.width
        self._frames, self._serial_offset = frames, newest.header.serial - newest.frame
        ends = accumulate(((later.end - one.end) % LINE_NUMBERS for one, later in pairwise(windows)), initial=0)
        bounds = np.array([(end - window.lines, end) for window, end in zip(windows, ends, strict=True)])
        self.bounds: NDArray[np.int64] = bounds - bounds.min()
        """The first line and the end of each frame's window."""
        self.line_count = int(self.bounds[-1, 1])
        self.gaps: list[tuple[int, int]] = []
        """The missing bytes, in order."""
        self._starts = self._locate(chain)
        self._known: list[tuple[int, bytes]] = []
        self._find_gaps()

    def _locate(self, chain: list[FrameParity]) -> dict[int, int]:
        """The first line of each frame that the windows' edges and the frames' sizes tell."""
        starts = {}
        for one, (first, end) in zip(chain, self.bounds.tolist(), strict=True):
            starts[one.frame + 1 - one.header.window.frames], starts[one.frame + 1] = first, end
        held = ((index, self._frames.get(index)) for index in range(min(starts), max(starts)))
        counts = {index: -(-frame.length // self.width) for index, frame in held if frame and frame.length}
        for index, count in counts.items():
            if index in starts:
                starts.setdefault(index + 1, starts[index] + count)
        for index, count in reversed(counts.items()):
            if index + 1 in starts:
                starts.setdefault(index, starts[index + 1] - count)
        return dict(sorted(starts.items()))

    def _find_gaps(self) -> None:
        width = self.width
        reached, limit = 0, self.line_count * width
        for index, line in self._starts.items():
            if (frame := self._frames.get(index)) is None:
                continue
            runs = frame.runs((index + self._serial_offset) % SERIALS)
            if frame.length is not None:
                runs = [*runs, (frame.length, bytes(-frame.length % width))]
            for offset, data in runs:
                start = line * width + offset
                if reached <= start <= limit - len(data):
                    if start > reached:
                        self.gaps.append((reached, start))
                    self._known.append((start, data))
                    reached = start + len(data)
        if reached < limit:
            self.gaps.append((reached, limit))

    def lines(self) -> NDArray[np.uint8]:
        """With zeros in the gaps, and each line padded for the kernels."""
        flat = bytearray(self.line_count * self.width)
        for start, data in self._known:
            flat[start : start + len(data)] = data
        packed = np.frombuffer(flat, np.uint8).reshape(self.line_count, self.width)
        if self.width == padded(self.width):
            return packed
        lines = np.zeros((self.line_count, padded(self.width)), np.uint8)
        lines[:, : self.width] = packed
        return lines

    def damaged_lines(self) -> NDArray[np.bool_]:
        damaged = np.zeros(self.line_count, bool)
        for start, end in self.gaps:
            damaged[start // self.width : -(-end // self.width)] = True
        return damaged

    def mended_frames(self, lines: NDArray[np.uint8], unsolved: NDArray[np.bool_]) -> Iterator[tuple[int, list[bytes]]]:
        """The NAL units of each frame that had gaps, and has no line left unsolved."""
        had_gaps, has_gaps = ([0, *np.cumsum(marks).tolist()] for marks in (self.damaged_lines(), unsolved))
        for (first, low), (after, high) in pairwise(self._starts.items()):
            if (
                0 <= low < high <= self.line_count
                and had_gaps[high] > had_gaps[low]
                and has_gaps[high] == has_gaps[low]
            ):
                found: dict[int, list[bytes]] = {}
                for serial, unit in split_units(lines[low:high, : self.width].tobytes()):
                    found.setdefault(first + (serial - self._serial_offset - first) % SERIALS, []).append(unit)
                if max(found, default=after) < after:
                    yield from found.items()
