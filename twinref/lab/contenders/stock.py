"""x264, x265, VP8 and VP9 through PyAV, set up for live video: one thread, no look-ahead, a fixed quantiser."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import av
import numpy as np

from twinref.api import Picture
from twinref.core.channel import lossy
from twinref.core.channel.rtp.h264_payload import packetize
from twinref.core.codec.nal import PPS, annexb, nal_type, read_nals
from twinref.core.video.convert import from_av, to_av
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.output import write_atomically
from twinref.lab.clip import Clip
from twinref.lab.journal import fingerprint

StockName = Literal["x264", "x265", "VP8", "VP9"]

RTP_HEADER_BYTES = 12
METHOD_REVISION = 4
"""Raise it with any change to the stock encoders' figures, so that stored ones are measured again."""

_NEVER = 1 << 30
_USER_DATA_SEI = b"\x06\x05"


class _Library(NamedTuple):
    encoder: str
    decoder: str
    quantisers: tuple[int, ...]
    """From finest to coarsest, each about half the rate of the one before."""


LIBRARIES: dict[StockName, _Library] = {
    "x264": _Library("libx264", "h264", (6, 11, 16, 21, 26, 31, 36, 41, 46, 51)),
    "x265": _Library("libx265", "hevc", (3, 8, 13, 18, 23, 28, 33, 38, 43, 48, 51)),
    "VP8": _Library("libvpx", "vp8", (0, 4, 10, 20, 34, 52, 63)),
    "VP9": _Library("libvpx-vp9", "vp9", (2, 8, 18, 30, 42, 54, 63)),
}


def without_banner(packet: bytes) -> bytes:
    """x264 spends some 600 bytes of its first frame on its name and settings, which a live link need not carry."""
    return annexb(nal for nal in read_nals(io.BytesIO(packet)) if not nal.startswith(_USER_DATA_SEI))


@dataclass(frozen=True)
class StockFrame:
    data: bytes
    keyframe: bool
    """A decoder that gets all of it needs nothing earlier."""
    packets: list[bytes]
    sliced: bool

    def arriving(self, arrived: list[bool]) -> bytes:
        """What the decoder gets. Only H.264's slices are of use without the rest of their frame."""
        if all(arrived):
            return self.data
        return annexb(lossy.survivors(self.packets, arrived)) if self.sliced else b""


@dataclass(frozen=True)
class Stock:
    name: StockName
    period: int | None = None
    """Frames between keyframes, or in one sweep of intra refresh. None sends one keyframe."""
    refresh: bool = False
    whole: bool = False
    """x264 codes one slice a frame, as the others always do, rather than slices that fit the packets."""

    @property
    def quantisers(self) -> tuple[int, ...]:
        """x264 with whole frames is set against x265, so it is interpolated between the same ones."""
        return LIBRARIES["x265" if self.whole else self.name].quantisers

    def __str__(self) -> str:
        if self.period is None:
            return "one keyframe"
        return f"{'intra refresh' if self.refresh else 'keyframe'} every {self.period}"

    def encode(self, clip: Clip, quantiser: int, mtu: int | None, start: int = 0) -> Iterator[StockFrame]:
        return self._encode(clip.read(start), clip.format, quantiser, mtu)

    def stream(self, clip: Clip, quantiser: int, mtu: int | None) -> list[StockFrame]:
        """The whole clip. Recent streams are remembered, since one serves many links."""
        return _remembered(self, clip, fingerprint(clip), quantiser, mtu)

    def decode(self, arriving: Iterable[bytes], format: VideoFormat) -> Iterator[Picture]:
        """Where the decoder gives no picture, the last one stays on screen."""
        context = av.CodecContext.create(LIBRARIES[self.name].decoder, "r")
        assert isinstance(context, av.VideoCodecContext)
        context.thread_count = 1
        context.options = {"flags": "output_corrupt+low_delay", "flags2": "showall"}
        on_screen, picture_sets = Frame.grey(format.width, format.height), b""
        for number, data in enumerate(arriving):
            if self.name == "x264" and not picture_sets:
                picture_sets = annexb(nal for nal in read_nals(io.BytesIO(data)) if nal_type(nal) == PPS)
            if not data and picture_sets and self.period and not self.refresh and number % self.period == 0:
                # Whatever its flags, FFmpeg withholds the pictures after a lost IDR frame, as their order count has
                # gone back. A near-lossless IDR frame of the picture on screen lets it show them.
                context.decode(av.Packet(next(self._encode([on_screen], format, 1, None)).data + picture_sets))
            try:
                pictures = context.decode(av.Packet(data)) if data else []
            except av.FFmpegError:
                pictures = []
            if pictures:
                on_screen = from_av(pictures[-1])
            yield Picture(on_screen, "decoded" if pictures else "missing", None)

    def _encode(
        self, frames: Iterable[Frame], format: VideoFormat, quantiser: int, mtu: int | None
    ) -> Iterator[StockFrame]:
        context = av.CodecContext.create(LIBRARIES[self.name].encoder, "w")
        assert isinstance(context, av.VideoCodecContext)
        context.width, context.height, context.pix_fmt = format.width, format.height, "yuv420p"
        context.framerate, context.time_base = format.fps, 1 / format.fps
        context.thread_count = 1
        context.options = self._options(quantiser, mtu)
        for number, frame in enumerate(frames):
            picture = to_av(frame)
            picture.pts = number
            (packet,) = context.encode(picture)
            keyframe = packet.is_keyframe and (number == 0 or not self.refresh)
            data = without_banner(bytes(packet)) if self.name == "x264" and not number else bytes(packet)
            yield self.frame(data, keyframe, mtu)

    def _options(self, quantiser: int, mtu: int | None) -> dict[str, str]:
        period = self.period or _NEVER
        shared = f"qp={quantiser}:scenecut=0:keyint={period}"
        if self.name == "x264":
            slice_bytes = mtu - RTP_HEADER_BYTES if mtu and self._sliced(mtu) else 0
            own = f"intra-refresh={self.refresh:d}:slice-max-size={slice_bytes}"
            return {"preset": "medium", "tune": "psnr,zerolatency", "x264-params": f"{shared}:{own}"}
        if self.name == "x265":  # It takes one tune only, so that for PSNR is spelled out.
            own = "psy-rd=0:aq-mode=0:pools=none:info=0:log-level=none"
            return {"preset": "veryfast", "tune": "zerolatency", "x265-params": f"{shared}:{own}"}
        fixed_quantiser = dict.fromkeys(("crf", "qmin", "qmax"), str(quantiser)) | {"b": "50M"}
        live = {"deadline": "realtime", "lag-in-frames": "0", "cpu-used": "-4" if self.name == "VP8" else "5"}
        return fixed_quantiser | live | {"error-resilient": "1", "g": str(period)}

    def _sliced(self, mtu: int | None) -> bool:
        return self.name == "x264" and mtu is not None and not self.whole

    def frame(self, data: bytes, keyframe: bool, mtu: int | None) -> StockFrame:
        """Cuts a coded frame into packets."""
        size = mtu - RTP_HEADER_BYTES if mtu else len(data)
        if self._sliced(mtu):
            return StockFrame(data, keyframe, packetize(read_nals(io.BytesIO(data)), size), True)
        return StockFrame(data, keyframe, [data[start : start + size] for start in range(0, len(data), size)], False)


@lru_cache(8)
def _remembered(stock: Stock, clip: Clip, content: str, quantiser: int, mtu: int | None) -> list[StockFrame]:
    key = fingerprint(content, stock.name, stock._options(quantiser, mtu), av.__version__, METHOD_REVISION)
    path = clip.cache and clip.cache / f"{stock.name}-{key}.npz"
    if path and path.exists():
        with np.load(path) as kept:
            pieces = zip(np.split(kept["data"], kept["ends"][:-1]), kept["keyframes"].tolist(), strict=True)
            return [stock.frame(piece.tobytes(), keyframe, mtu) for piece, keyframe in pieces]
    stream = list(stock.encode(clip, quantiser, mtu))
    if path:
        data = np.frombuffer(b"".join(frame.data for frame in stream), np.uint8)
        ends, keyframes = np.cumsum([len(frame.data) for frame in stream]), [frame.keyframe for frame in stream]
        np.savez(file := io.BytesIO(), data=data, ends=ends, keyframes=keyframes)
        write_atomically(path, file.getvalue())
    return stream
