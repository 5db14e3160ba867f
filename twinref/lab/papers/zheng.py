"""Zheng and Chau: periodic macroblocks under macroblock loss."""

from statistics import fmean
from typing import Any, NamedTuple

from twinref.lab.confidence import paired
from twinref.lab.papers import trials
from twinref.lab.papers.chapter import Chapter, Curve
from twinref.lab.papers.findings import gain, ranking, rates
from twinref.lab.papers.plan import Measurement, MeasurementPlan, run_means

_LOSSES = (0.05, 0.1, 0.15)
_SLICES = 33  # of three macroblocks each: Main profile has no flexible ordering to scatter losses with
_RUNS = 3
_QP = 28
_PARITY = 0.25
_CODING = {"scheme": "periodic", "qp": _QP, "gop": 50, "slices": _SLICES}
_EVERY_BLOCK = 99
# By periodic macroblocks: dB and bits
_PUBLISHED = {10: (2.0, "+5%"), 30: (4.0, "+15%")}


class _Variant(NamedTuple):
    blocks: int
    protection: str = "none"
    qp: int = _QP

    @property
    def label(self) -> str:
        count = {0: "none", _EVERY_BLOCK: "whole frames"}.get(self.blocks, str(self.blocks))
        return count if self.qp == _QP else f"{count}, QP {self.qp}"

    @property
    def coding(self) -> dict[str, Any]:
        parity = {"none": 0, "parity": _PARITY}.get(self.protection)
        return _CODING | {"periodic_blocks": self.blocks, "qp": self.qp, "parity": parity}

    def kbps(self, run: Measurement) -> float:
        return run.kbps - run.side_kbps * (self.protection == "free")


_PLAIN = _Variant(0)
_PROTECTIONS = {"free": "free protection", "second copy": "a second copy", "parity": "parity"}
_VARIANTS = (
    _PLAIN,
    _Variant(0, qp=_QP - 1),
    _Variant(1, "parity"),
    _Variant(10),
    *(_Variant(blocks, protection) for blocks in _PUBLISHED for protection in _PROTECTIONS),
    _Variant(_EVERY_BLOCK, "free"),
)


class PeriodicMacroblocks:
    def __init__(self, plan: MeasurementPlan) -> None:
        self._runs: dict[_Variant, list[Measurement]] = {}
        if clip := plan.clip("foreman", "qcif"):
            channels = [plan.patterns(loss, None, clip.frames * (_SLICES + 1), _RUNS) for loss in _LOSSES]
            for variant in _VARIANTS:
                trial = trials.losing_only_slices if variant.protection == "free" else trials.losing_slices
                self._runs[variant] = [plan.measure(clip, variant.coding, one, "copy", trial) for one in channels]

    def report(self, chapter: Chapter) -> None:
        if not self._runs:
            return
        kbps = {variant: variant.kbps(runs[0]) for variant, runs in self._runs.items()}
        chapter.table(
            "figure-4",
            f"Foreman at QP {_QP} in {_SLICES} slices a frame, with copy and {len(self._runs[_PLAIN][0].patterns)} "
            "patterns. Free protection is the paper's: a second copy that is never lost and not counted. Parity is "
            f"{_PARITY:.0%} of each periodic frame and covers all of it; with one periodic macroblock it shows what "
            "parity does alone. The paper has 60% to 80% more bits for whole frames.",
            ["Periodic macroblocks", "Protection", "kb/s", "More bits", *(f"dB at {loss:.0%}" for loss in _LOSSES)],
            (
                [
                    one.label,
                    one.protection,
                    round(kbps[one]),
                    f"{kbps[one] / kbps[_PLAIN] - 1:+.0%}",
                    *(run.psnr for run in runs),
                ]
                for one, runs in self._runs.items()
            ),
            quoted=True,
        )
        as_published = [one for one in _VARIANTS if one == _PLAIN or one.protection == "free"]
        percents = [100 * loss for loss in _LOSSES]
        curves = {
            f"{one.label} ({kbps[one]:.0f} kb/s)": Curve(percents, [run.psnr for run in self._runs[one]])
            for one in as_published
        }
        caption = "Fig. 5: PSNR by the number of periodic macroblocks, with free protection."
        chapter.plot("figure-5", caption, "Macroblocks lost, %", "PSNR, dB", {"Foreman": curves})
        means = {one.label: fmean(run.psnr for run in self._runs[one]) for one in as_published}
        chapter.findings.append(
            ranking("Order by periodic macroblocks", {one.label: one.blocks for one in as_published}, means)
        )
        for blocks, (theirs, bits) in _PUBLISHED.items():
            for protection, words in _PROTECTIONS.items():
                variant = _Variant(blocks, protection)
                ours = paired(run_means(self._runs[variant]), run_means(self._runs[_PLAIN]))
                claim = f"{blocks} periodic macroblocks over none, with {words}"
                chapter.findings.append(
                    gain(claim, theirs, ours, rates(kbps[variant], kbps[_PLAIN]), f" at {bits} bits")
                )
