"""Maps the sender's clock to deadlines on ours, following the link's delay and the drift between the clocks."""

from collections import deque

from twinref.core.codec.latency import USUAL_JITTER

DEFAULT_JITTER = USUAL_JITTER
MAX_JITTER = 10.0
_WINDOW_FRAMES = 60
_TOLERATED_OUTLIERS = 2
TAIL_MARGIN = 0.005
_SHRINK_RATE = 0.1


class PlayoutClock:
    """A frame is due `jitter` seconds after frames usually arrive, or later if several have taken longer than that.

    The wait grows at once, since each late frame is a concealed one, and shrinks smoothly.
    """

    def __init__(self, jitter: float, first_transit: float) -> None:
        self._jitter = jitter
        self._transits: deque[float] = deque(maxlen=_WINDOW_FRAMES)
        self._usual = first_transit
        self._offset = first_transit + jitter

    @property
    def jitter(self) -> float:
        return self._jitter

    @jitter.setter
    def jitter(self, jitter: float) -> None:
        self._offset += jitter - self._jitter
        self._jitter = jitter

    def deadline(self, stream_time: float) -> float:
        return stream_time + self._offset

    def usual_deadline(self, stream_time: float) -> float:
        """Without the allowance for slow frames."""
        return stream_time + min(self._usual + self._jitter, self._offset)

    def observe(self, transit: float) -> None:
        """`transit` is the arrival of a frame's last packet less its stream time."""
        self._transits.append(transit)
        ordered = sorted(self._transits)
        usual = (len(ordered) - 1) // 2
        slow = max(len(ordered) - 1 - _TOLERATED_OUTLIERS, usual)
        self._usual = ordered[usual]
        target = max(self._usual + self._jitter, ordered[slow] + TAIL_MARGIN)
        self._offset = max(target, self._offset + _SHRINK_RATE * (target - self._offset))
