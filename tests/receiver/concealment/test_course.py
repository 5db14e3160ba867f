"""Bursts in a picture above standard definition, which is concealed by macroblocks."""

import numpy as np
import pytest

from tests.transmit import cropped, encoded, qualities, shown
from twinref.core.receiver.concealment.multiframe import Multiframe
from twinref.core.video.convert import resize

STEADY = [(4, 2)] * 14
SHAKE = [(6, -4), (-8, 2), (2, 6), (4, -8), (-6, 6), (8, 0), (-4, -6), (-2, 8), (6, -2), (-8, -4), (4, 6), (-2, -4)]


@pytest.fixture(scope="module")
def filmed(carphone_frames):
    scenery = resize(carphone_frames[0], 1056, 720)

    def film(steps, **coding):
        places = np.cumsum([(32, 32), *steps], axis=0).tolist()
        frames = [cropped(scenery, left, top, 896, 512) for left, top in places]
        return frames, encoded(frames, scheme="single", effort="fast", **coding)

    return film


def test_a_pan_carries_on_through_a_long_burst(filmed):
    frames, units = filmed(STEADY)
    moved, copied = (qualities(frames, units, one, lost=range(6, 13)) for one in ("auto", "copy"))
    assert (moved[6:] > copied[6:] + 4).all()


def test_a_shake_is_blurred_rather_than_followed(filmed):
    frames, units = filmed(SHAKE)
    blurred, sharp, followed, copied = (
        np.mean([qualities(frames, units, method, lost=lost, lookahead=0)[lost] for lost in ([6, 7], [9, 10])])
        for method in ("multiframe", Multiframe(blurs=False), "motion-copy", "copy")
    )
    assert blurred > max(sharp, followed, copied) + 0.3


def test_the_top_of_a_frame_tells_how_the_rest_moved(filmed):
    frames, units = filmed([(0, 0)] * 5 + [(8, 4)], slices=3)
    moved, copied = (qualities(frames, units, one, lost_slices={(6, 1), (6, 2)})[6] for one in ("auto", "copy"))
    assert moved > copied + 6


def test_a_still_picture_stays_sharp(filmed):
    _, units = filmed([(0, 0)] * 9)
    pictures = shown(units, "auto", lost={6, 7})
    assert abs(pictures[7].frame.planes[0].astype(int) - pictures[5].frame.planes[0]).mean() < 0.1
