"""Every method copes with every scheme, any size, and whole or partial losses."""

import numpy as np
import pytest

from tests.transmit import cropped, encoded, same, shown
from twinref.core.receiver.concealment import names
from twinref.core.video.quality import psnr

CODINGS = [
    {"scheme": "adaptive"},
    {"scheme": "single", "refs": 5, "entropy": "cavlc"},
    {"scheme": "2hmcp", "weight": 3, "refresh": 0.2},
    {"scheme": "interleaved", "separation": "copy"},
    {"scheme": "interleaved", "separation": "move"},
    {"scheme": "type2", "distance": 2, "separation": "copy"},
    {"scheme": "periodic", "periodic_blocks": 3},
    {"scheme": "mdc"},
]


@pytest.mark.parametrize("coding", CODINGS, ids=lambda coding: "-".join(map(str, coding.values())))
@pytest.mark.parametrize("size", [(2, 2), (70, 38)], ids=str)
def test_every_frame_is_shown_and_a_keyframe_ends_the_damage(carphone_frames, coding, size):
    frames = [cropped(frame, 48, 40, *size) for frame in carphone_frames[:30]]
    units = encoded(frames, **coding, gop=12, slices=4)
    for method in names():
        pictures = shown(units, method, lost={4, 7, 8, 12, 29}, lost_slices={(5, 0), (10, 1), (10, 3), (17, 2)})
        assert all(same(pictures[index].frame, units[index].recon) for index in (0, 1, 2, 3, 26, 27, 28)), method
        assert min(psnr(one.frame, frame) for one, frame in zip(pictures, frames, strict=True)) > 15, method


@pytest.mark.parametrize("method", names())
def test_slices_that_arrive_are_decoded_whatever_stands_beside_them(carphone_frames, method):
    units = encoded(carphone_frames[:6], scheme="single", slices=9)
    picture = shown(units, method, lost_slices={(4, 4)})[4]
    assert picture.outcome == "partial"
    assert np.array_equal(np.flatnonzero((picture.blocks == 2).any(axis=1)), [4])
    for rows in (slice(0, 56), slice(88, None)):  # clear of the deblocking filter
        assert np.array_equal(picture.frame.planes[0][rows], units[4].recon.planes[0][rows])


@pytest.mark.parametrize("method", ["motion-copy", "multiframe", "optical-flow", "clean-hypothesis"])
def test_an_outage_comes_to_a_standstill(carphone_frames, method):
    pictures = shown(encoded(carphone_frames[:40], scheme="single"), method, lost=range(10, 40))
    assert same(pictures[-1].frame, pictures[-2].frame)
