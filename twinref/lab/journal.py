"""Finished results, kept on disk under a key that changes with anything that could change them."""

import dataclasses
import hashlib
import json
import numbers
from collections.abc import Mapping
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from twinref.core.video.errors import InputError

VERSION = 1
_HEADER = {"format": "twinref journal", "version": VERSION}

Result = dict[str, Any]


class Journal:
    """One JSON line a result, written as it arrives. Without a path it only remembers."""

    def __init__(self, path: Path | None) -> None:
        self.results: dict[str, Result] = {}
        self._path = path
        self._opening = ""  # goes before the first result, so that a run that fails at once touches nothing
        if path:
            self._read(path)

    def add(self, key: str, result: Result) -> None:
        line = json.dumps({"key": key, "result": result})
        self.results[key] = json.loads(line)["result"]  # as a later run will read it
        self._append(f"{self._opening}{line}\n")
        self._opening = ""

    def _read(self, path: Path) -> None:
        data = path.read_bytes() if path.exists() else b""
        if not data:
            self._opening = f"{json.dumps(_HEADER)}\n"
            return
        header, *entries = map(_parse, data.splitlines())
        if header != _HEADER:
            raise InputError(f"{path} is not a version {VERSION} journal: move it away, or choose another folder")
        self.results = {entry["key"]: entry["result"] for entry in entries if entry.keys() == {"key", "result"}}
        if not data.endswith(b"\n"):
            self._opening = "\n"  # a line that a crash cut short must not swallow the next

    def _append(self, text: str) -> None:
        if self._path:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("a", encoding="utf-8") as file:
                    file.write(text)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(self._path)) from None


def _parse(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except ValueError:
        return {}
    return entry if isinstance(entry, dict) else {}


def fingerprint(*values: object) -> str:
    """Equal in every process for equal values. A path stands for its content."""
    return hashlib.sha256(json.dumps(_plain(values)).encode()).hexdigest()[:32]


@cache
def code_fingerprint() -> str:
    """Of the code that decides what a run shows."""
    root = Path(__file__).parent.parent
    # In a checkout the cores are links, which rglob does not enter.
    return fingerprint(
        sorted({*root.rglob("*.py"), *(path for core in root.glob("core/*/") for path in core.rglob("*.py"))})
    )


def _plain(value: object) -> object:
    match value:
        case None | str() | int() | float():
            return value
        case bytes():
            return hashlib.sha256(value).hexdigest()
        case Path() if value.is_dir():
            return _plain(sorted(path for path in value.iterdir() if path.is_file()))
        case Path() if value.is_file():
            status = value.stat()
            return _file_digest(value.absolute(), status.st_size, status.st_mtime_ns)
        case partial():
            return _plain([value.func, value.args, value.keywords])
        case BaseModel():
            return _plain(dict(value))
        case Mapping():
            return sorted(([str(key), _plain(item)] for key, item in value.items()), key=lambda pair: str(pair[0]))
        case list() | tuple() | range():
            return [_plain(item) for item in value]
        case set() | frozenset():
            return sorted(map(_plain, value), key=repr)
        case _ if callable(value) and hasattr(value, "__qualname__"):
            return f"{value.__module__}.{value.__qualname__}"
        case _ if dataclasses.is_dataclass(value):
            return _plain(
                [type(value), [getattr(value, field.name) for field in dataclasses.fields(value) if field.compare]]
            )
        case _ if isinstance(value, Path | numbers.Number):
            return str(value)
    raise TypeError(f"a {type(value).__name__} cannot be part of a job's key")


@lru_cache(4096)
def _file_digest(path: Path, size: int, modified: int) -> str:
    """The size and time only tell the cache when to read again."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
