"""Streams 100,000 frames under loss through the three processes, and fails if anything grows or drifts."""

import sys
from collections.abc import Sequence

import cyclopts
import numpy as np
from numpy.typing import NDArray

from benchmarks.pipeline import column, stream
from twinref.lab.report.tables import print_table

MEMORY_GROWTH_MB = 5.0
DELAY_GROWTH_MS = 20.0
PSNR_FALL_DB = 1.0


def main(source: str = "scene:qcif", *, frames: int = 100_000, fps: int = 200, loss: str = "5%") -> int:
    """Compares the last fifth of the run with the second; the first is left for warming up.

    Args:
        source: A clip to loop.
        frames: Frames to send.
        fps: The pace. At 200, the default run takes under nine minutes.
        loss: Packet loss, in bursts of two.
    """
    run = stream(source, frames, ["--fps", str(fps)], loss=loss)
    checks = [
        *(compare(f"{role} memory, MB", samples, MEMORY_GROWTH_MB) for role, samples in run.memory_mb.items()),
        compare("capture to picture, ms", column(run.received, "delay_ms"), DELAY_GROWTH_MS),
        compare("PSNR, dB", column(run.received, "psnr_db"), -PSNR_FALL_DB),
    ]
    print_table(["median", "early", "late", "allowed change", "verdict"], checks)
    in_order = np.array_equal(column(run.received, "frame"), np.arange(frames))
    print(f"{len(run.received)} pictures for {frames} frames, {'one each' if in_order else 'NOT one each'}")
    return 0 if in_order and all(check[-1] == "ok" for check in checks) else 1


def compare(name: str, values: Sequence[float] | NDArray[np.float64], allowed: float) -> list[str | float]:
    fifths = np.array_split(np.asarray(values), 5)
    early, late = float(np.median(fifths[1])), float(np.median(fifths[4]))
    return [name, early, late, allowed, "ok" if (late - early) / allowed <= 1 else "FAILED"]


if __name__ == "__main__":
    sys.exit(cyclopts.run(main))
