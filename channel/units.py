"""Times and lists as people type them, as pydantic field types."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ValidationInfo

from twinref.core.codec.units import Duration, format_duration, parse_duration
from twinref.core.video.errors import InputError

__all__ = ["Duration", "InputFile", "Span", "format_duration", "listed", "parse_duration", "parse_span"]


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


Span = Annotated[str, AfterValidator(lambda text: "-".join(map(format_duration, parse_span(text))))]
InputFile = Annotated[Path, AfterValidator(_beside_its_file)]
"""Relative to the `folder` of the validation context, if there is one."""
