"""Turns parity back into the slices and the motion that were lost."""

from collections.abc import Mapping
from contextlib import suppress

from codec.coded_frame import CodedFrame
from codec.errors import StreamError
from codec.side.messages import Kind
from codec.side.parity_decoder import ParityDecoder
from codec.side.parity_format import REPAIR_WINDOW, Parity
from codec.syntax.parameter_sets import Sequence
from receiver.arrivals import Arrival, Setup


def _parities(arrivals: Mapping[int, Arrival], kind: Kind, first: int, last: int) -> dict[int, list[Parity]]:
    return {i: one.parity[kind] for i, one in arrivals.items() if first <= i <= last and kind in one.parity}


class Repairer:
    def __init__(self) -> None:
        self._slices = ParityDecoder()

    def repair(self, arrivals: dict[int, Arrival], first_lost: int, horizon: int, setup: Setup) -> None:
        """Adds what can be recovered from the frames up to `horizon`."""
        parities = _parities(arrivals, Kind.PARITY, first_lost - REPAIR_WINDOW, horizon)
        found = self._slices.recover(parities, lambda i: arrivals[i].slices if i in arrivals else [], first_lost)
        for index, slices in found.items():
            arrival = arrivals.setdefault(index, Arrival())
            for nal in slices:
                if nal not in arrival.slices:
                    arrival.is_repaired = True
                    with suppress(StreamError):
                        arrival.add(nal)

    def has_motion(self, index: int) -> bool:
        return False

    def motion(self, index: int, sequence: Sequence) -> CodedFrame | None:
        return None
