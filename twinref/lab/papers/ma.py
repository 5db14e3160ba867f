"""Ma, Au, Chan and Guo: Tables II and IV, Figs. 1 to 4, and the concealment of Fig. 7."""

from statistics import fmean
from typing import Any

import numpy as np

from twinref.config.cells import Cell
from twinref.core.codec import error_models
from twinref.lab.clip import Clip
from twinref.lab.confidence import paired
from twinref.lab.papers import ma_published as published
from twinref.lab.papers import trials
from twinref.lab.papers.chapter import Chapter, Curve
from twinref.lab.papers.clips import title
from twinref.lab.papers.findings import agreement, gain, ranking, rates
from twinref.lab.papers.plan import Measurement, MeasurementPlan, lose_frame, run_means

TYPES = ("type1", "type2", "type3")
WEIGHTS = range(1, 8)  # eighths

_LOST_FRAME, _FRAMES_AFTER = 20, 50
_QUICK_FRAMES = {"qcif": 100, "cif": 30}
_BURST_RUNS = {"foreman": 4, "news": 2}
_FLOW_LOSS, _FLOW_RUNS = 0.03, 4


def _coding(scheme: str, weight: int = 4, distance: int = 1) -> dict[str, Any]:
    return {"scheme": scheme, "weight": weight, "distance": distance, "qp": 30, "keyframe_qp_offset": -2, "gop": 0}


def _clip(plan: MeasurementPlan, name: str, shortened: bool) -> Clip | None:
    size, frames = published.CLIPS[name]
    return plan.clip(name, size, frames, _QUICK_FRAMES[size] if shortened else frames)


class Compression:
    def __init__(self, plan: MeasurementPlan) -> None:
        self._clips = {name: clip for name in published.CLIPS if (clip := _clip(plan, name, shortened=True))}
        self._runs = {
            (name, scheme): [plan.measure(clip, _coding(scheme, weight)) for weight in WEIGHTS]
            for name, clip in self._clips.items()
            for scheme in TYPES
        }

    def report(self, chapter: Chapter) -> None:
        rows: list[list[Cell]] = []
        for (name, scheme), runs in self._runs.items():
            psnrs, kbps = published.COMPRESSION[name, scheme]
            for whose, pairs in (
                ("published", zip(psnrs, kbps, strict=True)),
                ("ours", ((run.loss_free_psnr, run.kbps) for run in runs)),
            ):
                rows.append([title(name), scheme, whose, *(f"{psnr:.2f} / {rate:.0f}" for psnr, rate in pairs)])
        lengths = ", ".join(f"{title(name)} {clip.frames}" for name, clip in self._clips.items())
        caption = f"Table II: dB / kb/s without loss, by weight. Frames used: {lengths}."
        chapter.table("table-2", caption, ["Clip", "Scheme", "Whose", *(f"h = {one}/8" for one in WEIGHTS)], rows)
        for name in self._clips:
            theirs = {scheme: fmean(published.COMPRESSION[name, scheme][1]) for scheme in TYPES}
            ours = {scheme: fmean(run.kbps for run in self._runs[name, scheme]) for scheme in TYPES}
            kbps_text = ", ".join(f"{rate:.0f}" for rate in sorted(ours.values()))
            chapter.findings.append(ranking(f"{title(name)}: order of bitrate", theirs, ours, kbps_text))


class Propagation:
    def __init__(self, plan: MeasurementPlan) -> None:
        clip = _clip(plan, "carphone", shortened=True)
        self._runs = {
            (scheme, weight): plan.measure(
                clip, _coding(scheme, weight), [lose_frame(_LOST_FRAME, clip)], "copy", trials.drift
            )
            for weight in WEIGHTS
            for scheme in TYPES
            if clip
        }

    def report(self, chapter: Chapter) -> None:
        if self._runs:
            self._report_measured(chapter)
        weights = np.array(WEIGHTS) / 8
        times = {scheme: [error_models.transition_time(scheme, h) for h in weights] for scheme in TYPES}
        panel = {scheme: Curve(weights, frames) for scheme, frames in times.items()}
        chapter.plot("figure-4", "Fig. 4: transition time by the model.", "Weight h", "Frames", {"": panel})
        shortest = ", ".join(f"{WEIGHTS[int(np.argmin(times[scheme]))]}/8" for scheme in TYPES)
        claim = "Weight of shortest transition, types 1 to 3"
        chapter.findings.append(agreement(claim, published.SHORTEST_TRANSITION, shortest))

    def _report_measured(self, chapter: Chapter) -> None:
        panels, gammas, measurements = {}, [], {}
        for (scheme, weight), run in self._runs.items():
            (measured,) = run.errors_from_loss(_FRAMES_AFTER + 1)
            frames = range(len(measured))
            undamped = error_models.distortion(scheme, weight / 8, len(frames), measured[0])
            gammas.append(error_models.fit_gamma(measured, undamped))
            measurements[scheme, weight] = measured
            panels[f"{scheme}, h = {weight}/8, {run.kbps:.0f} kb/s, γ = {gammas[-1]:.3f}"] = {
                "measured": Curve(frames, measured),
                "model": Curve(frames, error_models.attenuate(undamped, gammas[-1])),
            }
        caption = f"Figs. 1 and 2: Carphone after one lost frame, with γ fitted (published: {published.GAMMA})."
        chapter.plot("figure-1-2", caption, "Frames after the loss", "MSE against the loss-free picture", panels)
        gamma, weights, curves, ours = float(np.median(gammas)), np.array(WEIGHTS) / 8, {}, {}
        for scheme in TYPES:
            series = [measurements[scheme, weight] for weight in WEIGHTS]
            ratios = [np.sqrt(one[-1] * (1 + gamma * (len(one) - 1)) / max(one[0], 1e-9)) for one in series]
            curves[scheme], ours[scheme] = Curve(weights, ratios), fmean(ratios)
            curves[f"{scheme}, eq. 22"] = Curve(weights, [error_models.error_ratio(scheme, h) for h in weights], scheme)
        caption = f"Fig. 3: error ratios, measured with the median γ of {gamma:.3f}."
        chapter.plot("figure-3", caption, "Weight h", "Error ratio", {"Carphone": curves})
        theirs = {scheme: error_models.error_ratio(scheme, 0.5) for scheme in TYPES}
        chapter.findings.append(ranking("Carphone: order of error ratio", theirs, ours))


class BurstLoss:
    def __init__(self, plan: MeasurementPlan) -> None:
        self._runs: dict[tuple[str, int, str], list[Measurement]] = {}
        self._flow: dict[str, list[Measurement]] = {}
        for name, count in _BURST_RUNS.items():
            if clip := _clip(plan, name, shortened=False):
                channels = [plan.patterns(loss, burst, clip.frames, count) for loss, burst in published.CHANNELS]
                for distance in (1, 2, 3):
                    for scheme in TYPES:
                        coding = _coding(scheme, distance=distance)
                        self._runs[name, distance, scheme] = [plan.measure(clip, coding, one) for one in channels]
        if clip := _clip(plan, "foreman", shortened=False):
            patterns = plan.patterns(_FLOW_LOSS, None, clip.frames, _FLOW_RUNS)
            for scheme in TYPES:
                self._flow[scheme] = [
                    plan.measure(clip, _coding(scheme), patterns, one) for one in ("copy", "optical-flow")
                ]

    def report(self, chapter: Chapter) -> None:
        rows: list[list[Cell]] = []
        for (name, distance, scheme), runs in self._runs.items():
            key: list[Cell] = [title(name), distance, scheme]
            rows.append([*key, "published", None, *published.BURSTS[name, distance, scheme]])
            rows.append([*key, "ours", round(runs[0].kbps), *(run.psnr for run in runs)])
        counts = {name: len(runs[0].patterns) for (name, _, _), runs in self._runs.items()}
        chapter.table(
            "table-4",
            "Table IV: dB by loss and mean burst, with copy. The paper averages 300 patterns; ours: "
            + ", ".join(f"{title(name)} {count}" for name, count in counts.items())
            + ".",
            ["Clip", "c", "Scheme", "Whose", "kb/s", *(f"{loss:.0%}, {burst}" for loss, burst in published.CHANNELS)],
            rows,
        )
        for name in counts:
            self._find(chapter, name)
        chapter.table(
            "optical-flow",
            f"Foreman under {_FLOW_LOSS:.0%} independent loss, as in Fig. 7.",
            ["Scheme", "kb/s", "copy dB", "optical-flow dB"],
            ([scheme, copy.kbps, copy.psnr, flow.psnr] for scheme, (copy, flow) in self._flow.items()),
        )

    def _find(self, chapter: Chapter, name: str) -> None:
        """Over the means of the table's rows."""
        keys = [key for key in self._runs if key[0] == name]
        theirs = {key[1:]: fmean(published.BURSTS[key]) for key in keys}
        ours = {key[1:]: fmean(run.psnr for run in self._runs[key]) for key in keys}
        by_type = [{one: fmean(means[c, one] for c in (1, 2, 3)) for one in TYPES} for means in (theirs, ours)]
        chapter.findings.append(ranking(f"{title(name)}: order under loss", by_type[0], by_type[1]))
        for claim, better in (("type2", (1, "type2")), ("type3", (1, "type3")), ("type1 at c = 2", (2, "type1"))):
            runs, baseline = self._runs[name, *better], self._runs[name, 1, "type1"]
            measured, kbps = paired(run_means(runs), run_means(baseline)), rates(runs[0].kbps, baseline[0].kbps)
            claimed = theirs[better] - theirs[1, "type1"]
            chapter.findings.append(gain(f"{title(name)}: {claim} over type1", claimed, measured, kbps))
