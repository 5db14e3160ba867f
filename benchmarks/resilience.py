"""The tables of docs/resilience.md: the adaptive scheme beside stock encoders, at equal bitrate.

python -m benchmarks.resilience --clips DIR --patterns DIR --cache DIR [TABLE ...]
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Literal, NamedTuple

from cyclopts import App

from twinref.config.cells import Cell
from twinref.config.flags import DEFAULT_CODING, CodingFlags
from twinref.core.codec.settings import CodingSettings
from twinref.core.video.quality import bd_rate
from twinref.core.video.source import open_source
from twinref.lab.compare.contest import Bench, Standing, Trial, best_of, prepared_for, stock_contenders
from twinref.lab.compare.link import CLEAN, Link, packets_in_run, read_patterns
from twinref.lab.compare.peers import Peer
from twinref.lab.compare.schemes import Scheme
from twinref.lab.compare.score import Score
from twinref.lab.compare.stock import Stock
from twinref.lab.report.tables import markdown_table
from twinref.live.process import load_kernels


class Point(NamedTuple):
    clip: str
    kbps: int

    def __str__(self) -> str:
        return f"{self.clip} {self.kbps}"


LOWER_RATES = {"foreman_qcif": 128, "news_qcif": 64, "stefan_qcif": 384, "coastguard_qcif": 128}
QCIF = [Point(clip, kbps * factor) for clip, kbps in LOWER_RATES.items() for factor in (1, 2)]
CIF = [Point("foreman_cif", 768), Point("news_cif", 384), Point("mobile_cif", 1536)]
UNSEEN = [Point("mother_daughter_qcif", 64), Point("tennis_qcif", 256), Point("football_sif", 1024)]
USUAL_LINK = "gilbert-5-2"
OTHER_LINKS = ["gilbert-10-2", "gilbert-20-3", *(f"internet/error_plr_{percent}" for percent in (3, 5, 10))]
QPS = (22, 27, 32, 37)
RUNS = 10

TableName = Literal["main", "links", "mtu", "feedback", "bd-rate", "unseen"]
Table = tuple[str, list[str], list[list[Cell]]]


@dataclass(frozen=True)
class Outcome:
    ours: Score
    rival: Standing
    parity: Standing | None
    ceiling: Score

    @property
    def gain(self) -> float:
        return self.ours.mean - self.rival.score.mean

    @property
    def worst_gain(self) -> float:
        return self.ours.worst - self.rival.score.worst


def _pair(score: Score) -> str:
    return f"{score.mean:.2f} / {score.worst:.2f}"


@dataclass(frozen=True)
class Study:
    clips: Path
    patterns: Path
    bench: Bench
    coding: CodingSettings
    conceal: str

    def link(self, point: Point, name: str, mtu: int | None = None, round_trip: float | None = None) -> Link:
        source = open_source(self.path(point))
        length = packets_in_run(source.frame_count or 0, float(source.format.fps), point.kbps * 1000, mtu)
        return Link(read_patterns(self.patterns / name, length, RUNS), mtu, round_trip)

    def path(self, point: Point) -> Path:
        return self.clips / f"{point.clip}.y4m"

    def peers(self, point: Point, link: Link) -> list[Standing]:
        return self.bench.standings(stock_contenders(link), self.path(point), point.kbps * 1000, link)

    def ours(self, cases: list[tuple[Point, Link, CodingSettings]]) -> list[Score]:
        trials = [
            Trial(Scheme(coding, self.conceal), self.path(point), point.kbps * 1000, link)
            for point, link, coding in cases
        ]
        return [score for score in self.bench.measure(trials) if score]

    def outcomes(self, cases: list[tuple[Point, Link]], told: bool = False) -> list[Outcome]:
        """`told` sets the expected loss and burst to the link's."""
        codings = (prepared_for(link.loss, link.burst, self.coding) if told else self.coding for _, link in cases)
        ours = self.ours([(*case, coding) for case, coding in zip(cases, codings, strict=True)])
        outcomes = []
        for score, case in zip(ours, cases, strict=True):
            peers = self.peers(*case)
            rival, ceiling = best_of(peers, "stock", "parity"), best_of(peers, "ceiling")
            assert rival and ceiling
            parity = next((peer for peer in peers if peer.contender.name == "x264 + parity"), None)
            outcomes.append(Outcome(score, rival, parity, ceiling.score))
        return outcomes

    def cases(self, table: TableName) -> list[tuple[Point, Link]]:
        if table == "links":
            return [(point, self.link(point, name)) for name in OTHER_LINKS for point in QCIF]
        points = {"mtu": CIF, "unseen": UNSEEN, "bd-rate": []}.get(table, QCIF)
        mtu, round_trip = 1200 if table == "mtu" else None, 0.1 if table == "feedback" else None
        return [(point, self.link(point, USUAL_LINK, mtu, round_trip)) for point in points]

    def point_by_point(self, table: TableName, title: str) -> Iterator[Table]:
        cases = self.cases(table)
        outcomes = self.outcomes(cases)
        columns = ["clip, kb/s", "twinref", "its kb/s", "best stock", "which", "x264 + parity", "x264 without loss"]
        columns += ["gain in mean", "gain in worst 5%", "below no loss"]
        rows: list[list[Cell]] = []
        margins = [[each.gain, each.worst_gain, each.ceiling.mean - each.ours.mean] for each in outcomes]
        for (point, _), each, margin in zip(cases, outcomes, margins, strict=True):
            ours = [_pair(each.ours), f"{each.ours.bitrate / 1000:.1f}"]
            rival = [_pair(each.rival.score), f"{each.rival.contender.name}, {each.rival.entrant}"]
            parity = _pair(each.parity.score) if each.parity else None
            rows.append([str(point), *ours, *rival, parity, _pair(each.ceiling), *margin])
        rows.append(["average", *[""] * 6, *map(fmean, zip(*margins, strict=True))])
        yield f"{title} (mean / worst 5% PSNR, dB)", columns, rows

    def other_links(self) -> Iterator[Table]:
        cases = self.cases("links")
        told, untold = self.outcomes(cases, told=True), self.outcomes(cases)
        rows: list[list[Cell]] = []
        defeats: list[list[Cell]] = []
        for number, name in enumerate(OTHER_LINKS):
            rows.append([name])
            for label, outcomes in (("the link's", told), ("the default", untold)):
                own = outcomes[number * len(QCIF) :][: len(QCIF)]
                gains = [each.gain for each in own]
                rows[-1] += [fmean(gains), min(gains), fmean(each.worst_gain for each in own)]
                defeats += [
                    [name, label, str(point), _pair(each.ours), _pair(each.rival.score), each.rival.contender.name]
                    for point, each in zip(QCIF, own, strict=True)
                    if each.gain < 0
                ]
        figures = ("mean gain", "least gain", "gain in worst 5%")
        columns = [f"{figure}, {state}" for state in ("told the loss", "expecting the default") for figure in figures]
        yield "Other links: dB over the best stock encoder, on the eight QCIF points", ["link", *columns], rows
        if defeats:
            columns = ["link", "expected loss", "clip, kb/s", "twinref", "best stock", "which"]
            yield "Where a stock encoder has the better mean", columns, defeats

    def without_loss(self) -> Iterator[Table]:
        rows: list[list[Cell]] = []
        costs = []
        for clip in [*LOWER_RATES, *(point.clip for point in CIF)]:
            point = Point(clip, 0)
            settings = (self.coding.model_copy(update={"qp": qp, "expect_loss": 0.0, "gop": 0}) for qp in QPS)
            ours = self.ours([(point, CLEAN, coding) for coding in settings])
            theirs = [Peer(Stock("x264")).take(self.path(point), qp, CLEAN).score(False) for qp in QPS]
            costs.append(bd_rate(*([(score.bitrate, score.mean) for score in curve] for curve in (theirs, ours))))
            rows.append([clip, f"{costs[-1]:+.1%}"])
        rows.append(["average", f"{fmean(costs):+.1%}"])
        yield f"Without loss: BD-rate against x264 medium, at QP {', '.join(map(str, QPS))}", ["clip", "BD-rate"], rows


TABLES: dict[TableName, Callable[[Study], Iterator[Table]]] = {
    "main": lambda study: study.point_by_point("main", "5% loss in bursts of 2"),
    "links": Study.other_links,
    "mtu": lambda study: study.point_by_point("mtu", "5% of 1,200-byte packets lost"),
    "feedback": lambda study: study.point_by_point("feedback", "5% loss, with feedback at a 100 ms round trip"),
    "bd-rate": Study.without_loss,
    "unseen": lambda study: study.point_by_point("unseen", "5% loss in bursts of 2, on further clips"),
}
app = App()


@app.default
def main(
    *tables: TableName,
    clips: Path,
    patterns: Path,
    cache: Path,
    peers_only: bool = False,
    workers: int | None = None,
    conceal: str = "auto",
    coding: CodingFlags = DEFAULT_CODING,
) -> None:
    """Prints Markdown tables, all of them unless some are named. Coding flags and --conceal give an ablation.

    Parameters
    ----------
    clips
        Folder of the standard sequences, named as foreman_qcif.y4m.
    patterns
        Folder with gilbert-5-2/, gilbert-10-2/, gilbert-20-3/ and internet/.
    cache
        Where results are kept. Those of stock encoders are measured once; twinref's again when its code changes.
    peers_only
        Only fill the cache with the stock encoders' results.
    """
    study = Study(clips, patterns, Bench(cache, workers), coding, conceal)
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
