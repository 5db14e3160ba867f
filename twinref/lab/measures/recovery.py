"""How long damage lasted, and how many pictures came late."""

from collections.abc import Sequence
from itertools import dropwhile, groupby

from twinref.lab.frames import FrameResult, RunResult
from twinref.lab.measures.base import Measure


def recovery_frames(frames: Sequence[FrameResult]) -> int:
    """The longest run of degraded pictures, less the burst of loss that began it."""
    runs = groupby(frames, lambda frame: frame.degraded)
    lengths = (len(list(dropwhile(lambda frame: frame.packets_missing, run))) for degraded, run in runs if degraded)
    return max(lengths, default=0)


def _recovery_time(run: RunResult) -> float:
    return recovery_frames(run.frames) / float(run.clip.format.fps)


def _late_frames(run: RunResult) -> float:
    return sum(frame.seen.late for frame in run.frames)


MEASURES = [
    Measure("recovery_time", "Recovery time", "s", 2, _recovery_time, lower_is_better=True),
    Measure("late_frames", "Late frames", "", 0, _late_frames, lower_is_better=True),
]
