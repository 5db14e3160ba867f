"""A sequence of still images, named by a folder, a wildcard or a `%03d` pattern."""

import re
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path

import av

from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame
from twinref.core.video.sources.base import Source
from twinref.core.video.sources.container import explained, open_container, video_stream
from twinref.core.video.sources.normalise import Normaliser
from twinref.core.video.units import DEFAULT_FPS

IMAGE_SUFFIXES = {".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tga", ".tif", ".tiff", ".webp"}
_COUNTER = re.compile(r"%\d*d")


def names_a_sequence(path: Path) -> bool:
    return path.is_dir() or (not path.exists() and bool(_COUNTER.search(path.name) or set("*?") & set(path.name)))


def _find_images(path: Path) -> list[Path]:
    if path.is_dir():
        files = list(path.iterdir())
    elif _COUNTER.search(path.name):
        pattern = r"\d+".join(map(re.escape, _COUNTER.split(path.name)))
        files = [file for file in path.parent.iterdir() if re.fullmatch(pattern, file.name)]
    else:
        files = list(path.parent.glob(path.name))
    images = [file for file in files if file.suffix.lower() in IMAGE_SUFFIXES and not file.name.startswith(".")]
    # Numbers sort by value, so that 10.png follows 9.png.
    return sorted(images, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name))


def _decode(path: Path) -> av.VideoFrame:
    with explained(str(path)), open_container(str(path)) as container:
        for picture in container.decode(video_stream(container, str(path))):
            return picture
    raise InputError(f"{path} holds no picture")


class ImageSequence(Source):
    seekable = True

    def __init__(self, path: Path) -> None:
        super().__init__(str(path))
        self.files = _find_images(path.absolute())
        if not self.files:
            raise InputError(f"no images at {path}: name a video file, or PNG or JPEG files")
        self.frame_count = len(self.files)
        self._normalise = Normaliser(_decode(self.files[0]), DEFAULT_FPS, Fraction(1), self.warn)
        self.format = self._normalise.format

    def _read(self, start: int) -> Iterator[Frame]:
        return (self._normalise(_decode(file)) for file in self.files[start:])
