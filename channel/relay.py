"""The relay's core. Given a packet or a time, it returns the packets that leave."""

import heapq
from collections.abc import Callable, Hashable
from itertools import count

from twinref.core.channel.flow import Flow, PacketCounts
from twinref.core.channel.link.timeline import Stage, Timeline
from twinref.core.channel.link.trace import FORWARDED, Entry

MAX_FLOWS = 256
IDLE_SECONDS = 120.0
MAX_HELD_BYTES = 256 << 20
_BOOKKEEPING_BYTES = 256  # so that empty datagrams fill the limit too

Delivery = tuple[bytes, Hashable, bool]
"""The datagram, its flow, and whether it travels in reverse."""


class Relay:
    """A flow is one sender, under any key. The timeline starts with the first packet."""

    def __init__(self, timeline: Timeline, seed: int = 0, record: Callable[[Entry], None] | None = None) -> None:
        self.timeline = timeline
        self.flows: dict[Hashable, Flow] = {}
        self.tallies = (PacketCounts(), PacketCounts())
        """Forward, then reverse."""
        self._seed = seed
        self._record = record
        self._started: float | None = None
        self._epoch: float | None = None
        self._held: list[tuple[float, int, Delivery]] = []
        self._held_bytes = 0
        self._arrivals = count()
        self._flow_numbers = count()

    def receive(self, data: bytes, now: float, flow: Hashable = 0, reverse: bool = False) -> list[Delivery]:
        """Returns what leaves at once. The rest comes from `due`."""
        state = self.flows.get(flow) or self._open(flow, now)
        if state is None:
            self.tallies[reverse].packets["refused"] += 1
            return []
        fate, side = state.judge(data, now, reverse, self._held_bytes < MAX_HELD_BYTES)
        if self._record:
            self._started = now if self._started is None else self._started
            self._record(Entry(now - self._started, reverse, state.number, side, len(data), fate))
        if fate is FORWARDED:
            return [(data, flow, reverse)]
        if fate.outcome == "forwarded":
            damaged = data if fate.flipped_bit is None else _flip(data, fate.flipped_bit)
            self._hold(now + fate.delay, (damaged, flow, reverse))
            if fate.copy_delay is not None:
                self._hold(now + fate.copy_delay, (data, flow, reverse))
        return self.due(now)

    def due(self, now: float) -> list[Delivery]:
        leaving = []
        while self._held and self._held[0][0] <= now:
            delivery = heapq.heappop(self._held)[2]
            self._held_bytes -= len(delivery[0]) + _BOOKKEEPING_BYTES
            leaving.append(delivery)
        return leaving

    @property
    def next_due(self) -> float | None:
        return self._held[0][0] if self._held else None

    @property
    def held_packets(self) -> int:
        return len(self._held)

    def change(self, timeline: Timeline, now: float) -> None:
        """Starts another timeline. Packets that are on their way keep their fate."""
        self.timeline = timeline
        self._epoch = now if self.flows else None
        for flow in self.flows.values():
            flow.restart(timeline, now)

    def drop_next(self, length: int) -> None:
        """Loses the next media packets of every flow, or its next frames if losses are drawn per frame."""
        for flow in self.flows.values():
            flow.to_drop = length

    def expire(self, now: float) -> list[Hashable]:
        """Forgets the flows that have gone quiet, and returns their keys."""
        idle = [key for key, flow in self.flows.items() if now - flow.last_heard > IDLE_SECONDS]
        for key in idle:
            del self.flows[key]
        return idle

    def current(self, now: float) -> tuple[Stage, float]:
        """The stage in force and the position in the timeline, as the flow heard last meets them."""
        latest = self._latest()
        stages, position = self.timeline.locate(latest.position(now) if latest else 0.0)
        return self.timeline.stage(stages), position

    def state(self, now: float) -> str:
        """`good`, `bad` or `outage`, for the forward direction."""
        stage, position = self.current(now)
        if stage.directions[0].in_outage(position) or stage.directions[0].loss.rate == 1:
            return "outage"
        latest = self._latest()
        return "bad" if latest and latest.in_bad_state else "good"

    def _latest(self) -> Flow | None:
        return max(self.flows.values(), key=lambda flow: flow.last_heard, default=None)

    def _open(self, key: Hashable, now: float) -> Flow | None:
        if len(self.flows) >= MAX_FLOWS:
            return None
        self._epoch = now if self._epoch is None else self._epoch
        flow = self.flows[key] = Flow(next(self._flow_numbers), self._seed, self.timeline, self._epoch, self.tallies)
        return flow

    def _hold(self, departure: float, delivery: Delivery) -> None:
        self._held_bytes += len(delivery[0]) + _BOOKKEEPING_BYTES
        heapq.heappush(self._held, (departure, next(self._arrivals), delivery))


def _flip(data: bytes, bit: int) -> bytes:
    """A recorded bit may lie past the end of today's packet; it then wraps round."""
    if not data:
        return data
    damaged = bytearray(data)
    damaged[bit // 8 % len(data)] ^= 0x80 >> bit % 8
    return bytes(damaged)
