"""The built-in scene: a camera pans over a lake while balloons and boats go their own ways."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from twinref.core.video.frame import Frame, Plane, VideoFormat
from twinref.core.video.sources import scenery
from twinref.core.video.sources.base import Source

LENGTH = 300
PHASES = 4  # Layers move in quarters of a pixel.
PAN = 0.7
MEADOW_PAN = 1.2
MEADOW_HEIGHT = 0.13

_BT601 = 6
_RGB_TO_YUV = (
    (0.2568, 0.5041, 0.0979, 16),
    (-0.1482, -0.2910, 0.4392, 128),
    (0.4392, -0.3678, -0.0714, 128),
)
_RED, _GOLD, _CREAM, _TEAL, _PLUM = (226, 58, 52), (252, 196, 56), (250, 244, 230), (20, 160, 168), (134, 70, 168)


class _Layer:
    """A painting, scaled ahead of time to every sub-pixel position, so that a frame costs only copies and blends."""

    def __init__(self, image: Image.Image, scale: float, moves_vertically: bool = False) -> None:
        self._vertical_phases = PHASES if moves_vertically else 1
        yuv = image.convert("RGB").convert("RGB", sum(_RGB_TO_YUV, ())).split()
        self._planes: list[list[tuple[Plane, NDArray[np.uint16] | None]]] = []
        for channel, step in zip(yuv, (scale, 2 * scale, 2 * scale), strict=True):
            if image.mode == "RGBA":
                alpha = image.getchannel("A")
                weighted = Image.composite(channel, Image.new("L", image.size), alpha)
                clear = [255 - opacity.astype(np.uint16) for opacity in self._shifted(alpha, step, "constant")]
                self._planes.append(list(zip(self._shifted(weighted, step, "constant"), clear, strict=True)))
            else:
                self._planes.append([(plane, None) for plane in self._shifted(channel, step, "edge")])

    def _shifted(self, channel: Image.Image, step: float, border: str) -> list[Plane]:
        margin = math.ceil(3 * step)
        padded = Image.fromarray(np.pad(np.asarray(channel), margin, border))  # type: ignore[call-overload]
        columns, rows = (math.ceil(side / step) + 1 for side in channel.size)
        versions = []
        for down, across in product(range(self._vertical_phases), range(PHASES)):
            left, top = margin - step * across / PHASES, margin - step * down / PHASES
            box = left, top, left + columns * step, top + rows * step
            versions.append(np.asarray(padded.resize((columns, rows), Image.Resampling.BILINEAR, box)))
        return versions

    def draw(self, frame: Frame, x: float, y: float) -> None:
        for target, versions, step in zip(frame.planes, self._planes, (1, 2, 2), strict=True):
            left, across = divmod(round(x / step * PHASES), PHASES)
            top, down = divmod(round(y / step * self._vertical_phases), self._vertical_phases)
            _blend(target, *versions[down * PHASES + across], left, top)


def _blend(target: Plane, colour: Plane, clear: NDArray[np.uint16] | None, left: int, top: int) -> None:
    area = target[max(top, 0) : max(top + colour.shape[0], 0), max(left, 0) : max(left + colour.shape[1], 0)]
    visible = tuple(slice(max(-at, 0), max(-at, 0) + side) for at, side in zip((top, left), area.shape, strict=True))
    area[:] = colour[visible] if clear is None else area * clear[visible] // 255 + colour[visible]


@dataclass(frozen=True)
class _Mover:
    """Circles a point of the picture a whole number of times a loop, so that the loop has no seam."""

    layer: _Layer
    centre: tuple[float, float]
    reach: tuple[float, float]
    turns: tuple[int, int]
    phase: float

    def place(self, angle: float) -> tuple[float, float]:
        """In picture widths and heights."""
        x = self.centre[0] + self.reach[0] * math.sin(self.turns[0] * angle + self.phase)
        return x, self.centre[1] + self.reach[1] * math.cos(self.turns[1] * angle + self.phase)


class BuiltInScene(Source):
    """Each frame depends only on its number and the picture size."""

    seekable = True
    frame_count = LENGTH

    def __init__(self, width: int, height: int) -> None:
        super().__init__("scene")
        width, height = width + width % 2, height + height % 2
        self.format = VideoFormat(width, height, matrix=_BT601)
        # Painted larger for smooth edges, within a bound on the pixels that this takes.
        unit = max(16, min(max(2 * height, 576), 1152, int(3000 * height / width)))
        scale, aspect = unit / height, width / height
        self._land = _Layer(scenery.landscape(aspect + PAN, unit), scale)
        self._meadow = _Layer(scenery.meadow(aspect + MEADOW_PAN, MEADOW_HEIGHT, unit), scale)
        sprite = partial(_Layer, scale=scale, moves_vertically=True)
        balloon, boat = partial(scenery.balloon, unit=unit), partial(scenery.boat, unit=unit)
        self._movers = [
            _Mover(sprite(balloon(0.13, [_PLUM, _CREAM])), (0.5, 0.16), (0.38, 0.08), (1, 2), 4.0),
            _Mover(sprite(balloon(0.21, [_TEAL, _CREAM])), (0.66, 0.14), (0.16, 0.11), (2, 1), 1.0),
            _Mover(sprite(boat(0.12, _GOLD)), (0.45, 0.61), (0.4, 0.003), (1, 9), 2.2),
            _Mover(sprite(boat(0.22, _RED)), (0.42, 0.64), (0.34, 0.008), (1, 6), 5.6),
            _Mover(sprite(balloon(0.36, [_RED, _GOLD, _CREAM])), (0.27, 0.11), (0.22, 0.08), (1, 2), 5.0),
        ]

    def _read(self, start: int) -> Iterator[Frame]:
        return map(self._render, range(start, LENGTH))

    def _render(self, index: int) -> Frame:
        width, height = self.format.width, self.format.height
        frame = Frame(*(np.zeros((height // step, width // step), np.uint8) for step in (1, 2, 2)))
        angle = 2 * math.pi * index / LENGTH
        camera = (1 + math.sin(angle)) / 2 * height
        self._land.draw(frame, -camera * PAN, 0)
        for mover in self._movers:
            x, y = mover.place(angle)
            mover.layer.draw(frame, x * width, y * height)
        self._meadow.draw(frame, -camera * MEADOW_PAN, (1 - MEADOW_HEIGHT) * height + 1)
        return frame
