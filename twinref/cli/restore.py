"""twinref restore"""

from typing import Literal

from twinref.cli.summary import print_summary
from twinref.config.flags import OutputFlag, StreamArgument
from twinref.core.video.output import H264_SUFFIXES, RecordFile, check_outputs, check_suffix


def restore(stream: StreamArgument, /, *, output: OutputFlag, description: Literal[0, 1] = 0) -> None:
    """Turn a `--separation move` or `mdc` stream into H.264 that any player takes.

    Args:
        output: The H.264 file to write, or `-` for standard output.
        description: Of an mdc stream, keep the even frames (0) or the odd ones (1).
    """
    check_suffix(output, H264_SUFFIXES)
    check_outputs([output], [stream])

    from twinref.config import stored
    from twinref.core.codec.nal import annexb
    from twinref.core.receiver.decoding.restore import standard_stream
    from twinref.live.process import load_kernels

    load_kernels()
    _, units = stored.peek_format(stored.read_units(stream), stream)
    frames = 0
    with RecordFile(output) as file:
        for unit in standard_stream(units, description):
            file.write(annexb(unit))
            frames += 1
    print_summary(frames, f"{file.size} bytes", output)
