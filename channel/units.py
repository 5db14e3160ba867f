"""Times and lists as people type them, as pydantic field types."""

import re
from collections.abc import Callable
from decimal import Decimal
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, PlainSerializer, ValidationInfo

from twinref.core.video.errors import InputError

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


def parse_duration(value: object) -> float:
    """Reads `40ms`, `1.5 s` or `2min` as seconds. Only zero may go without a unit."""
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


def parse_span(value: str) -> tuple[float, float]:
    """Reads `2s-3s`, or a start and a length as `2s+500ms`."""
    parts = re.split(r"([-–+])", value)
    if len(parts) != 3:
        raise InputError(f"{value!r} is not a span of time: write it as 2s-3s or 2s+500ms")
    start, other = parse_duration(parts[0]), parse_duration(parts[2])
    end = round(start + other, 9) if parts[1] == "+" else other
    if end <= start:
        raise InputError(f"{value} must end after it starts")
    return start, end


def listed(separators: str) -> Callable[[object], object]:
    """A list may also be one item, or text with these characters between its items."""

    def split(value: object) -> object:
        if value is None:
            return None
        items: list[object] = []
        for item in value if isinstance(value, list | tuple) else [value]:
            if isinstance(item, str):
                items += [part for part in re.split(f"[{separators}]+", re.sub(r"\s+%", "%", item.strip())) if part]
            else:
                items.append(item)
        return items

    return split


def _beside_its_file(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


Duration = Annotated[float, BeforeValidator(parse_duration), PlainSerializer(format_duration)]
Span = Annotated[str, AfterValidator(lambda text: "-".join(map(format_duration, parse_span(text))))]
InputFile = Annotated[Path, AfterValidator(_beside_its_file)]
"""Relative to the `folder` of the validation context, if there is one."""
