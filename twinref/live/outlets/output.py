"""A picture that a receiver showed, with what is known about it, and its form on the feed."""

import json
import struct
from dataclasses import asdict, dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, Plane, VideoFormat

FEED_VERSION = 1
_LENGTH = struct.Struct("!I")


@dataclass(frozen=True, eq=False)
class Output:
    index: int
    format: VideoFormat
    frame: Frame
    blocks: Plane
    """Per macroblock: 0 predicted, 1 intra, 2 concealed."""
    outcome: str
    method: str | None
    source: Frame | None
    """The frame that `psnr` was taken against."""
    psnr: float | None
    lost: tuple[bool, ...]
    """Per packet of this frame, whether it missed its deadline."""

    def serialize(self) -> bytes:
        header = {
            "version": FEED_VERSION,
            "index": self.index,
            "format": asdict(self.format),
            "blocks": self.blocks.shape,
            "outcome": self.outcome,
            "method": self.method,
            "source": self.source is not None,
            "psnr": self.psnr,
            "lost": self.lost,
        }
        planes = [self.blocks, *self.frame.planes, *(self.source.planes if self.source else ())]
        return pack(header, *(plane.tobytes() for plane in planes))

    @classmethod
    def parse(cls, message: bytes) -> "Output":
        try:
            header, body = unpack(message)
            if header["version"] != FEED_VERSION:
                raise ValueError(f"it has version {header['version']}, and this twinref reads version {FEED_VERSION}")
            fields = header["format"]
            format = VideoFormat(**fields | {name: Fraction(fields[name]) for name in ("fps", "pixel_aspect")})
            luma, chroma = (format.height, format.width), (format.height // 2, format.width // 2)
            blocks, *planes = _split(body, [header["blocks"], *[luma, chroma, chroma] * (1 + header["source"])])
            return cls(
                index=header["index"],
                format=format,
                frame=Frame(*planes[:3]),
                blocks=blocks,
                outcome=header["outcome"],
                method=header["method"],
                source=Frame(*planes[3:]) if header["source"] else None,
                psnr=header["psnr"],
                lost=tuple(header["lost"]),
            )
        except (ValueError, KeyError, TypeError, struct.error) as error:
            raise InputError(f"the receiver's feed cannot be read: {error}") from None


def pack(header: dict[str, Any], *parts: bytes) -> bytes:
    """A 32-bit length, that much JSON, then binary parts whose sizes follow from the JSON."""
    text = json.dumps(header, default=str).encode()
    return b"".join((_LENGTH.pack(len(text)), text, *parts))


def unpack(message: bytes) -> tuple[dict[str, Any], memoryview]:
    end = _LENGTH.size + _LENGTH.unpack_from(message)[0]
    return json.loads(message[_LENGTH.size : end]), memoryview(message)[end:]


def _split(body: memoryview, shapes: list[tuple[int, int]]) -> list[Plane]:
    ends = np.cumsum([rows * columns for rows, columns in shapes])
    parts = np.split(np.frombuffer(body, np.uint8), ends[:-1])
    return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
