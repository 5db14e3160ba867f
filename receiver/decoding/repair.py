"""Turns parity back into the slices that were lost."""

from contextlib import suppress
from functools import lru_cache

from twinref.core.codec.errors import StreamError
from twinref.core.codec.fec.decoder import ParityDecoder
from twinref.core.codec.fec.format import REPAIR_WINDOW, Parity
from twinref.core.receiver.decoding.arrivals import Arrival


class Repairer:
    def __init__(self) -> None:
        self._decoder = ParityDecoder()
        self._parsed = lru_cache(maxsize=16 * REPAIR_WINDOW)(_parse)

    def repair(self, arrivals: dict[int, Arrival], first_lost: int, horizon: int) -> None:
        """Adds what can be recovered from the frames up to `horizon`."""
        parities = {
            index: [parity for data in arrival.parity if (parity := self._parsed(data))]
            for index, arrival in arrivals.items()
            if first_lost - REPAIR_WINDOW <= index <= horizon
        }
        found = self._decoder.recover(parities, lambda i: arrivals[i].slices if i in arrivals else [], first_lost)
        for index, slices in found.items():
            arrival = arrivals.setdefault(index, Arrival())
            for nal in slices:
                if nal not in arrival.slices:
                    arrival.is_repaired = True
                    with suppress(StreamError):
                        arrival.add(nal)


def _parse(data: bytes) -> Parity | None:
    try:
        return Parity.parse(data)
    except StreamError:
        return None
