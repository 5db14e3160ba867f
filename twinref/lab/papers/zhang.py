"""Zhang and Stevenson: rebuilding the odd description from the even one."""

from twinref.config.cells import Cell
from twinref.core.channel.link.pattern import Pattern
from twinref.core.receiver.concealment.base import Concealment
from twinref.core.receiver.concealment.mc_interp import McInterp
from twinref.lab.confidence import paired
from twinref.lab.papers.chapter import Chapter, Curve
from twinref.lab.papers.clips import FRAME_RATE, title
from twinref.lab.papers.findings import gain, ranking, rates
from twinref.lab.papers.plan import MeasurementPlan

_METHODS = ("mvpred", "mc-interp", "inplace-mc", "average")
_FRAME_BYTES = {"football": 15_840, "garden": 10_560}
_PUBLISHED_GAIN = {"football": 3.1, "garden": 1.6}
_PUBLISHED_SIDE_BYTES = {"football": 450, "garden": 275}
_FRAMES = 125
_OTHER_BASELINES = {
    **{f"mc-interp, tiles of {tile}": McInterp(tile) for tile in (16, 64)},
    "mc-interp with the coded vectors": McInterp(uses_coded_motion=True),
}


class DescriptionRecovery:
    def __init__(self, plan: MeasurementPlan) -> None:
        methods: dict[str, str | Concealment] = {**{name: name for name in _METHODS}, **_OTHER_BASELINES}
        self._runs = {
            name: {
                label: plan.measure(
                    clip, {"scheme": "mdc", "bitrate": 8 * size * FRAME_RATE}, [Pattern(b"\0\1")], method
                )
                for label, method in methods.items()
            }
            for name, size in _FRAME_BYTES.items()
            if (clip := plan.clip(name, "sif", _FRAMES))
        }

    def report(self, chapter: Chapter) -> None:
        panels = {}
        rows: list[list[Cell]] = []
        for name, runs in self._runs.items():
            stream, clip = runs["mvpred"], title(name)
            odd = range(1, stream.by_frame().shape[1] - 1, 2)  # The last frame has none after it.
            series = {method: run.by_frame()[0][odd] for method, run in runs.items()}
            means = {method: float(values.mean()) for method, values in series.items()}
            panels[f"{clip}, {stream.kbps:.0f} kb/s"] = {
                method: Curve(odd, values) for method, values in series.items() if method in _METHODS
            }
            side_bytes = round(stream.side_kbps * 1000 / 8 / FRAME_RATE)
            rows.append([clip, round(stream.kbps), _PUBLISHED_SIDE_BYTES[name], side_bytes, *means.values()])
            simple = {"the simple two": max(means["inplace-mc"], means["average"])}
            published = {"the simple two": 0, "mc-interp": 1, "mvpred": 2}
            kbps = rates(stream.kbps, stream.kbps - stream.side_kbps)
            ours = paired(series["mvpred"].tolist(), series["mc-interp"].tolist())  # by frame: there is one pattern
            chapter.findings += [
                ranking(f"{clip}: order", published, means | simple),
                gain(f"{clip}: mvpred over mc-interp", _PUBLISHED_GAIN[name], ours, kbps, " at +3% bits"),
            ]
        chapter.table(
            "recovery",
            "dB of the odd frames when only the even description arrives, at the paper's bytes per frame. "
            "mc-interp finds its motion in tiles of 32 samples unless another size is given.",
            ["Clip", "kb/s", "Published vector bytes", "Our vector bytes", *_METHODS, *_OTHER_BASELINES],
            rows,
            quoted=True,
        )
        chapter.plot("figure-2-3", "Figs. 2 and 3: each rebuilt frame.", "Frame", "PSNR, dB", panels)
