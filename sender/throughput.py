"""What the latest arrivals say of the link's rate: how much it has carried, and how much more it could."""

import math
from bisect import insort
from collections import deque
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from twinref.core.sender.queueing import CLOCK_RESOLUTION

_WINDOW, _SHORT_WINDOW = 0.25, 0.08
_LEAST_PAIRS, _FEW_PAIRS = 5, 3


class Rates(NamedTuple):
    """Of the payload, in bits a second."""

    delivered: float
    """Infinite while there are too few arrivals to tell."""
    packet_bits: float
    service: float | None
    """While the bottleneck was busy. It is too high where a packet's crossing time passes for the path's own delay."""
    latest_service: float
    """The same over a shorter time, which shows a sudden fall sooner."""
    train: float | None
    """Within frames, whose packets leave faster than the stream. It is at most the pacer's rate."""


class _Arrival(NamedTuple):
    time: float
    """On the sender's clock, less the path's own delay."""
    left: float
    bits: int
    frame: int


class Throughput:
    def __init__(self) -> None:
        self._arrivals: deque[_Arrival] = deque()

    def add(self, left: float, wait: float, size: int, frame: int) -> None:
        arrivals = self._arrivals
        insort(arrivals, _Arrival(left + wait, left, 8 * size, frame))
        while len(arrivals) > 2 and arrivals[1].time <= arrivals[-1].time - _WINDOW:
            arrivals.popleft()

    def rates(self) -> Rates:
        pairs = list(pairwise(self._arrivals))
        trains = [(one, other) for one, other in pairs if one.frame == other.frame]
        end = self._arrivals[-1].time
        span, latest = end - self._arrivals[0].time, sum(other.time > end - _SHORT_WINDOW for _, other in pairs)
        train_span = sum(other.time - one.time for one, other in trains)
        return Rates(
            delivered=_rate(pairs, span) if span >= _WINDOW else math.inf,
            packet_bits=fmean(each.bits for each in self._arrivals),
            service=_service_rate(pairs) if len(pairs) >= _LEAST_PAIRS and span >= _WINDOW else None,
            latest_service=_service_rate(pairs[-max(latest, _FEW_PAIRS) :]),
            train=_rate(trains, train_span) if len(trains) >= _FEW_PAIRS else None,
        )


def _service_rate(pairs: list[tuple[_Arrival, _Arrival]]) -> float:
    """A packet's service begins when it has come and the one before it has gone."""
    return _rate(pairs, sum(other.time - max(one.time, other.left) for one, other in pairs))


def _rate(pairs: list[tuple[_Arrival, _Arrival]], seconds: float) -> float:
    return sum(other.bits for _, other in pairs) / max(seconds, CLOCK_RESOLUTION)
