"""From NAL units, keyed by source frame, to one picture for every frame. It knows nothing of RTP or clocks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
import numpy.ma  # numpy would import it in the middle of the first repair, which takes 10 ms.
from numpy.typing import NDArray

from twinref.core.codec.errors import StreamError, UnsupportedStream
from twinref.core.codec.fec.format import REPAIR_WINDOW
from twinref.core.codec.fec.recovery import Recovery
from twinref.core.codec.jit.loader import load
from twinref.core.codec.macroblock import INTER
from twinref.core.codec.nal import IDR_SLICE, PPS, SEI, SPS, is_slice, nal_type
from twinref.core.codec.settings import MAX_DELAY
from twinref.core.codec.side.messages import StreamInfo
from twinref.core.codec.syntax.slice_header import check_supported
from twinref.core.receiver.concealment import create
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.decoding.arrivals import Arrival, StreamParameters
from twinref.core.receiver.decoding.history import History
from twinref.core.receiver.decoding.repair import Repairer, restore
from twinref.core.receiver.decoding.timeline import Inputs, Step, parse
from twinref.core.video.frame import Frame, VideoFormat

__all__ = ["REPAIR_WINDOW", "Player", "Shown", "due_frames", "play"]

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


class Player:
    def __init__(self, conceal: str | Concealment = "auto", lookahead: int | None = None) -> None:
        """`lookahead` is how many later frames a method may wait for: L of `multiframe`, and a cap on the rest."""
        load([__name__])
        self._wanted_lookahead = lookahead
        self._method = self._created(conceal)
        self._arrivals: dict[int, Arrival] = {}
        self._announced = StreamParameters()  # from all that was added, shown or not
        self._history = History()
        self._recovery = Recovery()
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
    def info(self) -> StreamInfo | None:
        """What our own encoder says of its stream."""
        return self._announced.info

    @property
    def format(self) -> VideoFormat | None:
        sequence, info = self._announced.sets.latest, self._announced.info or StreamInfo()
        return info.whole_format(sequence.format) if sequence else None

    @property
    def lookahead(self) -> int:
        return self._lookahead(self._announced)

    def _lookahead(self, setup: StreamParameters) -> int:
        info, wanted = setup.info or StreamInfo(), self._wanted_lookahead
        frames = max(info.lookahead, setup.parity_delay, self._method.lookahead(info, wanted))
        return min(frames, MAX_DELAY if wanted is None else wanted, MAX_DELAY)

    def add(self, index: int, nals: Iterable[bytes]) -> None:
        """Takes any part of a frame, in any order. What comes after the frame was shown mends later frames."""
        if self._next is not None and not -REPAIR_WINDOW <= index - self._next <= MAX_FRAMES_AHEAD:
            return
        arrival = self._arrivals.setdefault(index, Arrival())
        nals = list(nals)
        self._recovery.add(index, nals)
        for nal in nals:
            try:
                arrival.add(nal)
                if nal_type(nal) in (SEI, SPS, PPS):
                    self._announced = arrival.applied_to(self._announced)
                elif self._announced.info is None and is_slice(nal) and self._announced.sets.latest:
                    check_supported(nal, self._announced.sets)
            except UnsupportedStream:
                # In a stream of our own that has been playing, this can only be damage.
                if not (self._is_working and self._announced.info):
                    raise
                self.corrupt_units += 1
            except StreamError:
                self.corrupt_units += not is_slice(nal)

    def _arrival(self, index: int) -> Arrival:
        return self._arrivals.get(index, _NOTHING) if index <= self._horizon else _NOTHING

    def _forget_before(self, index: int) -> None:
        self._recovery.forget_behind(index)
        if len(self._arrivals) > REPAIR_WINDOW + 16 and index % 8 == 0:
            # The parity that could repair a frame also covers a window of frames before it.
            first_damaged = self._history.first_damaged
            first_needed = (index if first_damaged is None else first_damaged) - REPAIR_WINDOW
            self._arrivals = {one: arrival for one, arrival in self._arrivals.items() if one >= first_needed}

    def show(self, index: int) -> Shown:
        """Frames are shown in order. Only frames up to `index + lookahead` are used, however many have arrived."""
        history = self._history
        if self._next is not None and index != self._next:
            history.give_up()
        lookahead = self._lookahead(self._arrivals.get(index, _NOTHING).applied_to(history.state.setup))
        self._next, self._horizon = index + 1, index + lookahead
        history.move_to(index, self._horizon)
        self._forget_before(index)
        if self._recovery.has_parity:
            restore(self._arrivals, self._recovery.recover(self._horizon))
        inputs = Inputs(self._arrival, self._method, lookahead)
        arrival, first_damaged = self._arrival(index), history.first_damaged
        setup, slices = arrival.applied_to(history.state.setup), arrival.slices
        # A keyframe needs no earlier frame, unless the other description goes on from one.
        starts_over = slices and nal_type(slices[0]) == IDR_SLICE and (setup.info or StreamInfo()).descriptions == 1
        parsed = parse(slices, setup, history.state.past) if first_damaged is None or starts_over else None
        if parsed and parsed.is_whole:
            history.give_up()
        else:
            revision = arrival.revision
            oldest = max(index if first_damaged is None else first_damaged, index - REPAIR_WINDOW)
            self._repairer.repair(self._arrivals, oldest, self._horizon)
            history.catch_up(index, inputs, self._recovery.work)
            if first_damaged is not None or self._arrival(index).revision != revision or not (parsed and parsed.frame):
                parsed = None
        step = history.decode(index, inputs, parsed)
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
    player = Player(conceal, lookahead)
    yield from map(player.show, due_frames(units, player.add))


def due_frames(units: Iterable[list[bytes] | None], add: Callable[[int, list[bytes]], None]) -> Iterator[int]:
    """Adds each unit, and gives a frame's number once all that it may wait for has been added."""
    index = -1
    for index, unit in enumerate(units):
        add(index, unit or [])
        if index >= MAX_DELAY:
            yield index - MAX_DELAY
    yield from range(max(index + 1 - MAX_DELAY, 0), index + 1)
