"""A link as loss patterns, drawn or read from files, which every contender meets alike."""

import logging
from dataclasses import dataclass
from pathlib import Path

from twinref.core.channel.link.conditions import Conditions
from twinref.core.channel.link.loss import draw, gilbert, independent
from twinref.core.channel.link.pattern import Pattern, read_pattern
from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.channel.link.timeline import Stage, Timeline
from twinref.core.video.errors import InputError

log = logging.getLogger(__name__)

SAFE_START = 3  # A drawn pattern spares the first packets, so that it tests a running stream and not its start.
MOST_DRAWS = 50
_MOST_DRAWN_PACKETS = 500_000


@dataclass(frozen=True)
class LossyLink:
    patterns: tuple[Pattern, ...]
    """One run each. An entry is a frame, or a packet when there is an MTU."""
    mtu: int | None = None
    """With it, rates are those on the wire. Without it they count no packet headers."""
    round_trip: float | None = None
    """Seconds, where there is a return path."""

    @property
    def loss(self) -> float:
        return self._joined().rate

    @property
    def burst(self) -> float:
        return self._joined().mean_burst

    def timeline(self, run: int) -> Timeline:
        """One run as the relay takes it. The way back loses as much, at random."""
        pattern, delay = self.patterns[run], (self.round_trip or 0) / 2
        directions = Conditions(loss=pattern, delay=delay), Conditions(loss=independent(pattern.rate), delay=delay)
        return Timeline((Stage(0.0, None, ChannelSettings(), directions),))

    def _joined(self) -> Pattern:
        return Pattern(b"".join(pattern.losses for pattern in self.patterns))


CLEAN = LossyLink((Pattern(b"\0"),))


def packets_in_run(frames: int, fps: float, bitrate: int, mtu: int | None) -> int:
    """Without an MTU the exact number, and with one a generous estimate."""
    return frames if mtu is None else frames + round(2 * bitrate / 8 * frames / fps / mtu)


def draw_patterns(loss: float, burst: float | None, length: int, runs: int, seed: int) -> tuple[Pattern, ...]:
    """A short draw can stray far from its model, so this takes the one of several that is nearest to the loss."""
    if loss == 0:
        return CLEAN.patterns
    model, total = gilbert(loss, burst), runs * length

    def attempt(number: int) -> LossyLink:
        drawn = draw(model, total, seed * MOST_DRAWS + number).losses
        windows = (drawn[start : start + length] for start in range(0, total, length))
        return LossyLink(tuple(Pattern(bytes(min(SAFE_START, length)) + window[SAFE_START:]) for window in windows))

    attempts = map(attempt, range(max(1, min(MOST_DRAWS, _MOST_DRAWN_PACKETS // total))))
    return min(attempts, key=lambda link: abs(link.loss - loss)).patterns


def read_patterns(path: Path, length: int, runs: int, lost: int = 1, whole_files: bool = False) -> tuple[Pattern, ...]:
    """Each file of a folder is a run. A single file is cut into as many runs as it holds, up to `runs`.

    A run has `length` entries. Where that is only an estimate, `whole_files` leaves a folder's files uncut.
    """
    if path.is_dir():
        files = sorted(file for file in path.iterdir() if file.is_file() and not file.name.startswith("."))
        if not files:
            raise InputError(f"{path} holds no pattern files")
        patterns = [Pattern(read_pattern(file, lost).losses[: None if whole_files else length]) for file in files]
    else:
        losses = read_pattern(path, lost).losses
        count = min(runs, max(1, len(losses) // length))
        patterns = [Pattern(losses[run * length : (run + 1) * length]) for run in range(count)]
    if warning := patterns[0].warning():
        log.warning("%s", warning)
    return tuple(patterns)
