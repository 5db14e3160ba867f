"""Zheng and Chau: periodic macroblocks under macroblock loss."""

from statistics import fmean

from twinref.lab.confidence import paired
from twinref.lab.papers import trials
from twinref.lab.papers.chapter import Chapter, Curve
from twinref.lab.papers.findings import gain, ranking, rates
from twinref.lab.papers.plan import Measurement, MeasurementPlan, run_means

_LOSSES = (0.05, 0.1, 0.15)
_SLICES = 33  # of three macroblocks each: Main profile has no flexible ordering to scatter losses with
_RUNS = 2
_QP = 28
_PLAIN, _FINER, _FRAMES = "none", "none, finer QP", "periodic frames"
_VARIANTS = {_PLAIN: (0, _QP), _FINER: (0, _QP - 2), "10": (10, _QP), "30": (30, _QP), _FRAMES: (99, _QP)}
_PUBLISHED_GAINS = {"10": 2.0, "30": 4.0}
_PUBLISHED_BITS = {"10": "+5%", "30": "+15%", _FRAMES: "+60% to +80%"}


class PeriodicMacroblocks:
    def __init__(self, plan: MeasurementPlan) -> None:
        self._runs: dict[str, list[Measurement]] = {}
        if clip := plan.clip("foreman", "qcif"):
            channels = [plan.patterns(loss, None, clip.frames * (_SLICES + 1), _RUNS) for loss in _LOSSES]
            for label, (blocks, qp) in _VARIANTS.items():
                coding = {"scheme": "periodic", "periodic_blocks": blocks, "qp": qp, "gop": 50, "slices": _SLICES}
                self._runs[label] = [plan.measure(clip, coding, one, "copy", trials.losing_slices) for one in channels]

    def report(self, chapter: Chapter) -> None:
        if not self._runs:
            return
        streams = {label: runs[0] for label, runs in self._runs.items()}
        plain = streams[_PLAIN]
        chapter.table(
            "figure-4",
            f"Foreman at QP {_QP} in {_SLICES} slices a frame, with copy and {len(plain.patterns)} patterns. The paper "
            "does not count the protection of periodic macroblocks; ours is a second copy, which can be lost too.",
            ["Periodic macroblocks", "kb/s", "More bits", "Without the copy", "Published",
             *(f"dB at {loss:.0%}" for loss in _LOSSES)],
            (
                [
                    label,
                    round(stream.kbps),
                    f"{stream.kbps / plain.kbps - 1:+.0%}",
                    f"{(stream.kbps - stream.side_kbps) / (plain.kbps - plain.side_kbps) - 1:+.0%}",
                    _PUBLISHED_BITS.get(label),
                    *(run.psnr for run in self._runs[label]),
                ]
                for label, stream in streams.items()
            ),
            quoted=True,
        )  # fmt: skip
        curves = {
            f"{label} ({runs[0].kbps:.0f} kb/s)": Curve([100 * loss for loss in _LOSSES], [run.psnr for run in runs])
            for label, runs in self._runs.items()
        }
        caption = "Fig. 5: PSNR by the number of periodic macroblocks."
        chapter.plot("figure-5", caption, "Macroblocks lost, %", "PSNR, dB", {"Foreman": curves})
        means = {label: fmean(run.psnr for run in runs) for label, runs in self._runs.items()}
        published = {label: place for place, label in enumerate(_VARIANTS) if label != _FINER}
        chapter.findings.append(ranking("Order by periodic macroblocks", published, means))
        for label, theirs in _PUBLISHED_GAINS.items():
            ours = paired(run_means(self._runs[label]), run_means(self._runs[_PLAIN]))
            kbps = rates(streams[label].kbps, plain.kbps)
            remark = f" at {_PUBLISHED_BITS[label]} bits"
            chapter.findings.append(gain(f"{label} periodic macroblocks over none", theirs, ours, kbps, remark))
