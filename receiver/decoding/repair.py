"""Turns parity of either version back into the NAL units that were lost."""

from contextlib import suppress
from functools import lru_cache

from twinref.core.codec.errors import StreamError, UnsupportedStream
from twinref.core.codec.fec.decoder import ParityDecoder
from twinref.core.codec.fec.format import REPAIR_WINDOW, Parity
from twinref.core.codec.nal import is_slice
from twinref.core.receiver.decoding.arrivals import Arrival


def restore(arrivals: dict[int, Arrival], found: dict[int, list[bytes]]) -> None:
    for index, nals in found.items():
        arrival = arrivals.setdefault(index, Arrival())
        for nal in nals:
            if nal not in arrival:
                arrival.is_repaired |= is_slice(nal)
                with suppress(StreamError, UnsupportedStream):
                    arrival.add(nal)


class Repairer:
    """For parity of version 1, which covers whole slices."""

    def __init__(self) -> None:
        self._decoder = ParityDecoder()
        self._parsed = lru_cache(maxsize=16 * REPAIR_WINDOW)(_parse)

    def repair(self, arrivals: dict[int, Arrival], first_lost: int, horizon: int) -> None:
        """Adds what can be recovered from the frames up to `horizon`."""
        parities = {
            index: [parity for data in arrival.parity if (parity := self._parsed(data))]
            for index, arrival in arrivals.items()
            if arrival.parity and first_lost - REPAIR_WINDOW <= index <= horizon
        }
        found = self._decoder.recover(parities, lambda i: arrivals[i].whole_slices if i in arrivals else [], first_lost)
        restore(arrivals, found)


def _parse(data: bytes) -> Parity | None:
    try:
        return Parity.parse(data)
    except StreamError:
        return None
