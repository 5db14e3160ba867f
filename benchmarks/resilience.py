"""The adaptive scheme beside stock encoders at equal bitrate, when whole frames are lost: the papers' setting.

python -m benchmarks.resilience [--clips DIR] [--patterns DIR] [--cache DIR] [TABLE ...]
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Literal

from cyclopts import App

from benchmarks.inputs import DEFAULT_INPUTS, BenchmarkInputs, InputFlags, Names, RatePoint
from twinref.config.cells import Cell
from twinref.config.flags import DEFAULT_CODING, CodingFlags
from twinref.core.codec.settings import CodingSettings
from twinref.core.video.quality import bd_rate
from twinref.lab.bench import Standing, best_of
from twinref.lab.contenders import stock_contenders
from twinref.lab.contenders.base import Trial
from twinref.lab.contenders.peers import StockSetting
from twinref.lab.contenders.schemes import SchemeSetting, prepared_for
from twinref.lab.contenders.stock import Stock
from twinref.lab.link import CLEAN, LossyLink
from twinref.lab.report.tables import markdown_table
from twinref.lab.summary import Score
from twinref.live.process import load_kernels

LOWER_RATES = {"foreman_qcif": 128, "news_qcif": 64, "stefan_qcif": 384, "coastguard_qcif": 128}
QCIF = [RatePoint(clip, kbps * factor) for clip, kbps in LOWER_RATES.items() for factor in (1, 2)]
CIF = [RatePoint("foreman_cif", 768), RatePoint("news_cif", 384), RatePoint("mobile_cif", 1536)]
UNSEEN = [RatePoint("mother_daughter_qcif", 64), RatePoint("tennis_qcif", 256), RatePoint("football_sif", 1024)]
SAMPLES = [RatePoint("sample:carphone", 128), RatePoint("sample:bikes", 512)]
USUAL_LINK = "gilbert-5-2"
HARDER_LINKS = ["gilbert-10-2", "gilbert-20-3"]
RECORDED_LINKS = [f"internet/error_plr_{percent}" for percent in (3, 5, 10)]
QPS = (22, 27, 32, 37)

TableName = Literal["main", "links", "feedback", "bd-rate", "unseen"]
TitledTable = tuple[str, list[str], list[list[Cell]]]


@dataclass(frozen=True)
class Margins:
    ours: Score
    rival: Standing
    steadiest: Standing
    """The rival with the best worst 5%."""
    ceiling: Score

    @property
    def gain(self) -> float:
        return self.ours.mean - self.rival.score.mean

    @property
    def worst_gain(self) -> float:
        return self.ours.worst - self.steadiest.score.worst


def _pair(score: Score) -> str:
    return f"{score.mean:.2f} / {score.worst:.2f}"


@dataclass(frozen=True)
class Study:
    inputs: BenchmarkInputs
    without: Sequence[str]
    coding: CodingSettings
    conceal: str

    def points(self, standard: list[RatePoint]) -> list[RatePoint]:
        return standard if self.inputs.clips else SAMPLES

    @property
    def links(self) -> list[str]:
        return HARDER_LINKS + (RECORDED_LINKS if self.inputs.patterns else [])

    def peers(self, point: RatePoint, link: LossyLink) -> list[Standing]:
        stock = (each for each in stock_contenders(link) if each.kind != "hybrid")
        rivals = [each for each in stock if each.name.split()[0] not in self.without]
        return self.inputs.bench.standings(rivals, self.inputs.clip(point.clip), point.kbps * 1000, link)

    def ours(self, cases: list[tuple[RatePoint, LossyLink, CodingSettings]]) -> list[Score]:
        trials = [
            Trial(
                SchemeSetting(coding, self.conceal, trim=coding.qp is None),
                self.inputs.clip(point.clip),
                point.kbps * 1000,
                link,
            )
            for point, link, coding in cases
        ]
        return [score for score in self.inputs.bench.measure(trials) if score]

    def outcomes(self, cases: list[tuple[RatePoint, LossyLink]], told: bool = False) -> list[Margins]:
        """`told` sets the expected loss and burst to the link's."""
        codings = (prepared_for(link.loss, link.burst, self.coding) if told else self.coding for _, link in cases)
        ours = self.ours([(*case, coding) for case, coding in zip(cases, codings, strict=True)])
        outcomes = []
        for score, case in zip(ours, cases, strict=True):
            peers = self.peers(*case)
            rival, ceiling = best_of(peers, "stock", "parity"), best_of(peers, "ceiling")
            assert rival and ceiling
            rivals = (peer for peer in peers if peer.contender.kind != "ceiling")
            outcomes.append(Margins(score, rival, max(rivals, key=lambda peer: peer.score.worst), ceiling.score))
        return outcomes

    def cases(self, table: TableName) -> list[tuple[RatePoint, LossyLink]]:
        if table == "links":
            return [(point, self.inputs.link(point, name)) for name in self.links for point in self.points(QCIF)]
        points = [] if table == "bd-rate" else self.points(UNSEEN if table == "unseen" else QCIF)
        round_trip = 0.1 if table == "feedback" else None
        return [(point, self.inputs.link(point, USUAL_LINK, None, round_trip)) for point in points]

    def point_by_point(self, table: TableName, title: str) -> Iterator[TitledTable]:
        cases = self.cases(table)
        outcomes = self.outcomes(cases)
        columns = ["clip, kb/s", "twinref", "its kb/s", "rival with the best mean", "rival with the best worst 5%"]
        columns += ["x264 without loss", "gain in mean", "gain in worst 5%"]
        rows: list[list[Cell]] = []
        for (point, _), each in zip(cases, outcomes, strict=True):
            ours = [_pair(each.ours), f"{each.ours.bitrate / 1000:.1f}"]
            rivals = (f"{_pair(one.score)}, {one.contender.name}" for one in (each.rival, each.steadiest))
            gains = f"{each.ours.gain_over(each.rival.score):+.2f}", f"{each.worst_gain:+.2f}"
            rows.append([str(point), *ours, *rivals, _pair(each.ceiling), *gains])
        means = fmean(each.gain for each in outcomes), fmean(each.worst_gain for each in outcomes)
        rows.append(["average", *[""] * 5, *(f"{mean:+.2f}" for mean in means)])
        yield f"{title} (mean / worst 5% PSNR, dB)", columns, rows

    def other_links(self) -> Iterator[TitledTable]:
        cases, points = self.cases("links"), self.points(QCIF)
        told, untold = self.outcomes(cases, told=True), self.outcomes(cases)
        rows: list[list[Cell]] = []
        defeats: list[list[Cell]] = []
        for number, name in enumerate(self.links):
            rows.append([name])
            for label, outcomes in (("the link's", told), ("the default", untold)):
                own = outcomes[number * len(points) :][: len(points)]
                gains = [each.gain for each in own]
                rows[-1] += [fmean(gains), min(gains), fmean(each.worst_gain for each in own)]
                defeats += [
                    [name, label, str(point), _pair(each.ours), _pair(each.rival.score), each.rival.contender.name]
                    for point, each in zip(points, own, strict=True)
                    if each.gain < 0
                ]
        figures = ("mean gain", "least gain", "gain in worst 5%")
        columns = [f"{figure}, {state}" for state in ("told the loss", "expecting the default") for figure in figures]
        yield "Other links: dB over the best rival for each figure, over all clips and rates", ["link", *columns], rows
        if defeats:
            columns = ["link", "expected loss", "clip, kb/s", "twinref", "best stock", "which"]
            yield "Where a stock encoder has the better mean", columns, defeats

    def without_loss(self) -> Iterator[TitledTable]:
        rows: list[list[Cell]] = []
        costs = []
        for clip in dict.fromkeys(point.clip for point in self.points(QCIF + CIF)):
            point = RatePoint(clip, 0)
            settings = (self.coding.model_copy(update={"qp": qp, "expect_loss": 0.0, "gop": 0}) for qp in QPS)
            ours = self.ours([(point, CLEAN, coding) for coding in settings])
            theirs = [
                StockSetting(Stock("x264")).encode(self.inputs.clip(point.clip), qp, CLEAN).score(False) for qp in QPS
            ]
            costs.append(bd_rate(*([(score.bitrate, score.mean) for score in curve] for curve in (theirs, ours))))
            rows.append([clip, f"{costs[-1]:+.1%}"])
        rows.append(["average", f"{fmean(costs):+.1%}"])
        qps = ", ".join(map(str, QPS))
        yield f"Without loss: BD-rate against x264 medium, at QP {qps}", ["clip", "BD-rate"], rows


TABLES: dict[TableName, Callable[[Study], Iterator[TitledTable]]] = {
    "main": lambda study: study.point_by_point("main", "5% loss in bursts of 2"),
    "links": Study.other_links,
    "feedback": lambda study: study.point_by_point("feedback", "5% loss, with feedback at a 100 ms round trip"),
    "bd-rate": Study.without_loss,
    "unseen": lambda study: study.point_by_point("unseen", "5% loss in bursts of 2, on further clips"),
}
app = App()


@app.default
def main(
    *tables: TableName,
    peers_only: bool = False,
    without: Names = (),
    inputs: InputFlags = DEFAULT_INPUTS,
    conceal: str = "auto",
    coding: CodingFlags = DEFAULT_CODING,
) -> None:
    """Prints Markdown tables, all of them unless some are named. Coding flags and --conceal give an ablation.

    Parameters
    ----------
    without
        Stock encoders to leave out, such as VP8.
    peers_only
        Only fill the cache with the stock encoders' results.
    """
    study = Study(inputs, without, coding, conceal)
    if not peers_only:
        load_kernels()
    for name in tables or TABLES:
        if peers_only:
            for case in study.cases(name):
                study.peers(*case)
            continue
        for title, columns, rows in TABLES[name](study):
            print(f"### {title}\n\n{markdown_table(columns, rows)}\n", flush=True)


if __name__ == "__main__":
    app()
