"""Measures contenders, and finds the best setting of each."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from twinref.lab.clip import Clip
from twinref.lab.contenders.base import Contender, ContenderKind, Setting
from twinref.lab.jobs import Job, run_jobs
from twinref.lab.journal import Result
from twinref.lab.link import LossyLink
from twinref.lab.summary import Score

TIE_DB = 0.05  # Settings this close in their worst frames are told apart by their mean.


class Trial(NamedTuple):
    setting: Setting
    clip: Clip
    bitrate: int
    link: LossyLink
    full: bool = False

    @classmethod
    def of(
        cls, contender: Contender, setting: Setting, clip: Clip, bitrate: int, link: LossyLink, full: bool = False
    ) -> "Trial":
        # twinref has few settings to search, so a full score at once is cheaper than a second run of the best.
        return cls(setting, clip, bitrate, contender.meets(link), full or contender.kind == "twinref")


class Standing(NamedTuple):
    """A contender at its best setting."""

    contender: Contender
    setting: Setting
    score: Score


@dataclass(frozen=True)
class Bench:
    """Measures on all cores, and keeps every result in a folder so that none is measured twice."""

    folder: Path | None = None
    workers: int | None = None
    scheduler: str | None = None

    def measure(self, trials: Sequence[Trial], title: str = "Measuring") -> list[Score | None]:
        """None where a stock encoder cannot get down to the rate."""
        scores: dict[int, Score | None] = {}
        for code in dict.fromkeys(trial.setting.revision for trial in trials):
            name = "stock" if code else "twinref"
            chosen = {at: trial for at, trial in enumerate(trials) if trial.setting.revision == code}
            results = run_jobs(
                [Job(partial(_measure, *trial)) for trial in chosen.values()],
                self.folder and self.folder / f"{name}.jsonl",
                workers=self.workers,
                scheduler=self.scheduler,
                title=f"{title}: {name}",
                code=code,
                announce=False,
            )
            scores |= {at: Score(**result) if result else None for at, (result,) in zip(chosen, results, strict=True)}
        return [scores[at] for at in range(len(trials))]

    def standings(self, contenders: Sequence[Contender], clip: Clip, bitrate: int, link: LossyLink) -> list[Standing]:
        """Each contender at the setting with the best mean. Parity is there for the worst frames, so goes by those."""
        entries = [(contender, setting) for contender in contenders for setting in contender.settings]
        scores = self.measure([Trial.of(*entry, clip, bitrate, link) for entry in entries], "Tuning")
        measured = [Standing(*entry, score) for entry, score in zip(entries, scores, strict=True) if score]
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


def best_of(standings: Sequence[Standing], *kinds: ContenderKind) -> Standing | None:
    of_kind = (standing for standing in standings if standing.contender.kind in kinds)
    return max(of_kind, key=_mean, default=None)


def _mean(standing: Standing) -> float:
    return standing.score.mean


def _measure(setting: Setting, clip: Clip, bitrate: int, link: LossyLink, full: bool) -> Result:
    score = setting.measure(clip, bitrate, link, full)
    return asdict(score) if score else {}
