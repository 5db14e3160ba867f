"""The channel's flags, for the commands that run a relay."""

from typing import Annotated, Any

from twinref.config.flags import flat
from twinref.core.channel.link.settings import ChannelSettings

ChannelFlags = Annotated[ChannelSettings, flat("Channel")]
DEFAULT_CHANNEL = ChannelSettings()


def channel_arguments(settings: ChannelSettings) -> list[str]:
    """The flags that give these settings to another process."""
    keys = settings.given()
    keys |= {f"reverse.{key}": value for key, value in keys.pop("reverse", {}).items()}
    return [f"--{key.replace('_', '-')}={_text(value)}" for key, value in keys.items() if value not in (None, [])]


def _text(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
