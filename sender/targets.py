"""Tells the user when the latency budget or the bitrate is missed, and by how much."""

import logging
from statistics import median

_LATENCY_SECONDS = 2.0
_WORSE = 1.5  # A miss is told again only when it has grown by this factor.
_BITRATE_SECONDS, _LEAST_BITRATE_SECONDS = 10.0, 1.0
_TOO_LOW, _TOO_HIGH = 0.75, 1.15

log = logging.getLogger(__name__)


class LatencyCheck:
    def __init__(self, budget: float | None, fps: float) -> None:
        self._budget, self._limit = budget, budget
        self._frames = max(round(_LATENCY_SECONDS * fps), 3)
        self._delays: list[float] = []

    def add(self, delay: float) -> None:
        if self._budget is None or self._limit is None:
            return
        self._delays.append(delay)
        if len(self._delays) < self._frames:
            return
        usual, self._delays = median(self._delays), []
        if usual > self._limit:
            self._limit = _WORSE * usual
            log.warning(
                "the latency budget of %g ms is not met: the sender alone takes %.1f ms",
                round(1000 * self._budget, 3),
                1000 * usual,
            )


class BitrateCheck:
    """Compares ten seconds at a time, and at the end what is left. Each direction is told once."""

    def __init__(self, fps: float) -> None:
        self._fps = fps
        self._frames, self._wanted, self._sent = 0, 0.0, 0
        self._told: set[bool] = set()

    def add_bytes(self, size: int) -> None:
        self._sent += 8 * size

    def add_frame(self, target: int | None) -> None:
        if target is None:
            self._frames, self._wanted, self._sent = 0, 0.0, 0
            return
        self._frames += 1
        self._wanted += target / self._fps
        if self._frames >= _BITRATE_SECONDS * self._fps:
            self.conclude()

    def conclude(self) -> None:
        seconds, wanted, sent = self._frames / self._fps, self._wanted, self._sent
        self._frames, self._wanted, self._sent = 0, 0.0, 0
        is_over = sent > wanted
        if seconds < _LEAST_BITRATE_SECONDS or _TOO_LOW <= sent / wanted <= _TOO_HIGH or is_over in self._told:
            return
        self._told.add(is_over)
        log.warning(
            "the bitrate is %.0f kb/s where %.0f kb/s was the target: %s",
            sent / seconds / 1000,
            wanted / seconds / 1000,
            "the picture is too large or busy for that rate" if is_over else "the picture needs no more",
        )
