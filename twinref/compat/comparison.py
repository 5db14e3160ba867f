"""The released forms in `twinref.comparison`, where a clip was the path of a Y4M file."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from twinref.api import Picture
from twinref.compat.adapt import add, released, rename_arguments, rename_fields, view
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.quality import psnr, ssim
from twinref.lab.bench import Bench, Standing
from twinref.lab.clip import Clip
from twinref.lab.compare import report, study
from twinref.lab.contenders.base import Contender, Setting, Trial
from twinref.lab.contenders.nack import Nack
from twinref.lab.contenders.parity import BlockCode, StreamingCode
from twinref.lab.contenders.peers import StockEncoding, StockSetting, Unprotected
from twinref.lab.contenders.schemes import SchemeSetting
from twinref.lab.contenders.stock import Stock
from twinref.lab.frames import OnFrame, RunResult, SentRecord, ShownRecord
from twinref.lab.link import LossyLink
from twinref.lab.summary import Score


class Seen(NamedTuple):
    picture: Frame
    fresh: bool


class FrameScore(NamedTuple):
    psnr: float
    ssim: float
    fresh: bool


def score_frames(originals: Iterable[Frame], seen: Iterable[Seen], with_ssim: bool) -> list[FrameScore]:
    return [
        FrameScore(psnr(original, one.picture), ssim(original, one.picture) if with_ssim else math.nan, one.fresh)
        for one, original in zip(seen, originals, strict=False)
    ]


def _clip(clip: Clip | Path) -> Clip:
    return clip if isinstance(clip, Clip) else Clip.whole(Path(clip))


@released(Stock, "encode")
def _encode(today: Any, self: Stock, clip: Path, quantiser: int, mtu: int | None, start: int = 0) -> Any:
    return today(self, _clip(clip), quantiser, mtu, start)


@released(Stock, "stream")
def _stream(today: Any, self: Stock, clip: Path, quantiser: int, mtu: int | None) -> Any:
    return today(self, _clip(clip), quantiser, mtu)


def _measure(today: Any, self: Setting, clip: Path, bitrate: int, link: LossyLink, with_ssim: bool) -> Any:
    return today(self, _clip(clip), bitrate, link, with_ssim)


def _watch(self: Setting, clip: Path, link: LossyLink, score: Score, run: int, viewer: OnFrame) -> float:
    encoding = self.encode(_clip(clip), score.control, link)
    encoding.run(run, on_frame=viewer)
    return encoding.bitrate


def _take(self: StockSetting, clip: Path, quantiser: int, link: LossyLink) -> StockEncoding:
    return self.encode(_clip(clip), quantiser, link)


@released(StockEncoding, "__init__")
def _new_take(today: Any, self: StockEncoding, peer: StockSetting, clip: Path, quantiser: int, link: LossyLink) -> None:
    today(self, peer.stock, peer.protection or Unprotected(), _clip(clip), quantiser, link)


@released(StockEncoding, "score")
def _score_take(today: Any, self: StockEncoding, with_ssim: bool) -> Any:
    return today(self, with_ssim)


def _pictures(self: StockEncoding, run: int) -> Iterator[Seen]:
    pictures: list[Frame] = []
    result = self.run(run, on_frame=lambda picture: pictures.append(picture.copy()))
    return map(Seen, pictures, (frame.seen.fresh for frame in result.frames))


@released(Contender, "trial")
def _trial(
    today: Any, self: Contender, entrant: Setting, clip: Any, bitrate: int, link: LossyLink, with_ssim: bool = False
) -> Any:
    if isinstance(clip, Clip):
        return today(self, entrant, clip, bitrate, link, with_ssim)
    return Trial(entrant, clip, bitrate, self.meets(link), with_ssim or self.kind == "twinref")


@released(Bench, "measure")
def _measure_trials(today: Any, self: Bench, trials: Sequence[Trial], title: str = "Measuring") -> Any:
    return today(self, [trial._replace(clip=_clip(trial.clip)) for trial in trials], title)


@released(Score, "__init__")
def _score(
    today: Any,
    self: Score,
    bitrate: float,
    run_means: list[Any],
    worst: float,
    ssim: float,
    freezes_per_minute: float,
    longest_freeze: float,
    worst_run: int,
    worst_frame: int,
    quantiser: int | None = None,
    target: int | None = None,
) -> Any:
    if all(isinstance(each, dict) for each in run_means):
        return NotImplemented
    shared = {"mean_ssim": ssim, "freezes": freezes_per_minute, "longest_freeze": longest_freeze}
    runs = [shared | {"mean_psnr": mean} for mean in run_means]
    return today(self, bitrate, runs, 60, worst, worst_run, worst_frame, target if quantiser is None else quantiser)


@released(Score, "of")
def _score_of(today: Any, runs: Sequence[Any], bitrate: float, fps: float) -> Any:
    if isinstance(runs[0], RunResult):
        return NotImplemented
    clip = Clip("", None, None, VideoFormat(0, 0, Fraction(fps)), len(runs[0]))
    sent = [SentRecord(0, 0, False, 0)] * clip.frames
    shown = ([ShownRecord("decoded" if f.fresh else "missing", psnr=f.psnr, ssim=f.ssim) for f in run] for run in runs)
    return today([RunResult.paired(clip, sent, each) for each in shown], bitrate, None)


@released(study, "study")
def _study(today: Any, question: study.ComparisonSetup, bench: Bench, curves: bool = True) -> Any:
    return today(replace(question, clip=_clip(question.clip)), bench, curves)


@released(study.ComparisonResult, "__init__")
def _answer(
    today: Any,
    self: study.ComparisonResult,
    question: study.ComparisonSetup,
    format: VideoFormat,
    frames: int,
    standings: list[Standing],
    absent: list[str],
    curves: list[study.QualityCurves],
    moments: list[study.WorstFrame],
) -> None:
    clip = question.clip if isinstance(question.clip, Clip) else Clip(question.clip, None, None, format, frames)
    today(self, replace(question, clip=clip), standings, absent, curves, moments)


def _describe(self: Unprotected) -> str:
    return self.describe(stock := Stock("x264")).removeprefix(f"{stock}, ")


released(StockSetting, "measure")(_measure)
released(SchemeSetting, "measure")(_measure)
add(Setting, watch=_watch)
add(StockSetting, take=_take)
add(StockEncoding, pictures=_pictures, quantiser=view("control"))
add(StockEncoding, fps=property(lambda self: float(self.clip.format.fps)))
add(StockEncoding, source=property(lambda self: self.clip.open()))
add(Picture, picture=view("frame"), fresh=property(lambda self: self.outcome not in ("concealed", "missing")))
add(Score, quantiser=view("control"), target=view("control"))
add(study.ComparisonResult, question=view("setup"), format=view("setup.clip.format"), frames=view("setup.clip.frames"))
for _code in (BlockCode, StreamingCode, Nack):
    add(_code, __str__=_describe)
rename_arguments(BlockCode, "__init__", overhead="share")
rename_fields(Contender, entrants="settings")
rename_fields(Trial, entrant="setting", with_ssim="full")
rename_fields(Standing, entrant="setting")
rename_fields(study.RunStill, still="picture")
rename_fields(study.WorstFrame, looks="stills")
for _name in ("conditions", "rows", "verdict", "write_results", "write_page"):
    rename_arguments(report, _name, answer="result")
