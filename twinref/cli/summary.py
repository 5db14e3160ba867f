"""The line with which a command that writes a file ends."""

import sys
from pathlib import Path

from twinref.core.video.output import STANDARD_STREAM


def print_summary(frames: int, details: str, *outputs: Path | None) -> None:
    """On standard output, unless that carries the video."""
    taken = any(str(output) in (STANDARD_STREAM, "/dev/stdout") for output in outputs)
    print(f"{frames} frame{'s' * (frames != 1)}, {details}", file=sys.stderr if taken else sys.stdout)
