"""The relay's metrics. They are read from its plain counters at each scrape, to keep the packet path short."""

from collections import Counter
from collections.abc import Callable, Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from twinref.core.channel.link.trace import DIRECTIONS
from twinref.core.channel.relay import Relay

OUTCOMES = ("forwarded", "lost", "overflow", "refused")
IMPAIRMENTS = ("duplicated", "corrupted", "reordered")
BURST_BUCKETS = (1, 2, 3, 4, 6, 8, 16, 32, 64)


class RelayMetrics(Collector):
    def __init__(self, relay: Relay, clock: Callable[[], float]) -> None:
        self._relay = relay
        self._clock = clock

    def collect(self) -> Iterator[Metric]:
        yield from self._traffic()
        yield from self._channel()

    def _traffic(self) -> Iterator[Metric]:
        packets = CounterMetricFamily(
            "twinref_relay_packets",
            "Packets that were forwarded, lost by the channel, dropped by a full queue or refused past the flow limit.",
            labels=("direction", "outcome"),
        )
        impaired = CounterMetricFamily(
            "twinref_relay_impaired_packets",
            "Forwarded packets that were duplicated, had a bit flipped, or overtook another.",
            labels=("direction", "impairment"),
        )
        unsent = CounterMetricFamily(
            "twinref_relay_send_errors",
            "Forwarded packets that could not be sent, as when the target's name does not resolve.",
            labels=("direction",),
        )
        sizes = CounterMetricFamily("twinref_relay_bytes", "UDP payload bytes forwarded.", labels=("direction",))
        bursts = HistogramMetricFamily(
            "twinref_relay_burst_length_packets", "Lengths of the runs of dropped packets.", labels=("direction",)
        )
        for direction, tally in zip(DIRECTIONS, self._relay.tallies, strict=True):
            for outcome in OUTCOMES:
                packets.add_metric((direction, outcome), tally.packets[outcome])
            for impairment in IMPAIRMENTS:
                impaired.add_metric((direction, impairment), tally.impaired[impairment])
            unsent.add_metric((direction,), tally.unsent)
            sizes.add_metric((direction,), tally.bytes)
            bursts.add_metric((direction,), _buckets(tally.bursts), sum(n * k for k, n in tally.bursts.items()))
        yield from (packets, impaired, unsent, sizes, bursts)

    def _channel(self) -> Iterator[Metric]:
        now = self._clock()
        loss = GaugeMetricFamily(
            "twinref_relay_configured_loss_ratio",
            "Share of packets that the loss model in force loses in the long run.",
            labels=("direction",),
        )
        delay = GaugeMetricFamily(
            "twinref_relay_configured_delay_seconds", "One-way delay in force, before queueing.", labels=("direction",)
        )
        for direction, conditions in zip(DIRECTIONS, self._relay.current(now)[0].directions, strict=True):
            loss.add_metric((direction,), conditions.loss.rate)
            delay.add_metric((direction,), conditions.delay)
        yield from (loss, delay)
        yield GaugeMetricFamily(
            "twinref_relay_bad_state",
            "1 while the forward channel is in a bad state or an outage, else 0.",
            self._relay.state(now) != "good",
        )
        yield GaugeMetricFamily("twinref_relay_queued_packets", "Packets being delayed.", self._relay.held_packets)
        yield GaugeMetricFamily("twinref_relay_flows", "Senders heard in the last two minutes.", len(self._relay.flows))


def _buckets(bursts: Counter[int]) -> list[tuple[str, float]]:
    finite = [(str(float(top)), sum(n for length, n in bursts.items() if length <= top)) for top in BURST_BUCKETS]
    return [*finite, ("+Inf", bursts.total())]
