"""What the demo runs: a scenario with the user's flags laid over it, as the command lines of three processes."""

from dataclasses import dataclass

from twinref.config.channel_flags import channel_arguments
from twinref.config.scenario.load import load_scenario
from twinref.config.scenario.model import Scenario
from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.channel.units import format_duration
from twinref.core.codec.settings import CodingSettings
from twinref.core.video.errors import InputError
from twinref.core.video.frame import VideoFormat
from twinref.core.video.source import open_source

DEFAULT_LOSS = ChannelSettings(loss=0.05, burst=2)
CIF_BITRATE = 512_000
_CIF_PIXEL_RATE = 352 * 288 * 30
_BITRATE_STEP = 16_000
_OWN_LOSSES = {"gilbert_elliott", "four_state", "pattern", "outages", "lose_frames", "netem", "trace"}


@dataclass(frozen=True)
class DemoPlan:
    """The command lines still need their UDP addresses."""

    source: str
    format: VideoFormat
    coding: CodingSettings
    warnings: list[str]
    sender: list[str]
    relay: list[str]
    receiver: list[str]

    def describe(self) -> str:
        format, coding = self.format, self.coding
        rate = f"{coding.bitrate / 1000:g} kb/s" if coding.bitrate else f"QP {coding.qp}"
        if coding.max_bitrate:
            rate = f"up to {coding.max_bitrate / 1000:g} kb/s"
        picture = f"{format.width}x{format.height}, {float(format.fps):.4g} fps"
        return f"Streaming {self.source} ({picture}) with the {coding.scheme} scheme at {rate}"


def make_plan(scenario_name: str | None, coding: CodingSettings, channel: ChannelSettings, **keys: object) -> DemoPlan:
    """`keys` are those of a scenario file, and None where no flag was given."""
    scenario = load_scenario(scenario_name) if scenario_name else Scenario()
    given = {key: value for key, value in keys.items() if value is not None}
    if "source" in given:
        given = {"size": None, "fps": None} | given  # the scenario's describe its own source
    checked = Scenario.model_validate(given)
    scenario = scenario.model_copy(update={key: getattr(checked, key) for key in given})
    scenario = scenario.with_coding(**coding.model_dump(exclude_unset=True))
    if not scenario_name and not channel.model_fields_set & _OWN_LOSSES:
        channel = channel if channel.loss is not None else DEFAULT_LOSS.changed(channel)
    warnings = list(scenario.with_channel(channel).timeline(repeat=True).warnings())

    format = _probe(scenario)
    if scenario.coding.qp is None and not (scenario.coding.bitrate or scenario.coding.max_bitrate):
        scenario = scenario.with_coding(bitrate=default_bitrate(format))
    both_ends = _flags(size=scenario.size) + ["--feedback"] * scenario.feedback
    coding_flags = _flags(**scenario.coding.model_dump(exclude_defaults=True))
    return DemoPlan(
        source=scenario.source,
        format=format,
        coding=scenario.coding,
        warnings=warnings,
        sender=["send", scenario.source, "--loop", *both_ends, *_flags(fps=scenario.fps), *coding_flags],
        relay=["relay", *_flags(scenario=scenario_name, seed=scenario.seed), *channel_arguments(channel)],
        receiver=[
            "receive",
            *both_ends,
            *_flags(reference=scenario.source, conceal=scenario.conceal, lookahead=scenario.lookahead),
            *_flags(jitter=format_duration(scenario.jitter) if scenario_name and scenario.jitter is not None else None),
        ],
    )


def default_bitrate(format: VideoFormat) -> int:
    """Larger pictures need fewer bits a pixel."""
    scale = float(format.width * format.height * format.fps / _CIF_PIXEL_RATE) ** 0.75
    return max(2, round(CIF_BITRATE * scale / _BITRATE_STEP)) * _BITRATE_STEP


def _probe(scenario: Scenario) -> VideoFormat:
    refusal = InputError(
        "the demo needs a source that it can read twice, to score the pictures: "
        "give a file, or use `twinref send` for a camera, URL or pipe"
    )
    if scenario.source == "-":  # opening it would wait for data
        raise refusal
    with open_source(scenario.source, size=scenario.size, fps=scenario.fps) as source:
        if source.live:
            raise refusal
        return source.format


def _flags(**values: object) -> list[str]:
    return [f"--{name.replace('_', '-')}={value}" for name, value in values.items() if value is not None]
