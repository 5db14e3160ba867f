"""The papers' test sequences, found by name in a folder."""

import re
from fractions import Fraction
from itertools import islice
from pathlib import Path

from twinref.core.video.errors import InputError
from twinref.core.video.frame import VideoFormat
from twinref.core.video.source import open_source
from twinref.lab.clip import Clip

WHERE_TO_GET = "https://media.xiph.org/video/derf/"
SIZES = {"qcif": (176, 144), "sif": (352, 240), "cif": (352, 288)}
FRAME_RATE = 30
LEAST_FRAMES = 12

_OTHER_NAMES = {"tennis": ("tabletennis", "table"), "garden": ("flowergarden", "flower"), "mother_daughter": ("mthr",)}


def title(name: str) -> str:
    return name.replace("_", " and ").capitalize()


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z]+", text.lower())


def raw_format(path: Path, wanted: str) -> tuple[str | None, int | None]:
    """The size and rate to open a file with. A raw one has the size that its name gives, or else the wanted one."""
    width, height = SIZES[next((word for word in _words(path.stem) if word in SIZES), wanted)]
    return (f"{width}x{height}", FRAME_RATE) if path.suffix.lower() == ".yuv" else (None, None)


class ClipFolder:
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
            raw_size, fps = raw_format(path, size)
            try:
                with open_source(path, size=raw_size, fps=fps) as source:
                    length = source.frame_count or sum(1 for _ in islice(source, frames * step))
            except (InputError, OSError) as error:
                problem = f"cannot be read ({error})"
                continue
            if length >= LEAST_FRAMES * step:
                format = VideoFormat(*SIZES[size], Fraction(FRAME_RATE, step))
                return Clip(path, raw_size, fps, format, min(frames, -(-length // step)), step=step)
            problem = f"has only {length} frames in {path}"
        self.problems[f"{name}_{size}"] = f"{name}_{size}.y4m {problem}: get it from {WHERE_TO_GET}"
        return None
