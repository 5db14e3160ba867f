"""Checks the delay that twinref adds against the latency budget that the stream states."""

import logging
from collections import deque
from statistics import median

from twinref.core.receiver.metrics import ReceiverMetrics

_JUDGED_FRAMES, _FEWEST_FRAMES = 60, 10
_TOLERANCE = 1.1  # over the budget, and over the figure of the last warning
_LINK_REPORTS = 3

log = logging.getLogger(__name__)


class BudgetWatch:
    """A sender report's transit is the link's delay plus the offset between the clocks, so both drop out."""

    def __init__(self, metrics: ReceiverMetrics) -> None:
        self.budget: float | None = None
        self._metrics = metrics
        self._link: deque[float] = deque(maxlen=_LINK_REPORTS)
        self._added: list[float] = []
        self._worst = 0.0

    def note_report(self, transit: float) -> None:
        self._link.append(transit)

    def note_picture(self, delay: float | None) -> None:
        if delay is not None and self._link:
            self._added.append(delay - median(self._link))
        if len(self._added) == _JUDGED_FRAMES:
            self.judge()

    def judge(self) -> None:
        if len(self._added) < _FEWEST_FRAMES:
            return
        added, self._added = median(self._added), []
        self._metrics.added_delay.set(added)
        if self.budget is not None and added > _TOLERANCE * max(self.budget, self._worst):
            self._worst = added
            log.warning(
                "the latency budget of %.0f ms is not met: pictures take %.0f ms beyond the link's own delay. Raise "
                "--latency, lower the size or --effort, or leave out this end's --jitter and --lookahead",
                1000 * self.budget,
                1000 * added,
            )
