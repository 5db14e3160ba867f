"""The methods that estimate motion find it."""

import numpy as np
import pytest

from tests.transmit import encoded, panning, qualities, same, shown
from twinref.core.receiver.concealment.fields import spread
from twinref.core.receiver.concealment.multiframe import Multiframe
from twinref.core.receiver.concealment.optical_flow import median_filtered, projected
from twinref.core.receiver.decoding.player import Player


@pytest.mark.parametrize("method", ["motion-copy", "optical-flow", "multiframe", "clean-hypothesis"])
@pytest.mark.parametrize("scheme", ["single", "interleaved", "type2"])
def test_a_steady_pan_carries_on_through_a_lost_frame(carphone_frames, method, scheme):
    frames = panning(carphone_frames[0], [2] * 11)
    units = encoded(frames, scheme=scheme, qp=22)
    assert qualities(frames, units, method, lost={8})[8] > qualities(frames, units, "copy", lost={8})[8] + 6


def test_received_neighbours_give_motion_that_the_frame_before_did_not_have(carphone_frames):
    frames = panning(carphone_frames[0], [0, 0, 0, 6, 0])
    units = encoded(frames, scheme="single", qp=22, slices=6)
    moved, copied = (qualities(frames, units, one, lost_slices={(4, 2)})[4] for one in ("motion-copy", "copy"))
    assert moved > copied + 6


def test_multiframe_needs_the_next_frame_to_follow_an_acceleration(carphone_frames):
    frames = panning(carphone_frames[0], [0, 0, 0, 2, 4, 4, 4])
    units = encoded(frames, scheme="single", qp=22)
    by_lookahead = [qualities(frames, units, "multiframe", lost={4}, lookahead=count) for count in range(4)]
    assert all(waited[4] > by_lookahead[0][4] + 3 for waited in by_lookahead[1:])
    # Without waiting, the reference is still put right once the next frame is there.
    assert by_lookahead[0][6] == by_lookahead[1][6]


def test_boundary_costs_overrule_a_wrong_guess(carphone_frames):
    """The camera stops at the lost frame, so the motion after it is right and the mean is wrong."""
    frames = panning(carphone_frames[0], [4, 4, 4, 4, 4, 0, 0, 0, 0])
    units = encoded(frames, scheme="single", refs=2, hint=0.4, qp=22)
    searched, guessed = (qualities(frames, units, Multiframe(penalty=one), lost={6})[6] for one in (1.3, 1e9))
    assert searched > guessed + 0.5


def test_a_provisional_clean_hypothesis_overrules_a_wrong_guess(carphone_frames):
    frames = panning(carphone_frames[0], [4, 4, 4, 4, 4, 0, 0, 0, 0])
    units = encoded(frames, scheme="interleaved", qp=22)
    searched, guessed = (qualities(frames, units, Multiframe(penalty=one), lost={6})[6] for one in (1.3, 1e9))
    assert searched > guessed + 0.5


@pytest.mark.parametrize(("wanted", "waits"), [(None, 1), (0, 0), (3, 3)])
def test_multiframe_waits_for_l_frames(carphone_frames, wanted, waits):
    player = Player("multiframe", wanted)
    player.add(0, encoded(carphone_frames[:1], scheme="single")[0].nals)
    assert player.lookahead == waits


def test_multiframe_leaves_the_next_frame_as_it_arrived(carphone_frames):
    """type2 never predicts from the frame before, so that frame must come out exact."""
    units = encoded(carphone_frames[:12], scheme="type2")
    assert same(shown(units, "multiframe", lost={6}, lookahead=3)[7].frame, units[7].recon)


def test_multiframe_beats_copy_even_on_shaky_footage(carphone_frames):
    units, lost = encoded(carphone_frames, scheme="single", refs=5, gop=30), {8, 35, 36, 57, 70, 82, 99, 100, 101}
    better, copied = (qualities(carphone_frames, units, one, lost=lost).mean() for one in ("multiframe", "copy"))
    assert better > copied + 0.1


def test_an_even_sway_is_followed(carphone_frames):
    """It sways with a period of four frames, so over a burst of two its motion before and after is misleading."""
    frames = panning(carphone_frames[0], [2, 2, -2, -2] * 4)
    units = encoded(frames, scheme="single", qp=22)
    for first in (8, 9, 10, 11):
        guessed, copied = (qualities(frames, units, one, lost={first, first + 1}) for one in ("multiframe", "copy"))
        assert guessed[first:].mean() > copied[first:].mean() - 0.5
        assert guessed[first] > copied[first] + 5


def test_projection_moves_a_block_against_its_vector_and_leaves_a_hole():
    field = np.zeros((3, 5, 2), np.float32)
    field[1, 1] = (-64, 0)
    moved, known = projected(field)
    assert np.argwhere(~known).tolist() == [[1, 1]]
    assert np.argwhere(moved).tolist() == [[1, 3, 0]]
    assert moved[1, 3, 0] == -32


def test_the_median_removes_a_lone_vector_and_keeps_an_edge():
    edge = np.zeros((6, 6, 2), np.float32)
    edge[:, 3:] = 8
    noisy = edge.copy()
    noisy[2, 0] = 100
    assert np.array_equal(median_filtered(noisy), edge)


def test_holes_take_their_neighbours_motion():
    field, known = np.full((5, 5, 2), 6, np.float32), np.ones((5, 5), bool)
    field[1:4, 1:4], known[1:4, 1:4] = 99, False
    assert (spread(field, known) == 6).all()
