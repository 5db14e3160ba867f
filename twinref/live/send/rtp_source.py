"""Coded video that arrives on a UDP port. The receiver's core takes it in, so whatever `receive` plays is copied."""

import logging
import select
import socket
from collections import deque
from collections.abc import Iterator
from itertools import chain, islice

from twinref.core.channel.rtp.packet import timestamp_step
from twinref.core.channel.rtp.session_description import SessionDescription
from twinref.core.channel.rtp.srtp import Srtp
from twinref.core.codec.coded_units import CodedUnit
from twinref.core.codec.side.messages import Codec
from twinref.core.receiver.core import ReceiverCore
from twinref.core.receiver.decoding.restoring import Restorer
from twinref.core.receiver.decoding.stream_decoder import StreamDecoder
from twinref.core.receiver.forwarding import DEFAULT_FORWARD_WAIT, RestoringDecoder
from twinref.core.receiver.playout.inferred_numbering import InferredNumbering
from twinref.core.video.errors import InputError
from twinref.core.video.units import DEFAULT_FPS
from twinref.live.address import Address, bind_udp
from twinref.live.process import clock
from twinref.live.send.coded_source import CodedSource, copyable

_JITTER = 0.005  # The source is usually on the same machine, and what it waits here adds to the delay.
_POLL_SECONDS = 0.1
_FRAMES_FOR_RATE = 6
_LARGEST_STEP = 10 * 90_000  # A timestamp that jumps further belongs to a source that has started again.

log = logging.getLogger(__name__)


class RtpSource(CodedSource):
    """It waits for the first frames, and then goes on through any pause or restart of its sender."""

    live = True

    def __init__(self, name: str, address: Address, description: SessionDescription | None = None) -> None:
        super().__init__(name)
        self._closed = False
        self._ready: deque[CodedUnit] = deque()
        self._codec: Codec | None = None
        key = description and description.key
        srtp = Srtp(key, short_tag=description.short_tag) if description and key else None
        self._core = ReceiverCore("copy", jitter=_JITTER, description=description, srtp=srtp, new_decoder=self._decoder)
        arriving = self._arriving(bind_udp(address))
        log.info("sender: waiting for video on %s", address)
        first = next(arriving)
        assert self._codec
        self.codec = self._codec
        units = self._completed(chain([first], arriving))
        opening = list(islice(units, _FRAMES_FOR_RATE))
        numbering = InferredNumbering()
        for unit in opening:
            numbering.accept(unit.timestamp, 0.0, 0)
        self._describe(opening[0] if opening else None, numbering.frame_rate(DEFAULT_FPS))
        self._remaining: Iterator[CodedUnit] = chain(opening, units)

    def close(self) -> None:
        self._closed = True

    def _units(self) -> Iterator[CodedUnit]:
        return self._remaining

    def _decoder(self, codec: str, conceal: str, lookahead: int | None) -> StreamDecoder:
        found = copyable(codec, self.name)
        if found != (self._codec or found):
            raise InputError(f"{self.name} has changed its codec: start the sender again")
        self._codec = found
        restorer = Restorer(found, self._ready.append, DEFAULT_FORWARD_WAIT)
        return RestoringDecoder(found, conceal, lookahead, restorer, wants_pictures=lambda: False)

    def _arriving(self, sock: socket.socket) -> Iterator[CodedUnit]:
        """With timestamps that neither wrap nor jump."""
        ticks, last = 0, None
        with sock:
            while not self._closed:
                self._receive(sock)
                while self._ready:
                    unit = self._ready.popleft()
                    step = 0 if last is None else timestamp_step(last, unit.timestamp or 0)
                    ticks, last = ticks + (step if abs(step) < _LARGEST_STEP else 1), unit.timestamp or 0
                    yield unit._replace(timestamp=ticks)

    def _receive(self, sock: socket.socket) -> None:
        wake = self._core.next_wake()
        timeout = _POLL_SECONDS if wake is None else min(max(wake - clock(), 0), _POLL_SECONDS)
        if select.select([sock], [], [], timeout)[0]:
            data, origin = sock.recvfrom(1 << 16)
            self._core.receive(data, clock(), origin)
        deque(self._core.pictures(clock()), maxlen=0)
        if self._codec is None and self._core.has_given_up(clock()):
            raise InputError(f"{self.name}: {self._core.problem}")
