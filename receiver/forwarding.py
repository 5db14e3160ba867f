"""Sends the repaired stream on as plain RTP, and decodes it only if something wants pictures."""

import logging
import random
from collections.abc import Callable

import numpy as np

from twinref.core.channel.rtp.framing import FORMATS
from twinref.core.channel.rtp.identify import CODEC_NAMES
from twinref.core.channel.rtp.packet import CLOCK_RATE, SEQUENCE_SPAN, TIMESTAMP_SPAN, MediaPacket, timestamp_step
from twinref.core.codec.coded_units import UNIT_TYPES, CodedUnit
from twinref.core.codec.side.messages import Codec, StreamInfo
from twinref.core.receiver.decoding.player import Outcome, Shown
from twinref.core.receiver.decoding.restoring import Restorer
from twinref.core.receiver.decoding.stream_decoder import StreamDecoder

DEFAULT_FORWARD_WAIT = 0.5
_PAYLOAD_BYTES = 1188  # in a datagram of 1,200
_PAUSE_BETWEEN_STREAMS = CLOCK_RATE // 10
_NO_BLOCKS = np.zeros((0, 0), np.uint8)

log = logging.getLogger(__name__)


class RestoringDecoder(StreamDecoder):
    """Gives every frame to a `Restorer`. It decodes too, from the moment at which `wants_pictures` is first true."""

    def __init__(
        self, codec: Codec, conceal: str, lookahead: int | None, restorer: Restorer, wants_pictures: Callable[[], bool]
    ) -> None:
        super().__init__(codec, conceal, lookahead)
        self._restorer, self._wants_pictures, self._decodes = restorer, wants_pictures, False
        self._most_lookahead, self._sets = lookahead, UNIT_TYPES[codec].parameter_sets

    @property
    def lookahead(self) -> int:
        if self._decodes:
            return super().lookahead
        wanted = self._restorer.lookahead
        return wanted if self._most_lookahead is None else min(wanted, self._most_lookahead)

    @property
    def info(self) -> StreamInfo | None:
        return self._restorer.info

    @property
    def has_units(self) -> bool:
        return bool(self._restorer.kinds)

    @property
    def has_parameter_sets(self) -> bool:
        return self._restorer.kinds.issuperset(self._sets)

    @property
    def needs_keyframe(self) -> bool:
        return not self._restorer.is_intact or (self._decodes and super().needs_keyframe)

    def stamp(self, index: int, timestamp: int) -> None:
        self._restorer.stamp(index, timestamp)

    def add(self, index: int, units: list[bytes]) -> None:
        self._restorer.add(index, units)
        self._decodes = self._decodes or self._wants_pictures()
        if self._decodes:
            super().add(index, units)

    def show(self, index: int, whole: bool) -> list[Shown]:
        self._restorer.at_deadline(index, whole)
        if self._decodes:
            return super().show(index, whole)
        has = whole or self._restorer.has(index)
        outcome: Outcome = "decoded" if whole else "repaired" if has else "concealed"
        return [Shown(index, None, outcome, None, has and self._restorer.is_intact, _NO_BLOCKS)]

    def flush(self) -> list[Shown]:
        self._restorer.finish()
        return super().flush()


class Forwarder:
    """One RTP stream with payload type 96, however often the sender restarts. Pass `new_decoder` to the receiver."""

    def __init__(
        self,
        send: Callable[[bytes], None],
        wants_pictures: Callable[[], bool] = lambda: False,
        wait: float = DEFAULT_FORWARD_WAIT,
        resends: bool = False,
    ) -> None:
        self._send, self._wants_pictures, self._wait, self._resends = send, wants_pictures, wait, resends
        chance = random.SystemRandom()
        self._ssrc, self._sequence, self._latest = (chance.getrandbits(bits) for bits in (32, 15, 31))
        self._streams = self._current = self._offset = 0

    def new_decoder(self, codec: str, conceal: str, lookahead: int | None) -> StreamDecoder:
        known = next((name for name in FORMATS if name == codec), None)
        if known is None:
            log.error("only H.264 and H.265 are forwarded, and this is %s", CODEC_NAMES.get(codec, codec))
            return StreamDecoder(codec, conceal, lookahead)
        stream = self._streams = self._streams + 1
        restorer = Restorer(known, lambda unit: self._forward(stream, known, unit), self._wait, self._resends)
        return RestoringDecoder(known, conceal, lookahead, restorer, self._wants_pictures)

    def _forward(self, stream: int, codec: Codec, unit: CodedUnit) -> None:
        if stream < self._current:
            return
        if stream > self._current:
            self._current, self._offset = stream, self._latest + _PAUSE_BETWEEN_STREAMS - (unit.timestamp or 0)
        timestamp = ((unit.timestamp or 0) + self._offset) % TIMESTAMP_SPAN
        if timestamp_step(self._latest, timestamp) > 0:
            self._latest = timestamp
        packed = list(FORMATS[codec].pack(unit.nals, _PAYLOAD_BYTES))
        for number, (payload, _, _) in enumerate(packed, 1):
            self._send(bytes(MediaPacket(self._ssrc, self._sequence, timestamp, number == len(packed), payload)))
            self._sequence = (self._sequence + 1) % SEQUENCE_SPAN
