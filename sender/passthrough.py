"""Stands in for the encoder where the frames are already coded: it adds only parity."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from twinref.core.channel.rtp.packet import TIMESTAMP_SPAN
from twinref.core.codec.coded_units import UNIT_TYPES, CodedUnit
from twinref.core.codec.encoder import AccessUnit
from twinref.core.codec.fec.layout import packet_span
from twinref.core.codec.fec.protector import Protector
from twinref.core.codec.settings import MAX_DELAY, CodingSettings, Effort
from twinref.core.codec.side.messages import Codec, Kind, Message, is_packet_parity, side_nal
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat

COPY_MTU = 1200
_APPLICABLE = {"mtu", "parity", "expect_loss", "expect_burst", "lookahead", "delay", "latency"}
# Nothing here can end the damage of a loss, so parity is set for an unlucky stretch and not for the usual one.
_DEVIATIONS = 3.5
_MEMORY_FRAMES = 60


def refuse_coding_flags(names: Iterable[str]) -> None:
    if refused := sorted(set(names) - _APPLICABLE):
        flags = " and ".join(f"--{name.replace('_', '-')}" for name in refused)
        raise InputError(f"--copy sends the video as it was coded, so {flags} cannot apply: set that in your encoder")


def parity_share(loss: float, burst: float, packets: float) -> float:
    """Parity for each byte, so that it nearly always outweighs what a stretch of this many packets loses."""
    lost = packets * loss + _DEVIATIONS * math.sqrt(packets * loss * (2 * burst - 1))
    return min(lost / max(packets * (1 - loss), 1e-9), 1)


@dataclass
class CopiedUnit(AccessUnit):
    """Its quantiser and picture are not known."""

    codec: Codec
    ticks: int | None
    """From the first frame, for a stream that is not sent in the order in which it is shown."""


class Passthrough:
    """`reorders` says that the frames are shown in another order than they come in. It cannot make a keyframe."""

    effort: Effort = "fast"

    def __init__(
        self, codec: Codec, reorders: bool, format: VideoFormat, coding: CodingSettings, first_index: int = 0
    ) -> None:
        defaults = CodingSettings()
        refuse_coding_flags(name for name, value in coding if value != getattr(defaults, name))
        if not coding.mtu:
            raise InputError("--copy needs an mtu")
        self._codec, self._types, self._reorders = codec, UNIT_TYPES[codec], reorders
        self._share, self._loss, self._burst = coding.parity, coding.expect_loss, coding.expect_burst
        self._delay = coding.budget(float(format.fps)).lookahead
        self._span = packet_span(coding.mtu)
        # The frames before a keyframe have no other protection than the parity that follows them.
        self._protector = Protector(coding.mtu, self._delay, codec, overlap=2 * (MAX_DELAY + 1))
        self._second = max(round(format.fps), 1)
        self._unknown = Frame.grey(format.width, format.height)
        self._index = self._sets_due = first_index
        self._mean_size, self._measured = 0.0, 0  # of the frames between keyframes
        self._is_resent = False

    def encode(self, frame: CodedUnit) -> list[AccessUnit]:
        nals = [nal for nal in frame.nals if self._types.can_travel(nal) and not is_packet_parity(nal)]
        is_entry = self._types.is_entry_point(nals)
        nals = self._with_parameter_sets(nals, frame.parameter_sets, is_entry)
        ticks = frame.timestamp if self._reorders else None
        if ticks is not None:  # so that parity restores it too
            place = next((place for place, nal in enumerate(nals) if self._types.is_slice(nal)), 0)
            nals.insert(place, side_nal([Message(Kind.TIME, (ticks % TIMESTAMP_SPAN).to_bytes(4))], self._codec))
        parity = self._parity_bytes(sum(map(len, nals)), is_entry, frame.is_last)
        nals = self._protector.protect(self._index, nals, parity, keyframe=is_entry)
        self._index += 1
        return [CopiedUnit(self._index - 1, nals, 0, is_entry, 0, self._unknown, self._codec, ticks)]

    def _parity_bytes(self, size: int, is_entry: bool, is_last: bool) -> float:
        earning: float = size
        if not is_entry:
            self._measured = min(self._measured + 1, _MEMORY_FRAMES)
            self._mean_size += (size - self._mean_size) / self._measured
            earning = (size + self._mean_size) / 2  # Small frames must also pay for the losses of large ones.
        later = self._delay * (self._mean_size or size)
        earning += is_last * later  # No later frames will bring it any parity.
        if self._share is not None:
            return self._share * earning
        packets = max((size + later) / self._span, self._delay + 1)
        return 0 if self._is_resent else parity_share(self._loss, self._burst, packets) * earning

    def _with_parameter_sets(self, nals: list[bytes], sets: tuple[bytes, ...], is_entry: bool) -> list[bytes]:
        """Many cameras give them only once, or only in an SDP. A receiver that joins late needs them again."""
        if not {self._types.of(nal) for nal in nals}.issuperset(self._types.parameter_sets):
            if not (sets and (is_entry or self._index >= self._sets_due)):
                return nals
            place = int(bool(nals) and self._types.of(nals[0]) == self._types.delimiter)
            nals = [*nals[:place], *sets, *(nal for nal in nals[place:] if nal not in sets)]
        self._sets_due = self._index + self._second
        return nals

    def expect(self, loss: float, burst: float) -> None:
        self._loss, self._burst = min(max(loss, 0), 1), max(burst, 1)

    def set_feedback(self, alive: bool, resends: int = 0) -> None:
        self._is_resent = alive and resends > 1  # a single resend is lost as often as any packet

    def repeat(self) -> list[AccessUnit]:
        raise RuntimeError("a copied stream has no picture to repeat, so its sender must not shed frames")

    def flush(self) -> list[AccessUnit]:
        return []

    def request_keyframe(self) -> None:
        """Only the source's own encoder could."""

    def avoid(self, index: int) -> None:
        """Only the source's own encoder could."""

    def set_bitrate(self, bitrate: int) -> None:
        """The rate is the source's."""

    def charge(self, size: int) -> None:
        """The rate is the source's."""
