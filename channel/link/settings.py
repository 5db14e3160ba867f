"""What the channel does to packets: one model for flags, scenario files and the HTTP API."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from twinref.core.channel.link.conditions import DEFAULT_QUEUE, MAX_LATENCY, MAX_QUEUE, Conditions, Distribution
from twinref.core.channel.link.loss import LossModel, four_state, gilbert, gilbert_elliott
from twinref.core.channel.link.mahimahi import read_mahimahi
from twinref.core.channel.link.netem import parse_netem
from twinref.core.channel.link.pattern import read_pattern
from twinref.core.channel.link.trace import read_trace
from twinref.core.channel.units import Duration, InputFile, Span, listed, parse_span
from twinref.core.codec.units import AnyCase, Bitrate, Share, warn_of_slips
from twinref.core.video.errors import InputError

_LOSS_MODELS = ("loss", "gilbert_elliott", "four_state", "pattern")
_LOSS_KEYS = frozenset({*_LOSS_MODELS, "burst"})
_BOTTLENECKS = frozenset({"rate", "mahimahi"})
_PLAIN_KEYS = frozenset(
    {
        "cut_description",
        "delay",
        "jitter",
        "distribution",
        "reorder",
        "duplicate",
        "corrupt",
        "rate",
        "queue",
    }
)
_Words = BeforeValidator(listed(r",\s"))
_SHARES = ("loss", "reorder", "duplicate", "corrupt")


class Impairments(BaseModel):
    """One direction. A key that is given wins over the same option in `netem`."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, allow_inf_nan=False)

    loss: Share | None = None
    """Share of packets lost, such as 5%. Losses are independent unless a burst length is given."""
    burst: float | None = Field(None, ge=1, le=1e6)
    """Mean length of a run of losses, in packets (the Gilbert model)."""
    gilbert_elliott: Annotated[tuple[Share, ...] | None, _Words] = Field(None, max_length=4)
    """p, r, loss in the bad state and loss in the good state, such as 1%,25%,70%,0.1%."""
    four_state: Annotated[tuple[Share, ...] | None, _Words] = Field(None, max_length=5)
    """netem's p13, p31, p32, p23 and p14."""
    pattern: InputFile | None = None
    """File with a 0 or 1 for each packet. It repeats after its end."""
    lost_symbol: int = Field(1, ge=0, le=1)
    """The digit that marks a loss in the pattern."""
    per: Annotated[Literal["packet", "frame"], AnyCase] = "packet"
    """Draw a loss for each packet, or one for all the packets of an RTP frame."""
    outages: Annotated[tuple[Span, ...], BeforeValidator(listed(","))] = ()
    """Times at which everything is lost, counted from the first packet, such as 2s-3s or 2s+500ms."""
    lose_frames: Annotated[tuple[Annotated[int, Field(ge=0)], ...], _Words] = ()
    """Numbers of frames to lose, from 0, such as 30,31."""
    cut_description: int | None = Field(None, ge=0, le=1)
    """Lose one whole description of an mdc stream: 0 or 1."""
    delay: Duration = Field(0.0, le=MAX_LATENCY)
    """One-way delay, such as 40ms."""
    jitter: Duration = Field(0.0, le=MAX_LATENCY)
    """Spread of the delay to either side. It reorders packets unless there is a bottleneck."""
    distribution: Annotated[Distribution, AnyCase] = "uniform"
    """Shape of the jitter."""
    reorder: Share = 0.0
    """Share of packets that skip the delay, and so overtake others."""
    duplicate: Share = 0.0
    """Share of packets sent twice."""
    corrupt: Share = 0.0
    """Share of packets with one bit flipped."""
    rate: Bitrate | None = None
    """Rate of a bottleneck, IP and UDP headers included, such as 500k."""
    mahimahi: InputFile | None = None
    """Mahimahi trace to use as the bottleneck."""
    queue: int = Field(DEFAULT_QUEUE, ge=1, le=MAX_QUEUE)
    """Packets that the bottleneck holds before it drops new ones."""
    netem: str | None = None
    """Options as tc takes them, such as 'loss gemodel 1% 25% delay 40ms 10ms'."""

    @model_validator(mode="before")
    @classmethod
    def _as_typed(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        warn_of_slips(keys, _SHARES, ["rate"])
        if "link_delay" in keys and "delay" not in keys:
            return {"delay" if key == "link_delay" else key: value for key, value in keys.items()}
        return keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for rivals in (_LOSS_MODELS, sorted(_BOTTLENECKS)):
            if len(given := [key for key in rivals if getattr(self, key) is not None]) > 1:
                raise ValueError(f"give {given[0]} or {given[1]}, not both")
        self._loss_model()
        parse_netem(self.netem or "")
        return self

    def given(self) -> dict[str, Any]:
        """The keys that were set, in a form that validates again."""
        return self.model_dump(mode="json", exclude_unset=True)

    def overridden_by(self, changes: "Impairments") -> dict[str, Any]:
        """These keys with the changes laid over them. A new loss model or bottleneck replaces the old one."""
        keys, new = self.given(), changes.given()
        stale = set(parse_netem(changes.netem or ""))
        chosen = {key for key, value in new.items() if value is not None}
        if "loss" in stale or chosen & {"gilbert_elliott", "four_state", "pattern"}:
            stale |= _LOSS_KEYS
        elif "loss" in chosen:
            stale |= set(_LOSS_MODELS) | ({"burst"} if changes.loss == 1 else set())
        if (chosen | stale) & _BOTTLENECKS:
            stale |= _BOTTLENECKS
        return {key: value for key, value in keys.items() if key not in stale} | new

    def conditions(self) -> Conditions:
        """Reads the files. Rules that a part of the settings may break alone are checked here."""
        fields = parse_netem(self.netem or "") | {
            key: getattr(self, key) for key in self.model_fields_set & _PLAIN_KEYS
        }
        if self.burst is not None and self.loss is None:
            raise InputError("a burst length needs a loss rate beside it")
        if model := read_pattern(self.pattern, self.lost_symbol) if self.pattern else self._loss_model():
            fields["loss"] = model
        if self.mahimahi:
            fields |= {"mahimahi": read_mahimahi(self.mahimahi), "rate": None}
        if fields.get("reorder") and not fields.get("delay"):
            raise InputError("reordering needs a delay for packets to skip")
        fields["outages"] = tuple(map(parse_span, self.outages))
        return Conditions(per_frame=self.per == "frame", lose_frames=frozenset(self.lose_frames), **fields)

    def _loss_model(self) -> LossModel | None:
        if self.gilbert_elliott:
            return gilbert_elliott(*self.gilbert_elliott)
        if self.four_state:
            return four_state(*self.four_state)
        return None if self.loss is None else gilbert(self.loss, self.burst)


class ChannelSettings(Impairments):
    """The forward direction, and under `reverse` the way back, which is clean by default."""

    trace: InputFile | None = None
    """Do again, in both directions, just what --record wrote to this file."""
    reverse: Impairments = Impairments()

    @model_validator(mode="after")
    def _trace_stands_alone(self) -> Self:
        if self.trace and (others := sorted(self._impaired())):
            raise ValueError(f"a trace decides every packet's fate: leave {others[0]} out")
        return self

    def _impaired(self) -> set[str]:
        defaults = ChannelSettings.model_fields
        return {key for key, field in defaults.items() if key != "trace" and getattr(self, key) != field.default}

    def changed(self, changes: "ChannelSettings") -> "ChannelSettings":
        if changes.trace:
            return ChannelSettings(trace=changes.trace)
        keys = self.overridden_by(changes) | {"reverse": self.reverse.overridden_by(changes.reverse)}
        if not keys["reverse"]:
            del keys["reverse"]
        keys = {key: value for key, value in keys.items() if key in ChannelSettings.model_fields}
        if len(keys) > 1:
            keys.pop("trace", None)
        return ChannelSettings.model_validate(keys)

    def directions(self) -> tuple[Conditions, Conditions]:
        """Forward, then reverse."""
        if self.trace:
            recorded = Conditions(trace=read_trace(self.trace))
            return recorded, recorded
        return self.conditions(), self.reverse.conditions()

    def files(self) -> list[Path]:
        named = (self.pattern, self.mahimahi, self.trace, self.reverse.pattern, self.reverse.mahimahi)
        return [path for path in named if path]
