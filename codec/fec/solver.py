"""Fills the gaps of a placement from its parity.

Each column of bytes is a code of its own, and all share their factors. So a gap costs only the columns that it
touches, and need not begin or end with a line. Columns with the same gaps form a band, which is solved at once.
Most damaged lines are missing in every band, and are eliminated once for all of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.fec.galois import eliminate, product
from twinref.core.codec.fec.placement import FrameParity, Placement

_MOST_PRODUCTS = 1 << 30  # bytes multiplied in one attempt, which bounds its time whatever the packets claim
_MOST_COUNTS = 1 << 20
_SPARE_ROWS = 1  # n random rows leave n unknowns open once in 255 times; one more row makes that once in 65,000


class Attempt(NamedTuple):
    first: int  # in the chain
    rows: list[int]  # how many to use of each frame's, from that one on


class Solver:
    def __init__(self, chain: list[FrameParity], placement: Placement) -> None:
        self.work = 0
        """About how many bytes it has multiplied."""
        self._chain, self._placement = chain, placement
        self._edges = np.array(placement.gaps, np.int64).ravel()
        self._bands = np.unique(np.append(self._edges % placement.width, 0))  # the first column of each
        self._rows = np.array([sum(packet.row_count for packet in one.packets) for one in chain])

    def _unknowns_before(self, lines: NDArray[np.int64]) -> NDArray[np.int64]:
        """For each band, how many of the lines before each of these it lacks."""
        width = self._placement.width
        edge_lines = (self._edges - self._bands[:, None] + width - 1) // width
        firsts = np.pad(edge_lines[:, ::2], ((0, 0), (0, 1)), constant_values=self._placement.line_count)
        sums = np.zeros_like(firsts)
        np.cumsum(edge_lines[:, 1::2] - edge_lines[:, ::2], axis=1, out=sums[:, 1:])
        gap = np.searchsorted(self._edges[1::2], lines * width, "right")
        counts: NDArray[np.int64] = sums[:, gap] + np.maximum(lines - firsts[:, gap], 0)
        return counts

    def attempts(self) -> Iterator[Attempt]:
        """The stretches of the chain that have as many rows as unknowns, oldest first."""
        if len(self._bands) * (len(self._edges) + self._placement.bounds.size) > _MOST_COUNTS:
            return
        counts = self._unknowns_before(self._placement.bounds)
        expired, entered = counts[..., 0], counts[..., 1]  # by band and frame
        # Rows that cover a loss beyond repair are of no use, so each loss that leaves the window gives a new start.
        for first in [0, *(np.flatnonzero(np.diff(expired).any(axis=0)) + 1).tolist()]:
            base = expired[:, first, None]
            if rows := _rows_needed(entered[:, first:] - base, expired[:, first:] - base, self._rows[first:]):
                yield Attempt(first, rows)

    def widened(self, attempt: Attempt) -> Attempt:
        """With a few rows of every frame, for when the rows that should have done did not."""
        rows = np.full(len(self._chain) - attempt.first, 2 * _SPARE_ROWS)
        rows[: len(attempt.rows)] += attempt.rows
        return Attempt(attempt.first, np.minimum(rows, self._rows[attempt.first :]).tolist())

    def solve(self, attempt: Attempt) -> dict[int, list[bytes]]:
        """The NAL units of the frames that it completes."""
        placement, width, count = self._placement, self._placement.width, sum(attempt.rows)
        bounds = placement.bounds[attempt.first :][: len(attempt.rows)]
        unsolved = placement.damaged_lines()
        damaged = np.flatnonzero(unsolved)
        damaged = damaged[(damaged >= bounds.min()) & (damaged < bounds.max())]
        is_part = np.isin(damaged, self._edges[self._edges % width > 0] // width)
        gone, parts = damaged[~is_part], damaged[is_part]
        work = int(np.diff(bounds).ravel() @ attempt.rows) * width + count * len(gone) * (len(damaged) + width)
        work += max(count - len(gone), 0) * len(parts) * (len(parts) * len(self._bands) + width)
        if work > _MOST_PRODUCTS:
            return {}
        self.work += work
        lines = placement.lines()
        factors, sums = self._equations(attempt, lines, damaged)
        solved, rows, rest = eliminate(factors[:, ~is_part], np.hstack([factors[:, is_part], sums]))
        missing, is_open = self._solve_parts(parts, rest, lines.shape[1])
        lines[parts] ^= missing
        on_parts = rows[:, : len(parts)]
        lines[gone[solved], :width] = rows[:, len(parts) :] ^ product(on_parts, missing)[:, :width]
        unsolved[parts] = is_open
        unsolved[gone[solved]] = on_parts[:, is_open].any(axis=1)
        return dict(placement.mended_frames(lines, unsolved))

    def _solve_parts(
        self, parts: NDArray[np.int64], equations: NDArray[np.uint8], length: int
    ) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
        """What the lines that arrived in part lack, and which of them the equations leave open."""
        width, bands = self._placement.width, self._bands.tolist()
        factors, sums = equations[:, : len(parts)], equations[:, len(parts) :]
        missing, is_open = np.zeros((len(parts), length), np.uint8), np.zeros(len(parts), bool)
        for left, right in zip(bands, [*bands[1:], width], strict=True):
            wanted = np.flatnonzero(np.searchsorted(self._edges, parts * width + left, "right") % 2)
            if len(wanted):
                solved, values, _ = eliminate(factors[:, wanted], sums[:, left:right])
                missing[wanted[solved], left:right] = values
                if len(solved) < len(wanted):
                    is_open[np.delete(wanted, solved)] = True
        return missing, is_open

    def _equations(
        self, attempt: Attempt, lines: NDArray[np.uint8], damaged: NDArray[np.int64]
    ) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
        """The factors of the damaged lines, and what their missing bytes sum to."""
        width = self._placement.width
        factors = np.zeros((sum(attempt.rows), len(damaged)), np.uint8)
        sums = np.empty((len(factors), width), np.uint8)
        row = 0
        for place, wanted in enumerate(attempt.rows, attempt.first):
            (low, high), end = self._placement.bounds[place].tolist(), row + wanted
            first, last = np.searchsorted(damaged, (low, high)).tolist()
            for packet in self._chain[place].packets:
                if not (count := min(packet.row_count, end - row)):
                    break
                all_factors, known = packet.combine(lines[low:high], count)
                sent = np.frombuffer(packet.rows, np.uint8, count * width).reshape(count, width)
                factors[row : row + count, first:last] = all_factors[:, damaged[first:last] - low]
                sums[row : row + count] = sent ^ known[:, :width]
                row += count
        return factors, sums


def _rows_needed(entered: NDArray[np.int64], expired: NDArray[np.int64], rows: NDArray[np.int64]) -> list[int]:
    """How many of each frame's rows it takes to clear the backlog of every band; empty if they cannot.

    `entered` and `expired` count, by band and frame, the unknowns that have come into the window and left it.
    """
    supplied = np.cumsum(rows)
    balance = entered - supplied
    backlog = balance - np.minimum.accumulate(np.minimum(balance, 0), axis=1)
    is_hopeless = np.logical_or.accumulate((expired > supplied - rows).any(axis=0))
    is_clear = (backlog == 0) & entered.any(axis=0) & ~is_hopeless
    if not is_clear.any(axis=1).all():
        return []
    # Bands clear at different frames. Everything is known up to the earliest of their last.
    through = len(rows) - 1 - is_clear[:, ::-1].argmax(axis=1).max()
    count = through + is_clear[:, through:].argmax(axis=1).max() + 1
    due = np.diff(entered, axis=1, prepend=0)
    due[:, 1:] += backlog[:, :-1]
    most = due.max(axis=0)
    needed: list[int] = np.minimum(np.where(most > 0, most + _SPARE_ROWS, 0), rows)[:count].tolist()
    return needed if any(needed) else []
