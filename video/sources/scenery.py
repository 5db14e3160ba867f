"""Paints the layers of the built-in scene. Lengths are in picture heights, and `unit` is that height in pixels."""

from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageDraw

Colour = tuple[int, int, int]
Field = NDArray[np.float32]

SHORE = 0.66
_WALLS = [(214, 69, 56), (240, 182, 66), (245, 236, 218), (58, 128, 168), (226, 124, 70), (96, 150, 120)]
_WOOD = (84, 52, 40)


class _Canvas:
    def __init__(self, width: float, height: float, unit: int) -> None:
        self.image = Image.new("RGBA", (max(2, round(width * unit)), max(2, round(height * unit))))
        self._draw, self._unit = ImageDraw.Draw(self.image), unit

    def polygon(self, colour: Colour, *points: tuple[float, float]) -> None:
        self._draw.polygon([(x * self._unit, y * self._unit) for x, y in points], colour)

    def box(self, colour: Colour, x: float, y: float, width: float, height: float) -> None:
        self.polygon(colour, (x, y), (x + width, y), (x + width, y + height), (x, y + height))

    def disc(self, colour: Colour, x: float, y: float, radius: float) -> None:
        self._draw.circle((x * self._unit, y * self._unit), radius * self._unit, colour)


def _shade(colour: Colour, light: float) -> Colour:
    red, green, blue = (min(255, int(channel * light)) for channel in colour)
    return red, green, blue


def _noise(random: np.random.RandomState, size: tuple[int, int], across: float, down: float, octaves: int) -> Field:
    """Fractal noise of about -1 to 1, whose coarsest grid has `across` by `down` cells."""
    total = np.zeros(size[::-1], np.float32)
    for octave in range(octaves):
        grid = random.uniform(-1, 1, (int(down * 2**octave) + 1, int(across * 2**octave) + 1)).astype(np.float32)
        total += np.asarray(Image.fromarray(grid).resize(size, Image.Resampling.BICUBIC)) * 0.55 ** (octave + 1)
    return total


def _wash(image: Image.Image, colour: Colour, opacity: ArrayLike) -> None:
    image.paste((*colour, 255), mask=Image.fromarray((np.clip(opacity, 0, 1) * 255).astype(np.uint8)))


def landscape(width: float, unit: int) -> Image.Image:
    """Sky, mountains and a village, mirrored in a lake."""
    random = np.random.RandomState(7)  # This generator's output is frozen across numpy versions.
    canvas = _Canvas(width, SHORE, unit)
    _sky(canvas.image, random, width, unit)
    _mountains(canvas.image, random, width, unit)
    _village(canvas, random, width)
    land = np.asarray(canvas.image.convert("RGB"))
    return Image.fromarray(np.vstack([land, _lake(land, random, width, unit)]))


def _sky(image: Image.Image, random: np.random.RandomState, width: float, unit: int) -> None:
    y, x = (axis.astype(np.float32) / unit for axis in np.ogrid[: image.height, : image.width])
    stops = np.array([(28, 84, 160), (96, 160, 212), (250, 206, 160), (255, 170, 110)])
    column = np.stack([np.interp(y, (0, 0.2, 0.4, 0.55), channel) for channel in stops.T], axis=-1)
    image.paste(Image.fromarray(column.astype(np.uint8)).resize(image.size))
    from_sun = np.hypot(x - 0.6 * width, y - 0.27)
    _wash(image, (255, 240, 200), np.exp(-7 * from_sun) + (from_sun < 0.04))
    clouds = _noise(random, image.size, 2.5 * width, 7, 6) - 0.6 * y
    _wash(image, (255, 244, 234), np.minimum(2.2 * clouds + 0.15, 0.9))


def _mountains(image: Image.Image, random: np.random.RandomState, width: float, unit: int) -> None:
    y = np.arange(image.height, dtype=np.float32)[:, None] / unit
    rock = _noise(random, image.size, 16 * width, 7, 4)
    for base, relief, colour in (
        (0.36, 0.16, (112, 116, 164)),
        (0.47, 0.11, (66, 92, 132)),
        (0.56, 0.06, (44, 96, 84)),
    ):
        ridge = base + relief * _noise(random, (image.width, 1), 4 * width, 0, 6)
        inside = np.clip((y - ridge) * unit, 0, 1)
        rock = np.roll(rock, image.width // 3, axis=1)
        _wash(image, colour, inside)
        _wash(image, (250, 240, 244), inside * np.clip((0.36 + 0.08 * rock - y) * 40, 0, 0.9))
        _wash(image, _shade(colour, 0.6), inside * (0.9 * rock + 0.1))
        _wash(image, (236, 200, 184), inside * np.clip((y - base) * 2.2, 0, 0.5))


def _village(canvas: _Canvas, random: np.random.RandomState, width: float) -> None:
    quay = SHORE - 0.012
    for x, tall, light in random.uniform((0, 0.04, 0.6), (width, 0.11, 1.3), (int(110 * width), 3)):
        for tier in (1, 0.75, 0.5):
            top, half = quay - tall * tier - 0.01, tall * (0.34 - 0.18 * tier)
            foot = top + tall * 0.5
            canvas.polygon(
                _shade((30, 84, 58), light * (0.7 + 0.4 * tier)), (x, top), (x + half, foot), (x - half, foot)
            )
    x = 0.03
    while x < width:
        bays, floors, wall = random.randint(2, 5), random.randint(2, 5), _WALLS[random.randint(len(_WALLS))]
        wide, top = 0.02 * bays + 0.01, quay - 0.024 * floors - 0.006
        canvas.box(wall, x, top, wide, quay - top)
        canvas.box(_shade(wall, 0.7), x + wide - 0.004, top, 0.004, quay - top)
        canvas.polygon(_shade(_WOOD, 1.1), (x - 0.005, top), (x + wide / 2, top - 0.4 * wide), (x + wide + 0.005, top))
        for bay, floor in np.ndindex(bays, floors):
            glass = (255, 232, 150) if random.rand() < 0.3 else (36, 48, 70)
            canvas.box(glass, x + 0.009 + 0.02 * bay, top + 0.007 + 0.024 * floor, 0.008, 0.012)
        x += wide + (0.003 if random.rand() < 0.7 else random.uniform(0.05, 0.2))
    canvas.box((92, 84, 84), 0, quay, width, SHORE - quay)


def _lake(land: NDArray[np.uint8], random: np.random.RandomState, width: float, unit: int) -> NDArray[np.uint8]:
    rows, columns = max(1, unit - land.shape[0]), land.shape[1]
    ripples = _noise(random, (columns, rows), 12 * width, 36, 2)
    y, x = np.ogrid[:rows, :columns]
    depth = (y / rows).astype(np.float32)
    mirrored_y = np.clip(len(land) - 1 - 1.4 * y + 0.02 * unit * ripples, 0, len(land) - 1).astype(np.int32)
    mirrored_x = np.clip(x + (0.008 + 0.03 * depth) * unit * ripples, 0, columns - 1).astype(np.int32)
    water = Image.fromarray(land[mirrored_y, mirrored_x]).convert("RGBA")
    _wash(water, (18, 74, 116), 0.35 + 0.4 * depth + 0.22 * ripples)
    return np.asarray(water.convert("RGB"))


def meadow(width: float, height: float, unit: int) -> Image.Image:
    """The near bank: grass and flowers."""
    random = np.random.RandomState(11)
    canvas = _Canvas(width, height, unit)
    canvas.box((22, 56, 36), 0, 0.7 * height, width, height)
    for x, tall, lean, light in random.uniform((0, 0.3, -0.02, 0.45), (width, 0.8, 0.02, 1.4), (int(330 * width), 4)):
        tip = x + lean, height * (1 - tall * (1 + 0.15 * np.sin(5 * x)))
        canvas.polygon(_shade((84, 142, 58), light), (x - 0.006, height), tip, (x + 0.006, height))
    for x, y, radius in random.uniform((0, 0.35 * height, 0.003), (width, height, 0.006), (int(28 * width), 3)):
        petal = _shade(_WALLS[random.randint(3)], 1.15)
        for angle in np.linspace(0, 2 * np.pi, 5, endpoint=False):
            canvas.disc(petal, x + 1.2 * radius * np.cos(angle), y + 1.2 * radius * np.sin(angle), radius)
        canvas.disc((120, 70, 20), x, y, 0.6 * radius)
    return canvas.image


def balloon(height: float, colours: list[Colour], unit: int) -> Image.Image:
    canvas = _Canvas(0.76, 1, round(height * unit))
    heights = np.linspace(0, 0.8, 65)
    dome = np.sqrt(np.maximum(0, 0.36**2 - (heights - 0.36) ** 2))
    radii = np.where(heights < 0.56, dome, np.interp(heights, (0.56, 0.8), (0.3, 0.07)))
    for rope in (0.32, 0.43):
        canvas.box(_WOOD, rope, 0.78, 0.008, 0.12)
    canvas.box(_shade(_WOOD, 1.5), 0.315, 0.89, 0.13, 0.1)
    facets = 30
    for facet, (left, right) in enumerate(pairwise(-np.cos(np.linspace(0, np.pi, facets + 1)))):
        for row in range(len(heights) - 1):
            light = 1.12 - 0.28 * (left - 0.35) ** 2 - 0.3 * heights[row]
            colour = colours[(facet // 3 + (26 <= row < 34)) % len(colours)]
            corners = ((left, row), (right, row), (right, row + 1), (left, row + 1))
            canvas.polygon(_shade(colour, light), *((0.38 + side * radii[at], heights[at]) for side, at in corners))
    return canvas.image


def boat(height: float, sail: Colour, unit: int) -> Image.Image:
    canvas = _Canvas(0.9, 1, round(height * unit))
    canvas.polygon((14, 48, 78), (0.1, 0.9), (0.8, 0.9), (0.68, 0.98), (0.2, 0.98))
    canvas.box(_WOOD, 0.44, 0, 0.015, 0.8)
    canvas.polygon((252, 248, 238), (0.43, 0.03), (0.43, 0.73), (0.05, 0.73))
    canvas.polygon(sail, (0.43, 0.45), (0.43, 0.54), (0.153, 0.54), (0.202, 0.45))
    canvas.polygon(sail, (0.47, 0.1), (0.84, 0.75), (0.47, 0.72))
    canvas.polygon((244, 240, 232), (0.02, 0.78), (0.89, 0.78), (0.76, 0.91), (0.1, 0.91))
    canvas.polygon(_shade(sail, 0.6), (0.07, 0.86), (0.81, 0.86), (0.76, 0.91), (0.1, 0.91))
    return canvas.image
