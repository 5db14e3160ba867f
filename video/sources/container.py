"""Whatever FFmpeg's libraries read: compressed files, URLs, pipes and cameras."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any, BinaryIO

import av
from av.container import InputContainer

from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame
from twinref.core.video.sources.base import Source
from twinref.core.video.sources.normalise import Normaliser
from twinref.core.video.units import DEFAULT_FPS, MAX_FPS, check_size, parse_fps

NETWORK_TIMEOUT = 10.0
_SURVEYED_PACKETS = 3000
_REORDER_DEPTH = 16


@contextmanager
def explained(name: str, expected: str = "video (raw YUV needs --size)") -> Iterator[None]:
    """Turns FFmpeg's errors into ours."""
    try:
        yield
    except (av.InvalidDataError, av.EOFError):
        raise InputError(f"{name} is damaged or is not {expected}") from None
    except av.ExitError:
        raise InputError(f"{name} sent nothing for {NETWORK_TIMEOUT:g} seconds") from None
    except av.FFmpegError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None


def open_container(target: str | BinaryIO, **arguments: Any) -> InputContainer:
    return av.open(target, "r", metadata_errors="ignore", **arguments)


def video_stream(container: InputContainer, name: str) -> av.VideoStream:
    # FFmpeg offers a song's cover, and even a text file, as video.
    streams = [s for s in container.streams.video if not s.disposition & av.stream.Disposition.attached_pic]
    if not streams or container.format.name == "tty":
        raise InputError(f"{name} holds {'only audio' if container.streams.audio else 'no video'}: give a video file")
    if streams[0].codec_context and streams[0].width and streams[0].height:
        check_size(streams[0].width, streams[0].height)
    return streams[0]


class _Compressed(Source):
    def _pictures(self, container: InputContainer) -> Iterator[av.VideoFrame]:
        with explained(self.name):
            for packet in container.demux(video_stream(container, self.name)):
                try:
                    pictures = [picture for picture in packet.decode() if isinstance(picture, av.VideoFrame)]
                except av.InvalidDataError:
                    self.warn("some frames are damaged and are left out")
                    continue
                if packet.is_corrupt or any(picture.is_corrupt for picture in pictures):
                    self.warn("some frames are damaged")
                yield from pictures

    def _describe(self, container: InputContainer, pictures: Iterator[av.VideoFrame]) -> av.VideoFrame:
        """Sets the format from the first picture, and returns that picture."""
        first = next(pictures, None)
        if first is None:
            raise InputError(f"{self.name} holds no frame that can be decoded")
        stream = video_stream(container, self.name)
        rates = (stream.guessed_rate, stream.average_rate)
        fps = next((parse_fps(rate) for rate in rates if rate and 1 / MAX_FPS < rate < MAX_FPS), DEFAULT_FPS)
        self._normalise = Normaliser(first, fps, stream.sample_aspect_ratio or Fraction(1), self.warn)
        self.format = self._normalise.format
        return first


class CompressedFile(_Compressed):
    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self.files = [path.absolute()]
        with explained(self.name):
            with self._open() as container:
                self._describe(container, self._pictures(container))
            with self._open() as container:
                self._survey(container)

    def _open(self) -> InputContainer:
        return open_container(str(self.files[0]))

    def _survey(self, container: InputContainer) -> None:
        """Counts a short file's frames and looks for a variable rate, from timestamps alone."""
        stream = video_stream(container, self.name)
        shown = (packet.pts for packet in container.demux(stream) if packet.size and not packet.is_discard)
        stamps = list(islice(shown, _SURVEYED_PACKETS))
        times = sorted({stamp for stamp in stamps if stamp is not None})
        if len(stamps) < _SURVEYED_PACKETS:
            self.frame_count = len(stamps) or None
        else:
            del times[-_REORDER_DEPTH:]
        gaps = [later - earlier for earlier, later in pairwise(times)]
        if gaps and stream.time_base and max(gaps) > 1.5 * min(gaps) + 1:
            mean = float(len(gaps) / (sum(gaps) * stream.time_base))
            self.set_fps(parse_fps(round(min(max(mean, 0.01), MAX_FPS), 2)))
            self.warn(f"the frame rate varies: every frame is kept, at the mean rate of {float(self.format.fps):g} fps")

    def _read(self, start: int) -> Iterator[Frame]:
        count = 0
        with explained(self.name), self._open() as container:
            for count, picture in enumerate(self._pictures(container), 1):
                if count > start:
                    yield self._normalise(picture)
        self.frame_count = count


class LiveInput(_Compressed):
    live = True

    def __init__(self, name: str, target: str | BinaryIO, **arguments: Any) -> None:
        super().__init__(name)
        with explained(name):
            timeout = NETWORK_TIMEOUT if isinstance(target, str) else None
            self._container = open_container(target, timeout=timeout, **arguments)
        pictures = self._pictures(self._container)
        self._arriving = chain([self._describe(self._container, pictures)], pictures)

    def _read(self, start: int) -> Iterator[Frame]:
        return map(self._normalise, islice(self._arriving, start, None))

    def close(self) -> None:
        # Another thread may be blocked inside FFmpeg, where closing would crash it: the last reference closes instead.
        self._arriving = chain()
        self.__dict__.pop("_container", None)


def open_camera(device: str, size: tuple[int, int] | None, fps: Fraction | None) -> LiveInput:
    """`device` is a number, or the name that the platform gives the camera."""
    if sys.platform == "darwin":
        driver, target = "avfoundation", device
    elif sys.platform == "win32":
        driver, target = "dshow", f"video={device}"
    else:
        driver, target = "v4l2", f"/dev/video{device}" if device.isdigit() else device
    options = {"framerate": str(fps)} if fps else {}
    if size:
        options["video_size"] = f"{size[0]}x{size[1]}"
    return LiveInput(f"camera {target}", target, format=driver, options=options)
