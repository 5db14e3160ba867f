"""The keys of a scenario file."""

import math
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator

from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.channel.link.timeline import Phase, Timeline
from twinref.core.channel.units import Duration, listed, parse_duration
from twinref.core.codec.settings import DEFAULT_QP, MAX_DELAY, CodingSettings, SchemeName
from twinref.core.codec.units import AnyCase, Share, parse_bitrate
from twinref.core.video.errors import InputError

VERSION = 1
MAIN = "main"
MAX_FRAMES = 1_000_000
MAX_SWEEP_RUNS = 100_000
_MAX_JITTER = 10


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)


def _source(name: str, info: ValidationInfo) -> str:
    if not info.context:
        return name
    from twinref.core.video.source import resolve_source

    return resolve_source(name, info.context["folder"])


def _concealment(name: str) -> str:
    from twinref.core.receiver.concealment import check_name

    return check_name(name)


def _without_decibels(value: object) -> object:
    return re.sub(r"(?i)\s*db\s*$", "", value) if isinstance(value, str) else value


def _rate(value: object) -> str:
    """`256k` or `qp28`, in one spelling."""
    if match := re.fullmatch(r"(?i)qp[\s=]*(\d{1,9})", str(value).strip()):
        if int(match[1]) > 51:
            raise InputError(f"{value}: the quantiser is at most 51")
        return f"qp{int(match[1])}"
    return f"{parse_bitrate(value) / 1000:.10g}k"


SourceName = Annotated[str, Field(min_length=1), AfterValidator(_source)]
ConcealmentName = Annotated[str, AfterValidator(_concealment)]
Decibels = Annotated[float, BeforeValidator(_without_decibels)]
Name = Annotated[str, Field(min_length=1, max_length=80)]
Seed = Annotated[int, Field(ge=0)]


class Expectations(_Table):
    mean_psnr: Decibels | None = None
    """Least mean luma PSNR."""
    worst_psnr: Decibels | None = None
    """Least mean PSNR of the worst 5% of the frames."""
    mean_ssim: float | None = Field(None, ge=0, le=1)
    longest_freeze: Duration | None = None
    recovery_time: Duration | None = None
    delay_p95: Duration | None = None
    """From capture to picture, with the link's own delay."""
    queue_p95: Duration | None = None
    """A packet's time at the bottleneck."""
    capacity_used: Share | None = None
    """Least share of the bottleneck's capacity that the stream fills."""


class Variant(_Table):
    """Changes to the main run, on the same source and channel."""

    name: Name
    coding: CodingSettings = CodingSettings()
    conceal: ConcealmentName | None = None
    lookahead: int | None = Field(None, ge=0, le=MAX_DELAY)
    feedback: bool | None = None
    expect: Expectations = Expectations()


class SweptChannel(ChannelSettings):
    name: Name | None = None
    phase: tuple[Phase, ...] = ()


class Sweep(_Table):
    """An axis that is left out has the scenario's one value."""

    clips: Annotated[tuple[SourceName, ...], BeforeValidator(listed("\n"))] = ()
    schemes: Annotated[tuple[Annotated[SchemeName, AnyCase], ...], BeforeValidator(listed(r",\s"))] = ()
    rates: Annotated[tuple[Annotated[str, BeforeValidator(_rate)], ...], BeforeValidator(listed(","))] = ()
    channels: tuple[SweptChannel, ...] = ()
    seeds: int = Field(1, ge=1)
    """How many, counting up from the scenario's."""


class Scenario(_Table):
    version: Literal[1] = 1
    name: Name = "scenario"
    description: str = ""
    seed: Seed = 0
    source: SourceName = "scene"
    size: str | None = None
    fps: str | float | None = None
    duration: Duration | None = Field(None, gt=0)
    """The source loops to fill it, and the relay repeats the timeline after it."""
    frames: int | None = Field(None, ge=1, le=MAX_FRAMES)
    coding: CodingSettings = CodingSettings()
    conceal: ConcealmentName = "auto"
    lookahead: int | None = Field(None, ge=0, le=MAX_DELAY)
    buffer: Duration = Field(0.1, le=_MAX_JITTER)
    """The receiver's jitter margin, under its older name. Files may call it `jitter`, as the flag does."""
    feedback: bool = False
    channel: ChannelSettings = ChannelSettings()
    phase: tuple[Phase, ...] = ()
    variant: tuple[Variant, ...] = ()
    expect: Expectations = Expectations()
    sweep: Sweep | None = None

    @property
    def jitter(self) -> float | None:
        """How much longer than usual a frame may take to arrive. None leaves that to the stream's latency budget."""
        return None if self.coding.latency and "buffer" not in self.model_fields_set else self.buffer

    @model_validator(mode="before")
    @classmethod
    def _either_name(cls, keys: Any) -> Any:
        if not (isinstance(keys, dict) and "jitter" in keys):
            return keys
        if "buffer" in keys:
            raise ValueError("jitter and buffer are the same setting: give only jitter")
        try:
            if parse_duration(keys["jitter"]) > _MAX_JITTER:
                raise InputError(f"at most {_MAX_JITTER}s")
        except InputError as error:  # here, so that the message has the name that the file uses
            raise ValueError(f"jitter: {error}") from None
        return {"buffer" if key == "jitter" else key: value for key, value in keys.items()}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.coding.max_bitrate and not self.feedback:
            raise ValueError("coding.max_bitrate follows the link by the receiver's reports: add feedback = true")
        if self.duration and self.frames:
            raise ValueError("give a duration or a number of frames, not both")
        if self.duration and self.phase and self.phase[-1].at >= self.duration:
            raise ValueError(f"phase[{len(self.phase)}].at: {self.phase[-1].at:g}s is not within the duration")
        names = [MAIN, *(variant.name.casefold() for variant in self.variant)]
        if len(set(names)) < len(names):
            raise ValueError(f"each variant needs a name of its own, and {MAIN!r} is taken")
        if sweep := self.sweep:
            contenders = max(len(sweep.schemes), 1) + len(self.variant)
            axes = (len(sweep.clips), contenders, len(sweep.rates), len(sweep.channels), sweep.seeds)
            if (runs := math.prod(max(length, 1) for length in axes)) > MAX_SWEEP_RUNS:
                raise ValueError(f"the sweep has {runs:,} runs, over the limit of {MAX_SWEEP_RUNS:,}: split it")
        return self

    def timeline(self, *, repeat: bool = False) -> Timeline:
        return Timeline.of(self.channel, self.phase, self.duration if repeat else None)

    def swept_timeline(self, swept: SweptChannel) -> Timeline:
        """The scenario's channel with these changes, and its phases unless there are others."""
        return Timeline.of(self.channel.changed(swept), swept.phase or self.phase)

    def with_channel(self, changes: ChannelSettings) -> Self:
        """Changes the base channel. The phases still change it in their turn."""
        return self.model_copy(update={"channel": self.channel.changed(changes)})

    def with_coding(self, **changes: Any) -> Self:
        keys = self.coding.model_dump(exclude_unset=True)
        if changes.keys() & {"qp", "bitrate"}:
            keys |= {"qp": None, "bitrate": None}
        if changes.get("qp") is not None:
            keys |= {"max_bitrate": None, "min_bitrate": None}
        elif changes.get("max_bitrate"):
            keys["qp"] = None
        if changes.get("scheme", self.coding.scheme) in ("adaptive", "mdc", "periodic"):
            keys.pop("separation", None)  # these have side information of their own
        return self.model_copy(update={"coding": CodingSettings.model_validate(keys | changes)})

    def runs(self) -> dict[str, Self]:
        """The main run and each variant by name, as scenarios without variants."""
        main = self.model_copy(update={"variant": ()})
        runs = {MAIN: main}
        for variant in self.variant:
            given = variant.model_dump(include={"conceal", "lookahead", "feedback"}, exclude_none=True)
            recoded = main.with_coding(**variant.coding.model_dump(exclude_unset=True))
            runs[variant.name] = recoded.model_copy(update=given | {"expect": variant.expect})
        return runs

    def resolved(self) -> dict[str, Any]:
        """Every key with its value, which validates to an equal run. Tables of changes hold only their changes."""
        changes = self.model_dump(mode="json", include={"channel", "phase", "variant", "sweep"}, exclude_unset=True)
        keys: dict[str, Any] = self.model_dump(mode="json") | {"channel": {}} | changes
        if self.jitter is None:
            del keys["buffer"]
        if self.coding.qp is None and not (self.coding.bitrate or self.coding.max_bitrate):
            keys["coding"]["qp"] = DEFAULT_QP
        return keys

    def inputs(self) -> list[str | Path]:
        """Everything that is read, so that no output overwrites it."""
        swept = self.sweep.channels if self.sweep else ()
        channels = [self.channel, *self.phase, *swept, *(phase for channel in swept for phase in channel.phase)]
        clips = self.sweep.clips if self.sweep else ()
        return [self.source, *clips, *(path for channel in channels for path in channel.files())]
