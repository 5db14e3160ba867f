"""Measures contenders, and finds the best setting of each."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from twinref.lab.clip import Clip
from twinref.lab.contenders.base import Contender, ContenderKind, Setting, Trial
from twinref.lab.jobs import Job, run_jobs
from twinref.lab.journal import Result
from twinref.lab.link import LossyLink
from twinref.lab.summary import Score

TIE_DB = 0.05  # Settings this close in their worst frames are told apart by their mean.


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
        in_order = sorted(enumerate(trials), key=lambda each: repr(each[1].setting))  # neighbours share their streams
        for code in dict.fromkeys(trial.setting.revision for trial in trials):
            name = "stock" if code else "twinref"
            chosen = {at: trial for at, trial in in_order if trial.setting.revision == code}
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

    def standings(
        self, contenders: Sequence[Contender], clip: Clip, bitrate: int, link: LossyLink, full: bool = False
    ) -> list[Standing]:
        """Each contender at its best setting. With `full`, the scores have SSIM and VMAF.

        One with parity stands twice if one setting has the best mean and another the best worst 5%.
        """
        entries = [(contender, setting) for contender in contenders for setting in contender.settings]
        # A contender with one setting needs no search, and is measured in full at once.
        trials = [c.trial(s, clip, bitrate, link, full and len(c.settings) == 1) for c, s in entries]
        scores = self.measure(trials, "Tuning")
        measured = [Standing(*entry, score) for entry, score in zip(entries, scores, strict=True) if score]
        standings = [best for each in contenders for best in _best([one for one in measured if one.contender is each])]
        if not full:
            return standings
        scores = self.measure([c.trial(s, clip, bitrate, link, full=True) for c, s, _ in standings])
        return [each._replace(score=score) for each, score in zip(standings, scores, strict=True) if score]


def _best(own: list[Standing]) -> list[Standing]:
    if not own:
        return []
    best, contender = max(own, key=_mean), own[0].contender
    floor = max(standing.score.worst for standing in own) - TIE_DB
    steadiest = max((standing for standing in own if standing.score.worst >= floor), key=_mean)
    if contender.kind != "parity" or steadiest is best:
        return [best]
    first, second, aim = (steadiest, best, "best mean") if contender.for_worst else (best, steadiest, "steadiest")
    return [first, second._replace(contender=replace(contender, name=f"{contender.name}, {aim}"))]


def best_of(standings: Sequence[Standing], *kinds: ContenderKind) -> Standing | None:
    of_kind = (standing for standing in standings if standing.contender.kind in kinds)
    return max(of_kind, key=_mean, default=None)


def _mean(standing: Standing) -> float:
    return standing.score.mean


def _measure(setting: Setting, clip: Clip, bitrate: int, link: LossyLink, full: bool, vmaf: bool) -> Result:
    score = setting.measure(clip, bitrate, link, full, vmaf)
    return asdict(score) if score else {}
