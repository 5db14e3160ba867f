"""What has arrived for each frame, sorted into parameter sets, side information and slices."""

from dataclasses import dataclass, field, replace

from twinref.core.channel.rtp.packet import SEQUENCE_SPAN
from twinref.core.codec.errors import StreamError
from twinref.core.codec.fec.layout import Fragment
from twinref.core.codec.fec.packet_parity import PacketParity
from twinref.core.codec.nal import MAX_FRAME_BYTES, PPS, SEI, SPS, Truncated, is_slice, nal_payload, nal_type
from twinref.core.codec.side.messages import Kind, StreamInfo, is_packet_parity, read_messages
from twinref.core.codec.syntax.parameter_sets import ParameterSets

MAX_UNITS_PER_FRAME = 40_960  # The largest frame may have a slice for each of its 36,864 macroblocks.
_RECOVERY_POINT = b"\x06"


@dataclass(frozen=True)
class StreamParameters:
    """What it takes to read a frame. `info` is None for a stream from another encoder."""

    sets: ParameterSets = field(default_factory=ParameterSets)
    info: StreamInfo | None = None
    parity_delay: int = 0  # frames that packet parity asks the receiver to wait


@dataclass
class Arrival:
    parameter_sets: list[bytes] = field(default_factory=list)
    info: StreamInfo | None = None
    whole_slices: list[bytes] = field(default_factory=list)
    patches: dict[int, bytes] = field(default_factory=dict)  # by message kind
    parity: list[bytes] = field(default_factory=list)  # of version 1
    is_repaired: bool = False
    revision: int = 0  # counts the additions that could change a picture
    parity_delay: int | None = None
    recovers_in: int | None = None  # frames from this one until an intra sweep has made the picture exact
    _fragments: dict[int, Fragment] = field(default_factory=dict)  # of slices, by sequence number
    _with_heads: tuple[int, list[bytes]] | None = None  # `slices` as of a revision
    _seen: set[bytes] = field(default_factory=set)
    _size: int = 0

    def __contains__(self, nal: bytes) -> bool:
        return nal in self._seen

    @property
    def slices(self) -> list[bytes]:
        """The whole ones, and what arrived of the others before their first gap."""
        if not self._fragments:
            return self.whole_slices
        if self._with_heads is None or self._with_heads[0] != self.revision:
            heads = (self._head(first) for first in self._fragments.values() if first.begins_unit)
            self._with_heads = self.revision, self.whole_slices + [head for head in heads if head]
        return self._with_heads[1]

    def _head(self, first: Fragment) -> Truncated | None:
        run = [first]
        while not run[-1].ends_unit:
            following = self._fragments.get((run[-1].sequence + 1) % SEQUENCE_SPAN)
            if following is None or following.begins_unit:
                head = Truncated(b"".join(fragment.body for fragment in run))
                return None if any(nal.startswith(head) for nal in self.whole_slices) else head
            run.append(following)
        return None

    def add(self, nal: bytes) -> None:
        """Raises StreamError for a unit that is corrupt."""
        if isinstance(nal, Fragment):
            if is_slice(nal.header) and nal.sequence not in self._fragments:
                self._count(nal)
                self._fragments[nal.sequence] = nal
                self.revision += 1
            return
        if nal in self._seen:
            return
        self._count(nal)
        self._seen.add(nal)
        if is_packet_parity(nal):
            if self.parity_delay is None:
                self.parity_delay = PacketParity.from_nal(nal).delay
            return
        self.revision += 1
        if is_slice(nal):
            self.whole_slices.append(nal)
        elif nal_type(nal) in (SPS, PPS):
            ParameterSets().updated(nal)
            self.parameter_sets.append(nal)
        elif nal_type(nal) == SEI:
            self._read_sei(nal)

    def _count(self, nal: bytes) -> None:
        if len(self._seen) + len(self._fragments) >= MAX_UNITS_PER_FRAME or self._size + len(nal) > MAX_FRAME_BYTES:
            raise StreamError("a frame is above the size limit")
        self._size += len(nal)

    def _read_sei(self, nal: bytes) -> None:
        if nal[1:2] == _RECOVERY_POINT:
            self.recovers_in = _exact_recovery(nal_payload(nal)[2:])
        for kind, data in read_messages(nal):
            if kind == Kind.STREAM:
                self.info = StreamInfo.parse(data)
            elif kind == Kind.PARITY:
                self.parity.append(data)
            else:
                self.patches[kind] = data

    def applied_to(self, setup: StreamParameters) -> StreamParameters:
        if self.parity_delay not in (None, setup.parity_delay):
            setup = replace(setup, parity_delay=self.parity_delay or 0)
        if not (self.parameter_sets or self.info):
            return setup
        sets = setup.sets
        for nal in self.parameter_sets:
            sets = sets.updated(nal)
        return replace(setup, sets=sets, info=self.info or setup.info)


def _exact_recovery(message: bytes) -> int | None:
    """recovery_frame_cnt, where exact_match_flag follows it (D.1.8)."""
    word = int.from_bytes(message[:4].ljust(4, b"\0"))
    rest = 2 * word.bit_length() - 33  # the bits after the Exp-Golomb code
    return (word >> rest) - 1 if rest > 0 and word >> rest - 1 & 1 else None
