"""The channel's flags, for the commands that run a relay."""

from typing import Annotated, Any

from cyclopts import Parameter
from pydantic import Field

from twinref.config.flags import flat
from twinref.core.channel.link.conditions import MAX_LATENCY
from twinref.core.channel.link.settings import ChannelSettings
from twinref.core.codec.units import Duration, Seconds


class RelayChannel(ChannelSettings):
    delay: Annotated[Duration, Parameter(alias="--link-delay")] = Field(Seconds(0), le=MAX_LATENCY)
    """One-way delay, such as 40ms."""


ChannelFlags = Annotated[RelayChannel, flat("Channel")]
DEFAULT_CHANNEL = RelayChannel()


def channel_arguments(settings: ChannelSettings) -> list[str]:
    """The flags that give these settings to another process."""
    keys = settings.given()
    keys |= {f"reverse.{key}": value for key, value in keys.pop("reverse", {}).items()}
    return [f"--{key.replace('_', '-')}={_text(value)}" for key, value in keys.items() if value not in (None, [])]


def _text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
