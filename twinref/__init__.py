"""Live video that survives packet loss.

The names here are the public API. Each is imported on first use, so `import twinref` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from codec.settings import CodingSettings
    from receiver.concealment import register as register_concealment
    from receiver.concealment.base import Concealment
    from twinref.api import Picture, Stream, channel, decode, encode
    from twinref.replays.run import replay
    from video.errors import InputError
    from video.frame import Frame
    from video.quality import psnr, ssim
    from video.source import open_source

__all__ = [
    "CodingSettings",
    "Concealment",
    "Frame",
    "InputError",
    "Picture",
    "Stream",
    "channel",
    "decode",
    "encode",
    "open_source",
    "psnr",
    "register_concealment",
    "replay",
    "ssim",
]

_HOMES = {
    "CodingSettings": "codec.settings:CodingSettings",
    "Concealment": "receiver.concealment.base:Concealment",
    "Frame": "video.frame:Frame",
    "InputError": "video.errors:InputError",
    "open_source": "video.source:open_source",
    "psnr": "video.quality:psnr",
    "register_concealment": "receiver.concealment:register",
    "replay": "twinref.replays.run:replay",
    "ssim": "video.quality:ssim",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'twinref' has no attribute {name!r}")
    module, attribute = _HOMES.get(name, f"twinref.api:{name}").split(":")
    return getattr(import_module(module), attribute)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
