"""The papers' test sequences, found by name in a folder."""

import re
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import islice
from pathlib import Path

from twinref.core.video.convert import resize
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.source import Source, open_source

WHERE_TO_GET = "https://media.xiph.org/video/derf/"
SIZES = {"qcif": (176, 144), "sif": (352, 240), "cif": (352, 288)}
FRAME_RATE = 30
LEAST_FRAMES = 12

_OTHER_NAMES = {"tennis": ("tabletennis", "table"), "garden": ("flowergarden", "flower"), "mother_daughter": ("mthr",)}


@dataclass(frozen=True)
class Clip:
    path: Path
    size: str
    frames: int
    """How many are used."""
    step: int = 1
    """2 takes every other frame."""

    @property
    def format(self) -> VideoFormat:
        return VideoFormat(*SIZES[self.size], Fraction(FRAME_RATE, self.step))


def title(name: str) -> str:
    return name.replace("_", " and ").capitalize()


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z]+", text.lower())


def _open(path: Path, size: str) -> Source:
    """A raw file has the size that its name gives, or else the one that is wanted."""
    named = next((word for word in _words(path.stem) if word in SIZES), size)
    is_raw = path.suffix.lower() == ".yuv"
    return open_source(path, size="{}x{}".format(*SIZES[named]), fps=FRAME_RATE) if is_raw else open_source(path)


@lru_cache(2)
def read_frames(clip: Clip) -> list[Frame]:
    width, height = SIZES[clip.size]
    with _open(clip.path, clip.size) as source:
        frames = islice(source, 0, clip.frames * clip.step, clip.step)
        return [one if (one.width, one.height) == (width, height) else resize(one, width, height) for one in frames]


class Shelf:
    """A folder of clips. One that is there only at another size is scaled."""

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder of clips")
        self._folder = folder
        self._files = sorted(path for path in folder.iterdir() if path.is_file())
        self.problems: dict[str, str] = {}
        """A line for each clip that was asked for and cannot be had."""

    def find(self, name: str, size: str, frames: int, step: int = 1) -> Clip | None:
        """At most `frames` frames of it."""
        spellings = (_words(name)[0], "".join(_words(name)), *_OTHER_NAMES.get(name, ()))
        named = [path for path in self._files if path.name[0] != "." and any(map(spellings.count, _words(path.stem)))]
        problem = f"is not in {self._folder}"
        for path in sorted(named, key=lambda path: (size not in _words(path.stem), -path.stat().st_size)):
            try:
                with _open(path, size) as source:
                    length = source.frame_count or sum(1 for _ in islice(source, frames * step))
            except (InputError, OSError) as error:
                problem = f"cannot be read ({error})"
                continue
            if length >= LEAST_FRAMES * step:
                return Clip(path, size, min(frames, -(-length // step)), step)
            problem = f"has only {length} frames in {path}"
        self.problems[f"{name}_{size}"] = f"{name}_{size}.y4m {problem}: get it from {WHERE_TO_GET}"
        return None
