"""Encoders and decoders as steps that each do one frame's work, and a race between them."""

import io
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import av
import numpy as np

from twinref.core.codec.encoder import Encoder
from twinref.core.codec.nal import annexb, read_nals
from twinref.core.codec.settings import CodingSettings
from twinref.core.video.convert import to_av
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.source import open_source

QP = 28
_TURN = 5  # frames. Contenders take turns, so that a noisy machine slows all alike.

Step = Callable[[int], Any]  # is given the frame's number


class Lap(NamedTuple):
    seconds: float
    outputs: list[Any]


def race(
    contenders: Mapping[str, Callable[[], Step]],
    frames: int,
    rounds: int = 1,
    clock: Callable[[], float] = time.process_time,
) -> dict[str, Lap]:
    """Each turn counts with its best time over the rounds."""
    starts = range(0, frames, _TURN)
    times = np.empty((rounds, len(starts), len(contenders)))
    for attempt in range(rounds):
        steps = [begin() for begin in contenders.values()]
        outputs: list[list[Any]] = [[] for _ in steps]
        for turn, start in enumerate(starts):
            for column, step in enumerate(steps):
                began = clock()
                outputs[column] += map(step, range(start, min(start + _TURN, frames)))
                times[attempt, turn, column] = clock() - began
    return dict(zip(contenders, map(Lap, times.min(axis=0).sum(axis=0).tolist(), outputs), strict=True))


class Footage:
    """Frames in memory. Its encoders have one thread, one keyframe and no delay, and aim at PSNR."""

    def __init__(self, name: str, frames: list[Frame]) -> None:
        self.name, self.frames = name, frames
        self.format = VideoFormat(frames[0].width, frames[0].height)
        self._pictures = [to_av(frame) for frame in frames]
        for index, picture in enumerate(self._pictures):
            picture.pts = index

    def ours(self, **coding: Any) -> Step:
        encoder = Encoder(self.format, CodingSettings(**{"qp": QP, "expect_loss": 0} | coding))
        return lambda index: annexb(encoder.encode(self.frames[index])[0].nals)

    def x264(self, preset: str, qp: int = QP) -> Step:
        return self._library("libx264", {"preset": preset, "tune": "psnr,zerolatency", "qp": str(qp)})

    def x265(self, preset: str, qp: int = QP) -> Step:
        own = f"qp={qp}:psy-rd=0:aq-mode=0:pools=none:info=0:log-level=none"
        return self._library("libx265", {"preset": preset, "tune": "zerolatency", "x265-params": own})

    def _library(self, name: str, options: dict[str, str]) -> Step:
        encoder: Any = av.CodecContext.create(name, "w")
        encoder.width, encoder.height, encoder.pix_fmt = self.format.width, self.format.height, "yuv420p"
        encoder.time_base, encoder.thread_count, encoder.options = 1 / self.format.fps, 1, options
        encoder.open()
        return lambda index: bytes(encoder.encode(self._pictures[index])[0])

    def openh264(self, qp: int) -> Lap | None:
        """Through GStreamer, less the time of the same pipeline without it. None where that is not installed."""
        encoder = (
            f"openh264enc qp-min={qp} qp-max={qp} bitrate=50000000 complexity=high multi-thread=1 gop-size=0 "
            "adaptive-quantization=false background-detection=false ! video/x-h264,profile=high ! "
        )
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "in").write_bytes(b"".join(frame.tobytes() for frame in self.frames))
            size = f"width={self.format.width} height={self.format.height}"
            source = f"filesrc location=in ! rawvideoparse format=i420 {size} framerate=30/1 ! "
            try:
                idle = min(_gstreamer_seconds(f"{source}fakesink", folder) for _ in range(2))
                busy = _gstreamer_seconds(f"{source}{encoder}multifilesink location=out%05d", folder)
            except (OSError, subprocess.CalledProcessError):
                return None
            packets = [path.read_bytes() for path in sorted(Path(folder).glob("out*"))]
        return Lap(busy - idle, packets) if len(packets) == len(self.frames) and busy > idle else None

    def stream(self, step: Step) -> list[bytes]:
        return [step(index) for index in range(len(self.frames))]


def _gstreamer_seconds(pipeline: str, folder: str) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(["gst-launch-1.0", "-q", *pipeline.split()], cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def nals_of(packet: bytes) -> list[bytes]:
    return list(read_nals(io.BytesIO(packet)))


def ffmpeg(packets: Sequence[bytes], codec: str = "h264") -> Step:
    decoder: Any = av.CodecContext.create(codec, "r")
    decoder.thread_count, decoder.options = 1, {"flags": "low_delay"}
    return lambda index: decoder.decode(av.Packet(packets[index]))


def read_footage(sources: Sequence[str], frames: int) -> Iterator[Footage]:
    """The start of each clip, or of the sample footage if none is named."""
    for name in sources or ("sample:bikes", "sample:bunny"):
        with open_source(name) as source:
            clip = Footage(Path(name).stem, list(islice(source, frames)))
        yield clip
