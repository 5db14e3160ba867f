"""The tables and the chart of docs/results/speed.md: the codec beside other encoders, in the same run.

python -m benchmarks.speed [CLIP ...]
"""

import gc
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any, Literal, get_args
from unittest.mock import patch

from cyclopts import App

from benchmarks.coders import Footage, Step, nals_of, race, read_footage
from benchmarks.frontier import ANCHOR, draw, standings
from twinref.config.cells import Cell
from twinref.core.codec.jit.kernel import Kernel
from twinref.core.receiver.decoding.player import Player
from twinref.core.video.convert import resize
from twinref.lab.report.tables import markdown_table

SIZES = {"CIF": (352, 288), "720p": (1280, 720), "1080p": (1920, 1080), "2160p": (3840, 2160)}
_SCALED_FRAMES = 15
# The stage that a kernel belongs to, by the start of its name within the codec. The first match counts.
_STAGES = {
    "search.rows.finish_reference": "deblocking and half samples",
    "search.sized_slices": "entropy coding",
    "search": "search and mode decision",
    "pixels.picture": "copying pictures",
    "": "other kernels",
}

Part = Literal["encoding", "threads", "profile", "concealing", "scaling", "starting"]
Table = tuple[str, list[str], list[list[Cell]]]
app = App()


def encoding(clips: list[Footage], chart: Path | None) -> Table:
    results = {clip.name: standings(clip) for clip in clips}
    if chart:
        draw(results, chart)
    rows: list[list[Cell]] = []
    for name in results[clips[0].name]:
        entries = [table.get(name) for table in results.values()]
        cells = [f"{one.extra_bits:+.1%}, {one.speed:.2f}× ({one.fps:.0f} fps)" if one else None for one in entries]
        rows.append([name, *cells])
    return f"Bits and speed against {ANCHOR}, at equal PSNR", ["encoder", *results], rows


def threads(clips: list[Footage], rounds: int) -> Table:
    """Two x264 encoders that share nothing show the most that a second core gives on this machine."""

    def both(clip: Footage, pool: ThreadPoolExecutor) -> Step:
        first, second = clip.x264("medium"), clip.x264("medium")
        return lambda index: (other := pool.submit(second, index), first(index), other.result())

    def row(clip: Footage) -> list[Cell]:
        with ThreadPoolExecutor(1) as pool:
            contenders: dict[str, Callable[[], Step]] = {
                "one": clip.ours,
                "two": partial(clip.ours, threads=2),
                "x264": partial(clip.x264, "medium"),
                "both": partial(both, clip, pool),
            }
            laps = race(contenders, len(clip.frames), rounds, time.perf_counter)
        one, two, alone, pair = (lap.seconds for lap in laps.values())
        return [clip.name, round(len(clip.frames) / two), one / two, 2 * alone / pair]

    columns = ["clip", "fps on two threads", "times one thread", "two x264 at once, times one"]
    return "Two threads, by the wall clock", columns, list(map(row, clips))


def _stage_shares(step: Step, frames: int) -> dict[str, float]:
    spent: Counter[str] = Counter()
    call = Kernel.__call__

    def timed(kernel: Kernel, *arguments: Any) -> Any:
        name, began = kernel.symbol.partition(".codec.")[2], time.thread_time_ns()
        result = call(kernel, *arguments)
        elapsed = time.thread_time_ns() - began
        spent[next(stage for start, stage in _STAGES.items() if name.startswith(start))] += elapsed
        return result

    with patch.object(Kernel, "__call__", timed):
        began = time.thread_time_ns()
        for index in range(frames):
            step(index)
        whole = time.thread_time_ns() - began
    spent["Python"] = whole - spent.total()
    return {stage: part / whole for stage, part in spent.items()}


def profile(clips: list[Footage]) -> Table:
    stages = [*_STAGES.values(), "Python"]
    rows: list[list[Cell]] = []
    for clip in clips:
        for effort in ("balanced", "fast"):
            shares = _stage_shares(clip.ours(effort=effort), len(clip.frames))
            rows.append([clip.name, effort, *(f"{shares.get(stage, 0):.0%}" for stage in stages)])
    return "Share of the time", ["clip", "effort", *stages], rows


def concealing(clips: list[Footage]) -> Table:
    rows: list[list[Cell]] = []
    cases: list[tuple[str, dict[str, Any]]] = [
        ("auto", {"parity": 0, "expect_loss": 0.05}),
        ("multiframe", {"scheme": "single", "refs": 5}),
    ]
    for clip in clips:
        for method, coding in cases:
            packets, receiver, times = clip.stream(clip.ours(**coding)), Player(method), []
            for index, packet in enumerate(packets):
                receiver.add(index, [] if index % 7 == 6 else nals_of(packet))
            for index in range(len(packets)):
                began = time.process_time()
                if receiver.show(index).outcome == "concealed":
                    times.append(1000 * (time.process_time() - began))
            summary = (fmean(times), max(times)) if times else (None, None)
            rows.append([clip.name, method, coding.get("scheme", "adaptive"), *summary])
    return "Concealing a lost frame", ["clip", "method", "scheme", "mean, ms", "longest, ms"], rows


def scaling(clip: Footage, rounds: int) -> Table:
    def row(name: str) -> list[Cell]:
        scaled = Footage(name, [resize(frame, *SIZES[name]) for frame in clip.frames[:_SCALED_FRAMES]])
        count, pixels = len(scaled.frames), scaled.format.width * scaled.format.height
        contenders: dict[str, Callable[[], Step]] = {
            "balanced": scaled.ours,
            "fast": partial(scaled.ours, effort="fast"),
            ANCHOR: partial(scaled.x264, "medium"),
        }
        laps = race(contenders, count, rounds)
        return [name, *(1e9 * lap.seconds / pixels / count for lap in laps.values())]

    columns = ["size", "balanced", "fast", ANCHOR]
    return f"Nanoseconds a pixel, {clip.name} scaled", columns, list(map(row, SIZES))


def starting() -> Table:
    command = [sys.executable, "-c", "from twinref.demo.kernels import compile_all; compile_all()"]
    rows: list[list[Cell]] = []
    with tempfile.TemporaryDirectory() as cache:
        encode = [sys.executable, "-m", "twinref", "encode", "scene:16x16", "-o", f"{cache}/out.264"]
        for name, arguments in (("compiling every kernel", command), ("`twinref encode` of a tiny clip", encode)):
            began = time.perf_counter()
            subprocess.run(arguments, env=os.environ | {"TWINREF_CACHE": cache}, check=True, capture_output=True)
            rows.append([name, time.perf_counter() - began])
    return "Starting, by the wall clock", ["", "seconds"], rows


@app.default
def main(
    *sources: str, frames: int = 60, rounds: int = 2, only: list[Part] | None = None, chart: Path | None = None
) -> None:
    """Prints Markdown tables.

    Parameters
    ----------
    sources
        Clips; the sample footage if none is given.
    frames
        The most frames to take from each.
    rounds
        How often timings are repeated. Those for the chart are taken once at each of four quantisers.
    only
        The tables to make; all if none is given. Those of threads and starting need a quiet machine.
    chart
        Where to draw speed against bits, as PNG or SVG.
    """
    clips = list(read_footage(sources, frames))
    gc.freeze()
    parts: dict[Part, Callable[[], Table]] = {
        "encoding": partial(encoding, clips, chart),
        "threads": partial(threads, clips, rounds),
        "profile": partial(profile, clips),
        "concealing": partial(concealing, clips),
        "scaling": partial(scaling, max(clips, key=lambda clip: clip.format.width), rounds),
        "starting": starting,
    }
    for part in only or get_args(Part):
        title, columns, rows = parts[part]()
        print(f"## {title}\n\n{markdown_table(columns, rows)}\n", flush=True)


if __name__ == "__main__":
    app()
