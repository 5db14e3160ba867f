"""Tsai, Lin and Tsai: what two hypotheses cost and gain with twinref's coder, and with the one that they describe."""

from typing import Any

import numpy as np

from twinref.config.cells import Cell
from twinref.core.codec import error_models
from twinref.lab.papers import trials, tsai
from twinref.lab.papers.chapter import Chapter
from twinref.lab.papers.clips import title
from twinref.lab.papers.findings import gain_at_equal_rate, gain_over
from twinref.lab.papers.plan import Measurement, MeasurementPlan, lose_frame
from twinref.lab.papers.tsai import CONDITIONS, METHODS, PROPOSED, PUBLISHED, TABLE_QP, clips, measure

_DESCRIBED = {"fixed_blocks": True}
_CODERS: dict[str, dict[str, Any]] = {"twinref's": {"gop": 0}, "as described": CONDITIONS | _DESCRIBED}
_PUBLISHED_GAIN = tsai.PUBLISHED_AT_EQUAL_RATE["Proposed+IR5", "M1+IR10"]


class HypothesisCost:
    _QPS = (27, 30, 33)
    _SCHEMES = (
        {"scheme": "single"},
        {"scheme": "2hmcp"},
        {"scheme": "interleaved"},
        PROPOSED,
        PROPOSED | {"separation": "copy"},
    )

    def __init__(self, plan: MeasurementPlan) -> None:
        self._runs = {
            (name, coder): [[plan.measure(clip, how | one | {"qp": qp}) for qp in self._QPS] for one in self._SCHEMES]
            for name, clip in clips(plan).items()
            for coder, how in _CODERS.items()
        }

    def report(self, chapter: Chapter) -> None:
        rows: list[list[Cell]] = []
        for (name, coder), curves in self._runs.items():
            level = curves[0][1].loss_free_psnr
            single, two, interleaved, moved, copied = (_kbps_at(level, curve) for curve in curves)
            ratios = two / single, interleaved / single, moved / interleaved, copied / interleaved
            rows.append([title(name), coder, level, round(single), *(f"{ratio - 1:+.1%}" for ratio in ratios)])
        chapter.table(
            "cost",
            f"Bits at equal PSNR without loss, that of single at QP {self._QPS[1]}. The coder as described has CAVLC, "
            "8×8 blocks only, no skipping and no intra blocks. In the paper, 2hmcp and move cost about nothing.",
            ["Clip", "Coder", "dB", "single, kb/s", "2hmcp over single", "interleaved over single",
             "move over interleaved", "copy over interleaved"],
            rows,
            quoted=True,
        )  # fmt: skip


def _kbps_at(level: float, curve: list[Measurement]) -> float:
    rising = sorted(curve, key=lambda run: run.loss_free_psnr)
    return float(np.exp(np.interp(level, [run.loss_free_psnr for run in rising], np.log([run.kbps for run in rising]))))


class EqualRate:
    """With rate control, CABAC and intra blocks wherever they are cheaper."""

    _KBPS = (("foreman", 218), ("carphone", 177), ("stefan", 499))
    _REFRESHED = METHODS["Proposed+IR5"]
    _VARIANTS = (
        ("M1+IR10, copy", METHODS["M1+IR10"], "copy"),
        ("M1+IR10, multiframe", METHODS["M1+IR10"], "multiframe"),
        ("Proposed+IR5", _REFRESHED, "clean-hypothesis"),
        ("the same, separation copy", _REFRESHED | {"separation": "copy"}, "clean-hypothesis"),
        ("the same, adaptive refresh", _REFRESHED | {"refresh_mode": "adaptive"}, "clean-hypothesis"),
    )

    def __init__(self, plan: MeasurementPlan) -> None:
        self._runs = {
            name: [
                plan.measure(clip, coding | {"gop": 0, "bitrate": 1000 * kbps}, plan.bursty(clip), conceal)
                for _, coding, conceal in self._VARIANTS
            ]
            for name, kbps in self._KBPS
            for clip in clips(plan, name).values()
        }

    def report(self, chapter: Chapter) -> None:
        for name, (baseline, _, proposed, *_) in self._runs.items():
            claim = f"{title(name)}: Proposed+IR5 over M1+IR10 at equal bitrate, default coder"
            chapter.findings.append(gain_over(claim, _PUBLISHED_GAIN, proposed, baseline))
        if self._runs:
            chapter.table(
                "equal-rate",
                "At equal bitrate with twinref's default coder and one keyframe: dB under loss (dB without).",
                ["Method", *(f"{title(name)}, {runs[0].kbps:.0f} kb/s" for name, runs in self._runs.items())],
                (
                    [label, *(f"{run.psnr:.2f} ({run.loss_free_psnr:.2f})" for run in runs)]
                    for (label, _, _), *runs in zip(self._VARIANTS, *self._runs.values(), strict=True)
                ),
                quoted=True,
            )


class DescribedCoder:
    _LABELS = ("M1", "2H", "Proposed", "M1+IR10", "Proposed+IR5")
    _FINER_BY = (-3, 0, 3, 6)  # quantiser steps that put the baseline on both sides of the proposed scheme's rate

    def __init__(self, plan: MeasurementPlan) -> None:
        def run(name: str, label: str, finer: int = 0) -> Measurement:
            clip = found[name]
            return measure(plan, clip, METHODS[label] | _DESCRIBED, TABLE_QP[name] - finer, plan.bursty(clip))

        found = clips(plan)
        self._runs = {name: {label: run(name, label) for label in self._LABELS} for name in found}
        self._baselines = {name: [run(name, "M1+IR10", finer) for finer in self._FINER_BY] for name in found}

    def report(self, chapter: Chapter) -> None:
        rows: list[list[Cell]] = []
        for name, runs in self._runs.items():
            published = dict(zip(METHODS, PUBLISHED[name], strict=True))
            rows.append([title(name), *(f"{run.psnr:.2f} ({published[label]:.2f})" for label, run in runs.items())])
            claim = f"{title(name)}: Proposed over 2H, coder as described"
            difference = published["Proposed"] - published["2H"]
            chapter.findings.append(gain_over(claim, difference, runs["Proposed"], runs["2H"]))
            claim = f"{title(name)}: Proposed+IR5 over M1+IR10 at equal bitrate, coder as described"
            chapter.findings.append(
                gain_at_equal_rate(claim, _PUBLISHED_GAIN, runs["Proposed+IR5"], self._baselines[name])
            )
        caption = "Tables 2 to 4 with the coder as described: our dB (published dB)."
        chapter.table("described-coder", caption, ["Clip", *self._LABELS], rows, quoted=True)


class Fading:
    """The paper fits γ = 0.3 to one loss. This looks for conditions under which an error fades that fast."""

    _CONDITIONS = (
        ("as described", CONDITIONS | _DESCRIBED),
        ("with mode decision", CONDITIONS),
        ("and intra blocks", CONDITIONS | {"intra_blocks": True}),
    )
    _QPS, _LOST, _FRAMES = (24, 30, 36), (50, 100, 150, 200), 40

    def __init__(self, plan: MeasurementPlan) -> None:
        self._runs = {
            label: [
                plan.measure(
                    clip,
                    how | {"scheme": "2hmcp", "qp": qp},
                    [lose_frame(one, clip) for one in self._LOST],
                    "copy",
                    trials.drift,
                )
                for qp in self._QPS
            ]
            for clip in clips(plan, "foreman").values()
            for label, how in self._CONDITIONS
        }

    def _gammas(self, run: Measurement) -> str:
        gammas = []
        for measured in run.errors_from_loss(self._FRAMES):
            undamped = error_models.distortion("2hmcp", 0.5, len(measured), measured[0])
            gammas.append(error_models.fit_gamma(measured, undamped))
        return f"{min(gammas):.3f} to {max(gammas):.3f}"

    def report(self, chapter: Chapter) -> None:
        chapter.table(
            "fading",
            f"γ of 2hmcp on Foreman, fitted to each of {len(self._LOST)} single losses. The paper has 0.3.",
            ["Coder", *(f"QP {qp}" for qp in self._QPS)],
            ([label, *map(self._gammas, runs)] for label, runs in self._runs.items()),
            quoted=True,
        )
