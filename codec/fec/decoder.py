"""Recovers lost items from the parity of the frames that arrived."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.fec.format import POSITIONS, Parity, fingerprint, read_record, symbol_count, to_symbols
from twinref.core.codec.fec.galois import padded, solve

MAX_UNKNOWNS = 768  # Elimination takes cubic time.
_MAX_WINDOW_BYTES = 64 * 2**20

Items = Callable[[int], Sequence[bytes]]


@dataclass
class _Equations:
    index: int
    end: int  # unwrapped, from the start of the window
    parity: Parity


def _latest_run(parities: Mapping[int, Sequence[Parity]]) -> list[_Equations]:
    """The latest frames whose symbols are numbered in one sequence, oldest first."""
    run: list[_Equations] = []
    for index in sorted(parities, reverse=True):
        for parity in parities[index]:
            if not run:
                run.append(_Equations(index, 0, parity))
                continue
            later = run[-1]
            gap = (later.parity.end - parity.end) % POSITIONS
            in_step = (later.index - index - later.parity.serial + parity.serial) & 0xFF == 0
            if in_step and parity.size == later.parity.size and gap <= later.parity.span:
                run.append(_Equations(index, later.end - gap, parity))
    start = min((one.end - one.parity.span for one in run), default=0)
    return [_Equations(one.index, one.end - start, one.parity) for one in reversed(run)]


class ParityDecoder:
    """Keeps nothing but what it recovered, so that data can be offered in any order."""

    def __init__(self) -> None:
        # By the frame that completed a repair: how far before its end each recovered (frame, item) ends
        self._recovered: dict[int, dict[tuple[int, bytes], int]] = {}

    def recover(
        self, parities: Mapping[int, Sequence[Parity]], items: Items, first_lost: int
    ) -> dict[int, list[bytes]]:
        """What can newly be recovered, by frame. `items` gives what is already known of a frame."""
        run = _latest_run(parities)
        if not run or run[-1].index < first_lost or run[-1].end * run[-1].parity.size > _MAX_WINDOW_BYTES:
            return {}
        self._recovered = {index: found for index, found in self._recovered.items() if index >= run[0].index}
        places = self._places(run, items)
        unknown = np.ones(run[-1].end, bool)
        for start, end, _, _ in places:
            unknown[max(start, 0) : max(end, 0)] = False
        chosen = _solvable([one for one in run if one.index >= first_lost], unknown)
        if not chosen:
            return {}
        return self._solve(chosen, places, unknown)

    def _places(self, run: list[_Equations], items: Items) -> list[tuple[int, int, int, bytes]]:
        """The start, end, frame and bytes of each known item whose position can be told."""
        size = run[-1].parity.size
        ends: dict[tuple[int, bytes], int] = {}
        for one in run:
            end = one.end
            if not one.parity.layouts and not one.parity.first_row and len(own := items(one.index)) == 1:
                ends[one.index, own[0]] = end
            for back, layout in enumerate(one.parity.layouts):
                known = items(one.index - back)
                by_mark = {fingerprint(item): item for item in known if (one.index - back, item) not in ends}
                for count, mark in reversed(layout):
                    if mark in by_mark:
                        ends[one.index - back, by_mark[mark]] = end
                    end -= count
            for key, behind in self._recovered.get(one.index, {}).items():
                ends[key] = one.end - behind
        return [(end - symbol_count(item, size), end, index, item) for (index, item), end in ends.items()]

    def _solve(
        self, chosen: list[_Equations], places: list[tuple[int, int, int, bytes]], unknown: NDArray[np.bool_]
    ) -> dict[int, list[bytes]]:
        last = chosen[-1]
        size, serial_offset = last.parity.size, last.parity.serial - last.index
        low = min(one.end - one.parity.span for one in chosen)
        symbols = np.zeros((last.end, padded(size)), np.uint8)
        for start, end, index, item in places:
            if low < end <= last.end:
                symbols[max(start, 0) : end] = to_symbols(item, (index + serial_offset) & 0xFF, size)[max(-start, 0) :]
        wanted = low + np.flatnonzero(unknown[low : last.end])
        factors = np.zeros((sum(one.parity.row_count for one in chosen), last.end), np.uint8)
        sums = np.frombuffer(b"".join(one.parity.rows for one in chosen), np.uint8).reshape(-1, size).copy()
        line = 0
        for one in chosen:
            covered, lines = slice(one.end - one.parity.span, one.end), slice(line, line + one.parity.row_count)
            factors[lines, covered], known = one.parity.equations(symbols[covered], one.parity.row_count)
            sums[lines] ^= known
            line = lines.stop
        solved = {int(wanted[column]): values for column, values in solve(factors[:, wanted], sums).items()}
        for position, values in solved.items():
            symbols[position, :size] = values
        data = symbols[:, :size].tobytes()
        found: dict[int, list[bytes]] = {}
        end = 0
        for position in sorted(solved):
            if position >= end and (record := read_record(data[position * size :])):
                item, serial, length = record
                index, end = last.index - ((last.parity.serial - serial) & 0xFF), position - (-length // size)
                found.setdefault(index, []).append(item)
                self._recovered.setdefault(last.index, {})[index, item] = last.end - end
        return found


def _solvable(run: list[_Equations], unknown: NDArray[np.bool_]) -> list[_Equations]:
    """The longest stretch of frames with at least as many rows as their windows have unknown symbols."""
    before = np.concatenate([[0], np.cumsum(unknown)])
    useful = [one for one in run if one.parity.row_count and before[one.end] > before[one.end - one.parity.span]]
    if not useful:
        return []
    starts, ends = (before[[one.end - back * one.parity.span for one in useful]] for back in (1, 0))
    counts = np.array([one.parity.row_count for one in useful])
    through = np.cumsum(counts)
    rows, needed = through - (through - counts)[:, None], ends - starts[:, None]  # by first and last frame
    stretches = np.argwhere(np.triu((rows >= needed) & (needed > 0) & (rows <= MAX_UNKNOWNS)))
    if not len(stretches):
        return []
    first, last = max(stretches.tolist(), key=lambda stretch: (stretch[1], -stretch[0]))
    return useful[first : last + 1]
