"""Tsai, Lin and Tsai: Tables 2 to 5 and Figs. 9 to 12, under 5% loss in bursts of 2."""

from collections.abc import Sequence
from typing import Any

from twinref.config.cells import Cell
from twinref.core.channel.link.pattern import Pattern
from twinref.lab.clip import Clip
from twinref.lab.confidence import paired
from twinref.lab.papers.chapter import Chapter, Curve, Panels
from twinref.lab.papers.clips import title
from twinref.lab.papers.findings import gain, gain_at_equal_rate, gain_over, ranking
from twinref.lab.papers.plan import Measurement, MeasurementPlan

# Table 1: one keyframe, CAVLC, and no intra blocks but the refresh
CONDITIONS = {"gop": 0, "entropy": "cavlc", "intra_blocks": False}
PROPOSED: dict[str, Any] = {"scheme": "interleaved", "separation": "move"}
TABLE_QP = {"foreman": 30, "carphone": 24, "stefan": 24}

METHODS: dict[str, dict[str, Any]] = {
    "M1": {"scheme": "single"},
    "M5": {"scheme": "single", "refs": 5},
    "2H": {"scheme": "2hmcp"},
    "Proposed": PROPOSED,
    "M1+IR10": {"scheme": "single", "refresh": 0.1},
    "M1+IR20": {"scheme": "single", "refresh": 0.2},
    "Proposed+IR5": PROPOSED | {"refresh": 0.05},
    "Proposed+IR10": PROPOSED | {"refresh": 0.1},
}
_PLAIN, _REFRESHED = list(METHODS)[:4], list(METHODS)[4:]
PUBLISHED = {
    "foreman": (17.97, 21.11, 23.84, 30.15, 31.31, 32.38, 33.00, 33.33),
    "carphone": (20.78, 23.43, 27.49, 33.29, 35.84, 36.96, 37.67, 38.40),
    "stefan": (17.68, 19.01, 23.73, 30.49, 31.25, 33.99, 33.15, 33.97),
}
_PUBLISHED_REFRESH = {
    ("foreman", 0.05): (34.36, 34.52),
    ("foreman", 0.1): (34.89, 35.02),
    ("stefan", 0.05): (30.80, 31.14),
    ("stefan", 0.1): (31.48, 31.78),
}
# What the text says of Fig. 11. The first is the low end of its 3 to 6 dB.
PUBLISHED_AT_EQUAL_RATE = {("Proposed", "2H"): 3.0, ("Proposed+IR5", "M1+IR10"): 1.9}
_REFRESH_RATES = (0, 0.05, 0.1, 0.2, 0.3, 0.5)
_CORRUPTED_FRAMES = 10
_CURVE_RUNS = 3


def measure(
    plan: MeasurementPlan, clip: Clip, coding: dict[str, Any], qp: int, patterns: Sequence[Pattern]
) -> Measurement:
    conceal = "clean-hypothesis" if "separation" in coding else "copy"
    return plan.measure(clip, CONDITIONS | coding | {"qp": qp}, patterns, conceal)


def clips(plan: MeasurementPlan, *names: str) -> dict[str, Clip]:
    return {name: clip for name in names or TABLE_QP if (clip := plan.clip(name, "qcif"))}


class Tables:
    def __init__(self, plan: MeasurementPlan) -> None:
        self._runs = {
            name: {label: measure(plan, clip, how, TABLE_QP[name], plan.bursty(clip)) for label, how in METHODS.items()}
            for name, clip in clips(plan).items()
        }

    def report(self, chapter: Chapter) -> None:
        for name, runs in self._runs.items():
            number, clip = 2 + list(TABLE_QP).index(name), title(name)
            published = dict(zip(METHODS, PUBLISHED[name], strict=True))
            chapter.table(
                f"table-{number}",
                f"Table {number}: {clip} at QP {TABLE_QP[name]}, {len(runs['M1'].patterns)} patterns. M1 and M5 have "
                "one hypothesis and 1 or 5 references, 2H is 2hmcp, and IR is the percentage of random refresh.",
                ["Method", "Published dB", "Our dB", "95% margin", "Our kb/s", "Our dB without loss"],
                (
                    [label, published[label], run.psnr, run.interval.margin, run.kbps, run.loss_free_psnr]
                    for label, run in runs.items()
                ),
            )
            ours = {label: run.psnr for label, run in runs.items()}
            for kind, labels in (("without", _PLAIN), ("with", _REFRESHED)):
                among = {label: published[label] for label in labels}
                chapter.findings.append(ranking(f"{clip}: order {kind} refresh", among, ours))
            for better, baseline in (("Proposed", "2H"), ("Proposed+IR5", "M1+IR10")):
                claim, difference = f"{clip}: {better} over {baseline}", published[better] - published[baseline]
                chapter.findings.append(gain_over(claim, difference, runs[better], runs[baseline]))


class RefreshModes:
    def __init__(self, plan: MeasurementPlan) -> None:
        found = clips(plan, "foreman", "stefan")
        self._runs = {
            (name, share): [
                measure(
                    plan, clip, PROPOSED | {"refresh": share, "refresh_mode": mode}, TABLE_QP[name], plan.bursty(clip)
                )
                for mode in ("random", "adaptive")
            ]
            for name, share in _PUBLISHED_REFRESH
            if (clip := found.get(name))
        }

    def report(self, chapter: Chapter) -> None:
        rows: list[list[Cell]] = []
        for (name, share), (random, adaptive) in self._runs.items():
            theirs = _PUBLISHED_REFRESH[name, share]
            ours = [run.psnr_of_lost(_CORRUPTED_FRAMES) for run in (random, adaptive)]
            rows.append([title(name), f"{share:.0%}", *theirs, *ours, random.kbps, adaptive.kbps])
            kbps = f"{adaptive.kbps:.0f} against {random.kbps:.0f}"
            claim = f"{title(name)}: adaptive over random {share:.0%} refresh"
            by_run = [[float(lost.mean()) for lost in run.lost_by_run(_CORRUPTED_FRAMES)] for run in (adaptive, random)]
            if by_run[0]:
                chapter.findings.append(gain(claim, theirs[1] - theirs[0], paired(*by_run), kbps))
        chapter.table(
            "table-5",
            f"Table 5: PSNR of corrupted frames, taken as each lost frame and the {_CORRUPTED_FRAMES} after it.",
            ["Clip", "Refresh", "Published random", "Published adaptive", "Our random", "Our adaptive", "Random kb/s",
             "Adaptive kb/s"],
            rows,
        )  # fmt: skip


class RateCurves:
    def __init__(self, plan: MeasurementPlan) -> None:
        qps = range(12, 37, 6) if plan.full else (24, 30, 36)
        self._runs = {
            name: {
                label: [measure(plan, clip, how, qp, plan.bursty(clip, _CURVE_RUNS)) for qp in qps]
                for label, how in METHODS.items()
            }
            for name, clip in clips(plan).items()
        }
        self._by_refresh = {
            name: {
                label: [
                    measure(plan, clip, METHODS[label] | {"refresh": share}, 30, plan.bursty(clip, _CURVE_RUNS))
                    for share in _REFRESH_RATES
                ]
                for label in ("M1", "Proposed")
            }
            for name, clip in clips(plan, "foreman", "carphone").items()
        }

    def report(self, chapter: Chapter) -> None:
        shares = ", ".join(f"{share:.0%}" for share in _REFRESH_RATES)
        for number, caption, panels in (
            (9, "without loss or refresh", _panels(self._runs, _PLAIN, lossy=False)),
            (10, "the cost of refresh, without loss", _panels(self._runs, _REFRESHED, lossy=False)),
            (11, "under loss", _panels(self._runs, list(METHODS), lossy=True)),
            (12, f"under loss at QP 30, with {shares} refresh", _panels(self._by_refresh, ["M1", "Proposed"], True)),
        ):
            chapter.plot(f"figure-{number}", f"Fig. {number}: {caption}.", "kb/s", "PSNR, dB", panels, log_x=True)
        for name, curves in self._runs.items():
            for (better, baseline), published in PUBLISHED_AT_EQUAL_RATE.items():
                middle = curves[better][len(curves[better]) // 2]
                claim = f"{title(name)}: {better} over {baseline} at equal bitrate"
                chapter.findings.append(gain_at_equal_rate(claim, published, middle, curves[baseline]))


def _panels(runs: dict[str, dict[str, list[Measurement]]], labels: list[str], lossy: bool) -> Panels:
    def curve(points: list[Measurement]) -> Curve:
        return Curve([run.kbps for run in points], [run.psnr if lossy else run.loss_free_psnr for run in points])

    return {title(name): {label: curve(curves[label]) for label in labels} for name, curves in runs.items()}
