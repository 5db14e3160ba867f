"""Pictures in 8-bit 4:2:0, and the format that a run of them shares."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

Plane = NDArray[np.uint8]

UNSPECIFIED_COLOUR = 2  # ITU-T H.273


@dataclass(frozen=True)
class VideoFormat:
    """Width and height are even. The colour fields are H.273 code points."""

    width: int
    height: int
    fps: Fraction = Fraction(30)
    pixel_aspect: Fraction = Fraction(1)
    full_range: bool = False
    matrix: int = UNSPECIFIED_COLOUR
    primaries: int = UNSPECIFIED_COLOUR
    transfer: int = UNSPECIFIED_COLOUR


@dataclass(frozen=True, eq=False)
class Frame:
    """Three 2-D planes. They may be strided views of a codec's buffer: read them, never write."""

    y: Plane
    u: Plane
    v: Plane

    @classmethod
    def grey(cls, width: int, height: int) -> "Frame":
        chroma = np.full((height // 2, width // 2), 128, np.uint8)
        return cls(np.full((height, width), 128, np.uint8), chroma, chroma)

    @property
    def width(self) -> int:
        return int(self.y.shape[1])

    @property
    def height(self) -> int:
        return int(self.y.shape[0])

    @property
    def planes(self) -> tuple[Plane, Plane, Plane]:
        return self.y, self.u, self.v

    def copy(self) -> "Frame":
        """One that outlasts the buffer."""
        return Frame(self.y.copy(), self.u.copy(), self.v.copy())

    def tobytes(self) -> bytes:
        return b"".join(plane.tobytes() for plane in self.planes)
