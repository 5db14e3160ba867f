"""twinref receive"""

from typing import Annotated

from twinref.cli.flags import SizeFlag, flat
from twinref.shell.options import ReceiveOptions


def receive(*, options: Annotated[ReceiveOptions, flat("Receiving")], size: SizeFlag = None) -> int:
    """Receive RTP and show one picture for every source frame, whatever was lost."""
    from twinref.shell.process import load_kernels, run
    from twinref.shell.receiving import run_receiver
    from video.reference import Reference
    from video.source import open_source

    reference = Reference(open_source(options.reference, size=size)) if options.reference else None
    load_kernels()
    return 0 if run(lambda stop: run_receiver(options, stop, reference=reference)) else 1
