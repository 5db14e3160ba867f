"""Picture sizes and frame rates as people type them, and their limits."""

import re
from fractions import Fraction

from twinref.core.video.errors import InputError

MAX_SIDE = 8192
MAX_MACROBLOCKS = 36_864  # 4096x2304, the most that the codec takes
MAX_FPS = 1000
DEFAULT_FPS = Fraction(30)

NAMED_SIZES = {
    "sqcif": (128, 96),
    "qcif": (176, 144),
    "sif": (352, 240),
    "cif": (352, 288),
    "4sif": (704, 480),
    "4cif": (704, 576),
    "qvga": (320, 240),
    "vga": (640, 480),
    "360p": (640, 360),
    "720p": (1280, 720),
    "1080p": (1920, 1080),
    "2160p": (3840, 2160),
}
_DIMENSIONS = r"(\d{1,9})\s*[x×]\s*(\d{1,9})"
_NAMED = rf"(?<![a-z0-9])({'|'.join(NAMED_SIZES)})(?![a-z])"
_NTSC_RATES = [Fraction(rate * 1000, 1001) for rate in (15, 24, 30, 48, 60, 120)]


def check_size(width: int, height: int) -> tuple[int, int]:
    if not (1 <= width <= MAX_SIDE and 1 <= height <= MAX_SIDE):
        raise InputError(f"a picture of {width}x{height} is outside the limit of 1 to {MAX_SIDE} pixels a side")
    if -(-width // 16) * -(-height // 16) > MAX_MACROBLOCKS:
        raise InputError(f"{width}x{height} is above the limit of 4096x2304 samples: scale the source down")
    return width, height


def parse_size(text: str) -> tuple[int, int]:
    """Reads `352x288` or `cif` as a width and a height."""
    name = text.strip().lower()
    if match := re.fullmatch(_DIMENSIONS, name):
        return check_size(int(match[1]), int(match[2]))
    if name not in NAMED_SIZES:
        raise InputError(f"{text!r} is not a picture size: write it as 352x288, or one of {', '.join(NAMED_SIZES)}")
    return NAMED_SIZES[name]


def size_in_name(name: str) -> tuple[int, int] | None:
    match = re.search(_DIMENSIONS, name.lower()) or re.search(_NAMED, name.lower())
    return parse_size(match[0]) if match else None


def parse_fps(value: str | float | Fraction) -> Fraction:
    """Reads `25`, `30000/1001` or `29.97`, which means the same."""
    text = str(value).lower().removesuffix("fps").strip()
    try:
        rate = Fraction(text) if "/" in text else Fraction(float(text))
    except (ValueError, ZeroDivisionError, OverflowError):
        rate = Fraction(0)
    if not 1 / MAX_FPS <= rate <= MAX_FPS:
        raise InputError(f"{value} is not a frame rate up to {MAX_FPS}: write it as 25, 29.97 or 30000/1001")
    return next((ntsc for ntsc in _NTSC_RATES if abs(ntsc - rate) < 0.005), rate.limit_denominator(1001))
