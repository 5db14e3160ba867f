"""Hands a live source's frames from the thread that has them to the sender's, stamped as they arrive."""

from collections.abc import Callable

from twinref.core.sender.intake import Intake, Turn
from twinref.core.video.frame import Frame
from twinref.live.process import clock
from twinref.live.send.read_ahead import Feed


class LiveFeed(Feed):
    """`on_change` wakes the sender's thread."""

    def __init__(self, intake: Intake[Frame], on_change: Callable[[], None]) -> None:
        super().__init__()
        self.intake, self._on_change = intake, on_change
        self._released: float | None = None

    @property
    def exhausted(self) -> bool:
        with self._changed:
            return self._ended and not self.intake

    def put(self, frame: Frame, arrived: float) -> bool:
        with self._changed:
            if self._closed or self._ended:
                return False
            began = clock()
            self.intake.add(frame, arrived, None if self._released is None else arrived - self._released)
            self._on_change()
            self._changed.wait_for(lambda: self._closed or self.intake.has_room)
            self._released = arrived + clock() - began
            return True

    def end(self) -> None:
        super().end()
        self._on_change()

    def peek(self) -> Frame | None:
        with self._changed:
            return self.intake.newest

    def start(self, now: float) -> None:
        with self._changed:
            self.intake.start(now)

    def take(self, now: float) -> tuple[Turn[Frame] | None, float | None]:
        """What is to be coded now, and else when to ask again."""
        with self._changed:
            turn = self.intake.take(now)
            self._changed.notify_all()
            return turn, self.intake.next_due()
