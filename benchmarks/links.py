"""twinref beside x264 and x265 behind erasure codes, when 1,200-byte packets are lost. Rates are those on the wire.

python -m benchmarks.links [CLIP@KBPS ...] [--clips DIR] [--patterns DIR] [--links NAME ...] [--ablate KEY=VALUE ...]
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Annotated

from cyclopts import App, Parameter

from benchmarks.inputs import DEFAULT_INPUTS, BenchmarkInputs, InputFlags, Names, RatePoint
from twinref.config.cells import Cell
from twinref.config.flags import DEFAULT_CODING, CodingFlags
from twinref.core.codec.settings import CodingSettings
from twinref.lab.confidence import Estimate
from twinref.lab.contenders import stock_contenders
from twinref.lab.contenders.base import Trial
from twinref.lab.contenders.schemes import SchemeSetting, prepared_for
from twinref.lab.link import LossyLink
from twinref.lab.report.tables import markdown_table
from twinref.lab.summary import Score
from twinref.live.process import load_kernels

MTU = 1200
SAMPLES = ("sample:bikes@600", "sample:bunny@1500")
DRAWN_LINKS = ("packets-5-2", "packets-10-8")
RIVALS = ("x264 + blocks", "x264 + parity", "x265 + parity")
OURS = "twinref"

Scores = dict[str, list[Score]]
"""For each contender, a score on each link."""


@dataclass(frozen=True)
class LinkStudy:
    inputs: BenchmarkInputs
    links: Sequence[str]
    vmaf: bool

    def ours(self, point: RatePoint, coding: CodingSettings, conceal: str) -> list[Score]:
        """Told each link's loss, as each rival gets its best setting for it."""
        trials = []
        for link in self._links(point):
            setting = SchemeSetting(prepared_for(link.loss, link.burst, coding), conceal, trim=True)
            trials.append(Trial(setting, self.inputs.clip(point.clip), point.kbps * 1000, link, vmaf=self.vmaf))
        return [score for score in self.inputs.bench.measure(trials) if score]

    def rivals(self, point: RatePoint, names: Sequence[str]) -> Scores:
        """Each at its best mean. One with parity to choose also appears at its best worst 5%."""
        clip, bitrate, links = self.inputs.clip(point.clip), point.kbps * 1000, self._links(point)
        contenders = [each for each in stock_contenders(links[0]) if each.name in names]
        tuning = [c.trial(each, clip, bitrate, link) for c in contenders for each in c.settings for link in links]
        self.inputs.bench.measure(tuning)  # all links at once, so that each stream is decoded only once
        scores: Scores = {}
        for contender in contenders:
            by_link = [self.inputs.bench.standings([contender], clip, bitrate, link) for link in links]
            if not all(by_link):
                continue
            best = [
                Trial(standings[0].setting, clip, bitrate, contender.meets(link), vmaf=self.vmaf)
                for standings, link in zip(by_link, links, strict=True)
            ]
            scores[contender.name] = [score for score in self.inputs.bench.measure(best) if score]
            if contender.kind == "parity":
                scores[f"{contender.name}, steadiest"] = [standings[-1].score for standings in by_link]
        return scores

    def _links(self, point: RatePoint) -> list[LossyLink]:
        return [self.inputs.link(point, name, MTU) for name in self.links]


def _pair(scores: Sequence[Score]) -> str:
    return f"{fmean(score.mean for score in scores):.2f} / {fmean(score.worst for score in scores):.2f}"


def _gain(ours: Sequence[Score], theirs: Sequence[Score]) -> Estimate:
    """Each link weighs the same, however many patterns it has."""
    gains = [own.gain_over(other) for own, other in zip(ours, theirs, strict=True)]
    margins = [gain.margin for gain in gains if gain.margin is not None]
    margin = math.hypot(*margins) / len(gains) if len(margins) == len(gains) else None
    return Estimate(fmean(gain.mean for gain in gains), margin, sum(gain.count for gain in gains))


def _averages(point: RatePoint, scores: Scores) -> Iterator[list[Cell]]:
    for name, own in scores.items():
        vmafs = [score.vmaf for score in own if score.vmaf is not None]
        yield [
            str(point),
            name,
            f"{fmean(score.bitrate for score in own) / 1000:.0f}",
            _pair(own),
            f"{_gain(scores[OURS], own):+.2f}" if OURS in scores and name != OURS else None,
            f"{fmean(vmafs):.1f}" if len(vmafs) == len(own) else None,
            f"{fmean(score.freezes_per_minute for score in own):.1f}",
            max(score.longest_freeze for score in own),
        ]


app = App()


@app.default
def main(
    *points: str,
    links: Names = DRAWN_LINKS,
    rivals: Annotated[tuple[str, ...], Parameter(consume_multiple=True, negative="--no-rivals")] = RIVALS,
    ablate: Names = (),
    ours: bool = True,
    vmaf: bool = False,
    inputs: InputFlags = DEFAULT_INPUTS,
    conceal: str = "auto",
    coding: CodingFlags = DEFAULT_CODING,
) -> None:
    """Prints two Markdown tables: the average over the links, and each link.

    Parameters
    ----------
    points
        Clips with their rates in kb/s, such as driving_720p@2000. By default, the `samples` footage.
    rivals
        Contenders of `twinref compare`, by name.
    ablate
        Further rows for twinref, each with some coding settings changed, such as delay=0,effort=fast or conceal=copy.
    """
    study = LinkStudy(inputs, links, vmaf)
    load_kernels()
    averages: list[list[Cell]] = []
    by_link: list[list[Cell]] = []
    for point in map(RatePoint.parse, points or SAMPLES):
        scores = Scores()
        for label in (OURS, *ablate) if ours else ():
            changes = dict(change.split("=") for change in label.split(",") if label != OURS)
            method = changes.pop("conceal", conceal)
            scores[label] = study.ours(point, CodingSettings.model_validate(coding.model_dump() | changes), method)
        scores |= study.rivals(point, rivals)
        averages += _averages(point, scores)
        by_link += ([str(point), name, *(_pair([score]) for score in own)] for name, own in scores.items())
    columns = ["clip, kb/s", "contender", "kb/s", "mean / worst 5% dB", "twinref's gain in mean", "VMAF"]
    print(markdown_table([*columns, "freezes/min", "longest (s)"], averages), end="\n\n")
    print(markdown_table([*columns[:2], *links], by_link))


if __name__ == "__main__":
    app()
