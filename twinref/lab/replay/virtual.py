"""The sender, relay and receiver cores on a virtual clock, which jumps from one event to the next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from twinref.core.channel.link.timeline import Timeline
from twinref.core.channel.relay import Delivery, Relay
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.core import ReceiverCore
from twinref.core.sender.core import SenderCore
from twinref.core.sender.transmitter import Datagram
from twinref.core.video.frame import Frame
from twinref.lab.replay.frames import Run, SeenLog, Sent, SentLog, Traffic
from twinref.lab.replay.plan import Clip, Setup

Sending = Iterator[tuple[float, Callable[[], list[Datagram]]]]
"""The times at which a sender acts, each with the action. What it sends may depend on feedback that came before."""


@dataclass(frozen=True)
class Transmission:
    """All that a sender without feedback sends. It can be played through any number of channels."""

    datagrams: list[tuple[float, list[Datagram]]]
    frames: list[Sent]


def transmit(clip: Clip, coding: CodingSettings) -> Transmission:
    log = SentLog(clip)
    sender = SenderCore(clip.format, coding, 0.0, seed=0, on_frame=log.add)
    return Transmission([(time, act()) for time, act in _sending(sender, clip)], log.frames)


def simulate(
    setup: Setup,
    timeline: Timeline,
    seed: int,
    transmission: Transmission | None = None,
    on_frame: Callable[[Frame], None] | None = None,
) -> Run:
    """Encodes as it goes, unless it is given what `transmit` made of the same clip and coding."""
    clip, traffic = setup.clip, Traffic()
    relay = Relay(timeline, seed, traffic.add)
    receiver = ReceiverCore(
        setup.conceal, lookahead=setup.lookahead, jitter=setup.buffer, feedback=setup.feedback, seed=0
    )
    seen = SeenLog(clip, on_frame)
    if transmission:
        sender, sent = None, transmission.frames
        sending: Sending = ((time, datagrams.copy) for time, datagrams in transmission.datagrams)
    else:
        log = SentLog(clip)
        sender = SenderCore(clip.format, setup.coding, 0.0, feedback=setup.feedback, seed=0, on_frame=log.add)
        sent, sending = log.frames, _sending(sender, clip)
    _Network(sender, relay, receiver).run(sending, seen)
    return Run.of(sent, seen, traffic)


def _sending(sender: SenderCore, clip: Clip) -> Sending:
    now = 0.0
    for frame in islice(clip.open().frames(loop=True), clip.frames):
        now = sender.due()
        yield now, partial(sender.send, frame, now)
    yield now, partial(sender.finish, now)


class _Network:
    def __init__(self, sender: SenderCore | None, relay: Relay, receiver: ReceiverCore) -> None:
        self._sender, self._relay, self._receiver = sender, relay, receiver
        self._now = 0.0

    def run(self, sending: Sending, seen: SeenLog) -> None:
        relay, receiver = self._relay, self._receiver
        turn = next(sending, None)
        while turn or not seen.complete:
            wake = None if seen.complete else receiver.next_wake()
            times = [time for time in (turn[0] if turn else None, relay.next_due, wake) if time is not None]
            if not times:
                break
            now = self._now = max(self._now, min(times))
            self._deliver(relay.due(now))
            if turn and turn[0] <= now:
                self._send(turn[1]())
                turn = next(sending, None)
            for data, _ in receiver.feedback(now):
                self._deliver(relay.receive(data, now, reverse=True))
            for picture in receiver.pictures(now):
                seen.add(picture)

    def _send(self, datagrams: list[Datagram]) -> None:
        for datagram in datagrams:
            self._deliver(self._relay.receive(datagram.data, self._now))

    def _deliver(self, deliveries: list[Delivery]) -> None:
        for data, flow, reverse in deliveries:
            if not reverse:
                self._receiver.receive(data, self._now, flow)
            elif self._sender:
                self._send(self._sender.receive(data, self._now))
