"""twinref restore"""

from typing import Literal

from twinref.cli.summary import print_summary
from twinref.config.flags import OutputFlag, StreamArgument
from twinref.core.video.output import CONTAINER_SUFFIXES, H264_SUFFIXES, check_outputs, check_suffix


def restore(stream: StreamArgument, /, *, output: OutputFlag, description: Literal[0, 1] = 0) -> None:
    """Turn a `--separation move` or `mdc` stream into H.264 that any player takes.

    Args:
        output: The .264, .mp4 or .mkv file to write, or `-` for standard output.
        description: Of an mdc stream, keep the even frames (0) or the odd ones (1).
    """
    check_suffix(output, (*H264_SUFFIXES, *CONTAINER_SUFFIXES))
    check_outputs([output], [stream])

    from twinref.config import stored
    from twinref.core.codec.nal import annexb
    from twinref.core.receiver.decoding.restore import standard_stream
    from twinref.core.video.writers import open_h264
    from twinref.live.process import load_kernels

    load_kernels()
    _, units = stored.peek_format(stored.read_units(stream), stream)
    format, restored = stored.peek_format(standard_stream(units, description), stream)
    frames = 0
    with open_h264(output, format) as file:
        for unit in restored:
            file.write(annexb(unit))
            frames += 1
    print_summary(frames, f"{file.size} bytes", output)
