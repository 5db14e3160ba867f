"""OpenH264 plays the default stream and the baseline profile exactly, and the level covers what is sent."""

import numpy as np
import pytest

from tests.oracle import ffmpeg_pictures, openh264_pictures
from tests.transmit import encoded
from twinref.core.codec.nal import SPS, nal_type
from twinref.core.codec.syntax.levels import LEVELS
from twinref.core.video.frame import Frame


@pytest.mark.parametrize("coding", [{}, {"mtu": 400, "gop": 30}, {"profile": "main"}, {"profile": "baseline"}])
def test_openh264_shows_what_the_encoder_saw(carphone_frames, coding):
    units = encoded(carphone_frames[:70], qp=30, effort="fast", **coding)  # past the wrap of frame_num
    assert openh264_pictures([unit.nals for unit in units]) == b"".join(unit.recon.tobytes() for unit in units)


def test_the_level_rises_when_a_still_picture_turns_to_noise():
    random, shapes = np.random.default_rng(0), [(96, 128), (48, 64), (48, 64)]
    frames = [Frame(*(random.integers(0, 256 if at > 4 else 1, one, np.uint8) for one in shapes)) for at in range(40)]
    units, levels, backlog = encoded(frames, qp=20, effort="fast", scheme="single"), [], 0
    for unit in units:
        signalled = [nal[3] for nal in unit.nals if nal_type(nal) == SPS]
        assert unit.keyframe or signalled in ([], levels[-1:])
        levels += signalled
        level = next(level for level in LEVELS if level.idc == levels[-1])
        backlog = max(backlog + 8 * sum(map(len, unit.nals)) - 1250 * level.kilobit_rate / 30, 0)
        assert backlog < 1250 * level.buffer_kilobits
    assert levels[0] == 11 < levels[-1] <= 21
    assert ffmpeg_pictures([unit.nals for unit in units]) == [unit.recon.tobytes() for unit in units]
