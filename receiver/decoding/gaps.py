"""Finds the frames that a stored stream lacks, from gaps in frame_num. Live, packet numbers say more."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from twinref.core.codec.errors import StreamError
from twinref.core.codec.syntax.marking import starts_again
from twinref.core.codec.syntax.slice_header import CodedSlice, SliceHeader
from twinref.core.receiver.decoding.arrivals import Arrival, StreamParameters

_LONGEST_GAP = 255  # A longer one is more likely a damaged header.
_KEYFRAME_ODDS = 4  # A missing keyframe is assumed where that explains a gap with this many fewer frames.


def _first_header(unit: list[bytes], setup: StreamParameters) -> tuple[SliceHeader | None, StreamParameters]:
    arrival = Arrival()
    for nal in unit:
        with suppress(StreamError):
            arrival.add(nal)
    setup = arrival.applied_to(setup)
    with suppress(StreamError):
        if arrival.slices and not (setup.info and setup.info.descriptions > 1):
            return CodedSlice.from_nal(arrival.slices[0], setup.sets).header, setup
    return None, setup


def with_gaps_as_losses(units: Iterable[list[bytes]]) -> Iterator[list[bytes] | None]:
    """The same units, and None for each reference frame that is missing between them."""
    setup, last = StreamParameters(), None
    for unit in units:
        header, setup = _first_header(unit, setup)
        if header and last is not None and header.idr_id is None and header.frame_num != last:
            gap = (header.frame_num - last - 1) % (1 << header.sequence.frame_num_bits)
            if 0 < header.frame_num < gap - _KEYFRAME_ODDS:
                gap = header.frame_num
            if gap <= _LONGEST_GAP and not header.sequence.allows_gaps:
                yield from [None] * gap
        yield unit
        if header is None:
            last = None
        else:
            last = 0 if starts_again(header.marking) else header.frame_num - (not header.is_reference)
