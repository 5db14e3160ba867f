"""The encoder's parameter sets, with a level that covers the bits that it really sends."""

from twinref.core.codec.syntax.levels import LEVELS, bits_per_kilobit
from twinref.core.codec.syntax.parameter_sets import PictureSet, SequenceSet


class Announcer:
    """With no bitrate to go by, each frame is taken to be as large as the first keyframe.

    A stream that outgrows its level all the same gets a higher one, which can begin only at a keyframe.
    """

    def __init__(self, sequence: SequenceSet, pictures: PictureSet, fps: float, bitrate: int = 0) -> None:
        self._sequence, self._pictures, self._fps = sequence, pictures, fps
        self._unit = bits_per_kilobit(sequence.profile)
        self._next_bitrate = self._bitrate = bitrate
        self._sets = [sequence.to_nal(bitrate), pictures.to_nal()]
        self._level = sequence.level(bitrate)
        self._backlog = 0.0  # bits that a link at the level's rate would still have to carry
        self._backlog_frames = 0

    def parameter_sets(self, keyframe_bytes: int = 0) -> list[bytes]:
        """Give the size of the frame that they go with, if it is a keyframe."""
        if keyframe_bytes:
            self._next_bitrate = self._next_bitrate or round(8 * keyframe_bytes * self._fps)
            if self._next_bitrate > self._bitrate:
                self._bitrate = self._next_bitrate
                self._sets[0], self._level = self._sequence.to_nal(self._bitrate), self._sequence.level(self._bitrate)
                self._backlog = self._backlog_frames = 0
        return self._sets

    def record(self, size: int) -> bool:
        """Counts a frame's bytes. Returns whether the next frame must be a keyframe, for the level to rise."""
        rate = self._level.kilobit_rate * self._unit
        self._backlog = max(self._backlog + 8 * size - rate / self._fps, 0)
        self._backlog_frames = self._backlog_frames + 1 if self._backlog else 0
        # Half of the decoder's buffer is left for the frames that are coded before the keyframe.
        is_outgrown = 2 * self._backlog > self._level.buffer_kilobits * self._unit and self._backlog_frames > 1
        if not is_outgrown or self._level == LEVELS[-1] or self._next_bitrate > self._bitrate:
            return False
        self._next_bitrate = round(rate + self._backlog * self._fps / self._backlog_frames)
        return True
