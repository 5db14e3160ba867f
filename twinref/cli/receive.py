"""twinref receive"""

from typing import Annotated

from twinref.config.flags import SizeFlag, flat
from twinref.config.receive_options import ReceiveOptions


def receive(*, options: Annotated[ReceiveOptions, flat("Receiving")], size: SizeFlag = None) -> int:
    """Receive RTP and show one picture for every source frame, whatever was lost."""
    from twinref.core.video.reference import Reference
    from twinref.core.video.source import open_source
    from twinref.live.process import load_kernels, run
    from twinref.live.receiving import run_receiver

    reference = Reference(open_source(options.reference, size=size)) if options.reference else None
    load_kernels()
    return 0 if run(lambda stop: run_receiver(options, stop, reference=reference)) else 1
