"""Quantities as people type them, as pydantic field types."""

import math
import re
from fractions import Fraction
from typing import Annotated

from pydantic import BeforeValidator

from twinref.core.video.errors import InputError

_BITRATE = re.compile(r"(\d+(?:\.\d+)?)\s*([kmg]?)\s*(?:bps|b/s|bit/s|bits/s|bit|b)?")
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}


def parse_share(value: object) -> float:
    """Reads `5%`, `5 %` or `0.05` as a share between 0 and 1."""
    text = str(value).strip()
    percent = text.endswith("%")
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        raise InputError(f"{text!r} is not a share: write it as 5% or 0.05") from None
    if not percent and 1 < number <= 100:
        raise InputError(f"{text} is above 1: did you mean {text}%?")
    share = number / 100 if percent else number
    if not (math.isfinite(share) and 0 <= share <= 1):
        raise InputError(f"{text} is outside 0% to 100%")
    return share


def parse_bitrate(value: object) -> int:
    """Reads `256k`, `256kbps`, `1.5M` or `256000` as bits per second."""
    text = str(value).strip()
    match = _BITRATE.fullmatch(text.lower())
    if not match:
        raise InputError(f"{text!r} is not a bitrate: write it as 256k or 1.5M")
    rate = round(float(match[1]) * _PREFIXES[match[2]])
    if rate < 1000:
        raise InputError(f"{text} is under 1 kb/s" + ("" if match[2] else f": did you mean {match[1]}k?"))
    return rate


def parse_eighths(value: object) -> int:
    """Reads `3`, `3/8` or `0.375` as a number of eighths from 1 to 7."""
    try:
        number = Fraction(str(value).strip())
    except (ValueError, ZeroDivisionError):
        number = Fraction(0)
    eighths = number * 8 if number < 1 else number
    if eighths.denominator != 1 or not 1 <= eighths <= 7:
        raise InputError(f"{value} is not a weight in eighths: write 1 to 7, 3/8 or 0.375")
    return int(eighths)


def normal_name(value: object) -> object:
    """Names match in any letter case, with `_` for `-`."""
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


Share = Annotated[float, BeforeValidator(parse_share)]
Bitrate = Annotated[int, BeforeValidator(parse_bitrate)]
Eighths = Annotated[int, BeforeValidator(parse_eighths)]
AnyCase = BeforeValidator(normal_name)
