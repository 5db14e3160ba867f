"""One run through the real sender, relay and receiver, on the virtual clock."""

from dataclasses import dataclass
from typing import Self

from twinref.config.scenario.model import Scenario
from twinref.core.channel.link.conditions import IP_UDP_HEADER_BYTES
from twinref.core.channel.link.timeline import Timeline
from twinref.core.channel.relay import Relay
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver import problems
from twinref.core.receiver.core import ReceiverCore
from twinref.core.sender.core import SenderCore
from twinref.core.sender.transmitter import Datagram
from twinref.lab.clip import Clip
from twinref.lab.frames import OnFrame, RunResult, SentLog, SentRecord, ShownLog, Traffic
from twinref.live.virtual import Sending, VirtualNetwork, sending_of


@dataclass(frozen=True)
class RunSetup:
    """The settings of both ends."""

    clip: Clip
    coding: CodingSettings
    conceal: str
    lookahead: int | None
    buffer: float | None
    """The receiver's jitter margin. None leaves it to the receiver and the stream."""
    feedback: bool

    @classmethod
    def of(cls, scenario: Scenario, clip: Clip) -> Self:
        return cls(clip, scenario.coding, scenario.conceal, scenario.lookahead, scenario.jitter, scenario.feedback)

    def check(self) -> None:
        """Raises whatever the sender would refuse, before any output is touched."""
        SenderCore(self.clip.format, self.coding, 0.0, feedback=self.feedback, seed=0)


@dataclass(frozen=True)
class Transmission:
    """All that a sender without feedback sends. It can be played through any number of channels."""

    datagrams: list[tuple[float, list[Datagram]]]
    frames: list[SentRecord]

    @property
    def wire_bytes(self) -> int:
        return sum(len(each.data) + IP_UDP_HEADER_BYTES for _, datagrams in self.datagrams for each in datagrams)


def transmit(clip: Clip, coding: CodingSettings) -> Transmission:
    log = SentLog(clip)
    sender = SenderCore(clip.format, coding, 0.0, seed=0, on_frame=log.add)
    return Transmission([(time, act()) for time, act in sending_of(sender, clip.read())], log.frames)


def simulate(
    setup: RunSetup,
    timeline: Timeline,
    seed: int,
    transmission: Transmission | None = None,
    on_frame: OnFrame | None = None,
    full: bool = True,
) -> RunResult:
    """Encodes as it goes, unless it is given what `transmit` made of the same clip and coding."""
    clip, traffic = setup.clip, Traffic(timeline=timeline)
    relay = Relay(timeline, seed, traffic.add)
    receiver = ReceiverCore(
        setup.conceal, lookahead=setup.lookahead, feedback=setup.feedback, seed=0, jitter=setup.buffer
    )
    shown = ShownLog(clip, on_frame, full)
    if transmission:
        sender, sent = None, transmission.frames
        sending: Sending = ((time, datagrams.copy) for time, datagrams in transmission.datagrams)
    else:
        log = SentLog(clip)
        sender = SenderCore(clip.format, setup.coding, 0.0, feedback=setup.feedback, seed=0, on_frame=log.add)
        sent, sending = log.frames, sending_of(sender, clip.read())
    # The receiver's advice on ports and keys is for real networks, and every run without a picture would repeat it.
    was_disabled, problems.log.disabled = problems.log.disabled, True
    try:
        VirtualNetwork(sender, relay, receiver).run(sending, shown)
    finally:
        problems.log.disabled = was_disabled
    return RunResult.of(sent, shown, traffic)
