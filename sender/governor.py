"""Keeps an overloaded sender on time: first by lowering its effort, then by skipping frames."""

from typing import get_args

from twinref.core.codec.settings import Effort

EFFORTS: tuple[Effort, ...] = get_args(Effort)

# Load is encoding time as a share of the time allowed, and backlog is in frame intervals.
_OVERLOADED, _AT_EASE = 0.9, 0.4
_SMOOTHING = 0.1
_ENCODING_SHARE = 0.8  # At 720p, the rest of the way from pipe to pipe takes about 6 ms.
_BACKLOG_TO_LOWER = 2.0
_BACKLOG_TO_SKIP = 3.0
_BACKLOG_TO_SKIP_AT_LOWEST = 1.0
_FIRST_WAIT, _LONGEST_WAIT = 5.0, 300.0


class Governor:
    """With a latency budget, encoding must fit its share of that as well as the frame interval."""

    def __init__(self, period: float, effort: Effort, latency: float | None = None) -> None:
        self._period = period
        self._allowed = min(period, _ENCODING_SHARE * latency) if latency else period
        self._ceiling = self.level = EFFORTS.index(effort)
        self._load = _AT_EASE
        self._eased_for = 0.0
        self._wait = _FIRST_WAIT

    @property
    def effort(self) -> Effort:
        return EFFORTS[self.level]

    def admits(self, backlog: float) -> bool:
        """Whether to encode a frame that was captured `backlog` seconds ago."""
        behind = backlog / self._period
        if self.level == 0 and self._load > _OVERLOADED:  # With less load, a short backlog drains by itself.
            return behind <= _BACKLOG_TO_SKIP_AT_LOWEST
        if self.level > 0 and behind > _BACKLOG_TO_LOWER:
            self._step(-1)
        return behind <= _BACKLOG_TO_SKIP

    def record(self, encode_seconds: float) -> None:
        self._load += _SMOOTHING * (encode_seconds / self._allowed - self._load)
        self._eased_for = self._eased_for + self._period if self._load < _AT_EASE else 0.0
        if self._load > _OVERLOADED and self.level > 0:
            self._step(-1)
        elif self._eased_for > self._wait and self.level < self._ceiling:
            self._wait = min(2 * self._wait, _LONGEST_WAIT)  # so that a borderline machine does not flap
            self._step(+1)

    def _step(self, change: int) -> None:
        self.level += change
        self._load, self._eased_for = _AT_EASE, 0.0
