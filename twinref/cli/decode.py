"""twinref decode"""

import logging
from collections import Counter
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter
from cyclopts.validators import Number

from twinref.cli.summary import print_summary
from twinref.config.flags import MtuFlag, OutputFlag, StreamArgument
from twinref.core.codec.settings import MAX_DELAY
from twinref.core.video.errors import InputError
from twinref.core.video.output import PICTURE_SUFFIXES, check_outputs, check_suffix

log = logging.getLogger(__name__)


def decode(
    stream: StreamArgument,
    /,
    *,
    output: OutputFlag,
    lose: Path | None = None,
    lost_symbol: Literal[0, 1] = 1,
    mtu: MtuFlag | None = None,
    conceal: str = "auto",
    lookahead: Annotated[int, Parameter(validator=Number(gte=0, lte=MAX_DELAY))] | None = None,
) -> None:
    """Play a stored stream through the receiver, and write one picture for every source frame.

    Args:
        output: The Y4M file to write, or `-` for standard output.
        lose: A pattern file. Frame i is thrown away unread where its character i is 1. It repeats after its end.
        lost_symbol: The digit that marks a loss in the pattern.
        mtu: Apply the pattern to the packets that `send` would make with this --mtu, rather than to frames.
        conceal: The concealment method.
        lookahead: Most frames to wait for data that mends a loss. By default the stream and the method decide.
    """
    from twinref.core.channel.link.pattern import read_pattern
    from twinref.core.receiver.concealment import check_name

    if mtu and not lose:
        raise InputError("--mtu says how a pattern is applied: give one with --lose")
    check_suffix(output, PICTURE_SUFFIXES)
    check_outputs([output], [stream, lose])
    conceal = check_name(conceal)
    pattern = lose and read_pattern(lose, lost_symbol)
    if pattern and (warning := pattern.warning()):
        log.warning("%s", warning)

    from twinref.config import stored
    from twinref.core.channel import lossy
    from twinref.core.video.y4m import Y4mWriter
    from twinref.lab.report.progress import progress
    from twinref.live.process import load_kernels

    load_kernels()
    format, units = stored.peek_format(stored.read_units(stream), stream)
    arriving = lossy.deliver(units, pattern, mtu) if pattern else units
    outcomes = Counter[str]()
    with Y4mWriter(output, format) as writer, progress("Decoding", None) as advance:
        for picture in stored.pictures(arriving, format, conceal, lookahead):
            writer.write(picture.frame)
            outcomes[picture.outcome] += 1
            advance(1)
    if not pattern and (damaged := outcomes.total() - outcomes["decoded"]):
        log.warning("%s is damaged or incomplete in %d of its frames", stream, damaged)
    details = ", ".join(f"{count} {outcome}" for outcome, count in outcomes.most_common())
    print_summary(outcomes.total(), f"{details} (pattern: {pattern.describe()})" if pattern else details, output)
