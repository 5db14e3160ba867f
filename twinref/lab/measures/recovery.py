"""How long damage lasted, and how many pictures came late."""

from collections.abc import Sequence
from itertools import dropwhile, groupby, takewhile

from twinref.lab.frames import FrameResult, RunResult
from twinref.lab.measures.base import Measure
from twinref.lab.measures.freezes import frozen_at_end


def recovery_frames(frames: Sequence[FrameResult]) -> int:
    """The longest run of degraded pictures, less the burst of loss that began it."""
    runs = groupby(frames, lambda frame: frame.degraded)
    lengths = (len(list(dropwhile(lambda frame: frame.packets_missing, run))) for degraded, run in runs if degraded)
    return max(lengths, default=0)


def _recovery_time(run: RunResult) -> float | None:
    """Unknown if the run ends frozen, or in damage that has already outlasted every recovery before it."""
    unfinished = len(list(takewhile(lambda frame: frame.degraded, reversed(run.frames))))
    longest = recovery_frames(run.frames[: len(run.frames) - unfinished])
    return None if unfinished > longest or frozen_at_end(run) else longest / float(run.clip.format.fps)


def _late_frames(run: RunResult) -> float | None:
    shown = [frame.seen for frame in run.frames if frame.seen.outcome != "missing"]
    return sum(each.late for each in shown) if shown else None


_UNRECOVERED = "the run ended before the picture recovered"

MEASURES = [
    Measure("recovery_time", "Recovery time", "s", 2, _recovery_time, lower_is_better=True, unknown_if=_UNRECOVERED),
    Measure("late_frames", "Late frames", "", 0, _late_frames, lower_is_better=True),
    Measure("frozen_at_end", "Frozen at the end", "s", 2, frozen_at_end, lower_is_better=True),
]
