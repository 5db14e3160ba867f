"""The table of docs/results/decoding.md: our decoder beside FFmpeg's, on one thread and in the same run.

python -m benchmarks.decoding [CLIP ...]
"""

import gc
import time
from collections import Counter
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import av
from cyclopts import App

from benchmarks.coders import Footage, Step, ffmpeg, nals_of, race, read_footage
from twinref.config.cells import Cell
from twinref.core.codec.jit.kernel import Kernel
from twinref.core.receiver.decoding.player import Player
from twinref.core.video.convert import from_av, to_av
from twinref.lab.report.tables import markdown_table

_BITS_PER_SAMPLE = 0.072  # 2 Mb/s at 720p30
_LEAST_BITRATE = 500_000
COLUMNS = ["clip", "stream", "twinref, fps", "FFmpeg, fps", "ratio", "parsing", "reconstruction", "Python"]
app = App()


def _x264(clip: Footage, bitrate: int) -> list[bytes]:
    """As a user of FFmpeg would run it: High profile, with weights and a quantiser for each macroblock."""
    encoder: Any = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt = clip.format.width, clip.format.height, "yuv420p"
    encoder.time_base, encoder.framerate, encoder.thread_count = 1 / clip.format.fps, clip.format.fps, 1
    encoder.bit_rate, encoder.options = bitrate, {"tune": "zerolatency"}
    packets = []
    for index, frame in enumerate(clip.frames):
        picture = to_av(frame)
        picture.pts = index
        packets.append(bytes(encoder.encode(picture)[0]))
    return packets


def _player(units: list[list[bytes]]) -> Step:
    player = Player(lookahead=0)

    def step(index: int) -> Any:
        player.add(index, units[index])
        return player.show(index).frame

    return step


def _dropping(step: Step) -> Step:
    """Both decoders use a picture's memory again once it is let go, as in a player."""
    return lambda index: step(index) is None


def _shares(step: Step, frames: int) -> list[Cell]:
    spent: Counter[bool] = Counter()
    call, clock = Kernel.__call__, time.thread_time_ns

    def timed(kernel: Kernel, *arguments: Any) -> Any:
        began = clock()
        result = call(kernel, *arguments)
        spent[".syntax." in kernel.symbol] += clock() - began
        return result

    with patch.object(Kernel, "__call__", timed):
        began = clock()
        for index in range(frames):
            step(index)
        whole = clock() - began
    return [f"{part / whole:.0%}" for part in (spent[True], spent[False], whole - spent.total())]


def _row(packets: list[bytes], rounds: int) -> list[Cell]:
    units, count = list(map(nals_of, packets)), len(packets)
    ours, theirs = _player(units), ffmpeg(packets)
    if any(ours(index).tobytes() != from_av(theirs(index)[0]).tobytes() for index in range(count)):
        raise SystemExit("the two decoders disagree")
    contenders: dict[str, Callable[[], Step]] = {
        "ours": lambda: _dropping(_player(units)),
        "FFmpeg": lambda: _dropping(ffmpeg(packets)),
    }
    mine, other = (lap.seconds for lap in race(contenders, count, rounds, time.thread_time).values())
    return [round(count / mine), round(count / other), other / mine, *_shares(_player(units), count)]


@app.default
def main(*sources: str, frames: int = 60, rounds: int = 3) -> None:
    """Prints a Markdown table.

    Parameters
    ----------
    sources
        Clips; the sample footage if none is given.
    frames
        The most frames to take from each.
    rounds
        How often timings are repeated.
    """
    rows: list[list[Cell]] = []
    for clip in read_footage(sources, frames):
        samples = clip.format.width * clip.format.height * float(clip.format.fps)
        bitrate = max(round(_BITS_PER_SAMPLE * samples), _LEAST_BITRATE)
        streams = {"twinref": clip.stream(clip.ours(qp=None, bitrate=bitrate)), "x264": _x264(clip, bitrate)}
        gc.freeze()
        rows += [[clip.name, coder, *_row(packets, rounds)] for coder, packets in streams.items()]
    print(markdown_table(COLUMNS, rows))


if __name__ == "__main__":
    app()
