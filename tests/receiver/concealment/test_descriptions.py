import numpy as np
import pytest

from tests.transmit import encoded, panning, qualities, same, shown

METHODS = ["mvpred", "mc-interp", "inplace-mc", "average"]


@pytest.fixture(scope="module")
def units(carphone_frames):
    return encoded(carphone_frames[:41], scheme="mdc", qp=22)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("cut", [0, 1])
def test_one_description_gives_the_full_frame_rate(units, method, cut):
    pictures = shown(units, method, lost=range(cut, len(units), 2))
    assert all(same(pictures[index].frame, units[index].recon) for index in range(1 - cut, len(units), 2))
    assert not any(same(pictures[index].frame, pictures[index - 1].frame) for index in range(2, len(units) - 1))


def test_a_lost_first_frame_shows_the_second_rather_than_grey(units):
    assert same(shown(units[:4], "mvpred", lost_slices={(0, 0)})[0].frame, units[1].recon)


def test_recovery_vectors_beat_every_baseline(carphone_frames, units):
    lost = range(1, 41, 2)
    best, *others = (qualities(carphone_frames[:41], units, one, lost=lost)[lost].mean() for one in [*METHODS, "copy"])
    assert best > max(others) + 0.5


def test_average_is_the_mean_of_both_neighbours(units):
    before, after = (units[index].recon.planes[0].astype(int) for index in (4, 6))
    assert np.array_equal(shown(units[:8], "average", lost={5})[5].frame.planes[0], (before + after + 1) // 2)


@pytest.mark.parametrize("method", METHODS[:3])
def test_a_pan_is_interpolated_along_its_motion(carphone_frames, method):
    frames = panning(carphone_frames[0], [2] * 8)
    panned = encoded(frames, scheme="mdc", qp=22)
    assert qualities(frames, panned, method, lost={5})[5] > qualities(frames, panned, "average", lost={5})[5] + 4
