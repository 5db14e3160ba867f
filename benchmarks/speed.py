"""The tables of docs/speed.md: the codec's speed beside x264 and FFmpeg, in the same run.

python -m benchmarks.speed CLIP [CLIP ...]
"""

import gc
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from statistics import fmean
from typing import Any
from unittest.mock import patch

import av
import numpy as np
from cyclopts import App

from twinref.config.cells import Cell
from twinref.core.codec.encoder import Encoder
from twinref.core.codec.jit.kernel import Kernel
from twinref.core.codec.nal import annexb
from twinref.core.codec.settings import CodingSettings
from twinref.core.receiver.decoding.player import Player, play
from twinref.core.video.convert import from_av, resize, to_av
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.quality import bd_rate, psnr
from twinref.core.video.source import open_source
from twinref.lab.report.tables import markdown_table

QP = 28
CHUNK = 6  # Contenders take turns every few frames, so that a noisy machine slows all alike.
SIZES = {"QCIF": (176, 144), "CIF": (352, 288), "720p": (1280, 720), "1080p": (1920, 1080)}
STAGES = {
    "_copy_in": "copying the source",
    "decide_rows": "search and mode decision",
    "write_slice": "entropy coding",
    "finish_reference": "deblocking and half samples",
    "concealment_errors": "sketches and drift",
    "sketch_frame": "sketches and drift",
    "track_drift": "sketches and drift",
    "_combine_each": "parity",
    "read_slice": "parsing",
    "_reconstruct": "reconstruction and deblocking",
}

Table = tuple[str, list[str], list[list[Cell]]]
Step = Callable[[int], Any]  # does the work of one frame
app = App()


def race(contenders: dict[str, Callable[[], Step]], frames: int, rounds: int) -> dict[str, float]:
    """Frames a second, from each chunk's best time over the rounds."""
    starts = range(0, frames, CHUNK)
    times = np.empty((rounds, len(starts), len(contenders)))
    for attempt in range(rounds):
        steps = [begin() for begin in contenders.values()]
        for chunk, start in enumerate(starts):
            for column, step in enumerate(steps):
                began = time.perf_counter()
                for index in range(start, min(start + CHUNK, frames)):
                    step(index)
                times[attempt, chunk, column] = time.perf_counter() - began
    return dict(zip(contenders, (frames / times.min(axis=0).sum(axis=0)).tolist(), strict=True))


class Clip:
    def __init__(self, name: str, frames: list[Frame]) -> None:
        self.name, self.frames = name, frames
        self.format = VideoFormat(frames[0].width, frames[0].height)
        self._pictures = [to_av(frame) for frame in frames]
        for index, picture in enumerate(self._pictures):
            picture.pts = index

    def ours(self, **coding: Any) -> Step:
        encoder = Encoder(self.format, CodingSettings(**{"qp": QP} | coding))
        return lambda index: encoder.encode(self.frames[index])[0].nals

    def x264(self, preset: str) -> Step:
        encoder: Any = av.CodecContext.create("libx264", "w")
        encoder.width, encoder.height, encoder.pix_fmt = self.format.width, self.format.height, "yuv420p"
        encoder.time_base, encoder.thread_count = 1 / self.format.fps, 1
        encoder.options = {"preset": preset, "tune": "psnr,zerolatency", "qp": str(QP)}
        return lambda index: bytes(encoder.encode(self._pictures[index])[0])

    def x264_pair(self) -> Step:
        """Two encoders that share nothing: the most that a second thread can gain on this machine."""
        pool, first, second = ThreadPoolExecutor(1), self.x264("medium"), self.x264("medium")

        def step(index: int) -> None:
            if index % CHUNK == 0:
                chunk = range(index, min(index + CHUNK, len(self.frames)))
                other = pool.submit(list, map(second, chunk))
                list(map(first, chunk))
                other.result()

        return step

    def stream(self, step: Step) -> list[Any]:
        return [step(index) for index in range(len(self.frames))]

    def rate_and_quality(self, step: Step) -> tuple[float, float]:
        packets = [unit if isinstance(unit, bytes) else annexb(unit) for unit in self.stream(step)]
        decode = ffmpeg(packets)
        quality = fmean(psnr(from_av(decode(index)[0]), frame) for index, frame in enumerate(self.frames))
        return 8 * sum(map(len, packets)) * float(self.format.fps) / len(packets) / 1000, quality


def ffmpeg(packets: list[bytes]) -> Step:
    decoder: Any = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    return lambda index: decoder.decode(av.Packet(packets[index]))


def player(units: Sequence[list[bytes]]) -> Step:
    pictures = play(units)
    return lambda _: next(pictures)


def encoding(clip: Clip, rounds: int) -> Table:
    contenders: dict[str, Callable[[], Step]] = {
        "x264 medium": lambda: clip.x264("medium"),
        "x264 veryfast": lambda: clip.x264("veryfast"),
        "balanced": clip.ours,
        "balanced, 2 threads": lambda: clip.ours(threads=2),
        "fast": lambda: clip.ours(effort="fast"),
        "best": lambda: clip.ours(effort="best"),
    }
    peers = {"balanced": "x264 medium", "balanced, 2 threads": "balanced", "fast": "x264 veryfast", "best": "balanced"}
    speeds = race(contenders | {"pair": clip.x264_pair}, len(clip.frames), rounds)
    curves = {
        effort: [clip.rate_and_quality(clip.ours(effort=effort, qp=qp)) for qp in (22, 27, 32, 37)]
        for effort in ("balanced", "fast", "best")
    }
    rows: list[list[Cell]] = []
    for name, begin in contenders.items():
        rate, quality = clip.rate_and_quality(begin())
        ratio = f"{speeds[name] / speeds[peers[name]]:.2f} × {peers[name]}" if name in peers else ""
        extra = f"{bd_rate(curves['balanced'], curves[name]):+.1%}" if name in ("fast", "best") else ""
        rows.append([name, round(speeds[name]), ratio, round(rate), quality, extra])
    both = 2 * speeds["pair"]
    rows.append(
        ["two x264 medium at once", round(both), f"{both / speeds['x264 medium']:.2f} × x264 medium", "", "", ""]
    )
    return f"Encoding {clip.name}", ["encoder", "fps", "ratio", "kb/s", "PSNR", "BD-rate against balanced"], rows


def decoding(clips: list[Clip], rounds: int) -> Table:
    def row(clip: Clip) -> list[Cell]:
        units = clip.stream(clip.ours())
        packets = [annexb(nals) for nals in units]
        speeds = race({"ours": lambda: player(units), "FFmpeg": lambda: ffmpeg(packets)}, len(units), 2 * rounds)
        return [clip.name, round(speeds["ours"]), round(speeds["FFmpeg"]), speeds["ours"] / speeds["FFmpeg"]]

    return "Decoding the balanced stream", ["clip", "twinref, fps", "FFmpeg, fps", "ratio"], list(map(row, clips))


def stage_shares(step: Step, frames: int) -> dict[str, float]:
    spent: Counter[str] = Counter()
    call = Kernel.__call__

    def timed(kernel: Kernel, *arguments: Any) -> Any:
        began = time.perf_counter_ns()
        result = call(kernel, *arguments)
        spent[STAGES.get(kernel.function.__name__, "Python")] += time.perf_counter_ns() - began
        return result

    with patch.object(Kernel, "__call__", timed):
        began = time.perf_counter_ns()
        for index in range(frames):
            step(index)
        whole = time.perf_counter_ns() - began
    spent["Python"] += whole - spent.total()
    return {stage: part / whole for stage, part in spent.items()}


def profile(clips: list[Clip]) -> Table:
    columns, shares = ["stage"], []
    for clip in clips:
        columns += [f"encoding {clip.name}", f"decoding {clip.name}"]
        shares += [stage_shares(step, len(clip.frames)) for step in (clip.ours(), player(clip.stream(clip.ours())))]
    stages = dict.fromkeys([*STAGES.values(), "Python"])
    return "Share of the time", columns, [[s, *(f"{one[s]:.0%}" if s in one else "" for one in shares)] for s in stages]


def concealing(clip: Clip) -> Table:
    rows: list[list[Cell]] = []
    cases: list[tuple[str, dict[str, Any]]] = [("auto", {"parity": 0}), ("multiframe", {"scheme": "single", "refs": 5})]
    for method, coding in cases:
        units, receiver, times = clip.stream(clip.ours(**coding)), Player(method), []
        for index, nals in enumerate(units):
            receiver.add(index, [] if index % 7 == 6 else nals)
        for index in range(len(units)):
            began = time.perf_counter()
            if receiver.show(index).outcome == "concealed":
                times.append(1000 * (time.perf_counter() - began))
        rows.append([method, coding.get("scheme", "adaptive"), fmean(times), max(times)])
    return f"Concealing a lost frame of {clip.name}", ["method", "scheme", "mean, ms", "longest, ms"], rows


def scaling(clip: Clip, rounds: int) -> Table:
    def row(name: str) -> list[Cell]:
        scaled = Clip(name, [resize(frame, *SIZES[name]) for frame in clip.frames[:30]])
        units, pixels = scaled.stream(scaled.ours()), scaled.format.width * scaled.format.height
        contenders = {"ours": scaled.ours, "x264": lambda: scaled.x264("medium"), "decoding": lambda: player(units)}
        return [name, *(1e9 / pixels / fps for fps in race(contenders, len(units), rounds).values())]

    columns = ["size", "encoding", "x264 medium", "decoding"]
    return f"Nanoseconds a pixel, {clip.name} scaled", columns, list(map(row, SIZES))


def starting() -> Table:
    command = [sys.executable, "-c", "from twinref.demo.kernels import compile_all as c; c(); import receiver.player"]
    rows: list[list[Cell]] = []
    with tempfile.TemporaryDirectory() as cache:
        encode = [sys.executable, "-m", "twinref", "encode", "scene:16x16", "-o", f"{cache}/out.264"]
        for name, arguments in (("compiling every kernel", command), ("`twinref encode` of a tiny clip", encode)):
            began = time.perf_counter()
            subprocess.run(arguments, env=os.environ | {"TWINREF_CACHE": cache}, check=True, capture_output=True)
            rows.append([name, time.perf_counter() - began])
    return "Starting", ["", "seconds"], rows


def tables(clips: list[Clip], rounds: int) -> Iterator[Table]:
    largest = max(clips, key=lambda clip: clip.format.width)
    for clip in clips:
        yield encoding(clip, rounds)
    yield decoding(clips, rounds)
    yield profile(clips)
    yield concealing(largest)
    yield scaling(largest, rounds)
    yield starting()


@app.default
def main(*sources: str, frames: int = 300, rounds: int = 3) -> None:
    """Prints Markdown tables. Run it on a quiet machine.

    Parameters
    ----------
    sources
        Clips; the built-in scene at CIF and 720p if none is given.
    frames
        The most frames to take from each.
    rounds
        How often each timing is repeated.
    """
    names = sources or ("scene", "scene:720p")
    clips = [Clip(name.rsplit("/")[-1].removesuffix(".y4m"), list(islice(open_source(name), frames))) for name in names]
    gc.freeze()
    for title, columns, rows in tables(clips, rounds):
        print(f"### {title}\n\n{markdown_table(columns, rows)}\n", flush=True)


if __name__ == "__main__":
    app()
