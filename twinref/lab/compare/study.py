"""One comparison from start to end: the standings, their curves and their worst moments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import NamedTuple

from twinref.core.codec.settings import CodingSettings, SchemeName
from twinref.core.video.frame import Frame
from twinref.lab.bench import Bench, Standing, best_of
from twinref.lab.clip import Clip
from twinref.lab.contenders import stock_contenders
from twinref.lab.contenders.schemes import prepared_for, twinref_contenders
from twinref.lab.link import LossyLink, draw_patterns
from twinref.lab.report.progress import progress
from twinref.lab.summary import Score

RATE_FACTORS = (0.5, 1, 2)
LOSS_FACTORS = (0, 0.5, 1, 2, 4)
MOST_LOSS = 0.5
USUAL_LOSS = 0.05


@dataclass(frozen=True)
class ComparisonSetup:
    name: str
    clip: Clip
    bitrate: int
    link: LossyLink
    loss: float
    burst: float | None
    """With `loss`, what was asked for. The link's patterns come close to it."""
    schemes: Sequence[SchemeName]
    coding: CodingSettings
    packets: int
    runs: int
    seed: int
    """With `packets` and `runs`, how patterns are drawn."""


class QualityCurves(NamedTuple):
    standing: Standing
    by_rate: list[Score]
    by_loss: list[tuple[float, Score]]


class RunStill(NamedTuple):
    """One contender during one run, with its picture of one frame."""

    name: str
    bitrate: float
    psnrs: list[float]
    picture: Frame


class WorstFrame(NamedTuple):
    owner: str
    """The contender whose worst frame it is."""
    run: int
    frame: int
    original: Frame
    stills: list[RunStill]


@dataclass(frozen=True)
class ComparisonResult:
    setup: ComparisonSetup
    standings: list[Standing]
    """By mean PSNR, with the loss-free ceiling last."""
    absent: list[str]
    """Contenders that cannot get down to the rate."""
    curves: list[QualityCurves]
    moments: list[WorstFrame]


def study(setup: ComparisonSetup, bench: Bench, curves: bool = True) -> ComparisonResult:
    clip, bitrate, link = setup.clip, setup.bitrate, setup.link
    coding = prepared_for(setup.loss, setup.burst, setup.coding)
    contenders = twinref_contenders(setup.schemes, coding, link) + stock_contenders(link)
    standings = bench.standings(contenders, clip, bitrate, link, full=True)
    standings.sort(key=lambda each: (each.contender.kind == "ceiling", -each.score.mean))
    present = {each.contender.name for each in standings}
    return ComparisonResult(
        setup,
        standings,
        [contender.name for contender in contenders if contender.name not in present],
        _curves(setup, bench, _worth_a_curve(standings)) if curves else [],
        _moments(setup, standings),
    )


def _worth_a_curve(standings: list[Standing]) -> list[Standing]:
    """Of the papers' schemes, and of the stock encoders with NACK, only the best: more lines could not be read.

    Block codes and a contender's second setting get none either.
    """
    chosen: dict[str, Standing] = {}
    for each in standings:
        name, kind = each.contender.name, each.contender.kind
        grouped = "adaptive" not in name if kind == "twinref" else each.contender.two_way
        if "," not in name and "blocks" not in name:
            chosen.setdefault(kind if grouped else name, each)
    return list(chosen.values())


def _curves(setup: ComparisonSetup, bench: Bench, standings: list[Standing]) -> list[QualityCurves]:
    """Every contender keeps the setting that it has for the table's rate and loss."""
    link = setup.link
    losses = sorted({min(MOST_LOSS, factor * (setup.loss or USUAL_LOSS)) for factor in LOSS_FACTORS})
    drawn = (draw_patterns(loss, setup.burst, setup.packets, setup.runs, setup.seed) for loss in losses)
    links = [replace(link, patterns=patterns) for patterns in drawn]
    conditions = [(round(factor * setup.bitrate), link) for factor in RATE_FACTORS]
    conditions += [(setup.bitrate, each) for each in links]
    trials = [each.contender.trial(each.setting, setup.clip, *met) for each in standings for met in conditions]
    scores = iter(bench.measure(trials, "Curves"))
    return [
        QualityCurves(
            standing,
            [score for _ in RATE_FACTORS if (score := next(scores))],
            [(each.loss, score) for each in links if (score := next(scores))],
        )
        for standing in standings
    ]


def _moments(setup: ComparisonSetup, standings: list[Standing]) -> list[WorstFrame]:
    leaders = [leader for kind in ("twinref", "stock", "parity") if (leader := best_of(standings, kind))]
    moments = []
    with progress("Worst moments", len(leaders)) as advance:
        for leader in leaders:
            run, frame = leader.score.worst_run, leader.score.worst_frame
            original = next(setup.clip.read(frame))
            stills = [still(each, setup.clip, setup.link, run, frame) for each in leaders]
            moments.append(WorstFrame(leader.contender.name, run, frame, original, stills))
            advance(1)
    return moments


def still(standing: Standing, clip: Clip, link: LossyLink, run: int, frame: int) -> RunStill:
    numbers, stills = count(), []

    def keep(picture: Frame) -> None:
        if next(numbers) == frame:
            stills.append(picture.copy())

    encoding = standing.setting.encode(clip, standing.score.control, standing.contender.meets(link))
    psnrs = encoding.run(run, on_frame=keep).psnrs
    return RunStill(standing.contender.name, encoding.bitrate, psnrs, stills[0])
