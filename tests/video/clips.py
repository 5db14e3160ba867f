"""Small files of every kind, made by hand or by the ffmpeg program."""

import subprocess

import numpy as np

from tests.support import needs
from twinref.core.video.frame import Frame


def noise(count=3, width=32, height=16):
    random = np.random.default_rng(1)
    shapes = [(height, width), *[((height + 1) // 2, (width + 1) // 2)] * 2]
    return [Frame(*(random.integers(16, 236, shape, np.uint8) for shape in shapes)) for _ in range(count)]


def y4m(frames, tags="F30:1", frame_line=b"FRAME\n"):
    header = f"YUV4MPEG2 W{frames[0].width} H{frames[0].height} {tags}\n".encode()
    return header + b"".join(frame_line + frame.tobytes() for frame in frames)


def contents(frames):
    return [frame.tobytes() for frame in frames]


def ffmpeg(*arguments):
    needs("ffmpeg")
    command = ["ffmpeg", "-nostdin", "-v", "error", "-y", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
