"""Quantities as people type them, as pydantic field types."""

import logging
import math
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from twinref.core.video.errors import InputError

_BITRATE = re.compile(r"(\d+(?:\.\d+)?)\s*([kmg]?)\s*(?:bps|b/s|bit/s|bits/s|bit|b)?")
_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9}
_LEAST_PLAUSIBLE_RATE = 32_000  # for one that is typed with no unit
_DURATION = re.compile(r"(\d{1,12}(?:\.\d*)?|\.\d+)\s*([a-zµ]*)")
_SECONDS = {
    name: Decimal(scale)
    for names, scale in (
        ("us µs usec", "0.000001"),
        ("ms msec", "0.001"),
        ("s sec second seconds", "1"),
        ("min minute minutes", "60"),
        ("h", "3600"),
    )
    for name in names.split()
}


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


class Seconds(float):
    """A time whose unit is known. The command line validates defaults again, so a field's default must be one."""


def parse_duration(value: object) -> float:
    """Reads `40ms`, `1.5 s` or `2min` as seconds. Only zero may go without a unit."""
    if isinstance(value, Seconds):
        return float(value)
    text = str(value).strip()
    match = _DURATION.fullmatch(text.lower())
    if not match or (match[2] and match[2] not in _SECONDS):
        raise InputError(f"{text!r} is not a time: write it as 40ms or 1.5s")
    number = Decimal(match[1])
    if number and not match[2]:
        raise InputError(f"{text} has no unit: did you mean {text}ms or {text}s?")
    return float(number * _SECONDS.get(match[2], 0))


def format_duration(seconds: float) -> str:
    return f"{Decimal(repr(seconds)).normalize():f}s"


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


@lru_cache(maxsize=64)
def _warn_once(text: str) -> None:
    logging.getLogger(__name__).warning("%s", text)


def warn_of_slips(keys: Mapping[str, object], shares: Iterable[str], rates: Iterable[str]) -> None:
    """Of values, as they were typed, that are valid but probably not what was meant."""
    for key in shares:
        # Dumped settings say 1.0, so a bare 1 was typed.
        if str(keys.get(key)).strip() == "1":
            _warn_once(f"{key} = 1 means 100%: write 1% if you meant that, or 100% to say so")
    for key in rates:
        if re.fullmatch(r"[0-9]{4,5}", rate := str(keys.get(key)).strip()) and int(rate) < _LEAST_PLAUSIBLE_RATE:
            _warn_once(f"{key} = {rate} is in bits a second: write {rate}k if you meant kilobits")


def normal_name(value: object) -> object:
    """Names match in any letter case, with `_` for `-`."""
    return value.strip().lower().replace("_", "-") if isinstance(value, str) else value


Share = Annotated[float, BeforeValidator(parse_share)]
Bitrate = Annotated[int, BeforeValidator(parse_bitrate)]
Duration = Annotated[float, BeforeValidator(parse_duration), PlainSerializer(format_duration)]
Eighths = Annotated[int, BeforeValidator(parse_eighths)]
AnyCase = BeforeValidator(normal_name)
