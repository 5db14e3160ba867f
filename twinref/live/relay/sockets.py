"""Gives the relay's core its sockets and the wall clock."""

import asyncio
import socket
from collections.abc import Hashable
from typing import Self, cast

from twinref.core.channel.relay import Delivery, Relay
from twinref.core.video.errors import InputError
from twinref.live.address import Address, Peer, SocketAddress, bind_udp, bound_address
from twinref.live.process import clock
from twinref.live.relay.files import Recorder

MAX_DATAGRAM = 65535
BATCH = 256
"""Packets read from one socket before timers and HTTP get their turn."""
EXPIRY_INTERVAL = 5.0


class RelaySockets:
    """Each sender gets its own socket towards the target, so that replies find their way back to it."""

    def __init__(self, relay: Relay, listen: Address, to: Address, recorder: Recorder | None = None) -> None:
        self._relay = relay
        self._capture = recorder.capture if recorder and recorder.captures else None
        self._target = Peer(to)
        self._listener = bind_udp(listen)
        self.address = bound_address(self._listener)
        self._upstreams: dict[Hashable, socket.socket] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = 0.0
        if self._target.sockaddr and self._is_own(Address(*self._target.sockaddr[:2])):
            self._listener.close()
            raise InputError(f"the relay would send to itself at {to}: --to needs another port than --listen")

    async def __aenter__(self) -> Self:
        await self._target.__aenter__()
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(self._listener, self._read_senders)
        self._expiry = self._loop.call_later(EXPIRY_INTERVAL, self._expire)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._expiry.cancel()
        if self._timer:
            self._timer.cancel()
        for sock in (self._listener, *self._upstreams.values()):
            self._close(sock)
        await self._target.__aexit__()

    def _is_own(self, target: Address) -> bool:
        everywhere = self.address.host in ("0.0.0.0", "::")
        return target == self.address or (everywhere and target.is_loopback and target.port == self.address.port)

    def _read_senders(self) -> None:
        read, receive, deliver = self._listener.recvfrom, self._relay.receive, self._deliver
        for _ in range(BATCH):
            try:
                data, sender = read(MAX_DATAGRAM)
            except OSError:  # drained, or on Windows the echo of a send that failed
                break
            for delivery in receive(data, clock(), sender):
                deliver(delivery)
        self._schedule()

    def _read_replies(self, sock: socket.socket, sender: Hashable) -> None:
        for _ in range(BATCH):
            try:
                data, origin = sock.recvfrom(MAX_DATAGRAM)
            except OSError:
                break
            # By port alone, since a target with several addresses may answer from another.
            if self._target.sockaddr and origin[1] == self._target.sockaddr[1]:
                for delivery in self._relay.receive(data, clock(), sender, reverse=True):
                    self._deliver(delivery)
        self._schedule()

    def _deliver(self, delivery: Delivery) -> None:
        data, sender, reverse = delivery
        destination = cast(SocketAddress, sender) if reverse else self._target.sockaddr
        try:
            sock = self._listener if reverse else self._upstreams.get(sender) or self._open_upstream(sender)
            if destination is None:
                raise ConnectionError("the target's name does not resolve")
            sock.sendto(data, destination)
        except (OSError, InputError):
            self._relay.tallies[reverse].unsent += 1
            return
        if self._capture:
            self._capture(data, sock.getsockname(), destination)

    def _open_upstream(self, sender: Hashable) -> socket.socket:
        if sender not in self._relay.flows:
            raise ConnectionError("the flow expired while its packet was queued")
        sock = self._upstreams[sender] = self._target.socket()
        self._loop.add_reader(sock, self._read_replies, sock, sender)
        return sock

    def _schedule(self) -> None:
        due = self._relay.next_due
        if due is None or (self._timer and self._timer_due <= due):
            return
        if self._timer:
            self._timer.cancel()
        # uvloop rounds to milliseconds, and would spin through the last half of one.
        self._timer, self._timer_due = self._loop.call_later(max(due - clock(), 0.001), self._release), due

    def _release(self) -> None:
        self._timer = None
        for delivery in self._relay.due(clock()):
            self._deliver(delivery)
        self._schedule()

    def _expire(self) -> None:
        for sender in self._relay.expire(clock()):
            if sock := self._upstreams.pop(sender, None):
                self._close(sock)
        self._expiry = self._loop.call_later(EXPIRY_INTERVAL, self._expire)

    def _close(self, sock: socket.socket) -> None:
        self._loop.remove_reader(sock)
        sock.close()
