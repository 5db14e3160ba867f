"""Applies a loss pattern to a stored stream, as the relay applies it to the sender's packets."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count

from twinref.core.channel.link.pattern import Pattern
from twinref.core.channel.rtp.framing import FORMATS, Payload, PieceReader, placed_payloads
from twinref.core.codec.fec.layout import Fragment, Piece
from twinref.core.codec.side.messages import Codec


def whole_units(items: Iterable[bytes]) -> list[bytes]:
    return [item for item in items if not isinstance(item, Fragment)]


def payloads(nals: Iterable[bytes], mtu: int, codec: Codec = "h264") -> list[bytes]:
    return [*placed_payloads(whole_units(nals), mtu, codec)]


def arriving(sent: Sequence[bytes], arrived: Sequence[bool], codec: Codec = "h264") -> list[bytes]:
    """What a receiver has of one frame: its whole NAL units, and the fragments of the others."""
    reader = PieceReader(FORMATS[codec])
    items: list[bytes] = []
    for number, payload in enumerate(sent):
        if not arrived[number]:
            continue
        offset = payload.offset if isinstance(payload, Payload) else None
        new = reader.pieces(number, payload, offset, number == len(sent) - 1)
        if len(new) > 1 and isinstance(last := new[0], Fragment):
            new = [_replacing_fragments(items, last, new[1])]
        items += new
    return items


def _replacing_fragments(items: list[bytes], last: Fragment, nal: bytes) -> bytes:
    """Takes the unit's earlier fragments off the end of `items`, and gives it their place."""
    first = last
    while not first.begins_unit and isinstance(earlier := items.pop(), Fragment):
        first = earlier
    return nal if first.offset is None else Piece.at(nal, first.offset, last.ends_frame)


def survivors(sent: Sequence[bytes], arrived: Sequence[bool]) -> list[bytes]:
    """The NAL units that can be had from the payloads of one frame that arrived."""
    return whole_units(arriving(sent, arrived))


def deliver(units: Iterable[list[bytes]], pattern: Pattern, mtu: int | None = None) -> Iterator[list[bytes]]:
    """What arrives of each frame. The pattern has an entry for each packet of an `mtu`, or else for each frame."""
    arrivals = (not pattern.lost(index) for index in count())
    for nals in units:
        if mtu is None:
            yield nals if next(arrivals) else []
        else:
            sent = payloads(nals, mtu)
            yield arriving(sent, [next(arrivals) for _ in sent])
