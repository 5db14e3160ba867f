"""Who takes part, and each one's best setting."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

import av

from twinref.core.codec.settings import CodingSettings, SchemeName
from twinref.lab.compare.feedback import Feedback
from twinref.lab.compare.link import CLEAN, Link
from twinref.lab.compare.parity import BlockCode, StreamingCode
from twinref.lab.compare.peers import METHOD_REVISION, Peer
from twinref.lab.compare.schemes import Scheme
from twinref.lab.compare.score import Score
from twinref.lab.compare.stock import LIBRARIES, Stock
from twinref.lab.jobs import Job, run_jobs

STOCK_PERIODS = (5, 10, 15, 30, 60)
SCHEME_PERIODS = (10, 30)
MOST_EXPECTED_BURST = 100
TIE_DB = 0.05  # Settings this close in their worst frames are told apart by their mean.

Entrant = Peer | Scheme
Kind = Literal["twinref", "stock", "parity", "ceiling"]


@dataclass(frozen=True)
class Contender:
    name: str
    kind: Kind
    entrants: Sequence[Entrant]
    """The settings to choose from."""
    two_way: bool = False

    def trial(self, entrant: Entrant, clip: Path, bitrate: int, link: Link, with_ssim: bool = False) -> "Trial":
        met = CLEAN if self.kind == "ceiling" else link if self.two_way else replace(link, round_trip=None)
        # twinref has few settings to search, so SSIM at once is cheaper than a second run of the best.
        return Trial(entrant, clip, bitrate, met, with_ssim or self.kind == "twinref")


class Trial(NamedTuple):
    entrant: Entrant
    clip: Path
    bitrate: int
    link: Link
    with_ssim: bool = False


class Standing(NamedTuple):
    contender: Contender
    entrant: Entrant
    score: Score


def stock_contenders(link: Link) -> list[Contender]:
    keyframes = {name: [Stock(name, period) for period in STOCK_PERIODS] for name in LIBRARIES}
    refreshed = [replace(stock, refresh=True) for stock in keyframes["x264"]]
    codes = map(BlockCode, (0.15, 0.3, 0.6)) if link.mtu else map(StreamingCode, (2, 3))
    protected = [Peer(stock, code) for code in codes for stock in keyframes["x264"]]
    contenders = [
        Contender(name, "stock", [Peer(stock) for stock in stocks + (refreshed if name == "x264" else [])])
        for name, stocks in keyframes.items()
    ]
    contenders.append(Contender("x264 + parity", "parity", protected))
    if link.round_trip:
        contenders += [
            Contender(f"{name} + NACK", "stock", [Peer(Stock(name), Feedback())], True) for name in LIBRARIES
        ]
    return [*contenders, Contender("x264 without loss", "ceiling", [Peer(Stock("x264"))])]


def prepared_for(loss: float, burst: float | None, coding: CodingSettings) -> CodingSettings:
    """Tells twinref the link's loss, as each stock encoder is given its best interval for it."""
    burst = min(max(round(burst or 1, 1), 1), MOST_EXPECTED_BURST)
    return coding.model_copy(update={"expect_loss": round(loss, 3), "expect_burst": burst})


def twinref_contenders(schemes: Sequence[SchemeName], coding: CodingSettings, link: Link) -> list[Contender]:
    contenders = []
    for scheme in dict.fromkeys(schemes):
        changes: dict[str, Any] = {"scheme": scheme}
        if scheme not in ("adaptive", "single", "periodic", "mdc"):
            changes["separation"] = "copy"
        periods = [coding.gop] if scheme == "adaptive" else SCHEME_PERIODS
        entrants = [Scheme(coding.model_copy(update=changes | {"gop": period}), trim=True) for period in periods]
        contenders.append(Contender(f"twinref {scheme}", "twinref", entrants))
        if scheme == "adaptive" and link.round_trip:
            contenders.append(Contender("twinref adaptive + feedback", "twinref", entrants, two_way=True))
    return contenders


@dataclass(frozen=True)
class Bench:
    """Measures on all cores, and keeps every result in a folder so that none is measured twice."""

    folder: Path | None = None
    workers: int | None = None

    def measure(self, trials: Sequence[Trial], title: str = "Measuring") -> list[Score | None]:
        """None where a stock encoder cannot get down to the rate."""
        scores: dict[int, Score | None] = {}
        # Stock encoders' figures do not depend on twinref's codec, so they outlive changes to it.
        for kind, name, code in ((Peer, "stock", f"{METHOD_REVISION} {av.__version__}"), (Scheme, "twinref", None)):
            chosen = {at: trial for at, trial in enumerate(trials) if isinstance(trial.entrant, kind)}
            jobs = [Job(partial(_measure, *trial)) for trial in chosen.values()]
            journal = self.folder / f"{name}.jsonl" if self.folder and jobs else None
            results = run_jobs(jobs, journal, workers=self.workers, title=f"{title}: {name}", code=code, announce=False)
            scores |= {at: Score(**result) if result else None for at, (result,) in zip(chosen, results, strict=True)}
        return [scores[at] for at in range(len(trials))]

    def standings(self, contenders: Sequence[Contender], clip: Path, bitrate: int, link: Link) -> list[Standing]:
        """Each contender at the setting with the best mean. Parity is there for the worst frames, so goes by those."""
        field = [(contender, entrant) for contender in contenders for entrant in contender.entrants]
        scores = self.measure([each.trial(entrant, clip, bitrate, link) for each, entrant in field], "Tuning")
        measured = [Standing(*entry, score) for entry, score in zip(field, scores, strict=True) if score]
        standings: list[Standing] = []
        for contender in contenders:
            if not (own := [standing for standing in measured if standing.contender is contender]):
                continue
            best = max(own, key=_mean)
            if contender.kind == "parity":
                floor = max(standing.score.worst for standing in own) - TIE_DB
                steadiest = max((standing for standing in own if standing.score.worst >= floor), key=_mean)
                rivals = [standing.score.mean for standing in measured if standing.contender.kind == "stock"]
                if best is not steadiest and best.score.mean > max(rivals, default=0):
                    standings.append(best._replace(contender=replace(contender, name=f"{contender.name}, best mean")))
                best = steadiest
            standings.append(best)
        return standings


def best_of(standings: Sequence[Standing], *kinds: Kind) -> Standing | None:
    of_kind = (standing for standing in standings if standing.contender.kind in kinds)
    return max(of_kind, key=_mean, default=None)


def _mean(standing: Standing) -> float:
    return standing.score.mean


def _measure(entrant: Entrant, clip: Path, bitrate: int, link: Link, with_ssim: bool) -> dict[str, Any]:
    score = entrant.measure(clip, bitrate, link, with_ssim)
    return asdict(score) if score else {}
