"""Reads the text files that users write, however their editor or spreadsheet saved them."""

import bz2
import codecs
import csv
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from twinref.core.video.errors import InputError

MAX_FILE_BYTES = 256 << 20

_COMMENT = re.compile(r"#(?!N/A|NAME\?|(?:DIV/0|NULL|NUM|REF|VALUE)!)")  # a spreadsheet's error stands for a value
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


_UNPACKERS: dict[bytes, Callable[[Path], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PACKED = {
    b"\x28\xb5\x2f\xfd": "is compressed with zstd: unpack it first",
    b"\x04\x22\x4d\x18": "is compressed with lz4: unpack it first",
    b"PK\x03\x04": "is a zip archive or a workbook: unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "is a workbook: save the sheet as CSV",
}
DAMAGED_ARCHIVE = (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile)
_DELIMITERS = ",;\t|"


def open_unpacked(path: Path) -> IO[bytes]:
    """Reads through gzip, bzip2 and xz."""
    file = path.open("rb")
    start = file.peek(8)
    problem = _PACKED.get(start[:4])
    unpack = next((unpack for magic, unpack in _UNPACKERS.items() if start.startswith(magic)), None)
    if not (problem or (unpack and file.seekable())):
        return file
    file.close()
    if not unpack:
        raise InputError(f"{path} {problem}")
    return unpack(path)


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """The file's text, with every line ending as a line feed."""
    try:
        with open_unpacked(path) as file:
            data = file.read(limit + 1)
    except DAMAGED_ARCHIVE:
        raise InputError(f"{path}: the compressed file is damaged or cut short") from None
    if len(data) > limit:
        raise InputError(f"{path}: larger than the limit of {limit >> 20} MiB")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(f"{path}: line {line} is not UTF-8 or UTF-16 text: save the file as UTF-8") from None
    # Joined files carry a mark each, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def content_lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbers the lines from 1, and leaves out `#` comments, blank lines and a spreadsheet's empty rows."""
    for number, line in enumerate(text.split("\n"), 1):
        content = _COMMENT.split(line, 1)[0].rstrip()
        if content.strip(_DELIMITERS + '" ') and not content.lower().startswith("sep="):
            yield number, content.lstrip(" ")


def cells_of(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(None if delimiter == " " else delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def delimiter_of(header: str) -> str:
    return max(_DELIMITERS, key=header.count) if any(mark in header for mark in _DELIMITERS) else " "


def column_name(cell: str) -> str:
    """Names match in any letter case, with spaces or hyphens for underscores."""
    return re.sub(r"[\W_]+", "_", cell.lower()).strip("_")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # These files open with an ASCII character, which gives unmarked UTF-16 away.
    if data[:2].count(0) == 1 and len(data) % 2 == 0:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
