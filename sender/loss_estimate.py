"""The link's loss rate and mean burst: a long average, which starts again when the link changes."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from aiortc.rtp import RtcpReceiverInfo

SAMPLE_SECONDS = 0.25

_MEMORY_SAMPLES = 80  # 20 s, since some links lose a burst only every few seconds
_RECENT_SAMPLES = (3, 5, 7)  # the spans that are compared with all before them
_CHANGE_EVIDENCE = 12.0  # A steady link passes this in about one comparison of 400.
_PRIOR_BURSTS, _MOST_PRIOR_PACKETS = 4.0, 160.0  # the trust that the user's expectation gets
_MEMORY_BURSTS = 20
_MAX_BURST = 100.0


class LossCounts(NamedTuple):
    packets: float = 0
    lost: float = 0
    bursts: float = 0


def _total(samples: Iterable[LossCounts]) -> LossCounts:
    return LossCounts(*map(sum, zip(*samples, strict=True)))


def _log_likelihood(events: float, trials: float) -> float:
    return sum(count * math.log(count / trials) for count in (events, trials - events) if 0 < count < trials)


def evidence_of_difference(events: float, trials: float, other_events: float, other_trials: float) -> float:
    """The G statistic: about 1 where both samples have the same chance of an event, and larger where they do not."""
    apart = _log_likelihood(events, trials) + _log_likelihood(other_events, other_trials)
    return 2 * (apart - _log_likelihood(events + other_events, trials + other_trials))


def _evidence_of_change(old: LossCounts, new: LossCounts) -> float:
    """In the Gilbert model, bursts start after packets that arrive and end after packets that are lost."""
    starts = evidence_of_difference(old.bursts, old.packets - old.lost, new.bursts, new.packets - new.lost)
    return starts + evidence_of_difference(old.bursts, old.lost, new.bursts, new.lost)


class LossEstimate:
    """`loss` and `burst` start as what the user expects, which counts as four bursts until the link changes."""

    def __init__(self, loss: float, burst: float) -> None:
        packets = min(_PRIOR_BURSTS * burst / loss, _MOST_PRIOR_PACKETS) if loss else _MOST_PRIOR_PACKETS
        self._prior = LossCounts(packets, loss * packets, loss * packets / burst)
        self._weak_prior = LossCounts(*(count / _PRIOR_BURSTS for count in self._prior))
        self._samples: deque[LossCounts] = deque(maxlen=_MEMORY_SAMPLES)
        self._previous: dict[tuple[int, int], RtcpReceiverInfo] = {}
        self._nacked, self._nacked_bursts = burst, 1.0
        self.loss, self.burst = loss, burst

    def add(self, sample: LossCounts) -> None:
        """What became of the packets of about SAMPLE_SECONDS."""
        self._samples.append(sample)
        samples = list(self._samples)
        changes = [
            (_evidence_of_change(_total(samples[:-span]), _total(samples[-span:])), span)
            for span in _RECENT_SAMPLES
            if span < len(samples)
        ]
        evidence, span = max(changes, default=(0, 0))
        if evidence > _CHANGE_EVIDENCE:
            self._samples = deque(samples[-span:], _MEMORY_SAMPLES)
            self._prior = self._weak_prior
        total = _total([self._prior, *self._samples])
        self.loss = total.lost / total.packets
        if total.bursts:
            self.burst = min(max(total.lost / total.bursts, 1), _MAX_BURST)

    def add_report(self, reporter: int, report: RtcpReceiverInfo) -> None:
        """For a receiver that does not report each packet. Its bursts are known only from the runs that it NACKs."""
        key = reporter, report.ssrc
        previous = self._previous.get(key)
        if previous is None:
            # Only the latest receiver of each description is followed.
            self._previous = {k: v for k, v in self._previous.items() if k[1] != report.ssrc} | {key: report}
            return
        expected = report.highest_sequence - previous.highest_sequence
        if expected <= 0:
            return
        self._previous[key] = report
        lost = min(max(report.packets_lost - previous.packets_lost, 0), expected)
        self.add(LossCounts(expected, lost, lost * self._nacked_bursts / self._nacked))

    def add_loss(self, starts_burst: bool) -> None:
        if starts_burst:
            keep = 1 - 1 / _MEMORY_BURSTS
            self._nacked, self._nacked_bursts = self._nacked * keep, self._nacked_bursts * keep + 1
        self._nacked += 1
