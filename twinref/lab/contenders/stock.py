"""x264, VP8 and VP9 through PyAV, set up for live video: one thread, no look-ahead, a fixed quantiser."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import av

from twinref.api import Picture
from twinref.core.channel import lossy
from twinref.core.codec.nal import PPS, annexb, nal_type, read_nals
from twinref.core.codec.settings import PACKET_OVERHEAD
from twinref.core.video.convert import from_av, to_av
from twinref.core.video.frame import Frame, VideoFormat
from twinref.lab.clip import Clip
from twinref.lab.journal import fingerprint

StockName = Literal["x264", "VP8", "VP9"]

_NEVER = 1 << 30


class _Library(NamedTuple):
    encoder: str
    decoder: str
    quantisers: tuple[int, ...]
    """From finest to coarsest, each about half the rate of the one before."""


LIBRARIES: dict[StockName, _Library] = {
    "x264": _Library("libx264", "h264", (6, 11, 16, 21, 26, 31, 36, 41, 46, 51)),
    "VP8": _Library("libvpx", "vp8", (0, 4, 10, 20, 34, 52, 63)),
    "VP9": _Library("libvpx-vp9", "vp9", (2, 8, 18, 30, 42, 54, 63)),
}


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
            yield StockFrame(bytes(packet), keyframe, self._packets(bytes(packet), mtu), self._sliced(mtu))

    def _options(self, quantiser: int, mtu: int | None) -> dict[str, str]:
        period = self.period or _NEVER
        if self.name == "x264":
            parameters = {"qp": quantiser, "scenecut": 0, "keyint": period}
            parameters |= {"intra-refresh": int(self.refresh), "slice-max-size": mtu - PACKET_OVERHEAD if mtu else 0}
            joined = ":".join(f"{name}={value}" for name, value in parameters.items())
            return {"preset": "medium", "tune": "psnr,zerolatency", "x264-params": joined}
        fixed_quantiser = dict.fromkeys(("crf", "qmin", "qmax"), str(quantiser)) | {"b": "50M"}
        live = {"deadline": "realtime", "lag-in-frames": "0", "cpu-used": "-4" if self.name == "VP8" else "5"}
        return fixed_quantiser | live | {"error-resilient": "1", "g": str(period)}

    def _sliced(self, mtu: int | None) -> bool:
        return self.name == "x264" and mtu is not None

    def _packets(self, data: bytes, mtu: int | None) -> list[bytes]:
        if mtu is None:
            return [data]
        if self._sliced(mtu):
            return lossy.payloads(read_nals(io.BytesIO(data)), mtu)
        size = mtu - PACKET_OVERHEAD
        return [data[start : start + size] for start in range(0, len(data), size)]


@lru_cache(8)
def _remembered(stock: Stock, clip: Clip, content: str, quantiser: int, mtu: int | None) -> list[StockFrame]:
    return list(stock.encode(clip, quantiser, mtu))
