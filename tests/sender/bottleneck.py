"""Real sender cores with a model encoder on one shared bottleneck, so that a minute of HD takes a second to run."""

import heapq
import itertools
import random
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from tests.wire import SMALL
from twinref.core.channel.link.mahimahi import Opportunities
from twinref.core.channel.rtp.arrival_log import ArrivalLog
from twinref.core.channel.rtp.arrival_report import ARRIVAL_INTERVAL
from twinref.core.channel.rtp.extension import frame_number
from twinref.core.codec.encoder import AccessUnit
from twinref.core.codec.settings import CodingSettings
from twinref.core.sender.core import SenderCore

IP_UDP = 28
TRACE_QUEUE = 100


class ModelEncoder:
    """Its frames vary about the target as a rate control's do."""

    def __init__(self, format, coding, first):
        self.effort, self.bitrate, self.expected = coding.effort, coding.bitrate, []
        self._index, self._chance = first, random.Random(coding.seed)

    def encode(self, _):
        size = round(self.bitrate / 8 / 30 * self._chance.uniform(0.65, 1.3))
        self._index += 1
        return [AccessUnit(self._index - 1, [b"\x41" * size], 0, False, 30, None)]

    def set_bitrate(self, bitrate):
        self.bitrate = bitrate

    def expect(self, loss, burst):
        self.expected.append((loss, burst))

    def set_feedback(self, alive, resends=0):
        pass

    def request_keyframe(self):
        pass


@dataclass
class Flow:
    sender: SenderCore
    encoder: ModelEncoder
    log: ArrivalLog | None = None
    targets: list = field(default_factory=list)  # time and bitrate
    carried: list = field(default_factory=list)  # time, bits and queueing delay
    overflows: int = 0

    def rate(self, start, end):
        return sum(bits for time, bits, _ in self.carried if start <= time < end) / (end - start)

    def queueing(self, percentile):
        return float(np.percentile([wait for _, _, wait in self.carried], percentile))

    def target(self, start, end):
        return [rate for time, rate in self.targets if start <= time < end]


def run(capacity, seconds, *, starts=(0.0,), queue=0.3, delay=lambda _: 0.05, lose=None, back=None, **coding):
    """`capacity`, `delay` and `lose` are functions of time. `back` may change or drop each report on its way.

    `capacity` may also be a Mahimahi trace's `Opportunities`, whose queue holds TRACE_QUEUE packets.
    """
    is_trace = isinstance(capacity, Opportunities)
    events, order, flows, departures = [], itertools.count(), [], deque()

    def at(time, act, *arguments):
        heapq.heappush(events, (time, next(order), act, arguments))

    def capture(now, flow):
        emit(now, flow, flow.sender.pacer.add(flow.sender.send(None, now), now))
        flow.targets.append((now, flow.encoder.bitrate))
        at(flow.sender.due(), capture, flow)

    def pace(now, flow):
        if datagrams := flow.sender.pacer.release(now):
            emit(now, flow, datagrams)

    def emit(now, flow, datagrams):
        for data, _ in datagrams:
            if frame_number(data) is None or (lose and lose(now)):
                continue
            while departures and departures[0] <= now:
                departures.popleft()
            start, bits = departures[-1] if departures else now, 8 * (len(data) + IP_UDP)
            if len(departures) >= TRACE_QUEUE if is_trace else start - now > queue:
                flow.overflows += 1
                continue
            departures.append(capacity.send(bits // 8, start) if is_trace else start + bits / capacity(start))
            flow.carried.append((departures[-1], bits, departures[-1] - now))
            at(departures[-1] + delay(now), arrive, flow, data)
        if (due := flow.sender.pacer.next_due) is not None:
            at(due, pace, flow)

    def arrive(now, flow, data):
        sequence = int.from_bytes(data[2:4])
        flow.log = flow.log or ArrivalLog(flow.sender.transmitter.ssrc, sequence)
        flow.log.add(sequence, now + 1234.5)  # the receiver has a clock of its own

    def report(now, flow):
        if flow.log and flow.log.has_news:
            made = flow.log.report(7, now + 1234.5)
            for each in back(now, made) if back else [made]:
                at(now + delay(0), lambda now, data: flow.sender.receive(data, now), each.pack())
        at(now + ARRIVAL_INTERVAL, report, flow)

    for seed, start in enumerate(starts):
        settings = CodingSettings(**{"mtu": 1200, "max_bitrate": "4M", "seed": seed} | coding)
        encoder = ModelEncoder(SMALL, settings, 0)
        encoder.bitrate = encoder.bitrate or 500_000
        sender = SenderCore(SMALL, settings, start, feedback=True, seed=seed, new_encoder=lambda *_, e=encoder: e)
        flows.append(Flow(sender, encoder))
        at(start, capture, flows[-1])
        at(start + 0.011, report, flows[-1])
    while events[0][0] < seconds:
        now, _, act, arguments = heapq.heappop(events)
        act(now, *arguments)
    return flows


def varying(time):
    """RFC 8867, section 5.1, at half its length."""
    return 1e6 if time < 20 else 2.5e6 if time < 30 else 0.6e6 if time < 40 else 1e6


def random_loss(share, seed=1):
    chance = random.Random(seed)
    return lambda _: chance.random() < share
