"""Lets a pacer's datagrams go at their times, on a thread that the encoder never holds up."""

import logging
import socket
import threading

from prometheus_client import Counter

from twinref.core.channel.rtp.srtp import Srtp
from twinref.core.sender.pacer import Pacer
from twinref.core.sender.transmitter import Datagram
from twinref.core.video.closing import Closing
from twinref.live.address import Peer
from twinref.live.process import clock

Path = tuple[Peer, socket.socket]

log = logging.getLogger(__name__)


class PacedSockets(Closing):
    def __init__(self, pacer: Pacer, paths: list[Path], srtp: Srtp | None, errors: Counter) -> None:
        self._pacer, self._paths, self._srtp, self._errors = pacer, paths, srtp, errors
        self._changed = threading.Condition()
        self._closed = self._has_warned = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def send(self, datagrams: list[Datagram], *, resends: bool = False) -> None:
        if not datagrams:
            return
        with self._changed:
            self._transmit(self._pacer.add(datagrams, clock(), resends=resends))
            self._changed.notify()

    def close(self) -> None:
        """Returns when all has left."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        with self._changed:
            while (due := self._pacer.next_due) is not None or not self._closed:
                self._changed.wait(None if due is None else max(due - clock(), 0))
                self._transmit(self._pacer.release(clock()))

    def _transmit(self, datagrams: list[Datagram]) -> None:
        for data, path in datagrams:
            peer, sock = self._paths[min(path, len(self._paths) - 1)]
            # Protected even if it cannot leave, since SRTP must see every wrap of the sequence number.
            protected = self._srtp.protect(data) if self._srtp else data
            try:
                if peer.sockaddr:
                    sock.sendto(protected, peer.sockaddr)
                    continue
            except OSError as error:
                if not self._has_warned:
                    self._has_warned = True
                    log.warning("cannot send to %s: %s; trying on", peer.address, error.strerror)
            self._errors.inc()
