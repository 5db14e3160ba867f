"""Streams as timed datagrams, and a receiver driven through them on a virtual clock."""

import heapq
import itertools
import math
from fractions import Fraction
from typing import NamedTuple

from twinref.core.channel.rtp.extension import frame_number
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.core import ReceiverCore
from twinref.core.sender.core import SenderCore
from twinref.core.sender.transmitter import Transmitter
from twinref.core.video.convert import resize
from twinref.core.video.frame import VideoFormat
from twinref.live.virtual import sending_of

FPS = Fraction(30)
SMALL = VideoFormat(64, 48, FPS)


class Event(NamedTuple):
    time: float
    data: bytes

    @property
    def frame(self):
        """None for RTCP."""
        return frame_number(self.data)


def clip(frames, count, format=SMALL):
    """`count` frames of that format, going to and fro through `frames`."""
    scaled = [resize(frame, format.width, format.height) for frame in frames[:count]]
    return list(itertools.islice(itertools.cycle(scaled + scaled[-2:0:-1]), count))


def encode(frames, **coding):
    encoder = Encoder(VideoFormat(frames[0].width, frames[0].height, FPS), CodingSettings(**coding))
    return [unit for frame in frames for unit in encoder.encode(frame)] + encoder.flush()


def transmit(units, *, start=0.0, mtu=None, seed=1, sequence=None, timestamp=None, goodbye=True):
    transmitter = Transmitter(FPS, start, mtu, seed)
    if sequence is not None:
        transmitter.descriptions[0].sequence = sequence
    if timestamp is not None:
        transmitter.first_timestamp = timestamp
    events = []
    for unit in units:
        now = transmitter.capture_time(unit.index)
        events += [Event(now, datagram.data) for datagram in transmitter.send(unit, now)]
    return events + [Event(now, datagram.data) for datagram in transmitter.goodbye(now) if goodbye]


def send_all(frames, captured=None, may_pause=False, feedback=False, **coding):
    """The datagrams, and what each frame is without loss. `captured` makes the source a live one."""
    units = []
    settings = CodingSettings(**{"mtu": 200, "qp": 20} | coding)
    sender = SenderCore(SMALL, settings, 0.0, seed=1, on_frame=units.append, may_pause=may_pause, feedback=feedback)
    if captured is None:
        return [Event(time, one.data) for time, act in sending_of(sender, frames) for one in act()], units
    turns = [(time, sender.send(frame, time, time)) for time, frame in zip(captured, frames, strict=True)]
    turns.append((captured[-1], sender.finish(captured[-1])))
    return [Event(time, one.data) for time, datagrams in turns for one in datagrams], units


def without(events, frames):
    return [event for event in events if event.frame not in frames]


def wait(receiver, until):
    pictures = []
    while (now := receiver.next_wake()) is not None and now < until:
        pictures += receiver.pictures(now)
    return pictures


def receive(events, receiver=None, until=math.inf):
    """The pictures that the events give, and the receiver."""
    receiver, pictures = receiver or ReceiverCore(), []
    for time, data in sorted(events, key=lambda event: event.time):
        pictures += wait(receiver, time)
        receiver.receive(data, time)
    return pictures + wait(receiver, until), receiver


def receive_all(events, receiver=None):
    """As `receive`, for a sender that says no goodbye: the receiver is stopped two seconds after its last packet."""
    end = max(event.time for event in events) + 2
    pictures, receiver = receive(events, receiver, until=end)
    return [*pictures, *receiver.finish(end)], receiver


def converse(sender, frames, receiver, *, delay=0.05, lose=lambda event: False, lose_back=lambda event: False):
    """Runs both cores with a link each way. Returns the pictures and all that the sender sent."""
    pictures, sent, travelling, order = [], [], [], itertools.count()
    source = iter(frames)
    sending = True

    def launch(datagrams, now, back):
        for data, _ in datagrams:
            event = Event(now, data)
            if not back:
                sent.append(event)
            if not (lose_back if back else lose)(event):
                heapq.heappush(travelling, (now + delay, next(order), back, data))

    while sending or travelling or receiver.next_wake() is not None:
        times = [sender.due() if sending else None, travelling[0][0] if travelling else None, receiver.next_wake()]
        now = min(time for time in times if time is not None)
        if now == times[0]:
            frame = next(source, None)
            sending = frame is not None
            launch(sender.send(frame, now) if sending else sender.finish(now), now, back=False)
        elif now == times[1]:
            _, _, back, data = heapq.heappop(travelling)
            if back:
                launch(sender.receive(data, now), now, back=False)
            else:
                receiver.receive(data, now)
        pictures += receiver.pictures(now)
        launch(receiver.feedback(now), now, back=True)
    return pictures, sent


def metric(core, name, **labels):
    role = "receiver" if isinstance(core, ReceiverCore) else "sender"
    return core.metrics.registry.get_sample_value(f"twinref_{role}_{name}", labels)


def pixels(items):
    """Of pictures or of access units."""
    frames = (item.recon if hasattr(item, "recon") else item.frame for item in items)
    return [frame and frame.tobytes() for frame in frames]
