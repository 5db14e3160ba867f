"""Long-term references, marking, list modification and gaps in frame_num, with and without loss."""

import pytest

from tests.codec.rewriting import FOR_MARKING, remarked, sets_of, with_orders
from tests.oracle import ffmpeg_pictures, x264_units
from twinref.core.codec.errors import UnsupportedStream
from twinref.core.codec.syntax.slice_header import CodedSlice
from twinref.core.receiver.decoding.gaps import with_gaps_as_losses
from twinref.core.receiver.decoding.player import play
from twinref.core.video.quality import psnr


@pytest.fixture(scope="module")
def plain(carphone_frames):
    return x264_units(carphone_frames[:50], FOR_MARKING + ":slices=2", "high")


def pictures(shown):
    return [one.frame.tobytes() for one in shown]


@pytest.mark.parametrize("seed", range(8))
def test_random_marking_decodes_exactly(plain, seed):
    units = remarked(plain, seed)
    headers = [CodedSlice.from_nal(unit[0], sets_of(units[0])).header for unit in units[1:]]
    assert {operation.kind for header in headers for operation in header.marking} >= {1, 3, 4, 6}
    assert any(mark < 0 for header in headers for mark in header.named[0])
    shown = list(play(units))
    assert pictures(shown) == ffmpeg_pictures(units) != ffmpeg_pictures(plain)
    assert all(one.exact for one in shown)


def test_marking_can_free_every_reference(plain):
    units = remarked(plain[:20], 0, restarts_at=19)
    units += remarked(plain[:20], 1)[1:]
    assert pictures(play(units)) == ffmpeg_pictures(units)


@pytest.mark.parametrize("seed", range(3))
def test_after_any_loss_only_true_pictures_are_called_exact(plain, seed):
    units = remarked(plain[:30], seed)
    wanted, harmless = ffmpeg_pictures(units), 0
    for lost in range(1, 28):
        shown = list(play((None if index == lost else unit for index, unit in enumerate(units)), "copy"))
        assert [one.index for one in shown if one.outcome != "decoded"] == [lost]
        assert all(one.frame.tobytes() == wanted[one.index] for one in shown if one.exact)
        if units[lost][0][0] < 0x20:
            assert pictures(shown[lost + 1 :]) == wanted[lost + 1 :], "no frame depends on a non-reference frame"
            could_be_keyframe = CodedSlice.from_nal(units[lost][0], sets_of(units[0])).header.frame_num == 1
            assert shown[-1].exact != could_be_keyframe
            harmless += 1
    assert harmless


def test_an_unannounced_gap_in_frame_num_is_damage(carphone_frames):
    units = x264_units(carphone_frames[:30], "keyint=20:scenecut=0:ref=3", "high")
    shown = list(play(units[:5] + units[7:]))
    assert [one.exact for one in shown] == [True] * 5 + [False] * 13 + [True] * 10
    assert psnr(shown[5].frame, carphone_frames[7]) > 22


@pytest.mark.parametrize("lost", [[5], [5, 6, 7], [15, 16], [20]])
def test_a_file_shows_its_missing_frames(carphone_frames, lost):
    units = x264_units(carphone_frames[:30], "keyint=20:scenecut=0", "high")
    found = list(with_gaps_as_losses(unit for index, unit in enumerate(units) if index not in lost))
    assert found == [None if index in lost else unit for index, unit in enumerate(units)]


def test_frames_that_were_never_sent_leave_the_references_alone(plain):
    shown = list(play(plain[:10] + [None] * 4 + plain[10:]))
    assert pictures(shown[14:]) == ffmpeg_pictures(plain)[10:]
    assert all(one.exact for one in shown[14:])


@pytest.mark.parametrize(("orders", "is_refused"), [((0, 6, 12, 2), False), ((0, 4, 2, 6), True)])
def test_reordering_without_b_frames_is_refused(plain, orders, is_refused):
    units = with_orders(plain[:4], orders)
    if is_refused:
        with pytest.raises(UnsupportedStream, match="out of order"):
            list(play(units))
    else:
        assert pictures(play(units)) == ffmpeg_pictures(plain[:4])
