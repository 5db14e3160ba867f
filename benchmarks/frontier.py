"""Each encoder's speed and bits at equal PSNR, as ratios to x264 medium: a table and a chart."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import NamedTuple, get_args

from benchmarks.coders import Footage, Lap, Step, ffmpeg, race
from twinref.core.codec.settings import Effort
from twinref.core.video.convert import from_av
from twinref.core.video.quality import bd_rate, psnr
from twinref.lab.contenders.stock import without_banner
from twinref.lab.report.figures import new_figure, save_figure

ANCHOR = "x264 medium"
QPS = (23, 27, 31, 35)
_X264 = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow")
_X265 = ("ultrafast", "veryfast")


class _Point(NamedTuple):
    size: float
    seconds: float
    psnr: float


class Tradeoff(NamedTuple):
    fps: float  # the geometric mean over the quantisers
    speed: float  # times the anchor's, at equal PSNR
    extra_bits: float  # BD-rate


def _entrants(clip: Footage, qp: int) -> dict[str, Callable[[], Step]]:
    return {
        **{f"twinref {effort}": partial(clip.ours, effort=effort, qp=qp) for effort in get_args(Effort)},
        **{f"x264 {preset}": partial(clip.x264, preset, qp) for preset in _X264},
        **{f"x265 {preset}": partial(clip.x265, preset, qp) for preset in _X265},
    }


def _score(clip: Footage, name: str, lap: Lap) -> _Point:
    decode = ffmpeg(lap.outputs, "hevc" if name.startswith("x265") else "h264")
    quality = fmean(psnr(from_av(decode(index)[0]), frame) for index, frame in enumerate(clip.frames))
    first = without_banner(lap.outputs[0]) if name.startswith("x264") else lap.outputs[0]
    return _Point(len(first) + sum(map(len, lap.outputs[1:])), lap.seconds, quality)


def standings(clip: Footage) -> dict[str, Tradeoff]:
    curves: defaultdict[str, list[_Point]] = defaultdict(list)
    for qp in QPS:
        laps = race(_entrants(clip, qp), len(clip.frames))
        if lap := clip.openh264(qp):
            laps["OpenH264"] = lap
        for name, lap in laps.items():
            curves[name].append(_score(clip, name, lap))

    def excess(curve: list[_Point], field: str) -> float:
        anchor, own = ([(getattr(point, field), point.psnr) for point in one] for one in (curves[ANCHOR], curve))
        return bd_rate(anchor, own)

    return {
        name: Tradeoff(
            len(clip.frames) / geometric_mean(point.seconds for point in curve),
            1 / (1 + excess(curve, "seconds")),
            excess(curve, "size"),
        )
        for name, curve in curves.items()
        if len(curve) == len(QPS)
    }


def draw(results: dict[str, dict[str, Tradeoff]], path: Path) -> None:
    columns = min(len(results), 2)
    figure, panels = new_figure(columns, -(-len(results) // columns), height=3.8)
    for axes, (clip, table) in zip(panels, results.items(), strict=False):
        for family in dict.fromkeys(name.split()[0] for name in table):
            members = {name: one for name, one in table.items() if name.split()[0] == family}
            places = [(one.speed, 100 * one.extra_bits) for one in members.values()]
            (line,) = axes.plot(*zip(*places, strict=True), "o-", label=family, markersize=4)
            offset = (4, -10) if family in ("twinref", "x265") else (-2, 5)
            for name, place in zip(members, places, strict=True):
                axes.annotate(
                    name.split()[-1], place, offset, textcoords="offset points", fontsize=7, color=line.get_color(),
                    ha="left" if offset[0] > 0 else "right",
                )  # fmt: skip
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter("{x:g}×")
        axes.set_yscale("asinh", linear_width=20)
        axes.set_yticks([-40, -20, -10, 0, 10, 20, 50, 100, 200], minor=False)
        axes.yaxis.set_major_formatter("{x:+g}%")
        axes.minorticks_off()
        axes.set(title=clip, xlabel=f"speed, times {ANCHOR}'s", ylabel="bits at equal PSNR")
        axes.margins(0.1)
    for unused in panels[len(results) :]:
        unused.remove()
    panels[0].legend(loc="upper left", fontsize=8)
    save_figure(figure, path)
