"""One run of a scenario on the virtual clock."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from twinref.core.channel.link.timeline import Timeline
from twinref.core.channel.relay import Relay
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.core import ReceiverCore
from twinref.core.sender.core import SenderCore
from twinref.core.sender.transmitter import Datagram
from twinref.core.video.frame import Frame
from twinref.lab.replay.frames import Run, SeenLog, Sent, SentLog, Traffic
from twinref.lab.replay.plan import Clip, Setup
from twinref.live.virtual import Sending, VirtualNetwork, sending_of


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
    VirtualNetwork(sender, relay, receiver).run(sending, seen)
    return Run.of(sent, seen, traffic)


def _sending(sender: SenderCore, clip: Clip) -> Sending:
    return sending_of(sender, islice(clip.open().frames(loop=True), clip.frames))
