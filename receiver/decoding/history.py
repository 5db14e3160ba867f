"""Decodes frames in order, and decodes them again when more becomes known of one that was shown incomplete."""

from dataclasses import replace
from typing import NamedTuple

from twinref.core.codec.decoder import Parsed
from twinref.core.codec.fec.format import REPAIR_WINDOW
from twinref.core.codec.fec.packet_parity import MAX_WINDOW_FRAMES
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.decoding.arrivals import Arrival, StreamParameters
from twinref.core.receiver.decoding.timeline import Inputs, State, Step, advance, parse

# What one frame's interval may spend on earlier frames: eight of 720p. It is counted in macroblocks and not in
# time, so that a live receiver and a replay show the same pictures.
_CATCH_UP_MACROBLOCKS = 8 * 3600
_CONCEALING_COST = 2  # in decoded frames
_PRODUCTS_PER_MACROBLOCK = 20_000  # Both measured at 720p and 2 Mb/s.
_LEAST_CATCH_UP = 3  # frames in each interval, whatever their size
_UNCHANGING = Concealment()


class _Damaged(NamedTuple):
    """A frame that was decoded incomplete."""

    before: State
    evidence: object  # what was known of it then


class History:
    def __init__(self) -> None:
        self.state = State(StreamParameters())
        """After the last frame that was shown."""
        self._damaged: dict[int, _Damaged] = {}
        self._incomplete: set[int] = set()
        self._redoing: tuple[int, State] | None = None  # the next frame to decode again, and the state before it
        self._sweeps: dict[int, int] = {}  # the last frame of each intra sweep, by its first
        self._horizon = 0

    @property
    def first_damaged(self) -> int | None:
        """The oldest frame that may yet be decoded again."""
        return min([*self._damaged, *([self._redoing[0]] if self._redoing else [])], default=None)

    def give_up(self) -> None:
        self._damaged.clear()
        self._redoing = None

    def move_to(self, index: int, horizon: int) -> None:
        self._horizon = horizon
        if self._damaged:
            # Each holds pictures. Packet parity mends a long backlog all at once, so only the oldest waits for it.
            old = sorted(one for one in self._damaged if one < index - REPAIR_WINDOW)
            for one in old[bool(old and old[0] >= index - MAX_WINDOW_FRAMES) :]:
                del self._damaged[one]
        if index % MAX_WINDOW_FRAMES == 0:
            self._sweeps = {first: last for first, last in self._sweeps.items() if last >= index - MAX_WINDOW_FRAMES}
            oldest = min(self._sweeps, default=index - MAX_WINDOW_FRAMES)
            self._incomplete = {one for one in self._incomplete if one >= oldest}

    def decode(self, index: int, inputs: Inputs, parsed: Parsed | None = None) -> Step:
        step = self._step(index, self.state, inputs, parsed)
        self.state = step.after
        return step

    def catch_up(self, index: int, inputs: Inputs, products: int = 0) -> None:
        """Decodes again, towards `index`, from the oldest damaged frame of which more is now known.

        Until it gets there, frames are shown from the damaged state. `products` is what parity has cost this interval.
        """
        position, state = self._redoing or (index, self.state)
        for one in sorted(self._damaged):
            if one < position and self._damaged[one].evidence != self._evidence(one, inputs):
                position, state = one, self._damaged[one].before
        size = self.state.past[0].macroblocks.size if self.state.past else 1
        budget = max((_CATCH_UP_MACROBLOCKS - products // _PRODUCTS_PER_MACROBLOCK) // size, _LEAST_CATCH_UP)
        # The last frame is worth going over the budget for: it saves a whole interval of damage.
        while position < index and (budget > 0 or position == index - 1):
            if _is_referenced(inputs.arrival(position)):
                step = self._step(position, state, inputs)
                state, budget = step.after, budget - (1 if step.is_whole else _CONCEALING_COST)
            else:
                state = state._replace(setup=inputs.arrival(position).applied_to(state.setup))
                self._damaged.pop(position, None)
            position += 1
        if position < index:
            self._redoing = position, state
        else:
            self._redoing, self.state = None, state

    def _evidence(self, index: int, inputs: Inputs) -> object:
        later = inputs.method.revises and any(inputs.arrival(one).slices for one in range(index + 1, self._horizon + 1))
        return inputs.arrival(index).revision, later

    def _step(self, index: int, state: State, inputs: Inputs, parsed: Parsed | None = None) -> Step:
        # The first packet may be lost and repaired, but its parameter sets come only with their next repeat.
        for later in range(index + 1, self._horizon + 1):
            if state.setup.sets.latest and state.setup.sets.pictures:
                break
            state = State(inputs.arrival(later).applied_to(state.setup))
        arrival = inputs.arrival(index)
        # Only our own sweeps are trusted: x264 promises an exact match that deblocking can spoil.
        if arrival.recovers_in is not None and arrival.applied_to(state.setup).info:
            self._sweeps[index] = index + arrival.recovers_in
        ends_sweep = False
        if self._sweeps and (last := self._sweep_ends(index)):
            parsed = parsed or parse(arrival.slices, arrival.applied_to(state.setup), state.past)
            if parsed.is_whole:
                inputs, ends_sweep = inputs._replace(method=_UNCHANGING), index in last
        step = advance(index, state, inputs, parsed)
        if step.is_whole:
            self._damaged.pop(index, None)
            self._incomplete.discard(index)
        else:
            self._damaged[index] = _Damaged(state, self._evidence(index, inputs))
            self._incomplete.add(index)
        return _as_exact(step) if ends_sweep else step

    def _sweep_ends(self, index: int) -> list[int]:
        """The last frame of each intra sweep that has come this far without a loss."""
        return [
            last
            for first, last in self._sweeps.items()
            if first <= index <= last and self._incomplete.isdisjoint(range(first, index))
        ]


def _is_referenced(arrival: Arrival) -> bool:
    return not arrival.whole_slices or arrival.whole_slices[0][0] >> 5 > 0  # nal_ref_idc


def _as_exact(step: Step) -> Step:
    if step.result is None or step.result.damaged_since is None:
        return step
    past = tuple(replace(one, damaged_since=None) for one in step.after.past)
    after = step.after._replace(references=step.after.references._replace(past=past))
    return step._replace(after=after, result=replace(step.result, damaged_since=None))
