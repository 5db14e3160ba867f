"""From NAL units, keyed by source frame, to one picture for every frame. It knows nothing of RTP or clocks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from twinref.core.codec.decoder import Parsed
from twinref.core.codec.errors import StreamError, UnsupportedStream
from twinref.core.codec.fec.format import REPAIR_WINDOW
from twinref.core.codec.jit.loader import load
from twinref.core.codec.macroblock import INTER
from twinref.core.codec.nal import is_slice
from twinref.core.codec.settings import MAX_DELAY
from twinref.core.codec.side.messages import StreamInfo
from twinref.core.codec.syntax.slice_header import CodedSlice
from twinref.core.receiver.concealment import create
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.decoding.arrivals import Arrival, StreamParameters
from twinref.core.receiver.decoding.repair import Repairer
from twinref.core.receiver.decoding.timeline import Inputs, State, Step, advance, parse
from twinref.core.video.frame import Frame, VideoFormat

__all__ = ["REPAIR_WINDOW", "Player", "Shown", "play"]

PREDICTED, INTRA, CONCEALED = range(3)
MAX_FRAMES_AHEAD = 1024

Outcome = Literal["decoded", "repaired", "partial", "concealed"]
_NOTHING = Arrival()


@dataclass
class Shown:
    index: int
    frame: Frame | None  # None until parameter sets have arrived
    outcome: Outcome
    method: str | None  # the concealment method, where one ran
    exact: bool  # known to equal the encoder's picture
    blocks: NDArray[np.uint8]  # PREDICTED, INTRA or CONCEALED, by macroblock row and column


@dataclass
class _Damaged:
    """A frame that was shown incomplete, and may yet be decoded again."""

    before: State
    evidence: object  # what was known of it then


class Player:
    def __init__(self, conceal: str | Concealment = "auto", lookahead: int | None = None) -> None:
        """`lookahead` is how many later frames a method may wait for: L of `multiframe`, and a cap on the rest."""
        load([__name__])
        self._wanted_lookahead = lookahead
        self._method = self._created(conceal)
        self._arrivals: dict[int, Arrival] = {}
        self._announced = StreamParameters()  # from all that was added, shown or not
        self._state = State(StreamParameters())
        self._damaged: dict[int, _Damaged] = {}
        self._repairer = Repairer()
        self._next: int | None = None
        self._horizon = 0
        self._is_working = False
        self.corrupt_units = 0
        self.needs_keyframe = False

    @staticmethod
    def _created(conceal: str | Concealment) -> Concealment:
        method = create(conceal) if isinstance(conceal, str) else conceal
        method.prepare()
        return method

    @property
    def conceal(self) -> str:
        return self._method.name

    @conceal.setter
    def conceal(self, conceal: str | Concealment) -> None:
        self._method = self._created(conceal)

    @property
    def format(self) -> VideoFormat | None:
        sequence, info = self._announced.sets.latest, self._announced.info or StreamInfo()
        return info.whole_format(sequence.format) if sequence else None

    @property
    def lookahead(self) -> int:
        return self._lookahead(self._announced)

    def _lookahead(self, setup: StreamParameters) -> int:
        info, wanted = setup.info or StreamInfo(), self._wanted_lookahead
        frames = max(info.lookahead, self._method.lookahead(info, wanted))
        return min(frames, MAX_DELAY if wanted is None else wanted, MAX_DELAY)

    def add(self, index: int, nals: Iterable[bytes]) -> None:
        """Takes any part of a frame, in any order. What comes after the frame was shown mends later frames."""
        if self._next is not None and not -REPAIR_WINDOW <= index - self._next <= MAX_FRAMES_AHEAD:
            return
        arrival = self._arrivals.setdefault(index, Arrival())
        for nal in nals:
            try:
                arrival.add(nal)
                if not is_slice(nal):
                    self._announced = arrival.applied_to(self._announced)
                elif self._announced.info is None and self._announced.sets.latest:
                    CodedSlice.from_nal(nal, self._announced.sets)
            except UnsupportedStream:
                # In a stream of our own that has been playing, this can only be damage.
                if not (self._is_working and self._announced.info):
                    raise
                self.corrupt_units += 1
            except StreamError:
                self.corrupt_units += not is_slice(nal)

    def _arrival(self, index: int) -> Arrival:
        return self._arrivals.get(index, _NOTHING) if index <= self._horizon else _NOTHING

    def _evidence(self, index: int) -> object:
        later = self._method.revises and any(self._arrival(one).slices for one in range(index + 1, self._horizon + 1))
        return self._arrival(index).revision, later

    def _step(self, index: int, state: State, inputs: Inputs, parsed: Parsed | None = None) -> Step:
        # The first packet may be lost and repaired, but its parameter sets come only with their next repeat.
        for later in range(index + 1, self._horizon + 1):
            if state.setup.sets.latest and state.setup.sets.pictures:
                break
            state = State(self._arrival(later).applied_to(state.setup))
        step = advance(index, state, inputs, parsed)
        if step.is_whole:
            self._damaged.pop(index, None)
        else:
            self._damaged[index] = _Damaged(state, self._evidence(index))
        return step

    def _rebuild(self, index: int, inputs: Inputs) -> None:
        """Decodes again from the oldest damaged frame of which more is now known."""
        start = next((one for one in sorted(self._damaged) if self._damaged[one].evidence != self._evidence(one)), None)
        if start is not None:
            self._state = self._damaged[start].before
            for earlier in range(start, index):
                self._state = self._step(earlier, self._state, inputs).after

    def _forget_before(self, index: int) -> None:
        if self._damaged and (oldest := min(self._damaged)) < index - REPAIR_WINDOW:
            del self._damaged[oldest]
        # The parity that could repair a frame also covers a window of frames before it.
        first_needed = min(self._damaged, default=index) - REPAIR_WINDOW
        if len(self._arrivals) > REPAIR_WINDOW + 16:
            self._arrivals = {one: arrival for one, arrival in self._arrivals.items() if one >= first_needed}

    def show(self, index: int) -> Shown:
        """Frames are shown in order. Only frames up to `index + lookahead` are used, however many have arrived."""
        if self._next is not None and index != self._next:
            self._damaged.clear()
        self._next = index + 1
        lookahead = self._lookahead(self._arrivals.get(index, _NOTHING).applied_to(self._state.setup))
        self._horizon = index + lookahead
        self._forget_before(index)
        inputs = Inputs(self._arrival, self._method, lookahead)
        arrival = self._arrival(index)
        parsed = (
            None if self._damaged else parse(arrival.slices, arrival.applied_to(self._state.setup), self._state.past)
        )
        if not (parsed and parsed.is_whole):
            self._repairer.repair(self._arrivals, min(self._damaged, default=index), self._horizon)
            self._rebuild(index, inputs)
            parsed = None
        step = self._step(index, self._state, inputs, parsed)
        self._state = step.after
        self.corrupt_units += step.corrupt
        self._is_working |= step.is_whole
        return self._describe(index, step)

    def _describe(self, index: int, step: Step) -> Shown:
        result, sequence = step.result, step.sequence
        if result is None or sequence is None:
            self.needs_keyframe = True
            return Shown(index, None, "concealed", None, False, np.zeros((0, 0), np.uint8))
        since = result.damaged_since
        self.needs_keyframe = since is not None and index - since >= REPAIR_WINDOW
        frame = result.picture.frame(sequence.format.width, sequence.format.height, sequence.left, sequence.top)
        blocks = (result.macroblocks["kind"] > INTER).astype(np.uint8)
        if step.is_whole:
            outcome: Outcome = "repaired" if self._arrival(index).is_repaired else "decoded"
            return Shown(index, frame, outcome, None, since is None, blocks)
        blocks[result.lost] = CONCEALED
        return Shown(index, frame, "concealed" if result.lost.all() else "partial", self.conceal, False, blocks)


def play(
    units: Iterable[list[bytes] | None], conceal: str | Concealment = "auto", lookahead: int | None = None
) -> Iterator[Shown]:
    """One picture for each unit. None stands for a lost frame, and a unit may lack some of its NAL units."""
    player, index = Player(conceal, lookahead), -1
    for index, unit in enumerate(units):
        player.add(index, unit or [])
        if index >= MAX_DELAY:
            yield player.show(index - MAX_DELAY)
    for last in range(max(index + 1 - MAX_DELAY, 0), index + 1):
        yield player.show(last)
