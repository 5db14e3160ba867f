"""One comparison from start to end: the standings, their curves and their worst moments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from twinref.core.codec.settings import CodingSettings, SchemeName
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.quality import psnr
from twinref.core.video.source import open_source
from twinref.lab.compare.contest import Bench, Standing, best_of, prepared_for, stock_contenders, twinref_contenders
from twinref.lab.compare.link import Link, draw_patterns
from twinref.lab.compare.score import Score
from twinref.lab.report.progress import progress

RATE_FACTORS = (0.5, 1, 2)
LOSS_FACTORS = (0, 0.5, 1, 2, 4)
MOST_LOSS = 0.5
USUAL_LOSS = 0.05


@dataclass(frozen=True)
class Question:
    name: str
    clip: Path
    """Y4M."""
    bitrate: int
    link: Link
    loss: float
    burst: float | None
    """With `loss`, what was asked for. The link's patterns come close to it."""
    schemes: Sequence[SchemeName]
    coding: CodingSettings
    packets: int
    runs: int
    seed: int
    """With `packets` and `runs`, how patterns are drawn."""


class Curve(NamedTuple):
    standing: Standing
    by_rate: list[Score]
    by_loss: list[tuple[float, Score]]


class Look(NamedTuple):
    """One contender during one run."""

    name: str
    bitrate: float
    psnrs: list[float]
    still: Frame


class Moment(NamedTuple):
    owner: str
    """The contender for which it is the worst."""
    run: int
    frame: int
    original: Frame
    looks: list[Look]


@dataclass(frozen=True)
class Answer:
    question: Question
    format: VideoFormat
    frames: int
    standings: list[Standing]
    """By mean PSNR, with the loss-free ceiling last."""
    absent: list[str]
    """Contenders that cannot get down to the rate."""
    curves: list[Curve]
    moments: list[Moment]


def study(question: Question, bench: Bench, curves: bool = True) -> Answer:
    clip, bitrate, link = question.clip, question.bitrate, question.link
    coding = prepared_for(question.loss, question.burst, question.coding)
    contenders = twinref_contenders(question.schemes, coding, link) + stock_contenders(link)
    tuned = bench.standings(contenders, clip, bitrate, link)
    scores = bench.measure([each.contender.trial(each.entrant, clip, bitrate, link, with_ssim=True) for each in tuned])
    standings = [each._replace(score=score) for each, score in zip(tuned, scores, strict=True) if score]
    standings.sort(key=lambda each: (each.contender.kind == "ceiling", -each.score.mean))
    present = {each.contender.name for each in standings}
    source = open_source(clip)
    return Answer(
        question,
        source.format,
        source.frame_count or 0,
        standings,
        [contender.name for contender in contenders if contender.name not in present],
        _curves(question, bench, _worth_a_curve(standings)) if curves else [],
        _moments(question, standings),
    )


def _worth_a_curve(standings: list[Standing]) -> list[Standing]:
    """Of the papers' schemes, and of the stock encoders with NACK, only the best: more lines could not be read."""
    chosen: dict[str, Standing] = {}
    for each in standings:
        name, kind = each.contender.name, each.contender.kind
        grouped = "adaptive" not in name if kind == "twinref" else each.contender.two_way
        chosen.setdefault(kind if grouped else name, each)
    return list(chosen.values())


def _curves(question: Question, bench: Bench, standings: list[Standing]) -> list[Curve]:
    """Every contender keeps the setting that it has for the question's own rate and loss."""
    link = question.link
    losses = sorted({min(MOST_LOSS, factor * (question.loss or USUAL_LOSS)) for factor in LOSS_FACTORS})
    drawn = (draw_patterns(loss, question.burst, question.packets, question.runs, question.seed) for loss in losses)
    links = [replace(link, patterns=patterns) for patterns in drawn]
    conditions = [(round(factor * question.bitrate), link) for factor in RATE_FACTORS]
    conditions += [(question.bitrate, each) for each in links]
    trials = [each.contender.trial(each.entrant, question.clip, *met) for each in standings for met in conditions]
    scores = iter(bench.measure(trials, "Curves"))
    return [
        Curve(
            standing,
            [score for _ in RATE_FACTORS if (score := next(scores))],
            [(each.loss, score) for each in links if (score := next(scores))],
        )
        for standing in standings
    ]


def _moments(question: Question, standings: list[Standing]) -> list[Moment]:
    leaders = [leader for kind in ("twinref", "stock", "parity") if (leader := best_of(standings, kind))]
    moments = []
    with progress("Worst moments", len(leaders)) as advance:
        for leader in leaders:
            run, frame = leader.score.worst_run, leader.score.worst_frame
            original = next(open_source(question.clip).frames(frame))
            looks = [_look(question, each, run, frame) for each in leaders]
            moments.append(Moment(leader.contender.name, run, frame, original, looks))
            advance(1)
    return moments


def _look(question: Question, standing: Standing, run: int, frame: int) -> Look:
    originals = open_source(question.clip).frames()
    psnrs: list[float] = []
    stills = []

    def viewer(picture: Frame) -> None:
        if len(psnrs) == frame:
            stills.append(Frame(*(plane.copy() for plane in picture.planes)))
        psnrs.append(psnr(next(originals), picture))

    trial = standing.contender.trial(standing.entrant, question.clip, question.bitrate, question.link)
    bitrate = standing.entrant.watch(trial.clip, trial.link, standing.score, run, viewer)
    return Look(standing.contender.name, bitrate, psnrs, stills[0])
