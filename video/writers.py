"""Writers of pictures and of coded H.264, chosen by the file's name. MP4 and Matroska stay readable if cut off."""

import io
from pathlib import Path
from typing import Any

import av

from twinref.core.video.closing import Closing
from twinref.core.video.convert import resize, to_av
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.output import RecordFile
from twinref.core.video.y4m import Y4mWriter

# An MP4 is written in fragments, and becomes an ordinary one when it is closed.
_MUXERS = {
    ".mp4": ("mp4", {"movflags": "hybrid_fragmented+delay_moov+write_colr", "frag_duration": "500000"}),
    ".mkv": ("matroska", {"cluster_time_limit": "500"}),
}
# Near lossless, yet in a profile that every player takes, and fast enough to run beside a live receiver.
_X264 = {"preset": "superfast", "tune": "psnr,zerolatency", "crf": "12", "threads": "1"}


def is_container(path: str | Path) -> bool:
    return Path(path).suffix.lower() in _MUXERS


class ContainerFile(Closing):
    """Takes one access unit of Annex B H.264 at a time. The first must hold the parameter sets."""

    def __init__(self, path: str | Path, format: VideoFormat) -> None:
        self.name, self.size = str(path), 0
        self._format = format
        muxer, options = _MUXERS[Path(path).suffix.lower()]
        self._container = av.open(f"file:{path}", "w", muxer, options | {"flush_packets": "1"})
        self._stream: Any = None
        self._frames = 0

    def write(self, record: bytes) -> None:
        self._stream = self._stream or self._stream_like(record)
        packet = av.Packet(record)
        packet.stream, packet.time_base = self._stream, 1 / self._format.fps
        packet.pts = packet.dts = self._frames
        packet.duration, packet.is_keyframe = 1, _has_idr_slice(record)
        try:
            self._container.mux(packet)
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None
        self._frames, self.size = self._frames + 1, self.size + len(record)

    def _stream_like(self, first: bytes) -> Any:
        """FFmpeg reads the size, profile, aspect and colour tags from the parameter sets."""
        with av.open(io.BytesIO(first), "r", "h264") as probe:
            stream: Any = self._container.add_stream_from_template(probe.streams.video[0], opaque=True)
        stream.time_base = 1 / self._format.fps
        return stream

    def close(self) -> None:
        try:
            self._container.close()
        except OSError as error:
            raise OSError(error.errno, error.strerror, self.name) from None


def _has_idr_slice(unit: bytes) -> bool:
    return any(nal and nal[0] & 0x1F == 5 for nal in unit.split(b"\0\0\1"))


class CompressedWriter(Closing):
    """Pictures in MP4 or Matroska. They are coded again, since no player could repeat a receiver's concealment."""

    def __init__(self, path: str | Path, format: VideoFormat) -> None:
        self.format = format
        self.frames_written = 0
        encoder = self._encoder = av.CodecContext.create("libx264", "w")
        encoder.width, encoder.height, encoder.pix_fmt = format.width, format.height, "yuv420p"
        encoder.framerate, encoder.time_base = format.fps, 1 / format.fps
        encoder.sample_aspect_ratio = format.pixel_aspect
        encoder.colorspace, encoder.color_primaries, encoder.color_trc = (
            format.matrix,
            format.primaries,
            format.transfer,
        )
        encoder.color_range = 2 if format.full_range else 1
        encoder.gop_size, encoder.options = max(round(2 * format.fps), 1), dict(_X264)
        self._file = ContainerFile(path, format)

    def write(self, frame: Frame) -> None:
        picture = to_av(resize(frame, self.format.width, self.format.height), self.format)
        picture.pts = self.frames_written
        for packet in self._encoder.encode(picture):  # zerolatency holds none back
            self._file.write(bytes(packet))
        self.frames_written += 1

    def close(self) -> None:
        self._file.close()


PictureWriter = Y4mWriter | CompressedWriter


def open_pictures(path: str | Path, format: VideoFormat) -> PictureWriter:
    return CompressedWriter(path, format) if is_container(path) else Y4mWriter(path, format)


def open_h264(path: str | Path, format: VideoFormat) -> RecordFile | ContainerFile:
    return ContainerFile(path, format) if is_container(path) else RecordFile(path)
