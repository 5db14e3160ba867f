"""The pictures that a program hands to the sender, as frames of one format."""

import logging
from fractions import Fraction

import av
import numpy as np
from numpy.typing import NDArray

from twinref.core.video.convert import to_av
from twinref.core.video.errors import InputError
from twinref.core.video.frame import Frame, VideoFormat
from twinref.core.video.sources.normalise import Normaliser

GivenFrame = Frame | av.VideoFrame | NDArray[np.uint8]

log = logging.getLogger(__name__)


class GivenFrames:
    """The first picture sets the format. Later ones of another size are scaled to it."""

    format: VideoFormat

    def __init__(self, fps: Fraction) -> None:
        self.fps = fps
        self._normalise: Normaliser | None = None
        self._warned: set[str] = set()

    def convert(self, given: GivenFrame) -> Frame:
        """The result shares no memory with what was given, which the caller may use again."""
        if isinstance(given, Frame):
            picture = to_av(_checked(given), self.format if self._normalise else None)
        else:
            picture = given if isinstance(given, av.VideoFrame) else _from_rgb(given)
        if self._normalise is None:
            self._normalise = Normaliser(picture, self.fps, Fraction(1), self._warn)
            self.format = self._normalise.format
        frame = self._normalise(picture)
        return frame.copy() if picture is given else frame

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning(message)


def _checked(frame: Frame) -> Frame:
    chroma = tuple((side + 1) // 2 for side in frame.y.shape)
    are_bytes = all(plane.dtype == np.uint8 and plane.ndim == 2 and plane.size for plane in frame.planes)
    if not (are_bytes and frame.u.shape == frame.v.shape == chroma):
        raise InputError("a Frame needs three 2-D planes of uint8, with u and v half as wide and high as y")
    return frame


def _from_rgb(pixels: object) -> av.VideoFrame:
    if not isinstance(pixels, np.ndarray):
        raise InputError(f"cannot send a {type(pixels).__name__}: give a Frame, an av.VideoFrame or an RGB array")
    if pixels.dtype != np.uint8 or pixels.ndim != 3 or pixels.shape[2] != 3 or not pixels.size:
        raise InputError(f"an RGB array is rows x columns x 3 of uint8, not {pixels.shape} of {pixels.dtype}")
    return av.VideoFrame.from_ndarray(np.ascontiguousarray(pixels), "rgb24")
