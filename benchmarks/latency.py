"""Pipe-to-pipe latency, timed from outside: into `twinref send -`, over loopback, and out of `twinref receive -o -`.

python -m benchmarks.latency driving_720p.y4m
"""

import shlex
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from itertools import cycle, islice
from typing import IO

import cyclopts
import numpy as np

from benchmarks.pipeline import free_addresses
from twinref.core.video.frame import Frame
from twinref.core.video.source import open_source
from twinref.lab.report.tables import print_table
from twinref.live.process import load_kernels

BITS, CELL = 12, 16
WARM_UP_SECONDS = 4  # The writer does not wait for the sender to start, as a camera would not.
_HELD_FRAMES = 150


def main(
    source: str = "scene:720p", *, seconds: int = 12, send: str = "--latency 40ms --bitrate 2M --mtu 1200"
) -> None:
    """Times each frame from the start of its write to the end of its read.

    Args:
        source: What to send.
        seconds: How long to measure for.
        send: Flags for the sender.
    """
    load_kernels()
    with open_source(source) as opened:
        format, frames = opened.format, list(islice(opened, _HELD_FRAMES))
    fps, first = float(format.fps), round(WARM_UP_SECONDS * format.fps)
    count = first + round(seconds * fps)
    header = f"YUV4MPEG2 W{format.width} H{format.height} F{format.fps.numerator}:{format.fps.denominator}\n"
    (address,), command = free_addresses(1), [sys.executable, "-m", "twinref"]
    written: list[float] = []
    read: dict[int, float] = {}
    with ExitStack() as stack:
        receiving = [*command, "receive", "--listen", address, "--http", "0", "--once", "-o", "-"]
        receiver = stack.enter_context(subprocess.Popen(receiving, stdout=subprocess.PIPE, stderr=subprocess.PIPE))
        stack.callback(receiver.terminate)
        assert receiver.stdout and receiver.stderr
        next(line for line in receiver.stderr if b"metrics at" in line)
        reader = threading.Thread(target=_read, args=(receiver.stdout, format.width, format.height, read))
        reader.start()
        sending = [*command, "send", "-", "--to", address, "--http", "0", *shlex.split(send)]
        with subprocess.Popen(sending, stdin=subprocess.PIPE) as sender:
            assert sender.stdin
            sender.stdin.write(header.encode())
            start = time.perf_counter()
            for index, frame in zip(range(count), cycle(frames), strict=False):
                data = b"FRAME\n" + _numbered(frame, index)
                time.sleep(max(start + index / fps - time.perf_counter(), 0))
                written.append(start + index / fps)  # A write that has to wait for the sender counts against it.
                sender.stdin.write(data)
                sender.stdin.flush()
        reader.join(10)
    delays = [1000 * (read[index] - written[index]) for index in range(first, count) if index in read]
    figures = [float(np.percentile(delays, share)) for share in (50, 95, 99)] if delays else [None] * 3
    columns = ["frames", "never shown", "median, ms", "p95, ms", "p99, ms"]
    print_table(columns, [[count - first, count - first - len(delays), *figures]])


def _numbered(frame: Frame, index: int) -> bytes:
    """With its number as a row of black and white cells, so that a repeated picture cannot pass for it."""
    luma = frame.y.copy()
    luma[:CELL, : BITS * CELL] = np.repeat([235 if index >> bit & 1 else 16 for bit in range(BITS)], CELL)
    return Frame(luma, frame.u, frame.v).tobytes()


def _read(pipe: IO[bytes], width: int, height: int, times: dict[int, float]) -> None:
    pipe.readline()
    while pipe.readline() and len(data := pipe.read(width * height * 3 // 2)) > CELL * width:
        now, row = time.perf_counter(), data[CELL // 2 * width + CELL // 2 :][: BITS * CELL : CELL]
        times.setdefault(sum((value > 128) << bit for bit, value in enumerate(row)), now)


if __name__ == "__main__":
    cyclopts.run(main)
