"""twinref send"""

from typing import Annotated

from cyclopts import Parameter

from twinref.config.flags import DEFAULT_CODING, CodingFlags, FpsFlag, SizeFlag, SourceArgument, flat
from twinref.config.send_options import SendOptions

CopyFlag = Annotated[
    bool,
    Parameter(
        negative="",
        help="Send H.264 or H.265 as it is already coded, with parity: from a file, a pipe, rtp://, rtsp:// or an SDP.",
    ),
]


def send(
    source: SourceArgument,
    /,
    *,
    options: Annotated[SendOptions, flat("Sending")],
    coding: CodingFlags = DEFAULT_CODING,
    size: SizeFlag = None,
    fps: FpsFlag = None,
    copy: CopyFlag = False,
) -> int:
    """Encode a source and send it as RTP, at its own frame rate."""
    from twinref.core.video.source import open_source
    from twinref.live.process import load_kernels, run
    from twinref.live.send.copying import copying_sender
    from twinref.live.send.sender import Sender

    if copy:
        sender = copying_sender(source, coding, options, size, fps)
    else:
        sender = Sender.of_source(open_source(source, size=size, fps=fps), coding, options)
        load_kernels()  # A live source is read meanwhile, so that its frames do not queue up unseen.
    run(sender.run_until)
    return 0 if sender.files_are_whole else 1
