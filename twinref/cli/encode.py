"""twinref encode"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from twinref.cli.summary import print_summary
from twinref.config.flags import DEFAULT_CODING, CodingFlags, FpsFlag, FramesFlag, OutputFlag, SizeFlag, SourceArgument
from twinref.core.video.errors import InputError
from twinref.core.video.output import (
    CAPTURE_SUFFIX,
    CONTAINER_SUFFIXES,
    H264_SUFFIXES,
    PICTURE_SUFFIXES,
    RecordFile,
    check_outputs,
    check_suffix,
)

if TYPE_CHECKING:
    from twinref.core.sender.core import SentFrame
    from twinref.core.video.frame import Frame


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
    """Write what `send` would send: its H.264 with side information, or its datagrams as a capture.

    Args:
        output: A .264, .mp4, .mkv or .pcap file, or `-` for H.264 on standard output.
        recon: Also write the pictures that a decoder shows without loss, as Y4M.
        frames: Stop after this many frames.
    """
    from twinref.core.video.source import open_source

    check_suffix(output, (*H264_SUFFIXES, *CONTAINER_SUFFIXES, CAPTURE_SUFFIX))
    check_suffix(recon, PICTURE_SUFFIXES)
    if output.suffix.lower() in CONTAINER_SUFFIXES and (coding.scheme == "mdc" or coding.separation == "move"):
        raise InputError(f"no player could show this scheme from {output}: write a .264 file, and `restore` it")
    with ExitStack() as stack:
        video = stack.enter_context(open_source(source, size=size, fps=fps))
        check_outputs([output, recon], [source, *video.files])

        from twinref.config.stored import encode_frames
        from twinref.core.codec.encoder import Encoder
        from twinref.core.codec.nal import annexb
        from twinref.core.sender.core import SenderCore
        from twinref.core.sender.targets import BitrateCheck
        from twinref.core.video.writers import open_h264
        from twinref.core.video.y4m import Y4mWriter
        from twinref.lab.report.progress import progress
        from twinref.live.captures import write_capture
        from twinref.live.process import load_kernels

        load_kernels()
        total = min(filter(None, (frames, video.frame_count)), default=None)
        coded = _Coded(stack.enter_context(progress("Encoding", total)))
        originals, wire = islice(video, frames), None
        # The coder is made first, so that settings which it refuses touch no file.
        coder = (
            SenderCore(video.format, coding, 0, seed=0, on_frame=coded.add_sent)
            if output.suffix.lower() == CAPTURE_SUFFIX
            else Encoder(video.format, coding)
        )
        coded.write = stack.enter_context(Y4mWriter(recon, video.format)).write if recon else None
        if isinstance(coder, SenderCore):
            wire = write_capture(coder, coded.sending(originals), stack.enter_context(RecordFile(output)))
        else:
            target = BitrateCheck(float(video.format.fps))
            with open_h264(output, video.format) as stream:
                for original, unit in encode_frames(coder, originals):
                    stream.write(data := annexb(unit.nals))
                    coded.add(original, unit.recon, len(data))
                    target.add_bytes(len(data))
                    target.add_frame(coding.bitrate)
            target.conclude()
    per_byte = 8 * float(video.format.fps) / coded.count / 1000
    rates = f"{coded.size * per_byte:.1f} kb/s"
    if wire:
        rates += f" of payload, {wire.size * per_byte:.1f} kb/s on the wire in {wire.packets} packets"
    print_summary(coded.count, f"{rates}, {coded.psnr_sum / coded.count:.2f} dB PSNR", output, recon)


class _Coded:
    """Counts the coded frames, and measures each against the source frame that it came from."""

    def __init__(self, advance: Callable[[int], None]) -> None:
        self.count, self.size, self.psnr_sum = 0, 0, 0.0
        self.write: Callable[[Frame], None] | None = None
        self._advance = advance
        self._unsent: deque[Frame] = deque()

    def sending(self, originals: Iterator["Frame"]) -> Iterator["Frame"]:
        """A sender does not say which source frame it has sent, so they are kept for `add_sent`."""
        for original in originals:
            self._unsent.append(original)
            yield original

    def add_sent(self, sent: "SentFrame") -> None:
        self.add(self._unsent.popleft(), sent.recon, sent.size)

    def add(self, original: "Frame", recon: "Frame", size: int) -> None:
        from twinref.core.video.quality import psnr

        self.count += 1
        self.size += size
        self.psnr_sum += psnr(original, recon)
        if self.write:
            self.write(recon)
        self._advance(1)
