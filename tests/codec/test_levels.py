"""The signalled level covers the stream and is no higher than that takes."""

from fractions import Fraction

import pytest

from twinref.core.codec.announcer import Announcer
from twinref.core.codec.syntax.levels import LEVELS
from twinref.core.codec.syntax.parameter_sets import PictureSet, SequenceSet
from twinref.core.video.frame import VideoFormat


def sequence(width, height, fps=30, references=4, profile="high"):
    video = VideoFormat(width, height, Fraction(fps))
    return SequenceSet(video, -(-width // 16), -(-height // 16), references, profile=profile)


@pytest.mark.parametrize(
    ("stream", "bitrate", "level"),
    [
        (sequence(176, 144), 64_000, 11),
        (sequence(352, 288), 900_000, 13),
        (sequence(352, 288, profile="main"), 900_000, 20),
        (sequence(1280, 720), 2_000_000, 31),
        (sequence(1280, 720, references=6), 2_000_000, 40),
        (sequence(1280, 720, 60), 2_000_000, 32),
        (sequence(1920, 1080), 30_000_000, 41),
        (sequence(4096, 16), 100_000, 40),
    ],
)
def test_the_lowest_level_that_fits(stream, bitrate, level):
    assert stream.to_nal(bitrate)[3] == level


@pytest.mark.parametrize("bitrate", [0, 100_000])
def test_a_stream_that_outgrows_its_level_gets_a_keyframe_and_a_higher_one(bitrate):
    announcer = Announcer(sequence(352, 288), PictureSet(True, False), 30, bitrate)
    is_keyframe, levels, backlog = True, [], 0
    for size in [400] * 10 + [40_000] * 200:
        idc = announcer.parameter_sets(size * is_keyframe)[0][3]
        level = next(level for level in LEVELS if level.idc == idc)
        backlog = max(backlog + 8 * size - 1250 * level.kilobit_rate / 30, 0)
        assert backlog < 1250 * level.buffer_kilobits
        levels += [idc] * is_keyframe
        is_keyframe = announcer.record(size)
    assert levels == [13, 30]
