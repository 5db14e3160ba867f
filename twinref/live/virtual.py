"""The sender, relay and receiver cores on a virtual clock, which jumps from one event to the next."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Protocol

from twinref.core.channel.relay import Delivery, Relay
from twinref.core.receiver.core import ReceiverCore
from twinref.core.receiver.picture import ReceivedPicture
from twinref.core.sender.core import SenderCore
from twinref.core.sender.transmitter import Datagram
from twinref.core.video.frame import Frame

Sending = Iterator[tuple[float, Callable[[], list[Datagram]]]]
"""The times at which a sender acts, each with the action. What it sends may depend on feedback that came before."""


class Viewer(Protocol):
    @property
    def complete(self) -> bool: ...

    def add(self, picture: ReceivedPicture) -> None: ...


def sending_of(sender: SenderCore, frames: Iterable[Frame]) -> Sending:
    """Each datagram comes at the time that the pacer lets it go, so a turn may have one, several or none."""
    pacer, now = sender.pacer, 0.0

    def paced(act: Callable[[float], list[Datagram]], now: float) -> list[Datagram]:
        return pacer.add(act(now), now)

    def waiting(until: float) -> Sending:
        while (due := pacer.next_due) is not None and due < until:
            yield due, partial(pacer.release, due)

    for frame in frames:
        yield from waiting(sender.due())
        now = sender.due()
        yield now, partial(paced, partial(sender.send, frame), now)
    yield now, partial(paced, sender.finish, now)
    yield from waiting(math.inf)


class VirtualNetwork:
    def __init__(self, sender: SenderCore | None, relay: Relay, receiver: ReceiverCore) -> None:
        self._sender, self._relay, self._receiver = sender, relay, receiver
        self._now = 0.0

    def run(self, sending: Sending, viewer: Viewer) -> None:
        relay, receiver = self._relay, self._receiver
        turn = next(sending, None)
        while turn or not viewer.complete:
            wake = None if viewer.complete else receiver.next_wake()
            paced = self._sender.pacer.next_due if self._sender else None  # resends come between turns
            times = [time for time in (turn[0] if turn else None, relay.next_due, wake, paced) if time is not None]
            if not times:
                break
            now = self._now = max(self._now, min(times))
            self._deliver(relay.due(now))
            if self._sender:
                self._send(self._sender.pacer.release(now))
            if turn and turn[0] <= now:
                self._send(turn[1]())
                turn = next(sending, None)
            for data, _ in receiver.feedback(now):
                self._deliver(relay.receive(data, now, reverse=True))
            for picture in receiver.pictures(now):
                viewer.add(picture)

    def _send(self, datagrams: list[Datagram]) -> None:
        for datagram in datagrams:
            self._deliver(self._relay.receive(datagram.data, self._now))

    def _deliver(self, deliveries: list[Delivery]) -> None:
        for data, flow, reverse in deliveries:
            if not reverse:
                self._receiver.receive(data, self._now, flow)
            elif self._sender:
                resends = self._sender.receive(data, self._now)
                self._send(self._sender.pacer.add(resends, self._now, resends=True))
