"""twinref send"""

from typing import Annotated

from twinref.config.flags import DEFAULT_CODING, CodingFlags, FpsFlag, SizeFlag, SourceArgument, flat
from twinref.config.send_options import SendOptions


def send(
    source: SourceArgument,
    /,
    *,
    options: Annotated[SendOptions, flat("Sending")],
    coding: CodingFlags = DEFAULT_CODING,
    size: SizeFlag = None,
    fps: FpsFlag = None,
) -> int:
    """Encode a source and send it as RTP, at its own frame rate."""
    from twinref.core.video.source import open_source
    from twinref.live.process import load_kernels, run
    from twinref.live.sending import run_sender

    opened = open_source(source, size=size, fps=fps)
    load_kernels()
    return 0 if run(lambda stop: run_sender(opened, coding, options, stop)) else 1
