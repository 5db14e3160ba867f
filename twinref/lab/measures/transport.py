"""How long pictures took, and how the stream used the link's bottleneck."""

from bisect import bisect
from collections.abc import Sequence
from functools import partial

import numpy as np

from twinref.core.channel.link.mahimahi import OPPORTUNITY_BYTES
from twinref.core.channel.link.timeline import Timeline
from twinref.lab.frames import RunResult
from twinref.lab.measures.base import Measure

_NO_BOTTLENECK = "no packet came through a `rate` or `mahimahi` bottleneck"


def capacity_bits(timeline: Timeline, start: float, end: float) -> float:
    """What the forward bottleneck can carry between two times. A phase without one adds nothing."""
    total, trace, trace_start = 0.0, tuple[int, ...](), 0.0
    for stage, until in zip(timeline.stages, [*(stage.start for stage in timeline.stages[1:]), end], strict=True):
        link, first, last = stage.directions[0], max(stage.start, start), min(until, end)
        if link.mahimahi and link.mahimahi != trace:
            trace, trace_start = link.mahimahi, stage.start
        if first < last and link.rate:
            total += link.rate * (last - first)
        elif first < last and link.mahimahi:
            before, after = (_opportunities(trace, time - trace_start) for time in (first, last))
            total += 8 * OPPORTUNITY_BYTES * (after - before)
    return total


def _opportunities(stamps: Sequence[int], seconds: float) -> float:
    laps, within = divmod(seconds * 1000, stamps[-1])
    return laps * len(stamps) + bisect(stamps, within)


def _capacity_used(run: RunResult) -> float | None:
    end, timeline = run.clip.seconds, run.traffic.timeline
    capacity = capacity_bits(timeline, 0, end) if timeline else 0
    carried = sum(packet.size for packet in run.traffic.queued if packet.time + packet.wait <= end)
    return 8 * carried / capacity if capacity else None


def _percentile(values: Sequence[float], percent: float) -> float | None:
    return float(np.percentile(values, percent)) if values else None


def _queue(run: RunResult, percent: float) -> float | None:
    return _percentile([packet.wait for packet in run.traffic.queued], percent)


def _delay_p95(run: RunResult) -> float | None:
    shown = (frame.seen for frame in run.frames)
    return _percentile([each.delay for each in shown if each.fresh and each.delay is not None], 95)


_delay_measure = partial(Measure, unit="s", digits=3, lower_is_better=True, needs_live_end=True)

MEASURES = [
    _delay_measure("delay_p95", "Delay, p95", of=_delay_p95, unknown_if="no sender report arrived"),
    _delay_measure("queue_p95", "Queue, p95", of=lambda run: _queue(run, 95), unknown_if=_NO_BOTTLENECK),
    _delay_measure("queue_p99", "Queue, p99", of=lambda run: _queue(run, 99), unknown_if=_NO_BOTTLENECK),
    Measure("capacity_used", "Share of capacity", "", 3, _capacity_used, unknown_if=_NO_BOTTLENECK),
]
