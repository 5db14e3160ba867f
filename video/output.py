"""Writing files without losing anything: not an input, and not what was written before the disk filled."""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from twinref.core.video.closing import Closing
from twinref.core.video.errors import InputError

STANDARD_STREAM = "-"
H264_SUFFIXES = (".264", ".h264")
PICTURE_SUFFIXES = (".y4m", ".yuv")
CONTAINER_SUFFIXES = (".mp4", ".mkv")
CAPTURE_SUFFIX = ".pcap"
_KNOWN_SUFFIXES = {*H264_SUFFIXES, *PICTURE_SUFFIXES, *CONTAINER_SUFFIXES, CAPTURE_SUFFIX}
_KNOWN_SUFFIXES |= {".avi", ".m4v", ".mov", ".ts", ".webm", ".pcapng"}


def check_suffix(path: str | Path | None, fitting: tuple[str, ...]) -> None:
    """Refuses a name that promises another format than the file will have."""
    if path is not None and (suffix := Path(path).suffix.lower()) in _KNOWN_SUFFIXES.difference(fitting):
        raise InputError(f"{path} would not be a {suffix} file: end its name in {' or '.join(fitting)}")


def check_outputs(
    outputs: Iterable[str | Path | None], inputs: Iterable[str | Path | None], *, makes_folders: bool = False
) -> None:
    """Refuses an output that cannot be written, or that is an input or another output under any name."""
    read = {_identity(path) for path in inputs if path is not None}
    written = set()
    for path in outputs:
        if path is None:
            continue
        if str(path) != STANDARD_STREAM:
            check_writable(Path(path), makes_folders)
        identity = STANDARD_STREAM if str(path) == STANDARD_STREAM else _identity(path)
        if identity is None:
            continue
        if identity in read:
            raise InputError(f"{path} is also an input and would be overwritten: choose another output name")
        if identity in written:
            raise InputError(f"two outputs would both be written to {path}: give each a name of its own")
        written.add(identity)


def check_writable(path: Path, makes_folders: bool = False) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder: name a file to write")
    folder = Path(os.path.realpath(path)).parent if path.is_symlink() and not path.exists() else path.parent
    while makes_folders and not folder.exists():
        folder = folder.parent
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {folder}")
    if not os.access(path if path.exists() else folder, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


def _identity(name: str | Path) -> object:
    """Equal for two names of one file. None for devices and pipes, which writing does not destroy."""
    path = Path("/dev/stdin" if str(name) == STANDARD_STREAM else name)
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if path.is_file() else None


def write_atomically(path: Path, data: bytes) -> None:
    """Leaves the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(data)
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


class RecordFile(Closing):
    """A file of whole records. If a write fails, the file is cut back to the end of the record before it."""

    def __init__(self, path: str | Path) -> None:
        self.name = str(path)
        self.size = 0
        self._standard = self.name == STANDARD_STREAM
        target = sys.stdout.fileno() if self._standard else path
        self._file = open(target, "wb", buffering=0, closefd=not self._standard)  # noqa: SIM115

    def write(self, record: bytes | bytearray) -> None:
        rest = memoryview(record)
        try:
            while rest:
                rest = rest[self._file.write(rest) :]
        except BaseException as error:
            if not self._standard:
                with suppress(OSError):
                    self._file.truncate(self._file.seek(self.size))
            if isinstance(error, OSError):
                error.filename = "standard output" if self._standard else self.name
            raise
        self.size += len(record)

    def close(self) -> None:
        self._file.close()
