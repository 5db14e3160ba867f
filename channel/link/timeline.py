"""A channel that changes as time passes."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from pydantic import Field, ValidationError

from twinref.core.channel.link.conditions import Conditions
from twinref.core.channel.link.pattern import Pattern
from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.channel.units import Duration
from twinref.core.video.errors import InputError

MAX_DROP = 100_000
_ROUNDING = 1e-9  # keeps a frame that starts a phase in it on every lap


class Phase(ChannelSettings):
    """Changes to the base channel, which hold until the next phase."""

    at: Duration
    """When it starts."""
    name: str | None = None
    drop: int = Field(0, ge=0, le=MAX_DROP)
    """Lose this many packets, or frames, as it starts."""


@dataclass(frozen=True)
class Stage:
    start: float
    name: str | None
    settings: ChannelSettings
    directions: tuple[Conditions, Conditions]
    drop: int = 0


@dataclass(frozen=True)
class Timeline:
    stages: tuple[Stage, ...]
    period: float | None = None
    """Seconds after which it starts again. Without one the last stage lasts for ever."""

    @classmethod
    def of(cls, channel: ChannelSettings, phases: Sequence[Phase] = (), period: float | None = None) -> Self:
        stages = [Stage(0.0, None, channel, channel.directions())]
        for number, phase in enumerate(phases, 1):
            if number > 1 and phase.at <= stages[-1].start:
                raise InputError(f"phase[{number}].at: {phase.at:g}s is not after the phase before it")
            try:
                settings = channel.changed(phase)
                stages.append(Stage(phase.at, phase.name, settings, settings.directions(), phase.drop))
            except ValidationError as error:
                reason = error.errors()[0]["msg"].removeprefix("Value error, ")
                raise InputError(f"phase[{number}]: {reason}") from None
            except InputError as error:
                raise InputError(f"phase[{number}]: {error}") from None
        return cls(tuple(stages), period)

    def locate(self, position: float) -> tuple[int, float]:
        """How many stages have begun before the one at this position, laps included, and the position in its lap."""
        laps, within = divmod(position + _ROUNDING, self.period) if self.period else (0, position)
        index = bisect(self.stages, within, 1, key=lambda stage: stage.start) - 1
        return int(laps) * len(self.stages) + index, within

    def stage(self, count: int) -> Stage:
        return self.stages[count % len(self.stages)]

    def warnings(self) -> list[str]:
        losses = (conditions.loss for stage in self.stages for conditions in stage.directions)
        return list(dict.fromkeys(text for loss in losses if isinstance(loss, Pattern) and (text := loss.warning())))
