"""The packets of each frame, from the first arrival until it is too late to mend anything."""

from dataclasses import dataclass, field

from twinref.core.channel.rtp.framing import FORMATS, PieceReader
from twinref.core.channel.rtp.packet import SEQUENCE_SPAN, MediaPacket, sequence_step
from twinref.core.channel.rtp.samples import samples_in
from twinref.core.codec.side.messages import Codec

MAX_FRAME_BYTES = 16 << 20
MAX_FRAME_PACKETS = 16_384
MAX_BUFFERED_BYTES = 128 << 20
MAX_BUFFERED_PACKETS = 131_072


@dataclass
class Slot:
    ssrc: int | None = None
    size: int = 0
    sequences: list[int] = field(default_factory=list)
    marker: int | None = None
    repeated: bool = False
    late: bool = False
    samples: bytes | None = None
    depacketizer: PieceReader = field(default_factory=lambda: PieceReader(FORMATS["h264"]))
    losses: tuple[object, tuple[bool, ...]] | None = None  # with what they were found from


class FrameBuffer:
    def __init__(self, codec: Codec = "h264") -> None:
        self._format = FORMATS[codec]
        self._slots: dict[int, Slot] = {}
        self._size = self._packets = 0

    def __getitem__(self, index: int) -> Slot:
        if index not in self._slots:
            self._slots[index] = Slot(depacketizer=PieceReader(self._format))
        return self._slots[index]

    def has_room(self, index: int, packet: MediaPacket) -> bool:
        slot, size = self[index], len(packet.payload)
        fits_frame = slot.size + size <= MAX_FRAME_BYTES and len(slot.sequences) < MAX_FRAME_PACKETS
        return fits_frame and self._size + size <= MAX_BUFFERED_BYTES and self._packets < MAX_BUFFERED_PACKETS

    def add(self, index: int, packet: MediaPacket) -> list[bytes]:
        """The NAL units that this packet completes, after its fragment if it is one. Raises ValueError if malformed."""
        slot = self[index]
        offset = packet.tag.offset if packet.tag else None
        nals = slot.depacketizer.pieces(packet.sequence, packet.payload, offset, packet.marker)
        slot.ssrc = packet.ssrc
        slot.size += len(packet.payload)
        slot.sequences.append(packet.sequence)
        slot.repeated = packet.tag is not None and packet.tag.repeated
        if packet.marker:
            slot.marker = packet.sequence
        self._size += len(packet.payload)
        self._packets += 1
        slot.samples = next(filter(None, map(samples_in, nals)), slot.samples)
        return [nal for nal in nals if samples_in(nal) is None]

    def forget(self, index: int) -> None:
        if slot := self._slots.pop(index, None):
            self._size -= slot.size
            self._packets -= len(slot.sequences)

    def losses(self, index: int) -> tuple[bool, ...]:
        """Per packet of the frame, whether it is missing. The marker bits of it and its forerunner bound it."""
        slot = self[index]
        if not slot.sequences:
            return (True,)
        neighbours = (self._slots.get(index - back) for back in (1, 2))  # descriptions alternate
        before = next((other for other in neighbours if other and other.ssrc in (slot.ssrc, None)), None)
        known = len(slot.sequences), before.marker if before else None
        if slot.losses is None or slot.losses[0] != known:  # Playout asks after every packet.
            slot.losses = known, _missing(slot, known[1])
        return slot.losses[1]


def _missing(slot: Slot, marker_before: int | None) -> tuple[bool, ...]:
    anchor = slot.sequences[0]
    present = {sequence_step(anchor, sequence) for sequence in slot.sequences}
    first, last = min(present), max(present) + (slot.marker is None)
    if marker_before is not None:
        first = min(first, sequence_step(anchor, (marker_before + 1) % SEQUENCE_SPAN))
    return tuple(step not in present for step in range(max(first, last - MAX_FRAME_PACKETS), last + 1))
