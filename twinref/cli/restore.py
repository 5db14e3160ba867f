"""twinref restore"""

from typing import Literal

from twinref.cli.flags import OutputFlag, StreamArgument
from twinref.cli.summary import print_summary
from video.output import H264_SUFFIXES, RecordFile, check_outputs, check_suffix


def restore(stream: StreamArgument, /, *, output: OutputFlag, description: Literal[0, 1] = 0) -> None:
    """Turn a `--separation move` or `mdc` stream into H.264 that any player takes.

    Args:
        output: The H.264 file to write, or `-` for standard output.
        description: Of an mdc stream, keep the even frames (0) or the odd ones (1).
    """
    check_suffix(output, H264_SUFFIXES)
    check_outputs([output], [stream])

    from codec.nal import annexb
    from receiver.restore import standard_stream
    from twinref import stored
    from twinref.shell.process import load_kernels

    load_kernels()
    _, units = stored.peek_format(stored.read_units(stream), stream)
    frames = 0
    with RecordFile(output) as file:
        for unit in standard_stream(units, description):
            file.write(annexb(unit))
            frames += 1
    print_summary(frames, f"{file.size} bytes", output)
