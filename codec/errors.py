"""Why a stream cannot be decoded."""

from twinref.core.video.errors import InputError


class StreamError(InputError):
    """The data is not valid H.264."""


class UnsupportedStream(StreamError):
    """Valid H.264 that uses a feature which this decoder lacks."""

    def __init__(self, feature: str) -> None:
        super().__init__(feature)

    def __str__(self) -> str:
        return (
            f"the stream uses {self.args[0]}, which twinref does not decode: "
            "use progressive 8-bit 4:2:0 without B-frames (x264 --tune zerolatency)"
        )
