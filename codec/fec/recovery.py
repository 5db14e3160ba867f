"""Restores whole frames from packet parity. It decodes nothing, so it serves H.264 and H.265 alike."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress

from twinref.core.codec.errors import StreamError
from twinref.core.codec.fec.held import HeldFrame
from twinref.core.codec.fec.packet_parity import MAX_WINDOW_FRAMES, PacketParity
from twinref.core.codec.fec.placement import FrameParity, Placement
from twinref.core.codec.fec.solver import Solver
from twinref.core.codec.jit.loader import load
from twinref.core.codec.side.messages import is_packet_parity

_MOST_BYTES = 64 << 20  # in one placement
_MOST_FAILURES = 3


class Recovery:
    """What it restores depends on the frames up to the horizon that it is given, and not on any that came early."""

    def __init__(self) -> None:
        load([__name__])
        self.lookahead = 0
        """How many frames the sender expects a receiver to wait for parity."""
        self.has_parity = False
        self.work = 0
        """About how many bytes the last call of `recover` multiplied."""
        self._waiting: dict[int, list[list[bytes] | PacketParity]] = {}
        self._frames: dict[int, HeldFrame] = {}
        self._failures: Counter[int] = Counter()  # by the first frame of the attempt
        self._oldest: int | None = None  # of the frames that are held
        self._whole_before = 0  # the frames before this one are whole, or past repair

    def add(self, index: int, items: Iterable[bytes]) -> None:
        """Takes NAL units and pieces of a frame, in any order. Parity that is corrupt is dropped."""
        waiting, data = self._waiting.setdefault(index, []), []
        for item in filter(None, items):
            if not is_packet_parity(item):
                data.append(item)
                continue
            with suppress(StreamError):
                waiting.append(parity := PacketParity.from_nal(item))
                self.lookahead, self.has_parity = parity.delay, True
        waiting.append(data)

    def is_whole(self, index: int) -> bool:
        """As of the last call of `recover`, like the next two."""
        return index in self._frames and self._frames[index].is_whole

    def is_repaired(self, index: int) -> bool:
        return index in self._frames and self._frames[index].is_repaired

    def nals(self, index: int) -> list[bytes]:
        """The frame's whole NAL units, without parity. They are in their order if the frame is whole."""
        return self._frames[index].units if index in self._frames else []

    def recover(self, horizon: int) -> dict[int, list[bytes]]:
        """The NAL units of each frame that has newly been restored."""
        self.forget_behind(horizon)
        self.work = 0
        ready = sorted(index for index in self._waiting if index <= horizon)
        for index in ready:
            self._take(index, self._waiting.pop(index))
        found: dict[int, list[bytes]] = {}
        while ready and self.has_parity and (more := self._recover_some(horizon)):
            for index, units in more.items():
                frame = self._frames.setdefault(index, HeldFrame())
                frame.complete(units)
                frame.is_repaired = True
            found |= more
        return found

    def forget_behind(self, present: int) -> None:
        """Drops the frames that are too old to matter. `recover` does so too."""
        index = present - 2 * MAX_WINDOW_FRAMES  # the window of the parity that covers the oldest frame in reach
        if self._oldest is None or index > self._oldest + MAX_WINDOW_FRAMES // 8:
            self._oldest = index
            self._waiting = {one: items for one, items in self._waiting.items() if one >= index}
            self._frames = {one: frame for one, frame in self._frames.items() if one >= index}
            self._failures = Counter({one: count for one, count in self._failures.items() if one >= index})

    def _take(self, index: int, items: list[list[bytes] | PacketParity]) -> None:
        frame = self._frames.setdefault(index, HeldFrame())
        for item in items:
            if isinstance(item, list):
                frame.add(item)
            elif not frame.parity:
                frame.parity[item.first_row] = item
                for back, size in enumerate(item.sizes):
                    self._frames.setdefault(index - back, HeldFrame()).describe(size)
            elif item[:4] == next(iter(frame.parity.values()))[:4]:
                frame.parity[item.first_row] = item

    def _recover_some(self, horizon: int) -> dict[int, list[bytes]]:
        for chain in self._chains(horizon):
            placement = Placement(chain, self._frames)
            if not placement.gaps or placement.line_count * placement.width > _MOST_BYTES:
                continue
            solver = Solver(chain, placement)
            for attempt in solver.attempts():
                first = chain[attempt.first].frame
                if self._failures[first] >= _MOST_FAILURES:
                    continue
                solved = solver.solve(solver.widened(attempt) if self._failures[first] else attempt)
                self.work, solver.work = self.work + solver.work, 0
                if found := {index: units for index, units in solved.items() if not self.is_whole(index)}:
                    return found
                self._failures[first] += 1
        return {}

    def _chains(self, horizon: int) -> list[list[FrameParity]]:
        """The parity that covers a frame with gaps, in groups whose windows overlap."""
        chains: list[list[FrameParity]] = []
        last_gap = None
        self._whole_before = max(self._whole_before, horizon - MAX_WINDOW_FRAMES)
        for index in range(self._whole_before, horizon + 1):
            frame = self._frames.get(index)
            if not (frame and frame.is_whole):
                last_gap = index
            elif last_gap is None:
                self._whole_before = index + 1
            if last_gap is None or not (frame and frame.parity):
                continue
            one = FrameParity(index, list(frame.parity.values()))
            if one.header.window.frames <= index - last_gap:
                continue
            if chains and one.follows(chains[-1][-1]):
                chains[-1].append(one)
            else:
                chains.append([one])
        return chains
