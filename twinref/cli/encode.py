"""twinref encode"""

from contextlib import ExitStack
from itertools import islice
from pathlib import Path

from twinref.cli.summary import print_summary
from twinref.config.flags import DEFAULT_CODING, CodingFlags, FpsFlag, FramesFlag, OutputFlag, SizeFlag, SourceArgument
from twinref.core.video.output import H264_SUFFIXES, PICTURE_SUFFIXES, RecordFile, check_outputs, check_suffix


def encode(
    source: SourceArgument,
    /,
    *,
    output: OutputFlag,
    recon: Path | None = None,
    frames: FramesFlag | None = None,
    size: SizeFlag = None,
    fps: FpsFlag = None,
    coding: CodingFlags = DEFAULT_CODING,
) -> None:
    """Write the H.264 that `send` would put in its packets, side information included.

    Args:
        output: The H.264 file to write, or `-` for standard output.
        recon: Also write the pictures that a decoder shows without loss, as Y4M.
        frames: Stop after this many frames.
    """
    from twinref.core.video.source import open_source

    check_suffix(output, H264_SUFFIXES)
    check_suffix(recon, PICTURE_SUFFIXES)
    with ExitStack() as stack:
        video = stack.enter_context(open_source(source, size=size, fps=fps))
        check_outputs([output, recon], [source, *video.files])

        from twinref.config.stored import encode_frames
        from twinref.core.codec.encoder import Encoder
        from twinref.core.codec.nal import annexb
        from twinref.core.video.quality import psnr
        from twinref.core.video.y4m import Y4mWriter
        from twinref.lab.report.progress import progress
        from twinref.live.process import load_kernels

        load_kernels()
        encoder = Encoder(video.format, coding)
        stream = stack.enter_context(RecordFile(output))
        pictures = recon and stack.enter_context(Y4mWriter(recon, video.format))
        advance = stack.enter_context(
            progress("Encoding", min(filter(None, (frames, video.frame_count)), default=None))
        )
        count, quality = 0, 0.0
        for original, unit in encode_frames(encoder, islice(video, frames)):
            stream.write(annexb(unit.nals))
            if pictures:
                pictures.write(unit.recon)
            count, quality = count + 1, quality + psnr(original, unit.recon)
            advance(1)
    kbps = stream.size * 8 * float(video.format.fps) / count / 1000
    print_summary(count, f"{kbps:.1f} kb/s, {quality / count:.2f} dB PSNR", output, recon)
