"""Tsai, Lin and Tsai: one lost frame (Figs. 6 and 8), and the readings of the combination rule."""

import re
from typing import Any

import numpy as np

from twinref.core.channel.link.pattern import Pattern
from twinref.core.codec import error_models
from twinref.core.receiver.concealment.clean_hypothesis import CleanHypothesis
from twinref.lab.papers import trials
from twinref.lab.papers.chapter import Chapter, Curve
from twinref.lab.papers.clips import title
from twinref.lab.papers.findings import ranking, rates
from twinref.lab.papers.plan import MeasurementPlan, lose_frame
from twinref.lab.papers.tsai import CONDITIONS, PROPOSED, TABLE_QP, clips, measure

_ALWAYS = CleanHypothesis("always", estimates=False)
_NEXT = CleanHypothesis("next", estimates=False)
_LOST_FRAME = {"foreman": 70, "carphone": 35}
_SINGLE_LOSS: dict[str, tuple[str, str | CleanHypothesis]] = {
    "2hmcp": ("2hmcp", "copy"),
    "interleaved": ("interleaved", "copy"),
    "interleaved + clean hypothesis": ("interleaved", _ALWAYS),
}
_MODEL_LOSS, _PUBLISHED_GAMMA = 50, 0.3
_FRAMES_BEFORE, _FRAMES_AFTER = 5, 40
_READINGS: dict[str, tuple[str, CleanHypothesis]] = {
    "never": ("move", CleanHypothesis("never", estimates=False)),
    "always": ("move", _ALWAYS),
    "by the next frame only": ("move", _NEXT),
    "in a burst": ("move", CleanHypothesis("burst", estimates=False)),
    "where its motion was lost too": ("move", CleanHypothesis("guessed", estimates=False)),
    "the same, with that motion estimated": ("move", CleanHypothesis("guessed")),
    "in part, by its expected error (clean-hypothesis)": ("move", CleanHypothesis()),
    "the same, with separation copy": ("copy", CleanHypothesis()),
}
_READING_RUNS = 5
_DEFAULTS: dict[str, tuple[dict[str, Any], str, float]] = {
    "single": ({"scheme": "single"}, "copy", 17.97),
    "2hmcp": ({"scheme": "2hmcp"}, "copy", 23.84),
    "interleaved": ({"scheme": "interleaved", "separation": "copy"}, "clean-hypothesis", 30.15),
}


class SingleLoss:
    def __init__(self, plan: MeasurementPlan) -> None:
        found = clips(plan, *_LOST_FRAME)
        self._runs = {
            name: {
                label: plan.measure(clip, CONDITIONS | {"scheme": scheme, "qp": 24}, [lose_frame(lost, clip)], conceal)
                for label, (scheme, conceal) in _SINGLE_LOSS.items()
            }
            for name, lost in _LOST_FRAME.items()
            if (clip := found.get(name))
        }
        self._drifts = {
            label: plan.measure(
                clip, CONDITIONS | how | {"qp": 30}, [lose_frame(_MODEL_LOSS, clip)], method, trials.drift
            )
            for label, how, method in (("2hmcp", {"scheme": "2hmcp"}, "copy"), ("Proposed", PROPOSED, _NEXT))
            if (clip := found.get("foreman"))
        }

    def report(self, chapter: Chapter) -> None:
        panels: dict[str, dict[str, Curve]] = {}
        for name, runs in self._runs.items():
            for label, run in runs.items():
                lost, values = run.patterns[0].losses.index(1), run.by_frame()[0]
                frames = np.arange(max(lost - _FRAMES_BEFORE, 0), min(lost + _FRAMES_AFTER, len(values)))
                panels.setdefault(f"{title(name)}, frame {lost} lost", {})[label] = Curve(frames, values[frames])
            published = {label: place for place, label in enumerate(_SINGLE_LOSS)}
            ours = {label: run.psnr for label, run in runs.items()}
            chapter.findings.append(ranking(f"{title(name)}: order after one loss", published, ours))
        kbps = "; ".join(
            f"{title(name)} {runs['2hmcp'].kbps:.0f} and {runs['interleaved'].kbps:.0f}"
            for name, runs in self._runs.items()
        )
        caption = f"Fig. 6: one lost frame at QP 24. kb/s of 2hmcp and interleaved: {kbps}."
        chapter.plot("figure-6", caption, "Frame", "PSNR, dB", panels)
        if self._drifts:
            self._report_model(chapter)

    def _report_model(self, chapter: Chapter) -> None:
        panels = {}
        for label, run in self._drifts.items():
            (measured,) = run.errors_from_loss(_FRAMES_AFTER)
            frames = np.arange(len(measured))
            if label == "2hmcp":
                undamped = error_models.distortion("2hmcp", 0.5, len(frames), measured[0])
            else:
                undamped = error_models.separated_distortion(0.5, len(frames), measured[0], measured[1])
            gamma = error_models.fit_gamma(measured, undamped)
            panels[f"{label}, {run.kbps:.0f} kb/s: fitted γ = {gamma:.3f}"] = {
                "measured": Curve(frames, measured),
                f"model, published γ = {_PUBLISHED_GAMMA}": Curve(
                    frames, error_models.attenuate(undamped, _PUBLISHED_GAMMA)
                ),
                "model, fitted γ": Curve(frames, error_models.attenuate(undamped, gamma), "measured"),
            }
        caption = "Fig. 8: the models of eqs. 3 and 8 against Foreman at QP 30."
        chapter.plot("figure-8", caption, "Frames after the loss", "MSE against the loss-free picture", panels)


class Readings:
    def __init__(self, plan: MeasurementPlan) -> None:
        self._runs = {
            name: [
                plan.measure(
                    clip,
                    CONDITIONS | PROPOSED | {"separation": separation, "qp": TABLE_QP[name]},
                    plan.bursty(clip, _READING_RUNS),
                    method,
                )
                for separation, method in _READINGS.values()
            ]
            for name, clip in clips(plan).items()
        }

    def report(self, chapter: Chapter) -> None:
        if self._runs:
            count = len(next(iter(self._runs.values()))[0].patterns)
            chapter.table(
                "combination-rule",
                f"Readings of the combination rule, as in Tables 2 to 4 with {count} patterns.",
                [
                    "A lost reference is dropped",
                    *(f"{title(name)} {unit}" for name in self._runs for unit in ("dB", "kb/s")),
                ],
                (
                    [label, *(cell for run in runs for cell in (run.psnr, round(run.kbps)))]
                    for label, *runs in zip(_READINGS, *self._runs.values(), strict=True)
                ),
                quoted=True,
            )


class ShortBursts:
    """Interleaving is made for bursts of at most two, and a quarter of a Gilbert channel's are longer."""

    def __init__(self, plan: MeasurementPlan) -> None:
        self._runs = {
            name: [
                measure(plan, clip, coding, TABLE_QP[name], list(map(_cut_to_two, plan.bursty(clip))))
                for coding in ({"scheme": "2hmcp"}, PROPOSED)
            ]
            for name, clip in clips(plan).items()
        }

    def report(self, chapter: Chapter) -> None:
        chapter.table(
            "short-bursts",
            "Tables 2 to 4 again, with every longer burst cut to two frames.",
            ["Clip", "2H dB", "Proposed dB", "Gain dB", "kb/s"],
            (
                [title(name), plain.psnr, better.psnr, better.psnr - plain.psnr, rates(better.kbps, plain.kbps)]
                for name, (plain, better) in self._runs.items()
            ),
            quoted=True,
        )


def _cut_to_two(pattern: Pattern) -> Pattern:
    return Pattern(re.sub(b"(?<=\1\1)\1", b"\0", pattern.losses))


class Defaults:
    """Table 2 as a user meets it: CABAC, and intra blocks wherever they are cheaper."""

    def __init__(self, plan: MeasurementPlan) -> None:
        self._runs = {
            label: plan.measure(clip, coding | {"qp": 30}, plan.bursty(clip), conceal)
            for clip in clips(plan, "foreman").values()
            for label, (coding, conceal, _) in _DEFAULTS.items()
        }

    def report(self, chapter: Chapter) -> None:
        chapter.table(
            "defaults",
            "Foreman at QP 30 with twinref's default settings. interleaved has separation copy.",
            ["Scheme", "Concealment", "Published dB", "Our dB", "Our kb/s"],
            ([label, *_DEFAULTS[label][1:], run.psnr, run.kbps] for label, run in self._runs.items()),
            quoted=True,
        )
