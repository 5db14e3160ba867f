"""twinref receive"""

from typing import Annotated

from twinref.cli.summary import print_summary
from twinref.config.flags import SizeFlag, flat
from twinref.config.receive_options import ReceiveOptions

_DEFAULTS = ReceiveOptions()


def receive(*, options: Annotated[ReceiveOptions, flat("Receiving")] = _DEFAULTS, size: SizeFlag = None) -> int:
    """Receive RTP or MPEG-TS, and show one picture for every source frame, whatever was lost."""
    from twinref.core.video.reference import Reference
    from twinref.core.video.source import open_source
    from twinref.live.process import load_kernels, run
    from twinref.live.receive.receiver import Receiver

    reference = Reference(open_source(options.reference, size=size)) if options.reference else None
    if options.output or reference or not options.forward:
        load_kernels()
    receiver = Receiver.of_options(options, reference=reference)
    run(receiver.run_until)
    summary = receiver.summary
    details = summary.details() if summary.frames else receiver.problem or "none of what arrived was video"
    print_summary(summary.frames, details, options.output, options.csv)
    return 0 if receiver.succeeded else 1
