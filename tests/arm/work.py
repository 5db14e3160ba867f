"""What runs on both processors, from the same input files."""

import hashlib
import json
import pkgutil
import sys
from collections.abc import Iterable
from pathlib import Path

_WIDTH, _HEIGHT, _FRAMES = 176, 144, 14
_LOST = (7, 8)
_CODINGS = {
    "default": {"bitrate": 200_000},
    "packets, best, two threads": {"bitrate": 300_000, "mtu": 400, "effort": "best", "threads": 2},
    "baseline, fast": {"qp": 24, "profile": "baseline", "effort": "fast"},
    "weighted hypotheses": {"qp": 28, "scheme": "type2", "weight": 3},
}
_COMPILED_THERE = "twinref.core.codec.pixels.picture"  # to show that numba's own path works on aarch64


def write_inputs(folder: Path) -> None:
    from itertools import islice

    from tests.oracle import x264_units
    from twinref.core.codec.nal import annexb
    from twinref.core.video.source import open_source

    frames = list(islice(open_source("sample:carphone"), _FRAMES))
    (folder / "clip.yuv").write_bytes(b"".join(frame.tobytes() for frame in frames))
    (folder / "x264.264").write_bytes(
        b"".join(map(annexb, x264_units(frames, "crf=20:cqm=jvt:partitions=all", "high")))
    )


def _digest(pieces: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(pieces)).hexdigest()[:16]


def digests(folder: Path) -> dict[str, str]:
    import numpy as np

    from tests.transmit import encoded
    from twinref.core.codec.nal import annexb, read_access_units
    from twinref.core.receiver.decoding.player import play
    from twinref.core.video.frame import Frame

    size, frames, results = _WIDTH * _HEIGHT, [], {}
    for samples in np.fromfile(folder / "clip.yuv", np.uint8).reshape(_FRAMES, -1):
        frames.append(Frame(samples[:size].reshape(_HEIGHT, -1), *samples[size:].reshape(2, _HEIGHT // 2, -1)))
    streams = {name: [unit.nals for unit in encoded(frames, **coding)] for name, coding in _CODINGS.items()}
    for name, units in streams.items():
        results[f"encode: {name}"] = _digest(map(annexb, units))
    with (folder / "x264.264").open("rb") as file:
        streams["x264"] = list(read_access_units(file))
    for name, units in streams.items():
        results[f"decode: {name}"] = _digest(shown.frame.tobytes() for shown in play(units))
        arriving = (None if index in _LOST else unit for index, unit in enumerate(units))
        results[f"decode with losses: {name}"] = _digest(shown.frame.tobytes() for shown in play(arriving))
    return results


def objects(tests: list[str]) -> dict[str, str]:
    """The object files that this interpreter lacks, by module."""
    from twinref import core
    from twinref.core.codec.jit.cache import missing_modules, object_path

    if not object_path(_COMPILED_THERE).exists():
        from twinref.core.codec.jit.numba_interface import main

        assert main([_COMPILED_THERE]) == 0
    ours = [module.name for module in pkgutil.walk_packages(core.__path__, f"{core.__name__}.")]
    wanted = missing_modules([*ours, *tests])
    return {module: str(object_path(module)) for module in wanted}


if __name__ == "__main__":
    print(json.dumps(objects(sys.argv[2:]) if sys.argv[1] == "objects" else digests(Path(sys.argv[2]))))
