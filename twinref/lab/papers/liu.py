"""Liu, Bu, Chen, Mo and He: Table 1, and the encoder hint that they leave as future work."""

from statistics import fmean
from typing import Any

from twinref.config.cells import Cell
from twinref.core.receiver.concealment.multiframe import Multiframe
from twinref.lab.confidence import paired
from twinref.lab.papers.chapter import Chapter, Curve
from twinref.lab.papers.clips import title
from twinref.lab.papers.findings import gain, ranking
from twinref.lab.papers.plan import Measurement, MeasurementPlan, run_means

_METHODS = ("copy", "optical-flow", "multiframe")
_LOSSES = (0.05, 0.1, 0.2)
_RUNS = 4
_CODING: dict[str, Any] = {"scheme": "single", "refs": 5, "gop": 30}
_HINTS = (0, 0.1, 0.3)
_HINT_KBPS, _HINT_LOSS = 128, 0.1
# By clip and kb/s: the three methods at each loss
_PUBLISHED = {
    ("foreman", 64): ((31.19, 31.96, 32.72), (28.77, 30.15, 31.91), (24.41, 27.50, 30.01)),
    ("foreman", 128): ((33.45, 34.39, 35.91), (30.04, 31.67, 33.74), (24.41, 27.58, 30.35)),
    ("news", 64): ((37.79, 37.48, 38.26), (35.73, 35.76, 36.58), (31.61, 32.51, 33.53)),
    ("news", 128): ((39.80, 39.23, 40.53), (37.12, 37.18, 38.32), (30.50, 32.12, 33.53)),
    ("tennis", 64): ((26.52, 27.38, 27.77), (24.89, 25.87, 26.69), (22.18, 23.15, 24.03)),
    ("tennis", 128): ((27.77, 28.78, 29.55), (25.70, 26.33, 27.31), (22.30, 23.42, 24.64)),
    ("coastguard", 64): ((25.70, 25.98, 26.22), (24.56, 24.67, 25.16), (22.16, 23.68, 23.76)),
    ("coastguard", 128): ((27.45, 27.73, 28.37), (25.96, 26.21, 26.84), (22.53, 24.32, 24.95)),
}


class ConcealmentTable:
    def __init__(self, plan: MeasurementPlan) -> None:
        self._runs: dict[tuple[str, int, float], list[Measurement]] = {}
        for name, kbps in _PUBLISHED:
            if clip := plan.clip(name, "qcif", 150, step=2):
                for loss in _LOSSES:
                    patterns, coding = plan.patterns(loss, None, clip.frames, _RUNS), _CODING | {"bitrate": 1000 * kbps}
                    self._runs[name, kbps, loss] = [plan.measure(clip, coding, patterns, method) for method in _METHODS]

    def report(self, chapter: Chapter) -> None:
        if not self._runs:
            return
        rows: list[list[Cell]] = []
        for (name, kbps, loss), runs in self._runs.items():
            figures = [
                *_published(name, kbps, loss),
                *(run.psnr for run in runs),
                *(run.psnr_of_lost() for run in runs),
            ]
            rows.append([title(name), kbps, runs[0].kbps, f"{loss:.0%}", *figures])
        count = len(next(iter(self._runs.values()))[0].patterns)
        chapter.table(
            "table-1",
            f"Table 1: dB at 15 frames a second under independent loss, {count} patterns. The paper calls its figures "
            "those of concealed frames, so ours are given for all frames and for lost ones.",
            ["Clip", "Target kb/s", "Our kb/s", "Loss",
             *(f"{whose} {method}" for whose in ("Published", "All:", "Lost:") for method in _METHODS)],
            rows,
        )  # fmt: skip
        panels = {}
        for name in dict.fromkeys(key[0] for key in self._runs):
            keys = [key for key in self._runs if key[0] == name]
            theirs = {one: fmean(_published(*key)[place] for key in keys) for place, one in enumerate(_METHODS)}
            ours = {one: fmean(self._runs[key][place].psnr for key in keys) for place, one in enumerate(_METHODS)}
            rates = " and ".join(dict.fromkeys(f"{self._runs[key][0].kbps:.0f}" for key in keys))
            copy, _, multiframe = map(run_means, zip(*(self._runs[key] for key in keys), strict=True))
            published = theirs["multiframe"] - theirs["copy"]
            chapter.findings += [
                ranking(f"{title(name)}: order", theirs, ours),
                gain(f"{title(name)}: multiframe over copy", published, paired(multiframe, copy), rates),
            ]
            panels[title(name)] = self._curves(name, 128)
        chapter.plot("table-1-curves", "Table 1 at 128 kb/s, over all frames.", "Frames lost, %", "PSNR, dB", panels)

    def _curves(self, name: str, kbps: int) -> dict[str, Curve]:
        curves, percents = {}, [100 * loss for loss in _LOSSES]
        for place, method in enumerate(_METHODS):
            curves[method] = Curve(percents, [self._runs[name, kbps, loss][place].psnr for loss in _LOSSES])
            published = [_published(name, kbps, loss)[place] for loss in _LOSSES]
            curves[f"{method}, published"] = Curve(percents, published, method)
        return curves


def _published(name: str, kbps: int, loss: float) -> tuple[float, ...]:
    return _PUBLISHED[name, kbps][_LOSSES.index(loss)]


class Parts:
    """What is left of the gain on Foreman without each part of `multiframe`."""

    _METHODS: tuple[tuple[str, str | Multiframe], ...] = (
        ("copy", "copy"),
        ("multiframe", "multiframe"),
        ("without blurring", Multiframe(blurs=False)),
        ("without the paper's search by boundary cost", Multiframe(penalty=1e9)),
    )

    def __init__(self, plan: MeasurementPlan) -> None:
        clip = plan.clip("foreman", "qcif", 150, step=2)
        self._runs = {
            label: [
                plan.measure(
                    clip, _CODING | {"bitrate": 1000 * kbps}, plan.patterns(loss, None, clip.frames, _RUNS), method
                )
                for kbps in (64, 128)
                for loss in _LOSSES
            ]
            for label, method in self._METHODS
            if clip
        }

    def report(self, chapter: Chapter) -> None:
        means = {label: run_means(runs) for label, runs in self._runs.items()}
        chapter.table(
            "parts",
            "The gain over copy on Foreman, as in Table 1, without each part of multiframe.",
            ["Concealment", "Gain, dB"],
            ([label, paired(one, means["copy"]).mean] for label, one in means.items() if label != "copy"),
            quoted=True,
        )


class Hint:
    def __init__(self, plan: MeasurementPlan) -> None:
        coding = _CODING | {"bitrate": 1000 * _HINT_KBPS}
        self._runs = {
            name: [
                plan.measure(
                    clip, coding | {"hint": hint}, plan.patterns(_HINT_LOSS, None, clip.frames, _RUNS), "multiframe"
                )
                for hint in _HINTS
            ]
            for name, kbps in _PUBLISHED
            if kbps == _HINT_KBPS and (clip := plan.clip(name, "qcif", 150, step=2))
        }

    def report(self, chapter: Chapter) -> None:
        chapter.table(
            "hint",
            f"The encoder hint, with multiframe under {_HINT_LOSS:.0%} loss as in Table 1: dB / kb/s by the share of "
            "macroblocks that are steered to frame k−2.",
            ["Clip", *(f"{hint:.0%}" for hint in _HINTS)],
            ([title(name), *(f"{run.psnr:.2f} / {run.kbps:.0f}" for run in runs)] for name, runs in self._runs.items()),
            quoted=True,
        )


class BurstConcealment:
    """The paper has only independent loss."""

    def __init__(self, plan: MeasurementPlan) -> None:
        clip = plan.clip("foreman", "qcif")
        methods = ("copy", "optical-flow", "motion-copy", "multiframe")
        self._runs = {method: plan.measure(clip, _CODING, plan.bursty(clip), method) for method in methods if clip}

    def report(self, chapter: Chapter) -> None:
        chapter.table(
            "bursts",
            "Foreman as single with 5 references, a keyframe every 30 frames and the default QP, under 5% loss in "
            "bursts of 2.",
            ["Concealment", "dB", "dB of lost frames", "kb/s"],
            ([method, run.psnr, run.psnr_of_lost(), run.kbps] for method, run in self._runs.items()),
            quoted=True,
        )
