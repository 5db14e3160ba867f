"""What has arrived for each frame, sorted into parameter sets, side information and slices."""

from dataclasses import dataclass, field

from twinref.core.codec.errors import StreamError
from twinref.core.codec.nal import MAX_FRAME_BYTES, PPS, SPS, is_slice, nal_type
from twinref.core.codec.side.messages import Kind, StreamInfo, read_messages
from twinref.core.codec.syntax.parameter_sets import ParameterSets

MAX_UNITS_PER_FRAME = 4096


@dataclass(frozen=True)
class StreamParameters:
    """What it takes to read a frame. `info` is None for a stream from another encoder."""

    sets: ParameterSets = field(default_factory=ParameterSets)
    info: StreamInfo | None = None


@dataclass
class Arrival:
    parameter_sets: list[bytes] = field(default_factory=list)
    info: StreamInfo | None = None
    slices: list[bytes] = field(default_factory=list)
    patches: dict[int, bytes] = field(default_factory=dict)  # by message kind
    parity: list[bytes] = field(default_factory=list)
    is_repaired: bool = False
    revision: int = 0  # counts the additions that could change a picture
    _seen: set[bytes] = field(default_factory=set)
    _size: int = 0

    def add(self, nal: bytes) -> None:
        """Raises StreamError for a unit that is corrupt."""
        if nal in self._seen:
            return
        if len(self._seen) >= MAX_UNITS_PER_FRAME or self._size + len(nal) > MAX_FRAME_BYTES:
            raise StreamError("a frame is above the size limit")
        self._seen.add(nal)
        self._size += len(nal)
        self.revision += 1
        if is_slice(nal):
            self.slices.append(nal)
        elif nal_type(nal) in (SPS, PPS):
            ParameterSets().updated(nal)
            self.parameter_sets.append(nal)
        for kind, data in read_messages(nal):
            if kind == Kind.STREAM:
                self.info = StreamInfo.parse(data)
            elif kind == Kind.PARITY:
                self.parity.append(data)
            else:
                self.patches[kind] = data

    def applied_to(self, setup: StreamParameters) -> StreamParameters:
        if not (self.parameter_sets or self.info):
            return setup
        sets = setup.sets
        for nal in self.parameter_sets:
            sets = sets.updated(nal)
        return StreamParameters(sets, self.info or setup.info)
