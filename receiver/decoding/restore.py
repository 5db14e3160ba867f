"""Plain H.264 from the two kinds of stream that other decoders cannot play as they are."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from numpy.typing import NDArray

from twinref.core.codec.decoder import parse_frame
from twinref.core.codec.errors import StreamError
from twinref.core.codec.macroblock import MAX_REFERENCES
from twinref.core.codec.side.messages import Kind
from twinref.core.codec.side.patch import read_patch
from twinref.core.codec.side.separation import restore_first_motion
from twinref.core.codec.syntax.slices import SliceWriter
from twinref.core.receiver.decoding.arrivals import Arrival, StreamParameters
from twinref.core.video.errors import InputError


def standard_stream(units: Iterable[list[bytes]], description: int = 0) -> Iterator[list[bytes]]:
    """Puts moved motion back into its slices, and picks one description of an mdc stream. Others pass unchanged."""
    setup, before = StreamParameters(), Arrival()
    earlier: deque[NDArray[Any]] = deque(maxlen=MAX_REFERENCES)
    for index, unit in enumerate(units):
        arrival = Arrival()
        for nal in unit:
            arrival.add(nal)
        setup = arrival.applied_to(setup)
        descriptions = setup.info.descriptions if setup.info else 1
        if not 0 <= description < descriptions:
            raise InputError(f"the stream has no description {description}")
        if setup.info and setup.info.moved:
            yield arrival.parameter_sets + _restored(index, arrival, before, setup, earlier)
        elif descriptions == 1:
            yield unit
        elif index % descriptions == description:
            yield arrival.parameter_sets + arrival.slices
        before = arrival


def _restored(
    index: int, arrival: Arrival, before: Arrival, setup: StreamParameters, earlier: deque[NDArray[Any]]
) -> list[bytes]:
    parsed = parse_frame(arrival.slices, setup.sets)
    frame = parsed.frame
    if frame is None or frame.missing.any():
        raise StreamError(f"frame {index} is damaged")
    first_list, second_list = parsed.headers[0].lists
    if first_list:
        field = read_patch(before.patches.get(Kind.NEXT_MOTION, b""), parsed.headers[0].sequence)
        if field is None or max(second_list, default=0) > len(earlier):
            raise StreamError(f"the motion of frame {index} is missing")
        restore_first_motion(frame, field)
    writer = SliceWriter(frame.macroblocks.size)
    writer.aim(frame, earlier[second_list[0] - 1] if second_list else None)
    slices = writer.write(frame, parsed.headers)
    earlier.appendleft(frame.macroblocks)
    return slices
