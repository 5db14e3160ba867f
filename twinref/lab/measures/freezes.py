"""Counts freezes by libwebrtc's rule."""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise

from twinref.lab.frames import RunResult
from twinref.lab.measures.base import Measure

WINDOW = 30
FACTOR = 3
MARGIN = 0.150


def freezes(fresh: Sequence[bool], fps: float) -> list[float]:
    """The length in seconds of each freeze, given for each frame whether the viewer got a new picture.

    A freeze is a gap between new pictures of at least max(3 × mean, mean + 150 ms), where the mean is that of the
    last 30 gaps. The stream is taken to have run smoothly before its first frame, and to resume after its last.
    A run without any picture is a freeze, however short.
    """
    shown = [-1, *(index for index, new in enumerate(fresh) if new), len(fresh)]
    recent = deque([1] * WINDOW, WINDOW)
    found = []
    for before, after in pairwise(shown):
        recent.append(gap := after - before)
        mean = sum(recent) / WINDOW
        if gap >= max(FACTOR * mean, mean + MARGIN * fps) or len(shown) == 2:
            found.append(gap / fps)
    return found


def _lengths(run: RunResult) -> list[float]:
    return freezes([frame.seen.fresh for frame in run.frames], float(run.clip.format.fps))


def frozen_at_end(run: RunResult) -> float:
    """The length of the freeze in which the run ends, or zero."""
    fresh, fps = [frame.seen.fresh for frame in run.frames], float(run.clip.format.fps)
    finished = freezes(fresh[: len(fresh) - fresh[::-1].index(True)], fps) if any(fresh) else []  # to the last picture
    return sum(freezes(fresh, fps)[len(finished) :], 0.0)


def _longest(run: RunResult) -> float:
    return max(_lengths(run), default=0.0)


MEASURES = [
    Measure("freezes", "Freezes", "", 0, lambda run: len(_lengths(run)), lower_is_better=True),
    Measure("longest_freeze", "Longest freeze", "s", 2, _longest, lower_is_better=True, needs_live_end=True),
]
